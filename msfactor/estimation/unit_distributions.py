"""Symmetric distributions of unit variance, which the errors and the factors' shocks follow."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from msfactor.estimation.t_distribution import LEAST_NU, MOST_NU, NEARLY_LEAST_NU, scale_share

_NODE_SPACING = 0.7


class ShapeBound(NamedTuple):
    """A limit of the search at which a shape parameter stopped, so that it is no estimate."""

    side: str  # "lower" or "upper"
    value: float
    meaning: str

    def __str__(self) -> str:
        return f"{'<=' if self.side == 'lower' else '>='} {self.value:g}"


class UnitDistribution(ABC):
    """A mixture of normals with mean zero. In several dimensions all share one scale."""

    @abstractmethod
    def normal_mixture(self, left_out: float = 1e-7) -> tuple[np.ndarray, np.ndarray]:
        """The variances of the normals, and their weights, but for ``left_out`` at each end."""

    def tail(self, values: np.ndarray) -> np.ndarray:
        """The probability of falling below minus the absolute values."""
        variances, weights = self.normal_mixture()
        return special.ndtr(-np.abs(values)[..., None] / np.sqrt(variances)) @ weights

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator, joint: bool) -> np.ndarray:
        """The last axis holds the variables, and ``joint`` gives them one scale."""
        shocks = rng.standard_normal(shape)
        return shocks * np.sqrt(self._draw_variances((*shape[:-1], 1) if joint else shape, rng))

    def shape_bound(self) -> ShapeBound | None:
        """The limit that the shape parameter has reached, if it has one."""
        return None

    def shape_interval(self, shape: float, margin: float) -> tuple[float, float]:
        """A confidence interval for the shape, given its standard error times the quantile."""
        return shape - margin, shape + margin

    def _draw_variances(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        variances, weights = self.normal_mixture()
        return rng.choice(variances, shape, p=weights)


@dataclass(frozen=True)
class UnitNormal(UnitDistribution):
    def normal_mixture(self, left_out: float = 1e-7) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(1), np.ones(1)

    def _draw_variances(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return np.ones(1)


@dataclass(frozen=True)
class UnitStudent(UnitDistribution):
    nu: float

    def normal_mixture(self, left_out: float = 1e-7) -> tuple[np.ndarray, np.ndarray]:
        """The trapezoid rule in the log of the gamma variable converges geometrically."""
        nu = self.nu
        first, last = np.log(special.gammaincinv(nu / 2, [left_out, 1 - left_out]) * 2 / nu)
        logs = np.arange(first, last, _NODE_SPACING * min(np.sqrt(2 / nu) * 1.3, 1))
        weights = np.exp(nu / 2 * (logs - np.expm1(logs)))
        return scale_share(nu) / np.exp(logs), weights / weights.sum()

    def tail(self, values: np.ndarray) -> np.ndarray:
        return special.stdtr(self.nu, -np.abs(values / np.sqrt(scale_share(self.nu))))

    def shape_bound(self) -> ShapeBound | None:
        if self.nu > MOST_NU * 0.999:
            return ShapeBound("upper", MOST_NU, "their tails are no fatter than a normal's")
        if self.nu < NEARLY_LEAST_NU:
            return ShapeBound("lower", LEAST_NU, "their variances may well be infinite")
        return None

    def shape_interval(self, shape: float, margin: float) -> tuple[float, float]:
        """The likelihood is nearly quadratic in 1 / nu, where the normal is the point zero."""
        most, least = (1 + np.array([1, -1]) * margin / shape) / shape
        side = bound.side if (bound := self.shape_bound()) else None
        return (
            0.0 if side == "lower" else 1 / most,
            np.inf if side == "upper" or least <= 0 else 1 / least,
        )

    def _draw_variances(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return (self.nu - 2) / rng.chisquare(self.nu, shape)
