"""The arrays that EM works on, computed once for a panel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfactor.estimation.gaps import Gaps, triangle

FLOOR_OF_RESIDUAL_VARIANCE = 1e-4
FLOOR_OF_VARIANCE = 1e-8
_BLOCK_CELLS = 2**18


@dataclass(frozen=True)
class Design:
    """A scaled panel as PCA fit plus residuals.

    Squares are expanded around the residuals, not the data, which avoids cancellation when
    the factors explain nearly everything.
    """

    factors: np.ndarray  # k x T
    weights: np.ndarray  # k x N
    residuals: np.ndarray  # T x N, zero at the gaps
    gaps: Gaps

    @classmethod
    def consume(
        cls, x: np.ndarray, gaps: Gaps, factors: np.ndarray, weights: np.ndarray
    ) -> "Design":
        """Turn ``x`` into the residuals, in place."""
        for rows in blocks(*x.shape):
            x[rows] -= factors[rows] @ weights.T
        x[gaps.rows, gaps.columns] = 0
        return cls(factors.T.copy(), weights.T.copy(), x, gaps)

    @cached_property
    def squares(self) -> np.ndarray:
        return self.residuals**2

    @cached_property
    def total_squares(self) -> np.ndarray:
        return self.squares.sum(axis=0)

    @cached_property
    def total_cross(self) -> np.ndarray:
        return self.factors @ self.residuals

    @cached_property
    def n_cells(self) -> int:
        return self.residuals.size - len(self.gaps.rows)

    @cached_property
    def has_factors(self) -> np.ndarray:
        return determines_factors(self.gaps.cells_by_period, len(self.factors))

    @cached_property
    def factor_variance(self) -> np.ndarray:
        return np.mean(self.factors**2, axis=1)

    @cached_property
    def residual_variance(self) -> np.ndarray:
        return self.total_squares / self.gaps.cells_by_series

    @cached_property
    def variance_floor(self) -> np.ndarray:
        """A flat or duplicated series would otherwise send the likelihood to infinity."""
        total = self.factor_variance @ self.weights**2 + self.residual_variance
        return np.maximum(
            FLOOR_OF_RESIDUAL_VARIANCE * self.residual_variance, FLOOR_OF_VARIANCE * total
        )

    @cached_property
    def gap_products(self) -> np.ndarray:
        """For each incomplete period, the distinct entries of g g' and then a one."""
        rows, columns, _ = triangle(len(self.factors))
        factors = self.factors[:, self.gaps.periods]
        return np.vstack([factors[rows] * factors[columns], np.ones(factors.shape[1])]).T.copy()

    def panel(self, series: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The scaled data, with the PCA fit in the gaps."""
        x = self.factors.T @ self.weights[:, series]
        x += self.residuals[:, series]
        return x

    def observed(self, series: np.ndarray) -> np.ndarray:
        """Series x periods: one where a cell is observed. Complete series share a single row."""
        gaps = self.gaps
        incomplete = np.flatnonzero(gaps.cells_by_series[series] < gaps.shape[0])
        mask = np.ones((len(series) if incomplete.size else 1, gaps.shape[0]))
        if incomplete.size:
            missing = gaps.transposed[np.searchsorted(gaps.series, series[incomplete])]
            mask[np.ix_(incomplete, gaps.periods)] -= missing.toarray()
        return mask


def determines_factors(cells_by_period: np.ndarray, k_factors: int) -> np.ndarray:
    """One for the periods whose factors count as data, zero where they are a mere guess."""
    return (cells_by_period > k_factors).astype(float)


def blocks(length: int, width: int, cells: int = _BLOCK_CELLS) -> list[slice]:
    """Cut an axis so that a piece of the given width stays small enough for the cache."""
    step = max(1, cells // max(width, 1))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]
