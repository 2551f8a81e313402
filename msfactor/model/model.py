"""The model as statsmodels users meet it."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from msfactor._checks import Seed, refuse_unknown
from msfactor.data import panel
from msfactor.data.formula import Formula
from msfactor.data.recognition import as_pandas
from msfactor.data.sample import Sample, ScaledPanel
from msfactor.estimation import em, search
from msfactor.exceptions import name_some, warn
from msfactor.inference.sandwich import CovarianceOptions
from msfactor.model import fitting
from msfactor.model.diagnosis import diagnose
from msfactor.model.options import check_options, choose_components
from msfactor.record import storage
from msfactor.record.state import FitRecord, ModelRecord
from msfactor.results import MarkovSwitchingFactorResults
from msfactor.results.analysis import Analysis


class MarkovSwitchingFactor(LikelihoodModel):
    """A large factor model whose parameters follow a hidden Markov chain.

    PCA gives factors ``g``. In regime j the series are ``mean + B_j g`` plus independent
    normal errors with that regime's variances (Barigozzi and Massacci).

    Parameters
    ----------
    endog : DataFrame or array_like
        Periods x series, stationary. NaN is a missing cell. It is copied, never changed.
    k_factors : int, tuple of int or None
        The number of factors in all, or in each regime (the most frequent first). None
        chooses by Bai and Ng's IC_p2.
    k_regimes : int
        The number of regimes, from 1 up.
    switching : str or sequence of str
        What differs between regimes: any of "loadings", "variance", "factor_mean" and
        "factor_cov". The default is the paper's model. The last two add the factors' own
        density to the likelihood, which is this package's extension.
    standardize : bool
        Whether to scale each series to unit variance before PCA. Series are always centred,
        and results come back in the data's units.
    max_factors : int, optional
        The most that IC_p2 may choose. By default 12, or a quarter of the panel's smaller side.
    **unknown
        Refused, so that a misspelt keyword cannot pass.

    Attributes
    ----------
    k_factors, k_regimes, k_endog, nobs : int
        The numbers of factors in all, regimes, series and periods.

    Examples
    --------
    >>> import msfactor as msf
    >>> panel = msf.simulation.simulate_panel(k_regime_factors=2)
    >>> results = msf.MarkovSwitchingFactor(panel.endog).fit()
    >>> results.k_regime_factors
    (2, 2)
    """

    __module__ = "msfactor.model"  # saved files name the class by this path

    def __init__(
        self,
        endog: Any,
        k_factors: int | Sequence[int] | None = None,
        k_regimes: int = 2,
        switching: str | Sequence[str] = ("loadings", "variance"),
        standardize: bool = True,
        *,
        max_factors: int | None = None,
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown, MarkovSwitchingFactor)
        options = check_options(k_factors, k_regimes, switching, standardize, max_factors)
        scaled = ScaledPanel.of(panel.read(endog), options.standardize)
        components, ceiling = choose_components(options, scaled)
        sample = Sample.estimate(scaled, components)
        self._adopt(ModelRecord(options, sample, em.uniform(options.k_regimes), ceiling))

    def _adopt(self, state: ModelRecord) -> None:
        sample, options = state.sample, state.options
        labels, values = sample.labels, sample.values
        if values is None:
            values = np.broadcast_to(np.nan, (len(labels.index), len(labels.columns)))
        if labels.pandas:
            values = pd.DataFrame(values, labels.index, labels.columns, copy=False)
        super().__init__(values)
        if sample.values is None:
            self.endog = None
        self._state = state
        self._spec, self._layout = state.spec, state.layout
        self.nobs, self.k_factors = sample.factors.shape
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
        return asdict(self._state.options)

    def __copy__(self) -> "MarkovSwitchingFactor":
        return self.__deepcopy__({})

    def _like(self, new: panel.Panel, formula: Formula | None) -> "MarkovSwitchingFactor":
        """This specification on other data."""
        options = self._get_init_kwds()
        if options["k_factors"] is None:  # a new count would change what the parameters mean
            options |= {"k_factors": self.k_factors, "max_factors": None}
        model = type(self)(
            new.labels.table(new.values, new.labels.index, new.labels.columns), **options
        )
        model._adopt(replace(model._state, formula=formula))
        return model

    def __deepcopy__(self, memo: dict[int, Any]) -> "MarkovSwitchingFactor":
        """The record is frozen, so a copy can share it, and with it a formula's functions."""
        return self._of_state(self._state)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._open, (storage.pack(self._state, None),)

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
        """Build a model from a one-sided formula.

        Parameters
        ----------
        formula : str
            Series joined by ``+``. ``Q('S&P 500')`` quotes a name, ``.`` is every column and
            ``- name`` takes one away. Any other term is Python, such as ``np.log(a).diff()``
            or ``I(a - rf)``, and is run as such. No row is dropped. Saved results keep the
            formula, but of the names that it calls only ``np`` and ``pd``.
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
        model = cls(parsed.evaluate(data), **options)
        model._adopt(replace(model._state, formula=parsed))
        return model

    @property
    def endog_names(self) -> list[str]:
        """The names of the series."""
        return list(self._state.sample.labels.names)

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
            The number of random starts, beside up to nine that are read off the data. Real
            panels can have many local maxima, so raise this for a final estimate.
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
            corrected loadings and the factors.
        disp : bool
            Print how the fit ended.
        **unknown
            Refused, so that a misspelt keyword cannot pass.

        Returns
        -------
        MarkovSwitchingFactorResults
            Regimes are numbered from 0, the most frequent first.
        """
        refuse_unknown(unknown, self.fit)
        covariance = CovarianceOptions.parse(cov_type, cov_kwds, self.nobs)
        settings = fitting.FitOptions(
            fitting.name_start(start, start_params),
            maxiter,
            tolerance,
            stopping,
            None if omega is None else tuple(np.ravel(omega).astype(float).tolist()),
            search_reps,
            search_iter,
        )
        sample, layout = self._state.sample, self._layout
        given = start if start_params is None else self._in_order(start_params)
        outcome = fitting.estimate(sample, layout, settings, given, rng)
        retvals = fitting.report(sample, outcome)
        fit = FitRecord.at(sample, outcome.parameters, covariance, retvals, settings.as_dict())
        model, initial = self, em.uniform(self.k_regimes)
        if not np.array_equal(self._state.initial, initial):  # the model of extended results
            model = self._of_state(replace(self._state, initial=initial))
        results = MarkovSwitchingFactorResults(model, fit)
        problems = diagnose(sample, results._analysis.scaled, settings, outcome)
        retvals["warnings"] = [message for message, _ in problems]
        for message, category in problems:
            warn(message, category)
        if disp:
            ending = "converged" if outcome.converged else "stopped"
            print(f"EM {ending} after {retvals['iterations']} iterations at {results.llf:.3f}.")
        return results

    def smooth(
        self, params: Any, *, cov_type: str = "HAC", cov_kwds: Mapping[str, Any] | None = None
    ) -> MarkovSwitchingFactorResults:
        """Results at given parameters, with the regimes in the given order.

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
        return MarkovSwitchingFactorResults(
            self, FitRecord.at(self._state.sample, parameters, covariance)
        )

    def filter(
        self, params: Any, *, cov_type: str = "HAC", cov_kwds: Mapping[str, Any] | None = None
    ) -> MarkovSwitchingFactorResults:
        """The same as `smooth`, since smoothing costs next to nothing."""
        return self.smooth(params, cov_type=cov_type, cov_kwds=cov_kwds)

    def loglikeobs(self, params: Any) -> np.ndarray:
        """Each period's log-likelihood at ``params``, in the data's units."""
        state, parameters = self._state, self._layout.unflatten(self._in_order(params))
        posterior = em.e_step(state.sample.design, self._spec, parameters, state.initial)
        return posterior.loglikeobs - state.sample.log_scale

    def loglike(self, params: Any) -> float:
        """The log-likelihood at ``params``, in the data's units."""
        return float(self.loglikeobs(params).sum())

    def score(self, params: Any) -> np.ndarray:
        """The gradient of `loglike` at ``params``."""
        state, parameters = self._state, self._layout.unflatten(self._in_order(params))
        gradient = em.gradient(state.sample.design, self._spec, parameters, state.initial)
        return self._layout.flatten_gradient(gradient)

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
