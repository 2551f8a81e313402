"""Forecasts and simulation."""

import numbers
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from msfactor import dates
from msfactor._checks import Seed, generator, one_of, whole_number
from msfactor.estimation import factor_terms, markov
from msfactor.forecasting import FactorCovariance, Forecast, RegimeLaws
from msfactor.labels import Table
from msfactor.parameters import factor_names
from msfactor.results.theorems import TheoremResults

_FURTHEST_DATE = 2**14  # periods ahead


class ForwardResults(TheoremResults):
    """Adds what lies after the sample. The factors have no dynamics: only the regime persists."""

    @cached_property
    def _factor_moments(self) -> tuple[np.ndarray, np.ndarray]:
        if self._spec.models_factors:
            return self._parameters.factor_mean, self._parameters.factor_cov
        chain, probabilities = self._origin._chain, self._origin._posterior.smoothed
        return factor_terms.weighted_moments(chain.factors, probabilities * chain.counted)

    @cached_property
    def factor_means(self) -> Table:
        """K x k: the mean of the PCA factors in each regime.

        With "factor_mean" or "factor_cov" switching, this and `factor_covariances` are
        parameters. Otherwise they are probability-weighted sample moments.
        """
        return self._labels.table(self._factor_moments[0], None, factor_names(self.k_factors))

    @cached_property
    def factor_covariances(self) -> tuple[Table, ...]:
        """For each regime, k x k: the covariance of the PCA factors."""
        names = factor_names(self.k_factors)
        return tuple(self._labels.table(cov, names, names) for cov in self._factor_moments[1])

    @cached_property
    def _laws(self) -> RegimeLaws:
        (mean, cov), scale = self._factor_moments, self._scale
        loadings = (self._parameters.loadings * scale).swapaxes(1, 2)
        values, vectors = np.linalg.eigh(cov)
        return RegimeLaws(
            self._sample.projection.mean + (loadings @ mean[..., None])[..., 0],
            loadings @ (vectors * np.sqrt(values.clip(0))[:, None, :]),
            self._parameters.variance * scale**2,
        )

    @cached_property
    def regime_covariances(self) -> tuple[FactorCovariance, ...]:
        """For each regime, the covariance matrix of the series, in factor form."""
        pairs = zip(self._laws.roots, self._laws.variances, strict=True)
        return tuple(FactorCovariance(root, variance, self._labels) for root, variance in pairs)

    @property
    def _next_probabilities(self) -> np.ndarray:
        return self._posterior.filtered[:, -1] @ self._parameters.transition

    def _future_dates(self, steps: int) -> pd.Index | None:
        return dates.continuation(self._labels.index, steps, self._origin._labels.index)

    def _future_index(self, steps: int) -> pd.Index:
        index = self._future_dates(steps)
        return pd.RangeIndex(1, steps + 1, name="step") if index is None else index

    def _position(self, label: Any, name: str, last: bool) -> int:
        """Counted from the first period, through the sample and beyond."""
        index, steps = self._labels.index, 4
        position = dates.locate(index, label, name, last)
        while position is None or (last and position == len(index) - 1):
            future = self._future_dates(steps) if steps <= _FURTHEST_DATE else None
            if future is None and position is None:
                raise ValueError(
                    f"Cannot count the periods up to {label}; give {name} as a number."
                )
            if future is None:
                break
            index, steps = self._labels.index.append(future), 2 * steps
            position = dates.locate(index, label, name, last)
        return int(position or 0)

    def get_forecast(self, steps: Any = 1) -> Forecast:
        """The distribution of the periods after the sample.

        Parameters
        ----------
        steps : int or date
            How many periods, or the last one. Rows are dated if the index is regular, and
            numbered by step from 1 if not, as for trading days.

        Returns
        -------
        Forecast
        """
        if not isinstance(steps, numbers.Real):
            steps = self._position(steps, "steps", last=True) - self.nobs + 1
        probabilities = [self._next_probabilities]
        for _ in range(whole_number(steps, "steps", 1) - 1):
            probabilities.append(probabilities[-1] @ self._parameters.transition)
        labels = replace(self._labels, index=self._future_index(steps))
        return Forecast(self._laws, np.array(probabilities), labels)

    def forecast(self, steps: Any = 1) -> Table:
        """Steps x N: the expected value of each series; ``steps`` as in `get_forecast`."""
        return self.get_forecast(steps).predicted_mean

    def forecast_regimes(self, steps: Any = 1) -> Table:
        """Steps x K: the probability of each regime; ``steps`` as in `get_forecast`."""
        return self.get_forecast(steps).regime_probabilities

    def predict(self, start: Any = None, end: Any = None, probabilities: str = "smoothed") -> Table:
        """Fitted values within the sample, and forecasts beyond it.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last period, by label or else position; by default the sample's.
        probabilities : {"smoothed", "filtered", "predicted"}
            Within the sample, "smoothed" gives `fittedvalues` and "filtered" the same without
            later periods. Both use the period's own factors. "predicted" gives the forecast
            from the period before.

        Returns
        -------
        DataFrame or ndarray
            Rows are numbered by position if they pass the end of an irregular index.
        """
        one_of(probabilities, "probabilities", ("smoothed", "filtered", "predicted"))
        first = 0 if start is None else self._position(start, "start", last=False)
        last = max(self.nobs - 1, first) if end is None else self._position(end, "end", last=True)
        if last < first:
            raise ValueError(f"end={end!r} comes before start={start!r}.")
        rows, weights = slice(first, last + 1), getattr(self._posterior, probabilities)
        if probabilities == "predicted":
            values = weights.T[rows] @ self._laws.means
        else:
            values = self._common(weights, rows) + self._sample.projection.mean
        index, steps = self._labels.index, last + 1 - self.nobs
        if steps > 0:
            ahead = np.asarray(self.forecast(steps))[max(first - self.nobs, 0) :]
            values, future = np.vstack([values, ahead]), self._future_dates(steps)
            index = pd.RangeIndex(last + 1) if future is None else index.append(future)
        return self._labels.table(values, index[rows], self._labels.columns)

    def simulate(
        self,
        nsimulations: int,
        rng: Seed = None,
        *,
        anchor: str = "start",
        return_regimes: bool = False,
    ) -> Any:
        """Draw a panel from the fitted model.

        Parameters
        ----------
        nsimulations : int
            The number of periods.
        rng : int or Generator, optional
            The seed; by default each call draws afresh.
        anchor : {"start", "end"}
            "start" begins from the long-run shares and numbers the rows from 0. "end" carries
            on from the last period, with the rows labelled as forecasts are.
        return_regimes : bool
            Return the drawn regimes as well.

        Returns
        -------
        DataFrame or ndarray, or a tuple of that and the regimes
        """
        periods, transition = (
            whole_number(nsimulations, "nsimulations", 1),
            self._parameters.transition,
        )
        initial, index = markov.ergodic(transition), pd.RangeIndex(periods)
        if one_of(anchor, "anchor", ("start", "end")) == "end":
            initial, index = self._next_probabilities, self._future_index(periods)
        random = generator(rng)
        path = markov.draw_path(transition, initial, periods, random)
        drawn = self._labels.table(self._laws.draw(path, random), index, self._labels.columns)
        return (drawn, self._labels.vector(path, index, "regime")) if return_regimes else drawn
