"""How many factors and how many regimes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from msfactor._checks import flag
from msfactor.data import panel, sample
from msfactor.estimation.factors.first_step import Covariates
from msfactor.model import MarkovSwitchingFactor
from msfactor.reporting.factor_selection import FactorSelection, tabulate


def select_factors(
    endog: Any, max_factors: int | None = None, standardize: bool = True
) -> FactorSelection:
    """Estimate the number of factors, over all regimes, by six criteria from one decomposition.

    They are Bai and Ng's IC_p1 to IC_p3, Ahn and Horenstein's eigenvalue and growth ratios (ER,
    GR; at least one factor), and Onatski's edge distribution (ED), which is left out unless the
    panel has ``max_factors`` + 5 eigenvalues.

    Parameters
    ----------
    endog : DataFrame or array_like
        Periods x series. Missing cells are imputed, with as many factors as IC_p2 first finds.
    max_factors : int, optional
        By default 12, or a quarter of the panel's smaller side.
    standardize : bool
        Whether to scale each series to unit variance.

    Returns
    -------
    FactorSelection
    """
    data = panel.read(endog)
    scaled = sample.scale(
        data, Covariates.none(len(data.values)), flag(standardize, "standardize"), False
    )
    found = scaled.criteria(max_factors)
    return tabulate(found)


def select_regimes(
    endog: Any,
    k_regimes: Iterable[int] = (1, 2, 3),
    *,
    fit_kwargs: dict[str, Any] | None = None,
    **model_options: Any,
) -> pd.DataFrame:
    """Fit several numbers of regimes on the same factors, and tabulate the fits.

    The criteria are rough guides: BIC tends to choose too few regimes and AIC too many. To
    test one regime against more, use ``test_regimes`` on the results.

    Parameters
    ----------
    endog : DataFrame or array_like
        Periods x series.
    k_regimes : iterable of int
        The numbers to try.
    fit_kwargs : dict, optional
        Arguments of ``fit``.
    **model_options
        Other arguments of `MarkovSwitchingFactor`; ``k_factors`` is one number, or None.

    Returns
    -------
    DataFrame
        A row for each number: "llf", "k_params", "aic", "bic", "hqic", "smallest_regime" (its
        expected number of periods) and "converged".
    """
    if not isinstance(k_regimes, Iterable):
        raise TypeError(
            f"k_regimes must list the numbers to try, such as (1, 2, 3), not {k_regimes!r}."
        )
    rows = {}
    for count in sorted(set(k_regimes), reverse=True):  # the most regimes allow the fewest factors
        if count == 1:  # it has no transitions
            model_options |= {"exog_tvtp": None, "fixed_transitions": None}
        model = MarkovSwitchingFactor(endog, k_regimes=count, **model_options)
        model_options |= {"k_factors": model.k_factors, "max_factors": None}
        results = model.fit(**(fit_kwargs or {}))
        rows[count] = {
            "llf": results.llf,
            "k_params": results.df_model,
            **{name: getattr(results, name) for name in ("aic", "bic", "hqic")},
            "smallest_regime": np.asarray(results.smoothed_marginal_probabilities).sum(0).min(),
            "converged": results.mle_retvals and results.mle_retvals["converged"],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("k_regimes").sort_index()
