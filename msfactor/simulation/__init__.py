"""Panels with known regimes, to judge a method by."""

from msfactor.simulation.paper import (
    SimulatedPanel,
    paper_design,
    share_classified_right,
    simulate_panel,
)
from msfactor.simulation.realistic import realistic_panel

__all__ = [
    "SimulatedPanel",
    "paper_design",
    "realistic_panel",
    "share_classified_right",
    "simulate_panel",
]
