"""How far the regimes depend on the start and on the choice of series."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msfactor._checks import Seed, generator, regime_number, whole_number
from msfactor.data.labels import Labels
from msfactor.inference.testing import refits
from msfactor.reporting import plots
from msfactor.results.analysis import Analysis
from msfactor.results.regime_profile import spell_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUORUM = 0.8


class Stability:
    """What refits of the model agree on, as `stability` returns it.

    Agreement is the adjusted Rand index: 1 for the same classification, 0 for chance.

    Attributes
    ----------
    agreement : float
        Between the two halves of a split of the series, averaged over the splits. The halves
        share no series, so this is the sterner measure.
    start_agreement : float
        Between the fit and refits from other starts, averaged.
    table : DataFrame
        Each refit's "kind", its agreement "with_fit" and, for a half, "with_other_half".
    probabilities : DataFrame or ndarray
        Periods x regimes: the smoothed probabilities, averaged over the refits.
    spells : DataFrame
        The spells that the fit shares with at least 80% of the refits, as in ``regime_spells``.
    """

    def __init__(self, original: np.ndarray, found: refits.Refits, labels: Labels) -> None:
        self._original, self._labels = original, labels
        self._refits = np.vstack([found.starts, *found.halves])
        between = np.repeat([refits.adjusted_rand(*pair) for pair in found.halves], 2)
        with_fit = np.array([refits.adjusted_rand(each, original) for each in self._refits])
        starts = len(found.starts)
        self.agreement, self.start_agreement = (
            float(between.mean()),
            float(with_fit[:starts].mean()),
        )
        kinds = ["start"] * starts + ["half"] * len(between)
        columns = {"with_fit": with_fit, "with_other_half": np.r_[np.full(starts, np.nan), between]}
        self.table = pd.DataFrame({"kind": kinds, **columns})
        self.probabilities = labels.table(self._refits.mean(axis=0).T, labels.index)
        spells = spell_table(self._shared_path(), labels.index)
        self.spells = spells[spells["regime"] >= 0].reset_index(drop=True)

    def _shared_path(self) -> np.ndarray:
        """The fit's regime where enough refits agree with it, and -1 elsewhere."""
        path = self._original.argmax(axis=0)
        return np.where(np.mean(self._refits.argmax(axis=1) == path, axis=0) >= _QUORUM, path, -1)

    def plot(
        self, regime: int = 1, *, recessions: Any = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot a regime's averaged probability and shared spells, over a row for each refit.

        Parameters
        ----------
        regime : int
            The regime to show.
        recessions : bool or array_like, optional
            As in ``plot_probabilities``.
        fig : Figure, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        regime = regime_number(regime, len(self._original))
        shared = self._shared_path() == regime
        starts = int((self.table["kind"] == "start").sum())
        return plots.stability(
            self._labels.dates, self._refits[:, regime], shared, starts, regime, recessions, fig
        )

    def __repr__(self) -> str:
        longest = self.spells.nlargest(8, "periods").sort_index().to_string(index=False)
        return (
            f"Agreement (adjusted Rand index) of halves of the series: {self.agreement:.2f}; "
            f"of other starts: {self.start_agreement:.2f}.\n"
            f"{self.spells['periods'].sum() / len(self._labels.index):.0%} of the periods are in "
            f"spells that {_QUORUM:.0%} of {len(self.table)} refits share. The longest:\n{longest}"
        )


def measure_stability(
    analysis: Analysis,
    starts: int,
    splits: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Stability:
    if analysis.spec.k_regimes == 1:
        raise ValueError("These results have one regime, so there is nothing to agree on.")
    origin, counts = (
        analysis.origin,
        (whole_number(starts, "starts", 1), whole_number(splits, "splits", 1)),
    )
    sample, original = origin.sample, origin.posterior.smoothed
    found = refits.run(
        sample.data,
        sample.covariates,
        origin.spec,
        origin.model.options.standardize,
        original,
        counts,
        generator(rng),
        n_jobs,
        progress,
    )
    return Stability(original, found, origin.labels)
