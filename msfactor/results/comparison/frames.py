"""The data frames of a comparison, in which every estimate has its own test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from msfactor.data.groups import Groups
from msfactor.inference.testing.changes import Changes, Tests
from msfactor.reporting.estimate import Estimate


@dataclass(frozen=True)
class GroupChanges:
    """The means of each group's estimates, and a table with the groups' tests."""

    estimates: Sequence[Estimate]  # in the first regime, in the second, and the change
    table: pd.DataFrame


def qvalues(pvalues: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's, among the p-values that exist."""
    found, known = np.array(pvalues), np.isfinite(pvalues)
    if known.any():
        found[known] = stats.false_discovery_control(found[known])
    return found


def suffix(terms: Sequence[str], position: int | None) -> str:
    """That of one term's columns. The test of all terms together has none."""
    return "" if position is None or len(terms) == 1 else f".{terms[position]}"


def of_series(change: Estimate, tests: Changes, index: pd.Index, alpha: float) -> pd.DataFrame:
    columns, parts = {}, (change.value, change.bse, *change.conf_int(alpha))
    for position, own in enumerate(tests.by_term):
        end = suffix(change.columns, position)
        for name, part in zip(("change", "bse", "lower", "upper"), parts, strict=True):
            columns[name + end] = np.asarray(part)[:, position]
        if end:
            columns |= {f"pvalue{end}": own.pvalues, f"qvalue{end}": qvalues(own.pvalues)}
    pvalues = tests.together.pvalues
    columns |= {"statistic": tests.together.statistics, "pvalue": pvalues}
    return pd.DataFrame(columns | {"qvalue": qvalues(pvalues)}, index)


def of_groups(groups: Groups, means: Estimate, tests: Changes, alpha: float) -> pd.DataFrame:
    """``means`` are the groups' mean changes, and ``tests`` those of the single series."""
    columns, parts = {}, (means.value, means.bse, means.pvalues)
    for position, own in enumerate(tests.by_term):
        end = suffix(means.columns, position)
        for name, part in zip(("mean_change", "mean_bse", "mean_pvalue"), parts, strict=True):
            columns[name + end] = np.asarray(part)[:, position]
        if end:
            columns |= {name + end: part for name, part in _by_group(groups, own, alpha).items()}
    return pd.DataFrame(columns | _by_group(groups, tests.together, alpha), groups.names)


def _by_group(groups: Groups, tests: Tests, alpha: float) -> dict[str, np.ndarray]:
    statistics, pvalues = np.transpose([tests.joint(members) for members in groups.members])
    return {
        "series": (groups.members & np.isfinite(tests.pvalues)).sum(axis=1),
        "changed": (groups.members & (qvalues(tests.pvalues) <= alpha)).sum(axis=1),
        "statistic": statistics,
        "pvalue": pvalues,
        "qvalue": qvalues(pvalues),
    }
