"""The distribution of the series in each regime, and its mixture at future dates."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from msfactor._checks import proportion, refuse_if_too_large, whole_number
from msfactor.data.labels import Labels, Table, Vector
from msfactor.exceptions import name_some

_BISECTIONS = 55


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


@dataclass(frozen=True)
class RegimeLaws:
    """Regime j's series are N(means[j], roots[j] roots[j]' + diag(variances[j])); data units."""

    means: np.ndarray  # K x N
    roots: np.ndarray  # K x N x k
    variances: np.ndarray  # K x N

    @property
    def total_variances(self) -> np.ndarray:
        return self.variances + (self.roots**2).sum(axis=-1)

    def draw(self, path: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        x = rng.standard_normal((len(path), self.means.shape[1]))
        common = rng.standard_normal((len(path), self.roots.shape[-1]))
        for j, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            now = path == j
            x[now] = mean + common[now] @ root.T + x[now] * np.sqrt(self.variances[j])
        return x


class Forecast:
    """The distribution of future periods: a mixture of the regimes' normal distributions.

    The parameters are taken as known.

    Attributes
    ----------
    predicted_mean, var_pred_mean, se_mean : DataFrame or ndarray
        Steps x series: the mean of the future value, its variance and its standard deviation.
    regime_probabilities : DataFrame or ndarray
        Steps x regimes.
    """

    def __init__(self, laws: RegimeLaws, probabilities: np.ndarray, labels: Labels) -> None:
        self._laws, self._probabilities, self._labels = laws, probabilities, labels
        mean = probabilities @ laws.means
        between = np.einsum("hj,hji->hi", probabilities, (laws.means - mean[:, None]) ** 2)
        variance = probabilities @ laws.total_variances + between
        self.regime_probabilities = labels.table(probabilities, labels.index)
        self.predicted_mean = labels.table(mean, labels.index, labels.columns)
        self.var_pred_mean = labels.table(variance, labels.index, labels.columns)
        self.se_mean = self.var_pred_mean**0.5

    def _quantile(self, level: float) -> np.ndarray:
        """By bisection: the mixture's quantile lies between the regimes' own."""
        means, deviations = self._laws.means, np.sqrt(self._laws.total_variances)
        own = means + special.ndtri(level) * deviations
        lower, upper = (
            np.tile(end, (len(self._probabilities), 1)) for end in (own.min(0), own.max(0))
        )
        for _ in range(_BISECTIONS):
            middle = (lower + upper) / 2
            below = special.ndtr((middle[:, None] - means) / deviations)
            too_low = np.einsum("hj,hji->hi", self._probabilities, below) < level
            lower, upper = np.where(too_low, middle, lower), np.where(too_low, upper, middle)
        return (lower + upper) / 2

    def conf_int(self, alpha: float = 0.05) -> Table:
        """Equal-tailed prediction intervals from the mixture's exact quantiles.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame or ndarray
            Steps x 2N, as in statsmodels: "lower <name>" for each series, then "upper <name>".
        """
        tail, labels = proportion(alpha, "alpha") / 2, self._labels
        names = [f"{side} {name}" for side in ("lower", "upper") for name in labels.names]
        bounds = np.hstack([self._quantile(tail), self._quantile(1 - tail)])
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
        lower, upper = np.hsplit(np.asarray(self.conf_int(alpha)), 2)
        parts = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        parts |= {"mean_ci_lower": lower, "mean_ci_upper": upper}
        columns = {name: np.asarray(part)[:, position] for name, part in parts.items()}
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
        laws, weights = self._laws, self._probabilities[step - 1]
        offsets = (laws.means - weights @ laws.means)[..., None]
        parts = np.concatenate([laws.roots, offsets], axis=-1) * np.sqrt(weights)[:, None, None]
        return FactorCovariance(np.hstack(list(parts)), weights @ laws.variances, self._labels)
