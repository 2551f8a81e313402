"""Large Markov switching factor models, after Barigozzi and Massacci.

The public names are those in ``__all__``, here and in the modules that it lists.
"""

from msfactor import datasets, dating, exceptions, simulation
from msfactor._version import __version__
from msfactor.comparison import select_regimes
from msfactor.estimates import Estimate
from msfactor.forecasting import FactorCovariance, Forecast
from msfactor.inference.regime_test import RegimeTest
from msfactor.model import MarkovSwitchingFactor
from msfactor.results import MarkovSwitchingFactorResults
from msfactor.selection import FactorSelection, select_factors

__all__ = [
    "Estimate",
    "FactorCovariance",
    "FactorSelection",
    "Forecast",
    "MarkovSwitchingFactor",
    "MarkovSwitchingFactorResults",
    "RegimeTest",
    "__version__",
    "datasets",
    "dating",
    "exceptions",
    "select_factors",
    "select_regimes",
    "simulation",
]
