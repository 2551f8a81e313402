"""The distribution of the series in each regime, and the quantiles of its mixtures."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from msfactor.estimation.t_distribution import scale_share

_MOST_STEPS = 100
_NODE_SPACING = 0.7


@dataclass(frozen=True)
class RegimeLaws:
    """Regime j's series are means[j] + roots[j] f + sqrt(variances[j]) e, in the data's units.

    f and e have unit variances, and are normal or Student-t. Means and roots that change from
    step to step have an axis of steps in front.
    """

    means: np.ndarray  # K x N
    roots: np.ndarray  # K x N x k
    variances: np.ndarray  # K x N
    nu: float = np.inf
    factor_nu: float = np.inf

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
            _mixing(self.factor_nu),
            _mixing(self.nu),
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


def _mixing(nu: float) -> tuple[np.ndarray, np.ndarray]:
    """A t of unit variance as a mixture of normals: their variances and weights.

    The trapezoid rule in the log of the gamma variable converges geometrically.
    """
    if np.isinf(nu):
        return np.ones(1), np.ones(1)
    first, last = np.log(special.gammaincinv(nu / 2, [1e-7, 1 - 1e-7]) * 2 / nu)
    logs = np.arange(first, last, _NODE_SPACING * min(np.sqrt(2 / nu) * 1.3, 1))
    weights = np.exp(nu / 2 * (logs - np.expm1(logs)))
    return scale_share(nu) / np.exp(logs), weights / weights.sum()


def unit_shocks(
    shape: tuple[int, int], nu: float, rng: np.random.Generator, joint: bool
) -> np.ndarray:
    """Periods x variables; ``joint`` gives each period's variables one scale."""
    shocks = rng.standard_normal(shape)
    if np.isfinite(nu):
        shocks *= np.sqrt((nu - 2) / rng.chisquare(nu, (shape[0], 1) if joint else shape))
    return shocks
