"""Which series' errors are correlated, so that a split of the panel can keep them together."""

import numpy as np
from scipy import special, stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

MOST_SERIES = 2000  # clustering is quadratic in them
_FEW_SERIES = 20


def normal_scores(values: np.ndarray) -> np.ndarray:
    """By column; zero where a value is missing."""
    known = np.isfinite(values)
    ranks = stats.rankdata(np.where(known, values, np.inf), axis=0)
    return special.ndtri(np.where(known, ranks / (known.sum(axis=0) + 1), 0.5))


def _unit_scores(values: np.ndarray) -> np.ndarray:
    scores = normal_scores(values)
    return scores / np.linalg.norm(scores, axis=0).clip(1e-300)


def tree(residuals: np.ndarray) -> np.ndarray:
    """SciPy's linkage of the columns, at one less the size of their rank correlation."""
    scores = _unit_scores(residuals)
    distances = squareform((1 - np.abs(scores.T @ scores)).clip(0), checks=False)
    return hierarchy.linkage(distances, "average")


def folds(residuals: np.ndarray, count: int) -> np.ndarray:
    """A fold for each series: of like sizes, and with clearly correlated series in one.

    The folds depend on the series' values alone, not on their order, signs or units.
    """
    order, found = _canonical_order(residuals), np.empty(residuals.shape[1], dtype=int)
    clustered = order[np.linspace(0, len(order) - 1, min(len(order), MOST_SERIES)).astype(int)]
    found[clustered] = _clustered_folds(residuals[:, clustered], count)
    others = np.setdiff1d(order, clustered)
    if others.size:  # each joins the clustered series that it is most correlated with
        anchors = _unit_scores(residuals[:, clustered])
        for block in np.array_split(others, -(-len(others) // MOST_SERIES)):
            nearest = np.abs(anchors.T @ _unit_scores(residuals[:, block])).argmax(axis=0)
            found[block] = found[clustered[nearest]]
    return found


def _canonical_order(residuals: np.ndarray) -> np.ndarray:
    """The series by the mean date of their errors' sizes, which is arbitrary but theirs."""
    sizes = np.abs(np.nan_to_num(residuals))
    return np.argsort(np.arange(len(sizes)) @ sizes / sizes.sum(axis=0).clip(1e-300))


def _clustered_folds(residuals: np.ndarray, count: int) -> np.ndarray:
    periods, series = residuals.shape
    linkage = tree(residuals)
    clusters = hierarchy.fcluster(linkage, 1 - 3 / np.sqrt(periods), "distance")
    order, most = hierarchy.leaves_list(linkage), -(-series // count)
    groups = [order[clusters[order] == each] for each in np.unique(clusters)]
    pieces = [piece for group in groups for piece in np.array_split(group, -(-len(group) // most))]
    # In a small panel every series matters for the regimes, so leave out as few as possible.
    found, sizes = np.empty(series, dtype=int), np.zeros(series if series <= _FEW_SERIES else count)
    for piece in sorted(pieces, key=len, reverse=True):
        found[piece] = sizes.argmin()
        sizes[sizes.argmin()] += len(piece)
    return np.unique(found, return_inverse=True)[1]
