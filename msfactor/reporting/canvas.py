"""What all figures share. matplotlib is imported only when a figure is asked for."""

from typing import Any

from msfactor._optional import require

# Okabe and Ito's colours, which survive colour blindness; markers differ too, for grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^Dv<"


def new_figure(fig: Any, width: float, height: float) -> Any:
    if fig is not None:
        return fig
    return require("matplotlib.pyplot", "plot").figure(
        figsize=(width, height), layout="constrained"
    )


def new_axes(ax: Any, width: float, height: float) -> Any:
    return tidy(new_figure(None, width, height).add_subplot() if ax is None else ax)


def tidy(ax: Any) -> Any:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def style(number: int) -> dict[str, str]:
    return {"color": COLOURS[number % len(COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}
