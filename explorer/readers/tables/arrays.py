"""Builds a Table from named arrays: those of NumPy, MATLAB, xarray and pandas."""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from explorer.fem.fields.grids import axis_along, is_in_degrees
from explorer.readers.grids.reading import about_averaging, film_share
from explorer.readers.isolated import decode
from explorer.readers.tables.dates import is_moment
from explorer.readers.tables.table import PREVIEW_ROWS, Table, check_size, distinct_headers
from explorer.readers.text import read_number
from explorer.support import limits
from explorer.support.arrays import Array, shrunk
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.support.headers import axis_of, is_geographic, role_of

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


_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15


def read_numpy(file: Upload) -> Table:
    try:
        loaded = np.load(io.BytesIO(file.content), allow_pickle=False)
        named = [("", loaded)] if isinstance(loaded, np.ndarray) else list(loaded.items())
    except Exception as error:  # damaged archives and headers fail in many ways
        raise InputError(
            f"{file.name} is damaged or holds Python objects. Save plain arrays with numpy.savez."
        ) from error
    return table_from_arrays(file.name, named)


def read_matlab(file: Upload) -> Table:
    complaint = "is damaged or in MATLAB's format 7.3. Save plain arrays with save(name, '-v7')."
    with suppress(zlib.error):
        check_unpacked_size(file.name, _unpacked_size(file.content))
        return table_from_arrays(file.name, decode("matlab", [file], complaint)[0])
    raise InputError(f"{file.name} {complaint}")


def check_unpacked_size(name: str, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{name} unpacks to more than {limits.FILE_BYTES / 1e6:.0f} MB, which is the limit. "
            "Thin out the data or drop unused columns."
        )


def _unpacked_size(content: bytes) -> int:
    """A MAT file does not state it, so inflate a piece at a time, up to the limit."""
    if not content.startswith(b"MATLAB 5"):
        return len(content)
    tag = "<II" if content[126:128] == b"IM" else ">II"
    start, size = _MAT_HEADER_BYTES, 0
    while start + 8 <= len(content) and size <= limits.FILE_BYTES:
        kind, length = struct.unpack_from(tag, content, start)
        if not length:
            break
        element = memoryview(content)[start + 8 : start + 8 + length]
        start += 8 + length
        if kind != _MAT_COMPRESSED:
            size += len(element)
            continue
        inflater = zlib.decompressobj()
        for offset in range(0, len(element), 16_384):
            size += len(inflater.decompress(element[offset : offset + 16_384]))
            if size > limits.FILE_BYTES:
                break
    return size


def table_from_frame(name: str, frame: Any) -> Table:
    """An index counts as columns if it has a name, or holds times or real numbers."""
    index = frame.index
    is_wanted = any(each is not None for each in index.names) or index.dtype.kind in "Mmf"
    levels = [
        ("index" if label is None else label, index.get_level_values(k))
        for k, label in enumerate(index.names if is_wanted else ())
        if label is None or label not in frame.columns
    ]
    return table_from_arrays(name, [(key, _plain(each)) for key, each in [*levels, *frame.items()]])


def _plain(column: Any) -> Any:
    """pandas' own types of numbers hold their gaps apart."""
    return column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "iuf" else column


def table_from_xarray(name: str, data: Any) -> Table:
    if not hasattr(data, "data_vars"):
        data = _as_dataset(data)
    if not data.data_vars:
        raise InputError(f"{name} holds no variables. Give u1 and u2, or u.")
    observed = [each for key, each in data.items() if role_of(str(key)) in ("u", "u1", "u2")]
    largest = max(observed or data.data_vars.values(), key=lambda each: each.size)
    labels = [each for each in data.variables if role_of(str(each)) or axis_of(str(each))]
    if not any(axis_along(data, each)[0] for each in largest.dims):
        if all(str(each).startswith("phony_dim") for each in largest.dims):  # plain HDF5
            return table_from_arrays(name, data.items())
        if largest.ndim == 2 and not any(axis_of(str(each)) for each in labels):
            return table_from_frame(name, _by_sensor(largest))
    sizes = dict(largest.sizes)
    across = [dim for dim in sizes if axis_along(data, dim)[0]]
    share = 1.0
    if (len(across), len(sizes)) == (2, 3):
        count = prod(sizes[dim] for dim in across)
        share = film_share(name, count, prod(sizes.values()) // count)
    check_size(name, int(prod(sizes.values()) * share**2))
    counted = [
        dim for dim in sizes if axis_along(data, dim)[0] and axis_along(data, dim)[1] is None
    ]
    data = data.assign_coords({dim: np.arange(sizes[dim]) + 0.5 for dim in counted})
    data = data.assign_coords({dim: np.arange(sizes[dim]) for dim in sizes if dim not in data})
    full = sizes
    notes = []
    if share < 1:
        data = _averaged(data, across, share)
        sizes = {dim: data.sizes[dim] for dim in full}
        notes.append(about_averaging(name, *([e[dim] for dim in across] for e in (full, sizes))))
    own = [key for key in [*data.coords, *data.data_vars] if set(data[key].dims) <= set(sizes)]
    # A constant beside them, such as a depth or a projection, is no coordinate.
    own = [key for key in own if data[key].size > 1 or role_of(str(key)) in ("f1", "f2")]
    check_size(name, prod(sizes.values()), len(own))
    table = table_from_arrays(
        name,
        [(_header(data[key]), data[key].variable.set_dims(sizes).values.ravel()) for key in own],
    )
    by_axis = sorted(counted, key=lambda dim: str(axis_of(dim)))
    pixels = tuple(full[dim] for dim in by_axis)
    if pixels and len(pixels) != len({role_of(each) for each in table.headers} & set("xyz")):
        raise InputError(f"{name} has coordinates along some axes only. Add the others.")
    size = np.array([full[dim] / sizes[dim] for dim in by_axis]) if pixels else 0.0
    return replace(table, pixels=pixels, cell_size=size, notes=tuple(notes))


def _averaged(data: Any, dims: list[Any], share: float) -> Any:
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
    """Its values are u; or u1 and u2 along a further dimension of two, such as a band."""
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
    """A row per time and a column per sensor."""
    is_time = [role_of(str(dim)) == "t" or array[dim].dtype.kind in "Mm" for dim in array.dims]
    return (array.T if is_time == [False, True] else array).to_pandas()


def _header(variable: Any) -> str:
    name, unit = str(variable.name), str(variable.attrs.get("units", ""))
    axis = str(variable.attrs.get("axis", "")).lower()
    if (
        not is_geographic(name)
        and (axis_of(name) or axis) in ("x", "y")
        and is_in_degrees(variable)
    ):
        return "longitude" if (axis_of(name) or axis) == "x" else "latitude"
    name = axis if axis in ("x", "y", "z", "t") and not (role_of(name) or axis_of(name)) else name
    return f"{name} [{unit}]" if unit else name
