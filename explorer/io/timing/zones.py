"""Time zones, as stamps, headers and users name them."""

import datetime
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from explorer.errors import InputError
from explorer.support.arrays import Array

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


def zone_named(name: str, beside: tuple[str, ...] = ()) -> datetime.tzinfo | None:
    """`beside` are the other names in its column."""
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
    if (zone := zone_named(str(value)[:60])) is None:
        raise InputError(
            f'time_zone is {str(value)[:40]!r}. Give a name such as "Europe/Berlin" or "UTC", or '
            'an offset such as "+01:00".'
        )
    return zone


def zone_in(header: str, given: datetime.tzinfo | None = None) -> datetime.tzinfo | None:
    """Or else the `given` one, which also says where a header's winter and summer time hold."""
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
        rows = np.flatnonzero(np.isfinite(seconds))
        sensor = np.zeros(len(seconds), np.int8) if sensor is None else sensor
        rows = rows[np.argsort(sensor[rows], kind="stable")]
        goes_on = np.diff(sensor[rows]) == 0
        is_reversed = np.sign(np.diff(seconds[rows])[goes_on]).sum() < 0
        return cls(rows[::-1], goes_on[::-1]) if is_reversed else cls(rows, goes_on)

    def steps(self, seconds: Array) -> Array:
        return np.diff(seconds[self.rows])[self.goes_on]

    @property
    def later_rows(self) -> Array:
        """For each of those steps."""
        return self.rows[1:][self.goes_on]


def offsets_in(zone: datetime.tzinfo, seconds: Array, succession: Succession) -> Array:
    """Of local times. An hour that comes twice does so from where the time goes back.

    It is NaN for a time that the zone skips.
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


def row_after_a_change(seconds: Array, succession: Succession) -> int | None:
    """Where a regular record jumps by an hour, just when summer time may have begun or ended."""
    steps = succession.steps(seconds)
    if len(steps) < 4 or not 0 < (usual := np.median(steps)) <= 12 * HOUR:
        return None
    for row in succession.later_rows[np.abs(np.abs(steps - usual) - HOUR) < 1]:
        moment = EPOCH + datetime.timedelta(seconds=seconds[row])
        is_early = seconds[row] % (24 * HOUR) <= 4 * HOUR + usual
        if moment.month in _MONTHS_OF_CHANGE and moment.weekday() == 6 and is_early:
            return int(row)
    return None
