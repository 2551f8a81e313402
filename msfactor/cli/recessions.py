"""``msfactor recessions``."""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd

import msfactor as msf
from msfactor._checks import whole_number
from msfactor._frames import date_text
from msfactor.cli import files, output
from msfactor.datasets.fred import cycle_series, is_fred
from msfactor.exceptions import MSFactorWarning, name_some, warn


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--procyclical", metavar="NAME", help="a series that rises in expansions")
    add("--steps", type=int, default=6, metavar="N", help="periods to forecast; default: 6")
    add("--plot", type=Path, metavar="FILE", help="write the plot, as png, pdf or svg")
    output.add_shading_flag(parser)
    files.add_flags(parser)


def run(flags: argparse.Namespace) -> None:
    steps, panel, shading = (
        whole_number(flags.steps, "--steps", 1),
        files.read(flags),
        flags.recessions,
    )
    if flags.plot:
        output.prepare_plots()
    elif shading:
        warn("--recessions shades the plot, and there is none. Add --plot.", MSFactorWarning)
    if is_fred(panel):
        panel, shading = (
            panel if flags.columns else cycle_series(panel, flags.procyclical),
            shading or True,
        )
    if flags.procyclical and flags.procyclical not in panel:
        raise ValueError(
            "--procyclical must be one of the series in use, such "
            f"as {name_some(panel.columns, 3)}."
        )
    fit = partial(msf.dating.business_cycle, procyclical=flags.procyclical)
    results = files.on_usable(fit, panel.loc[: panel.last_valid_index()], flags.drop_unusable)
    print(
        "\n\n".join(
            [
                _now(results),
                _past(results),
                _next(results, steps),
                _basis(results, bool(flags.procyclical) or is_fred(panel)),
            ]
        )
    )
    if flags.plot:
        figure = results.plot_probabilities(recessions=shading)
        output.write_figure(figure, flags.plot)


def _now(results: msf.MarkovSwitchingFactorResults) -> str:
    recent, spell = (
        results.smoothed_marginal_probabilities[1].iloc[-3:],
        results.regime_spells.iloc[-1],
    )
    phase = "recession" if spell["regime"] else "expansion"
    lines = [
        f"{date_text(recent.index[-1])}: {phase}, since {date_text(spell['start'])}.",
        "Probability of recession:",
    ]
    return "\n".join(
        [*lines, *(f"  {date_text(date)}  {value:6.1%}" for date, value in recent.items())]
    )


def _past(results: msf.MarkovSwitchingFactorResults) -> str:
    spells = results.regime_spells.query("regime == 1")[["start", "end", "periods"]].to_numpy(
        object
    )
    lines = [
        f"  {date_text(start)} to {date_text(end)}  {count:3d} period{'s' * (count > 1)}"
        for start, end, count in spells
    ]
    return "\n".join(["Recessions:", *(lines or ["  none"])])


def _next(results: msf.MarkovSwitchingFactorResults, steps: int) -> str:
    ahead = results.forecast_regimes(steps)[1]
    return "\n".join(
        [
            "Probability of recession ahead:",
            *(f"  {date_text(date)}  {value:6.1%}" for date, value in ahead.items()),
        ]
    )


def _basis(results: msf.MarkovSwitchingFactorResults, known: bool) -> str:
    rising = results.loadings[0]["f1"] > 0
    leading = pd.Series(results.rsquared_by_series)[rising].nlargest(3).index
    check = (
        ""
        if known
        else "\nIf those are not real activity, choose --columns or name one as --procyclical."
    )
    return (
        f"From one factor of {len(rising)} series. It rises with "
        f"{', '.join(map(str, leading))}.{check}"
    )
