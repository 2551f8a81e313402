"""From the levels and prices in a user's file to the changes that the model needs."""

import numpy as np
import pandas as pd

from msfactor._frames import date_text
from msfactor.data import time_index
from msfactor.exceptions import DataWarning, name_some, warn

TRANSFORMS = ("diff", "log-diff", "auto")


def changes(levels: pd.DataFrame, transform: str, wanted: pd.Index) -> pd.DataFrame:
    """The changes in the wanted periods, of which the first may draw on the period before."""
    if "transform" in levels.attrs:
        raise ValueError(
            "The series of FRED-MD and FRED-QD are already transformed by the codes in the file. "
            "Leave out --transform."
        )
    filled = levels.notna().any(axis=1)
    if time_index.is_daily(levels.index):  # a day without any price is a holiday
        levels = levels[filled]
    rows = np.flatnonzero(levels.index.isin(wanted))
    levels = levels.iloc[max(rows[0] - 1, 0) : rows[-1] + 1] if len(rows) else levels[:0]
    if transform == "log-diff":
        _refuse_nonpositive(levels)
        levels = np.log(levels)
    elif transform == "auto":
        levels = _logs_where_positive(levels)
    changed = levels.diff()
    first, last = changed.first_valid_index(), changed.last_valid_index()
    if first is None:
        raise ValueError("--transform needs a series with values in two consecutive periods.")
    return changed.loc[first:last]


def _logs_where_positive(levels: pd.DataFrame) -> pd.DataFrame:
    signed = (levels <= 0).any()
    if signed.any():
        warn(
            "These series are not always positive, so their plain differences were taken: "
            f"{name_some(levels.columns[signed], 20)}. That suits rates and balances, but not "
            "series that already are returns or growth rates.",
            DataWarning,
        )
    return levels.apply(lambda series: series if signed[series.name] else np.log(series))


def _refuse_nonpositive(levels: pd.DataFrame) -> None:
    wrong = levels <= 0
    if len(names := levels.columns[wrong.any()]):
        date = wrong[names[0]].idxmax()
        raise ValueError(
            f"--transform log-diff needs positive values, but {names[0]!r} is "
            f"{levels.loc[date, names[0]]:g} at {date_text(date)}. For rates and balances, which "
            "can be zero or negative, use --transform diff, or --transform auto if the file also "
            "has indexes or quantities. For returns or growth rates, leave the flag out. To do "
            f"without {name_some(names)}, choose the others with --columns."
        )
