"""Race several starts, dropping the losers early, and run the winner to convergence."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from msfactor.estimation import em, starts
from msfactor.estimation.design import Design
from msfactor.estimation.parameters import Parameters, Specification

SEARCH_REPS = 4
SEARCH_ITER = 2
# One start in so many goes on, until it has made so many times the first round's iterations.
_LATER_ROUNDS = ((3, 3), (6, 7))
_SAME_PATH_WITHIN = 0.01
_BATCH_FLOATS = 2**20


@dataclass(frozen=True)
class Outcome:
    """The winner, with the most frequent regime first, and the record of every start."""

    parameters: Parameters
    winner: str
    paths: dict[str, tuple[float, ...]]
    converged: bool

    @property
    def llf(self) -> float:
        return self.paths[self.winner][-1]


def search(
    design: Design,
    spec: Specification,
    rule: em.StoppingRule,
    rng: np.random.Generator,
    n_random: int = SEARCH_REPS,
    short_run: int = SEARCH_ITER,
) -> Outcome:
    race = _Multistart(design, spec, rule)
    return race.outcome(race.winner(starts.candidates(design, spec, n_random, rng), short_run))


def run_alone(design: Design, spec: Specification, rule: em.StoppingRule, run: em.Run) -> Outcome:
    race = _Multistart(design, spec, rule)
    return race.outcome(*race.advance([run], rule.maxiter))


@dataclass
class _Multistart:
    design: Design
    spec: Specification
    rule: em.StoppingRule
    paths: dict[str, tuple[float, ...]] = field(default_factory=dict)

    def is_degenerate(self, run: em.Run) -> bool:
        """A regime of a few periods fits them exactly, and would win for no good reason."""
        return bool(run.probabilities.sum(axis=1).min() < self.spec.min_periods)

    def rank(self, run: em.Run) -> tuple[bool, float]:
        return self.is_degenerate(run), -run.path[-1]

    def advance(self, runs: Sequence[em.Run], until: int) -> list[em.Run]:
        """The runs after ``until`` iterations in all, best first."""
        size, until = _batch_size(self.design, self.spec), min(until, self.rule.maxiter)
        advanced = []
        for length in sorted({len(run.path) for run in runs}):
            alike = [run for run in runs if len(run.path) == length]
            for start in range(0, len(alike), size):
                batch = alike[start : start + size]
                advanced += em.iterate(self.design, self.spec, batch, self.rule, until)
        self.paths.update((run.name, run.path) for run in advanced)
        return sorted(advanced, key=self.rank)

    def winner(self, runs: Sequence[em.Run], short_run: int) -> em.Run:
        runs = self.advance(runs, short_run)
        entrants = len(runs)
        reserve: list[em.Run] = []
        for one_in, length in _LATER_ROUNDS:
            distinct, keep = _distinct(runs), -(-entrants // one_in)
            runs = self.advance(distinct[:keep], length * short_run)
            reserve = distinct[keep:] + reserve
        finished = []
        for run in [*runs, *reserve]:
            finished += self.advance([run], self.rule.maxiter)
            if not self.is_degenerate(finished[-1]):
                break
        return min(finished, key=self.rank)

    def outcome(self, best: em.Run) -> Outcome:
        order = np.argsort(-best.probabilities.sum(axis=1), kind="stable")
        converged = self.rule.is_met(best.path, self.design.n_cells)
        return Outcome(best.parameters.reorder(order), best.name, self.paths, converged)


def _batch_size(design: Design, spec: Specification) -> int:
    """How many runs can climb together while their work arrays stay below a large panel's size."""
    (periods, series), k, gaps = design.gaps.shape, spec.k_factors, design.gaps
    per_regime = (2 * k + 2 * spec.k_regimes + 10) * periods + 8 * (k + 1) * series
    per_regime += k * k * (len(gaps.periods) + 3 * len(gaps.series))
    if "loadings" not in spec.switching:
        per_regime += 2 * k * k * series
    return max(1, max(_BATCH_FLOATS, periods * series // 2) // (spec.k_regimes * per_regime))


def _distinct(runs: Sequence[em.Run]) -> list[em.Run]:
    """Drop each run that classifies the periods as a better one does."""
    kept: list[tuple[em.Run, np.ndarray]] = []
    for run in runs:
        ordered = run.probabilities[np.argsort(run.probabilities.sum(axis=1))]
        if all(np.abs(ordered - other).mean() > _SAME_PATH_WITHIN for _, other in kept):
            kept.append((run, ordered))
    return [run for run, _ in kept]
