"""The normal density of the factors in each regime: its value, M-step and gradient.

``factors`` is k x T, and ``counted`` is zero for the periods that do not determine them.
"""

import numpy as np

from msfactor.estimation.parameters import Parameters, Specification

# Of the factors' overall covariance. A regime's factors may well lie in a subspace.
EIGENVALUE_FLOOR = 1e-8


def log_densities(factors: np.ndarray, counted: np.ndarray, parameters: Parameters) -> np.ndarray:
    root = np.linalg.cholesky(parameters.factor_cov)
    white = np.linalg.inv(root) @ (factors - parameters.factor_mean[..., None])
    constant = np.log(np.sqrt(2 * np.pi) * np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
    return -counted * (0.5 * np.einsum("...ft,...ft->...t", white, white) + constant[..., None])


def weighted_moments(
    factors: np.ndarray, weights: np.ndarray, centre: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Each regime's mean and covariance, or zeros and its second moments."""
    weights = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
    mean = weights @ factors.T * centre
    deviations = factors - mean[..., None]
    return mean, (deviations * weights[..., None, :]) @ deviations.swapaxes(-1, -2)


def m_step(
    factors: np.ndarray, counted: np.ndarray, spec: Specification, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    weights = probabilities * counted
    mean, cov = weighted_moments(factors, weights, centre="factor_mean" in spec.switching)
    if "factor_cov" not in spec.switching:
        shares = weights.sum(axis=-1)[..., None, None] / counted.sum()
        cov = (shares * cov).sum(axis=-3, keepdims=True).repeat(spec.k_regimes, axis=-3)
    # Clipping the eigenvalues is the exact maximum under the floor.
    deviation = np.sqrt(np.mean(factors**2, axis=1))
    values, vectors = np.linalg.eigh(cov / np.outer(deviation, deviation))
    root = deviation[:, None] * vectors * np.sqrt(values.clip(EIGENVALUE_FLOOR))[..., None, :]
    return mean, root @ root.swapaxes(-1, -2)


def gradient(
    factors: np.ndarray, counted: np.ndarray, parameters: Parameters, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Derivatives of the log-likelihood by the means and the entries of the covariances."""
    weights = (probabilities * counted)[..., None, :]
    precision = np.linalg.inv(parameters.factor_cov)
    pull = precision @ (factors - parameters.factor_mean[..., None])
    spread = (pull * weights) @ pull.swapaxes(-1, -2)
    return (pull * weights).sum(axis=-1), (spread - weights.sum(-1)[..., None] * precision) / 2
