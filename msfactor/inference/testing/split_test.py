"""A test for regimes that asks whether half of the series predict the other half.

Notes
-----
Each half is fitted robustly. Its state in one period is set against the other half's sizes of
errors, directions of factor shocks and products of the two in the next, so that one common shock
cannot count. Without regimes the two are unrelated, whatever each series' tails and own
volatility, and the statistic ranks among its values when one half is shifted round in time.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, linalg, ndimage
from scipy.cluster import hierarchy

from msfactor._parallel import repeat
from msfactor.estimation.design import Design
from msfactor.estimation.factors.first_step import Covariates, design_of
from msfactor.estimation.gaps import triangle
from msfactor.estimation.parameters import SWITCHES, Structure
from msfactor.estimation.specification import Specification
from msfactor.inference.testing.dependence import MOST_SERIES, normal_scores, tree
from msfactor.inference.testing.refits import refit
from msfactor.inference.testing.regime_test import RegimeTest

LEAST_SERIES, LEAST_PERIODS = 6, 40
_MOST_DIRECTIONS, _LAGS, _SPARE_FACTORS = 6, 2, 2
_LONG_HOLE, _LEAST_STRETCH, _FAR_FEWER = 5, 21, 0.6


def run(
    values: np.ndarray,
    covariates: Covariates,
    spec: Specification,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> RegimeTest:
    if values.shape[1] < LEAST_SERIES or len(values) < LEAST_PERIODS:
        raise ValueError(
            f"The split test needs at least {LEAST_SERIES} series and {LEAST_PERIODS} periods."
        )
    if values.shape[1] > MOST_SERIES:  # more would add little
        values = values[:, np.sort(rng.permutation(values.shape[1])[:MOST_SERIES])]
    covariates = replace(Covariates.none(len(values)), exog=covariates.exog)
    robust = _robust(spec, values.shape[1] // 2)
    # A change in loadings looks like one more factor, and must not gather its series on one side.
    wider = replace(robust, k_factors=min(robust.k_factors + _SPARE_FACTORS, values.shape[1] // 3))
    halves = np.array_split(
        hierarchy.leaves_list(tree(_residuals(design_of(values, covariates, wider)))), 2
    )
    rows, halves = _where_both_have_data(values, halves, robust.k_regressors)
    values = values[rows]
    covariates = replace(Covariates.none(len(values)), exog=covariates.exog[:, rows])
    tasks = [(values[:, half], covariates, robust, rng.integers(2**63)) for half in halves]
    (states, signs), (other_states, other_signs) = repeat(
        _read_half, tasks, n_jobs, progress, "Halves"
    )
    cells = np.column_stack([np.isfinite(values[:, half]).sum(axis=1) for half in halves])
    cuts = _stretch_starts(rows, cells)
    steps = np.arange(len(rows))[:, None] >= [0, *cuts]
    coverage = linalg.orth(np.c_[steps, cells / cells.max(), cells.min() / cells], 1e-8)
    forward, backward = (
        _association(states, other_signs, coverage, cuts),
        _association(other_states, signs, coverage, cuts),
    )
    by_shift = forward + np.roll(backward[::-1], 1)  # one shift is the other half's opposite
    return RegimeTest(float(by_shift[0]), by_shift[1:], max(spec.k_regimes, 2), "split")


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
        raise ValueError(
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


def _robust(spec: Specification, series: int) -> Specification:
    parts = set(spec.switching or ("loadings", "variance"))
    parts |= {"factor_cov"} if "loadings" in parts else set()
    k = max(min(spec.k_factors + bool(spec.k_exog), series // 2), 1)
    switching = tuple(part for part in SWITCHES if part in parts)
    return Specification.of(Structure(2, k, switching, spec.k_exog), "t", spec.density)


def _residuals(design: Design) -> np.ndarray:
    seen = design.gaps.observed & (design.period_data.has_factors > 0)[:, None]
    return np.where(seen, design.residuals, np.nan)


def _read_half(
    values: np.ndarray, covariates: Covariates, spec: Specification, seed: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The half's state in each period, and the groups of signs that a regime would leave in it."""
    design, posterior = refit(values, covariates, spec, seed)
    sizes = normal_scores(np.abs(_residuals(design)))
    cells = design.gaps.cells_by_period.clip(1)
    overall = normal_scores(sizes.sum(axis=1, keepdims=True) / np.sqrt(cells)[:, None])
    # The errors' overall size is a state too, and the surer one where only variances switch.
    states = np.column_stack([posterior.filtered[1], overall])
    return states, [sizes, overall, *_factor_signs(design, spec)]


def _factor_signs(design: Design, spec: Specification) -> list[np.ndarray]:
    """From the factors' shocks, since a factor that merely persists is no regime."""
    period_data = design.period_data
    factors, known = period_data.factors[:_MOST_DIRECTIONS].T, period_data.has_factors[:, None]
    past = np.hstack([known, *(np.roll(factors, lag + 1, axis=0) for lag in range(_LAGS))]) * known
    shocks = (factors - past @ np.linalg.lstsq(past, factors, rcond=None)[0]) * known
    white = np.linalg.svd(shocks, full_matrices=False)[0]
    length = np.linalg.norm(white, axis=1, keepdims=True)
    directions, (rows, columns, _) = white / length.clip(1e-300), triangle(white.shape[1])
    signs = [normal_scores(np.where(known, length, np.nan))]
    if white.shape[1] > 1:
        signs.append(
            directions[:, rows] * directions[:, columns] * np.where(rows == columns, 1, 2**0.5)
        )
    errors = normal_scores(_residuals(design))
    leading = normal_scores(np.where(known, shocks[:, :2], np.nan))
    signs.append((errors[:, :, None] * leading[:, None]).reshape(len(white), -1))
    if spec.k_exog > 1:
        observed = normal_scores(period_data.exog[1:].T)
        signs.append((directions[:, :, None] * observed[:, None]).reshape(len(white), -1))
    if "factor_mean" in spec.switching:
        signs.append(normal_scores(np.where(known, shocks, np.nan)))
    return signs


def _association(
    states: np.ndarray, signs: list[np.ndarray], coverage: np.ndarray, cuts: list[int]
) -> np.ndarray:
    """For each circular shift, the strongest link from a previous state to a group of signs.

    Gaps line up only without a shift. So each stretch between ``cuts`` turns by itself, means that
    follow ``coverage`` are taken out, and each link is scaled by the sizes that meet at its shift.
    """

    def crossed(state: np.ndarray, group: np.ndarray) -> np.ndarray:
        total, turns = np.zeros(group.shape), np.arange(len(state)) / len(state)
        for left, right in zip(np.split(state, cuts), np.split(group, cuts), strict=True):
            spectrum = fft.rfft(right, axis=0) * fft.rfft(left).conj()[:, None]
            shifts = np.rint(turns * len(left)).astype(int) % len(left)
            total += fft.irfft(spectrum, len(left), axis=0)[shifts]
        return total

    found, previous = [], np.roll(states, 1, axis=0)
    for group in (each - coverage @ (coverage.T @ each) for each in signs):
        for state in (previous - coverage @ (coverage.T @ previous)).T:
            expected = crossed(state**2, (group**2).sum(axis=1, keepdims=True))[:, 0]
            size = np.sqrt(
                (crossed(state, group) ** 2).sum(axis=1)
                / expected.clip(1e-6 * expected.max() + 1e-300)
            )
            found.append((size - size.mean()) / size.std().clip(1e-300))
    return np.max(found, axis=0)
