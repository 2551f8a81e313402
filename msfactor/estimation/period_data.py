"""What is known of each period apart from its cells. It outlives the panel's removal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class PeriodData:
    factors: np.ndarray  # k x T
    cells: np.ndarray  # T: the number of observed cells
    exog: np.ndarray  # observed regressors x T, scaled, with the constant first
    tvtp: np.ndarray  # covariates of the moves x T
    presample: np.ndarray  # k x lags: the factors before the first period, NaN if unknown
    eigenvalues: np.ndarray  # k: the factors' variances in the sample that defined them
    expected_presample: np.ndarray | None = None
    factor_prior: tuple[float, ...] = ()  # what the factors' density noted in the first step
    least_cells: int = 0  # that a period needs for its factors to count as data

    @cached_property
    def regressors(self) -> np.ndarray:
        return np.vstack([self.factors, self.exog])

    @cached_property
    def mean_squares(self) -> np.ndarray:
        """Of the regressors."""
        return np.mean(self.regressors**2, axis=1)

    @property
    def move_covariates(self) -> np.ndarray:
        """Covariates x T - 1: a period's own govern the move into it."""
        return self.tvtp[:, 1:]

    @property
    def levels(self) -> np.ndarray:
        """The observed regressors, or a constant if there are none."""
        return self.exog if len(self.exog) else np.ones((1, len(self.cells)))

    @cached_property
    def has_factors(self) -> np.ndarray:
        """One for the periods whose factors count as data, zero where they are a mere guess."""
        return (self.cells >= max(len(self.factors) + 1, self.least_cells)).astype(float)

    @cached_property
    def history(self) -> np.ndarray:
        """The presample and the factors, with NaN where they are unknown."""
        return np.hstack([self.presample, np.where(self.has_factors, self.factors, np.nan)])

    @cached_property
    def _lags(self) -> np.ndarray:
        order, periods = self.presample.shape[1], len(self.cells)
        lags = [self.history[:, start : start + periods] for start in reversed(range(order))]
        return np.vstack([np.empty((0, periods)), *lags])

    @cached_property
    def lags(self) -> np.ndarray:
        """(lags x k) x T, the latest first; zero where they are unknown."""
        return np.nan_to_num(self._lags)

    @cached_property
    def known_lags(self) -> np.ndarray:
        return np.isfinite(self._lags)

    @cached_property
    def counted(self) -> np.ndarray:
        """One for the periods whose factors have a density."""
        return self.has_factors * self.known_lags.all(axis=0)
