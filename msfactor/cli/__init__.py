"""The ``msfactor`` command: a thin layer over the library."""

from msfactor.cli.commands import _parser, main

__all__ = ["_parser", "main"]
