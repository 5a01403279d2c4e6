"""Builds a Table from named arrays: those of NumPy, MATLAB, xarray and pandas."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from explorer.fem.fields.grids import axis_along, is_in_degrees
from explorer.readers.grids.reading import about_averaging, film_share
from explorer.readers.tables.dates import is_moment
from explorer.readers.tables.table import PREVIEW_ROWS, Table, check_size, distinct_headers
from explorer.readers.text import read_number
from explorer.support.arrays import Array, shrunk
from explorer.support.errors import InputError
from explorer.support.headers import axis_of, is_geographic, role_of

_POINT_LISTS = ("points", "coords", "coordinates", "xy", "xyz")
_OBSERVED = ("u", "u1", "u2")


def table_from_arrays(name: str, named: Iterable[tuple[Any, Any]]) -> Table:
    """A table with a column for each named array, and a row for each value of u.

    A constant is repeated, and a vector runs along the axis of u that has its length. An array that
    fits in neither way, or holds no numbers, becomes a fault of its column.
    """
    pairs = list(_flattened(name, named))
    if len(pairs) == 1 and pairs[0][1].ndim == 2:  # one matrix, a column for each quantity
        check_size(name, *pairs[0][1].shape)
        pairs = [("", column) for column in pairs[0][1].T]
    arrays = dict(zip(distinct_headers([k for k, _ in pairs]), [a for _, a in pairs], strict=True))
    if all(e.ndim == 0 and e.dtype.kind in "iuf" for e in arrays.values()):
        arrays = {key: each[None] for key, each in arrays.items()}  # one reading of each sensor
    observed = [array for key, array in arrays.items() if role_of(key) in _OBSERVED]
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
    """The arrays by name, with records split into their fields and points into x, y and z."""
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
    """A plain array, with NaN or empty text for what a masked array hides."""
    if not np.ma.isMaskedArray(array):
        return array
    if array.dtype.kind in "biuf":
        return np.ma.filled(array.astype(float), np.nan)
    return np.where(np.ma.getmaskarray(array), "", array.data.astype(str))


def _spread(array: Array, shape: tuple[int, ...]) -> Array:
    """One value for each row. A vector runs along the one axis that has its length."""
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
    """The values as text if they are dates, times or durations, and else None."""
    if values.dtype.kind == "m":
        import pandas

        return [str(each) for each in pandas.to_timedelta(values)]
    cells = [str(value) for value in values] if values.dtype.kind in "MOU" else []
    return cells if any(map(is_moment, cells[:50])) else None


def _real(values: Array) -> Array:
    """The values as floats. Its refusal is the end of a sentence about the column."""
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


def table_from_frame(name: str, frame: Any) -> Table:
    """A DataFrame as a table. Its index counts if it is named, or holds times or real numbers."""
    index = frame.index
    is_wanted = any(each is not None for each in index.names) or index.dtype.kind in "Mmf"
    levels = [
        ("index" if label is None else label, index.get_level_values(k))
        for k, label in enumerate(index.names if is_wanted else ())
        if label is None or label not in frame.columns
    ]
    return table_from_arrays(name, [(key, _plain(each)) for key, each in [*levels, *frame.items()]])


def _plain(column: Any) -> Any:
    """A column with NaN in its gaps, which pandas' own types of numbers keep apart."""
    return column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "iuf" else column


def table_from_xarray(name: str, data: Any) -> Table:
    """A Dataset or a DataArray as a table, with a row for each value of its largest variable.

    A long film is averaged to fewer pixels. Axes without coordinates count pixels.
    """
    if not hasattr(data, "data_vars"):
        data = _as_dataset(data)
    if not data.data_vars:
        raise InputError(f"{name} holds no variables. Give u1 and u2, or u.")
    observed = [each for key, each in data.items() if role_of(str(key)) in _OBSERVED]
    largest = max(observed or data.data_vars.values(), key=lambda each: each.size)
    full = sizes = dict(largest.sizes)
    across = [dim for dim in sizes if axis_along(data, dim)[0]]
    if not across and all(str(each).startswith("phony_dim") for each in sizes):  # plain HDF5
        return table_from_arrays(name, data.items())
    if not across and largest.ndim == 2 and not any(axis_of(str(k)) for k in data.variables):
        return table_from_frame(name, _by_sensor(largest))
    share = 1.0
    if (len(across), len(sizes)) == (2, 3):
        count = prod(sizes[dim] for dim in across)
        share = film_share(name, count, largest.size // count)
    check_size(name, int(largest.size * share**2))
    counted = [dim for dim in across if axis_along(data, dim)[1] is None]
    data = data.assign_coords({dim: np.arange(sizes[dim]) + 0.5 for dim in counted})
    data = data.assign_coords({dim: np.arange(sizes[dim]) for dim in sizes if dim not in data})
    notes = []
    if share < 1:
        data = _averaged(data, across, share)
        sizes = {dim: data.sizes[dim] for dim in full}
        notes.append(about_averaging(name, *([e[dim] for dim in across] for e in (full, sizes))))
    own = [key for key in [*data.coords, *data.data_vars] if set(data[key].dims) <= set(sizes)]
    # A constant beside them, such as a depth or a projection, is no coordinate.
    own = [key for key in own if data[key].size > 1 or role_of(str(key)) in ("f1", "f2")]
    check_size(name, prod(sizes.values()), len(own))
    named = [(_header(data[key]), data[key].variable.set_dims(sizes).values.ravel()) for key in own]
    table = table_from_arrays(name, named)
    counted.sort(key=lambda dim: str(axis_of(dim)))
    pixels = tuple(full[dim] for dim in counted)
    if pixels and len(pixels) != len({role_of(each) for each in table.headers} & set("xyz")):
        raise InputError(f"{name} has coordinates along some axes only. Add the others.")
    size = np.array([full[dim] / sizes[dim] for dim in counted]) if pixels else 0.0
    table = replace(table, projection={} if len(across) > 1 else None)
    return replace(table, pixels=pixels, cell_size=size, notes=tuple(notes))


def _averaged(data: Any, dims: list[Any], share: float) -> Any:
    """The Dataset with that share of the cells along each of `dims`, over the same area."""

    def fewer(values: Array, axes: dict[int, int]) -> Array:
        if values.ndim == 3 and (others := {0, 1, 2} - axes.keys()):  # by frame, to save memory
            time = others.pop()
            frames = np.split(values, values.shape[time], time) if values.shape[time] > 1 else []
            if frames:
                return np.concatenate([fewer(each, axes) for each in frames], time)
        for axis, count in axes.items():
            values = shrunk(values.astype(float), axis, count)
        return values

    counts = {dim: max(int(data.sizes[dim] * share), 1) for dim in dims}
    smaller = data.drop_dims(dims)
    for name, each in data.variables.items():
        axes = {k: counts[dim] for k, dim in enumerate(each.dims) if dim in counts}
        if axes and each.dtype.kind in "biuf":
            own = {name: (each.dims, fewer(each.values, axes), each.attrs)}
            smaller = smaller.assign_coords(own) if name in data.coords else smaller.assign(own)
    return smaller


def _as_dataset(array: Any) -> Any:
    """A DataArray as a Dataset of u; or of u1 and u2, if a further dimension has two entries."""
    others = [
        dim
        for dim in array.dims
        if not any(
            axis_of(str(each)) or role_of(str(each)) == "t" or array[each].dtype.kind in "Mm"
            for each in [dim, *(key for key in array.coords if dim in array[key].dims)]
        )
    ]
    if [array.sizes[dim] for dim in others] == [2] and any(axis_of(str(k)) for k in array.dims):
        return array.assign_coords({others[0]: ["u1", "u2"]}).to_dataset(others[0])
    return array.to_dataset(name=array.name if role_of(str(array.name)) else "u")


def _by_sensor(array: Any) -> Any:
    """A two-dimensional array as a DataFrame, with a row per time and a column per sensor."""
    is_time = [role_of(str(dim)) == "t" or array[dim].dtype.kind in "Mm" for dim in array.dims]
    return (array.T if is_time == [False, True] else array).to_pandas()


def _header(variable: Any) -> str:
    """The name of a variable with its unit. It may declare that it is an axis, or in degrees."""
    name, unit = str(variable.name), str(variable.attrs.get("units", ""))
    declared = str(variable.attrs.get("axis", "")).lower()
    geographic = {"x": "longitude", "y": "latitude"}.get(axis_of(name) or declared)
    if geographic and is_in_degrees(variable) and not is_geographic(name):
        return geographic
    if declared in ("x", "y", "z", "t") and not (role_of(name) or axis_of(name)):
        name = declared
    return f"{name} [{unit}]" if unit else name
