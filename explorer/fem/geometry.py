"""A domain with its symmetry and the walls of its bodies: all that experiments share of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from explorer.errors import InputError
from explorer.fem.domains import Box, Domain
from explorer.fem.graded import Axis, graded_mesh
from explorer.fem.sides import FACES, REST, corners_of, covered
from explorer.fem.space import Space
from explorer.fem.unbounded import Unbounded
from explorer.fem.walls import Bore, Hole, Wall, WholeSide
from explorer.support.arrays import Array
from explorer.support.lazy import lazy

AXIAL: Final = "axial"
SPHERICAL: Final = "spherical"
# The dimensions that each hides, and the measure of their sphere at x = 1.
SYMMETRIES = {AXIAL: (1, 2 * np.pi), SPHERICAL: (2, 4 * np.pi)}
_FARTHEST = 1e6  # in sides of the box

Focus = tuple[Sequence[float], float]  # a place, with NaN for any; and the core around it


def physical_dimension(dimension: int, symmetry: str | None) -> int:
    return dimension + (SYMMETRIES[symmetry][0] if symmetry else 0)


@dataclass(frozen=True)
class Geometry:
    """With a symmetry, x is the distance from the axis or the centre."""

    domain: Domain
    symmetry: str | None = None
    walls: tuple[Wall, ...] = ()

    @property
    def dimension(self) -> int:
        """Of the body that it stands for."""
        return physical_dimension(self.domain.dimension, self.symmetry)

    def weight(self, points: Array) -> Array:
        """In every integral."""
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
        """In place of its left side. Nothing crosses it, or the casing of a well on it."""
        return bool(self.symmetry) and (self.domain.lower[0] == 0 or self.bore > 0)

    @property
    def is_graded(self) -> bool:
        """Whether its mesh has rows and columns of different sizes."""
        is_round = bool(self.symmetry) and isinstance(self.domain, Box)
        return is_round or isinstance(self.domain, Unbounded)

    # Meshes

    def mesh(self, h: float, grading: float, reach: float, foci: Sequence[Focus] = ()) -> Space:
        """Of all within `reach` of the box, without holes. A graded one shrinks towards `foci`."""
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
        """`chosen` has a row for each axis: whether its lower end counts, and its upper one."""
        facets = space.mesh.boundary_facets()
        corners = corners_of(space, facets)
        ends = np.column_stack([space.points.min(axis=0), space.points.max(axis=0)])
        found = np.zeros(len(facets), bool)
        for axis, end in np.argwhere(chosen):
            gaps = np.abs(corners[..., axis] - ends[axis, end])
            found |= gaps.max(axis=1) <= 1e-12 * self.domain.extent
        return facets[found]

    def at_infinity(self, space: Space) -> Array:
        if not self.domain.is_open.all():
            return self._at_ends(space, self.domain.is_open)
        facets = space.mesh.boundary_facets()
        for hole in self.holes:
            facets = np.setdiff1d(facets, hole.facets(self.domain, space, facets))
        return facets

    def outer(self, space: Space) -> Array:
        """All but the axis and infinity."""
        facets = space.mesh.boundary_facets()
        if not self.domain.bounded:
            facets = np.setdiff1d(facets, self.at_infinity(space))
        if self.has_axis:
            first = np.arange(2 * space.dimension).reshape(-1, 2) == 0
            facets = np.setdiff1d(facets, self._at_ends(space, first))
        return facets

    def of_walls(self, space: Space) -> list[Array]:
        outer = self.outer(space) if self.walls else np.zeros(0, int)
        return [each.facets(self.domain, space, outer) for each in self.walls]

    def sides(self, space: Space, names: Iterable[str]) -> dict[str, Array]:
        """Each named side, and the `rest` if any facets are left. Walls belong to none."""
        facets = self.outer(space)
        for taken in self.of_walls(space):
            facets = np.setdiff1d(facets, taken)
        return self._divided(space, facets, names)

    def sides_among(self, names: Iterable[str]) -> list[str]:
        """Those that hold somewhere."""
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
        """Those that can take a condition, without `rest`."""
        if self.domain.is_open.all():
            return []
        space, facets = self._free_facets
        names = dict.fromkeys([*self.domain.tags, *FACES])
        return [name for name in names if covered(self.domain, space, facets, name).any()]

    @property
    def _free_facets(self) -> tuple[Space, Array]:
        """Of a mesh that is too coarse to show any wall but a whole side."""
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
                raise InputError(self._why_no_side(name))
            for other, taken in sides.items():
                if (own & taken).any():
                    raise InputError(
                        f"The sides {other!r} and {name!r} overlap. Give a condition for one of "
                        "them."
                    )
            sides[name] = own
        sides[REST] = ~np.any([np.zeros(len(facets), bool), *sides.values()], axis=0)
        return {name: facets[own] for name, own in sides.items() if own.any()}

    def _why_no_side(self, name: str) -> str:
        if name == "left" and self.has_axis:
            what = "axis" if self.symmetry == AXIAL else "centre"
            return (
                f"With {self.symmetry} symmetry the side 'left' is the {what}, which takes no "
                "condition. Remove it, or put a well there."
            )
        if any(isinstance(each, WholeSide) and each.side == name for each in self.walls):
            return (
                f"A body covers the side {name[:40]!r} in every experiment. Remove its condition."
            )
        if name in FACES and FACES[name][0] < self.domain.dimension and not self.domain.bounded:
            return (
                f"The side {name!r} lies at infinity, where u stays at rest. Remove its condition."
            )
        return (
            f"The domain has no side {name[:40]!r}. "
            f"Use one of {', '.join([*self.side_names, REST])}."
        )
