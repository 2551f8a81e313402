"""A prior that pulls each series' variances in the regimes towards one another.

Real series have volatilities of their own, which last for years. Any cut of the sample then
seems to change many variances, and the plain likelihood mistakes that for regimes. The prior
counts as so many more periods in each regime at the series' harmonic mean variance.
"""

import numpy as np

from msfactor.estimation.parameters import Structure


def centre(variance: np.ndarray) -> np.ndarray:
    return variance.shape[-2] / (1 / variance).sum(axis=-2, keepdims=True)


def penalty(spec: Structure, variance: np.ndarray) -> np.ndarray:
    """What EM takes off the log-likelihood; zero if the regimes agree."""
    if not spec.shrinkage:
        return np.zeros(variance.shape[:-2])
    return spec.shrinkage / 2 * np.log(variance / centre(variance)).sum(axis=(-2, -1))
