"""How near the search gets to the best maximum known, on the three real panels.

MSFACTOR_DATA=data python tests/studies/maxima_study.py
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import msfactor as msf
from msfactor import datasets

SEEDS = range(5)
SEARCHES = {
    "default": {},
    "search_reps=100": {"search_reps": 100},
    "and search_iter=20": {"search_reps": 100, "search_iter": 20},
}


def models(data):
    industries = datasets.read_french(data / "49_Industry_Portfolios_202112.CSV")
    rate = datasets.read_french(data / "F-F_Research_Data_Factors_202112.CSV")["RF"]
    returns = industries.sub(rate, axis=0).loc["1969-07":"2021-12"]
    fred = datasets.read_fredmd(data / "fredmd_2024-04.csv", remove_outliers=True).loc["1959-04":]
    inflation = 100 * np.log(datasets.read_panel(data / "pce_price_levels_124.csv")).diff()
    return {
        "49 industries": msf.MarkovSwitchingFactor(returns, 2, standardize=False),
        "FRED-MD": msf.MarkovSwitchingFactor(fred, 8),
        "PCE prices": msf.MarkovSwitchingFactor(inflation.loc["1959-02":"2023-12"], 2),
    }


def shortfalls(model):
    """The best log-likelihood of all, and how far below it each search ends at the median seed."""
    found = pd.DataFrame(
        {
            name: [model.fit(rng=seed, **options).llf for seed in SEEDS]
            for name, options in SEARCHES.items()
        }
        | {"paper's start": model.fit(start="paper").llf}
    )
    best = found.max().max()
    return {"best": best, **(best - found.median())}


if __name__ == "__main__":
    warnings.simplefilter("ignore", msf.exceptions.MSFactorWarning)
    chosen = models(Path(os.environ.get("MSFACTOR_DATA", "data")))
    table = pd.DataFrame([shortfalls(model) for model in chosen.values()], list(chosen))
    print(table.round(1).to_string())
