"""The two passes over the cells in which an iteration with Student-t errors spends its time.

The density depends on a cell through its ratio, 1 + error^2 / spread, where the spread is the
variance times nu - 2. Both passes work in tiles that stay in the processor's cache.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from msfactor.estimation.design import TILE_BYTES, Design, blocks
from msfactor.estimation.errors import regression
from msfactor.estimation.gaps import triangle
from msfactor.estimation.parameters import Parameters

_WIDEST = 1024  # series in a tile of whole periods
_NEGLIGIBLE_PROBABILITY = 1e-10  # far below what the stopping rule leaves unsettled
_ROUGHLY_NEGLIGIBLE = 1e-3
_BUFFER = 1024  # cells


def _shift_and_spread(design: Design, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    return parameters.loadings - design.weights, parameters.variance * (parameters.nu - 2)


def _stacked(values: np.ndarray, own_axes: int, kind: type[np.floating]) -> np.ndarray:
    """With one axis for the starts and regimes, in the working precision."""
    return values.reshape(-1, *values.shape[-own_axes:]).astype(kind, copy=False)


@contextmanager
def _short_buffer() -> Iterator[None]:
    """NumPy otherwise copies a broadcast column into its buffer, which triples a product's time."""
    usual = np.setbufsize(_BUFFER)
    try:
        yield
    finally:
        np.setbufsize(usual)


def log_ratios(design: Design, parameters: Parameters) -> np.ndarray:
    """Regimes x periods: the sums of the log ratios over the observed series."""
    shift, spread = _shift_and_spread(design, parameters)
    shifts = _stacked(shift, 2, design.kind).swapaxes(1, 2)
    precisions = _stacked(1 / spread, 1, design.kind)[..., None]
    # The starts begin alike, and regimes stay so if only the factors' density switches.
    states = [
        (one.T.tobytes(), other.tobytes()) for one, other in zip(shifts, precisions, strict=True)
    ]
    places = [states.index(state) for state in states]
    distinct, work = set(places), np.empty(design.tiles[0].residuals.size, design.kind)
    logs = np.zeros((len(shifts), design.gaps.shape[0]))
    with np.errstate(over="ignore"), _short_buffer():
        for series, periods, residuals, regressors, holes in design.tiles:
            ratio = work[: residuals.size].reshape(residuals.shape)
            for at in distinct:
                np.matmul(shifts[at, series], regressors, out=ratio)
                ratio -= residuals
                ratio *= ratio
                ratio *= precisions[at, series]
                work[holes] = 0
                ratio += 1
                logs[at, periods] += _sums_of_logs(ratio)
    return logs.take(places, axis=0).reshape(*spread.shape[:-1], -1)


def _sums_of_logs(ratio: np.ndarray) -> np.ndarray:
    """By column. Logarithms are slow, so it takes those of products."""
    logs = np.log(np.multiply.reduce(ratio))
    (wild,) = np.isinf(logs).nonzero()  # where the product has overflowed
    if wild.size:
        logs[wild] = np.log(ratio.take(wild, axis=1)).sum(axis=0)
    return logs


@dataclass(frozen=True)
class Moments(regression.Moments):
    """Sums of probability / ratio times something; e is the error at the present loadings."""

    probabilities: np.ndarray  # K x T, without the negligible ones, whose periods are skipped
    origin: np.ndarray  # K x k x N: the present shift
    inverses: np.ndarray  # K x N: times one
    squares: np.ndarray  # K x N: e e
    cross: np.ndarray  # K x k x N: g e
    grams: np.ndarray  # distinct entries x K x N: g g'

    def own_shift(self, ridge: np.ndarray) -> np.ndarray:
        return self.origin + _solutions(self.grams, ridge, self.cross - ridge @ self.origin)

    def common_shift(self, precision: np.ndarray, ridge: np.ndarray) -> np.ndarray:
        origin = self.origin[..., 0, :, :]
        cross = np.einsum("...jai,...ji->...ai", self.cross, precision) - ridge @ origin
        return origin + _solutions((self.grams * precision).sum(axis=-2), ridge, cross)

    def residual_squares(self, shift: np.ndarray) -> np.ndarray:
        step = shift - self.origin
        grams = self.grams.take(triangle(step.shape[-2])[2], axis=0)
        slope = np.einsum("ab...i,...bi->...ai", grams, step.astype(grams.dtype)) - 2 * self.cross
        return self.squares + np.einsum("...ai,...ai->...i", step, slope)


def _solutions(grams: np.ndarray, ridge: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """Of a small positive definite system for each series, by Gauss-Jordan on all at once."""
    k, count = cross.shape[-2:]
    rows, columns, places = triangle(k)
    system = np.empty((k + 1, k, cross.size // k), grams.dtype)  # columns x rows x systems
    grams = grams.reshape(len(rows), -1) + ridge[rows, columns, None].astype(grams.dtype)
    grams.take(places, axis=0, out=system[:k], mode="clip")  # the default mode makes a copy
    # This keeps rounding from making a pivot zero, and only shortens a step that is all but free.
    system[:k].reshape(k * k, -1)[:: k + 1] *= 1 + 16 * np.finfo(system.dtype).eps
    system[k].reshape(k, -1, count)[:] = cross.reshape(-1, k, count).swapaxes(0, 1)
    for pivot, column in enumerate(system[:k]):
        later = system[pivot + 1 :]
        row = later[:, pivot] / column[pivot]
        later -= row[:, None] * column
        later[:, pivot] = row
    return system[k].reshape(k, -1, count).swapaxes(0, 1).reshape(cross.shape)


def _cut(cells: np.ndarray, rows: np.ndarray, series: slice) -> np.ndarray:
    """``take`` is the faster way, but it needs whole rows."""
    return cells.take(rows, axis=0) if cells.shape[1] <= _WIDEST else cells[rows, series]


def moments(design: Design, parameters: Parameters, probabilities: np.ndarray) -> Moments:
    """Each series' Gram matrix comes from one product with the regressors' outer products."""
    origin, spread = _shift_and_spread(design, parameters)
    gaps, (k, count), kind = design.gaps, design.weights.shape, design.kind
    negligible = _ROUGHLY_NEGLIGIBLE if design.rough else _NEGLIGIBLE_PROBABILITY
    probabilities = probabilities * (probabilities > negligible)
    residuals, regressors, terms = design.by_period
    work = np.empty(TILE_BYTES // 2 // residuals.itemsize, kind)  # the errors take the other half
    shifts, spreads = _stacked(origin, 2, kind), _stacked(spread, 1, kind)
    crosses = np.zeros((len(shifts), count, k))
    grams = np.zeros((len(shifts), count, terms.shape[1] - k), kind)
    for at, weights in enumerate(_stacked(probabilities, 1, kind)):
        (periods,) = weights.nonzero()
        weighted = terms.take(periods, axis=0)
        weighted *= weights.take(periods)[:, None]
        for series in blocks(count, 1, _WIDEST):
            for piece in blocks(len(periods), series.stop - series.start, len(work)):
                rows = periods[piece]
                errors = _cut(residuals, rows, series)
                cell = work[: errors.size].reshape(errors.shape)
                errors -= np.matmul(regressors.take(rows, axis=0), shifts[at, :, series], out=cell)
                np.square(errors, out=cell)
                cell += spreads[at, series]
                np.divide(_cut(gaps.observed, rows, series) if gaps else 1, cell, out=cell)
                errors *= cell
                crosses[at, series] += errors.T @ weighted[piece, :k]
                grams[at, series] += cell.T @ weighted[piece, k:]
    cross = np.multiply(crosses.swapaxes(1, 2), spreads[:, None], order="C").reshape(origin.shape)
    grams = np.multiply(grams.transpose(2, 0, 1), spreads, order="C").reshape(-1, *spread.shape)
    total, cells = probabilities.sum(axis=-1), gaps.sums_by_series(probabilities)
    inverses = grams[-1].astype(float)
    squares = (cells - inverses) * spread
    return Moments(total, cells, probabilities, origin, inverses, squares, cross, grams[:-1])
