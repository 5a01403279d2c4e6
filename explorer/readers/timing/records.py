"""One table's dates or times of day, and the time zones that turn them into instants."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from explorer.readers.file_units import Column, FileUnits
from explorer.readers.tables.dates import DAY, Moments
from explorer.readers.tables.table import Table
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.headers import usual_name
from explorer.support.typed import refusal

HOUR = 3600.0
EPOCH = datetime.datetime(1970, 1, 1)

# Hours east of Greenwich. CST and IST are left out, since several zones go by those.
_ABBREVIATIONS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "BST", "WEST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET", "SAST"), 2),
    **{"EEST": 3, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10},
    **{"AEDT": 11, "NZST": 12, "NZDT": 13, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6},
    **{"MST": -7, "PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10},
}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+−])(\d\d?):?(\d\d)?", re.IGNORECASE)
_IN_A_HEADER = re.compile(
    r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)(?:/[\w+-]+){1,2}"
    r"|(?:UTC|GMT) ?[-+−]\d\d?(?::?\d\d)?"
    rf"|(?<![A-Za-z])(?:{'|'.join(each for each in _ABBREVIATIONS if each != 'Z')})(?![A-Za-z])"
)
# A header that names both winter and summer time says that the clock changes.
_WINTER_AND_SUMMER = {
    "America/Los_Angeles": "PST PDT",
    "America/Denver": "MST MDT",
    "America/Chicago": "CST CDT",
    "America/New_York": "EST EDT",
    "America/Anchorage": "AKST AKDT",
    "Europe/London": "GMT BST WET WEST",
    "Europe/Berlin": "CET CEST MEZ MESZ",
    "Europe/Athens": "EET EEST",
    "Australia/Adelaide": "ACST ACDT",
    "Australia/Sydney": "AEST AEDT",
    "Pacific/Auckland": "NZST NZDT",
}
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)  # clocks change in the small hours of a Sunday in these
_MINUTES_FIRST = re.compile(r"(?<![\w:])(?:m+|min):s", re.IGNORECASE)
_HOURS_FIRST = re.compile(r"\b(?:h+|hr):m|clock|time of day", re.IGNORECASE)


def zone_named(name: str, beside: tuple[str, ...] = ()) -> datetime.tzinfo | None:
    """The time zone of a name or an offset, or None. `beside` are the other names in its column."""
    name = name.strip()
    hours = _ABBREVIATIONS.get(name.upper(), -6 if name == "CST" and "CDT" in beside else None)
    if match := _OFFSET.fullmatch(name):
        hours = (int(match[2]) + int(match[3] or 0) / 60) * (1 if match[1] == "+" else -1)
    if hours is not None:
        return datetime.timezone(datetime.timedelta(hours=hours)) if abs(hours) < 24 else None
    try:
        return ZoneInfo(name) if re.fullmatch(r"[A-Za-z]+(/[\w+-]+){1,2}", name) else None
    except (KeyError, ValueError, OSError):
        return None


def as_zone(value: object) -> datetime.tzinfo:
    """The time zone that the user gave as time_zone."""
    if (zone := zone_named(str(value)[:60])) is None:
        raise refusal(
            f'time_zone is {str(value)[:40]!r}. Give a name such as "Europe/Berlin" or "UTC", or '
            'an offset such as "+01:00".',
            "time_zone",
        )
    return zone


def _zone_in(header: str, given: datetime.tzinfo | None = None) -> datetime.tzinfo | None:
    """The time zone that a header names, or else the `given` one.

    A header that names both winter and summer time also yields to the given zone.
    """
    words = set(re.findall("[A-Z]+", header))
    for region, names in _WINTER_AND_SUMMER.items():
        if len(words & set(names.split())) > 1:
            return given or ZoneInfo(region)
    match = _IN_A_HEADER.search(header)
    return (zone_named(match[0]) if match else None) or given


@dataclass(frozen=True, eq=False)
class Succession:
    """Which rows of a table follow each other: those of one sensor, from the oldest."""

    rows: Array
    goes_on: Array  # from each of them to the next

    @classmethod
    def of(cls, seconds: Array, sensor: Array | None) -> "Succession":
        """The succession of rows with these times. A table may also run from the newest."""
        rows = np.flatnonzero(np.isfinite(seconds))
        sensor = np.zeros(len(seconds), np.int8) if sensor is None else sensor
        rows = rows[np.argsort(sensor[rows], kind="stable")]
        goes_on = np.diff(sensor[rows]) == 0
        is_reversed = np.sign(np.diff(seconds[rows])[goes_on]).sum() < 0
        return cls(rows[::-1], goes_on[::-1]) if is_reversed else cls(rows, goes_on)

    def steps(self, seconds: Array) -> Array:
        """The time from each row to the next of its sensor."""
        return np.diff(seconds[self.rows])[self.goes_on]


def _offsets_in(zone: datetime.tzinfo, seconds: Array, succession: Succession) -> Array:
    """The seconds by which each local time is ahead of UTC, or NaN if the zone skips that time.

    When summer time ends an hour comes twice. Its second pass begins where the record goes back.
    """
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(seconds), fixed.total_seconds())
    rows = succession.rows
    halves, which = np.unique(seconds[rows] // (HOUR / 2), return_inverse=True)
    moments = [EPOCH + datetime.timedelta(hours=each / 2) for each in halves]
    earlier, later = (
        np.array([zone.utcoffset(each.replace(fold=fold)) for each in moments], "m8[s]")[which]
        for fold in (0, 1)
    )
    is_twice = earlier > later
    stays_twice = np.append(False, is_twice[1:] & is_twice[:-1] & succession.goes_on)
    falls = np.cumsum(stays_twice & (np.diff(seconds[rows], prepend=0) <= 0))
    is_second = falls > np.maximum.accumulate(np.where(stays_twice, 0, falls))
    offsets = np.full(len(seconds), np.nan)
    offsets[rows] = np.where(is_second, later, earlier).astype(float)
    offsets[rows[earlier < later]] = np.nan
    return offsets


@dataclass(eq=False)
class TimeRecord:
    """One table's times in seconds. Its methods correct them in place, step by step."""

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
        """The times in UTC, or as written if the zone is not known."""
        return self.seconds - self.offsets

    @property
    def first(self) -> float:
        return float(np.nanmin(self.instants))

    def place(self, row: int | np.intp) -> str:
        return f"{self.table.name}, {self.table.place(int(row))}"

    def offset_near(self, seconds: float, among: Array) -> float:
        """The zone's offset at the row whose entry of `among` is nearest to the `seconds`."""
        return float(self.offsets[np.nanargmin(np.abs(among - seconds))])

    def tell_hours_from_minutes(
        self, has_two_parts: Array, file_units: FileUnits, has_zone: bool
    ) -> None:
        """Decides whether 12:30 is hours and minutes, or minutes and seconds.

        It is in hours if the record runs past midnight. Otherwise the header or the user must say.
        """
        column = Column(self.table, self.headers[0], "t")
        given = file_units.given(column)
        text = given or column.header
        unit = usual_name(file_units.stated(column))
        if _MINUTES_FIRST.search(text) or (unit == "min" and has_two_parts.any()):
            if not (has_two_parts.any() or np.nanmax(self.seconds % 60)):
                if not given:  # a spreadsheet turns a typed 1:30 into 01:30:00
                    cause = "it says minutes and seconds, but holds hours and minutes"
                    raise column.refusal(cause, "mm:ss", ' or "hh:mm"')
                has_two_parts = np.isfinite(self.seconds)
            self.seconds[has_two_parts] /= 60
            self.resolution = min(self.resolution, 1)
            self.zero = 0.0
            self.counts_minutes = True
            return
        steps = self.succession.steps(self.seconds)
        passes_midnight = np.nanmax(self.seconds) < DAY and (steps < -DAY / 2).any()
        is_told = _HOURS_FIRST.search(text) or unit == "h" or has_zone or _zone_in(text)
        if has_two_parts.any() and not (is_told or passes_midnight):
            cell = self.table.moments[column.header][int(has_two_parts.argmax())].strip()
            cause = f"{cell} may be hours and minutes, or minutes and seconds"
            raise column.refusal(cause, "hh:mm", ' or "mm:ss"')

    def localise(self, moments: Moments, name_of: Array, given: datetime.tzinfo | None) -> None:
        """Sets the offsets from UTC: by the stamps, else the header, else the `given` zone."""
        names = moments.zones
        is_dated = moments.order is not None
        zone = _zone_in(" ".join(self.headers), given)
        own = {k: zone_named(names[k], names) for k in np.unique(name_of[self.succession.rows])}
        if len(own) > 1 and not zone and None in own.values():
            unknown = next(k for k, each in own.items() if each is None)
            raise refusal(
                f"{self.place((name_of == unknown).argmax())}: the zone {names[unknown]!r} is "
                "unknown or missing, while other stamps have another. Give time_zone.",
                "time_zone",
            )
        for number, named in own.items():
            # Without a date, only a fixed offset can be applied.
            if (each := named or zone) and (is_dated or each.utcoffset(None) is not None):
                offsets = _offsets_in(each, self.seconds, self.succession)
                self.offsets[name_of == number] = offsets[name_of == number]
                self.has_zone = True
        if (skipped := np.isnan(self.offsets) & np.isfinite(self.seconds)).any():
            raise refusal(
                f"{self.place(skipped.argmax())}: {zone} skips that time, so the logger kept no "
                'summer time. Give its offset, as in time_zone = "+01:00".',
                "time_zone",
            )
        if is_dated and not self.has_zone:
            self._refuse_summer_time()

    def _refuse_summer_time(self) -> None:
        """Refuses a regular record that jumps by an hour just when summer time begins or ends."""
        steps = self.succession.steps(self.seconds)
        if len(steps) < 4 or not 0 < (usual := np.median(steps)) <= 12 * HOUR:
            return
        later_rows = self.succession.rows[1:][self.succession.goes_on]
        for row in later_rows[np.abs(np.abs(steps - usual) - HOUR) < 1]:
            moment = EPOCH + datetime.timedelta(seconds=self.seconds[row])
            is_early = self.seconds[row] % DAY <= 4 * HOUR + usual
            if moment.month in _MONTHS_OF_CHANGE and moment.weekday() == 6 and is_early:
                raise refusal(
                    f"{self.place(row)}: the clock jumps by an hour, as if summer time began "
                    "or ended. Name its zone in the header, or as in time_zone = "
                    '"Europe/Berlin". If it is a true gap, that is "UTC".',
                    "time_zone",
                )

    def spread_stamps(self, spread: bool | None, is_long: bool) -> None:
        """Spreads rows that share a stamp evenly up to the next stamp, if the user says so.

        Rows share stamps where a spreadsheet has cut off the seconds, but also where they were read
        at once. So if many do and `spread` is not given, it asks.
        """
        steps = self.succession.steps(self.instants)
        if spread is False or not steps.any() or steps.all():
            return
        step = float(np.median(steps[steps != 0]))
        if spread is None:
            if len(steps) < 8 or np.mean(steps == 0) < 0.4 or step not in (1, 60, DAY):
                return
            raise refusal(
                f"{self.table.name}: several rows share each stamp. If finer digits were cut "
                "off, add spread = true, which spreads them evenly up to the next stamp. If "
                "they were read at once, add spread = false.",
                "spread",
            )
        if is_long:
            raise InputError("spread needs a column for each sensor. Give the full times instead.")
        firsts = np.flatnonzero(np.append(True, steps != 0))
        counts = np.diff(firsts, append=len(steps) + 1)
        sizes = counts.copy()
        sizes[[0, -1]] = np.maximum(sizes[[0, -1]], int(np.median(counts)))  # which are partial
        ranks = np.arange(len(steps) + 1) - np.repeat(firsts, counts)
        ranks[: counts[0]] += sizes[0] - counts[0]
        self.seconds[self.succession.rows] += step * ranks / np.repeat(sizes, counts)


def past_midnight(records: list[TimeRecord]) -> list[str]:
    """Lets times of day run on into the next day, and returns a warning for each file that moves.

    A file moves by a whole day if it then meets the first file.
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


def _midnights(seconds: Array, succession: Succession) -> Array:
    """How many midnights lie before each time of day."""
    rows = succession.rows
    falls = np.cumsum(np.append(False, (np.diff(seconds[rows]) < -DAY / 2) & succession.goes_on))
    counts = np.zeros(len(seconds))
    counts[rows] = falls - np.maximum.accumulate(falls * np.append(True, ~succession.goes_on))
    return counts


def _overlap(first: TimeRecord, other: TimeRecord, days: int) -> tuple[bool, float]:
    """Whether two records meet if the other moves by so many days, and how near they then start."""
    start = other.first + DAY * days
    end = np.nanmax(other.instants) + DAY * days
    meets = bool(start <= np.nanmax(first.instants) and end >= first.first)
    return meets, -abs(start - first.first)


def refuse_a_restart(table: Table, times: Array) -> None:
    """Refuses a record that is in order, but jumps back in time and goes on from there.

    Rows that come in no order at all, or twice, are accepted.
    """
    rows = np.flatnonzero(np.isfinite(times))
    own = times[rows]
    falls = np.diff(own) < 0
    if not 0 < falls.sum() <= max(0.05 * len(falls), 1):  # else they are in no order
        return
    is_past = own < np.maximum.accumulate(own)
    cells = np.nan_to_num(np.column_stack([times, *table.columns.values()])[rows])
    past = np.intersect1d(np.flatnonzero(is_past), np.unique(cells, axis=0, return_index=True)[1])
    if len(past) > falls.sum():  # which a few swapped rows do not reach
        raise refusal(
            f"{table.name}, {table.place(int(rows[past[0]]))}: the time goes back. If the logger "
            "restarted, or its clock has 12 hours, correct the times. "
            "If summer time ended, give time_zone. If the times are "
            "right, sort the rows by them.",
            "time_zone",
        )
