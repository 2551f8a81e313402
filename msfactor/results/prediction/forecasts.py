"""Predictions from the past alone: one step ahead within the sample, and any number beyond it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from msfactor._checks import one_of
from msfactor._parallel import shows_progress
from msfactor.data.labels import Table
from msfactor.inference.predictive import factor_law
from msfactor.inference.predictive.factor_law import FactorPredictions, StateMoments
from msfactor.inference.predictive.mixture import RegimeLaws
from msfactor.results.analysis import Analysis
from msfactor.results.prediction import periods, predictions, volatility
from msfactor.results.prediction.distributions import Forecast


def factors_in_sample(analysis: Analysis) -> FactorPredictions:
    return factor_law.one_step(
        analysis.law,
        analysis.period_data,
        analysis.posterior.filtered,
        analysis.transitions(analysis.period_data.tvtp),
        volatility.shock_covs(analysis),
        analysis.fit.first_lags,
    )


def last_factors(analysis: Analysis) -> StateMoments | None:
    """What is known of the factors that the next period depends on, if it depends on any."""
    return factors_in_sample(analysis).last if analysis.spec.factor_order else None


def regimes_ahead(analysis: Analysis, transitions: np.ndarray) -> np.ndarray:
    """(1 + steps) x K, from the sample's last period on."""
    probabilities = [analysis.posterior.filtered[:, -1]]
    for transition in transitions.transpose(2, 0, 1):
        probabilities.append(probabilities[-1] @ transition)
    return np.array(probabilities)


def forecast_regimes(analysis: Analysis, steps: Any, exog_tvtp: Any) -> Table:
    index = periods.future_index(analysis, periods.count_steps(analysis, steps))
    given = periods.future_covariates(analysis, index, None, exog_tvtp, regressors=False)
    probabilities = regimes_ahead(analysis, analysis.transitions(given.tvtp))
    return analysis.labels.table(probabilities[1:], index)


@dataclass(frozen=True)
class _Outlook:
    """What is predicted of some periods, apart from their errors. Periods are the first axis."""

    probabilities: np.ndarray  # periods x K
    factor_means: np.ndarray  # periods x K x k
    factor_covs: np.ndarray  # periods x K x k x k
    exog: np.ndarray  # periods x regressors

    @classmethod
    def of(
        cls, probabilities: np.ndarray, factors: FactorPredictions, exog: np.ndarray
    ) -> "_Outlook":
        means = factors.means.transpose(2, 0, 1)
        covs = np.broadcast_to(factors.covs, (*means.shape, means.shape[-1]))
        return cls(probabilities, means, covs, exog.T)

    def regime_means(self, analysis: Analysis) -> np.ndarray:
        """Periods x K x N."""
        slopes, k = predictions.coefficients_in_units(analysis), analysis.spec.k_factors
        levels = slopes[..., :k] @ self.factor_means.transpose(1, 2, 0)
        levels += slopes[..., k:] @ self.exog.T
        levels += analysis.sample.projection.mean[:, None]
        return levels.transpose(2, 0, 1)


def _outlook(analysis: Analysis, rows: slice, exog: Any, exog_tvtp: Any) -> _Outlook:
    """``rows`` count from the sample's first period, and may pass its last."""
    parts, steps = [], rows.stop - analysis.nobs
    if rows.start < analysis.nobs:
        factors, predicted = factors_in_sample(analysis), analysis.posterior.predicted
        parts.append((_Outlook.of(predicted.T, factors, analysis.period_data.exog), rows))
    if steps > 0:
        index = periods.future_index(analysis, steps)
        given = periods.future_covariates(analysis, index, exog, exog_tvtp)
        transitions = analysis.transitions(given.tvtp)
        probabilities = regimes_ahead(analysis, transitions)
        factors = factor_law.ahead(
            analysis.law,
            given.exog,
            probabilities,
            transitions,
            volatility.shock_covs(analysis, steps),
            last_factors(analysis),
        )
        parts.append((_Outlook.of(probabilities[1:], factors, given.exog), _beyond(analysis, rows)))
    pieces = [[array[wanted] for array in vars(part).values()] for part, wanted in parts]
    return _Outlook(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


def _beyond(analysis: Analysis, rows: slice) -> slice:
    """Those of the rows that follow the sample, counted from its end."""
    return slice(max(rows.start - analysis.nobs, 0), max(rows.stop - analysis.nobs, 0))


def _error_multipliers(analysis: Analysis, rows: slice) -> np.ndarray | None:
    later = _beyond(analysis, rows)
    if (ahead := volatility.error_multipliers(analysis, later.stop)) is None:
        return None
    within = volatility.error_multipliers(analysis) if rows.start < analysis.nobs else None
    return (ahead[:, later] if within is None else np.hstack([within[:, rows], ahead])).T


@shows_progress("Predicting")
def _distribution(
    analysis: Analysis, rows: slice, index: pd.Index, exog: Any, exog_tvtp: Any
) -> Forecast:
    outlook = _outlook(analysis, rows, exog, exog_tvtp)
    roots = predictions.coefficients_in_units(analysis)[..., : analysis.spec.k_factors]
    covs, factor_roots = outlook.factor_covs, None
    if (covs == covs[0]).all():
        roots = roots @ factor_law.root(covs[0])
    else:
        factor_roots = factor_law.root(covs)
    laws = RegimeLaws(
        outlook.regime_means(analysis),
        roots,
        analysis.variances,
        *volatility.distributions(analysis),
        factor_roots,
        _error_multipliers(analysis, rows),
    )
    factor_means = (outlook.probabilities[:, None] @ outlook.factor_means)[:, 0]
    labels = replace(analysis.labels, index=index)
    return Forecast(laws, outlook.probabilities, labels, factor_means=factor_means)


def forecast(analysis: Analysis, steps: Any, exog: Any, exog_tvtp: Any) -> Forecast:
    index = periods.future_index(analysis, periods.count_steps(analysis, steps))
    rows = slice(analysis.nobs, analysis.nobs + len(index))
    return _distribution(analysis, rows, index, exog, exog_tvtp)


def prediction(analysis: Analysis, start: Any, end: Any, exog: Any, exog_tvtp: Any) -> Forecast:
    """One step ahead within the sample, and from its end beyond it."""
    return _distribution(analysis, *periods.span(analysis, start, end), exog, exog_tvtp)


def predict(
    analysis: Analysis, start: Any, end: Any, probabilities: str, exog: Any, exog_tvtp: Any
) -> Table:
    kind = one_of(probabilities, "probabilities", ("smoothed", "filtered", "predicted"))
    (rows, index), parts = periods.span(analysis, start, end), []
    if kind != "predicted":
        common = predictions.common(analysis, getattr(analysis.posterior, kind), rows)
        parts.append(common + analysis.sample.projection.mean)
        rows = slice(max(rows.start, analysis.nobs), rows.stop)
    if rows.start < rows.stop:
        outlook = _outlook(analysis, rows, exog, exog_tvtp)
        parts.append((outlook.probabilities[:, None] @ outlook.regime_means(analysis))[:, 0])
    return analysis.labels.table(np.vstack(parts), index, analysis.labels.columns)
