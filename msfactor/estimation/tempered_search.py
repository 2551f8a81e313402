"""The search of a tempered model: find the regimes untempered, then let them settle.

A search at a low power would return one cut of the sample, which the series' own slow volatilities
sustain. So the starts race at full power, and under a strong prior on the variances, which keeps
those volatilities from passing for regimes. The winner then drops its brief spells in a few
iterations at half the power, and climbs to a maximum of the model that was asked for.
"""

from dataclasses import replace

import numpy as np

from msfactor.estimation import em, search, tempering
from msfactor.estimation.design import Design
from msfactor.estimation.parameters import Parameters
from msfactor.estimation.specification import Specification

_PRIOR_SHARE = 0.5  # of the sample's periods
_ROUGH_TOLERANCE = 1e-5
_SETTLING_STEPS = 6


def for_search(design: Design, spec: Specification) -> Specification:
    strong = _PRIOR_SHARE * design.gaps.shape[0] if spec.shrinkage else 0.0
    return replace(spec.at_power(1.0), shrinkage=max(spec.shrinkage, strong))


def roughly(rule: em.StoppingRule) -> em.StoppingRule:
    return em.StoppingRule(_ROUGH_TOLERANCE, rule.maxiter)


def power_at(design: Design, spec: Specification, parameters: Parameters) -> float:
    """The power that the specification fixes, or that the data choose at these parameters."""
    if not spec.chooses_tempering:
        return spec.tempering
    plain = em.filter_at(design, spec.at_power(1.0), parameters, em.uniform(spec.k_regimes))
    shares = plain.smooth(parameters).smoothed.mean(axis=1)
    return tempering.choose_power(plain.log_densities(parameters), shares)


def settle(
    design: Design, spec: Specification, rule: em.StoppingRule, found: search.Outcome
) -> search.Outcome:
    """From the winner of an untempered search to the tempered estimate."""
    power, settled = power_at(design, spec, found.parameters), found.parameters
    if power < 1:
        halved = spec.at_power(power / 2)
        run = em.run_from_parameters(design, halved, found.winner, settled)
        steps = min(_SETTLING_STEPS, rule.maxiter)
        settled = em.iterate(design, halved, [run], roughly(rule), steps)[0].parameters
        # The flickering winner asks for too low a power, and the settled run, which has been
        # fitted to its neighbours, for too high a one.
        power = float(np.sqrt(power * power_at(design, spec, settled)))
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
        return search.race_once(design, spec, rng, random_only)
    found = search.race_once(design, for_search(design, spec), rng, random_only, roughly(rule))
    return settle(design, spec, roughly(rule), found)
