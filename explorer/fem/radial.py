"""A uniform plane needs no planar mesh: u is a sum of functions of the distance from each well."""

from collections.abc import Callable, Sequence
from copy import copy

import numpy as np
from scipy import sparse

from explorer.fem.elements import KEPT, Elements
from explorer.fem.geometry import AXIAL, Geometry, Wall
from explorer.fem.space import Space
from explorer.support.arrays import Array, Sparse
from explorer.support.caching import Cache


def side_by_side(lines: Sequence[Space]) -> Space:
    """Joins several lines into one mesh in which they do not touch. Each has its nodes in order."""
    firsts = np.cumsum([0] + [each.size for each in lines[:-1]])
    cells = [each.cells + first for each, first in zip(lines, firsts, strict=True)]
    return Space(np.vstack([each.points for each in lines]), np.vstack(cells), lines[0].h)


class RadialElements(Elements):
    """Elements on one line of radii for each of the `centres`, whose solutions are superposed.

    Each line holds an equal share of what is uniform.
    """

    def __init__(self, space: Space, degree: int, geometry: Geometry, centres: Array) -> None:
        self.centres = centres
        radii = space.points[:, 0]
        self._firsts = np.concatenate([[0], np.flatnonzero(np.diff(radii) < 0) + 1, [len(radii)]])
        super().__init__(space, degree, geometry)
        self.uniform /= len(centres)
        # Coefficients are uniform, so any ray will do.
        self.points = centres[0] + self.points * [1, 0]
        self.quadrature_points = centres[0] + self.quadrature_points * [1, 0]

    @property
    def _has_weights(self) -> bool:
        return True

    def around(self, centres: Array) -> "RadialElements":
        """Returns the same elements for wells that have moved."""
        if np.array_equal(centres, self.centres):
            return self
        moved = copy(self)
        moved.centres = centres
        moved._kept = Cache(KEPT)
        return moved

    def _line_of(self, place: Sequence[float]) -> int:
        return int(np.linalg.norm(self.centres - place, axis=1).argmin())

    def _facets_at(self, nodes: Array) -> Array:
        return np.flatnonzero(np.isin(self.space.mesh.facets[0], nodes))

    def _facets_of_walls(self) -> list[Array]:
        assert self.geometry is not None
        return [self._facets_at(self._firsts[self._line_of(e.place)]) for e in self.geometry.walls]

    def _facets_at_infinity(self) -> Array:
        return self._facets_at(self._firsts[1:] - 1)

    def weight(self, points: Array) -> Array:
        assert self.geometry is not None
        return Geometry(self.geometry.domain, AXIAL).weight(points)

    def load(self, source: Array) -> Array:
        return super().load(source) / len(self.centres)

    def point_load(self, place: Sequence[float]) -> Array:
        return np.eye(1, self.size, self._firsts[self._line_of(place)])[0]

    def levels_in(self, walls: Sequence[Wall]) -> Sparse:
        """Returns the matrix that reads the level in each well, with the others' share in it."""
        jumps = [self.of_walls[each][1] for each in walls]
        layout = np.ones(len(walls)), jumps, np.arange(len(walls) + 1)
        at_walls = self.interpolation(np.array([each.place for each in walls]))
        return at_walls + sparse.csr_array(layout, shape=at_walls.shape)

    def interpolation(
        self, points: Array, factor: Callable[[Array], Array] | None = None, stretch: float = 1.0
    ) -> Sparse:
        """Returns the matrix of Σ factor(d)·u(stretch·|d|), over each point's offsets d from the
        wells.
        """
        count = self._shapes.shape[1]
        values = []
        unknowns = []
        for line, centre in enumerate(self.centres):
            first, last = self._firsts[line : line + 2]
            radii = self.space.points[first:last, 0]
            offsets = points - centre
            place = np.interp(stretch * np.hypot(*offsets.T), radii, np.arange(len(radii)))
            cells = np.minimum(place.astype(int), len(radii) - 2)
            local = (place - cells)[None]
            shapes = np.stack([self.element.lbasis(local, i)[0] for i in range(count)], axis=1)
            values.append(shapes if factor is None else shapes * factor(offsets)[:, None])
            unknowns.append(self._unknowns[first - line + cells])
        starts = np.arange(len(points) + 1) * count * len(self.centres)
        layout = np.hstack(values).ravel(), np.hstack(unknowns).ravel(), starts
        return sparse.csr_array(layout, shape=(len(points), self.size))
