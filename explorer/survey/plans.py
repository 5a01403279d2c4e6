"""Planned experiments, whose readings are yet to be simulated.

A plan says where and when to read, and holds zeros for the readings.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.fem.domains import REST, Domain
from explorer.fem.fields.base import Field
from explorer.fem.fields.coerce import as_field
from explorer.fem.geometry import Geometry
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, as_number, check_keys
from explorer.support.typed import as_list, check_count
from explorer.survey.checks import in_experiment
from explorer.survey.conditions import Storage
from explorer.survey.entries import FieldReader, Parser, as_point
from explorer.survey.experiment import Experiment
from explorer.survey.parsing import (
    as_positions,
    by_side,
    named_wells,
    parse_experiment,
    set_up_keys,
    stored_set_up,
)
from explorer.survey.readings import Readings, Wire
from explorer.survey.sources import with_shared_bodies
from explorer.survey.survey import Survey, as_symmetry
from explorer.survey.unknowns import FIT, FieldWriter, changed_in
from explorer.survey.wells import Well

_OF_A_BODY = ("storage", "resistance")
_OF_MEASUREMENTS = dict.fromkeys(
    ("data", "columns", "readings", "time_unit"),
    "A problem simulates its readings: give sensors and times, or open the file as a survey.",
)


def numbers_of(survey: Survey) -> dict[str, float]:
    """The true anisotropy, memory, storages and resistances, by their names in a result."""
    numbers: dict[str, float] = {}
    if survey.anisotropy:
        numbers |= {f"anisotropy_{k}": each for k, each in survey.anisotropy.stored().items()}
    if survey.memory:
        numbers |= {f"memory_{k}": each for k, each in survey.memory.stored().items()}
    for experiment in survey.experiments:
        for well in (each for each in experiment.all_wells if each.name):
            given = (key for key in _OF_A_BODY if getattr(well, key) is not None)
            numbers |= {f"{key}_{well.name}": well.value_of(key) for key in given}
        for side, each in experiment.boundary.items():
            if isinstance(each, Storage) and isinstance(each.s, Field) and not each.s.variables:
                numbers[f"storage_{side}"] = float(each.s(np.zeros((1, 1)))[0])
    return numbers


def hidden_numbers(survey: Survey, names: Collection[str]) -> Survey:
    """The survey with "fit" in place of those of its `numbers_of` that have these names."""

    def fitted(thing: Any, names_of_keys: dict[str, str]) -> Any:
        changes = {key: FIT for key, name in names_of_keys.items() if name in names}
        return replace(thing, **changes) if changes else thing

    def hidden(experiment: Experiment) -> Experiment:
        boundary = {
            side: fitted(each, {"s": f"storage_{side}"}) if isinstance(each, Storage) else each
            for side, each in experiment.boundary.items()
        }
        sources = changed_in(
            experiment.sources, Well, lambda w: fitted(w, {k: f"{k}_{w.name}" for k in _OF_A_BODY})
        )
        return replace(experiment, boundary=boundary, sources=sources)

    anisotropy = survey.anisotropy
    if anisotropy:
        anisotropy = fitted(anisotropy, {key: f"anisotropy_{key}" for key in ("ratio", "angle")})
    experiments = tuple(map(hidden, survey.experiments))
    memory = survey.memory and {
        key: FIT if f"memory_{key}" in names else each
        for key, each in survey.memory.numbers.items()
    }
    return replace(survey, experiments=experiments, anisotropy=anisotropy, memory=memory)


def _sensors(table: Mapping[str, Any], geometry: Geometry) -> tuple[Array, tuple[Wire, ...] | None]:
    """The places and the wiring of a plan's sensors, from its key `sensors` or `grid`."""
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
    return as_positions(by_name, None, named_wells(table, Parser(geometry, False)), geometry)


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
    """Reads a list of times, or a table with `start`, `stop`, and `step` or `count`."""
    if not isinstance(value, Mapping):
        listed = value if isinstance(value, range | np.ndarray) else as_list(value)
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


def geometry_for(domain: Domain, symmetry: Any, tables: Sequence[Any], bodies: Any) -> Geometry:
    """The geometry in which a problem's experiments are read.

    An unbounded domain gets a first box from the first one's sensors. `around` widens it later.
    """
    geometry = Geometry(domain, as_symmetry(symmetry, domain))
    if domain.bounded:
        return geometry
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
    return replace(geometry, domain=domain.holding(points))


def parse_plans(
    tables: Sequence[Any],
    geometry: Geometry,
    bodies: Any,
    g: Any,
    ambient: Any,
    read_field: FieldReader = as_field,
) -> tuple[Experiment, ...]:
    """Reads a problem's experiments. Those that are parsed already pass through."""
    check_count(len(tables), limits.EXPERIMENTS, "experiments", "Split the survey.")
    plans = []
    for number, each in enumerate(tables, start=1):
        with in_experiment(number, len(tables)):
            if not isinstance(each, Experiment | Mapping):
                raise InputError("An experiment is not a table. Give a dictionary of its keys.")
            if isinstance(each, Mapping):
                table = with_shared_bodies(each, bodies)
                each = _parse_plan(table, geometry, g, ambient, read_field)
            plans.append(each)
    return tuple(plans)


def _parse_plan(
    table: Mapping[str, Any], geometry: Geometry, g: Any, ambient: Any, read_field: FieldReader
) -> Experiment:
    """Unless a plan says otherwise, it starts at the ambient level and has g on the boundary."""
    check_keys(table, ["sensors", "grid", "times", *set_up_keys()], _OF_MEASUREMENTS)
    points, wiring = _sensors(table, geometry)
    times = _times(table["times"]) if "times" in table else None
    names = tuple(map(str, table["sensors"])) if isinstance(table.get("sensors"), Mapping) else None
    if wiring and not names:  # differences may share their first place
        names = tuple(str(number) for number in range(1, len(points) + 1))
    readings = Readings.blank(points, times, names=names, wiring=wiring)
    defaults: dict[str, Any] = {} if times is None else {"initial": ambient}
    has_sides = not geometry.domain.is_open.all()
    sides = {"boundary": {REST: g, **by_side(table.get("boundary", {}))}} if has_sides else {}
    parser = Parser(geometry, times is None, read_field, allows_unknowns=False)
    experiment = parse_experiment({**defaults, **table, **sides}, readings, parser)
    measured = has_sides and any(each.is_measured for each in experiment.boundary.values())
    if measured or not (experiment.steady or isinstance(experiment.initial, Field)):
        raise InputError('A problem has no data to take "measured" from. Give the true value.')
    return experiment


def stored_plan(experiment: Experiment, write: FieldWriter) -> dict[str, Any]:
    """The keys that `parse_plans` reads back into this experiment."""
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
