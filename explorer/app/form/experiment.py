"""One experiment in the making: its tables, its keys, and which of those have a box.

A key that loses its box keeps what was typed, in case the box comes back. This is the only file of
the form that asks whether a table is the paper's pair; the others look up its layout or its boxes.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from explorer.app.form.kinds import KINDS, SLUG, TYPED, WELL, WELL_TESTS, fill_in, note_typed
from explorer.app.form.typed import is_logged, position_of, put
from explorer.fem.domains import REST
from explorer.paper.pair import split_windows
from explorer.paper.reading import checked_roles, column_warnings
from explorer.readers.columns import (
    PAIR_ROLES,
    ROLES,
    Roles,
    assign_roles,
    pair_roles,
    unused_numbers,
)
from explorer.readers.file_units import Column, FileUnits
from explorer.readers.quantities import PLACING, Converter
from explorer.readers.readings import ReadingsReader
from explorer.readers.surveys import stored_readings
from explorer.readers.tables.files import as_asked
from explorer.readers.tables.table import Table
from explorer.readers.timing.columns import is_dated
from explorer.readers.typed import has_a_unit, is_one_number
from explorer.support.errors import InputError, Place
from explorer.support.headers import split_unit
from explorer.support.typed import refusal
from explorer.survey.experiment import MEASURED
from explorer.survey.parsing import by_side
from explorer.survey.readings import Readings
from explorer.survey.sources import by_name
from explorer.survey.units import Units, as_units
from explorer.survey.unknowns import FIT, is_sought

# How the readings are laid out: with a column for each sensor; with columns for x and y; as both
# of the paper's observations; in a file for each sensor; or inside a survey file.
WIDE, LONG, PAIR, FILES, STORED = "wide", "long", "pair", "files", "stored"
LAYOUTS = {"a column each": WIDE, "x, y in columns": LONG, "the paper's pair": PAIR}
Read = dict[str, tuple[Readings, ReadingsReader]]
MOST_BOXES = 64  # for sensors
_A_DATE = re.compile(r"\w[-/.]\w+[-/.]\d|\d{4}[-/]|[A-Za-z]{3}")
_ROLES_OF = WeakKeyDictionary[Table, dict[object, Roles]]()  # every box asks for them
_DRIVING = ("f", "wells", "bodies", "boundary")
_PLACE_IN_NAME = re.compile(r"(?:^|[^\d.])(\d+(?:\.\d+)?) ?(mm|cm|m)(?![a-z])", re.IGNORECASE)
_METRES = {"mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048}
# What a stored form holds of an experiment, each with its type.
_STORED = {
    "entry": dict,
    "is_pair": bool,
    "headers": list,
    "guessed": dict,
    "typed": dict,
    "kind": str,
    "direction": str,
    "filled": dict,
}


@dataclass(eq=False)
class ExperimentDraft:
    """One [[experiment]] of a survey file while it is being typed, with the tables that it
    reads.
    """

    entry: dict[str, Any]  # its [[experiment]] table; a sensor without a position has None
    tables: dict[Any, Table] = field(default_factory=dict)
    is_pair: bool = False  # so its table holds both of the paper's observations
    headers: list[str] = field(default_factory=list)  # of its table, even when that is gone
    guessed: dict[str, Any] = field(default_factory=dict)  # positions, from the sensors' names
    typed: dict[str, str] = field(default_factory=dict)  # positions, even of sensors that are gone
    kind: str = ""  # whose defaults it has got
    direction: str = ""  # in which a pumping test's readings count, if the user has said
    filled: dict[str, Any] = field(default_factory=dict)  # the defaults that kinds have put in

    @classmethod
    def of_table(cls, name: Any, table: Table, is_alone: bool) -> "ExperimentDraft":
        """Begins the draft for a new table, which `is_alone` if no other has been dropped."""
        is_pair = _holds_the_pair(table, is_alone)
        return cls({"data": name}, {name: table}, is_pair, list(table.headers))

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "ExperimentDraft":
        """Reads what `stored` has returned. The draft then waits for its tables."""
        return cls(**{name: convert(stored[name]) for name, convert in _STORED.items()})

    def stored(self) -> dict[str, Any]:
        """Returns all that was typed or chosen, without any readings."""
        entry = {key: each for key, each in self.entry.items() if key != "readings"}
        return {name: getattr(self, name) for name in _STORED} | {"entry": entry}

    def copy(self) -> "ExperimentDraft":
        """Returns a deep copy that shares the tables, which are large and never edited."""
        return deepcopy(self, {id(self.tables): self.tables})

    def take_table(self, name: Any, table: Table) -> None:
        """Makes that table its only one."""
        self.entry["data"] = name
        self.tables = {name: table}
        self.headers = list(table.headers)

    def list_sensors(self, names: Iterable[str]) -> None:
        """Makes these the sensors. Those that were there before keep their positions."""
        known = self.entry.get("sensors", {})
        self.entry["sensors"] = {name: known.get(name) for name in names}

    def take_kind(self, kind: str) -> None:
        """Replaces the defaults of the last kind by those of this one, and leaves what was
        typed.
        """
        note_typed(self.entry, self.filled)
        if kind == self.kind or self.is_pair:
            return
        defaults = KINDS[kind].entry
        fill_in(self.entry, self.filled, defaults)
        if "wells" in defaults and "wells" not in self.filled:  # the user's well becomes the test's
            self.wells[0] = deepcopy(defaults["wells"][0]) | self.wells[0]
            self.filled["wells"] = TYPED
        self.kind = kind

    def place_sensors(self, unit: str | None, is_one: bool | None) -> None:
        """Puts each sensor where it was typed, or else where its name says.

        `unit` is the survey's unit of length, and `point_of` explains `is_one`.
        """
        sensors = self.entry.get("sensors")
        if not isinstance(sensors, dict):
            return
        guessed = self._evident_places(unit)
        for name, place in sensors.items():
            old = self.guessed.get(name)
            if name in self.typed:
                sensors[name] = position_of(self.typed[name], is_one)
            elif place in (None, old, [old, 0.0]):
                sensors[name] = guessed.get(name)
        self.guessed = guessed

    def _evident_places(self, unit: str | None) -> dict[str, Any]:
        """Returns the positions that names such as T100cm give, in that unit or the first name's.

        The only sensor of a slug test is inside its well.
        """
        names = [*self.entry["sensors"]]
        if self.kind == SLUG and len(names) == 1 and self.wells:
            return {names[0]: self.wells[0].get("name", WELL)}
        matches = {name: found for name in names if (found := _PLACE_IN_NAME.search(name))}
        unit = unit or next((each[2].lower() for each in matches.values()), None)
        return {
            name: float(f"{float(found[1]) * _METRES[found[2].lower()] / _METRES[unit]:.12g}")
            for name, found in matches.items()
            if unit in _METRES
        }

    @property
    def is_on_a_line(self) -> bool | None:
        """Whether a place is one number, as far as the unambiguous positions tell; else None."""
        sensors = self.entry.get("sensors", ())
        places = [position_of(text, None) for name, text in self.typed.items() if name in sensors]
        if any(map(is_one_number, places)):
            return True
        if any(isinstance(each, list) for each in places):
            return False
        return self.dimension == 1 if self.layout == LONG else True if self.guessed else None

    def put_on_the_plane(self) -> None:
        """Takes each position of one number as a distance along x."""
        sensors = self.entry.get("sensors", {})
        sensors |= {name: [each, 0.0] for name, each in sensors.items() if is_one_number(each)}

    def open_stored_sensors(self) -> None:
        """Lists the sensors of stored readings, so that their positions can be edited too."""
        stored = self.entry.get("readings")
        if isinstance(stored, Mapping) and "wiring" not in stored:
            readings = stored_readings(stored)
            if readings.names and len(readings.names) <= MOST_BOXES:
                places = [each if each[1:] else each[0] for each in readings.points.tolist()]
                own = dict(zip(readings.names, places, strict=True))
                self.entry["sensors"] = own | self.entry.get("sensors", {})

    @property
    def has_a_known_source(self) -> bool:
        """Whether a source, flux or storage is known, which fixes the scale of the coefficients."""
        sides = by_side(self.entry.get("boundary", {})).values()
        amounts = [self.entry.get("f"), *(e.get("flux") for e in sides if isinstance(e, Mapping))]
        for well in (*self.wells, *self.bodies):
            amounts += [well.get("rate"), well.get("storage")]
        return any(each and each != FIT and not is_sought(each) for each in amounts)

    @property
    def layout(self) -> str:
        if self.is_pair:
            return PAIR
        if "readings" in self.entry or not self.tables:
            return STORED
        return FILES if "data" not in self.entry else WIDE if "sensors" in self.entry else LONG

    @property
    def well_test(self) -> str:
        """PUMPING or SLUG if the rules of such a test apply to it, and else empty text."""
        return self.kind if self.kind in WELL_TESTS and not self.is_pair else ""

    @property
    def table(self) -> Table:
        """The first of its tables, which for most layouts is the only one."""
        return next(iter(self.tables.values()))

    @property
    def title(self) -> str:
        return str(
            self.entry.get("name") or (self.table.name if self.tables else "stored readings")
        )

    @property
    def roles(self) -> Roles:
        """Which columns hold the time, the coordinates and the readings, as far as is clear."""
        chosen = self.entry.get("columns", {})
        return clear_roles(self.table, chosen, self.is_pair) if self.tables else {}

    @property
    def reading_roles(self) -> tuple[str, ...]:
        """The roles of the columns that hold readings. A steady pair has two."""
        return ("u1", "u2") if self.is_pair and self.is_steady else ("u",)

    @property
    def place_count(self) -> int:
        """How many places the first rows name, if the table has columns for coordinates."""
        roles = self.roles
        if self.layout not in (LONG, PAIR) or "x" not in roles:
            return 0
        columns = self.table.columns
        along = [columns[roles[axis][0]] for axis in "xyz" if roles.get(axis, [""])[0] in columns]
        return len(set(zip(*(each[:20_000].tolist() for each in along), strict=True)))

    @property
    def is_steady(self) -> bool:
        if self.layout == STORED:
            return "readings" in self.entry and "t" not in self.entry["readings"]
        return self.layout != FILES and "t" not in self.roles

    @property
    def frames(self) -> int:
        """The number of frames if the table is a film, and else 0."""
        return self.table.frames if self.tables else 0

    @property
    def has_dates(self) -> bool:
        times = self.roles.get("t")
        return not self.is_pair and bool(times and is_dated(self.table, times))

    @property
    def roles_with_units(self) -> list[str]:
        """The roles of the columns that can have a unit.

        Dates have none, and frames and pixels are only counted.
        """
        if self.layout in (PAIR, STORED):
            return []
        roles = self.roles
        has_places = self.layout == LONG and not self.table.pixels
        stamps = [self.table.moments.get(each, "") for each in roles.get("t", ())]
        has_calendar = any(_A_DATE.search(each) for cells in stamps for each in cells[:3])
        wanted = {"t": not (self.is_steady or self.frames or has_calendar), "u": True}
        wanted |= {axis: has_places and axis in roles for axis in "xyz"} | {"std": "std" in roles}
        return [role for role, is_wanted in wanted.items() if is_wanted]

    @property
    def units_of_time(self) -> list[str]:
        """The unit of time that each table states, or empty text."""
        units = []
        for table in self.tables.values():
            roles = clear_roles(table, self.entry.get("columns", {}))
            header = [*roles.get("t", ()), *table.columns, ""][0]
            units.append(stated_unit(Column(table, header, "t")))
        return units

    def require_columns(self) -> None:
        """Asks for a missing column in the form's words, where the reader would speak of keys."""
        for role in ("x", "u") if self.layout == LONG else ():
            if role not in self.roles:
                message = f"No column of {self.title} is chosen for it. Choose one."
                raise refusal(message, "columns", role)

    def choose_column(self, role: str, header: str) -> None:
        """Gives the column with that header that role. Empty text means that no column has it."""
        is_evident = self.layout == FILES and role != "std" and not header
        put(self.entry.setdefault("columns", {}), role, None if is_evident else header)
        if self.layout == WIDE:
            self.set_layout(WIDE)

    def set_layout(self, layout: str) -> None:
        """Reads its one table in another layout. Positions that were typed stay."""
        self.is_pair = layout == PAIR
        chosen = self.entry.get("columns", {})
        put(self.entry, "columns", {k: each for k, each in chosen.items() if k in ROLES} or None)
        if layout == WIDE:
            kept = {role: each for role, each in self.roles.items() if role in ("t", "std")}
            self.list_sensors(unused_numbers(self.table, kept))
        else:
            self.entry.pop("sensors", None)

    def set_decimal(self, mark: str) -> None:
        """Reads the tables with that decimal mark, or with the evident one for empty text."""
        put(self.entry, "decimal", mark or None)
        self.read_again()

    def read_again(self) -> None:
        """Reads the tables as the keys ask.

        With another decimal mark, other columns are numbers.
        """
        self.tables = {name: as_asked(each, self.entry) for name, each in self.tables.items()}
        if self.layout == WIDE:
            self.set_layout(WIDE)

    def preview(
        self,
        units: Any = None,
        entry: dict[str, Any] | None = None,
        flows: Mapping[str, int] | None = None,
    ) -> Read:
        """Reads the tables with its own keys or those given, before the sensors have places.

        It returns the readings and their reader under "u", or under "u1" and "u2" for a steady
        pair. `flows` are as for a `ReadingsReader`.
        """
        entry = self.entry if entry is None else entry
        if not self.is_pair:
            self.require_columns()
            return {"u": self._read(dict(entry), as_units(units), flows)}
        roles = checked_roles(self.table, entry.get("columns", {}))
        shared = {role: roles.get(role, "") for role in (*"xyz", "t")} | {"std": ""}
        return {
            name: self._read(entry | {"columns": shared | {"u": roles[name]}}, None)
            for name in (("u",) if "t" in roles else ("u1", "u2"))
        }

    def remarks_on(self, read: Read) -> tuple[list[str], list[dict[str, str]]]:
        """Returns the warnings about a preview, and an account of how each file was read."""
        if self.is_pair:
            return column_warnings(self.table, self.roles), []
        reader = read["u"][1]
        return reader.notes, reader.accounts()

    def _read(
        self, entry: dict[str, Any], units: Units | None, flows: Mapping[str, int] | None = None
    ) -> tuple[Readings, ReadingsReader]:
        """Reads one set of readings. The sensors that have a place are put at 0, 1, 2 and so on."""
        if sensors := entry.get("sensors"):
            placed = [name for name, place in sensors.items() if place is not None]
            # A logger's columns may be of several kinds, and then only the first is shown.
            if not placed:
                with suppress(InputError):
                    return self._read(entry | {"sensors": dict.fromkeys(sensors, 0)}, units)
            entry["sensors"] = {name: k for k, name in enumerate(placed or [*sensors][:1])}
        entry = Converter(units).typed(entry, PLACING)
        reader = ReadingsReader(entry, lambda data: self.tables[key_of(data)], units, flows=flows)
        return reader.read(), reader

    @property
    def dimension(self) -> int:
        """The number of coordinates that its places have."""
        if "readings" in self.entry:
            return stored_readings(self.entry["readings"]).points.shape[1]
        if "sensors" not in self.entry and self.tables:
            return max(sum(axis in self.roles for axis in "xyz"), 1)
        places = self.entry.get("sensors", {}).values()
        return min(max((len(each) for each in places if isinstance(each, list)), default=1), 3)

    def stored_condition(self, side: str) -> Any:
        """Returns that side's boundary condition as a survey file writes it."""
        sides = by_side(self.entry.get("boundary", {}))
        return sides.get(side, sides.get(REST, MEASURED))

    def condition(self, side: str) -> tuple[str, Any]:
        """Returns the key in CONDITIONS of that side's boundary condition, and its value."""
        stored = self.stored_condition(side)
        if stored in (MEASURED, "no-flux"):
            return stored, None
        is_keyed = (
            isinstance(stored, Mapping)
            and len(stored) == 1
            and not {"formula", "fit", "column"} & {*stored}
        )
        return next(iter(stored.items())) if is_keyed else ("value", stored)

    def set_condition(self, side: str, stored: Any) -> None:
        self.entry["boundary"] = {**by_side(self.entry.get("boundary", {})), side: stored}

    @property
    def wells(self) -> list[dict[str, Any]]:
        """The list of its wells' tables, which may be edited in place."""
        wells = self.entry.get("wells", [])
        self.entry["wells"] = wells if isinstance(wells, list) else [wells]
        return self.entry["wells"]

    @property
    def bodies(self) -> list[dict[str, Any]]:
        """The list of its bodies' tables, in which `at` may also name a side.

        A survey file has them by name, but a name may be missing or double while it is typed.
        """
        if not isinstance(given := self.entry.setdefault("bodies", []), list):
            self.entry["bodies"] = [
                {"name": name} | {"at" if k == "side" else k: each for k, each in table.items()}
                for name, table in by_name(given).items()
            ]
        return self.entry["bodies"]


def clear_roles(table: Table, chosen: Any, is_pair: bool = False) -> Roles:
    """Returns the roles of a table's columns, given those that were `chosen`.

    Where the reader would ask, it does without the time, and then without all that was not chosen.
    """
    known = _ROLES_OF.setdefault(table, {})
    if (key := (repr(chosen), is_pair)) not in known:
        assign, roles = (pair_roles, PAIR_ROLES) if is_pair else (assign_roles, ROLES)
        found: Roles = {}
        for fallback in ({}, {"t": ""}, dict.fromkeys(roles, "")):
            with suppress(InputError, TypeError):
                found = assign(table, fallback | chosen)
                break
        known[key] = found
    return known[key]


def _holds_the_pair(table: Table, is_alone: bool) -> bool:
    """Says whether the table has u1 or u2, or is the only one and has two windows of time."""
    roles = clear_roles(table, {}, is_pair=True)
    if "x" in roles and {"u1", "u2"} & roles.keys() and "u" not in roles:
        return True
    if not (is_alone and {"x", "t", "u"} <= roles.keys()) or table.moments or table.frames:
        return False
    try:
        times = table.column(roles["t"][0])
        split_windows(table.name, np.unique(times[np.isfinite(times)]))
    except InputError:
        return False
    return True


def of_the_survey(experiments: list[ExperimentDraft]) -> list[ExperimentDraft]:
    """Leaves out the paper's pair, which is always fitted alone."""
    return [each for each in experiments if not each.is_pair]


def change_layout(
    experiments: list[ExperimentDraft], experiment: ExperimentDraft, layout: str
) -> None:
    """Gives one of the experiments another layout, which may split it or join others to it.

    A steady pair falls apart into its two experiments, and they become a pair again. Tables with
    a column for each sensor become one experiment with a file for each, and back.
    """
    after = experiments.index(experiment) + 1
    others = [each for each in experiments if each is not experiment]
    entry = experiment.entry
    joined = []
    if layout == FILES:
        width = len(experiment.table.headers)
        alike = [e for e in experiments if e.layout == WIDE and len(e.table.headers) == width]
        joined = [each for each in alike if each in others]
        first = next(iter(entry.get("sensors") or [""]))
        experiment.tables = {k: t for e in (*alike, experiment) for k, t in e.tables.items()}
        del entry["data"]
        experiment.list_sensors(experiment.tables)
        experiment.choose_column("u", split_unit(first)[0])
    elif experiment.layout == FILES:
        entry.get("columns", {}).pop("u", None)
        for number, (name, table) in enumerate([*experiment.tables.items()]):
            each = experiment.copy() if number else experiment
            each.take_table(name, table)
            each.set_layout(layout)
            if number:
                experiments.insert(after + number - 1, each)
    else:
        headers = [experiment.roles[role][0] for role in ("u1", "u2") if role in experiment.roles]
        experiment.set_layout(layout)
        if layout == PAIR:
            entry.pop("columns", None)
            joined = [each for each in others if each.entry.get("data") == entry["data"]]
        elif layout == LONG and len(headers) == 2:
            experiments.insert(after, experiment.copy())
            for number, each in enumerate(experiments[after - 1 : after + 1]):
                each.choose_column("u", headers[number])
                each.choose_column("t", "")
                put(each.entry, "f", entry.get(f"f{number + 1}"))
    experiments[:] = [each for each in experiments if each not in joined]


def logged_columns(entry: Mapping[str, Any]) -> dict[Place, dict[str, Any]]:
    """Returns the rates, fluxes and the like that are read from a column, by their places."""

    def within(value: Any, place: Place) -> Iterator[tuple[Place, dict[str, Any]]]:
        if is_logged(value):
            yield place, value
        elif isinstance(value, dict | list):
            for key, each in value.items() if isinstance(value, dict) else enumerate(value):
                yield from within(each, (*place, key))

    return dict(within({key: entry.get(key) for key in _DRIVING}, ()))


def stated_unit(column: Column) -> str:
    """Returns the unit that the column's file states beyond doubt, or empty text."""
    return next((each.unit for each in FileUnits().statements(column) if each.is_sure), "")


def name_of_body(body: Mapping[str, Any], number: int) -> str:
    """The name that was typed, or else one from the body's number, which counts from 0."""
    return body.get("name", f"body{number + 1}")


def stored_bodies(bodies: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Turns the form's list of bodies into a survey's table of them by name."""
    stored: dict[str, dict[str, Any]] = {}
    for number, body in enumerate(filter(None, deepcopy(bodies))):
        name = name_of_body(body, number)
        body.pop("name", None)
        if name in stored:
            message = f"Two bodies are called {name[:40]!r}. Rename one."
            raise refusal(message, "bodies", number, "name")
        if isinstance(body.get("at"), str) and not has_a_unit(body["at"]):
            body["side"] = body.pop("at")
        stored[name] = body
    return stored


def key_of(data: Any) -> Any:
    """Returns the key `data` in a hashable form: a file's name, or the names of a stack's
    frames.
    """
    return tuple(map(str, data)) if isinstance(data, list) else data


# The keys that only some experiments have a box for, each group with its condition.
_CONDITIONAL_KEYS: dict[str, Callable[[ExperimentDraft], bool]] = {
    "f1 f2 g": lambda e: e.is_pair,
    "boundary factor nodata file_units": lambda e: not e.is_pair,
    "initial start time_zone time_unit": lambda e: not (e.is_pair or e.is_steady),
    "use.from use.to bin.time": lambda e: not (e.is_pair or e.is_steady),
    "use.x bin.space": lambda e: e.layout == LONG,
    "use.y": lambda e: e.layout == LONG and e.dimension > 1,
    "use.z": lambda e: e.layout == LONG and e.dimension > 2,
    "date_order": lambda e: e.has_dates,
    "decimal": lambda e: any(table.text for table in e.tables.values()),
    "frame_times": lambda e: e.frames > 0,
    "columns.x columns.y columns.z": lambda e: e.layout not in (WIDE, FILES),
    "columns.u": lambda e: e.layout != WIDE,
    "wells.rate": lambda e: e.kind != SLUG,
    "wells.casing": lambda e: e.kind == SLUG,
    "wells.start wells.stop wells.storage": lambda e: not e.is_steady and e.kind != SLUG,
    "wells.initial bodies.initial": lambda e: not e.is_steady,
    "bodies.start bodies.stop bodies.storage": lambda e: not e.is_steady,
}
_RULES = {
    tuple(key.split(".")): rule for keys, rule in _CONDITIONAL_KEYS.items() for key in keys.split()
}


def has_a_box(experiment: ExperimentDraft, place: Place) -> bool:
    """Says whether the form shows a box at that place for this experiment."""
    if place[:1] == ("file_units",) and place[1:]:
        logged = [each["column"] for each in logged_columns(experiment.entry).values()]
        sensors = experiment.entry.get("sensors", ())
        return place[1] in (*experiment.roles_with_units, *sensors, *logged)
    rule = _RULES.get(tuple(key for key in place if not isinstance(key, int)))
    return rule is None or rule(experiment)


def on_show(experiment: ExperimentDraft, value: Any, place: Place = ()) -> Any:
    """Copies an experiment's keys, or those at that place, without the ones that have no box."""
    if isinstance(value, list):
        return [on_show(experiment, each, place) for each in value]
    if not isinstance(value, Mapping):
        return value
    return {
        key: on_show(experiment, each, (*place, key))
        for key, each in value.items()
        if has_a_box(experiment, (*place, key))
    }
