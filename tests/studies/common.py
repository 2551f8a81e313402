"""What the studies share: seeded replications, the real panels and the command line."""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

from msfactor import datasets
from msfactor._parallel import repeat
from msfactor.exceptions import collecting

DATA = Path(os.environ.get("MSFACTOR_DATA", "data"))


def draws(function, options, *design):
    """function(*design, seed) for each seeded replication."""
    seeds = np.random.SeedSequence(options.seed).generate_state(options.reps).tolist()
    return list(repeat(function, [(*design, seed) for seed in seeds], options.jobs, None, "Draws"))


def replicate(function, options, *design):
    """The means over the draws, leaving out NaN."""
    return pd.DataFrame(draws(function, options, *design)).astype(float).mean()


def industries(first="1969-07"):
    returns = datasets.read_french(DATA / "49_Industry_Portfolios_202112.CSV")
    rate = datasets.read_french(DATA / "F-F_Research_Data_Factors_202112.CSV")["RF"]
    return returns.sub(rate, axis=0).loc[first:"2021-12"]


def fred_md(**options):
    return datasets.read_fredmd(DATA / "fredmd_2024-04.csv", **options).loc["1959-04":]


def pce_inflation():
    prices = datasets.read_panel(DATA / "pce_price_levels_124.csv")
    return 100 * np.log(prices).diff().loc["1959-02":"2023-12"]


def main(description, *studies):
    named = {study.__name__.replace("_", "-"): study for study in studies}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("studies", nargs="*", default=list(named), help=", ".join(named))
    parser.add_argument("--reps", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    with collecting():
        for name in options.studies:
            table = named[name](options)
            print(name, table.round(4).to_string(), sep="\n", end="\n\n", flush=True)
