"""A checked panel together with its centring, scaling and factors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msfactor._checks import whole_number
from msfactor.data.labels import Labels
from msfactor.data.panel import Panel, check_can_be_fitted, mean_squares, warn_of_levels
from msfactor.estimation import factor_count, pca
from msfactor.estimation.design import Design, determines_factors
from msfactor.estimation.gaps import Gaps


@dataclass(frozen=True)
class Projection:
    """All that a period's factors depend on, apart from the period itself."""

    mean: np.ndarray
    scale: np.ndarray
    components: pca.Components

    def standardize(self, values: np.ndarray) -> np.ndarray:
        x = values - self.mean
        x /= self.scale
        return x


@dataclass(frozen=True)
class Sample:
    labels: Labels
    values: np.ndarray | None  # None once the data have been removed
    projection: Projection
    factors: np.ndarray  # T x k
    cells: np.ndarray  # T: the number of observed cells
    log_scale: np.ndarray  # T: what scaling added to each period's log density

    @classmethod
    def project(cls, panel: Panel, projection: Projection) -> "Sample":
        x, gaps = projection.standardize(panel.values), Gaps.of(panel.values)
        return cls._of_scaled(panel, projection, x, gaps)

    @classmethod
    def estimate(cls, scaled: "ScaledPanel", components: pca.Components) -> "Sample":
        projection = Projection(scaled.mean, scaled.scale, components)
        return cls._of_scaled(scaled.panel, projection, scaled.x, scaled.gaps)

    @classmethod
    def _of_scaled(
        cls, panel: Panel, projection: Projection, x: np.ndarray, gaps: Gaps
    ) -> "Sample":
        factors, logs = pca.project(x, gaps, projection.components), np.log(projection.scale)
        log_scale = logs.sum() - np.bincount(gaps.rows, logs[gaps.columns], len(x))
        panel.values.flags.writeable = False
        sample = cls(
            panel.labels, panel.values, projection, factors, gaps.cells_by_period, log_scale
        )
        # Seed the cache with the work array, which saves a copy of the panel.
        vars(sample)["design"] = Design.consume(x, gaps, factors, projection.components.weights)
        return sample

    @property
    def data(self) -> np.ndarray:
        if self.values is None:
            raise ValueError(
                "This needs the panel, which remove_data() has dropped from these results. "
                "Use results that were kept or saved with their data."
            )
        return self.values

    @cached_property
    def design(self) -> Design:
        x, weights = self.projection.standardize(self.data), self.projection.components.weights
        return Design.consume(x, Gaps.of(self.data), self.factors, weights)

    @property
    def has_factors(self) -> np.ndarray:
        return determines_factors(self.cells, self.factors.shape[1])

    def without_data(self) -> "Sample":
        return replace(self, values=None)


@dataclass(frozen=True)
class ScaledPanel:
    """A panel on its way to PCA; ``x`` is a work array that later steps overwrite."""

    panel: Panel
    x: np.ndarray
    gaps: Gaps
    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, panel: Panel, standardize: bool) -> "ScaledPanel":
        check_can_be_fitted(panel)
        x, gaps = panel.values.copy(), Gaps.of(panel.values)
        x[gaps.rows, gaps.columns] = 0
        mean = x.sum(axis=0) / gaps.cells_by_series
        x -= mean
        x[gaps.rows, gaps.columns] = np.nan
        warn_of_levels(panel, x)
        scale = np.ones(len(mean))
        if standardize:
            variance, cells = mean_squares(x)
            scale = np.sqrt(variance * cells / (cells - 1))
            x /= scale
        return cls(panel, x, gaps, mean, scale)

    @property
    def n_periods(self) -> int:
        """Those with at least one observed cell."""
        return int(np.count_nonzero(self.gaps.cells_by_period))

    def criteria(self, max_factors: int | None) -> factor_count.Criteria:
        shape = (self.n_periods - 1, self.x.shape[1])
        if max_factors is None:
            max_factors = factor_count.default_max_factors(shape)
        if whole_number(max_factors, "max_factors", 1) >= min(shape):
            raise ValueError(
                f"max_factors={max_factors} is too many for {self.n_periods} periods of "
                f"{shape[1]} series. Use at most {min(shape) - 1}."
            )
        return factor_count.evaluate(self.x, self.gaps, max_factors)
