"""Each series' weighted regression in each regime, which is the M-step under any law of errors."""

from dataclasses import dataclass

import numpy as np

from msfactor.estimation import shrinkage
from msfactor.estimation.design import Design
from msfactor.estimation.parameters import Specification

# Relative to one period's g g'. It pins directions that a regime never visits to the PCA weights.
RIDGE = 1e-9
_LEAST_CELLS = 10


@dataclass(frozen=True)
class Moments:
    """Probability-weighted sums over the observed cells; e is the PCA residual."""

    total: np.ndarray  # K: sum of the weights of all periods
    periods: np.ndarray  # K x N: sum of the weights
    squares: np.ndarray  # K x N: e e
    cross: np.ndarray  # K x k x N: g e
    gram: np.ndarray  # K x k x k: g g' of a complete series
    incomplete: np.ndarray  # the series with gaps, or weights, of their own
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


def is_estimable(spec: Specification, sums: Moments) -> np.ndarray:
    """K x N: whether a series has enough cells in a regime for parameters of its own there.

    A late starter fitted to a handful of cells gets a tiny variance, and then bars new periods
    from the regime. So a series that misses most of a regime needs some cells to spare.
    """
    loadings = spec.k_regressors if "loadings" in spec.switching else 0
    enough = np.minimum(max(2 * (loadings + 1), _LEAST_CELLS), sums.total[..., None] / 2)
    return sums.periods > np.maximum(enough, loadings + 1)


def solve(
    design: Design,
    spec: Specification,
    sums: Moments,
    mass: np.ndarray,
    loadings: np.ndarray,
    variance: np.ndarray,
    unit: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """New loadings, and weighted squared residuals over ``mass``, from the previous ones.

    ``unit`` is the mass of one period of the prior. What a regime has too few cells to estimate
    keeps its previous value, so the likelihood still cannot fall.
    """
    ridge = RIDGE * design.second_moments
    estimable = is_estimable(spec, sums)
    if "loadings" in spec.switching:
        shift = np.linalg.inv(sums.gram + ridge) @ sums.cross
        if sums.incomplete.size:
            shift[..., sums.incomplete] = _solve_each(
                sums.own_gram + ridge[..., None], sums.cross.take(sums.incomplete, axis=-1)
            )
        if not estimable.all():
            shift = np.where(estimable[..., None, :], shift, loadings - design.weights)
    else:
        shift = _common_shift(sums, variance, ridge)

    squares = sums.residual_squares(shift)
    if "variance" in spec.switching:
        prior = spec.shrinkage * unit
        squares += prior * shrinkage.centre(variance)
        variance = np.divide(squares, mass + prior, out=variance.copy(), where=estimable)
    else:
        pooled = squares.sum(axis=-2, keepdims=True) / mass.sum(axis=-2, keepdims=True)
        variance = pooled.repeat(spec.k_regimes, axis=-2)
    return shift + design.weights, variance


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
