"""Any list of peaks and troughs as an indicator of recessions."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from msfactor.datasets.parsing.frequency import calendar_index
from msfactor.exceptions import name_some


def recession_indicator(
    index: pd.PeriodIndex | pd.DatetimeIndex, peaks_and_troughs: Iterable[tuple[Any, Any]]
) -> pd.Series:
    """Turn a list of business-cycle peaks and troughs into an indicator of recessions.

    A recession starts in the period after a peak and includes the trough.

    Parameters
    ----------
    index : PeriodIndex or DatetimeIndex
        A day takes the value of its month. A quarter or year is marked if any of its months is.
    peaks_and_troughs : iterable of pairs, or DataFrame
        Each peak with its trough, as months such as "2008-10" or quarters such as "2008Q3". For a
        recession that has not ended, give None as the trough. A DataFrame has these two columns.
        If they are named "peak" and "trough", it may also have columns that are the same in
        every row, such as the name of the economy.

    Returns
    -------
    Series
        Integers on ``index``: 1 in a recession, otherwise 0.

    Examples
    --------
    >>> import pandas as pd
    >>> from msfactor.datasets import recession_indicator
    >>> months = pd.period_range("2020-01", "2020-06", freq="M")
    >>> recession_indicator(months, [("2020-02", "2020-04")]).tolist()
    [0, 0, 1, 1, 0, 0]
    """
    first, last = month_spans(index)
    if isinstance(peaks_and_troughs, pd.DataFrame):
        peaks_and_troughs = _date_columns(peaks_and_troughs).itertuples(index=False)
    marked = np.zeros(len(index), dtype=bool)
    for pair in peaks_and_troughs:
        if isinstance(pair, str) or not np.iterable(pair) or len(pair) != 2:
            raise ValueError(f"Give pairs such as ('2020-02', '2020-04'), not {pair!r}.")
        peak, trough = _last_month(pair[0]), np.inf if pd.isna(pair[1]) else _last_month(pair[1])
        if trough <= peak:
            raise ValueError(f"The trough {pair[1]} must come after its peak, {pair[0]}.")
        marked |= (last > peak) & (first <= trough)
    return pd.Series(marked.astype(np.int64), index, name="recession")


def lists_turning_points(chronology: Any) -> bool:
    """Whether a chronology is given as peaks and troughs, rather than as a 0/1 indicator."""
    if isinstance(chronology, pd.DataFrame):
        return chronology.shape[1] >= 2
    return isinstance(chronology, list | tuple) and all(
        isinstance(each, list | tuple) for each in chronology
    )


def _date_columns(table: pd.DataFrame) -> pd.DataFrame:
    named = table.rename(columns=lambda name: str(name).lower())
    if not {"peak", "trough"} <= set(named.columns):
        if table.shape[1] != 2:
            raise ValueError(
                "A table of recessions needs the columns 'peak' and 'trough', but this one has "
                f"{name_some(table.columns)}."
            )
        return table
    others = table.loc[:, ~named.columns.isin(["peak", "trough"])]
    if len(varying := others.columns[others.nunique() > 1]):
        raise ValueError(
            "The table may mix several chronologies, because its rows differ in "
            f"{name_some(varying)}. Select the rows of one economy, or pass only the columns of "
            "the peaks and troughs."
        )
    return named[["peak", "trough"]]


def _last_month(date: Any) -> int:
    try:
        period = date if isinstance(date, pd.Period) else pd.Period(str(date))
        return int(period.asfreq("M", how="end").ordinal)
    except (ValueError, AttributeError):
        raise ValueError(f"{date!r} is not a date; write it like '2020-02'.") from None


def month_spans(index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """The ordinals of each period's first and last month."""
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        raise TypeError(
            f"index must be a PeriodIndex or DatetimeIndex, not {type(index).__name__}; "
            "pass the index of a dated frame, or convert with pd.to_datetime."
        )
    if index.hasnans:
        raise ValueError(f"index has no date at position {index.isna().argmax()}; drop that row.")
    if isinstance(index, pd.DatetimeIndex):
        index = calendar_index(index.tz_localize(None), "M")
    return index.asfreq("M", how="start").asi8, index.asfreq("M", how="end").asi8
