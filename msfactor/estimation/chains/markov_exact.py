"""The filter and smoother in logarithms, for chains with impossible moves.

The banded solver keeps every move barely possible, and a few hundred series can outvote that.
Here the products of the periods' matrices come from a scan that doubles its reach in each pass.
"""

from dataclasses import dataclass

import numpy as np

from msfactor.estimation.chains import markov


@dataclass(frozen=True)
class _ExactPosterior(markov.Posterior):
    pairs: np.ndarray

    @property
    def transition_counts(self) -> np.ndarray:
        return self.pairs.sum(axis=-1)

    @property
    def joint(self) -> np.ndarray:
        return self.pairs


def smooth(
    log_densities: np.ndarray, transition: np.ndarray, initial: np.ndarray
) -> markov.Posterior:
    """As `markov.smooth`."""
    transition = markov.by_step(transition, log_densities.ndim)
    peak = log_densities.max(axis=-2, keepdims=True)
    with np.errstate(divide="ignore"):
        steps = np.log(transition) + (log_densities - peak)[..., None, :, 1:]
        first = np.log(initial)[:, None] + (log_densities - peak)[..., :1]
    forward = _propagate(first, steps)
    backward = _propagate(np.zeros_like(first), steps[..., ::-1].swapaxes(-2, -3))[..., ::-1]
    totals = np.logaddexp.reduce(forward, axis=-2, keepdims=True)
    filtered = _normalized(forward, -2)
    predicted = np.empty_like(filtered)
    predicted[..., 0], predicted[..., 1:] = initial, (transition * filtered[..., None, :-1]).sum(-3)
    return _ExactPosterior(
        (np.diff(totals, prepend=0) + peak)[..., 0, :],
        predicted,
        filtered,
        _normalized(forward + backward, -2),
        np.maximum(transition, markov.LEAST_PROBABILITY),
        _normalized(forward[..., None, :-1] + steps + backward[..., None, :, 1:], (-3, -2)),
    )


def _propagate(first: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """In logarithms: a vector, times the first step, times the first two, and so on."""
    products, reach = steps.copy(), 1
    while reach < steps.shape[-1]:
        terms = products[..., :, :, None, :-reach] + products[..., None, :, :, reach:]
        products[..., reach:] = np.logaddexp.reduce(terms, axis=-3)
        reach *= 2
    later = np.logaddexp.reduce(first[..., None, :] + products, axis=-3)
    return np.concatenate([first, later], axis=-1)


def _normalized(logs: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    weights = np.exp(logs - logs.max(axis=axis, keepdims=True))
    return weights / weights.sum(axis=axis, keepdims=True)
