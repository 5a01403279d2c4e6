"""Names for the array types that the layers pass to each other."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no types


def dense(matrix: Sparse | Array) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
