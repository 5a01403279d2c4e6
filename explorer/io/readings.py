"""An experiment's readings from a long table, a wide table, or one file per sensor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.fields.series import TimeSeries
from explorer.io.account import about_omissions, about_time, listed
from explorer.io.columns import (
    Roles,
    assign_roles,
    find_column,
    places_of,
    require_roles,
    unit_warnings,
    unused_numbers,
)
from explorer.io.quantities import Converter
from explorer.io.tables.gridtables import timed
from explorer.io.tables.table import Table
from explorer.io.timing import clock
from explorer.model.parsing import as_positions
from explorer.model.readings import Readings, distinct_rows
from explorer.model.sources.well import Well
from explorer.model.survey import MEASURED
from explorer.model.survey_checks import check_count
from explorer.model.units import Units, seconds_in, symbol_of
from explorer.support.arrays import Array
from explorer.support.formatting import counted
from explorer.support.keys import as_number, check_keys
from explorer.support.nodata import error_codes

KEYS = (
    "data",
    "columns",
    "sensors",
    *clock.KEYS,
    "frame_times",
    "use",
    "factor",
    "nodata",
    "decimal",
)
_AT_REST = 0.1  # of the readings' range
_MISSING = "empty, marked as missing or without a place or time"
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


@dataclass(frozen=True, eq=False)
class _Account:
    roles: Roles
    headers: list[str]  # of its readings
    times: Array | None  # of those that are used
    omitted: dict[str, int]  # by why
    count: int
    logged: dict[str, str] = field(default_factory=dict)  # the headers of rates and the like


class ReadingsReader:
    """Of one [[experiment]] table."""

    def __init__(
        self,
        entry: Mapping[str, Any],
        open_table: Callable[[Any], Table],
        units: Units | None = None,
    ) -> None:
        self._entry = entry
        self._open = open_table
        self._columns = entry.get("columns", {})
        self._converter = Converter(units)
        self._factor = as_number(entry.get("factor", 1), "factor")
        if not self._factor:
            raise InputError("factor is 0. Give another number, such as -1 for drawdown.")
        self.clock = clock.Clock(
            entry, (units.time, seconds_in(units.time, "time")) if units else None
        )
        self._notes: list[str] = []
        self._times: dict[Table, Array] = {}
        self._accounts: dict[Table, _Account] = {}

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
        if not isinstance(sensors, Mapping):
            raise InputError("sensors is not a table. Write it as { T1 = 0.1, T2 = 0.2 }.")
        check_count(len(sensors), limits.SENSORS, "sensors")
        points, wiring = as_positions(sensors, values, wells)
        names = [str(name) for name in sensors]
        series = self._wide(names) if "data" in entry else [self._own_file(name) for name in names]
        if not self._converter.units:  # which only refuses, since brackets may hold places
            unit_warnings(series[0].table, [each.header for each in series])
        sensor = np.repeat(np.arange(len(series)), [each.table.rows_read for each in series])
        readings = self._readings(series, points, sensor, tuple(names))
        if wiring is None:
            return readings
        by_name = dict(zip(names, wiring, strict=True))
        return replace(readings, wiring=tuple(by_name[name] for name in readings.names or ()))

    def _long(self, table: Table) -> Readings:
        roles = assign_roles(table, self._columns)
        require_roles(table, roles, ("x", "u"), _NAME_THEM)
        places, notes = places_of(table, roles, converter=self._converter)
        self._notes += notes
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
        self._notes += [note for table in tables for note in table.notes]
        written = np.concatenate([each.table.column(each.header) for each in series])
        lines = np.concatenate([each.table.line_numbers for each in series])
        series_of = np.repeat(np.arange(len(series)), [each.table.rows_read for each in series])

        def place(reading: int) -> str:
            own = series[series_of[reading]]
            return f"{own.table.name}, line {lines[reading]}, column {own.header[:40]!r}"

        times = None
        if "t" in series[0].roles:
            columns = {table: roles["t"] for table, roles in tables.items()}
            self._times = self.clock.read(columns, sensor if names is None else None)
            times = np.concatenate([self._times[each.table] for each in series])
        reasons = self._reasons(written, sensor, times, place)
        usable = ~np.any([*reasons.values()], axis=0)
        values = np.concatenate([self._converted(each, each.header, "u") for each in series])
        if times is not None and str(self._entry.get("initial", MEASURED)).lower() != MEASURED:
            reasons["before the start"] = self._before_the_start(values, sensor, times, usable)
            usable &= ~reasons["before the start"]
        std = None
        if all("std" in each.roles for each in series):
            own = [self._converted(each, each.roles["std"][0], "change") for each in series]
            std = np.concatenate(own) * np.sign(self._factor)
            if (bad := usable & ~(std > 0)).any():
                raise InputError(
                    f"{place(int(bad.argmax()))}: the reading's std is {std[bad.argmax()]:g}. Give "
                    'each a positive one, or ignore them with columns = { std = "" }.'
                )
        for table, roles in tables.items():
            numbers = [k for k, each in enumerate(series) if each.table is table]
            inside = np.isin(series_of, numbers)
            self._accounts[table] = _Account(
                roles,
                [series[k].header for k in numbers],
                None if times is None else times[inside & usable],
                {why: int(mask[inside].sum()) for why, mask in reasons.items()},
                int((inside & usable).sum()),
            )
        active, sensor = np.unique(sensor[usable], return_inverse=True)
        if names is not None and len(active) < len(names):
            silent = names[np.setdiff1d(np.arange(len(names)), active)[0]]
            self._notes.append(f"The sensor {silent[:40]!r} has no reading at all.")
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

    def _converted(self, series: _Series, header: str, kind: str) -> Array:
        return _scaled(series.table, header, kind, self._converter, self._factor)

    def _reasons(
        self, written: Array, sensor: Array, times: Array | None, place: Callable[[int], str]
    ) -> dict[str, Array]:
        """For leaving readings out, each with its mask. A reading has the first that applies."""
        is_missing = ~np.isfinite(written) | (sensor < 0)
        if times is not None:
            is_missing |= ~np.isfinite(times)
        if is_missing.all():
            raise InputError(f"{place(0)} holds no reading with a place and a time. Fill it in.")
        is_unused = self._outside_use(times, len(written))
        stated = self._entry.get("nodata", [])
        codes = [
            as_number(each, "nodata")
            for each in (stated if isinstance(stated, list | tuple) else [stated])
        ]
        is_code = (
            np.isin(written.astype(np.float32), np.array(codes, np.float32))
            if codes
            else is_missing & False
        )
        if times is not None and "nodata" not in self._entry:
            is_code |= error_codes(written, sensor)
        is_code &= ~is_missing & ~is_unused
        is_missing &= ~is_unused
        if (is_missing | is_code | is_unused).all():
            raise InputError("use and nodata leave no reading. Widen use, or check the codes.")
        if is_missing.any():
            self._notes.append(
                f"{is_missing.sum():,} of {len(written):,} readings are {_MISSING}, and are left "
                f"out; the first in {place(int(is_missing.argmax()))}."
            )
        found = ", ".join(f"{each:g}" for each in np.unique(written[is_code]))
        if found and not codes:
            self._notes.append(
                f"{is_code.sum():,} of {len(written):,} readings are a logger's error codes "
                f"({found}), and are left out; the first in {place(int(is_code.argmax()))}. To "
                "keep them, write nodata = []."
            )
        return {_MISSING: is_missing, f"with the code {found}": is_code, "outside use": is_unused}

    def _outside_use(self, times: Array | None, count: int) -> Array:
        if (use := self._entry.get("use")) is None:
            return np.zeros(count, bool)
        if times is None:
            raise InputError("use is given, but the experiment has no times. Remove it.")
        if not isinstance(use, Mapping):
            raise InputError('use is not a table. Write it as { from = 10, to = "14:30" }.')
        check_keys(use, ("from", "to"))
        first = self.clock.time(use["from"], "use, from") if "from" in use else -np.inf
        last = self.clock.time(use["to"], "use, to", max(first, 0)) if "to" in use else np.inf
        slack = 1e-9 * (np.nanmax(times) - np.nanmin(times))
        if (outside := (times < first - slack) | (times > last + slack))[np.isfinite(times)].all():
            span = " to ".join(self.clock.in_words(each(times)) for each in (np.nanmin, np.nanmax))
            raise InputError(f"No reading lies within use, since they run from {span}. Widen it.")
        return outside

    def _before_the_start(self, values: Array, sensor: Array, times: Array, usable: Array) -> Array:
        """They go if they are at rest. Otherwise the start is wrong, which is named later."""
        early = usable & (times < 0)
        if not early.any() or np.array_equal(early, usable):
            return early & False
        means = np.bincount(sensor[early], values[early]) / np.maximum(
            np.bincount(sensor[early]), 1
        )
        swing = 2 * np.quantile(np.abs(values[early] - means[sensor[early]]), 0.99)
        if swing > _AT_REST * np.ptp(values[usable]):
            return early & False
        self._notes.append(
            f"{counted(int(early.sum()), 'reading')} before the start at t = 0 are at rest, and "
            "are left out."
        )
        return early

    def logged(self, given: Mapping[str, Any], name: str, converter: Converter) -> TimeSeries:
        """A rate, a flux, a source or a boundary value that stands in a column."""
        check_keys(given, ("column", "factor"))
        if not self._times:
            raise InputError(
                f"{name} names a column, which needs a table with times. Give a number."
            )
        table = next(
            (e for e in self._times if e.find(str(given["column"]))), next(iter(self._times))
        )
        header = find_column(table, given["column"], name)
        kind = {"value": "u"}.get(kind := name.rpartition(" ")[2], kind)
        if kind not in ("rate", "flux", "f", "u"):
            raise InputError(f"{name} cannot come from a column. Give a number or a formula.")
        factor = as_number(given.get("factor", 1), f"{name}: factor")
        values = _scaled(table, header, kind, converter, factor)
        written = table.column(header)
        known = np.isfinite(values + self._times[table]) & ~error_codes(
            written, np.zeros(len(written))
        )
        if not known.any():
            raise InputError(f"{table.name} has no value in {header[:40]!r}. Fill it in.")
        times, which = np.unique(self._times[table][known], return_inverse=True)
        self._accounts[table].logged[name] = header
        return TimeSeries(times, np.bincount(which, values[known]) / np.bincount(which), header)

    def accounts(self) -> list[dict[str, str]]:
        """How each table was read."""
        return [self._in_words(table, each) for table, each in self._accounts.items()]

    def _in_words(self, table: Table, account: _Account) -> dict[str, str]:
        roles = account.roles
        lines = {"File": table.name, "Time": "none, so it is steady"}
        if account.times is not None:
            lines |= about_time(table, roles["t"], account.times, self.clock)
        if axes := [roles[axis][0] for axis in "xyz" if axis in roles]:
            lines["Places"] = listed(axes)
        lines["Readings"] = f"{account.count:,} from {listed(account.headers)}"
        if "std" in roles:
            lines["Readings"] += f", weighed by {listed(roles['std'])}"
        written = ", ".join(dict.fromkeys(filter(None, map(table.unit_of, account.headers))))
        lines["Unit"] = written or "not stated"
        if units := self._converter.units:
            lines["Unit"] += (
                f"; {'converted to' if written else 'taken as'} {symbol_of(units.of('u', 1))}"
            )
        if self._factor != 1:
            lines["Unit"] += f"; times {self._factor:g}"
        lines |= {
            name[0].upper() + name[1:]: listed([each]) for name, each in account.logged.items()
        }
        used = [
            *account.headers,
            *account.logged.values(),
            *(h for own in roles.values() for h in own),
        ]
        return lines | about_omissions(table, account.omitted, used)


def _scaled(table: Table, header: str, kind: str, converter: Converter, factor: float) -> Array:
    """A factor other than ±1 may itself convert, as from a pressure to a head."""
    values = table.column(header)
    try:
        return factor * converter.of_column(table, header, kind)(values)
    except InputError as error:
        if abs(factor) == 1:
            raise InputError(f"{str(error)[:-1]}, or give a factor that converts it.") from error
        return factor * values
