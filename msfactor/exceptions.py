"""Named warnings, so that each can be filtered by itself."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from statsmodels.tools import sm_exceptions

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "IdentificationWarning",
    "LevelsWarning",
    "MSFactorWarning",
    "SaddlePointWarning",
    "SentinelWarning",
    "SmallRegimeWarning",
    "VarianceFloorWarning",
]


class MSFactorWarning(sm_exceptions.ModelWarning):
    """Parent of every warning of this package."""


class ConvergenceWarning(MSFactorWarning, sm_exceptions.ConvergenceWarning):
    """An iteration stopped at its limit before it met the tolerance."""


class SaddlePointWarning(ConvergenceWarning):
    """EM stopped while the regimes were still alike, so it found none."""


class SmallRegimeWarning(MSFactorWarning):
    """A regime has too few periods for its parameters."""


class VarianceFloorWarning(MSFactorWarning):
    """Some idiosyncratic variances sit at their lower bound."""


class IdentificationWarning(MSFactorWarning):
    """The sample says too little about a quantity for its estimate to be trusted."""


class DataWarning(MSFactorWarning):
    """The data can be used, but something in them deserves a look."""


class LevelsWarning(DataWarning):
    """Some series look like levels rather than changes."""


class SentinelWarning(DataWarning):
    """Some cells hold a code such as -99.99 that usually means missing."""


class Problem(NamedTuple):
    """A warning as data."""

    message: str
    category: type[Warning]


_collector: ContextVar[list[Problem] | None] = ContextVar("collector", default=None)


@contextmanager
def collecting() -> Iterator[list[Problem]]:
    """Gather this package's warnings instead of showing them.

    Unlike ``warnings.catch_warnings``, it holds for the calling thread alone.
    """
    token = _collector.set(problems := list[Problem]())
    try:
        yield problems
    finally:
        _collector.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first frame outside this package, which is the user's line."""
    if (problems := _collector.get()) is not None:
        problems.append(Problem(message, category))
        return
    inside = (
        f"{Path(__file__).parent}{os.sep}",
        str(Path(inspect.__file__).with_name("functools.py")),
    )
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def name_some(labels: Iterable[object], most: int = 5) -> str:
    """Quote the first few labels for a message and count the rest."""
    names = [repr(label) if isinstance(label, str) else str(label) for label in labels]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
