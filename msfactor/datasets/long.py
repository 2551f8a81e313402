"""Long data, one observation a row, to a panel."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from msfactor._frames import columns_as_frame, date_text, has_named_columns
from msfactor.datasets.parsing.blocks import Table
from msfactor.datasets.parsing.columns import find_column
from msfactor.datasets.parsing.date_cells import is_date, parse_dates
from msfactor.datasets.parsing.frequency import with_skipped_periods
from msfactor.datasets.parsing.number_cells import is_number, parse_numbers
from msfactor.datasets.parsing.options import ReadOptions, spellings
from msfactor.datasets.parsing.rows import Row, read_grid
from msfactor.datasets.parsing.series import refuse_unnamed_values
from msfactor.datasets.parsing.source import Source, refuse_too_many_cells
from msfactor.exceptions import name_some


class _Observations(NamedTuple):
    dates: pd.Series
    series: pd.Series
    values: pd.Series
    place: Callable[[int], str]
    delimiter: str | None = None


def panel_from_long(
    data: pd.DataFrame | Source,
    date: Hashable = "date",
    series: Hashable = "series",
    value: Hashable = "value",
    *,
    date_format: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Turn rows of date, series and value into a panel.

    Parameters
    ----------
    data : DataFrame, str, path or open file
        The rows, in any order, or a file or URL that holds them. Other columns are ignored.
    date, series, value : str
        The names of the three columns, or of a DataFrame's index levels.
    date_format, dayfirst, decimal, missing, encoding, sheet : optional
        As in :func:`read_panel`.

    Returns
    -------
    DataFrame
        Floats, indexed as by :func:`read_panel`, with the series in order of first appearance
        and NaN where a series has no row. Whole numbers that are not dates, such as 1, 2, 3,
        give an integer index.

    Raises
    ------
    ValueError
        If a series has two rows for one date, or a date, name or value cannot be read.

    Examples
    --------
    >>> import pandas as pd
    >>> from msfactor.datasets import panel_from_long
    >>> rows = {"date": ["1969Q3", "1969Q3", "1969Q4"], "series": list("aba"), "value": [1, 2, 3]}
    >>> panel_from_long(pd.DataFrame(rows)).to_numpy()
    array([[ 1.,  2.],
           [ 3., nan]])
    """
    options = ReadOptions(dayfirst, date_format, decimal, spellings(missing), encoding, sheet)
    wanted = {"date": date, "series": series, "value": value}
    if has_named_columns(data):
        data = columns_as_frame(data)
    if isinstance(data, pd.DataFrame):
        found = _from_frame(data, wanted)
    else:
        found = _from_file(data, wanted, options)
    if found.dates.empty:
        raise ValueError("The data have no rows; pass at least one observation.")
    rows, index = _periods(found, options)
    columns, names = pd.factorize(found.series.to_numpy(dtype=object), use_na_sentinel=False)
    if (unnamed := np.array([not _text(name) for name in names])[columns]).any():
        raise ValueError(
            f"{found.place(int(unnamed.argmax()))}: the series has no name; fill it in."
        )
    _refuse_repeats(found, rows, columns, index, names)
    refuse_too_many_cells(len(index) * len(names))
    panel = np.full((len(index), len(names)), np.nan)
    panel[rows, columns] = _values(found, columns, names, options)
    frame = pd.DataFrame(panel, index, list(names))
    return frame if index.dtype.kind == "i" else with_skipped_periods(frame)


def _positions(names: list[str], wanted: dict[str, Hashable]) -> list[int]:
    positions = [find_column(names, name, option) for option, name in wanted.items()]
    if len(set(positions)) < len(positions):
        raise ValueError("date, series and value must name three different columns.")
    return positions


def _from_frame(data: pd.DataFrame, wanted: dict[str, Hashable]) -> _Observations:
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    flat = data.reset_index(levels) if levels else data
    positions = _positions([str(name) for name in flat.columns], wanted)
    dates, series, values = (flat.iloc[:, position] for position in positions)
    return _Observations(dates, series, values, lambda row: f"Row {row}")


def _from_file(source: Source, wanted: dict[str, Hashable], options: ReadOptions) -> _Observations:
    grid = read_grid(source, options)
    lowered = {str(name).lower() for name in wanted.values()}

    def likeness(row: Row) -> tuple[int, bool]:
        return len(lowered & {cell.lower() for cell in row.cells}), row.width >= len(wanted)

    header = max(grid.rows[:100], key=likeness)
    positions = _positions(header.cells, wanted)
    rows = [row for row in grid.rows if row.line > header.line]
    while rows and not (
        is_date(rows[-1].cell(positions[0])) or is_number(rows[-1].cell(positions[2]))
    ):
        rows.pop()  # notes below the data
    table = Table([], header, rows, grid.delimiter)
    for position in range(header.width, max((row.width for row in rows), default=0)):
        refuse_unnamed_values(table, position)
    dates, series, values = (pd.Series(table.column(p), dtype=object) for p in positions)
    return _Observations(dates, series, values, table.place, grid.delimiter)


def _text(cell: object) -> str:
    return "" if pd.isna(cell) else str(cell).strip()


def _periods(found: _Observations, options: ReadOptions) -> tuple[np.ndarray, pd.Index]:
    """Give each observation's row in the sorted index; each distinct date is parsed once."""
    codes, distinct = pd.factorize(found.dates, use_na_sentinel=False)
    texts = [_text(date) for date in distinct]
    counted = all(text.isdecimal() and len(text) < 5 for text in texts)
    periods = isinstance(distinct, pd.PeriodIndex) and not distinct.hasnans
    if periods and distinct.freqstr[0] in "QYA":  # as text, they would lose a fiscal year's end
        labels = distinct
    elif counted and not all(map(is_date, texts)) and not options.date_format:
        labels = pd.Index([int(text) for text in texts])
    else:
        labels = parse_dates(texts, lambda n: found.place(int((codes == n).argmax())), options)
    index = labels.unique().sort_values()
    return index.get_indexer(labels)[codes], index


def _refuse_repeats(
    found: _Observations, rows: np.ndarray, columns: np.ndarray, index: pd.Index, names: np.ndarray
) -> None:
    cells = pd.Index(rows * len(names) + columns)
    again = np.flatnonzero(cells.duplicated())
    if len(again):
        pairs = [divmod(cell, len(names)) for cell in cells[again].unique()]
        named = name_some(f"{names[column]} in {date_text(index[row])}" for row, column in pairs)
        raise ValueError(
            f"{found.place(int(again[0]))}: more than one value for {named}; keep one row for "
            "each date and series."
        )


def _values(
    found: _Observations, columns: np.ndarray, names: np.ndarray, options: ReadOptions
) -> np.ndarray:
    if found.values.dtype.kind in "iuf" and not options.missing:
        values = found.values.to_numpy(dtype=float, na_value=np.nan)
        if not np.isinf(values).any():
            return values
    decimal = options.decimal or "."
    texts = [
        _text(v).replace(".", decimal) if isinstance(v, float) else _text(v) for v in found.values
    ]
    return parse_numbers(
        texts,
        lambda row, _: f"{found.place(row)}, series {names[columns[row]]!r}",
        found.delimiter,
        options,
        series=columns,
    )[:, 0]
