"""Which series' errors are correlated, so that a split of the panel can keep them together."""

import numpy as np
from scipy import special, stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

MOST_SERIES = 2000  # clustering is quadratic in them


def normal_scores(values: np.ndarray) -> np.ndarray:
    """By column; zero where a value is missing."""
    known = np.isfinite(values)
    ranks = stats.rankdata(np.where(known, values, np.inf), axis=0)
    return special.ndtri(np.where(known, ranks / (known.sum(axis=0) + 1), 0.5))


def tree(residuals: np.ndarray) -> np.ndarray:
    """SciPy's linkage of the columns, at one less the size of their rank correlation."""
    scores = normal_scores(residuals)
    scores /= np.linalg.norm(scores, axis=0).clip(1e-300)
    distances = squareform((1 - np.abs(scores.T @ scores)).clip(0), checks=False)
    return hierarchy.linkage(distances, "average")


def folds(residuals: np.ndarray, count: int) -> np.ndarray:
    """A fold for each series: of like sizes, and with clearly correlated series in one."""
    periods, series = residuals.shape
    if series > MOST_SERIES:
        return np.arange(series) * count // series
    linkage = tree(residuals)
    clusters = hierarchy.fcluster(linkage, 1 - 3 / np.sqrt(periods), "distance")
    order, most = hierarchy.leaves_list(linkage), -(-series // count)
    groups = [order[clusters[order] == each] for each in np.unique(clusters)]
    pieces = [piece for group in groups for piece in np.array_split(group, -(-len(group) // most))]
    found, sizes = np.empty(series, dtype=int), np.zeros(count)
    for piece in sorted(pieces, key=len, reverse=True):
        found[piece] = sizes.argmin()
        sizes[sizes.argmin()] += len(piece)
    return np.unique(found, return_inverse=True)[1]
