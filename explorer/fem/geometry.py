"""A domain with its symmetry and the walls of its bodies, and a mesh that fits those walls."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from explorer.fem.domains import FACES, REST, Box, Domain, Unbounded, corners_of, covered
from explorer.fem.meshing import Axis, cut, drilled, edges_of, graded_mesh, too_coarse_for_rings
from explorer.fem.space import Space
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.errors import InputError
from explorer.support.typed import refusal


@dataclass(frozen=True)
class Wall(ABC):
    """Where a well, an electrode or a block touches the medium. u is the same all over it."""

    place: tuple[float, ...]  # where a plot marks it

    @abstractmethod
    def facets(self, domain: Domain, space: Space, outer: Array) -> Array:
        """Returns its facets. `outer` are the boundary's, but for the axis and infinity."""

    def depth(self, points: Array) -> Array:
        """Returns each point's depth in the body, in its radii. It is negative outside."""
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
        """Returns each point's distance from the patch's edge, which is negative on the patch."""
        return np.linalg.norm(points - self.place, axis=1) - self.size

    @property
    def size(self) -> float:
        return self.width / 2


@dataclass(frozen=True)
class WholeSide(Wall):
    """A named side of the domain that one body covers, as a heater block does."""

    side: str

    def facets(self, domain: Domain, space: Space, outer: Array) -> Array:
        return outer[covered(domain, space, outer, self.side)]


AXIAL: Final = "axial"
SPHERICAL: Final = "spherical"
# The dimensions that each hides, and the measure of their sphere at x = 1.
SYMMETRIES = {AXIAL: (1, 2 * np.pi), SPHERICAL: (2, 4 * np.pi)}
_FARTHEST = 1e6  # in sides of the box

Focus = tuple[Sequence[float], float]  # a place, with NaN for any; and the core around it


def physical_dimension(dimension: int, symmetry: str | None) -> int:
    """Returns the dimension of the body that a domain with this symmetry stands for."""
    return dimension + (SYMMETRIES[symmetry][0] if symmetry else 0)


@dataclass(frozen=True)
class Geometry:
    """A domain with its symmetry and the walls of its bodies, which all experiments share.

    With a symmetry, x is the distance from the axis or the centre.
    """

    domain: Domain
    symmetry: str | None = None
    walls: tuple[Wall, ...] = ()
    gauges: tuple[str, ...] = ()  # the sides and bodies whose flow is read

    @property
    def dimension(self) -> int:
        """The dimension of the body that it stands for."""
        return physical_dimension(self.domain.dimension, self.symmetry)

    def weight(self, points: Array) -> Array:
        """Returns the factor in every integral: 2πx around an axis, 4πx² around a centre, or else
        1.
        """
        power, sphere = SYMMETRIES[self.symmetry] if self.symmetry else (0, 1.0)
        return sphere * points[:, 0] ** power

    @property
    def bore(self) -> float:
        """The radius within which there is no medium."""
        return max((each.radius for each in self.walls if isinstance(each, Bore)), default=0.0)

    @property
    def holes(self) -> list[Hole]:
        return [each for each in self.walls if isinstance(each, Hole)]

    @property
    def has_axis(self) -> bool:
        """Whether its left side is the axis, or a well's casing there. Nothing crosses that."""
        return bool(self.symmetry) and (self.domain.lower[0] == 0 or self.bore > 0)

    @property
    def is_graded(self) -> bool:
        """Whether its mesh has rows and columns of different sizes."""
        is_round = bool(self.symmetry) and isinstance(self.domain, Box)
        return is_round or isinstance(self.domain, Unbounded)

    # Meshes

    def mesh(self, h: float, grading: float, reach: float, foci: Sequence[Focus] = ()) -> Space:
        """Meshes all within `reach` of the box, without holes.

        A graded mesh shrinks towards `foci`.
        """
        domain = self.domain
        if not self.is_graded:
            return domain.whole_mesh(h, grading, reach)
        domain.check_mesh_size(h)
        grading /= 2 if domain.dimension == 1 else 1  # a line can afford it
        reach = float(np.clip(reach, 4 * domain.extent, _FARTHEST * domain.extent))
        # Away from an axis u is smooth, so there cells may be far longer than they are thick.
        counts = np.full(domain.dimension, round(1 / h)) if self.symmetry else domain.divisions(h)
        axes = []
        for axis, (below, above) in enumerate(reach * domain.is_open):
            low = domain.lower[axis]
            high = domain.upper[axis]
            own = [(place[axis], core) for place, core in foci if np.isfinite(place[axis])]
            if self.symmetry and axis == 0 and (low := max(low, self.bore)):
                own.append((0.0, 0.0))
            usual = (high - low) / counts[axis]
            axes.append(Axis(low - below, low, high, high + above, usual, grading, own))
        return graded_mesh(axes, 1 / round(1 / h))

    # Parts of the boundary, as numbers of facets

    def _at_ends(self, space: Space, chosen: Array) -> Array:
        """Returns the facets at some ends of the mesh.

        `chosen` has a row for each axis, which says whether its lower end counts and whether its
        upper one does.
        """
        facets = space.mesh.boundary_facets()
        corners = corners_of(space, facets)
        ends = np.column_stack([space.points.min(axis=0), space.points.max(axis=0)])
        found = np.zeros(len(facets), bool)
        for axis, end in np.argwhere(chosen):
            gaps = np.abs(corners[..., axis] - ends[axis, end])
            found |= gaps.max(axis=1) <= 1e-12 * self.domain.extent
        return facets[found]

    def at_infinity(self, space: Space) -> Array:
        """Returns the facets at which the mesh of an unbounded domain ends."""
        if not self.domain.is_open.all():
            return self._at_ends(space, self.domain.is_open)
        facets = space.mesh.boundary_facets()
        for hole in self.holes:
            facets = np.setdiff1d(facets, hole.facets(self.domain, space, facets))
        return facets

    def outer(self, space: Space) -> Array:
        """Returns the facets of the boundary, but for the axis and infinity."""
        facets = space.mesh.boundary_facets()
        if not self.domain.bounded:
            facets = np.setdiff1d(facets, self.at_infinity(space))
        if self.has_axis:
            first = np.arange(2 * space.dimension).reshape(-1, 2) == 0
            facets = np.setdiff1d(facets, self._at_ends(space, first))
        return facets

    def of_walls(self, space: Space) -> list[Array]:
        """Returns the facets of each wall."""
        outer = self.outer(space) if self.walls else np.zeros(0, int)
        return [each.facets(self.domain, space, outer) for each in self.walls]

    def sides(self, space: Space, names: Iterable[str]) -> dict[str, Array]:
        """Returns the facets of each named side, and of the `rest` if any are left.

        Walls belong to no side.
        """
        facets = self.outer(space)
        for taken in self.of_walls(space):
            facets = np.setdiff1d(facets, taken)
        return self._divided(space, facets, names)

    def sides_among(self, names: Iterable[str]) -> list[str]:
        """Returns those of these sides that hold somewhere."""
        if self.domain.is_open.all():
            return []
        if (key := tuple(names)) not in self._sides_among:
            self._sides_among[key] = list(self._divided(*self._free_facets, key))
        return self._sides_among[key]

    @lazy
    def _sides_among(self) -> dict[tuple[str, ...], list[str]]:
        return {}

    @property
    def side_names(self) -> list[str]:
        """The sides that can take a condition, without `rest`."""
        if self.domain.is_open.all():
            return []
        space, facets = self._free_facets
        names = dict.fromkeys([*self.domain.tags, *FACES])
        return [name for name in names if covered(self.domain, space, facets, name).any()]

    @property
    def _free_facets(self) -> tuple[Space, Array]:
        """A mesh that is too coarse to show any wall but a whole side, and its other facets."""
        box = self.domain.mesh(1 / 2)
        facets = self.outer(box)
        for wall in (each for each in self.walls if isinstance(each, WholeSide)):
            facets = np.setdiff1d(facets, wall.facets(self.domain, box, facets))
        return box, facets

    def _divided(self, space: Space, facets: Array, names: Iterable[str]) -> dict[str, Array]:
        sides: dict[str, Array] = {}
        for name in (each for each in names if each != REST):
            own = covered(self.domain, space, facets, name)
            if not own.any():
                raise self._no_such_side(name)
            for other, taken in sides.items():
                if (own & taken).any():
                    raise InputError(
                        f"The sides {other!r} and {name!r} overlap. Give a condition for one of "
                        "them."
                    )
            sides[name] = own
        sides[REST] = ~np.any([np.zeros(len(facets), bool), *sides.values()], axis=0)
        return {name: facets[own] for name, own in sides.items() if own.any()}

    def _no_such_side(self, name: str) -> InputError:
        if name == "left" and self.has_axis:
            what = "axis" if self.symmetry == AXIAL else "centre"
            return InputError(
                f"With {self.symmetry} symmetry the side 'left' is the {what}, which takes no "
                "condition. Remove it, or put a well there."
            )
        if any(isinstance(each, WholeSide) and each.side == name for each in self.walls):
            return InputError(
                f"A body covers the side {name[:40]!r} in every experiment. Remove its condition."
            )
        if name in FACES and FACES[name][0] < self.domain.dimension and not self.domain.bounded:
            return InputError(
                f"The side {name!r} lies at infinity, where u stays at rest. Remove its condition."
            )
        return refusal(
            f"The domain has no side {name[:40]!r}. "
            f"Use one of {', '.join([*self.side_names, REST])}.",
            "domain",
        )


CLEARANCE = 0.5  # around a hole, in its radii
_OF_THE_GAP = 0.45  # that its rings may take
_AT_AN_EDGE = 1.0  # of a patch's width, at a grading of one: the flux is singular there


class WallMesher:
    """Fits a mesh to the walls of bodies: rings around each hole, and nodes at a patch's edge."""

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
        """Marks the cells that are too large for a wall near them."""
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
        """Cuts the walls into a mesh that is nowhere too coarse."""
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
        """Returns the number of the patch that each point lies on, from 1, or else 0."""
        every = enumerate(self._patches, start=1)
        return np.max([number * (patch.beyond(points) < 0) for number, patch in every], axis=0)


def clearance(hole: Hole, geometry: Geometry) -> float:
    """Returns the distance from a hole's wall to the boundary, or to the nearest other hole."""
    others = (each for each in geometry.holes if each != hole)
    distances = [np.linalg.norm(np.subtract(e.place, hole.place)) - e.radius for e in others]
    return float(min([*geometry.domain.distance(np.array([hole.place])), *distances]) - hole.radius)
