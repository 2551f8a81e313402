"""One-step residuals of the series and of the factors, as standard normal scores."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from msfactor.estimation.densities import factor_regression
from msfactor.inference.predictive import factor_law
from msfactor.inference.testing import residuals
from msfactor.results.analysis import Analysis


def series_scores(analysis: Analysis) -> np.ndarray:
    """T x N, with the regimes weighted by the past and the period's factors."""
    weights = analysis.posterior.predicted
    if analysis.spec.k_factors:
        law = analysis.law
        floor = factor_regression.EIGENVALUE_FLOOR * np.diag(analysis.period_data.eigenvalues)
        densities = analysis.spec.density.log_densities(
            analysis.period_data, replace(law, factor_cov=law.factor_cov + floor)
        )
        weights = softmax(np.log(weights.clip(1e-300)) + densities, axis=0)
    return residuals.of_series(analysis.scaled, weights)


def factor_scores(analysis: Analysis) -> np.ndarray:
    """T x k, given the past."""
    law, period_data, posterior = analysis.law, analysis.period_data, analysis.posterior
    errors = period_data.factors - factor_law.one_step_means(law, period_data, posterior.filtered)
    deviations = np.sqrt(np.diagonal(law.factor_cov, axis1=1, axis2=2).clip(1e-300))[..., None]
    scores = residuals.normal_scores(
        errors / deviations, posterior.predicted, analysis.shock_distribution
    )
    return np.where(period_data.counted, scores, np.nan).T
