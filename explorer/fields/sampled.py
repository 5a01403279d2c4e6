"""Fields known at points, such as a source that is a column of a table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, TypeAlias

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import AXES, Field, content_hash, frozen_array
from explorer.support.arrays import Array

Interpolant: TypeAlias = Callable[[Array], Array]

# Beyond these counts, by dimension, a Delaunay triangulation takes seconds and gigabytes.
_TRIANGULATION_LIMIT = {2: 50_000, 3: 10_000}
_QUERY_BLOCK = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Field):
    """Linear between the points, and the nearest value outside them."""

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
    """Multilinear interpolation if the points fill a grid, as they always do in 1-D."""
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
