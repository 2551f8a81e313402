"""The density of the series given the factors: its value, M-step and gradient.

Everything comes from sufficient statistics, with all starts and regimes stacked into one
matrix product. Any axes in front of the regimes' are starts.
"""

from dataclasses import dataclass

import numpy as np

from msfactor.estimation.design import Design
from msfactor.estimation.gaps import triangle
from msfactor.estimation.parameters import Parameters, Specification
from msfactor.estimation.products import sums_over_periods, sums_over_series, times

# Relative to one period's g g'. It pins directions that a regime never visits to the PCA weights.
RIDGE = 1e-9
_LEAST_CELLS = 10


def log_densities(design: Design, parameters: Parameters) -> np.ndarray:
    """Regimes x periods: the log density of each period's observed cells."""
    shift = parameters.loadings - design.weights
    precision = 1 / parameters.variance
    weighted = shift * precision[..., None, :]
    constants = np.log(2 * np.pi * parameters.variance)

    linear, squares = sums_over_series(design, -2 * weighted, precision)
    linear += times(weighted @ shift.swapaxes(-1, -2), design.factors)
    deviance = np.einsum("...ft,ft->...t", linear, design.factors)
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


@dataclass(frozen=True)
class Moments:
    """Probability-weighted sums over the observed cells; e is the PCA residual."""

    total: np.ndarray  # K: sum of the weights of all periods
    periods: np.ndarray  # K x N: sum of the weights
    squares: np.ndarray  # K x N: e e
    cross: np.ndarray  # K x k x N: g e
    gram: np.ndarray  # K x k x k: g g' of a complete series
    incomplete: np.ndarray  # the series with gaps
    own_gram: np.ndarray  # K x k x k x incomplete series

    def gram_times(self, shift: np.ndarray) -> np.ndarray:
        product = self.gram @ shift
        if self.incomplete.size:
            own = shift.take(self.incomplete, axis=-1)
            product[..., self.incomplete] = np.einsum("...abi,...bi->...ai", self.own_gram, own)
        return product

    def residual_squares(self, shift: np.ndarray) -> np.ndarray:
        """The weighted sum of squared residuals at loadings = PCA weights + shift."""
        slope = self.gram_times(shift) - 2 * self.cross
        return self.squares + np.einsum("...fi,...fi->...i", shift, slope)


def moments(design: Design, probabilities: np.ndarray) -> Moments:
    gaps, k = design.gaps, len(design.factors)
    weighted = probabilities[..., None, :] * design.factors
    gram = times(weighted, design.factors.T)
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


def is_estimable(spec: Specification, sums: Moments) -> np.ndarray:
    """K x N: whether a series has enough cells in a regime for parameters of its own there.

    A late starter fitted to a handful of cells gets a tiny variance, and then bars new periods
    from the regime. So a series that misses most of a regime needs some cells to spare.
    """
    loadings = spec.k_factors if "loadings" in spec.switching else 0
    enough = np.minimum(max(2 * (loadings + 1), _LEAST_CELLS), sums.total[..., None] / 2)
    return sums.periods > np.maximum(enough, loadings + 1)


def m_step(
    design: Design, spec: Specification, probabilities: np.ndarray, previous: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """New loadings and variances.

    What a regime has too few cells to estimate keeps its previous value, so the likelihood
    still cannot fall.
    """
    sums = moments(design, probabilities)
    ridge = np.diag(RIDGE * design.factor_variance)
    estimable = is_estimable(spec, sums)
    if "loadings" in spec.switching:
        shift = np.linalg.inv(sums.gram + ridge) @ sums.cross
        if design.gaps:
            shift[..., sums.incomplete] = _solve_each(
                sums.own_gram + ridge[..., None], sums.cross.take(sums.incomplete, axis=-1)
            )
        if not estimable.all():
            shift = np.where(estimable[..., None, :], shift, previous.loadings - design.weights)
    else:
        shift = _common_shift(sums, previous.variance, ridge)

    squares = sums.residual_squares(shift)
    if "variance" in spec.switching:
        variance = np.divide(squares, sums.periods, out=previous.variance.copy(), where=estimable)
    else:
        pooled = squares.sum(axis=-2, keepdims=True) / design.gaps.cells_by_series
        variance = pooled.repeat(spec.k_regimes, axis=-2)
    return shift + design.weights, np.maximum(variance, design.variance_floor)


def _common_shift(sums: Moments, variance: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """Weighted least squares at the previous variances: a conditional M-step."""
    precision = variance.min(axis=-2, keepdims=True) / variance
    gram = np.einsum("...jab,...ji->...abi", sums.gram, precision, order="C")
    own = precision[..., sums.incomplete]
    gram[..., sums.incomplete] = np.einsum("...jabi,...ji->...abi", sums.own_gram, own)
    cross = np.einsum("...jai,...ji->...ai", sums.cross, precision)
    shift = _solve_each(gram + ridge[..., None], cross)
    return shift[..., None, :, :].repeat(variance.shape[-2], axis=-3)


def _solve_each(gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """Solve a small positive definite system for each series (last axis), in place.

    Eliminating across all series at once is several times faster than a LAPACK call for each.
    """
    k = cross.shape[-2]
    for pivot in range(k - 1):
        rest = slice(pivot + 1, k)
        ratio = gram[..., pivot, rest, :] / gram[..., pivot, pivot, None, :]
        gram[..., rest, rest, :] -= ratio[..., None, :] * gram[..., pivot, None, rest, :]
        cross[..., rest, :] -= ratio * cross[..., pivot, None, :]
    for pivot in reversed(range(k)):
        cross[..., pivot, :] /= gram[..., pivot, pivot, :]
        cross[..., :pivot, :] -= gram[..., :pivot, pivot, :] * cross[..., pivot, None, :]
    return cross


def gradient(
    design: Design, parameters: Parameters, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Derivatives of the log-likelihood by loadings and variances, by Fisher's identity."""
    sums, variance = moments(design, probabilities), parameters.variance
    shift = parameters.loadings - design.weights
    by_loadings = (sums.cross - sums.gram_times(shift)) / variance[..., None, :]
    by_variance = (sums.residual_squares(shift) / variance - sums.periods) / (2 * variance)
    return by_loadings, by_variance
