"""Recompute the paper's tables and figures, and set each beside the published one."""

from msfactor.replication.report import Replication
from msfactor.replication.runner import replicate

__all__ = ["Replication", "replicate"]
