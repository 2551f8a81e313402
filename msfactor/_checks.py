"""Checks of arguments that several layers share."""

import difflib
import inspect
import numbers
import os
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

Seed = int | np.random.Generator | np.random.SeedSequence | None


def is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def whole_number(value: Any, name: str, least: int) -> int:
    if not is_whole(value):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def regime_number(value: Any, k_regimes: int) -> int:
    if whole_number(value, "regime", 0) >= k_regimes:
        raise ValueError(f"regime must be from 0 to {k_regimes - 1}, not {value}.")
    return int(value)


def proportion(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def suggestion(word: Any, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word), list(choices), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(
            f"{name} must be one of {listed}, not {value!r}.{suggestion(value, choices)}"
        )
    return value


def refuse_unknown(unknown: Iterable[str], function: Any) -> None:
    """statsmodels would turn a misspelt keyword into an attribute."""
    for name in unknown:
        known = [
            parameter.name
            for parameter in inspect.signature(function).parameters.values()
            if parameter.kind != parameter.VAR_KEYWORD
        ]
        advice = suggestion(name, known) or f" The options are {', '.join(known)}."
        raise TypeError(f"Unknown keyword {name!r}.{advice}")


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative integer or a numpy Generator, not {rng!r}."
        ) from None


def physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return 16 * 2**30


def refuse_if_too_large(n_floats: int, what: str, alternative: str) -> None:
    """Fail at once, since an overcommitted allocation kills the process minutes later."""
    needed, allowed = 8 * n_floats, physical_memory() // 2
    if needed > allowed:
        raise MemoryError(
            f"{what} needs {needed / 1e9:,.1f} GB, more than half of this machine's memory "
            f"({allowed / 1e9:,.1f} GB). {alternative}"
        )
