"""Constant transition probabilities, some of which may be fixed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from msfactor.estimation.chains.chain import Chain, share_out
from msfactor.estimation.chains.markov import Posterior
from msfactor.estimation.parameters import Parameters, Structure, Update

# EM cannot leave a probability of exactly zero.
_LEAST_TRANSITION = 1e-12


@dataclass(frozen=True)
class ConstantChain(Chain):
    field, varies = "transition", False

    def entries(self, spec: Structure) -> tuple[np.ndarray, ...]:
        return spec.free_moves

    def names(self, spec: Structure) -> list[str]:
        return [f"p[{i}->{j}]" for i, j in zip(*spec.free_moves, strict=True)]

    def matrices(
        self, covariates: np.ndarray, spec: Structure, parameters: Parameters
    ) -> np.ndarray:
        return parameters.transition[..., None]

    def m_step(
        self, covariates: np.ndarray, spec: Structure, moves: np.ndarray, previous: Parameters
    ) -> Update:
        moves = np.maximum(moves, _LEAST_TRANSITION * moves.sum(axis=-2, keepdims=True) + 1e-200)
        return {"transition": share_out(spec, moves)[..., 0]}

    def expected_moves(self, posterior: Posterior) -> np.ndarray:
        return posterior.transition_counts[..., None]

    def gradient(
        self, covariates: np.ndarray, spec: Structure, parameters: Parameters, posterior: Posterior
    ) -> Update:
        return {"transition": posterior.transition_counts / posterior.transition[..., 0]}

    def first_moves(self, probabilities: np.ndarray) -> np.ndarray:
        return (probabilities[:, :-1] @ probabilities[:, 1:].T + 0.5)[..., None]

    def starting_at(
        self, covariates: np.ndarray, spec: Structure, transition: np.ndarray
    ) -> Update:
        return {"transition": transition}

    def directions(
        self, covariates: np.ndarray, spec: Structure, centre: Parameters
    ) -> Iterator[tuple[Any, np.ndarray]]:
        unit = np.eye(spec.k_regimes)
        for origin, row in enumerate(centre.transition):
            free = np.flatnonzero(np.isnan(spec.fixed_matrix[origin]))
            largest = free[row[free].argmax()] if free.size else None
            for target in free[free != largest]:
                yield origin, row[target] * (unit[target] - unit[largest])

    def row_slopes(self, point: np.ndarray, spec: Structure, transition: np.ndarray) -> np.ndarray:
        unit, (origins, targets) = np.eye(spec.k_regimes), spec.free_moves
        return unit[targets] - unit[spec.base_moves[origins]]
