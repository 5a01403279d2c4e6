"""Gridded values as a file, xarray or pandas holds them, with gaps and perhaps coordinates."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.fem.fields.base import AXES
from explorer.fem.fields.tabulated import Raster
from explorer.support.arrays import Array, marks_no_data, shrunk
from explorer.support.errors import InputError
from explorer.support.headers import axis_of, is_geographic

if TYPE_CHECKING:
    from explorer.fem.domains import Domain


MOST_ALONG = (100_000, 2_000, 160)  # values per axis, by dimension, after any resampling


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """Layers of values on an even grid, with all that their file says about them.

    The values may belong to cells or to nodes, and may have no coordinates at all. A grid becomes a
    coefficient through `raster`, or measurements through the readers' tables.
    """

    name: str
    layers: Array  # (layers, x[, y[, z]]), evenly spaced and counted upwards; NaN where missing
    box: Array | None = None  # its lower and its upper corner, if it has coordinates
    cells: bool = True  # the box reaches half a cell beyond the outermost values
    labels: tuple[str, ...] = ()  # of the layers
    notes: tuple[str, ...] = ()
    is_picture: bool = False  # its values are brightness, from 0 to 255
    colours: Array | None = None  # (x, y, 3), if that picture is not grey
    in_degrees: bool = False
    is_resampled: bool = False
    channels: int = 1  # the layers take turns among so many
    pixel_size: tuple[Array, str] | None = None  # with its unit, if it has that but no coordinates
    frame_interval: tuple[float, str] | None = None
    map_unit: str = ""  # of its coordinates, if it states one
    value_unit: str = ""  # of its values, likewise
    projection: Mapping[str, Any] | None = None  # GeoTIFF's keys, by the number of their tag
    full_shape: tuple[int, ...] | None = None  # that it had before it was averaged

    @classmethod
    def from_rows(cls, name: str, rows: Array, **more: Any) -> "Grid":
        """A grid from a matrix, or a stack of them, whose first row is the top."""
        return cls(name, rows.reshape(-1, *rows.shape[-2:])[:, ::-1].transpose(0, 2, 1), **more)

    @classmethod
    def from_axes(cls, name: str, layers: Array, axes: Sequence[Array], **more: Any) -> "Grid":
        """A grid from values at these coordinates.

        They are sorted, and resampled if they are uneven.
        """
        is_resampled = False
        for number, axis in enumerate(axes, start=1):
            order = np.argsort(axis)
            axis, layers = np.asarray(axis, float)[order], layers.take(order, number)
            if len(axis) < 2 or not np.isfinite(axis).all() or (steps := np.diff(axis)).min() <= 0:
                raise InputError(
                    f"{name} needs at least two values of {'xyz'[number - 1]}, each of them "
                    "finite and given once. Check its coordinates."
                )
            if np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() > 0.05 * steps.min():
                count = min(np.ptp(axis) / steps.min() + 1, MOST_ALONG[len(axes) - 1])
                layers, is_resampled = _evenly(layers, number, axis, round(count)), True
        box = np.array([[np.min(each) for each in axes], [np.max(each) for each in axes]], float)
        return cls(name, layers, box, cells=False, is_resampled=is_resampled, **more)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layers.shape[1:]

    @property
    def corners(self) -> Array:
        """The lower and the upper corner, which count pixels if the grid has no coordinates."""
        return np.outer([0.0, 1.0], self.shape) if self.box is None else self.box

    @property
    def steps(self) -> Array:
        """The distance between neighbouring values along each axis."""
        is_of_nodes = not self.cells and self.box is not None
        return np.ptp(self.corners, axis=0) / (np.array(self.shape) - is_of_nodes)

    @property
    def axes(self) -> list[Array]:
        """The coordinates of the values along each axis."""
        offset = 0.5 * (self.cells or self.box is None)
        along = zip(self.corners[0], self.steps, self.shape, strict=True)
        return [low + (np.arange(count) + offset) * step for low, step, count in along]

    def noting(self, note: str, **changes: Any) -> "Grid":
        """The grid with one more warning, and with any other changes."""
        return replace(self, notes=(*self.notes, note), **changes)

    def averaged(self, share: float) -> "Grid":
        """The grid over the same area, with that share of the cells along x and along y."""
        if share >= 1 or len(self.shape) != 2:
            return self
        grid = self.with_markers_missing()
        layers = grid.layers
        for axis, cells in enumerate(self.shape, start=1):
            layers = shrunk(layers, axis, max(int(cells * share), 1))
        margin = np.outer([-0.5, 0.5], self.steps) * (not self.cells)
        box = None if self.box is None else self.box + margin
        return replace(grid, layers=layers, box=box, cells=True, full_shape=self.shape)

    def with_markers_missing(self) -> "Grid":
        """The grid with NaN for markers such as -9999 that its file does not declare."""
        if self.is_picture or not (marks := marks_no_data(self.layers.ravel())).any():
            return self
        return self.noting(
            f"{self.name}: the value {self.layers.ravel()[marks][0]:g} lies far from the others, "
            "and is taken to mark missing cells.",
            layers=np.where(marks.reshape(self.layers.shape), np.nan, self.layers),
        )

    def raster(self, domain: "Domain | None") -> Raster:
        """The first layer as a field, in which a missing cell takes the nearest value.

        It keeps its own coordinates if the domain lies there, and is otherwise stretched over the
        domain.
        """
        name, values, notes, box = self.name, self.layers[0], list(self.notes), self.box
        if domain is not None and domain.dimension == 1 and values.ndim == 2 and 1 in values.shape:
            values, box = values[:, ::-1].ravel(), None
        if domain is not None and values.ndim != domain.dimension:
            raise InputError(
                f"{name} is a {' × '.join(map(str, self.shape[::-1]))} grid, and the domain is "
                f"{domain.dimension}-D. Use a {values.ndim}-D domain, or in 1-D a single row."
            )
        if (missing := np.isnan(values)).all():
            raise InputError(f"Every cell of {name} is missing. Check it and its NODATA value.")
        if missing.any():
            from scipy.ndimage import distance_transform_edt

            nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
            values = values[tuple(nearest)]
            notes.append(
                f"{name}: {missing.sum():,} of {missing.size:,} cells are missing and take the "
                "value of the nearest cell."
            )
        if box is not None and domain is not None and not self._holds(domain):
            notes.append(f"{name} has other coordinates than the domain, and is stretched over it.")
            box = None
        elif self.in_degrees:
            notes.append(f"{name} is in degrees, which distort distances. Project it to metres.")
        if box is None:
            unit = np.outer([0.0, 1.0], np.ones(values.ndim))
            box = unit if domain is None else np.array([domain.lower, domain.upper])
        return Raster(values, tuple(box[0]), tuple(box[1]), self.cells, name, tuple(notes))

    def _holds(self, domain: "Domain") -> bool:
        """Whether the domain is a piece of this map: inside it, and larger than a cell or two."""
        (lower, upper), cell = self.corners, self.steps
        inside = (domain.lower >= lower - cell) & (domain.upper <= upper + cell)
        return bool((inside & (domain.sides >= np.minimum(2 * cell, 0.99 * (upper - lower)))).all())


def _evenly(layers: Array, number: int, axis: Array, count: int) -> Array:
    """Interpolates along the axis of that `number` to so many evenly spaced values."""
    places = np.interp(np.linspace(axis[0], axis[-1], count), axis, np.arange(len(axis)))
    below = np.minimum(places.astype(int), len(axis) - 2)
    share = (places - below).reshape(-1, *[1] * (layers.ndim - number - 1))
    return (1 - share) * layers.take(below, number) + share * layers.take(below + 1, number)


def is_xarray(value: object) -> bool:
    """Whether the value is one of xarray's, which is told without importing xarray."""
    return type(value).__module__.startswith("xarray.") and hasattr(value, "coords")


def as_labelled(value: Any) -> Any:
    """The value as a DataArray, or None if its axes have no names of their own."""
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
    """Whether a coordinate is a longitude or a latitude, by its name or its unit."""
    unit = str(coordinate.attrs.get("units", ""))
    return is_geographic(str(coordinate.name)) or unit.startswith("degree")


def grid_of(name: str, array: Any, domain: "Domain | None" = None) -> Grid:
    """A DataArray as a grid. It is constant along any axis of the domain that the array lacks."""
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
