"""The set-up as far as the form tells it, however wrong or incomplete that is."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import LONG, ExperimentDraft
from explorer.errors import InputError
from explorer.fem.domains import Box, Domain
from explorer.fields.base import Field
from explorer.fields.coerce import as_field
from explorer.io.quantities import PLACING
from explorer.model.geometry_checks import as_symmetry
from explorer.model.parsing import as_point
from explorer.plots.set_up import SetUp, wells_label
from explorer.plots.spec import CYCLE
from explorer.support.arrays import Array


def _points(places: Iterable[tuple[str, Any]], dimension: int) -> dict[str, tuple[float, ...]]:
    """Those that can be read."""
    points = {}
    for name, place in places:
        with suppress(InputError):
            if len(point := as_point(place, name)) == dimension:
                points[name] = point
    return points


def _domain(draft: SurveyDraft, places: Array) -> Domain | None:
    if (given := draft.domain) is not None:
        return given if given.bounded or not len(places) else given.holding(places)
    if len(places) and np.ptp(places, axis=0).all():
        return Box(tuple(places.min(axis=0)), tuple(places.max(axis=0)))
    return None


def _source(entry: Mapping[str, Any], domain: Domain) -> Field | None:
    with suppress(InputError):
        if isinstance(entry.get("f"), str | float):
            source = as_field(entry["f"], "f", domain)
            source(domain.mesh(1 / 4).centres)
            return source
    return None


def set_up_in_the_making(draft: SurveyDraft, experiment: ExperimentDraft) -> SetUp | None:
    """None until it has an extent. It raises where the domain or the units cannot be read."""
    entry = {key: experiment.entry.get(key) for key in ("sensors", "f")}
    entry |= {"wells": [{"at": e.get("at")} for e in (*experiment.wells, *experiment.bodies)]}
    entry["sensors"] = {k: e for k, e in (entry["sensors"] or {}).items() if e is not None}
    entry = draft.converter.typed(entry, PLACING)
    dimension = experiment.dimension if draft.domain is None else draft.domain.dimension
    wells = _points(((str(k), e["at"]) for k, e in enumerate(entry["wells"])), dimension)
    by_name = {each.get("name"): each.get("at") for each in experiment.wells}
    places = (
        (k, by_name.get(e, e) if isinstance(e, str) else e) for k, e in entry["sensors"].items()
    )
    named = _points(places, dimension)
    sensors = np.reshape([*named.values()], (-1, dimension))
    if experiment.layout == LONG and "x" in experiment.roles:
        roles = experiment.roles
        columns = [experiment.table.column(roles[k][0])[:20_000] for k in "xyz" if k in roles]
        sensors = np.unique(np.column_stack(columns), axis=0)
        sensors = sensors[np.isfinite(sensors).all(axis=1)]
    points = np.reshape([*wells.values()], (-1, dimension))
    if (
        sensors.shape[1] != dimension
        or (domain := _domain(draft, np.vstack([sensors, points]))) is None
    ):
        return None
    has_curves = not experiment.is_steady and 0 < len(named) <= len(CYCLE)
    return SetUp(
        domain=domain,
        symmetry=as_symmetry(draft.keys.get("symmetry"), domain),
        sides={side: experiment.condition(side)[0] for side in draft.sides(experiment)},
        sensors=sensors,
        names=[*named] if has_curves else (),
        wells=points,
        wells_label=wells_label(bool(experiment.wells), bool(experiment.bodies)),
        source=_source(entry, domain),
    )
