"""What a column's header says: its role, and what may be its unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from explorer.support.unit_names import is_usual

ROLES = ("x", "y", "z", "t", "u", "u1", "u2", "f1", "f2")

_OTHER_NAMES = {
    **dict.fromkeys(("x1", "easting", "east", "utmx", "xutm", "xcoord", "xcoordinate"), "x"),
    **dict.fromkeys(("x2", "northing", "north", "utmy", "yutm", "ycoord", "ycoordinate"), "y"),
    **dict.fromkeys(("x3", "zcoord", "zcoordinate"), "z"),
    **{f"points{mark}{k}": axis for k, axis in enumerate("xyz") for mark in (":", "")},  # ParaView
    **{"time": "t", "source1": "f1", "source2": "f2"},
}
_GEOGRAPHIC = {"lon": "x", "long": "x", "lng": "x", "longitude": "x", "lat": "y", "latitude": "y"}
_MOST_WORDS = 12
_BRACKETS = re.compile(r"\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_INDEX = re.compile(r"\(\d+(?:, ?\d+)*\)|\[\d+\]")  # as in Lvl(2)
# Arguments as in u(x, y), a serial number, or a dash for none.
_NO_UNIT = re.compile(r"[xzt]|[xyzt](?:[, ]+[xyzt])+|[-–]*|.*(?:S/N|\d{5}).*", re.DOTALL)
_GAP = re.compile(r"\s+in\s+|[\s_/,.:(){}<>-]+|(?<=[a-z]{2})(?=[A-Z°])")


def _tidy(header: str) -> str:
    return unicodedata.normalize("NFKC", header[:200].replace("º", "°")).strip(" \t\"'")


def bracketed(header: str) -> list[str]:
    """All that stands in its brackets and may be a unit."""
    groups = _BRACKETS.findall(_INDEX.sub("", _tidy(header)))
    texts = ((square or round_).partition(" since ")[0].strip() for square, round_ in groups)
    return [text for text in texts if not _NO_UNIT.fullmatch(text)]


def _without_brackets(header: str) -> str:
    text = _tidy(header)
    return _BRACKETS.sub(lambda group: group[0] * bool(_INDEX.search(group[0])), text) or text


class Embedded(NamedTuple):
    """The spelling of a usual unit among the words of a header."""

    before: str
    unit: str
    after: str


def embedded(header: str) -> list[Embedded]:
    """Those nearest to its end come first: `Q_L_s` has "L_s", "s" and "L"."""
    text = _without_brackets(header).rstrip(".)}>$")
    gaps = [gap.span() for gap in _GAP.finditer(text, 1)][-_MOST_WORDS:]
    return [
        Embedded(text[:stem], text[start:end], text[rest:])
        for end, rest in [(len(text), len(text)), *reversed(gaps)]
        for stem, start in [(0, 0), *gaps]
        if start < end and not text[start].isdigit() and is_usual(text[start:end])
    ]


@lru_cache(4096)
def split_unit(header: str) -> tuple[str, str]:
    """`x [m]`, `x (m)`, `x/m` and `x_m` all give ("x", "m"). That need not be a unit."""
    name = _without_brackets(header)
    if units := bracketed(header):
        return name, units[-1]
    for before, unit, after in embedded(header):
        if before and not after and not name.startswith(before + unit):
            return before, unit
    return name, ""


def plain_name(header: str) -> str:
    return re.sub(r"[-\s_.(){}$\[\]\u200b]", "", split_unit(header)[0]).lower()


def role_of(header: str) -> str | None:
    name = plain_name(header)
    return name if name in ROLES else _OTHER_NAMES.get(name)


def is_geographic(header: str) -> bool:
    return plain_name(header) in _GEOGRAPHIC


def axis_of(header: str) -> str | None:
    """x, y or z; also for a longitude or a latitude."""
    axis = _GEOGRAPHIC.get(plain_name(header)) or role_of(header)
    return axis if axis in ("x", "y", "z") else None


def count_roles(cells: Iterable[str]) -> int:
    return len({role_of(cell) for cell in cells} - {None})
