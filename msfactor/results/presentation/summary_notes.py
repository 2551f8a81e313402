"""The notes under a summary, the most important first."""

from collections.abc import Iterator

import numpy as np

from msfactor._frames import date_text
from msfactor.exceptions import collecting
from msfactor.inference.scaled_fit import CLEAR_SEPARATION
from msfactor.reporting.summary import Block
from msfactor.results import estimates, regime_profile, transitions
from msfactor.results.analysis import Analysis

_LEAST_SHARE_KEPT, _SAME_DIRECTION, _WEIGHTY_PERIOD = 0.8, 0.9, 0.3


def gather(analysis: Analysis, shows_series: bool, series_chosen: bool) -> list[Block]:
    warnings = (analysis.origin.fit.retvals or {}).get("warnings", [])
    by_rank = {
        1: [f"Warning: {text}" for text in warnings],
        3: _doubts(analysis.origin),
        6: _readings(analysis),
        9: _of_series(analysis, shows_series, series_chosen),
    }
    return [Block(note, rank) for rank, notes in by_rank.items() for note in notes]


def _doubts(analysis: Analysis) -> Iterator[str]:
    if analysis.kurtosis is not None:
        yield (
            f"The residuals are not normal (excess kurtosis {analysis.kurtosis:.1f}), so the "
            "probabilities are too sure. Use MarkovSwitchingFactor.robust."
        )
    by_variance = analysis.spec.copies("variance") > 1 and analysis.sample.values is not None
    if by_variance and analysis.kurtosis is None and analysis.own_volatility:
        yield (
            "Series have volatilities of their own, which can pass for regimes. Trust "
            "only the spells that stability() shares."
        )
    share, regime, factor, period = regime_profile.weightiest_period(analysis)
    if share > _WEIGHTY_PERIOD and not analysis.spec.density.dates_recessions:
        yield (
            f"Warning: {date_text(analysis.labels.index[period])} alone makes up {share:.0%} of "
            f"the variance of regime {regime}'s factor {factor + 1}."
        )
    for regime in np.flatnonzero(analysis.never_left & (analysis.spec.k_regimes > 1)).tolist():
        yield (
            f"Regime {regime} is never left, so it has no duration, and "
            "long-run shares say nothing of the sample."
        )
    if doubt := transitions.doubt_on_breaks(analysis):
        yield doubt
    if analysis.has_own_factors:
        yield from _shared_factors(analysis)
    unsure = "loadings" in analysis.spec.switching and analysis.sample.values is not None
    if unsure and analysis.scaled.separation < CLEAR_SEPARATION:
        yield "Many periods' regimes are unsure, so the loadings' intervals are too short."


def _shared_factors(analysis: Analysis) -> Iterator[str]:
    kept, findings = analysis.spectra.share_kept(analysis.regime_counts), []
    if kept.min() < _LEAST_SHARE_KEPT:
        findings.append(
            f"regime {kept.argmin()}'s own factors hold only {kept.min():.0%} "
            "of its PCA factors' variance"
        )
    elif analysis.sample.values is not None:
        with collecting():  # the loadings are not shown, so their own doubts can wait
            closest = max(each[0] for (i, j), each in estimates.cosines(analysis).items() if i < j)
        findings += [f"their loadings' directions have a cosine of {closest:.2f}"] * bool(
            closest > _SAME_DIRECTION
        )
    for finding in findings:
        yield (
            f"The regimes seem to share factors: {finding}. To compare "
            "loadings, fit shared_factors=True."
        )


def _readings(analysis: Analysis) -> Iterator[str]:
    spec, options, ceiling = analysis.spec, analysis.model.options, analysis.model.factor_ceiling
    if analysis.borrowed_from:
        first, last = map(date_text, analysis.origin.labels.index[[0, -1]])
        yield f"Parameters and standard errors are from the sample {first} - {last}."
    if spec.density.dates_recessions:
        named = (
            "the sum of the series" if options.procyclical is None else repr(options.procyclical)
        )
        yield f"The factor is taken to rise in expansions, and is signed to rise with {named}."
    if spec.k_regimes > 1:
        call = "test_regimes()" if spec.robust else 'test_regimes(method="split")'
        yield (
            f"Even noise gives {spec.k_regimes} regimes. {call} tests "
            "whether there is more than one."
        )
        yield (
            "Volatility is the median series' over regime 0's."
            + " Factor level is the first PCA factor's mean less regime 0's, in deviations."
            * bool(spec.k_factors)
        )
    if ceiling is not None and not isinstance(options.k_factors, int):  # a refit keeps the count
        limit = " That is its limit; see select_factors()." * (spec.k_factors == ceiling)
        yield (
            f"{options.k_factors or 'Bai-Ng IC_p2'} chose the number of "
            f"factors, up to {ceiling}.{limit}"
        )


def _of_series(analysis: Analysis, shown: bool, chosen: bool) -> Iterator[str]:
    if not shown:
        if analysis.origin.sample.values is not None:
            yield "summary(series=[...]) adds loadings; summary(full=True), every table."
        return
    if analysis.has_own_factors:
        yield (
            "In the loadings, f1[j] is regime j's own first factor, so sizes do not compare across "
            "regimes. In params, f1 is the first PCA factor, another variable."
        )
    elif analysis.spec.copies("loadings") > 1 and analysis.spec.k_factors:
        ratios = "; ".join(
            ", ".join(f"{each:.2f}" for each in row)
            for row in estimates.factor_volatility(analysis)[1:]
        )
        yield (
            "In the loadings, f1 is the first shared factor; in params, the first PCA factor. The "
            "scale assumes that most loadings do not change. The factors' volatilities over regime "
            f"0's are {ratios}."
        )
    if analysis.spec.k_factors:
        yield "Standard errors take the factors' scale and rotation as given."
    if not chosen:
        yield "The first series are shown, as room allows; summary(series=[...]) picks them."
