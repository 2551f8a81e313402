"""Normal errors of the series given the factors: their density, M-step and gradient.

Everything comes from sufficient statistics, with all starts and regimes stacked into one
matrix product. Any axes in front of the regimes' are starts.
"""

import numpy as np

from msfactor.estimation import regression
from msfactor.estimation.design import Design
from msfactor.estimation.gaps import triangle
from msfactor.estimation.parameters import Parameters, Specification, Update
from msfactor.estimation.products import sums_over_periods, sums_over_series, times
from msfactor.estimation.regression import Moments


def log_densities(design: Design, parameters: Parameters) -> np.ndarray:
    """Regimes x periods: the log density of each period's observed cells."""
    shift = parameters.loadings - design.weights
    precision = 1 / parameters.variance
    weighted = shift * precision[..., None, :]
    constants = np.log(2 * np.pi * parameters.variance)

    linear, squares = sums_over_series(design, -2 * weighted, precision)
    linear += times(weighted @ shift.swapaxes(-1, -2), design.regressors)
    deviance = np.einsum("...ft,ft->...t", linear, design.regressors)
    deviance += squares
    deviance += constants.sum(axis=-1, keepdims=True)
    if design.gaps:
        deviance[..., design.gaps.periods] -= _deviance_of_gaps(design, shift, weighted, constants)
    deviance *= -0.5
    return deviance


def _deviance_of_gaps(
    design: Design, shift: np.ndarray, weighted: np.ndarray, constants: np.ndarray
) -> np.ndarray:
    gaps, products = design.gaps, design.gap_products
    k, n = shift.shape[-2:]
    rows, columns, _ = triangle(k)
    left, right = (part.reshape(-1, k, n).take(gaps.series, axis=2) for part in (shift, weighted))
    terms = np.empty((len(left), products.shape[1], len(gaps.series)))
    np.multiply(left[:, rows], right[:, columns], out=terms[:, :-1])
    terms[:, :-1] *= np.where(rows == columns, 1.0, 2.0)[:, None]
    terms[:, -1] = constants.reshape(-1, n)[:, gaps.series]
    by_period = gaps.matrix @ terms.reshape(-1, len(gaps.series)).T
    deviance = by_period.reshape(len(products), len(left), -1) @ products[:, :, None]
    return deviance[..., 0].T.reshape(*shift.shape[:-2], -1)


def moments(design: Design, probabilities: np.ndarray) -> Moments:
    gaps, k = design.gaps, len(design.regressors)
    weighted = probabilities[..., None, :] * design.regressors
    gram = times(weighted, design.regressors.T)
    total = probabilities.sum(axis=-1)
    periods = total[..., None].repeat(gaps.shape[1], axis=-1)
    own_gram = np.empty((*gram.shape, 0))
    if gaps:
        weights = probabilities.reshape(-1, gaps.shape[0]).T[gaps.periods]
        terms = weights[:, :, None] * design.gap_products[:, None, :]
        lost = (gaps.transposed @ terms.reshape(len(terms), -1)).T
        lost = lost.reshape(*probabilities.shape[:-1], -1, len(gaps.series))
        periods[..., gaps.series] -= lost[..., -1, :]
        own_gram = gram[..., None] - lost.take(triangle(k)[2], axis=-2)
    cross, squares = sums_over_periods(
        design, weighted[..., 1:, :, :], probabilities[..., 1:, None, :]
    )
    cross = _with_first_regime(cross, design.total_cross)
    squares = _with_first_regime(squares, design.total_squares)
    return Moments(total, periods, squares[..., 0, :], cross, gram, gaps.series, own_gram)


def _with_first_regime(others: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Probabilities sum to one, so the first regime's product is the total less the others'."""
    return np.concatenate([total - others.sum(axis=-3, keepdims=True), others], axis=-3)


def m_step(
    design: Design,
    spec: Specification,
    probabilities: np.ndarray,
    previous: Parameters,
    reach: np.ndarray,
) -> Update:
    sums = moments(design, probabilities)
    loadings, variance = regression.solve(
        design, spec, sums, sums.periods, previous.loadings, previous.variance
    )
    return {"loadings": loadings, "variance": np.maximum(variance, design.variance_floor)}


def gradient(design: Design, parameters: Parameters, probabilities: np.ndarray) -> Update:
    """Derivatives of the log-likelihood by loadings and variances, by Fisher's identity."""
    sums, variance = moments(design, probabilities), parameters.variance
    shift = parameters.loadings - design.weights
    by_loadings = (sums.cross - sums.gram_times(shift)) / variance[..., None, :]
    by_variance = (sums.residual_squares(shift) / variance - sums.periods) / (2 * variance)
    return {"loadings": by_loadings, "variance": by_variance}
