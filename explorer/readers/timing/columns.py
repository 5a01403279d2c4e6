"""Finds the columns of a table that give its time, and joins them.

A column is a stamp (a date with a time), a date, a clock (a time of day) or a counter (a plain
number, such as the seconds elapsed). Dates are preferred to counters.
"""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from explorer.readers.tables.dates import DAY, read_moments, stamp_of
from explorer.readers.tables.table import Table
from explorer.readers.text import is_number
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.headers import plain_name, role_of, split_unit, usual_name
from explorer.support.typed import refusal

SECONDS_IN = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}

STAMP, DATE, CLOCK, COUNTER = "stamp", "date", "clock", "counter"
_SAMPLED_CELLS = 400
_COUNTERS = {"elapsed", "elapsedtime", "timestamp", "datetime", "date", "date/time", "xvalue"}
_NAMED_UNITS = ("millis", "seconds", "minutes", "hours", "days")
_CALENDAR = {
    **dict.fromkeys(("year", "yyyy", "yr"), "year"),
    **dict.fromkeys(("month", "mo"), "month"),
    **dict.fromkeys(("day", "dd", "dy"), "day"),
    **dict.fromkeys(("doy", "dayofyear", "dayof", "julianday", "julian", "jday"), "doy"),
}
# Each with its seconds, and how many make up the next larger part.
_OF_A_DAY = {
    **dict.fromkeys(("hour", "hours", "hr", "hh"), (3600.0, 24)),
    **dict.fromkeys(("minute", "minutes", "min", "mn"), (60.0, 60)),
    **dict.fromkeys(("second", "seconds", "sec", "ss"), (1.0, 60)),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), (1e-3, 1000)),
}
# Numbers that count from an epoch: their range, their unit, and their value at 1970.
_SERIALS = {
    "a spreadsheet's dates": (30_000, 60_000, "d", 25_569),
    "MATLAB's dates": (724_000, 754_000, "d", 719_529),
    "Julian dates": (2_445_000, 2_475_000, "d", 2_440_587.5),
    "Unix times": (6e8, 3e9, "s", 0),
    "Unix times in milliseconds": (6e11, 3e12, "ms", 0),
}


def _unit_of(header: str) -> str | None:
    """The key of `SECONDS_IN` that a header mentions.

    It only helps to tell what a column is for.
    """
    unit = usual_name(split_unit(header)[1] or header)
    return unit if unit in SECONDS_IN else None


def _speaks_of_time(header: str) -> bool:
    """Whether a header names a time or a date. A capital T is a temperature."""
    is_temperature = split_unit(header)[0] == "T"
    return not is_temperature and (
        role_of(header) == "t" or bool(re.search("time|date", header.lower()))
    )


def _known(table: Table, header: str) -> Array:
    values = table.column(header)
    return values[np.isfinite(values)]


def _sample(cells: Sequence[str]) -> list[str]:
    return [*cells[:20], *cells[:: len(cells) // _SAMPLED_CELLS | 1], cells[-1]]


def _compact_digits(table: Table, header: str) -> int:
    """8, 10, 12 or 14 if the column's numbers spell YYYYMMDD[hh[mm[ss]]], and else 0."""
    values = _known(table, header)
    if not len(values) or values.min() < 1e7 or values.max() > 1e14 or (values % 1).any():
        return 0
    digits = len(str(int(values[0])))
    dates = values // 10 ** (digits - 8)
    parts = (dates // 10_000, 1900, 2099), (dates // 100 % 100, 1, 12), (dates % 100, 1, 31)
    is_valid = all(low <= each.min() and each.max() <= high for each, low, high in parts)
    return digits if is_valid and digits % 2 == 0 else 0


def serial_kind(table: Table, header: str) -> tuple[str, str] | None:
    """The name and the unit of a count from an epoch, such as Unix time, if a column holds one."""
    values = _known(table, header) if header in table.columns else np.empty(0)
    for words, (low, high, unit, _) in _SERIALS.items() if len(values) > 1 else ():
        if low < values.min() and values.max() < high and _unit_of(header) in (None, unit):
            # Else they may be a late stretch of somebody's seconds.
            is_brief = np.ptp(values) < 0.03 * low and (unit != "d" or (values % 1).any())
            if is_brief or re.search("date|stamp|unix|epoch|serial", header.lower()):
                return words, unit
    return None


def _kind_of(table: Table, header: str, is_named: bool = False) -> str | None:
    """Whether a column is a stamp, a date, a clock or a counter, or None if it is no time.

    A column that the user has named as t `is_named`, and needs no telling header.
    """
    if header in table.moments:
        stamps = [*filter(None, map(stamp_of, _sample(table.moments[header])))]
        if not any(each.date for each in stamps):
            return CLOCK
        return STAMP if any(each.seconds for each in stamps) else DATE
    if header not in table.columns:
        return None
    name = plain_name(header)
    if is_named or _speaks_of_time(header):
        if digits := _compact_digits(table, header):
            return DATE if digits == 8 else STAMP
        if serial_kind(table, header):
            return STAMP if (_known(table, header) % 1).any() or "time" in name else DATE
    is_counter = name in (*_COUNTERS, *_NAMED_UNITS) or name.startswith("elapsed")
    is_time = role_of(header) == "t" and _speaks_of_time(header)
    return COUNTER if is_named or is_counter or is_time else None


def _varies(table: Table, header: str) -> bool:
    if header in table.moments:
        return len({*_sample(table.moments[header])} - {""}) > 1
    return len(values := _known(table, header)) > 0 and np.ptp(values) > 0


def _from_digits(values: Array) -> Array | None:
    """The seconds of the day, if the numbers spell hhmm or hhmmss."""
    known = values[np.isfinite(values)]
    if (known % 1).any() or known.min() < 0 or not 24 < known.max() <= 240_000:
        return None
    hhmmss = values * (100 if known.max() <= 2400 else 1)
    if np.nanmax(hhmmss % 100) >= 60 or np.nanmax(hhmmss // 100 % 100) >= 60:
        return None
    return hhmmss // 10_000 * 3600 + hhmmss // 100 % 100 * 60 + hhmmss % 100


class _Part(NamedTuple):
    """What a column of numbers adds to a date, in seconds."""

    seconds: Array
    resolution: float
    span: float = DAY


def _of_the_day(table: Table, header: str, dates_vary: bool) -> _Part | None:
    """What a column adds to a date, if it holds hours, minutes or another part of the day."""
    name = plain_name(header)
    if header not in table.columns or not len(known := _known(table, header)) or known.min() < 0:
        return None
    values = table.column(header)
    starts_anew = dates_vary and bool((np.diff(known) < 0).any())
    if name in _OF_A_DAY:
        unit, count = _OF_A_DAY[name]
        if known.max() <= count and (starts_anew or name not in _NAMED_UNITS):
            return _Part(values * unit, unit, unit * count)
    if not (name in ("time", "hhmm", "hhmmss", "hourminute", "hrmin", "hour") and len(known) > 1):
        return None
    if _unit_of(header) is None and (spelt := _from_digits(values)) is not None:
        plain, steps = (np.diff(np.unique(each[np.isfinite(each)])) for each in (values, spelt))
        if starts_anew or name != "time" or (len(steps) and np.ptp(steps) == 0 < np.ptp(plain)):
            return _Part(spelt, 60.0 if known.max() <= 2400 else 1.0)
    stated = SECONDS_IN.get(_unit_of(header) or "")
    for unit in (DAY, 3600.0, 60.0, 1.0) if starts_anew else ():
        if DAY / 2 < known.max() * unit <= DAY and stated in (None, unit):
            return _Part(values * unit, 1.0)
    return None


def _calendar(table: Table, headers: Sequence[str]) -> dict[str, str]:
    """The columns of a date that is given as separate numbers."""
    found = {_CALENDAR.get(plain_name(h)): h for h in reversed(headers) if h in table.columns}
    for parts in (("year", "month", "day"), ("year", "doy")):
        if all(each in found for each in parts):
            return {each: found[each] for each in parts}
    return {}


def _are_one_clock(table: Table, first: str, second: str) -> bool:
    """Whether two columns keep step, as local time and UTC do, or the ends of an interval."""
    samples = (_sample(_texts(table, [each])) for each in (first, second))
    try:
        one, other = (read_moments(each, None, str).seconds for each in samples)
    except InputError:
        return False
    return bool(np.nanmax(one - other) - np.nanmin(one - other) <= 3600)


def _only_one(table: Table, headers: list[str], are_dates: bool) -> list[str]:
    """The first of the columns that vary. It refuses to choose unless they are one clock."""
    headers = [each for each in headers if _varies(table, each)] or headers
    for other in headers[1:]:
        if not (are_dates and _are_one_clock(table, headers[0], other)):
            raise refusal(
                f"{table.name}: the columns {headers[0]!r} and {other!r} could both be t. "
                f'Choose one, as in columns = {{ t = "{headers[0]}" }}.',
                "columns",
                "t",
            )
    return headers[:1]


def time_columns(table: Table, named: Sequence[str], free: Sequence[str]) -> list[str]:
    """The headers of a table's time: the date first, then its finer parts, then any counter.

    Those that the user has `named` are kept, and others are sought among the `free` ones.
    """
    kinds = {h: _kind_of(table, h, h in named[:1]) for h in dict.fromkeys([*named, *free])}

    def pick(kind: str) -> list[str]:
        own = [header for header, each in kinds.items() if each == kind]
        exact = [h for h in own if kind == COUNTER and plain_name(h) == "t"]
        chosen = [h for h in own if h in named]
        return chosen[:1] or _only_one(table, exact or own, kind != COUNTER)

    first = kinds[named[0]] if named else None
    if named and named[0] in table.faults and named[0] not in table.moments:
        return [named[0]]  # whose fault is then named
    date = [*_calendar(table, named).values()]
    if first in (None, CLOCK, DATE, STAMP) and not date:
        date = pick(STAMP) if first in (None, STAMP) else []
        date = date or pick(DATE) or [*_calendar(table, list(kinds)).values()]
    clock = [] if date and kinds[date[0]] == STAMP else pick(CLOCK) if first != COUNTER else []
    if not date:
        counter = pick(COUNTER) if first != CLOCK and not (clock and len(named)) else []
        if clock and not counter:
            return clock + _finer_parts(table, kinds, _resolution(table, clock), True)
        _refuse_unread(table, [] if counter else free, "")
        return counter
    vary = any(_varies(table, each) for each in (*date, *clock))
    is_whole = bool(clock) or kinds[date[0]] == STAMP
    others = [each for each in kinds if each not in (*date, *clock)]
    resolution = _resolution(table, clock or date) if is_whole else DAY
    parts = _finer_parts(table, others, resolution, vary)
    counters = [h for h in others if kinds[h] == COUNTER and h not in parts and not named]
    if not (is_whole or parts):
        _refuse_unread(table, others, f"Without it, only the dates of {date[0]!r} remain. ")
    if counters and not (vary or parts):
        return _only_one(table, counters, False)
    return [*date, *clock, *parts, *counters[:1]]


def _resolution(table: Table, headers: list[str]) -> float:
    stamps = filter(None, map(stamp_of, _sample(_texts(table, headers))))
    return min((each.resolution for each in stamps), default=DAY)


def _finer_parts(
    table: Table, headers: Iterable[str], resolution: float, dates_vary: bool
) -> list[str]:
    """The columns that each divide the last digit of those before, so milliseconds need seconds."""
    parts = {h: part for h in headers if (part := _of_the_day(table, h, dates_vary))}
    chain: list[str] = []
    while fitting := [h for h, part in parts.items() if np.isclose(part.span, resolution)]:
        chain.append(fitting[0])
        resolution = parts.pop(fitting[0]).resolution
    return chain


def _refuse_unread(table: Table, headers: Sequence[str], loss: str) -> None:
    """Refuses a column that looks like times but cannot be read. `loss` says what it would cost."""
    for header in (each for each in headers if each in table.faults and each not in table.moments):
        cells = [row[table.headers.index(header)].strip() for row in table.preview]
        pattern = r"\d[:.h ]\d\d" if _speaks_of_time(header) else r"\d:\d\d|\d{4}-\d\d"
        is_needed = _speaks_of_time(header) and (role_of(header) == "t" or not loss)
        if is_needed and not loss and any(map(is_number, cells)):
            raise table.refusal_of(header)
        is_needed &= bool(loss) or len(set(cells)) > 1
        if is_needed or len({each for each in cells if re.search(pattern, each)}) > len(cells) / 2:
            raise refusal(
                f"{table.name}: the column {header[:40]!r} holds times such as {cells[0][:40]!r}, "
                f"which cannot be read. {loss}Write them as 2024-03-31 14:05:00, or name the "
                'column to use with columns = { t = "…" }, or "" for a steady state.',
                "columns",
                "t",
            )


def _texts(table: Table, headers: Sequence[str]) -> Sequence[str]:
    """The dates of the leading column as text, in whatever way the table writes them."""
    header = headers[0]
    if header in table.moments:
        return table.moments[header]
    if calendar := _calendar(table, headers):
        parts = {name: table.column(each) for name, each in calendar.items()}
        years = parts["year"] + 2000 * (parts["year"] < 100)
        rows = np.column_stack([years, *(parts.get(k, 1 + 0 * years) for k in ("month", "day"))])
        return ["{:.0f}-{:.0f}-{:.0f}".format(*row) * all(np.isfinite(row)) for row in rows]
    values = table.column(header)
    if digits := _compact_digits(table, header):
        spelt = partial(re.sub, r"(....)(..)(..)(..)(..)(..)", r"\1-\2-\3 \4:\5:\6")
        length = {8: 10, 14: 19}.get(digits, 16)
        return [
            spelt(f"{each:.0f}".ljust(14, "0"))[:length] * bool(np.isfinite(each))
            for each in values.tolist()
        ]
    kind = serial_kind(table, header)
    assert kind is not None
    *_, unit, epoch = _SERIALS[kind[0]]
    known, are_days = np.isfinite(values), unit == "d" and not (values % 1).any()
    instants = np.round(np.where(known, values - epoch, 0) * SECONDS_IN[unit] * 1000)
    texts = np.datetime_as_string(instants.astype("M8[ms]"), "D" if are_days else "ms")
    return np.where(known, texts, "").tolist()


class JoinedColumns(NamedTuple):
    """A table's columns of time as one column of text, with what cannot go into that."""

    cells: Sequence[str]
    added: Array  # seconds, from parts that are numbers
    resolution: float  # of those
    counter: str | None  # the header of a counter that runs beside the dates


def is_dated(table: Table, headers: Sequence[str]) -> bool:
    """Whether these columns of time hold dates or times of day, and not plain numbers."""
    is_calendar = bool(_calendar(table, headers))
    return is_calendar or _kind_of(table, headers[0], True) in (STAMP, DATE, CLOCK)


def joined(table: Table, headers: Sequence[str]) -> JoinedColumns:
    """Joins the columns of time that `time_columns` has found."""
    calendar = _calendar(table, headers)
    cells = _texts(table, headers)
    added = np.zeros(table.rows_read)
    if "doy" in calendar:
        added += DAY * (table.column(calendar["doy"]) - 1)
    resolution = DAY
    counter = None
    for header in headers[len(calendar) or 1 :]:
        if header in table.moments:
            dates = {each: stamp.date if (stamp := stamp_of(each)) else each for each in {*cells}}
            pairs = zip(cells, table.moments[header], strict=True)
            cells = [f"{dates[date]} {time}" * bool(time.strip()) for date, time in pairs]
        elif part := _of_the_day(table, header, dates_vary=True):
            added += part.seconds
            resolution = min(resolution, part.resolution)
        else:
            counter = header
    return JoinedColumns(cells, added, resolution, counter)


def unused_times(table: Table, used: Sequence[str]) -> list[str]:
    """Other columns that look like a time, or a part of it."""
    return [
        header
        for header in table.headers
        if header not in used and _kind_of(table, header) and _varies(table, header)
    ]
