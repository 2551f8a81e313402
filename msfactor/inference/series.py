"""The covariance of the EM loadings and variances (Theorem 1), a few series at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from msfactor.estimation import normal_errors
from msfactor.estimation.design import Design, blocks
from msfactor.estimation.parameters import Parameters, Specification
from msfactor.inference.sandwich import CovarianceOptions, Influence, regression_weights

CLEAR_SEPARATION = 0.9


@dataclass(frozen=True)
class ScaledFit:
    """What inference needs from a fit, in the units of the scaled panel."""

    design: Design
    spec: Specification
    parameters: Parameters
    probabilities: np.ndarray  # K x T, smoothed
    options: CovarianceOptions

    @cached_property
    def moments(self) -> normal_errors.Moments:
        return normal_errors.moments(self.design, self.probabilities)

    @cached_property
    def estimable(self) -> np.ndarray:
        """K x N: whether a series has enough cells in a regime."""
        return normal_errors.is_estimable(self.spec, self.moments)

    @cached_property
    def separation(self) -> float:
        """The mixing system's least eigenvalue: one for sure regimes, zero for identical ones."""
        regressors, ridge = self.interactions()
        mixed = regressors @ regressors.T + np.diag(ridge)
        unmixed = linalg.block_diag(*self.moments.gram) + np.diag(ridge)
        return float(linalg.eigvalsh(mixed, unmixed)[0])

    def interactions(self) -> tuple[np.ndarray, np.ndarray]:
        """The regressors probability x factor, K k x T, and a ridge on their scale."""
        regressors = np.vstack(list(self.probabilities[:, None, :] * self.design.factors))
        ridge = normal_errors.RIDGE * self.design.factor_variance
        return regressors, np.tile(ridge, self.spec.k_regimes)

    def series_blocks(self) -> list[np.ndarray]:
        periods, series = self.design.gaps.shape
        width = periods * self.spec.k_factors
        return [np.arange(series)[block] for block in blocks(series, width)]

    def degrees_of_freedom_factor(self, series: np.ndarray, pooled: bool) -> np.ndarray:
        """K x n: cells / (cells - loadings), within each regime or over all."""
        cells, spec = self.moments.periods[:, series], self.spec
        loadings = spec.k_factors * spec.copies("loadings") / spec.k_regimes
        if pooled or "loadings" not in spec.switching:
            cells = np.broadcast_to(cells.mean(axis=0), cells.shape)
        return cells.clip(1e-300) / (cells - loadings).clip(0.5)


def influence(fit: ScaledFit, part: str, copy: int, series: np.ndarray) -> Influence:
    """One copy of the "loadings" or the "variance" of some series."""
    design, spec, options = fit.design, fit.spec, fit.options
    regimes = [copy] if part in spec.switching else list(range(spec.k_regimes))
    pooled = "variance" not in spec.switching
    presence = fit.probabilities[:, None, :] * design.observed(series)
    shift = fit.parameters.loadings[:, :, series] - design.weights[:, series]
    residuals = design.residuals[:, series].T - shift.swapaxes(1, 2) @ design.factors
    variance = fit.parameters.variance[:, series, None]
    if part == "variance":
        cells = presence[regimes].sum(axis=(0, 2))[:, None].clip(1e-300)
        weights = {j: (presence[j] / cells)[:, None] for j in regimes}
        return Influence(weights, residuals**2 - variance, presence, pooled)

    ridge = normal_errors.RIDGE * design.factor_variance
    if len(regimes) == 1:
        weights = {copy: regression_weights(design.factors, presence[copy], ridge)}
    else:
        precision = presence * (variance.min(axis=0) / variance)
        total = precision.sum(axis=0)
        common = regression_weights(design.factors, total, ridge)
        weights = {j: common * (precision[j] / total.clip(1e-300))[:, None] for j in regimes}
    if options.use_correction or not options.robust:
        factor = fit.degrees_of_freedom_factor(series, pooled or options.robust)
        residuals *= np.sqrt(factor)[..., None]
    return Influence(weights, residuals, presence, pooled)


def own_covariances(fit: ScaledFit, part: str) -> np.ndarray:
    """Copies x N x q x q: the blocks on the diagonal of the parameters' covariance."""
    cov = np.array(
        [
            np.concatenate(
                [influence(fit, part, copy, s).blocks(fit.options) for s in fit.series_blocks()]
            )
            for copy in range(fit.spec.copies(part))
        ]
    )
    if part in fit.spec.switching:
        cov[~fit.estimable] = np.nan
    return cov


def cross_covariances(
    fit: ScaledFit, positions: dict[str, np.ndarray], scale: np.ndarray, wanted: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Tiles (rows, columns, covariance) for the wanted positions of the flat vector.

    Rows and columns index ``wanted``, and the covariances are in the data's units.
    """
    pieces = []
    for part, power in (("loadings", 1), ("variance", 2)):
        for copy, where in enumerate(positions[part]):
            inside = np.flatnonzero((wanted >= where.flat[0]) & (wanted <= where.flat[-1]))
            for block in blocks(len(inside), fit.probabilities.shape[1]):
                estimates, series = np.divmod(wanted[inside[block]] - where.flat[0], len(scale))
                distinct, which = np.unique(series, return_inverse=True)
                units = scale[series] ** power
                if part in fit.spec.switching:
                    units[~fit.estimable[copy, series]] = np.nan
                picked = influence(fit, part, copy, distinct).pick(which, estimates)
                pieces.append((inside[block], picked, units))
    for rows, left, left_units in pieces:
        for columns, right, right_units in pieces:
            yield rows, columns, left.cross(right, fit.options) * np.outer(left_units, right_units)
