"""Labelled tables of estimates with their uncertainty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from msfactor._checks import proportion
from msfactor.data.labels import Labels, Table
from msfactor.estimation.parameters import factor_names
from msfactor.exceptions import IdentificationWarning, collecting, warn
from msfactor.inference.estimates.loadings import RowEstimates
from msfactor.inference.sandwich import standard_errors


class Estimate:
    """Estimates with their uncertainty, such as one regime's loadings, factors or coefficients.

    Attributes
    ----------
    value, bse : DataFrame or ndarray
        The estimates and their standard errors: series or periods in rows, factors in columns.
    cov : ndarray
        Rows x factors x factors: the covariance of each row.
    """

    _columns: Sequence[str] | None = None
    _caveat: str | None = None

    def __init__(
        self,
        estimated: RowEstimates,
        labels: Labels,
        rows: Any,
        columns: Sequence[str] | None = None,
        caveat: str | None = None,
    ) -> None:
        self._columns, self._caveat = columns, caveat
        self._estimated, self._labels, self._rows = estimated, labels, rows
        self.value = self._table(estimated.value)
        self.bse = self._table(standard_errors(estimated.cov))
        self.cov = estimated.cov.copy()

    @property
    def columns(self) -> list[str]:
        """The names of the factors or regressors."""
        return list(self._columns or factor_names(self._estimated.value.shape[1]))

    def _warn(self) -> None:
        if self._caveat:
            warn(self._caveat, IdentificationWarning)

    def _table(self, values: np.ndarray) -> Table:
        return self._labels.table(values, self._rows, self.columns)

    @property
    def pvalues(self) -> Table:
        """Two-sided p-values for a true value of zero."""
        self._warn()
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.abs(self._estimated.value) / standard_errors(self._estimated.cov)
        return self._table(2 * stats.t.sf(ratio, self._estimated.df))

    def conf_int(self, alpha: float = 0.05) -> tuple[Table, Table]:
        """Pointwise intervals.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        lower, upper : DataFrame or ndarray
            Shaped like ``value``. Corrected loadings, coefficients of ``exog`` and changes
            between regimes use t quantiles, the rest normal ones.
        """
        self._warn()
        quantile = stats.t.isf(proportion(alpha, "alpha") / 2, self._estimated.df)
        value, margin = self._estimated.value, quantile * standard_errors(self._estimated.cov)
        return self._table(value - margin), self._table(value + margin)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One table of the estimates and their uncertainty.

        Parameters
        ----------
        alpha : float
            One less the intervals' level.

        Returns
        -------
        DataFrame
            A row for each series or period and factor; columns "estimate", "bse", "pvalue",
            "lower" and "upper".
        """
        parts = self.value, self.bse, self.pvalues, *self.conf_int(alpha)
        return pd.DataFrame(
            np.column_stack([np.asarray(part).ravel() for part in parts]),
            pd.MultiIndex.from_product([self._rows.to_flat_index(), self.columns]),
            ["estimate", "bse", "pvalue", "lower", "upper"],
        )

    def __repr__(self) -> str:
        with collecting():
            return f"Estimate\n{self.summary_frame()}"
