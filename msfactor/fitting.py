"""From the arguments of ``fit`` to an estimate, with a truthful account of how it went."""

import numbers
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from msfactor._checks import Seed, generator, one_of, whole_number
from msfactor.estimation import em, emissions, search, starts
from msfactor.exceptions import (
    ConvergenceWarning,
    SaddlePointWarning,
    SmallRegimeWarning,
    VarianceFloorWarning,
    name_some,
)
from msfactor.parameters import Layout, Parameters, Specification
from msfactor.sample import Sample

# Any true maximum gains about a half in log-likelihood for each parameter that switching adds.
_SADDLE_GAIN = 0.05


@dataclass(frozen=True)
class Settings:
    start: str
    maxiter: int
    tolerance: float
    stopping: str
    omega: tuple[float, ...] | None
    search_reps: int
    search_iter: int

    def __post_init__(self) -> None:
        whole_number(self.maxiter, "maxiter", 0)
        whole_number(self.search_reps, "search_reps", 0)
        whole_number(self.search_iter, "search_iter", 1)
        one_of(self.stopping, "stopping", ("absolute", "relative"))
        if not isinstance(self.tolerance, numbers.Real) or not self.tolerance >= 0:
            raise ValueError(
                f"tolerance must be zero or a positive number, not {self.tolerance!r}."
            )
        if self.omega is not None and self.start != "paper":
            raise ValueError("omega belongs to the paper's start. Add start='paper'.")

    def as_dict(self) -> dict[str, Any]:
        return {"optimizer": "em", **asdict(self)}


def name_start(start: Any, start_params: Any) -> str:
    named = one_of(start, "start", ("search", "paper")) if isinstance(start, str) else "given"
    if start_params is not None and named != "search":
        raise ValueError("Give either start or start_params, not both.")
    return named if start_params is None else "start_params"


def estimate(
    sample: Sample, layout: Layout, settings: Settings, start: Any, rng: Seed
) -> search.Outcome:
    """``start`` holds the parameters or probabilities that ``settings.start`` may call for."""
    design, spec, random = sample.design, layout.spec, generator(rng)
    relative, offset = settings.stopping == "relative", -sample.log_scale.sum()
    rule = em.StoppingRule(settings.tolerance, settings.maxiter, relative, offset)
    if settings.start == "search":
        return search.search(design, spec, rule, random, settings.search_reps, settings.search_iter)
    if settings.start == "paper":
        run = starts.paper(design, spec, _omega(settings.omega, spec.k_regimes))
    elif settings.start == "start_params":
        parameters = layout.unflatten(start, "start_params")
        run = em.run_from_parameters(design, spec, settings.start, parameters)
    else:
        probabilities = _probabilities(start, len(sample.factors), spec.k_regimes)
        pooled = starts.pooled_parameters(design, spec)
        run = starts.from_probabilities(settings.start, pooled, probabilities)
    return search.run_alone(design, spec, rule, run)


def paper_parameters(sample: Sample, spec: Specification) -> Parameters:
    return starts.paper(sample.design, spec, _omega(None, spec.k_regimes)).parameters


def _omega(given: tuple[float, ...] | None, k_regimes: int) -> np.ndarray:
    omega = np.linspace(0.4, 0.2, k_regimes) if given is None else np.array(given)
    if omega.shape != (k_regimes,) or not ((omega >= 0) & (omega < 0.5)).all():
        raise ValueError(f"omega must be {k_regimes} numbers from 0 to below 0.5, not {given}.")
    return omega


def _probabilities(start: Any, periods: int, regimes: int) -> np.ndarray:
    given = np.asarray(start, dtype=float)
    if given.ndim == 1:
        given = (given[:, None] == np.arange(regimes)).astype(float)
    if given.shape != (periods, regimes) or given.min() < 0 or not np.allclose(given.sum(1), 1):
        raise ValueError(
            f"start must be 'search', 'paper', a regime from 0 to {regimes - 1} for each of the "
            f"{periods} periods, or {periods} x {regimes} probabilities whose rows sum to 1."
        )
    return np.ascontiguousarray(given.T / given.sum(axis=1))


def report(sample: Sample, outcome: search.Outcome) -> dict[str, Any]:
    offset = sample.log_scale.sum()
    paths = {name: np.array(path) - offset for name, path in outcome.paths.items()}
    return {
        "converged": bool(outcome.converged),
        "iterations": len(paths[outcome.winner]) - 1,
        "llf": paths[outcome.winner].copy(),
        "start": outcome.winner,
        "starts": {
            name: {"llf": float(path[-1]), "iterations": len(path) - 1, "path": path}
            for name, path in paths.items()
        },
    }


def diagnose(
    sample: Sample,
    layout: Layout,
    settings: Settings,
    outcome: search.Outcome,
    probabilities: np.ndarray,
) -> list[tuple[str, type[Warning]]]:
    design, spec, columns = sample.design, layout.spec, sample.labels.columns
    problems: list[tuple[str, type[Warning]]] = []
    if not outcome.converged:
        message = (
            f"EM did not converge in maxiter={settings.maxiter} iterations at "
            f"tolerance={settings.tolerance:g}. Raise one of them."
        )
        problems.append((message, ConvergenceWarning))
    elif settings.start != "search" and _is_on_saddle(sample, layout, outcome):
        message = (
            "EM stopped on the saddle point where the regimes are alike, so it found no regimes "
            "and the transition matrix only repeats its start. Use start='search'."
        )
        problems.append((message, SaddlePointWarning))

    periods = probabilities @ (sample.cells > 0)
    small = periods < spec.min_periods
    if small.any():
        message = (
            f"Regime {periods.argmin()} has {periods.min():.1f} periods, too few for its "
            f"parameters (it needs {spec.min_periods}). Remove outliers, or use fewer regimes."
        )
        problems.append((message, SmallRegimeWarning))
    elif design.gaps and {"loadings", "variance"} & set(spec.switching):
        unseen = ~emissions.is_estimable(spec, emissions.moments(design, probabilities).periods)
        if unseen.any():
            message = (
                f"Too few values of {name_some(columns[unseen.any(axis=0)])} fall in regime "
                f"{name_some(np.flatnonzero(unseen.any(axis=1)))} to estimate their parameters "
                "there. These keep an earlier value and have no standard errors."
            )
            problems.append((message, SmallRegimeWarning))

    floored = (outcome.parameters.variance <= design.variance_floor).any(axis=0)
    if floored.any():
        message = (
            f"The variance of {name_some(columns[floored])} is at its floor. A series that is "
            "flat for long, or copies another, can define a regime by itself; consider dropping it."
        )
        problems.append((message, VarianceFloorWarning))
    return problems


def _is_on_saddle(sample: Sample, layout: Layout, outcome: search.Outcome) -> bool:
    single = replace(layout, spec=replace(layout.spec, k_regimes=1))
    added = layout.size - single.size
    null = search.search(sample.design, single.spec, em.StoppingRule(), generator(0))
    return added > 0 and outcome.llf - null.llf < _SADDLE_GAIN * added
