"""The errors' tails, each cell's weight, and the uncertainty of nu."""

from dataclasses import replace

import numpy as np

from msfactor.inference.scaled_fit import ScaledFit

_SERIES_TO_JUDGE = 200
_CLEAR_KURTOSIS = 0.3
_LARGEST_BIAS = 0.5  # beyond which a first order says nothing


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


def bias_of_nu(fit: ScaledFit) -> float:
    """The share of nu's estimate that is due to the factors' own error, to first order.

    That error averages over the series, so it adds nearly normal noise to every residual, which
    makes the tails look thinner. Adding as much again shows how the score responds.
    """
    law, variance, change, cells = fit.spec.errors, fit.parameters.variance, 0.0, 0.0
    weights = fit.design.weights[: fit.spec.k_factors]
    of_factors = (weights * variance[:, None]) @ weights.T / weights.shape[1] ** 2
    leaked = np.sum(of_factors @ weights * weights, axis=1).clip(0)
    noise = np.sqrt(leaked / (1 - fit.pca_leverage))  # the variances lack what PCA absorbed
    for series in _judged(fit):
        given, presence, step = fit.cells(series), fit.presence(series), noise[:, series, None]
        for move, weight in ((step, 0.5), (-step, 0.5), (0, -1)):
            scores = law.shape_scores(replace(given, errors=given.errors + move))
            change += weight * np.sum(presence * scores)
        cells += fit.cell_counts[:, series].sum()
    nu = fit.parameters.nu[0]
    return float(np.clip(change / cells / law.shape_information(nu)[0] / nu[0], 0, _LARGEST_BIAS))


def _judged(fit: ScaledFit) -> list[np.ndarray]:
    """Blocks of evenly spread series, which are enough for a median."""
    chosen = np.linspace(0, fit.design.gaps.shape[1] - 1, _SERIES_TO_JUDGE).astype(int)
    return [series for block in fit.series_blocks() if len(series := np.intersect1d(block, chosen))]
