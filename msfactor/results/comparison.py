"""What changed between two regimes."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from msfactor._checks import is_whole, one_of, proportion, refuse_if_too_large, whole_number
from msfactor.data.labels import Labels
from msfactor.estimation.parameters import factor_names
from msfactor.exceptions import IdentificationWarning, name_some, warn
from msfactor.inference.estimates import regime_estimates
from msfactor.inference.estimates.loadings import RowEstimates
from msfactor.inference.scaled_fit import CLEAR_SEPARATION
from msfactor.inference.testing import changes
from msfactor.reporting import series_plots
from msfactor.reporting.estimate import Estimate
from msfactor.reporting.publication import PublicationTable, stacked
from msfactor.reporting.symbols import percent
from msfactor.reporting.tables import Math, TextSummary, TextTable, number
from msfactor.results.analysis import Analysis
from msfactor.results.estimates import exog_units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "loadings": "loadings",
    "exog": "coefficients",
    "variance": "log error variances",
    "mean": "means",
}
_ROWS_SHOWN = 12


class RegimeComparison:
    """Each series' change from one regime to another, as `compare_regimes` returns it.

    Attributes
    ----------
    table : DataFrame
        A row for each series. "change", "bse", "lower" and "upper" give the later regime less
        the earlier, with a suffix such as ".f1" if there are several terms. "statistic" and
        "pvalue" test all of the series' terms, and "qvalue" is Benjamini and Hochberg's.
    change, before, after : Estimate
        The changes, and the estimates in the two regimes.
    statistic, pvalue : float
        The joint test that no series changed, which allows for correlation across series.
    """

    def __init__(
        self,
        what: str,
        regimes: tuple[int, int],
        estimates: Sequence[Estimate],
        tests: changes.Changes,
        labels: Labels,
        units: np.ndarray | None,
        alpha: float,
        notes: Sequence[str],
    ) -> None:
        self.before, self.after, self.change = estimates
        self.statistic, self.pvalue = tests.joint_statistic, tests.joint_pvalue
        self._title = f"Change in {_TITLES[what]} from regime {regimes[0]} to regime {regimes[1]}"
        self._regimes, self._labels, self._units, self._alpha, self._notes = (
            regimes,
            labels,
            units,
            alpha,
            list(notes),
        )
        terms, known, qvalues = (
            self.change.columns,
            np.isfinite(tests.pvalues),
            tests.pvalues.copy(),
        )
        qvalues[known] = stats.false_discovery_control(tests.pvalues[known])
        parts = self.change.value, self.change.bse, *self.change.conf_int(alpha)
        columns = {
            name + (f".{term}" if len(terms) > 1 else ""): np.asarray(part)[:, position]
            for position, term in enumerate(terms)
            for name, part in zip(("change", "bse", "lower", "upper"), parts, strict=True)
        }
        columns |= {"statistic": tests.statistics, "pvalue": tests.pvalues, "qvalue": qvalues}
        self.table = pd.DataFrame(columns, labels.columns)

    def _chosen(self, series: Any, most: int) -> list[int]:
        if series is not None:
            return self._labels.positions(series)
        return np.argsort(self.table["pvalue"].to_numpy(), kind="stable")[:most].tolist()

    def _verdict(self) -> str:
        found, tested = (self.table["qvalue"] <= self._alpha).sum(), self.table["qvalue"].count()
        joint = "below 0.001" if self.pvalue < 0.001 else f"{self.pvalue:.3f}"
        return (
            f"{found} of {tested} series change at a false discovery rate of "
            f"{percent(self._alpha)}. The p-value of no change in any is {joint}."
        )

    def summary(self, series: Any = None) -> TextSummary:
        """The verdict, and the clearest changes or those of the given series."""
        terms, rows = self.change.columns, []
        parts = [
            np.asarray(each)
            for each in (self.before.value, self.after.value, self.change.value, self.change.bse)
        ]
        for i in self._chosen(series, max(_ROWS_SHOWN // len(terms), 1)):
            tests = [f"{self.table[name].iloc[i]:.3f}" for name in ("pvalue", "qvalue")]
            for position, term in enumerate(terms):
                name = self._labels.names[i] + (f": {term}" if len(terms) > 1 else "")
                rows.append(
                    [
                        name,
                        *(number(part[i, position]) for part in parts),
                        *(["", ""] if position else tests),
                    ]
                )
        heading = terms[0] if len(terms) == 1 else ""
        header = [
            heading.ljust(20),
            *(f"Regime {j}" for j in self._regimes),
            "change",
            "std err",
            "P-value",
            "Q-value",
        ]
        table = TextTable(rows, "lrrrrrr", header, self._title, (20, 9, 9, 9, 9, 8, 8))
        return TextSummary([table], [self._verdict(), *self._notes])

    def publication_table(
        self, series: Any = None, term: str | int | None = None
    ) -> PublicationTable:
        """Estimates over standard errors, for a paper.

        Parameters
        ----------
        series : list of labels, optional
            By default the twelve with the smallest p-values.
        term : str or int, optional
            The factor or regressor; by default the first that is no constant.

        Returns
        -------
        PublicationTable
        """
        position, rows = series_plots.position_of(term, self.change.columns), []
        for i in self._chosen(series, _ROWS_SHOWN):
            pairs = [
                (np.asarray(e.value)[i, position], np.asarray(e.bse)[i, position])
                for e in (self.before, self.after, self.change)
            ]
            qvalue = self.table["qvalue"].iloc[i]
            over, under = stacked(self._labels.names[i], pairs)
            rows += [
                [*over, Math("<0.001", "<0.001") if qvalue < 0.001 else f"{qvalue:.3f}"],
                [*under, ""],
            ]
        header = [
            "",
            *(f"Regime {j}" for j in self._regimes),
            "Change",
            Math("q-value", r"q\textrm{-value}"),
        ]
        caption = f"{self._title}: {self.change.columns[position]}"
        note = (
            "Standard errors in parentheses. The q-values are Benjamini "
            f"and Hochberg's. {self._verdict()}"
        )
        return PublicationTable(header, [rows], caption, note)

    def plot(
        self, term: str | int | None = None, series: Any = None, *, fig: "Figure | None" = None
    ) -> "Figure":
        """Plot the changes in order of size, with intervals; discoveries are filled.

        Parameters
        ----------
        term : str or int, optional
            The factor or regressor; by default the first that is no constant.
        series : list of labels, optional
            By default the 150 with the smallest p-values.
        fig : Figure, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        position = series_plots.position_of(term, self.change.columns)
        values = np.array([self.change.value, *self.change.conf_int(self._alpha)])[..., position]
        what = self.change.columns[position] + ", standardized" * (self._units is not None)
        caption = f"{self._title} ({what}), with {percent(1 - self._alpha)} interval"
        found, chosen = (self.table["qvalue"] <= self._alpha).to_numpy(), self._chosen(series, 150)
        values /= 1 if self._units is None else self._units
        return series_plots.changes(
            values, found, self._labels.names, chosen, caption, self._alpha, fig
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _refuse_unidentified(analysis: Analysis, what: str) -> None:
    spec = analysis.spec
    part = {"exog": "loadings", "mean": None}.get(what, what)
    if spec.k_regimes == 1:
        raise ValueError("These results have one regime. Fit k_regimes=2 and compare those.")
    if what == "exog" and not spec.k_exog:
        raise ValueError("This model has no observed regressors to compare. Fit it with exog=.")
    if what == "loadings" and not spec.k_factors:
        raise ValueError(
            "This model has no latent factors. Compare 'exog', or fit k_factors=1 "
            "or more with shared_factors=True."
        )
    if part and part not in spec.switching:
        raise ValueError(
            f"This model holds the {_TITLES[what]} equal across regimes. "
            f"Fit it with {part!r} in switching."
        )
    if what == "loadings" and analysis.has_own_factors:
        raise ValueError(
            "Each regime has factors of its own here, so their loadings have no common scale and "
            "a change is not identified. Fit shared_factors=True, or observed factors as exog=."
        )


def compare(
    analysis: Analysis, what: str, regimes: Sequence[int], terms: Any, alpha: float
) -> RegimeComparison:
    analysis, labels = analysis.origin, analysis.origin.labels
    _refuse_unidentified(analysis, one_of(what, "what", _TITLES))
    if np.shape(regimes) != (2,) or regimes[0] == regimes[1]:
        raise ValueError(f"regimes must be two different ones, such as (0, 1), not {regimes!r}.")
    first, second = (analysis.regime(whole_number(j, "regimes", 0)) for j in regimes)
    fit, notes = analysis.held_out, []
    refuse_if_too_large(
        8 * fit.design.residuals.size * max(analysis.spec.k_regressors, 1),
        "This comparison",
        "Fit fewer series.",
    )
    if what == "loadings":
        found, names = (
            [analysis.shared.loadings[j] for j in (first, second)],
            factor_names(analysis.regime_counts[0]),
        )
        notes.append(
            "The regimes are put on one scale by assuming that most series did not change."
        )
    else:
        estimator = {
            "exog": regime_estimates.exog,
            "variance": regime_estimates.log_variances,
            "mean": regime_estimates.means,
        }
        found = [estimator[what](fit, j) for j in (first, second)]
        names = list(labels.exog) if what == "exog" else [_TITLES[what][:-1]]
    if what in ("variance", "mean") and {what, f"factor_{what}"} & set(analysis.spec.switching):
        notes.append(
            f"The regimes were found partly by their {what}s, so this presumes that they exist."
        )
    if fit.separation < CLEAR_SEPARATION:
        notes.append("Many periods' regimes are unsure, so the changes are understated.")
    if isinstance(terms, str) or is_whole(terms):
        terms = [terms]
    wanted = names if terms is None else list(terms)
    if not wanted:
        raise ValueError(f"terms is empty. Name some of {name_some(names)}, or leave it out.")
    kept = list(dict.fromkeys(series_plots.position_of(term, names) for term in wanted))
    unknown = np.isnan(found[0].value + found[1].value).all(axis=0)
    if lost := [names[position] for position in kept if unknown[position]]:
        problem = f"A regime's periods do not identify {name_some(lost)}"
        if len(lost) == len(kept):
            raise ValueError(
                f"{problem}, so no change can be tested. Drop it, or use fewer regimes."
            )
        notes.append(f"{problem}, which is left out.")
        kept = [position for position in kept if not unknown[position]]
    before, after = (each.columns(kept) for each in found)
    tests = changes.test(before, after, fit.options)
    if what == "loadings" and analysis.shared.is_ill_conditioned:  # which has warned already
        notes.append("Warning: the regimes do not share all these factors. Use fewer.")
    for doubt in _doubts(analysis, what, tests):
        warn(doubt, IdentificationWarning)
        notes.append(f"Warning: {doubt}")

    def labelled(rows: RowEstimates, is_change: bool) -> Estimate:
        rows = _in_units(analysis, what, rows, kept, is_change)
        return Estimate(rows, labels, labels.columns, [names[position] for position in kept])

    estimates = [
        *(labelled(each.rows(fit.options), False) for each in (before, after)),
        labelled(tests.change, True),
    ]
    unlike = (
        analysis.model.options.standardize
        and what != "variance"
        and np.ptp(np.log(analysis.scale)) > np.log(10)
    )
    return RegimeComparison(
        what,
        (first, second),
        estimates,
        tests,
        labels,
        analysis.scale if unlike else None,
        proportion(alpha, "alpha"),
        notes,
    )


def _doubts(analysis: Analysis, what: str, tests: changes.Changes) -> Iterator[str]:
    if what == "loadings" and np.mean(tests.pvalues < 0.01) > 0.5:
        yield (
            "Most series differ, but the scale assumes that most do not. "
            "Only their pattern is identified."
        )
    if what == "variance" and analysis.own_volatility:
        yield (
            "Series have lasting volatilities of their own, so these p-values are somewhat too "
            "small. Trust only the clear changes."
        )


def _in_units(
    analysis: Analysis, what: str, rows: RowEstimates, kept: list[int], is_change: bool
) -> RowEstimates:
    scale, mean = analysis.scale[:, None], analysis.sample.projection.mean[:, None]
    units, offsets = scale * np.ones(len(kept)), mean * (what == "mean")
    if what == "exog":
        units, offsets = (each[:, kept] for each in exog_units(analysis))
    elif what == "variance":
        units, offsets = np.ones_like(scale), 2 * np.log(scale)
    return rows.scaled(units, offsets * (not is_change))
