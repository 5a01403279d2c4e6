"""A domain that is given as a mesh."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.fem.domains import Box, Domain
from explorer.fem.space import Space
from explorer.support.arrays import Array
from explorer.support.inputs import Inputs
from explorer.support.lazy import lazy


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
