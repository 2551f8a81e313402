"""Fitted values, forecasts and draws."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from msfactor._checks import Seed, generator, one_of, whole_number
from msfactor.data import covariates, time_index
from msfactor.data.labels import Table, Vector
from msfactor.data.recognition import as_pandas
from msfactor.estimation.chains import markov
from msfactor.estimation.densities import factor_regression
from msfactor.estimation.factors.first_step import Covariates
from msfactor.inference.predictive import factor_law
from msfactor.inference.predictive.mixture import RegimeLaws
from msfactor.results.analysis import Analysis
from msfactor.results.prediction.distributions import Forecast

_FURTHEST_DATE = 2**14  # periods ahead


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


def factor_moments(analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """Each regime's mean and covariance of the factors, whatever else is known."""
    spec, origin = analysis.spec, analysis.origin
    if spec.models_factors and not (spec.factor_order or spec.k_exog):
        return analysis.parameters.factor_mean, analysis.parameters.factor_cov
    return factor_regression.weighted_moments(origin.period_data.factors, origin.factor_weights)


def regime_roots(analysis: Analysis) -> np.ndarray:
    """K x N x regressors: each regime's common covariance is its root times the transpose."""
    origin = analysis.origin
    if analysis.spec.k_exog:
        cov = factor_regression.weighted_moments(
            origin.period_data.regressors, origin.factor_weights
        )[1]
    else:
        cov = factor_moments(analysis)[1]
    return _coefficients(analysis) @ factor_law.root(cov)


def _coefficients(analysis: Analysis) -> np.ndarray:
    """K x N x regressors, from scaled regressors to the data's units."""
    return (analysis.parameters.loadings * analysis.scale).swapaxes(1, 2)


def _laws(analysis: Analysis, means: np.ndarray, covs: np.ndarray, exog: np.ndarray) -> RegimeLaws:
    """From the factors' K x k x steps means and their covariances."""
    coefficients, k = _coefficients(analysis), analysis.spec.k_factors
    levels = coefficients[..., :k] @ means + coefficients[..., k:] @ exog
    return RegimeLaws(
        analysis.sample.projection.mean + levels.transpose(2, 0, 1),
        coefficients[..., :k] @ factor_law.root(covs),
        analysis.variances,
        analysis.error_distribution,
        analysis.shock_distribution,
    )


def common(analysis: Analysis, probabilities: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
    regressors, k = analysis.period_data.regressors[:, rows], analysis.spec.k_factors
    weighted = probabilities[:, None, rows] * regressors
    empty = analysis.sample.cells[rows] == 0  # its regime is all that is known of such a period
    if empty.any():
        expected = factor_law.one_step_means(
            analysis.parameters, analysis.period_data, probabilities
        )
        weighted[:, :k, empty] = (probabilities[:, None] * expected)[..., rows][..., empty]
    return np.vstack(list(weighted)).T @ np.vstack(list(_coefficients(analysis).swapaxes(1, 2)))


def _given(analysis: Analysis, index: pd.Index, exog: Any, exog_tvtp: Any) -> Covariates:
    """The user's future covariates, with the regressors scaled."""
    if analysis.model.formula is not None:
        exog = analysis.model.formula.later_regressors(as_pandas(exog))
    found = covariates.for_periods(
        replace(analysis.labels, index=index), exog, exog_tvtp, sample=analysis.labels.dates
    )
    return replace(found, exog=found.exog / analysis.sample.projection.exog_scale[:, None])


def _steps(analysis: Analysis, steps: Any) -> int:
    if not isinstance(steps, numbers.Real):
        steps = _position(analysis, steps, "steps", last=True) - analysis.nobs + 1
    return whole_number(steps, "steps", 1)


def _regimes_ahead(analysis: Analysis, transitions: np.ndarray) -> np.ndarray:
    probabilities = [analysis.posterior.filtered[:, -1]]
    for transition in transitions.transpose(2, 0, 1):
        probabilities.append(probabilities[-1] @ transition)
    return np.array(probabilities[1:])


def forecast_regimes(analysis: Analysis, steps: Any, exog_tvtp: Any) -> Table:
    labels = replace(
        analysis.labels, index=future_index(analysis, _steps(analysis, steps)), exog=()
    )
    given = covariates.for_periods(labels, None, exog_tvtp, sample=analysis.labels.dates)
    transitions = analysis.transitions(given.tvtp)
    return labels.table(_regimes_ahead(analysis, transitions), labels.index)


def _last_state(analysis: Analysis) -> factor_law.StateMoments:
    """Carried through any last periods that have too few cells for factors of their own."""
    law, period_data, order = analysis.law, analysis.period_data, analysis.spec.factor_order
    filtered, last = (
        analysis.posterior.filtered,
        int(np.flatnonzero(period_data.has_factors).max(initial=0)),
    )
    history = factor_law.filled_history(law, period_data, filtered)[:, : order + last + 1]
    moments = factor_law.StateMoments.known(filtered[:, last], factor_law.state(history, order))
    levels, transitions = (
        factor_law.intercepts(law, period_data.exog),
        analysis.transitions(period_data.tvtp),
    )
    for t in range(last + 1, analysis.nobs):
        moments = replace(
            moments.advanced(law, transitions[..., t], levels[..., t]), probabilities=filtered[:, t]
        )
    return moments


def _ahead(analysis: Analysis, given: Covariates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The regimes' probabilities, and the factors' means and covariances in each."""
    law, k, transitions = analysis.law, analysis.spec.k_factors, analysis.transitions(given.tvtp)
    means, covs = factor_law.intercepts(law, given.exog), law.factor_cov
    if analysis.spec.factor_order:
        moments, covs = _last_state(analysis), np.empty((means.shape[-1], *covs.shape))
        for step in range(len(covs)):
            moments = moments.advanced(law, transitions[..., step], means[..., step])
            means[..., step], covs[step] = moments.means[:, :k], moments.covs[:, :k, :k]
    return _regimes_ahead(analysis, transitions), means, covs


def forecast(analysis: Analysis, steps: Any, exog: Any, exog_tvtp: Any) -> Forecast:
    index = future_index(analysis, _steps(analysis, steps))
    given = _given(analysis, index, exog, exog_tvtp)
    probabilities, means, covs = _ahead(analysis, given)
    return Forecast(
        _laws(analysis, means, covs, given.exog),
        probabilities,
        replace(analysis.labels, index=index),
    )


def _span(analysis: Analysis, start: Any, end: Any) -> tuple[slice, pd.Index]:
    """The positions from start to end, and their labels."""
    first = 0 if start is None else _position(analysis, start, "start", last=False)
    last = (
        max(analysis.nobs - 1, first) if end is None else _position(analysis, end, "end", last=True)
    )
    if last < first:
        raise ValueError(f"end={end!r} comes before start={start!r}.")
    index, rows = analysis.labels.index, slice(first, last + 1)
    if last >= analysis.nobs:
        future = future_dates(analysis, last + 1 - analysis.nobs)
        index = pd.RangeIndex(last + 1) if future is None else time_index.join(index, future)
    return rows, index[rows]


def prediction(analysis: Analysis, start: Any, end: Any, exog: Any, exog_tvtp: Any) -> Forecast:
    """One step ahead within the sample, and from its end beyond it."""
    (rows, index), period_data, posterior = (
        _span(analysis, start, end),
        analysis.period_data,
        analysis.posterior,
    )
    means = factor_law.one_step_means(analysis.law, period_data, posterior.filtered)
    probabilities, covs, regressors = (
        posterior.predicted.T,
        analysis.law.factor_cov,
        period_data.exog,
    )
    if rows.stop > analysis.nobs:
        given = _given(analysis, future_index(analysis, rows.stop - analysis.nobs), exog, exog_tvtp)
        later, later_means, later_covs = _ahead(analysis, given)
        probabilities, means = np.vstack([probabilities, later]), np.dstack([means, later_means])
        regressors = np.hstack([regressors, given.exog])
        if later_covs.ndim > covs.ndim:
            covs = np.vstack([np.broadcast_to(covs, (analysis.nobs, *covs.shape)), later_covs])[
                rows
            ]
    laws = _laws(analysis, means[..., rows], covs, regressors[:, rows])
    return Forecast(laws, probabilities[rows], replace(analysis.labels, index=index))


def predict(
    analysis: Analysis, start: Any, end: Any, probabilities: str, exog: Any, exog_tvtp: Any
) -> Table:
    if one_of(probabilities, "probabilities", ("smoothed", "filtered", "predicted")) == "predicted":
        return prediction(analysis, start, end, exog, exog_tvtp).predicted_mean
    rows, index = _span(analysis, start, end)
    values = (
        common(analysis, getattr(analysis.posterior, probabilities), rows)
        + analysis.sample.projection.mean
    )
    if rows.stop > analysis.nobs:
        ahead = forecast(analysis, rows.stop - analysis.nobs, exog, exog_tvtp).predicted_mean
        values = np.vstack([values, np.asarray(ahead)[max(rows.start - analysis.nobs, 0) :]])
    return analysis.labels.table(values, index, analysis.labels.columns)


def simulate(
    analysis: Analysis, nsimulations: int, rng: Seed, anchor: str, exog: Any, exog_tvtp: Any
) -> tuple[Table, Vector]:
    periods, random = whole_number(nsimulations, "nsimulations", 1), generator(rng)
    carries_on = one_of(anchor, "anchor", ("start", "end")) == "end"
    index = future_index(analysis, periods) if carries_on else pd.RangeIndex(periods)
    given = _given(analysis, index if carries_on else index.rename("step"), exog, exog_tvtp)
    transitions, initial = analysis.transitions(given.tvtp), markov.ergodic(analysis.transition)
    if carries_on:
        initial = _regimes_ahead(analysis, transitions[..., :1])[0]
    elif analysis.never_left.any():  # its long run would skip the break
        initial = analysis.origin.posterior.smoothed[:, 0]
    path = markov.draw_path(transitions[..., 1:], initial, periods, random)
    drawn = analysis.error_distribution.draw((periods, len(analysis.scale)), random, joint=False)
    regressors = np.hstack(
        [_draw_factors(analysis, path, given.exog, carries_on, random), given.exog.T]
    )
    for j, coefficients in enumerate(_coefficients(analysis)):
        deviations, now = np.sqrt(analysis.variances[j]), path == j
        drawn[now] = (
            analysis.sample.projection.mean
            + regressors[now] @ coefficients.T
            + drawn[now] * deviations
        )
    labels = analysis.labels
    return labels.table(drawn, index, labels.columns), labels.vector(path, index, "regime")


def _draw_factors(
    analysis: Analysis,
    path: np.ndarray,
    exog: np.ndarray,
    carries_on: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    law, k, order = analysis.law, analysis.spec.k_factors, analysis.spec.factor_order
    shocks = analysis.shock_distribution.draw((len(path), k), rng, joint=True)
    factors = factor_law.intercepts(law, exog)[path, :, np.arange(len(path))]
    factors += (factor_law.root(law.factor_cov)[path] @ shocks[..., None])[..., 0]
    if order:
        history = factor_law.filled_history(law, analysis.period_data, analysis.posterior.filtered)
        state = factor_law.state(history if carries_on else history[:, : 2 * order], order)
        for row in factors:
            row += law.factor_ar[0] @ state
            state = np.r_[row, state[:-k]]
    return factors
