"""Student-t errors of the series, cell by cell.

A cell's weight is (nu + 1) / (nu + e^2 / s^2), so each series has a Gram matrix of its own. All
of them come from one product with the regressors' outer products, in tiles that stay in the cache.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msfactor.estimation import t_distribution
from msfactor.estimation.design import Design, blocks
from msfactor.estimation.errors import regression
from msfactor.estimation.errors.law import Cells, ErrorLaw
from msfactor.estimation.gaps import triangle
from msfactor.estimation.parameters import Parameters, Structure, Update
from msfactor.estimation.unit_distributions import UnitStudent

_TILE_BYTES, _TILE_WIDTH = 2**18, 1024
_RUN = 32  # of ratios that are multiplied together
_BATCH_FLOATS = 2**20 // 3  # starts share no product here, so large batches gain little
_SCALE_STEPS = 20
_NEGLIGIBLE_PROBABILITY = 1e-10  # far below what the stopping rule leaves unsettled
_ROUGHLY_NEGLIGIBLE = 1e-3


class _Tile(NamedTuple):
    """Its arrays are overwritten by the next tile."""

    rows: slice | np.ndarray
    series: slice
    errors: np.ndarray  # in one regime, zero at the gaps
    ratio: np.ndarray  # 1 + error^2 / spread
    holes: np.ndarray  # the gaps' places in the flattened arrays


def _tiles(
    design: Design, loadings: np.ndarray, spread: np.ndarray, periods: np.ndarray | None = None
) -> Iterator[_Tile]:
    gaps, (residuals, regressors, _), holes = (
        design.gaps,
        design.working_arrays,
        design.gaps.rows[:0],
    )
    kind, cells = residuals.dtype, _TILE_BYTES // residuals.itemsize
    shift, precision = (loadings - design.weights).astype(kind), (1 / spread).astype(kind)
    length, work = gaps.shape[0] if periods is None else len(periods), np.empty((2, cells), kind)
    for series in blocks(gaps.shape[1], 1, _TILE_WIDTH):
        width = series.stop - series.start
        for piece in blocks(length, width, cells):
            rows = piece if periods is None else periods[piece]
            errors, ratio = work[:, : (piece.stop - piece.start) * width].reshape(2, -1, width)
            np.matmul(regressors[rows], shift[:, series], out=errors)
            np.subtract(residuals[rows, series], errors, out=errors)
            if gaps:
                (holes,) = (~gaps.observed[rows, series]).ravel().nonzero()
                errors.ravel()[holes] = 0
            np.multiply(np.square(errors, out=ratio), precision[series], out=ratio)
            ratio += 1
            yield _Tile(rows, series, errors, ratio, holes)


def _sums_of_logs(ratio: np.ndarray) -> np.ndarray:
    """By row. Logarithms are slow in double precision, so it takes those of products."""
    if ratio.dtype == np.float64:
        with np.errstate(over="ignore"):
            products = np.multiply.reduceat(ratio, np.arange(0, ratio.shape[1], _RUN), axis=1)
        ratio = products if products.max() < np.inf else ratio  # wild cells can overflow
    return np.log(ratio) @ np.ones(ratio.shape[1], ratio.dtype)


@dataclass(frozen=True)
class _Sums:
    """Sums of probability / ratio times something, by regime and series."""

    cells: np.ndarray  # of the probabilities alone
    inverses: np.ndarray  # times one
    cross: np.ndarray  # times regressor x error
    gram: np.ndarray  # times the regressors' outer product
    logs: np.ndarray  # of probability x log ratio, over all series


def _sums(design: Design, parameters: Parameters, probabilities: np.ndarray) -> _Sums:
    gaps, spread = design.gaps, parameters.variance * (parameters.nu - 2)
    negligible = _ROUGHLY_NEGLIGIBLE if design.rough else _NEGLIGIBLE_PROBABILITY
    probabilities = probabilities * (probabilities > negligible)
    _, regressors, products = design.working_arrays
    gram = np.zeros((*spread.shape[:-1], products.shape[1], gaps.shape[1]))
    cross, logs = np.zeros_like(parameters.loadings), np.zeros_like(parameters.nu)
    for at in np.ndindex(*spread.shape[:-1]):
        (periods,) = probabilities[at].nonzero()
        some = periods if len(periods) < 0.9 * gaps.shape[0] else None
        tiles = _tiles(design, parameters.loadings[at], spread[at], some)
        for rows, series, errors, ratio, holes in tiles:
            weights = probabilities[at][rows, None].astype(ratio.dtype)
            logs[at] += _sums_of_logs(ratio) @ weights
            inverse = np.divide(1, ratio, out=ratio)
            errors *= inverse
            cross[at][:, series] += (regressors[rows] * weights).T @ errors
            inverse.ravel()[holes] = 0
            gram[at][:, series] += (products[rows] * weights).T @ inverse
    cells = probabilities.sum(axis=-1, keepdims=True).repeat(gaps.shape[1], axis=-1)
    if gaps:
        lost = gaps.transposed @ probabilities.reshape(-1, gaps.shape[0]).T[gaps.periods]
        cells[..., gaps.series] -= lost.T.reshape(*spread.shape[:-1], -1)
    square = gram.take(triangle(len(design.regressors))[2], axis=-2)
    return _Sums(cells, gram[..., -1, :], cross, square, logs)


def _moments(
    design: Design, parameters: Parameters, sums: _Sums, probabilities: np.ndarray
) -> regression.Moments:
    """The weighted sums about the PCA fit, with a Gram matrix for each series."""
    shift = parameters.loadings - design.weights
    cross = sums.cross + np.einsum("...abi,...bi->...ai", sums.gram, shift)
    squares = (sums.cells - sums.inverses) * parameters.variance * (parameters.nu - 2)
    squares += np.einsum("...ai,...ai->...i", shift, cross + sums.cross)
    return regression.Moments(probabilities.sum(axis=-1), sums.cells, squares, cross, sums.gram)


def _ratios(cells: Cells) -> np.ndarray:
    """What a cell's weight falls with."""
    return 1 + cells.errors**2 / (cells.variance * (cells.shape - 2))


@dataclass(frozen=True)
class StudentErrors(ErrorLaw):
    label = "Student's t"
    has_shape = fat_tailed = may_overshoot = True

    def log_densities(self, design: Design, parameters: Parameters) -> np.ndarray:
        nu, loadings, gaps = parameters.nu, parameters.loadings, design.gaps
        spread = parameters.variance * (nu - 2)
        logs = np.zeros((*spread.shape[:-1], gaps.shape[0]))
        for at in np.ndindex(*spread.shape[:-1]):
            first = (*at[:-1], 0)
            if at[-1] and all((part[at] == part[first]).all() for part in (spread, loadings)):
                logs[at] = logs[first]
                continue
            for rows, _, _, ratio, _ in _tiles(design, loadings[at], spread[at]):
                logs[at][rows] += _sums_of_logs(ratio)
        constants = t_distribution.log_constant(nu, 1) - np.log(parameters.variance) / 2
        densities = constants.sum(axis=-1, keepdims=True) - (nu + 1) / 2 * logs
        if gaps:
            lost = gaps.matrix @ constants.reshape(-1, gaps.shape[1]).T[gaps.series]
            densities[..., gaps.periods] -= lost.T.reshape(*spread.shape[:-1], -1)
        return densities

    def m_step(
        self,
        design: Design,
        spec: Structure,
        probabilities: np.ndarray,
        previous: Parameters,
        reach: np.ndarray,
    ) -> Update:
        if spec.k_regimes > 1 and not {"loadings", "variance"} & set(spec.switching):
            first = Parameters(*(part[:, :1] for part in previous))
            alone = self.m_step(
                design, spec.with_one_regime(), np.ones_like(probabilities[:, :1]), first, reach
            )
            return {part: value.repeat(spec.k_regimes, axis=1) for part, value in alone.items()}
        sums, nu = _sums(design, previous, probabilities), previous.nu
        scale = previous.variance * t_distribution.scale_share(nu)
        # Dividing by the weights, not their number, has the same fixed point and gets there sooner.
        unit = np.where(reach > 0, 1, nu / (nu + 1))
        mass = np.where(reach > 0, sums.inverses, unit * sums.cells)
        loadings, scale = regression.solve(
            design,
            spec,
            _moments(design, previous, sums, probabilities),
            mass,
            previous.loadings,
            scale,
            unit,
        )
        totals = (
            part.sum(axis=(-2, -1), keepdims=True)
            for part in (sums.cells, sums.logs, sums.inverses)
        )
        count, logs, inverses = totals
        nu, factor = t_distribution.scoring_step(nu, 1, count, logs, inverses, reach)
        variance = np.maximum(
            scale * factor / t_distribution.scale_share(nu), design.variance_floor
        )
        return {"loadings": loadings, "variance": variance, "nu": nu}

    def gradient(self, design: Design, parameters: Parameters, probabilities: np.ndarray) -> Update:
        sums, nu, variance = (
            _sums(design, parameters, probabilities),
            parameters.nu,
            parameters.variance,
        )
        count, inverses = (part.sum(axis=-1, keepdims=True) for part in (sums.cells, sums.inverses))
        return {
            "loadings": sums.cross * ((nu + 1) / (nu - 2) / variance)[..., None, :],
            "variance": (nu * sums.cells - (nu + 1) * sums.inverses) / (2 * variance),
            "nu": t_distribution.score_at_fixed_variance(
                nu, *t_distribution.scores(nu, 1, count, sums.logs, inverses)
            ),
        }

    def batch_size(self, design: Design, spec: Structure, floats: int) -> int:
        (periods, series), k = design.gaps.shape, spec.k_regressors
        own = 2 * k * k * series
        return max(_BATCH_FLOATS, periods * series // 2) // (floats + spec.k_regimes * own)

    def distribution(self, parameters: Parameters) -> UnitStudent:
        return UnitStudent(float(parameters.nu[0, 0]))

    def describe(self, parameters: Parameters) -> str:
        if bound := self.distribution(parameters).shape_bound():
            return f"Student-t, nu at bound {bound.value:g}"
        return f"Student-t, nu = {parameters.nu[0, 0]:.1f}"

    def cell_weights(self, cells: Cells) -> np.ndarray:
        return (1 + 1 / cells.shape) / _ratios(cells)

    def pseudo_errors(self, cells: Cells) -> np.ndarray:
        ratio, nu = _ratios(cells), cells.shape
        return cells.errors / ratio / cells.average((2 - ratio) / ratio**2).clip(nu / (nu + 3) / 2)

    def variance_errors(self, cells: Cells) -> np.ndarray:
        inverse, nu = 1 / _ratios(cells), cells.shape
        slope = cells.average((nu + 1) * inverse * (1 - inverse))
        return cells.variance * (nu - (nu + 1) * inverse) / slope.clip(nu / (nu + 3) / 2)

    def pseudo_variance(self, parameters: Parameters) -> np.ndarray:
        nu = parameters.nu
        return parameters.variance * t_distribution.scale_share(nu) * (nu + 3) / (nu + 1)

    def free_variance(
        self, squares: np.ndarray, presence: np.ndarray, start: np.ndarray, shape: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        cells, variance, nu = presence.sum(axis=1, keepdims=True).clip(1e-300), start, shape
        for _ in range(_SCALE_STEPS):
            inverse = 1 / (1 + squares / (variance * (nu - 2)).clip(1e-300))
            mass = (presence * inverse).sum(axis=1, keepdims=True).clip(1e-300)
            variance = variance * nu * (cells / mass - 1)
        slope = (presence * (nu + 1) * inverse * (1 - inverse)).sum(axis=1, keepdims=True) / cells
        return variance, (nu - (nu + 1) * inverse) / slope.clip(1e-3)

    def shape_scores(self, cells: Cells) -> np.ndarray:
        ratio, nu = _ratios(cells), cells.shape
        by_nu, by_scale = t_distribution.scores(nu, 1, np.ones(1), np.log(ratio), 1 / ratio)
        return by_nu + t_distribution.profile(nu, 1)[1] * by_scale

    def shape_information(self, shape: np.ndarray) -> tuple[float, float]:
        information, slope = t_distribution.profile(shape, 1)
        return information.item(), (2 * slope - 2 / (shape * (shape - 2))).item()
