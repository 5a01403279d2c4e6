"""The versioned TOML file that holds a survey, and the same keys in Python."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from explorer.fem.domains import REST, Box, Domain, Plane
from explorer.fem.fields.base import Field
from explorer.fem.fields.grids import is_xarray
from explorer.fem.geometry import Geometry
from explorer.readers import readings as tables
from explorer.readers.documents import Folder, in_file, pack_array, read_toml, unpack_array
from explorer.readers.file_units import check_experiments_alike
from explorer.readers.quantities import PLACING, Converter
from explorer.readers.stored import (
    domain_from_dict,
    domain_to_dict,
    experiment_tables,
    field_from_dict,
    field_writer,
    geometry_to_dict,
)
from explorer.readers.tables.files import as_asked, read_table
from explorer.readers.tables.films import box_around, placed
from explorer.readers.tables.table import Table
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, blaming, check_keys
from explorer.support.files import PathLike, Upload, noting_inputs
from explorer.support.typed import check_count
from explorer.survey.checks import about_an_early_well, check_survey, in_experiment
from explorer.survey.conditions import Measured, NoFlux, Value
from explorer.survey.entries import Parser
from explorer.survey.parsing import (
    as_positions,
    at_rest,
    by_side,
    named_wells,
    parse_experiment,
    set_up_keys,
    starts_at_rest,
    stored_set_up,
)
from explorer.survey.places import as_symmetry
from explorer.survey.readings import Readings, distinct_rows
from explorer.survey.sources import with_shared_bodies
from explorer.survey.survey import COEFFICIENTS, Survey, around
from explorer.survey.terms import AT_AMBIENT, Experiment
from explorer.survey.units import as_units
from explorer.survey.unknowns import (
    guesses,
    is_sought,
    parse_parameters,
    stored_amount,
    with_parameters,
)
from explorer.survey.wells import Well

VERSION = 2  # which adds tables with `fit`, `parameters`, `gains`, `lag`, `units` and more
_KEYS = (
    "name",
    "domain",
    *COEFFICIENTS,
    "ambient",
    "symmetry",
    "anisotropy",
    "bodies",
    "observed",
    "offsets",
    "gains",
    "lag",
    "units",
    "subject",
    "parameters",
    "experiment",
)
_STORED_READINGS = (
    "points",
    "names",
    "sensor",
    "t",
    "u",
    "std",
    "std_is_relative",
    "line",
    "column",
    "baseline",
    "wiring",
)


def with_baseline(
    readings: Readings, entry: Mapping[str, Any], read: Callable[[Mapping[str, Any]], Readings]
) -> Readings:
    """`read` takes an experiment's keys. Repeats in the baseline are averaged."""
    if "data" not in entry:
        raise InputError(
            "baseline is a second table like data, and there is none. Give both as tables."
        )
    try:
        uniform = read({**entry, "data": entry["baseline"]})
    except InputError as error:
        raise InputError(f"baseline: {error}") from error
    if (uniform.steady, uniform.points.shape[1]) != (readings.steady, readings.points.shape[1]):
        raise InputError("baseline has other columns than data. Give both the same layout.")
    names = [*(readings.names or ()), *(uniform.names or ())]
    spots = np.vstack([_spots(each, names) for each in (readings, uniform)])
    own, theirs = np.split(distinct_rows(spots)[1], [readings.size])
    counts = np.bincount(theirs, minlength=len(spots))[own]
    if not counts.all():
        first = int(counts.argmin())
        when = "" if readings.times is None else f" at t = {readings.times[first]:g}"
        raise InputError(
            f"baseline lacks {np.sum(counts == 0):,} of the readings, the first that of "
            f"{readings.name_of(readings.sensor[first])[:40]}{when}. Give both tables the same "
            "sensors and times."
        )
    return replace(readings, baseline=np.bincount(theirs, uniform.values, len(spots))[own] / counts)


def _spots(readings: Readings, names: list[str]) -> np.ndarray:
    """A row for each reading, which says whose it is and when."""
    sensors = readings.points
    if readings.names:
        sensors = np.array([[names.index(each)] for each in readings.names])
    times = readings.frames[0].astype(np.float32)[readings.frames[1]]
    return np.column_stack([sensors[readings.sensor], times])


def refuse_unplaced_sides(
    experiment: Experiment, geometry: Geometry, cell_size: Array | float
) -> None:
    """Without a domain the sides lie at the outermost sensors, or at a raster's edges.

    That suits a table of points whose edge is held or insulated. But a heater is not where the
    first thermometer is, and a raster may have been sampled on its boundary or half a cell within.
    """
    harmless: tuple[type, ...] = (Measured,)
    if experiment.readings.names is None:
        harmless += (NoFlux,) if np.any(cell_size) else (NoFlux, Value)
    if not all(isinstance(each, harmless) for each in experiment.conditions_on(geometry).values()):
        raise unplaced_sides("boundary", geometry.domain, cell_size)


def unplaced_sides(key: str, box: Domain, cell_size: Array | float) -> InputError:
    """`box` is the one around the sensors, or around a raster's cells."""

    def typed(margin: Array | float) -> str:
        ends = np.transpose([np.add(box.lower, margin), np.subtract(box.upper, margin)])
        return f"domain = [{', '.join(f'{each + 0:.10g}' for each in ends.ravel().round(10))}]"

    choices = f"If they do lie at the outermost sensors, that is {typed(0)}."
    if np.any(cell_size):
        choices = (
            f"At the edges of the outermost cells, that is {typed(0)}; at their centres, "
            f"{typed(cell_size / 2)}."
        )
    error = InputError(
        f"{key} says what happens at a side, but nothing says where the sides are. Give domain. "
        + choices
    )
    error.place = ("domain",)
    return error


def about_defaults(
    entry: Mapping[str, Any], experiment: Experiment, geometry: Geometry, has_domain: bool
) -> list[str]:
    """Those that may surprise."""
    given = [each for each in experiment.boundary.values() if not isinstance(each, Measured)]
    if not (given or "bodies" in experiment.sources):
        return []
    notes = [] if has_domain else ["No domain is given, so its sides lie at the outermost sensors."]
    is_said = "boundary" in entry and REST in by_side(entry["boundary"])
    if isinstance(experiment.conditions_on(geometry).get(REST), Measured) and not is_said:
        notes.append("Some sides have no condition, so u is taken from the data there.")
    return notes


def refuse_different_clocks(units: Sequence[str]) -> None:
    """`units` has that of each experiment's t, or empty text."""
    numbers = {unit: number for number, unit in enumerate(units, start=1) if unit}
    if len(numbers) > 1:
        (one, first), (other, second), *_ = numbers.items()
        raise InputError(
            f"Experiment {first} counts its time in {one}, and experiment {second} in {other}. "
            "Give both the same time_unit, or give the survey units."
        )


@noting_inputs
def load_survey(file: PathLike | Upload, beside: Sequence[Upload] = ()) -> Survey:
    """Reads a survey file. It names its tables relative to itself.

    An upload may name only the uploads `beside` it.
    """
    name, stored = read_toml(file, VERSION)
    folder = Folder(uploads=beside) if isinstance(file, Upload) else Folder(Path(file).parent)
    with in_file(name):
        survey = survey_from_dict({"name": Path(name).stem, **stored}, folder)
    path = name if isinstance(file, Upload) else os.fspath(file)
    return survey.made_by({"file": path})


@noting_inputs
def make_survey(**keys: Any) -> Survey:
    """A `Survey` from the keys of a survey file. Any field may also be a function or an array.

    Args:
        experiment: A list of dictionaries. Each has `data` (a file, a DataFrame, a dictionary of
            arrays or an xarray) or `sensors` or both, and may have `f`, `wells`, `bodies`,
            `initial`, `boundary`, `baseline`, `name`, `columns`, `file_units`, `time_unit`,
            `time_zone`, `start`, `spread`, `date_order`, `use`, `bin`, `factor`, `nodata`,
            `decimal` and `frame_times`.
        domain: Such as [x0, x1, y0, y1], [0, inf] or "plane". Default: the sensors' bounding box.
        symmetry: "axial" or "spherical", which makes x the distance from the axis or the centre.
        anisotropy: A dictionary with the `ratio` of D across to D along, and the `angle` of that
            direction in degrees. Either may be "fit".
        bodies: Electrodes and blocks that all experiments share, by name.
        D, sigma, c: "field", "constant", or a known field. Default: "field", "field" and 1.
            A dictionary with `fit` adds `start`, `min`, `max`, `prior` or `zones`.
        ambient: A number, or "fit". Default: 0.
        parameters: Unknown numbers of your own that formulas may name, each with a `start`.
        observed: "u" or "sigma*u". Default: "u".
        offsets: Whether each sensor reads off by an unknown constant. Default: False.
        gains: Whether each sensor's change from rest has an unknown factor near 1. Default: False.
        lag: The sensors' first-order time constant, or "fit". Default: 0.
        units: Such as {"length": "m", "time": "d", "u": "m"}, and perhaps `rate`. Columns and
            values such as "9 [L/s]" are converted to them, and results carry them.
        subject: "heat", "groundwater" or "diffusion", whose words the results then use.
        name: A label.
    """
    return survey_from_keys(keys, Folder(Path()))


def survey_from_keys(keys: Mapping[str, Any], folder: Folder) -> Survey:
    survey = survey_from_dict({k: v for k, v in keys.items() if v is not None}, folder)
    try:
        recipe = {"keys": json.loads(json.dumps(keys, default=os.fspath))}
    except TypeError:  # part of it lives only in memory
        recipe = None
    return survey.made_by(recipe)


def survey_from_dict(stored: Mapping[str, Any], folder: Folder) -> Survey:
    own_keys = [*tables.KEYS, "baseline", *set_up_keys()]
    check_keys(stored, _KEYS, dict.fromkeys(own_keys, "Put it under a line [[experiment]]."))
    with blaming("units"):
        units = as_units(stored.get("units"))
    # The units of the rest depend on the dimension, which only the places tell.
    stored = Converter(units).typed(stored, PLACING)
    entries = experiment_tables(stored.get("experiment"))
    check_count(len(entries), limits.EXPERIMENTS, "experiments", "Split the survey.")
    readers = []
    readings = list[Readings]()
    stated = stored.get("domain")
    with blaming("domain"):
        domain = None if stated is None else domain_from_dict(stated, folder, True)
        symmetry = as_symmetry(stored.get("symmetry"), domain)
    opened: list[Table] = []
    with blaming("parameters"):
        values = guesses(parse_parameters(stored.get("parameters", {})))

    def open_table(entry: Mapping[str, Any], data: Any) -> Table:
        box = domain if domain and domain.bounded else None
        opened.append(placed(as_asked(_table(data, folder), entry), box, Converter(units)))
        return opened[-1]

    def read(wells: Mapping[str, Well], entry: Mapping[str, Any]) -> Readings:
        return tables.ReadingsReader(entry, partial(open_table, entry), units).read(values, wells)

    entries = [with_shared_bodies(each, stored.get("bodies")) for each in entries]
    resting = ["readings" not in e and starts_at_rest(e, domain, symmetry) for e in entries]
    for number, entry in enumerate(entries, start=1):
        if resting[number - 1]:  # the reader then minds what precedes t = 0
            entry = {**entry, "initial": AT_AMBIENT}
        with in_experiment(number, len(entries)):
            misplaced = dict.fromkeys(_KEYS, "Move it above the first [[experiment]] line.")
            check_keys(entry, [*own_keys, "readings"], misplaced)
            readers.append(tables.ReadingsReader(entry, partial(open_table, entry), units))
            wells = _wells_that_are_read(Converter(units), entry, domain, symmetry, values)
            inline = entry.get("readings")
            own = (
                readers[-1].read(values, wells)
                if inline is None
                else stored_readings(inline, wells)
            )
            readings.append(
                with_baseline(own, entry, partial(read, wells)) if "baseline" in entry else own
            )
            check_count(sum(len(each.values) for each in readings), limits.READINGS, "readings")
    if len({each.points.shape[1] for each in readings}) > 1:
        raise InputError("The experiments differ in their number of coordinates. Make them agree.")
    if not units:
        refuse_different_clocks([each.clock.unit for each in readers])
        check_experiments_alike([each.conversions for each in readers])
    # By what the coordinates of a map were multiplied.
    scale = next((e.scale for r in readers for c, e in r.conversions.items() if c.role == "x"), 1.0)
    cell_size = next((scale * each.cell_size for each in opened if np.any(each.cell_size)), 0.0)
    points = np.vstack([each.terminals for each in readings])
    remedy = 'Give a domain, such as "plane".' if points.shape[1] == 2 else "Give a domain."
    with blaming("domain"):
        domain = domain.holding(points) if domain else box_around(points, cell_size, remedy)
    geometry = Geometry(domain, as_symmetry(symmetry, domain))
    converter = Converter(units, geometry.dimension)
    stored = converter.typed({**stored, "experiment": entries})
    entries = stored["experiment"]

    def read_field(value: Any, name: str, domain: Domain, reader: Any = None) -> Field:
        if reader and isinstance(value, Mapping) and "column" in value:
            return reader.logged(value, name, geometry.dimension)
        if units and isinstance(value, Mapping) and "file" in value:
            value = {"length_unit": units.length, **value}
        return field_from_dict(value, name, domain, folder)

    experiments, notes = [], []
    for number, (entry, reader, own) in enumerate(zip(entries, readers, readings, strict=True), 1):
        with in_experiment(number, len(entries)):
            own_fields = partial(read_field, reader=reader)
            parser = Parser(geometry, own.times is None, own_fields, reader.clock.time, values)
            if resting[number - 1] and not parser.steady:
                entry = {**entry, "initial": at_rest(stored.get("ambient", 0))}
            experiments.append(parse_experiment(entry, own, parser))
            notes += reader.notes
            if stated is None:
                refuse_unplaced_sides(experiments[-1], geometry, cell_size)
            for early in map(about_an_early_well, experiments[-1].early_wells):
                if "readings" not in entry:  # what was stored must still open
                    raise InputError(early)
                notes.append(early)
    domain = around(domain, experiments)
    if not isinstance(stored.get("name", ""), str):
        raise InputError("name is not text. Put it in quotes.")
    given = {
        key: stored[key]
        for key in _KEYS
        if key in stored and key not in ("domain", "experiment", "bodies")
    }
    for name in COEFFICIENTS:
        if isinstance(given.get(name), Mapping) and not is_sought(given[name]):
            given[name] = read_field(with_parameters(given[name], name, values), name, domain)
    survey = Survey(domain=domain, experiments=tuple(experiments), **given)
    check_survey(survey)
    for entry, experiment in zip(entries, experiments, strict=True):
        notes += about_defaults(entry, experiment, survey.geometry, stated is not None)
    # Converted coordinates are no longer those of the projection.
    projection = next((each.projection for each in opened if each.projection and scale == 1), None)
    how_read = tuple(each for reader in readers for each in reader.accounts())
    warnings = tuple(dict.fromkeys(notes))
    return replace(survey, warnings=warnings, how_read=how_read, projection=projection)


def _table(data: Any, folder: Folder) -> Table:
    if isinstance(data, str | os.PathLike | list | tuple):
        return read_table(folder.files(os.fspath(data) if isinstance(data, os.PathLike) else data))
    if not (
        hasattr(data, "items") or isinstance(data, Table | Upload | np.ndarray) or is_xarray(data)
    ):
        raise InputError(f"data is {str(data)[:40]!r}. Give the name of one table, in quotes.")
    return read_table(data)


def _wells_that_are_read(
    converter: Converter,
    entry: Mapping[str, Any],
    domain: Domain | None,
    symmetry: str | None,
    values: Mapping[str, float],
) -> dict[str, Well]:
    """By name, and before the readings have shown the domain."""
    sources = converter.lengths({key: entry[key] for key in ("wells", "bodies") if key in entry})
    if domain is None and ("bodies" in sources or (symmetry and sources)):
        raise InputError("Bodies, and wells on an axis, need a domain. Give one, such as [0, inf].")
    if domain is None:
        listed = sources.get("wells")
        first = listed[0] if isinstance(listed, list | tuple) and listed else listed
        at = first.get("at") if isinstance(first, Mapping) else None
        domain = Box.unit(int(np.clip(np.size(np.array(at, object)), 1, 3)))
    return named_wells(sources, Parser(Geometry(domain, symmetry), False, values=values))


def survey_to_dict(survey: Survey, points: Array | None = None) -> dict[str, Any]:
    """It names no other file. Given `points`, a Python function is stored as samples there."""
    write = field_writer(points)
    domain = "plane" if isinstance(survey.domain, Plane) else domain_to_dict(survey.domain, True)
    stored: dict[str, Any] = {"name": survey.name, "domain": domain}
    for name in (*COEFFICIENTS, "ambient"):
        stored[name] = stored_amount(getattr(survey, name), write)
    stored |= {"observed": survey.observed, "offsets": survey.offsets}
    for name in (name for name in ("gains", "lag") if getattr(survey, name)):
        stored[name] = stored_amount(getattr(survey, name), write)
    stored |= geometry_to_dict(survey.symmetry, survey.anisotropy)
    stored |= {"units": survey.units.stored()} if survey.units else {}
    stored |= {"subject": survey.subject} if survey.subject else {}
    if survey.parameters:
        stored["parameters"] = {name: each.stored() for name, each in survey.parameters.items()}
    stored["experiment"] = [
        stored_set_up(each, write) | {"readings": _readings_to_dict(each.readings)}
        for each in survey.experiments
    ]
    return stored


def survey_to_toml(survey: Survey) -> str:
    import tomli_w

    return tomli_w.dumps({"version": VERSION, **survey_to_dict(survey)})


def _readings_to_dict(readings: Readings) -> dict[str, Any]:
    arrays = {"points": readings.points, "sensor": readings.sensor, "t": readings.times}
    arrays |= {
        "u": readings.values,
        "std": readings.std,
        "line": readings.lines,
        "baseline": readings.baseline,
    }
    stored = {key: pack_array(array) for key, array in arrays.items() if array is not None}
    labels: dict[str, Any] = {
        "names": readings.names and list(readings.names),
        "column": readings.column,
        "std_is_relative": readings.std_is_relative,
    }
    labels["wiring"] = [{"sensor": each.stored()} for each in readings.wiring or ()]
    return {key: label for key, label in labels.items() if label} | stored


def stored_readings(stored: Any, wells: Mapping[str, Well] | None = None) -> Readings:
    damaged = InputError("The table readings is damaged. Download the survey again, or give data.")
    if not isinstance(stored, Mapping) or not {"points", "sensor", "u"} <= stored.keys():
        raise damaged
    check_keys(stored, _STORED_READINGS)
    labels = {"names", "column", "wiring", "std_is_relative"}
    arrays = {key: unpack_array(stored[key], key) for key in stored.keys() - labels}
    points, sensor, names = arrays.pop("points"), arrays["sensor"], stored.get("names")
    if not (
        points.ndim == 2
        and 1 <= points.shape[1] <= 3
        and all(each.shape == (sensor.size,) for each in arrays.values())
        and all(np.isfinite(each).all() for each in (points, *arrays.values()))
        and np.array_equal(np.unique(sensor), np.arange(max(len(points), 1)))
        and (arrays.get("std", np.ones(1)) > 0).all()
        and (names is None or (isinstance(names, list) and len(names) == len(points)))
    ):
        raise damaged
    wiring = None
    if "wiring" in stored:
        wires = stored["wiring"] if isinstance(stored["wiring"], list) else []
        sensors = {
            k: each.get("sensor") for k, each in enumerate(wires) if isinstance(each, Mapping)
        }
        if len(sensors) != len(points):
            raise damaged
        points, wiring = as_positions(sensors, wells=wells)
    return Readings(
        wiring=wiring,
        baseline=arrays.get("baseline"),
        points=points,
        sensor=sensor.astype(np.intp),
        values=arrays["u"],
        times=arrays.get("t"),
        std=arrays.get("std"),
        std_is_relative=stored.get("std_is_relative") is True,
        names=tuple(map(str, names)) if names else None,
        lines=arrays["line"].astype(np.int64) if "line" in arrays else None,
        column=str(stored.get("column", "")) or None,
    )
