"""The figure of an index of activity with the regimes' levels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msfactor.reporting.canvas import new_axes, style
from msfactor.reporting.plots import axis_times, shade_recessions

_MOST_SPREADS = 0.75  # how far the axis reaches beyond the central 80% of the index


class Lines(NamedTuple):
    values: np.ndarray
    average: np.ndarray
    levels: Mapping[str, float]


def draw(index: pd.Index, lines: Lines, ylabel: str, recessions: Any, ax: Any) -> Any:
    ax, times = new_axes(ax, 8, 3.2), axis_times(index)
    ax.axhline(0, color="0.3", linewidth=0.5)
    ax.plot(times, lines.values, color="0.6", linewidth=0.5, label="Index")
    if np.isfinite(lines.average).any():
        ax.plot(times, lines.average, color="black", linewidth=1, label="Moving average")
    for number, (name, level) in enumerate(lines.levels.items()):
        ax.axhline(level, color=style(number)["color"], linestyle="--", linewidth=1.2, label=name)
    shade_recessions(ax, index, recessions)
    _leave_out_extremes(ax, times, lines)
    ax.set(ylabel=ylabel, xmargin=0)
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        frameon=False,
        borderaxespad=0.1,
        columnspacing=1.2,
        handlelength=1.6,
    )
    return ax.figure


def _leave_out_extremes(ax: Any, times: np.ndarray, lines: Lines) -> None:
    """A month like April 2020 would flatten the rest, so a triangle at the edge stands for it."""
    known = np.r_[lines.values[np.isfinite(lines.values)], list(lines.levels.values())]
    low, high = np.quantile(known, [0.1, 0.9])
    reach = _MOST_SPREADS * (high - low)
    least = min(low - reach, *lines.levels.values())
    most = max(high + reach, *lines.levels.values())
    if known.min() >= least and known.max() <= most:
        return
    least, most = max(least, known.min()), min(most, known.max())
    for beyond, edge, marker in (
        (lines.values < least, least, "v"),
        (lines.values > most, most, "^"),
    ):
        ax.plot(times[beyond], np.full(beyond.sum(), edge), marker, color="0.3", markersize=4)
    ax.set_ylim(least - 0.03 * (most - least), most + 0.03 * (most - least))
