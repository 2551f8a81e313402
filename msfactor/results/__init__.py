"""One results class, the functions behind its methods, and the objects that they return."""

from msfactor.results.results import MarkovSwitchingFactorResults

__all__ = ["MarkovSwitchingFactorResults"]
