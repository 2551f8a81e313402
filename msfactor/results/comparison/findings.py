"""The questions that the summary, the publication table and the plot all ask of a comparison."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msfactor.reporting.estimate import Estimate
from msfactor.reporting.symbols import percent
from msfactor.results.comparison import frames

Term = int | None  # a position among the terms, or None for all of them together


@dataclass(frozen=True)
class Changed:
    """The changes of the series, or the mean changes of the groups."""

    names: Sequence[str]
    estimates: Sequence[Estimate]  # in the first regime, in the second, and the change
    table: pd.DataFrame
    sizes: np.ndarray  # rows x terms: absolute changes, in units in which they can be ranked

    def column(self, name: str, term: Term) -> np.ndarray:
        return self.table[name + frames.suffix(self.estimates[-1].columns, term)].to_numpy()

    def row(self, row: int, term: int) -> list[tuple[float, float]]:
        """The three estimates, each with its standard error."""
        return [
            (np.asarray(each.value)[row, term], np.asarray(each.bse)[row, term])
            for each in self.estimates
        ]


@dataclass(frozen=True)
class Findings:
    title: str
    regimes: tuple[int, int]
    terms: Sequence[str]
    series: Changed
    groups: Changed | None
    joint_pvalues: dict[Term, float]
    alpha: float
    standardized: bool  # whether sizes and groups' means are in deviations of each series
    per_regressor: bool  # whether sizes are for one deviation of each regressor

    @property
    def names_terms(self) -> bool:
        """Whether the title leaves open which term is meant, as it does not for means."""
        return f"in {self.terms[0]}s from" not in self.title

    @property
    def averaged_in(self) -> str:
        return ", each divided by its standard deviation" * self.standardized

    def largest(self, terms: Sequence[int], most: int) -> list[tuple[int, int]]:
        """Series with one term each, by size. Significant changes are the first to be included."""
        sizes = np.nan_to_num(self.series.sizes[:, terms], nan=-1)
        pvalues, qvalues = (
            np.nan_to_num(np.transpose([self.series.column(name, j) for j in terms]), nan=2)
            for name in ("pvalue", "qvalue")
        )
        priority = np.where(qvalues <= self.alpha, sizes, -pvalues)
        best = priority.argmax(axis=1)
        order = np.argsort(-priority.max(axis=1), kind="stable")[:most].tolist()
        chosen = [i for i in order if pvalues[i, best[i]] <= 1]  # those that could be tested
        return [(i, terms[best[i]]) for i in sorted(chosen, key=lambda i: -sizes[i, best[i]])]

    def count(self, term: Term) -> str:
        qvalues = self.series.column("qvalue", term)
        return f"{(qvalues <= self.alpha).sum()} of {np.isfinite(qvalues).sum()}"

    def verdict(self, term: Term) -> str:
        term = term if len(self.terms) > 1 else None
        where = "" if term is None else f" in {self.terms[term]}"
        verdict = (
            f"{self.count(term)} series change{where} at a false discovery rate of "
            f"{percent(self.alpha)}"
        )
        if term is None and len(self.terms) > 1:
            verdict += " when all terms are tested together"
        if term not in self.joint_pvalues:
            return f"{verdict}."
        pvalue = self.joint_pvalues[term]
        size = "below 0.001" if pvalue < 0.001 else f"of {pvalue:.3f}"
        return f"{verdict}. The joint test that no series changes{where} has a p-value {size}."


def three_digits(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"
