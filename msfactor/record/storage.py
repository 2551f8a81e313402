"""Saved models and results: a versioned record of built-in types only.

No NumPy, pandas or internal class is pickled, so a record outlives changes in all three. To
change the format, raise ``VERSION``, convert older records at the top of ``unpack``, and keep
every older file in tests/fixtures.
"""

from dataclasses import asdict

from msfactor._version import __version__
from msfactor.data.formula import Formula
from msfactor.data.labels import Labels
from msfactor.data.sample import Projection, Sample
from msfactor.estimation.parameters import Parameters
from msfactor.estimation.pca import Components
from msfactor.inference.sandwich import CovarianceOptions
from msfactor.record.encoding import Record, decode, encode
from msfactor.record.state import FitRecord, ModelOptions, ModelRecord

VERSION = 1


def pack(model: ModelRecord, fit: FitRecord | None, origin: Record | None = None) -> Record:
    """``origin`` is the record of the results whose parameters these borrow."""
    sample, projection, formula = model.sample, model.sample.projection, model.formula
    content: Record = {
        "options": asdict(model.options),
        "initial": model.initial,
        "factor_ceiling": model.factor_ceiling,
        "formula": formula
        and {
            "text": formula.text,
            "terms": formula.terms,
            "history": formula.history,
            "namespace": formula.constants,
            "regressors": formula.regressors,
            "sample_bound": formula.sample_bound,
        },
        "labels": {name: getattr(sample.labels, name) for name in ("index", "columns", "pandas")},
        "sample": {
            name: getattr(sample, name) for name in ("values", "factors", "cells", "log_scale")
        },
        "mean": projection.mean,
        "scale": projection.scale,
        "components": asdict(projection.components),
        "fit": fit and asdict(fit),
    }
    return {"version": VERSION, "written_by": __version__, "origin": origin, **encode(content)}


def unpack(record: Record) -> tuple[ModelRecord, FitRecord | None, Record | None]:
    if record["version"] > VERSION:
        raise ValueError(
            f"This file has format version {record['version']}, from msfactor "
            f"{record['written_by']}, and this msfactor reads up to version {VERSION}. Upgrade it."
        )
    saved = decode({**record, "origin": None})
    projection = Projection(saved["mean"], saved["scale"], Components(**saved["components"]))
    sample = Sample(Labels(**saved["labels"]), projection=projection, **saved["sample"])
    formula = saved["formula"] and Formula(**saved["formula"])
    options, fit = ModelOptions(**saved["options"]), saved["fit"]
    if fit is not None:
        fit["parameters"] = Parameters(**fit["parameters"])
        fit["covariance"] = CovarianceOptions(**fit["covariance"])
        fit = FitRecord(**fit)
    model = ModelRecord(options, sample, saved["initial"], saved["factor_ceiling"], formula)
    return model, fit, record["origin"]
