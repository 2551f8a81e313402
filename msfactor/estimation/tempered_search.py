"""The search of a tempered model: find the regimes untempered, then let them settle.

A search at a low power would return one cut of the sample, which the series' own slow volatilities
sustain. So the starts race at full power, and under a strong prior on the variances, which keeps
those volatilities from passing for regimes. The winner is then given a few iterations at a power so
low that a period's neighbours count as much as the period itself. If that makes the regimes more
predictable and leaves them distinct, EM carries on from there, and otherwise from the winner.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from msfactor.estimation import em, search, tempering
from msfactor.estimation.design import Design
from msfactor.estimation.errors.own_volatility import persistence
from msfactor.estimation.parameters import Parameters
from msfactor.estimation.specification import Specification

Search = Callable[[Design, Specification, em.StoppingRule], search.Outcome]
_PRIOR_SHARE = 0.5  # of the sample's periods
_ROUGH_TOLERANCE = 1e-5
_SETTLING_STEPS = 10
_CLEARLY_LOW = 0.25
_EVIDENCE_KEPT = 0.4
_CLEAR_RATIO, _CLEAR_GAIN = 1.2, 5.0


def _roughly(rule: em.StoppingRule) -> em.StoppingRule:
    return em.StoppingRule(_ROUGH_TOLERANCE, rule.maxiter)


def _lasting_first(design: Design, spec: Specification, finalists: list[em.Run]) -> list[em.Run]:
    """A leader whose regimes do not last yields to a close rival's that do and are more distinct.

    Such a leader has only told the periods with large errors from the rest.
    """

    def persistence_gain(run: em.Run) -> float:
        moves = run.moves.sum(axis=-1) + 1e-12
        return float(
            np.sum(moves * np.log(moves * moves.sum() / np.outer(moves.sum(1), moves.sum(0))))
        )

    def evidence(run: em.Run) -> float:
        return _read(design, spec, run.parameters).evidence

    leader = finalists[0]
    for rival in finalists[1:] if persistence_gain(leader) < _CLEAR_GAIN else ():
        is_close = leader.path[-1] - rival.path[-1] < persistence_gain(rival)
        if is_close and evidence(rival) > 2 * evidence(leader):
            return [rival, *finalists]
    return finalists


def race(
    design: Design, spec: Specification, rule: em.StoppingRule, **options: Any
) -> search.Outcome:
    """The search that precedes tempering. The options are those of `search.race_once`."""
    return search.race_once(
        design, spec, rule, reorder=partial(_lasting_first, design, spec), **options
    )


def power_at(design: Design, spec: Specification, parameters: Parameters) -> float:
    """The power that the specification fixes, or that the data choose at these parameters."""
    if not spec.chooses_tempering:
        return spec.tempering
    return _read(design, spec, parameters).power


def _read(design: Design, spec: Specification, parameters: Parameters) -> tempering.Reading:
    plain = em.filter_at(design, spec.at_power(1.0), parameters, em.uniform(spec.k_regimes))
    shares = plain.smooth(parameters).smoothed.mean(axis=1)
    return tempering.read(plain.log_densities(parameters), shares)


def _settled(
    design: Design, spec: Specification, rule: em.StoppingRule, winner: Parameters
) -> tuple[Parameters, float]:
    """Where the last climb starts, and the power that the data choose for it."""
    first = _read(design, spec, winner)
    balanced, powers, needed = min(1 / max(first.evidence, 1.0), first.power), [], first.gain
    if first.power < 1:
        powers = [balanced, first.power / 2] if 2 * balanced < first.power else [balanced]
    elif balanced < _CLEARLY_LOW:  # the winner may be no more than the periods with large errors
        powers, needed = [balanced], _CLEAR_RATIO * first.gain + _CLEAR_GAIN
    for power in powers:
        at, limit = spec.at_power(power), min(_SETTLING_STEPS, rule.maxiter)
        run = em.run_from_parameters(design, at, "", winner)
        (run,) = em.iterate(design, at, [run], _roughly(rule).at_power(power), limit)
        # Own volatilities make any slow path predictable, so they must not overrule the winner.
        if first.power == 1 and persistence(design, run.parameters, run.probabilities):
            break
        second = _read(design, spec, run.parameters)
        if second.gain > needed and second.evidence > _EVIDENCE_KEPT * first.evidence:
            # A run that has been fitted to its neighbours asks for too high a power.
            low = min(2 * power, first.power)
            return run.parameters, min(np.sqrt(low * second.power), 2 * low)
    return winner, min(2 * first.power, 1.0)  # a low power has just done these regimes no good


def fit(design: Design, spec: Specification, rule: em.StoppingRule, find: Search) -> search.Outcome:
    """``find`` is the untempered search, or the run from a single start."""
    strong = _PRIOR_SHARE * design.gaps.shape[0] if spec.shrinkage else 0.0
    rough, plain = (
        design.roughened(),
        replace(spec.at_power(1.0), shrinkage=max(spec.shrinkage, strong)),
    )
    found = find(rough, plain, _roughly(rule))
    settled, chosen = _settled(rough, spec, rule, found.parameters)
    del rough
    power = float(chosen) if spec.chooses_tempering else spec.tempering
    outcome = climb(design, spec.at_power(power), rule, found.winner, settled)
    while outcome.is_degenerate and not found.is_degenerate:  # a rare regime has been lost
        outcome = climb(design, spec.at_power(power), rule, found.winner, found.parameters)
        if power == 1 or not spec.chooses_tempering:
            break
        power = min(2 * power, 1.0)
    return replace(outcome, paths=found.paths)


def climb(
    design: Design, spec: Specification, rule: em.StoppingRule, name: str, start: Parameters
) -> search.Outcome:
    run = em.run_from_parameters(design, spec, name, start)
    return search.run_alone(design, spec, rule.at_power(spec.tempering), run)


def quick_fit(
    design: Design, spec: Specification, rng: np.random.Generator, random_only: bool = False
) -> search.Outcome:
    """One race of starts, tempered if the specification is, for work that needs many fits."""
    rule = em.StoppingRule()
    if not spec.is_tempered:
        return search.race_once(design, spec, rule, rng, random_only)
    return fit(design, spec, _roughly(rule), partial(race, rng=rng, random_only=random_only))
