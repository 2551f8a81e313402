"""The model class, its options, the steps of ``fit`` and the diagnosis of a fit."""

from msfactor.model.model import MarkovSwitchingFactor

__all__ = ["MarkovSwitchingFactor"]
