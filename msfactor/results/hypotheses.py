"""statsmodels' tests of linear hypotheses, on a model with very many parameters."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults

from msfactor.exceptions import IdentificationWarning, warn
from msfactor.results.covariance import CovarianceResults


class HypothesisResults(CovarianceResults):
    """Adds t and Wald tests, which build only the covariances that they use."""

    def _test(self, method: str, r_matrix: Any, cov_p: Any, **options: Any) -> Any:
        """Let statsmodels run the test on plain arrays, showing it only the names in use."""
        names, params = self.model.param_names, np.asarray(self.params)
        if _is_list_of_text(r_matrix):
            r_matrix = ", ".join(r_matrix)
        if isinstance(r_matrix, str):
            names, params, cov_p = self._named_in(r_matrix, cov_p)
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names))
        plain = LikelihoodModelResults(model, params)
        plain.df_resid, plain.cov_params_default = self.df_resid, None
        plain.cov_params = self.cov_params
        return getattr(plain, method)(r_matrix, cov_p=cov_p, **options)

    def _named_in(self, hypothesis: str, cov_p: Any) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The names, values and covariance of what a hypothesis mentions.

        The last column of P is no parameter, but the summary shows it and users test it.
        """
        names, last = self.model.param_names, self.k_regimes - 1
        rows = [i for i in range(self.k_regimes) if last and f"p[{i}->{last}]" in hypothesis]
        free = self._layout.positions["transition"].T[rows]
        used = np.union1d(np.flatnonzero([name in hypothesis for name in names]), free)
        if not used.size:
            raise ValueError(f"{hypothesis!r} names no parameter; see model.param_names.")
        self._warn_of_em_loadings(used)
        cov = self._cov_of(used) if cov_p is None else np.asarray(cov_p)[np.ix_(used, used)]
        sums = np.array([np.isin(used, each) for each in free], float).reshape(-1, len(used))
        values, cross = np.asarray(self.params)[used], -sums @ cov
        return (
            [names[i] for i in used] + [f"p[{i}->{last}]" for i in rows],
            np.r_[values, 1 - sums @ values],
            np.block([[cov, cross.T], [cross, -cross @ sums.T]]),
        )

    def _warn_of_em_loadings(self, used: np.ndarray) -> None:
        if (
            self._spec.copies("loadings") > 1
            and np.isin(used, self._layout.positions["loadings"]).any()
        ):
            warn(
                "Switching loadings in params are EM's, on all the PCA factors, and tests of them "
                "reject far too often. The summary shows the corrected ones; see get_loadings().",
                IdentificationWarning,
            )

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear hypothesis by itself, as statsmodels' ``t_test``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            A string such as ``"p[0->0] = 0.9"``, a matrix R, or (R, q).
        cov_p : array_like, optional
            A covariance matrix to use in place of the model's.
        use_t : bool, optional
            Use the t rather than the normal distribution.

        Returns
        -------
        ContrastResults
        """
        return self._test("t_test", r_matrix, cov_p, use_t=use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, as statsmodels' ``wald_test``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            A string such as ``"sigma2.a[0] = sigma2.a[1], sigma2.b[0] = sigma2.b[1]"``, a
            matrix R, or (R, q).
        cov_p, invcov, use_f, df_constraints, scalar
            As in statsmodels.

        Returns
        -------
        ContrastResults
        """
        options = {"invcov": invcov, "use_f": use_f, "df_constraints": df_constraints}
        return self._test("wald_test", r_matrix, cov_p, scalar=scalar, **options)

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        """Not available, since the model has no regressors to group into terms."""
        raise NotImplementedError("The model has no regressor terms. Use wald_test with names.")


def _is_list_of_text(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)
