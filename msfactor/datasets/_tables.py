"""Where the tables of a file are, among titles and notes, and what their cells hold."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msfactor.datasets._calendar import in_calendar_order
from msfactor.datasets._dates import is_date, parse_dates
from msfactor.datasets._numbers import SEPARATOR, is_missing, is_number, parse_numbers
from msfactor.datasets._options import Options
from msfactor.datasets._rows import Grid, Row
from msfactor.exceptions import DataWarning, name_some, warn

_CELLS_TO_JUDGE = 8  # enough to tell data from prose, however wide the row


@dataclass(frozen=True)
class Table:
    above: list[Row]  # the text between the previous table and the header
    header: Row | None
    rows: list[Row]
    delimiter: str | None

    @property
    def names(self) -> list[str]:
        """One name for each position up to the last that is in use; "" where there is none."""
        written = self.header.cells[: self.header.width] if self.header else []
        width = max(row.width for row in self.rows)
        return [" ".join(name.split()) for name in written] + [""] * (width - len(written))

    @property
    def indent(self) -> int:
        return min(row.indent for row in self.rows)

    def column(self, position: int) -> list[str]:
        return [row.cell(position) for row in self.rows]

    def place(self, row: int) -> str:
        return f"Line {self.rows[row].line}"


def find_tables(grid: Grid) -> list[Table]:
    """Split a file at its headers: the rows of names that come right before data."""
    tables: list[Table] = []
    text: list[Row] = []
    for row in grid.rows:
        if not _is_data(row):
            text.append(row)
            continue
        if not tables or (text and _starts_new_table(text[-1], tables[-1])):
            if tables:
                text = _take_stray_data(tables[-1], text, keep=1)
            tables.append(Table(text[:-1], text[-1] if text else None, [], grid.delimiter))
        else:  # text amid the data stays there, so that parsing names it
            tables[-1].rows.extend(line for line in text if not _is_comment(line))
        tables[-1].rows.append(row)
        text = []
    if tables:
        _take_stray_data(tables[-1], text, keep=0)
    # A lone date or number among the titles or notes is no table.
    wide = [table for table in tables if max(row.width for row in table.rows) > table.indent + 1]
    return wide or tables


def only_table(tables: list[Table]) -> Table:
    if not tables:
        raise ValueError(
            "The file has no rows of numbers; put one period on each line, under a line of names."
        )
    if len(tables) > 1:
        second = tables[1].header or tables[1].rows[0]
        raise ValueError(
            f"Line {second.line}, starting {second.label[:40]!r}, is text amid the data or heads "
            "another table; delete it, keep one table, or use read_french for a French file."
        )
    return tables[0]


def count_numbers(row: Row) -> int:
    """Count the numbers among the first few cells that follow a row's label."""
    return sum(map(is_number, _filled_cells(row)[1:]))


def _filled_cells(row: Row) -> list[str]:
    start = row.text.lstrip(SEPARATOR)
    return re.split(f"{SEPARATOR}+", start, maxsplit=_CELLS_TO_JUDGE)[:_CELLS_TO_JUDGE]


def _is_data(row: Row) -> bool:
    label = row.label
    if is_date(label):
        return True
    if not is_number(label) and not is_missing(label):
        return False
    # A numbered footnote, or a header whose first name is a number, goes on in words.
    rest = [cell for cell in _filled_cells(row)[1:] if not is_missing(cell)]
    values = sum(is_number(cell) or is_date(cell) for cell in rest)
    return 2 * values >= len(rest)


def _is_comment(row: Row) -> bool:
    return bool(re.match("#(?![A-Z/0]+[!?]|##)", row.label))  # not #REF! or ####


def _starts_new_table(row: Row, table: Table) -> bool:
    if all(earlier.width == earlier.indent + 1 for earlier in table.rows):
        return row.width > table.indent + 1
    return row.width > table.indent + 1 and not count_numbers(row) and not _is_comment(row)


def _take_stray_data(table: Table, text: list[Row], keep: int) -> list[Row]:
    """Move rows of numbers under a bad date into the table, lest they pass for notes."""
    last = table.rows[-1]
    least = min(last.width - last.indent, _CELLS_TO_JUDGE) // 2 or 1
    stray = [
        row
        for row in text[: len(text) - keep]
        if count_numbers(row) >= least and not _is_comment(row)
    ]
    table.rows.extend(stray)
    return [row for row in text if row not in stray]


def series_positions(table: Table, labels: Sequence[int]) -> dict[str, int]:
    """Map each series' name to its position, leaving out ``labels`` and blank columns."""
    names = table.names
    for position, name in enumerate(names):
        if not name and position not in labels:
            refuse_unnamed_values(table, position)
    positions = [p for p, name in enumerate(names) if name and p not in labels]
    if not positions:
        raise ValueError(
            f"{table.place(0)} starts a table with no series; put a named column of numbers "
            "beside the dates, with commas, semicolons or tabs between them."
        )
    counts = Counter(names[position] for position in positions)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise ValueError(
            f"The header has more than one column named {name_some(repeated)}; rename or "
            "delete the repeats."
        )
    return {names[position]: position for position in positions}


def refuse_unnamed_values(table: Table, position: int) -> None:
    for row, cell in enumerate(table.column(position)):
        if cell:
            raise ValueError(
                f"{table.place(row)} has {cell[:40]!r} in column {position + 1}, which has no "
                "name in the header; name the column, or remove the extra cell or delimiter."
            )


def select_cells(table: Table, positions: Sequence[int]) -> list[str]:
    """Join each row's cells at the given rising positions."""
    width = positions[-1] + 1
    adjacent = positions[0] + len(positions) == width
    selected, short = [], []
    for row in table.rows:
        extra = row.text.count(SEPARATOR) + 1 - width
        if extra < 0:
            short.append(row.line)
        text = row.text + SEPARATOR * -extra
        if adjacent:  # cutting off the ends is far quicker than splitting a wide row
            text = text.rsplit(SEPARATOR, max(extra, 0))[0].split(SEPARATOR, positions[0])[-1]
        else:
            text = SEPARATOR.join(map(text.split(SEPARATOR).__getitem__, positions))
        selected.append(text)
    if short and table.delimiter:  # a workbook does not store empty cells
        warn(
            f"Line {name_some(short)}: fewer cells than the header has, so the last series were "
            "read as missing there. Check that the file is not cut off or a cell left out.",
            DataWarning,
        )
    return selected


def series_values(table: Table, series: dict[str, int], options: Options) -> np.ndarray:
    names = list(series)
    return parse_numbers(
        select_cells(table, list(series.values())),
        lambda row, column: f"{table.place(row)}, column {names[column]!r}",
        table.delimiter,
        options,
    )


def dated_frame(
    table: Table, dates: Sequence[str], series: dict[str, int], options: Options
) -> pd.DataFrame:
    index = parse_dates(dates, table.place, options)
    frame = pd.DataFrame(series_values(table, series, options), index, list(series))
    return in_calendar_order(frame, table.place)
