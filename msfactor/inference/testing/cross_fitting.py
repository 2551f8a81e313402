"""Regimes for each series that the series itself had no say in.

A period goes to the regime whose parameters fit its errors. That alone drives the regimes'
estimates apart, most of all for a block of correlated series. So each fold of series is judged
by the regimes that the other folds give.
"""

from dataclasses import replace

import numpy as np

from msfactor.estimation import em
from msfactor.estimation.design import Design
from msfactor.estimation.gaps import Gaps
from msfactor.inference.scaled_fit import ScaledFit
from msfactor.inference.testing import dependence

_FOLDS = 5
_RULE = em.StoppingRule(1e-7, 50)


def held_out(fit: ScaledFit) -> ScaledFit:
    design = fit.design
    if fit.spec.k_regimes == 1 or design.gaps.shape[1] < _FOLDS:
        return fit
    errors = np.concatenate(
        [np.einsum("jt,jit->it", fit.probabilities, fit.errors(s)) for s in fit.series_blocks()]
    )
    folds = dependence.folds(np.where(design.gaps.observed, errors.T, np.nan), _FOLDS)
    found = [_refitted(fit, folds != fold) for fold in range(folds.max() + 1)]
    return replace(fit, folds=folds, fold_probabilities=np.stack(found, axis=1))


def _refitted(fit: ScaledFit, kept: np.ndarray) -> np.ndarray:
    """The smoothed probabilities from some series, on the same factors."""
    whole, parameters = fit.design, fit.parameters
    gaps = Gaps.of(np.where(whole.gaps.observed[:, kept], 0.0, np.nan))
    limits = None if whole.limits is None else whole.limits[kept]
    design = Design(
        whole.period_data,
        whole.weights[:, kept],
        np.ascontiguousarray(whole.residuals[:, kept]),
        gaps,
        limits,
    )
    parameters = replace(
        parameters, loadings=parameters.loadings[..., kept], variance=parameters.variance[:, kept]
    )
    start = em.run_from_parameters(design, fit.spec, "", parameters)
    return em.iterate(design, fit.spec, [start], _RULE, _RULE.maxiter)[0].probabilities
