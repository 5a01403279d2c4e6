"""The sources of an experiment: spread over the domain, or at wells, electrodes and blocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from explorer.fem.domains import corners_of, covered
from explorer.fem.elements import Elements
from explorer.fem.fields.base import Field
from explorer.fem.geometry import (
    AXIAL,
    Bore,
    Focus,
    Geometry,
    Hole,
    Node,
    Patch,
    Wall,
    WallMesher,
    WholeSide,
)
from explorer.fem.meshing import refined, with_nodes
from explorer.fem.space import Space
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, as_number, blaming
from explorer.support.records import Registry
from explorer.support.typed import as_list, check_count, checked_text, refusal
from explorer.survey.entries import Parser
from explorer.survey.experiment import Site, Source, Term
from explorer.survey.readings import place_of
from explorer.survey.signals import Shape, Signal
from explorer.survey.unknowns import FieldWriter
from explorer.survey.wells import KEYS, OF_A_BODY, Well, driven

_LOST_PER_CELL = 2e-3  # of the whole source, at a grading of one
_FINE_ORDER = {1: 15, 2: 10, 3: 7}
_MOST_CHECKED_CELLS = {1: 100_000, 2: 100_000, 3: 40_000}

_MOST_NODES = {1: 20_000, 2: 40_000, 3: 6_000}

_CORE = 0.6  # of the distance to the nearest sensor: within it, cells need not shrink further
_WELL_EXAMPLE = "Write it as { at = [0, 0], rate = -1 }."
_PLACING = ("name", "at", "radius", "screen")

_BODY_EXAMPLE = 'Write it as { block = { side = "left" }, e1 = { at = [0, 1], width = 0.1 } }.'


@dataclass(frozen=True)
class Distributed(Source):
    """The key `f`: a source that is spread over the domain, as a rate per volume."""

    field: Field

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls(parser.field(value, "f"))

    def stored(self, write: FieldWriter) -> Any:
        return write(self.field)

    def load(self, site: Site, elements: Elements) -> list[Term]:
        points = elements.quadrature_points
        return site.terms(self.field, "f", lambda shape: elements.load(shape(points)), False)

    def too_coarse(self, site: Site, space: Space, grading: float) -> Array:
        marked = super().too_coarse(site, space, grading)
        if not self.field.variables - {"t"}:
            return marked
        for shape, _ in site.parts(self.field):
            marked |= loses_source(space, shape, grading)
        return marked


def mesh_for_sources(
    sites: Sequence[Site],
    h: float,
    grading: float,
    reach: float,
    also_too_coarse: Callable[[Space], Array | bool] = lambda space: False,
) -> Space:
    """A mesh of size h that follows the walls of bodies, and is refined towards small sources.

    Near such a source no cell is larger than `grading` times its distance. An unbounded domain
    is meshed as far as `reach`. `also_too_coarse` marks further cells that are to be split.
    """
    geometry = sites[0].geometry
    domain = geometry.domain
    sources = [(site, each) for site in sites for each in site.experiment.sources.values()]
    foci = [f for site, each in sources if geometry.symmetry for f in each.foci(site, grading)]
    space = geometry.mesh(h, grading, reach, list(dict.fromkeys(foci)))
    if domain.dimension == 1:
        # u has a kink at a well, and a measured end lies at the outermost sensor.
        places = [site.experiment.wells[:, 0] for site in sites]
        for x in (each.experiment.readings.points for each in sites if not each.experiment.steady):
            places.append(np.array([x.min(), x.max()]))
        space = with_nodes(space, np.concatenate(places))
    wells = [well for site in sites for well in site.experiment.all_wells]
    walls = WallMesher(geometry, h, grading, [each.at for each in wells if each.wall is None])

    def too_coarse(space: Space) -> Array:
        marked = walls.too_coarse(space) | also_too_coarse(space)
        for site, source in sources:
            marked |= source.too_coarse(site, space, grading)
        return marked

    snapped = domain.snapped if geometry.walls else None
    return walls.fitted(refined(space, too_coarse, _MOST_NODES[domain.dimension], snapped))


def loses_source(space: Space, shape: Shape, grading: float) -> Array:
    """A mask of the cells over which a finer quadrature finds another integral of the shape.

    Splitting them keeps a narrow source from slipping between the quadrature points.
    """
    if len(space.cells) > _MOST_CHECKED_CELLS[space.dimension]:
        return np.zeros(len(space.cells), bool)
    rules = (space.quadrature(order)[:2] for order in (4, _FINE_ORDER[space.dimension]))
    usual, fine = ((w * shape(x)).reshape(len(space.cells), -1) for x, w in rules)
    lost = np.abs(usual.sum(axis=1) - fine.sum(axis=1))
    return lost > _LOST_PER_CELL * grading**2 * np.abs(fine).sum()


@dataclass(frozen=True)
class Wells(Source):
    """The key `wells`: rates at points, along screens on the axis, or in wells with a radius."""

    members: tuple[Well, ...]

    @classmethod
    def tables(cls, value: Any, parser: Parser) -> dict[str, Mapping[str, Any]]:
        """The table of each member, under the label that errors give it."""
        labelled = ((f"well {k}", each) for k, each in enumerate(as_list(value), start=1))
        return {label: parser.table(each, label, (*_PLACING, *KEYS)) for label, each in labelled}

    @classmethod
    def placed(cls, table: Mapping[str, Any], label: str, parser: Parser) -> Well:
        """A member at rest, from those of its keys that say where it is."""
        with blaming("name"):
            name = checked_text(table.get("name", ""), f"{label}: name")
        radius = positive_length(table, "radius", label)
        place = _on_the_axis if parser.geometry.symmetry else _anywhere
        well = place(table, label, name, radius, parser)
        if well.wall is not None and well.formulas:
            raise InputError(
                f"{label} is a body, which the mesh must follow, so no parameter can move it. "
                "Give its place as numbers."
            )
        if well.wall is None and (keys := [key for key in OF_A_BODY if key in table]):
            raise refusal(
                f"{label} has {keys[0]}, which a point cannot have. Give it a radius.", keys[0]
            )
        return well

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        tables = cls.tables(value, parser)
        check_count(len(tables), limits.WELLS, "wells", "Merge neighbours, or give their sum as f.")
        wells = []
        for number, (label, table) in enumerate(tables.items()):
            with blaming(number):
                wells.append(driven(cls.placed(table, label, parser), table, label, parser))
            if wells[-1].rate is None and wells[-1].wall is None:
                raise refusal(f"{label} has no rate. {_WELL_EXAMPLE}", number, "rate")
        return cls(tuple(wells))

    def stored(self, write: FieldWriter) -> Any:
        return [_stored_placing(well) | well.stored(write) for well in self.members]

    @property
    def wells(self) -> tuple[Well, ...]:
        return self.members

    def load(self, site: Site, elements: Elements) -> list[Term]:
        terms = []
        for number, well in enumerate(self.members, start=1):
            terms += _load_of(well, site, elements, self.rate_name(number))
        return terms

    def rate_name(self, number: int) -> str:
        """What results call the rate of that well, counted from 1, if it is fitted."""
        return "rate" if len(self.members) == 1 else f"rate{number}"

    def foci(self, site: Site, grading: float) -> list[Focus]:
        """Each well is a focus, and so is each end of a screen that lies inside the domain."""
        foci: list[Focus] = []
        for well in self.members:
            core = _CORE * (grading * well.wall.size if well.wall else _nearest_sensor(site, well))
            if well.screen:
                bottom_and_top = site.domain.lower[1], site.domain.upper[1]
                inner = (z for z in well.screen if z not in bottom_and_top)
                foci += [((well.at[0], z), core) for z in (np.nan, *inner)]
            else:
                foci.append((well.at, core))
        return foci

    def too_coarse(self, site: Site, space: Space, grading: float) -> Array:
        """Cells near a point source, where u is singular, must be small beside their distance."""
        marked = super().too_coarse(site, space, grading)
        # On a line u has only a kink, and a mesh with a symmetry already shrinks towards the foci.
        if space.dimension == 1 or (site.geometry.symmetry and site.geometry.is_graded):
            return marked
        sizes = (space.volumes * (2, 6)[space.dimension - 2]) ** (1 / space.dimension)
        for well in (each for each in self.members if each.wall is None):
            core = _CORE * _nearest_sensor(site, well)
            marked |= sizes > grading * np.maximum(distances_from(well, space.centres), core)
        return marked


def _load_of(well: Well, site: Site, elements: Elements, rate_name: str) -> list[Term]:
    """The well's pulse times its rate, switched on and off if it runs for part of the time."""
    if well.rate is None:
        return []
    pulse, place = well.pulse(elements), np.array([well.at])
    terms = site.terms(well.rate, rate_name, lambda shape: pulse * shape(place), False)
    if well.start > site.experiment.start or well.stop < site.end:
        running = Signal.switched(site.experiment.start, site.end, well.start, well.stop)
        return [replace(term, signal=running) for term in terms]
    return terms


def distances_from(well: Well, points: Array) -> Array:
    """The distance of each point from the well's place, or from the nearest part of its screen."""
    offsets = points - well.at
    if well.screen:
        offsets[:, 1] = points[:, 1] - np.clip(points[:, 1], *well.screen)
    return np.linalg.norm(offsets, axis=1)


def _nearest_sensor(site: Site, well: Well) -> float:
    """The distance to the nearest sensor at a place, or else a small share of the domain."""
    every = site.experiment.readings, site.readings
    places = np.vstack([each.terminals[~each.is_functional] for each in every])
    return float(distances_from(well, places).min() if len(places) else site.domain.extent / 20)


def positive_length(table: Mapping[str, Any], key: str, label: str) -> float:
    """Reads a radius or a width, which is zero if the table has none."""
    with blaming(key):
        length = as_number(table.get(key, 0), f"{label}: {key}")
        if length < 0:
            raise InputError(f"{label}: {key} is {length:g}. Give a positive one, or remove it.")
    return length


def _anywhere(
    table: Mapping[str, Any], label: str, name: str, radius: float, parser: Parser
) -> Well:
    """Places a well in a domain without a symmetry. With a radius it is a hole in the plane."""
    if "screen" in table:
        raise refusal(
            f'{label} has a screen, which needs depth. Write symmetry = "axial" and a domain in '
            "r and z, such as [0, inf, -10, 0], or remove the screen.",
            "screen",
        )
    if "at" not in table:
        raise InputError(f"{label} has no at. {_WELL_EXAMPLE}")
    at = parser.point(table["at"], label)
    wall: Wall | None = Hole(at, radius) if radius else None
    if radius and len(at) != 2:
        raise refusal(
            f"{label} has a radius, which needs a planar domain or a symmetry. For a cylinder "
            'write symmetry = "axial", and for a sphere "spherical"; or remove the radius.',
            "radius",
        )
    if len(at) == 1 and table.keys() & OF_A_BODY:
        wall = Node(at)
    formulas = tuple(parser.coordinate_formulas(table["at"], label).items())
    return Well(at=at, name=name, wall=wall, formulas=formulas)


def _on_the_axis(
    table: Mapping[str, Any], label: str, name: str, radius: float, parser: Parser
) -> Well:
    """Places a well on the axis, or at the centre, of a domain with a symmetry."""
    geometry = parser.geometry
    domain = geometry.domain
    given = table.get("at", [0] * domain.dimension)
    at = parser.point(given, label)
    formulas = parser.coordinate_formulas(given, label)
    if at[0] or 0 in formulas:
        what = "axis" if geometry.symmetry == AXIAL else "centre"
        raise InputError(
            f"{label} is at {place_of(at)}, off the {what}, which breaks the {geometry.symmetry} "
            f"symmetry. Remove its at, so that it stands at the {what}, or remove symmetry."
        )
    if domain.lower[0] > radius:
        raise InputError(
            f"{label} lies outside the domain, which begins at r = {domain.lower[0]:g}. Let the "
            "domain begin at 0, or give the well that radius."
        )
    if radius and not geometry.is_graded:
        raise refusal(
            f"{label} has a radius, which only a box can make room for. Leave the well out of the "
            "mesh, and put one of the bodies on its side.",
            "radius",
        )
    if domain.dimension == 1:
        if "screen" in table:
            raise refusal(
                f"{label} has a screen, and the domain has no depth. With axial symmetry give "
                "one in r and z, such as [0, inf, -10, 0]; or remove the screen.",
                "screen",
            )
        return Well(at=(radius,), name=name, wall=Bore((radius,), radius) if radius else None)
    if "at" in table and "screen" not in table and not radius:
        return Well(at=at, name=name, formulas=tuple(formulas.items()))
    with blaming("screen"):
        screen = _screen(table, label, geometry)
    at = radius, sum(screen) / 2
    return Well(at=at, name=name, screen=screen, wall=Bore(at, radius, screen) if radius else None)


def _screen(table: Mapping[str, Any], label: str, geometry: Geometry) -> tuple[float, float]:
    """The heights between which a well is open. By default it passes through the whole domain."""
    domain = geometry.domain
    bottom, top = np.where(domain.is_open[1], [-np.inf, np.inf], [domain.lower[1], domain.upper[1]])
    if "screen" not in table and np.isinf(top - bottom):
        raise InputError(f"{label} would be endless, as the domain is. Give it a screen.")
    ends = table.get("screen", [bottom, top])
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
        raise InputError(f"{label}: screen is {str(ends)[:40]!r}. Give its two ends, as [-10, -5].")
    low, high = sorted(as_number(each, f"{label}: screen") for each in ends)
    if not bottom <= low < high <= top:
        raise InputError(
            f"{label}: the screen from {low:g} to {high:g} is empty or reaches outside the domain, "
            f"whose z runs from {bottom:g} to {top:g}. Correct its ends or their sign."
        )
    return low, high


def _stored_placing(well: Well) -> dict[str, Any]:
    stored: dict[str, Any] = {"name": well.name} if well.name else {}
    if well.screen:
        stored["screen"] = list(well.screen)
    elif not isinstance(well.wall, Bore):
        stored["at"] = well.stored_place
    return stored | ({"radius": well.wall.size} if well.wall and well.wall.size else {})


@dataclass(frozen=True)
class Bodies(Wells):
    """The key `bodies`: electrodes and blocks by name, each on a patch or on a whole side."""

    @classmethod
    def tables(cls, value: Any, parser: Parser) -> dict[str, Mapping[str, Any]]:
        tables: dict[str, Mapping[str, Any]] = {}
        for name, each in by_name(value).items():
            label = f"the body {name[:40]!r}"
            keys = parser.table(each, label, ("side", "at", "width", *KEYS))
            tables[label] = {**keys, "name": name}
        return tables

    @classmethod
    def placed(cls, table: Mapping[str, Any], label: str, parser: Parser) -> Well:
        """A body covers a whole `side`, or a patch of the boundary with `at` and `width`."""
        geometry = parser.geometry
        domain = geometry.domain
        width = positive_length(table, "width", label)
        if "side" in table and not table.keys() & {"at", "width"}:
            side = str(table["side"])
            at = middle_of(side, geometry, label)
            return Well(at=at, name=table["name"], wall=WholeSide(at, side))
        if "side" in table or "at" not in table or not width or domain.dimension == 1:
            wanted = "a side" if domain.dimension == 1 else "either a side, or at and width"
            raise InputError(f"{label} needs {wanted}. {_BODY_EXAMPLE}")
        if parser.coordinate_formulas(table["at"], label):
            raise InputError(f"No parameter can move {label}. Give its place as numbers.")
        at = parser.point(table["at"], label)
        if abs(domain.distance(np.array([at]))[0]) > width / 10:
            raise InputError(
                f"{label} is at {place_of(at)}, which is not on the boundary. Move it there, or "
                "make it one of the wells, with a radius."
            )
        return Well(at=at, name=table["name"], wall=Patch(at, width))

    def stored(self, write: FieldWriter) -> Any:
        return {each.name: _stored_contact(each) | each.stored(write) for each in self.members}

    def rate_name(self, number: int) -> str:
        return f"rate_{self.members[number - 1].name}"

    def foci(self, site: Site, grading: float) -> list[Focus]:
        return []


def middle_of(side: str, geometry: Geometry, label: str = "It") -> tuple[float, ...]:
    """Returns a point in the middle of a named side. An error calls what needs it `label`."""
    domain = geometry.domain
    geometry.sides_among([side])
    space = domain.mesh(1 / 8)
    facets = geometry.outer(space)
    centres = corners_of(space, facets[covered(domain, space, facets, side)]).mean(axis=1)
    if not len(centres):
        raise InputError(f"{label} needs a side with a name of its own, such as left.")
    return tuple(centres[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()].tolist())


def _stored_contact(body: Well) -> dict[str, Any]:
    if isinstance(body.wall, Patch):
        return {"at": list(body.at), "width": body.wall.width}
    assert isinstance(body.wall, WholeSide)
    return {"side": body.wall.side}


def by_name(value: Any) -> dict[str, Any]:
    """The key `bodies` as a table for each name. A rate alone stands for a table with that rate."""
    if not isinstance(value, Mapping):
        raise InputError(f"bodies is not a table. {_BODY_EXAMPLE}")
    return {
        str(name): each if isinstance(each, Mapping) else {"rate": each}
        for name, each in value.items()
    }


def with_shared_bodies(experiment: Mapping[str, Any], shared: Any) -> Mapping[str, Any]:
    """An experiment's keys with the survey's bodies added. What it says of one goes first."""
    if not shared:
        return experiment
    shared = by_name(shared)
    own = by_name(experiment.get("bodies", {}))
    bodies = {name: {**shared.get(name, {}), **own.get(name, {})} for name in shared | own}
    return {**experiment, "bodies": bodies}


SOURCES = Registry[type[Source]]("source", {"f": Distributed, "wells": Wells, "bodies": Bodies})
