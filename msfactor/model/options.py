"""The model's options: checked, and with the number of factors settled."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from msfactor._checks import flag, one_of, whole_number
from msfactor.data.sample import ScaledPanel
from msfactor.estimation import pca
from msfactor.estimation.factor_count import default_max_factors
from msfactor.estimation.parameters import SWITCHES, Specification
from msfactor.record.state import ModelOptions


def check_options(
    k_factors: Any, k_regimes: Any, switching: Any, standardize: Any, max_factors: Any
) -> ModelOptions:
    k_regimes = whole_number(k_regimes, "k_regimes", 1)
    if (
        isinstance(switching, str)
        and len(named := re.findall(r"\w+", switching)) > 1
        and set(named) <= set(SWITCHES)
    ):
        raise ValueError(f"Give several parts as a tuple: switching={tuple(named)}.")
    given = (
        list(switching)
        if np.iterable(switching) and not isinstance(switching, str)
        else [switching]
    )
    chosen = {one_of(part, "switching", SWITCHES) for part in given}
    if not chosen and k_regimes > 1:
        raise ValueError("switching is empty. Name a part that switches, or use k_regimes=1.")
    if isinstance(k_factors, tuple | list | np.ndarray):
        k_factors = tuple(whole_number(count, "Each of k_factors", 1) for count in k_factors)
        if len(k_factors) != k_regimes:
            raise ValueError(
                f"k_factors={k_factors} must have one count for each of k_regimes={k_regimes}."
            )
        if "loadings" not in chosen:
            raise ValueError(
                f"k_factors={k_factors} gives each regime its own factors, which needs "
                "'loadings' in switching. Otherwise give one number."
            )
    elif k_factors is not None:
        k_factors = whole_number(k_factors, "k_factors", 1)
    if max_factors is not None:
        max_factors = whole_number(max_factors, "max_factors", 1)
        if k_factors is not None:
            raise ValueError("max_factors limits the choice under k_factors=None. Drop one.")
    parts = tuple(part for part in SWITCHES if part in chosen)
    return ModelOptions(k_factors, k_regimes, parts, flag(standardize, "standardize"), max_factors)


def choose_components(
    options: ModelOptions, scaled: ScaledPanel
) -> tuple[pca.Components, int | None]:
    """The PCA that the options ask for, and the most factors that IC_p2 could have chosen."""
    if options.k_factors is not None:
        k = int(np.sum(options.k_factors))
        _check_size(options.specification(k), scaled)
        components, ceiling = pca.decompose_with_gaps(scaled.x, scaled.gaps, k), None
    else:
        spec = options.specification(1)
        _check_size(spec, scaled)
        ceiling = options.max_factors or default_max_factors((scaled.n_periods, scaled.x.shape[1]))
        while options.max_factors is None and _size_problem(
            replace(spec, k_factors=ceiling), scaled
        ):
            ceiling -= 1
        criteria = scaled.criteria(ceiling)
        k = max(min(criteria.choices["IC_p2"], criteria.components.rank), 1)
        _check_size(options.specification(k), scaled)
        components = criteria.components.leading(k)
        if scaled.gaps:
            components = pca.decompose_with_gaps(scaled.x, scaled.gaps, k)
    if components.rank < k:
        raise ValueError(
            f"k_factors={k} is too many: {components.rank + 1} already fit the panel exactly. Use "
            "fewer, drop series that are combinations of others, or use standardize=True if "
            "their scales differ hugely."
        )
    return components, ceiling


def _check_size(spec: Specification, scaled: ScaledPanel) -> None:
    if problem := _size_problem(spec, scaled):
        raise ValueError(problem)


def _size_problem(spec: Specification, scaled: ScaledPanel) -> str | None:
    k, periods, series = spec.k_factors, scaled.n_periods, scaled.x.shape[1]
    if k >= min(series, periods - 1):
        return (
            f"k_factors={k} is too many for {periods} periods of {series} series. "
            "Use fewer factors or more data."
        )
    if periods < spec.k_regimes * spec.min_periods:
        return (
            f"k_regimes={spec.k_regimes} with k_factors={k} needs at least "
            f"{spec.k_regimes * spec.min_periods} periods, but there are {periods}. "
            "Use fewer regimes or factors."
        )
    short = scaled.gaps.cells_by_series <= k + 1
    if short.any():
        return (
            f"These columns have too few values for k_factors={k}, which needs {k + 2}: "
            f"{scaled.panel.named(short)}. Drop them, or use fewer factors."
        )
    return None
