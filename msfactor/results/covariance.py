"""Standard errors and covariances of ``params``, without the dense matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults

from msfactor._checks import proportion, refuse_if_too_large
from msfactor.inference import chain, series
from msfactor.inference.sandwich import standard_errors
from msfactor.results.analysis import Analysis

_SMALLER = "Use bse, cov_params(column=...), t_test or wald_test for the parameters you need."


def errors_of_params(analysis: Analysis) -> np.ndarray:
    errors, where = np.empty(analysis.layout.size), analysis.layout.positions
    errors[analysis.chain_positions] = standard_errors(analysis.chain_cov)
    by_loading = standard_errors(analysis.loadings_cov).swapaxes(1, 2) * analysis.scale
    errors[where["loadings"]] = by_loading[: len(where["loadings"])]
    errors[where["variance"]] = analysis.variance_errors[: len(where["variance"])]
    return errors


def intervals(analysis: Analysis, errors: np.ndarray, alpha: float) -> np.ndarray:
    params = analysis.params
    bounds = params + np.outer([-1, 1], errors) * stats.norm.isf(proportion(alpha, "alpha") / 2)
    moves = analysis.layout.positions["transition"].ravel()
    bounds[:, moves] = chain.probability_interval(params[moves], errors[moves], alpha)
    return bounds.T


def cov_params(
    analysis: Analysis,
    r_matrix: Any = None,
    column: Any = None,
    scale: float | None = None,
    cov_p: Any = None,
    other: Any = None,
) -> Any:
    if cov_p is not None:
        plain = LikelihoodModelResults(None, analysis.params)
        return plain.cov_params(r_matrix, column, scale, np.asarray(cov_p), other)
    if (column is not None and r_matrix is not None) or (other is not None and r_matrix is None):
        raise ValueError("Give column alone, or r_matrix with or without other.")
    scale = 1.0 if scale is None else scale
    if r_matrix is not None:
        return scale * cov_of_combinations(analysis, r_matrix, r_matrix if other is None else other)
    wanted = np.arange(analysis.layout.size) if column is None else positions(analysis, column)
    cov = cov_of(analysis, wanted)
    cov *= scale
    if column is not None and np.ndim(column) == 0:
        return float(cov[0, 0])
    names = [analysis.param_names[i] for i in wanted]
    return pd.DataFrame(cov, names, names, copy=False) if analysis.labels.pandas else cov


def _tiles(
    analysis: Analysis, wanted: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The chain's parameters are asymptotically independent of the series' own."""
    inside = np.flatnonzero(np.isin(wanted, analysis.chain_positions))
    if inside.size:
        which = np.searchsorted(analysis.chain_positions, wanted[inside])
        yield inside, inside, analysis.chain_cov[np.ix_(which, which)]
    if inside.size < wanted.size:
        work = len(wanted) * analysis.origin.nobs * (3 * analysis.spec.k_regimes + 1)
        refuse_if_too_large(work, f"The covariance of {len(wanted):,} parameters", _SMALLER)
        positions = analysis.layout.positions
        yield from series.cross_covariances(
            analysis.origin.scaled, positions, analysis.scale, wanted
        )


def cov_of(analysis: Analysis, wanted: np.ndarray) -> np.ndarray:
    what = f"The {len(wanted):,} x {len(wanted):,} covariance matrix"
    refuse_if_too_large(len(wanted) ** 2, what, _SMALLER)
    cov = np.zeros((len(wanted), len(wanted)))
    for rows, columns, tile in _tiles(analysis, wanted):
        cov[np.ix_(rows, columns)] = tile
    return cov


def positions(analysis: Analysis, column: Any) -> np.ndarray:
    wanted = np.ravel(column)
    if wanted.dtype.kind in "iub":
        return np.arange(analysis.layout.size)[wanted]
    positions = pd.Index(analysis.param_names).get_indexer(wanted)
    if (positions < 0).any():
        raise ValueError(f"{str(wanted[positions.argmin()])!r} is not in model.param_names.")
    return positions


def cov_of_combinations(analysis: Analysis, r_matrix: Any, other: Any) -> np.ndarray:
    left, right = (np.atleast_2d(np.asarray(each, dtype=float)) for each in (r_matrix, other))
    if {left.shape[1], right.shape[1]} != {analysis.layout.size}:
        raise ValueError(f"r_matrix needs a column for each of {analysis.layout.size} parameters.")
    refuse_if_too_large(len(left) * len(right), "This covariance matrix", _SMALLER)
    wanted = np.flatnonzero(left.any(axis=0) | right.any(axis=0))
    cov, unknown = np.zeros((len(left), len(right))), np.zeros(analysis.layout.size, dtype=bool)
    for rows, columns, tile in _tiles(analysis, wanted):
        if rows is columns:
            unknown[wanted[rows]] = np.isnan(np.diag(tile))
        cov += left[:, wanted[rows]] @ np.nan_to_num(tile) @ right[:, wanted[columns]].T
    cov[left[:, unknown].any(axis=1)] = cov[:, right[:, unknown].any(axis=1)] = np.nan
    return cov.reshape(np.shape(r_matrix)[:-1] + np.shape(other)[:-1])
