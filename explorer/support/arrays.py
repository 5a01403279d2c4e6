"""The array types that the layers pass to each other, and what fields and readers do to them."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types

_CUSTOMARY = np.array(
    [
        *(-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999),
        *(9999, 99999, 999999, -32767, -32768, 32767, 65535, -2147483647, -2147483648, 1e20, -1e20),
    ]
)
_HUGE = 9.9e29  # MODFLOW, netCDF, Surfer and GIS markers are 1e30 and beyond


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


def marks_no_data(values: Array) -> Array:
    """A mask of the customary markers, such as -9999, that lie far from the other values."""
    customary = np.append(_CUSTOMARY, _CUSTOMARY.astype(np.float32))
    suspect = np.isin(values, customary) | (np.abs(values) >= _HUGE)
    others = values[~suspect & np.isfinite(values)] if suspect.any() else values[:0]
    if not len(others):
        return suspect & (values < 0)
    low, high = others.min(), others.max()
    margin = np.maximum(high - low, 0.1 * np.abs(values))
    return suspect & ((values < low - margin) | (values > high + margin))
