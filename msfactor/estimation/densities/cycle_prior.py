"""Where the levels of expansions and recessions are expected, given an index of activity."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from msfactor.estimation.chains import markov
from msfactor.estimation.densities import outer_tails
from msfactor.estimation.factors.activity_index import (
    ActivityIndex,
    known_averages,
    robust_deviation,
)

# In robust deviations of the index's annual average.
MARGIN = 1.0  # a recession falls this much faster than an expansion grows
DEPTH_WITHOUT_ZERO = 2.0  # if the panel does not show where growth is zero
_EXPANSION_SPREAD = 0.25
# Recessions differ in depth, and a level that was free to move would describe the deepest alone.
_RECESSION_SPREAD = 0.05  # as a share of the depth
_RECESSION_QUANTILE = 0.1
LEAST_EVIDENCE = 2.0  # a log-likelihood ratio that white noise seldom reaches
_NOISE_LAGS, _WILD = 3, 3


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
        cls, index: ActivityIndex, window: int, transition: np.ndarray, depth: float | None
    ) -> "CyclePrior":
        """``depth`` is the user's, in robust deviations."""
        annual, half_yearly, quarterly = (
            known_averages(index.values, -(-window // parts)) for parts in (1, 2, 4)
        )
        level = float(np.median(annual))
        deviation = max(robust_deviation(annual), np.nanstd(index.values) / window / 2)
        if depth is not None:
            expected = depth * deviation
        else:
            # The midpoint of the two levels then lies a little below zero growth, so that slow
            # growth is no recession.
            falling = 2 * max(level - index.zero_growth, 0) + MARGIN * deviation
            least = falling if np.isfinite(index.zero_growth) else DEPTH_WITHOUT_ZERO * deviation
            expected = max(least, level - np.quantile(half_yearly, _RECESSION_QUANTILE))
        evidence = _evidence(index.values, expected, transition)
        if evidence < LEAST_EVIDENCE and depth is None:
            # There was no recession, so one would be worse than any quarter in the sample.
            expected = max(expected, 2 * (level - quarterly.min()))
        found = level, expected, deviation, index.zero_growth, evidence, index.sign_is_clear
        return cls(*map(float, found))

    def centres(self, k_regimes: int) -> np.ndarray:
        return self.expansion - np.linspace(0, self.depth, k_regimes)

    def spreads(self, k_regimes: int) -> np.ndarray:
        ends = _EXPANSION_SPREAD * self.deviation, _RECESSION_SPREAD * self.depth
        return np.linspace(*ends, k_regimes)


def _evidence(index: np.ndarray, depth: float, transition: np.ndarray) -> float:
    """Whether recessions of this depth fit the index better than one long expansion does.

    Noise that reverses hides a cycle, so a few lags with negative coefficients take it out first.
    """
    known = index[np.isfinite(index)]
    known = known - np.median(known)
    reach = _WILD * (robust_deviation(known) or known.std())
    tamed = known.clip(-reach, reach)
    lags = np.column_stack(
        [np.r_[np.zeros(lag), tamed][:-lag] for lag in range(1, _NOISE_LAGS + 1)]
    )
    reversal = optimize.nnls(lags, -tamed)[0]
    shocks = known + lags @ reversal
    shocks -= np.median(shocks)
    scale = shocks.clip(-reach, reach).std()
    losses = outer_tails.loss((shocks + np.array([[0], [depth * (1 + reversal.sum())]])) / scale)
    posterior = markov.smooth(-losses, transition, markov.ergodic(transition))
    return float(posterior.loglikeobs.sum() + losses[0].sum())
