"""The chain's probabilities, shares and durations with their intervals."""

import numpy as np
import pandas as pd

from msfactor._checks import proportion
from msfactor.estimation import markov
from msfactor.inference import chain
from msfactor.results.analysis import Analysis


def durations(transition: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 1 / (1 - np.diag(transition))


def duration_errors(transition: np.ndarray, errors: np.ndarray) -> np.ndarray:
    lengths = durations(transition)
    return np.diag(errors) * np.where(np.isinf(lengths), np.nan, lengths**2)


def table(analysis: Analysis, alpha: float) -> pd.DataFrame:
    transition = analysis.parameters.transition
    regimes, (by_move, by_share) = range(analysis.spec.k_regimes), analysis.transition_errors
    estimate = np.r_[analysis.parameters.transition.ravel(), markov.ergodic(transition)]
    error = np.r_[by_move.ravel(), by_share]
    bounds = np.array(chain.probability_interval(estimate, error, proportion(alpha, "alpha")))
    with np.errstate(divide="ignore"):
        spans = 1 / (1 - bounds[:, : analysis.spec.k_regimes**2 : analysis.spec.k_regimes + 1])
    rows = np.c_[
        [estimate, error, *bounds],
        [durations(transition), duration_errors(transition, by_move), *spans],
    ]
    names = [f"p[{i}->{j}]" for i in regimes for j in regimes]
    names += [f"{what}[{j}]" for what in ("share", "duration") for j in regimes]
    return pd.DataFrame(rows.T, names, ["estimate", "bse", "lower", "upper"])
