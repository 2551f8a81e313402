"""The chain's probabilities, shares, durations and breaks, with their intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from msfactor._checks import proportion
from msfactor.data import covariates
from msfactor.estimation.chains import markov
from msfactor.inference.estimates import chain
from msfactor.results.analysis import Analysis


def durations(analysis: Analysis, transition: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.where(analysis.never_left, np.inf, 1 / (1 - np.diag(transition)))


def long_run_shares(analysis: Analysis, transition: np.ndarray) -> np.ndarray:
    final = analysis.never_left
    return final.astype(float) if final.sum() == 1 else markov.ergodic(transition)


@dataclass(frozen=True)
class ChainErrors:
    moves: np.ndarray
    shares: np.ndarray
    durations: np.ndarray


def errors(analysis: Analysis, point: np.ndarray | None = None) -> ChainErrors:
    """Standard errors at given covariates, by default their means."""
    point = analysis.typical_covariates if point is None else point
    transition = analysis.transitions(point[:, None])[..., 0]
    moves, shares = chain.transition_errors(analysis.layout, transition, analysis.chain_cov, point)
    lengths = durations(analysis, transition)
    return ChainErrors(
        moves, shares, np.diag(moves) * np.where(np.isinf(lengths), np.nan, lengths**2)
    )


def table(analysis: Analysis, alpha: float, exog_tvtp: Any = None) -> pd.DataFrame:
    count, point = analysis.spec.k_regimes, analysis.typical_covariates
    if exog_tvtp is not None:
        point = covariates.one_point(exog_tvtp, analysis.labels.tvtp)
    transition, found = analysis.transitions(point[:, None])[..., 0], errors(analysis, point)
    estimate = np.r_[transition.ravel(), long_run_shares(analysis, transition)]
    error = np.r_[found.moves.ravel(), found.shares]
    bounds = np.array(chain.probability_interval(estimate, error, proportion(alpha, "alpha")))
    bounds[:, error == 0] = estimate[error == 0]
    with np.errstate(divide="ignore"):
        spans = 1 / (1 - bounds[:, : count**2 : count + 1])
    spans[1, analysis.never_left] = np.inf
    rows = np.c_[
        [estimate, error, *bounds], [durations(analysis, transition), found.durations, *spans]
    ]
    names = [f"p[{i}->{j}]" for i, j in np.ndindex(count, count)]
    names += [f"{what}[{j}]" for what in ("share", "duration") for j in range(count)]
    return pd.DataFrame(rows.T, names, ["estimate", "bse", "lower", "upper"])


def stays_over_time(analysis: Analysis, alpha: float) -> np.ndarray:
    """Estimates, lower and upper bounds x K x T."""
    need_covariates(analysis)
    points = analysis.period_data.tvtp
    stay = np.diagonal(analysis.transitions(points)).T
    error = np.array([np.diag(errors(analysis, point).moves) for point in points.T]).T
    return np.array([stay, *chain.probability_interval(stay, error, proportion(alpha, "alpha"))])


def need_covariates(analysis: Analysis) -> None:
    if not analysis.spec.chain.varies:
        raise ValueError(
            "These transition probabilities are constant. Fit the model with exog_tvtp."
        )


def entries(analysis: Analysis) -> dict[int, np.ndarray]:
    """For each regime that can begin only once, the probability that it begins in each period."""
    moves = (analysis.spec.fixed_matrix != 0) & ~analysis.never_left[:, None]
    np.fill_diagonal(moves, False)
    loops = connected_components(moves, connection="strong")[1]
    once = np.flatnonzero(moves.any(axis=0) & (np.bincount(loops)[loops] == 1))
    joint = analysis.posterior.joint if once.size else np.empty(0)
    return {int(j): np.r_[0, np.delete(joint[:, j], j, axis=0).sum(axis=0)] for j in once}


def break_table(analysis: Analysis, alpha: float) -> pd.DataFrame:
    index, tail, rows = analysis.labels.index, proportion(alpha, "alpha") / 2, {}
    for regime, entry in entries(analysis).items():
        lower, upper = np.searchsorted(entry.cumsum(), entry.sum() * np.array([tail, 1 - tail]))
        rows[regime] = (
            index[entry.argmax()],
            entry.max(),
            index[lower],
            index[min(upper, len(index) - 1)],
            entry.sum(),
        )
    if not rows:
        raise ValueError(
            "In this model every regime can come back, so there is no break to date. To forbid "
            "the return from regime 1 to regime 0, fit fixed_transitions={(1, 0): 0}."
        )
    columns = ["date", "probability", "lower", "upper", "in_sample"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("regime")


def doubt_on_breaks(analysis: Analysis) -> str | None:
    """A period pulls its regime's parameters to itself, which raises its log odds there."""
    origin, spec = analysis.origin, analysis.spec
    switching = spec.k_regressors * (spec.copies("loadings") > 1) + (spec.copies("variance") > 1)
    shortest = origin.posterior.smoothed.sum(axis=1).min()
    if shortest >= switching * len(origin.labels.columns) or not entries(origin):
        return None
    return (
        "A regime has more parameters than periods, so the break's interval is too narrow. Allow a "
        "few more periods on either side."
    )
