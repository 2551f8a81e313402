"""The likelihood ratio of one regime against several, judged on surrogate panels."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from msfactor._parallel import repeat
from msfactor.estimation import em, pca, search
from msfactor.estimation.design import Design, blocks
from msfactor.estimation.parameters import Specification


@dataclass(frozen=True, repr=False)
class RegimeTest:
    """The test of one regime against the fitted number.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood over one regime.
    surrogate_statistics : ndarray
        The same for each surrogate panel.
    k_regimes : int
        The number of regimes under the alternative.
    """

    statistic: float
    surrogate_statistics: np.ndarray
    k_regimes: int

    @property
    def reps(self) -> int:
        """The number of surrogate panels."""
        return len(self.surrogate_statistics)

    @property
    def pvalue(self) -> float:
        """The share of panels, the data among them, whose statistic is at least the data's."""
        return (1 + int(np.sum(self.surrogate_statistics >= self.statistic))) / (1 + self.reps)

    def __repr__(self) -> str:
        return (
            f"One regime against {self.k_regimes}: LR = {self.statistic:.1f}, "
            f"p-value = {self.pvalue:.4f} from {self.reps} surrogate panels.\n"
            "The null is a Gaussian linear process, so fat tails alone can also reject it."
        )


def run(
    design: Design,
    spec: Specification,
    reps: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> RegimeTest:
    seeds = rng.integers(2**63, size=reps + 1).tolist()
    # Without its cached squares the design is half the size to send to a worker.
    tasks = [(replace(design), spec, seed, number > 0) for number, seed in enumerate(seeds)]
    statistic, *others = repeat(_likelihood_ratio, tasks, n_jobs, progress, "Surrogate panels")
    return RegimeTest(statistic, np.array(others), spec.k_regimes)


def _likelihood_ratio(design: Design, spec: Specification, seed: int, shuffle: bool) -> float:
    rng, rule = np.random.default_rng(seed), em.StoppingRule()
    design = surrogate(design, rng) if shuffle else replace(design)
    single = search.search(design, replace(spec, k_regimes=1), rule, rng)
    return 2 * (search.search(design, spec, rule, rng).llf - single.llf)


def surrogate(design: Design, rng: np.random.Generator) -> Design:
    """Turn the Fourier phases of all series by the same angles, and restore the gaps."""
    x, gaps = design.panel(), design.gaps
    periods = len(x)
    turns = np.exp(2j * np.pi * rng.random(periods // 2 + 1))
    turns[0] = 1
    if periods % 2 == 0:
        turns[-1] = rng.choice([-1, 1])
    for series in blocks(x.shape[1], periods):
        x[:, series] = fft.irfft(fft.rfft(x[:, series], axis=0) * turns[:, None], periods, axis=0)
    if not gaps:  # the covariance matrix has not changed, so neither have the PCA weights
        return Design.consume(x, gaps, x @ design.weights.T / x.shape[1], design.weights.T)
    x[gaps.rows, gaps.columns] = 0
    x -= x.sum(axis=0) / gaps.cells_by_series
    components = pca.decompose_with_gaps(x, gaps, len(design.factors))
    return Design.consume(x, gaps, pca.project(x, gaps, components), components.weights)
