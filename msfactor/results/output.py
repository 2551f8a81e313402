"""The results class that users see: the summary, plots and saving, on top of the rest."""

import pickle
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from statsmodels.iolib.smpickle import load_pickle, save_pickle
from statsmodels.iolib.summary import Summary

from msfactor import plots, storage
from msfactor._checks import one_of, proportion
from msfactor.results.updating import UpdatingResults
from msfactor.selection import select_factors
from msfactor.summary import summarize

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MarkovSwitchingFactorResults(UpdatingResults):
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
        return summarize(self, proportion(alpha, "alpha"), series, title)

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
            self._posterior, one_of(kind, "kind", ("smoothed", "filtered", "predicted"))
        )
        regimes = (
            list(range(1, self.k_regimes)) or [0] if regime is None else [self._regime(regime)]
        )
        lines = {f"Regime {j}": values[j] for j in regimes}
        return plots.probabilities(
            self._labels.index, lines, f"{kind.capitalize()} probability", recessions, ax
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
        estimates = self.get_loadings(kind)[: None if "loadings" in self._spec.switching else 1]
        chosen = list(range(len(self._scale))) if series is None else self._labels.positions(series)
        units = self._scale if self.model.standardize else None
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
        return plots.factors(self._labels.index, self.get_factors(kind), alpha, recessions, fig)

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
        return select_factors(self._sample.data, max_factors, self.model.standardize).plot(fig=fig)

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

    def _record(self) -> storage.Record:
        origin = self._borrowed_from and self._borrowed_from._record()
        return storage.pack(self.model._state, self._state, origin)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.model._open, (self._record(),)

    def _without_data(self) -> "MarkovSwitchingFactorResults":
        state = self.model._state
        formula = state.formula and state.formula.without_history()
        state = replace(state, sample=self._sample.without_data(), formula=formula)
        origin = self._borrowed_from and self._borrowed_from._without_data()
        return type(self)(self.model._of_state(state), self._state, origin)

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
