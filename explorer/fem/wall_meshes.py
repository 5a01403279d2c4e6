"""Fits a mesh to the walls of bodies: rings around each hole, and nodes at the edge of a patch."""

from collections.abc import Sequence

import numpy as np

from explorer.errors import InputError
from explorer.fem.cutting import cut, edges_of
from explorer.fem.geometry import Geometry
from explorer.fem.holes import drilled, too_coarse_for_rings
from explorer.fem.space import Space
from explorer.fem.walls import Hole, Patch
from explorer.support.arrays import Array

CLEARANCE = 0.5  # around a hole, in its radii
_OF_THE_GAP = 0.45  # that its rings may take
_AT_AN_EDGE = 1.0  # of a patch's width, at a grading of one: the flux is singular there


class WallMesher:
    def __init__(
        self, geometry: Geometry, h: float, grading: float, sources: Sequence[Sequence[float]]
    ) -> None:
        """The rings keep clear of these point `sources`."""
        self._domain = geometry.domain
        self._grading = grading
        self._patches = [each for each in geometry.walls if isinstance(each, Patch)]
        self._rings = {}
        for hole in geometry.holes:
            gaps = [np.linalg.norm(np.subtract(at, hole.place)) - hole.radius for at in sources]
            gaps = [gap for gap in gaps if gap > CLEARANCE * hole.radius]
            gap = min([clearance(hole, geometry), *gaps])
            width = min(_OF_THE_GAP * gap, max(h * geometry.domain.extent / 2, hole.radius))
            self._rings[hole] = hole.radius + width

    def too_coarse(self, space: Space) -> Array:
        marked = np.zeros(len(space.cells), bool)
        grading = self._grading
        for hole, outer in self._rings.items():
            marked |= too_coarse_for_rings(space, np.array(hole.place), hole.radius, outer, grading)
        if self._patches:
            sizes = (space.volumes * (2, 6)[space.dimension - 2]) ** (1 / space.dimension)
            depths = np.abs(self._domain.distance(space.centres))
            for patch in self._patches:
                distances = np.hypot(patch.beyond(space.centres), depths)
                marked |= sizes > grading * np.maximum(
                    distances, _AT_AN_EDGE * grading * patch.width
                )
        return marked

    def fitted(self, space: Space) -> Space:
        """From a mesh that is nowhere too coarse."""
        if self._patches:
            edges = edges_of(space.mesh.facets[:, space.mesh.boundary_facets()].T)
            space = self._domain.snapped(cut(space, self._numbers, edges))
        for hole, outer in self._rings.items():
            centre = np.array(hole.place)
            if too_coarse_for_rings(space, centre, hole.radius, outer, 2 * self._grading).any():
                raise InputError(
                    "The mesh cannot resolve so many wells with a radius. Make points of those "
                    "that no sensor reads."
                )
            space = drilled(space, centre, hole.radius, outer, self._grading)
        return space

    def _numbers(self, points: Array) -> Array:
        """Of the patch that each lies on, from 1."""
        every = enumerate(self._patches, start=1)
        return np.max([number * (patch.beyond(points) < 0) for number, patch in every], axis=0)


def clearance(hole: Hole, geometry: Geometry) -> float:
    """From its wall to the boundary, or to the nearest other one."""
    others = (each for each in geometry.holes if each != hole)
    distances = [np.linalg.norm(np.subtract(e.place, hole.place)) - e.radius for e in others]
    return float(min([*geometry.domain.distance(np.array([hole.place])), *distances]) - hole.radius)
