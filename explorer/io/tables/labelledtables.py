"""Builds a Table from the objects of xarray and pandas, by the names of their axes."""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.fields.labelled import axis_along, is_in_degrees
from explorer.io.grids.reading import about_averaging, film_share
from explorer.io.tables.arraytables import table_from_arrays
from explorer.io.tables.table import Table, check_size
from explorer.support.arrays import Array
from explorer.support.headers import axis_of, is_geographic, role_of
from explorer.support.shrinking import shrunk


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
