"""Arrays, labels and dates as built-in types, and back."""

from typing import Any

import numpy as np
import pandas as pd

Record = dict[str, Any]


def encode(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        columns = [column.to_numpy() for _, column in value.items()]
        return _tagged("frame", index=value.index, columns=value.columns, data=columns)
    if isinstance(value, pd.Index):
        return _encode_index(value)
    if isinstance(value, np.ndarray):
        data = value.tolist() if value.dtype == object else value.tobytes()
        return _tagged("array", dtype=value.dtype.str, shape=value.shape, data=data)
    if isinstance(value, pd.Period):
        return _tagged("period", ordinal=value.ordinal, freq=value.freq)
    if isinstance(value, pd.Timestamp):
        return _tagged("timestamp", index=pd.DatetimeIndex([value]))
    if isinstance(value, pd.offsets.BaseOffset):
        # The short names of frequencies change between pandas versions; the classes do not.
        keywords = {key: item for key, item in value.kwds.items() if key != "calendar"}
        return _tagged("offset", name=type(value).__name__, n=value.n, keywords=keywords)
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [encode(item) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    return value.item() if isinstance(value, np.generic) else value


def _tagged(kind: str, /, **content: Any) -> Record:
    return {"kind": kind, **encode(content)}


def _encode_index(index: pd.Index) -> Record:
    if isinstance(index, pd.MultiIndex):
        return _tagged("levels", levels=[index.get_level_values(i) for i in range(index.nlevels)])
    if isinstance(index, pd.RangeIndex):
        return _tagged(
            "range", start=index.start, stop=index.stop, step=index.step, name=index.name
        )
    if isinstance(index, pd.PeriodIndex):
        return _tagged("periods", ordinals=index.asi8, freq=index.freq, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        zone = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None) or index.tz
        utc = (index if zone is None else index.tz_convert(None)).to_numpy()
        return _tagged("dates", utc=utc, zone=zone, freq=index.freq, name=index.name)
    if isinstance(index, pd.CategoricalIndex):
        content = {"codes": index.codes, "categories": index.categories, "ordered": index.ordered}
        return _tagged("categories", **content, name=index.name)
    return _tagged("index", data=np.asarray(index), name=index.name)


def decode(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    content = {key: decode(item) for key, item in value.items()}
    return _DECODERS[content.pop("kind")](**content) if "kind" in content else content


def _array(dtype: str, shape: tuple[int, ...], data: Any) -> np.ndarray:
    if isinstance(data, list):
        return np.fromiter(data, dtype=object, count=len(data))
    return np.frombuffer(data, dtype).reshape(shape)


def _dates(utc: np.ndarray, zone: Any, freq: Any, name: Any) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(utc.copy(), name=name)
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(zone)
    return pd.DatetimeIndex(index, freq=freq)


_DECODERS: dict[str, Any] = {
    "array": _array,
    "dates": _dates,
    "frame": lambda index, columns, data: pd.DataFrame(dict(enumerate(data)), index).set_axis(
        columns, axis=1
    ),
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "timestamp": lambda index: index[0],
    "offset": lambda name, n, keywords: getattr(pd.offsets, name)(n, **keywords),
    "levels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "range": pd.RangeIndex,
    "periods": lambda ordinals, freq, name: pd.PeriodIndex(
        pd.arrays.PeriodArray(ordinals.copy(), dtype=pd.PeriodDtype(freq)), name=name
    ),
    "categories": lambda name, **content: pd.CategoricalIndex(
        pd.Categorical.from_codes(**content), name=name
    ),
    "index": lambda data, name: pd.Index(
        data.tolist() if data.dtype == object else data.copy(), name=name, tupleize_cols=False
    ),
}
