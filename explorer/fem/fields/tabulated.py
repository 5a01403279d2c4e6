"""Fields that are given by their values: on a grid, at scattered points, or over time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, TypeAlias

import numpy as np

from explorer.fem.fields.base import AXES, Field, content_hash, frozen_array
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.files import Inputs


@dataclass(frozen=True, eq=False, repr=False)
class Raster(Field):
    """A field on a regular grid, whose `values[i, j, k]` belongs to the i-th x, j-th y and k-th z.

    Each axis is counted upwards. The first and last values lie on the faces of the box from `lower`
    to `upper`, or half a cell inside them if `cells` is set, as pixels do. Between values the field
    is multilinear, and beyond them it keeps the nearest.
    """

    values: Array
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    cells: bool = False
    name: str = "array"
    warnings: tuple[str, ...] = ()
    inputs: Inputs = frozenset()  # the files that it was read from

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", frozen_array(self.values))
        object.__setattr__(self, "lower", tuple(map(float, self.lower)))
        object.__setattr__(self, "upper", tuple(map(float, self.upper)))
        shape = self.values.shape
        if not (1 <= len(shape) == len(self.lower) == len(self.upper) <= 3 and self.values.size):
            raise InputError(
                f"{self} has the shape {shape}, which does not fit a {len(self.lower)}-D domain. "
                "Give it one axis per coordinate."
            )
        if not all(-np.inf < a < b < np.inf for a, b in zip(self.lower, self.upper, strict=True)):
            raise InputError(f"{self} covers no box. Put its lower corner below its upper one.")
        if not np.isfinite(self.values).all():
            index = np.argwhere(~np.isfinite(self.values))[0].tolist()
            raise InputError(f"{self} has no finite value at index {index}. Fill the gaps.")

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(AXES[: self.values.ndim])

    @cached_property
    def fingerprint(self) -> str:
        return "raster:" + content_hash(self.values, repr((self.lower, self.upper, self.cells)))

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        from scipy.ndimage import map_coordinates

        points = self._as_points(points)
        shape = np.array(self.values.shape)
        fraction = (points[:, : len(shape)] - self.lower) / np.subtract(self.upper, self.lower)
        index = fraction * shape - 0.5 if self.cells else fraction * (shape - 1)
        index = np.clip(index, 0, shape - 1)
        values = map_coordinates(self.values, index.T, order=1, mode="nearest")
        return self._require_finite(values, points, t)

    def rescaled(self, low: float, high: float, scale: str = "linear") -> "Raster":
        """Map the least value to `low` and the greatest to `high`.

        On the `log` scale, equal steps in the values become equal factors in the result.
        """
        if scale not in ("linear", "log"):
            raise InputError(f"The scale {scale!r} is unknown. Use linear or log.")
        if not np.isfinite([low, high]).all() or (scale == "log" and min(low, high) <= 0):
            raise InputError(
                f"{self} cannot be scaled to the range {low:g} to {high:g}. "
                "Give two finite numbers, both positive on a log scale."
            )
        spread = np.ptp(self.values)
        if spread == 0:
            raise InputError(f"{self} is the same everywhere. Type a number instead.")
        fraction = (self.values - self.values.min()) / spread
        if scale == "log":
            return replace(self, values=low * (high / low) ** fraction)
        return replace(self, values=low * (1 - fraction) + high * fraction)

    def __str__(self) -> str:
        return f"The grid {self.name!r}"

    def __repr__(self) -> str:
        return f"<Raster {self.name!r}: {'×'.join(map(str, self.values.shape))}>"


Interpolant: TypeAlias = Callable[[Array], Array]

# Beyond these counts, by dimension, a Delaunay triangulation takes seconds and gigabytes.
_TRIANGULATION_LIMIT = {2: 50_000, 3: 10_000}
_QUERY_BLOCK = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Field):
    """A field that is linear between some points, and takes the nearest value outside them."""

    points: Array
    values: Array
    name: str = "samples"

    def __post_init__(self) -> None:
        points, values = frozen_array(self.points), frozen_array(self.values)
        points = points[:, None] if points.ndim == 1 else points
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "values", values)
        if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or values.shape != points.shape[:1]:
            raise InputError(
                f"{self} has points of shape {points.shape} and values of shape {values.shape}. "
                "Give one value per point."
            )
        if not (len(values) and np.isfinite(points).all() and np.isfinite(values).all()):
            raise InputError(f"{self} is empty or has gaps. Give finite points and values.")

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(AXES[: self.points.shape[1]])

    @cached_property
    def fingerprint(self) -> str:
        return "sampled:" + content_hash(self.points, self.values)

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        points = self._as_points(points)
        return self._require_finite(self._interpolant(points[:, : self.points.shape[1]]), points, t)

    @cached_property
    def _interpolant(self) -> Interpolant:
        return _on_grid(self.points, self.values) or _scattered(self.points, self.values)

    def __reduce__(self) -> tuple[type["Sampled"], tuple[Array, Array, str]]:
        return Sampled, (self.points, self.values, self.name)

    def __str__(self) -> str:
        return f"The sampled field {self.name!r}"

    def __repr__(self) -> str:
        return f"<Sampled {self.name!r}: {len(self.values)} points>"


def _on_grid(points: Array, values: Array) -> Interpolant | None:
    """Returns multilinear interpolation if the points fill a grid, as they always do in 1-D."""
    from scipy.interpolate import RegularGridInterpolator

    axes, indices = zip(*(np.unique(c, return_inverse=True) for c in points.T), strict=True)
    shape = [len(axis) for axis in axes]
    if prod(shape) > len(points):
        return None
    node = np.ravel_multi_index(indices, shape)
    counts = np.bincount(node, minlength=prod(shape))
    if not counts.all():
        return None
    interpolate = RegularGridInterpolator(axes, (np.bincount(node, values) / counts).reshape(shape))
    lower, upper = points.min(axis=0), points.max(axis=0)
    return lambda queries: interpolate(np.clip(queries, lower, upper))


def _scattered(points: Array, values: Array) -> Interpolant:
    """Returns linear interpolation on Delaunay's triangles, or local planes for many points."""
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    origin = points.mean(axis=0)  # map coordinates would cost the triangulation its precision
    points = points - origin
    tree = KDTree(points, balanced_tree=False)
    if len(points) > _TRIANGULATION_LIMIT[points.shape[1]]:
        return lambda queries: _local_planes(tree, values, queries - origin)
    try:
        linear = LinearNDInterpolator(points, values)
    except QhullError:  # too few points, or all in one line
        return lambda queries: values[tree.query(queries - origin)[1]]

    def interpolate(queries: Array) -> Array:
        result = linear(queries - origin)
        outside = np.isnan(result)
        result[outside] = values[tree.query(queries[outside] - origin)[1]]
        return result

    return interpolate


def _local_planes(tree: Any, values: Array, queries: Array) -> Array:
    """Fit a plane to each query's neighbours, and stay within the range of their values."""
    result = np.empty(len(queries))
    dimension = queries.shape[1]
    for start in range(0, len(queries), _QUERY_BLOCK):
        block = slice(start, start + _QUERY_BLOCK)
        distances, neighbours = tree.query(queries[block], k=4 * dimension)
        reach = np.maximum(distances[:, -1:], 1e-300)
        offsets = (tree.data[neighbours] - queries[block, None]) / reach[..., None]
        design = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=2)
        weighted = design.transpose(0, 2, 1) / ((distances / reach) ** 2 + 1e-8)[:, None]
        # A little damping of the slopes keeps collinear neighbours solvable.
        normal = weighted @ design + np.diag([0.0] + [1e-6] * dimension)
        nearby = values[neighbours]
        fitted = np.linalg.solve(normal, weighted @ nearby[..., None])[:, 0, 0]
        result[block] = np.clip(fitted, nearby.min(axis=1), nearby.max(axis=1))
    return result


_JUMP = 1e-6  # of the shortest step between rows


@dataclass(frozen=True, eq=False, repr=False)
class TimeSeries(Field):
    """A quantity that was logged over time, such as a heater's power, and is the same everywhere.

    It is linear between its times, and constant before and after.
    """

    times: Array
    values: Array
    name: str = "series"

    def __post_init__(self) -> None:
        is_whole = (
            self.times.ndim == 1 and self.times.size and self.times.shape == self.values.shape
        )
        if not (is_whole and np.isfinite(self.values).all() and (np.diff(self.times) > 0).all()):
            raise InputError("A series needs rising times, and a number for each. Check them.")

    @classmethod
    def held(cls, times: Array, values: Array, name: str = "series") -> "TimeSeries":
        """Makes the series in which each value holds until the next time, just after which it
        jumps.
        """
        changes = np.flatnonzero(np.diff(values)) + 1
        width = _JUMP * np.diff(times).min(initial=np.inf)
        after = np.maximum(times[changes] + width, np.nextafter(times[changes], np.inf))
        return cls(
            np.append(times[0], np.column_stack([times[changes], after])),
            np.append(values[0], np.column_stack([values[changes - 1], values[changes]])),
            name,
        )

    @property
    def is_held(self) -> bool:
        """Whether it changes only by jumps."""
        ramps = np.diff(self.times)[np.diff(self.values) != 0]
        return bool((ramps <= 2 * _JUMP * np.ptp(self.times)).all())

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        return np.full(len(self._as_points(points)), np.interp(t, self.times, self.values))

    def at_times(self, times: Array, point: Array) -> Array:
        return np.interp(times, self.times, self.values)

    @property
    def variables(self) -> frozenset[str]:
        return frozenset("t")

    @property
    def constants(self) -> tuple[float, ...]:
        return tuple(self.times.tolist())

    @property
    def fingerprint(self) -> str:
        return content_hash("series", self.times, self.values)

    def __repr__(self) -> str:
        return f"the column {self.name[:40]!r}"
