"""Fitted values, forecasts and draws. Only the regime persists."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from msfactor._checks import Seed, generator, one_of, whole_number
from msfactor.data import time_index
from msfactor.data.labels import Table, Vector
from msfactor.estimation import factor_density, markov
from msfactor.results.analysis import Analysis
from msfactor.results.forecast import Forecast, RegimeLaws

_FURTHEST_DATE = 2**14  # periods ahead


def factor_moments(analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    if analysis.spec.models_factors:
        return analysis.parameters.factor_mean, analysis.parameters.factor_cov
    chain, probabilities = analysis.origin.chain, analysis.origin.posterior.smoothed
    return factor_density.weighted_moments(chain.factors, probabilities * chain.counted)


def laws(analysis: Analysis) -> RegimeLaws:
    (mean, cov), scale = factor_moments(analysis), analysis.scale
    loadings = (analysis.parameters.loadings * scale).swapaxes(1, 2)
    values, vectors = np.linalg.eigh(cov)
    return RegimeLaws(
        analysis.sample.projection.mean + (loadings @ mean[..., None])[..., 0],
        loadings @ (vectors * np.sqrt(values.clip(0))[:, None, :]),
        analysis.parameters.variance * scale**2,
    )


def future_dates(analysis: Analysis, steps: int) -> pd.Index | None:
    return time_index.continuation(analysis.labels.dates, steps, analysis.origin.labels.dates)


def future_index(analysis: Analysis, steps: int) -> pd.Index:
    index = future_dates(analysis, steps)
    return pd.RangeIndex(1, steps + 1, name="step") if index is None else index


def _position(analysis: Analysis, label: Any, name: str, last: bool) -> int:
    """Counted from the first period, through the sample and beyond."""
    index, steps = analysis.labels.index, 4
    position = time_index.locate(index, label, name, last)
    while position is None or (last and position == len(index) - 1):
        future = future_dates(analysis, steps) if steps <= _FURTHEST_DATE else None
        if future is None and position is None:
            raise ValueError(f"Cannot count the periods up to {label}; give {name} as a number.")
        if future is None:
            break
        index, steps = analysis.labels.dates.append(future), 2 * steps
        position = time_index.locate(index, label, name, last)
    return int(position or 0)


def common(analysis: Analysis, probabilities: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
    weighted = probabilities[:, None, rows] * analysis.sample.factors.T[:, rows]
    empty = analysis.sample.cells[rows] == 0  # its regime is all that is known of such a period
    expected = analysis.parameters.factor_mean[..., None]
    weighted[..., empty] = probabilities[:, None, rows][..., empty] * expected
    return np.vstack(list(weighted)).T @ np.vstack(
        list(analysis.parameters.loadings * analysis.scale)
    )


def forecast(analysis: Analysis, steps: Any) -> Forecast:
    if not isinstance(steps, numbers.Real):
        steps = _position(analysis, steps, "steps", last=True) - analysis.nobs + 1
    probabilities = [analysis.next_probabilities]
    for _ in range(whole_number(steps, "steps", 1) - 1):
        probabilities.append(probabilities[-1] @ analysis.parameters.transition)
    labels = replace(analysis.labels, index=future_index(analysis, steps))
    return Forecast(laws(analysis), np.array(probabilities), labels)


def predict(analysis: Analysis, start: Any, end: Any, probabilities: str) -> Table:
    one_of(probabilities, "probabilities", ("smoothed", "filtered", "predicted"))
    first = 0 if start is None else _position(analysis, start, "start", last=False)
    last = (
        max(analysis.nobs - 1, first) if end is None else _position(analysis, end, "end", last=True)
    )
    if last < first:
        raise ValueError(f"end={end!r} comes before start={start!r}.")
    rows, weights = slice(first, last + 1), getattr(analysis.posterior, probabilities)
    if probabilities == "predicted":
        values = weights.T[rows] @ laws(analysis).means
    else:
        values = common(analysis, weights, rows) + analysis.sample.projection.mean
    index, steps = analysis.labels.index, last + 1 - analysis.nobs
    if steps > 0:
        ahead = np.asarray(forecast(analysis, steps).predicted_mean)[
            max(first - analysis.nobs, 0) :
        ]
        values, future = np.vstack([values, ahead]), future_dates(analysis, steps)
        index = pd.RangeIndex(last + 1) if future is None else time_index.join(index, future)
    return analysis.labels.table(values, index[rows], analysis.labels.columns)


def simulate(analysis: Analysis, nsimulations: int, rng: Seed, anchor: str) -> tuple[Table, Vector]:
    periods, transition = (
        whole_number(nsimulations, "nsimulations", 1),
        analysis.parameters.transition,
    )
    initial, index = markov.ergodic(transition), pd.RangeIndex(periods)
    if one_of(anchor, "anchor", ("start", "end")) == "end":
        initial, index = analysis.next_probabilities, future_index(analysis, periods)
    random = generator(rng)
    path = markov.draw_path(transition, initial, periods, random)
    drawn = analysis.labels.table(laws(analysis).draw(path, random), index, analysis.labels.columns)
    return (drawn, analysis.labels.vector(path, index, "regime"))
