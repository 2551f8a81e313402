"""How many regimes: a table of fits."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from msfactor.model import MarkovSwitchingFactor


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
