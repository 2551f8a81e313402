"""Volatilities that are each series' own. They last, and so can pass for regimes."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from msfactor.estimation.design import Design, blocks
from msfactor.estimation.parameters import Parameters

_SERIES_TO_JUDGE, _LAGS = 100, 5
_CLEAR_PERSISTENCE = 0.025
_DECAY, _OFFSET = 0.9, 0.5


def persistence(design: Design, parameters: Parameters, probabilities: np.ndarray) -> float:
    """How far the median series' error sizes persist within regimes, net of what all series share.

    It is the mean autocorrelation over a few lags, or zero if chance could give it.
    """
    periods, count = design.gaps.shape
    if periods <= 4 * _LAGS:
        return 0.0
    ranks = np.unique(np.linspace(0, count - 1, _SERIES_TO_JUDGE).astype(int))
    series = np.sort(np.argsort(design.residual_variance)[ranks])  # whatever the columns' order
    sizes, present = np.empty((len(series), periods), np.float32), np.zeros(periods)
    pieces = blocks(len(series), periods, max(design.residuals.size // 10, 2**13))
    for piece in pieces:
        sizes[piece] = _sizes(design, parameters, probabilities, series[piece])
        present += np.broadcast_to(design.observed(series[piece]), sizes[piece].shape).sum(axis=0)
    shared = sizes.sum(axis=0) / present.clip(1)
    for piece in pieces:
        sizes[piece] -= design.observed(series[piece]) * shared
    lagged = sum(np.einsum("it,it->i", sizes[:, h:], sizes[:, :-h]) for h in range(1, _LAGS + 1))
    median = float(np.median(lagged / _LAGS / np.einsum("it,it->i", sizes, sizes).clip(1e-30)))
    return median * (median > max(_CLEAR_PERSISTENCE, 4 / np.sqrt(_LAGS * sizes.size)))


def _sizes(
    design: Design, parameters: Parameters, probabilities: np.ndarray, series: np.ndarray
) -> np.ndarray:
    """Series x periods: the log sizes of the errors, less their means within each regime."""
    observed, sizes = design.observed(series), np.zeros((len(series), design.gaps.shape[0]))
    for loadings, variance, weights in zip(
        parameters.loadings, parameters.variance, probabilities, strict=True
    ):
        shift = loadings[:, series] - design.weights[:, series]
        errors = design.residuals[:, series].T - shift.T @ design.regressors
        found, presence = np.log1p(errors**2 / variance[series, None]), weights * observed
        means = (presence * found).sum(axis=1) / presence.sum(axis=1).clip(1e-100)
        sizes += presence * (found - means[:, None])
    return sizes


def removed(design: Design) -> Design:
    """The design with each residual divided by the scale that its neighbours in time predict.

    What all of a period's series share is kept, since a regime may lie in that.
    """
    observed = design.gaps.observed
    squares = design.residuals**2 / np.maximum(design.residual_variance, design.variance_floor)
    slope = np.sum(squares / (_OFFSET + squares)) / design.n_cells  # of a size by the log variance
    sizes = np.log(_OFFSET + squares, out=squares) * observed
    for axis in (0, 1):
        cells = observed.sum(axis=axis, keepdims=True).clip(1)
        sizes -= observed * sizes.sum(axis=axis, keepdims=True) / cells
    around = lfilter([0, 1], [1, -_DECAY], sizes, axis=0)
    around += lfilter([0, 1], [1, -_DECAY], sizes[::-1], axis=0)[::-1]
    around *= observed
    coefficient = max(np.vdot(around, sizes), 0) / max(np.vdot(around, around), 1e-300)
    return replace(design, residuals=design.residuals * np.exp(around * (-coefficient / slope / 2)))
