"""The flat vector of parameters: its order, names and units."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from msfactor.estimation.parameters import Parameters, factor_names
from msfactor.estimation.specification import Specification

# After the chain's parameters, each with an axis of copies in front.
PARTS = (
    "loadings",
    "variance",
    "factor_mean",
    "factor_cov",
    "factor_ar",
    "factor_exog",
    "nu",
    "factor_nu",
)


@dataclass(frozen=True)
class Layout:
    """The flat vector, in the data's units: the chain's parameters, then ``PARTS``."""

    spec: Specification
    scale: np.ndarray
    mean: np.ndarray | float = 0.0  # of the series; it is part of their intercepts
    exog_scale: np.ndarray = field(default_factory=lambda: np.ones(0))

    @classmethod
    def unitless(cls, spec: Specification, k_series: int) -> "Layout":
        return cls(spec, np.ones(k_series), 0.0, np.ones(spec.k_exog))

    @cached_property
    def positions(self) -> dict[str, np.ndarray]:
        """Where each free value sits; the arrays are shaped like the parts."""
        positions, start = {}, 0
        for part, values in self._free(Parameters.zeros(self.spec, len(self.scale))).items():
            positions[part] = np.arange(start, start + values.size).reshape(values.shape)
            start += values.size
        return positions

    @property
    def size(self) -> int:
        return sum(where.size for where in self.positions.values())

    def _free(self, parameters: Parameters) -> dict[str, np.ndarray]:
        """The entries that are parameters, and of a symmetric matrix the lower triangle."""
        spec, (rows, columns) = self.spec, np.tril_indices(self.spec.k_factors)
        free = {part: getattr(parameters, part)[: spec.copies(part)] for part in PARTS}
        free["factor_cov"] = free["factor_cov"][:, rows, columns]
        chain = getattr(parameters, spec.chain.field)
        return {"transition": chain[self.chain_entries], **free}

    @cached_property
    def chain_entries(self) -> tuple[np.ndarray, ...]:
        return self.spec.chain.entries(self.spec)

    @cached_property
    def loading_units(self) -> np.ndarray:
        """Regressors x N: what a scaled coefficient is multiplied by."""
        return self.scale / np.r_[np.ones(self.spec.k_factors), self.exog_scale][:, None]

    @cached_property
    def units(self) -> np.ndarray:
        units, where = np.ones(self.size), self.positions
        units[where["loadings"]], units[where["variance"]] = self.loading_units, self.scale**2
        if where["factor_exog"].size:
            units[where["factor_exog"]] = 1 / self.exog_scale[1:]
        return units

    @cached_property
    def offsets(self) -> np.ndarray:
        offsets = np.zeros(self.size)
        if self.spec.k_exog:
            offsets[self.positions["loadings"][:, self.spec.k_factors]] = self.mean
        return offsets

    def names(self, series: Sequence[str], exog: Sequence[str] = ()) -> list[str]:
        spec, factors = self.spec, factor_names(self.spec.k_factors)
        regressors = [f"loading.{name}" for name in factors] + [f"exog.{name}" for name in exog]
        pairs = zip(*np.tril_indices(spec.k_factors), strict=True)
        lags = [f"L{lag + 1}.{name}" for lag in range(spec.factor_order) for name in factors]
        level = (
            "factor_intercept"
            if spec.factor_order or spec.switches("factor_exog")
            else "factor_mean"
        )
        stems = {
            "loadings": [f"{regressor}.{name}" for regressor in regressors for name in series],
            "variance": [f"sigma2.{name}" for name in series],
            "factor_mean": [f"{level}.{factor}" for factor in factors],
            "factor_cov": [f"factor_cov.{factors[b]}.{factors[a]}" for a, b in pairs],
            "factor_ar": [f"factor_ar.{lag}.{factor}" for factor in factors for lag in lags],
            "factor_exog": [f"factor_exog.{z}.{factor}" for factor in factors for z in exog[1:]],
        }
        names = spec.chain.names(spec)
        for part in PARTS:
            for regime in range(spec.copies(part)):
                suffix = f"[{regime}]" if spec.switches(part) else ""
                names += [stem + suffix for stem in stems.get(part, [part])]
        return names

    def flatten(self, parameters: Parameters) -> np.ndarray:
        flat = np.concatenate([values.ravel() for values in self._free(parameters).values()])
        return flat * self.units + self.offsets

    def flatten_gradient(self, gradient: Parameters) -> np.ndarray:
        """Apply the chain rule to derivatives that treat every entry of every regime as free."""
        spec = self.spec
        summed = {
            part: getattr(gradient, part).sum(axis=0, keepdims=True)
            for part in PARTS
            if not spec.switches(part)
        }
        base = gradient.transition[np.arange(spec.k_regimes), spec.base_moves, None]
        gradient = replace(gradient, transition=gradient.transition - base, **summed)
        gradient = replace(gradient, factor_cov=gradient.factor_cov * (2 - np.eye(spec.k_factors)))
        return np.concatenate([part.ravel() for part in self._free(gradient).values()]) / self.units

    def unflatten(self, vector: Any, name: str = "params") -> Parameters:
        vector = np.asarray(vector, dtype=float)
        if vector.shape != (self.size,):
            raise ValueError(
                f"{name} has shape {vector.shape}, but this model has {self.size} parameters, "
                "in the order of model.param_names."
            )
        if not np.isfinite(vector).all():
            raise ValueError(f"{name} is not finite at position {np.isfinite(vector).argmin()}.")
        spec, scaled = self.spec, (vector - self.offsets) / self.units
        free = {part: scaled[where] for part, where in self.positions.items()}
        found, (rows, columns) = (
            Parameters.zeros(spec, len(self.scale)),
            np.tril_indices(spec.k_factors),
        )
        found.factor_cov[:] = np.eye(spec.k_factors)
        for part in filter(spec.copies, PARTS):
            if part == "factor_cov":
                found.factor_cov[:, rows, columns] = found.factor_cov[:, columns, rows] = free[part]
            else:
                getattr(found, part)[:] = free[part]
        found.transition[:] = np.nan_to_num(spec.fixed_matrix)
        getattr(found, spec.chain.field)[self.chain_entries] = free["transition"]
        found.transition[np.arange(spec.k_regimes), spec.base_moves] += 1 - found.transition.sum(1)
        _check(found, name)
        return replace(found, transition=found.transition.clip(0))


def _check(parameters: Parameters, name: str) -> None:
    if parameters.transition.min() < -1e-12:
        raise ValueError(
            f"The transition probabilities in {name} must not be negative, "
            "and those from one regime must not sum to more than 1."
        )
    if parameters.variance.min() <= 0:
        raise ValueError(f"The variances in {name} must be positive.")
    if np.linalg.eigvalsh(parameters.factor_cov).min(initial=1) <= 0:
        raise ValueError(f"The factor covariances in {name} must be positive definite.")
    if (np.c_[parameters.nu, parameters.factor_nu] <= 2).any():
        raise ValueError(
            f"The degrees of freedom in {name} must exceed 2, for a variance to exist."
        )
