"""How far the regimes depend on the start and on the choice of series."""

import textwrap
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
    """How far refits of the model agree on the regimes, as returned by ``stability``.

    Agreement is measured by the adjusted Rand index. It is 1 if two fits classify the periods in
    the same way, and 0 on average if they agree only by chance.

    Attributes
    ----------
    agreement : float
        The agreement between fits to two halves of the series, averaged over the random splits.
        The halves have no series in common, so this is the more demanding of the two measures.
    start_agreement : float
        The average agreement between the original fit and refits from other starting values.
    table : DataFrame
        A row for each refit, with its "kind", its agreement with the original fit ("with_fit")
        and, for a half, its agreement with the other half ("with_other_half").
    probabilities : DataFrame or ndarray
        The smoothed probabilities averaged over the refits (periods x regimes).
    spells : DataFrame
        The spells that the refits share with the original fit, in the layout of ``regime_spells``.
        A period belongs to one if at least 80% of the refits choose the same regime as that fit.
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
        """Plot a regime's average probability and shared spells, above a row for each refit.

        Parameters
        ----------
        regime : int
            The regime to show.
        recessions : bool or array_like, optional
            The periods to shade, as in ``plot_probabilities``.
        fig : Figure, optional
            The figure to draw on. By default a new one is made.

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
        share = self.spells["periods"].sum() / len(self._labels.index)
        sentences = [
            f"The model was refitted {len(self.table)} times. Agreement is measured by the "
            "adjusted Rand index, which is 1 for identical regimes and 0 for chance. Fits to two "
            f"separate halves of the series have an agreement of {self.agreement:z.2f} with each "
            "other. Fits from other starting values have an agreement of "
            f"{self.start_agreement:z.2f} with the original fit.",
            f"In {share:.0%} of the periods, at least {_QUORUM:.0%} of the refits choose the same "
            "regime as the original fit."
            + " These are the longest spells on which they agree:"
            * bool(share),
        ]
        longest = self.spells.nlargest(8, "periods").sort_index().to_string(index=False)
        paragraphs = [textwrap.fill(each, 78) for each in sentences]
        return "\n\n".join([*paragraphs, longest] if share else paragraphs)


def measure_stability(
    analysis: Analysis,
    starts: int,
    splits: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Stability:
    if analysis.spec.k_regimes == 1:
        raise ValueError(
            "These results have only one regime, so every refit would agree with them."
        )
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
