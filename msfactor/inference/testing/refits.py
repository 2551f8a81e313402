"""The same model from other starts and on random halves of the series."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import comb

from msfactor._parallel import repeat
from msfactor.estimation import em
from msfactor.estimation.chains.markov import Posterior
from msfactor.estimation.design import Design
from msfactor.estimation.factors.first_step import Covariates, design_of
from msfactor.estimation.searching import tempered_search
from msfactor.estimation.specification import Specification


@dataclass(frozen=True)
class Refits:
    """Smoothed probabilities, with the regimes numbered as in the original fit."""

    starts: np.ndarray  # refits x K x T
    halves: np.ndarray  # splits x 2 x K x T


def run(
    values: np.ndarray,
    covariates: Covariates,
    spec: Specification,
    standardize: bool,
    original: np.ndarray,
    counts: tuple[int, int],
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> Refits:
    """``counts`` are the numbers of other starts and of splits."""
    (starts, splits), series = counts, values.shape[1]
    if series < 6:
        raise ValueError(f"Halves of {series} series are too few to fit; stability needs 6.")
    halved = replace(spec, k_factors=min(spec.k_factors, series // 4))
    tasks = [
        (values, covariates, spec, seed, standardize, True)
        for seed in rng.integers(2**63, size=starts)
    ]
    for seed in rng.integers(2**63, size=splits):
        for half in np.array_split(np.random.default_rng(seed).permutation(series), 2):
            tasks.append((values[:, np.sort(half)], covariates, halved, seed, standardize, False))
    found = [
        aligned(each, original) for each in repeat(_smoothed, tasks, n_jobs, progress, "Refits")
    ]
    return Refits(
        np.array(found[:starts]), np.reshape(found[starts:], (splits, 2, *original.shape))
    )


def refit(
    values: np.ndarray,
    covariates: Covariates,
    spec: Specification,
    seed: int,
    standardize: bool = True,
    random_only: bool = False,
) -> tuple[Design, Posterior]:
    """From the first step on, with a single race of starts."""
    design = design_of(
        np.ascontiguousarray(values),
        Covariates(covariates.exog, covariates.tvtp),
        spec,
        standardize,
    )
    outcome = tempered_search.quick_fit(design, spec, np.random.default_rng(seed), random_only)
    powered = spec.at_power(outcome.tempering)
    return design, em.e_step(design, powered, outcome.parameters, em.uniform(spec.k_regimes))


def _smoothed(*task: Any) -> np.ndarray:
    """A worker sends back only this, not the design."""
    return refit(*task)[1].smoothed


def aligned(probabilities: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return probabilities[linear_sum_assignment(reference @ probabilities.T, maximize=True)[1]]


def adjusted_rand(first: np.ndarray, second: np.ndarray) -> float:
    """Hubert and Arabie's index of two K x T classifications: 1 if alike, 0 by chance."""
    table = np.zeros((len(first), len(second)))
    np.add.at(table, (first.argmax(axis=0), second.argmax(axis=0)), 1)
    both, rows, columns = (comb(counts, 2).sum() for counts in (table, table.sum(1), table.sum(0)))
    chance = rows * columns / comb(table.sum(), 2)
    room = (rows + columns) / 2 - chance
    return float((both - chance) / room) if room > 0 else 0.0
