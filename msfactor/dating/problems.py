"""The warnings of many fits, as one of each kind."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from msfactor.exceptions import Problem, warn


def report(problems: Iterable[tuple[Any, Problem]], total: int, what: str) -> None:
    by_kind = defaultdict(list)
    for date, problem in problems:
        by_kind[problem.category].append((date, problem.message))
    for category, found in by_kind.items():
        count = len({date for date, _ in found})
        warn(f"In {count} of {total} {what}, first at {found[0][0]}: {found[0][1]}", category)
