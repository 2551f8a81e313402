"""The search of a tempered model: find the regimes untempered, then let them settle.

A search at a low power would return one cut of the sample, which the series' own slow volatilities
sustain. So the starts race at full power, and again with those volatilities taken out if they
could be behind the winner. The winner is then given a few iterations at a power so low
that a period's neighbours count as much as the period itself. If that makes the regimes more
predictable and leaves them distinct, EM carries on from there, and otherwise from the winner.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from msfactor.estimation import em
from msfactor.estimation.design import Design
from msfactor.estimation.errors import own_volatility
from msfactor.estimation.parameters import Parameters
from msfactor.estimation.searching import search, starts, tempering
from msfactor.estimation.specification import Specification

Search = Callable[[Design, Specification, em.StoppingRule], search.Outcome]
_FAINT = 0.075  # in a period's log odds for each series; own volatilities alone give about 0.05
_ROUGH_TOLERANCE = 1e-5
_SETTLING_STEPS = 10
_CLEARLY_LOW = 0.25
_EVIDENCE_KEPT = 0.4
_CLEAR_RATIO, _CLEAR_GAIN = 1.2, 5.0


def _roughly(rule: em.StoppingRule) -> em.StoppingRule:
    return em.StoppingRule(_ROUGH_TOLERANCE, rule.maxiter)


def power_at(design: Design, spec: Specification, parameters: Parameters) -> float:
    """The power that the specification fixes, or that the data choose at these parameters."""
    if not spec.chooses_tempering:
        return spec.tempering
    return _read(design, spec, parameters).power


def _read(design: Design, spec: Specification, parameters: Parameters) -> tempering.Reading:
    plain = em.filter_at(design, spec.at_power(1.0), parameters, em.uniform(spec.k_regimes))
    shares = plain.smooth(parameters).smoothed.mean(axis=1)
    return tempering.read(plain.log_densities(parameters), shares)


def _winner(
    design: Design, spec: Specification, rule: em.StoppingRule, find: Search
) -> tuple[search.Outcome, tempering.Reading]:
    """Regimes so faint that own volatilities could be behind them are sought again without."""
    found, initial = find(design, spec, rule), em.uniform(spec.k_regimes)
    reading = _read(design, spec, found.parameters)
    if reading.evidence >= _FAINT * design.gaps.shape[1]:
        return found, reading
    smoothed = em.e_step(design, spec, found.parameters, initial).smoothed
    if not own_volatility.persistence(design, found.parameters, smoothed):
        return found, reading
    steady = own_volatility.removed(design).roughened()
    found = find(steady, spec, rule)
    smoothed = em.e_step(steady, spec, found.parameters, initial).smoothed
    run = starts.from_probabilities(found.winner, spec, found.parameters, smoothed)
    found = replace(search.run_alone(design, spec, rule, run), paths=found.paths)
    return found, _read(design, spec, found.parameters)


def _settled(
    design: Design,
    spec: Specification,
    rule: em.StoppingRule,
    winner: Parameters,
    first: tempering.Reading,
) -> tuple[Parameters, float]:
    """Where the last climb starts, and the power that the data choose for it."""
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
        if first.power == 1 and own_volatility.persistence(
            design, run.parameters, run.probabilities
        ):
            break
        second = _read(design, spec, run.parameters)
        if second.gain > needed and second.evidence > _EVIDENCE_KEPT * first.evidence:
            # A run that has been fitted to its neighbours asks for too high a power.
            low = min(2 * power, first.power)
            return run.parameters, min(np.sqrt(low * second.power), 2 * low)
    return winner, min(2 * first.power, 1.0)  # a low power has just done these regimes no good


def fit(design: Design, spec: Specification, rule: em.StoppingRule, find: Search) -> search.Outcome:
    """``find`` is the untempered search, or the run from a single start."""
    if not spec.is_tempered:
        return find(design, spec, rule)
    rough = design.roughened()
    found, first = _winner(rough, spec.at_power(1.0), _roughly(rule), find)
    settled, chosen = _settled(rough, spec, rule, found.parameters, first)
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


def full_fit(
    design: Design,
    spec: Specification,
    rule: em.StoppingRule,
    rng: np.random.Generator,
    n_random: int,
    short_run: int,
) -> search.Outcome:
    """The default of ``fit``. A winner that is yet to be tempered needs only one race."""
    race = search.race_once if spec.is_tempered else search.search
    return fit(design, spec, rule, partial(race, rng=rng, n_random=n_random, short_run=short_run))


def quick_fit(
    design: Design, spec: Specification, rng: np.random.Generator, random_only: bool = False
) -> search.Outcome:
    """One race of starts, for work that needs many fits."""
    rule = _roughly(em.StoppingRule()) if spec.is_tempered else em.StoppingRule()
    return fit(design, spec, rule, partial(search.race_once, rng=rng, random_only=random_only))
