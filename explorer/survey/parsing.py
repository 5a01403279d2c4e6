"""How an experiment was done, from the keys of its table and back. Its readings are apart."""

import dataclasses
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from explorer.fem.domains import REST, Domain, Plane
from explorer.fem.fields.base import Field
from explorer.fem.fields.coerce import as_field
from explorer.fem.fields.formulas import Formula
from explorer.fem.geometry import Geometry
from explorer.support.errors import InputError, as_number, blaming, check_keys
from explorer.survey.conditions import CONDITIONS, Condition, Measured, NoFlux, Value
from explorer.survey.readings import Readings, Wire
from explorer.survey.sources import SOURCES, Wells
from explorer.survey.survey import AT_AMBIENT, MEASURED, Experiment, as_ambient
from explorer.survey.terms import FIT, Amount, FieldWriter, stored_amount
from explorer.survey.unknowns import (
    Sought,
    check_positive,
    is_sought,
    parse_sought,
    with_parameters,
)
from explorer.survey.wells import Well
from explorer.survey.wiring import parse_wire

FieldReader = Callable[[Any, str, Domain], Field]
_VALUE_KEYS = {"formula", "file", "values", "fit", "column"}  # a table with one of them is a value
_SYNONYMS = dict.fromkeys(("noflux", "no-flow", "insulated", "adiabatic"), "no-flux")


def set_up_keys() -> list[str]:
    return ["name", *SOURCES, "initial", "boundary"]


def _coordinates(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def _coordinate_formulas(value: Any, name: str, values: Mapping[str, float]) -> dict[int, Formula]:
    formulas = {}
    for axis, each in enumerate(_coordinates(value)):
        formula = with_parameters(each, name, values)
        if isinstance(formula, Formula) and formula.parameters and not formula.variables:
            formulas[axis] = formula
    return formulas


def as_point(value: Any, name: str, values: Mapping[str, float] | None = None) -> tuple[float, ...]:
    """A coordinate may be a formula of the parameters that have these `values`."""
    coordinates = _coordinates(value)
    if not 1 <= len(coordinates) <= 3:
        raise InputError(f"{name} is at {str(value)[:40]}. Give x, [x, y] or [x, y, z].")
    for axis, formula in _coordinate_formulas(value, name, values or {}).items():
        coordinates[axis] = formula(np.zeros(1))[0]
    return tuple(as_number(each, f"A coordinate of {name}") for each in coordinates)


def as_positions(
    sensors: Mapping[Any, Any],
    values: Mapping[str, float] | None = None,
    wells: Mapping[str, Well] | None = None,
) -> tuple[np.ndarray, tuple[Wire, ...] | None]:
    """And their wiring, if any reads a difference, or one of these `wells` by its name."""
    read_point = partial(as_point, values=values)

    def wire(name: Any, at: Any) -> Wire:
        with blaming("sensors", str(name)):
            return parse_wire(at, f"the sensor {str(name)[:40]!r}", wells or {}, read_point)

    wiring = tuple(wire(name, at) for name, at in sensors.items())
    if len({len(each.place) for wire in wiring for each in wire.terminals}) != 1:
        raise InputError(
            "sensors is empty, or its positions differ in their number of coordinates. "
            "Write it as { T1 = 0.1, T2 = 0.2 } or { P1 = [30, 0] }."
        )
    is_wired = any(each.minus or each.at.body for each in wiring)
    return np.array([each.at.place for each in wiring]), wiring if is_wired else None


def named_wells(table: Mapping[str, Any], parser: "EntryParser") -> dict[str, Well]:
    """An experiment's wells and bodies, with no more than their places."""
    wells = {}
    for key, kind in SOURCES.items():
        if key in table and issubclass(kind, Wells):
            for number, (label, each) in enumerate(kind.tables(table[key], parser).items()):
                if each.get("name"):
                    with blaming(key, number):
                        wells[each["name"]] = kind.placed(each, label, parser)
    return wells


def _word(value: Any) -> str | None:
    if not isinstance(value, str):
        return None
    word = re.sub(r"[\s_]+", "-", value.strip().lower())
    return _SYNONYMS.get(word, word)


@dataclass(frozen=True)
class EntryParser:
    """See `terms.Parser`. Whoever can read files and dates passes the means in."""

    geometry: Geometry  # without its walls
    steady: bool
    read_field: FieldReader = as_field
    read_time: Callable[[Any, str, float | None], float] = lambda value, name, after: as_number(
        value, name
    )
    values: Mapping[str, float] = dataclasses.field(default_factory=dict)  # of the parameters

    @property
    def domain(self) -> Domain:
        return self.geometry.domain

    def constant_in_time(self, value: Any, name: str, may_fit_zero: bool = True) -> Amount:
        """An amount that cannot be negative."""
        amount = self.amount(value, name)
        if isinstance(amount, Field) and "t" in amount.variables:
            raise InputError(f"{name} depends on t. Remove the t, or split the experiment.")
        if isinstance(amount, Sought):
            check_positive(amount, name, may_fit_zero)
        return amount

    def start(self, value: Any, name: str) -> Amount:
        if self.steady:
            raise InputError(
                f"{name} is given, but the experiment has no times and so is steady. Remove it, or "
                'name the column of times, as in columns = { t = "Elapsed" }.'
            )
        initial = self.amount(value, name)
        if isinstance(initial, Field) and "t" in initial.variables:
            raise InputError(f"{name} depends on t. Remove the t.")
        return initial

    def amount(self, value: Any, name: str) -> Amount:
        if is_sought(value):
            return parse_sought(value, name)
        return FIT if _word(value) == FIT else self.field(value, name)

    def field(self, value: Any, name: str) -> Field:
        field = self.read_field(with_parameters(value, name, self.values), name, self.domain)
        if self.steady and "t" in field.variables:
            raise InputError(f"{name} depends on t, but the experiment has no times. Remove the t.")
        return field

    def coordinate_formulas(self, value: Any, name: str) -> dict[int, Formula]:
        """By axis, those that name a parameter."""
        return _coordinate_formulas(value, name, self.values)

    def point(self, value: Any, name: str) -> tuple[float, ...]:
        point = as_point(value, name, self.values)
        if len(point) != self.domain.dimension:
            raise InputError(
                f"{name} has {len(point)} coordinates, and the domain is "
                f"{self.domain.dimension}-D. Give one for each axis."
            )
        return point

    def time(self, value: Any, name: str, after: float | None = None) -> float | Formula:
        """A formula if it names a parameter."""
        if self.steady:
            raise InputError(f"{name} is given, but the experiment has no times. Remove it.")
        is_formula = isinstance(value, str) and ":" not in value
        words = re.findall(r"[^\W\d]\w*", value.lower()) if is_formula else []
        if not any(each.lower() in words for each in self.values):
            return self.read_time(value, name, after)
        formula: Formula = with_parameters(value, name, self.values)
        if formula.variables:
            raise InputError(
                f"{name} depends on {min(formula.variables)}. Give one time, from numbers and "
                "parameters alone."
            )
        return formula

    def table(self, value: Any, name: str, keys: Collection[str]) -> Mapping[str, Any]:
        if not isinstance(value, Mapping):
            raise InputError(f"{name} is not a table. Write it as {{ key = value }}.")
        try:
            check_keys(value, keys)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        return value


def parse_experiment(
    table: Mapping[str, Any], readings: Readings, parser: EntryParser
) -> Experiment:
    if not isinstance(table.get("name", ""), str):
        raise InputError("name is not text. Put it in quotes.")
    sources = {}
    for key, kind in ((key, kind) for key, kind in SOURCES.items() if key in table):
        with blaming(key):
            sources[key] = kind.parse(table[key], parser)
    boundary = _boundary(table.get("boundary", MEASURED), parser)
    with blaming("initial"):
        initial = _initial(table.get("initial", MEASURED), parser)
    return Experiment(
        readings=readings,
        sources=sources,
        boundary=boundary,
        initial=initial,
        name=table.get("name", ""),
        places=_places(table, parser),
    )


def _places(table: Mapping[str, Any], parser: EntryParser) -> tuple[tuple[str, int, Formula], ...]:
    sensors = table.get("sensors")
    if not (parser.values and isinstance(sensors, Mapping)):
        return ()
    wells = named_wells(table, parser)
    for name, at in sensors.items():
        for end in at.values() if isinstance(at, Mapping) else ():
            if not (isinstance(end, str) and end in wells) and parser.coordinate_formulas(
                end, name
            ):
                raise InputError(
                    f"The sensor {str(name)[:40]!r} reads a difference, so no parameter can move "
                    "it. Give its places as numbers."
                )
    return tuple(
        (str(name), axis, formula)
        for name, at in sensors.items()
        if not isinstance(at, Mapping) and not (isinstance(at, str) and at in wells)
        for axis, formula in parser.coordinate_formulas(at, f"the sensor {name!r}").items()
        if axis < parser.domain.dimension
    )


def _initial(value: Any, parser: EntryParser) -> Amount | str:
    word = _word(value)
    if word == MEASURED or (word == AT_AMBIENT and not parser.steady):
        return word
    return parser.start(value, "initial")


def starts_at_rest(table: Mapping[str, Any], domain: Domain | None, symmetry: str | None) -> bool:
    """By default. Around wells in an endless medium, no readings could give a whole profile."""
    is_endless = isinstance(domain, Plane) or bool(symmetry and domain and not domain.bounded)
    return is_endless and bool(table.get("wells")) and "initial" not in table


def at_rest(ambient: Any) -> Any:
    """The `initial` that says so, for the ambient level as it was written."""
    with blaming("ambient"):
        return AT_AMBIENT if is_sought(ambient) or _word(ambient) == FIT else as_ambient(ambient)


def by_side(boundary: Any) -> Mapping[str, Any]:
    """One condition stands for all sides."""
    is_table = isinstance(boundary, Mapping)
    if is_table and not boundary.keys() & {*CONDITIONS, *_VALUE_KEYS}:
        return boundary
    return {REST: boundary}


def _boundary(value: Any, parser: EntryParser) -> dict[str, Condition]:
    conditions = {}
    for side, each in by_side(value).items():
        try:
            with blaming("boundary", side):
                conditions[str(side)] = _condition(each, parser)
        except InputError as error:
            place = "boundary" if side == REST else f"boundary, side {str(side)[:40]!r}"
            raise InputError(f"{place}: {error}") from error
    is_on_the_axis = parser.geometry.symmetry and parser.domain.lower[0] == 0
    if is_on_the_axis and isinstance(conditions.get("left"), NoFlux):  # which it is in any case
        del conditions["left"]
    return conditions


def _condition(value: Any, parser: EntryParser) -> Condition:
    if (word := _word(value) or "") in CONDITIONS:
        if CONDITIONS[word].takes_a_value:
            raise InputError(f"{word} needs a value. Write it as {{ {word} = 1 }}.")
        return CONDITIONS[word].parse(None, parser)
    if isinstance(value, Mapping) and not value.keys() & _VALUE_KEYS:
        check_keys(value, CONDITIONS)
        if len(value) != 1:
            raise InputError(f"It has {len(value)} conditions. Give one, such as {{ flux = 1 }}.")
        ((key, argument),) = value.items()
        return CONDITIONS[key].parse(argument, parser)
    try:
        return Value.parse(value, parser)
    except InputError as error:
        if not re.fullmatch(r"[a-z-]{4,}", word):
            raise
        raise InputError(
            f'{value[:40]!r} is no condition. Give a number, a formula, "measured", "no-flux", '
            "{ flux = q }, { transfer = k } or { storage = s }."
        ) from error


def stored_set_up(experiment: Experiment, write: FieldWriter) -> dict[str, Any]:
    """What `parse_experiment` reads back."""
    stored: dict[str, Any] = {"name": experiment.name} if experiment.name else {}
    stored |= {key: source.stored(write) for key, source in experiment.sources.items()}
    readings = experiment.readings
    for name, axis, formula in experiment.places:
        if name in (names := readings.names or ()):
            at = readings.points[names.index(name)].tolist()
            stored.setdefault("sensors", {}).setdefault(name, at)[axis] = formula.text
    if not experiment.steady:
        stored["initial"] = stored_amount(experiment.initial, write)
    sides = {
        side: condition.stored(write)
        for side, condition in experiment.boundary.items()
        if side != REST or not isinstance(condition, Measured)
    }
    return stored | ({"boundary": sides} if sides else {})
