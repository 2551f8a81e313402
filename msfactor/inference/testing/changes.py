"""Tests of a change between two regimes, for each series and for all together.

Notes
-----
Each series gets a Wald test with a sandwich covariance, referred to Hotelling's law with
Satterthwaite's degrees of freedom. The joint statistic sums the chi-squares that have the same
p-values. Its variance is 2 tr(R^2), with R the correlation of all the estimates, which the
scores give without an N x N matrix.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from msfactor.inference.estimates.loadings import RowEstimates
from msfactor.inference.estimates.regime_estimates import RegimeEstimates
from msfactor.inference.sandwich import CovarianceOptions, satterthwaite


@dataclass(frozen=True)
class Changes:
    change: RowEstimates
    statistics: np.ndarray  # N
    pvalues: np.ndarray  # N, NaN for a series that a regime cannot estimate
    joint_statistic: float
    joint_pvalue: float


def test(before: RegimeEstimates, after: RegimeEstimates, options: CovarianceOptions) -> Changes:
    change, scores = after.value - before.value, after.scores - before.scores
    cov, q = options.long_run(scores), change.shape[1]
    df = satterthwaite(
        before.expected_squares + after.expected_squares,
        options,
        max(before.kurtosis, after.kurtosis),
    )
    deviation = np.sqrt(np.abs(np.diagonal(cov, axis1=1, axis2=2))).clip(1e-150)
    values, vectors = np.linalg.eigh(np.nan_to_num(cov / deviation[:, None] / deviation[..., None]))
    known = np.isfinite(change).all(axis=1) & (values[:, 0] > 1e-12)
    if not known.any():
        raise ValueError("No series has enough values in both regimes to compare them.")
    white = vectors.swapaxes(1, 2) / np.sqrt(values.clip(1e-12))[..., None] / deviation[:, None]
    statistics = np.where(known, ((white @ change[..., None]) ** 2).sum(axis=(1, 2)), np.nan)
    typical = df.mean(axis=1).clip(q)
    pvalues = stats.f.sf(statistics * (typical - q + 1) / (typical * q), q, typical - q + 1)
    cov[~known] = np.nan

    total, size = float(stats.chi2.isf(pvalues[known].clip(1e-300), q).sum()), q * known.sum()
    dispersion = max(
        _squared_correlations((white @ scores)[known].reshape(size, -1), options) / size, 1
    )
    joint = float(stats.chi2.sf(total / dispersion, size / dispersion))
    return Changes(RowEstimates(change, cov, df), statistics, pvalues, total, joint)


def _squared_correlations(scores: np.ndarray, options: CovarianceOptions) -> float:
    """tr(R^2) from the smaller side. Its sampling error makes it too large, which is cautious."""
    spread = options.spread(scores)
    product = scores @ spread.T if len(scores) < scores.shape[1] else scores.T @ spread
    return float(np.sum(product * product.T))
