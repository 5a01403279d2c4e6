"""A survey's units and subject: what each quantity is measured in, and what it is called.

Pint is loaded only once a survey has units.
"""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np

from explorer.support.arrays import Array
from explorer.support.errors import InputError, check_keys
from explorer.support.headers import meanings
from explorer.support.typed import without_none

# The usual words for u, D, σ and c, and the unit that D must have to go by its word.
_WORDS = {
    "heat": ("temperature", "conductivity", "heat loss", "heat capacity", "W/(m K)"),
    "groundwater": ("head", "transmissivity", "leakance", "storativity", "m^2/s"),
    "diffusion": ("concentration", "diffusion coefficient", "decay rate", "capacity", "m^2/s"),
}
_IN_THREE_DIMENSIONS = ("head", "hydraulic conductivity", "leakance", "specific storage", "m/s")
# Where c is 1, so that D is really D/c.
_PER_CAPACITY = {
    "heat": ("temperature", "diffusivity", "cooling rate", "", "m^2/s"),
    "groundwater": ("head", "hydraulic diffusivity", "leakance per storage", "", "m^2/s"),
}
SUBJECTS = tuple(_WORDS)

# The kinds of quantity that are called as their keys in a survey are.
NAMED_KINDS = ("D", "sigma", "c", "rate", "flux", "transfer", "storage", "resistance")

_UNITS_OF_TIME = ("ms", "s", "min", "h", "d")
_READABLE_TIMES = 0.1, 1e4  # an axis that ends between these keeps the survey's unit

_OF_SUSPECTS = re.compile(r"boundary_distance|clock_shift\d*")  # parameters that alternatives add
_OF_MEMORY = {"memory_store": "c", "memory_layer": "c", "memory_delay": "t", "memory_order": "gain"}
_OF_READINGS = ("fitted", "residual", "offset")
_WITH_TIME = {True: ("c",), False: ("D", "sigma")}  # by whether there is a c to take up its unit
_KIND_OF = {
    **dict.fromkeys(("x", "y", "z", "distance", "boundary"), "length"),
    **dict.fromkeys(("t", "time", "lag", "clock"), "time"),
    **dict.fromkeys(("u", "ambient", "initial", "value", "level", "fitted", "datum"), "u"),
    **dict.fromkeys(("offset", "residual", "change"), "change"),
    **{kind: kind for kind in NAMED_KINDS},
}


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(on_redefinition="ignore")


def _parsed(expression: str) -> Any:
    try:
        return _registry().parse_units(expression)
    except Exception:  # Pint's parser fails in many ways
        return None


@cache
def unit_named(text: str, like: Any = None, usual_only: bool = False) -> Any:
    """Pint's unit of that name, or None if the text names no unit or could name several.

    Given `like`, it must measure the same thing, which settles the case of its letters: M is a
    metre among lengths. `usual_only` keeps Pint from taking a remark such as "dam" for a length.
    """
    exact, any_case, own = meanings(text)
    tiers = [exact, own, any_case] if like is None else [exact, any_case, own][: 3 - usual_only]
    for expressions in tiers:
        units = {each for each in map(_parsed, expressions) if each is not None}
        if units := {e for e in units if like is None or e.dimensionality == like.dimensionality}:
            return units.pop() if len(units) == 1 else None
    return None


def unit_like(text: str, like: Any) -> Any:
    """Reads a unit as one of the same kind as `like` if that is possible, and else of any kind."""
    return unit_named(text, like) or unit_named(text)


def symbol_of(unit: Any) -> str:
    """Writes a unit briefly, such as m²/s. A difference of temperatures is in K."""
    return f"{unit:~P}".replace("Δ°C", "K").replace("Δ", "")


def of_differences(unit: Any) -> Any:
    """The unit in which differences are counted, such as kelvins for degrees Celsius."""
    return (_registry().Quantity(1, unit) - _registry().Quantity(0, unit)).units


def conversion(unit: Any, wanted: Any) -> tuple[float, float] | None:
    """The factor and the offset in wanted = factor·value + offset, rounded to remove noise.

    It is None if the two units measure different things.
    """
    if unit.dimensionality != wanted.dimensionality:
        return None
    quantity = _registry().Quantity
    factor = quantity(1.0, of_differences(unit)).to(of_differences(wanted)).magnitude
    is_level = unit != of_differences(unit) or wanted != of_differences(wanted)
    has_offset = is_level and "delta" not in f"{unit}{wanted}"
    offset = quantity(0.0, unit).to(wanted).magnitude if has_offset else 0.0
    return float(f"{factor:.15g}"), float(f"{offset:.14g}")


def _required(text: Any, name: str, like: str | None) -> Any:
    """Reads a unit that must exist, and must be of the kind of `like` if that is given."""
    wanted = unit_named(like) if like else None
    if not isinstance(text, str) or (unit := unit_like(text, wanted)) is None:
        raise InputError(
            f"{name}: {str(text)[:40]!r} is no known unit. Write it as in m, min, degC or m^3/d."
        )
    if like and conversion(unit, wanted) is None:
        kind = {"m": "length", "s": "time"}[like]
        raise InputError(f"{name}: {text!r} is no unit of {kind}. Give one such as {like}.")
    return unit


def seconds_in(text: Any, name: str) -> float:
    """The length of a unit of time in seconds. An error calls it `name`."""
    return float(_registry().Quantity(1.0, _required(text, name, "s")).to("s").magnitude)


def metres_in(text: Any, name: str) -> float:
    """The size of a unit of length in metres. An error calls it `name`."""
    return float(_registry().Quantity(1.0, _required(text, name, "m")).to("m").magnitude)


@dataclass(frozen=True)
class Units:
    """The units in which a survey counts. Those of all other quantities follow from the equation.

    Without a `rate`, c is a pure number, and a rate is u times a volume per time.
    """

    length: str
    time: str
    u: str
    rate: str | None = None

    def stored(self) -> dict[str, str]:
        return without_none(asdict(self))

    def of(self, kind: str, dimension: int) -> Any:
        """The unit of a kind of quantity, such as "D" or "flux", in a medium of that dimension."""
        length = unit_named(self.length, unit_named("m"))
        time = unit_named(self.time, unit_named("s"))
        level = unit_named(self.u)
        change = of_differences(level)
        rate = change * length**dimension / time
        rate = unit_like(self.rate, rate) if self.rate else rate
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
    """Reads the key `units`. Time is in seconds unless it says otherwise."""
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
    """Refuses a subject for which there are no words."""
    if subject is not None and subject not in SUBJECTS:
        raise InputError(f"subject is {str(subject)[:40]!r}. Give one of {', '.join(SUBJECTS)}.")


@dataclass(frozen=True)
class Labels:
    """Finds units and words for constants, fields and axes, such as D, flux_left or x."""

    units: Units | None = None
    subject: str | None = None
    dimension: int = 1
    has_capacity: bool = True  # else c = 1, so that D means D/c
    own: tuple[str, ...] = ()  # the user's parameters, whose units nobody knows
    sides: tuple[str, ...] = ()  # whose storage is per area, unlike a body's
    is_fractional: bool = False  # c then holds a fractional power of the unit of time
    reads_flows: bool = False
    reads_levels: bool = True

    def unit(self, name: str) -> str | None:
        """The unit's symbol, which is empty for a pure number, and None if it is not known."""
        name = name if name in self.own else _OF_MEMORY.get(name, name)
        if self.is_fractional and name.partition("_")[0] in _WITH_TIME[self.has_capacity]:
            return None
        stem = re.split(r"[_\d]", name)[0]
        if self.units is None or (name in self.own and not _OF_SUSPECTS.fullmatch(name)):
            return None
        if stem in _OF_READINGS and self.reads_flows:
            return None if self.reads_levels else self.unit("rate")
        if name == "anisotropy_angle":
            return "°"
        if stem not in _KIND_OF or name.endswith("_share"):
            return "" if stem in ("gain", "anisotropy") else None
        is_of_a_side = stem == "storage" and name.partition("_")[2] in self.sides
        kind = "storage of a side" if is_of_a_side else _KIND_OF[stem]
        return symbol_of(self.units.of(kind, self.dimension))

    def word(self, name: str) -> str:
        """What the subject calls u, D, sigma or c. It is empty for all else."""
        names = ("u", "D", "sigma", "c")
        if self.subject is None or name not in names:
            return ""
        words = _WORDS[self.subject]
        if self.subject == "groundwater" and self.dimension == 3:
            words = _IN_THREE_DIMENSIONS
        if not self.has_capacity:
            words = _PER_CAPACITY.get(self.subject, words)
        return words[names.index(name)] if name == "u" or self._has_unit_like(words[-1]) else ""

    def _has_unit_like(self, text: str) -> bool:
        """Whether D has a unit of this kind. Without units it is taken to have the subject's."""
        if self.units is None:
            return True
        return conversion(self.units.of("D", self.dimension), unit_named(text)) is not None

    def time_scale(self, times: Array) -> tuple[float, str]:
        """The factor from the survey's unit of time to one that suits these times, and its symbol.

        It is the largest unit of which they reach two. Without units, the symbol is empty.
        """
        latest = np.abs(times[np.isfinite(times)]).max(initial=0)
        low, high = _READABLE_TIMES
        if self.units is None or latest == 0 or low <= latest < high:
            return 1.0, self.unit("t") or ""
        own = seconds_in(self.units.time, "time")
        scales = [(own / seconds_in(each, "time"), each) for each in _UNITS_OF_TIME]
        return next((each for each in scales[::-1] if each[0] * latest >= 2), scales[0])

    def moment(self, t: float, times: Array) -> str:
        """Writes one of these times in the unit that suits them all, as in "t = 63 s"."""
        factor, unit = self.time_scale(times)
        return f"t = {factor * t:.4g} {unit}".strip()

    def with_unit(self, text: str, name: str, brackets: str = "") -> str:
        """The text followed by the unit of `name`, if it has one, between the two `brackets`."""
        unit = self.unit(name)
        return f"{text} {brackets[:1]}{unit}{brackets[1:]}" if unit else text
