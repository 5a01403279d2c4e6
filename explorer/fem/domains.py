"""The regions on which problems are posed, each able to mesh itself."""

from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.fem.locate import GridLocator
from explorer.fem.space import Space
from explorer.support.arrays import Array

_MOST_ACROSS = (2, 16, 6)  # cells that a short side is given beyond its share, by dimension


class Domain(ABC):
    """A region inside the bounding box from `lower` to `upper`. Equal domains mesh equally."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    bounded = True
    # The centres of the facets that a mesh file names.
    tags: Mapping[str, Array] = MappingProxyType({})

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def sides(self) -> Array:
        return np.subtract(self.upper, self.lower, dtype=float)

    @property
    def extent(self) -> float:
        """The longest side, against which mesh sizes are measured."""
        return float(self.sides.max())

    @property
    def is_open(self) -> Array:
        """For each axis, whether its lower and its upper end lie at infinity."""
        return np.full((self.dimension, 2), not self.bounded)

    def holding(self, points: Array) -> "Domain":
        """An unbounded one takes its box from the points of interest."""
        return self

    def snapped(self, space: Space) -> Space:
        """With the nodes that refinement has added to a curved boundary moved onto it."""
        return space

    @property
    def convex(self) -> bool:
        return True

    @property
    def fingerprint(self) -> str:
        return repr(self)

    def node_count(self, h: float) -> int:
        """An upper estimate of the size of `mesh(h)`, known before anything is allocated."""
        return int(np.prod(self.divisions(h) + 1.0))

    def divisions(self, h: float) -> Array:
        """Cells along each side of the bounding box. Even a thin strip gets some across."""
        fewest = np.clip(round(0.4 / h), 2, _MOST_ACROSS[self.dimension - 1])
        return np.maximum(np.rint(self.sides / self.extent * round(1 / h)), fewest).astype(np.int64)

    def finest_h(self, most_cells: int, most_nodes: int) -> float:
        """The smallest mesh size within both limits, though never above 1/8."""
        counts = range(9, most_cells + 1)
        return 1 / (8 + bisect(counts, most_nodes, key=lambda n: self.node_count(1 / n)))

    def check_mesh_size(self, h: float, most: int = limits.MESH_NODES) -> None:
        if (count := self.node_count(h)) > most:
            raise InputError(
                f"A mesh of size 1/{1 / h:.0f} has {count:,} nodes, and the limit is {most:,}. "
                "Choose a coarser mesh."
            )

    def mesh(self, h: float) -> Space:
        self.check_mesh_size(h)
        return self._mesh(h)

    def whole_mesh(self, h: float, grading: float, reach: float) -> Space:
        """Also of what lies within `reach` of the box, in cells of `grading` times the distance."""
        return self.mesh(h)

    def is_tagged(self, name: str, points: Array) -> Array:
        """Which of these points on the boundary lie on the facets of that name."""
        raise KeyError(name)

    @abstractmethod
    def _mesh(self, h: float) -> Space: ...

    @abstractmethod
    def distance(self, points: Array) -> Array:
        """The distance to the boundary: positive inside, negative outside."""

    def contains(self, points: Array, slack: float = 1e-6) -> Array:
        """`slack` is a fraction of the longest side."""
        return self.distance(points) >= -slack * self.extent


@dataclass(frozen=True)
class Box(Domain):
    """An interval, a rectangle or a box."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "lower", tuple(map(float, self.lower)))
        object.__setattr__(self, "upper", tuple(map(float, self.upper)))
        if len(self.lower) != len(self.upper) or not 1 <= len(self.lower) <= 3:
            raise InputError("A domain needs a lower and an upper end on each of 1, 2 or 3 axes.")
        for axis, low, high in zip("xyz", self.lower, self.upper, strict=False):
            if not (np.isfinite([low, high]).all() and low < high):
                raise InputError(
                    f"The domain runs from {low:g} to {high:g} in {axis}. "
                    "Give two finite numbers, the smaller first."
                )

    @classmethod
    def unit(cls, dimension: int) -> "Box":
        return cls((0.0,) * dimension, (1.0,) * dimension)

    def _mesh(self, h: float) -> Space:
        grid = GridLocator(np.array(self.lower), np.array(self.upper), self.divisions(h))
        points, cells, boundary = grid.triangulate()
        return Space(points, cells, 1 / round(1 / h), boundary, grid)

    def distance(self, points: Array) -> Array:
        gaps = [
            np.minimum(along - low, high - along)
            for along, low, high in zip(points.T, self.lower, self.upper, strict=True)
        ]
        return np.minimum.reduce(gaps)


@dataclass(frozen=True)
class _Planar(Domain, ABC):
    """A shape in the plane, given by its bounding box."""

    lower: tuple[float, ...] = (0.0, 0.0)
    upper: tuple[float, ...] = (1.0, 1.0)

    def __post_init__(self) -> None:
        box = Box(self.lower, self.upper)
        if box.dimension != 2:
            raise InputError("A disc or an L-shape lies in the plane. Give its range in x and y.")
        object.__setattr__(self, "lower", box.lower)
        object.__setattr__(self, "upper", box.upper)

    @property
    def centre(self) -> Array:
        return np.add(self.lower, self.upper) / 2


class Disc(_Planar):
    """The largest disc around the centre of the bounding box."""

    @property
    def radius(self) -> float:
        return float(self.sides.min()) / 2

    def _mesh(self, h: float) -> Space:
        from scipy.spatial import Delaunay

        rings = max(round(0.5 / h), 2)
        ring = np.repeat(np.arange(1, rings + 1), 6 * np.arange(1, rings + 1))
        angle = 2 * np.pi * (np.arange(len(ring)) - 3 * ring * (ring - 1)) / (6 * ring)
        unit = np.vstack([[0, 0], (ring / rings * np.array([np.cos(angle), np.sin(angle)])).T])
        boundary = np.append(False, ring == rings)
        points = self.centre + self.radius * unit
        return Space(points, Delaunay(unit).simplices, 0.5 / rings, boundary)

    def distance(self, points: Array) -> Array:
        return self.radius - np.linalg.norm(points - self.centre, axis=1)

    def snapped(self, space: Space) -> Space:
        points = space.points.copy()
        offsets = points[space.boundary] - self.centre
        offsets *= self.radius / np.linalg.norm(offsets, axis=1, keepdims=True)
        points[space.boundary] = self.centre + offsets
        return Space(points, space.cells, space.h, space.boundary)


class LShape(_Planar):
    """The bounding box without its upper right quarter."""

    @property
    def convex(self) -> bool:
        return False

    def divisions(self, h: float) -> Array:
        counts = super().divisions(h)
        return np.maximum(counts + counts % 2, 4)

    def _mesh(self, h: float) -> Space:
        counts = self.divisions(h)
        grid = GridLocator(np.array(self.lower), np.array(self.upper), counts)
        points, cells, _ = grid.triangulate()
        cells = cells[(points[cells].mean(axis=1) < self.centre).any(axis=1)]
        used, renumbered = np.unique(cells, return_inverse=True)
        return Space(points[used], renumbered.reshape(cells.shape), 1 / int(counts.max()))

    def distance(self, points: Array) -> Array:
        gap = self.centre - points
        to_notch = np.linalg.norm(np.maximum(gap, 0), axis=1) + np.minimum(gap.max(axis=1), 0)
        return np.minimum(Box(self.lower, self.upper).distance(points), to_notch)
