"""Builds a Table from named arrays: columns, meshgrids, or axes beside gridded values."""

from collections.abc import Iterable, Iterator
from math import prod
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.io.numerals import read_number
from explorer.io.tables.dates import is_moment
from explorer.io.tables.table import PREVIEW_ROWS, Table, check_size, distinct_headers
from explorer.support.arrays import Array
from explorer.support.headers import role_of

_POINT_LISTS = ("points", "coords", "coordinates", "xy", "xyz")


def table_from_arrays(name: str, named: Iterable[tuple[Any, Any]]) -> Table:
    pairs = list(_flattened(name, named))
    if len(pairs) == 1 and pairs[0][1].ndim == 2:  # one matrix, a column for each quantity
        check_size(name, *pairs[0][1].shape)
        pairs = [("", column) for column in pairs[0][1].T]
    arrays = dict(zip(distinct_headers([k for k, _ in pairs]), [a for _, a in pairs], strict=True))
    if len(arrays) > 1 and all(e.ndim == 0 and e.dtype.kind in "iuf" for e in arrays.values()):
        arrays = {key: each[None] for key, each in arrays.items()}  # one reading of each sensor
    observed = [array for key, array in arrays.items() if role_of(key) in ("u", "u1", "u2")]
    shape = max((array.shape for array in observed or arrays.values()), key=prod, default=())
    if not shape or not prod(shape):
        raise InputError(f"{name} holds no arrays. Store x, y, u1 and u2, or x, y, t and u.")
    check_size(name, prod(shape), len(arrays))
    columns, faults, moments = {}, {}, {}
    for header, array in arrays.items():
        try:
            columns[header] = _real(_spread(array, shape))
        except InputError as error:
            faults[header] = f"{name}: {header!r} {error}"
            if array.shape == shape and (cells := _moments(array.ravel())):
                moments[header] = cells
    preview = tuple(
        tuple(repr(float(columns[key][row])) if key in columns else "" for key in arrays)
        for row in range(min(prod(shape), PREVIEW_ROWS))
    )
    return Table(
        name, tuple(arrays), columns, prod(shape), faults=faults, preview=preview, moments=moments
    )


def _flattened(name: str, named: Iterable[tuple[Any, Any]]) -> Iterator[tuple[str, Array]]:
    for key, value in named:
        try:
            array = (value if np.ma.isMaskedArray(value) else np.asarray(value)).squeeze()
        except ValueError:
            raise InputError(f"{name}: {key!r} is ragged. Give rows of equal length.") from None
        if array.dtype.names:
            yield from ((part, _unmasked(array[part])) for part in array.dtype.names)
            continue
        array = _unmasked(array)
        if str(key).lower() in _POINT_LISTS and array.ndim == 1:
            yield "x", array
        elif str(key).lower() in _POINT_LISTS and array.ndim == 2 and min(array.shape) <= 3:
            yield from zip("xyz", array.T if array.shape[1] <= 3 else array, strict=False)
        else:
            yield str(key), array


def _unmasked(array: Any) -> Array:
    if not np.ma.isMaskedArray(array):
        return array
    if array.dtype.kind in "biuf":
        return np.ma.filled(array.astype(float), np.nan)
    return np.where(np.ma.getmaskarray(array), "", array.data.astype(str))


def _spread(array: Array, shape: tuple[int, ...]) -> Array:
    """One value per row. A vector runs along the one axis that has its length."""
    if array.shape in (shape, ()):
        return np.broadcast_to(array, shape).ravel()
    matches = [length == array.size for length in shape]
    if array.ndim == 1 and sum(matches) == 1:
        return np.broadcast_to(array.reshape(np.where(matches, shape, 1)), shape).ravel()
    if array.ndim == 1 and any(matches):
        raise InputError(
            f"could run along several axes of the values, whose shape is {shape}. "
            "Store the coordinates in that shape too, as meshgrid makes them."
        )
    raise InputError(f"has the shape {array.shape}, and the values have {shape}. Make them equal.")


def _moments(values: Array) -> list[str] | None:
    if values.dtype.kind == "m":
        import pandas

        return [str(each) for each in pandas.to_timedelta(values)]
    cells = [str(value) for value in values] if values.dtype.kind in "MOU" else []
    return cells if any(map(is_moment, cells[:50])) else None


def _real(values: Array) -> Array:
    if values.dtype.kind in "biuf":
        return values.astype(float)
    if values.dtype.kind not in "OU":
        raise InputError(f"is of the type {values.dtype}. Give real numbers, for times too.")
    numbers = np.empty(len(values))
    for row, value in enumerate(values):
        # Text with commas needs the whole file to be judged, as the CSV reader does.
        number = None if "," in str(value) else read_number(str(value))
        if number is None:
            raise InputError(f"holds {str(value)[:30]!r} in row {row + 1}. Give numbers.")
        numbers[row] = number
    return numbers
