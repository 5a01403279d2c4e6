"""Arrays whose axes have names: those of xarray and pandas."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import AXES
from explorer.fields.grids import Grid
from explorer.support.headers import axis_of, is_geographic

if TYPE_CHECKING:
    from explorer.fem.domains import Domain


def is_xarray(value: object) -> bool:
    return type(value).__module__.startswith("xarray.") and hasattr(value, "coords")


def as_labelled(value: Any) -> Any:
    """A DataArray, or None for anything whose axes have no names of their own."""
    if type(value).__module__.startswith("pandas") and hasattr(value, "axes"):
        if not any(axis_of(str(name)) for each in value.axes for name in each.names):
            return None
        import xarray

        if value.index.nlevels == 1:
            return xarray.DataArray(value)
        value = value.to_xarray()
    if not is_xarray(value):
        return None
    if hasattr(value, "data_vars"):
        if len(value.data_vars) != 1:
            raise InputError('This holds several variables. Choose one, as in data["K"].')
        (value,) = value.data_vars.values()
    return None if all(re.fullmatch(r"dim_\d", str(each)) for each in value.dims) else value


def axis_along(data: Any, dimension: Any) -> tuple[str | None, Any]:
    """Which of x, y and z runs along that dimension, and its coordinate if it has one."""
    own = [each for each in data.coords.values() if each.dims == (dimension,)]
    for each in sorted(own, key=lambda each: each.name != dimension):
        declared = str(each.attrs.get("axis", "")).lower()
        if axis := axis_of(str(each.name)) or (declared if declared in AXES else None):
            return axis, each
    return axis_of(str(dimension)), None


def is_in_degrees(coordinate: Any) -> bool:
    unit = str(coordinate.attrs.get("units", ""))
    return is_geographic(str(coordinate.name)) or unit.startswith("degree")


def grid_of(name: str, array: Any, domain: "Domain | None" = None) -> Grid:
    """Along any axis of the domain that it lacks, it is constant."""
    array = array.squeeze(drop=True)
    found = {each: axis_along(array, each) for each in array.dims}
    dims = {axis: dim for dim, (axis, _) in found.items() if axis}
    if len(dims) < array.ndim or not dims or array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} holds {array.dtype} along {', '.join(map(repr, array.dims)) or 'no axis'}, "
            "and a field needs real numbers along x, y or z alone. Rename the dimensions, or "
            "select one value of the others, with xarray's rename and isel."
        )
    wanted = sorted(dims)
    if domain is not None and domain.dimension > 1:  # in 1-D, a profile may run along any axis
        wanted = sorted({*wanted, *AXES[: domain.dimension]})
    values = np.asarray(array.transpose(*(dims[axis] for axis in sorted(dims))), float)
    values = np.expand_dims(values, [k for k, axis in enumerate(wanted) if axis not in dims])
    values = np.where(np.isfinite(values), values, np.nan)[None]
    coordinates = [found[dims[axis]][1] for axis in sorted(dims)]
    if any(each is None or each.dtype.kind not in "iuf" for each in coordinates):
        return Grid(name, values, cells=False)
    axes = dict(zip(sorted(dims), (each.values for each in coordinates), strict=True))
    for k, axis in enumerate(wanted):
        if axis not in dims and domain is not None:
            values, axes[axis] = values.repeat(2, k + 1), [domain.lower[k], domain.upper[k]]
    in_degrees = any(map(is_in_degrees, coordinates))
    return Grid.from_axes(name, values, [np.array(axes[k]) for k in wanted], in_degrees=in_degrees)
