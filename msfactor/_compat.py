"""Where released names used to live. Users' imports and pickles still look for them there."""

import importlib
import sys
from types import ModuleType

_FORECASTS = dict.fromkeys(
    ["FactorCovariance", "Forecast", "RegimeLaws"], "results.prediction.distributions"
)
# Old module: {old name: "new module" or "new module:new name"}, all within msfactor.
MOVED = {
    "comparison": {"select_regimes": "selection"},
    "datasets._bea": {"read_bea": "datasets"},
    "datasets._fred": {"read_fredmd": "datasets"},
    "datasets._french": {"read_french": "datasets"},
    "datasets._long": {"panel_from_long": "datasets"},
    "datasets._nber": {"nber_recessions": "datasets"},
    "datasets._outliers": {"remove_outliers": "datasets"},
    "datasets._panel": {"read_panel": "datasets"},
    "estimates": {"Estimate": "reporting.estimate"},
    "forecasting": _FORECASTS,
    "inference.loadings": dict.fromkeys(
        ["Estimated", "RowEstimates"], "inference.estimates.loadings:RowEstimates"
    ),
    "inference.mixture": {"RegimeLaws": "inference.predictive.mixture"},
    "inference.regime_test": {"RegimeTest": "inference.testing.regime_test"},
    "labels": {"Labels": "data.labels"},
    "results.forecast": _FORECASTS,
    "results.output": {"MarkovSwitchingFactorResults": "results"},
    "tables": dict.fromkeys(["TextSummary", "TextTable"], "reporting.tables"),
}


def install() -> None:
    for old, names in MOVED.items():
        path = f"msfactor.{old}"
        module = sys.modules.setdefault(path, ModuleType(path, "Names that have moved."))
        parent, _, leaf = path.rpartition(".")
        setattr(sys.modules[parent], leaf, module)
        for name, place in names.items():
            home, _, renamed = place.partition(":")
            setattr(
                module, name, getattr(importlib.import_module(f"msfactor.{home}"), renamed or name)
            )
