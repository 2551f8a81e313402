"""The flat vector of parameters: its order, names and units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msfactor.estimation.parameters import SWITCHES, Parameters, Specification, factor_names


@dataclass(frozen=True)
class Layout:
    """The flat vector, in the data's units: transitions, then the parts in ``SWITCHES``."""

    spec: Specification
    scale: np.ndarray

    @cached_property
    def positions(self) -> dict[str, np.ndarray]:
        """Where each free value sits; the arrays are shaped like the parts."""
        spec, k, n = self.spec, self.spec.k_factors, len(self.scale)
        shapes = {
            "transition": (spec.k_regimes - 1, spec.k_regimes),  # [to, from], as statsmodels
            "loadings": (spec.copies("loadings"), k, n),
            "variance": (spec.copies("variance"), n),
            "factor_mean": (spec.copies("factor_mean"), k),
            "factor_cov": (spec.copies("factor_cov"), k * (k + 1) // 2),
        }
        positions, start = {}, 0
        for part, shape in shapes.items():
            size = int(np.prod(shape))
            positions[part] = np.arange(start, start + size).reshape(shape)
            start += size
        return positions

    @property
    def size(self) -> int:
        return sum(where.size for where in self.positions.values())

    def names(self, series: Sequence[str]) -> list[str]:
        spec = self.spec
        factors = factor_names(spec.k_factors)
        pairs = zip(*np.tril_indices(spec.k_factors), strict=True)
        stems = {
            "loadings": [f"loading.{factor}.{name}" for factor in factors for name in series],
            "variance": [f"sigma2.{name}" for name in series],
            "factor_mean": [f"factor_mean.{factor}" for factor in factors],
            "factor_cov": [f"factor_cov.{factors[b]}.{factors[a]}" for a, b in pairs],
        }
        names = [f"p[{i}->{j}]" for j in range(spec.k_regimes - 1) for i in range(spec.k_regimes)]
        for part in SWITCHES:
            for regime in range(spec.copies(part)):
                suffix = f"[{regime}]" if part in spec.switching else ""
                names += [stem + suffix for stem in stems[part]]
        return names

    def flatten(self, parameters: Parameters) -> np.ndarray:
        rows, columns = np.tril_indices(self.spec.k_factors)
        parts = {
            "transition": parameters.transition.T,
            "loadings": parameters.loadings * self.scale,
            "variance": parameters.variance * self.scale**2,
            "factor_mean": parameters.factor_mean,
            "factor_cov": parameters.factor_cov[:, rows, columns],
        }
        return np.concatenate(
            [parts[part][: len(where)].ravel() for part, where in self.positions.items()]
        )

    def flatten_gradient(self, gradient: Parameters) -> np.ndarray:
        """Apply the chain rule to derivatives that treat every entry of every regime as free."""
        rows, columns = np.tril_indices(self.spec.k_factors)
        parts = {
            "loadings": gradient.loadings / self.scale,
            "variance": gradient.variance / self.scale**2,
            "factor_mean": gradient.factor_mean,
            "factor_cov": gradient.factor_cov[:, rows, columns] * np.where(rows == columns, 1, 2),
        }
        pieces = [(gradient.transition[:, :-1] - gradient.transition[:, -1:]).T]
        for part in SWITCHES:
            if self.spec.copies(part):
                pieces.append(parts[part] if part in self.spec.switching else parts[part].sum(0))
        return np.concatenate([piece.ravel() for piece in pieces])

    def unflatten(self, vector: Any, name: str = "params") -> Parameters:
        vector = np.asarray(vector, dtype=float)
        if vector.shape != (self.size,):
            raise ValueError(
                f"{name} has shape {vector.shape}, but this model has {self.size} parameters, "
                "in the order of model.param_names."
            )
        if not np.isfinite(vector).all():
            raise ValueError(f"{name} is not finite at position {np.isfinite(vector).argmin()}.")
        regimes, k = self.spec.k_regimes, self.spec.k_factors
        free = {part: vector[where] for part, where in self.positions.items()}
        transition = np.column_stack([free["transition"].T, 1 - free["transition"].sum(0)])
        if transition.min() < -1e-12:
            raise ValueError(
                f"The transition probabilities in {name} must not be negative, "
                "and those from one regime must not sum to more than 1."
            )
        if free["variance"].min() <= 0:
            raise ValueError(f"The variances in {name} must be positive.")
        factor_cov = np.tile(np.eye(k), (regimes, 1, 1))
        if self.spec.models_factors:
            rows, columns = np.tril_indices(k)
            factor_cov[:, rows, columns] = factor_cov[:, columns, rows] = free["factor_cov"]
            if np.linalg.eigvalsh(factor_cov).min() <= 0:
                raise ValueError(f"The factor covariances in {name} must be positive definite.")
        every_regime = np.ones((regimes, 1))
        return Parameters(
            transition.clip(0),
            every_regime[..., None] * free["loadings"] / self.scale,
            every_regime * free["variance"] / self.scale**2,
            free["factor_mean"] if free["factor_mean"].size else np.zeros((regimes, k)),
            factor_cov,
        )
