"""Two halves of a panel's innovations, with errors as nearly independent as can be had."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, ndimage
from scipy.cluster import hierarchy

from msfactor.estimation.design import Design
from msfactor.estimation.errors.shrinkage import ROBUST_SHRINKAGE
from msfactor.estimation.factors.first_step import Covariates, design_of
from msfactor.estimation.parameters import SWITCHES, Structure
from msfactor.estimation.specification import Specification
from msfactor.inference.testing.dependence import MOST_SERIES, normal_scores, tree
from msfactor.inference.testing.split.innovations import innovations

LEAST_SERIES, LEAST_PERIODS = 6, 40
_SPARE_FACTORS, _FORECAST_FACTORS = 2, 6
_LONG_HOLE, _LEAST_STRETCH, _FAR_FEWER, _NEARLY_ALL = 5, 21, 0.6, 0.85
_PERIODS_PER_REGIME = 20


class TooLittleDataError(ValueError):
    """The panel cannot be split into two halves that are each worth fitting."""


@dataclass(frozen=True)
class Halves:
    """Innovations in the periods where both halves have data."""

    values: list[np.ndarray]  # for each half, T x its series
    levels: list[np.ndarray | None]  # the data themselves, where the states must come from those
    covariates: Covariates
    spec: Specification  # to fit a half with
    cuts: list[int]  # the periods at which the pattern of gaps changes
    coverage: np.ndarray  # T x any: an orthonormal basis of what varies with the gaps alone


def split(values: np.ndarray, exog: np.ndarray, spec: Specification, k_regimes: int) -> Halves:
    """The halves for a test of ``k_regimes`` against more. Correlated series stay on one side."""
    periods = _PERIODS_PER_REGIME * (k_regimes + 1)
    if values.shape[1] < LEAST_SERIES or len(values) < periods:
        raise TooLittleDataError(
            f"The split test of k_regimes={k_regimes} needs at least {LEAST_SERIES} series and "
            f"{periods} periods, but the panel has {values.shape[1]} and {len(values)}."
        )
    values = values[:, _canonical_order(values)[:MOST_SERIES]]  # more would add little
    robust = _robust(spec, values.shape[1] // 2, k_regimes)
    # A change in loadings looks like one more factor, and must not gather its series on one side.
    k_factors = robust.k_factors + _SPARE_FACTORS
    shocks = innovations(_first_step(values, exog, max(k_factors, _FORECAST_FACTORS)))
    leaves = hierarchy.leaves_list(tree(known_residuals(_first_step(shocks, exog, k_factors))))
    rows, halves = _where_both_have_data(shocks, np.array_split(leaves, 2), robust.k_regressors)
    parts = [shocks[np.ix_(rows, half)] for half in halves]
    in_means = "factor_mean" in robust.switching and k_regimes == 1
    levels = [values[np.ix_(rows, half)] if in_means else None for half in halves]
    cells = np.column_stack([np.isfinite(part).sum(axis=1) for part in parts])
    cuts = _stretch_starts(rows, cells)
    return Halves(parts, levels, _with_exog(exog[:, rows]), robust, cuts, _coverage(cells, cuts))


def _first_step(values: np.ndarray, exog: np.ndarray, k_factors: int) -> Design:
    structure = Structure(1, min(k_factors, values.shape[1] // 3), (), len(exog))
    return design_of(values, _with_exog(exog), Specification.of(structure, "t"))


def _coverage(cells: np.ndarray, cuts: list[int]) -> np.ndarray:
    steps = np.arange(len(cells))[:, None] >= [0, *cuts]
    cells = np.minimum(cells, _NEARLY_ALL * cells.max(axis=0))  # a few gaps change little
    return linalg.orth(np.c_[steps, cells / cells.max(), cells.min() / cells], 1e-8)


def _with_exog(exog: np.ndarray) -> Covariates:
    return replace(Covariates.none(exog.shape[1]), exog=exog)


def _canonical_order(values: np.ndarray) -> np.ndarray:
    """An arbitrary order that the series have whatever their columns, units and signs."""
    weights = np.random.default_rng(0).standard_normal(len(values))
    return np.argsort(np.abs(weights @ normal_scores(values)), kind="stable")


def _where_both_have_data(
    values: np.ndarray, halves: list[np.ndarray], regressors: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The periods in which both halves have residuals, and the series that vary in those."""
    rows = np.all(
        [
            np.isfinite(values[:, half]).sum(axis=1) > min(regressors, len(half) - 1)
            for half in halves
        ],
        axis=0,
    )
    values = values[rows]
    varies = np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf)
    usable = varies & (np.isfinite(values).sum(axis=0) > regressors + 1)
    halves = [np.sort(half[usable[half]]) for half in halves]
    if len(values) < LEAST_PERIODS or min(map(len, halves)) < LEAST_SERIES // 2:
        raise TooLittleDataError(
            f"The split test needs {LEAST_PERIODS} periods in which both "
            "halves of the series have values."
        )
    return np.flatnonzero(rows), halves


def _stretch_starts(rows: np.ndarray, cells: np.ndarray) -> list[int]:
    """After a long hole, or where many series join or leave, both halves change at once."""
    usual = ndimage.median_filter(cells, (_LEAST_STRETCH, 1))
    levels = np.floor(np.log(usual / usual.max(axis=0)) / np.log(_FAR_FEWER))
    changes = (np.diff(rows) > _LONG_HOLE) | np.diff(levels, axis=0).any(axis=1)
    starts = [0]
    for start in (np.flatnonzero(changes) + 1).tolist():
        if min(start - starts[-1], len(rows) - start) >= _LEAST_STRETCH:
            starts.append(start)
    return starts[1:]


def _robust(spec: Specification, series: int, k_regimes: int) -> Specification:
    """What each half is fitted with."""
    parts = set(spec.switching or ("loadings", "variance"))
    parts |= {"factor_cov"} if "loadings" in parts else set()
    structure = Structure(
        # A search for three or more regimes often merges two of them, unless it has one to spare.
        k_regimes + 1 + (k_regimes > 1),
        max(min(spec.k_factors + bool(spec.k_exog), series // 2), 1),
        tuple(part for part in SWITCHES if part in parts),
        spec.k_exog,
        shrinkage=ROBUST_SHRINKAGE * ("variance" in parts),
        chooses_tempering=True,
    )
    # A spare regime is barely identified, and longer steps would magnify rounding errors in it.
    return replace(Specification.of(structure, "t"), over_relaxes=k_regimes == 1)


def known_residuals(design: Design) -> np.ndarray:
    seen = design.gaps.observed & (design.period_data.has_factors > 0)[:, None]
    return np.where(seen, design.residuals, np.nan)
