"""Standard errors of the transition probabilities and the factors' means and covariances.

These few parameters can trade off against the classification of the periods, so their
covariance comes from the observed information, with loadings and variances held fixed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from statsmodels.stats.proportion import proportion_confint

from msfactor.estimation import factor_density, markov
from msfactor.estimation.layout import Layout
from msfactor.estimation.parameters import Parameters, Specification
from msfactor.inference.sandwich import CovarianceOptions

_STEP = 1e-4


@dataclass(frozen=True)
class Chain:
    """The likelihood as a function of the transitions and factor terms alone."""

    spec: Specification
    parameters: Parameters
    series_densities: np.ndarray  # K x T
    factors: np.ndarray  # k x T
    counted: np.ndarray  # T
    initial: np.ndarray

    def log_densities(self, parameters: Parameters) -> np.ndarray:
        if not self.spec.models_factors:
            return self.series_densities
        terms = factor_density.log_densities(self.factors, self.counted, parameters)
        return self.series_densities + terms

    def smooth(self, parameters: Parameters) -> markov.Posterior:
        return markov.smooth(self.log_densities(parameters), parameters.transition, self.initial)


def covariance(chain: Chain, options: CovarianceOptions) -> np.ndarray | None:
    """In the order of the flat vector; None where the parameters are not at a maximum."""
    centre = replace(
        chain.parameters,
        transition=chain.parameters.transition.clip(1e-12),
        loadings=chain.parameters.loadings[..., :0],
        variance=chain.parameters.variance[..., :0],
    )
    directions = list(_directions(chain.spec, centre))
    if not directions:
        return np.zeros((0, 0))
    stacked = np.array([_ravel(direction) for direction in directions])
    curvature, slopes, scores = [], [], []
    for direction in directions:
        (up, up_llf), (down, down_llf) = (
            _evaluate(chain, centre, direction, step) for step in (_STEP, -_STEP)
        )
        curvature.append(stacked @ (down - up) / (2 * _STEP))
        slopes.append(_ravel(direction) @ (up + down) / 2 * direction.transition.any())
        scores.append((up_llf - down_llf) / (2 * _STEP))
    # The slopes put the probabilities on a log scale. They vanish at an interior maximum, but
    # for a move that never occurs they hold all the information.
    information = (np.array(curvature) + np.array(curvature).T) / 2 - np.diag(slopes)
    size = np.sqrt(np.abs(np.diag(information))).clip(1e-150)
    information /= np.outer(size, size)
    if not np.linalg.eigvalsh(information)[0] > 1e-7:
        return None
    cov = np.linalg.inv(information) / np.outer(size, size)
    if options.robust and chain.spec.models_factors:
        cov = _make_factor_terms_robust(cov, np.array(scores), options, chain.spec)
    layout = Layout(chain.spec, np.empty(0))
    jacobian = np.array([layout.flatten(_recentred(each, centre)) for each in directions])
    return jacobian.T @ cov @ jacobian


def _recentred(direction: Parameters, centre: Parameters) -> Parameters:
    """The factors are centred, so the regimes' means also move with their long-run shares.

    For a persistent chain, that is most of a mean's sampling error.
    """
    overall = markov.ergodic(centre.transition) @ direction.factor_mean
    overall += _change_in_shares(centre.transition, direction.transition) @ centre.factor_mean
    return replace(direction, factor_mean=direction.factor_mean - overall)


def _change_in_shares(transition: np.ndarray, change: np.ndarray) -> np.ndarray:
    shares = markov.ergodic(transition)
    return shares @ change @ np.linalg.pinv(np.eye(len(shares)) - transition + shares)


def _make_factor_terms_robust(
    cov: np.ndarray, scores: np.ndarray, options: CovarianceOptions, spec: Specification
) -> np.ndarray:
    """Replace the factor terms' covariance given P by its sandwich; P's own block stays."""
    moves = spec.k_regimes * (spec.k_regimes - 1)
    explained = cov[moves:, :moves] @ np.linalg.solve(cov[:moves, :moves], cov[:moves, moves:])
    influence = (cov[moves:, moves:] - explained) @ scores[moves:]
    robust = cov.copy()
    robust[moves:, moves:] = explained + influence @ options.spread(influence).T
    return robust


def _ravel(parameters: Parameters) -> np.ndarray:
    return np.concatenate([part.ravel() for part in parameters])


def _evaluate(
    chain: Chain, centre: Parameters, direction: Parameters, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and each period's log-likelihood, a step away from the centre."""
    moved = Parameters(*(a + step * b for a, b in zip(centre, direction, strict=True)))
    posterior = chain.smooth(moved)
    gradient = Parameters(
        posterior.transition_counts / posterior.transition,
        moved.loadings,
        moved.variance,
        *factor_density.gradient(chain.factors, chain.counted, moved, posterior.smoothed),
    )
    return _ravel(gradient), posterior.loglikeobs


def _directions(spec: Specification, centre: Parameters) -> Iterator[Parameters]:
    """A basis of moves that stay valid however near a boundary the centre is."""

    def moving(part: str, where: int | slice, change: np.ndarray) -> Parameters:
        direction = Parameters(*(np.zeros_like(value) for value in centre))
        getattr(direction, part)[where] = change
        return direction

    unit = np.eye(spec.k_regimes)
    for origin, row in enumerate(centre.transition):
        for target in np.delete(np.arange(spec.k_regimes), row.argmax()):
            yield moving("transition", origin, row[target] * (unit[target] - unit[row.argmax()]))
    roots = np.linalg.cholesky(centre.factor_cov)
    for regime in range(spec.copies("factor_mean")):
        for column in roots[regime].T:
            yield moving("factor_mean", regime, column)
    for regime in range(spec.copies("factor_cov")):
        where = regime if "factor_cov" in spec.switching else slice(None)
        for a, b in zip(*np.tril_indices(spec.k_factors), strict=True):
            outer = np.outer(roots[regime, :, a], roots[regime, :, b])
            yield moving("factor_cov", where, outer + outer.T)


def transition_errors(transition: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors of every entry of P and of the long-run shares, by the delta method."""
    regimes = len(transition)
    unit = np.eye(regimes)
    moves = np.array(
        [
            np.outer(unit[origin], unit[target] - unit[-1])
            for target in range(regimes - 1)
            for origin in range(regimes)
        ]
    ).reshape(-1, regimes, regimes)
    cov = cov[: len(moves), : len(moves)]
    share_moves = _change_in_shares(transition, moves)
    return (
        np.sqrt(np.einsum("aij,ab,bij->ij", moves, cov, moves).clip(0)),
        np.sqrt(np.einsum("ai,ab,bi->i", share_moves, cov, share_moves).clip(0)),
    )


def probability_interval(
    estimate: np.ndarray, error: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's interval at the sample size that the standard error implies; it stays in [0, 1]."""
    estimate = estimate.clip(1e-12, 1 - 1e-12)
    size = estimate * (1 - estimate) / error.clip(1e-30) ** 2
    lower, upper = proportion_confint(estimate * size, size, alpha, method="wilson")
    return lower.clip(0, 1), upper.clip(0, 1)
