"""Saved models and results: a versioned record of built-in types only.

No NumPy, pandas or internal class is pickled, so a record outlives changes in all three. To
change the format, raise ``VERSION``, convert older records at the top of ``unpack``, and keep
every older file in tests/fixtures.
"""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from msfactor._version import __version__
from msfactor.estimation.pca import Components
from msfactor.formula import Formula
from msfactor.inference.sandwich import CovarianceOptions
from msfactor.labels import Labels
from msfactor.options import Options
from msfactor.parameters import Parameters
from msfactor.sample import Projection, Sample
from msfactor.state import FitState, ModelState

VERSION = 1
Record = dict[str, Any]


def pack(model: ModelState, fit: FitState | None, origin: Record | None = None) -> Record:
    """``origin`` is the record of the results whose parameters these borrow."""
    sample, projection, formula = model.sample, model.sample.projection, model.formula
    content: Record = {
        "options": asdict(model.options),
        "initial": model.initial,
        "factor_ceiling": model.factor_ceiling,
        "formula": formula
        and {"text": formula.text, "terms": formula.terms, "history": formula.history},
        "labels": {name: getattr(sample.labels, name) for name in ("index", "columns", "pandas")},
        "sample": {
            name: getattr(sample, name) for name in ("values", "factors", "cells", "log_scale")
        },
        "mean": projection.mean,
        "scale": projection.scale,
        "components": asdict(projection.components),
        "fit": fit and asdict(fit),
    }
    return {"version": VERSION, "written_by": __version__, "origin": origin, **_encode(content)}


def unpack(record: Record) -> tuple[ModelState, FitState | None, Record | None]:
    if record["version"] > VERSION:
        raise ValueError(
            f"This file has format version {record['version']}, from msfactor "
            f"{record['written_by']}, and this msfactor reads up to version {VERSION}. Upgrade it."
        )
    saved = _decode({**record, "origin": None})
    projection = Projection(saved["mean"], saved["scale"], Components(**saved["components"]))
    sample = Sample(Labels(**saved["labels"]), projection=projection, **saved["sample"])
    formula = saved["formula"] and Formula(**saved["formula"])
    options, fit = Options(**saved["options"]), saved["fit"]
    if fit is not None:
        fit["parameters"] = Parameters(**fit["parameters"])
        fit["covariance"] = CovarianceOptions(**fit["covariance"])
        fit = FitState(**fit)
    model = ModelState(options, sample, saved["initial"], saved["factor_ceiling"], formula)
    return model, fit, record["origin"]


def _encode(value: Any) -> Any:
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
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_encode(item) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    return value.item() if isinstance(value, np.generic) else value


def _tagged(kind: str, /, **content: Any) -> Record:
    return {"kind": kind, **_encode(content)}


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


def _decode(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    content = {key: _decode(item) for key, item in value.items()}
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
