"""Where a body touches the medium. u is the same all over a wall."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.sides import corners_of, covered
from explorer.fem.space import Space
from explorer.support.arrays import Array


@dataclass(frozen=True)
class Wall(ABC):
    place: tuple[float, ...]  # where a plot marks it

    @abstractmethod
    def facets(self, domain: Domain, space: Space, outer: Array) -> Array:
        """Their numbers. `outer` are those of the boundary, but for the axis and infinity."""

    def depth(self, points: Array) -> Array:
        """Of each inside the body, as a share of its radius. It is negative outside."""
        return np.full(len(points), -np.inf)

    @property
    def size(self) -> float:
        """A radius or half a width, if it has one."""
        return 0.0


@dataclass(frozen=True)
class Node(Wall):
    """A point of a line."""

    def facets(self, domain: Domain, space: Space, outer: Array) -> Array:
        gaps = np.abs(space.points[space.mesh.facets[0], 0] - self.place[0])
        return np.array([gaps.argmin()])


@dataclass(frozen=True)
class Hole(Wall):
    """A circle within a planar domain."""

    radius: float

    def facets(self, domain: Domain, space: Space, outer: Array) -> Array:
        return outer[self.depth(corners_of(space, outer).mean(axis=1)) > -0.1]

    def depth(self, points: Array) -> Array:
        return 1 - np.linalg.norm(points - self.place, axis=1) / self.radius

    @property
    def size(self) -> float:
        return self.radius


@dataclass(frozen=True)
class Bore(Wall):
    """A cylinder on the axis, or a sphere at the centre. Beyond its `screen` it is tight."""

    radius: float
    screen: tuple[float, float] | None = None

    def facets(self, domain: Domain, space: Space, outer: Array) -> Array:
        every = space.mesh.boundary_facets()
        corners = corners_of(space, every)
        is_open = (self.depth(corners[:, 0]) > -1e-9) & (self.depth(corners[:, -1]) > -1e-9)
        if self.screen:
            heights = corners[..., 1].mean(axis=1)
            is_open &= (self.screen[0] < heights) & (heights < self.screen[1])
        return every[is_open]

    def depth(self, points: Array) -> Array:
        return 1 - points[:, 0] / self.radius

    @property
    def size(self) -> float:
        return self.radius


@dataclass(frozen=True)
class Patch(Wall):
    """The boundary within half a `width` of its place."""

    width: float

    def facets(self, domain: Domain, space: Space, outer: Array) -> Array:
        return outer[self.beyond(corners_of(space, outer).mean(axis=1)) < 0]

    def beyond(self, points: Array) -> Array:
        """Each one's distance from its edge."""
        return np.linalg.norm(points - self.place, axis=1) - self.size

    @property
    def size(self) -> float:
        return self.width / 2


@dataclass(frozen=True)
class WholeSide(Wall):
    side: str

    def facets(self, domain: Domain, space: Space, outer: Array) -> Array:
        return outer[covered(domain, space, outer, self.side)]
