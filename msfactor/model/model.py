"""The model as statsmodels users meet it."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from msfactor._checks import Seed, refuse_unknown
from msfactor._parallel import shows_progress
from msfactor.data import covariates, panel, sample
from msfactor.data.formula import Formula
from msfactor.data.labels import Table
from msfactor.data.recognition import as_pandas
from msfactor.data.sample import Sample
from msfactor.estimation import em, search
from msfactor.estimation.factors.first_step import Covariates
from msfactor.estimation.tempered_search import power_at
from msfactor.exceptions import Problem, name_some, warn
from msfactor.inference.estimates.shared_factors import count as count_shared
from msfactor.inference.sandwich import CovarianceOptions
from msfactor.model import components, derivatives, fitting
from msfactor.model.cycle_options import with_cycle_priors
from msfactor.model.diagnosis import diagnose
from msfactor.model.options import as_keywords, check_options, robust_options
from msfactor.record import storage
from msfactor.record.state import FitRecord, ModelOptions, ModelRecord
from msfactor.results import MarkovSwitchingFactorResults
from msfactor.results.analysis import Analysis
from msfactor.results.prediction import numbering
from msfactor.results.prediction.volatility import estimate as estimate_volatility


class MarkovSwitchingFactor(LikelihoodModel):
    r"""A large factor model whose parameters follow a hidden Markov chain.

    The defaults give the paper's model. For real data, start from `robust`.

    Parameters
    ----------
    endog : DataFrame or array_like
        Periods x series, stationary. NaN is a missing cell. It is copied, never changed. Any
        table with named columns, such as a polars frame, goes by its names and column of dates.
    k_factors : int, tuple of int, str or None
        The number of factors in all, or in each regime (the most frequent first), or a criterion
        of `select_factors` such as "ER". None takes the smaller of IC_p2's counts on the panel
        as it is and with equal noise in all series. With ``exog`` it may be 0.
    k_regimes : int
        The number of regimes, from 1 up.
    switching : str or sequence of str
        What differs between regimes: any of "loadings", "variance", "factor_mean" and
        "factor_cov". The last two add the factors' own density to the likelihood.
    standardize : bool
        Whether to scale each series to unit variance before PCA. Series are always centred,
        and results come back in the data's units.
    max_factors : int, optional
        The most that a criterion may choose. By default 12, or a quarter of the panel's smaller
        side.
    dist : {"normal", "t"}
        "t" gives each cell a Student-t error, and the factors a multivariate t where they have a
        density. PCA then sees the cells clipped at six robust deviations.
    shrinkage : float
        A prior on the error variances, worth this many periods in each regime. It pulls each
        series' ratio of variances between the regimes towards the ratio that all series share.
    tempering : float or "auto"
        A power in (0, 1] on each period's densities. The likelihood treats the series as
        independent, so when they are correlated it overstates each period's evidence and the
        regimes flicker. A power below one discounts that evidence, and "auto" chooses it from the
        data. ``llf`` and the information criteria are never tempered.
    shared_factors : bool
        Read the fit as regimes that all have the same factors, with loadings on one scale and
        rotation. That assumes that most series' loadings do not change.
    exog : DataFrame, Series or array_like, optional
        Observed factors or other regressors, matched by date. A constant is added. Their
        coefficients switch if "loadings" do, and the latent factors explain what they leave.
    exog_tvtp : DataFrame or array_like, optional
        Covariates of a multinomial logit for the transitions, as in statsmodels: a period's row
        governs the move into it, the last regime is the base, and no constant is added.
    fixed_transitions : dict, optional
        Probabilities to hold, by (from, to). ``{(1, 0): 0.0}`` is a one-off break. The regimes
        then keep your numbering.
    factor_order : int
        The lags of a vector autoregression in the factors. Its intercept switches with
        "factor_mean", and its shocks' covariance with "factor_cov".
    cycle : bool
        Whether to date a business cycle, as `msfactor.dating.business_cycle` does. The factor is
        then an index of activity, the regimes have priors, and the last regime is the recession.
    procyclical, durations, depth : optional
        These need ``cycle``, and have the same meaning as in `msfactor.dating.business_cycle`.
    volatility : {None, "garch"}
        With "garch", the volatility of each factor and of each series' error also moves within
        the regimes, as it does in daily returns. It is estimated after the regimes and changes
        neither them nor ``params``. It enters forecasts, standardized residuals and simulations.
    **unknown
        Refused, so that a misspelt keyword cannot pass.

    Attributes
    ----------
    k_factors, k_regimes, k_endog, nobs : int
        The numbers of factors in all, regimes, series and periods.

    Notes
    -----
    PCA of the centred panel gives factors :math:`\hat g_t`. With those as data, regime j has

    .. math:: x_t = \bar x + B_j \hat g_t + C_j z_t + e_t, \qquad
              \operatorname{Var} e_{it} = \sigma^2_{ji},

    with independent errors, where :math:`z_t` is ``exog``. EM estimates these and the chain.

    References
    ----------
    Barigozzi, M. and Massacci, D. (2025), Journal of Econometrics 247, Sections 2 and 3. The
    options after ``max_factors`` are this package's extensions.

    Examples
    --------
    >>> import msfactor as msf
    >>> panel = msf.simulation.simulate_panel(k_regime_factors=2)
    >>> results = msf.MarkovSwitchingFactor(panel.endog).fit()
    >>> results.k_regime_factors
    (2, 2)
    """

    __module__ = "msfactor.model"  # saved files name the class by this path
    _earlier_regimes: numbering.Reference | None = None  # of the fit that this model refits

    def __init__(
        self,
        endog: Any,
        k_factors: int | Sequence[int] | str | None = None,
        k_regimes: int = 2,
        switching: str | Sequence[str] = ("loadings", "variance"),
        standardize: bool = True,
        *,
        max_factors: int | None = None,
        dist: str = "normal",
        shrinkage: float = 0.0,
        shared_factors: bool = False,
        exog: Any = None,
        exog_tvtp: Any = None,
        fixed_transitions: Mapping[tuple[int, int], float] | None = None,
        factor_order: int = 0,
        cycle: bool = False,
        procyclical: Hashable = None,
        tempering: float | str = 1.0,
        volatility: str | None = None,
        durations: Sequence[float] | None = None,
        depth: float | None = None,
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown, MarkovSwitchingFactor)
        given: tuple[Any, ...] = (k_factors, k_regimes, switching, standardize, max_factors, dist)
        given += (shared_factors, factor_order, fixed_transitions, shrinkage, cycle, procyclical)
        given += (tempering, volatility)
        data, observed = covariates.attach(panel.read(endog), exog, exog_tvtp)
        options = check_options(ModelOptions(*given), data.labels)
        self._build(with_cycle_priors(options, durations, depth), data, observed)

    @classmethod
    def robust(cls, endog: Any, **options: Any) -> "MarkovSwitchingFactor":
        """The specification that we recommend for real data.

        It is ``dist="t"``, ``switching=("loadings", "variance", "factor_cov")``,
        ``shrinkage=30`` and ``tempering="auto"``.

        Parameters
        ----------
        endog : DataFrame or array_like
            Periods x series, with their outliers and gaps.
        **options
            Arguments of the model, which override those above.

        Returns
        -------
        MarkovSwitchingFactor
        """
        return cls(endog, **robust_options(options))

    @shows_progress("Extracting the factors")
    def _build(
        self,
        options: ModelOptions,
        data: panel.Panel,
        observed: Covariates,
        formula: Formula | None = None,
    ) -> None:
        spec, named = options.specification(1, data.labels), options.procyclical
        scaled = sample.scale(data, observed, options.standardize, spec.robust)
        chosen, ceiling = components.choose(options, scaled, data.labels)
        rising = None if named is None else data.labels.positions(named)[0]
        estimated = Sample.estimate(data, scaled, chosen, spec, rising)
        self._adopt(
            ModelRecord(options, estimated, em.uniform(options.k_regimes), ceiling, formula)
        )

    def _adopt(self, state: ModelRecord) -> None:
        options, labels, values = state.options, state.sample.labels, state.sample.values
        if values is None:
            values = np.broadcast_to(np.nan, (len(labels.index), len(labels.columns)))
        if labels.pandas:
            values = pd.DataFrame(values, labels.index, labels.columns, copy=False)
        super().__init__(values)
        if state.sample.values is None:
            self.endog = None
        self._state = state
        self._spec, self._layout = state.spec.at_power(1.0), state.layout
        self._latest_power: float | None = None
        self.nobs, self.k_factors = state.sample.factors.shape
        observed = state.sample.covariates
        self.exog = observed.exog.T.copy() if labels.exog else None
        self.exog_tvtp = observed.tvtp.T.copy() if labels.tvtp else None
        self.dist, self.factor_order = options.dist, options.factor_order
        self.shared_factors = options.shared_factors
        self.k_regimes, self.k_endog = options.k_regimes, len(labels.columns)
        self.switching, self.standardize = options.switching, options.standardize
        self.data.param_names = list(state.param_names)
        if state.formula is not None:
            self.formula = state.formula.text

    @classmethod
    def _of_state(cls, state: ModelRecord) -> "MarkovSwitchingFactor":
        model = cls.__new__(cls)
        model._adopt(state)
        return model

    def _get_init_kwds(self) -> dict[str, Any]:
        """statsmodels' hook: what rebuilds this model from ``endog`` and ``exog``."""
        return as_keywords(self._state.options) | {"exog_tvtp": self.exog_tvtp}

    def __copy__(self) -> "MarkovSwitchingFactor":
        return self.__deepcopy__({})

    def _like(
        self,
        new: panel.Panel,
        observed: Covariates,
        formula: Formula | None,
        earlier_regimes: numbering.Reference | None = None,
    ) -> "MarkovSwitchingFactor":
        """This specification on other data."""
        options, model = self._state.options, type(self).__new__(type(self))
        if not isinstance(options.k_factors, int | tuple):  # a new count would change the meaning
            options = replace(options, k_factors=self.k_factors, max_factors=None)
        model._build(options, new, Covariates(observed.exog, observed.tvtp), formula)
        model._earlier_regimes = earlier_regimes
        if self.shared_factors:  # which of those factors are shared is still the fit's to say
            model._adopt(replace(model._state, factor_ceiling=self._state.factor_ceiling))
        return model

    def __deepcopy__(self, memo: dict[int, Any]) -> "MarkovSwitchingFactor":
        """The record is frozen, so a copy can share it, and with it a formula's functions."""
        copied = self._of_state(self._state)
        copied._latest_power = self._latest_power
        return copied

    def __reduce__(self) -> tuple[Any, ...]:
        return self._open, (storage.pack(self._state, None),), {"_latest_power": self._latest_power}

    @classmethod
    def _open(cls, record: dict[str, Any]) -> Any:
        """Every saved file calls this by name, so it can never move or be renamed."""
        state, fit, origin = storage.unpack(record)
        model = cls._of_state(state)
        if fit is None:
            return model
        return MarkovSwitchingFactorResults(
            model, fit, Analysis.of_record(origin) if origin else None
        )

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, **options: Any
    ) -> "MarkovSwitchingFactor":
        """Build a model from a formula.

        Parameters
        ----------
        formula : str
            Series joined by ``+``. ``Q('S&P 500')`` quotes a name, ``.`` is every column and
            ``- name`` takes one away. Any other term is Python, such as ``np.log(a).diff()``
            or ``I(a - rf)``, and is run as such. No row is dropped. ``center`` and
            ``standardize`` keep their fitted values for new data. Terms after ``~`` are ``exog``,
            as in ``". - Mkt ~ Mkt"``. Saved results keep the formula's constants, but of its
            functions only ``np``, ``pd``, ``log``, ``exp`` and ``sqrt``.
        data : DataFrame
            The columns that the formula names.
        subset : array_like, optional
            The rows to use, as for ``data.loc``. They must be consecutive.
        **options
            Arguments of the model.

        Returns
        -------
        MarkovSwitchingFactor
        """
        data = pd.DataFrame(as_pandas(data))
        if subset is not None:
            rows = pd.Series(np.arange(len(data)), data.index).loc[subset].to_numpy()
            if (np.diff(rows) != 1).any():
                raise ValueError(
                    f"subset breaks off after {data.index[rows[(np.diff(rows) != 1).argmax()]]}, "
                    "which would splice time. Set the unwanted rows to NaN instead."
                )
            data = data.iloc[rows]
        caller = getattr(inspect.currentframe(), "f_back", None)
        parsed = Formula.parse(
            formula, data, {**caller.f_globals, **caller.f_locals} if caller else {}
        )
        endog, exog = parsed.separate(parsed.evaluate(data))
        if exog is not None and options.setdefault("exog", exog) is not exog:
            raise ValueError("Give the regressors either after ~ or as exog, not both.")
        model = cls(endog, **options)
        model._adopt(replace(model._state, formula=parsed))
        return model

    @property
    def endog_names(self) -> list[str]:
        """The names of the series."""
        return list(self._state.sample.labels.names)

    @property
    def exog_names(self) -> list[str] | None:
        """The names of the observed regressors, with the constant first."""
        return list(self._state.sample.labels.exog) or None

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in the order of ``params``."""
        return self.data.param_names

    @property
    def start_params(self) -> np.ndarray:
        """The paper's start, in which all regimes are the PCA fit."""
        return self._layout.flatten(fitting.paper_parameters(self._state.sample, self._spec))

    def fit(
        self,
        start_params: Any = None,
        *,
        start: Any = "search",
        maxiter: int = 500,
        tolerance: float = 1e-8,
        rng: Seed = 0,
        search_reps: int = search.SEARCH_REPS,
        search_iter: int = search.SEARCH_ITER,
        omega: Sequence[float] | None = None,
        stopping: str = "absolute",
        cov_type: str = "HAC",
        cov_kwds: Mapping[str, Any] | None = None,
        disp: bool = False,
        use_t: bool = False,
        **unknown: Any,
    ) -> MarkovSwitchingFactorResults:
        """Estimate the model by EM.

        Parameters
        ----------
        start_params : array_like, optional
            Parameters to start from, in place of ``start``.
        start : {"search", "paper"} or array_like
            "search" races several different starts and finishes the best. "paper" starts
            with identical regimes, and can stall there. An array is a guess at each period's
            regime, or periods x regimes of probabilities.
        maxiter : int
            The most iterations, the winner's part in the search included.
        tolerance : float
            Stop when the log-likelihood per observed cell changes by less. Zero runs exactly
            ``maxiter`` iterations.
        rng : int or Generator
            Seeds the random starts.
        search_reps : int
            The number of random starts, beside up to nine that are read off the data (more with
            ``fixed_transitions``). Real panels can have many local maxima; more starts from one
            seed never end lower.
        search_iter : int
            The iterations that every start gets before the worst are dropped.
        omega : sequence of float, optional
            The paper's start has stay probabilities 0.5 + omega; by default (0.4, 0.2).
        stopping : {"absolute", "relative"}
            "relative" is the paper's rule, which compares ``tolerance`` with the change as a
            share of the log-likelihood.
        cov_type : {"HAC", "HC0", "nonrobust"}
            Whether errors may be autocorrelated and heteroskedastic within a regime, only
            heteroskedastic, or neither.
        cov_kwds : dict, optional
            For HAC: ``maxlags`` (by default the integer part of 4 (T / 100)^(2/9)), ``kernel``
            ("bartlett" or "uniform") and ``use_correction``, as in statsmodels. For all:
            ``small_sample=False`` turns off the leverage corrections and t quantiles of the
            corrected loadings, the factors and ``exog``. The tests of ``compare_regimes`` are
            always robust and keep their degrees of freedom.
        disp : bool
            Print how the fit ended.
        use_t : bool
            Use the t distribution for tests and intervals of ``params``.
        **unknown
            Refused, so that a misspelt keyword cannot pass.

        Returns
        -------
        MarkovSwitchingFactorResults
            Regimes are numbered from 0, the most frequent first, unless ``fixed_transitions`` or
            ``cycle`` gives the numbers a meaning.
        """
        refuse_unknown(unknown, self.fit)
        covariance = CovarianceOptions.parse(cov_type, cov_kwds, self.nobs, use_t)
        settings = fitting.FitOptions(
            fitting.name_start(start, start_params),
            maxiter,
            tolerance,
            stopping,
            None if omega is None else tuple(np.ravel(omega).astype(float).tolist()),
            search_reps,
            search_iter,
        )
        given = start if start_params is None else self._in_order(start_params)
        results, problems = self._estimate(settings, given, rng, covariance)
        for problem in problems:
            warn(*problem)
        if disp:
            retvals = results.mle_retvals
            ending = "converged" if retvals["converged"] else "stopped"
            print(f"EM {ending} after {retvals['iterations']} iterations at {results.llf:.3f}.")
        return results

    @shows_progress("Fitting")
    def _estimate(
        self, settings: fitting.FitOptions, given: Any, rng: Seed, covariance: CovarianceOptions
    ) -> tuple[MarkovSwitchingFactorResults, list[Problem]]:
        model, initial = self, em.uniform(self.k_regimes)
        if (self._state.untempered_initial != initial).any():  # the model of extended results
            afresh = replace(self._state, initial=initial, initial_at_full_power=None)
            model = self._of_state(afresh)
        outcome = fitting.estimate(self._state.sample, self._layout, settings, given, rng)
        if self._earlier_regimes is not None:
            outcome = numbering.renumbered(outcome, self._state, self._earlier_regimes)
        retvals = fitting.report(self._state.sample, self._state.spec, outcome, settings)
        fit = FitRecord.at(
            self._state,
            outcome.parameters,
            covariance,
            outcome.tempering,
            retvals,
            settings.as_dict(),
        )
        results = model._results(fit)
        problems = diagnose(results._analysis, settings, outcome)
        retvals["warnings"] = [problem.message for problem in problems]
        retvals["categories"] = [problem.category.__name__ for problem in problems]
        return results, problems

    @shows_progress("Smoothing")
    def smooth(
        self, params: Any, *, cov_type: str = "HAC", cov_kwds: Mapping[str, Any] | None = None
    ) -> MarkovSwitchingFactorResults:
        """Results at given parameters, with the regimes in the given order.

        With ``tempering="auto"`` the power is that of this model's latest results, so that a fit's
        own parameters give its own probabilities. Before any fit it is chosen at ``params``.

        Parameters
        ----------
        params : array_like
            In the order of ``param_names``.
        cov_type, cov_kwds
            As in `fit`.

        Returns
        -------
        MarkovSwitchingFactorResults
        """
        covariance = CovarianceOptions.parse(cov_type, cov_kwds, self.nobs)
        parameters = self._layout.unflatten(self._in_order(params))
        state = self._state
        power = self._latest_power or power_at(state.sample.design, state.spec, parameters)
        return self._results(FitRecord.at(state, parameters, covariance, power))

    def _results(self, fit: FitRecord) -> MarkovSwitchingFactorResults:
        if self.shared_factors and self._state.factor_ceiling is not None:
            fit = replace(fit, k_shared=count_shared(Analysis(self._state, fit).scaled))
        if self._state.options.volatility:
            fit = replace(fit, volatility=estimate_volatility(Analysis(self._state, fit)))
        return MarkovSwitchingFactorResults(self, fit)

    def filter(
        self, params: Any, *, cov_type: str = "HAC", cov_kwds: Mapping[str, Any] | None = None
    ) -> MarkovSwitchingFactorResults:
        """The same as `smooth`, since smoothing costs next to nothing."""
        return self.smooth(params, cov_type=cov_type, cov_kwds=cov_kwds)

    def loglikeobs(self, params: Any) -> np.ndarray:
        """Each period's log-likelihood at ``params``, in the data's units."""
        state, parameters = self._state, self._layout.unflatten(self._in_order(params))
        posterior = em.e_step(state.sample.design, self._spec, parameters, state.untempered_initial)
        return posterior.loglikeobs - state.sample.log_scale

    def loglike(self, params: Any) -> float:
        """The log-likelihood at ``params``, in the data's units."""
        return float(self.loglikeobs(params).sum())

    def score(self, params: Any) -> np.ndarray:
        """The gradient of `loglike` at ``params``."""
        state, parameters = self._state, self._layout.unflatten(self._in_order(params))
        gradient = em.gradient(
            state.sample.design, self._spec, parameters, state.untempered_initial
        )
        return self._layout.flatten_gradient(gradient)

    def score_obs(self, params: Any) -> np.ndarray:
        """Periods x parameters: the gradient of `loglikeobs`, by finite differences."""
        return derivatives.jacobian(
            self.loglikeobs, self._state, np.array(self._in_order(params), float)
        )

    def hessian(self, params: Any) -> np.ndarray:
        """The dense second derivatives of `loglike`, by finite differences of `score`."""
        found = derivatives.jacobian(
            self.score, self._state, np.array(self._in_order(params), float)
        )
        return (found + found.T) / 2

    def information(self, params: Any) -> np.ndarray:
        """The observed information, which is minus `hessian`."""
        return -self.hessian(params)

    def predict(self, params: Any, start: Any = None, end: Any = None, **options: Any) -> Table:
        """``predict`` of the results at ``params``."""
        return self.smooth(params).predict(start, end, **options)

    def _in_order(self, params: Any) -> Any:
        """Labelled parameters go by their names."""
        if not isinstance(params, pd.Series) or pd.api.types.is_integer_dtype(params.index):
            return params
        absent = pd.Index(self.param_names).difference(params.index, sort=False)
        if len(absent) or len(params) != len(self.param_names):
            raise ValueError(
                f"These {len(params)} parameters are not this model's {len(self.param_names)}"
                + (f": they lack {name_some(absent)}." if len(absent) else ".")
            )
        return params[self.param_names]
