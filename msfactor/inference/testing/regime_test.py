"""The outcome of a test for regimes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, repr=False)
class RegimeTest:
    """A test of one regime against more.

    Attributes
    ----------
    statistic : float
        For the surrogate test, twice the gain in log-likelihood over one regime. For the split
        test, how well each half of the series predicts the other.
    surrogate_statistics : ndarray
        The same for each surrogate panel, or each shift of one half in time.
    k_regimes : int
        The number of regimes under the alternative.
    method : str
        "surrogate" or "split".
    """

    statistic: float
    surrogate_statistics: np.ndarray
    k_regimes: int
    method: str = "surrogate"

    @property
    def reps(self) -> int:
        """The number of surrogate panels or shifts."""
        return len(self.surrogate_statistics)

    @property
    def pvalue(self) -> float:
        """The share of panels, the data among them, whose statistic is at least the data's."""
        return (1 + int(np.sum(self.surrogate_statistics >= self.statistic))) / (1 + self.reps)

    def __repr__(self) -> str:
        if self.method == "split":
            return (
                f"No regimes against some: statistic = {self.statistic:.1f}, "
                f"p-value = {self.pvalue:.4f} from {self.reps} shifts.\n"
                "A rejection means a persistent state that the two halves of the series share.\n"
                "It need not be discrete: a common volatility that drifts also rejects."
            )
        return (
            f"One regime against {self.k_regimes}: LR = {self.statistic:.1f}, "
            f"p-value = {self.pvalue:.4f} from {self.reps} surrogate panels.\n"
            "The null is a Gaussian linear process, so fat tails alone can also reject it."
        )
