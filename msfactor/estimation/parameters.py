"""What a model contains, and the values of its parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

SWITCHES = ("loadings", "variance", "factor_mean", "factor_cov")


@dataclass(frozen=True)
class Specification:
    """The size of a model and which of its parts switch."""

    k_regimes: int
    k_factors: int
    switching: tuple[str, ...]

    @property
    def models_factors(self) -> bool:
        """Whether the density of the factors is part of the likelihood."""
        return "factor_mean" in self.switching or "factor_cov" in self.switching

    def copies(self, part: str) -> int:
        """How many free versions of a part there are."""
        if part in self.switching:
            return self.k_regimes
        if part == "factor_mean":
            return 0  # the factors are centred
        return int(part != "factor_cov" or self.models_factors)

    @property
    def min_periods(self) -> int:
        """Twice the parameters that a regime must estimate from one series."""
        regressions = {"loadings", "factor_cov"} & set(self.switching)
        return 2 * (self.k_factors + 1) if regressions else 4


@dataclass(frozen=True)
class Parameters:
    """Values for every regime, in the units of the scaled panel.

    A part that does not switch is repeated. EM puts an axis of starts in front.
    """

    transition: np.ndarray  # K x K, rows "from"
    loadings: np.ndarray  # K x k x N
    variance: np.ndarray  # K x N
    factor_mean: np.ndarray  # K x k
    factor_cov: np.ndarray  # K x k x k

    def __iter__(self) -> Iterator[np.ndarray]:
        return (getattr(self, field.name) for field in fields(self))

    def take(self, index: Any) -> "Parameters":
        return Parameters(*(part[index].copy() for part in self))

    def reorder(self, order: np.ndarray) -> "Parameters":
        transition, *rest = self.take(order)
        # Row-major like a saved copy, so that both round alike.
        return Parameters(transition.take(order, axis=1), *rest)

    @staticmethod
    def stack(many: Sequence["Parameters"]) -> "Parameters":
        return Parameters(*(np.array(parts) for parts in zip(*many, strict=True)))


def factor_names(k_factors: int) -> list[str]:
    return [f"f{number}" for number in range(1, k_factors + 1)]
