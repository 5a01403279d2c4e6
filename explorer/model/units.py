"""A survey's units and subject: what each quantity is measured in, and what it is called.

Pint is loaded only once a survey has units.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

from explorer.errors import InputError
from explorer.support.keys import check_keys

# The usual words for u, D, σ and c. In groundwater they depend on whether depth is integrated.
_WORDS = {
    "heat": ("temperature", "conductivity", "heat loss", "heat capacity"),
    "groundwater": ("head", "transmissivity", "leakance", "storativity"),
    "diffusion": ("concentration", "diffusion coefficient", "decay rate", "capacity"),
}
_IN_THREE_DIMENSIONS = ("head", "hydraulic conductivity", "leakance", "specific storage")
_PER_CAPACITY = ("temperature", "diffusivity", "cooling rate", "relative heat capacity")
SUBJECTS = tuple(_WORDS)

_SPELLINGS = {
    r"(?i)(?:deg(?:rees?)?[ _.]*|[°º] ?)(?:c|celsius)\b|^C$|^celsius$": "degC",
    r"(?i)(?:deg(?:rees?)?[ _.]*|[°º] ?)(?:f|fahrenheit)\b|^F$": "degF",
    r"(?i)^([cm]?m|ft) ?(?:H2O|a\.?m?\.?s\.?l\.?|NAP|AHD|AOD|bgl)$": r"\1",
    r"(?i)^gpm$": "gallon/min",
    r"(?i)^(?:sec|hr|min)s?\.?$": lambda match: match[0].lower().rstrip("s."),
    r"(?<=[A-Za-z])(-?\d)": r"^\1",
    r"\*\*": "^",
    r"·|⋅": "*",
}
# Pint evaluates what it is given, so only names with small powers get through.
_FACTOR = r"\(?(?:[^\W\d]+|%|1)(?:\^-?\d)?\)?"
_PLAIN = re.compile(rf"/?{_FACTOR}(?: ?[ */] ?{_FACTOR}){{0,7}}")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(on_redefinition="ignore")


@cache
def unit_named(text: str) -> Any:
    """None if it is none."""
    text = unicodedata.normalize("NFKC", text[:60].replace("º", "°")).replace("−", "-").strip()
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)  # type: ignore[call-overload]
    for each in (text, text.lower()) if _PLAIN.fullmatch(text) else ():
        try:
            return _registry().parse_units("1" * each.startswith("/") + each)
        except Exception:  # Pint's parser fails in many ways
            continue
    return None


def symbol_of(unit: Any) -> str:
    return f"{unit:~P}".replace("Δ°C", "K").replace("Δ", "")


def of_differences(unit: Any) -> Any:
    """Kelvin in place of degrees Celsius."""
    return (_registry().Quantity(1, unit) - _registry().Quantity(0, unit)).units


def conversion(unit: Any, wanted: Any) -> tuple[float, float] | None:
    """The factor and the offset; None if they measure different things."""
    if unit.dimensionality != wanted.dimensionality:
        return None
    quantity = _registry().Quantity
    factor = quantity(1.0, of_differences(unit)).to(of_differences(wanted)).magnitude
    is_level = unit != of_differences(unit) or wanted != of_differences(wanted)
    if not is_level or "delta" in f"{unit}{wanted}":
        return float(factor), 0.0
    return float(factor), float(quantity(0.0, unit).to(wanted).magnitude)


def _required(text: Any, name: str, like: str | None) -> Any:
    if not isinstance(text, str) or (unit := unit_named(text)) is None:
        raise InputError(
            f"{name}: {str(text)[:40]!r} is no known unit. Write it as in m, min, degC or m^3/d."
        )
    if like and conversion(unit, unit_named(like)) is None:
        kind = {"m": "length", "s": "time"}[like]
        raise InputError(f"{name}: {text!r} is no unit of {kind}. Give one such as {like}.")
    return unit


def seconds_in(text: Any, name: str) -> float:
    return float(_registry().Quantity(1.0, _required(text, name, "s")).to("s").magnitude)


@dataclass(frozen=True)
class Units:
    """Without a `rate`, c is a pure number, and a rate is u times a volume per time."""

    length: str
    time: str
    u: str
    rate: str | None = None

    def stored(self) -> dict[str, str]:
        return {key: each for key, each in asdict(self).items() if each is not None}

    def of(self, kind: str, dimension: int) -> Any:
        """The unit of a kind of quantity."""
        length, time, level = map(unit_named, (self.length, self.time, self.u))
        change = of_differences(level)
        rate = unit_named(self.rate) if self.rate else change * length**dimension / time
        source = rate / length**dimension
        return {
            "length": length,
            "time": time,
            "u": level,
            "change": change,
            "rate": rate,
            "f": source,
            "flux": source * length,
            "transfer": source * length / change,
            "D": source * length**2 / change,
            "sigma": source / change,
            "c": source * time / change,
            "storage": rate * time / change,
            "storage of a side": source * length * time / change,
            "resistance": change / rate,
        }[kind]


def as_units(value: Any) -> Units | None:
    if value is None or isinstance(value, Units):
        return value
    example = 'Write it as { length = "m", time = "d", u = "m" }.'
    if not isinstance(value, Mapping):
        raise InputError(f"units is not a table. {example}")
    check_keys(value, ("length", "time", "u", "rate"))
    given = {"time": "s", **value}
    for key, like in {"length": "m", "time": "s", "u": None, "rate": None}.items():
        if key not in given and key != "rate":
            raise InputError(f"units has no {key}. {example}")
        if key in given:
            _required(given[key], f"units, {key}", like)
    return Units(**given)


def check_subject(subject: Any) -> None:
    if subject is not None and subject not in SUBJECTS:
        raise InputError(f"subject is {str(subject)[:40]!r}. Give one of {', '.join(SUBJECTS)}.")


_KIND_OF = {
    **dict.fromkeys(("x", "y", "z", "distance", "boundary"), "length"),
    **dict.fromkeys(("t", "time", "lag"), "time"),
    **dict.fromkeys(("u", "ambient", "initial", "value", "fitted", "datum"), "u"),
    **dict.fromkeys(("offset", "residual"), "change"),
    **{
        kind: kind
        for kind in ("D", "sigma", "c", "rate", "flux", "transfer", "storage", "resistance")
    },
}


@dataclass(frozen=True)
class Labels:
    """For the names of constants, fields and axes, such as D, flux_left, sigma_std or x."""

    units: Units | None = None
    subject: str | None = None
    dimension: int = 1
    has_capacity: bool = True  # else c = 1, so that D means D/c
    own: tuple[str, ...] = ()  # the user's parameters, whose units nobody knows
    sides: tuple[str, ...] = ()  # whose storage is per area, unlike a body's

    def unit(self, name: str) -> str | None:
        """Empty for a pure number, and None if it is not known."""
        stem = re.split(r"[_\d]", name)[0]
        if self.units is None or (name in self.own and name != "boundary_distance"):
            return None
        if stem not in _KIND_OF or name.endswith("_share"):
            return (
                "°"
                if name == "anisotropy_angle"
                else ""
                if stem in ("gain", "anisotropy")
                else None
            )
        is_of_a_side = stem == "storage" and name.partition("_")[2] in self.sides
        kind = "storage of a side" if is_of_a_side else _KIND_OF[stem]
        return symbol_of(self.units.of(kind, self.dimension))

    def word(self, name: str) -> str:
        """What the subject calls u, D, sigma or c. It is empty for all else."""
        words = _WORDS.get(self.subject or "", ("",) * 4)
        if self.subject == "groundwater" and self.dimension == 3:
            words = _IN_THREE_DIMENSIONS
        if self.subject == "heat" and not (self.units.rate if self.units else self.has_capacity):
            words = _PER_CAPACITY
        return dict(zip(("u", "D", "sigma", "c"), words, strict=True)).get(name, "")

    def with_unit(self, text: str, name: str, brackets: str = "") -> str:
        unit = self.unit(name)
        return f"{text} {brackets[:1]}{unit}{brackets[1:]}" if unit else text
