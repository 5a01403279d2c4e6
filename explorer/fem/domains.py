"""The regions on which problems are posed, each able to mesh itself."""

import hashlib
from abc import ABC, abstractmethod
from bisect import bisect
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer import limits
from explorer.arrays import Array
from explorer.errors import InputError
from explorer.fem.locate import GridLocator
from explorer.fem.space import Space
from explorer.lazy import lazy


class Domain(ABC):
    """A region inside the bounding box from `lower` to `upper`. Equal domains mesh equally."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]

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
    def convex(self) -> bool:
        return True

    @property
    def fingerprint(self) -> str:
        return repr(self)

    def node_count(self, h: float) -> int:
        """An upper estimate of the size of `mesh(h)`, known before anything is allocated."""
        return int(np.prod(self.divisions(h) + 1.0))

    def divisions(self, h: float) -> Array:
        """Cells along each side of the bounding box."""
        return np.maximum(np.rint(self.sides / self.extent * round(1 / h)), 2).astype(np.int64)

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


class MeshDomain(Domain):
    """The region that a given mesh covers. Finer meshes halve its cells; none is coarser."""

    def __init__(self, points: Array, cells: Array) -> None:
        self.points = np.ascontiguousarray(points, dtype=float)
        self.cells = np.ascontiguousarray(cells, dtype=np.int64)
        box = Box(tuple(self.points.min(axis=0)), tuple(self.points.max(axis=0)))
        self.lower, self.upper = box.lower, box.upper
        edges = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        brick_volumes = np.abs(np.linalg.det(edges))
        if not (brick_volumes > 1e-12 * brick_volumes.mean()).all():
            raise InputError(
                f"Cell {brick_volumes.argmin() + 1} of the mesh is flat. Remove it or remesh."
            )
        self.h = float(brick_volumes.mean() ** (1 / self.dimension) / self.extent)
        self._space = Space(self.points, self.cells, self.h)
        if not self._space.interior.any():
            raise InputError("The mesh has no interior node. Refine it.")

    def __reduce__(self) -> tuple[Any, ...]:
        return MeshDomain, (self.points, self.cells)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeshDomain) and other.fingerprint == self.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"<MeshDomain: {len(self.points)} nodes, {len(self.cells)} cells>"

    @lazy
    def _digest(self) -> str:
        return hashlib.sha256(self.points.tobytes() + self.cells.tobytes()).hexdigest()

    @property
    def fingerprint(self) -> str:
        return self._digest

    @lazy
    def _hull_is_filled(self) -> bool:
        from scipy.spatial import ConvexHull

        hull = ConvexHull(self.points - self.lower).volume if self.dimension > 1 else self.extent
        return bool(self._space.volumes.sum() > (1 - 1e-6) * hull)

    @property
    def convex(self) -> bool:
        return self._hull_is_filled

    def _refinements(self, h: float) -> int:
        return max(round(np.log2(self.h / h)), 0)

    def node_count(self, h: float) -> int:
        return int(len(self.points) * 2 ** (self.dimension * self._refinements(h)))

    def _mesh(self, h: float) -> Space:
        if (times := self._refinements(h)) == 0:
            return self._space
        finer = self._space.mesh.refined(times)
        return Space(np.ascontiguousarray(finer.p.T), finer.t.T, self.h / 2**times)

    @lazy
    def _boundary_tree(self) -> Any:
        """Points spread over the boundary facets, closely enough to measure distances by."""
        from scipy.spatial import cKDTree

        mesh, steps = self._space.mesh, 128 if self.dimension < 3 else 8
        lattice = np.indices((steps + 1,) * self.dimension).reshape(self.dimension, -1).T
        weights = lattice[lattice.sum(axis=1) == steps] / steps
        corners = self.points[mesh.facets[:, mesh.boundary_facets()].T]
        return cKDTree((weights @ corners).reshape(-1, self.dimension), balanced_tree=False)

    def distance(self, points: Array) -> Array:
        nearest = self._boundary_tree.query(points)[0]
        return np.where(self._space.contains(points), nearest, -nearest)
