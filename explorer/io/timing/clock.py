"""From the columns of time in an experiment's tables to one t; and typed dates on that clock."""

import datetime
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from explorer.errors import InputError, blaming
from explorer.io.file_units import TIMES, Column, FileUnits
from explorer.io.tables.dates import DAY, ORDERS, Moments, is_moment, read_moments
from explorer.io.tables.table import Table
from explorer.io.timing import zones
from explorer.io.timing.columns import SECONDS_IN, is_dated, joined, serial_kind
from explorer.io.timing.zones import EPOCH, Succession
from explorer.model.units import Units, seconds_in, unit_named
from explorer.support.arrays import Array
from explorer.support.headers import role_of
from explorer.support.keys import as_number
from explorer.support.unit_names import usual_name

KEYS = ("time_unit", "date_order", "time_zone", "start", "spread")
TIME_UNITS = ("s", "min", "h", "d")
_MINUTES_FIRST = re.compile(r"(?<![\w:])(?:m+|min):s", re.IGNORECASE)
_HOURS_FIRST = re.compile(r"\b(?:h+|hr):m|clock|time of day", re.IGNORECASE)


@dataclass(eq=False)
class _Record:
    """One table's times, in seconds."""

    table: Table
    headers: Sequence[str]
    counter: str | None
    resolution: float
    seconds: Array  # as written
    offsets: Array  # of its zone; 0 if it has none
    succession: Succession
    has_zone: bool = False
    zero: float | None = None  # where its own count of time begins

    @property
    def instants(self) -> Array:
        return self.seconds - self.offsets

    @property
    def first(self) -> float:
        return float(np.nanmin(self.instants))

    def place(self, row: int | np.intp) -> str:
        return f"{self.table.name}, {self.table.place(int(row))}"

    def offset_near(self, seconds: float, among: Array) -> float:
        return float(self.offsets[np.nanargmin(np.abs(among - seconds))])


def _rounded(times: Array, factor: float) -> Array:
    """So that equal times from files in different units stay equal."""
    return times if factor == 1 else np.array([f"{each:.13g}" for each in times.tolist()], float)


def _midnights(seconds: Array, succession: Succession) -> Array:
    """How many each time of day has behind it."""
    rows = succession.rows
    falls = np.cumsum(np.append(False, (np.diff(seconds[rows]) < -DAY / 2) & succession.goes_on))
    counts = np.zeros(len(seconds))
    counts[rows] = falls - np.maximum.accumulate(falls * np.append(True, ~succession.goes_on))
    return counts


def _overlap(first: _Record, other: _Record, days: int) -> tuple[bool, float]:
    """Whether they meet if the other moves by so many days; if so, how near they start."""
    start = other.first + DAY * days
    end = np.nanmax(other.instants) + DAY * days
    meets = bool(start <= np.nanmax(first.instants) and end >= first.first)
    return meets, -abs(start - first.first)


def _refuse_an_unknown_zone(records: list[_Record]) -> None:
    tables = {each.has_zone: each.table for each in records}
    if len(tables) > 1:
        raise InputError(
            f"{tables[True].name} names its time zone, and {tables[False].name} does not. Give "
            'that of the latter, as in time_zone = "+01:00".'
        )


def _refuse_summer_time(record: _Record) -> None:
    if (row := zones.row_after_a_change(record.seconds, record.succession)) is not None:
        with blaming("time_zone"):
            raise InputError(
                f"{record.place(row)}: the clock jumps by an hour, as if summer time began or "
                'ended. Name its zone in the header, or as in time_zone = "Europe/Berlin". If it '
                'is a true gap, that is "UTC".'
            )


def _refuse_a_restart(table: Table, times: Array) -> None:
    """Rows may come in any order, or twice. But other readings of a span that is past are wrong."""
    rows = np.flatnonzero(np.isfinite(times))
    own = times[rows]
    falls = np.diff(own) < 0
    if not 0 < falls.sum() < 0.05 * len(falls):
        return
    is_past = (own[0] <= own) & (own < np.maximum.accumulate(own))
    cells = np.nan_to_num(np.column_stack([times, *table.columns.values()])[rows])
    past = np.intersect1d(np.flatnonzero(is_past), np.unique(cells, axis=0, return_index=True)[1])
    if len(past) > falls.sum():  # which a few swapped rows do not reach
        raise InputError(
            f"{table.name}, {table.place(int(rows[past[0]]))}: the time goes back. If the logger "
            "restarted, correct the times. If summer time ended, give time_zone. If the times are "
            "right, sort the rows by them."
        )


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
        self._zone = zones.as_zone(entry["time_zone"]) if "time_zone" in entry else None
        self._file_units = FileUnits(entry.get("file_units"))
        stated = entry.get("time_unit")
        self._unit = stated and (stated, SECONDS_IN[stated])  # of t, with its length in seconds
        self._unit = (units.time, seconds_in(units.time, "time")) if units else self._unit
        self._counts_minutes = False  # a stopwatch's 12:30 is twelve and a half of them
        self.unit_in_words: dict[Table, str] = {}  # of times that are numbers
        self._records: list[_Record] = []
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
            _refuse_a_restart(table, own)
        return times

    def _stated(self, table: Table, header: str) -> str:
        """The unit of a column of times, or empty text."""
        found = self._file_units.statements(Column(table, header, "t"))
        return next((each.unit for each in reversed(found) if each.is_sure), "")

    def _is_dated(self, table: Table, headers: Sequence[str]) -> bool:
        """A spreadsheet's dates are as large as the seconds of a day, so something must tell."""
        if not (serial := serial_kind(table, headers[0])) or len(headers) > 1:
            return is_dated(table, headers)
        if stated := self._stated(table, headers[0]):
            return usual_name(stated) == serial[1]
        if np.nanmax(table.column(headers[0])) < DAY and not re.search(
            "(?i)date|stamp", headers[0]
        ):
            cause = f"the numbers may be {serial[0]}, or plain times"
            raise Column(table, headers[0], "t").refusal(cause, "s", ', or "d" if they are dates')
        return True

    # Numbers

    def _numbers(self, tables: Mapping[Table, Sequence[str]]) -> dict[Table, Array]:
        columns = [Column(table, headers[0], "t") for table, headers in tables.items()]
        stated = [self._stated(each.table, each.header) for each in columns]
        factors = [1.0] * len(columns)
        if self._unit:
            self._check_time_unit(columns, stated)
            factors = [*map(self._factor, columns)]
        else:
            self._file_units.check_alike(columns, "Give time_unit, to which both are converted.")
            unit = usual_name(max(stated, key=bool)) or ""
            self._unit = (
                (unit, SECONDS_IN.get(unit) or seconds_in(unit, "t")) if unit in TIMES else None
            )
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
            self._past_midnight(records)
        _refuse_an_unknown_zone(records)
        for record in records:
            if not (record.counter and self._follow_counter(record, record.counter)):
                self._spread(record, is_long=sensor is not None)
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
    ) -> list[_Record]:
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
            record = _Record(
                table, headers, column.counter, resolution, seconds, 0 * seconds, succession
            )
            if moments.has_two_parts is not None:
                is_joined = bool(np.any(column.added))
                self._tell_hours_from_minutes(record, moments.has_two_parts[rows] & (not is_joined))
            if moments.are_durations:
                record.zero = 0.0
            self._localise(record, moments.zones, moments.zone_of[rows])
            records.append(record)
        return records

    def _tell_hours_from_minutes(self, record: _Record, has_two_parts: Array) -> None:
        """12:30 is in hours if it runs past midnight. Else the header or the user must say."""
        column = Column(record.table, record.headers[0], "t")
        given = self._file_units.given(column)
        text = given or column.header
        unit = usual_name(self._stated(column.table, column.header))
        if _MINUTES_FIRST.search(text) or (unit == "min" and has_two_parts.any()):
            if not (has_two_parts.any() or np.nanmax(record.seconds % 60)):
                if not given:  # a spreadsheet turns a typed 1:30 into 01:30:00
                    cause = "it says minutes and seconds, but holds hours and minutes"
                    raise column.refusal(cause, "mm:ss", ' or "hh:mm"')
                has_two_parts = np.isfinite(record.seconds)
            record.seconds[has_two_parts] /= 60
            record.resolution = min(record.resolution, 1)
            record.zero = 0.0
            self._counts_minutes = True
            return
        steps = record.succession.steps(record.seconds)
        passes_midnight = np.nanmax(record.seconds) < DAY and (steps < -DAY / 2).any()
        is_told = _HOURS_FIRST.search(text) or unit == "h" or zones.zone_in(text, self._zone)
        if has_two_parts.any() and not (is_told or passes_midnight):
            cell = record.table.moments[column.header][int(has_two_parts.argmax())].strip()
            cause = f"{cell} may be hours and minutes, or minutes and seconds"
            raise column.refusal(cause, "hh:mm", ' or "mm:ss"')

    def _refuse_a_stopwatch(self, records: list[_Record]) -> None:
        """Times of day count from the first reading, but a stopwatch started before that."""
        assert self._moments is not None
        last = max(np.nanmax(each.instants) for each in records)
        if self._moments.order is None and 0 < self._origin < last / 10:
            raise InputError(
                f"{records[0].table.name}: the times begin at {self.in_words(0)}, so they may be a "
                'stopwatch\'s. If they are, add start = "00:00:00". If they are times of day, give '
                "as start the time at which the experiment began."
            )

    def _localise(self, record: _Record, names: tuple[str, ...], name_of: Array) -> None:
        """By the stamps, else the header, else time_zone, else any jump to or from summer time."""
        assert self._moments is not None
        is_dated = self._moments.order is not None
        zone = zones.zone_in(" ".join(record.headers), self._zone)
        own = {
            k: zones.zone_named(names[k], names) for k in np.unique(name_of[record.succession.rows])
        }
        if len(own) > 1 and not zone and None in own.values():
            unknown = next(k for k, each in own.items() if each is None)
            raise InputError(
                f"{record.place((name_of == unknown).argmax())}: the zone {names[unknown]!r} is "
                "unknown or missing, while other stamps have another. Give time_zone."
            )
        for number, each in own.items():
            if (each := each or zone) is not None and (
                is_dated or each.utcoffset(None) is not None
            ):
                offsets = zones.offsets_in(each, record.seconds, record.succession)
                record.offsets[name_of == number] = offsets[name_of == number]
                record.has_zone = True
        if (skipped := np.isnan(record.offsets) & np.isfinite(record.seconds)).any():
            raise InputError(
                f"{record.place(skipped.argmax())}: {zone} skips that time, so the logger kept no "
                'summer time. Give its offset, as in time_zone = "+01:00".'
            )
        if is_dated and not record.has_zone:
            _refuse_summer_time(record)

    def _past_midnight(self, records: list[_Record]) -> None:
        """Times of day go on into the next day. A file moves by one if it then meets the first."""
        for record in records:
            # A long table is in the order of time, or of its sensors.
            orders = Succession.of(record.seconds, None), record.succession
            record.seconds += DAY * min((_midnights(record.seconds, e) for e in orders), key=np.max)
            if record.zero == 0 or re.search("(?i)elapsed|duration|stopwatch", record.headers[0]):
                record.zero = 0.0
            elif days := max((0, 1, -1), key=partial(_overlap, records[0], record)):
                record.seconds += DAY * days
                self.notes.append(
                    f"{record.table.name} has no dates, and is taken to start on the day "
                    f"{'after' if days > 0 else 'before'} {records[0].table.name}."
                )

    def _follow_counter(self, record: _Record, header: str) -> bool:
        """A counter that keeps step with the dates gives them finer digits, and its unit."""
        counts = record.table.column(header)
        stated = usual_name(self._stated(record.table, header))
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

    def _spread(self, record: _Record, is_long: bool) -> None:
        """Rows share their stamps where a spreadsheet has cut off the seconds, or as repeats."""
        steps = record.succession.steps(record.instants)
        spread = self._entry.get("spread")
        if spread is False or not steps.any() or steps.all():
            return
        step = float(np.median(steps[steps != 0]))
        if spread is None:
            if len(steps) < 8 or np.mean(steps == 0) < 0.4 or step not in (1, 60, DAY):
                return
            with blaming("spread"):
                raise InputError(
                    f"{record.table.name}: several rows share each stamp. If finer digits were cut "
                    "off, add spread = true, which spreads them evenly up to the next stamp. If "
                    "they were read at once, add spread = false."
                )
        if is_long:
            raise InputError("spread needs a column for each sensor. Give the full times instead.")
        firsts = np.flatnonzero(np.append(True, steps != 0))
        counts = np.diff(firsts, append=len(steps) + 1)
        sizes = counts.copy()
        sizes[[0, -1]] = np.maximum(sizes[[0, -1]], int(np.median(counts)))  # which are partial
        ranks = np.arange(len(steps) + 1) - np.repeat(firsts, counts)
        ranks[: counts[0]] += sizes[0] - counts[0]
        record.seconds[record.succession.rows] += step * ranks / np.repeat(sizes, counts)

    def _take_as_serial(self, record: _Record, words: str, unit: str) -> None:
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
        if self._counts_minutes and np.any(moment.has_two_parts):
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
        if (zone := zones.zone_named(moment.zones[0])) is not None:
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
