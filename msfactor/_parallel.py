"""Repeated fits. All of them go through joblib, so any of its backends can run them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from msfactor._checks import is_whole
from msfactor.exceptions import Problem, collecting, warn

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
    if n_jobs is not None and (not is_whole(n_jobs) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    calls = [delayed(_on_one_thread)(function, *task) for task in tasks]
    reported: set[Problem] = set()
    hidden = None if progress is None else not progress
    stream = _stream(calls, n_jobs and int(n_jobs))
    for result, problems in tqdm(stream, desc=label, total=len(calls), disable=hidden):
        for problem in problems:  # a worker's own warnings would never reach the user
            if problem not in reported:
                reported.add(problem)
                warn(*problem)
        yield result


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


class _OneThread:
    """BLAS has one limit for the process, so the first task in sets it and the last restores it."""

    def __init__(self) -> None:
        self.lock, self.tasks = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if self.tasks == 0:
                self.limit = _thread_pools().limit(limits=1, user_api="blas")
            self.tasks += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.tasks -= 1
            if self.tasks == 0:
                self.limit.restore_original_limits()


_ONE_THREAD = _OneThread()


def _on_one_thread(
    function: Callable[..., Result], *arguments: Any
) -> tuple[Result, list[Problem]]:
    """Workers then do not compete for cores, and rounding does not depend on their number."""
    with _ONE_THREAD, collecting() as problems:
        return function(*arguments), problems
