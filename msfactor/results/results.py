"""The results class. Its methods check their arguments and call functions of the analysis."""

import copy
import pickle
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from statsmodels.iolib.smpickle import load_pickle, save_pickle
from statsmodels.iolib.summary import Summary

from msfactor._checks import Seed, one_of, proportion, whole_number
from msfactor.data.labels import Table, Vector
from msfactor.estimation.factors.first_step import ScaledPanel
from msfactor.estimation.parameters import factor_names
from msfactor.exceptions import IdentificationWarning, warn
from msfactor.inference.estimates import loadings
from msfactor.inference.testing.regime_test import RegimeTest
from msfactor.reporting import plots, series_plots
from msfactor.reporting.estimate import Estimate
from msfactor.reporting.factor_selection import tabulate
from msfactor.reporting.publication import PublicationTable
from msfactor.reporting.summary import summarize
from msfactor.results import (
    checks,
    comparison,
    covariance,
    estimates,
    hypotheses,
    regime_profile,
    transitions,
)
from msfactor.results.analysis import Analysis
from msfactor.results.attributes import ResultAttributes
from msfactor.results.prediction import new_data, predictions
from msfactor.results.prediction.distributions import Forecast
from msfactor.results.presentation import side_by_side, summary_tables
from msfactor.results.stability import Stability, measure_stability

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MarkovSwitchingFactorResults(ResultAttributes):
    """The results of `MarkovSwitchingFactor`. Most are computed on first use.

    T is the number of periods, N of series, K of regimes, k of PCA factors and r of one
    regime's own factors. Tables are labelled if the data were, and are in the data's units.

    Attributes
    ----------
    params : Series or ndarray
        Transition probabilities, EM loadings, variances and any factor terms.
    mle_retvals : dict or None
        ``converged``, ``iterations``, ``llf`` (the path, from the start's value on, less any
        ``penalty`` for shrinkage), ``start``
        (the winner's name), ``starts`` (each one's ``llf``, ``iterations`` and ``path``),
        ``warnings`` and their ``categories``. None if the parameters were given.
    nobs, k_regimes, k_factors, df_model, df_resid : int
        T, K, k, the number of parameters, and the observed cells less that number.
    cov_type : str
        The kind of standard errors, with its options in ``cov_kwds``.
    """

    def transition_table(self, alpha: float = 0.05, *, exog_tvtp: Any = None) -> pd.DataFrame:
        """Every transition probability, long-run share and duration, with its interval.

        Parameters
        ----------
        alpha : float
            One less the intervals' level.
        exog_tvtp : dict, Series or array_like, optional
            A value of each covariate of the transitions; by default their means.

        Returns
        -------
        DataFrame
            Rows such as "p[0->1]", "share[0]" and "duration[0]"; columns "estimate", "bse",
            "lower" and "upper". Intervals for probabilities lie within [0, 1].
        """
        return transitions.table(self._analysis, alpha, exog_tvtp)

    def conf_int(self, alpha: float = 0.05) -> Table:
        """Intervals for ``params``: normal ones, and Wilson's for transition probabilities.

        Those of switching loadings cover far too rarely, so it warns if there are any;
        `get_loadings` has the corrected ones.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame or ndarray
            Lower bounds in column 0 and upper bounds in column 1.
        """
        bounds = covariance.intervals(self._analysis, np.asarray(self.bse), alpha)
        return self._labels.table(bounds, self.model.param_names)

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
        return covariance.cov_params(self._analysis, r_matrix, column, scale, cov_p, other)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear hypothesis by itself, as statsmodels' ``t_test``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            A string such as ``"p[0->0] = 0.9"``, a matrix R, or (R, q).
        cov_p : array_like, optional
            A covariance matrix to use in place of the model's.
        use_t : bool, optional
            Use the t rather than the normal distribution.

        Returns
        -------
        ContrastResults
        """
        return hypotheses.t_test(self._analysis, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, as statsmodels' ``wald_test``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            A string such as ``"sigma2.a[0] = sigma2.a[1], sigma2.b[0] = sigma2.b[1]"``, a
            matrix R, or (R, q).
        cov_p, invcov, use_f, df_constraints, scalar
            As in statsmodels.

        Returns
        -------
        ContrastResults
        """
        options = {"use_f": use_f, "df_constraints": df_constraints, "scalar": scalar}
        return hypotheses.wald_test(self._analysis, r_matrix, cov_p, invcov, **options)

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        """Not available, since the parameters do not group into a formula's terms."""
        raise NotImplementedError("The model has no terms to test. Use wald_test with names.")

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Not available, since the model has no categorical terms."""
        raise NotImplementedError(
            "The model has no categorical terms. Use compare_regimes or t_test."
        )

    def test_constant_transitions(self) -> Any:
        """Wald's test that ``exog_tvtp`` leaves the transition probabilities constant.

        Returns
        -------
        ContrastResults
        """
        return self.wald_test(transitions.constancy(self._analysis))

    def break_dates(self, alpha: float = 0.05) -> pd.DataFrame:
        """When each regime that can begin only once began.

        Parameters
        ----------
        alpha : float
            One less the interval's level.

        Returns
        -------
        DataFrame
            A row for each such regime: the likeliest "date" of its first period, that date's
            "probability", the "lower" and "upper" ends of an interval, and the probability that
            it begins "in_sample". `break_probabilities` has the distribution. Both take the
            parameters as known, so it warns if a regime has more of those than periods.
        """
        table = transitions.break_table(self._analysis, alpha)
        if doubt := transitions.doubt_on_breaks(self._analysis):
            warn(doubt, IdentificationWarning)
        return table

    def get_exog_coefficients(self) -> tuple[Estimate, ...]:
        """Each regime's intercepts and coefficients on ``exog``.

        They are those of the series on the regressors alone, with any latent factors among the
        errors. The entries of ``params`` hold the PCA factors fixed instead.

        Returns
        -------
        tuple of Estimate
        """
        return estimates.of_exog(self._analysis)

    def factor_volatility(self) -> Table:
        """K x r: with ``shared_factors``, each factor's standard deviation; 1 in regime 0."""
        found = estimates.factor_volatility(self._analysis)
        return self._labels.table(found, None, factor_names(found.shape[1]))

    def compare_regimes(
        self,
        what: str = "loadings",
        regimes: Sequence[int] = (0, 1),
        *,
        terms: Any = None,
        alpha: float = 0.05,
    ) -> comparison.RegimeComparison:
        """Which series changed between two regimes, and by how much.

        Each series is judged by the regimes that the other series give, since its own errors
        would otherwise pick the periods that make it differ.

        Parameters
        ----------
        what : {"loadings", "exog", "variance", "mean"}
            Loadings need ``shared_factors=True``. Error variances are compared in logarithms.
        regimes : pair of int
            The change is from the first to the second.
        terms : str or list of str, optional
            The factors or regressors to test, such as "Mkt"; by default all, with the constant.
        alpha : float
            One less the intervals' level, and the false discovery rate of the summary and plot.

        Returns
        -------
        RegimeComparison
        """
        return comparison.compare(self._analysis, what, regimes, terms, alpha)

    def stability(
        self,
        starts: int = 10,
        splits: int = 10,
        *,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Stability:
        """Refit from other starts and on random halves of the series, and see what they agree on.

        Parameters
        ----------
        starts : int
            Refits of the whole panel, each the best of twelve random starts.
        splits : int
            Random splits of the series. Both halves of each are refitted, from PCA on.
        rng, n_jobs, progress
            As in `test_regimes`.

        Returns
        -------
        Stability
        """
        return measure_stability(self._analysis, starts, splits, rng, n_jobs, progress)

    def check_residuals(self, lags: int | None = None) -> checks.ResidualChecks:
        """Test `standardized_resid` for normality, serial correlation and volatility clustering.

        Parameters
        ----------
        lags : int, optional
            By default 10, or a fifth of a short sample.

        Returns
        -------
        ResidualChecks
        """
        return checks.check_residuals(self._analysis, lags)

    def _need_factors(self) -> Analysis:
        if not self.k_factors:
            raise ValueError("This model has no latent factors; see get_exog_coefficients().")
        return self._analysis

    def get_loadings(self, kind: str = "corrected") -> tuple[Estimate, ...]:
        """Each regime's loadings with standard errors, covariance blocks and intervals.

        Parameters
        ----------
        kind : {"corrected", "em", "hat", "tilde"}
            "corrected" are `bias_corrected_loadings`, and "em" are `loadings` (Theorem 1).
            "hat" and "tilde" are Corollary 1's: regime j's block of columns from its own EM
            loadings, or from the next regime's.

        Returns
        -------
        tuple of Estimate
        """
        return estimates.of_loadings(self._analysis, kind)

    def get_factors(self, kind: str = "corrected") -> tuple[Estimate, ...]:
        """Each regime's factors, times its probability, with standard errors by period.

        Parameters
        ----------
        kind : {"corrected", "weighted", "hat", "tilde"}
            The loadings that each period is regressed on: the corrected ones, which gives
            `regime_factors`; the PCA weights (Theorem 2); or Corollary 1's (Theorem 3).

        Returns
        -------
        tuple of Estimate
            NaN in a period with fewer observed cells than factors.
        """
        return estimates.of_factors(self._analysis, kind)

    def weighted_components(
        self, regime: int, k_factors: int | None = None
    ) -> tuple[Vector, Table]:
        """Theorem 4: principal components of a regime's probability-weighted covariance.

        They are a diagnostic. As the theorem warns, they overstate a regime's factor count.

        Parameters
        ----------
        regime : int
            The regime whose smoothed probabilities weight the periods.
        k_factors : int, optional
            How many components; by default the model's k.

        Returns
        -------
        eigenvalues : Series or ndarray
            Of the scaled panel's weighted covariance over N.
        loadings : DataFrame or ndarray
            N x k_factors: root N times the eigenvectors, in the data's units.
        """
        k = whole_number(self.k_factors if k_factors is None else k_factors, "k_factors", 1)
        if k > min(self.nobs, len(self._analysis.scale)):
            raise ValueError(f"k_factors={k} exceeds the number of periods or of series.")
        found, names = (
            loadings.weighted_components(self._analysis.scaled, self._analysis.regime(regime), k),
            factor_names(k),
        )
        weights = found.weights * self._analysis.scale[:, None]
        return self._labels.vector(found.eigenvalues, names), self._by_series(weights, names)

    def test_regimes(
        self,
        reps: int = 199,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        *,
        progress: bool | None = None,
        method: str | None = None,
    ) -> RegimeTest:
        """Test whether there is more than one regime.

        Parameters
        ----------
        reps : int
            The number of surrogate panels. The p-value is at least 1 / (reps + 1).
        rng : int or Generator
            The seed. The result does not depend on ``n_jobs``.
        n_jobs : int
            Workers, as in joblib; -1 is all cores.
        progress : bool, optional
            Show a progress bar; by default only on a terminal.
        method : {"split", "surrogate"}, optional
            "split" asks whether regimes found in half of the series predict the other half. It
            holds under fat tails, own volatility and correlated blocks: use it on real data.
            "surrogate" ranks a likelihood ratio among Gaussian panels with the same auto- and
            cross-covariances, and warns if the residuals' tails would reject by themselves. The
            default is "split" with ``dist="t"`` or ``cycle``, and else "surrogate".

        Returns
        -------
        RegimeTest
        """
        return checks.test_regimes(self._analysis, method, reps, rng, n_jobs, progress)

    def get_forecast(self, steps: Any = 1, *, exog: Any = None, exog_tvtp: Any = None) -> Forecast:
        """The distribution of the periods after the sample.

        Parameters
        ----------
        steps : int or date
            How many periods, or the last one. Rows are dated if the index is regular, and
            numbered by step from 1 if not, as for trading days.
        exog, exog_tvtp : DataFrame or array_like
            Their values in those periods, if the model has them.

        Returns
        -------
        Forecast
        """
        return predictions.forecast(self._analysis, steps, exog, exog_tvtp)

    def forecast(self, steps: Any = 1, *, exog: Any = None, exog_tvtp: Any = None) -> Table:
        """Steps x N: the expected value of each series; arguments as in `get_forecast`."""
        return self.get_forecast(steps, exog=exog, exog_tvtp=exog_tvtp).predicted_mean

    def forecast_regimes(self, steps: Any = 1, *, exog_tvtp: Any = None) -> Table:
        """Steps x K: the probability of each regime; arguments as in `get_forecast`."""
        return predictions.forecast_regimes(self._analysis, steps, exog_tvtp)

    def predict(
        self,
        start: Any = None,
        end: Any = None,
        probabilities: str = "smoothed",
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> Table:
        """Fitted values within the sample, and forecasts beyond it.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last period, by label or else position; by default the sample's.
        probabilities : {"smoothed", "filtered", "predicted"}
            Within the sample, "smoothed" gives `fittedvalues` and "filtered" the same without
            later periods. Both use the period's own factors. "predicted" gives the forecast
            from the period before.
        exog, exog_tvtp : DataFrame or array_like
            Their values in the periods after the sample, if the model has them.

        Returns
        -------
        DataFrame or ndarray
            Rows are numbered by position if they pass the end of an irregular index.
        """
        return predictions.predict(self._analysis, start, end, probabilities, exog, exog_tvtp)

    def get_prediction(
        self, start: Any = None, end: Any = None, *, exog: Any = None, exog_tvtp: Any = None
    ) -> Forecast:
        """Each period's distribution given those before it; beyond the sample, given its end.

        The arguments are those of `predict`. Within the sample, a lag that has too few cells is
        taken at its forecast.

        Returns
        -------
        Forecast
        """
        return predictions.prediction(self._analysis, start, end, exog, exog_tvtp)

    def simulate(
        self,
        nsimulations: int,
        rng: Seed = None,
        *,
        anchor: str = "start",
        return_regimes: bool = False,
        exog: Any = None,
        exog_tvtp: Any = None,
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
        exog, exog_tvtp : DataFrame or array_like
            Their values in those periods, if the model has them.

        Returns
        -------
        DataFrame or ndarray, or a tuple of that and the regimes
        """
        drawn, regimes = predictions.simulate(
            self._analysis, nsimulations, rng, anchor, exog, exog_tvtp
        )
        return (drawn, regimes) if return_regimes else drawn

    def append(
        self,
        endog: Any,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> Self:
        """Results for the sample with later periods added.

        Parameters
        ----------
        endog : DataFrame, Series or array_like
            The new periods; a Series or 1-d array is one period. Columns go by name, in any
            order, and NaN is a missing cell. A model from a formula takes the raw columns.
        refit : bool
            Estimate everything again. Otherwise the centring, scaling, PCA weights, parameters
            and their standard errors are kept, so earlier filtered probabilities do not change.
        fit_kwargs : dict, optional
            Arguments of ``fit`` for the refit. Otherwise it is a search with the earlier limits.
        exog, exog_tvtp : DataFrame or array_like
            Their values in the new periods, if the model has them.

        Returns
        -------
        MarkovSwitchingFactorResults
        """
        return self._on("append", endog, exog, exog_tvtp, refit, fit_kwargs)

    def extend(
        self,
        endog: Any,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> Self:
        """Results for later periods alone, with the filter carrying on from the sample's end.

        The arguments are those of `append`; a refit uses only the new periods.
        """
        return self._on("extend", endog, exog, exog_tvtp, refit, fit_kwargs)

    def apply(
        self,
        endog: Any,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> Self:
        """Results for another sample of the same series, with the filter started afresh.

        The arguments are those of `append`.
        """
        return self._on("apply", endog, exog, exog_tvtp, refit, fit_kwargs)

    def _on(
        self, method: str, endog: Any, exog: Any, exog_tvtp: Any, refit: bool, fit_kwargs: Any
    ) -> Self:
        new = new_data.new_sample(self._analysis, method, endog, exog, exog_tvtp, refit)
        if refit:
            options = new_data.refit_options(self._analysis, fit_kwargs or {})
            return self.model._like(new.panel, new.covariates, new.formula).fit(**options)
        if fit_kwargs:
            raise ValueError("fit_kwargs has no effect without refit=True.")
        model, fit = new_data.carried_over(self._analysis, new)
        return type(self)(self.model._of_state(model), fit, self._analysis.origin)

    def describe_regimes(self) -> pd.DataFrame:
        """What each regime is, and when it holds.

        Returns
        -------
        DataFrame
            A row for each regime: its "share" of the sample; the number of its "spells", their
            "mean_length", and the "longest_start" and "longest_end"; the median series'
            "volatility" and "error_volatility" over regime 0's; the "factor_level", which is the
            first PCA factor's mean less regime 0's, in its deviations; and its probability in the
            "latest" period.
        """
        return regime_profile.describe(self._analysis)

    def summary(
        self,
        alpha: float = 0.05,
        series: Any = None,
        title: str | None = None,
        *,
        full: bool = False,
    ) -> Summary:
        """What the regimes are, when they hold and which holds now, on one screen.

        It has ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Parameters
        ----------
        alpha : float
            One less the intervals' level.
        series : label or list of labels, optional
            Add these series' loadings and coefficients.
        title : str, optional
            Replaces the heading.
        full : bool
            Show every table and note, however long: long-run shares, the factors' terms and the
            first series' loadings too.

        Returns
        -------
        Summary
        """
        found = summary_tables.gather(self._analysis, proportion(alpha, "alpha"), series, full)
        return summarize(found, title, one_screen=not full and series is None)

    def plot_probabilities(
        self,
        regime: int | None = None,
        kind: str = "smoothed",
        *,
        recessions: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot regime probabilities over time.

        Parameters
        ----------
        regime : int, optional
            By default every regime but regime 0.
        kind : {"smoothed", "filtered", "predicted"}
            Which probabilities.
        recessions : bool or array_like, optional
            True shades the NBER's US recessions. A 0/1 value for each period, or a list of (peak,
            trough), shades those.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        values = getattr(
            self._analysis.posterior, one_of(kind, "kind", ("smoothed", "filtered", "predicted"))
        )
        regimes = (
            list(range(1, self.k_regimes)) or [0]
            if regime is None
            else [self._analysis.regime(regime)]
        )
        lines = {f"Regime {j}": values[j] for j in regimes}
        return plots.probabilities(
            self._labels.dates, lines, f"{kind.capitalize()} probability", recessions, ax
        )

    def plot_loadings(
        self,
        factor: int | str = 0,
        series: Any = None,
        *,
        kind: str = "corrected",
        alpha: float = 0.05,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot one factor's loadings in each regime, with intervals.

        If the model standardizes, so does the plot: series in different units could not share
        an axis. Regimes share one only if their loadings are on one scale, as with
        ``shared_factors``.

        Parameters
        ----------
        factor : int or str
            "f1", or counted from 0. Regimes with fewer factors are left out.
        series : list of labels, optional
            By default all, which may be at most 300.
        kind, alpha
            As in `get_loadings` and `Estimate.conf_int`.
        fig : Figure, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        analysis = self._need_factors()
        found = self.get_loadings(kind)[: analysis.spec.copies("loadings")]
        chosen = (
            list(range(self.model.k_endog)) if series is None else self._labels.positions(series)
        )
        comparable = len(found) == 1 or (kind == "corrected" and not analysis.has_own_factors)
        units = analysis.scale if self.model.standardize else None
        return series_plots.loadings(
            found, factor, self._labels.names, chosen, units, alpha, comparable, fig
        )

    def plot_factors(
        self,
        kind: str = "corrected",
        *,
        alpha: float = 0.05,
        recessions: Any = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot each regime's factors within that regime, with pointwise bands.

        Parameters
        ----------
        kind, alpha
            As in `get_factors` and `Estimate.conf_int`.
        recessions : bool or array_like, optional
            As in `plot_probabilities`.
        fig : Figure, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        weights = self._need_factors().posterior.smoothed
        return plots.factors(
            self._labels.dates, self.get_factors(kind), weights, alpha, recessions, fig
        )

    def plot_transitions(
        self, *, alpha: float = 0.05, recessions: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the stay probabilities of a model with ``exog_tvtp`` over time, with bands.

        The arguments are those of `transition_table` and `plot_probabilities`.

        Returns
        -------
        Figure
        """
        bands = transitions.stays_over_time(self._analysis, alpha)
        return plots.stay_probabilities(self._labels.dates, bands, alpha, recessions, ax)

    def plot_diagnostics(
        self, variable: Any = None, lags: int | None = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot `standardized_resid` over time, with its histogram, Q-Q plot and correlogram.

        Parameters
        ----------
        variable : label or int, optional
            One series; by default all are pooled.
        lags : int, optional
            As in `check_residuals`.
        fig : Figure, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        scores, name = np.asarray(self.standardized_resid), None
        if variable is not None:
            (position,) = self._labels.positions(variable)
            scores, name = scores[:, [position]], self._labels.names[position]
        return plots.diagnostics(
            self._labels.dates, scores, name, checks.lags_for(self._analysis, lags), fig
        )

    def plot_scree(
        self, max_factors: int | None = None, *, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the eigenvalues and the criteria of `select_factors` for this sample.

        Parameters
        ----------
        max_factors : int, optional
            As in `select_factors`.
        fig : Figure, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        sample, robust = self._analysis.sample, self._analysis.spec.robust
        scaled = ScaledPanel.of(sample.data, sample.covariates, self.model.standardize, robust)
        return tabulate(scaled.criteria(max_factors)).plot(fig=fig)

    def plot_convergence(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot how far each start's log-likelihood was from the winner's, by iteration.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        if self.mle_retvals is None:
            raise ValueError("These parameters were given, not estimated, so there is no EM path.")
        return plots.convergence(self.mle_retvals, ax)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.model._open, (self._analysis.record(),)

    def __copy__(self) -> Self:
        return self.__deepcopy__({})

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        fit, origin = self._analysis.fit, self._analysis.borrowed_from
        return type(self)(copy.copy(self.model), copy.deepcopy(fit, memo), origin)

    def _without_data(self) -> "MarkovSwitchingFactorResults":
        lean = self._analysis.without_data()
        return type(self)(self.model._of_state(lean.model), lean.fit, lean.borrowed_from)

    def remove_data(self) -> None:
        """Drop the panel from these results; the model that they came from keeps it.

        Parameters, probabilities, factors, forecasts, `extend` and `apply` still work. Residuals
        and the standard errors of loadings, variances and factors do not.
        """
        self.__dict__ = dict(vars(self._without_data()))

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results in a format that later releases open.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Leave the panel out of the file, as `remove_data` does. These results keep it.
        """
        save_pickle(self._without_data() if remove_data else self, fname)

    @classmethod
    def load(cls, fname: Any) -> "MarkovSwitchingFactorResults":
        """Open saved results. The file is a pickle, so open only files that you trust.

        Parameters
        ----------
        fname : path or binary file
            What `save` or ``pickle`` wrote.

        Returns
        -------
        MarkovSwitchingFactorResults
        """
        try:
            results = load_pickle(fname)
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"{fname} is damaged, or is not a file of saved results.") from error
        if not isinstance(results, cls):
            raise ValueError(f"{fname} holds a {type(results).__name__}, not saved results.")
        return results


def publication_table(fits: Any, series: Any = None) -> PublicationTable:
    """One or several fits side by side, with estimates over standard errors.

    Parameters
    ----------
    fits : results, list of results, or dict of them
        A dict's keys head the columns.
    series : list of labels, optional
        Add these series' loadings and coefficients.

    Returns
    -------
    PublicationTable
    """
    if not isinstance(fits, Mapping):
        listed = fits if isinstance(fits, Sequence) else [fits]
        fits = {f"({number})": each for number, each in enumerate(listed, 1)}
    if not fits or not all(
        isinstance(each, MarkovSwitchingFactorResults) for each in fits.values()
    ):
        raise TypeError("fits must be fitted results, or a list or dict of them.")
    return side_by_side.side_by_side(
        {str(name): each._analysis for name, each in fits.items()}, series
    )
