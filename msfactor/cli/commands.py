"""The ``msfactor`` command: a thin layer over the library."""

import argparse
import inspect
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

import msfactor as msf
from msfactor._optional import require
from msfactor.data import time_index
from msfactor.datasets.parsing.errors import OtherReaderError
from msfactor.estimation.parameters import SWITCHES
from msfactor.estimation.search import SEARCH_REPS
from msfactor.replication import replicate
from msfactor.reporting.tables import frame_as_csv

_READERS: dict[str, Any] = {
    "panel": msf.datasets.read_panel,
    "french": msf.datasets.read_french,
    "fredmd": msf.datasets.read_fredmd,
    "bea": msf.datasets.read_bea,
    "long": msf.datasets.panel_from_long,
}
_MOST_SERIES_PLOTTED = 150


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _number_or_text(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _factor_counts(text: str) -> int | tuple[int, ...]:
    if not re.fullmatch(r"\d+(,\d+)*", text):
        raise argparse.ArgumentTypeError(
            f"give a number, or one for each regime as in 2,1; not {text!r}"
        )
    return tuple(map(int, text.split(","))) if "," in text else int(text)


# The readers' keywords that have a flag.
_READER_FLAGS: dict[str, dict[str, Any]] = {
    "table": {"type": _number_or_text, "help": "a French table, by number from 0 or title"},
    "sheet": {"type": _number_or_text, "help": "a workbook's sheet, by name or number from 0"},
    "date_column": {"type": _number_or_text, "help": "by name or number from 0"},
    "date_format": {"help": "such as %%d/%%m/%%y"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "whether 01/07 is 1 July"},
    "decimal": {"help": "the decimal mark, . or ,"},
    "missing": {"action": "append", "help": "a value that means missing: --missing=-99.99"},
    "header_line": {"type": int, "help": "the line with the names, from 1; 0 if there is none"},
    "encoding": {"help": "such as cp1250"},
}


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="msfactor", description="Large Markov switching factor models.")
    parser.add_argument("--version", action="version", version=msf.__version__)
    commands = parser.add_subparsers(required=True, metavar="{demo,fit,replicate}")
    commands.add_parser("demo", help="fit a simulated panel").set_defaults(run=_demo)

    fit = commands.add_parser("fit", help="fit the panel in a file and print the summary")
    fit.set_defaults(run=_fit)
    add = fit.add_argument
    add("file", help="csv, tsv, xlsx or zip; periods in rows")
    add("--k-factors", type=_factor_counts, metavar="K", help="such as 3 or 2,1; default: IC_p2")
    add("--k-regimes", type=int, default=2, metavar="K", help="default: 2")
    add("--switching", default="loadings,variance", help=f"any of {','.join(SWITCHES)}")
    add("--standardize", action=argparse.BooleanOptionalAction, default=True)
    add("--first", metavar="DATE", help="the first period to use")
    add("--last", metavar="DATE", help="the last period to use")
    add("--remove-outliers", action="store_true", help="ten interquartile ranges from the median")
    add("--search-reps", type=int, default=SEARCH_REPS, metavar="N", help="random starts")
    add("--seed", type=int, default=0, help="of the random starts")
    add("--output", type=Path, metavar="FOLDER", help="write probabilities and loadings as csv")
    add("--plots", action="store_true", help="write plots to that folder too")
    add = fit.add_argument_group("reading the file").add_argument
    add("--reader", choices=_READERS, help="default: told from the file, except long")
    for name, settings in _READER_FLAGS.items():
        add(f"--{name.replace('_', '-')}", **settings)

    paper = commands.add_parser("replicate", help="recompute the paper's tables and figures")
    paper.set_defaults(run=_replicate)
    add = paper.add_argument
    tables = "1-4, D.1-D.6, simulations, stocks, macro, inflation; default: all"
    add("--tables", nargs="+", default="all", metavar="TABLE", help=tables)
    add("--reps", type=int, default=100, help="replications a row; default: 100")
    add("--test-reps", type=int, default=10, help="those that get the regime test; default: 10")
    add("--seed", type=int, default=0)
    add("--start", choices=("search", "paper"), default="search")
    add("--data", metavar="FOLDER", help="the publishers' files; default: $MSFACTOR_DATA or data")
    add("--output", default="replication", metavar="FOLDER", help="default: replication")
    add("--n-jobs", type=int, default=-1, help="workers; default: all cores")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(arguments))
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a console may lack the letters of a name
    with warnings.catch_warnings():
        warnings.simplefilter("always", msf.exceptions.MSFactorWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            options.pop("run")(**options)
        except (ValueError, OSError, ImportError, MemoryError) as error:
            _say("error", error)
            return 1
        except KeyboardInterrupt:
            _say("error", "Interrupted.")
            return 130
    return 0


def _say(kind: str, message: Any) -> None:
    """One line, with the library's keywords spelt as flags."""
    text = " ".join(str(message).split()).replace("dayfirst=False", "--no-dayfirst")
    text = text.replace("dayfirst=True", "--dayfirst").replace("standardize=True", "--standardize")
    text = text.replace("datasets.remove_outliers", "--remove-outliers")
    keywords = "|".join([*_READER_FLAGS, "k_factors", "k_regimes"])
    text = re.sub(rf"\b({keywords})=", lambda found: f"--{found[1].replace('_', '-')}=", text)
    print(f"msfactor: {kind}: {text}", file=sys.stderr)


def _demo() -> None:
    panel = msf.simulation.simulate_panel(k_regime_factors=2)
    results = msf.MarkovSwitchingFactor(panel.endog).fit()
    share = msf.simulation.share_classified_right(
        results.smoothed_marginal_probabilities, panel.states
    )
    print(results.summary())
    print(f"\n{round(share * results.nobs)} of {results.nobs} simulated periods classified right.")


def _replicate(**options: Any) -> None:
    print(replicate(**options))
    print(f"\nThe files are in {options['output']}.")


def _fit(
    file: str,
    reader: str | None,
    first: str | None,
    last: str | None,
    remove_outliers: bool,
    switching: str,
    search_reps: int,
    seed: int,
    output: Path | None,
    plots: bool,
    **options: Any,
) -> None:
    if plots and output is None:
        raise ValueError("--plots needs a folder to write to. Add --output.")
    if plots:
        require("matplotlib", "plot").use("Agg")
    given = {name: value for name in _READER_FLAGS if (value := options.pop(name)) is not None}
    panel = _between(_read(file, reader, given), first, last)
    if remove_outliers:
        panel = msf.datasets.remove_outliers(panel)
    model = msf.MarkovSwitchingFactor(panel, switching=switching.split(","), **options)
    results = model.fit(rng=seed, search_reps=search_reps)
    print(results.summary())
    if output is not None:
        output.mkdir(parents=True, exist_ok=True)
        _write_tables(results, output)
        if plots:
            _write_plots(results, output)


def _read(file: str, reader: str | None, options: dict[str, Any]) -> pd.DataFrame:
    if reader is None and "table" not in options:
        try:
            return msf.datasets.read_panel(file, **options)
        except OtherReaderError as error:
            reader = error.reader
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


def _write_tables(results: Any, folder: Path) -> None:
    probabilities = {
        f"{kind}[{j}]": column
        for kind in ("smoothed", "filtered")
        for j, column in getattr(results, f"{kind}_marginal_probabilities").items()
    }
    loadings = {
        f"{factor}[{j}]{suffix}": table[factor]
        for j, estimate in enumerate(results.get_loadings())
        for factor in estimate.value
        for suffix, table in (("", estimate.value), (" std err", estimate.bse))
    }
    for name, rows, columns in (
        ("probabilities", "date", probabilities),
        ("loadings", "series", loadings),
    ):
        frame = pd.DataFrame(columns).rename(index=str).rename_axis(rows).reset_index()
        # The byte-order mark makes spreadsheets read accented names rightly.
        (folder / f"{name}.csv").write_text(frame_as_csv(frame), encoding="utf-8-sig")


def _write_plots(results: Any, folder: Path) -> None:
    series = list(results.mean.index)
    if len(series) > _MOST_SERIES_PLOTTED:
        _say("warning", f"The plot of loadings shows only the first {_MOST_SERIES_PLOTTED} series.")
    figures = {
        "probabilities": results.plot_probabilities(),
        "loadings": results.plot_loadings(series=series[:_MOST_SERIES_PLOTTED]),
        "factors": results.plot_factors(),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=150)
        require("matplotlib.pyplot", "plot").close(figure)
