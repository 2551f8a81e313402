"""Constant transition probabilities, some of which may be fixed: their M-step and gradient."""

import numpy as np

from msfactor.estimation.chains.markov import Posterior
from msfactor.estimation.parameters import Parameters, Specification, Update

# EM cannot leave a probability of exactly zero.
_LEAST_TRANSITION = 1e-12


def matrices(covariates: np.ndarray, spec: Specification, parameters: Parameters) -> np.ndarray:
    """K x K x 1, rows "from"."""
    return parameters.transition[..., None]


def share_out(spec: Specification, odds: np.ndarray) -> np.ndarray:
    """Give what the fixed moves leave to the others, in proportion to K x K x periods odds."""
    if not spec.fixed:
        return odds / np.maximum(odds.sum(axis=-2, keepdims=True), 1e-300)
    fixed = spec.fixed_matrix[..., None]
    odds, left = odds * np.isnan(fixed), 1 - np.nansum(fixed, axis=1, keepdims=True)
    return np.nan_to_num(fixed) + left * odds / np.maximum(odds.sum(axis=-2, keepdims=True), 1e-300)


def m_step(
    covariates: np.ndarray, spec: Specification, moves: np.ndarray, previous: Parameters
) -> Update:
    moves = np.maximum(moves, _LEAST_TRANSITION * moves.sum(axis=-2, keepdims=True) + 1e-200)
    return {"transition": share_out(spec, moves)[..., 0]}


def expected_moves(posterior: Posterior) -> np.ndarray:
    return posterior.transition_counts[..., None]


def gradient(
    covariates: np.ndarray, spec: Specification, parameters: Parameters, posterior: Posterior
) -> Update:
    return {"transition": posterior.transition_counts / posterior.transition[..., 0]}
