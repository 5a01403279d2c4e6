"""Reads a column's header: the unit that it states, and the role that its name suggests.

A role is one of `ROLES`, such as x, t or u. The spelling of a unit becomes an expression for Pint,
which is slow to load and is not loaded here.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import product
from typing import NamedTuple

# Pint's name, and the spellings. A word may also have a plural, and any case of letters.
_USUAL = {
    "m": "m metre meter",
    "km": "km kilometre kilometer",
    "dm": "dm decimetre decimeter",
    "cm": "cm centimetre centimeter",
    "mm": "mm millimetre millimeter",
    "um": "um μm micron micrometre micrometer",
    "nm": "nm nanometre nanometer",
    "foot": "ft foot feet",
    "survey_foot": "ftUS usft",
    "inch": "in inch inches",
    "yard": "yd yard",
    "mile": "mi mile",
    "ns": "ns nanosecond",
    "us": "μs usec micros microsecond",
    "ms": "ms msec millis millisecond",
    "s": "s sec second",
    "min": "min minute",
    "h": "h hr hour",
    "d": "d day DOY",
    "week": "wk week",
    "month": "month",
    "year": "yr year",
    "K": "K kelvin",
    "mK": "mK",
    "degC": "C degC oC celsius",
    "degF": "F degF fahrenheit",
    "L": "L l litre liter",
    "mL": "mL ml millilitre milliliter",
    "ML": "ML Ml megalitre megaliter",
    "gallon": "gal gallon USgal",
    "imperial_gallon": "igal UKgal",
    "oil_barrel": "bbl barrel stb",  # 42 gallons; Pint's own barrel has 31.5
    "gallon/min": "gpm USgpm",
    "gallon/h": "gph",
    "gallon/d": "gpd",
    "megagallon/d": "mgd",
    "imperial_gallon/min": "igpm",
    "foot**3/s": "cfs cusec",
    "foot**3/min": "cfm",
    "foot**3/d": "cfd",
    "m**3/s": "cumec cms",
    "L/s": "lps",
    "L/min": "lpm lmin",
    "L/h": "lph",
    "L/d": "lpd",
    "oil_barrel/d": "bpd bopd bwpd",
    "W": "W watt",
    "mW": "mW",
    "kW": "kW kilowatt",
    "MW": "MW",
    "J": "J joule",
    "kJ": "kJ",
    "MJ": "MJ",
    "Btu": "Btu",
    "Pa": "Pa pascal",
    "hPa": "hPa",
    "kPa": "kPa",
    "MPa": "MPa",
    "bar": "bar",
    "mbar": "mbar",
    "dbar": "dbar",
    "psi": "psi",
    "V": "V volt",
    "mV": "mV",
    "uV": "μV uV",
    "mA": "mA",
    "kg": "kg",
    "g": "g",
    "mg": "mg",
    "ug": "μg ug",
    "mol": "mol",
    "percent": "% percent",
    "ppm": "ppm",
    "ppb": "ppb",
}
_EXACT = {word: name for name, words in _USUAL.items() for word in words.split()}
_ANY_CASE = {
    word.lower(): [name for other, name in _EXACT.items() if other.lower() == word.lower()]
    for word in _EXACT
}

_DEGREES = re.compile(
    r"(?i)(?:deg(?:rees?)?[ _.]*|° ?|\*(?=.$))(c|f|k)(?:elsius|ahrenheit|elvin)?\b"
)
_REWRITTEN = {
    r"(?i)(?:^|[ _])per[ _]|(?<![A-Za-z]{4})_": "/",  # but Pint's own names have underscores too
    r"\*\*|[{}]": "",
    r"(?i)\b(?:cu|cubic)[ .]+([a-z]+)": r"\g<1>3",
    r"(?i)\bUS[ .]+(?:survey )?(f[eo]*t|gal)": r"US\1",
    r"(?i)\bUSf[eo]+t": "usft",
    r"(?i)^m\^?3([shd])$": r"m3/\1",
    r"(?i)(/\(?(?:[cm]?m(?:\^?\d)?|k?g))(K|deg)": r"\1 \2",  # W/mK has no millikelvin
}
# What may follow a length: the fluid of a pressure's head, or the datum of a level.
_OF_WATER = r"h2o|w\.?[cgs]|(?:of )?water(?: column)?"
_ABOVE = r"a\.?m?\.?s\.?l|msl|nap|ahd|a?od|nh?n|navd ?88|ngvd ?29|ags|agl|above .*"
_BELOW = r"b\.?g\.?[ls]|bls|b?toc|bmp|bns|bd|u\.? ?gok|below .*"
_LEVEL = re.compile(
    rf"(?i)([cdm]?m|ft|feet|in|inches|met(?:er|re)s)[ .,_-]*"
    rf"(?:(?P<water>{_OF_WATER})|{_ABOVE}|(?P<below>{_BELOW}))\.?"
)
_FACTOR = re.compile(r"(/?)[ (*·⋅.-]*(?:([^\W\d]+|%)(?:\^?(-?\d))?|1(?=/))[ ).]*")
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


def _normal(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:60].replace("º", "°").replace("˚", "°"))
    return text.replace("−", "-").strip()


def counts_downwards(text: str) -> bool:
    """Whether the unit is that of a depth, such as metres below the ground."""
    level = _LEVEL.fullmatch(_normal(text))
    return bool(level and level["below"])


def _factors(text: str) -> list[tuple[str, int]]:
    """Each word of a unit with its power, or an empty list if the text is no unit.

    All that follows a slash divides, so "W/m K" gives W, m⁻¹ and K⁻¹.
    """
    text = _DEGREES.sub(lambda match: f"deg{match[1].upper()}", text).replace("degK", "K")
    for pattern, replacement in _REWRITTEN.items():
        text = re.sub(pattern, replacement, text)
    factors, sign, position = [], 1, 0
    while match := _FACTOR.match(text, position):
        sign = -1 if match[1] else sign
        factors += [(match[2], sign * int(match[3] or 1))] if match[2] else []
        position = match.end()
    return factors if position == len(text) and len(factors) <= 8 else []


def _in_any_case(word: str) -> set[str]:
    singular = word.lower().removesuffix("s") if len(word) > 2 else ""
    return {*_ANY_CASE.get(word.lower(), ()), *_ANY_CASE.get(singular, ())}


@lru_cache(4096)
def meanings(text: str) -> tuple[list[str], list[str], list[str]]:
    """What the spelling of a unit may mean, as three lists of expressions for Pint.

    The first list reads it as usual units, exactly as written. The second reads it as usual units
    in any case of letters, and the third leaves the words to Pint.
    """
    text = _normal(text)
    if text == "1":
        return ["dimensionless"], [], []
    level = _LEVEL.fullmatch(text)
    factors = _factors(level[1] if level else text)
    words = [word for word, _ in factors]

    def expressions(choices: list[set[str]]) -> list[str]:
        return [
            "*".join(f"({name})**{power}" for name, (_, power) in zip(names, factors, strict=True))
            for names in product(*map(sorted, choices))
            if names
        ]

    exact = expressions([{_EXACT[word]} if word in _EXACT else set() for word in words])
    any_case = expressions([_in_any_case(word) for word in words])
    if level and level["water"]:
        return any_case, [f"{each}*meter_H2O/m" for each in any_case], []
    if level:
        return any_case, any_case, []
    # Pint knows more symbols, such as mS, but would take a word such as Min for a mega-inch.
    own = [_EXACT.get(word) or (len(word) > 2 and usual_name(word)) or word for word in words]
    return exact, any_case, expressions([{each} for each in own])


def is_usual(text: str) -> bool:
    """Whether the text is made of units that are usual in the field, in any case of letters."""
    return bool(meanings(text)[1])


def usual_name(text: str) -> str | None:
    """Pint's name of a usual unit that is a single word, such as h for "Hrs"."""
    names = _in_any_case(_normal(text).rstrip("."))
    return names.pop() if len(names) == 1 else None


def _tidy(header: str) -> str:
    return unicodedata.normalize("NFKC", header[:200].replace("º", "°")).strip(" \t\"'")


def bracketed(header: str) -> list[str]:
    """All that stands in a header's brackets and may be a unit."""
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
    """The usual units among a header's words, those nearest to its end first.

    For example, `Q_L_s` has "L_s", "s" and "L".
    """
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
    """A header's name and its unit: `x [m]`, `x (m)`, `x/m` and `x_m` all give ("x", "m").

    What stands in brackets is returned even if it is no known unit.
    """
    name = _without_brackets(header)
    if units := bracketed(header):
        return name, units[-1]
    for before, unit, after in embedded(header):
        if before and not after and not name.startswith(before + unit):
            return before, unit
    return name, ""


def with_unit(header: str, unit: str) -> str:
    """The header with the unit in brackets, unless that is empty or is stated already."""
    unit = unit.strip().removeprefix("[").removesuffix("]")
    unit = unit[1:-1] if re.fullmatch(r"\(.*\)", unit) else unit
    is_news = header and unit.strip("-=: ") and split_unit(header)[1] != unit
    return f"{header} [{unit}]" if is_news else header


def plain_name(header: str) -> str:
    """A header without its unit, punctuation and spaces, in lower case."""
    return re.sub(r"[-\s_.(){}$\[\]\u200b]", "", split_unit(header)[0]).lower()


def role_of(header: str) -> str | None:
    """The one of `ROLES` that a header names, such as x for "Easting [m]", or None."""
    name = plain_name(header)
    return name if name in ROLES else _OTHER_NAMES.get(name)


def is_geographic(header: str) -> bool:
    """Whether a header names a longitude or a latitude."""
    return plain_name(header) in _GEOGRAPHIC


def axis_of(header: str) -> str | None:
    """The axis x, y or z that a header names, or None. A longitude is x, and a latitude y."""
    axis = _GEOGRAPHIC.get(plain_name(header)) or role_of(header)
    return axis if axis in ("x", "y", "z") else None


def count_roles(cells: Iterable[str]) -> int:
    """How many different roles the cells name, which is a sign that they are a header."""
    return len({role_of(cell) for cell in cells} - {None})
