"""The arguments that override a business cycle's priors, checked and in a standard form."""

import numbers
from collections.abc import Mapping, Set
from dataclasses import replace
from typing import Any

import numpy as np

from msfactor.record.state import ModelOptions


def with_cycle_priors(options: ModelOptions, durations: Any, depth: Any) -> ModelOptions:
    if not options.cycle and (durations is not None or depth is not None):
        raise ValueError("durations and depth are the priors of a model with cycle=True.")
    if depth is not None:
        if not _exceeds(depth, 0):
            raise ValueError(f"depth must be a positive number of deviations, not {depth!r}.")
        options = replace(options, depth=float(depth))
    if durations is None:
        return options
    ordered = np.iterable(durations) and not isinstance(durations, Mapping | Set)
    pair = list(durations) if ordered else []
    if len(pair) != 2 or not all(_exceeds(each, 1) for each in pair):
        raise ValueError(
            "durations must be the expected lengths of an expansion and of a recession in "
            f"periods, both above 1, such as (48, 12) for months. It is {durations!r}."
        )
    return replace(options, durations=(float(pair[0]), float(pair[1])))


def _exceeds(value: Any, bound: float) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and bound < float(value) < np.inf
