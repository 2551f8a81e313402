"""Labelled results. Each module adds one topic to the class of the module before it:
regimes, covariance, hypotheses, theorems, forward, updating, output."""

from msfactor.results.output import MarkovSwitchingFactorResults

__all__ = ["MarkovSwitchingFactorResults"]
