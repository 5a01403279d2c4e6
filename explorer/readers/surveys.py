"""The versioned TOML file that holds a survey, and the same keys in Python."""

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
from explorer.readers.documents import (
    Folder,
    in_file,
    pack_array,
    plain_data,
    read_toml,
    unpack_array,
)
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
from explorer.support.typed import (
    as_list,
    check_count,
    checked_text,
    prefixing,
    refusal,
    without_none,
)
from explorer.survey.box import around, reached_by_the_set_up
from explorer.survey.checks import about_an_early_well, check_survey, in_experiment
from explorer.survey.conditions import Measured, NoFlux, Value
from explorer.survey.entries import Parser
from explorer.survey.experiment import AT_AMBIENT, Experiment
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
from explorer.survey.readings import Readings, distinct_rows
from explorer.survey.sources import with_shared_bodies
from explorer.survey.survey import COEFFICIENTS, Survey, as_symmetry
from explorer.survey.units import as_units
from explorer.survey.unknowns import (
    guesses,
    is_sought,
    parse_parameters,
    stored_amount,
    with_parameters,
)
from explorer.survey.wells import Well

# Version 2 adds tables with `fit`, `parameters`, `gains`, `lag`, `units` and more; 3 `memory`,
# `thickness`, `level`, `hold`, `file_units`, and sensors of a flow or a mean.
VERSION = 3
_OF_THE_MEDIUM = (
    *("domain", *COEFFICIENTS, "ambient"),
    *("symmetry", "anisotropy", "memory", "thickness", "bodies"),
)
_OF_THE_SENSORS = ("observed", "offsets", "gains", "lag")
_KEYS = ("name", *_OF_THE_MEDIUM, *_OF_THE_SENSORS, "units", "subject", "parameters", "experiment")
# The arrays of a stored table `readings`, each with its attribute of `Readings`.
_ARRAYS = {
    "points": "points",
    "sensor": "sensor",
    "t": "times",
    "u": "values",
    "std": "std",
    "line": "lines",
    "baseline": "baseline",
}
_LABELS = ("names", "column", "std_is_relative", "wiring")


def with_baseline(
    readings: Readings, entry: Mapping[str, Any], read: Callable[[Mapping[str, Any]], Readings]
) -> Readings:
    """Adds to each reading what the table `baseline` has for the same sensor and time.

    `read` makes readings from an experiment's keys. Repeats in the baseline are averaged.
    """
    if "data" not in entry:
        raise refusal(
            "baseline is a second table like data, and there is none. Give both as tables.",
            "baseline",
        )
    with prefixing("baseline"), blaming("baseline"):
        uniform = read({**entry, "data": entry["baseline"]})
    if (uniform.steady, uniform.points.shape[1]) != (readings.steady, readings.points.shape[1]):
        raise refusal(
            "baseline has other columns than data. Give both the same layout.", "baseline"
        )
    names = [*(readings.names or ()), *(uniform.names or ())]
    spots = np.vstack([_spots(each, names) for each in (readings, uniform)])
    own, theirs = np.split(distinct_rows(spots)[1], [readings.size])
    counts = np.bincount(theirs, minlength=len(spots))[own]
    if not counts.all():
        first = int(counts.argmin())
        when = "" if readings.times is None else f" at t = {readings.times[first]:g}"
        raise refusal(
            f"baseline lacks {np.sum(counts == 0):,} of the readings, the first that of "
            f"{readings.name_of(readings.sensor[first])[:40]}{when}. Give both tables the same "
            "sensors and times.",
            "baseline",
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
    """Refuses conditions whose meaning depends on where the sides are, if no domain says so.

    Without a domain the sides lie at the outermost sensors, or at a raster's edges. That suits a
    table of points whose edge is held or insulated. But a heater is not where the first thermometer
    is, and a raster may have been sampled on its boundary or half a cell within.
    """
    harmless: tuple[type, ...] = (Measured,)
    if experiment.readings.names is None:
        harmless += (NoFlux,) if np.any(cell_size) else (NoFlux, Value)
    if not all(isinstance(each, harmless) for each in experiment.conditions_on(geometry).values()):
        raise unplaced_sides("boundary", geometry.domain, cell_size)


def unplaced_sides(key: str, box: Domain, cell_size: Array | float) -> InputError:
    """The error that asks for a domain. `box` lies around the sensors or a raster's cells."""

    def typed(margin: Array | float) -> str:
        ends = np.transpose([np.add(box.lower, margin), np.subtract(box.upper, margin)])
        return f"domain = [{', '.join(f'{each + 0:.10g}' for each in ends.ravel().round(10))}]"

    choices = f"If they do lie at the outermost sensors, that is {typed(0)}."
    if np.any(cell_size):
        choices = (
            f"At the edges of the outermost cells, that is {typed(0)}; at their centres, "
            f"{typed(cell_size / 2)}."
        )
    cause = f"{key} says what happens at a side, but nothing says where the sides are."
    return refusal(f"{cause} Give domain. {choices}", "domain")


def about_defaults(
    entry: Mapping[str, Any], experiment: Experiment, geometry: Geometry, has_domain: bool
) -> list[str]:
    """Warnings of the defaults for the domain and the sides, where they may surprise."""
    given = [each for each in experiment.boundary.values() if not each.is_measured]
    if not (given or "bodies" in experiment.sources):
        return []
    notes = [] if has_domain else ["No domain is given, so its sides lie at the outermost sensors."]
    is_said = "boundary" in entry and REST in by_side(entry["boundary"])
    if REST in experiment.measured_sides(geometry) and not is_said:
        notes.append("Some sides have no condition, so u is taken from the data there.")
    return notes


def refuse_different_clocks(units: Sequence[str]) -> None:
    """Refuses experiments whose times are in different `units`. Empty text means none is stated."""
    numbers = {unit: number for number, unit in enumerate(units, start=1) if unit}
    if len(numbers) > 1:
        (one, first), (other, second), *_ = numbers.items()
        raise refusal(
            f"Experiment {first} counts its time in {one}, and experiment {second} in {other}. "
            "Give both the same time_unit, or give the survey units.",
            "time_unit",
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
        memory: A dictionary with a fractional `order`, or with a `store` or a `layer` and its
            `delay`. Each may be "fit".
        thickness: The saturated thickness of a thin unconfined aquifer at rest.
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
    """Like `make_survey`, with the files in that folder. The survey remembers its keys."""
    survey = survey_from_dict(without_none(keys), folder)
    plain = plain_data(keys)
    return survey.made_by(plain and {"keys": plain})


def survey_from_dict(stored: Mapping[str, Any], folder: Folder) -> Survey:
    """Reads and checks the survey that the keys of a survey file describe."""
    return _SurveyReader(stored, folder).survey()


class _SurveyReader:
    """Goes through a survey's keys in two passes.

    The first reads each experiment's tables. The places in them settle the domain and its
    dimension, on which the units of all other quantities depend. The second pass then parses
    the sources, the conditions and the coefficients.
    """

    def __init__(self, stored: Mapping[str, Any], folder: Folder) -> None:
        self.own_keys = [*tables.KEYS, "baseline", *set_up_keys()]
        misplaced = dict.fromkeys(self.own_keys, "Put it under a line [[experiment]].")
        check_keys(stored, _KEYS, misplaced)
        with blaming("units"):
            self.units = as_units(stored.get("units"))
        self.keys = keys = Converter(self.units).typed(stored, PLACING)
        entries = experiment_tables(keys.get("experiment"))
        check_count(len(entries), limits.EXPERIMENTS, "experiments", "Split the survey.")
        with blaming("domain"):
            stated = keys.get("domain")
            self.domain = None if stated is None else domain_from_dict(stated, folder, True)
            self.symmetry = as_symmetry(keys.get("symmetry"), self.domain)
        with blaming("parameters"):
            self.values = guesses(parse_parameters(keys.get("parameters", {})))
        keys["experiment"] = [with_shared_bodies(each, keys.get("bodies")) for each in entries]
        self.folder = folder
        self.opened: list[Table] = []

    def survey(self) -> Survey:
        """Runs both passes, checks the survey, and gives it the warnings and accounts."""
        readers, readings = self._first_pass()
        # By what the coordinates of a map were multiplied.
        scales = (e.scale for r in readers for c, e in r.conversions.items() if c.role == "x")
        scale = next(scales, 1.0)
        cell_size = next((scale * e.cell_size for e in self.opened if np.any(e.cell_size)), 0.0)
        geometry = self._geometry(readings, cell_size)

        keys = Converter(self.units, geometry.dimension).typed(self.keys)
        entries, experiments, notes = keys["experiment"], [], []
        for number, (entry, reader, own) in enumerate(zip(entries, readers, readings, strict=True)):
            with in_experiment(number + 1, len(entries)):
                read_field = partial(self._field, reader=reader, dimension=geometry.dimension)
                parser = Parser(geometry, own.steady, read_field, reader.clock.time, self.values)
                if self._rests(entry) and not own.steady:
                    entry = {**entry, "initial": at_rest(keys.get("ambient", 0))}
                experiments.append(parse_experiment(entry, own, parser))
                if self.domain is None:
                    refuse_unplaced_sides(experiments[-1], geometry, cell_size)
                early = [*map(about_an_early_well, experiments[-1].early_wells)]
                if early and "readings" not in entry:  # what was stored must still open
                    raise InputError(early[0])
                notes += [*reader.notes, *early]

        survey = self._assembled(keys, around(geometry.domain, experiments), experiments)
        if further := reached_by_the_set_up(survey):
            survey = replace(survey, domain=around(geometry.domain, experiments, *further))
        check_survey(survey)
        for entry, experiment in zip(entries, experiments, strict=True):
            notes += about_defaults(entry, experiment, survey.geometry, self.domain is not None)
        of_rasters = [each.projection for each in self.opened if each.projection is not None]
        projection = max(of_rasters, key=bool, default=None)
        if projection and scale != 1:  # converted coordinates are no longer those of the projection
            projection = {}
        how_read = tuple(each for reader in readers for each in reader.accounts())
        warnings = tuple(dict.fromkeys(notes))
        return replace(survey, warnings=warnings, how_read=how_read, projection=projection)

    def _first_pass(self) -> tuple[list[tables.ReadingsReader], list[Readings]]:
        """Each experiment's reader and readings, which must agree in their places and units."""
        entries, readers, readings = self.keys["experiment"], [], []
        misplaced = dict.fromkeys(_KEYS, "Move it above the first [[experiment]] line.")
        for number, entry in enumerate(entries, start=1):
            if self._rests(entry):  # the reader then minds what precedes t = 0
                entry = {**entry, "initial": AT_AMBIENT}
            with in_experiment(number, len(entries)):
                check_keys(entry, [*self.own_keys, "readings"], misplaced)
                readers.append(self._reader(entry))
                readings.append(self._readings(entry, readers[-1]))
                check_count(sum(each.size for each in readings), limits.READINGS, "readings")
        if len({each.points.shape[1] for each in readings}) > 1:
            cause = "The experiments differ in their number of coordinates."
            raise InputError(f"{cause} Make them agree.")
        if not self.units:
            refuse_different_clocks([each.clock.unit for each in readers])
            check_experiments_alike([each.conversions for each in readers])
        return readers, readings

    def _rests(self, entry: Mapping[str, Any]) -> bool:
        return "readings" not in entry and starts_at_rest(entry, self.domain, self.symmetry)

    def _reader(self, entry: Mapping[str, Any]) -> tables.ReadingsReader:
        return tables.ReadingsReader(entry, partial(self._table, entry), self.units)

    def _table(self, entry: Mapping[str, Any], data: Any) -> Table:
        """Opens a table from its files' names, or from an object in memory."""
        is_in_memory = hasattr(data, "items") or isinstance(data, Table | Upload | np.ndarray)
        if isinstance(data, str | os.PathLike | list | tuple):
            data = self.folder.files(os.fspath(data) if isinstance(data, os.PathLike) else data)
        elif not (is_in_memory or is_xarray(data)):
            raise InputError(f"data is {str(data)[:40]!r}. Give the name of one table, in quotes.")
        box = self.domain if self.domain and self.domain.bounded else None
        self.opened.append(placed(as_asked(read_table(data), entry), box, Converter(self.units)))
        return self.opened[-1]

    def _readings(self, entry: Mapping[str, Any], reader: tables.ReadingsReader) -> Readings:
        wells, inline = self._wells(entry), entry.get("readings")
        known = wells, Geometry(self.domain, self.symmetry) if self.domain else None
        own = (
            reader.read(self.values, *known) if inline is None else stored_readings(inline, *known)
        )
        if "baseline" not in entry:
            return own
        return with_baseline(own, entry, lambda keys: self._reader(keys).read(self.values, *known))

    def _wells(self, entry: Mapping[str, Any]) -> dict[str, Well]:
        """The wells and bodies that a sensor may name, before the readings show the domain."""
        given = {key: entry[key] for key in ("wells", "bodies") if key in entry}
        sources, domain = Converter(self.units).lengths(given), self.domain
        if domain is None and ("bodies" in sources or (self.symmetry and sources)):
            cause = "Bodies, and wells on an axis, need a domain."
            raise refusal(f"{cause} Give one, such as [0, inf].", "domain")
        if domain is None:
            first = next(iter(as_list(sources.get("wells"))), None)
            at = first.get("at") if isinstance(first, Mapping) else None
            domain = Box.unit(int(np.clip(np.size(np.array(at, object)), 1, 3)))
        parser = Parser(Geometry(domain, self.symmetry), False, values=self.values)
        return named_wells(sources, parser)

    def _geometry(self, readings: list[Readings], cell_size: Array | float) -> Geometry:
        """In the stated domain, or else in the box around all sensors."""
        stated, points = self.domain, np.vstack([each.terminals for each in readings])
        remedy = 'Give a domain, such as "plane".' if points.shape[1] == 2 else "Give a domain."
        with blaming("domain"):
            domain = stated.holding(points) if stated else box_around(points, cell_size, remedy)
        return Geometry(domain, as_symmetry(self.symmetry, domain))

    def _field(
        self, value: Any, name: str, domain: Domain, reader: Any = None, dimension: int = 0
    ) -> Field:
        """Within an experiment, whose `reader` is given, a field may also stand in a column."""
        if reader and isinstance(value, Mapping) and "column" in value:
            return reader.logged(value, name, dimension)
        if self.units and isinstance(value, Mapping) and "file" in value:
            value = {"length_unit": self.units.length, **value}
        return field_from_dict(value, name, domain, self.folder)

    def _assembled(
        self, keys: Mapping[str, Any], domain: Domain, experiments: list[Experiment]
    ) -> Survey:
        """Joins the experiments with the keys of the medium and of the sensors."""
        checked_text(keys.get("name", ""), "name")
        given = {key: keys[key] for key in keys.keys() - {"domain", "experiment", "bodies"}}
        for name in COEFFICIENTS:
            if isinstance(value := given.get(name), Mapping) and not is_sought(value):
                with blaming(name):
                    given[name] = self._field(
                        with_parameters(value, name, self.values), name, domain
                    )
        return Survey(domain=domain, experiments=tuple(experiments), **given)


def survey_to_dict(survey: Survey, points: Array | None = None) -> dict[str, Any]:
    """The survey's keys with its readings inside, so that they name no other file.

    Given `points`, a Python function is stored as its values there.
    """
    write = field_writer(points)
    domain = "plane" if isinstance(survey.domain, Plane) else domain_to_dict(survey.domain, True)
    stored: dict[str, Any] = {"name": survey.name, "domain": domain}
    for name in (*COEFFICIENTS, "ambient"):
        stored[name] = stored_amount(getattr(survey, name), write)
    stored |= {"observed": survey.observed, "offsets": survey.offsets}
    for name in (name for name in ("gains", "lag") if getattr(survey, name)):
        stored[name] = stored_amount(getattr(survey, name), write)
    stored |= geometry_to_dict(survey)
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
    """The text of a survey file that needs no other file."""
    import tomli_w

    return tomli_w.dumps({"version": VERSION, **survey_to_dict(survey)})


def _readings_to_dict(readings: Readings) -> dict[str, Any]:
    """The table `readings`, which `stored_readings` reads back."""
    labels = {
        "names": list(readings.names or ()),
        "column": readings.column,
        "std_is_relative": readings.std_is_relative,
        "wiring": [{"sensor": each.stored()} for each in readings.wiring or ()],
    }
    arrays = without_none({key: getattr(readings, name) for key, name in _ARRAYS.items()})
    packed = {key: pack_array(each) for key, each in arrays.items()}
    return {key: label for key, label in labels.items() if label} | packed


def stored_readings(
    stored: Any, wells: Mapping[str, Well] | None = None, geometry: Geometry | None = None
) -> Readings:
    """Reads back a stored table `readings`. Its wiring may name the experiment's `wells`."""
    damaged = InputError("The table readings is damaged. Download the survey again, or give data.")
    if not isinstance(stored, Mapping) or not {"points", "sensor", "u"} <= stored.keys():
        raise damaged
    check_keys(stored, [*_ARRAYS, *_LABELS])
    arrays: dict[str, Any] = {
        name: unpack_array(stored[key], key) for key, name in _ARRAYS.items() if key in stored
    }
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
        sensors = {k: e.get("sensor") for k, e in enumerate(wires) if isinstance(e, Mapping)}
        if len(sensors) != len(points):
            raise damaged
        points, wiring = as_positions(sensors, None, wells, geometry)
    arrays |= {name: arrays[name].astype(np.intp) for name in ("sensor", "lines") if name in arrays}
    return Readings(
        points=points,
        wiring=wiring,
        std_is_relative=stored.get("std_is_relative") is True,
        names=tuple(map(str, names)) if names else None,
        column=str(stored.get("column", "")) or None,
        **arrays,
    )
