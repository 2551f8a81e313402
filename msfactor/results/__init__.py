"""Labelled results. Each module adds one topic to the class of the module before it:
regimes, covariance, theorems, forward, output."""

from msfactor.results.output import MarkovSwitchingFactorResults

__all__ = ["MarkovSwitchingFactorResults"]
