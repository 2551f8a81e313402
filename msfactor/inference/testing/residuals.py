"""One-step residuals as normal scores, and tests of what they should no longer show.

Notes
-----
A residual is the normal quantile of a cell's distribution function, given the past and the
period's factors. Under the model these are independent standard normals over time, even though
the distribution itself is a mixture of the regimes'.
"""

import numpy as np
from scipy import special, stats

from msfactor.estimation.factors import pca
from msfactor.estimation.unit_distributions import UnitDistribution

FEWEST_VALUES = 8  # below this, a test of a series says nothing


def normal_scores(
    standardized: np.ndarray, weights: np.ndarray, distribution: UnitDistribution
) -> np.ndarray:
    """n x T, from K x n x T values of unit variance and the K x T weights of their mixture."""
    tail = distribution.tail(standardized)
    below, above = (
        np.einsum("jt,jit->it", weights, np.where(side, tail, 1 - tail))
        for side in (standardized < 0, standardized >= 0)
    )
    return np.sign(above - below) * special.ndtri(np.minimum(below, above).clip(1e-300))


def _centred(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(values)
    mean = np.where(known, values, 0).sum(axis=0) / known.sum(axis=0).clip(1)
    centred = np.where(known, values - mean, 0)
    return centred / np.sqrt((centred**2).sum(axis=0) / known.sum(axis=0).clip(1)).clip(
        1e-150
    ), known


def jarque_bera(values: np.ndarray) -> np.ndarray:
    """Each column's p-value, over its observed cells; NaN if they are too few."""
    z, known = _centred(values)
    n = known.sum(axis=0).clip(1)
    statistic = n / 6 * (((z**3).sum(0) / n) ** 2 + ((z**4).sum(0) / n - 3) ** 2 / 4)
    return np.where(n < FEWEST_VALUES, np.nan, stats.chi2.sf(statistic, 2))


def autocorrelations(values: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Lags x columns, and the numbers of pairs behind them; a gap breaks a pair."""
    z, known = _centred(values)
    sums = np.array([(z[lag:] * z[:-lag]).sum(axis=0) for lag in range(1, lags + 1)])
    pairs = np.array([(known[lag:] & known[:-lag]).sum(axis=0) for lag in range(1, lags + 1)])
    return sums / known.sum(axis=0).clip(1), pairs


def prewhitened(values: np.ndarray) -> np.ndarray:
    """Each column's residuals from a first-order autoregression, without the first period."""
    return values[1:] - autocorrelations(values, 1)[0] * values[:-1]


def ljung_box(values: np.ndarray, lags: int) -> np.ndarray:
    """Each column's p-value; NaN if it has too few values, or no two that close."""
    (correlations, pairs), n = autocorrelations(values, lags), np.isfinite(values).sum(axis=0)
    statistic = n * (n + 2) * (correlations**2 / pairs.clip(1)).sum(axis=0)
    testable = pairs.any(axis=0) & (n >= FEWEST_VALUES)
    return stats.chi2.sf(statistic, np.where(testable, (pairs > 0).sum(axis=0), np.nan))


def leading_eigenvalue(values: np.ndarray) -> float:
    """Of the correlation matrix, over the largest that independent columns would give."""
    known = np.isfinite(values)
    z = _centred(values[known.any(axis=1)][:, known.any(axis=0)])[0]
    periods, series = z.shape
    return float(series * pca.decompose(z, 1).eigenvalues[0] / (1 + np.sqrt(series / periods)) ** 2)


def mean_squares(values: np.ndarray) -> np.ndarray:
    """By period; NaN for an empty one."""
    cells = np.isfinite(values).sum(axis=1)
    return np.nansum(values**2, axis=1) / np.where(cells > 0, cells, np.nan)
