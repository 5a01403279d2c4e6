"""Converts numbers that are typed with a unit, such as "9 [L/s]", to a survey's units."""

import ast
import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from explorer.fem.fields.syntax import VARIABLES
from explorer.support.errors import InputError, blaming
from explorer.support.headers import counts_downwards, is_usual
from explorer.support.typed import as_list
from explorer.survey.units import (
    NAMED_KINDS,
    Units,
    conversion,
    of_differences,
    symbol_of,
    unit_like,
    unit_named,
)

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = r" *\[([^\[\]]*[^\W\d][^\[\]]*|%)\]"
_ONE_NUMBER = re.compile(rf" *([-+]? *{_NUMBER}){_UNIT} *")
_WHOLE_FORMULA = re.compile(rf"(.*\)){_UNIT} *", re.DOTALL)
_IN_A_FORMULA = re.compile(rf"(?<![\w.])({_NUMBER}){_UNIT}")
_WITHOUT_BRACKETS = re.compile(rf"( *[-+−]?{_NUMBER}) ?([^\d\s.][^,;\[\]]*?) *")
_PASS_THEIR_UNIT_ON = ("where", "min", "max", "minimum", "maximum", "clip", "abs")

# What each key holds. The entries of its tables hold the same, unless they are listed too.
_KINDS = {
    **dict.fromkeys(("domain", "sensors", "at", "zones", "radius", "screen", "width"), "length"),
    **dict.fromkeys(("space", "x", "y", "z"), "length"),  # within bin and use
    **dict.fromkeys(("lag", "use", "bin", "frame_times", "stop", "start", "delay"), "time"),
    **dict.fromkeys(("store", "layer"), "c"),
    **dict.fromkeys(("thickness", "saturated"), "change"),
    **dict.fromkeys(("ambient", "initial", "boundary", "value", "level"), "u"),
    **{kind: kind for kind in ("D", "sigma", "c", "f", *NAMED_KINDS)},
    "bodies": "rate",
    "parameters": "any",
}
# The keys whose text is never a quantity.
_OF_FILES = ("data", "baseline", "readings", "file", "mesh", "layer")
_TEXTS = (*_OF_FILES, "columns", "column", "file_units", "units", "name", "side")
_WHATEVER_THE_DIMENSION = ("length", "time", "u")
_IN_WORDS = {"length": "a length", "u": "a value of u", "change": "a difference of u"}
PLACING = ("domain", "sensors", "parameters", "start", "use", "bin", "frame_times")


@dataclass(frozen=True)
class Converter:
    """Replaces each number with a unit among a survey's keys by a plain one.

    A value's key tells its kind, such as a length or a rate, and so the unit that it must get.
    """

    units: Units | None
    dimension: int = 2
    kinds: tuple[str, ...] | None = None  # that are converted, if not all
    names: tuple[str, ...] = ()  # of parameters, since "2 m" may be twice a parameter m

    def typed(self, keys: Mapping[str, Any], only: Collection[str] | None = None) -> dict[str, Any]:
        """A survey's or an experiment's keys with plain numbers, in all or `only` some keys."""
        if isinstance(own := keys.get("parameters"), Mapping) and not self.names and own:
            return replace(self, names=tuple(str(each).lower() for each in own)).typed(keys, only)

        def of_experiment(number: int, entry: Any) -> Any:
            with blaming(number):
                return self.typed(entry, only) if isinstance(entry, Mapping) else entry

        def converted(key: str, value: Any) -> Any:
            if key == "experiment" and isinstance(value, list | tuple | Mapping):
                return [of_experiment(*each) for each in enumerate(as_list(value))]
            if key in _TEXTS or (only is not None and key not in only):
                return value
            with blaming(key):
                return self._within(value, key, _KINDS.get(key))

        return {key: converted(key, value) for key, value in keys.items()}

    def lengths(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Converts only the lengths, whose unit does not depend on the dimension."""
        return replace(self, kinds=("length",)).typed(keys)

    def _within(self, value: Any, name: str, kind: str | None) -> Any:
        """Converts all text in a value of that kind, through its lists and tables."""
        if isinstance(value, str):
            kind = kind if self.kinds is None or kind in self.kinds else None
            text = ",".join(map(self._bracketed, value.split(","))) if kind else ""
            return self._text(text, name, kind) if kind and "]" in text else value
        if isinstance(value, list | tuple):
            items = []
            for number, each in enumerate(value):
                with blaming(number):
                    items.append(self._within(each, name, kind))
            return type(value)(items) if type(value) in (list, tuple) else value
        if not isinstance(value, Mapping):
            return value
        has_own_names = name in ("sensors", "zones", "parameters", "bodies")
        converted = {}
        for key, each in value.items():
            own = kind if has_own_names or (key == "start" and kind) else _KINDS.get(key, kind)
            own = "change" if (key, kind) == ("std", "u") else own
            own = "storage of a side" if (key, kind) == ("storage", "u") else own
            is_text = key in _TEXTS and not (has_own_names or name == "memory")
            is_text |= key == "flux" and kind == "length"  # the name of what a sensor reads
            label = key if key in _KINDS else name
            if has_own_names or kind == "any":
                label = f"{name}, {str(key)[:40]}"
            with blaming(key):
                converted[key] = each if is_text else self._within(each, label, own)
        return converted

    def _bracketed(self, text: str) -> str:
        """Puts the brackets around a usual unit that has none, so that 7 cm becomes 7 [cm]."""
        match = _WITHOUT_BRACKETS.fullmatch(text)
        words = re.findall(r"[^\W\d]+", match[2].lower()) if match else ()
        if match and is_usual(match[2]) and not {*words} & {*self.names}:
            return f"{match[1]} [{match[2]}]"
        return text

    def _text(self, text: str, name: str, kind: str) -> Any:
        """Converts one number, or the numbers within a formula, or a whole formula in brackets."""
        if match := _ONE_NUMBER.fullmatch(text.replace("−", "-")):
            number = self.number(float(match[1].replace(" ", "")), match[2], name, kind)
            return float(f"{number:.15g}")
        kinds = iter(_kinds_within(text, kind))

        def plain(number: re.Match[str]) -> str:
            factor, offset = self._conversion(number[2], name, next(kinds), may_be_other=True)
            if offset:
                raise InputError(
                    f"{name}: within a formula, {number[0]!r} may be a level or a difference. Put "
                    "the formula in round brackets, and the unit behind them."
                )
            return f"{float(number[1]) * factor:.15g}"

        text = _IN_A_FORMULA.sub(plain, text)
        if match := _WHOLE_FORMULA.fullmatch(text):
            factor, offset = self._conversion(match[2], name, kind)
            return f"({match[1]})*{factor:.15g}" + f" + {offset:.15g}" * bool(offset)
        return text

    def _conversion(
        self, written: str, name: str, kind: str, may_be_other: bool = False
    ) -> tuple[float, float]:
        """The factor and the offset from the `written` unit to the survey's for that kind.

        For the kind "any", all kinds that the unit could be must give the same.
        """
        if self.units is None:
            raise InputError(
                f"{name} is given in {written[:20]}, but the survey has no units. Add them, as in "
                'units = { length = "m", time = "d", u = "m" }, or give a plain number.'
            )
        if unit_named(written) is None:
            raise InputError(
                f"{name}: {written[:40]!r} is no known unit. Write it as in m, min, degC or m^3/d."
            )
        found = {} if kind == "any" else self._to_each(written, [kind])
        if not found and (may_be_other or kind == "any"):
            found = self._to_each(written, [*_WHATEVER_THE_DIMENSION, "change", *_KINDS.values()])
        if len(found) > 1:
            raise InputError(
                f"{name}: a number in {written} may be meant as {' or as '.join(found.values())}, "
                "which the survey counts differently. Give it as a plain number, in the survey's "
                "unit."
            )
        if found:
            return next(iter(found))
        remedy = "Check it"
        if kind not in _WHATEVER_THE_DIMENSION and self.units.rate is None:
            remedy += ', or add the unit of a source to units, as in rate = "W"'
        needed = "any of the survey's units"
        if kind != "any":
            needed = symbol_of(self.units.of(kind, self.dimension)) or "a pure number"
        raise InputError(f"{name}: {written} cannot be converted to {needed}. {remedy}.")

    def _to_each(self, written: str, kinds: list[str]) -> dict[tuple[float, float], str]:
        """The distinct factors and offsets, each with a kind that has it, in words."""
        assert self.units
        found: dict[tuple[float, float], str] = {}
        for kind in (each for each in kinds if each != "any"):
            wanted = self.units.of(kind, self.dimension)
            unit = unit_like(written, wanted)
            if pair := conversion(of_differences(unit) if kind == "change" else unit, wanted):
                is_a_depth = counts_downwards(written) and not counts_downwards(self.units.u)
                sign = -1 if kind == "u" and is_a_depth else 1
                found.setdefault((sign * pair[0], pair[1]), _IN_WORDS.get(kind, kind))
        return found

    def typed_number(self, value: float | str, kind: str) -> float:
        """Converts one number from a box, which may have a unit behind it, with or without
        brackets.
        """
        if isinstance(value, str):
            number, written = re.findall(rf"([-+]?{_NUMBER}) *\[?([^\[\]]*)", value)[0]
            if self.units is None:
                raise InputError(f"{value[:40]} has a unit, but the survey has none. Leave it out.")
            return float(f"{self.number(float(number), written, value[:40], kind):.15g}")
        if not math.isfinite(value):
            raise InputError(f"{value} is not finite. Type an ordinary number.")
        return value

    def number(self, value: float, written: str, name: str, kind: str) -> float:
        """Converts one number from the `written` unit. An error calls it `name`."""
        factor, offset = self._conversion(written, name, kind)
        return value * factor + offset


def _kinds_within(formula: str, kind: str) -> list[str]:
    """The kind of each number with a unit in a formula, as far as its place there shows.

    In `where(x < 50 [cm], 20 [cm], 0)` the first is a length, and the second of the formula's kind.
    """
    numbers = count()
    text = _IN_A_FORMULA.sub(lambda _: f"_{next(numbers)}", formula).replace("^", "**")
    kinds = {}
    with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
        kinds = dict(_kinds_of(ast.parse(text.strip(), mode="eval").body, kind))
    return [kinds.get(f"_{number}", "any") for number in range(next(numbers))]


def _kinds_of(node: ast.AST, kind: str) -> Iterator[tuple[str, str]]:
    """Yields each name in a formula's tree with its kind, given the kind of the whole.

    No formula can name u, so what is compared or goes into a function is not u.
    """
    children = [*ast.iter_child_nodes(node)]
    is_a_function = isinstance(node, ast.Call) and ast.unparse(node.func) not in _PASS_THEIR_UNIT_ON
    if isinstance(node, ast.Name):
        yield node.id, kind
    elif is_a_function or isinstance(node, ast.Compare):
        kind = "length"
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        kind = "length" if any(map(_is_a_coordinate, children)) else kind
    elif isinstance(node, ast.BinOp) and kind != "length" and _has_a_coordinate(node):
        kind = "any"
    for child in children:
        yield from _kinds_of(child, kind)


def _is_a_coordinate(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and VARIABLES.get(node.id, "t") != "t"


def _has_a_coordinate(node: ast.AST) -> bool:
    """Whether a coordinate brings a length into this product, outside functions and comparisons."""
    if isinstance(node, ast.Call | ast.Compare):
        return False
    return _is_a_coordinate(node) or any(map(_has_a_coordinate, ast.iter_child_nodes(node)))
