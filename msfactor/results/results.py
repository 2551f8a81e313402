"""The results class. Its methods check their arguments and call functions of the analysis."""

import copy
import pickle
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from statsmodels.iolib.smpickle import load_pickle, save_pickle
from statsmodels.iolib.summary import Summary

from msfactor._checks import Seed, generator, one_of, proportion, whole_number
from msfactor.data import panel
from msfactor.data.labels import Table, Vector
from msfactor.data.panel import Panel
from msfactor.data.sample import ScaledPanel
from msfactor.estimation import em
from msfactor.estimation.parameters import factor_names
from msfactor.inference import loadings, surrogate_test
from msfactor.reporting import plots
from msfactor.reporting.estimate import Estimate
from msfactor.reporting.factor_selection import tabulate
from msfactor.reporting.summary import summarize
from msfactor.results import covariance, forward, hypotheses, overview, transitions, updating
from msfactor.results.attributes import ResultAttributes
from msfactor.results.forecast import Forecast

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
        ``converged``, ``iterations``, ``llf`` (the path, from the start's value on), ``start``
        (the winner's name), ``starts`` (each one's ``llf``, ``iterations`` and ``path``) and
        ``warnings``. None if the parameters were given.
    nobs, k_regimes, k_factors, df_model, df_resid : int
        T, K, k, the number of parameters, and the observed cells less that number.
    cov_type : str
        The kind of standard errors, with its options in ``cov_kwds``.
    """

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
        return transitions.table(self._analysis, alpha)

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
        return hypotheses.run(self._analysis, "t_test", r_matrix, cov_p, use_t=use_t)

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
        options = {"invcov": invcov, "use_f": use_f, "df_constraints": df_constraints}
        return hypotheses.run(
            self._analysis, "wald_test", r_matrix, cov_p, scalar=scalar, **options
        )

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        """Not available, since the model has no regressors to group into terms."""
        raise NotImplementedError("The model has no regressor terms. Use wald_test with names.")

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
        return self._loadings(kind)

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
        return self._factors(kind)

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
    ) -> surrogate_test.RegimeTest:
        """Test one regime against the fitted number, by a likelihood ratio.

        Its law comes from surrogate panels that keep every auto- and cross-covariance but have
        no regimes. The data and each surrogate go through the default search, however these
        results were fitted. The null is a Gaussian linear process, so fat tails alone can also
        reject it.

        Parameters
        ----------
        reps : int
            The number of surrogates. The p-value is at least 1 / (reps + 1).
        rng : int or Generator
            The seed. The result does not depend on ``n_jobs``.
        n_jobs : int
            Workers, as in joblib; -1 is all cores.
        progress : bool, optional
            Show a progress bar; by default only on a terminal.

        Returns
        -------
        RegimeTest
        """
        if self.k_regimes == 1:
            raise ValueError("These results have one regime. Fit k_regimes=2 and test that.")
        design, reps = self._analysis.origin.sample.design, whole_number(reps, "reps", 1)
        return surrogate_test.run(
            design, self._analysis.spec, reps, generator(rng), n_jobs, progress
        )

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
        return forward.forecast(self._analysis, steps)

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
        return forward.predict(self._analysis, start, end, probabilities)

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
        drawn, regimes = forward.simulate(self._analysis, nsimulations, rng, anchor)
        return (drawn, regimes) if return_regimes else drawn

    def append(
        self, endog: Any, refit: bool = False, fit_kwargs: dict[str, Any] | None = None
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

        Returns
        -------
        MarkovSwitchingFactorResults
        """
        new, formula = updating.read_new(self._analysis, endog, "append", refit)
        joined = updating.joined(self._analysis, new)
        return self._on(joined, formula, self._analysis.model.initial, refit, fit_kwargs)

    def extend(
        self, endog: Any, refit: bool = False, fit_kwargs: dict[str, Any] | None = None
    ) -> Self:
        """Results for later periods alone, with the filter carrying on from the sample's end.

        The arguments are those of `append`; a refit uses only the new periods.
        """
        new, formula = updating.read_new(self._analysis, endog, "extend", refit)
        return self._on(new, formula, self._analysis.next_probabilities, refit, fit_kwargs)

    def apply(
        self, endog: Any, refit: bool = False, fit_kwargs: dict[str, Any] | None = None
    ) -> Self:
        """Results for another sample of the same series, with the filter started afresh.

        The arguments are those of `append`.
        """
        new, formula = updating.read_new(self._analysis, endog, "apply", refit)
        return self._on(new, formula, em.uniform(self.k_regimes), refit, fit_kwargs)

    def _on(
        self, new: panel.Panel, formula: Any, initial: np.ndarray, refit: bool, fit_kwargs: Any
    ) -> Self:
        if refit:
            options = updating.refit_options(self._analysis, fit_kwargs or {})
            return self.model._like(new, formula).fit(**options)
        if fit_kwargs:
            raise ValueError("fit_kwargs has no effect without refit=True.")
        model, fit = updating.carried_over(self._analysis, new, formula, initial)
        return type(self)(self.model._of_state(model), fit, self._analysis.origin)

    def summary(self, alpha: float = 0.05, series: Any = None, title: str | None = None) -> Summary:
        """A one-screen summary, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Parameters
        ----------
        alpha : float
            One less the intervals' level.
        series : label or list of labels, optional
            The series whose loadings to show; by default the first few.
        title : str, optional
            Replaces the heading.

        Returns
        -------
        Summary
        """
        return summarize(overview.gather(self._analysis, proportion(alpha, "alpha"), series), title)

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
            By default every regime but the most frequent.
        kind : {"smoothed", "filtered", "predicted"}
            Which probabilities.
        recessions : bool or array_like, optional
            True shades the NBER's US recessions; a 0/1 value for each period shades those.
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
        factor: int = 0,
        series: Any = None,
        *,
        kind: str = "corrected",
        alpha: float = 0.05,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot one factor's loadings in each regime, with intervals.

        If the model standardizes, so does the plot: series in different units could not share
        an axis.

        Parameters
        ----------
        factor : int
            Counted from 0 within each regime. Regimes with fewer factors are left out.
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
        estimates = self.get_loadings(kind)[
            : None if "loadings" in self._analysis.spec.switching else 1
        ]
        chosen = (
            list(range(len(self._analysis.scale)))
            if series is None
            else self._labels.positions(series)
        )
        units = self._analysis.scale if self.model.standardize else None
        return plots.loadings(estimates, factor, self._labels.names, chosen, units, alpha, fig)

    def plot_factors(
        self,
        kind: str = "corrected",
        *,
        alpha: float = 0.05,
        recessions: Any = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """Plot each regime's factors with pointwise bands, one column for each regime.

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
        return plots.factors(self._labels.dates, self.get_factors(kind), alpha, recessions, fig)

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
        scaled = ScaledPanel.of(
            Panel(self._analysis.sample.data, self._labels), self.model.standardize
        )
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
