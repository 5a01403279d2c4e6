"""Reads dates, times of day and durations as loggers write them.

A cell becomes a `Stamp`, and a column `Moments`. Whether 03/04/24 is in March or in April is judged
from the whole column, and is asked if it cannot be told.
"""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import starmap

import numpy as np

from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.typed import refusal

ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400.0

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
_DATE = (
    r"\d{1,4}-\d\d?-\d{1,4}|\d{1,4}/\d\d?/\d{1,4}|\d\d?\. ?\d\d?\. ?(?:\d\d){1,2}"
    rf"|\d{{4}}\.\d\d?\.\d\d?|\d{{1,4}}\.?[-/ ]{_MONTH}[-/ ]\d{{1,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
# In English, Czech, German, Swedish, Hungarian, Greek, Chinese, Japanese and Korean.
_MORNING = ("am", "dop", "vorm", "fm", "de", "πμ", "上午", "午前", "오전")
_AFTERNOON = ("pm", "odp", "nachm", "em", "du", "μμ", "下午", "午後", "오후")
_HALF = "|".join(r"\.? ?".join(each) + r"\.?" for each in (*_MORNING, *_AFTERNOON))
_CELL = re.compile(
    rf"'?(?:{_WEEKDAY})?(?:(?P<date>{_DATE})|(?P<days>-?\d{{1,5}}) days?(?P<comma>,?))?[t_, +]*"
    rf"(?:(?:(?P<half_first>{_HALF}) ?)?(?P<hours>\d{{1,4}})[:h](?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-6]\d)(?::(?P<milli>\d{3}))?)?(?P<fraction>[.,]\d+)?"
    rf"\s*(?P<half>{_HALF})?\s*(?P<zone>(?:z|(?-i:[A-Z]{{2,4}}[TZ])|utc|gmt)?"
    r" ?(?:[-+]\d\d?(?::?\d\d)?)?))?",
    re.IGNORECASE,
)
# Spellings that are rearranged first: a month, C's asctime, and ISO 8601 without separators.
_YEAR_AND_MONTH = re.compile(r"((?:19|20)\d\d)[-/](0[1-9]|1[0-2])")
_MONTH_AND_YEAR = re.compile(rf"(0?[1-9]|1[0-2]|{_MONTH})[-/ ]((?:19|20)\d\d)", re.IGNORECASE)
_YEAR_LAST = re.compile(rf"(?:{_WEEKDAY})?({_MONTH}) +(\d\d?) (\d\d?:.*) (\d{{4}})", re.IGNORECASE)
_BASIC = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[T_ -]([0-2]\d):?(\d\d)(?::?(\d\d))?(.*)")
_EMPTY = frozenset({"", "nan", "nat", "na", "n/a", "#n/a", "none", "null"})
_RECENT_STAMPS = 2**16  # a long table repeats each for every sensor
_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True, slots=True)
class Stamp:
    """A date, a time of day or both, as one cell gives them. The date is still text."""

    date: str | None
    seconds: float  # of the day; 0 without a time
    resolution: float  # of its last digit
    zone: str
    has_two_parts: bool = False  # it is like 12:30, in hours or in minutes
    is_duration: bool = False


def stamp_of(text: str) -> Stamp | None:
    """The date and time in a cell, or None if it holds neither."""
    if len(text) >= 60:
        return None
    text = text.strip()
    if match := _YEAR_AND_MONTH.fullmatch(text):
        text = match.expand(r"\1-\2-01")
    elif (match := _MONTH_AND_YEAR.fullmatch(text)) and not re.fullmatch(r"[\d ]+", text):
        text = match.expand(r"\2-\1-01")
    elif match := _YEAR_LAST.fullmatch(text):
        text = match.expand(r"\1 \2 \4 \3")
    elif match := _BASIC.fullmatch(text):
        text = match.expand(r"\1-\2-\3 \4:\5") + (f":{match[6]}" if match[6] else "") + match[7]
    match = _CELL.fullmatch(text)
    if not (match and (match["date"] or match["hours"])):
        return None
    if not match["hours"]:
        return Stamp(match["date"], 0.0, DAY, "")
    hours = int(match["hours"])
    minutes = int(match["minutes"])
    digits = (match["fraction"] or f".{match['milli'] or ''}")[1:]
    fraction = float(f"0.{digits}")
    resolution = 10.0 ** -len(digits) if digits or match["seconds"] else 60.0
    if digits and not match["seconds"]:  # a stopwatch's 12:34.5
        return Stamp(match["date"], 60 * hours + minutes + fraction, resolution, "", False, True)
    if half := re.sub(r"[. ]", "", (match["half"] or match["half_first"] or "").lower()):
        hours = hours % 12 + 12 * (half in _AFTERNOON)
    hours += 24 * int(match["days"] or 0)
    seconds = 3600 * hours + 60 * minutes + int(match["seconds"] or 0) + fraction
    has_two_parts = text.lstrip("'") == f"{match['hours']}:{match['minutes']}"
    is_duration = bool(match["days"] and not match["comma"])  # as pandas writes them
    zone = match["zone"].strip()
    return Stamp(match["date"], seconds, resolution, zone, has_two_parts, is_duration)


def is_moment(text: str) -> bool:
    """Whether a cell holds a date, a time of day, or both."""
    return stamp_of(text) is not None


@dataclass(frozen=True, eq=False)
class Moments:
    """A column of dates or times in seconds, before any time zone is applied. Gaps are NaN."""

    seconds: Array  # since 1970, or since midnight
    zones: tuple[str, ...]
    zone_of: Array  # each one's number among those
    resolution: float
    order: str | None = None  # of the dates, if there are any
    sure_of_the_day: bool = False  # else only their differences are certain
    has_two_parts: Array | None = None  # without dates: a mask of the cells like 12:30
    are_durations: bool = False


def read_moments(
    cells: Sequence[str], order: str | None, place: Callable[[int], str], added: Array | float = 0.0
) -> Moments:
    """Reads a column of dates or times, in that `order` of day, month and year or in the likeliest.

    `place` names a cell by its number, for a message. `added` are seconds that stand in other
    columns.
    """
    cached = lru_cache(_RECENT_STAMPS)(stamp_of)
    zones: dict[str, int] = {}
    dates: dict[str | None, int] = {}
    resolution = DAY

    def parsed(number: int, cell: str) -> tuple[float, int, int, bool, bool]:
        nonlocal resolution
        if stamp := cached(cell):
            resolution = min(resolution, stamp.resolution)
            zone = zones.setdefault(stamp.zone, len(zones))
            date = dates.setdefault(stamp.date, len(dates))
            return stamp.seconds, zone, date, stamp.has_two_parts, stamp.is_duration
        if cell.strip().lower() not in _EMPTY:
            raise InputError(
                f"{place(number)}: {cell.strip()[:40]!r} is not a date or a time. Write it as "
                "2024-03-31 14:05:00, or leave it empty."
            )
        return np.nan, 0, 0, False, False

    records = np.fromiter(starmap(parsed, enumerate(cells)), "f8,i4,i4,?,?", len(cells))
    seconds, zone_of, date_of = records["f0"] + added, records["f1"].copy(), records["f2"]
    undated = Moments(seconds, tuple(zones), zone_of, resolution)
    if not any(dates):
        has_two_parts, are_durations = records["f3"].copy(), bool(records["f4"].any())
        return replace(undated, has_two_parts=has_two_parts, are_durations=are_durations)

    def first_place(date: str | None) -> str:
        return place(int(np.argmax((date_of == dates[date]) & np.isfinite(seconds))))

    if None in dates:
        raise InputError(f"{first_place(None)}: the time has no date, though others have. Add it.")
    texts = [str(date) for date in dates]
    by_order = _days(texts, order, first_place)
    readings = {each: DAY * days[date_of] + seconds for each, days in by_order.items()}
    (order, first), *others = _likeliest(readings, is_dotted="." in texts[0]).items()
    shifts = [np.unique(np.round(each - first)[np.isfinite(first)]) for _, each in others]
    if any(len(each) > 1 for each in shifts):
        choices = " or ".join(f'date_order = "{each}"' for each in (order, *dict(others)))
        raise refusal(
            f"{first_place(texts[-1])}: dates such as {texts[-1]!r} can be read in more than one "
            f"way. Add {choices}.",
            "date_order",
        )
    return replace(undated, seconds=first, order=order, sure_of_the_day=not np.any(shifts))


def _day(date: str, order: str) -> float:
    """The days from 1970 to a date, or NaN if it is no date in that order."""
    words = re.findall(r"\d+|[a-z]{3}(?=[a-z]*)", re.sub(r"([a-z]{3})[a-z]*", r"\1", date.lower()))
    if len(words[0]) == 4:
        order = "ymd"
    elif words[0] in _MONTHS:
        order = "mdy"
    elif words[1] in _MONTHS and (len(words[2]) == 4 or order == "mdy"):
        order = "dmy"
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


def _days(dates: list[str], order: str | None, place: Callable[[str], str]) -> dict[str, Array]:
    """The days of the dates in each order of day, month and year that makes sense of them all."""
    orders = [order] if order else ORDERS
    readings = {each: np.array([_day(date, each) for date in dates]) for each in orders}
    valid = {each: days for each, days in readings.items() if np.isfinite(days).all()}
    if not valid:
        best = max(readings.values(), key=lambda days: np.isfinite(days).sum())
        date = dates[int(np.isnan(best).argmax())]
        raise InputError(f"{place(date)}: {date!r} is not a date like the others. Correct it.")
    # Taking days for years stretches a record several hundred times.
    shortest = min(np.ptp(days) for days in valid.values())
    return {each: days for each, days in valid.items() if np.ptp(days) <= 100 * shortest}


def _likeliest(readings: dict[str, Array], is_dotted: bool) -> dict[str, Array]:
    """Keeps the orders in which the record runs on through midnight, if there are any.

    Among them, dates with dots are taken to begin with the day.
    """

    def runs_on(seconds: Array) -> bool:
        instants = np.unique(seconds[np.isfinite(seconds)])
        steps = np.diff(instants)
        at_midnight = np.diff(instants // DAY) > 0
        within = steps[~at_midnight]
        return bool(len(within) and (steps[at_midnight] <= 2 * np.median(within)).any())

    unbroken = {order: each for order, each in readings.items() if runs_on(each)} or readings
    return {"dmy": unbroken["dmy"]} if is_dotted and "dmy" in unbroken else unbroken
