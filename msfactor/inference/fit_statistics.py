"""Each series' means and share of variance explained, in the units of the scaled panel."""

from dataclasses import dataclass

import numpy as np

from msfactor.inference.scaled_fit import ScaledFit


@dataclass(frozen=True)
class FitStatistics:
    regime_means: np.ndarray  # K x N
    rsquared_by_regime: np.ndarray  # K x N
    rsquared: np.ndarray  # N


def evaluate(fit: ScaledFit) -> FitStatistics:
    pieces = [_evaluate_block(fit, series) for series in fit.series_blocks()]
    return FitStatistics(*(np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True)))


def _evaluate_block(fit: ScaledFit, series: np.ndarray) -> tuple[np.ndarray, ...]:
    design, probabilities = fit.design, fit.probabilities
    observed = design.observed(series)
    x = design.panel(series).T * observed
    errors = fit.errors(series) * observed

    cells = probabilities @ observed.T
    means = _ratio(probabilities @ x.T, np.where(cells > 1e-3, cells, 0))
    spread = probabilities @ (x**2).T - cells * means**2
    within = 1 - _ratio(np.einsum("jt,jit->ji", probabilities, errors**2), spread)

    mixed = np.einsum("jt,jit->it", probabilities, errors)
    total = (x**2).sum(axis=1) - _ratio(x.sum(axis=1) ** 2, observed.sum(axis=1))
    return means, within, 1 - _ratio((mixed**2).sum(axis=1), total)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return top / np.where(bottom > 0, bottom, np.nan)
