"""The labels of parameters in tables: words, and in LaTeX a symbol too."""

import re
from collections.abc import Sequence

from msfactor.reporting.tables import Label

_LABELS = {
    r"p\[(\d+)->\1\]": (r"Stay probability, regime \1", r"p_{\1,\1}"),
    r"p\[(\d+)->(\d+)\]": (r"Move from regime \1 to \2", r"p_{\1,\2}"),
    r"share\[(\d+)\]": (r"Long-run share, regime \1", r"\\pi_{\1}"),
    r"duration\[(\d+)\]": (r"Expected duration, regime \1", ""),
    r"factor_(mean|intercept)\.f(\d+)": (r"Factor \2 \1", r"\\mu_{\2}"),
    r"factor_cov\.f(\d+)\.f\1": (r"Factor \1 variance", r"\\Sigma_{\1,\1}"),
    r"factor_cov\.f(\d+)\.f(\d+)": (r"Factors \1, \2 covariance", r"\\Sigma_{\1,\2}"),
    r"factor_ar\.L(\d+)\.f(\d+)\.f\2": (r"Factor \2 on its lag \1", r"\\Phi_{\1;\2,\2}"),
    r"factor_ar\.L(\d+)\.f(\d+)\.f(\d+)": (
        r"Factor \3 on lag \1 of factor \2",
        r"\\Phi_{\1;\3,\2}",
    ),
    r"nu": ("Degrees of freedom, errors", r"\\nu"),
    r"factor_nu": ("Degrees of freedom, factors", r"\\nu_f"),
}


def symbol(name: str, covariates: Sequence[str] = (), dynamic: bool = False) -> str:
    """The label of a parameter's name. The covariance of ``dynamic`` factors is their shocks'."""
    if found := re.fullmatch(r"p\[(\d+)->(\d+)\]\.tvtp(\d+)", name):
        origin, target, position = found.groups()
        return f"Log odds {origin} to {target}: {covariates[int(position)]}"
    for pattern, (words, formula) in _LABELS.items():
        if found := re.fullmatch(pattern + r"(?:\[(?P<regime>\d+)\])?", name):
            text = found.expand(words)
            if dynamic:
                text = re.sub(r"(co)?variance", r"shock \1var.", text)
            return in_regime(text, found.expand(formula), found["regime"])
    return name


def in_regime(text: str, formula: str, regime: int | str | None) -> str:
    """A label that names its regime, unless all regimes share the parameter."""
    if regime is not None:
        text, formula = f"{text}, regime {regime}", formula and f"{formula}^{{({regime})}}"
    return Label(text, formula) if formula else text


def percent(level: float) -> str:
    """A test's or interval's level, with as many digits as it has."""
    return f"{100 * level:.10g}%"
