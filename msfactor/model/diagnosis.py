"""What is doubtful about a finished fit, as messages with their warning classes."""

from collections.abc import Iterator

import numpy as np

from msfactor._checks import generator
from msfactor.data.sample import Sample
from msfactor.estimation import em, search
from msfactor.estimation.layout import Layout
from msfactor.exceptions import (
    ConvergenceWarning,
    IdentificationWarning,
    Problem,
    SaddlePointWarning,
    SmallRegimeWarning,
    VarianceFloorWarning,
    name_some,
)
from msfactor.inference.estimates.regime_estimates import unidentified_exog
from msfactor.inference.scaled_fit import CLEAR_SEPARATION, ScaledFit
from msfactor.model import cycle_diagnosis
from msfactor.model.fitting import FitOptions
from msfactor.results.analysis import Analysis

Problems = Iterator[tuple[str, type[Warning]]]
# Any true maximum gains about a half in log-likelihood for each parameter that switching adds.
_SADDLE_GAIN = 0.05
# A series is flat in a regime if its variance there is below this share of its largest, and
# it repeats its last value in more than that share of the regime's periods.
_CALM_SHARE, _FLAT_SHARE = 0.2, 0.8


def diagnose(analysis: Analysis, settings: FitOptions, outcome: search.Outcome) -> list[Problem]:
    sample, fit = analysis.sample, analysis.scaled
    found = list(_stopping(fit, settings, outcome))
    if not found:  # short of a maximum, the regimes' levels mean nothing
        found += cycle_diagnosis.problems(analysis)
    found += [
        *_sizes(sample, fit),
        *_variances(sample, fit),
        *_separation(analysis),
        *_regressors(analysis),
    ]
    return [Problem(*each) for each in found]


def _regressors(analysis: Analysis) -> Problems:
    unknown = unidentified_exog(analysis.scaled) if analysis.spec.k_exog else np.zeros((0, 0))
    if unknown.any():
        names = np.array(analysis.labels.exog, dtype=object)[unknown.any(axis=0)]
        message = (
            f"exog varies too little in regime {name_some(np.flatnonzero(unknown.any(axis=1)))}, "
            f"or where some series have values, to estimate {name_some(names)} there. Those "
            "coefficients are NaN in get_exog_coefficients(), and mean nothing in params."
        )
        yield message, IdentificationWarning


def _separation(analysis: Analysis) -> Problems:
    spec, covariates = analysis.spec, analysis.period_data.move_covariates
    weak = spec.chain.unidentified_origins(
        covariates, spec, analysis.parameters, analysis.posterior
    )
    if weak.size:
        message = (
            "exog_tvtp predicts some moves from regime "
            f"{name_some(weak)} perfectly "
            "(perfect separation), or they never occur, so their coefficients are not finite. Drop "
            "a covariate, or hold such a move with fixed_transitions."
        )
        yield message, IdentificationWarning


def _stopping(fit: ScaledFit, settings: FitOptions, outcome: search.Outcome) -> Problems:
    if not outcome.converged:
        message = (
            f"EM did not converge in maxiter={settings.maxiter} iterations at "
            f"tolerance={settings.tolerance:g}. Raise one of them."
        )
        yield message, ConvergenceWarning
    elif fit.spec.k_regimes > 1 and _regimes_are_alike(fit):
        if settings.start == "search":
            remedy = "dist='t' or " * (not fit.spec.errors.fat_tailed) + "datasets.remove_outliers"
            message = (
                "The search found no distinct regimes. A few extreme periods, such as April 2020, "
                f"can hide them: try {remedy}. Otherwise use fewer regimes."
            ) + f" {cycle_diagnosis.FOR_RECESSIONS}." * (
                "factor_mean" in fit.spec.switching and not fit.spec.density.dates_recessions
            )
            yield message, IdentificationWarning
        else:
            message = (
                "EM stopped on the saddle point where the regimes are alike, so it found no "
                "regimes and the transition matrix only repeats its start. Use start='search'."
            )
            yield message, SaddlePointWarning


def _regimes_are_alike(fit: ScaledFit) -> bool:
    if fit.spec.density.has_prior:  # which keeps them apart
        return False
    if fit.separation > CLEAR_SEPARATION:  # spare the fit of one regime
        return False
    plain = fit.spec.at_power(1.0)
    single, series = plain.with_one_regime(), fit.design.gaps.shape[1]
    added = Layout.unitless(fit.spec, series).size - Layout.unitless(single, series).size
    null = search.search(fit.design, single, em.StoppingRule(), generator(0))
    llf = em.run_from_parameters(fit.design, plain, "", fit.parameters).path[0]
    return llf - null.llf < _SADDLE_GAIN * added


def _sizes(sample: Sample, fit: ScaledFit) -> Problems:
    periods, spec = fit.probabilities @ (sample.cells > 0), fit.spec
    from_prior = spec.density.has_prior and spec.switching == ("factor_mean",)
    if periods.min() < spec.min_periods and not from_prior:
        message = (
            f"Regime {periods.argmin()} has {periods.min():.1f} periods, too few for its "
            f"parameters (it needs {spec.min_periods}). Remove outliers, or use fewer regimes."
        )
        yield message, SmallRegimeWarning
    elif fit.design.gaps and {"loadings", "variance"} & set(spec.switching):
        unseen = ~fit.estimable
        if unseen.any():
            message = (
                f"Too few values of {name_some(sample.labels.columns[unseen.any(axis=0)])} fall in "
                f"regime {name_some(np.flatnonzero(unseen.any(axis=1)))} to estimate their "
                "parameters there. These keep a starting value and have no standard errors."
            )
            yield message, SmallRegimeWarning


def _variances(sample: Sample, fit: ScaledFit) -> Problems:
    variance = fit.parameters.variance
    stuck = variance.min(axis=0) <= fit.design.variance_floor
    # Centring turns a flat stretch into a constant that is not zero, which stays off the floor.
    for regime, series in np.argwhere(variance < _CALM_SHARE * variance.max(axis=0)):
        change, weights = np.diff(sample.data[:, series]), fit.probabilities[regime, 1:]
        stuck[series] |= weights @ (change == 0) > _FLAT_SHARE * (weights @ np.isfinite(change)) + 1
    if stuck.any():
        message = (
            f"In some regime the variance of {name_some(sample.labels.columns[stuck])} is at its "
            "floor, or the series is flat. A series that sits still or copies another can define "
            "a regime by itself; consider dropping it."
        )
        yield message, VarianceFloorWarning
