"""The ``msfactor`` command: a thin layer over the library."""

from msfactor.cli.commands import main

__all__ = ["main"]
