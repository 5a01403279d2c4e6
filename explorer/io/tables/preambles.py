"""What the lines above a table say of its columns.

Those of the formats that are named here are read, and their units go into the headers' brackets.
Of any other preamble only the units that it mentions are kept, to ask about them.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import TypeAlias

from explorer.errors import InputError
from explorer.io.numerals import is_number, read_number
from explorer.io.tables.dates import is_moment, stamp_of
from explorer.support.headers import bracketed, embedded, split_unit
from explorer.support.unit_names import is_usual

Row: TypeAlias = tuple[int, list[str]]  # the line, and the cells

_SOLINST = re.compile(r"^([^\n:]+)\n(?:UNIT: *|Unit\n)(.*)", re.MULTILINE)
_CHANNEL = re.compile(r"^\[Channel (\d+)[^\]]*\]([^\[]*)", re.MULTILINE | re.IGNORECASE)
_CHANNEL_NAME = re.compile(r"Identification *= *(.*\S)")
_CHANNEL_UNITS = (r"Unit *= *(.*\S)", r"(?:Reference(?: level)?|Range) *=[-+\d., ]+([^\d\s].*)")
_LOGGERS_ZONE = re.compile(r"Instrument number *=.*?(UTC ?[-+]\d+(?::\d\d)?)")
_MENTION = re.compile(r"\b(?:units?|in)\b(.*)", re.IGNORECASE)


def with_unit(header: str, unit: str) -> str:
    unit = unit.strip().removeprefix("[").removesuffix("]")
    unit = unit[1:-1] if re.fullmatch(r"\(.*\)", unit) else unit
    is_news = header and unit.strip("-=: ") and split_unit(header)[1] != unit
    return f"{header} [{unit}]" if is_news else header


def as_the_logger_says(headers: list[str], preamble: Sequence[Row], row: list[str]) -> list[str]:
    """Solinst's CSV and .lev, and Van Essen's .mon and CSV for a Diver. `row` has readings."""
    text = "\n".join(" ".join(cells).strip() for _, cells in preamble)
    units = dict(_SOLINST.findall(text))
    headers = [with_unit(each, units.get(each, "")) for each in headers]
    channels: dict[str, str] = {}
    for number, lines in _CHANNEL.findall(text):  # a file may describe each twice
        name = _CHANNEL_NAME.search(lines)
        unit = next(filter(None, (re.search(each, lines) for each in _CHANNEL_UNITS)), None)
        if name and (unit or number not in channels):
            channels[number] = with_unit(name[1], unit[1] if unit else "")
    stamps = sum(map(is_moment, row))
    if channels and not any(headers) and stamps + len(channels) == len(headers):
        headers = [*["Date", "Time"][-stamps:][:stamps], *channels.values()]
    if stamps and (zone := _LOGGERS_ZONE.search(text)):
        headers[0] = f"{headers[0] or 'Date'} ({zone[1]})"
    return headers


def units_mentioned(remarks: Sequence[Row]) -> dict[str, int]:
    """With the first line of each: in brackets, after "unit" or "in", or in a line of units."""
    found: dict[str, int] = {}
    for line, cells in remarks:
        text = " ".join(cells)[:200]
        units = [*filter(is_usual, bracketed(text))]
        words = re.findall(r"[^\s#%!]+", re.sub(r"\bin (?=\w)", "", text))
        if 2 * sum(map(is_usual, words)) > len(words):
            units += filter(is_usual, words)
        for mention in _MENTION.findall(text):
            own = [each.unit for each in embedded(re.sub("[:=;]", " ", f"unit {mention}"))]
            # The s of L/s is none by itself.
            units += [each for each in own if not any(f"/{each}" in other for other in own)]
        found = dict.fromkeys(units, line) | found
    return found


def is_labview(text: bytes) -> bool:
    return text.startswith(b"LabVIEW Measurement")


def labview_rows(name: str, rows: Iterator[Row]) -> Iterator[Row]:
    """One header, and the rows of all segments with their times, which the file may only imply."""
    settings: dict[str, list[str]] = {}
    header: list[str] = []
    first_clock, count, latest, start = None, 0, None, 0.0
    for line, cells in rows:
        if not any(cells):
            continue
        if cells[0] == "X_Value":
            units = zip_longest(cells[1:], settings.get("Y_Unit_Label", []), fillvalue="")
            named = ["X_Value [s]", *(with_unit(*each) for each in units)][: len(cells)]
            if (header and named != header) or "X_Value" in cells[1:]:
                raise InputError(
                    f"{name}, line {line}: the channels do not all share one column of times. "
                    'Save the file with "One column only" for the X values, and the same channels '
                    "throughout."
                )
            yield from [] if header else [(line, named)]
            header, count = named, 0
        elif cells[0] and not is_number(cells[0]):
            settings[cells[0]] = cells[1:]
        elif cells[0]:
            yield line, cells
        else:
            origin, step = (_shared(name, line, settings, key) for key in ("X0", "Delta_X"))
            if not count:
                clock = stamp_of(settings.get("Time", [""])[0][:18])
                first_clock = first_clock or clock
                # X0 counts from the first segment, or else anew from its own segment's time.
                start = origin
                if latest is not None and origin <= latest:
                    waited = clock.seconds - first_clock.seconds if clock and first_clock else 0
                    start = origin + waited % 86_400 if waited else latest + step
            latest, count = start + count * step, count + 1
            mark = settings.get("Decimal_Separator", ["."])[0] or "."
            yield line, [f"{latest:.6f}".replace(".", mark), *cells[1:]]


def _shared(name: str, line: int, settings: dict[str, list[str]], key: str) -> float:
    values = {read_number(each) for each in settings.get(key, []) if is_number(each)}
    if len(values) != 1:
        raise InputError(
            f"{name}, line {line}: the row has no time, and the channels share no {key}. Save the "
            "file with a column of X values."
        )
    return float(values.pop() or 0)
