"""What a column's header says: its role and its unit."""

import re
import unicodedata
from collections.abc import Iterable

ROLES = ("x", "y", "z", "t", "u", "u1", "u2", "f1", "f2")

_OTHER_NAMES = {
    **dict.fromkeys(("x1", "easting", "east", "utmx", "xutm", "xcoord", "xcoordinate"), "x"),
    **dict.fromkeys(("x2", "northing", "north", "utmy", "yutm", "ycoord", "ycoordinate"), "y"),
    **dict.fromkeys(("x3", "zcoord", "zcoordinate"), "z"),
    **{f"points{mark}{k}": axis for k, axis in enumerate("xyz") for mark in (":", "")},  # ParaView
    **{"time": "t", "source1": "f1", "source2": "f2"},
}
_GEOGRAPHIC = {"lon": "x", "long": "x", "lng": "x", "longitude": "x", "lat": "y", "latitude": "y"}
_UNIT_SYNONYMS = {
    **dict.fromkeys(("metre", "metres", "meter", "meters"), "m"),
    **dict.fromkeys(("kilometre", "kilometres", "kilometer", "kilometers"), "km"),
    **dict.fromkeys(("foot", "feet"), "ft"),
    **dict.fromkeys(("°", "degree", "degrees"), "deg"),
    **dict.fromkeys(("°c", "degc", "celsius"), "c"),
    **dict.fromkeys(("°f", "degf"), "f"),
    **dict.fromkeys(("msec", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("day", "days"), "d"),
    **{"μm": "um", "kelvin": "k"},
}
_DIMENSION_OF = {
    **dict.fromkeys(("m", "km", "dm", "cm", "mm", "um", "nm", "ft", "in", "mi", "yd"), "length"),
    **dict.fromkeys(("s", "ms", "min", "h", "d", "yr"), "time"),
    **dict.fromkeys(("k", "c", "f"), "temperature"),
    **dict.fromkeys(("pa", "hpa", "kpa", "mpa", "bar", "mbar", "psi"), "pressure"),
    **dict.fromkeys(("v", "mv"), "voltage"),
    **dict.fromkeys(("ppm", "ppb"), "share"),
    "deg": "angle",
}
_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))")
_BEFORE_A_UNIT = re.compile(r"\s+in\s+|\s*[/,]\s*|[_\s]+")
_QUOTIENT = re.compile(r"(?:[^\W\d]{1,4}\^?\d?|1)/\(?[^\W\d]{1,4}(?:[ */^]{0,2}\w{1,3}){0,3}\)?")
_SERIAL_NUMBER = re.compile(r"\s*[\[(][^\[(]*(?::|\d{5})[^\[(]*[\])]$")


def split_unit(header: str) -> tuple[str, str]:
    """`x [m]`, `x (m)`, `x/m` and `x_m` all give ("x", "m")."""
    text = unicodedata.normalize("NFKC", header[:200]).strip(" \t\"'")
    if " since " not in text:
        text = _SERIAL_NUMBER.sub("", text) or text
    if match := _BRACKETED.fullmatch(text):
        unit = (match[2] or match[3] or "").strip()
        if not (unit.isdigit() and match[1].lower() in ("u", "f")):  # u(1) is u1
            return match[1], "" if re.fullmatch(r"[xyzt, ]+", unit) else unit
        return text, ""
    for gap in _BEFORE_A_UNIT.finditer(text, 1):
        if is_known_unit(unit := text[gap.end() :]) and not re.search(r"[_\s]|^\d", unit):
            return text[: gap.start()], unit
    return text, ""


def is_a_label(header: str, others: Iterable[str]) -> bool:
    """Whether its last letter only tells it from the others, as in TC_A to TC_F."""
    if not (match := re.fullmatch(r"(.+[_\s])([A-Za-z])", header)):
        return False
    letters = {each[-1].lower() for each in others if each[:-1] == match[1] and each[-1].isalpha()}
    return len({_DIMENSION_OF.get(each) for each in letters}) > 1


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


def standard_unit(unit: str) -> str:
    text = re.sub(r"\s+", "", unicodedata.normalize("NFKC", unit).lower())
    return _UNIT_SYNONYMS.get(text, text)


def is_known_unit(unit: str) -> bool:
    """Whether the text is surely a unit, and not a remark such as `(pumping)`."""
    return standard_unit(unit) in _DIMENSION_OF or bool(_QUOTIENT.fullmatch(unit.strip()))
