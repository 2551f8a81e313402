"""The time axis: its checks, its gaps and its continuation."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from msfactor._checks import whole_number
from msfactor.exceptions import name_some

# The usual number of days between calendar periods.
_CALENDAR_DAYS = {"M": (28, 31), "Q": (89, 92), "Y": (365, 366)}


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def check_order(index: pd.Index) -> None:
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            "The rows have a MultiIndex, but each row must be one period. "
            "For long data use msfactor.datasets.panel_from_long."
        )
    if index.hasnans:
        raise ValueError(f"Row {index.isna().argmax()} has no date. Give it one, or drop it.")
    if not index.is_unique:
        raise ValueError(
            f"These dates are repeated: {name_some(index[index.duplicated()].unique())}. "
            "Keep one row for each period."
        )
    order = index
    if not is_dated(index) and not pd.api.types.is_numeric_dtype(index):
        order = _parse_text(index)
    if not order.hasnans and not order.is_monotonic_increasing:
        row = int(np.argmax(order[1:] < order[:-1]))
        raise ValueError(
            f"The dates are not sorted: {index[row + 1]} comes after {index[row]}. "
            "Sort the rows with sort_index()."
        )


def _parse_text(index: pd.Index) -> pd.DatetimeIndex:
    """Text labels as dates, NaT where they are none; day first if only that puts them in order."""
    text = index.astype(str).str.replace(r"^(\d{4})[mM:](\d\d?)$", r"\1-\2", regex=True)
    text = text.str.replace(r"^(\d{4})\W?[qQ](\d)$", r"\1-\2", regex=True)  # only order matters
    dated = text.where(text.str.contains(r"\b[12]\d{3}\b|^\d{8}$"))
    if dated.hasnans:
        return pd.DatetimeIndex([pd.NaT])
    month_first, day_first = (
        pd.to_datetime(dated, format="mixed", dayfirst=first, errors="coerce", utc=True)
        for first in (False, True)
    )
    return day_first if day_first.is_monotonic_increasing else month_first


def calendar_periods(index: pd.Index) -> pd.PeriodIndex | None:
    """The index as months, quarters or years, if that is what it counts."""
    if isinstance(index, pd.PeriodIndex):
        return index if index.freq.n == 1 and index.freqstr[0] in "MQYA" else None
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        days = np.median((index[1:] - index[:-1]).days)
        for freq, (least, most) in _CALENDAR_DAYS.items():
            if least - 3 <= days <= most + 3:  # room for last trading days
                return _in_periods(index, freq)
    return None


def skipped_periods(index: pd.Index) -> pd.Index:
    periods = calendar_periods(index)
    if periods is None:
        return index[:0]
    return pd.period_range(periods[0], periods[-1]).difference(periods)


def continuation(index: pd.Index, steps: int, like: pd.Index) -> pd.Index | None:
    """The next labels, if the spacing is regular; a short index takes its spacing from ``like``."""
    guide = _guide(index, like)
    if isinstance(index, pd.PeriodIndex):
        following = pd.period_range(index[-1], periods=steps + 1, name=index.name)[1:]
        regular = (guide[:-1] + 1).equals(guide[1:]) or calendar_periods(index) is not None
        return following if regular else None
    if isinstance(index, pd.DatetimeIndex):
        freq = guide.freq or pd.DatetimeIndex(guide, freq="infer").freq
        if freq is None:
            return None
        return pd.date_range(index[-1], periods=steps + 1, freq=freq, name=index.name)[1:]
    if pd.api.types.is_integer_dtype(index):
        spacing = np.unique(np.diff(guide)) if len(guide) > 1 else np.ones(1, dtype=int)
        if len(spacing) == 1:
            last, step = int(index[-1]), int(spacing[0])
            return pd.RangeIndex(last + step, last + step * (steps + 1), step, name=index.name)
    return None


def check_follows(old: pd.Index, new: pd.Index, like: pd.Index) -> None:
    """New rows must carry on where the old ones end; ``like`` as in `continuation`."""
    if (is_dated(old) or is_dated(new)) and not is_dated(old.append(new)):
        raise ValueError(
            f"The new rows are labelled by {new.dtype}, but the sample by {old.dtype}. "
            "Give them the same kind of index."
        )
    ordered = is_dated(old) or all(map(pd.api.types.is_numeric_dtype, (old, new)))
    if ordered and new[0] <= old[-1]:
        raise ValueError(
            f"The new rows start at {new[0]}, but the sample already runs to {old[-1]}. "
            "Pass later rows only, or use apply() for a revised or different sample."
        )
    check_order(old.append(new))
    periods = calendar_periods(_guide(old, like))
    if periods is not None:
        old, new = _in_periods(old[-1:], periods.freq), _in_periods(new, periods.freq)
    expected = continuation(old, len(new), like)
    # Holidays make trading days skip, however regular they have been so far.
    if expected is None or isinstance(getattr(expected, "freq", None), pd.offsets.BusinessDay):
        return
    if (new != expected).any():
        row = int(np.argmax(new != expected))
        raise ValueError(
            f"The new rows have {new[row]} where {expected[row]} is due. Keep one row for each "
            "period, with NaN if it has no data."
        )


def _guide(index: pd.Index, like: pd.Index) -> pd.Index:
    return like if len(index) < 3 and type(like) is type(index) else index


def _in_periods(index: pd.Index, freq: Any) -> pd.PeriodIndex:
    if isinstance(index, pd.PeriodIndex):
        return index.asfreq(freq)
    return index.tz_localize(None).to_period(freq)


def _position_of_integer(index: pd.Index, number: int) -> int:
    """An integer is a label if the index has such labels, as years do, and else a position."""
    if not pd.api.types.is_integer_dtype(index) or number < index[0]:
        return number
    spacing = int(index[-1] - index[-2]) if len(index) > 1 else 1
    return int(index.searchsorted(number)) + max(number - int(index[-1]) - 1, 0) // spacing


def locate(index: pd.Index, label: Any, name: str, last: bool = False) -> int | None:
    """The position of the first period at or after a date, or the last at or before it.

    None if the date lies beyond the index.
    """
    if isinstance(label, numbers.Real):
        return _position_of_integer(index, whole_number(label, name, 0))
    try:
        if not is_dated(index):
            return int(index.get_loc(label))
        span = index.slice_indexer(None, label) if last else index.slice_indexer(label, None)
        after = index.slice_indexer(label, None).start >= len(index)
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"{name}={label!r} is not a label of the index, which runs from {index[0]} to "
            f"{index[-1]}."
        ) from None
    return None if after else int(span.stop - 1 if last else span.start)


def indicator_on(index: pd.Index, indicator: Any, name: str) -> np.ndarray:
    """A 0/1 indicator at the given periods: by label if both have labels, else by position."""
    if isinstance(indicator, pd.DataFrame) and indicator.shape[1] == 1:
        indicator = indicator.iloc[:, 0]
    if isinstance(indicator, pd.Series) and is_dated(index) and is_dated(indicator.index):
        check_order(indicator.index.sort_values())
        periods, own = calendar_periods(indicator.index), calendar_periods(index)
        if own is not None and (coarse := _in_periods(indicator.index, own.freq)).has_duplicates:
            # A quarter is marked if any of its months is; a month that is not 0 or 1 spoils it.
            valid = indicator.isin((0, 1)).groupby(coarse).all()
            indicator = indicator.astype(float).groupby(coarse).max().where(valid).reindex(own)
        elif periods is None:
            indicator = indicator.reindex(index)
        else:  # a day takes its month's value
            indicator = indicator.set_axis(periods).reindex(_in_periods(index, periods.freq))
    elif isinstance(indicator, pd.Series) and not any(map(_only_counts, (index, indicator.index))):
        indicator = indicator.reindex(index)
    values = np.asarray(indicator, dtype=float)
    if values.shape != (len(index),):
        raise ValueError(f"{name} has shape {values.shape}, but there are {len(index)} periods.")
    wrong = ~np.isin(values, (0, 1))
    if wrong.any():
        raise ValueError(
            f"{name} must be 0 or 1 in every period, but is {values[wrong][0]} at "
            f"{index[wrong][0]}. Label both alike, and keep to the periods that it covers."
        )
    return values


def _only_counts(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))
