"""An experiment's readings from a long table, a wide table, or one file per sensor."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from explorer.fem.fields.tabulated import TimeSeries
from explorer.fem.geometry import Geometry
from explorer.readers.averaging import LONG_SERIES, Bins, joined
from explorer.readers.columns import (
    LOG_KEYS,
    Roles,
    assign_roles,
    find_column,
    logged_series,
    places_of,
    refuse_an_early_drive,
    refuse_unconverted,
    require_roles,
    unused_numbers,
)
from explorer.readers.file_units import LOGGED, Column, Conversion, FileUnits
from explorer.readers.nodata import error_codes, is_among
from explorer.readers.tables.films import timed
from explorer.readers.tables.table import Table
from explorer.readers.timing import clock
from explorer.readers.timing.clock import Clock
from explorer.readers.timing.columns import SECONDS_IN, unused_times
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, as_number, blaming, check_keys
from explorer.support.formatting import counted
from explorer.support.typed import check_count, checked_table, refusal, without_none
from explorer.survey.experiment import MEASURED
from explorer.survey.parsing import as_positions
from explorer.survey.readings import Flow, Readings, distinct_rows
from explorer.survey.units import Units
from explorer.survey.wells import Well

_OF_THE_TABLE = ("data", "columns", "file_units", "sensors")
KEYS = (*_OF_THE_TABLE, *clock.KEYS, "frame_times", "use", "bin", "factor", "nodata", "decimal")
_AT_REST = 0.1  # of the readings' range
_MISSING = "empty, marked as missing or without a place or time"
_BIN_THEM = "Average them, as in bin = { time = 60 }, or narrow use."
_NAME_THEM = (
    'Name it, as in columns = { u = "T" }, or if each sensor has a column of its own, give their '
    "positions as sensors."
)

_Names = tuple[str, ...] | None

_MOST_NAMED = 12


class _NoReadingError(InputError):
    """Nothing is left of a series. For one sensor among several, that is only worth a warning."""


@dataclass(frozen=True, eq=False)
class _Series:
    """One column of readings, with the roles of the other columns of its table."""

    table: Table
    roles: Roles
    header: str
    role: str = "u"  # or "rate", for a flow

    @property
    def column(self) -> Column:
        return Column(self.table, self.header, self.role)

    @property
    def written(self) -> Array:
        """The numbers before any conversion."""
        return self.table.column(self.header)


def _listed(headers: Sequence[str]) -> str:
    """Quotes the first few headers, and counts the rest."""
    more = len(headers) - _MOST_NAMED
    named = ", ".join(repr(each[:60]) for each in headers[:_MOST_NAMED])
    return f"{named} and {more} more" if more > 0 else named


@dataclass(eq=False)
class Account:
    """What a reader notes of one table while it reads, for `check` and the reports to show."""

    table: Table
    roles: Roles
    times: Array | None  # of the readings that are used
    headers: list[str] = field(default_factory=list)  # of the readings
    omitted: Counter[str] = field(default_factory=Counter)  # by why
    count: int = 0
    is_averaged: bool = False
    logged: dict[str, str] = field(default_factory=dict)  # how rates and the like were read

    def in_words(self, clock: Clock, conversions: Mapping[Column, Conversion]) -> dict[str, str]:
        """One line of text under each of the labels File, Time, Readings, Unit and so on."""
        lines = {"File": self.table.name, **self._about_time(clock)}
        own = {column: each for column, each in conversions.items() if column.table is self.table}
        if axes := [column for column in own if column.role in ("x", "y", "z")]:
            lines["Places"] = (
                f"{_listed([each.header for each in axes])}; {_about_units(axes, own)}"
            )
        lines["Readings"] = f"{self.count:,} from {_listed(self.headers)}"
        lines["Readings"] += ", averaged in bins" * self.is_averaged
        if "std" in self.roles:
            lines["Readings"] += f", weighed by {_listed(self.roles['std'])}"
        lines["Unit"] = _about_units(
            [e for e in own if e.header in self.headers and e.role != "std"], own
        )
        lines |= {name[0].upper() + name[1:]: words for name, words in self.logged.items()}
        used = {column.header for column in own}.union(*self.roles.values())
        return lines | {"Left out": self._omissions(used)}

    def _about_time(self, clock: Clock) -> dict[str, str]:
        """The lines that name the columns of times, the first and last time, and the step."""
        table, times = self.table, self.times
        if times is None:
            return {"Time": "none, so it is steady"}
        lines = {"Time": " + ".join(repr(each[:60]) for each in self.roles["t"])}
        if table in clock.unit_in_words:
            lines["Time"] += f", {clock.unit_in_words[table]}"
        if unused := unused_times(table, self.roles["t"]):
            lines["Time"] += f", and not {_listed(unused)}"
        for label, t in (("First", times.min()), ("Last", times.max())) if len(times) else ():
            stamp = clock.in_words(t)
            number = f"{t:.6g} {clock.unit}".strip()
            lines[label] = f"t = {number}" if stamp == number else f"{stamp}, or t = {number}"
        return lines | {"Step": _step(times, clock)}

    def _omissions(self, used: Collection[str]) -> str:
        """Lists the readings, lines and columns that were left out."""
        table = self.table
        parts = [f"{counted(n, 'reading')} {why}" for why, n in self.omitted.items() if n]
        if table.rows_skipped:
            parts.append(f"{counted(table.rows_skipped, 'line')} without readings")
        unused = (header for header in table.headers if header not in used)
        if others := [
            h for h in unused if h in table.faults or np.isfinite(table.columns[h]).any()
        ]:
            parts.append(f"the column{'s' * (len(others) > 1)} {_listed(others)}")
        return "; ".join(parts) or "nothing"


def _step(times: Array, clock: Clock) -> str:
    """Describes the usual step between the times, and their range if they are uneven."""
    steps = np.diff(np.unique(times))
    if not len(steps):
        return "none"
    usual = float(np.median(steps))
    unit, scale = clock.unit, 1.0
    if length := SECONDS_IN.get(unit):  # it is told in the largest unit that it fills
        filled = {
            name: each * (each <= 1.001 * usual * length) for name, each in SECONDS_IN.items()
        }
        unit = max(filled, key=filled.__getitem__)
        scale = length / SECONDS_IN[unit]
    low, middle, high = (f"{scale * each:.4g}" for each in (steps.min(), usual, steps.max()))
    text = f"{middle} {unit}".strip()
    return text if low == high else f"{text} in the median, from {low} to {high}"


def _about_units(columns: Sequence[Column], conversions: Mapping[Column, Conversion]) -> str:
    """Says how the columns were converted. It names them only if they were not treated alike."""
    headers: dict[str, list[str]] = {}
    for column in columns:
        headers.setdefault(conversions[column].words, []).append(column.header)
    if len(headers) == 1:
        return next(iter(headers))
    return ". ".join(f"{_listed(own)}: {words}" for words, own in headers.items())


class ReadingsReader:
    """Reads the readings of one [[experiment]] table, and keeps an account of how it did so.

    A long table has a row for each reading, with its place. A wide one has a column for each of the
    `sensors`. Without `data`, each sensor's name is that of a file of its own.
    """

    def __init__(
        self,
        entry: Mapping[str, Any],
        open_table: Callable[[Any], Table],
        units: Units | None = None,
        *,
        are_sensors_alike: bool = True,
        flows: Mapping[str, int] | None = None,
    ) -> None:
        """`open_table` opens what `data` names. For a mere look, sensors need not be alike.

        Such a look has no places, so `flows` names the sensors that read a flow. Each has the
        dimension of the medium, on which its unit depends.
        """
        self._flows = dict(flows or {})
        self._are_sensors_alike = are_sensors_alike
        self._entry = entry
        self._open = open_table
        self._columns = entry.get("columns", {})
        self._units = units
        with blaming("file_units"):
            self.file_units = FileUnits(entry.get("file_units"), units)
        self.conversions: dict[Column, Conversion] = {}  # of all columns of numbers but the times
        with blaming("factor"):
            self._factor = as_number(entry.get("factor", 1), "factor")
        if not self._factor:
            raise refusal("factor is 0. Give another number, such as -1 for drawdown.", "factor")
        with blaming("bin"):
            self._bins = Bins.of(entry.get("bin"))
        self.clock = clock.Clock(entry, units)
        self._notes: list[str] = []
        self._times: dict[Table, Array] = {}
        self._accounts: dict[Table, Account] = {}

    @property
    def notes(self) -> list[str]:
        """The warnings that have arisen so far."""
        return [*self.clock.notes, *self._notes]

    def read(
        self,
        values: Mapping[str, float] | None = None,
        wells: Mapping[str, Well] | None = None,
        geometry: Geometry | None = None,
    ) -> Readings:
        """Reads the tables. A position may name a parameter with these `values`, or a well.

        A flow or a mean needs the `geometry` of a stated domain.
        """
        entry, sensors = self._entry, self._entry.get("sensors")
        if sensors is None and "data" not in entry:
            raise InputError(
                'There are no readings. Give data = "table.csv", or sensors with a file for each.'
            )
        if sensors is None:
            return self._long(timed(self._open(entry["data"]), entry.get("frame_times")))
        checked_table(sensors, "sensors", "{ T1 = 0.1, T2 = 0.2 }")
        check_count(len(sensors), limits.SENSORS, "sensors")
        points, wiring = as_positions(sensors, values, wells, geometry)
        names = [str(name) for name in sensors]
        series = self._wide(names) if "data" in entry else [self._own_file(name) for name in names]
        dimension = geometry.dimension if geometry else points.shape[1]
        wires = zip(names, wiring or (), strict=False)
        self._flows |= {name: dimension for name, wire in wires if isinstance(wire.at, Flow)}
        for k in (k for k, name in enumerate(names) if name in self._flows):
            series[k] = replace(series[k], role="rate")
        readings = self._readings(series, points, None, tuple(names))
        if wiring is None:
            return readings
        by_name = dict(zip(names, wiring, strict=True))
        return replace(readings, wiring=tuple(by_name[name] for name in readings.names or ()))

    @property
    def _dimension(self) -> int:
        return max(self._flows.values(), default=1)

    def _wanted(self, kind: str, dimension: int = 1) -> Any:
        """The survey's unit for a kind of quantity, if it has units."""
        return self._units and self._units.of(kind, dimension)

    def _long(self, table: Table) -> Readings:
        """Reads a table with a row for each reading. Each distinct place is a sensor."""
        roles = assign_roles(table, self._columns)
        require_roles(table, roles, ("x", "u"), _NAME_THEM)
        axes = [Column(table, roles[axis][0], axis) for axis in "xyz" if axis in roles]
        lengths = self.file_units.of_a_kind(axes, self._wanted("length"))
        self.conversions |= lengths
        places, notes = places_of(table, roles, scales=[each.scale for each in lengths.values()])
        self._notes += notes
        placed = np.isfinite(places).all(axis=1)
        first_rows, numbers = distinct_rows(places[placed])
        sensor = np.full(len(places), -1)
        sensor[placed] = numbers
        if "t" not in roles and len(first_rows) <= len(numbers) / 2:
            self._refuse_as_steady(table, roles, "Its points repeat")
        return self._readings(
            [_Series(table, roles, roles["u"][0])], places[placed][first_rows], sensor, None
        )

    def _wide(self, names: list[str]) -> list[_Series]:
        """Finds the column of each sensor in a table with a row for each time."""
        table = self._open(self._entry["data"])
        headers = [find_column(table, name, "a sensor") for name in names]
        if len(set(headers)) < len(headers):
            raise InputError(f"Two sensors name the same column of {table.name}. Remove one.")
        if table.rows_read <= LONG_SERIES:
            check_count(len(headers) * table.rows_read, limits.READINGS, "readings")
        roles = self._roles_beside_sensors(table, headers)
        if "t" not in roles and table.rows_read > 1:
            self._refuse_as_steady(table, roles | {"u": headers}, "It has several rows")
        return [_Series(table, roles, header) for header in headers]

    def _roles_beside_sensors(self, table: Table, taken: Collection[str] = ()) -> Roles:
        """Where `sensors` gives the places, no column is a coordinate."""
        chosen = checked_table(self._columns, "columns", '{ t = "Date" }')
        return assign_roles(table, {"x": "", "y": "", "z": "", **chosen}, taken)

    def _refuse_as_steady(self, table: Table, roles: Roles, why: str) -> None:
        """Asks for the times where a table has none, but looks like a record in time."""
        others = unused_numbers(table, roles)
        if "t" not in self._columns and others:
            raise refusal(
                f"{table.name} has no column for t. {why}, so name it, as in columns = "
                f'{{ t = "{others[0][:40]}" }}, or for a steady state write '
                'columns = { t = "" }.',
                "columns",
                "t",
            )

    def _own_file(self, name: str) -> _Series:
        """Finds the time and the reading in the file of one sensor."""
        table = self._open(name)
        roles = self._roles_beside_sensors(table)
        others = unused_numbers(table, roles)
        if "t" not in roles and "t" not in self._columns and len(others) == 2 - ("u" in roles):
            roles["t"] = [others.pop(0)]
        if "u" not in roles and len(others) == 1:
            roles["u"] = others
        if "u" not in roles or ("t" not in roles and "t" not in self._columns):
            raise refusal(
                f"{table.name} should hold a time and a reading, and has {table.listing}. "
                'Say which they are, as in columns = { t = "Time", u = "Level" }.',
                "columns",
                "t",
            )
        return _Series(table, roles, roles["u"][0])

    def _readings(
        self, series: list[_Series], points: Array, sensor: Array | None, names: _Names
    ) -> Readings:
        """Converts the series, and joins them into the experiment's readings.

        `sensor` gives each row's sensor; without it, each series is one. Long series are averaged
        in turn, to save memory.
        """
        tables = {each.table: each.roles for each in series}
        self._notes += [note for table in tables for note in table.notes]
        self._accounts = {}
        self.file_units.check_keys(tables, names or ())
        headers = tuple(each.header for each in series)
        weighed = [table for table, roles in tables.items() if "std" in roles]
        self._convert([replace(each.column, sensors=headers) for each in series], weighed)
        if "t" in series[0].roles:
            self._times = self.clock.read({e: roles["t"] for e, roles in tables.items()}, sensor)
        groups = [[*range(len(series))]]
        if sensor is None and self._times and max(e.rows_read for e in tables) > LONG_SERIES:
            groups = [[k] for k in range(len(series))]
        parts = []
        for group in groups:
            own = [series[k] for k in group]
            rows = [each.table.rows_read for each in own]
            sensors = np.repeat(group, rows) if sensor is None else sensor
            try:
                parts.append(self._part(own, points, sensors, names))
            except _NoReadingError:
                if not parts and group is groups[-1]:
                    raise
            with blaming("bin", "time"):
                check_count(
                    sum(each.size for each in parts), limits.READINGS, "readings", _BIN_THEM
                )
        readings = joined(parts)
        active = np.bincount(readings.sensor, minlength=len(readings.points)) > 0
        if names is not None and not active.all() and not {*"xyz"} & {*self._use}:
            self._notes.append(f"The sensor {names[active.argmin()][:40]!r} has no reading at all.")
        count = sum(each.count for each in self._accounts.values())
        if self._bins.is_automatic and not self._bins.space and readings.size < count:
            self._notes.append(
                f"The {count:,} readings are averaged to {readings.size:,} means, in runs over "
                "which each sensor's curve is straight within its noise. The key bin changes that."
            )
        column = series[0].header if len({each.header for each in series}) == 1 else None
        return replace(readings if active.all() else readings.of_sensors(active), column=column)

    def _convert(self, columns: list[Column], weighed: list[Table]) -> None:
        """Decides the units of the sensors' columns: of the levels together, and of the flows.

        The tables in `weighed` have a column std.
        """
        roles = dict.fromkeys(each.role for each in columns)
        if len(roles) > 1 and self._factor != 1:
            raise refusal(
                "factor would multiply both the levels and the flows, which differ in their units "
                "and perhaps in their signs. Convert one of them in the table, and remove it.",
                "factor",
            )
        of_flows = {each.table for each in columns if each.role == "rate"}
        for table in (each.table for each in columns if each.role == "u"):
            if table in of_flows and table in weighed:
                raise refusal(
                    f"{table.name}: one column std cannot hold for both the levels and the flows. "
                    'Give each sensor a file of its own, or ignore it with columns = { std = "" }.',
                    "columns",
                    "std",
                )
        columns = [replace(each, stands_for_u="u" not in roles) for each in columns]
        groups = [[each for each in columns if each.role == role] for role in roles]
        for alike in groups if self._are_sensors_alike else [[each] for each in columns]:
            wanted = self._wanted(alike[0].role, self._dimension)
            self.conversions |= self.file_units.of_a_kind(alike, wanted, self._factor)
        for each in (each for each in columns if each.role == "rate" and not self._units):
            if abs(self._factor) == 1:
                refuse_unconverted(each, self.conversions, self.file_units, self.clock.unit)

    def _part(self, series: list[_Series], points: Array, sensor: Array, names: _Names) -> Readings:
        """The usable readings of some series, averaged as `bin` asks. It adds to the accounts."""
        written = np.concatenate([each.written for each in series])
        lines = np.concatenate([each.table.line_numbers for each in series])
        series_of = np.repeat(np.arange(len(series)), [each.table.rows_read for each in series])

        def place(reading: int) -> str:
            own = series[series_of[reading]]
            return f"{own.table.name}, line {lines[reading]}, column {own.header[:40]!r}"

        times = np.concatenate([self._times[e.table] for e in series]) if self._times else None
        reasons = self._reasons(written, sensor, times, self._cropped(points)[sensor], place)
        usable = ~np.any([*reasons.values()], axis=0)
        values = np.concatenate([self.conversions[each.column](each.written) for each in series])
        if times is not None and self._has_initial:
            reasons["before the start"] = self._before_the_start(values, sensor, times, usable)
            usable &= ~reasons["before the start"]
        std = None
        if all("std" in each.roles for each in series):
            std = np.concatenate([*map(self._std, series)])
            if (bad := usable & ~(std > 0)).any():
                raise refusal(
                    f"{place(int(bad.argmax()))}: the reading's std is {std[bad.argmax()]:g}. Give "
                    'each a positive one, or ignore them with columns = { std = "" }.',
                    "columns",
                    "std",
                )
        entries = {"sensor": sensor, "values": values, "times": times, "std": std, "lines": lines}
        kept = {key: each[usable] for key, each in without_none(entries).items()}
        readings = self._bins.applied(Readings(points=points, names=names, **kept))
        for table, roles in {each.table: each.roles for each in series}.items():
            numbers = [k for k, each in enumerate(series) if each.table is table]
            inside = np.isin(series_of, numbers)
            used_times = None if times is None else times[inside & usable]
            account = self._accounts.setdefault(table, Account(table, roles, used_times))
            account.headers += [series[k].header for k in numbers]
            account.omitted.update({why: int(mask[inside].sum()) for why, mask in reasons.items()})
            account.count += int((inside & usable).sum())
            account.is_averaged |= readings.size < int(usable.sum())
        return readings

    def _std(self, series: _Series) -> Array:
        """The standard deviations of a series. Without a unit, they have the readings'."""
        column = Column(series.table, series.roles["std"][0], "std")
        wanted = self._wanted("change" if series.role == "u" else series.role, self._dimension)
        own = self.file_units.conversion(column, wanted, self._factor)
        scale = (own if own.unit else self.conversions[series.column]).scale
        return abs(scale) * series.table.column(column.header)

    def _reasons(
        self,
        written: Array,
        sensor: Array,
        times: Array | None,
        is_cropped: Array,
        place: Callable[[int], str],
    ) -> dict[str, Array]:
        """A mask of the readings that are left out, for each reason. None has two reasons."""
        is_missing = ~np.isfinite(written) | (sensor < 0)
        if times is not None:
            is_missing |= ~np.isfinite(times)
        if is_missing.all():
            raise _NoReadingError(
                f"{place(0)} holds no reading with a place and a time. Fill it in."
            )
        is_unused = is_cropped | self._outside_use(times, len(written))
        is_code = is_among(written, self._entry.get("nodata", []))
        if times is not None and "nodata" not in self._entry:
            is_code |= error_codes(written, sensor)
        is_code &= ~is_missing & ~is_unused
        is_missing &= ~is_unused
        if (is_missing | is_code | is_unused).all():
            with blaming("use"):
                raise _NoReadingError(
                    "use and nodata leave no reading. Widen use, or check the codes."
                )
        if is_missing.any():
            self._notes.append(
                f"{is_missing.sum():,} of {len(written):,} readings are {_MISSING}, and are left "
                f"out; the first in {place(int(is_missing.argmax()))}."
            )
        found = ", ".join(f"{each:g}" for each in np.unique(written[is_code]))
        if found and "nodata" not in self._entry:
            self._notes.append(
                f"{is_code.sum():,} of {len(written):,} readings are a logger's error codes "
                f"({found}), and are left out; the first in {place(int(is_code.argmax()))}. To "
                "keep them, write nodata = []."
            )
        return {_MISSING: is_missing, f"with the code {found}": is_code, "outside use": is_unused}

    @property
    def _use(self) -> Mapping[str, Any]:
        example = '{ from = 10, to = "14:30" }'
        with blaming("use"):
            return checked_table(self._entry.get("use", {}), "use", example, ("from", "to", *"xyz"))

    def _cropped(self, points: Array) -> Array:
        """A mask of the points that lie outside the ranges of coordinates in `use`."""
        outside = np.zeros(len(points), bool)
        for axis in (each for each in "xyz" if each in self._use):
            ends = self._use[axis]
            number = "xyz".index(axis)
            if not isinstance(ends, list | tuple) or len(ends) != 2 or number >= points.shape[1]:
                raise refusal(
                    f"use, {axis} needs the two ends of a coordinate that the sensors have. "
                    "Write it as x = [0.2, 0.8].",
                    "use",
                    axis,
                )
            with blaming("use", axis):
                low, high = (as_number(each, f"use, {axis}") for each in ends)
            outside |= (points[:, number] < low) | (points[:, number] > high)
        return outside

    def _outside_use(self, times: Array | None, count: int) -> Array:
        """A mask of the readings that lie outside the span of time in `use`."""
        if not {"from", "to"} & {*(use := self._use)}:
            return np.zeros(count, bool)
        if times is None:
            raise refusal("use is given, but the experiment has no times. Remove it.", "use")
        with blaming("use", "from"):
            first = self.clock.time(use["from"], "use, from") if "from" in use else -np.inf
        with blaming("use", "to"):
            last = self.clock.time(use["to"], "use, to", max(first, 0)) if "to" in use else np.inf
        slack = 1e-9 * (np.nanmax(times) - np.nanmin(times))
        if (outside := (times < first - slack) | (times > last + slack))[np.isfinite(times)].all():
            span = " to ".join(self.clock.in_words(each(times)) for each in (np.nanmin, np.nanmax))
            raise _NoReadingError(
                f"No reading lies within use, since they run from {span}. Widen it."
            )
        return outside

    def _before_the_start(self, values: Array, sensor: Array, times: Array, usable: Array) -> Array:
        """A mask of the readings before t = 0, if they are at rest and so can go.

        If they are not, the start is wrong, which the survey's checks then say.
        """
        early = usable & (times < 0)
        if not early.any() or np.array_equal(early, usable):
            return early & False
        counts = np.maximum(np.bincount(sensor[early]), 1)
        means = np.bincount(sensor[early], values[early]) / counts
        swing = 2 * np.quantile(np.abs(values[early] - means[sensor[early]]), 0.99)
        if swing > _AT_REST * np.ptp(values[usable]):
            return early & False
        self._notes.append(
            f"{counted(int(early.sum()), 'reading')} before the start at t = 0 are at rest, and "
            "are left out."
        )
        return early

    def logged(self, given: Mapping[str, Any], name: str, dimension: int) -> TimeSeries:
        """Reads a rate, a flux, a source or a boundary value that stands in a column."""
        check_keys(given, LOG_KEYS)
        if not self._times:
            raise InputError(
                f"{name} names a column, which needs a table with times. Give a number."
            )
        holding = (each for each in self._times if each.find(str(given["column"])))
        table = next(holding, next(iter(self._times)))
        if (role := name.rpartition(" ")[2].replace("level", "value")) not in LOGGED:
            raise InputError(f"{name} cannot come from a column. Give a number or a formula.")
        column = Column(table, find_column(table, given["column"], name), role)
        with blaming("factor"):
            factor = as_number(given.get("factor", 1), f"{name}: factor")
        wanted = self._wanted("u" if role == "value" else role, dimension)
        self.conversions[column] = self.file_units.conversion(column, wanted, factor)
        if not self._units and abs(factor) == 1:
            refuse_unconverted(column, self.conversions, self.file_units, self.clock.unit)
        series, words = logged_series(column, self._times[table], self.conversions[column], given)
        if role != "value" and self._has_initial:
            refuse_an_early_drive(column, series)
        self._accounts[table].logged[name] = words
        return series

    @property
    def _has_initial(self) -> bool:
        return str(self._entry.get("initial", MEASURED)).lower() != MEASURED

    def accounts(self) -> list[dict[str, str]]:
        """How each table was read, as lines of text by their labels."""
        return [each.in_words(self.clock, self.conversions) for each in self._accounts.values()]
