"""Finds the header among the first rows of a text file or a sheet, and reads the lines above it.

The preambles of Solinst's and Van Essen's loggers are read, and their units go into the headers'
brackets. Of any other preamble only the units that it mentions are kept, to ask about them.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile, zip_longest
from typing import TypeAlias

from explorer.readers.tables.dates import is_moment
from explorer.readers.text import is_number, read_number
from explorer.support.headers import bracketed, count_roles, embedded, is_usual, role_of, with_unit

Row: TypeAlias = tuple[int, list[str]]  # the line, and the cells

_SOLINST = re.compile(r"^([^\n:]+)\n(?:UNIT: *|Unit\n)(.*)", re.MULTILINE)
_CHANNEL = re.compile(r"^\[Channel (\d+)[^\]]*\]([^\[]*)", re.MULTILINE | re.IGNORECASE)
_CHANNEL_NAME = re.compile(r"Identification *= *(.*\S)")
_CHANNEL_UNITS = (r"Unit *= *(.*\S)", r"(?:Reference(?: level)?|Range) *=[-+\d., ]+([^\d\s].*)")
_LOGGERS_ZONE = re.compile(r"Instrument number *=.*?(UTC ?[-+]\d+(?::\d\d)?)")
_UNIT = r"(?:unit[éàa]?s?|unidade?s?|einheit(?:en)?|eenheid|enhe[td]|jednos?tka)"
_MENTION = re.compile(rf"\b(?:{_UNIT}|in)\b(.*)", re.IGNORECASE)
_DECLARATION = re.compile(rf"\W*{_UNIT}[ :=]+([^\W\d]\S*)\s*", re.IGNORECASE)
HEAD_ROWS = 500
COMMENT = re.compile(r"\s*(?:#(?!N/A|NV\b|DIV/0|VALUE!|NUM!|REF!|NAME\?|NULL!)|%|!|//)[#%!/\s]*")
_OF_A_PREAMBLE = re.compile(r"=|:(?: |$)")
_OF_TIME = re.compile(r"time|date|elapsed", re.IGNORECASE)
_TIME_FORMAT = re.compile(r"[ymdhs]+(?:[-/.: ][ymdhs]+)+", re.IGNORECASE)
_DECLARED_NODATA = re.compile(
    r"(?:no[-_ ]?data|missing|fill)[-_ ]?(?:values?)?[\s:=]+([-+]?\d[-+\d.e]*)\s*$", re.IGNORECASE
)


def as_the_logger_says(headers: list[str], preamble: Sequence[Row], row: list[str]) -> list[str]:
    """The headers with the names, units and time zone that a logger's preamble gives.

    It knows Solinst's CSV and .lev, and Van Essen's .mon and CSV for a Diver. `row` is the first
    row of readings.
    """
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
    """The units that remarks mention, each with the first line that does.

    A unit counts if it stands in brackets, after "unit" or "in", or in a line of units.
    """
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


def units_declared(remarks: Sequence[Row]) -> dict[str, int]:
    """The words of remarks such as "Unit: psi", each with its line, whether we know them or not."""
    found = ((_DECLARATION.fullmatch(" ".join(cells)[:200]), line) for line, cells in remarks)
    return {match[1]: line for match, line in found if match}


@dataclass(frozen=True)
class Layout:
    """Where the header of a table stands among its first rows, and what it says."""

    headers: list[str]  # with their units; empty text where a column has no name
    header_cells: list[str]  # as written, to know the header if it is repeated
    header_rows: int
    start: int  # index of the first row after the header
    nodata: float | None = None
    unread: Sequence[Row] = ()  # the rows of the header that gave neither names nor units


def find_layout(head: Sequence[Row]) -> Layout | None:
    """The layout of a table's first rows, or None if they hold neither a header nor numbers.

    The header is the row that names roles such as x and u, or else the nearest row of words above
    the numbers. Up to five rows below it may belong to it, and one of those may give the units.
    """
    rows = [cells for _, cells in head]
    index = _header_with_roles(rows)
    start = _first_data_row(rows)
    nearest = None if start is None else _header_without_roles(rows, start)
    if index is None or (nearest is not None and _is_another_table(rows, index, nearest)):
        index = nearest
    if index is None:
        if start is None:
            return None
        return Layout([""] * len(rows[start]), [], 0, start, _nodata(rows[:start]))
    cells = _uncommented(rows[index])
    headers, start = list(cells), index + 1
    if is_moment(headers[0]):  # a serial monitor stamps the header too
        headers[0] = "Time"
    below = [*takewhile(lambda row: _is_part_of_the_header(row[1], cells), head[start:][:5])]
    while below and not any(below[-1][1]):
        below.pop()
    start += len(below)
    # Under a header, a comment is a remark, unless it lists units or the header is one too.
    is_commented = _is_comment(rows[index])
    own = [row for row in below if is_commented or not _is_comment(row[1]) or _lists_units(row[1])]
    if own := [row for row in own if _has_words(row[1])]:
        below.remove(units := max(own, key=lambda row: _count_units(row[1])))
        pairs = zip_longest(headers, _uncommented(units[1]), fillvalue="")
        headers = [with_unit(*each) for each in pairs]
    if _has_row_numbers(rows[start:], len(headers)):
        headers.insert(0, "")
    return Layout(headers, cells, start - index, start, _nodata(rows[:start]), below)


def _is_comment(cells: list[str]) -> bool:
    return bool(cells) and COMMENT.match(cells[0]) is not None


def _opens_a_section(cells: list[str]) -> bool:
    return bool(re.fullmatch(r"\[\w+\]", "".join(cells).strip()))


def _is_remark(cells: list[str]) -> bool:
    """Whether a row is a comment, or a setting such as "Serial number: 12"."""
    return _is_comment(cells) or bool(_OF_A_PREAMBLE.search(" ".join(cells)[:200]))


def _uncommented(cells: list[str]) -> list[str]:
    """The cells without spaces around them, and without the mark that begins a comment."""
    cells = [cell.strip() for cell in cells]
    if cells and (mark := COMMENT.match(cells[0])) and cells[0][mark.end() :]:
        cells[0] = cells[0][mark.end() :]
    return cells


def _count_numbers(cells: list[str]) -> int:
    """How many cells of a row are numbers. Beside a single number, a date counts as one."""
    numbers = 0 if _is_comment(cells) else sum(map(is_number, cells[:50]))
    return numbers + (numbers == 1 and any(map(is_moment, cells[:50])))


def _header_with_roles(rows: list[list[str]]) -> int | None:
    """The last row that names roles before the numbers; a remark above it may name some too."""
    found = None
    for index, cells in enumerate(rows):
        if _count_numbers(cells) >= 2 and count_roles(cells[:50]) < 3:
            if found is not None:
                break
        elif count_roles(_uncommented(cells)) >= 2 and (
            found is None or _is_comment(rows[found]) or not _is_comment(cells)
        ):
            found = index
    return found


def _is_another_table(rows: list[list[str]], index: int, later: int) -> bool:
    """Whether the header at `index` is of a short table above the one that `later` heads.

    A station's coordinates often stand so above its readings.
    """
    between = sum(_count_numbers(cells) >= 2 for cells in rows[index:later])
    return 0 < between < (len(rows) - later) / 4 and count_roles(rows[later]) < 2


def _kinds(cells: list[str]) -> list[str]:
    """Whether each cell is a number, a moment or text. A missing one has no kind, and fits any."""

    def kind(cell: str) -> str:
        if read_number(cell) is not None:
            return "number" * is_number(cell)
        return "moment" if is_moment(cell) else "text"

    return [*map(kind, cells[:50])]


def _first_data_row(rows: list[list[str]]) -> int | None:
    """The first of the rows that lead up to one like the usual row. All above is a preamble."""
    numeric = [index for index, cells in enumerate(rows) if _count_numbers(cells) >= 2]
    if not numeric:
        return None
    usual = rows[numeric[len(numeric) // 2]]
    kinds = _kinds(usual)

    def is_alike(cells: list[str]) -> bool:
        pairs = zip(_kinds(cells), kinds, strict=False)
        return len(cells) >= len(usual) and all(a == b or not (a and b) for a, b in pairs)

    first = next(index for index in numeric if is_alike(rows[index]))
    while first - 1 in numeric and len(rows[first - 1]) >= len(usual):
        first -= 1
    return first


def _header_without_roles(rows: list[list[str]], start: int) -> int | None:
    """The nearest row of names above the numbers, passing over rows of units below it."""
    above = [
        index
        for index in range(start)
        if sum(read_number(cell) is None for cell in rows[index]) >= 2
        and _has_words(rows[index])
        and not _count_numbers(rows[index])
        and (len(rows[index]) == len(rows[start]) or not _is_remark(rows[index]))
        and not any(map(_opens_a_section, rows[index + 1 : start]))
        and not any(_count_numbers(cells) >= 2 for cells in rows[index:start][:-5])
    ]
    while len(above) > 1 and _gives_the_units(rows[above[-2] : above[-1] + 1]):
        above.pop()
    return above[-1] if above else None


def _gives_the_units(rows: list[list[str]]) -> bool:
    """Whether the last of these rows gives the units of the names in the first."""
    names, *between, units = rows
    if any(map(_has_words, between)):
        return False
    if len(names) >= len(units) and _lists_units(units):
        return True
    filled = [each for each in units if each.strip()]
    is_sparse = len(filled) < sum(bool(each.strip()) for each in names)
    repeats = len(set(filled)) < len(filled) or (is_sparse and len(set(units)) < len(units))
    is_a_header = all(map(str.strip, names)) and not _is_remark(names) and _names_a_time(names)
    is_adjacent = len(names) == len(units) and not between
    # Units may repeat, as names do not. And it is the row of names that mentions the time.
    return is_adjacent and (repeats or (is_a_header and not _names_a_time(units)))


def _names_a_time(cells: list[str]) -> bool:
    return any(role_of(each) == "t" or _OF_TIME.search(each) for each in cells[:50])


def _count_units(cells: list[str]) -> int:
    texts = [each.strip(" []()") for each in _uncommented(cells[:50])]
    return sum(is_usual(each) or bool(_TIME_FORMAT.fullmatch(each)) for each in texts)


def _lists_units(cells: list[str]) -> bool:
    return 2 * _count_units(cells) > sum(bool(each.strip()) for each in cells[:50])


def _has_words(cells: list[str]) -> bool:
    """Whether a row is neither empty nor a rule of dashes."""
    return any(each.strip(" -=:_#") for each in cells)


def _is_part_of_the_header(cells: list[str], headers: list[str]) -> bool:
    """Whether a row below the header belongs to it.

    A row of units does, and so does the row of Campbell's loggers that says Avg or Smp.
    """
    words = _uncommented(cells)
    if words == headers or any(is_moment(e) or (is_number(e) and e != "1") for e in words[:50]):
        return False
    if not _has_words(cells):
        return True
    is_text = any(read_number(cell) is None for cell in words)
    return is_text and (
        len(words) == len(headers) or (len(words) < len(headers) and _lists_units(cells))
    )


def _has_row_numbers(rows: list[list[str]], width: int) -> bool:
    """Whether the rows are numbered as R does it, in a first column that has no header."""
    return len(rows) >= 5 and all(
        len(cells) == width + 1 and cells[0] == str(number) and cells[-1].strip()
        for number, cells in enumerate(rows[:5], 1)
    )


def _nodata(rows: list[list[str]]) -> float | None:
    """The marker of missing values that the preamble declares, if it does."""
    for cells in rows:
        if match := _DECLARED_NODATA.search(" ".join(cells)[:200]):
            # "Missing values: 12" is a count, so only a negative or large number is a marker.
            value = read_number(match[1])
            if value is not None and (value < 0 or value >= 999):
                return value
    return None
