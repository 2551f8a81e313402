"""Student-t errors of the series, cell by cell: their density, M-step and gradient.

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
from msfactor.estimation.gaps import triangle
from msfactor.estimation.parameters import Parameters, Specification, Update

_TILE_CELLS, _TILE_WIDTH = 2**15, 1024
_NEGLIGIBLE_PROBABILITY = 1e-10  # far below what the stopping rule leaves unsettled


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
    gaps, shift, holes = design.gaps, loadings - design.weights, design.gaps.rows[:0]
    length, work = gaps.shape[0] if periods is None else len(periods), np.empty((2, _TILE_CELLS))
    for series in blocks(gaps.shape[1], 1, _TILE_WIDTH):
        width, precision = series.stop - series.start, 1 / spread[series]
        for piece in blocks(length, width, _TILE_CELLS):
            rows = piece if periods is None else periods[piece]
            tile = work[:, : (piece.stop - piece.start) * width].reshape(2, -1, width)
            errors, ratio = tile[0], tile[1]
            np.matmul(design.regressors.T[rows], shift[:, series], out=errors)
            np.subtract(design.residuals[rows, series], errors, out=errors)
            if gaps:
                (holes,) = (~gaps.observed[rows, series]).ravel().nonzero()
                errors.ravel()[holes] = 0
            np.multiply(np.square(errors, out=ratio), precision, out=ratio)
            ratio += 1
            yield _Tile(rows, series, errors, ratio, holes)


def log_densities(design: Design, parameters: Parameters) -> np.ndarray:
    """Regimes x periods: the log density of each period's observed cells."""
    nu, loadings, gaps = parameters.nu, parameters.loadings, design.gaps
    spread = parameters.variance * (nu - 2)
    logs = np.zeros((*spread.shape[:-1], gaps.shape[0]))
    for at in np.ndindex(*spread.shape[:-1]):
        first = (*at[:-1], 0)
        if at[-1] and all((part[at] == part[first]).all() for part in (spread, loadings)):
            logs[at] = logs[first]
            continue
        for rows, _, _, ratio, _ in _tiles(design, loadings[at], spread[at]):
            logs[at][rows] += np.log(ratio, out=ratio) @ np.ones(ratio.shape[1])
    constants = t_distribution.log_constant(nu, 1) - np.log(parameters.variance) / 2
    densities = constants.sum(axis=-1, keepdims=True) - (nu + 1) / 2 * logs
    if gaps:
        lost = gaps.matrix @ constants.reshape(-1, gaps.shape[1]).T[gaps.series]
        densities[..., gaps.periods] -= lost.T.reshape(*spread.shape[:-1], -1)
    return densities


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
    probabilities = probabilities * (probabilities > _NEGLIGIBLE_PROBABILITY)
    gram = np.zeros((*spread.shape[:-1], len(design.products), gaps.shape[1]))
    cross, logs = np.zeros_like(parameters.loadings), np.zeros_like(parameters.nu)
    for at in np.ndindex(*spread.shape[:-1]):
        (periods,) = probabilities[at].nonzero()
        some = periods if len(periods) < 0.9 * gaps.shape[0] else None
        tiles = _tiles(design, parameters.loadings[at], spread[at], some)
        for rows, series, errors, ratio, holes in tiles:
            weights, inverse = probabilities[at][rows], np.divide(1, ratio, out=ratio)
            errors *= inverse
            cross[at][:, series] += (design.regressors[:, rows] * weights) @ errors
            logs[at] -= (weights @ np.log(inverse, out=errors)).sum()
            inverse.ravel()[holes] = 0
            gram[at][:, series] += (design.products[:, rows] * weights) @ inverse
    cells = probabilities.sum(axis=-1, keepdims=True).repeat(gaps.shape[1], axis=-1)
    if gaps:
        lost = gaps.transposed @ probabilities.reshape(-1, gaps.shape[0]).T[gaps.periods]
        cells[..., gaps.series] -= lost.T.reshape(*spread.shape[:-1], -1)
    square = gram.take(triangle(len(design.regressors))[2], axis=-2)
    return _Sums(cells, gram[..., -1, :], cross, square, logs)


def m_step(
    design: Design,
    spec: Specification,
    probabilities: np.ndarray,
    previous: Parameters,
    reach: np.ndarray,
) -> Update:
    if spec.k_regimes > 1 and not {"loadings", "variance"} & set(spec.switching):
        first = Parameters(*(part[:, :1] for part in previous))
        alone = m_step(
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
        part.sum(axis=(-2, -1), keepdims=True) for part in (sums.cells, sums.logs, sums.inverses)
    )
    count, logs, inverses = totals
    nu, factor = t_distribution.scoring_step(nu, 1, count, logs, inverses, reach)
    variance = np.maximum(scale * factor / t_distribution.scale_share(nu), design.variance_floor)
    return {"loadings": loadings, "variance": variance, "nu": nu}


def _moments(
    design: Design, parameters: Parameters, sums: _Sums, probabilities: np.ndarray
) -> regression.Moments:
    """The weighted sums about the PCA fit, with a Gram matrix for each series."""
    shift = parameters.loadings - design.weights
    cross = sums.cross + np.einsum("...abi,...bi->...ai", sums.gram, shift)
    squares = (sums.cells - sums.inverses) * parameters.variance * (parameters.nu - 2)
    squares += np.einsum("...ai,...ai->...i", shift, cross + sums.cross)
    return regression.Moments(probabilities.sum(axis=-1), sums.cells, squares, cross, sums.gram)


def gradient(design: Design, parameters: Parameters, probabilities: np.ndarray) -> Update:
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


relative_log_densities = log_densities  # no regime's total follows from sums over the panel
