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
from msfactor.inference.testing import halves
from msfactor.inference.testing.halves import Reading
from msfactor.inference.testing.regime_test import RegimeTest

_NEGLIGIBLE = 1e-6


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
    tasks = [(half, split.covariates, split.spec, rng.integers(2**63)) for half in split.values]
    first, second = repeat(halves.read, tasks, n_jobs, progress, "Halves")
    forward, backward = (
        _association(*_beyond(k_regimes, *pair, split.coverage), split.cuts)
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


def _association(states: np.ndarray, signs: list[np.ndarray], cuts: list[int]) -> np.ndarray:
    """For each circular shift, the strongest link from a state to a group of signs.

    Gaps line up only without a shift. So each stretch between ``cuts`` turns by itself, and each
    link is scaled by the sizes that meet at its shift.
    """

    def crossed(state: np.ndarray, group: np.ndarray) -> np.ndarray:
        total, turns = np.zeros(group.shape), np.arange(len(state)) / len(state)
        for left, right in zip(np.split(state, cuts), np.split(group, cuts), strict=True):
            spectrum = fft.rfft(right, axis=0) * fft.rfft(left).conj()[:, None]
            shifts = np.rint(turns * len(left)).astype(int) % len(left)
            total += fft.irfft(spectrum, len(left), axis=0)[shifts]
        return total

    found = [np.zeros(len(states))]
    for group in (each for each in signs if np.linalg.norm(each) > _NEGLIGIBLE):
        for state in (each for each in states.T if np.linalg.norm(each) > _NEGLIGIBLE):
            expected = crossed(state**2, (group**2).sum(axis=1, keepdims=True))[:, 0]
            size = np.sqrt(
                (crossed(state, group) ** 2).sum(axis=1)
                / expected.clip(_NEGLIGIBLE * expected.max() + 1e-300)
            )
            found.append((size - size.mean()) / size.std().clip(1e-300))
    return np.max(found, axis=0)
