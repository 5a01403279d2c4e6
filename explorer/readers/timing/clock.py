"""From the columns of time in an experiment's tables to one t; and typed dates on that clock."""

import datetime
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from explorer.readers.file_units import TIMES, Column, FileUnits
from explorer.readers.tables.dates import DAY, ORDERS, Moments, is_moment, read_moments
from explorer.readers.tables.table import Table
from explorer.readers.timing.columns import SECONDS_IN, is_dated, joined, serial_kind
from explorer.readers.timing.records import (
    EPOCH,
    Succession,
    TimeRecord,
    as_zone,
    localise,
    past_midnight,
    refuse_a_restart,
    refuse_an_unknown_zone,
    spread_stamps,
    tell_hours_from_minutes,
    zone_named,
)
from explorer.support.arrays import Array
from explorer.support.errors import InputError, as_number
from explorer.support.headers import role_of, usual_name
from explorer.survey.units import Units, seconds_in, unit_named

KEYS = ("time_unit", "date_order", "time_zone", "start", "spread")
TIME_UNITS = ("s", "min", "h", "d")


def _rounded(times: Array, factor: float) -> Array:
    """So that equal times from files in different units stay equal."""
    return times if factor == 1 else np.array([f"{each:.13g}" for each in times.tolist()], float)


class Clock:
    """Of one [[experiment]] table. `notes` gathers its warnings."""

    def __init__(self, entry: Mapping[str, Any], units: Units | None = None) -> None:
        for key, choices in (("time_unit", TIME_UNITS), ("date_order", ORDERS)):
            if entry.get(key, choices[0]) not in choices:
                raise InputError(
                    f"{key} is {str(entry[key])[:40]!r}. Give one of {', '.join(choices)}."
                )
        if not isinstance(entry.get("spread", False), bool):
            raise InputError("spread is neither true nor false. Write one of them, without quotes.")
        self._entry = entry
        self._zone = as_zone(entry["time_zone"]) if "time_zone" in entry else None
        self._file_units = FileUnits(entry.get("file_units"))
        stated = entry.get("time_unit")
        self._unit = stated and (stated, SECONDS_IN[stated])  # of t, with its length in seconds
        self._unit = (units.time, seconds_in(units.time, "time")) if units else self._unit
        self.unit_in_words: dict[Table, str] = {}  # of times that are numbers
        self._records: list[TimeRecord] = []
        self._moments: Moments | None = None
        self._origin = 0.0
        self._serial: tuple[float, float] | None = None  # the first number, and its unit
        self.notes: list[str] = []

    @property
    def unit(self) -> str:
        """Of t, if it is known."""
        return self._unit[0] if self._unit else ""

    def read(
        self, tables: Mapping[Table, Sequence[str]], sensor: Array | None = None
    ) -> dict[Table, Array]:
        """From each table's columns of time. A long table gives each row's `sensor`."""
        dated = [table for table, headers in tables.items() if self._is_dated(table, headers)]
        if 0 < len(dated) < len(tables):
            raise InputError(
                f"{dated[0].name} has dates, and other files have plain numbers as times. "
                "Give all in the same way."
            )
        times = self._dates(tables, sensor) if dated else self._numbers(tables)
        for table, own in times.items() if sensor is None else ():
            refuse_a_restart(table, own)
        return times

    def _is_dated(self, table: Table, headers: Sequence[str]) -> bool:
        """A spreadsheet's dates are as large as the seconds of a day, so something must tell."""
        if not (serial := serial_kind(table, headers[0])) or len(headers) > 1:
            return is_dated(table, headers)
        column = Column(table, headers[0], "t")
        if stated := self._file_units.stated(column):
            return usual_name(stated) == serial[1]
        says_so = re.search("(?i)date|stamp", column.header)
        if np.nanmax(table.column(column.header)) < DAY and not says_so:
            cause = f"the numbers may be {serial[0]}, or plain times"
            raise column.refusal(cause, "s", ', or "d" if they are dates')
        return True

    # Numbers

    def _numbers(self, tables: Mapping[Table, Sequence[str]]) -> dict[Table, Array]:
        columns = [Column(table, headers[0], "t") for table, headers in tables.items()]
        stated = [self._file_units.stated(each) for each in columns]
        factors = [1.0] * len(columns)
        if self._unit:
            self._check_time_unit(columns, stated)
            factors = [*map(self._factor, columns)]
        else:
            self._file_units.check_alike(columns, "Give time_unit, to which both are converted.")
            unit = usual_name(max(stated, key=bool)) or ""
            if unit in TIMES:
                self._unit = unit, SECONDS_IN.get(unit) or seconds_in(unit, "t")
        start = as_number(self._entry.get("start", 0), "start, for times that are numbers,")
        return {
            each.table: _rounded(factor * each.table.column(each.header), factor) - start
            for each, factor in zip(columns, factors, strict=True)
        }

    def _check_time_unit(self, columns: list[Column], stated: list[str]) -> None:
        """It is the unit of t, or that of columns which state none. Else it contradicts them."""
        assert self._unit
        given = self._entry.get("time_unit")
        is_of_use = given is None or SECONDS_IN[given] == self._unit[1] or not all(stated)
        if not (is_of_use or given in map(usual_name, stated)):
            raise InputError(
                f"{columns[0].place} is in {stated[0]} and the survey in {self.unit}, but "
                f'time_unit is "{given}". Remove time_unit, or if the file is wrong, write '
                f'file_units = {{ t = "{given}" }}.'
            )

    def _factor(self, column: Column) -> float:
        assert self._unit
        usual = self._entry.get("time_unit", self.unit)  # of a column that states none
        factor = (SECONDS_IN.get(usual) or self._unit[1]) / self._unit[1]
        unit = ""
        if self._file_units.statements(column):
            conversion = self._file_units.conversion(column, unit_named(usual, unit_named("s")))
            factor, unit = factor * conversion.scale, conversion.unit
        if not unit and "time_unit" not in self._entry:
            self.notes.append(f"{column.header[:40]!r} states no unit, so it is taken in {usual}.")
        words = f"in {unit}" if unit else f"taken in {usual}"
        is_converted = not np.isclose(factor, 1)
        self.unit_in_words[column.table] = words + f", converted to {self.unit}" * is_converted
        return factor if is_converted else 1.0

    # Dates

    def _dates(
        self, tables: Mapping[Table, Sequence[str]], sensor: Array | None
    ) -> dict[Table, Array]:
        self._records = records = self._as_written(tables, sensor)
        assert self._moments is not None
        if self._moments.order is None:
            self.notes += past_midnight(records)
        refuse_an_unknown_zone(records)
        for record in records:
            if not (record.counter and self._follow_counter(record, record.counter)):
                spread_stamps(record, self._entry.get("spread"), is_long=sensor is not None)
        first = records[0]
        if serial := serial_kind(first.table, first.headers[0]):
            self._take_as_serial(first, *serial)
        self._unit = self._unit or ("s", 1.0)
        self._origin = min(each.first if each.zero is None else each.zero for each in records)
        if "start" not in self._entry and "initial" in self._entry:
            self._refuse_a_stopwatch(records)
        if "start" in self._entry:
            self._origin += self._unit[1] * self._start(self._entry["start"])
        return {e.table: np.round(e.instants - self._origin, 6) / self._unit[1] for e in records}

    def _as_written(
        self, tables: Mapping[Table, Sequence[str]], sensor: Array | None
    ) -> list[TimeRecord]:
        """All tables share one order of day and month."""
        columns = [joined(table, headers) for table, headers in tables.items()]
        ends = np.cumsum([table.rows_read for table in tables])

        def place(cell: int) -> str:
            table = list(tables)[number := int(np.searchsorted(ends, cell, "right"))]
            return f"{table.name}, {table.place(cell - ends[number] + table.rows_read)}"

        cells = [cell for each in columns for cell in each.cells]
        added = np.concatenate([each.added for each in columns])
        self._moments = moments = read_moments(cells, self._entry.get("date_order"), place, added)
        records = []
        for (table, headers), column, end in zip(tables.items(), columns, ends, strict=True):
            rows = slice(end - table.rows_read, end)
            seconds = moments.seconds[rows]
            if np.isnan(seconds).all():
                raise InputError(f"No row of {table.name} has a whole time. Fill them in.")
            resolution = min(moments.resolution, column.resolution)
            succession = Succession.of(seconds, sensor)
            record = TimeRecord(
                table, headers, column.counter, resolution, seconds, 0 * seconds, succession
            )
            if moments.has_two_parts is not None:
                has_two_parts = moments.has_two_parts[rows] & (not np.any(column.added))
                tell_hours_from_minutes(record, has_two_parts, self._file_units, bool(self._zone))
            if moments.are_durations:
                record.zero = 0.0
            localise(record, moments, moments.zone_of[rows], self._zone)
            records.append(record)
        return records

    def _refuse_a_stopwatch(self, records: list[TimeRecord]) -> None:
        """Times of day count from the first reading, but a stopwatch started before that."""
        assert self._moments is not None
        last = max(np.nanmax(each.instants) for each in records)
        if self._moments.order is None and 0 < self._origin < last / 10:
            raise InputError(
                f"{records[0].table.name}: the times begin at {self.in_words(0)}, so they may be a "
                'stopwatch\'s. If they are, add start = "00:00:00". If they are times of day, give '
                "as start the time at which the experiment began."
            )

    def _follow_counter(self, record: TimeRecord, header: str) -> bool:
        """A counter that keeps step with the dates gives them finer digits, and its unit."""
        counts = record.table.column(header)
        stated = usual_name(self._file_units.stated(Column(record.table, header, "t")))
        stated = stated if stated in SECONDS_IN else None
        for unit in [stated] if stated else SECONDS_IN:
            length = SECONDS_IN[unit]
            zeros = record.instants - length * counts
            slack = max(record.resolution, 1) + length / 1000
            is_telling = stated or np.nanmax(record.instants) - record.first > 4 * slack
            if not (is_telling and np.nanmax(zeros) - np.nanmin(zeros) <= slack):
                continue
            zero = float(np.nanmax(zeros))  # since stamps are cut short, not rounded
            if length / 1000 < record.resolution:
                record.seconds = zero + length * counts + record.offsets
            else:
                zero = float(zeros[np.nanargmin(record.instants - 0 * counts)])
            is_near = 0 <= np.nanmin(counts) <= np.nanmax(counts) / 10
            record.zero = zero if is_near or role_of(header) == "t" else None
            self._unit = self._unit or (unit, length)
            return True
        self.notes.append(
            f"{record.table.name}: {header[:40]!r} does not keep step with the dates, which are "
            f'used. To use it instead, write columns = {{ t = "{header[:40]}" }}.'
        )
        return False

    def _take_as_serial(self, record: TimeRecord, words: str, unit: str) -> None:
        header = record.headers[0]
        self._unit = self._unit or (unit, SECONDS_IN[unit])
        self._serial = float(np.nanmin(record.table.column(header))), SECONDS_IN[unit]
        self.notes.append(
            f"The times of {header[:40]!r} look like {words}, and are read so; t counts in "
            f'{self.unit}. If they are plain seconds, write file_units = {{ t = "s" }}.'
        )

    # Typed times

    def _start(self, value: Any) -> float:
        assert self._unit
        start = self.time(value, "start")
        if not is_moment(str(value)):
            if self._serial is None or start < self._serial[0] / 2:
                return start
            return (start - self._serial[0]) * self._serial[1] / self._unit[1]
        last = max(np.nanmax(each.instants) for each in self._records) - self._origin
        is_of_yesterday = (
            start * self._unit[1] > last and not read_moments([str(value)], None, str).order
        )
        return start - DAY / self._unit[1] * is_of_yesterday

    def time(self, value: Any, name: str, after: float | None = None) -> float:
        """A number; or a date or a time of day, on the clock of the readings.

        A time of day is the first after the t `after`, or else after 12 hours before t = 0.
        """
        text = str(value)
        if not is_moment(text):
            return as_number(value, name)
        if self._moments is None:
            raise InputError(f"{name} is a date, but the times are numbers. Give a number too.")
        assert self._unit
        moment = self._typed(text, name)
        record = self._records[0]
        seconds = float(moment.seconds[0])
        if record.counts_minutes and np.any(moment.has_two_parts):
            seconds /= 60
        if moment.order is None:
            local = self._origin + record.offset_near(self._origin, record.instants)
            seconds += local - local % DAY
            earliest = local + (-DAY / 2 if after is None else after * self._unit[1])
            seconds += DAY * max((earliest - seconds) // DAY + 1, 0) * (record.zero != 0)
        elif not (self._moments.sure_of_the_day and moment.sure_of_the_day):
            raise InputError(
                f"{name} is a date, but the day of the readings is not certain. Give date_order, "
                "or give a number or a time of day."
            )
        offset = record.offset_near(seconds, record.seconds)
        if (zone := zone_named(moment.zones[0])) is not None:
            offset = (zone.utcoffset(None) or datetime.timedelta()).total_seconds()
            if not record.has_zone:
                raise InputError(
                    f"{name} has a time zone, and the readings have none. Give theirs as time_zone."
                )
        return round(seconds - offset - self._origin, 6) / self._unit[1]

    def _typed(self, text: str, name: str) -> Moments:
        assert self._moments is not None
        with suppress(InputError):
            if (
                self._moments.sure_of_the_day and self._moments.order != "ymd"
            ) or "date_order" in self._entry:
                return read_moments([text], self._moments.order, str)
        return read_moments([text], None, lambda _: name)

    def as_typed(self, t: float) -> float | str:
        """What `time` reads back. A date holds whatever the unit or the start becomes."""
        if self._moments is not None and self._moments.sure_of_the_day:
            assert self._unit
            is_fine = min(each.resolution for each in self._records) < 1
            return self.in_words(t if is_fine else round(t * self._unit[1]) / self._unit[1])
        return float(f"{t:.6g}")

    def in_words(self, t: float) -> str:
        """As the first table would write it."""
        if self._moments is None:
            return f"{t:.6g} {self.unit}".strip()
        assert self._unit
        record = self._records[0]
        instant = self._origin + t * self._unit[1]
        offset = record.offset_near(instant, record.instants)
        try:
            local = EPOCH + datetime.timedelta(seconds=round(instant + offset, 3))
        except OverflowError:
            return f"{t:.6g} {self.unit}"
        if record.has_zone:
            local = local.replace(tzinfo=datetime.timezone(datetime.timedelta(seconds=offset)))
        text = local.isoformat(" ", "milliseconds" if local.microsecond else "seconds")
        return text if self._moments.order else text.partition(" ")[2]
