"""Transition probabilities that are a multinomial logit in covariates: M-step and gradient.

As in statsmodels, period t's covariates govern the move into period t.
"""

import numpy as np
from scipy.special import xlogy

from msfactor.estimation.chains.constant_chain import share_out
from msfactor.estimation.chains.markov import Posterior
from msfactor.estimation.parameters import Parameters, Specification, Update

_HALVINGS = 12
_LONGEST_STEP = 4.0  # in the root mean square of the log odds
_LEAST_LOG_ODDS = -500.0


def matrices(covariates: np.ndarray, spec: Specification, parameters: Parameters) -> np.ndarray:
    """K x K x periods, rows "from"."""
    return _matrices(covariates, spec, parameters.tvtp)


def _matrices(covariates: np.ndarray, spec: Specification, slopes: np.ndarray) -> np.ndarray:
    log_odds = np.where(np.isnan(spec.fixed_matrix)[..., None], slopes @ covariates, -1e300)
    log_odds -= log_odds.max(axis=-2, keepdims=True)
    return share_out(spec, np.exp(log_odds.clip(_LEAST_LOG_ODDS)))


def _residuals(
    spec: Specification, moves: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Among the moves that are not fixed: expected less predicted ones, their total and shares."""
    free = np.isnan(spec.fixed_matrix)[..., None]
    shares, totals = transition * free, (moves * free).sum(axis=-2, keepdims=True)
    shares /= np.maximum(shares.sum(axis=-2, keepdims=True), 1e-300)
    return moves * free - totals * shares, totals, shares


def whitening(covariates: np.ndarray) -> np.ndarray:
    """Columns of coefficients on orthonormal covariates, in which nothing depends on units."""
    return np.linalg.inv(np.linalg.qr(covariates.T, mode="r")) * np.sqrt(covariates.shape[1])


def _newton_system(
    white: np.ndarray, spec: Specification, moves: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each origin's information and score; moves that are no parameters get ones and zeros."""
    regimes, size = spec.k_regimes, spec.k_regimes * len(white)
    residuals, totals, shares = _residuals(spec, moves, transition)
    free = np.zeros((regimes, regimes, 1))
    free[spec.free_moves] = 1
    shares = shares * free
    curvature = (totals * shares)[..., None, :] * (
        np.eye(regimes)[..., None] - shares[..., None, :, :]
    )
    information = ((curvature[..., None, :] * white) @ white.T).swapaxes(-2, -3)
    information = information.reshape(*moves.shape[:-2], size, size)
    information += (1e-10 + 1 - free.repeat(len(white), axis=1)) * np.eye(size)
    return information, ((residuals * free) @ white.T).reshape(*moves.shape[:-2], size, 1)


def least_information(
    covariates: np.ndarray, spec: Specification, moves: np.ndarray, parameters: Parameters
) -> np.ndarray:
    """For each origin; near zero if the covariates separate its moves."""
    white, transition = whitening(covariates).T @ covariates, matrices(covariates, spec, parameters)
    return np.linalg.eigvalsh(_newton_system(white, spec, moves, transition)[0])[:, 0]


def m_step(
    covariates: np.ndarray, spec: Specification, moves: np.ndarray, previous: Parameters
) -> Update:
    """One Newton step for each origin, halved until it gains."""
    slopes, basis = previous.tvtp, whitening(covariates)
    transition = _matrices(covariates, spec, slopes)
    step = np.linalg.solve(*_newton_system(basis.T @ covariates, spec, moves, transition))
    step /= np.maximum(np.linalg.norm(step, axis=-2, keepdims=True) / _LONGEST_STEP, 1)
    step = step.reshape(slopes.shape) @ basis.T

    before = _fit(moves, transition)
    for _ in range(_HALVINGS):
        worse = _fit(moves, _matrices(covariates, spec, slopes + step)) < before - 1e-10
        if not worse.any():
            break
        step = np.where(worse, step / 2, step)
    return {"tvtp": np.where(worse, slopes, slopes + step)}


def _fit(moves: np.ndarray, transition: np.ndarray) -> np.ndarray:
    return xlogy(moves * (transition > 0), transition).sum(axis=(-2, -1), keepdims=True)


def expected_moves(posterior: Posterior) -> np.ndarray:
    return posterior.joint


def gradient(
    covariates: np.ndarray, spec: Specification, parameters: Parameters, posterior: Posterior
) -> Update:
    return {"tvtp": _residuals(spec, posterior.joint, posterior.transition)[0] @ covariates.T}
