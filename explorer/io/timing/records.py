"""One table's dates or times of day, and what must be settled before they are instants."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from explorer.errors import InputError, blaming
from explorer.io.file_units import Column, FileUnits
from explorer.io.tables.dates import DAY, Moments
from explorer.io.tables.table import Table
from explorer.io.timing import zones
from explorer.io.timing.zones import Succession
from explorer.support.arrays import Array
from explorer.support.unit_names import usual_name

_MINUTES_FIRST = re.compile(r"(?<![\w:])(?:m+|min):s", re.IGNORECASE)
_HOURS_FIRST = re.compile(r"\b(?:h+|hr):m|clock|time of day", re.IGNORECASE)


@dataclass(eq=False)
class Record:
    """One table's times, in seconds."""

    table: Table
    headers: Sequence[str]
    counter: str | None
    resolution: float
    seconds: Array  # as written
    offsets: Array  # of its zone; 0 if it has none
    succession: Succession
    has_zone: bool = False
    counts_minutes: bool = False  # its 12:30 is twelve and a half of them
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


def tell_hours_from_minutes(
    record: Record, has_two_parts: Array, file_units: FileUnits, has_zone: bool
) -> None:
    """12:30 is in hours if it runs past midnight. Else the header or the user must say."""
    column = Column(record.table, record.headers[0], "t")
    given = file_units.given(column)
    text = given or column.header
    unit = usual_name(file_units.stated(column))
    if _MINUTES_FIRST.search(text) or (unit == "min" and has_two_parts.any()):
        if not (has_two_parts.any() or np.nanmax(record.seconds % 60)):
            if not given:  # a spreadsheet turns a typed 1:30 into 01:30:00
                cause = "it says minutes and seconds, but holds hours and minutes"
                raise column.refusal(cause, "mm:ss", ' or "hh:mm"')
            has_two_parts = np.isfinite(record.seconds)
        record.seconds[has_two_parts] /= 60
        record.resolution = min(record.resolution, 1)
        record.zero = 0.0
        record.counts_minutes = True
        return
    steps = record.succession.steps(record.seconds)
    passes_midnight = np.nanmax(record.seconds) < DAY and (steps < -DAY / 2).any()
    is_told = _HOURS_FIRST.search(text) or unit == "h" or has_zone or zones.zone_in(text)
    if has_two_parts.any() and not (is_told or passes_midnight):
        cell = record.table.moments[column.header][int(has_two_parts.argmax())].strip()
        cause = f"{cell} may be hours and minutes, or minutes and seconds"
        raise column.refusal(cause, "hh:mm", ' or "mm:ss"')


def localise(
    record: Record, moments: Moments, name_of: Array, given: datetime.tzinfo | None
) -> None:
    """By the stamps, else the header, else the `given` zone."""
    names = moments.zones
    is_dated = moments.order is not None
    zone = zones.zone_in(" ".join(record.headers), given)
    own = {k: zones.zone_named(names[k], names) for k in np.unique(name_of[record.succession.rows])}
    if len(own) > 1 and not zone and None in own.values():
        unknown = next(k for k, each in own.items() if each is None)
        raise InputError(
            f"{record.place((name_of == unknown).argmax())}: the zone {names[unknown]!r} is "
            "unknown or missing, while other stamps have another. Give time_zone."
        )
    for number, each in own.items():
        if (each := each or zone) is not None and (is_dated or each.utcoffset(None) is not None):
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


def past_midnight(records: list[Record]) -> list[str]:
    """Times of day go on into the next day. A file moves by one if it then meets the first.

    It gives a warning for each that moves.
    """
    notes = []
    for record in records:
        # A long table is in the order of time, or of its sensors.
        orders = Succession.of(record.seconds, None), record.succession
        record.seconds += DAY * min((_midnights(record.seconds, e) for e in orders), key=np.max)
        if record.zero == 0 or re.search("(?i)elapsed|duration|stopwatch", record.headers[0]):
            record.zero = 0.0
        elif days := max((0, 1, -1), key=partial(_overlap, records[0], record)):
            record.seconds += DAY * days
            notes.append(
                f"{record.table.name} has no dates, and is taken to start on the day "
                f"{'after' if days > 0 else 'before'} {records[0].table.name}."
            )
    return notes


def spread_stamps(record: Record, spread: bool | None, is_long: bool) -> None:
    """Rows share their stamps where a spreadsheet has cut off the seconds, or as repeats."""
    steps = record.succession.steps(record.instants)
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


def _midnights(seconds: Array, succession: Succession) -> Array:
    """How many each time of day has behind it."""
    rows = succession.rows
    falls = np.cumsum(np.append(False, (np.diff(seconds[rows]) < -DAY / 2) & succession.goes_on))
    counts = np.zeros(len(seconds))
    counts[rows] = falls - np.maximum.accumulate(falls * np.append(True, ~succession.goes_on))
    return counts


def _overlap(first: Record, other: Record, days: int) -> tuple[bool, float]:
    """Whether they meet if the other moves by so many days; if so, how near they start."""
    start = other.first + DAY * days
    end = np.nanmax(other.instants) + DAY * days
    meets = bool(start <= np.nanmax(first.instants) and end >= first.first)
    return meets, -abs(start - first.first)


def refuse_an_unknown_zone(records: list[Record]) -> None:
    tables = {each.has_zone: each.table for each in records}
    if len(tables) > 1:
        raise InputError(
            f"{tables[True].name} names its time zone, and {tables[False].name} does not. Give "
            'that of the latter, as in time_zone = "+01:00".'
        )


def _refuse_summer_time(record: Record) -> None:
    if (row := zones.row_after_a_change(record.seconds, record.succession)) is not None:
        with blaming("time_zone"):
            raise InputError(
                f"{record.place(row)}: the clock jumps by an hour, as if summer time began or "
                'ended. Name its zone in the header, or as in time_zone = "Europe/Berlin". If it '
                'is a true gap, that is "UTC".'
            )


def refuse_a_restart(table: Table, times: Array) -> None:
    """Rows may come in no order, or twice. But a record in order must not jump back and go on."""
    rows = np.flatnonzero(np.isfinite(times))
    own = times[rows]
    falls = np.diff(own) < 0
    if not 0 < falls.sum() <= max(0.05 * len(falls), 1):  # else they are in no order
        return
    is_past = own < np.maximum.accumulate(own)
    cells = np.nan_to_num(np.column_stack([times, *table.columns.values()])[rows])
    past = np.intersect1d(np.flatnonzero(is_past), np.unique(cells, axis=0, return_index=True)[1])
    if len(past) > falls.sum():  # which a few swapped rows do not reach
        raise InputError(
            f"{table.name}, {table.place(int(rows[past[0]]))}: the time goes back. If the logger "
            "restarted, or its clock has 12 hours, correct the times. "
            "If summer time ended, give time_zone. If the times are "
            "right, sort the rows by them."
        )
