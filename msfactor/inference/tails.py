"""The errors' tails and own volatility, each cell's weight, and the uncertainty of nu."""

import numpy as np

from msfactor.inference.scaled_fit import ScaledFit
from msfactor.inference.testing import residuals

_SERIES_TO_JUDGE = 200
_CLEAR_KURTOSIS, _CLEAR_PERSISTENCE, _LAGS = 0.3, 0.02, 5


def excess_kurtosis(fit: ScaledFit) -> float:
    """The median series', of residuals over their regime's deviation."""
    found = []
    for series in _judged(fit):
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
    """T x N: averaged over the regimes; NaN at gaps."""
    weights = np.ones(fit.design.gaps.shape)
    for series in fit.series_blocks() if fit.spec.errors.fat_tailed else ():
        by_regime = fit.spec.errors.cell_weights(fit.cells(series))
        weights[:, series] = np.einsum("jt,jit->ti", fit.probabilities, by_regime)
    weights[fit.design.gaps.rows, fit.design.gaps.columns] = np.nan
    return weights


def variance_of_nu(fit: ScaledFit) -> float:
    """From its score net of the scales', summed within periods so that series may covary."""
    law = fit.spec.errors
    total = law.shape_information(fit.parameters.nu[0])[0] * fit.design.n_cells
    if not fit.options.robust:
        return 1 / total
    scores = np.zeros(fit.design.gaps.shape[0])
    for series in fit.series_blocks():
        scores += (fit.presence(series) * law.shape_scores(fit.cells(series))).sum(axis=(0, 1))
    scores -= scores.mean()
    return float(scores @ fit.options.spread(scores)) / total**2


def own_volatility(fit: ScaledFit) -> float:
    """How far the median series' error sizes persist within regimes, net of what all series share.

    It is the mean autocorrelation over a few lags, or zero if chance could give it.
    """
    judged, gaps = _judged(fit), fit.design.gaps
    if gaps.shape[0] <= 4 * _LAGS:
        return 0.0
    sizes = [np.einsum("jt,jit->ti", fit.probabilities, _sizes(fit, series)) for series in judged]
    count = sum(map(len, judged))
    shared = sum(block.sum(axis=1, keepdims=True) for block in sizes) / count
    persistence = [
        residuals.autocorrelations(
            np.where(gaps.observed[:, series], block - shared, np.nan), _LAGS
        )[0].mean(axis=0)
        for series, block in zip(judged, sizes, strict=True)
    ]
    found = float(np.median(np.concatenate(persistence)))
    return found * (found > max(_CLEAR_PERSISTENCE, 4 / np.sqrt(_LAGS * count * gaps.shape[0])))


def _sizes(fit: ScaledFit, series: np.ndarray) -> np.ndarray:
    sizes = np.abs(fit.shocks(series))
    return sizes / fit.mean_over_periods(sizes, series).clip(1e-100) - 1


def _judged(fit: ScaledFit) -> list[np.ndarray]:
    """Blocks of evenly spread series, which are enough for a median."""
    chosen = np.linspace(0, fit.design.gaps.shape[1] - 1, _SERIES_TO_JUDGE).astype(int)
    return [series for block in fit.series_blocks() if len(series := np.intersect1d(block, chosen))]
