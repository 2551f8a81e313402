"""Forecasts, and covariance matrices in factor form."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from msfactor._checks import proportion, refuse_if_too_large, whole_number
from msfactor.data.labels import Labels, Table, Vector
from msfactor.estimation.design import blocks
from msfactor.exceptions import name_some
from msfactor.inference.predictive.mixture import RegimeLaws

_SERIES_AT_ONCE = 64


class FactorCovariance:
    """A covariance matrix of the series, kept as ``loadings @ loadings.T + diag(idiosyncratic)``.

    Attributes
    ----------
    loadings : DataFrame or ndarray
        N x m, on uncorrelated factors of unit variance.
    idiosyncratic : Series or ndarray
        N variances.
    """

    def __init__(self, loadings: np.ndarray, idiosyncratic: np.ndarray, labels: Labels) -> None:
        self._labels = labels
        self.loadings = labels.table(loadings, labels.columns)
        self.idiosyncratic = labels.vector(idiosyncratic, labels.columns)

    @property
    def variances(self) -> Vector:
        """The diagonal."""
        return self.idiosyncratic + (self.loadings**2).sum(axis=1)

    def to_dense(self) -> Table:
        """Build the N x N matrix, or raise MemoryError at once if it is too large."""
        loadings, columns = np.asarray(self.loadings), self._labels.columns
        what = f"The {len(columns):,} x {len(columns):,} covariance matrix"
        refuse_if_too_large(len(columns) ** 2, what, "Use portfolio_variance or the factor form.")
        dense = loadings @ loadings.T
        dense[np.diag_indices(len(columns))] += np.asarray(self.idiosyncratic)
        return pd.DataFrame(dense, columns, columns, copy=False) if self._labels.pandas else dense

    def portfolio_variance(self, weights: Any) -> float:
        """The variance of a weighted sum of the series, without the N x N matrix.

        Parameters
        ----------
        weights : array_like, Series or dict
            One for each series, or by name; series that are not named have weight zero.

        Returns
        -------
        float
        """
        full = np.zeros(len(self._labels.columns))
        if isinstance(weights, dict | pd.Series):
            named = pd.Series(weights)
            np.add.at(full, self._labels.positions(list(named.index)), named.to_numpy(float))
        elif np.shape(weights) == full.shape:
            full[:] = weights
        else:
            raise ValueError(
                f"weights needs one value for each of {name_some(self._labels.columns)}."
            )
        common = full @ np.asarray(self.loadings)
        return float(common @ common + full**2 @ np.asarray(self.idiosyncratic))


class Forecast:
    """The distribution of future periods: a mixture of the regimes' distributions.

    The parameters are taken as known. With factor dynamics the means and variances are exact, and
    beyond one step the intervals give each regime the one-step shape with those moments.

    Attributes
    ----------
    predicted_mean, var_pred_mean, se_mean : DataFrame or ndarray
        Steps x series: the mean of the future value, its variance and its standard deviation.
    regime_probabilities : DataFrame or ndarray
        Steps x regimes.
    """

    def __init__(self, laws: RegimeLaws, probabilities: np.ndarray, labels: Labels) -> None:
        self._laws, self._probabilities, self._labels = laws, probabilities, labels
        mean = (probabilities[:, None] @ laws.means)[:, 0]
        squares = laws.total_variances + (laws.means - mean[:, None]) ** 2
        variance = (probabilities[:, None] @ squares)[:, 0]
        self.regime_probabilities = labels.table(probabilities, labels.index)
        self.predicted_mean = labels.table(mean, labels.index, labels.columns)
        self.var_pred_mean = labels.table(variance, labels.index, labels.columns)
        self.se_mean = self.var_pred_mean**0.5

    def _bounds(self, alpha: float, pieces: list[slice]) -> list[np.ndarray]:
        tail, steps = proportion(alpha, "alpha") / 2, list(enumerate(self._probabilities))
        return [
            np.block(
                [
                    [self._laws.at(h).quantile(p, level, series) for series in pieces]
                    for h, p in steps
                ]
            )
            for level in (tail, 1 - tail)
        ]

    def conf_int(self, alpha: float = 0.05) -> Table:
        """Equal-tailed prediction intervals from the mixture's quantiles.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame or ndarray
            Steps x 2N, as in statsmodels: "lower <name>" for each series, then "upper <name>".
        """
        labels = self._labels
        names = [f"{side} {name}" for side in ("lower", "upper") for name in labels.names]
        bounds = np.hstack(self._bounds(alpha, blocks(len(labels.names), 1, _SERIES_AT_ONCE)))
        return labels.table(bounds, labels.index, names)

    def summary_frame(self, endog: Hashable = None, alpha: float = 0.05) -> pd.DataFrame:
        """One series' forecast, standard deviation and interval.

        Parameters
        ----------
        endog : label or int
            The series; by default the first.
        alpha : float
            One less the interval's level.

        Returns
        -------
        DataFrame
        """
        (position,) = [0] if endog is None else self._labels.positions(endog)
        first = position - position % _SERIES_AT_ONCE  # the block that conf_int computes
        lower, upper = self._bounds(alpha, [slice(first, first + _SERIES_AT_ONCE)])
        parts = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        columns = {name: np.asarray(part)[:, position] for name, part in parts.items()}
        columns |= {
            "mean_ci_lower": lower[:, position - first],
            "mean_ci_upper": upper[:, position - first],
        }
        frame = pd.DataFrame(columns, self._labels.index)
        return frame.rename_axis(columns=self._labels.names[position])

    def covariance(self, step: int = 1) -> FactorCovariance:
        """The covariance matrix of the series at one future period.

        Parameters
        ----------
        step : int
            1 is the first period after the sample.

        Returns
        -------
        FactorCovariance
        """
        if whole_number(step, "step", 1) > len(self._probabilities):
            raise ValueError(f"step={step} is beyond this forecast's {len(self._probabilities)}.")
        laws, weights = self._laws.at(step - 1), self._probabilities[step - 1]
        offsets = (laws.means - weights @ laws.means)[..., None]
        parts = np.concatenate([laws.roots, offsets], axis=-1) * np.sqrt(weights)[:, None, None]
        return FactorCovariance(np.hstack(list(parts)), weights @ laws.variances, self._labels)
