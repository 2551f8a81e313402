"""The distribution of a weighted sum of independent fat-tailed variables.

A sum of t variables is no t. But each is a normal with a random variance, and so their sum is one
too. Its characteristic function is the product of theirs. We find the weights, on a fixed grid of
variances, of the mixture of normals that has this characteristic function. The mixture's
probabilities are then right to about 1e-6. Some of its weights are negative, which does no harm.
"""

from functools import cache, lru_cache

import numpy as np

from msfactor.estimation.unit_distributions import UnitDistribution

VARIANCES = np.exp(np.arange(-7.5, 15, 0.3))  # the sum's own is one
_HALF_SQUARED_FREQUENCIES = np.exp(np.arange(-19, 10, 0.2))
_SPACING = 0.01  # of the logs of the shares at which a term's function is tabulated
_SHARES = np.exp(-_SPACING * np.arange(1800))
WORK_PER_SUM = len(_SHARES)  # cells of work arrays


@cache
def _weights_of_function() -> np.ndarray:
    """Frequencies x variances: least squares on the normals' characteristic functions."""
    return np.linalg.pinv(np.exp(-np.outer(VARIANCES, _HALF_SQUARED_FREQUENCIES)), 1e-9)


@lru_cache(8)
def _table(law: UnitDistribution) -> np.ndarray:
    """Shares x frequencies: the log characteristic function of a term, over its variance."""
    variances, weights = law.normal_mixture(left_out=1e-12)  # thousands of terms add that up
    # It depends only on their product, and few of those are distinct.
    steps = np.rint(np.log(np.outer(_SHARES, _HALF_SQUARED_FREQUENCIES)) / _SPACING).astype(int)
    products = np.exp(_SPACING * np.arange(steps.min(), steps.max() + 1))
    logs = np.log1p((np.expm1(-np.outer(products, variances)) @ weights).clip(-1 + 1e-15))
    return logs[steps - steps.min()] / _SHARES[:, None]


def _log_function(law: UnitDistribution, shares: np.ndarray) -> np.ndarray:
    """Sums x frequencies, from the sums x terms shares of variance that follow one law."""
    size = len(_SHARES)
    place = -np.log(shares.clip(_SHARES[-2], 1)) / _SPACING
    cell = place.astype(int)
    beyond, cell = place - cell, cell + size * np.arange(len(shares))[:, None]
    masses = np.bincount(cell.ravel(), (shares * (1 - beyond)).ravel(), size * len(shares))
    masses += np.bincount(cell.ravel() + 1, (shares * beyond).ravel(), size * len(shares))
    return masses.reshape(-1, size) @ _table(law)


def mixture_weights(*groups: tuple[UnitDistribution, np.ndarray]) -> np.ndarray:
    """... x `VARIANCES`, for sums scaled to unit variance.

    Each group is a law, and the ... x terms variances of the terms that follow it.
    """
    total = np.sum([variances.sum(axis=-1) for _, variances in groups], axis=0)
    logs = [
        _log_function(law, (variances / total[..., None]).reshape(total.size, -1))
        for law, variances in groups
    ]
    weights = np.exp(np.sum(logs, axis=0)) @ _weights_of_function()
    return (weights / weights.sum(axis=1, keepdims=True)).reshape(*total.shape, -1)
