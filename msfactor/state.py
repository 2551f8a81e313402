"""The frozen records behind a model and its results. Everything else is derived from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msfactor.estimation import emissions
from msfactor.formula import Formula
from msfactor.inference.sandwich import CovarianceOptions
from msfactor.options import Options
from msfactor.parameters import Parameters
from msfactor.sample import Sample


@dataclass(frozen=True)
class ModelState:
    options: Options
    sample: Sample
    initial: np.ndarray  # the distribution of the first period's regime
    factor_ceiling: int | None  # the most that IC_p2 could have chosen, if it chose
    formula: Formula | None = None


@dataclass(frozen=True)
class FitState:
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
    ) -> "FitState":
        densities = emissions.log_densities(sample.design, parameters)
        return cls(parameters, densities, covariance, retvals, settings)
