"""Each series' weighted regression in each regime, which is the M-step under any law of errors."""

from dataclasses import dataclass

import numpy as np

from msfactor.estimation.design import Design
from msfactor.estimation.errors import shrinkage
from msfactor.estimation.parameters import Structure

# Relative to one period's g g'. It pins directions that a regime never visits to the PCA weights.
RIDGE = 1e-9
_ROUGH_RIDGE = 1e-3  # above the rounding of a Gram matrix in single precision
_LEAST_CELLS = 10
_FEW_MATRICES = 50


@dataclass(frozen=True)
class Moments:
    """Probability-weighted sums over the observed cells; e is the PCA residual."""

    total: np.ndarray  # K: sum of the weights of all periods
    periods: np.ndarray  # K x N: sum of the weights
    squares: np.ndarray  # K x N: e e
    cross: np.ndarray  # K x k x N: g e
    grams: np.ndarray  # K x k x k x groups: g g', which series with the same weights share
    groups: np.ndarray | None = None  # N; None if there is one group, or one for each series

    def by_series(self, matrices: np.ndarray) -> np.ndarray:
        return matrices if self.groups is None else matrices.take(self.groups, axis=-1)

    def apply(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Each series' vector times its group's matrix."""
        if matrices.shape[-1] == 1:
            return matrices[..., 0] @ vectors
        return np.einsum("...abi,...bi->...ai", self.by_series(matrices), vectors)

    def residual_squares(self, shift: np.ndarray) -> np.ndarray:
        """The weighted sum of squared residuals at loadings = PCA weights + shift."""
        slope = self.apply(self.grams, shift) - 2 * self.cross
        return self.squares + np.einsum("...fi,...fi->...i", shift, slope)


def is_estimable(spec: Structure, total: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """K x N: whether a series has enough cells in a regime for parameters of its own there.

    A late starter fitted to a handful of cells gets a tiny variance, and then bars new periods
    from the regime. So a series that misses most of a regime needs some cells to spare.
    """
    loadings = spec.k_regressors if "loadings" in spec.switching else 0
    enough = np.minimum(max(2 * (loadings + 1), _LEAST_CELLS), total[..., None] / 2)
    return cells > np.maximum(enough, loadings + 1)


def solve(
    design: Design,
    spec: Structure,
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
    ridge = (_ROUGH_RIDGE if design.rough else RIDGE) * design.second_moments
    estimable = is_estimable(spec, sums.total, sums.periods)
    if "loadings" in spec.switching:
        shift = sums.apply(_inverses(sums.grams + ridge[..., None]), sums.cross)
        if not estimable.all():
            shift = np.where(estimable[..., None, :], shift, loadings - design.weights)
    else:
        shift = _common_shift(sums, variance, ridge)

    squares = sums.residual_squares(shift)
    if "variance" in spec.switching:
        prior = spec.shrinkage * unit
        if spec.shrinkage:
            squares += prior * shrinkage.centre(spec, variance)
        variance = np.divide(squares, mass + prior, out=variance.copy(), where=estimable)
    else:
        pooled = squares.sum(axis=-2, keepdims=True) / mass.sum(axis=-2, keepdims=True)
        variance = pooled.repeat(spec.k_regimes, axis=-2)
    return shift + design.weights, variance


def _common_shift(sums: Moments, variance: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """Weighted least squares at the previous variances: a conditional M-step."""
    precision = variance.min(axis=-2, keepdims=True) / variance
    grams = sums.by_series(sums.grams)
    gram = np.einsum("...jabi,...ji->...abi", grams, precision, order="C") + ridge[..., None]
    cross = np.einsum("...jai,...ji->...ai", sums.cross, precision)
    shift = np.einsum("...abi,...bi->...ai", _inverses(gram), cross)
    return shift[..., None, :, :].repeat(variance.shape[-2], axis=-3)


def _inverses(grams: np.ndarray) -> np.ndarray:
    """Of small positive definite matrices, one for each entry of the last axis.

    Sweeping all of them at once is several times faster than a LAPACK call for each.
    """
    *front, k, _, count = grams.shape
    if grams.size < _FEW_MATRICES * k * k:
        return np.linalg.inv(grams.swapaxes(-1, -3)).swapaxes(-1, -3)
    swept = grams.reshape(-1, k, k, count).transpose(1, 2, 0, 3).copy().reshape(k, k, -1)
    for pivot in range(k):
        column = swept[:, pivot].copy()
        swept[:, pivot], swept[pivot, pivot] = 0, 1
        row = swept[pivot] / column[pivot]
        swept -= column[:, None] * row
        swept[pivot] = row
    return swept.reshape(k, k, -1, count).transpose(2, 0, 1, 3).reshape(*front, k, k, count)
