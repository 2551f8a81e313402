"""statsmodels' tests of linear hypotheses, on a model with very many parameters."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults

from msfactor.exceptions import IdentificationWarning, warn
from msfactor.results import covariance
from msfactor.results.analysis import Analysis


def run(analysis: Analysis, method: str, r_matrix: Any, cov_p: Any, **options: Any) -> Any:
    """Let statsmodels run the test on plain arrays, showing it only the names in use."""
    names, params = analysis.param_names, analysis.params
    if _is_list_of_text(r_matrix):
        r_matrix = ", ".join(r_matrix)
    if isinstance(r_matrix, str):
        names, params, cov_p = _named_in(analysis, r_matrix, cov_p)
    model = SimpleNamespace(data=SimpleNamespace(cov_names=names))
    plain = LikelihoodModelResults(model, params)
    plain.df_resid, plain.cov_params_default = analysis.df_resid, None
    plain.cov_params = partial(covariance.cov_params, analysis)
    return getattr(plain, method)(r_matrix, cov_p=cov_p, **options)


def _named_in(
    analysis: Analysis, hypothesis: str, cov_p: Any
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The names, values and covariance of what a hypothesis mentions.

    The last column of P is no parameter, but the summary shows it and users test it.
    """
    names, last = analysis.param_names, analysis.spec.k_regimes - 1
    rows = [i for i in range(analysis.spec.k_regimes) if last and f"p[{i}->{last}]" in hypothesis]
    free = analysis.layout.positions["transition"].T[rows]
    used = np.union1d(np.flatnonzero([name in hypothesis for name in names]), free)
    if not used.size:
        raise ValueError(f"{hypothesis!r} names no parameter; see model.param_names.")
    warn_of_em_loadings(analysis, used)
    cov = (
        covariance.cov_of(analysis, used)
        if cov_p is None
        else np.asarray(cov_p)[np.ix_(used, used)]
    )
    sums = np.array([np.isin(used, each) for each in free], float).reshape(-1, len(used))
    values, cross = analysis.params[used], -sums @ cov
    return (
        [names[i] for i in used] + [f"p[{i}->{last}]" for i in rows],
        np.r_[values, 1 - sums @ values],
        np.block([[cov, cross.T], [cross, -cross @ sums.T]]),
    )


def warn_of_em_loadings(analysis: Analysis, used: np.ndarray) -> None:
    if (
        analysis.spec.copies("loadings") > 1
        and np.isin(used, analysis.layout.positions["loadings"]).any()
    ):
        warn(
            "Switching loadings in params are EM's, on all the PCA factors, and tests of them "
            "reject far too often. The summary shows the corrected ones; see get_loadings().",
            IdentificationWarning,
        )


def _is_list_of_text(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)
