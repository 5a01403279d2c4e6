"""Numbers that are typed with a unit, and columns whose headers state one, in a survey's units."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from explorer.errors import InputError
from explorer.io.tables.table import Table
from explorer.model.units import Units, conversion, of_differences, symbol_of, unit_named
from explorer.support.arrays import Array
from explorer.support.headers import is_known_unit

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = r" *\[([^\[\]]*[^\W\d][^\[\]]*|%)\]"
_ONE_NUMBER = re.compile(rf" *([-+]? *{_NUMBER}){_UNIT} *")
_WHOLE_FORMULA = re.compile(rf"(.*\)){_UNIT} *", re.DOTALL)
_IN_A_FORMULA = re.compile(rf"(?<![\w.])({_NUMBER}){_UNIT}")
_ENDS_IN_A_PLACE = re.compile(r"[\s_]\d+(?:[.,]\d+)?[\s_][cdm]?m$")  # as in T 10 cm

# What each key holds. The entries of its tables hold the same, unless they are listed too.
_KINDS = {
    **dict.fromkeys(("domain", "sensors", "at", "zones", "radius", "screen", "width"), "length"),
    **dict.fromkeys(("space", "x", "y", "z"), "length"),  # within bin and use
    **dict.fromkeys(("lag", "use", "bin", "frame_times", "stop", "start"), "time"),
    **dict.fromkeys(("ambient", "initial", "boundary", "value"), "u"),
    **{
        kind: kind
        for kind in ("D", "sigma", "c", "f", "rate", "flux", "transfer", "storage", "resistance")
    },
    "bodies": "rate",
    "parameters": "any",
}
_TEXTS = (
    "name",
    "data",
    "columns",
    "column",
    "file",
    "mesh",
    "units",
    "readings",
    "layer",
    "side",
    "baseline",
)
_WHATEVER_THE_DIMENSION = ("length", "time", "u")
PLACING = ("domain", "sensors", "parameters", "start", "use", "bin", "frame_times")


@dataclass(frozen=True)
class Converter:
    units: Units | None
    dimension: int = 2
    kinds: tuple[str, ...] | None = None  # that are converted, if not all

    def typed(self, keys: Mapping[str, Any], only: Collection[str] | None = None) -> dict[str, Any]:
        """A survey's or an experiment's keys, with plain numbers."""

        def converted(key: str, value: Any) -> Any:
            if key == "experiment" and isinstance(value, list | tuple | Mapping):
                entries = [value] if isinstance(value, Mapping) else value
                return [self.typed(e, only) if isinstance(e, Mapping) else e for e in entries]
            if key in _TEXTS or (only is not None and key not in only):
                return value
            return self._within(value, key, _KINDS.get(key))

        return {key: converted(key, value) for key, value in keys.items()}

    def lengths(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """With plain numbers for the lengths, whose unit does not depend on the dimension."""
        return replace(self, kinds=("length",)).typed(keys)

    def _within(self, value: Any, name: str, kind: str | None) -> Any:
        if isinstance(value, str):
            kind = kind if self.kinds is None or kind in self.kinds else None
            return self._text(value, name, kind) if kind and "]" in value else value
        if isinstance(value, list | tuple):
            return (
                type(value)(self._within(each, name, kind) for each in value)
                if type(value) in (list, tuple)
                else value
            )
        if not isinstance(value, Mapping):
            return value
        has_own_names = name in ("sensors", "zones", "parameters", "bodies")
        converted = {}
        for key, each in value.items():
            own = kind if has_own_names or (key == "start" and kind) else _KINDS.get(key, kind)
            own = "change" if (key, kind) == ("std", "u") else own
            own = "storage of a side" if (key, kind) == ("storage", "u") else own
            is_text = key in _TEXTS and not has_own_names
            label = f"{name}, {str(key)[:40]}" if has_own_names else key if key in _KINDS else name
            converted[key] = each if is_text else self._within(each, label, own)
        return converted

    def _text(self, text: str, name: str, kind: str) -> Any:
        if match := _ONE_NUMBER.fullmatch(text.replace("−", "-")):
            number = self.number(float(match[1].replace(" ", "")), match[2], name, kind)
            return float(f"{number:.15g}")

        def plain(number: re.Match[str]) -> str:
            factor, offset = self._conversion(number[2], name, "any")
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

    def _conversion(self, written: str, name: str, kind: str) -> tuple[float, float]:
        if self.units is None:
            raise InputError(
                f"{name} is given in {written[:20]}, but the survey has no units. Add them, as in "
                'units = { length = "m", time = "d", u = "m" }, or give a plain number.'
            )
        if (unit := unit_named(written)) is None:
            raise InputError(
                f"{name}: {written[:40]!r} is no known unit. Write it as in m, min, degC or m^3/d."
            )
        kinds = (
            [kind] if kind != "any" else dict.fromkeys([*_WHATEVER_THE_DIMENSION, *_KINDS.values()])
        )
        wanted = [self.units.of(each, self.dimension) for each in kinds if each != "any"]
        for each in wanted:
            if found := conversion(of_differences(unit) if kind == "change" else unit, each):
                return found
        remedy = "Check it"
        if kind not in _WHATEVER_THE_DIMENSION and self.units.rate is None:
            remedy += ', or add the unit of a source to units, as in rate = "W"'
        needed = (
            "none of the survey's units"
            if kind == "any"
            else symbol_of(wanted[0]) or "a pure number"
        )
        raise InputError(f"{name}: {written} cannot be converted to {needed}. {remedy}.")

    def number(self, value: float, written: str, name: str, kind: str) -> float:
        factor, offset = self._conversion(written, name, kind)
        return value * factor + offset

    def unit_in(self, table: Table, header: str, kind: str) -> str:
        """None where a thermometer is named after its place."""
        written = table.unit_of(header)
        if self.units and _ENDS_IN_A_PLACE.search(header):
            with suppress(InputError):
                self._conversion(written, header, kind)
                return written
            return ""
        return written

    def of_column(self, table: Table, header: str, kind: str) -> Callable[[Array], Array]:
        """A header without a unit is in the survey's. Its brackets may hold a remark or a place."""
        written = self.unit_in(table, header, kind)
        if self.units is None or not (written and (is_known_unit(written) or unit_named(written))):
            return lambda values: values
        factor, offset = self._conversion(written, f"{table.name}, column {header[:40]!r}", kind)
        return lambda values: values * factor + offset
