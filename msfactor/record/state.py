"""The frozen records behind a model and its results. Everything else is derived from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msfactor.data.formula import Formula
from msfactor.data.sample import Sample
from msfactor.estimation import normal_errors
from msfactor.estimation.layout import Layout
from msfactor.estimation.parameters import Parameters, Specification
from msfactor.inference.sandwich import CovarianceOptions


@dataclass(frozen=True)
class ModelOptions:
    """The constructor's arguments in a standard form."""

    k_factors: int | tuple[int, ...] | None
    k_regimes: int
    switching: tuple[str, ...]
    standardize: bool
    max_factors: int | None

    def specification(self, k_factors: int) -> Specification:
        return Specification(self.k_regimes, k_factors, self.switching)


@dataclass(frozen=True)
class ModelRecord:
    options: ModelOptions
    sample: Sample
    initial: np.ndarray  # the distribution of the first period's regime
    factor_ceiling: int | None  # the most that IC_p2 could have chosen, if it chose
    formula: Formula | None = None

    @cached_property
    def spec(self) -> Specification:
        return self.options.specification(self.sample.factors.shape[1])

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.spec, self.sample.projection.scale)

    @cached_property
    def param_names(self) -> list[str]:
        return self.layout.names(self.sample.labels.names)


@dataclass(frozen=True)
class FitRecord:
    parameters: Parameters
    series_densities: np.ndarray  # K x T; with these the probabilities do not need the panel
    covariance: CovarianceOptions
    retvals: dict[str, Any] | None  # None unless the parameters were estimated on this sample
    settings: dict[str, Any] | None

    @classmethod
    def at(
        cls,
        sample: Sample,
        parameters: Parameters,
        covariance: CovarianceOptions,
        retvals: dict[str, Any] | None = None,
        settings: dict[str, Any] | None = None,
    ) -> "FitRecord":
        densities = normal_errors.log_densities(sample.design, parameters)
        return cls(parameters, densities, covariance, retvals, settings)
