"""Sinkhorn's scaling of a positive matrix by rows and columns."""

import numpy as np


def balanced(matrix: np.ndarray, means: np.ndarray, within: float, most_sweeps: int) -> np.ndarray:
    """The rows get the given means, which add up to one, and the columns sums near one.

    The sweeps start from the rows times their means. Any axes in front hold further matrices.
    """
    transposed, sums = matrix.swapaxes(-1, -2), means * matrix.shape[-1]
    of_rows = means[None]
    for _ in range(most_sweeps):
        of_columns = 1 / (of_rows @ matrix)
        before, of_rows = of_rows, sums / (of_columns @ transposed)
        if np.abs(before / of_rows - 1).max(initial=0) < within:
            break
    return matrix * of_rows.swapaxes(-1, -2) * of_columns
