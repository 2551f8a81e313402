"""One-step residuals of the series and of the factors, as standard normal scores."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from msfactor._parallel import shows_progress
from msfactor.estimation.densities import factor_regression
from msfactor.inference.testing import residuals
from msfactor.results.analysis import Analysis
from msfactor.results.prediction import forecasts, volatility


@shows_progress("Residuals")
def series_scores(analysis: Analysis) -> np.ndarray:
    """T x N, with the regimes weighted by the past and the period's factors; NaN at gaps."""
    weights, fit = analysis.posterior.predicted, analysis.scaled
    if analysis.spec.k_factors:
        law = analysis.law
        floor = factor_regression.EIGENVALUE_FLOOR * np.diag(analysis.period_data.eigenvalues)
        densities = analysis.spec.density.log_densities(
            analysis.period_data, replace(law, factor_cov=law.factor_cov + floor)
        )
        weights = softmax(np.log(weights.clip(1e-300)) + densities, axis=0)
    found, multipliers = np.empty(fit.design.gaps.shape), volatility.error_multipliers(analysis)
    distribution = volatility.distributions(analysis)[0]
    for series in fit.series_blocks():
        variances = fit.parameters.variance[:, series, None]
        variances = variances if multipliers is None else variances * multipliers[series]
        standardized = fit.errors(series) / np.sqrt(variances)
        found[:, series] = residuals.normal_scores(standardized, weights, distribution).T
    return np.where(fit.design.gaps.observed, found, np.nan)


def factor_scores(analysis: Analysis) -> np.ndarray:
    """T x k, given the past."""
    period_data, predicted = analysis.period_data, forecasts.factors_in_sample(analysis)
    variances = np.diagonal(predicted.covs, axis1=-2, axis2=-1).clip(1e-300)
    deviations = np.sqrt(
        np.moveaxis(variances, 0, -1) if variances.ndim == 3 else variances[..., None]
    )
    scores = residuals.normal_scores(
        (period_data.factors - predicted.means) / deviations,
        analysis.posterior.predicted,
        volatility.distributions(analysis)[1],
    )
    return np.where(period_data.counted, scores, np.nan).T
