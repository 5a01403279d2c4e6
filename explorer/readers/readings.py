"""An experiment's readings from a long table, a wide table, or one file per sensor."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.fem.fields.tabulated import TimeSeries
from explorer.readers.account import Account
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
from explorer.readers.file_units import Column, Conversion, FileUnits
from explorer.readers.tables.films import timed
from explorer.readers.tables.table import Table
from explorer.readers.timing import clock
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, as_number, blaming, check_keys
from explorer.support.formatting import counted
from explorer.support.nodata import error_codes, is_among
from explorer.support.typed import check_count, checked_table, without_none
from explorer.survey.parsing import as_positions
from explorer.survey.readings import Readings, distinct_rows
from explorer.survey.terms import MEASURED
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


class _NoReadingError(InputError):
    """Of one sensor among several, it is only worth a warning."""


@dataclass(frozen=True, eq=False)
class _Series:
    """One column of readings, with the roles of the other columns of its table."""

    table: Table
    roles: Roles
    header: str

    @property
    def column(self) -> Column:
        return Column(self.table, self.header, "u")

    @property
    def written(self) -> Array:
        """The numbers before any conversion."""
        return self.table.column(self.header)


class ReadingsReader:
    """Of one [[experiment]] table."""

    def __init__(
        self,
        entry: Mapping[str, Any],
        open_table: Callable[[Any], Table],
        units: Units | None = None,
        *,
        are_sensors_alike: bool = True,
    ) -> None:
        """Sensors need not be alike where a table is only looked at."""
        self._are_sensors_alike = are_sensors_alike
        self._entry = entry
        self._open = open_table
        self._columns = entry.get("columns", {})
        self._units = units
        with blaming("file_units"):
            self.file_units = FileUnits(entry.get("file_units"), units)
        self.conversions: dict[Column, Conversion] = {}  # of all columns of numbers but the times
        self._factor = as_number(entry.get("factor", 1), "factor")
        if not self._factor:
            raise InputError("factor is 0. Give another number, such as -1 for drawdown.")
        self._bins = Bins.of(entry.get("bin"))
        self.clock = clock.Clock(entry, units)
        self._notes: list[str] = []
        self._times: dict[Table, Array] = {}
        self._accounts: dict[Table, Account] = {}

    @property
    def notes(self) -> list[str]:
        """Its warnings."""
        return [*self.clock.notes, *self._notes]

    def read(
        self, values: Mapping[str, float] | None = None, wells: Mapping[str, Well] | None = None
    ) -> Readings:
        """A position may name a parameter with these `values`, or one of these `wells`."""
        entry, sensors = self._entry, self._entry.get("sensors")
        if sensors is None and "data" not in entry:
            raise InputError(
                'There are no readings. Give data = "table.csv", or sensors with a file for each.'
            )
        if sensors is None:
            return self._long(timed(self._open(entry["data"]), entry.get("frame_times")))
        checked_table(sensors, "sensors", "{ T1 = 0.1, T2 = 0.2 }")
        check_count(len(sensors), limits.SENSORS, "sensors")
        points, wiring = as_positions(sensors, values, wells)
        names = [str(name) for name in sensors]
        series = self._wide(names) if "data" in entry else [self._own_file(name) for name in names]
        readings = self._readings(series, points, None, tuple(names))
        if wiring is None:
            return readings
        by_name = dict(zip(names, wiring, strict=True))
        return replace(readings, wiring=tuple(by_name[name] for name in readings.names or ()))

    def _wanted(self, kind: str, dimension: int = 1) -> Any:
        """The survey's unit for a kind of quantity, if it has units."""
        return self._units and self._units.of(kind, dimension)

    def _long(self, table: Table) -> Readings:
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
        others = unused_numbers(table, roles)
        if "t" not in self._columns and others:
            raise InputError(
                f"{table.name} has no column for t. {why}, so name it, as in columns = "
                f'{{ t = "{others[0][:40]}" }}, or for a steady state write columns = {{ t = "" }}.'
            )

    def _own_file(self, name: str) -> _Series:
        table = self._open(name)
        roles = self._roles_beside_sensors(table)
        others = unused_numbers(table, roles)
        if "t" not in roles and "t" not in self._columns and len(others) == 2 - ("u" in roles):
            roles["t"] = [others.pop(0)]
        if "u" not in roles and len(others) == 1:
            roles["u"] = others
        if "u" not in roles or ("t" not in roles and "t" not in self._columns):
            raise InputError(
                f"{table.name} should hold a time and a reading, and has {table.listing}. "
                'Say which they are, as in columns = { t = "Time", u = "Level" }.'
            )
        return _Series(table, roles, roles["u"][0])

    def _readings(
        self, series: list[_Series], points: Array, sensor: Array | None, names: _Names
    ) -> Readings:
        """Without `sensor`, each series is one. Long ones are averaged in turn, to save memory."""
        tables = {each.table: each.roles for each in series}
        self._notes += [note for table in tables for note in table.notes]
        self._accounts = {}
        self.file_units.check_keys(tables, names or ())
        headers = tuple(each.header for each in series)
        columns = [Column(each.table, each.header, "u", headers) for each in series]
        for alike in [columns] if self._are_sensors_alike else [[each] for each in columns]:
            self.conversions |= self.file_units.of_a_kind(alike, self._wanted("u"), self._factor)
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
            check_count(sum(each.size for each in parts), limits.READINGS, "readings", _BIN_THEM)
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

    def _part(self, series: list[_Series], points: Array, sensor: Array, names: _Names) -> Readings:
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
                raise InputError(
                    f"{place(int(bad.argmax()))}: the reading's std is {std[bad.argmax()]:g}. Give "
                    'each a positive one, or ignore them with columns = { std = "" }.'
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
        """If it states no unit, it has that of its readings."""
        column = Column(series.table, series.roles["std"][0], "std")
        own = self.file_units.conversion(column, self._wanted("change"), self._factor)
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
        """For leaving readings out, each with its mask. A reading has the first that applies."""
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
            raise _NoReadingError("use and nodata leave no reading. Widen use, or check the codes.")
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
        return checked_table(self._entry.get("use", {}), "use", example, ("from", "to", *"xyz"))

    def _cropped(self, points: Array) -> Array:
        """A mask of those outside the ranges of `use`."""
        outside = np.zeros(len(points), bool)
        for axis in (each for each in "xyz" if each in self._use):
            ends = self._use[axis]
            number = "xyz".index(axis)
            if not isinstance(ends, list | tuple) or len(ends) != 2 or number >= points.shape[1]:
                raise InputError(
                    f"use, {axis} needs the two ends of a coordinate that the sensors have. "
                    "Write it as x = [0.2, 0.8]."
                )
            low, high = (as_number(each, f"use, {axis}") for each in ends)
            outside |= (points[:, number] < low) | (points[:, number] > high)
        return outside

    def _outside_use(self, times: Array | None, count: int) -> Array:
        if not {"from", "to"} & {*(use := self._use)}:
            return np.zeros(count, bool)
        if times is None:
            raise InputError("use is given, but the experiment has no times. Remove it.")
        first = self.clock.time(use["from"], "use, from") if "from" in use else -np.inf
        last = self.clock.time(use["to"], "use, to", max(first, 0)) if "to" in use else np.inf
        slack = 1e-9 * (np.nanmax(times) - np.nanmin(times))
        if (outside := (times < first - slack) | (times > last + slack))[np.isfinite(times)].all():
            span = " to ".join(self.clock.in_words(each(times)) for each in (np.nanmin, np.nanmax))
            raise _NoReadingError(
                f"No reading lies within use, since they run from {span}. Widen it."
            )
        return outside

    def _before_the_start(self, values: Array, sensor: Array, times: Array, usable: Array) -> Array:
        """They go if they are at rest. Otherwise the start is wrong, which is named later."""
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
        """A rate, a flux, a source or a boundary value that stands in a column."""
        check_keys(given, LOG_KEYS)
        if not self._times:
            raise InputError(
                f"{name} names a column, which needs a table with times. Give a number."
            )
        holding = (each for each in self._times if each.find(str(given["column"])))
        table = next(holding, next(iter(self._times)))
        if (role := name.rpartition(" ")[2]) not in ("rate", "flux", "f", "value"):
            raise InputError(f"{name} cannot come from a column. Give a number or a formula.")
        column = Column(table, find_column(table, given["column"], name), role)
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
        """How each table was read."""
        return [each.in_words(self.clock, self.conversions) for each in self._accounts.values()]
