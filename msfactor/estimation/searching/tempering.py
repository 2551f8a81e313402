"""The power on the densities that counts correlated series for what they are worth.

The likelihood takes N series for N independent witnesses, so one period's evidence outweighs any
transition probability and the regimes flicker. As with composite likelihoods, the remedy is a
power below one. The data can choose it, because a period's neighbours are witnesses of its regime
that do not share its errors.
"""

from typing import NamedTuple

import numpy as np

from msfactor.estimation.balancing import balanced
from msfactor.estimation.chains import markov

POWERS = 2 ** (-np.arange(13) / 2)  # from 1 down to 1 / 64
_CLOSE_ENOUGH = 1.0  # in log-likelihood
_LEAST_GAIN = 4.0  # independent regimes rarely gain this much by chance
_MOST_SWEEPS, _SHARES_WITHIN = 30, 1e-3
_CHAIN_STEPS, _FIRST_PERSISTENCE, _SETTLED = 8, 0.8, 0.01


class Reading(NamedTuple):
    """What the periods' densities say about the power."""

    power: float  # the largest at which periods predict their neighbours about as well as at any
    gain: float  # in log-likelihood, of a chain over independent regimes at the best power
    evidence: float  # the typical period's log odds for its best regime against the next


def read(log_densities: np.ndarray, shares: np.ndarray) -> Reading:
    margins = np.diff(np.sort(log_densities, axis=0)[-2:], axis=0)
    if margins.size < 2 or not margins.any():
        return Reading(1.0, 0.0, 0.0)
    found = predictability(log_densities, shares)
    power = POWERS[np.argmax(found >= found.max() - _CLOSE_ENOUGH)]
    if found.max() < _LEAST_GAIN:  # the neighbours then have nothing to tell
        power = 1.0
    return Reading(float(power), float(found.max()), float(np.median(margins[margins > 0])))


def predictability(log_densities: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """At each power, what a Markov chain gains in log-likelihood over independent regimes.

    EM estimates each power's chain. It gives up on a power that would still be far from the best
    if it kept its pace, so the gains at such powers are lower bounds.
    """
    shares = shares.clip(1e-6) / shares.clip(1e-6).sum()
    evidence = np.log(_calibrated(log_densities, shares) / shares[:, None])
    first = _FIRST_PERSISTENCE * np.eye(len(shares)) + (1 - _FIRST_PERSISTENCE) * shares
    transition = np.tile(first, (len(POWERS), 1, 1))
    gains, climbing = np.full(len(POWERS), -np.inf), np.arange(len(POWERS))
    for steps_left in range(_CHAIN_STEPS - 1, -1, -1):
        reached, transition = _chain_step(evidence, transition, shares)
        pace, gains[climbing] = reached - gains[climbing], reached
        goes_on = (pace > _SETTLED) & (reached + steps_left * pace > gains.max() - _CLOSE_ENOUGH)
        if not goes_on.any():
            break
        evidence, transition, climbing = evidence[goes_on], transition[goes_on], climbing[goes_on]
    return gains


def _chain_step(
    evidence: np.ndarray, transition: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihoods at these transition matrices, and EM's next matrices."""
    posterior = markov.smooth(evidence, transition, shares)
    moves = posterior.transition_counts + 1e-3
    return posterior.loglikeobs.sum(axis=-1), moves / moves.sum(axis=-1, keepdims=True)


def _calibrated(log_densities: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Powers x K x T: each period's probabilities from itself alone, with the shares as means."""
    powered = POWERS[:, None, None] * (log_densities - log_densities.max(axis=0))
    return balanced(np.exp(powered.clip(-200)), shares, _SHARES_WITHIN, _MOST_SWEEPS)
