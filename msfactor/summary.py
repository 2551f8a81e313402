"""The one-screen summary of a fit."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import stats

from msfactor.inference.sandwich import standard_errors
from msfactor.inference.series import CLEAR_SEPARATION
from msfactor.tables import TextSummary, TextTable

_MOST_LOADINGS = 8
_MOST_FACTOR_TERMS = 4
_LEAST_SHARE_KEPT = 0.8


def summarize(results: Any, alpha: float, series: Any, title: str | None) -> TextSummary:
    tables = [_overview(results, title or "Markov Switching Factor Model Results")]
    notes = ["Standard errors take the factors' scale and rotation as given."]
    if results._spec.copies("loadings") > 1:
        notes[0] += (
            " Each regime has its own factors, so loadings' sizes do not compare across regimes."
        )
    if results.k_regimes > 1:
        tables.append(_transitions(results, alpha))
    if results._spec.models_factors:
        tables.append(_factor_terms(results, alpha, notes))
    if results._origin._sample.values is not None:
        tables.append(_loadings(results, alpha, series, notes))
    notes += _remarks(results)
    lines = [f"[{number}] {note}" for number, note in enumerate(notes, 1)]
    return TextSummary([table for table in tables if len(table) > 1], ["Notes:", *lines])


def _number(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e4 else f"{value:.2e}"


def _overview(results: Any, title: str) -> TextTable:
    model, index, retvals = results.model, results._labels.index.astype(str), results.mle_retvals
    counts = ", ".join(map(str, results.k_regime_factors))
    lags = results.cov_kwds.get("maxlags")
    if retvals is None:
        ending = "not estimated"
    else:
        ending = f"{'yes' if retvals['converged'] else 'NO'}, {retvals['iterations']} iterations"
    left = [
        ("Switching:", "+".join(model.switching) or "nothing"),
        ("Sample:", f"{index[0]} - {index[-1]}"),
        ("No. Regimes:", results.k_regimes),
        ("No. Factors:", f"{results.k_factors} (by regime: {counts})"),
        ("Converged:", ending),
        ("Covariance Type:", results.cov_type + ("" if lags is None else f", {lags} lags")),
    ]
    right = [
        ("No. Observations:", results.nobs),
        ("No. Series:", model.k_endog),
        ("Missing Cells:", results.nobs * model.k_endog - results._sample.cells.sum()),
        ("Log Likelihood:", f"{results.llf:.3f}"),
        ("AIC:", f"{results.aic:.3f}"),
        ("BIC:", f"{results.bic:.3f}"),
    ]
    rows = [[a, str(b), f"  {c}", str(d)] for (a, b), (c, d) in zip(left, right, strict=True)]
    return TextTable(rows, "lrlr", title=title, widths=(16, 27, 19, 13))


def _table(heading: str, rows: Iterable[tuple[str, np.ndarray]], alpha: float) -> TextTable:
    """Each row holds an estimate, its standard error, its p-value (or NaN) and its bounds."""
    cells = []
    for name, (value, error, pvalue, lower, upper) in rows:
        test = "" if np.isnan(pvalue) else f"{pvalue:.3f}"
        cells.append([name, _number(value), _number(error), test, _number(lower), _number(upper)])
    tested = "P-value" if any(row[3] for row in cells) else ""
    header = [
        heading.ljust(28),
        "coef",
        "std err",
        tested,
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    return TextTable(cells, "lrrrrr", header, widths=(28, 10, 9, 8, 9, 9))


def _transitions(results: Any, alpha: float) -> TextTable:
    table, regimes = results.transition_table(alpha), range(results.k_regimes)
    names = [f"p[{j}->{j}]" for j in regimes]
    names += [f"{what}[{j}]" for what in ("share", "duration") for j in regimes]
    rows = [(name, np.insert(table.loc[name].to_numpy(), 2, np.nan)) for name in names]
    return _table("Regimes", rows, alpha)


def _factor_terms(results: Any, alpha: float, notes: list[str]) -> TextTable:
    where, k = results._layout.positions, results.k_factors
    variances = where["factor_cov"][:, np.equal(*np.tril_indices(k))]
    by_factor = np.vstack([where["factor_mean"], variances]).T
    shown = by_factor[: max(_MOST_FACTOR_TERMS // by_factor.shape[1], 1)].ravel()
    if shown.size < where["factor_mean"].size + where["factor_cov"].size:
        notes.append("Further factor terms are in params and bse.")
    values = np.asarray(results.params)[shown]
    errors = standard_errors(results._chain_cov)[np.searchsorted(results._chain_positions, shown)]
    margin = stats.norm.isf(alpha / 2) * errors
    columns = np.c_[values, errors, np.full(len(shown), np.nan), values - margin, values + margin]
    return _table(
        "Factor terms",
        zip([results.model.param_names[i] for i in shown], columns, strict=True),
        alpha,
    )


def _loadings(results: Any, alpha: float, series: Any, notes: list[str]) -> TextTable:
    labels, switching = results._labels, "loadings" in results._spec.switching
    estimates = results.get_loadings()[: None if switching else 1]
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
    if switching and results._origin._fit.separation < CLEAR_SEPARATION:
        notes.append("Many periods' regimes are unsure, so the loadings' intervals are too short.")
    return _table("Bias-corrected loadings" if switching else "Loadings", rows, alpha)


def _remarks(results: Any) -> list[str]:
    notes, ceiling = [], results.model._state.factor_ceiling
    if ceiling is not None:
        at_limit = " That is its limit; compare the criteria of select_factors()." * (
            results.k_factors == ceiling
        )
        notes.append(f"Bai-Ng IC_p2 chose the number of factors, from 1 to {ceiling}.{at_limit}")
    kept = results._origin._spectra.share_kept(results.k_regime_factors)
    if kept.min() < _LEAST_SHARE_KEPT:
        notes.append(
            f"Regime {kept.argmin()}'s own factors hold only {kept.min():.0%} of its PCA factors' "
            "variance, so the regimes share factors or the counts are wrong."
        )
    if results._borrowed_from:
        index = results._origin._labels.index.astype(str)
        notes.append(
            f"Parameters and standard errors are from the sample {index[0]} - {index[-1]}."
        )
    if results.k_regimes > 1:
        notes.append(
            f"A fit always returns {results.k_regimes} regimes, even from noise. "
            "test_regimes() tests whether there is more than one."
        )
    return notes + [f"Warning: {text}" for text in (results.mle_retvals or {}).get("warnings", [])]
