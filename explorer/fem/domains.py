"""The regions on which problems are posed, each able to mesh itself and to name its sides."""

import hashlib
from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from explorer.fem.space import GridLocator, Space
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.errors import InputError
from explorer.support.files import Inputs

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
        """Returns the domain for these points of interest, from which an unbounded one takes its
        box.
        """
        return self

    def snapped(self, space: Space) -> Space:
        """Moves the nodes that refinement has added to a curved boundary onto that curve."""
        return space

    @property
    def convex(self) -> bool:
        return True

    @property
    def fingerprint(self) -> str:
        """Text that is equal only for equal domains."""
        return repr(self)

    def node_count(self, h: float) -> int:
        """Estimates the size of `mesh(h)` from above, before anything is allocated."""
        return int(np.prod(self.divisions(h) + 1.0))

    def divisions(self, h: float) -> Array:
        """Counts the cells along each side of the box. Even a thin strip gets some across."""
        fewest = np.clip(round(0.4 / h), 2, _MOST_ACROSS[self.dimension - 1])
        return np.maximum(np.rint(self.sides / self.extent * round(1 / h)), fewest).astype(np.int64)

    def finest_h(self, most_cells: int, most_nodes: int) -> float:
        """Returns the smallest mesh size within both limits, though never one above 1/8."""
        counts = range(9, most_cells + 1)
        return 1 / (8 + bisect(counts, most_nodes, key=lambda n: self.node_count(1 / n)))

    def check_mesh_size(self, h: float, most: int = limits.MESH_NODES) -> None:
        if (count := self.node_count(h)) > most:
            raise InputError(
                f"A mesh of size 1/{1 / h:.0f} has {count:,} nodes, and the limit is {most:,}. "
                "Choose a coarser mesh."
            )

    def mesh(self, h: float) -> Space:
        """Meshes the domain with cells of size h, as a share of its longest side."""
        self.check_mesh_size(h)
        return self._mesh(h)

    def whole_mesh(self, h: float, grading: float, reach: float) -> Space:
        """Meshes an unbounded domain as far as `reach` from its box, and any other as `mesh` does.

        Beyond the box, a cell's size is `grading` times its distance.
        """
        return self.mesh(h)

    def is_tagged(self, name: str, points: Array) -> Array:
        """Says which of these points on the boundary lie on the facets of that name."""
        raise KeyError(name)

    @abstractmethod
    def _mesh(self, h: float) -> Space: ...

    @abstractmethod
    def distance(self, points: Array) -> Array:
        """Returns each point's distance to the boundary: positive inside, and negative outside."""

    def contains(self, points: Array, slack: float = 1e-6) -> Array:
        """Says which points lie inside, or outside by at most `slack` of the longest side."""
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


REST = "rest"
# The faces of the bounding box: their axis, and whether they lie at its upper end.
FACES = {
    "left": (0, False),
    "right": (0, True),
    "bottom": (1, False),
    "top": (1, True),
    "front": (2, False),
    "back": (2, True),
}


def corners_of(space: Space, facets: Array) -> Array:
    """Returns the coordinates of these facets' corners, with the shape (facets, corners, axes)."""
    return space.points[space.mesh.facets[:, facets].T]


def covered(domain: Domain, space: Space, facets: Array, name: str) -> Array:
    """Says which of these facets lie on the named side. A mesh's own name wins over a face's."""
    corners = corners_of(space, facets)
    if name in domain.tags and len(facets):
        return domain.is_tagged(name, corners.mean(axis=1))
    if name not in FACES or FACES[name][0] >= domain.dimension:
        return np.zeros(len(corners), bool)
    axis, upper = FACES[name]
    level = (domain.upper if upper else domain.lower)[axis]
    return np.abs(corners[..., axis] - level).max(axis=1) <= 1e-7 * domain.sides[axis]


class MeshDomain(Domain):
    """The region that a given mesh covers. Finer meshes halve its cells; none is coarser."""

    def __init__(
        self,
        points: Array,
        cells: Array,
        tags: Mapping[str, Array] | None = None,
        parts: Mapping[str, Array] | None = None,
    ) -> None:
        """`tags` and `parts` hold the centres of named facets and of named cells."""
        self.inputs: Inputs = frozenset()  # the file that it was read from
        self.parts = dict(parts or {})
        self.tags = dict(tags or {})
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
        return MeshDomain, (self.points, self.cells, self.tags, self.parts), {"inputs": self.inputs}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, MeshDomain)
            and (other.fingerprint, other.tags.keys()) == (self.fingerprint, self.tags.keys())
            and all(np.array_equal(other.tags[name], each) for name, each in self.tags.items())
        )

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

    def is_tagged(self, name: str, points: Array) -> Array:
        from scipy.spatial import cKDTree

        cells, weights = self._space.locator.locate(points)
        corners = self.points[self._space.cells[cells]]
        opposite = corners[np.arange(len(cells)), weights.argmin(axis=1)]
        centres = (corners.sum(axis=1) - opposite) / self.dimension
        gaps = cKDTree(self.tags[name]).query(centres)[0]
        return gaps < 1e-4 * np.linalg.norm(centres - opposite, axis=1)

    @lazy
    def _cells_of_parts(self) -> dict[str, Array]:
        cells = np.arange(len(self.cells))
        locate = self._space.locator.locate
        return {name: np.isin(cells, locate(each)[0]) for name, each in self.parts.items()}

    def is_in_part(self, name: str, points: Array) -> Array:
        """Says which points lie in the cells that the mesh file gives that name."""
        return self._cells_of_parts[name][self._space.locator.locate(points)[0]]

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


_FARTHEST = 1e6  # in sides of the box
_WIDEST_MARGIN = 0.4  # around the points of interest, in their own span; less if they are many


def is_plane(word: object) -> bool:
    """Whether a user's word for a domain means the unbounded plane."""
    return isinstance(word, str) and word.strip().lower() == "plane"


@dataclass(frozen=True)
class Plane(Domain):
    """The unbounded plane, with a box of interest and rings around it that grow until none matters.

    Fields are resolved and shown in the box. Beyond it they keep the values of its edge.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    bounded = False

    @classmethod
    def around(cls, points: Array) -> "Plane":
        """Returns the plane whose box is a square around these points."""
        if points.shape[1] != 2:
            raise InputError(
                f"The plane is 2-D, and the sensors have {points.shape[1]} coordinates. "
                "Give each an x and a y."
            )
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        margin = min(2 / np.sqrt(len(np.unique(points, axis=0))), _WIDEST_MARGIN)
        half = (0.5 + margin) * (np.ptp(points, axis=0).max() or 1.0)
        return cls(tuple((centre - half).tolist()), tuple((centre + half).tolist()))

    def holding(self, points: Array) -> "Plane":
        return self.around(points)

    @property
    def _box(self) -> Box:
        return Box(self.lower, self.upper)

    def _mesh(self, h: float) -> Space:
        return self._box.mesh(h)

    def distance(self, points: Array) -> Array:
        return np.full(len(points), np.inf)

    def whole_mesh(self, h: float, grading: float, reach: float) -> Space:
        from scipy.spatial import Delaunay

        inner, centre = self.mesh(h), np.add(self.lower, self.upper) / 2
        count = 4 * round(2 / grading)
        growth = 1 + 2 * np.pi / count
        first = np.sqrt(0.5) * (1 + np.pi / count) / np.cos(np.pi / count)
        ring = np.arange(
            int(np.log(np.clip(reach / self.extent, 4, _FARTHEST) / first) / np.log(growth)) + 2
        )[:, None]
        angles = 2 * np.pi * (np.arange(count) + ring / 2) / count
        rings = (first * growth**ring)[..., None] * np.stack([np.cos(angles), np.sin(angles)], -1)
        # Delaunay fills only the gap to the first ring: it could not span such different sizes.
        edge = np.flatnonzero(inner.boundary)
        gap = np.vstack([(inner.points[edge] - centre) / self.extent, rings[0]])
        filling = Delaunay(gap).simplices
        filling = filling[(filling >= len(edge)).any(axis=1)]
        numbers = inner.size + np.arange(rings.size // 2).reshape(-1, count)
        following = np.roll(numbers, -1, axis=1)
        cells = [
            inner.cells,
            np.append(edge, numbers[0])[filling],
            np.stack([numbers[:-1], following[:-1], numbers[1:]], -1).reshape(-1, 3),
            np.stack([following[:-1], following[1:], numbers[1:]], -1).reshape(-1, 3),
        ]
        points = np.vstack([inner.points, centre + self.extent * rings.reshape(-1, 2)])
        return Space(points, np.vstack(cells), inner.h)


_MARGIN = 0.25  # beyond the points of interest, in their own span


@dataclass(frozen=True)
class Unbounded(Domain):
    """A box with some ends at infinity, such as a long rod or an aquifer around a well.

    Fields are resolved and shown in the part from `lower` to `upper`. Beyond it they keep the
    values of its edge.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    ends: tuple[float, ...]  # x0, x1, y0, y1, as they were given
    bounded = False

    @classmethod
    def between(cls, ends: Array, points: Array | None = None) -> "Unbounded":
        """Returns the domain with these ends, whose box holds the `points`."""
        lower, upper = ends.reshape(-1, 2).T.astype(float)
        if len(lower) > 2 or not (lower < upper).all():
            raise InputError(
                f"The domain is {ends.tolist()}. With inf, give the two ends of one or two axes, "
                "the smaller first, as in [0, inf] or [0, inf, -10, 0]."
            )
        if points is None or points.shape[1] != len(lower):
            points = np.zeros((1, len(lower)))
        low = np.where(np.isfinite(lower), lower, np.minimum(points.min(axis=0), upper))
        high = np.where(np.isfinite(upper), upper, np.maximum(points.max(axis=0), lower))
        margin = _MARGIN * ((high - low).max() or 1.0)
        low = np.where(np.isfinite(lower), low, low - margin)
        high = np.where(np.isfinite(upper), high, high + margin)
        return cls(tuple(low.tolist()), tuple(high.tolist()), tuple(map(float, ends)))

    def holding(self, points: Array) -> "Unbounded":
        return self.between(np.array(self.ends), points)

    @property
    def is_open(self) -> Array:
        return np.isinf(self.ends).reshape(-1, 2)

    def _mesh(self, h: float) -> Space:
        return Box(self.lower, self.upper).mesh(h)

    def distance(self, points: Array) -> Array:
        return np.minimum(points - self.ends[::2], self.ends[1::2] - points).min(axis=1)
