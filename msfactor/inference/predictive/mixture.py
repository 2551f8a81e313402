"""The distribution of the series in each regime, and the quantiles of its mixtures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from msfactor.estimation.unit_distributions import UnitDistribution, UnitNormal, UnitStudent

_MOST_STEPS = 100


@dataclass(frozen=True)
class RegimeLaws:
    """Regime j's series are means[j] + roots[j] f + sqrt(variances[j]) e, in the data's units.

    f follows ``shocks`` and each e follows ``errors``. Means and roots that change from
    step to step have an axis of steps in front.
    """

    means: np.ndarray  # K x N
    roots: np.ndarray  # K x N x k
    variances: np.ndarray  # K x N
    errors: UnitDistribution
    shocks: UnitDistribution

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles up to 0.2.0 hold degrees of freedom instead, or nothing for normal laws."""
        for name, old in (("errors", "nu"), ("shocks", "factor_nu")):
            nu = state.pop(old, np.inf)
            state.setdefault(name, UnitStudent(nu) if np.isfinite(nu) else UnitNormal())
        vars(self).update(state)

    @property
    def total_variances(self) -> np.ndarray:
        return self.variances + (self.roots**2).sum(axis=-1)

    def at(self, step: int) -> "RegimeLaws":
        means = self.means[step] if self.means.ndim == 3 else self.means
        return replace(
            self, means=means, roots=self.roots[step] if self.roots.ndim == 4 else self.roots
        )

    def quantile(self, probabilities: np.ndarray, level: float, series: slice) -> np.ndarray:
        """Of the mixture at one step: Newton's method, within bounds that hold for any law."""
        (factor_scales, factor_weights), (scales, weights) = (
            self.shocks.normal_mixture(),
            self.errors.normal_mixture(),
        )
        common, means = (self.roots[:, series] ** 2).sum(axis=-1), self.means[:, series]
        own = self.variances[:, series]
        deviations = np.sqrt(
            np.add.outer(factor_scales, 0 * scales).reshape(-1, 1, 1) * common
            + np.tile(scales, len(factor_scales)).reshape(-1, 1, 1) * own
        )
        weights = np.outer(np.outer(factor_weights, weights), probabilities).ravel()
        size = np.sqrt(common + own)
        reach = size / np.sqrt(min(level, 1 - level))  # Chebyshev's
        lower, upper = (means - reach).min(axis=0), (means + reach).max(axis=0)
        value = probabilities @ (means + special.ndtri(level) * size)
        for _ in range(_MOST_STEPS):
            z = (value - means) / deviations
            miss = weights @ special.ndtr(z).reshape(len(weights), -1) - level
            if np.abs(miss).max() < 1e-13:
                break
            density = weights @ (np.exp(-(z**2) / 2) / deviations).reshape(len(weights), -1)
            lower, upper = np.where(miss < 0, value, lower), np.where(miss < 0, upper, value)
            value = value - miss * np.sqrt(2 * np.pi) / density.clip(1e-200)
            value = np.where((lower <= value) & (value <= upper), value, (lower + upper) / 2)
        return value
