"""Recompute the paper's tables and figures, and set each beside the published one."""

from msfactor.replication.inflation import PCE_LINES
from msfactor.replication.report import Replication
from msfactor.replication.runner import replicate

__all__ = ["PCE_LINES", "Replication", "replicate"]
