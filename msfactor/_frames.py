"""What readers and models both do with tables: convert them, label them and take quantiles."""

from typing import Any

import numpy as np
import pandas as pd


def has_named_columns(data: Any) -> bool:
    """Whether this is a table without an index, such as a polars frame or an Arrow table."""
    if isinstance(data, pd.DataFrame):
        return False
    return hasattr(type(data), "columns") or hasattr(data, "column_names")


def columns_as_frame(data: Any) -> pd.DataFrame:
    for lazy in ("collect", "compute"):
        if hasattr(type(data), lazy):
            data = getattr(data, lazy)()
    if isinstance(data, pd.DataFrame):
        return data
    names = list(data.column_names if hasattr(data, "column_names") else data.columns)
    if len(set(names)) < len(names):
        raise ValueError("Some column names are duplicated. Rename or drop the copies.")
    return pd.DataFrame({name: _values(data[name]) for name in names})


def _values(column: Any) -> Any:
    values = np.asarray(column)
    if values.dtype.kind in "fiub":
        return values
    # Through NumPy, a time zone would be lost.
    listed = getattr(column, "to_list", None) or getattr(column, "to_pylist", None)
    return pd.Series(listed() if listed else values)


def series_names(count: int) -> list[str]:
    """For series that have none."""
    return [f"y{i + 1}" for i in range(count)]


def date_text(label: object) -> str:
    return str(label).removesuffix(" 00:00:00")


def quantiles(values: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """As ``np.nanquantile(method="hazen")``, which loops over columns and warns of empty ones."""
    ordered = np.sort(values, axis=0)  # NaN goes last
    last = np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0)
    positions = (np.multiply.outer(levels, last + 1) - 0.5).clip(0, last)
    below = np.take_along_axis(ordered, np.floor(positions).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(positions).astype(int), axis=0)
    return below + (above - below) * (positions % 1)
