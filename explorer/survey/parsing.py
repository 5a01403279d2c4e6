"""How an experiment was done, from the keys of its table and back. Its readings are read apart.

Measured surveys, problems and experiments that were never run all come through `parse_experiment`.

Fingerprints of surveys: hashes that are equal only for equal ones, for caches and journals.
"""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from explorer.fem.domains import REST, Domain, Plane
from explorer.fem.fields.base import Field, content_hash
from explorer.fem.fields.formulas import Formula
from explorer.fem.geometry import Geometry
from explorer.support.errors import InputError, blaming, check_keys
from explorer.support.typed import checked_text, prefixing, refusal
from explorer.survey.conditions import CONDITIONS, Measured, NoFlux, Value
from explorer.survey.entries import Parser, as_point, keyword_of
from explorer.survey.experiment import AT_AMBIENT, MEASURED, Condition, Experiment
from explorer.survey.functionals import FUNCTIONALS, parse_functional
from explorer.survey.readings import DenseReadings, Readings, Terminal, Wire
from explorer.survey.sources import SOURCES, Wells
from explorer.survey.survey import COEFFICIENTS, Survey, as_ambient
from explorer.survey.unknowns import FIT, Amount, FieldWriter, is_sought, stored_amount
from explorer.survey.wells import Well

PointReader = Callable[[Any, str], tuple[float, ...]]


def parse_wire(
    value: Any,
    name: str,
    wells: Mapping[str, Well],
    read_point: PointReader,
    geometry: Geometry | None = None,
) -> Wire:
    """Reads a sensor's entry: a place, the name of one of the `wells`, or { at = …, minus = … }.

    With the `geometry` of a stated domain, it may also be a flow or a mean.
    """

    def terminal(given: Any) -> Terminal:
        if isinstance(given, str) and given in wells:
            well = wells[given]
            return Terminal(well.at, given if well.wall else "")
        try:
            return Terminal(read_point(given, name))
        except InputError as error:
            if not (isinstance(given, str) and given[:1].isalpha()):
                raise
            known = f"one of {', '.join([*wells][:8])}" if wells else "a well that name"
            raise InputError(
                f"{name[0].upper()}{name[1:]} is at {given[:40]!r}, which is neither a number nor "
                f"the name of a well or body in its experiment. Give a position, or {known}."
            ) from error

    if not isinstance(value, Mapping):
        return Wire(terminal(value))
    check_keys(value, ("at", "minus", *FUNCTIONALS))
    if value.keys() & FUNCTIONALS:
        return Wire(parse_functional(value, name, wells, geometry))
    if "at" not in value:
        raise InputError(f"{name} has no at. Write it as {{ at = [0, 1], minus = [1, 1] }}.")
    wire = Wire(terminal(value["at"]), terminal(value["minus"]) if "minus" in value else None)
    if wire.at == wire.minus:
        raise InputError(f"{name} reads a place less itself. Change its minus.")
    return wire


_VALUE_KEYS = {"formula", "file", "values", "fit", "column"}  # a table with one of them is a value


def set_up_keys() -> list[str]:
    """The keys of an experiment that say what was done. They grow with `SOURCES`."""
    return ["name", *SOURCES, "initial", "boundary"]


def as_positions(
    sensors: Mapping[Any, Any],
    values: Mapping[str, float] | None = None,
    wells: Mapping[str, Well] | None = None,
    geometry: Geometry | None = None,
) -> tuple[np.ndarray, tuple[Wire, ...] | None]:
    """Reads the table `sensors` into a row of coordinates for each, and their wiring.

    The wiring is None if every sensor reads u at a place.
    """
    read_point = partial(as_point, values=values)

    def wire(name: Any, at: Any) -> Wire:
        with blaming("sensors", str(name)):
            label = f"the sensor {str(name)[:40]!r}"
            return parse_wire(at, label, wells or {}, read_point, geometry)

    wiring = tuple(wire(name, at) for name, at in sensors.items())
    if len({len(each.place) for wire in wiring for each in wire.terminals}) != 1:
        raise InputError(
            "sensors is empty, or its positions differ in their number of coordinates. "
            "Write it as { T1 = 0.1, T2 = 0.2 } or { P1 = [30, 0] }."
        )
    is_wired = any(each != Wire(Terminal(each.at.place)) for each in wiring)
    return np.array([each.at.place for each in wiring]), wiring if is_wired else None


def named_wells(table: Mapping[str, Any], parser: Parser) -> dict[str, Well]:
    """The wells and bodies of an experiment that have a name, with no more than their places."""
    wells = {}
    for key, kind in SOURCES.items():
        if key in table and issubclass(kind, Wells):
            for number, (label, each) in enumerate(kind.tables(table[key], parser).items()):
                if each.get("name"):
                    with blaming(key, number):
                        wells[each["name"]] = kind.placed(each, label, parser)
    return wells


def parse_experiment(table: Mapping[str, Any], readings: Readings, parser: Parser) -> Experiment:
    """Reads an experiment's sources, boundary conditions and initial state from its keys."""
    name = checked_text(table.get("name", ""), "name")
    sources = {}
    for key, kind in ((key, kind) for key, kind in SOURCES.items() if key in table):
        with blaming(key):
            sources[key] = kind.parse(table[key], parser)
    boundary = _boundary(table.get("boundary", MEASURED), parser)
    with blaming("initial"):
        initial = _initial(table.get("initial", MEASURED), parser)
    places = _places(table, parser)
    return Experiment(
        readings=readings,
        sources=sources,
        boundary=boundary,
        initial=initial,
        name=name,
        places=places,
    )


def _places(table: Mapping[str, Any], parser: Parser) -> tuple[tuple[str, int, Formula], ...]:
    """The sensors' coordinates that a parameter moves, as `Experiment.places` holds them."""
    sensors = table.get("sensors")
    if not (parser.values and isinstance(sensors, Mapping)):
        return ()
    wells = named_wells(table, parser)

    def names_a_well(at: Any) -> bool:
        return isinstance(at, str) and at in wells

    for name, at in sensors.items():
        for end in at.values() if isinstance(at, Mapping) and "at" in at else ():
            if not names_a_well(end) and parser.coordinate_formulas(end, name):
                raise refusal(
                    f"The sensor {str(name)[:40]!r} reads a difference, so no parameter can move "
                    "it. Give its places as numbers.",
                    "parameters",
                )
    return tuple(
        (str(name), axis, formula)
        for name, at in sensors.items()
        if not isinstance(at, Mapping) and not names_a_well(at)
        for axis, formula in parser.coordinate_formulas(at, f"the sensor {name!r}").items()
        if axis < parser.domain.dimension
    )


def _initial(value: Any, parser: Parser) -> Amount | str:
    word = keyword_of(value)
    if word == MEASURED or (word == AT_AMBIENT and not parser.steady):
        return word
    return parser.start(value, "initial")


def starts_at_rest(table: Mapping[str, Any], domain: Domain | None, symmetry: str | None) -> bool:
    """Whether an experiment with these keys starts at the ambient level without saying so.

    That is the default around wells in an endless medium, where no readings could give a whole
    initial profile.
    """
    is_endless = isinstance(domain, Plane) or bool(symmetry and domain and not domain.bounded)
    return is_endless and bool(table.get("wells")) and "initial" not in table


def at_rest(ambient: Any) -> Any:
    """The value of `initial` for a medium at rest, given the key `ambient` as it was written."""
    with blaming("ambient"):
        return (
            AT_AMBIENT if is_sought(ambient) or keyword_of(ambient) == FIT else as_ambient(ambient)
        )


def by_side(boundary: Any) -> Mapping[str, Any]:
    """The key `boundary` as a table by side. A single condition stands for all sides."""
    is_table = isinstance(boundary, Mapping)
    if is_table and not boundary.keys() & {*CONDITIONS, *_VALUE_KEYS}:
        return boundary
    return {REST: boundary}


def _boundary(value: Any, parser: Parser) -> dict[str, Condition]:
    """Reads the conditions by side. The sides that have none are measured."""
    conditions: dict[str, Condition] = {REST: Measured()}
    for side, each in by_side(value).items():
        label = "boundary" if side == REST else f"boundary, side {str(side)[:40]!r}"
        with prefixing(label), blaming("boundary", side):
            conditions[str(side)] = _condition(each, parser)
    is_on_the_axis = parser.geometry.symmetry and parser.domain.lower[0] == 0
    if is_on_the_axis and isinstance(conditions.get("left"), NoFlux):  # which it is in any case
        del conditions["left"]
    return conditions


def _condition(value: Any, parser: Parser) -> Condition:
    """Reads a keyword such as "no-flux", a table such as { flux = 1 }, or a bare value of u."""
    if (word := keyword_of(value) or "") in CONDITIONS:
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
    """The keys that `parse_experiment` reads back into this experiment."""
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
        if side != REST or not condition.is_measured
    }
    return stored | ({"boundary": sides} if sides else {})


def survey_fingerprint(survey: Survey) -> str | None:
    """A hash of the whole survey, or None if a Python function is part of it.

    Journals hold it, so it must not change. That is why newer keys enter only where they are set.
    """
    marks: list[str | None] = []

    def mark(value: Any) -> Any:
        marks.append(value.fingerprint if isinstance(value, Field) else value)
        return marks[-1]

    parts: list[Any] = [
        survey.domain.fingerprint,
        *survey.domain.tags,
        *survey.domain.tags.values(),
    ]
    parts.append(repr([mark(getattr(survey, name)) for name in COEFFICIENTS]))
    parts += [repr(survey.parameters)] if survey.parameters else []
    parts.append(repr((survey.ambient, survey.observed, survey.offsets)))
    parts += [repr((survey.gains, survey.lag))] if survey.gains or survey.lag else []
    parts += [repr((survey.units, survey.subject))] if survey.units or survey.subject else []
    if survey.symmetry or survey.anisotropy:
        parts.append(repr((survey.symmetry, survey.anisotropy)))
    if survey.memory or survey.thickness:
        parts.append(repr((survey.memory, survey.thickness)))
    for each in survey.experiments:
        readings = each.readings
        arrays = readings.points, readings.sensor, readings.values, readings.times, readings.std
        parts += ["" if array is None else np.asarray(array) for array in arrays]
        parts.append(repr((readings.names, stored_set_up(each, mark))))
        parts += [repr(readings.wiring)] if readings.wiring else []
        parts += [] if readings.baseline is None else [readings.baseline]
    return None if None in marks else content_hash(*parts)


def design_fingerprint(survey: Survey) -> str:
    """A hash of what was done, and of where and when u was read, but not of the values read."""
    parts: list[Any] = [repr((survey.ambient, survey.observed, survey.anisotropy))]
    parts += [repr((survey.memory, survey.thickness))] if survey.memory or survey.thickness else []
    for each in survey.experiments:
        readings = each.readings
        times = readings.instants if isinstance(readings, DenseReadings) else readings.times
        set_up = stored_set_up(each, lambda field: getattr(field, "fingerprint", field))
        parts += [readings.points, "" if times is None else times, repr((readings.wiring, set_up))]
    return content_hash(*parts)
