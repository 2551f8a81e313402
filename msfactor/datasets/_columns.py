"""Which columns of a table hold its dates, row numbers and series."""

import itertools
import re
from dataclasses import replace

import pandas as pd

from msfactor.datasets._dates import is_date
from msfactor.datasets._numbers import SEPARATOR, is_missing, is_number
from msfactor.datasets._options import Options
from msfactor.datasets._tables import Table, dated_frame, series_positions, series_values
from msfactor.exceptions import DataWarning, name_some, warn

_DATE_NAME = re.compile(
    r"(.*[ _.]|sas|cal|m|data)?(dates?|datetime|timestamp)( \(.*\))?"
    r"|time|(time[ _])?period|year|month|quarter|week|day|yyyy.*|datum|fecha|jahr|monat",
    re.IGNORECASE,
)
_ROW_NUMBER_NAME = re.compile(r"|unnamed: 0|\.\.\.1|#|x|t|id|no\.?|obs|row|index", re.IGNORECASE)


def is_date_name(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(name))


def read_table(
    table: Table, options: Options, date_column: str | int | None = None, dated: bool = False
) -> pd.DataFrame:
    """Make a panel of a table. With ``dated``, a table without dates is an error."""
    table = _with_corner_cell(table)
    names, first = table.names, table.indent
    if date_column is None:
        dates = _find_dates(table) or ([first] if dated or options.date_format else [])
    else:
        dates = [find_column(names, date_column, "date_column")]
    numbered = first not in dates and _holds_row_numbers(table, first, bool(dates))
    series = series_positions(table, [*dates, first] if numbered else dates)
    if dates:
        return dated_frame(table, _date_texts(table, dates), series, options)
    _report_blank_lines(table)
    return pd.DataFrame(series_values(table, series, options), columns=list(series))


def find_column(names: list[str], wanted: object, option: str) -> int:
    """Find a column by its name, in any case if need be, or by its position."""
    matches = [p for p, name in enumerate(names) if name == str(wanted)]
    matches = matches or [p for p, name in enumerate(names) if name.lower() == str(wanted).lower()]
    if not matches and str(wanted).isdecimal() and int(str(wanted)) < len(names):
        return int(str(wanted))
    if len(matches) != 1:
        raise ValueError(
            f"{option}={wanted!r} fits {len(matches) or 'none'} of the columns "
            f"{name_some(names, 10)}; pass the name of one."
        )
    return matches[0]


def _with_corner_cell(table: Table) -> Table:
    """R's write.table gives the column of row names no cell in the header."""
    header = table.header
    if header is None or header.indent or is_date_name(header.label):
        return table
    lengths = {row.text.count(SEPARATOR) for row in table.rows}
    if lengths != {header.width} or header.text.endswith(SEPARATOR) or table.names[-1]:
        return table
    shifted = replace(table, header=header._replace(text=SEPARATOR + header.text))
    return shifted if _holds_dates(shifted, 0, "") or _holds_row_numbers(shifted, 0) else table


def _find_dates(table: Table) -> list[int]:
    """The positions of the date column, or of a year column and the ones that refine it."""
    names = table.names
    lower = [name.lower() for name in names]
    for parts in (("year", "month", "day"), ("year", "month"), ("year", "quarter")):
        if set(parts) <= set(lower) and "date" not in lower:
            return [lower.index(part) for part in parts]
    named = [p for p, name in enumerate(names) if is_date_name(name)]
    # Any column can hold dates in words, but only a name or first place makes 1969 a date.
    middle = table.rows[len(table.rows) // 2].cells
    spelt = [p for p, cell in enumerate(middle) if is_date(cell) and not is_number(cell)]
    first = table.indent
    leading = [first, first + 1] if _holds_row_numbers(table, first) else [first]
    for position in [*spelt, *named, *leading]:
        if position < len(names) and _holds_dates(table, position, names[position]):
            return [position]
    return []


def _holds_dates(table: Table, position: int, name: str) -> bool:
    """Judge by most of the cells, so that a mistyped date is reported as one."""
    cells = [cell for cell in table.column(position) if not is_missing(cell)]
    sample = cells[:: len(cells) // 100 + 1]
    if 2 * sum(map(is_number, sample)) <= len(sample):
        return is_date_name(name) or 2 * sum(map(is_date, sample)) > len(sample)
    if is_date_name(name):
        return not _holds_row_numbers(table, position, before_dates=True, counted=True)
    whole = [int(cell) for cell in cells if cell.isdecimal()]
    steps = [later - earlier for earlier, later in itertools.pairwise(whole)]
    if (
        not name
        and steps
        and all(10_000 <= n < 100_000 for n in whole)
        and min(map(abs, steps)) > 1
    ):
        return True  # a spreadsheet's day counts
    # Levels of a series can look like years, but they do not step by one.
    ticks = sum(abs(step) in (1, 3, 100, 300, 10_000) for step in steps)
    shaped = sum(is_date(cell) and cell.isdecimal() for cell in sample)
    if 2 * shaped <= len(sample):
        return False
    return not name or len(sample[0]) == 8 or 2 * ticks > len(steps)


def _holds_row_numbers(
    table: Table, position: int, before_dates: bool = False, counted: bool = False
) -> bool:
    cells, name = table.column(position), table.names[position]
    if not all(map(str.isdecimal, cells)):
        return False
    numbers = list(map(int, cells))
    from_start = sorted(numbers) in (list(range(len(cells))), list(range(1, len(cells) + 1)))
    if not name and not counted:
        return len(set(numbers)) == len(numbers)
    return from_start and (
        before_dates or is_date_name(name) or bool(_ROW_NUMBER_NAME.fullmatch(name))
    )


def _date_texts(table: Table, positions: list[int]) -> list[str]:
    columns = [table.column(position) for position in positions]
    if table.names[positions[-1]].lower() == "quarter" and len(columns) == 2:
        columns[1] = ["Q" + cell.upper().removeprefix("Q") for cell in columns[1]]
    return ["-".join(parts) for parts in zip(*columns, strict=True)]


def _report_blank_lines(table: Table) -> None:
    """Without dates, nothing says whether a blank line stands for a period."""
    lines = [row.line for row in table.rows]
    if skipped := sorted(set(range(lines[0], lines[-1])) - set(lines)):
        warn(
            f"Line {name_some(skipped)}: no data, so left out. If such a line stands for a "
            "period, write NA in its cells.",
            DataWarning,
        )
