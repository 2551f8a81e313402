"""The panel in a user's file, and the flags that say how to read it."""

import argparse
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import pandas as pd

import msfactor as msf
from msfactor._checks import suggestion
from msfactor.data import time_index
from msfactor.data.panel import UnusableSeriesError
from msfactor.datasets.parsing.errors import OtherReaderError
from msfactor.exceptions import DataWarning, name_some, warn

Built = TypeVar("Built")
_READERS: dict[str, Any] = {
    "panel": msf.datasets.read_panel,
    "french": msf.datasets.read_french,
    "fredmd": msf.datasets.read_fredmd,
    "bea": msf.datasets.read_bea,
    "long": msf.datasets.panel_from_long,
}


def _number_or_text(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


# The readers' keywords that have a flag.
READER_FLAGS: dict[str, dict[str, Any]] = {
    "table": {"type": _number_or_text, "help": "a French table, by number from 0 or title"},
    "sheet": {"type": _number_or_text, "help": "a workbook's sheet, by name or number from 0"},
    "date_column": {"type": _number_or_text, "help": "by name or number from 0"},
    "series_column": {"type": _number_or_text, "help": "in a long file, the series' names"},
    "value_column": {"type": _number_or_text, "help": "in a long file, the values"},
    "date_format": {"help": "such as %%d/%%m/%%y"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "whether 01/07 is 1 July"},
    "decimal": {"help": "the decimal mark, . or ,"},
    "missing": {"action": "append", "help": "a value that means missing: --missing=-99.99"},
    "header_line": {"type": int, "help": "the line with the names, from 1; 0 if there is none"},
    "encoding": {"help": "such as cp1250"},
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="csv, tsv, xlsx or zip; periods in rows")
    add = parser.add_argument_group("reading the file").add_argument
    add("--first", metavar="DATE", help="the first period to use")
    add("--last", metavar="DATE", help="the last period to use")
    add("--columns", nargs="+", metavar="NAME", help="the series to use: a,b,c or a range a:c")
    add(
        "--drop-unusable",
        action="store_true",
        help="leave out empty, constant and very short series",
    )
    add("--reader", choices=_READERS, help="default: told from the file, except long")
    for name, settings in READER_FLAGS.items():
        add(f"--{name.replace('_', '-')}", **settings)


def read(flags: argparse.Namespace) -> pd.DataFrame:
    given = {name: value for name in READER_FLAGS if (value := getattr(flags, name)) is not None}
    panel = _between(_read(flags.file, flags.reader, given), flags.first, flags.last)
    return panel if flags.columns is None else panel[_chosen(list(panel.columns), flags.columns)]


def on_usable(build: Callable[[pd.DataFrame], Built], panel: pd.DataFrame, drop: bool) -> Built:
    while True:
        try:
            return build(panel)
        except UnusableSeriesError as error:
            if not drop:
                raise ValueError(
                    str(error).replace("Drop them", "Drop them with --drop-unusable")
                ) from None
            warn(f"Left out as unusable: {name_some(error.args[1], 20)}.", DataWarning)
            panel = panel.drop(columns=error.args[1])


def _chosen(names: list[str], words: Sequence[str]) -> list[str]:
    """A word that is a name stays whole, whatever commas or colons it holds."""
    chosen: list[str] = []
    pieces = [each for word in words for each in ([word] if word in names else word.split(","))]
    for word in pieces:
        ends = [word] if word in names else [end.strip() for end in word.split(":", 1)]
        for end in ends:
            if end not in names:
                raise ValueError(
                    f"--columns names {end!r}, which the file lacks.{suggestion(end, names)}"
                )
        first, last = sorted(names.index(end) for end in (ends[0], ends[-1]))
        chosen += names[first : last + 1]
    return list(dict.fromkeys(chosen))


def _read(file: str, reader: str | None, options: dict[str, Any]) -> pd.DataFrame:
    if reader is None and {"series_column", "value_column"} & options.keys():
        reader = "long"
    if reader is None and "table" not in options:
        try:
            return msf.datasets.read_panel(file, **options)
        except OtherReaderError as error:
            reader = error.reader
    if reader == "long":
        options = {name.removesuffix("_column"): value for name, value in options.items()}
    function = _READERS[reader or "french"]
    for name in options.keys() - inspect.signature(function).parameters.keys():
        raise ValueError(f"--{name.replace('_', '-')} does not apply to a file of this kind.")
    return function(file, **options)


def _between(panel: pd.DataFrame, first: str | None, last: str | None) -> pd.DataFrame:
    if (first or last) and not time_index.is_dated(panel.index):
        raise ValueError("--first and --last need a file with dates.")
    begin = 0 if first is None else time_index.locate(panel.index, first, "--first")
    end = None if last is None else time_index.locate(panel.index, last, "--last", last=True)
    rows = panel.iloc[begin : None if end is None else end + 1]
    if begin is None or rows.empty:
        span = f"{panel.index[0]} to {panel.index[-1]}"
        raise ValueError(f"No period lies between --first and --last; the file runs from {span}.")
    return rows
