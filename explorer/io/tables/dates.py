"""Reads dates and times of day as loggers write them, and never guesses between day and month."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError
from explorer.support.arrays import Array

ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400.0

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"\d{1,4}-\d\d?-\d{1,4}|\d{1,4}/\d\d?/\d{1,4}|\d\d?\.\d\d?\.(?:\d\d){1,2}|\d{4}\.\d\d?\.\d\d?"
    rf"|\d{{1,4}}\.?[-/ ]{_MONTH}[-/ ]\d{{1,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
_CELL = re.compile(
    rf"'?(?P<date>{_DATE})?[t_, ]*"
    r"(?:(?P<hours>\d{1,4}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-6]\d))?(?P<fraction>[.,]\d+)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:z|utc|gmt)?(?P<zone>[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_EMPTY = frozenset({"", "nan", "nat", "na", "n/a", "#n/a", "none", "null"})
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def _parts(text: str) -> re.Match[str] | None:
    match = _CELL.fullmatch(text.strip()) if len(text) < 60 else None
    return match if match and (match["date"] or match["hours"]) else None


def is_moment(text: str) -> bool:
    """A date, a time of day, or both."""
    return _parts(text) is not None


def has_date_and_time(text: str) -> tuple[bool, bool]:
    match = _parts(text)
    return (bool(match["date"]), bool(match["hours"])) if match else (False, False)


@dataclass(frozen=True, eq=False)
class Moments:
    seconds: Array  # since 1970, or since the first midnight; NaN where a cell is empty
    dated: bool
    sure_of_the_day: bool  # else only their differences are certain
    notes: tuple[str, ...]


def read_moments(
    columns: Sequence[Sequence[str]], order: str | None, place: Callable[[int], str]
) -> Moments:
    """Of several columns end to end, which share one way of writing. `place` names a cell."""
    cells = [cell for column in columns for cell in column]
    numbers: dict[str | None, int] = {}
    date_of, seconds = np.zeros(len(cells), np.intp), np.full(len(cells), np.nan)
    short = True
    for row, cell in enumerate(cells):
        if (match := _parts(cell)) is not None:
            date_of[row] = numbers.setdefault(match["date"], len(numbers))
            seconds[row] = _time_of_day(match)
            short &= not (match["seconds"] or match["fraction"] or match["half"])
        elif cell.strip().lower() not in _EMPTY:
            raise InputError(
                f"{place(row)}: {cell.strip()[:40]!r} is not a date or a time. "
                "Write it as 2024-03-31 14:05:00, or leave it empty."
            )
    if not any(numbers):
        parts = np.split(seconds, np.cumsum([len(column) for column in columns[:-1]], dtype=int))
        note = f"{place(0)}: times such as {cells[0][:10]!r} are read as hours and minutes."
        return Moments(np.concatenate([*map(_past_midnight, parts)]), False, False, (note,) * short)

    def first_place(date: str | None) -> str:
        return place(int(np.argmax((date_of == numbers[date]) & np.isfinite(seconds))))

    if None in numbers:
        raise InputError(f"{first_place(None)}: the time has no date, though others have. Add it.")
    readings = _days([str(date) for date in numbers], order, first_place)
    return Moments(DAY * readings[0][date_of] + seconds, True, len(readings) == 1, ())


def _time_of_day(match: re.Match[str]) -> float:
    if not match["hours"]:
        return 0.0
    hours, minutes = int(match["hours"]), int(match["minutes"])
    fraction = float((match["fraction"] or "0").replace(",", "."))
    if match["fraction"] and not match["seconds"]:  # a stopwatch's 12:34.5
        return 60 * hours + minutes + fraction
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    if zone := (match["zone"] or "").replace(":", ""):
        minutes -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
    return 3600 * hours + 60 * minutes + int(match["seconds"] or 0) + fraction


def _past_midnight(seconds: Array) -> Array:
    known, result = np.isfinite(seconds), seconds.copy()
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    result[known] += DAY * (np.cumsum(steps < -DAY / 2) if np.median(steps) >= 0 else 0)
    return result


def _day(date: str, order: str) -> float:
    """Days since 1970, or NaN if it is no date in that order."""
    words = re.findall(r"\d+|[a-z]{3}(?=[a-z]*)", re.sub(r"([a-z]{3})[a-z]*", r"\1", date.lower()))
    if len(words[0]) == 4:
        order = "ymd"
    elif words[0] in _MONTHS:
        order = "mdy"
    named = dict(zip(order, words, strict=True))
    try:
        month = _MONTHS.index(named["m"]) + 1 if named["m"] in _MONTHS else int(named["m"])
        year = int(named["y"])
        if len(named["y"]) not in (2, 4):
            return np.nan
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        return datetime.date(year, month, int(named["d"])).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _days(dates: list[str], order: str | None, place: Callable[[str], str]) -> list[Array]:
    """Each way of reading all the dates. If there are several, they differ only by a constant."""
    orders = [order] if order else ["dmy"] if "." in dates[0] else ORDERS
    readings = {each: np.array([_day(date, each) for date in dates]) for each in orders}
    valid = {each: days for each, days in readings.items() if np.isfinite(days).all()}
    if not valid:
        best = max(readings.values(), key=lambda days: np.isfinite(days).sum())
        date = dates[int(np.isnan(best).argmax())]
        raise InputError(f"{place(date)}: {date!r} is not a date like the others. Correct it.")
    # Taking days for years stretches a record several hundred times.
    shortest = min(np.ptp(days) for days in valid.values())
    likely = {each: days for each, days in valid.items() if np.ptp(days) <= 100 * shortest}
    first, *others = likely.values()
    if any(np.ptp(days - first) for days in others):
        raise InputError(
            f"{place(dates[-1])}: dates such as {dates[-1]!r} can be read in more than one way. "
            "Add " + " or ".join(f'date_order = "{each}"' for each in likely) + "."
        )
    return [first, *(days for days in others if days[0] != first[0])]
