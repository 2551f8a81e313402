"""The paper's Theorems 1 to 4, and the test for regimes."""

from functools import cached_property

import numpy as np

from msfactor._checks import Seed, generator, one_of, whole_number
from msfactor.estimates import Estimate
from msfactor.exceptions import IdentificationWarning, warn
from msfactor.inference import factors, loadings, regime_test
from msfactor.inference.loadings import Estimated
from msfactor.labels import Table, Vector
from msfactor.parameters import factor_names
from msfactor.results.hypotheses import HypothesisResults

_LEAST_SEPARATION = 0.01


class TheoremResults(HypothesisResults):
    """Adds each regime's own loadings and factors."""

    @cached_property
    def k_regime_factors(self) -> tuple[int, ...]:
        """The number of factors in each regime.

        Unless given, it is the split of k that explains most, with at least one in each
        regime. Where loadings do not switch, every regime has all k.
        """
        given = self.model._state.options.k_factors
        if "loadings" not in self._spec.switching:
            return (self.k_factors,) * self.k_regimes
        return given if isinstance(given, tuple) else loadings.split_factors(self._origin._spectra)

    @cached_property
    def _spectra(self) -> loadings.Spectra:
        weights = self._posterior.smoothed * self._chain.counted
        return loadings.Spectra.of(self._chain.factors, weights)

    @cached_property
    def _em_loadings(self) -> list[Estimated]:
        pairs = zip(self._parameters.loadings, self._loadings_cov, strict=True)
        return [Estimated(value.T, cov) for value, cov in pairs]

    @cached_property
    def _corrected_loadings(self) -> list[Estimated]:
        if self._borrowed_from:
            return self._origin._corrected_loadings
        if "loadings" not in self._spec.switching:
            return self._em_loadings
        if self._fit.separation < _LEAST_SEPARATION:
            warn(
                "The regimes are barely told apart, so undoing their mixing is ill-conditioned "
                "and the corrected loadings are unreliable. Check the fit with test_regimes().",
                IdentificationWarning,
            )
        return loadings.corrected(self._fit, self._spectra, self.k_regime_factors)

    def _scaled_loadings(self, kind: str) -> list[Estimated]:
        if kind == "corrected":
            return self._corrected_loadings
        if kind == "em":
            return self._em_loadings
        return loadings.corollary(self._em_loadings, self.k_regime_factors, int(kind == "tilde"))

    def get_loadings(self, kind: str = "corrected") -> tuple[Estimate, ...]:
        """Each regime's loadings with standard errors, covariance blocks and intervals.

        Parameters
        ----------
        kind : {"corrected", "em", "hat", "tilde"}
            "corrected" are `bias_corrected_loadings`, and "em" are `loadings` (Theorem 1).
            "hat" and "tilde" are Corollary 1's: regime j's block of columns from its own EM
            loadings, or from the next regime's.

        Returns
        -------
        tuple of Estimate
        """
        chosen = self._scaled_loadings(one_of(kind, "kind", ("corrected", "em", "hat", "tilde")))
        labels = self._labels
        return tuple(Estimate(each.scaled(self._scale), labels, labels.columns) for each in chosen)

    def get_factors(self, kind: str = "corrected") -> tuple[Estimate, ...]:
        """Each regime's factors, times its probability, with standard errors by period.

        Parameters
        ----------
        kind : {"corrected", "weighted", "hat", "tilde"}
            The loadings that each period is regressed on: the corrected ones, which gives
            `regime_factors`; the PCA weights (Theorem 2); or Corollary 1's (Theorem 3).

        Returns
        -------
        tuple of Estimate
            NaN in a period with fewer observed cells than factors.
        """
        design, probabilities = self._sample.design, self._posterior.smoothed
        if one_of(kind, "kind", ("corrected", "weighted", "hat", "tilde")) == "weighted":
            bases = [design.weights.T] * self.k_regimes
        else:
            bases = [each.value for each in self._scaled_loadings(kind)]
        variances = factors.error_variances(self._origin._fit)
        found = [
            factors.project(design, b, variances, probabilities, j) for j, b in enumerate(bases)
        ]
        return tuple(Estimate(each, self._labels, self._labels.index) for each in found)

    @cached_property
    def bias_corrected_loadings(self) -> tuple[Table, ...]:
        """For each regime, N x r: its loadings, corrected for Theorem 1's two biases.

        The regime's factors have unit second moments, and each column of the scaled panel's
        loadings sums to a positive number. Where loadings do not switch, these are `loadings`.
        """
        return tuple(estimate.value for estimate in self.get_loadings())

    @cached_property
    def bias_corrected_loadings_bse(self) -> tuple[Table, ...]:
        """The standard errors of `bias_corrected_loadings`; `get_loadings` has intervals."""
        return tuple(estimate.bse for estimate in self.get_loadings())

    @cached_property
    def regime_factors(self) -> tuple[Table, ...]:
        """For each regime, T x r: its own factors, times its smoothed probability."""
        return tuple(estimate.value for estimate in self.get_factors())

    @cached_property
    def regime_factors_bse(self) -> tuple[Table, ...]:
        """The standard errors of `regime_factors`; `get_factors` has intervals."""
        return tuple(estimate.bse for estimate in self.get_factors())

    @cached_property
    def mixing_matrices(self) -> np.ndarray:
        """K x K x k x k: entry [l, j] is how much of regime l's loadings enters `loadings[j]`.

        Entry [j, j] estimates the matrix I of Theorem 1.
        """
        return loadings.mixing_matrices(self._origin._fit)

    def weighted_components(
        self, regime: int, k_factors: int | None = None
    ) -> tuple[Vector, Table]:
        """Theorem 4: principal components of a regime's probability-weighted covariance.

        They are a diagnostic. As the theorem warns, they overstate a regime's factor count.

        Parameters
        ----------
        regime : int
            The regime whose smoothed probabilities weight the periods.
        k_factors : int, optional
            How many components; by default the model's k.

        Returns
        -------
        eigenvalues : Series or ndarray
            Of the scaled panel's weighted covariance over N.
        loadings : DataFrame or ndarray
            N x k_factors: root N times the eigenvectors, in the data's units.
        """
        k = whole_number(self.k_factors if k_factors is None else k_factors, "k_factors", 1)
        if k > min(self.nobs, len(self._scale)):
            raise ValueError(f"k_factors={k} exceeds the number of periods or of series.")
        found, names = (
            loadings.weighted_components(self._fit, self._regime(regime), k),
            factor_names(k),
        )
        weights = found.weights * self._scale[:, None]
        return self._labels.vector(found.eigenvalues, names), self._by_series(weights, names)

    def test_regimes(
        self,
        reps: int = 199,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        *,
        progress: bool | None = None,
    ) -> regime_test.RegimeTest:
        """Test one regime against the fitted number, by a likelihood ratio.

        Its law comes from surrogate panels that keep every auto- and cross-covariance but have
        no regimes. The data and each surrogate go through the default search, however these
        results were fitted. The null is a Gaussian linear process, so fat tails alone can also
        reject it.

        Parameters
        ----------
        reps : int
            The number of surrogates. The p-value is at least 1 / (reps + 1).
        rng : int or Generator
            The seed. The result does not depend on ``n_jobs``.
        n_jobs : int
            Workers, as in joblib; -1 is all cores.
        progress : bool, optional
            Show a progress bar; by default only on a terminal.

        Returns
        -------
        RegimeTest
        """
        if self.k_regimes == 1:
            raise ValueError("These results have one regime. Fit k_regimes=2 and test that.")
        design, reps = self._origin._sample.design, whole_number(reps, "reps", 1)
        return regime_test.run(design, self._spec, reps, generator(rng), n_jobs, progress)
