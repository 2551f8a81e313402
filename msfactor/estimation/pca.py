"""Principal components of a centred panel, with or without gaps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, eigsh

from msfactor.estimation.gaps import Gaps
from msfactor.exceptions import ConvergenceWarning, warn

_DENSE_UP_TO = 1000
_SPARE_DIRECTIONS = 6
_MAX_IMPUTATIONS = 1000
_CELLS_AT_ONCE = 2**17
TOLERANCE = 1e-5
NEGLIGIBLE = 1e-12  # an eigenvalue below this share of the trace is rounding error


@dataclass(frozen=True)
class Components:
    """The leading eigenvalues and eigenvectors of X'X / (N T)."""

    eigenvalues: np.ndarray
    weights: np.ndarray  # N x k, with weights' weights / N = I
    trace: float

    @classmethod
    def none(cls, k_series: int) -> "Components":
        return cls(np.empty(0), np.empty((k_series, 0)), 1.0)

    def leading(self, k: int) -> "Components":
        return Components(self.eigenvalues[:k], self.weights[:, :k].copy(), self.trace)

    @property
    def rank(self) -> int:
        """The most factors that leave residuals, as far as these eigenvalues show."""
        left = self.trace - np.cumsum(self.eigenvalues)
        return int(np.count_nonzero(left > NEGLIGIBLE * self.trace))

    @property
    def reliability(self) -> np.ndarray:
        """The share of each factor's variance that is not noise."""
        n, k = self.weights.shape
        noise = max(self.trace - self.eigenvalues.sum(), NEGLIGIBLE * self.trace) / max(n - k, 1)
        return (1 - noise / np.maximum(self.eigenvalues, noise)).clip(1e-6, 1 - 1e-9)


def fix_signs(loadings: np.ndarray) -> np.ndarray:
    """The signs that make each column sum to a positive number."""
    return np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)


def decompose(x: np.ndarray, k: int) -> Components:
    """The first k components of a complete panel, from its smaller side."""
    periods, series = x.shape
    tall = x if periods >= series else x.T
    size = tall.shape[1]
    if size <= _DENSE_UP_TO or k > size // 10:
        values, vectors = linalg.eigh(
            tall.T @ tall, subset_by_index=(size - k, size - 1), check_finite=False
        )
    else:
        gram = LinearOperator((size, size), lambda v: tall.T @ (tall @ v), dtype=float)
        values, vectors = eigsh(gram, k, v0=np.random.default_rng(0).standard_normal(size))
    values, vectors = values[::-1].clip(0), vectors[:, ::-1]
    if periods < series:
        vectors = np.linalg.qr(tall @ vectors)[0]
    weights = vectors * fix_signs(vectors) * np.sqrt(series)
    return Components(values / x.size, weights, float(np.einsum("ti,ti->", x, x)) / x.size)


def decompose_with_gaps(
    x: np.ndarray, gaps: Gaps, k: int, keep: int | None = None, tolerance: float = TOLERANCE
) -> Components:
    """Alternate PCA and imputation by k factors, writing the imputed cells into ``x``.

    Imputations are shrunk by each factor's reliability. Otherwise a weak factor can fit the few
    observed cells of a ragged period and fill the rest with wild values.
    """
    keep = keep or k
    if keep == 0:
        return Components.none(x.shape[1])
    if not gaps:
        return decompose(x, keep)
    x[gaps.rows, gaps.columns] = 0
    series = x.shape[1]
    first = decompose(x, min(k + _SPARE_DIRECTIONS, *x.shape))
    basis, imputed = first.weights / np.sqrt(series), np.zeros(len(gaps.rows))
    # The complete periods never change, so a narrow panel keeps only their Gram matrix.
    moving, cells, settled = x, gaps, None
    if len(x) - len(gaps.periods) > series:
        moving, complete = x[gaps.periods], np.delete(x, gaps.periods, axis=0)
        cells = replace(gaps, rows=np.searchsorted(gaps.periods, gaps.rows), shape=moving.shape)
        settled = complete.T @ complete
    for _ in range(_MAX_IMPUTATIONS):
        # The panel barely changes, so one step of subspace iteration keeps up with it.
        scores, rest = moving @ basis, 0 * basis if settled is None else settled @ basis
        values, rotation = np.linalg.eigh(scores.T @ scores + basis.T @ rest)
        values, rotation = values[::-1][:k] / x.size, rotation[:, ::-1][:, :k]
        trace = first.trace + float(imputed @ imputed) / x.size
        current = Components(values, basis @ rotation, trace)
        common = at_gaps(scores @ (rotation * current.reliability), current.weights, cells)
        step, imputed = common - imputed, common
        moving[cells.rows, cells.columns] = imputed
        if np.sqrt(step @ step / len(step) / first.trace) < tolerance:
            break
        basis = _orthonormal(moving.T @ scores + rest)
    else:
        warn(
            f"The imputation of missing cells had not settled after {_MAX_IMPUTATIONS} rounds. "
            "Use fewer factors, or drop the series and periods that are mostly missing.",
            ConvergenceWarning,
        )
    x[gaps.rows, gaps.columns] = imputed
    return decompose(x, keep)


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """LAPACK's QR without NumPy's wrapping, which costs more than the work."""
    return lapack.dorgqr(*lapack.dgeqrf(columns)[:2])[0]


def at_gaps(factors: np.ndarray, loadings: np.ndarray, gaps: Gaps) -> np.ndarray:
    common = np.empty(len(gaps.rows))
    for start in range(0, len(common), _CELLS_AT_ONCE):
        cells = slice(start, start + _CELLS_AT_ONCE)
        left, right = factors.take(gaps.rows[cells], 0), loadings.take(gaps.columns[cells], 0)
        common[cells] = np.einsum("cf,cf->c", left, right)
    return common


def project(x: np.ndarray, gaps: Gaps, components: Components) -> np.ndarray:
    """Each period's factors from that period alone; the gaps of ``x`` are set to zero.

    For an incomplete period this is the fixed point of the imputation at the given weights.
    """
    weights, series = components.weights, x.shape[1]
    x[gaps.rows, gaps.columns] = 0
    factors = x @ weights / series
    if gaps and weights.size:
        reliability = components.reliability
        system = gaps.observed_gram(weights) / series + np.diag(1 / reliability - 1)
        shrunk = np.linalg.solve(system, factors[gaps.periods, :, None])[..., 0]
        factors[gaps.periods] = shrunk / reliability
    return factors
