"""One or several fits side by side, for a paper."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msfactor.reporting.publication import PublicationTable, Row, figure, stacked
from msfactor.reporting.symbols import symbol
from msfactor.reporting.tables import Math, latex_text
from msfactor.results import estimates, transitions
from msfactor.results.analysis import Analysis

Pairs = dict[str, tuple[float, float]]


def side_by_side(fits: Mapping[str, Analysis], series: Any) -> PublicationTable:
    analyses = list(fits.values())
    sections = [
        _estimates([part(each) for each in analyses]) for part in (_chain, _factors_and_tails)
    ]
    if series is not None:
        sections.append(_estimates([_of_series(each, series) for each in analyses]))
    facts = [_facts(each) for each in analyses]
    names = dict.fromkeys(name for each in facts for name in each)
    sections.append([[name, *(each.get(name, "") for each in facts)] for name in names])
    sections = [section for section in sections if section]
    return PublicationTable(
        ["", *fits],
        sections,
        "Markov switching factor models"[: None if len(fits) > 1 else -1],
        _note(analyses, series),
    )


def _estimates(columns: Sequence[Pairs]) -> list[Row]:
    labels = dict.fromkeys(label for column in columns for label in column)
    absent = np.nan, np.nan
    return [
        row
        for label in labels
        for row in stacked(label, (each.get(label, absent) for each in columns))
    ]


def _named(analysis: Analysis, positions: np.ndarray) -> Pairs:
    if not positions.size:
        return {}
    errors = analysis.chain_errors(positions)
    names = [symbol(analysis.param_names[i], analysis.labels.tvtp) for i in positions]
    return dict(zip(names, zip(analysis.params[positions], errors, strict=True), strict=True))


def _chain(analysis: Analysis) -> Pairs:
    regimes = range(analysis.spec.k_regimes) if analysis.spec.k_regimes > 1 else ()
    table = transitions.table(analysis, 0.05)[["estimate", "bse"]]
    found: Pairs = {symbol(f"p[{j}->{j}]"): tuple(table.loc[f"p[{j}->{j}]"]) for j in regimes}
    found |= {f"Duration, regime {j}": tuple(table.loc[f"duration[{j}]"]) for j in regimes}
    return found | _named(
        analysis,
        analysis.layout.positions["transition"][: None if analysis.spec.chain.varies else 0],
    )


def _factors_and_tails(analysis: Analysis) -> Pairs:
    where = analysis.layout.positions
    parts = ["factor_mean", "factor_cov", "factor_ar"] if analysis.spec.k_factors == 1 else []
    found = _named(
        analysis, np.concatenate([where[part].ravel() for part in (*parts, "factor_nu")])
    )
    if where["nu"].size:
        has_data = analysis.origin.sample.values is not None
        found[symbol("nu")] = (
            analysis.nu,
            analysis.nu_effects[where["nu"].item()] if has_data else np.nan,
        )
    return found


def _of_series(analysis: Analysis, series: Any) -> Pairs:
    copies, found = analysis.spec.copies("loadings"), Pairs()
    kinds = {r"\lambda": estimates.of_loadings(analysis, "corrected")}
    kinds |= {r"\beta": estimates.of_exog(analysis)} if analysis.spec.k_exog else {}
    for i in analysis.labels.positions(series):
        name = analysis.labels.names[i]
        for letter, by_regime in kinds.items():
            for j, each in enumerate(by_regime[:copies]):
                for f, term in enumerate(each.columns):
                    index = (
                        f + 1
                        if letter == r"\lambda"
                        else rf"\textrm{{\scriptsize {latex_text(term)}}}"
                    )
                    text, power = (f"[{j}]", f"^{{({j})}}") if copies > 1 else ("", "")
                    label = Math(
                        f"{name}: {term}{text}",
                        rf"\textrm{{{latex_text(name)}: }}{letter}_{{{index}}}{power}",
                    )
                    found[label] = np.asarray(each.value)[i, f], np.asarray(each.bse)[i, f]
    return found


def _facts(analysis: Analysis) -> dict[str, str]:
    shares = analysis.posterior.smoothed.mean(axis=1)
    return {
        "Errors": analysis.spec.errors.label,
        "Periods": str(analysis.nobs),
        "Series": str(len(analysis.scale)),
        "Latent factors": str(analysis.spec.k_factors),
        "Log-likelihood": figure(analysis.llf_obs.sum(), 1),
        **{f"Sample share, regime {j}": figure(share, 2) for j, share in enumerate(shares) if j},
    }


def _note(analyses: Sequence[Analysis], series: Any) -> str:
    def kind(analysis: Analysis) -> tuple[Any, ...]:
        return (
            analysis.nobs,
            len(analysis.scale),
            analysis.spec.k_factors,
            analysis.spec.models_factors,
            analysis.spec.robust,
            analysis.labels.exog,
        )

    sentences = ["Standard errors in parentheses. Durations are in periods."]
    if any(each.spec.chain.varies for each in analyses):
        sentences.append(
            "Probabilities are at the covariates' means; the logit's base is the last regime."
        )
    if series is not None and any(each.has_own_factors for each in analyses):
        sentences.append("Loadings on a regime's own factors do not compare across regimes.")
    if len(set(map(kind, analyses))) > 1:
        sentences.append("The likelihoods condition on different factors, and do not compare.")
    return " ".join(sentences)
