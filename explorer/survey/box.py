"""The box within an endless domain, in which meshes are fine and fields are resolved."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from explorer.fem.bases import FIELD
from explorer.fem.domains import Domain
from explorer.fem.fields.formulas import Formula
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.experiment import MEASURED, Experiment
from explorer.survey.sources import Distributed
from explorer.survey.survey import Survey

_LADDER = np.geomspace(1e-12, 1e12, 241)  # distances, in any unit
_AROUND_A_BODY = 5  # in its radii


def _places(experiments: Sequence[Experiment]) -> list[Array]:
    return [each for e in experiments for each in (e.readings.terminals, e.wells)]


def around(domain: Domain, experiments: Sequence[Experiment], *further: Array) -> Domain:
    """Gives an unbounded domain a box around all sensors, regions, wells and `further` points."""
    if domain.bounded or not experiments:
        return domain
    places = _places(experiments)
    places += [np.array(mean.corners) for each in experiments for mean in each.readings.means]
    for well in (well for each in experiments for well in each.all_wells):
        if well.wall and well.wall.size:
            places += [
                np.add([well.at], side * _AROUND_A_BODY * well.wall.size) for side in (-1, 1)
            ]
        places += [np.array([[well.at[0], z]]) for z in well.screen or ()]
    return domain.holding(np.vstack([*places, *further]))


def reached_by_the_set_up(survey: Survey) -> list[Array]:
    """Returns further points for the box of a lone sensor, from its starts and sources.

    One place gives no length, and a box of size 1 would depend on the unit. There are none where a
    function is sought, since a saved run holds its splines by the box.
    """
    experiments = survey.experiments
    fields = [each.initial for each in experiments if not each.steady]
    if survey.domain.bounded or FIELD in survey.unknown.values() or MEASURED in fields:
        return []
    places = np.vstack(_places(experiments))
    if np.ptp(places, axis=0).any():
        return []
    sources = (source for each in experiments for source in each.sources.values())
    fields += [each.field for each in sources if isinstance(each, Distributed)]
    found = (_half_changed(each, places[0], survey.domain) for each in fields)
    return [each for each in found if len(each)]


def _half_changed(field: Any, place: Array, domain: Domain) -> Array:
    """Returns the nearest points along the axes where a field has made half of its change.

    A field that never levels off, such as a slope, has none.
    """
    ways = np.vstack([np.eye(len(place)), -np.eye(len(place))])
    points = place + np.kron(_LADDER[:, None], ways)
    points = points[domain.contains(points, 0)]
    with suppress(InputError):  # a formula may be undefined far away
        if isinstance(field, Formula) and field.variables - {"t"}:
            changes = np.abs(field(points) - field(place[None]))
            nearest = points[changes > changes.max() / 2][: len(ways)]
            return nearest[np.abs(nearest - place).max(axis=1) < _LADDER[-1] / 100]
    return points[:0]
