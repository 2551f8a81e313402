"""What follows from a fit's records, on arrays and computed on first use."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from msfactor._checks import whole_number
from msfactor.estimation import markov
from msfactor.exceptions import IdentificationWarning, warn
from msfactor.inference import chain, fit_statistics, loadings, series
from msfactor.inference.chain import Chain
from msfactor.inference.loadings import RowEstimates
from msfactor.inference.sandwich import standard_errors
from msfactor.inference.series import ScaledFit
from msfactor.record import storage
from msfactor.record.state import FitRecord, ModelRecord

_LEAST_SEPARATION = 0.01


class Analysis:
    """The unlabelled side of the results. ``borrowed_from`` is the fit that gave the parameters."""

    def __init__(
        self, model: ModelRecord, fit: FitRecord, borrowed_from: "Analysis | None" = None
    ) -> None:
        self.model, self.fit, self.borrowed_from = model, fit, borrowed_from
        self.sample, self.labels = model.sample, model.sample.labels
        self.spec, self.layout = model.spec, model.layout
        self.parameters, self.scale = fit.parameters, model.sample.projection.scale
        self.nobs, self.param_names = len(self.labels.index), model.param_names
        self.df_resid = int(self.sample.cells.sum()) - self.layout.size

    @cached_property
    def params(self) -> np.ndarray:
        return self.layout.flatten(self.parameters)

    @cached_property
    def regime_counts(self) -> tuple[int, ...]:
        given = self.model.options.k_factors
        if "loadings" not in self.spec.switching:
            return (self.spec.k_factors,) * self.spec.k_regimes
        return given if isinstance(given, tuple) else loadings.split_factors(self.origin.spectra)

    @property
    def origin(self) -> "Analysis":
        """The results on the sample that gave the parameters, and so their standard errors."""
        return self.borrowed_from or self

    @cached_property
    def chain(self) -> Chain:
        sample, densities = self.sample, self.fit.series_densities
        factors, initial = sample.factors.T.copy(), self.model.initial
        return Chain(self.spec, self.parameters, densities, factors, sample.has_factors, initial)

    @cached_property
    def posterior(self) -> markov.Posterior:
        return self.chain.smooth(self.parameters)

    @cached_property
    def scaled(self) -> ScaledFit:
        design, probabilities = self.sample.design, self.posterior.smoothed
        return ScaledFit(design, self.spec, self.parameters, probabilities, self.fit.covariance)

    @cached_property
    def statistics(self) -> fit_statistics.FitStatistics:
        return fit_statistics.evaluate(self.scaled)

    def regime(self, regime: int) -> int:
        if whole_number(regime, "regime", 0) >= self.spec.k_regimes:
            raise ValueError(f"regime must be from 0 to {self.spec.k_regimes - 1}, not {regime}.")
        return int(regime)

    @cached_property
    def chain_positions(self) -> np.ndarray:
        parts = ("transition", "factor_mean", "factor_cov")
        return np.concatenate([self.layout.positions[part].ravel() for part in parts])

    @cached_property
    def chain_cov(self) -> np.ndarray:
        if self.borrowed_from:
            return self.origin.chain_cov
        cov = chain.covariance(self.chain, self.fit.covariance)
        if cov is None:
            warn(
                "The likelihood has no clear maximum in the transition probabilities or factor "
                "terms here, so their standard errors are NaN. Check that the fit converged and "
                "that the regimes differ.",
                IdentificationWarning,
            )
            return np.full((len(self.chain_positions),) * 2, np.nan)
        return cov

    @cached_property
    def loadings_cov(self) -> np.ndarray:
        """K x N x k x k, for the scaled panel."""
        cov = series.own_covariances(self.origin.scaled, "loadings")
        return np.broadcast_to(cov, (self.spec.k_regimes, *cov.shape[1:]))

    @cached_property
    def variance_errors(self) -> np.ndarray:
        errors = standard_errors(series.own_covariances(self.origin.scaled, "variance"))[..., 0]
        return np.broadcast_to(errors * self.scale**2, self.parameters.variance.shape)

    @cached_property
    def transition_errors(self) -> tuple[np.ndarray, np.ndarray]:
        return chain.transition_errors(self.parameters.transition, self.chain_cov)

    @cached_property
    def spectra(self) -> loadings.Spectra:
        weights = self.posterior.smoothed * self.chain.counted
        return loadings.Spectra.of(self.chain.factors, weights)

    @cached_property
    def em_loadings(self) -> list[RowEstimates]:
        pairs = zip(self.parameters.loadings, self.loadings_cov, strict=True)
        return [RowEstimates(value.T, cov) for value, cov in pairs]

    @cached_property
    def corrected_loadings(self) -> list[RowEstimates]:
        if self.borrowed_from:
            return self.origin.corrected_loadings
        if "loadings" not in self.spec.switching:
            return self.em_loadings
        if self.scaled.separation < _LEAST_SEPARATION:
            warn(
                "The regimes are barely told apart, so undoing their mixing is ill-conditioned "
                "and the corrected loadings are unreliable. Check the fit with test_regimes().",
                IdentificationWarning,
            )
        return loadings.corrected(self.scaled, self.spectra, self.regime_counts)

    def scaled_loadings(self, kind: str) -> list[RowEstimates]:
        if kind == "corrected":
            return self.corrected_loadings
        if kind == "em":
            return self.em_loadings
        return loadings.corollary(self.em_loadings, self.regime_counts, int(kind == "tilde"))

    @property
    def next_probabilities(self) -> np.ndarray:
        return self.posterior.filtered[:, -1] @ self.parameters.transition

    def record(self) -> storage.Record:
        origin = self.borrowed_from.record() if self.borrowed_from else None
        return storage.pack(self.model, self.fit, origin)

    @classmethod
    def of_record(cls, record: storage.Record) -> "Analysis":
        model, fit, origin = storage.unpack(record)
        if fit is None:
            raise ValueError("The file is damaged: it lacks the fit that gave its parameters.")
        return cls(model, fit, cls.of_record(origin) if origin else None)

    def without_data(self) -> "Analysis":
        formula = self.model.formula and self.model.formula.without_history()
        model = replace(self.model, sample=self.sample.without_data(), formula=formula)
        return Analysis(model, self.fit, self.borrowed_from and self.borrowed_from.without_data())
