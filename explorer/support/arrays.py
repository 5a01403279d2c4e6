"""The array types that the layers pass to each other, and the shrinking of pictures."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types


def dense(matrix: Sparse | Array) -> Array:
    """Returns a NumPy array, whether the matrix is one already or is sparse."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def shrunk(values: Array, axis: int, count: int) -> Array:
    """Returns the values at the centres of `count` wider cells, or NaN where a part is missing."""
    weights = _weights(values.shape[axis], count).T
    rows = np.moveaxis(values, axis, -1)
    is_missing = np.isnan(rows)
    if not is_missing.any():
        return np.moveaxis(rows @ weights, -1, axis)
    means = np.where(is_missing @ np.abs(weights) > 1e-9, np.nan, np.nan_to_num(rows) @ weights)
    return np.moveaxis(means, -1, axis)


def _weights(cells: int, count: int) -> Array:
    """Returns the matrix that averages, and takes off the mean's excess over the central value.

    That excess is a 24th of the second difference.
    """
    covered = np.clip(np.linspace(0, cells, count + 1)[:, None] - np.arange(cells), 0, 1)
    means = np.diff(covered, axis=0) * (count / cells)
    if count < 3:
        return means
    bends = np.pad(np.diff(means, 2, axis=0), [(1, 1), (0, 0)], "edge")
    return means - bends * (1 - (count / cells) ** 2) / 24
