"""How the factors move in each regime, and their exact moments at future dates."""

from dataclasses import dataclass, replace

import numpy as np

from msfactor.estimation.densities import factor_regression
from msfactor.estimation.parameters import Parameters
from msfactor.estimation.period_data import PeriodData
from msfactor.estimation.specification import Specification


def with_factor_law(
    spec: Specification, parameters: Parameters, period_data: PeriodData, probabilities: np.ndarray
) -> Parameters:
    """The parameters; if the factors have no density, with each regime's sample moments as one."""
    if spec.models_factors:
        return parameters
    weights = probabilities * period_data.has_factors
    regressors = period_data.levels
    slopes = factor_regression.project(period_data.factors, regressors, weights)
    cov = factor_regression.weighted_moments(period_data.factors - slopes @ regressors, weights)[1]
    return replace(
        parameters, factor_mean=slopes[..., 0], factor_exog=slopes[..., 1:], factor_cov=cov
    )


def root(cov: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(values.clip(0))[..., None, :]


def intercepts(law: Parameters, exog: np.ndarray) -> np.ndarray:
    """K x k x periods: the factors' means before their lags are added."""
    found = law.factor_mean[..., None] + np.zeros(exog.shape[1])
    return found + law.factor_exog @ exog[1:] if law.factor_exog.size else found


def filled_history(
    law: Parameters, period_data: PeriodData, probabilities: np.ndarray
) -> np.ndarray:
    """The presample and the factors, with their forecasts where they are unknown."""
    order, history = period_data.presample.shape[1], np.nan_to_num(period_data.history)
    if period_data.expected_presample is not None:
        history[:, :order] = period_data.expected_presample
    levels = intercepts(law, period_data.exog)
    for t in np.flatnonzero(period_data.has_factors == 0) if order else ():
        history[:, order + t] = probabilities[:, t] @ levels[..., t] + law.factor_ar[0] @ state(
            history[:, : order + t], order
        )
    return history


def state(history: np.ndarray, order: int) -> np.ndarray:
    """The last factors as one vector, the latest first."""
    return history[:, ::-1][:, :order].T.ravel()


def one_step_means(
    law: Parameters, period_data: PeriodData, probabilities: np.ndarray
) -> np.ndarray:
    """K x k x T: each period's factors, given its regime and the past."""
    order, periods = period_data.presample.shape[1], len(period_data.cells)
    history, means = (
        filled_history(law, period_data, probabilities),
        intercepts(law, period_data.exog),
    )
    for lag, slopes in enumerate(np.split(law.factor_ar, order, axis=-1) if order else (), 1):
        means = means + slopes @ history[:, order - lag : order - lag + periods]
    return means


@dataclass(frozen=True)
class StateMoments:
    """The mean and covariance of the last few factors, given each regime."""

    probabilities: np.ndarray  # K
    means: np.ndarray  # K x (lags x k)
    covs: np.ndarray

    @classmethod
    def known(cls, probabilities: np.ndarray, state: np.ndarray) -> "StateMoments":
        regimes = len(probabilities)
        return cls(
            probabilities, np.tile(state, (regimes, 1)), np.zeros((regimes, len(state), len(state)))
        )

    def advanced(
        self, law: Parameters, transition: np.ndarray, levels: np.ndarray
    ) -> "StateMoments":
        """One period on. ``levels`` are its K x k intercepts."""
        joint, (k, size) = self.probabilities[:, None] * transition, law.factor_ar.shape[1:]
        origins = (joint + 1e-300) / (joint + 1e-300).sum(axis=0)
        means = origins.T @ self.means
        apart = self.means[:, None] - means
        covs = np.einsum("ij,iab->jab", origins, self.covs) + np.einsum(
            "ij,ija,ijb->jab", origins, apart, apart
        )
        companion = np.vstack([law.factor_ar[0], np.eye(size - k, size)])
        means, covs = means @ companion.T, companion @ covs @ companion.T
        means[:, :k] += levels
        covs[:, :k, :k] += law.factor_cov
        return StateMoments(joint.sum(axis=0), means, covs)
