"""Turns the columns of time in an experiment's tables into one t, and reads typed dates on it."""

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
    past_midnight,
    refuse_a_restart,
    zone_named,
)
from explorer.support.arrays import Array
from explorer.support.errors import InputError, as_number, blaming
from explorer.support.headers import role_of, usual_name
from explorer.support.typed import refusal
from explorer.survey.units import Units, seconds_in, unit_named

KEYS = ("time_unit", "date_order", "time_zone", "start", "spread")
TIME_UNITS = ("s", "min", "h", "d")

TimeColumns = Mapping[Table, Sequence[str]]  # the headers that give each table's time


def _rounded(times: Array, factor: float) -> Array:
    """Rounds converted times, so that equal times from files in different units stay equal."""
    return times if factor == 1 else np.array([f"{each:.13g}" for each in times.tolist()], float)


class Clock:
    """The time t of one [[experiment]] table: its unit, its origin, and how it relates to dates.

    `read` turns the tables' columns into t. After that, `time` reads a typed date on the same
    clock, and `in_words` writes a t as a date. `notes` gathers the warnings.
    """

    def __init__(self, entry: Mapping[str, Any], units: Units | None = None) -> None:
        for key, choices in (("time_unit", TIME_UNITS), ("date_order", ORDERS)):
            if entry.get(key, choices[0]) not in choices:
                given = str(entry[key])[:40]
                raise refusal(f"{key} is {given!r}. Give one of {', '.join(choices)}.", key)
        if not isinstance(entry.get("spread", False), bool):
            raise InputError("spread is neither true nor false. Write one of them, without quotes.")
        self._entry = entry
        self._zone = as_zone(entry["time_zone"]) if "time_zone" in entry else None
        self._file_units = FileUnits(entry.get("file_units"))
        self.unit: str = units.time if units else entry.get("time_unit", "")  # of t, if it is known
        # Of that unit, in seconds:
        self._length = seconds_in(units.time, "time") if units else SECONDS_IN.get(self.unit, 1.0)
        self.unit_in_words: dict[Table, str] = {}  # of times that are numbers
        self._records: list[TimeRecord] = []  # of times that are dates or times of day
        self._order: str | None = None  # of day, month and year, if there are dates
        self._is_sure_of_the_day = False
        self._origin = 0.0  # the instant of t = 0
        self._serial: tuple[float, float] | None = None  # the first number, and its unit
        self.notes: list[str] = []

    def _adopt(self, unit: str) -> None:
        """Takes a file's unit for that of t, unless t has one already."""
        if not self.unit:
            self.unit, self._length = unit, SECONDS_IN.get(unit) or seconds_in(unit, "t")

    def read(self, tables: TimeColumns, sensor: Array | None = None) -> dict[Table, Array]:
        """The t of each row, from each table's columns of time.

        A long table, which has a row for each reading, gives each row's `sensor`.
        """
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
        """Whether the times are dates.

        A spreadsheet's dates look like seconds, so it may have to ask.
        """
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

    def _numbers(self, tables: TimeColumns) -> dict[Table, Array]:
        """The t of tables whose times are plain numbers, each converted from its own unit."""
        columns = [Column(table, headers[0], "t") for table, headers in tables.items()]
        stated = [self._file_units.stated(each) for each in columns]
        factors = [1.0] * len(columns)
        if self.unit:
            self._check_time_unit(columns, stated)
            factors = [*map(self._factor, columns)]
        else:
            self._file_units.check_alike(columns, "Give time_unit, to which both are converted.")
            if (unit := usual_name(max(stated, key=bool)) or "") in TIMES:
                self._adopt(unit)
        with blaming("start"):
            start = as_number(self._entry.get("start", 0), "start, for times that are numbers,")
        return {
            each.table: _rounded(factor * each.table.column(each.header), factor) - start
            for each, factor in zip(columns, factors, strict=True)
        }

    def _check_time_unit(self, columns: list[Column], stated: list[str]) -> None:
        """Refuses a time_unit that is neither the unit of t nor that of any column."""
        given = self._entry.get("time_unit")
        is_of_use = given is None or SECONDS_IN[given] == self._length or not all(stated)
        if not (is_of_use or given in map(usual_name, stated)):
            raise refusal(
                f"{columns[0].place} is in {stated[0]} and the survey in {self.unit}, but "
                f'time_unit is "{given}". Remove time_unit, or if the file is wrong, write '
                f'file_units = {{ t = "{given}" }}.',
                "file_units",
                "t",
            )

    def _factor(self, column: Column) -> float:
        """The factor that converts a column to the unit of t. It notes what was assumed."""
        usual = self._entry.get("time_unit", self.unit)  # of a column that states none
        factor = SECONDS_IN.get(usual, self._length) / self._length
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

    def _dates(self, tables: TimeColumns, sensor: Array | None) -> dict[Table, Array]:
        """The t of tables whose times are dates or times of day. It counts from the first one."""
        self._records = records = self._as_written(tables, sensor)
        if self._order is None:
            self.notes += past_midnight(records)
        if len(zoned := {each.has_zone: each.table.name for each in records}) > 1:
            raise refusal(
                f"{zoned[True]} names its time zone, and {zoned[False]} does not. Give that of the "
                'latter, as in time_zone = "+01:00".',
                "time_zone",
            )
        for record in records:
            if not (record.counter and self._follow_counter(record, record.counter)):
                record.spread_stamps(self._entry.get("spread"), is_long=sensor is not None)
        first = records[0]
        if serial := serial_kind(first.table, first.headers[0]):
            self._take_as_serial(first, *serial)
        self._adopt("s")
        self._origin = min(each.first if each.zero is None else each.zero for each in records)
        last = max(np.nanmax(each.instants) for each in records)
        if "start" in self._entry:
            with blaming("start"):
                self._origin += self._length * self._start(self._entry["start"], last)
        elif "initial" in self._entry and self._order is None and 0 < self._origin < last / 10:
            # Times of day count from the first reading, but a stopwatch started before that.
            raise refusal(
                f"{first.table.name}: the times begin at {self.in_words(0)}, so they may be a "
                'stopwatch\'s. If they are, add start = "00:00:00". If they are times of day, give '
                "as start the time at which the experiment began.",
                "start",
            )
        return {e.table: np.round(e.instants - self._origin, 6) / self._length for e in records}

    def _as_written(self, tables: TimeColumns, sensor: Array | None) -> list[TimeRecord]:
        """A record for each table. They are read together, to share one order of day and month."""
        columns = [joined(table, headers) for table, headers in tables.items()]
        ends = np.cumsum([table.rows_read for table in tables])

        def place(cell: int) -> str:
            table = list(tables)[number := int(np.searchsorted(ends, cell, "right"))]
            return f"{table.name}, {table.place(cell - ends[number] + table.rows_read)}"

        cells = [cell for each in columns for cell in each.cells]
        added = np.concatenate([each.added for each in columns])
        moments = read_moments(cells, self._entry.get("date_order"), place, added)
        self._order, self._is_sure_of_the_day = moments.order, moments.sure_of_the_day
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
                record.tell_hours_from_minutes(has_two_parts, self._file_units, bool(self._zone))
            if moments.are_durations:
                record.zero = 0.0
            record.localise(moments, moments.zone_of[rows], self._zone)
            records.append(record)
        return records

    def _follow_counter(self, record: TimeRecord, header: str) -> bool:
        """Lets a counter give the dates finer digits and its unit, if it keeps step with them."""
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
            self._adopt(unit)
            return True
        self.notes.append(
            f"{record.table.name}: {header[:40]!r} does not keep step with the dates, which are "
            f'used. To use it instead, write columns = {{ t = "{header[:40]}" }}.'
        )
        return False

    def _take_as_serial(self, record: TimeRecord, words: str, unit: str) -> None:
        """Notes that the times count from an epoch, so that a typed start may do so too."""
        header = record.headers[0]
        self._adopt(unit)
        self._serial = float(np.nanmin(record.table.column(header))), SECONDS_IN[unit]
        self.notes.append(
            f"The times of {header[:40]!r} look like {words}, and are read so; t counts in "
            f'{self.unit}. If they are plain seconds, write file_units = {{ t = "s" }}.'
        )

    # Typed times

    def _start(self, value: Any, last: float) -> float:
        """The t of the start that was given. `last` is the instant of the last reading."""
        start = self.time(value, "start")
        if not is_moment(str(value)):
            if self._serial is None or start < self._serial[0] / 2:
                return start
            return (start - self._serial[0]) * self._serial[1] / self._length
        is_late = start * self._length > last - self._origin
        is_of_yesterday = is_late and not read_moments([str(value)], None, str).order
        return start - DAY / self._length * is_of_yesterday

    def time(self, value: Any, name: str, after: float | None = None) -> float:
        """The t of a typed value: a number, or a date or a time of day on the readings' clock.

        A time of day is the first such after the t `after`, or else after 12 hours before t = 0.
        """
        text = str(value)
        if not is_moment(text):
            return as_number(value, name)
        if not self._records:
            raise InputError(f"{name} is a date, but the times are numbers. Give a number too.")
        moment = self._typed(text, name)
        record = self._records[0]
        seconds = float(moment.seconds[0])
        if record.counts_minutes and np.any(moment.has_two_parts):
            seconds /= 60
        if moment.order is None:
            local = self._origin + record.offset_near(self._origin, record.instants)
            seconds += local - local % DAY
            earliest = local + (-DAY / 2 if after is None else after * self._length)
            seconds += DAY * max((earliest - seconds) // DAY + 1, 0) * (record.zero != 0)
        elif not (self._is_sure_of_the_day and moment.sure_of_the_day):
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
        return round(seconds - offset - self._origin, 6) / self._length

    def _typed(self, text: str, name: str) -> Moments:
        """Reads a typed date in the readings' order of day and month, or else in any that fits."""
        if (self._is_sure_of_the_day and self._order != "ymd") or "date_order" in self._entry:
            with suppress(InputError):
                return read_moments([text], self._order, str)
        return read_moments([text], None, lambda _: name)

    def as_typed(self, t: float) -> float | str:
        """A value that `time` reads back as t. It is a date if it can be, which needs no unit."""
        if not (self._records and self._is_sure_of_the_day):
            return float(f"{t:.6g}")
        is_fine = min(each.resolution for each in self._records) < 1
        return self.in_words(t if is_fine else round(t * self._length) / self._length)

    def in_words(self, t: float) -> str:
        """A t as the first table would write it: a date, a time of day, or a number and a unit."""
        number = f"{t:.6g} {self.unit}".strip()
        if not self._records:
            return number
        record = self._records[0]
        instant = self._origin + t * self._length
        offset = record.offset_near(instant, record.instants)
        try:
            local = EPOCH + datetime.timedelta(seconds=round(instant + offset, 3))
        except OverflowError:
            return number
        if record.has_zone:
            local = local.replace(tzinfo=datetime.timezone(datetime.timedelta(seconds=offset)))
        text = local.isoformat(" ", "milliseconds" if local.microsecond else "seconds")
        return text if self._order else text.partition(" ")[2]
