"""An experiment's readings from a long table, a wide table, or one file per sensor."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.io.columns import (
    Roles,
    assign_roles,
    find_column,
    places_of,
    require_roles,
    unit_warnings,
    unused_numbers,
)
from explorer.io.tables.dates import DAY, ORDERS, is_moment, read_moments
from explorer.io.tables.gridtables import timed
from explorer.io.tables.table import Table
from explorer.model.parsing import as_number, as_positions
from explorer.model.readings import Readings, distinct_rows
from explorer.model.survey_checks import check_count
from explorer.support.arrays import Array
from explorer.support.headers import split_unit, standard_unit

KEYS = ("data", "columns", "sensors", "time_unit", "date_order", "start", "frame_times")
SECONDS_IN = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}
_NAME_THEM = (
    'Name it, as in columns = { u = "T" }, or if each sensor has a column of its own, give their '
    "positions as sensors."
)


@dataclass(frozen=True, eq=False)
class _Series:
    """One column of readings."""

    table: Table
    roles: Roles
    header: str


def _are_spreadsheet_dates(times: Array) -> bool:
    """Those count days from 1900, so these lie between 1982 and 2064."""
    return bool(len(times) and times.min() > 30_000 and times.max() < 60_000)


class ReadingsReader:
    """Of one [[experiment]] table. `notes` gathers its warnings."""

    def __init__(self, entry: Mapping[str, Any], open_table: Callable[[Any], Table]) -> None:
        self._entry, self._open = entry, open_table
        self._columns = entry.get("columns", {})
        self.notes: list[str] = []
        for key, choices in (("time_unit", [*SECONDS_IN]), ("date_order", ORDERS)):
            if entry.get(key, choices[0]) not in choices:
                raise InputError(
                    f"{key} is {str(entry[key])[:40]!r}. Give one of {', '.join(choices)}."
                )
        self._unit = SECONDS_IN[entry.get("time_unit", "s")]
        self._origin: float | None = None  # t = 0, in seconds, if the times were dates
        self._origin_is_dated = False

    def read(self, values: Mapping[str, float] | None = None) -> Readings:
        """`values` are those of the parameters that a position may name."""
        entry, sensors = self._entry, self._entry.get("sensors")
        if sensors is None and "data" not in entry:
            raise InputError(
                'There are no readings. Give data = "table.csv", or sensors with a file for each.'
            )
        if sensors is None:
            return self._long(timed(self._open(entry["data"]), entry.get("frame_times")))
        if not isinstance(sensors, Mapping):
            raise InputError("sensors is not a table. Write it as { T1 = 0.1, T2 = 0.2 }.")
        check_count(len(sensors), limits.SENSORS, "sensors")
        points, names = as_positions(sensors, values), [str(name) for name in sensors]
        series = self._wide(names) if "data" in entry else [self._own_file(name) for name in names]
        unit_warnings(series[0].table, [each.header for each in series])  # brackets may hold places
        sensor = np.repeat(np.arange(len(series)), [each.table.rows_read for each in series])
        return self._readings(series, points, sensor, tuple(names))

    def _long(self, table: Table) -> Readings:
        roles = assign_roles(table, self._columns)
        require_roles(table, roles, ("x", "u"), _NAME_THEM)
        places, notes = places_of(table, roles)
        self.notes += notes
        placed = np.isfinite(places).all(axis=1)
        first_rows, numbers = distinct_rows(places[placed])
        sensor = np.full(len(places), -1)
        sensor[placed] = numbers
        if "t" not in roles and len(first_rows) <= len(numbers) / 2:
            self._refuse_as_steady(table, roles, "Its points repeat")
        series = _Series(table, roles, roles["u"][0])
        return self._readings([series], places[placed][first_rows], sensor, None)

    def _wide(self, names: list[str]) -> list[_Series]:
        table = self._open(self._entry["data"])
        headers = [find_column(table, name, "a sensor") for name in names]
        if len(set(headers)) < len(headers):
            raise InputError(f"Two sensors name the same column of {table.name}. Remove one.")
        check_count(len(headers) * table.rows_read, limits.READINGS, "readings")
        roles = assign_roles(table, {"x": "", "y": "", "z": "", **self._mapping()}, headers)
        if "t" not in roles and table.rows_read > 1:
            self._refuse_as_steady(table, roles | {"u": headers}, "It has several rows")
        return [_Series(table, roles, header) for header in headers]

    def _mapping(self) -> Mapping[str, Any]:
        if not isinstance(self._columns, Mapping):
            raise InputError('columns is not a table. Write it as { t = "Date" }.')
        return self._columns

    def _refuse_as_steady(self, table: Table, roles: Roles, why: str) -> None:
        if "t" not in self._columns and (others := unused_numbers(table, roles)):
            raise InputError(
                f"{table.name} has no column for t. {why}, so name it, as in columns = "
                f'{{ t = "{others[0][:40]}" }}, or for a steady state write columns = {{ t = "" }}.'
            )

    def _own_file(self, name: str) -> _Series:
        table = self._open(name)
        roles = assign_roles(table, {"x": "", "y": "", "z": "", **self._mapping()})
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
        self, series: list[_Series], points: Array, sensor: Array, names: tuple[str, ...] | None
    ) -> Readings:
        tables = {each.table: each.roles for each in series}
        self.notes += [note for table in tables for note in table.notes]
        columns = [each.table.column(each.header) for each in series]
        values, times, std = np.concatenate(columns), None, None
        lines = np.concatenate([each.table.line_numbers for each in series])
        table_of = np.repeat(np.arange(len(series)), [len(each) for each in columns])

        def place(reading: int) -> str:
            own = series[table_of[reading]]
            return f"{own.table.name}, line {lines[reading]}, column {own.header[:40]!r}"

        usable = np.isfinite(values) & (sensor >= 0)
        if "t" in series[0].roles:
            by_table = self.times(tables, is_long=names is None)
            times = np.concatenate([by_table[each.table] for each in series])
            usable &= np.isfinite(times)
        if not usable.any():
            raise InputError(f"{place(0)} holds no reading with a place and a time. Fill it in.")
        if all("std" in each.roles for each in series):
            std = np.concatenate([each.table.column(each.roles["std"][0]) for each in series])
            if (bad := usable & ~(std > 0)).any():
                raise InputError(
                    f"{place(int(bad.argmax()))}: the reading's std is {std[bad.argmax()]:g}. Give "
                    'each a positive one, or ignore them with columns = { std = "" }.'
                )
        if not usable.all():
            self.notes.append(
                f"{(~usable).sum():,} of {len(usable):,} readings are empty, marked as missing or "
                "without a place or time, and are left out; the first in "
                f"{place(int(usable.argmin()))}."
            )
        active, sensor = np.unique(sensor[usable], return_inverse=True)
        if names is not None and len(active) < len(names):
            silent = names[np.setdiff1d(np.arange(len(names)), active)[0]]
            self.notes.append(f"The sensor {silent[:40]!r} has no reading at all.")
        return Readings(
            points=points[active],
            sensor=sensor,
            values=values[usable],
            times=None if times is None else times[usable],
            std=None if std is None else std[usable],
            names=names and tuple(names[k] for k in active),
            lines=lines[usable],
            column=series[0].header if len({each.header for each in series}) == 1 else None,
        )

    def times(self, tables: Mapping[Table, Roles], is_long: bool) -> dict[Table, Array]:
        dated = [table for table, roles in tables.items() if roles["t"][0] in table.moments]
        if 0 < len(dated) < len(tables):
            raise InputError(
                f"{dated[0].name} has dates, and other files have plain numbers as times. "
                "Give all in the same way."
            )
        times = self._dates(tables) if dated else self._numbers(tables)
        for table, own in () if is_long else times.items():
            steps = np.diff(own[np.isfinite(own)])
            if (steps < 0).any() and np.mean(steps < 0) < 0.05:
                row = np.flatnonzero(np.isfinite(own))[(steps < 0).argmax() + 1]
                self.notes.append(
                    f"{table.name}, {table.place(int(row))}: the time goes back. If the logger "
                    "restarted or summer time ended, correct the times."
                )
        return times

    def _numbers(self, tables: Mapping[Table, Roles]) -> dict[Table, Array]:
        headers = [roles["t"][0] for roles in tables.values()]
        self.notes += unit_warnings(next(iter(tables)), headers)
        unit = standard_unit(split_unit(headers[0])[1])
        if unit in SECONDS_IN and self._entry.get("time_unit", unit) != unit:
            self.notes.append(
                f"time_unit is for dates only, so the times of {headers[0]!r} stay in {unit}."
            )
        times = {table: table.column(roles["t"][0]) for table, roles in tables.items()}
        first = next(iter(times.values()))
        if unit not in SECONDS_IN and _are_spreadsheet_dates(first[np.isfinite(first)]):
            self.notes.append(
                f"The times of {headers[0]!r} look like a spreadsheet's dates. If so, they count "
                "days, and so do the results; for another time_unit, format them as dates."
            )
        start = as_number(self._entry.get("start", 0), "start, for times that are numbers,")
        return {table: own - start for table, own in times.items()}

    def _dates(self, tables: Mapping[Table, Roles]) -> dict[Table, Array]:
        columns: list[Sequence[str]] = [
            [" ".join(cells) for cells in zip(*(table.moments[h] for h in roles["t"]), strict=True)]
            for table, roles in tables.items()
        ]
        ends = np.cumsum([len(column) for column in columns])

        def place(cell: int) -> str:
            number = int(np.searchsorted(ends, cell, "right"))
            table = list(tables)[number]
            return f"{table.name}, {table.place(cell - ends[number] + len(columns[number]))}"

        moments = read_moments(columns, self._entry.get("date_order"), place)
        self.notes += moments.notes
        self._origin = float(np.nanmin(moments.seconds))
        self._origin_is_dated = moments.sure_of_the_day
        if "start" in self._entry:
            self._origin += self._unit * self.time(self._entry["start"], "start")
        times = np.round(moments.seconds - self._origin, 6) / self._unit
        return dict(zip(tables, np.split(times, ends[:-1]), strict=True))

    def time(self, value: Any, name: str) -> float:
        """A number, or a date or a time of day on the clock of the readings."""
        text = str(value)
        if not (isinstance(value, datetime.date | datetime.time) or is_moment(text)):
            return as_number(value, name)
        moment = read_moments([[text]], self._entry.get("date_order"), lambda _: name)
        if self._origin is None:
            raise InputError(f"{name} is a date, but the times are numbers. Give a number too.")
        if not moment.dated:
            return float(moment.seconds[0] - self._origin % DAY) / self._unit
        if not (self._origin_is_dated and moment.sure_of_the_day):
            raise InputError(
                f"{name} is a date, but the day of the readings is not certain. Give date_order, "
                "or give a number or a time of day."
            )
        return float(moment.seconds[0] - self._origin) / self._unit
