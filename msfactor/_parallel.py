"""Repeated fits, and the progress of long calls.

All repeated fits go through joblib, so any of its backends can run them.
"""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from msfactor._checks import is_whole
from msfactor.exceptions import Problem, collecting, warn

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
_TASKS_PER_WORKER = 16
_SECONDS_BEFORE_PROGRESS, _SECONDS_BETWEEN_UPDATES = 2.0, 0.25


@dataclass
class _Work:
    iterations: int = 0


_current_work: ContextVar[_Work | None] = ContextVar("current_work", default=None)


def count_iteration() -> None:
    if (work := _current_work.get()) is not None:
        work.iterations += 1


def shows_progress(
    label: str,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """In a terminal, a call that takes long shows its time and its EM iterations so far.

    Only the outermost call does, and none within `repeat`, which has a bar of its own.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if _current_work.get() is not None or not _in_terminal():
                return function(*arguments, **keywords)
            with _working() as work, _displayed(label, work):
                return function(*arguments, **keywords)

        return call

    return decorate


def _in_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # the stream is missing or closed
        return False


@contextmanager
def _working() -> Iterator[_Work]:
    token = _current_work.set(work := _Work())
    try:
        yield work
    finally:
        _current_work.reset(token)


@contextmanager
def _displayed(label: str, work: _Work) -> Iterator[None]:
    """A thread keeps the line up to date, so the work need not come in steps."""
    line = tqdm(
        desc=label,
        bar_format="{desc}: {elapsed}{postfix}",
        leave=False,
        delay=_SECONDS_BEFORE_PROGRESS,
        mininterval=0,
        miniters=0,
    )
    done = threading.Event()

    def refresh() -> None:
        while not done.wait(_SECONDS_BETWEEN_UPDATES):
            if work.iterations:
                line.set_postfix_str(f"{work.iterations} EM iterations", refresh=False)
            line.update(0)

    thread = threading.Thread(target=refresh, name="msfactor progress", daemon=True)
    with line:
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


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
def _blas_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def blas_threads() -> int | None:
    """How many threads a matrix product may use now; None if the library does not say."""
    return max((pool.num_threads for pool in _blas_pools().lib_controllers), default=None)


class _OneThread:
    """BLAS has one limit for the process, so the first task in sets it and the last restores it.

    These tasks may be on different Python threads. threadpoolctl ignores all but the thread that
    last set a limit until that thread leaves a ``with`` block, so each change ends with one.
    """

    def __init__(self) -> None:
        self.lock, self.tasks = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if self.tasks == 0:
                self.limit = _blas_pools().limit(limits=1)
                with _blas_pools().limit():
                    pass
            self.tasks += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.tasks -= 1
            if self.tasks == 0:
                with self.limit:
                    pass


_ONE_THREAD = _OneThread()


def _on_one_thread(
    function: Callable[..., Result], *arguments: Any
) -> tuple[Result, list[Problem]]:
    """Workers then do not compete for cores, and rounding does not depend on their number."""
    with _ONE_THREAD, _working(), collecting() as problems:
        return function(*arguments), problems
