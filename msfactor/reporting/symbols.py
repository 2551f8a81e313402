"""The mathematical symbols of the parameters' names."""

import re
from collections.abc import Sequence

from msfactor.reporting.tables import Math, latex_text

_SYMBOLS = {
    r"p\[(\d+)->(\d+)\]": r"p_{\1,\2}",
    r"share\[(\d+)\]": r"\\pi_{\1}",
    r"duration\[(\d+)\]": r"1/(1-p_{\1,\1})",
    r"factor_(?:mean|intercept)\.f(\d+)(?:\[(\d+)\])?": r"\\mu_{\1}^{(\2)}",
    r"factor_cov\.f(\d+)\.f(\d+)(?:\[(\d+)\])?": r"\\Sigma_{\1,\2}^{(\3)}",
    r"factor_ar\.L(\d+)\.f(\d+)\.f(\d+)": r"\\Phi_{\3,\2}^{\\,\1}",
    r"nu": r"\\nu",
    r"factor_nu": r"\\nu_f",
}


def symbol(name: str, covariates: Sequence[str] = ()) -> str:
    """The name, with its formula if it has one; a logit's terms get their covariate's name."""
    if found := re.fullmatch(r"p\[(\d+)->(\d+)\]\.tvtp(\d+)", name):
        covariate = covariates[int(found[3])]
        formula = rf"\gamma_{{{found[1]},{found[2]}}}\textrm{{: {latex_text(covariate)}}}"
        return Math(f"{name} ({covariate})", formula)
    for pattern, formula in _SYMBOLS.items():
        if found := re.fullmatch(pattern, name):
            return Math(name, found.expand(formula).replace("^{()}", ""))
    return name


def percent(level: float) -> str:
    """A test's or interval's level, with as many digits as it has."""
    return f"{100 * level:.10g}%"
