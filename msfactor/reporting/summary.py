"""The layout of a summary."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msfactor.reporting.tables import TextSummary, TextTable


class Block(NamedTuple):
    """A table of estimates."""

    heading: str
    rows: Sequence[tuple[str, np.ndarray]]


@dataclass(frozen=True)
class Overview:
    facts: Sequence[tuple[str, str]]  # the left column, then the right
    blocks: Sequence[Block]
    notes: Sequence[str]
    alpha: float


def summarize(overview: Overview, title: str | None) -> TextSummary:
    half = len(overview.facts) // 2
    pairs = zip(overview.facts[:half], overview.facts[half:], strict=True)
    rows = [[a, b, f"  {c}", d] for (a, b), (c, d) in pairs]
    title = title or "Markov Switching Factor Model Results"
    tables = [TextTable(rows, "lrlr", title=title, widths=(16, 27, 19, 13))]
    tables += [_table(*block, overview.alpha) for block in overview.blocks if block.rows]
    lines = [f"[{number}] {note}" for number, note in enumerate(overview.notes, 1)]
    return TextSummary(tables, ["Notes:", *lines])


def _number(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e4 else f"{value:.2e}"


def _table(heading: str, rows: Iterable[tuple[str, np.ndarray]], alpha: float) -> TextTable:
    """Each row holds an estimate, its standard error, its p-value (or NaN) and its bounds."""
    cells = []
    for name, (value, error, pvalue, lower, upper) in rows:
        test = "" if np.isnan(pvalue) else f"{pvalue:.3f}"
        cells.append([name, _number(value), _number(error), test, _number(lower), _number(upper)])
    tested = "P-value" if any(row[3] for row in cells) else ""
    header = [
        heading.ljust(28),
        "coef",
        "std err",
        tested,
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    return TextTable(cells, "lrrrrr", header, widths=(28, 10, 9, 8, 9, 9))
