"""The results' attributes: the analysis of a fit, with the user's labels and units."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.tools import eval_measures

from msfactor._checks import one_of
from msfactor.data.labels import Table, Vector
from msfactor.estimation import markov
from msfactor.estimation.parameters import factor_names
from msfactor.inference import factors, loadings
from msfactor.inference.sandwich import standard_errors
from msfactor.record.state import FitRecord
from msfactor.reporting.estimate import Estimate
from msfactor.results import covariance, forward, transitions
from msfactor.results.analysis import Analysis
from msfactor.results.forecast import FactorCovariance


class ResultAttributes(LikelihoodModelResults):
    """What can be read off the results without a call."""

    def __init__(self, model: Any, state: FitRecord, origin: Analysis | None = None) -> None:
        self._analysis = analysis = Analysis(model._state, state, origin)
        self._labels = analysis.labels
        super().__init__(model, self._labels.vector(analysis.params, model.param_names))
        self.nobs, self.k_regimes, self.k_factors = model.nobs, model.k_regimes, model.k_factors
        self.df_model, self.df_resid = analysis.layout.size, analysis.df_resid
        self.mle_retvals, self.mle_settings = (
            analysis.origin.fit.retvals,
            analysis.origin.fit.settings,
        )
        self.cov_type, self.cov_kwds = state.covariance.cov_type, state.covariance.keywords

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
        return self._by_period(self._analysis.posterior.smoothed.T)

    @cached_property
    def filtered_marginal_probabilities(self) -> Table:
        """T x K: each regime's probability given the sample up to and including the period."""
        return self._by_period(self._analysis.posterior.filtered.T)

    @cached_property
    def predicted_marginal_probabilities(self) -> Table:
        """T x K: each regime's probability given the sample before the period."""
        return self._by_period(self._analysis.posterior.predicted.T)

    @cached_property
    def smoothed_joint_probabilities(self) -> np.ndarray:
        """K x K x T, as in statsmodels: [regime now, regime before, period].

        Before the first period, the regime is taken to be the first period's own.
        """
        first = np.diag(self._analysis.posterior.smoothed[:, 0])[..., None]
        return np.concatenate([first, self._analysis.posterior.joint.swapaxes(0, 1)], axis=-1)

    @cached_property
    def most_likely_path(self) -> Vector:
        """T: the single most probable sequence of regimes (Viterbi's)."""
        chain, parameters = self._analysis.chain, self._analysis.parameters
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
        return self._by_move(self._analysis.parameters.transition)

    @cached_property
    def regime_transition(self) -> np.ndarray:
        """K x K x 1, columns "from", as in statsmodels' ``MarkovRegression``."""
        return self._analysis.parameters.transition.T[:, :, None].copy()

    @cached_property
    def expected_durations(self) -> np.ndarray:
        """K: the expected length of a spell, in periods; infinite if a regime is never left."""
        return transitions.durations(self._analysis.parameters.transition)

    @cached_property
    def ergodic_probabilities(self) -> Vector:
        """K: the long-run share of each regime."""
        return self._labels.vector(markov.ergodic(self._analysis.parameters.transition))

    @cached_property
    def factors(self) -> Table:
        """T x k: the PCA factors. Each one's weights on the series sum to a positive number."""
        return self._by_period(self._analysis.sample.factors, factor_names(self.k_factors))

    @cached_property
    def mean(self) -> Vector:
        """N: the means that centre the series."""
        return self._labels.vector(self._analysis.sample.projection.mean, self._labels.columns)

    @cached_property
    def loadings(self) -> tuple[Table, ...]:
        """For each regime, N x k: ``mean + factors @ loadings[j].T`` is regime j's fit.

        To interpret a regime's loadings, use `bias_corrected_loadings`.
        """
        names = factor_names(self.k_factors)
        return tuple(
            self._by_series((b * self._analysis.scale).T, names)
            for b in self._analysis.parameters.loadings
        )

    @cached_property
    def idiosyncratic_variances(self) -> Table:
        """N x K: the variances of the errors."""
        return self._by_series((self._analysis.parameters.variance * self._analysis.scale**2).T)

    @cached_property
    def regime_means(self) -> Table:
        """N x K: each series' probability-weighted mean, the individual effects of Section 6."""
        scaled = self._analysis.statistics.regime_means
        return self._by_series(
            (self._analysis.sample.projection.mean + scaled * self._analysis.scale).T
        )

    @cached_property
    def common_component(self) -> Table:
        """T x N: the regimes' fits averaged by their smoothed probabilities, less `mean`."""
        return self._by_period(
            forward.common(self._analysis, self._analysis.posterior.smoothed), self._labels.columns
        )

    @cached_property
    def fittedvalues(self) -> Table:
        """T x N: `mean` plus `common_component`, also where a cell is missing."""
        fitted = (
            forward.common(self._analysis, self._analysis.posterior.smoothed)
            + self._analysis.sample.projection.mean
        )
        return self._by_period(fitted, self._labels.columns)

    @cached_property
    def resid(self) -> Table:
        """T x N: the data less `fittedvalues`; NaN where a cell is missing."""
        centred = self._analysis.sample.data - self._analysis.sample.projection.mean
        return self._by_period(
            centred - forward.common(self._analysis, self._analysis.posterior.smoothed),
            self._labels.columns,
        )

    @cached_property
    def rsquared_by_series(self) -> Vector:
        """N: the share of each series' variance that `fittedvalues` explain."""
        return self._labels.vector(self._analysis.statistics.rsquared, self._labels.columns)

    @cached_property
    def rsquared_by_regime(self) -> Table:
        """N x K: the share of a series' variance within a regime that its fit there explains."""
        return self._by_series(self._analysis.statistics.rsquared_by_regime.T)

    @cached_property
    def llf_obs(self) -> Vector:
        """T: each period's log-likelihood, in the data's units."""
        values = self._analysis.posterior.loglikeobs - self._analysis.sample.log_scale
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

    @cached_property
    def loadings_bse(self) -> tuple[Table, ...]:
        """Theorem 1's standard errors of `loadings`. Their intervals cover too rarely."""
        errors = standard_errors(self._analysis.loadings_cov) * self._analysis.scale[:, None]
        return tuple(self._by_series(each, factor_names(self.k_factors)) for each in errors)

    @cached_property
    def idiosyncratic_variances_bse(self) -> Table:
        """N x K: standard errors of `idiosyncratic_variances`.

        The estimates lack what PCA absorbs, about k / N of the true variance, and intervals
        around them do not allow for that.
        """
        return self._by_series(self._analysis.variance_errors.T)

    @cached_property
    def transition_matrix_bse(self) -> Table:
        """K x K: standard errors of `transition_matrix`, from the observed information."""
        return self._by_move(self._analysis.transition_errors[0])

    @cached_property
    def expected_durations_bse(self) -> np.ndarray:
        """K: standard errors of `expected_durations`, by the delta method."""
        analysis = self._analysis
        return transitions.duration_errors(
            analysis.parameters.transition, analysis.transition_errors[0]
        )

    @cached_property
    def ergodic_probabilities_bse(self) -> Vector:
        """K: standard errors of `ergodic_probabilities`, by the delta method."""
        return self._labels.vector(self._analysis.transition_errors[1])

    @cached_property
    def bse(self) -> Vector:
        """The standard errors of ``params``; for switching loadings, use `get_loadings`."""
        return self._labels.vector(
            covariance.errors_of_params(self._analysis), self.model.param_names
        )

    @cached_property
    def tvalues(self) -> Vector:
        """``params`` over `bse`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.params / self.bse

    @cached_property
    def pvalues(self) -> Vector:
        """Two-sided normal p-values of `tvalues`."""
        return self._labels.vector(2 * stats.norm.sf(np.abs(self.tvalues)), self.model.param_names)

    @cached_property
    def k_regime_factors(self) -> tuple[int, ...]:
        """The number of factors in each regime.

        Unless given, it is the split of k that explains most, with at least one in each
        regime. Where loadings do not switch, every regime has all k.
        """
        return self._analysis.regime_counts

    def _loadings(self, kind: str) -> tuple[Estimate, ...]:
        chosen = self._analysis.scaled_loadings(
            one_of(kind, "kind", ("corrected", "em", "hat", "tilde"))
        )
        labels = self._labels
        return tuple(
            Estimate(each.scaled(self._analysis.scale), labels, labels.columns) for each in chosen
        )

    def _factors(self, kind: str) -> tuple[Estimate, ...]:
        design, probabilities = self._analysis.sample.design, self._analysis.posterior.smoothed
        if one_of(kind, "kind", ("corrected", "weighted", "hat", "tilde")) == "weighted":
            bases = [design.weights.T] * self.k_regimes
        else:
            bases = [each.value for each in self._analysis.scaled_loadings(kind)]
        variances = factors.error_variances(self._analysis.origin.scaled)
        found = [
            factors.project(design, b, variances, probabilities, j) for j, b in enumerate(bases)
        ]
        return tuple(Estimate(each, self._labels, self._labels.index) for each in found)

    @cached_property
    def bias_corrected_loadings(self) -> tuple[Table, ...]:
        """For each regime, N x r: its loadings, corrected for Theorem 1's two biases.

        The regime's factors have unit second moments, and each column of the scaled panel's
        loadings sums to a positive number. Where loadings do not switch, these are `loadings`.
        """
        return tuple(estimate.value for estimate in self._loadings("corrected"))

    @cached_property
    def bias_corrected_loadings_bse(self) -> tuple[Table, ...]:
        """The standard errors of `bias_corrected_loadings`; `get_loadings` has intervals."""
        return tuple(estimate.bse for estimate in self._loadings("corrected"))

    @cached_property
    def regime_factors(self) -> tuple[Table, ...]:
        """For each regime, T x r: its own factors, times its smoothed probability."""
        return tuple(estimate.value for estimate in self._factors("corrected"))

    @cached_property
    def regime_factors_bse(self) -> tuple[Table, ...]:
        """The standard errors of `regime_factors`; `get_factors` has intervals."""
        return tuple(estimate.bse for estimate in self._factors("corrected"))

    @cached_property
    def mixing_matrices(self) -> np.ndarray:
        """K x K x k x k: entry [l, j] is how much of regime l's loadings enters `loadings[j]`.

        Entry [j, j] estimates the matrix I of Theorem 1.
        """
        return loadings.mixing_matrices(self._analysis.origin.scaled)

    @cached_property
    def factor_means(self) -> Table:
        """K x k: the mean of the PCA factors in each regime.

        With "factor_mean" or "factor_cov" switching, this and `factor_covariances` are
        parameters. Otherwise they are probability-weighted sample moments.
        """
        return self._labels.table(
            forward.factor_moments(self._analysis)[0], None, factor_names(self.k_factors)
        )

    @cached_property
    def factor_covariances(self) -> tuple[Table, ...]:
        """For each regime, k x k: the covariance of the PCA factors."""
        names = factor_names(self.k_factors)
        return tuple(
            self._labels.table(cov, names, names)
            for cov in forward.factor_moments(self._analysis)[1]
        )

    @cached_property
    def regime_covariances(self) -> tuple[FactorCovariance, ...]:
        """For each regime, the covariance matrix of the series, in factor form."""
        laws = forward.laws(self._analysis)
        pairs = zip(laws.roots, laws.variances, strict=True)
        return tuple(FactorCovariance(root, variance, self._labels) for root, variance in pairs)
