"""A fitted model on new data."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from msfactor import dates, panel
from msfactor.estimation import em
from msfactor.results.forward import ForwardResults
from msfactor.sample import Sample
from msfactor.state import FitState

_KEPT_SETTINGS = ("maxiter", "tolerance", "stopping", "search_reps", "search_iter")


class UpdatingResults(ForwardResults):
    """Adds results for longer, later or other samples."""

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
        new, formula = self._read_new(endog, follows=True)
        labels = replace(self._labels, index=self._labels.index.append(new.labels.index))
        joined = panel.Panel(np.vstack([self._sample.data, new.values]), labels)
        return self._on(joined, formula, self.model._state.initial, refit, fit_kwargs)

    def extend(
        self, endog: Any, refit: bool = False, fit_kwargs: dict[str, Any] | None = None
    ) -> Self:
        """Results for later periods alone, with the filter carrying on from the sample's end.

        The arguments are those of `append`; a refit uses only the new periods.
        """
        new, formula = self._read_new(endog, follows=True)
        return self._on(new, formula, self._next_probabilities, refit, fit_kwargs)

    def apply(
        self, endog: Any, refit: bool = False, fit_kwargs: dict[str, Any] | None = None
    ) -> Self:
        """Results for another sample of the same series, with the filter started afresh.

        The arguments are those of `append`.
        """
        new, formula = self._read_new(endog, follows=False)
        return self._on(new, formula, em.uniform(self.k_regimes), refit, fit_kwargs)

    def _read_new(self, endog: Any, follows: bool) -> tuple[panel.Panel, Any]:
        formula, old = self.model._state.formula, self._labels
        if isinstance(endog, dict):
            endog = pd.DataFrame(endog) if any(map(np.ndim, endog.values())) else pd.Series(endog)
        if formula is not None:
            endog, formula = formula.on_new_data(endog, follows)
        new = panel.read_like(endog, old)
        if not follows:
            return new, formula
        index = new.labels.index
        if new.labels.pandas and old.pandas:
            dates.check_follows(old.index, index, self._origin._labels.index)
            index = index.rename(old.index.name)
        elif (index := self._future_dates(len(index))) is None:
            raise ValueError("The sample's dates are irregular, so pass new rows with their dates.")
        return replace(new, labels=replace(old, index=index)), formula

    def _on(
        self, new: panel.Panel, formula: Any, initial: np.ndarray, refit: bool, fit_kwargs: Any
    ) -> Self:
        if refit:
            return self._refit(new, formula, fit_kwargs or {})
        if fit_kwargs:
            raise ValueError("fit_kwargs has no effect without refit=True.")
        sample = Sample.project(new, self._sample.projection)
        state = replace(self.model._state, sample=sample, initial=initial, formula=formula)
        fit = FitState.at(sample, self._parameters, self._state.covariance)
        return type(self)(self.model._of_state(state), fit, self._origin)

    def _refit(self, new: panel.Panel, formula: Any, fit_kwargs: dict[str, Any]) -> Self:
        options = self.model._get_init_kwds()
        if options["k_factors"] is None:  # a new count would change what the parameters mean
            options |= {"k_factors": self.k_factors, "max_factors": None}
        endog = new.labels.table(new.values, new.labels.index, new.labels.columns)
        model = type(self.model)(endog, **options)
        model._adopt(replace(model._state, formula=formula))
        kept = {
            key: value for key, value in (self.mle_settings or {}).items() if key in _KEPT_SETTINGS
        }
        if "cov_type" not in fit_kwargs:
            kept |= {"cov_type": self.cov_type, "cov_kwds": self.cov_kwds}
        return model.fit(**(kept | fit_kwargs))
