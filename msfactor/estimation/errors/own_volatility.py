"""Whether series have volatilities of their own, which last and can pass for regimes."""

import numpy as np

from msfactor.estimation.design import Design
from msfactor.estimation.parameters import Parameters

_SERIES_TO_JUDGE, _LAGS = 100, 5
_CLEAR_PERSISTENCE = 0.025


def persistence(design: Design, parameters: Parameters, probabilities: np.ndarray) -> float:
    """How far the median series' error sizes persist within regimes, net of what all series share.

    It is the mean autocorrelation over a few lags, or zero if chance could give it.
    """
    periods, count = design.gaps.shape
    if periods <= 4 * _LAGS:
        return 0.0
    series = np.unique(np.linspace(0, count - 1, _SERIES_TO_JUDGE).astype(int))
    observed = np.broadcast_to(design.observed(series), (len(series), periods))
    sizes = np.zeros(observed.shape)
    for loadings, variance, weights in zip(
        parameters.loadings, parameters.variance, probabilities, strict=True
    ):
        shift = loadings[:, series] - design.weights[:, series]
        errors = design.residuals[:, series].T - shift.T @ design.regressors
        found, presence = np.log1p(errors**2 / variance[series, None]), weights * observed
        means = (presence * found).sum(axis=1) / presence.sum(axis=1).clip(1e-100)
        sizes += presence * (found - means[:, None])
    sizes -= observed * sizes.sum(axis=0) / observed.sum(axis=0).clip(1)
    lagged = sum(np.einsum("it,it->i", sizes[:, h:], sizes[:, :-h]) for h in range(1, _LAGS + 1))
    median = float(np.median(lagged / _LAGS / (sizes**2).sum(axis=1).clip(1e-100)))
    return median * (median > max(_CLEAR_PERSISTENCE, 4 / np.sqrt(_LAGS * sizes.size)))
