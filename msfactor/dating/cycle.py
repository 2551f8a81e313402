"""One recipe that dates the recessions of any economy."""

from collections.abc import Hashable
from typing import Any

from msfactor.model import MarkovSwitchingFactor
from msfactor.results import MarkovSwitchingFactorResults

_RECIPE: dict[str, Any] = {"k_factors": 1, "switching": "factor_mean", "dist": "t", "cycle": True}


def business_cycle(
    endog: Any, *, procyclical: Hashable = None, **fit_options: Any
) -> MarkovSwitchingFactorResults:
    """Date recessions from a panel of real activity.

    Parameters
    ----------
    endog : DataFrame or array_like
        Monthly or quarterly changes in output, sales, income and employment, with their
        outliers, gaps and ragged edge.
    procyclical : label, optional
        A series that rises in expansions. By default the factor is signed so that its weights on
        the standardized series sum to a positive number, which is right unless most of the panel
        runs against the cycle, as unemployment does.
    **fit_options
        Arguments of ``fit``.

    Returns
    -------
    MarkovSwitchingFactorResults
        Regime 1 is the recession. ``append`` takes new periods.

    Notes
    -----
    One factor is taken from the panel with its cells clipped at six robust deviations. It is
    normal with a mean that switches. A period about five deviations from both means is classified
    like any other, but left out of the means and the variance; ``extreme_periods`` marks them.
    The series' errors are Student-t, so its cells barely move the loadings, though they lower nu.
    """
    return MarkovSwitchingFactor(endog, procyclical=procyclical, **_RECIPE).fit(**fit_options)
