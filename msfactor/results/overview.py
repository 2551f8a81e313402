"""What the summary says of a fit."""

from typing import Any

import numpy as np
from scipy import stats
from statsmodels.tools import eval_measures

from msfactor.inference.sandwich import standard_errors
from msfactor.inference.series import CLEAR_SEPARATION
from msfactor.reporting.estimate import Estimate
from msfactor.reporting.summary import Block, Overview
from msfactor.results import transitions
from msfactor.results.analysis import Analysis

_MOST_LOADINGS = 8
_MOST_FACTOR_TERMS = 4
_LEAST_SHARE_KEPT = 0.8


def gather(analysis: Analysis, alpha: float, series: Any) -> Overview:
    tables = []
    notes = ["Standard errors take the factors' scale and rotation as given."]
    if analysis.spec.copies("loadings") > 1:
        notes[0] += (
            " Each regime has its own factors, so loadings' sizes do not compare across regimes."
        )
    if analysis.spec.k_regimes > 1:
        tables.append(_transitions(analysis, alpha))
    if analysis.spec.models_factors:
        tables.append(_factor_terms(analysis, alpha, notes))
    if analysis.origin.sample.values is not None:
        tables.append(_loadings(analysis, alpha, series, notes))
    notes += _remarks(analysis)
    return Overview(_facts(analysis), tables, notes, alpha)


def _facts(analysis: Analysis) -> list[tuple[str, str]]:
    spec, index, retvals = (
        analysis.spec,
        analysis.labels.index.astype(str),
        analysis.origin.fit.retvals,
    )
    covariance, series, size = analysis.fit.covariance, len(analysis.scale), analysis.layout.size
    counts, lags = ", ".join(map(str, analysis.regime_counts)), covariance.keywords.get("maxlags")
    llf = float(np.sum(analysis.posterior.loglikeobs - analysis.sample.log_scale))
    ending = "not estimated"
    if retvals is not None:
        ending = f"{'yes' if retvals['converged'] else 'NO'}, {retvals['iterations']} iterations"
    return [
        ("Switching:", "+".join(spec.switching) or "nothing"),
        ("Sample:", f"{index[0]} - {index[-1]}"),
        ("No. Regimes:", str(spec.k_regimes)),
        ("No. Factors:", f"{spec.k_factors} (by regime: {counts})"),
        ("Converged:", ending),
        ("Covariance Type:", covariance.cov_type + ("" if lags is None else f", {lags} lags")),
        ("No. Observations:", str(analysis.nobs)),
        ("No. Series:", str(series)),
        ("Missing Cells:", str(analysis.nobs * series - analysis.sample.cells.sum())),
        ("Log Likelihood:", f"{llf:.3f}"),
        ("AIC:", f"{eval_measures.aic(llf, analysis.nobs, size):.3f}"),
        ("BIC:", f"{eval_measures.bic(llf, analysis.nobs, size):.3f}"),
    ]


def _transitions(analysis: Analysis, alpha: float) -> Block:
    table, regimes = transitions.table(analysis, alpha), range(analysis.spec.k_regimes)
    names = [f"p[{j}->{j}]" for j in regimes]
    names += [f"{what}[{j}]" for what in ("share", "duration") for j in regimes]
    rows = [(name, np.insert(table.loc[name].to_numpy(), 2, np.nan)) for name in names]
    return Block("Regimes", rows)


def _factor_terms(analysis: Analysis, alpha: float, notes: list[str]) -> Block:
    where, k = analysis.layout.positions, analysis.spec.k_factors
    variances = where["factor_cov"][:, np.equal(*np.tril_indices(k))]
    by_factor = np.vstack([where["factor_mean"], variances]).T
    shown = by_factor[: max(_MOST_FACTOR_TERMS // by_factor.shape[1], 1)].ravel()
    if shown.size < where["factor_mean"].size + where["factor_cov"].size:
        notes.append("Further factor terms are in params and bse.")
    values = analysis.params[shown]
    errors = standard_errors(analysis.chain_cov)[np.searchsorted(analysis.chain_positions, shown)]
    margin = stats.norm.isf(alpha / 2) * errors
    columns = np.c_[values, errors, np.full(len(shown), np.nan), values - margin, values + margin]
    return Block(
        "Factor terms",
        list(zip([analysis.param_names[i] for i in shown], columns, strict=True)),
    )


def _loadings(analysis: Analysis, alpha: float, series: Any, notes: list[str]) -> Block:
    labels, switching = analysis.labels, "loadings" in analysis.spec.switching
    estimates = [
        Estimate(each.scaled(analysis.scale), labels, labels.columns)
        for each in analysis.corrected_loadings
    ][: None if switching else 1]
    columns = [
        np.stack([e.value, e.bse, e.pvalues, *e.conf_int(alpha)], axis=-1) for e in estimates
    ]
    if series is None:
        per_series = sum(each.shape[1] for each in columns)
        chosen = list(range(min(max(_MOST_LOADINGS // per_series, 1), len(labels.names))))
    else:
        chosen = labels.positions(series)
    most = max(_MOST_LOADINGS // len(columns), 1) if series is None else None
    rows = [
        (f"{labels.names[i]}: f{f + 1}" + (f"[{j}]" if switching else ""), numbers)
        for i in chosen
        for j, each in enumerate(columns)
        for f, numbers in enumerate(each[i, :most])
    ]
    if series is None and len(rows) < sum(each[..., 0].size for each in columns):
        notes.append("Only the first loadings are shown; summary(series=[...]) shows others.")
    if switching and analysis.origin.scaled.separation < CLEAR_SEPARATION:
        notes.append("Many periods' regimes are unsure, so the loadings' intervals are too short.")
    return Block("Bias-corrected loadings" if switching else "Loadings", rows)


def _remarks(analysis: Analysis) -> list[str]:
    notes, ceiling = [], analysis.model.factor_ceiling
    if ceiling is not None:
        at_limit = " That is its limit; compare the criteria of select_factors()." * (
            analysis.spec.k_factors == ceiling
        )
        notes.append(f"Bai-Ng IC_p2 chose the number of factors, from 1 to {ceiling}.{at_limit}")
    kept = analysis.origin.spectra.share_kept(analysis.regime_counts)
    if kept.min() < _LEAST_SHARE_KEPT:
        notes.append(
            f"Regime {kept.argmin()}'s own factors hold only {kept.min():.0%} of its PCA factors' "
            "variance, so the regimes share factors or the counts are wrong."
        )
    if analysis.borrowed_from:
        index = analysis.origin.labels.index.astype(str)
        notes.append(
            f"Parameters and standard errors are from the sample {index[0]} - {index[-1]}."
        )
    if analysis.spec.k_regimes > 1:
        notes.append(
            f"A fit always returns {analysis.spec.k_regimes} regimes, even from noise. "
            "test_regimes() tests whether there is more than one."
        )
    return notes + [
        f"Warning: {text}" for text in (analysis.origin.fit.retvals or {}).get("warnings", [])
    ]
