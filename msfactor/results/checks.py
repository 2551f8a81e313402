"""Checks of a fit: its residuals, and whether its regimes exist."""

import textwrap
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from msfactor._checks import Seed, generator, one_of, whole_number
from msfactor.estimation.densities import factor_regression
from msfactor.estimation.parameters import factor_names
from msfactor.exceptions import IdentificationWarning, warn
from msfactor.inference.predictive import factor_law
from msfactor.inference.testing import residuals, split_test, surrogate_test
from msfactor.inference.testing.regime_test import RegimeTest
from msfactor.results.analysis import Analysis

_LEVEL, _MANY, _STRONG_COMPONENT = 0.05, 0.25, 2.0


def test_regimes(
    analysis: Analysis,
    method: str | None,
    reps: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> RegimeTest:
    spec, sample, random = analysis.spec, analysis.origin.sample, generator(rng)
    method = method or ("split" if spec.robust else "surrogate")
    if one_of(method, "method", ("surrogate", "split")) == "split":
        return split_test.run(sample.data, sample.covariates, spec, random, n_jobs, progress)
    if spec.k_regimes == 1:
        raise ValueError("These results have one regime. Fit k_regimes=2, or use method='split'.")
    reps, design = whole_number(reps, "reps", 1), sample.design
    if analysis.kurtosis is not None or analysis.nu < 25:
        warn(
            "The residuals have fat tails, and the surrogate test rejects for that alone, so its "
            "answer says nothing about regimes. Use test_regimes(method='split').",
            IdentificationWarning,
        )
    return surrogate_test.run(design, spec, reps, random, n_jobs, progress)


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


@dataclass(frozen=True, repr=False)
class ResidualChecks:
    """Tests on the one-step residuals, as `check_residuals` returns them.

    Attributes
    ----------
    table, factors : DataFrame
        The p-values of each series and of each PCA factor: "normality" (Jarque and Bera),
        "serial_correlation" (Ljung and Box) and "volatility_clustering" (the same on squares).
    rejected : Series
        The share of series that each test rejects at 5%.
    common_volatility_pvalue : float
        Ljung and Box's test on the log of each period's mean squared residual.
    leading_eigenvalue : float
        Of the residuals' correlations, over the largest that independent series would give.
    advice : list of str
        What to fit instead.
    """

    table: pd.DataFrame
    factors: pd.DataFrame
    rejected: pd.Series
    common_volatility_pvalue: float
    leading_eigenvalue: float
    advice: list[str]

    def __repr__(self) -> str:
        shares = self.rejected.rename(lambda name: name.replace("_", " ")).map("{:.0%}".format)
        lines = [textwrap.fill(f"- {line}", 78, subsequent_indent="  ") for line in self.advice]
        heading = f"Share of {len(self.table)} series that reject at 5%:"
        return "\n".join(
            [heading, shares.to_string(), *(lines or ["Nothing calls for another model."])]
        )


def _pvalues(scores: np.ndarray, lags: int, index: pd.Index | list[str]) -> pd.DataFrame:
    tests = {
        "normality": residuals.jarque_bera(scores),
        "serial_correlation": residuals.ljung_box(scores, lags),
        "volatility_clustering": residuals.ljung_box(scores**2, lags),
    }
    return pd.DataFrame(tests, index)


def lags_for(analysis: Analysis, lags: int | None) -> int:
    if lags is None:
        lags = max(min(10, analysis.nobs // 5), 1)
    if whole_number(lags, "lags", 1) >= analysis.nobs:
        raise ValueError(f"lags={lags} must be less than the {analysis.nobs} periods.")
    return lags


def check_residuals(analysis: Analysis, lags: int | None) -> ResidualChecks:
    lags, scores = lags_for(analysis, lags), series_scores(analysis)
    table = _pvalues(scores, lags, analysis.labels.columns)
    factors = _pvalues(factor_scores(analysis), lags, factor_names(analysis.spec.k_factors))
    rejected, eigenvalue = (
        (table < _LEVEL).sum() / table.count(),
        residuals.leading_eigenvalue(scores),
    )
    common = float(
        residuals.ljung_box(np.log(residuals.mean_squares(scores).clip(1e-300))[:, None], lags)[0]
    )
    normal, many = not analysis.spec.errors.fat_tailed, rejected > _MANY
    predictable = (factors["serial_correlation"] < 0.01 / max(len(factors), 1)).any()
    findings = [
        (
            many["normality"] and normal,
            "The errors are not normal: use MarkovSwitchingFactor.robust.",
        ),
        (
            many["normality"] and not normal,
            "Many errors are skewed, or unlike one t: see cell_weights.",
        ),
        (eigenvalue > _STRONG_COMPONENT, "The errors move together: try more factors."),
        (predictable, "The factors' next values can be predicted: raise factor_order."),
        (
            many["serial_correlation"],
            "Many errors persist: keep cov_type='HAC', or difference them.",
        ),
        (common < 0.01, "The errors' common volatility still persists: try more regimes."),
        (
            many["volatility_clustering"],
            "Series' own volatility can pass for regimes: see stability().",
        ),
    ]
    return ResidualChecks(
        table,
        factors,
        rejected,
        common,
        eigenvalue,
        [text for found, text in findings if found],
    )
