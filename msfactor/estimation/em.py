"""The one EM loop, which advances several starts in step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msfactor.estimation import factor_density, markov, normal_errors
from msfactor.estimation.design import Design
from msfactor.estimation.parameters import Parameters, Specification

# EM cannot leave a probability of exactly zero.
_LEAST_TRANSITION = 1e-12


@dataclass(frozen=True)
class StoppingRule:
    """Stop on a small change in log-likelihood: per observed cell, or relative to its level."""

    tolerance: float = 1e-8
    maxiter: int = 500
    relative: bool = False
    offset: float = 0.0  # from the scaled panel's log-likelihood to the data's

    def is_met(self, path: Sequence[float], n_cells: int) -> bool:
        if len(path) < 2:
            return False
        size = abs((path[-1] + path[-2]) / 2 + self.offset) if self.relative else n_cells
        return abs(path[-1] - path[-2]) < self.tolerance * size


@dataclass(frozen=True)
class Run:
    """Where one start has got to."""

    name: str
    parameters: Parameters
    probabilities: np.ndarray  # K x T, smoothed
    transition_counts: np.ndarray
    path: tuple[float, ...] = ()  # the log-likelihood at the start and after each iteration

    @property
    def iterations(self) -> int:
        return len(self.path) - 1


def uniform(k_regimes: int) -> np.ndarray:
    """The first period's distribution. Being fixed, it keeps the M-step for P exact."""
    return np.full(k_regimes, 1 / k_regimes)


def log_densities(design: Design, spec: Specification, parameters: Parameters) -> np.ndarray:
    densities = normal_errors.log_densities(design, parameters)
    if spec.models_factors:
        densities += factor_density.log_densities(design.factors, design.has_factors, parameters)
    return densities


def e_step(
    design: Design, spec: Specification, parameters: Parameters, initial: np.ndarray
) -> markov.Posterior:
    return markov.smooth(log_densities(design, spec, parameters), parameters.transition, initial)


def m_step(
    design: Design,
    spec: Specification,
    probabilities: np.ndarray,
    counts: np.ndarray,
    previous: Parameters,
) -> Parameters:
    counts = np.maximum(counts, _LEAST_TRANSITION * counts.sum(axis=-1, keepdims=True) + 1e-200)
    factor_moments = previous.factor_mean, previous.factor_cov
    if spec.models_factors:
        counted = design.has_factors
        factor_moments = factor_density.m_step(design.factors, counted, spec, probabilities)
    return Parameters(
        counts / counts.sum(axis=-1, keepdims=True),
        *normal_errors.m_step(design, spec, probabilities, previous),
        *factor_moments,
    )


def run_from_parameters(
    design: Design, spec: Specification, name: str, parameters: Parameters
) -> Run:
    # A start below the floor would make the first step look like a fall.
    parameters = replace(
        parameters, variance=np.maximum(parameters.variance, design.variance_floor)
    )
    posterior = e_step(design, spec, parameters, uniform(spec.k_regimes))
    llf = float(posterior.loglikeobs.sum())
    return Run(name, parameters, posterior.smoothed, posterior.transition_counts, (llf,))


def iterate(
    design: Design, spec: Specification, runs: Sequence[Run], rule: StoppingRule, until: int
) -> list[Run]:
    """Iterate runs of equal length until all meet the rule or have made ``until`` iterations."""
    parameters = Parameters.stack([run.parameters for run in runs])
    probabilities = np.array([run.probabilities for run in runs])
    counts = np.array([run.transition_counts for run in runs])
    paths = [list(run.path) for run in runs]
    initial = uniform(spec.k_regimes)
    while len(paths[0]) <= until and not all(rule.is_met(p, design.n_cells) for p in paths):
        parameters = m_step(design, spec, probabilities, counts, parameters)
        posterior = e_step(design, spec, parameters, initial)
        probabilities, counts = posterior.smoothed, posterior.transition_counts
        for path, llf in zip(paths, posterior.loglikeobs.sum(axis=-1).tolist(), strict=True):
            path.append(llf)
    return [
        Run(run.name, parameters.take(i), probabilities[i], counts[i], tuple(paths[i]))
        for i, run in enumerate(runs)
    ]


def gradient(
    design: Design, spec: Specification, parameters: Parameters, initial: np.ndarray
) -> Parameters:
    """Derivatives of the log-likelihood, as if every entry were free."""
    posterior = e_step(design, spec, parameters, initial)
    return Parameters(
        posterior.transition_counts / posterior.transition,
        *normal_errors.gradient(design, parameters, posterior.smoothed),
        *factor_density.gradient(
            design.factors, design.has_factors, parameters, posterior.smoothed
        ),
    )
