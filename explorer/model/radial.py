"""When a survey on the plane is a sum of radial solutions, and the lines that carry those."""

from collections.abc import Sequence

import numpy as np

from explorer.fem.geometry import AXIAL, Geometry
from explorer.fem.plane import Plane
from explorer.fem.radial import side_by_side
from explorer.fem.space import Space
from explorer.fem.unbounded import Unbounded
from explorer.fem.walls import Bore
from explorer.fields.base import Field
from explorer.model.bases import CONSTANT
from explorer.model.sources.well import Well
from explorer.model.survey import COEFFICIENTS, MEASURED, Survey
from explorer.model.terms import Site
from explorer.support.arrays import Array

_MOST_WELLS = 60  # beyond them a planar mesh is as cheap
_RADII_APART = 100  # a hole then changes what another well causes by a ten-thousandth
_CORE = 0.1  # of the way to the nearest sensor
_FINER = 0.6  # than a planar mesh is graded; a line can afford it
_ON_A_WELL = 1e-6  # of the box
_WIDEST_CORE = 0.01  # of the box, in which u is shown


def _wells(sites: Sequence[Site]) -> list[Well]:
    """One for each place, in an order that no parameter changes."""
    found: dict[object, Well] = {}
    for well in (well for site in sites for well in site.experiment.all_wells):
        if (place := tuple(well.stored_place)) not in found or well.wall:
            found[place] = well
    return list(found.values())


def centres_of(sites: Sequence[Site]) -> Array:
    return np.array([each.at for each in _wells(sites)])


def _sensors(sites: Sequence[Site]) -> Array:
    """Those in the medium."""
    every = [readings for each in sites for readings in (each.readings, each.experiment.readings)]
    return np.vstack([each.terminals[~each.reads_a_body] for each in every])


def is_radial(survey: Survey, sites: Sequence[Site]) -> bool:
    """Whether wells alone disturb a uniform plane, and none of them disturbs another's flow."""
    if not isinstance(survey.domain, Plane) or survey.anisotropy:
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
    if any(body.storage is not None for each in experiments for body in each.bodies):
        return False
    others = np.vstack([centres_of(sites), _sensors(sites)])
    near = (np.linalg.norm(others - e.place, axis=1) < _RADII_APART * e.radius for e in holes)
    return all(each.sum() == 1 for each in near)


def radial_mesh(sites: Sequence[Site], h: float, grading: float, reach: float) -> Space:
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
