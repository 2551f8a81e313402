"""How many factors and how many regimes."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from msfactor._checks import flag, whole_number
from msfactor._parallel import repeat
from msfactor.data import panel, sample
from msfactor.estimation.factors.first_step import Covariates
from msfactor.exceptions import Problem, collecting, warn
from msfactor.model import MarkovSwitchingFactor
from msfactor.model.options import robust_options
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
    robust: bool = False,
    fit_kwargs: dict[str, Any] | None = None,
    progress: bool | None = None,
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
    robust : bool
        Whether to fit `MarkovSwitchingFactor.robust`, the specification for real data.
    fit_kwargs : dict, optional
        Arguments of ``fit``.
    progress : bool, optional
        Whether to show a progress bar. By default one is shown only in a terminal.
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
    counts = sorted({whole_number(count, "Each of k_regimes", 1) for count in k_regimes})
    if not counts:
        raise ValueError("k_regimes is empty. List the numbers to try, such as (1, 2, 3).")
    options = robust_options(model_options) if flag(robust, "robust") else model_options
    with collecting():  # each fit reports these again
        # The most regimes allow the fewest factors.
        k_factors = _model(endog, counts[-1], options).k_factors
    fewer = options | {"k_factors": k_factors, "max_factors": None}
    tasks = [(endog, k, fewer if k < counts[-1] else options, fit_kwargs or {}) for k in counts]
    rows, problems = zip(*repeat(_row, tasks, 1, progress, "Numbers of regimes"), strict=True)
    _report(dict(zip(counts, problems, strict=True)))
    return pd.DataFrame(list(rows), pd.Index(counts, name="k_regimes"))


def _model(endog: Any, k_regimes: int, options: dict[str, Any]) -> MarkovSwitchingFactor:
    if k_regimes == 1:  # it has no transitions
        options = options | {"exog_tvtp": None, "fixed_transitions": None}
    return MarkovSwitchingFactor(endog, k_regimes=k_regimes, **options)


def _row(
    endog: Any, k_regimes: int, options: dict[str, Any], fit_kwargs: dict[str, Any]
) -> tuple[dict[str, Any], list[Problem]]:
    with collecting() as problems:
        results = _model(endog, k_regimes, options).fit(**fit_kwargs)
    row = {
        "llf": results.llf,
        "k_params": results.df_model,
        **{name: getattr(results, name) for name in ("aic", "bic", "hqic")},
        "smallest_regime": np.asarray(results.smoothed_marginal_probabilities).sum(0).min(),
        "converged": results.mle_retvals and results.mle_retvals["converged"],
    }
    return row, problems


def _report(problems: dict[int, list[Problem]]) -> None:
    """Give each warning once, with the fits that raised it."""
    fits = defaultdict(list)
    for count, raised in problems.items():
        for problem in dict.fromkeys(raised):
            fits[problem].append(str(count))
    for (message, category), counts in fits.items():
        warn(f"With k_regimes={' or '.join(counts)}: {message}", category)
