"""The box within an endless domain, in which meshes are fine and fields are resolved."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.fields.formulas import Formula
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.experiment import Experiment
from explorer.survey.readings import Mean
from explorer.survey.sources import Distributed
from explorer.survey.unknowns import found_in

_LADDER = np.geomspace(1e-12, 1e12, 241)  # distances, in any unit
_AROUND_A_BODY = 5  # in its radii


def around(domain: Domain, experiments: Sequence[Experiment]) -> Domain:
    """Gives an unbounded domain a box around all sensors, regions and wells."""
    if domain.bounded or not experiments:
        return domain
    places = [each for e in experiments for each in (e.readings.terminals, e.wells)]
    ends = (end for each in experiments for end in each.readings.ends)
    places += [np.array(each.corners) for each in ends if isinstance(each, Mean)]
    for well in (well for each in experiments for well in each.all_wells):
        if well.wall and well.wall.size:
            places += [
                np.add([well.at], side * _AROUND_A_BODY * well.wall.size) for side in (-1, 1)
            ]
        places += [np.array([[well.at[0], z]]) for z in well.screen or ()]
    points = np.vstack(places)
    if not np.ptp(points, axis=0).any() and points.shape[1] == domain.dimension:
        # One place gives no length, and a box of size 1 would depend on the unit.
        fields = [each.initial for each in experiments]
        fields += [each.field for each in found_in(experiments, Distributed)]
        points = np.vstack([points, *(_half_changed(each, points[0], domain) for each in fields)])
    return domain.holding(points)


def _half_changed(field: Any, place: Array, domain: Domain) -> Array:
    """Returns the nearest points along the axes where a field has made half of its change."""
    ways = np.vstack([np.eye(len(place)), -np.eye(len(place))])
    points = place + np.kron(_LADDER[:, None], ways)
    points = points[domain.contains(points, 0)]
    with suppress(InputError):  # a formula may be undefined far away
        if isinstance(field, Formula) and field.variables - {"t"}:
            changes = np.abs(field(points) - field(place[None]))
            return points[changes > changes.max() / 2][: len(ways)]
    return points[:0]
