"""A test of the number of regimes that asks what half of the series predict about the other half.

Notes
-----
Each half of the panel's innovations is fitted by itself. Its states in one period are set against
the other half's signs of a regime in the next, so that one common shock cannot count. Under K
regimes the halves are linked only through the chain, so those cross moments have rank K - 1 at
most, however badly the periods are classified. The test takes out that many directions, and ranks
what is left among its values when one half is shifted round in time.
"""

import numpy as np
from scipy import fft, linalg

from msfactor._parallel import repeat
from msfactor.estimation.factors.first_step import Covariates
from msfactor.estimation.specification import Specification
from msfactor.inference.testing.regime_test import RegimeTest
from msfactor.inference.testing.split import halves
from msfactor.inference.testing.split.reading import Reading, read

_NEGLIGIBLE = 1e-6
_WINDOW = 0.75  # times the square root of the number of periods


def run(
    values: np.ndarray,
    covariates: Covariates,
    spec: Specification,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
    k_regimes: int = 1,
) -> RegimeTest:
    """``k_regimes`` is the number under the null."""
    split = halves.split(values, covariates.exog, spec, k_regimes)
    tasks = [
        (*half, split.covariates, split.spec, rng.integers(2**63))
        for half in zip(split.values, split.levels, strict=True)
    ]
    first, second = repeat(read, tasks, n_jobs, progress, "Halves")
    # Both halves may cut one regime by whole spells, which line up only without a shift. The
    # variance of a link must then allow for autocorrelation.
    window = 1 if k_regimes == 1 else int(_WINDOW * len(split.coverage) ** 0.5)
    forward, backward = (
        _association(*_beyond(k_regimes, *pair, split.coverage), split.cuts, window)
        for pair in ((first, second), (second, first))
    )
    by_shift = forward + np.roll(backward[::-1], 1)  # one shift is the other half's opposite
    alternative = max(spec.k_regimes, k_regimes + 1)
    return RegimeTest(float(by_shift[0]), by_shift[1:], alternative, "split", k_regimes)


def _beyond(
    k_regimes: int, earlier: Reading, later: Reading, coverage: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """One half's previous states and the other's signs, net of the gaps and of K regimes.

    The K regimes are the K - 1 leading canonical pairs of the states and the other half's evidence.
    """
    states = _net(np.roll(earlier.states, 1, axis=0), coverage)
    evidence = linalg.orth(_net(later.evidence, coverage), _NEGLIGIBLE)
    basis = linalg.orth(states, _NEGLIGIBLE)
    left, _, right = np.linalg.svd(basis.T @ evidence)
    in_states, in_signs = basis @ left[:, : k_regimes - 1], evidence @ right[: k_regimes - 1].T
    signs = [_net(_net(group, coverage), in_signs) for group in (*later.signs, evidence)]
    return _net(states, in_states), signs


def _net(values: np.ndarray, orthonormal: np.ndarray) -> np.ndarray:
    return values - orthonormal @ (orthonormal.T @ values)


def _association(
    states: np.ndarray, signs: list[np.ndarray], cuts: list[int], window: int
) -> np.ndarray:
    """For each circular shift, the strongest link from a state to a group of signs.

    Each link is scaled by Newey and West's variance of the terms that meet at its shift.
    """
    found, weights = [np.zeros(len(states))], np.r_[1, 2 - 2 * np.arange(1, window) / window]
    usable = [
        (state, _lagged_products(state, window))
        for state in states.T[..., None]
        if np.linalg.norm(state) > _NEGLIGIBLE
    ]
    for group in (each for each in signs if np.linalg.norm(each) > _NEGLIGIBLE):
        of_group = _lagged_products(group, window)
        for state, of_state in usable:
            by_lag = _crossed(of_state, of_group, cuts)
            variance = np.maximum(by_lag @ weights, by_lag[:, 0] / 2)
            size = np.sqrt(
                (_crossed(state, group, cuts) ** 2).sum(axis=1)
                / variance.clip(_NEGLIGIBLE * variance.max() + 1e-300)
            )
            found.append((size - size.mean()) / size.std().clip(1e-300))
    return np.max(found, axis=0)


def _lagged_products(rows: np.ndarray, window: int) -> np.ndarray:
    """T x window: each row's inner product with itself and with those just before it."""
    return np.column_stack(
        [np.einsum("ti,ti->t", rows, np.roll(rows, lag, axis=0)) for lag in range(window)]
    )


def _crossed(first: np.ndarray, second: np.ndarray, cuts: list[int]) -> np.ndarray:
    """Shifts x columns: sums of products over time, as ``second`` is shifted round.

    Gaps line up only without a shift, so each stretch between ``cuts`` turns by itself.
    """
    total, turns = np.zeros(second.shape), np.arange(len(first)) / len(first)
    for left, right in zip(np.split(first, cuts), np.split(second, cuts), strict=True):
        spectrum = fft.rfft(right, axis=0) * fft.rfft(left, axis=0).conj()
        shifts = np.rint(turns * len(left)).astype(int) % len(left)
        total += fft.irfft(spectrum, len(left), axis=0)[shifts]
    return total
