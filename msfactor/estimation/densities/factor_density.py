"""The factors' own density in each regime, normal or Student-t: its value, M-step and gradient.

Their mean is an intercept, plus any observed regressors and lags times their coefficients.
"""

import numpy as np

from msfactor.estimation import t_distribution
from msfactor.estimation.parameters import Parameters, Specification, Update
from msfactor.estimation.period_data import PeriodData

# Of the factors' overall covariance. A regime's factors may well lie in a subspace.
EIGENVALUE_FLOOR = 1e-8
EXTREME_PERIOD = 5  # deviations from every regime's mean
_RIDGE = 1e-12


def means(period_data: PeriodData, parameters: Parameters) -> np.ndarray:
    """K x k x T, or x 1 if they are constant."""
    mean = parameters.factor_mean[..., None]
    for slopes, regressors in (
        (parameters.factor_exog, period_data.exog[1:]),
        (parameters.factor_ar, period_data.lags),
    ):
        if slopes.size:
            mean = mean + slopes @ regressors
    return mean


def _distances(period_data: PeriodData, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Squared Mahalanobis distances, and half the log determinants."""
    root = np.linalg.cholesky(parameters.factor_cov)
    white = np.linalg.inv(root) @ (period_data.factors - means(period_data, parameters))
    volume = np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1, keepdims=True)
    return np.einsum("...ft,...ft->...t", white, white), volume


def _log_densities(period_data: PeriodData, parameters: Parameters) -> np.ndarray:
    (distances, volume), nu, k = (
        _distances(period_data, parameters),
        parameters.factor_nu,
        len(period_data.factors),
    )
    if nu.size:
        return (
            t_distribution.log_constant(nu, k)
            - volume
            - (nu + k) / 2 * np.log1p(distances / (nu - 2))
        )
    return -(distances + k * np.log(2 * np.pi)) / 2 - volume


def _shortfalls(period_data: PeriodData, densities: np.ndarray) -> np.ndarray:
    """How far each period's best density falls below that of an extreme period."""
    least = -(EXTREME_PERIOD**2 + np.log(2 * np.pi * period_data.eigenvalues).sum()) / 2
    return (least - densities.max(axis=-2, keepdims=True)).clip(0)


def is_extreme(period_data: PeriodData, parameters: Parameters) -> np.ndarray:
    return (_shortfalls(period_data, _log_densities(period_data, parameters))[..., 0, :] > 0) & (
        period_data.counted > 0
    )


def log_densities(
    period_data: PeriodData, spec: Specification, parameters: Parameters
) -> np.ndarray:
    densities = _log_densities(period_data, parameters)
    if spec.cycle:  # all regimes gain alike, so an extreme period keeps its odds but has no pull
        densities += _shortfalls(period_data, densities)
    return period_data.counted * densities


def weighted_moments(
    factors: np.ndarray, weights: np.ndarray, centre: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Each regime's mean and covariance, or zeros and its second moments."""
    weights = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
    mean = (factors @ weights[..., None])[..., 0] * centre
    deviations = factors - mean[..., None]
    return mean, (deviations * weights[..., None, :]) @ deviations.swapaxes(-1, -2)


def m_step(
    period_data: PeriodData,
    spec: Specification,
    probabilities: np.ndarray,
    previous: Parameters,
    reach: np.ndarray,
) -> Update:
    weights, nu, update = probabilities * period_data.counted, previous.factor_nu, {}
    factor = np.ones(1)  # from the weighted scatter to the covariance
    if spec.cycle:
        weights = weights * ~is_extreme(period_data, previous)[..., None, :]
    if nu.size:
        ratio = 1 + _distances(period_data, previous)[0] / (nu - 2)
        parts = weights, weights * np.log(ratio), weights / ratio
        count, logs, inverses = (part.sum(axis=(-2, -1), keepdims=True) for part in parts)
        nu, factor = t_distribution.scoring_step(nu, spec.k_factors, count, logs, inverses, reach)
        weights, factor, update["factor_nu"] = (
            parts[-1],
            factor / t_distribution.scale_share(nu),
            nu,
        )
    coefficients, deviations = _regress(period_data, spec, weights, previous.factor_cov)
    scatter, mass = (
        (deviations * weights[..., None, :]) @ deviations.swapaxes(-1, -2),
        weights.sum(axis=-1),
    )
    if "factor_cov" not in spec.switching:
        scatter, mass = (
            scatter.sum(axis=-3, keepdims=True).repeat(spec.k_regimes, axis=-3),
            mass.sum(axis=-1, keepdims=True),
        )
    cov = scatter * (factor / np.maximum(mass, 1e-300)[..., None])[..., None]
    # Clipping the eigenvalues is the exact maximum under the floor.
    deviation = np.sqrt(period_data.mean_squares[: spec.k_factors])
    values, vectors = np.linalg.eigh(cov / np.outer(deviation, deviation))
    root = deviation[:, None] * vectors * np.sqrt(values.clip(EIGENVALUE_FLOOR))[..., None, :]
    return update | coefficients | {"factor_cov": root @ root.swapaxes(-1, -2)}


def regressors_of(period_data: PeriodData, spec: Specification) -> dict[str, np.ndarray]:
    """The rows that multiply each of the coefficients that the model has."""
    rows = {
        "factor_mean": np.ones((1, len(period_data.cells))),
        "factor_exog": period_data.exog[1:],
        "factor_ar": period_data.lags,
    }
    return {part: value for part, value in rows.items() if spec.copies(part) and len(value)}


def project(targets: np.ndarray, regressors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each regime's weighted least squares coefficients: K x targets x regressors."""
    weighted = (regressors * weights[..., None, :]).swapaxes(-1, -2)
    ridge = np.diag(_RIDGE * np.mean(regressors**2, axis=1))
    return (targets @ weighted) @ np.linalg.inv(regressors @ weighted + ridge)


def _regress(
    period_data: PeriodData, spec: Specification, weights: np.ndarray, cov: np.ndarray
) -> tuple[Update, np.ndarray]:
    """Generalised least squares at the previous covariances, and its residuals."""
    rows, k, empty = (
        regressors_of(period_data, spec),
        spec.k_factors,
        np.empty((0, len(period_data.cells))),
    )
    if not rows:
        return {}, period_data.factors
    own, common = ([part for part in rows if spec.switches(part) == each] for each in (True, False))
    targets = np.vstack([period_data.factors, *(rows[part] for part in common)])
    switching = np.vstack([empty, *(rows[part] for part in own)])
    slopes = project(targets, switching, weights)
    net = targets - slopes @ switching
    deviations, shared, coefficients = net[..., :k, :], net[..., k:, :], slopes[..., :k, :]
    if common:
        weighted, precision = (shared * weights[..., None, :]).swapaxes(-1, -2), np.linalg.inv(cov)
        gram = shared @ weighted + np.diag(_RIDGE * np.mean(targets[k:] ** 2, axis=1))
        system = np.einsum("sjab,sjcd->sacbd", precision, gram).reshape(
            len(cov), k * gram.shape[-1], -1
        )
        moments = (precision @ deviations @ weighted).sum(axis=1).reshape(len(cov), -1, 1)
        pooled = (
            np.linalg.solve(system, moments).reshape(len(cov), 1, k, -1).repeat(spec.k_regimes, 1)
        )
        deviations = deviations - pooled @ shared
        coefficients = np.concatenate([coefficients - pooled @ slopes[..., k:, :], pooled], axis=-1)
    update, start = {}, 0
    for part in own + common:
        columns = coefficients[..., start : start + len(rows[part])]
        update[part], start = (
            columns[..., 0] if part == "factor_mean" else columns,
            start + len(rows[part]),
        )
    return update, deviations


def gradient(
    period_data: PeriodData, spec: Specification, parameters: Parameters, probabilities: np.ndarray
) -> Update:
    """Derivatives of the log-likelihood by the coefficients and the entries of the covariances."""
    weights, nu, k, update = (
        probabilities * period_data.counted,
        parameters.factor_nu,
        spec.k_factors,
        {},
    )
    if spec.cycle:
        nearest = (
            _log_densities(period_data, parameters).argmax(axis=0)
            == np.arange(spec.k_regimes)[:, None]
        )
        weights = weights - nearest * is_extreme(period_data, parameters)
    count, precision = weights.sum(axis=-1, keepdims=True), np.linalg.inv(parameters.factor_cov)
    if nu.size:
        ratio = 1 + _distances(period_data, parameters)[0] / (nu - 2)
        logs, inverses = (
            (weights * part).sum(-1, keepdims=True) for part in (np.log(ratio), 1 / ratio)
        )
        update["factor_nu"] = t_distribution.score_at_fixed_variance(
            nu, *t_distribution.scores(nu, k, count, logs, inverses)
        )
        weights = weights * (nu + k) / (nu - 2) / ratio
    pull = precision @ (period_data.factors - means(period_data, parameters))
    weighted = pull * weights[..., None, :]
    for part, rows in regressors_of(period_data, spec).items():
        update[part] = (weighted @ rows.T).reshape(getattr(parameters, part).shape)
    return update | {
        "factor_cov": (weighted @ pull.swapaxes(-1, -2) - count[..., None] * precision) / 2
    }
