"""Repeated fits. All of them go through joblib, so any of its backends can run them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Result = TypeVar("Result")
_TASKS_PER_WORKER = 16


def repeat(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> Iterator[Result]:
    """``function(*task)`` for each task, in order. ``progress=None`` shows a bar on a terminal."""
    if n_jobs is not None and (not isinstance(n_jobs, int) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    calls = [delayed(_on_one_thread)(function, *task) for task in tasks]
    hidden = None if progress is None else not progress
    yield from tqdm(_stream(calls, n_jobs), desc=label, total=len(calls), disable=hidden)


def _stream(calls: list[Any], n_jobs: int | None) -> Iterator[Any]:
    backend = get_active_backend()[0]
    if backend.supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator")(calls)
        return
    step = _TASKS_PER_WORKER * max(backend.effective_n_jobs(n_jobs or -1), 1)
    for start in range(0, len(calls), step):
        yield from Parallel(n_jobs)(calls[start : start + step])


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads() -> int | None:
    """How many threads a matrix product may use now; None if the library does not say."""
    pools = _thread_pools().select(user_api="blas").info()
    return max((pool["num_threads"] for pool in pools), default=None)


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    """Workers then do not compete for cores, and rounding does not depend on their number."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        return function(*arguments)
