"""The errors' tails: their measured weight, each cell's weight, and the uncertainty of nu."""

import numpy as np

from msfactor.estimation import student
from msfactor.inference.scaled_fit import ScaledFit

_SERIES_TO_JUDGE = 200
_CLEAR_KURTOSIS = 0.3


def excess_kurtosis(fit: ScaledFit) -> float:
    """The median series', of residuals over their regime's deviation."""
    count = fit.design.gaps.shape[1]
    chosen = np.unique(np.linspace(0, count - 1, _SERIES_TO_JUDGE).astype(int))
    found = []
    for block in fit.series_blocks():
        series = np.intersect1d(block, chosen)
        squares, presence = fit.errors(series) ** 2, fit.presence(series)
        squares /= fit.mean_over_periods(squares, series).clip(1e-100)
        found.append((presence * squares**2).sum(axis=(0, 2)) / presence.sum(axis=(0, 2)) - 3)
    return float(np.median(np.concatenate(found)))


def are_clearly_fat(fit: ScaledFit, kurtosis: float) -> bool:
    periods, series = fit.design.gaps.shape
    return kurtosis > max(
        _CLEAR_KURTOSIS, 4 * np.sqrt(24 / (periods * min(series, _SERIES_TO_JUDGE)))
    )


def cell_weights(fit: ScaledFit) -> np.ndarray:
    """T x N: (nu + 1) / (nu + e^2 / s^2), averaged over the regimes; NaN at gaps."""
    weights = np.ones(fit.design.gaps.shape)
    for series in fit.series_blocks() if fit.spec.dist == "t" else ():
        by_regime = (1 + 1 / fit.parameters.nu[0, 0]) / fit.ratios(series)
        weights[:, series] = np.einsum("jt,jit->ti", fit.probabilities, by_regime)
    weights[fit.design.gaps.rows, fit.design.gaps.columns] = np.nan
    return weights


def variance_of_nu(fit: ScaledFit) -> float:
    """From its score net of the scales', summed within periods so that series may covary."""
    nu = fit.parameters.nu[0]
    information, slope = student.profile(nu, 1)
    total = float(information[0]) * fit.design.n_cells
    if not fit.options.robust:
        return 1 / total
    scores = np.zeros(fit.design.gaps.shape[0])
    for series in fit.series_blocks():
        ratio = fit.ratios(series)
        by_nu, by_scale = student.scores(nu, 1, np.ones(1), np.log(ratio), 1 / ratio)
        scores += (fit.presence(series) * (by_nu + slope * by_scale)).sum(axis=(0, 1))
    scores -= scores.mean()
    return float(scores @ fit.options.spread(scores)) / total**2


def variance_slope(nu: np.ndarray) -> np.ndarray:
    """How the log of each estimated variance moves with an error in nu."""
    return 2 * student.profile(nu, 1)[1] - 2 / (nu * (nu - 2))
