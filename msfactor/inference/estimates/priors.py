"""What the priors of the chain and of the factors add to the information about their parameters."""

from collections.abc import Sequence

import numpy as np
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from msfactor.estimation.em import Filter
from msfactor.estimation.parameters import Parameters

_STEP = 1e-4


def information(chain: Filter, centre: Parameters, directions: Sequence[Parameters]) -> np.ndarray:
    """The curvature of minus the log prior along the directions, with probabilities in logs."""
    spec, stacked, origin = chain.spec, Parameters.stack(directions), np.zeros(len(directions))
    if not spec.density.has_prior:
        return np.zeros((len(origin), len(origin)))

    def penalty(steps: np.ndarray) -> float:
        pairs = zip(centre, stacked, strict=True)
        moved = Parameters(*(value + np.tensordot(steps, moves, 1) for value, moves in pairs))
        of_chain = spec.chain.penalty(spec, moved)
        return float(of_chain + spec.tempering * spec.density.penalty(chain.period_data, moved))

    slopes = np.ravel(approx_fprime(origin, penalty, _STEP, centered=True))
    in_logs = stacked.transition.any(axis=(1, 2))
    return approx_hess3(origin, penalty, _STEP) + np.diag(slopes * in_logs)
