"""The one place that decides in which unit a column is.

What the user or the file states is honoured: `file_units`, else what stands in brackets, which is
also where a unit row and a logger's preamble are put. What only looks like a statement, and would
change a number, is asked about. A column of which nothing is said is in the survey's unit.
"""

import json
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from explorer.readers.tables.table import REPEAT, Table
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.headers import (
    Embedded,
    bracketed,
    counts_downwards,
    embedded,
    is_usual,
    usual_name,
)
from explorer.support.typed import refusal
from explorer.survey.units import (
    Units,
    conversion,
    of_differences,
    symbol_of,
    unit_like,
    unit_named,
)

LOGGED = ("rate", "flux", "f", "value")  # the roles of columns that drive an experiment
ROLES = ("x", "y", "z", "t", "u", "std", *LOGGED)
TIMES = ("us", "ms", "s", "min", "h", "d", "week", "month", "year")

_GIVE_UNITS = "Give the survey units; or if they are alike, say so with file_units."
_SAME_FACTOR = 0.03  # people round 0.3048 to 0.3
_QUANTITY = re.compile(
    r"(?i).*(?:level|head|drawdown|depth|elevation|height|temp|temperature|pressure|volt|voltage)"
)
_WORDS_TOO = ("in", "bar", "foot", "yard", "mi", "gal", "mw")
_ENDS_IN_A_NUMBER = re.compile(r"(?:^|[\s_])\d+(?:[.,]\d+)?$")  # as that of T_10_cm does
_PLACE = re.compile(r"(?!0[.,]0*1 ?[cm]m)[-+]?\d[\d.,]* ?(?:[kdcm]?m|ft|in)\.?")  # as in T (10 cm)
_OF_A_RATE = re.compile(r"/|1000|10\^")  # what is left of a unit that was not understood
_SCALE = re.compile(r"[x×*/] ?10|10 ?\^|10[-−]\d|1e[-+]?\d", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """One column of a table, with the role that it plays."""

    table: Table
    header: str
    role: str
    # The headers of all sensors that are read with it.
    sensors: Sequence[str] = field(default=(), compare=False)
    # Whether the key u of file_units means it too, as it does where only flows are read.
    stands_for_u: bool = field(default=False, compare=False)

    @property
    def place(self) -> str:
        return f"{self.table.name}, column {self.header[:40]!r}"

    def refusal(self, cause: str, example: str, or_else: str = "", key: str = "") -> InputError:
        """The error that asks for this column's unit, with an `example` of how to give it.

        It blames that `key` of file_units, or else the column's role.
        """
        name = self.role if self.role in ROLES else json.dumps(self.header, ensure_ascii=False)
        remedy = f'Say in which unit it is, as in file_units = {{ {name} = "{example}" }}{or_else}.'
        return refusal(f"{self.place}: {cause}. {remedy}", "file_units", key or self.role)


@dataclass(frozen=True)
class Statement:
    """Something that says, or seems to say, in which unit a column is."""

    unit: str
    source: str = "the file"
    is_sure: bool = True  # else it may be no unit at all
    is_of_the_file: bool = False  # it stands above the table, and names no column


@dataclass(frozen=True)
class Conversion:
    """The map scale·value + offset from a column as it is written to the survey's unit.

    `words` is what the command `check` says of it.
    """

    words: str
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""  # in which it is written, if that is stated
    is_by_factor: bool = False  # it is of another kind, which the user's factor converts

    def __call__(self, values: Array) -> Array:
        return values * self.scale + self.offset


class FileUnits:
    """Decides the units of one experiment's columns. `given` is its key `file_units`."""

    def __init__(self, given: Any = None, units: Units | None = None) -> None:
        self._counts_downwards = bool(units and counts_downwards(units.u))
        self._given = given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(isinstance(e, str) for e in given.values()):
            example = 'Write it as { t = "min", u = "ft" }.'
            raise InputError(f"file_units is no table of units. {example}")

    def check_keys(self, tables: Collection[Table], names: Collection[str]) -> None:
        """Checks that each key is a role, a column, or among the sensors' `names`."""
        for key in self._given:
            if key not in (*ROLES, *names) and not any(each.find(str(key)) for each in tables):
                table = next(iter(tables))
                raise refusal(
                    f"file_units: {str(key)[:40]!r} is no single column of {table.name}. "
                    f"Choose from {table.listing}, or give one of {', '.join(ROLES)}.",
                    "file_units",
                )

    def given(self, column: Column) -> str | None:
        """The unit that the user gives a column: by its header, its sensor's file, or its role."""
        keys = self._own_key(column), column.role, "u" if column.stands_for_u else None
        return next((self._given[key] for key in keys if key in self._given), None)

    def _own_key(self, column: Column) -> Any:
        """The key that gives a unit to this column alone, or None."""
        table = column.table
        named = [key for key in self._given if key not in ROLES or key == column.header]
        keys = [key for key in named if table.find(str(key)) == column.header]
        if column.role == "u" or column.sensors:
            keys += [key for key in named if re.split(r"[/\\]", str(key))[-1] == table.name]
        return next(iter(keys), None)

    def statements(self, column: Column, like: Any = None) -> list[Statement]:
        """All that is said of a column's unit. `like` is the survey's unit for it, if any."""
        if (given := self.given(column)) is not None:
            return [Statement(given, "file_units")] if given.strip() else []
        header = column.header.partition(REPEAT)[0]
        found = _in_brackets(header) or _in_the_name(header, column, like)
        if not any(each.is_sure for each in found):
            hints = column.table.unit_hints.items()
            found += [Statement(unit, f"line {line}", False, True) for unit, line in hints]
        return found

    def stated(self, column: Column) -> str:
        """The unit that a column surely has, or empty text."""
        return next((each.unit for each in reversed(self.statements(column)) if each.is_sure), "")

    def conversion(self, column: Column, wanted: Any, factor: float = 1.0) -> Conversion:
        """How a column is converted: to the unit `wanted`, if any, and then times `factor`."""
        times = f"; times {factor:g}" * (factor != 1)
        found = self.statements(column, wanted)
        sure = [each for each in found if each.is_sure]
        if wanted is None:
            unit = sure[-1].unit if sure else ""
            return Conversion(f"{unit or 'not stated'}{times}", factor, unit=unit)
        symbol = symbol_of(wanted) or "1"
        # Each logged column has a unit of its own, while sensors share theirs by default.
        key = column.header if column.role in LOGGED else self._own_key(column) or ""
        fitting = {e: pair for e in found if (pair := _converting(e, column, wanted))}
        if not sure:
            for each, pair in fitting.items():
                if pair != (1, 0) and not _does_the_same(factor, pair[0]):
                    cause = f"{each.unit!r} in {each.source} may or may not be its unit"
                    raise column.refusal(cause, each.unit, f', or "{symbol}" if it is not', key)
            if column.role == "u" and not fitting and abs(factor) == 1:
                self._ask_about_a_declaration(column, symbol, key)
            return Conversion(f"not stated; taken as {symbol}{times}", factor)
        if not (chosen := [each for each in sure if each in fitting]):
            unit = _of_another_kind(column, sure[-1], symbol, factor, key)
            words = f"{unit}{times}, which is taken to give {symbol}"
            return Conversion(words, factor, unit=unit, is_by_factor=True)
        unit, (scale, offset) = chosen[0].unit, fitting[chosen[0]]
        if other := next((each for each in chosen if fitting[each] != (scale, offset)), None):
            raise column.refusal(f"it states both {unit} and {other.unit}", unit, key=key)
        if _does_the_same(factor, scale) or _does_the_same(factor, 1 / scale):
            raise refusal(
                f"{column.place}: {unit} is converted to {symbol}, so factor = {factor:g} would "
                f"convert it a second time. Remove factor{', or make it -1' * (factor < 0)}.",
                "factor",
            )
        if column.role in ("u", "value") and factor > 0:
            self._refuse_a_depth(column, unit)
        how = "as in the survey" if (scale, offset) == (1, 0) else f"converted to {symbol}"
        words = f"{unit}, from {chosen[0].source}; {how}{times}"
        return Conversion(words, factor * scale, factor * offset, unit)

    def _ask_about_a_declaration(self, column: Column, symbol: str, key: str) -> None:
        """Refuses readings under a remark such as "Unit: psi", which nothing converts."""
        declared = column.table.declared_units.items() if self.given(column) is None else ()
        for unit, line in (each for each in declared if usual_name(each[0]) not in TIMES):
            cause = f"line {line} gives the unit {unit[:40]!r}, which cannot be made {symbol}"
            raise column.refusal(cause, symbol, ", or give a factor that converts it", key)

    def _refuse_a_depth(self, column: Column, unit: str) -> None:
        """Refuses a depth, since turning it over would also turn what `initial` means."""
        if counts_downwards(unit) and not self._counts_downwards:
            raise refusal(
                f"{column.place}: {unit} counts downwards, and u counts upwards. Add factor = -1. "
                "Levels below that datum are then negative, in initial and boundary too.",
                "factor",
            )

    def of_a_kind(
        self, columns: Sequence[Column], wanted: Any, factor: float = 1.0
    ) -> dict[Column, Conversion]:
        """The conversions of columns that belong together, such as all sensors.

        They share the factor, so it must mean the same for each.
        """
        if wanted is None:
            self.check_alike(columns)
        conversions = {each: self.conversion(each, wanted, factor) for each in columns}
        kinds = {
            (each.unit * each.is_by_factor, counts_downwards(each.unit)): column.place
            for column, each in conversions.items()
            if each.unit and column.role == "u"
        }
        if len(kinds) > 1:
            first, second, *_ = kinds.values()
            raise refusal(
                f"{first} and {second} are in units that one factor cannot both convert. Convert "
                "one of them; or if they are alike, say so with file_units.",
                "file_units",
                "u",
            )
        return conversions

    def check_alike(self, columns: Iterable[Column], remedy: str = _GIVE_UNITS) -> None:
        """Checks that columns which nothing converts share a unit, as far as any is stated."""
        stated: dict[Statement, Column] = {}
        for column in columns:
            found = [each for each in self.statements(column) if not each.is_of_the_file]
            if found := [each for each in found if each.is_sure] or found:
                stated.setdefault(found[-1], column)
        _check_alike(stated, remedy)


def check_experiments_alike(experiments: Sequence[Mapping[Column, Conversion]]) -> None:
    """Checks that the experiments of a survey without units agree in those of u and the places.

    A column with a factor other than ±1 is let through, since that may be what makes it agree.
    """
    for roles in (("u",), ("x", "y", "z")):
        stated = {
            Statement(each.unit): column
            for conversions in experiments
            for column, each in conversions.items()
            if column.role in roles and each.unit and abs(each.scale) == 1
        }
        _check_alike(stated, _GIVE_UNITS)


def _check_alike(stated: Mapping[Statement, Column], remedy: str) -> None:
    """Refuses the first two columns whose stated units differ."""
    for one, other in combinations(stated, 2):
        if _differ(one, other):
            raise refusal(
                f"{stated[one].place} and {stated[other].place} are in different units, "
                f"{one.unit!r} and {other.unit!r}. {remedy}",
                "file_units",
                stated[one].role,
            )


def _differ(one: Statement, other: Statement) -> bool:
    """Whether two statements name different units. Remarks such as "dry" and "wet" do not."""
    if one.unit == other.unit or usual_name(one.unit) == (usual_name(other.unit) or ""):
        return False
    usual = [each for each in (one, other) if is_usual(each.unit)]
    one, other = (one, other) if one in usual else (other, one)
    first = unit_like(one.unit, unit_named("m"))
    second = None if first is None else unit_named(other.unit, first)
    if second is None:
        return bool(usual) and one.is_sure and other.is_sure
    return conversion(first, second) != (1, 0)


def _in_brackets(header: str) -> list[Statement]:
    """The units in a header's brackets. Beside a unit, all but a power of ten is a remark."""
    texts = [each for each in bracketed(header) if not _PLACE.fullmatch(each)]
    if any(map(_SCALE.search, texts)):
        return [Statement(" ".join(texts))]
    return [*map(Statement, [*filter(is_usual, texts)] or texts)]


def _in_the_name(header: str, column: Column, like: Any) -> list[Statement]:
    """The unit within a header such as `level_ft`, if there is one.

    It is sure only where it can be nothing else, unlike the endings of `h_in` and `MW1_s`.
    """
    found = embedded(header)
    fitting = [each for each in found if like is not None and unit_named(each.unit, like, True)]
    own = next(iter(fitting or [each for each in found if "_" not in each.unit]), None)
    rest = f"{own.before} {own.after}" if own and fitting else header
    if like is not None and column.role in ("rate", "flux", "f") and _OF_A_RATE.search(rest):
        return [Statement(header, "its name")]
    if own is None:
        return []
    if column.role in ("x", "y", "z", "t"):
        return [Statement(own.unit, "its name", not own.after)]
    is_a_word = len(own.unit) == 1 or own.unit.lower() in _WORDS_TOO
    is_a_label = not own.before or _tells_sensors_apart(own, header, column.sensors)
    if (is_a_word and is_a_label) or usual_name(own.unit) in TIMES:  # no sensor reads one
        return []
    is_of_a_quantity = fitting and _QUANTITY.fullmatch(own.before) and own.unit != "in"
    may_be_a_word = is_a_word and not is_of_a_quantity
    is_in_doubt = may_be_a_word or is_a_label or own.after or _ENDS_IN_A_NUMBER.search(own.before)
    return [Statement(own.unit, "its name", not is_in_doubt)]


def _tells_sensors_apart(own: Embedded, header: str, sensors: Sequence[str]) -> bool:
    """Whether an ending is a sensor's label, as the F of TC_F is beside TC_A."""
    stem = header[: header.find(own.unit, len(own.before))]
    endings = [each.removeprefix(stem) for each in sensors if each.startswith(stem)]
    return any(each.isalpha() and not is_usual(each) for each in endings)


def _converting(statement: Statement, column: Column, wanted: Any) -> tuple[float, float] | None:
    """The factor and the offset, if it is a unit of the right kind."""
    text = statement.unit
    is_simple = sum(map(abs, wanted.dimensionality.values())) <= 1
    usual_only = is_simple and statement.source != "file_units" and unit_named(text) != wanted
    if (unit := unit_named(text, wanted, usual_only)) is None:
        return None
    return conversion(of_differences(unit) if column.role == "std" else unit, wanted)


def _does_the_same(factor: float, scale: float) -> bool:
    """Whether the user's factor repeats a conversion by that scale, but for rounding."""
    is_converted = not math.isclose(scale, 1, rel_tol=_SAME_FACTOR)
    return is_converted and math.isclose(abs(factor), scale, rel_tol=_SAME_FACTOR)


def _of_another_kind(
    column: Column, statement: Statement, symbol: str, factor: float, key: str
) -> str:
    """Returns a unit that only the user's factor can convert, as from a pressure to a head."""
    text = statement.unit
    if unit_named(text) is None or not (is_usual(text) or abs(factor) != 1):
        raise column.refusal(
            f"the unit {text[:40]!r}, from {statement.source}, is not understood", symbol, key=key
        )
    if abs(factor) == 1:
        or_else = ", or give a factor that converts it" * (column.role not in "xyzt")
        or_else += f', or put rate = "{text}" in units' * (column.role == "rate")
        raise column.refusal(f"{text} cannot be converted to {symbol}", symbol, or_else, key)
    return text
