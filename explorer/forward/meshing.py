"""The mesh on which a survey is simulated, or the radial lines that replace it."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from explorer.fem.bases import CONSTANT
from explorer.fem.domains import Domain, Plane, Unbounded
from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Formula, Zones
from explorer.fem.geometry import AXIAL, Bore, Geometry
from explorer.fem.meshing import Labels, cut, graded_towards
from explorer.fem.radial import side_by_side
from explorer.fem.space import Space
from explorer.support.arrays import Array
from explorer.survey.experiment import MEASURED, Site
from explorer.survey.sources import mesh_for_sources
from explorer.survey.survey import COEFFICIENTS, Survey
from explorer.survey.wells import Well

_REGION = 4  # times the sensors' spread
_THINNEST = 1e-7  # of the domain, or of an endless one's box
_ROOM = 1.5  # by which a cell may be too large, since a split halves it
_EDGE_CELL = {2: 0.02, 3: 0.05}  # of the smallest zone, at a grading of one


def mesh_for(
    sites: Sequence[Site],
    h: float,
    grading: float,
    reach: float = np.inf,
    zones: Sequence[Zones] = (),
) -> Space:
    """Meshes a survey with cells of size h, graded towards whatever is small in it.

    Near a small source no cell is larger than `grading` times its distance. On the plane, u is
    taken to be undisturbed beyond `reach`.
    """
    domain = sites[0].domain
    every = [site.experiment.readings for site in sites]
    sensors = np.vstack([each.points for each in every])
    zones = [*zones, *{mean.region for each in every for mean in each.means}]
    region = region_size(sensors, domain)
    in_time = [each for each in every if each.times is not None]
    gauges = [each.points[each.is_flow] for each in in_time if domain.dimension == 1]

    def too_coarse(space: Space) -> Array:
        marked = np.zeros(len(space.cells), bool)
        for site in sites:
            if (warp := site.warp) is not None:  # as the knots of its start are drawn together
                marked |= _sizes(space) * warp.stretch(space.centres) > _ROOM * h * domain.extent
        if domain.bounded:
            marked |= _too_coarse_near(sensors, region, space, h)
        for places in filter(len, gauges):
            # A flow comes from a layer of the thickness √(Dt/c), which is unknown and may be tiny.
            distances = np.abs(space.centres - places.T).min(axis=1)
            marked |= _sizes(space) > grading * np.maximum(distances, _THINNEST * domain.extent)
        for each in zones if space.dimension > 1 else ():
            marked |= _too_coarse_for(each, space, grading)
        return marked

    return mesh_for_sources(sites, h, grading, reach, too_coarse)


def region_size(sensors: Array, domain: Domain) -> float:
    """Returns the size of what matters: a few times the sensors' spread, or their depth."""
    size = max(np.ptp(sensors, axis=0).max(), np.abs(domain.distance(sensors)).min())
    return min(_REGION * size or np.inf, domain.extent) if domain.bounded else domain.extent


def _sizes(space: Space) -> Array:
    return (space.volumes * (1, 2, 6)[space.dimension - 1]) ** (1 / space.dimension)


def _too_coarse_near(sensors: Array, region: float, space: Space, h: float) -> Array:
    """Marks cells so that the sensors' region is meshed as if it were the whole domain.

    Beyond it, cells grow with the distance.
    """
    if region > space.extent / 2:
        return np.zeros(len(space.cells), bool)
    nearest = np.clip(space.centres, sensors.min(axis=0), sensors.max(axis=0))
    sizes = _sizes(space)
    distances = np.maximum(np.linalg.norm(space.centres - nearest, axis=1) - sizes, 0)
    return sizes > h * np.maximum(region, _REGION * distances)


def _too_coarse_for(zones: Zones, space: Space, grading: float) -> Array:
    """Marks the cells on an edge that are so large that they would blunt the smallest zone."""
    points, weights = space.quadrature(6)[:2]
    numbers = zones.numbers(points)
    volumes = np.bincount(numbers, np.abs(weights))
    largest = _EDGE_CELL[space.dimension] * grading**space.dimension * volumes[volumes > 0].min()
    is_mixed = np.ptp(numbers.reshape(len(space.cells), -1), axis=1) > 0
    return is_mixed & (space.volumes > largest)


def along_edges(space: Space, survey: Survey) -> Space:
    """Cuts a mesh wherever something jumps.

    That is at the edges of zones and regions, at a step in an initial state, and where a formula
    jumps at a place that a parameter moves.
    """
    labels = [edge for each in (*survey.zones.values(), *survey.regions) for edge in each.edges]
    zoned = {condition for each in survey.zones.values() for condition in each.conditions}
    for formula in survey.formulas_with_parameters:
        if formula not in zoned and formula.variables - {"t"}:
            labels.append(formula.branches)
    initials = [each.initial for each in survey.experiments if not each.steady]
    steps = [each.branches for each in initials if isinstance(each, Formula) and each.variables]
    if labels or steps:
        space = cut(space, partial(_together, labels + steps))
    if steps and space.dimension == 1:
        space = graded_towards(space, partial(_together, steps))
    return space


def _together(labels: Sequence[Labels], points: Array) -> Array:
    return reduce(lambda left, right: 1009 * left + right, (each(points) for each in labels))


_MOST_WELLS = 60  # beyond them a planar mesh is as cheap
_RADII_APART = 100  # a hole then changes what another well causes by a ten-thousandth
_CORE = 0.1  # of the way to the nearest sensor
_FINER = 0.6  # than a planar mesh is graded; a line can afford it
_ON_A_WELL = 1e-6  # of the box
_WIDEST_CORE = 0.01  # of the box, in which u is shown


def _wells(sites: Sequence[Site]) -> list[Well]:
    """Returns one well for each place, in an order that no parameter changes."""
    found: dict[object, Well] = {}
    for well in (well for site in sites for well in site.experiment.all_wells):
        if (place := tuple(well.stored_place)) not in found or well.wall:
            found[place] = well
    return list(found.values())


def centres_of(sites: Sequence[Site]) -> Array:
    """Returns the place of each well, from which its line of radii starts."""
    return np.array([each.at for each in _wells(sites)])


def _sensors(sites: Sequence[Site]) -> Array:
    """Returns the places of the sensors that lie in the medium."""
    every = [readings for each in sites for readings in (each.readings, each.experiment.readings)]
    return np.vstack([each.terminals[each.is_a_point] for each in every])


def is_radial(survey: Survey, sites: Sequence[Site]) -> bool:
    """Whether wells alone disturb a uniform plane, and none of them disturbs another's flow."""
    if not isinstance(survey.domain, Plane) or survey.anisotropy or survey.regions:
        return False
    experiments = [each.experiment for each in sites]
    initials = [each.initial for each in experiments if not each.steady]
    given = [*(getattr(survey, name) for name in COEFFICIENTS), *initials]
    is_uniform = (
        set(survey.unknown.values()) <= {CONSTANT}
        and MEASURED not in initials
        and not any(each.variables for each in given if isinstance(each, Field))
        and all(each.sources.keys() <= {"wells"} for each in experiments)
    )
    wells = _wells(sites)
    holes = sites[0].geometry.holes
    if not (is_uniform and 0 < len(wells) <= _MOST_WELLS):
        return False
    if {each.wall for each in wells} - {None} != set(holes):
        return False
    if len(wells) == 1:
        return True
    if any(e.storage is not None or e.level is not None for own in experiments for e in own.bodies):
        return False
    others = np.vstack([centres_of(sites), _sensors(sites)])
    near = (np.linalg.norm(others - e.place, axis=1) < _RADII_APART * e.radius for e in holes)
    return all(each.sum() == 1 for each in near)


def radial_mesh(sites: Sequence[Site], h: float, grading: float, reach: float) -> Space:
    """Returns one graded line of radii for each well, for a survey that `is_radial`."""
    extent = sites[0].domain.extent
    ray = Unbounded((0.0,), (extent,), (0.0, np.inf))
    sensors = _sensors(sites)
    lines = []
    for well in _wells(sites):
        if well.wall:
            geometry = Geometry(ray, AXIAL, (Bore((well.wall.size,), well.wall.size),))
            focus = (well.wall.size,), _CORE * well.wall.size
        else:
            geometry = Geometry(ray, AXIAL)
            distances = np.linalg.norm(sensors - well.at, axis=1)
            # While a well rests, a sensor may stand in it.
            nearest = distances.min(initial=np.inf, where=distances > _ON_A_WELL * extent)
            focus = (0.0,), min(_CORE * nearest, _WIDEST_CORE * extent)
        lines.append(geometry.mesh(h, _FINER * grading, reach, [focus]))
    return side_by_side(lines)
