"""The distribution of the series in each regime, and the quantiles of its mixtures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from msfactor.estimation.design import blocks
from msfactor.estimation.unit_distributions import UnitDistribution, UnitNormal, UnitStudent
from msfactor.inference.predictive import weighted_sums

_MOST_STEPS = 100
_RELATIVE_MISS = 1e-7  # of a tail's probability before the last step, which squares it


@dataclass(frozen=True)
class RegimeLaws:
    """Regime j's series are means[j] + roots[j] f + sqrt(variances[j]) e, in the data's units.

    f follows ``shocks`` and each e follows ``errors``. Means, roots and variances that change from
    step to step have an axis of steps in front. To save memory, the changes in a wide panel's
    roots and variances are kept apart from them, and `at` multiplies them in.
    """

    means: np.ndarray  # K x N
    roots: np.ndarray  # K x N x k
    variances: np.ndarray  # K x N
    errors: UnitDistribution
    shocks: UnitDistribution
    factor_roots: np.ndarray | None = None  # steps x K x k x k, to multiply the roots by
    multipliers: np.ndarray | None = None  # steps x N, of the variances
    # Steps x K x nodes, for a portfolio whose error is a sum of several and so has no known law.
    mixture_weights: np.ndarray | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles up to 0.2.0 hold degrees of freedom instead, or nothing for normal laws."""
        for name, old in (("errors", "nu"), ("shocks", "factor_nu")):
            nu = state.pop(old, np.inf)
            state.setdefault(name, UnitStudent(nu) if np.isfinite(nu) else UnitNormal())
        vars(self).update(state)

    @property
    def total_variances(self) -> np.ndarray:
        laws = self.at(slice(None))
        return laws.variances + (laws.roots**2).sum(axis=-1)

    def at(self, step: int | slice) -> "RegimeLaws":
        """One step, or a block of them that is small enough to write out."""
        means = self.means[step] if self.means.ndim == 3 else self.means
        roots = self.roots[step] if self.roots.ndim == 4 else self.roots
        variances = self.variances[step] if self.variances.ndim == 3 else self.variances
        if self.factor_roots is not None:
            roots = roots @ self.factor_roots[step]
        if self.multipliers is not None:
            variances = variances * self.multipliers[step][..., None, :]
        weights = None if self.mixture_weights is None else self.mixture_weights[step]
        return RegimeLaws(means, roots, variances, self.errors, self.shocks, None, None, weights)

    def step_blocks(self, steps: int) -> list[slice]:
        """Pieces for `at` whose work arrays stay small."""
        regimes, series, k = self.roots.shape[-3:]
        return blocks(steps, regimes * series * (k + 1))

    def of_series(self, series: slice) -> "RegimeLaws":
        return replace(
            self,
            means=self.means[..., series],
            roots=self.roots[..., series, :],
            variances=self.variances[..., series],
            multipliers=None if self.multipliers is None else self.multipliers[:, series],
        )

    def portfolio(self, weights: np.ndarray, steps: int) -> "RegimeLaws":
        """The laws of one series, the weighted sum of these."""
        roots = (weights @ self.roots)[..., None, :]
        roots = roots if self.factor_roots is None else roots @ self.factor_roots
        regimes = roots.shape[-3]
        common = np.broadcast_to((roots**2).sum(axis=-1), (steps, regimes, 1))
        keeps_its_law = np.count_nonzero(weights) == 1 or len(self.errors.normal_mixture()[0]) == 1
        errors_alone, own, mixtures = replace(self, factor_roots=None), np.empty(common.shape), []
        for rows in blocks(steps, regimes * max(len(weights), weighted_sums.WORK_PER_SUM)):
            terms = errors_alone.at(rows).variances * weights**2
            terms = np.broadcast_to(terms, (*own[rows].shape[:2], len(weights)))
            own[rows] = terms.sum(axis=-1, keepdims=True)
            if not keeps_its_law:
                groups = (self.shocks, common[rows]), (self.errors, terms)
                mixtures.append(weighted_sums.mixture_weights(*groups))
        return RegimeLaws(
            (self.means @ weights)[..., None],
            roots,
            own,
            self.errors,
            self.shocks,
            mixture_weights=np.concatenate(mixtures) if mixtures else self.mixture_weights,
        )

    @property
    def n_normals(self) -> int:
        """How many normals make up one regime's distribution of a series."""
        if self.mixture_weights is not None:
            return self.mixture_weights.shape[-1]
        return len(self.shocks.normal_mixture()[0]) * len(self.errors.normal_mixture()[0])

    def quantile(
        self, probabilities: np.ndarray, level: float, series: slice = slice(None)
    ) -> np.ndarray:
        """Steps x series, of the mixtures whose steps x K weights are ``probabilities``."""
        laws = self.of_series(series).at(slice(None))
        # From here on the axes are steps, series, regimes and normals.
        means, common, own, regimes = (
            part.swapaxes(-1, -2)[..., None]
            for part in np.broadcast_arrays(
                laws.means, (laws.roots**2).sum(axis=-1), laws.variances, probabilities[..., None]
            )
        )
        if laws.mixture_weights is None:
            factor_scales, factor_weights = self.shocks.normal_mixture()
            scales, weights = self.errors.normal_mixture()
            variances = (
                factor_scales.repeat(len(scales)) * common
                + np.tile(scales, len(factor_scales)) * own
            )
            weights = regimes * np.outer(factor_weights, weights).ravel()
        else:
            variances = weighted_sums.VARIANCES * (common + own)
            weights = regimes * laws.mixture_weights[..., None, :, :]
        # The laws are symmetric, and a lower tail keeps more digits than an upper one.
        sign, tail = (1, level) if level <= 0.5 else (-1, 1 - level)
        means, size = sign * means, np.sqrt(common + own)
        reach = size / np.sqrt(tail)  # Chebyshev's bound
        shape = (-1, *variances.shape[-2:])
        found = _solve(
            means.reshape(*shape[:2], 1),
            np.sqrt(variances).reshape(shape),
            weights.reshape(shape),
            tail,
            (regimes * (means + special.ndtri(tail) * size)).sum(axis=-2).ravel(),
            (means - reach).min(axis=-2).ravel(),
            (means + reach).max(axis=-2).ravel(),
        )
        return sign * found.reshape(means.shape[:-2])


def _solve(
    means: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    level: float,
    value: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """A quantile of each mixture of normals, by Newton's method within bounds.

    Each stops by itself, so that its result does not depend on which others come with it.
    """
    found, unsolved = value.copy(), np.arange(len(value))
    for _ in range(_MOST_STEPS):
        z = (value[:, None, None] - means) / deviations
        miss = (weights * special.ndtr(z)).sum(axis=-1).sum(axis=-1) - level
        density = (weights * np.exp(-(z**2) / 2) / deviations).sum(axis=-1).sum(axis=-1)
        lower, upper = np.where(miss < 0, value, lower), np.where(miss < 0, upper, value)
        value = value - miss * np.sqrt(2 * np.pi) / density.clip(1e-200)
        value = np.where((lower <= value) & (value <= upper), value, (lower + upper) / 2)
        found[unsolved] = value
        going = np.abs(miss) > _RELATIVE_MISS * level
        if not going.any():
            break
        if not going.all():
            unsolved, means, deviations, weights, value, lower, upper = (
                part[going] for part in (unsolved, means, deviations, weights, value, lower, upper)
            )
    return found
