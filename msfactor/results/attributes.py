"""The results' attributes: the analysis of a fit, with the user's labels and units."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.tools import eval_measures

from msfactor import exceptions
from msfactor._checks import flag
from msfactor.data.labels import Table, Vector
from msfactor.estimation.parameters import factor_names
from msfactor.inference import tails
from msfactor.inference.estimates import loadings
from msfactor.record.state import FitRecord
from msfactor.results import checks, covariance, estimates, regime_profile, transitions
from msfactor.results.analysis import Analysis
from msfactor.results.prediction import predictions
from msfactor.results.prediction.distributions import FactorCovariance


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
        return self._labels.vector(self._analysis.path, self._labels.index, "regime")

    @cached_property
    def regime_spells(self) -> pd.DataFrame:
        """The spells of `most_likely_path`: regime, first and last date, and length."""
        return regime_profile.spell_table(self._analysis.path, self._labels.index)

    @cached_property
    def transition_matrix(self) -> Table:
        """K x K, rows "from", as in the paper; with ``exog_tvtp``, at the covariates' means."""
        return self._by_move(self._analysis.transition)

    @cached_property
    def regime_transition(self) -> np.ndarray:
        """K x K x 1, or x T with ``exog_tvtp``; columns "from", as in statsmodels."""
        points = self._analysis.period_data.tvtp
        return (
            self._analysis.transitions(points if len(points) else points[:, :1])
            .swapaxes(0, 1)
            .copy()
        )

    @cached_property
    def expected_durations(self) -> np.ndarray:
        """K: the expected length of a spell, in periods; infinite if a regime is never left."""
        return transitions.durations(self._analysis, self._analysis.transition)

    @cached_property
    def ergodic_probabilities(self) -> Vector:
        """K: each regime's share in the long run. `describe_regimes` has those of the sample."""
        return self._labels.vector(
            transitions.long_run_shares(self._analysis, self._analysis.transition)
        )

    @cached_property
    def factors(self) -> Table:
        """T x k: the PCA factors.

        Each one's weights on the series, or on the ``procyclical`` one, sum to a positive number.
        """
        return self._by_period(self._analysis.sample.factors, factor_names(self.k_factors))

    @cached_property
    def mean(self) -> Vector:
        """N: the means that centre the series."""
        return self._labels.vector(self._analysis.sample.projection.mean, self._labels.columns)

    @cached_property
    def loadings(self) -> tuple[Table, ...]:
        """For each regime, N x k: ``mean + factors @ loadings[j].T`` is regime j's fit.

        Any ``exog`` adds to that fit. To interpret a regime's loadings, use
        `bias_corrected_loadings`.
        """
        names, values = (
            factor_names(self.k_factors),
            self._analysis.parameters.loadings[:, : self.k_factors],
        )
        return tuple(self._by_series((each * self._analysis.scale).T, names) for each in values)

    @cached_property
    def idiosyncratic_variances(self) -> Table:
        """N x K: the variances of the errors."""
        return self._by_series(self._analysis.variances.T)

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
            predictions.common(self._analysis, self._analysis.posterior.smoothed),
            self._labels.columns,
        )

    @cached_property
    def fittedvalues(self) -> Table:
        """T x N: `mean` plus `common_component`, also where a cell is missing."""
        fitted = (
            predictions.common(self._analysis, self._analysis.posterior.smoothed)
            + self._analysis.sample.projection.mean
        )
        return self._by_period(fitted, self._labels.columns)

    @cached_property
    def resid(self) -> Table:
        """T x N: the data less `fittedvalues`; NaN where a cell is missing."""
        centred = self._analysis.sample.data - self._analysis.sample.projection.mean
        return self._by_period(
            centred - predictions.common(self._analysis, self._analysis.posterior.smoothed),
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
        return self._labels.vector(self._analysis.llf_obs, self._labels.index)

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
        return tuple(estimate.bse for estimate in estimates.of_loadings(self._analysis, "em"))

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
        return self._by_move(transitions.errors(self._analysis).moves)

    @cached_property
    def expected_durations_bse(self) -> np.ndarray:
        """K: standard errors of `expected_durations`, by the delta method."""
        return transitions.errors(self._analysis).durations

    @cached_property
    def ergodic_probabilities_bse(self) -> Vector:
        """K: standard errors of `ergodic_probabilities`, by the delta method."""
        return self._labels.vector(transitions.errors(self._analysis).shares)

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

    @property
    def pvalues(self) -> Vector:
        """Two-sided p-values of `tvalues`. It warns if they include switching EM loadings."""
        return self._labels.vector(
            covariance.pvalues(self._analysis, np.asarray(self.tvalues)), self.model.param_names
        )

    @cached_property
    def k_regime_factors(self) -> tuple[int, ...]:
        """The number of factors in each regime.

        Unless given, it is the split of k that explains most, with at least one in each
        regime. Where loadings do not switch, every regime has all k. So it has with
        ``shared_factors``, but for any that a criterion counts only in the pooled panel.
        """
        return self._analysis.regime_counts

    @cached_property
    def bias_corrected_loadings(self) -> tuple[Table, ...]:
        """For each regime, N x r: its loadings, corrected for Theorem 1's two biases.

        The regime's factors have unit second moments, and each column of the scaled panel's
        loadings sums to a positive number. Where loadings do not switch, these are `loadings`.
        With ``shared_factors`` all regimes have regime 0's scale and rotation.
        """
        return tuple(
            estimate.value for estimate in estimates.of_loadings(self._analysis, "corrected")
        )

    @cached_property
    def bias_corrected_loadings_bse(self) -> tuple[Table, ...]:
        """The standard errors of `bias_corrected_loadings`; `get_loadings` has intervals."""
        return tuple(
            estimate.bse for estimate in estimates.of_loadings(self._analysis, "corrected")
        )

    @cached_property
    def regime_factors(self) -> tuple[Table, ...]:
        """For each regime, T x r: its own factors, times its smoothed probability."""
        return tuple(
            estimate.value for estimate in estimates.of_factors(self._analysis, "corrected")
        )

    @cached_property
    def regime_factors_bse(self) -> tuple[Table, ...]:
        """The standard errors of `regime_factors`; `get_factors` has intervals."""
        return tuple(estimate.bse for estimate in estimates.of_factors(self._analysis, "corrected"))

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
        parameters. Otherwise, or with ``factor_order`` or ``exog``, they are
        probability-weighted sample moments.
        """
        return self._labels.table(
            predictions.factor_moments(self._analysis)[0], None, factor_names(self.k_factors)
        )

    @cached_property
    def factor_covariances(self) -> tuple[Table, ...]:
        """For each regime, k x k: the covariance of the PCA factors."""
        names = factor_names(self.k_factors)
        return tuple(
            self._labels.table(cov, names, names)
            for cov in predictions.factor_moments(self._analysis)[1]
        )

    @cached_property
    def regime_covariances(self) -> tuple[FactorCovariance, ...]:
        """For each regime, the covariance matrix of the series, in factor form."""
        variances = self._analysis.variances
        pairs = zip(predictions.regime_roots(self._analysis), variances, strict=True)
        return tuple(FactorCovariance(root, variance, self._labels) for root, variance in pairs)

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals of ``params`` use the t distribution. It can be set."""
        return self._analysis.fit.covariance.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        fit = self._analysis.fit
        self._analysis.fit = replace(
            fit, covariance=replace(fit.covariance, use_t=flag(value, "use_t"))
        )

    @property
    def diagnosis(self) -> list[tuple[str, type[Warning]]]:
        """The fit's warnings as data: each one's message and class."""
        retvals = self.mle_retvals or {}
        messages = retvals.get("warnings", [])
        names = retvals.get("categories", ["MSFactorWarning"] * len(messages))
        return [
            (text, getattr(exceptions, name)) for text, name in zip(messages, names, strict=True)
        ]

    @property
    def nu(self) -> float:
        """The errors' degrees of freedom, from 2.1 to 500; infinite if they are normal."""
        return self._analysis.nu

    @property
    def factor_nu(self) -> float:
        """The same for the factors' density."""
        return self._analysis.factor_nu

    @cached_property
    def cell_weights(self) -> Table:
        """T x N: each cell's weight in the fit. It averages one; an outlier's is near zero."""
        return self._by_period(tails.cell_weights(self._analysis.scaled), self._labels.columns)

    @cached_property
    def extreme_periods(self) -> Vector:
        """T: with ``cycle``, the periods that are classified but set no factor terms."""
        analysis = self._analysis
        extreme = analysis.spec.density.extreme_periods(analysis.period_data, analysis.parameters)
        return self._labels.vector(extreme, self._labels.index)

    @cached_property
    def standardized_resid(self) -> Table:
        """T x N: one-step residuals, which are independent standard normals if the model is right.

        Each is the normal quantile of its cell's distribution, given the past and the period's
        factors.
        """
        return self._by_period(checks.series_scores(self._analysis), self._labels.columns)

    @cached_property
    def loading_overlap(self) -> Table:
        """K x K: the mean squared cosine between regimes' loading spaces; 1 if they are nested."""
        return self._labels.table(estimates.overlap(self._analysis), None)

    @cached_property
    def factor_ar(self) -> np.ndarray:
        """Lags x k x k, as the ``coefs`` of statsmodels' VAR; empty without ``factor_order``."""
        slopes, k = self._analysis.parameters.factor_ar[0], self.k_factors
        return slopes.reshape(k, self._analysis.spec.factor_order, k).swapaxes(0, 1).copy()

    @cached_property
    def break_probabilities(self) -> Table:
        """T x regimes that can begin only once: the probability that each begins in the period."""
        found = transitions.entries(self._analysis)
        return self._by_period(
            np.reshape(list(found.values()), (len(found), self.nobs)).T, list(found)
        )
