"""A fitted model on new data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from msfactor._frames import has_named_columns
from msfactor.data import panel, time_index
from msfactor.data.formula import Formula
from msfactor.data.panel import Panel
from msfactor.data.recognition import as_pandas
from msfactor.data.sample import Sample
from msfactor.record.state import FitRecord, ModelRecord
from msfactor.results import forward
from msfactor.results.analysis import Analysis

_KEPT_SETTINGS = ("maxiter", "tolerance", "stopping", "search_reps", "search_iter")


def read_new(analysis: Analysis, endog: Any, method: str, refit: bool) -> tuple[panel.Panel, Any]:
    follows = method != "apply"
    formula, old = analysis.model.formula, analysis.labels
    unindexed, endog = has_named_columns(endog), as_pandas(endog)
    if unindexed and follows and isinstance(endog.index, pd.RangeIndex):
        endog = endog.set_axis(_next_labels(analysis, len(endog)))
    if isinstance(endog, dict):
        endog = pd.DataFrame(endog) if any(map(np.ndim, endog.values())) else pd.Series(endog)
    if formula is not None:
        endog, formula = formula.on_new_data(endog, follows, refit)
    new = panel.read_like(endog, old)
    if not follows:
        return new, formula
    if new.labels.pandas and old.pandas:
        index = time_index.following(
            old.index, new.labels.index, analysis.origin.labels.index, method == "extend"
        )
    else:
        index = _next_labels(analysis, len(new.values))
    return replace(new, labels=replace(old, index=index)), formula


def _next_labels(analysis: Analysis, count: int) -> pd.Index:
    index = forward.future_dates(analysis, count)
    if index is None:
        raise ValueError("The sample's dates are irregular, so pass new rows with their dates.")
    return index


def joined(analysis: Analysis, new: Panel) -> Panel:
    labels = replace(
        analysis.labels, index=time_index.join(analysis.labels.index, new.labels.index)
    )
    return Panel(np.vstack([analysis.sample.data, new.values]), labels)


def carried_over(
    analysis: Analysis, new: Panel, formula: Formula | None, initial: np.ndarray
) -> tuple[ModelRecord, FitRecord]:
    """The records of the fitted parameters on another sample."""
    sample = Sample.project(new, analysis.sample.projection)
    model = replace(analysis.model, sample=sample, initial=initial, formula=formula)
    return model, FitRecord.at(sample, analysis.parameters, analysis.fit.covariance)


def refit_options(analysis: Analysis, fit_kwargs: dict[str, Any]) -> dict[str, Any]:
    """The earlier limits and standard errors, unless the user gives others."""
    settings, covariance = analysis.origin.fit.settings or {}, analysis.fit.covariance
    kept = {key: value for key, value in settings.items() if key in _KEPT_SETTINGS}
    if "cov_type" not in fit_kwargs:
        kept |= {"cov_type": covariance.cov_type, "cov_kwds": covariance.keywords}
    return kept | fit_kwargs
