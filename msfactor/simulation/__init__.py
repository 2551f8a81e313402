"""Simulated panels whose true regimes are known, for checking how well a method finds them."""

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
