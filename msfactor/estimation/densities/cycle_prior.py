"""Where the levels of expansions and recessions are expected, given an index of activity."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from msfactor.estimation.chains import markov
from msfactor.estimation.densities import outer_tails
from msfactor.estimation.factors.activity_index import (
    ActivityIndex,
    decade_medians,
    known_averages,
    robust_deviation,
)

# In robust deviations of the index's annual average.
MARGIN = 1.0  # a recession falls this much faster than an expansion grows
DEPTH_WITHOUT_ZERO = 2.0  # if the panel does not show where growth is zero
_EXPANSION_SPREAD = 0.25
# Recessions differ in depth, and a level that was free to move would describe the deepest alone.
_RECESSION_SPREAD = 0.05  # as a share of the depth
# Without a limit, decades of fast and of slow growth would outweigh any prior and take the regimes.
_MOST_SPREADS_ABOVE = 2
_RECESSION_QUANTILE, _HIGHEST_EXPANSION_QUANTILE = 0.1, 0.75
# Log-likelihood ratios: one that white noise seldom reaches, and one that leaves little doubt.
LEAST_EVIDENCE, CLEAR_EVIDENCE = 2.0, 10.0
_NOISE_LAGS, _TRIAL_STEPS = 3, 5
_WILD = 3  # robust deviations


class CyclePrior(NamedTuple):
    """In the index's units. Saved results hold it as a plain tuple, so keep the fields' order."""

    expansion: float
    depth: float  # of the recession's level below that
    deviation: float  # the robust deviation of the annual average
    zero_growth: float
    evidence: float  # the log-likelihood ratio of a sample with recessions to one without
    sign_is_clear: float

    @classmethod
    def of(
        cls, index: ActivityIndex, year: int, transition: np.ndarray, depth: float | None
    ) -> "CyclePrior":
        """``depth`` is the user's, in robust deviations."""
        annual, zero = known_averages(index.values, year), index.zero_growth
        deviation = max(robust_deviation(annual), np.nanstd(index.values) / year / 2)
        # Activity does not fall in an expansion, even if it does in most years of the sample.
        usual, high = np.quantile(annual, [0.5, _HIGHEST_EXPANSION_QUANTILE])
        expansion = np.clip(np.nan_to_num(zero, nan=usual), usual, high)
        trial = _Trial(index.values, year, transition, expansion)
        if depth is None:
            recession, evidence = _recession_level(trial, zero, deviation)
        else:
            recession = expansion - depth * deviation
            evidence = trial.evidence(recession)
        found = expansion, expansion - recession, deviation, zero, evidence, index.sign_is_clear
        return cls(*map(float, found))

    def centres(self, k_regimes: int) -> np.ndarray:
        return self.expansion - np.linspace(0, self.depth, k_regimes)

    def spreads(self, k_regimes: int) -> np.ndarray:
        ends = _EXPANSION_SPREAD * self.deviation, _RECESSION_SPREAD * self.depth
        return np.linspace(*ends, k_regimes)

    def ceilings(self, k_regimes: int) -> np.ndarray:
        return self.centres(k_regimes) + _MOST_SPREADS_ABOVE * self.spreads(k_regimes)


class _Trial(NamedTuple):
    """A quick look at the index under given levels, before anything is estimated."""

    values: np.ndarray
    year: int
    transition: np.ndarray
    expansion: float

    def averages(self, parts_of_year: int) -> np.ndarray:
        return known_averages(self.values, -(-self.year // parts_of_year))

    def evidence(self, recession: float) -> float:
        """The log-likelihood ratio of a cycle with this level to one long expansion."""
        errors = _without_reversals(self.values) - [[self.expansion], [recession]]
        first = markov.ergodic(self.transition)
        only_expansion = weights = np.array([[1.0], [0.0]])
        scale = errors[0].std()
        for _ in range(_TRIAL_STEPS):
            alone, scale = _rescaled(errors, only_expansion, scale)
        for _ in range(_TRIAL_STEPS):
            densities, scale = _rescaled(errors, weights, scale)
            posterior = markov.smooth(densities, self.transition, first)
            weights = posterior.smoothed
        return float(posterior.loglikeobs.sum() - alone[0].sum())


def _rescaled(errors: np.ndarray, weights: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    """One step of EM for the scale of the shocks: their log densities, and the new scale."""
    squares = weights * errors**2 * outer_tails.discount(errors / scale)
    scale = np.sqrt(squares.sum(axis=0).mean())
    return -outer_tails.loss(errors / scale) - np.log(scale), scale


def _without_reversals(index: np.ndarray) -> np.ndarray:
    """The known values, averaged with a few lags as far as that cancels noise that reverses."""
    known = index[np.isfinite(index)]
    centre, reach = np.median(known), _WILD * (robust_deviation(known) or known.std())
    tamed = (known - centre).clip(-reach, reach)
    lags = np.array([np.r_[np.zeros(lag + 1), tamed][: len(known)] for lag in range(_NOISE_LAGS)])
    reversal = optimize.nnls(lags.T, -tamed)[0]
    return centre + (known - centre + reversal @ lags) / (1 + reversal.sum())


def _recession_level(trial: _Trial, zero: float, deviation: float) -> tuple[float, float]:
    """The level, and the evidence that the sample has recessions."""
    expansion, low = trial.expansion, np.quantile(trial.averages(2), _RECESSION_QUANTILE)
    # The midpoint of the levels lies a little below zero growth, so slow growth is no recession.
    falling = 2 * max(expansion - zero, 0) + MARGIN * deviation
    level = min(expansion - np.nan_to_num(falling, nan=DEPTH_WITHOUT_ZERO * deviation), low)
    evidence = trial.evidence(level)
    # Where growth is fast and its trend steady, recessions may be distinct though they are mild.
    drift = np.abs(decade_medians(trial.averages(1), trial.year) - expansion).max()
    if level < low < zero and drift < (expansion - low) / 2:
        for_mild = trial.evidence(low)
        if for_mild > 2 * max(evidence, LEAST_EVIDENCE):
            return low, for_mild
    if evidence < LEAST_EVIDENCE:
        # There was no recession, so one would be worse than any quarter so far. The last year is
        # left out, since a recession that has just begun has left little evidence yet.
        level = min(level, 2 * trial.averages(4)[: -trial.year].min(initial=expansion) - expansion)
    return level, evidence
