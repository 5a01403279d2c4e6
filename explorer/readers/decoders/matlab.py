"""Reads the plain arrays of a MAT file, through SciPy."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.io import loadmat

from explorer.support.arrays import Array
from explorer.support.files import Upload


def read(file: Upload) -> list[tuple[str, Array]]:
    """The arrays by name. Those in a struct count too, and cell arrays are left out."""
    return list(_plain_arrays(loadmat(io.BytesIO(file.content), simplify_cells=True)))


def _plain_arrays(variables: Mapping[str, Any]) -> Iterator[tuple[str, Array]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):  # a struct
            yield from _plain_arrays(value)
        elif not name.startswith("__") and not isinstance(value, list):
            array = np.asarray(value)
            if not array.dtype.hasobject:
                yield name, array
