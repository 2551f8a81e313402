"""What one half of the series says about the regimes by itself."""

from dataclasses import dataclass

import numpy as np

from msfactor.estimation.design import Design
from msfactor.estimation.factors.first_step import Covariates
from msfactor.estimation.gaps import triangle
from msfactor.estimation.specification import Specification
from msfactor.inference.testing.dependence import normal_scores
from msfactor.inference.testing.refits import refit
from msfactor.inference.testing.split.halves import known_residuals
from msfactor.inference.testing.split.innovations import nonlinear_part

_MOST_DIRECTIONS = 6


@dataclass(frozen=True)
class Reading:
    """What one half says, with periods as the first axis."""

    states: np.ndarray  # the regimes' filtered probabilities, and the errors' overall size
    evidence: np.ndarray  # the same from each period alone
    signs: list[np.ndarray]  # groups of moments that a regime would move


def read(
    values: np.ndarray,
    levels: np.ndarray | None,
    covariates: Covariates,
    spec: Specification,
    seed: int,
) -> Reading:
    """Fit a half's innovations, and its levels if they are given."""
    design, posterior = refit(values, covariates, spec, seed)
    sizes = normal_scores(np.abs(known_residuals(design)))
    cells = design.gaps.cells_by_period.clip(1)
    overall = normal_scores(sizes.sum(axis=1, keepdims=True) / np.sqrt(cells)[:, None])
    odds = posterior.filtered / posterior.predicted * posterior.smoothed.mean(axis=1, keepdims=True)
    regimes = posterior.filtered[1:].T
    if levels is not None:
        # Innovations hide a mean that lasts. What tells it from an autoregression is the part of
        # its probability that is not linear in the factors.
        unfiltered, found = refit(levels, covariates, spec, seed)
        regimes = nonlinear_part(found.filtered[1], unfiltered)[:, None]
    # The errors' overall size is a state too, and the surer one where only variances switch.
    return Reading(
        np.c_[regimes, overall],
        np.c_[(odds / odds.sum(axis=0))[1:].T, overall],
        [sizes, overall, *_factor_signs(design, spec)],
    )


def _factor_signs(design: Design, spec: Specification) -> list[np.ndarray]:
    """The length and direction of the factors' shocks, and their products with the errors."""
    period_data = design.period_data
    factors, known = period_data.factors[:_MOST_DIRECTIONS].T, period_data.has_factors[:, None]
    shocks = factors * known
    white = np.linalg.svd(shocks, full_matrices=False)[0]
    length = np.linalg.norm(white, axis=1, keepdims=True)
    directions, (rows, columns, _) = white / length.clip(1e-300), triangle(white.shape[1])
    signs = [normal_scores(np.where(known, length, np.nan))]
    if white.shape[1] > 1:
        signs.append(
            directions[:, rows] * directions[:, columns] * np.where(rows == columns, 1, 2**0.5)
        )
    errors = normal_scores(known_residuals(design))
    leading = normal_scores(np.where(known, shocks[:, :2], np.nan))
    signs.append((errors[:, :, None] * leading[:, None]).reshape(len(white), -1))
    if spec.k_exog > 1:
        observed = normal_scores(period_data.exog[1:].T)
        signs.append((directions[:, :, None] * observed[:, None]).reshape(len(white), -1))
    if "factor_mean" in spec.switching:
        signs.append(normal_scores(np.where(known, shocks, np.nan)))
    return signs
