"""The unbounded plane: a box of interest, and rings around it that grow until none matters."""

from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError
from explorer.fem.domains import Box, Domain
from explorer.fem.space import Space
from explorer.support.arrays import Array

_FARTHEST = 1e6  # in sides of the box
_WIDEST_MARGIN = 0.4  # around the points of interest, in their own span; less if they are many


def is_plane(word: object) -> bool:
    return isinstance(word, str) and word.strip().lower() == "plane"


@dataclass(frozen=True)
class Plane(Domain):
    """Fields are resolved and shown in the box. Beyond it they keep the values of its edge."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    bounded = False

    @classmethod
    def around(cls, points: Array) -> "Plane":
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
