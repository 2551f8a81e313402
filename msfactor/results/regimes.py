"""Regimes, parameters and measures of fit."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.tools import eval_measures

from msfactor._checks import whole_number
from msfactor.estimation import markov
from msfactor.inference import goodness
from msfactor.inference.chain import Chain
from msfactor.inference.series import Fit
from msfactor.labels import Labels, Table, Vector
from msfactor.parameters import Layout, Parameters, Specification, factor_names
from msfactor.sample import Sample
from msfactor.state import FitState


class RegimeResults(LikelihoodModelResults):
    """What follows from the parameters and the sample, without any asymptotic theory."""

    def __init__(self, model: Any, state: FitState, origin: Self | None = None) -> None:
        self._state, self._borrowed_from = state, origin
        self._sample: Sample = model._state.sample
        self._labels: Labels = self._sample.labels
        self._spec: Specification = model._spec
        self._layout: Layout = model._layout
        self._parameters: Parameters = state.parameters
        self._scale = self._sample.projection.scale
        params = self._labels.vector(self._layout.flatten(state.parameters), model.param_names)
        super().__init__(model, params)
        self.nobs, self.k_regimes, self.k_factors = model.nobs, model.k_regimes, model.k_factors
        self.df_model = self._layout.size
        self.df_resid = int(self._sample.cells.sum()) - self.df_model
        self.mle_retvals, self.mle_settings = (
            self._origin._state.retvals,
            self._origin._state.settings,
        )
        self.cov_type, self.cov_kwds = state.covariance.cov_type, state.covariance.keywords

    @property
    def _origin(self) -> Self:
        """The results on the sample that gave the parameters, and so their standard errors."""
        return self._borrowed_from or self

    @cached_property
    def _chain(self) -> Chain:
        sample, densities = self._sample, self._state.series_densities
        factors, initial = sample.factors.T.copy(), self.model._state.initial
        return Chain(self._spec, self._parameters, densities, factors, sample.has_factors, initial)

    @cached_property
    def _posterior(self) -> markov.Posterior:
        return self._chain.smooth(self._parameters)

    @cached_property
    def _fit(self) -> Fit:
        design, probabilities = self._sample.design, self._posterior.smoothed
        return Fit(design, self._spec, self._parameters, probabilities, self._state.covariance)

    @cached_property
    def _goodness(self) -> goodness.Goodness:
        return goodness.evaluate(self._fit)

    def _regime(self, regime: int) -> int:
        if whole_number(regime, "regime", 0) >= self.k_regimes:
            raise ValueError(f"regime must be from 0 to {self.k_regimes - 1}, not {regime}.")
        return int(regime)

    def _by_period(self, values: np.ndarray, columns: Any = None) -> Table:
        return self._labels.table(values, self._labels.index, columns)

    def _by_series(self, values: np.ndarray, columns: Any = None) -> Table:
        return self._labels.table(values, self._labels.columns, columns)

    def _by_move(self, values: np.ndarray) -> Table:
        regimes = pd.RangeIndex(self.k_regimes)
        return self._labels.table(values, regimes.rename("from"), regimes.rename("to"))

    @cached_property
    def smoothed_marginal_probabilities(self) -> Table:
        """T x K: each regime's probability given the whole sample."""
        return self._by_period(self._posterior.smoothed.T)

    @cached_property
    def filtered_marginal_probabilities(self) -> Table:
        """T x K: each regime's probability given the sample up to and including the period."""
        return self._by_period(self._posterior.filtered.T)

    @cached_property
    def predicted_marginal_probabilities(self) -> Table:
        """T x K: each regime's probability given the sample before the period."""
        return self._by_period(self._posterior.predicted.T)

    @cached_property
    def smoothed_joint_probabilities(self) -> np.ndarray:
        """K x K x T, as in statsmodels: [regime now, regime before, period].

        Before the first period, the regime is taken to be the first period's own.
        """
        first = np.diag(self._posterior.smoothed[:, 0])[..., None]
        return np.concatenate([first, self._posterior.joint.swapaxes(0, 1)], axis=-1)

    @cached_property
    def most_likely_path(self) -> Vector:
        """T: the single most probable sequence of regimes (Viterbi's)."""
        chain, parameters = self._chain, self._parameters
        path = markov.most_likely_path(
            chain.log_densities(parameters), parameters.transition, chain.initial
        )
        return self._labels.vector(path, self._labels.index, "regime")

    @cached_property
    def regime_spells(self) -> pd.DataFrame:
        """The spells of `most_likely_path`: regime, first and last date, and length."""
        path, index = np.asarray(self.most_likely_path), self._labels.index
        first, after = markov.spells(path)
        columns = {"regime": path[first], "start": index[first], "end": index[after - 1]}
        return pd.DataFrame({**columns, "periods": after - first})

    @cached_property
    def transition_matrix(self) -> Table:
        """K x K, rows "from", as in the paper."""
        return self._by_move(self._parameters.transition)

    @cached_property
    def regime_transition(self) -> np.ndarray:
        """K x K x 1, columns "from", as in statsmodels' ``MarkovRegression``."""
        return self._parameters.transition.T[:, :, None].copy()

    @cached_property
    def expected_durations(self) -> np.ndarray:
        """K: the expected length of a spell, in periods; infinite if a regime is never left."""
        with np.errstate(divide="ignore"):
            return 1 / (1 - np.diag(self._parameters.transition))

    @cached_property
    def ergodic_probabilities(self) -> Vector:
        """K: the long-run share of each regime."""
        return self._labels.vector(markov.ergodic(self._parameters.transition))

    @cached_property
    def factors(self) -> Table:
        """T x k: the PCA factors. Each one's weights on the series sum to a positive number."""
        return self._by_period(self._sample.factors, factor_names(self.k_factors))

    @cached_property
    def mean(self) -> Vector:
        """N: the means that centre the series."""
        return self._labels.vector(self._sample.projection.mean, self._labels.columns)

    @cached_property
    def loadings(self) -> tuple[Table, ...]:
        """For each regime, N x k: ``mean + factors @ loadings[j].T`` is regime j's fit.

        To interpret a regime's loadings, use `bias_corrected_loadings`.
        """
        names = factor_names(self.k_factors)
        return tuple(self._by_series((b * self._scale).T, names) for b in self._parameters.loadings)

    @cached_property
    def idiosyncratic_variances(self) -> Table:
        """N x K: the variances of the errors."""
        return self._by_series((self._parameters.variance * self._scale**2).T)

    @cached_property
    def regime_means(self) -> Table:
        """N x K: each series' probability-weighted mean, the individual effects of Section 6."""
        scaled = self._goodness.regime_means
        return self._by_series((self._sample.projection.mean + scaled * self._scale).T)

    def _common(self, probabilities: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        weighted = probabilities[:, None, rows] * self._sample.factors.T[:, rows]
        empty = self._sample.cells[rows] == 0  # its regime is all that is known of such a period
        expected = self._parameters.factor_mean[..., None]
        weighted[..., empty] = probabilities[:, None, rows][..., empty] * expected
        return np.vstack(list(weighted)).T @ np.vstack(
            list(self._parameters.loadings * self._scale)
        )

    @cached_property
    def common_component(self) -> Table:
        """T x N: the regimes' fits averaged by their smoothed probabilities, less `mean`."""
        return self._by_period(self._common(self._posterior.smoothed), self._labels.columns)

    @cached_property
    def fittedvalues(self) -> Table:
        """T x N: `mean` plus `common_component`, also where a cell is missing."""
        fitted = self._common(self._posterior.smoothed) + self._sample.projection.mean
        return self._by_period(fitted, self._labels.columns)

    @cached_property
    def resid(self) -> Table:
        """T x N: the data less `fittedvalues`; NaN where a cell is missing."""
        centred = self._sample.data - self._sample.projection.mean
        return self._by_period(
            centred - self._common(self._posterior.smoothed), self._labels.columns
        )

    @cached_property
    def rsquared_by_series(self) -> Vector:
        """N: the share of each series' variance that `fittedvalues` explain."""
        return self._labels.vector(self._goodness.rsquared, self._labels.columns)

    @cached_property
    def rsquared_by_regime(self) -> Table:
        """N x K: the share of a series' variance within a regime that its fit there explains."""
        return self._by_series(self._goodness.rsquared_by_regime.T)

    @cached_property
    def llf_obs(self) -> Vector:
        """T: each period's log-likelihood, in the data's units."""
        values = self._posterior.loglikeobs - self._sample.log_scale
        return self._labels.vector(values, self._labels.index)

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, in the data's units."""
        return float(np.sum(self.llf_obs))

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every element of ``params``."""
        return float(eval_measures.aic(self.llf, self.nobs, self.df_model))

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of periods as sample size."""
        return float(eval_measures.bic(self.llf, self.nobs, self.df_model))

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion; NaN for a single period."""
        return (
            float(eval_measures.hqic(self.llf, self.nobs, self.df_model))
            if self.nobs > 1
            else np.nan
        )
