"""Figures. Only this module touches matplotlib, and only when a figure is asked for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from msfactor._checks import whole_number
from msfactor._optional import require
from msfactor.data import time_index
from msfactor.datasets import nber_recessions
from msfactor.estimation import markov
from msfactor.reporting.estimate import Estimate

# Okabe and Ito's colours, which survive colour blindness; markers differ too, for grey print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^Dv<"
_NAMES_IN_COLUMN, _MOST_NAMES, _NAME_LENGTH = 50, 300, 34


def _figure(fig: Any, width: float, height: float) -> Any:
    if fig is not None:
        return fig
    return require("matplotlib.pyplot", "plot").figure(
        figsize=(width, height), layout="constrained"
    )


def _axes(ax: Any, width: float, height: float) -> Any:
    return _tidy(_figure(None, width, height).add_subplot() if ax is None else ax)


def _tidy(ax: Any) -> Any:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _style(number: int) -> dict[str, str]:
    return {"color": _COLOURS[number % len(_COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def _times(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if pd.api.types.is_numeric_dtype(index) else np.arange(len(index))


def _shade(ax: Any, index: pd.Index, recessions: Any) -> None:
    if recessions is None or recessions is False:
        return
    label = "NBER recessions" if recessions is True else "Recessions"
    if recessions is True:
        if not time_index.is_dated(index):
            raise ValueError("recessions=True needs dated data. Pass a 0/1 value for each period.")
        recessions = nber_recessions(index)
    marked = time_index.indicator_on(index, recessions, "recessions") > 0
    times = _times(index)
    for first, after in zip(*markov.spells(marked), strict=True):
        if marked[first]:
            end = times[min(after, len(times) - 1)]
            ax.axvspan(times[first], end, color="0.85", linewidth=0, zorder=0, label=label)
            label = ""


def probabilities(
    index: pd.Index, lines: Mapping[str, np.ndarray], ylabel: str, recessions: Any, ax: Any
) -> Any:
    ax = _axes(ax, 8, 2.8)
    for number, (name, values) in enumerate(lines.items()):
        ax.plot(_times(index), values, color=_style(number)["color"], linewidth=0.9, label=name)
    _shade(ax, index, recessions)
    ax.set(ylim=(-0.02, 1.02), ylabel=ylabel, xmargin=0)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, borderaxespad=0.1)
    return ax.figure


def loadings(
    estimates: Sequence[Estimate],
    factor: int,
    names: Sequence[str],
    chosen: Sequence[int],
    units: np.ndarray | None,
    alpha: float,
    fig: Any,
) -> Any:
    factor = whole_number(factor, "factor", 0)
    shown = {j: each for j, each in enumerate(estimates) if factor < each.value.shape[1]}
    if not shown:
        raise ValueError(f"No regime has factor={factor}; factors are counted from 0.")
    if not 0 < len(chosen) <= _MOST_NAMES:
        raise ValueError(
            f"Cannot name {len(chosen)} series in one figure. Pass 1 to {_MOST_NAMES} as series=."
        )
    groups = np.array_split(np.array(chosen), -(-len(chosen) // _NAMES_IN_COLUMN))
    fig = _figure(fig, 1.5 + 3.5 * len(groups), 1.4 + 0.155 * len(groups[0]))
    axes = fig.subplots(1, len(groups), sharex=True, squeeze=False)[0]
    for number, (j, estimate) in enumerate(shown.items()):
        tables = np.array([estimate.value, *estimate.conf_int(alpha)])
        value, lower, upper = tables[..., factor] / (1 if units is None else units)
        label = f"Regime {j}" if len(estimates) > 1 else "All regimes"
        for ax, group in zip(axes, groups, strict=True):
            rows = np.arange(len(group)) + (number - (len(shown) - 1) / 2) * 0.6 / len(shown)
            ax.hlines(rows, lower[group], upper[group], color=_style(j)["color"], linewidth=0.8)
            ax.plot(value[group], rows, linestyle="", markersize=2.8, label=label, **_style(j))
    for ax, group in zip(axes, groups, strict=True):
        short = [
            n if len(n) <= _NAME_LENGTH else n[: _NAME_LENGTH - 3] + "..."
            for n in (names[i] for i in group)
        ]
        _tidy(ax).set_yticks(range(len(group)), short, fontsize=7.5, parse_math=False)
        ax.set_ylim(len(groups[0]) - 0.4, -0.6)
        ax.axvline(0, color="0.5", linewidth=0.6, zorder=0)
        ax.grid(axis="y", color="0.93", linewidth=0.5)
        ax.set_axisbelow(True)
    axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9)
    what = "Loading" if units is None else "Standardized loading"
    caption = f"{what} on factor f{factor + 1}, with {100 * (1 - alpha):g}% interval"
    if len(shown) > 1:
        caption += "\nEach regime has its own factor: compare patterns, not sizes"
    fig.supxlabel(caption, fontsize=10)
    return fig


def factors(
    index: pd.Index, estimates: Sequence[Estimate], alpha: float, recessions: Any, fig: Any
) -> Any:
    most, times = max(each.value.shape[1] for each in estimates), _times(index)
    fig = _figure(fig, 1 + 4.5 * len(estimates), 0.8 + 1.8 * most)
    axes = fig.subplots(most, len(estimates), squeeze=False)
    for j, (column, estimate) in enumerate(zip(axes.T, estimates, strict=True)):
        tables = np.array([estimate.value, *estimate.conf_int(alpha)]).transpose(2, 0, 1)
        colour = _style(j)["color"]
        for number, (ax, (value, lower, upper)) in enumerate(zip(column, tables, strict=False)):
            ax.fill_between(times, lower, upper, color=colour, alpha=0.3, linewidth=0)
            ax.plot(times, value, color=colour, linewidth=0.6)
            _shade(ax, index, recessions)
            _tidy(ax).set(ylabel=f"f{number + 1}", xmargin=0)
        column[0].set_title(f"Regime {j}, with {100 * (1 - alpha):g}% band", fontsize=10)
        for ax in column[len(tables) :]:
            ax.remove()
    return fig


def scree(shares: pd.Series, criteria: pd.DataFrame, chosen: pd.Series, fig: Any) -> Any:
    fig = _figure(fig, 10, 3)
    first, *others = map(_tidy, fig.subplots(1, 3))
    first.bar(shares.index, shares, color=_COLOURS[0])
    first.set(xlabel="Component", ylabel="Share of variance")
    if "ED" in chosen:
        first.axvline(chosen["ED"] + 0.5, color="0.3", linestyle="--", label=f"ED: {chosen['ED']}")
        first.legend(frameon=False)
    panels = {"Information criterion": ("IC_p1", "IC_p2", "IC_p3"), "Ratio": ("ER", "GR")}
    for ax, (title, names) in zip(others, panels.items(), strict=True):
        for number, name in enumerate(names):
            label, count = f"{name}: {chosen[name]}", chosen[name]
            ax.plot(criteria[name], markevery=[count], linewidth=1, label=label, **_style(number))
        ax.set(xlabel="Number of factors", ylabel=title)
        ax.legend(frameon=False)
    for ax in (first, *others):
        ax.xaxis.get_major_locator().set_params(integer=True)
    return fig


def convergence(retvals: Mapping[str, Any], ax: Any) -> Any:
    ax = _axes(ax, 7.5, 3.8)
    ranked = sorted(
        retvals["starts"].items(), key=lambda item: (item[0] != retvals["start"], -item[1]["llf"])
    )
    named = len(_COLOURS)
    for number, (name, start) in enumerate(ranked):
        look = _style(number) if number < named else {"color": "0.75", "marker": "."}
        label = name if number < named else "other starts" if number == named else None
        width = 1.8 if number == 0 else 0.9
        gap = start["path"] - retvals["llf"][-1]
        ax.plot(
            gap, markevery=[-1], markersize=4, linewidth=width, label=label, zorder=-number, **look
        )
    ax.set_yscale("symlog", linthresh=1)
    ax.set(xlabel="EM iteration", ylabel="Log-likelihood less the winner's")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax.figure
