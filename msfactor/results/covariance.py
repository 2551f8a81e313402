"""Standard errors and covariances of ``params``, without the dense matrix."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from msfactor._checks import proportion, refuse_if_too_large
from msfactor.exceptions import IdentificationWarning, warn
from msfactor.inference import chain, series
from msfactor.inference.sandwich import standard_errors
from msfactor.labels import Table, Vector
from msfactor.parameters import factor_names
from msfactor.results.regimes import RegimeResults

_SMALLER = "Use bse, cov_params(column=...), t_test or wald_test for the parameters you need."


class CovarianceResults(RegimeResults):
    """Adds the covariance of the parameters, computed in pieces and on first use."""

    @cached_property
    def _chain_positions(self) -> np.ndarray:
        parts = ("transition", "factor_mean", "factor_cov")
        return np.concatenate([self._layout.positions[part].ravel() for part in parts])

    @cached_property
    def _chain_cov(self) -> np.ndarray:
        if self._borrowed_from:
            return self._origin._chain_cov
        cov = chain.covariance(self._chain, self._state.covariance)
        if cov is None:
            warn(
                "The likelihood has no clear maximum in the transition probabilities or factor "
                "terms here, so their standard errors are NaN. Check that the fit converged and "
                "that the regimes differ.",
                IdentificationWarning,
            )
            return np.full((len(self._chain_positions),) * 2, np.nan)
        return cov

    @cached_property
    def _loadings_cov(self) -> np.ndarray:
        """K x N x k x k, for the scaled panel."""
        cov = series.own_covariances(self._origin._fit, "loadings")
        return np.broadcast_to(cov, (self.k_regimes, *cov.shape[1:]))

    @cached_property
    def _variance_errors(self) -> np.ndarray:
        errors = standard_errors(series.own_covariances(self._origin._fit, "variance"))[..., 0]
        return np.broadcast_to(errors * self._scale**2, self._parameters.variance.shape)

    @cached_property
    def _transition_errors(self) -> tuple[np.ndarray, np.ndarray]:
        return chain.transition_errors(self._parameters.transition, self._chain_cov)

    @cached_property
    def loadings_bse(self) -> tuple[Table, ...]:
        """Theorem 1's standard errors of `loadings`. Their intervals cover too rarely."""
        errors = standard_errors(self._loadings_cov) * self._scale[:, None]
        return tuple(self._by_series(each, factor_names(self.k_factors)) for each in errors)

    @cached_property
    def idiosyncratic_variances_bse(self) -> Table:
        """N x K: standard errors of `idiosyncratic_variances`.

        The estimates lack what PCA absorbs, about k / N of the true variance, and intervals
        around them do not allow for that.
        """
        return self._by_series(self._variance_errors.T)

    @cached_property
    def transition_matrix_bse(self) -> Table:
        """K x K: standard errors of `transition_matrix`, from the observed information."""
        return self._by_move(self._transition_errors[0])

    @cached_property
    def expected_durations_bse(self) -> np.ndarray:
        """K: standard errors of `expected_durations`, by the delta method."""
        durations = self.expected_durations
        return np.diag(self._transition_errors[0]) * np.where(
            np.isinf(durations), np.nan, durations**2
        )

    @cached_property
    def ergodic_probabilities_bse(self) -> Vector:
        """K: standard errors of `ergodic_probabilities`, by the delta method."""
        return self._labels.vector(self._transition_errors[1])

    def transition_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every transition probability, long-run share and duration, with its interval.

        Parameters
        ----------
        alpha : float
            One less the intervals' level.

        Returns
        -------
        DataFrame
            Rows such as "p[0->1]", "share[0]" and "duration[0]"; columns "estimate", "bse",
            "lower" and "upper". Intervals for probabilities lie within [0, 1].
        """
        regimes, (by_move, by_share) = range(self.k_regimes), self._transition_errors
        estimate = np.r_[self._parameters.transition.ravel(), self.ergodic_probabilities]
        error = np.r_[by_move.ravel(), by_share]
        bounds = np.array(chain.probability_interval(estimate, error, proportion(alpha, "alpha")))
        with np.errstate(divide="ignore"):
            spans = 1 / (1 - bounds[:, : self.k_regimes**2 : self.k_regimes + 1])
        rows = np.c_[
            [estimate, error, *bounds],
            [self.expected_durations, self.expected_durations_bse, *spans],
        ]
        names = [f"p[{i}->{j}]" for i in regimes for j in regimes]
        names += [f"{what}[{j}]" for what in ("share", "duration") for j in regimes]
        return pd.DataFrame(rows.T, names, ["estimate", "bse", "lower", "upper"])

    @cached_property
    def bse(self) -> Vector:
        """The standard errors of ``params``; for switching loadings, use `get_loadings`."""
        errors, where = np.empty(self._layout.size), self._layout.positions
        errors[self._chain_positions] = standard_errors(self._chain_cov)
        by_loading = standard_errors(self._loadings_cov).swapaxes(1, 2) * self._scale
        errors[where["loadings"]] = by_loading[: len(where["loadings"])]
        errors[where["variance"]] = self._variance_errors[: len(where["variance"])]
        return self._labels.vector(errors, self.model.param_names)

    @cached_property
    def tvalues(self) -> Vector:
        """``params`` over `bse`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.params / self.bse

    @cached_property
    def pvalues(self) -> Vector:
        """Two-sided normal p-values of `tvalues`."""
        return self._labels.vector(2 * stats.norm.sf(np.abs(self.tvalues)), self.model.param_names)

    def conf_int(self, alpha: float = 0.05) -> Table:
        """Intervals for ``params``: normal ones, and Wilson's for transition probabilities.

        Those of switching loadings cover far too rarely; `get_loadings` has the corrected ones.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame or ndarray
            Lower bounds in column 0 and upper bounds in column 1.
        """
        params, errors = np.asarray(self.params), np.asarray(self.bse)
        bounds = params + np.outer([-1, 1], errors) * stats.norm.isf(proportion(alpha, "alpha") / 2)
        moves = self._layout.positions["transition"].ravel()
        bounds[:, moves] = chain.probability_interval(params[moves], errors[moves], alpha)
        return self._labels.table(bounds.T, self.model.param_names)

    def _tiles(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The chain's parameters are asymptotically independent of the series' own."""
        inside = np.flatnonzero(np.isin(wanted, self._chain_positions))
        if inside.size:
            which = np.searchsorted(self._chain_positions, wanted[inside])
            yield inside, inside, self._chain_cov[np.ix_(which, which)]
        if inside.size < wanted.size:
            work = len(wanted) * self._origin.nobs * (3 * self.k_regimes + 1)
            refuse_if_too_large(work, f"The covariance of {len(wanted):,} parameters", _SMALLER)
            positions = self._layout.positions
            yield from series.cross_covariances(self._origin._fit, positions, self._scale, wanted)

    def _cov_of(self, wanted: np.ndarray) -> np.ndarray:
        what = f"The {len(wanted):,} x {len(wanted):,} covariance matrix"
        refuse_if_too_large(len(wanted) ** 2, what, _SMALLER)
        cov = np.zeros((len(wanted), len(wanted)))
        for rows, columns, tile in self._tiles(wanted):
            cov[np.ix_(rows, columns)] = tile
        return cov

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of ``params``, or of part of them. Only what is asked for is built.

        Parameters
        ----------
        r_matrix : array_like, optional
            Return the covariance of ``r_matrix @ params``.
        column : int, str or sequence of them, optional
            Return the covariance of these parameters, by position or name.
        scale : float, optional
            Multiplies the result.
        cov_p : array_like, optional
            A covariance matrix to use in place of the model's.
        other : array_like, optional
            Return the covariance of ``r_matrix @ params`` with ``other @ params``.

        Returns
        -------
        DataFrame, ndarray or float

        Raises
        ------
        MemoryError
            At once, if the result would fill more than half of the machine's memory.
        """
        if cov_p is not None:
            return super().cov_params(r_matrix, column, scale, np.asarray(cov_p), other)
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Give column alone, or r_matrix with or without other.")
        scale = 1.0 if scale is None else scale
        if r_matrix is not None:
            return scale * self._cov_of_combinations(r_matrix, r_matrix if other is None else other)
        wanted = np.arange(self._layout.size) if column is None else self._positions(column)
        cov = self._cov_of(wanted)
        cov *= scale
        if column is not None and np.ndim(column) == 0:
            return float(cov[0, 0])
        names = [self.model.param_names[i] for i in wanted]
        return pd.DataFrame(cov, names, names, copy=False) if self._labels.pandas else cov

    def _positions(self, column: Any) -> np.ndarray:
        wanted = np.ravel(column)
        if wanted.dtype.kind in "iub":
            return np.arange(self._layout.size)[wanted]
        positions = pd.Index(self.model.param_names).get_indexer(wanted)
        if (positions < 0).any():
            raise ValueError(f"{str(wanted[positions.argmin()])!r} is not in model.param_names.")
        return positions

    def _cov_of_combinations(self, r_matrix: Any, other: Any) -> np.ndarray:
        left, right = (np.atleast_2d(np.asarray(each, dtype=float)) for each in (r_matrix, other))
        if {left.shape[1], right.shape[1]} != {self._layout.size}:
            raise ValueError(f"r_matrix needs a column for each of {self._layout.size} parameters.")
        refuse_if_too_large(len(left) * len(right), "This covariance matrix", _SMALLER)
        wanted = np.flatnonzero(left.any(axis=0) | right.any(axis=0))
        cov, unknown = np.zeros((len(left), len(right))), np.zeros(self._layout.size, dtype=bool)
        for rows, columns, tile in self._tiles(wanted):
            if rows is columns:
                unknown[wanted[rows]] = np.isnan(np.diag(tile))
            cov += left[:, wanted[rows]] @ np.nan_to_num(tile) @ right[:, wanted[columns]].T
        cov[left[:, unknown].any(axis=1)] = cov[:, right[:, unknown].any(axis=1)] = np.nan
        return cov.reshape(np.shape(r_matrix)[:-1] + np.shape(other)[:-1])
