"""The experiments of a synthetic survey: where and when to read, in place of what was read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.fem.domains import Domain
from explorer.fem.geometry import Geometry
from explorer.fem.sides import REST
from explorer.fields.base import Field
from explorer.fields.coerce import as_field
from explorer.model.conditions import Measured
from explorer.model.parsing import (
    EntryParser,
    FieldReader,
    as_number,
    as_point,
    as_positions,
    by_side,
    named_wells,
    parse_experiment,
    set_up_keys,
    stored_set_up,
)
from explorer.model.readings import Readings, Wire
from explorer.model.sources.bodies import with_shared_bodies
from explorer.model.survey import Experiment
from explorer.model.survey_checks import check_count, in_experiment
from explorer.model.terms import FIT, FieldWriter
from explorer.support.arrays import Array
from explorer.support.keys import check_keys

_OF_MEASUREMENTS = dict.fromkeys(
    ("data", "columns", "readings", "time_unit"),
    "A problem simulates its readings: give sensors and times, or open the file as a survey.",
)


def _sensors(table: Mapping[str, Any], geometry: Geometry) -> tuple[Array, tuple[Wire, ...] | None]:
    if ("sensors" in table) == ("grid" in table):
        raise InputError("Give either sensors, with their positions, or grid, with their number.")
    if "grid" in table:
        return _grid(table["grid"], geometry.domain), None
    sensors = table["sensors"]
    if not isinstance(sensors, Mapping | list | tuple | np.ndarray):
        raise InputError(
            "sensors is neither a table nor a list. Write it as { T1 = 0.1 } or [0.1]."
        )
    check_count(len(sensors), limits.SENSORS, "sensors")
    by_name = sensors if isinstance(sensors, Mapping) else dict(enumerate(sensors, 1))
    return as_positions(by_name, wells=named_wells(table, EntryParser(geometry, False)))


def _grid(value: Any, domain: Domain) -> Array:
    """The centres of so many pixels along each axis, where they lie inside."""
    if not domain.bounded:
        raise InputError(
            "The plane, or a domain with inf, has no sides to lay a grid between. Give sensors."
        )
    counts = np.array(as_point(value, "grid"))
    if len(counts) not in (1, domain.dimension) or (counts < 1).any() or (counts % 1).any():
        raise InputError(f"grid is {value}. Give a whole number, or one for each axis.")
    counts = np.broadcast_to(counts, domain.dimension)
    check_count(int(min(counts.prod(), 1e18)), limits.SENSORS, "sensors")
    indices = np.indices([int(count) for count in counts]).reshape(domain.dimension, -1).T
    points = domain.lower + (indices + 0.5) / counts * domain.sides
    return points[domain.contains(points, 0)]


def _times(value: Any) -> Array:
    if not isinstance(value, Mapping):
        listed = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
        check_count(len(listed), limits.TIMES, "times")
        if not len(listed):
            raise InputError("times is empty. Give some, or remove it for a steady state.")
        return np.unique([as_number(each, "A time") for each in listed])
    check_keys(value, ("start", "stop", "step", "count"))
    given = {key: as_number(each, f"times: {key}") for key, each in value.items()}
    span = given.get("stop", -np.inf) - (start := given.get("start", 0.0))
    spacing = [given[key] for key in ("step", "count") if key in given]
    if span <= 0 or len(spacing) != 1 or spacing[0] <= 0:
        raise InputError("times needs a stop after its start, and a positive step or count.")
    count = int(min(given.get("count") or span / given["step"] + 1 + 1e-9, 1e18))
    check_count(count, limits.TIMES, "times")
    if "step" in given:
        return start + given["step"] * np.arange(count)
    return np.linspace(given["stop"], start, max(count, 1))[::-1]


def boxed(geometry: Geometry, tables: Sequence[Any], bodies: Any) -> Geometry:
    """An unbounded domain gets a first box, in which to read the experiments. See `around`."""
    if not tables:
        raise InputError(
            "The plane, or a domain with inf, goes with [[experiment]] tables. Add one, or give "
            "sides."
        )
    first = tables[0]
    if isinstance(first, Mapping):
        points = _sensors(with_shared_bodies(first, bodies), geometry)[0]
    else:
        points = first.readings.points if isinstance(first, Experiment) else np.zeros((1, 2))
    return replace(geometry, domain=geometry.domain.holding(points))


def parse_plans(
    tables: Sequence[Any],
    geometry: Geometry,
    bodies: Any,
    g: Any,
    ambient: Any,
    read_field: FieldReader = as_field,
) -> tuple[Experiment, ...]:
    check_count(len(tables), limits.EXPERIMENTS, "experiments", "Split the survey.")
    plans = []
    for number, each in enumerate(tables, start=1):
        with in_experiment(number, len(tables)):
            if not isinstance(each, Experiment | Mapping):
                raise InputError("An experiment is not a table. Give a dictionary of its keys.")
            if isinstance(each, Mapping):
                each = _parse_plan(
                    with_shared_bodies(each, bodies), geometry, g, ambient, read_field
                )
            plans.append(each)
    return tuple(plans)


def blank_readings(points: Array, times: Array | None, names: tuple[str, ...] | None) -> Readings:
    """Every sensor at every time."""
    frames = 1 if times is None else len(times)
    check_count(frames * len(points), limits.READINGS, "readings")
    return Readings(
        points=points,
        sensor=np.tile(np.arange(len(points)), frames),
        values=np.zeros(frames * len(points)),
        times=None if times is None else np.repeat(times, len(points)),
        names=names,
    )


def _parse_plan(
    table: Mapping[str, Any],
    geometry: Geometry,
    g: Any,
    ambient: Any,
    read_field: FieldReader,
) -> Experiment:
    """Its readings are all zero. Unless it says otherwise, it starts from the ambient level and
    has the value g on the boundary."""
    check_keys(table, ["sensors", "grid", "times", *set_up_keys()], _OF_MEASUREMENTS)
    points, wiring = _sensors(table, geometry)
    times = _times(table["times"]) if "times" in table else None
    names = tuple(map(str, table["sensors"])) if isinstance(table.get("sensors"), Mapping) else None
    if wiring and not names:  # differences may share their first place
        names = tuple(str(number) for number in range(1, len(points) + 1))
    readings = replace(blank_readings(points, times, names), wiring=wiring)
    defaults: dict[str, Any] = {} if times is None else {"initial": ambient}
    has_sides = not geometry.domain.is_open.all()
    sides = {"boundary": {REST: g, **by_side(table.get("boundary", {}))}} if has_sides else {}
    parser = _PlanParser(geometry, times is None, read_field)
    experiment = parse_experiment({**defaults, **table, **sides}, readings, parser)
    measured = has_sides and any(isinstance(c, Measured) for c in experiment.boundary.values())
    if measured or not (experiment.steady or isinstance(experiment.initial, Field)):
        raise InputError('A problem has no data to take "measured" from. Give the true value.')
    return experiment


class _PlanParser(EntryParser):
    def amount(self, value: Any, name: str) -> Field:
        if not isinstance(amount := super().amount(value, name), Field):
            raise InputError(f'{name} is "{FIT}", which cannot be simulated. Give its true value.')
        return amount


def stored_plan(experiment: Experiment, write: FieldWriter) -> dict[str, Any]:
    """What `parse_plans` reads back."""
    readings = experiment.readings
    points = (readings.points[:, 0] if readings.points.shape[1] == 1 else readings.points).tolist()
    points = [each.stored() for each in readings.wiring] if readings.wiring else points
    stored: dict[str, Any] = {
        "sensors": dict(zip(readings.names, points, strict=True)) if readings.names else points
    }
    if not experiment.steady:
        times = readings.frames[0]
        step = float(times[1] - times[0]) if len(times) > 8 else 0
        even = step and np.array_equal(times, times[0] + step * np.arange(len(times)))
        span = {"start": float(times[0]), "stop": float(times[-1]), "step": step}
        stored["times"] = span if even else times.tolist()
    return stored_set_up(experiment, write) | stored
