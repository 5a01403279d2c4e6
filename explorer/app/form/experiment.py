"""One experiment in the making: its tables, its keys, and which of those have a box.

A key that loses its box keeps what was typed, in case the box comes back.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from explorer.app.form.kinds import KINDS, SLUG, WELL
from explorer.app.form.typed import has_a_unit, is_one_number, position_of, put
from explorer.fem.domains import REST
from explorer.paper.reading import checked_roles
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
from explorer.support.errors import InputError, Place, blaming
from explorer.survey.parsing import by_side
from explorer.survey.readings import Readings
from explorer.survey.sources import by_name
from explorer.survey.survey import MEASURED
from explorer.survey.terms import FIT
from explorer.survey.units import Units, as_units
from explorer.survey.unknowns import is_sought

WIDE, LONG, PAIR, FILES, STORED = "wide", "long", "pair", "files", "stored"
Read = dict[str, tuple[Readings, ReadingsReader]]
MOST_BOXES = 64  # for sensors
_A_DATE = re.compile(r"\w[-/.]\w+[-/.]\d|\d{4}[-/]|[A-Za-z]{3}")
_ROLES_OF = WeakKeyDictionary[Table, dict[object, Roles]]()  # every box asks for them
_DRIVING = ("f", "wells", "bodies", "boundary")
_PLACE_IN_NAME = re.compile(r"(?:^|[^\d.])(\d+(?:\.\d+)?) ?(mm|cm|m)(?![a-z])", re.IGNORECASE)
_METRES = {"mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048}


@dataclass(eq=False)
class ExperimentDraft:
    entry: dict[str, Any]  # its [[experiment]] table; a sensor without a position has None
    tables: dict[Any, Table] = field(default_factory=dict)
    is_pair: bool = False  # so its table holds both of the paper's observations
    headers: list[str] = field(default_factory=list)  # of its table, even when that is gone
    guessed: dict[str, Any] = field(default_factory=dict)  # positions, from the sensors' names
    typed: dict[str, str] = field(default_factory=dict)  # positions, even of sensors that are gone
    kind: str = ""  # whose defaults it has got
    direction: str = ""  # in which a pumping test's readings count, if the user has said

    def copy(self) -> "ExperimentDraft":
        return deepcopy(self, {id(self.tables): self.tables})  # which are large, and never edited

    def list_sensors(self, names: Iterable[str]) -> None:
        known = self.entry.get("sensors", {})
        self.entry["sensors"] = {name: known.get(name) for name in names}

    def take_kind(self, kind: str) -> None:
        """Its defaults replace those of the last kind, and leave what was typed."""
        if kind == self.kind or self.is_pair:
            return
        old = KINDS[self.kind].entry if self.kind in KINDS else {}
        for key in (key for key in old if self.entry.get(key) == old[key]):
            del self.entry[key]
        for key, each in deepcopy(KINDS[kind].entry).items():
            self.entry[key] = self.entry.get(key) or each
        for default, well in zip(KINDS[kind].entry.get("wells", ()), self.wells, strict=False):
            well |= deepcopy(default) | well
        self.kind = kind

    def place_sensors(self, unit: str | None, is_one: bool | None) -> None:
        """As typed, or else as their names say. `point_of` explains `is_one`."""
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
        """As in T100cm: in that `unit`, or in the first name's. A slug's only sensor is inside."""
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
        """As far as the positions that are beyond doubt tell."""
        sensors = self.entry.get("sensors", ())
        places = [position_of(text, None) for name, text in self.typed.items() if name in sensors]
        if any(map(is_one_number, places)):
            return True
        if any(isinstance(each, list) for each in places):
            return False
        return self.dimension == 1 if self.layout == LONG else True if self.guessed else None

    def put_on_the_plane(self) -> None:
        """There, one number is a distance along x."""
        sensors = self.entry.get("sensors", {})
        sensors |= {name: [each, 0.0] for name, each in sensors.items() if is_one_number(each)}

    def open_stored_sensors(self) -> None:
        """So that the positions of stored readings can be edited too."""
        stored = self.entry.get("readings")
        if isinstance(stored, Mapping) and "wiring" not in stored:
            readings = stored_readings(stored)
            if readings.names and len(readings.names) <= MOST_BOXES:
                places = [each if each[1:] else each[0] for each in readings.points.tolist()]
                own = dict(zip(readings.names, places, strict=True))
                self.entry["sensors"] = own | self.entry.get("sensors", {})

    @property
    def has_a_known_source(self) -> bool:
        """Which fixes the scale of the coefficients."""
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
    def table(self) -> Table:
        return next(iter(self.tables.values()))

    @property
    def title(self) -> str:
        return str(
            self.entry.get("name") or (self.table.name if self.tables else "stored readings")
        )

    @property
    def roles(self) -> Roles:
        """As far as they are clear."""
        if not self.tables:
            return {}
        chosen = self.entry.get("columns", {})
        known = _ROLES_OF.setdefault(self.table, {})
        if (key := (repr(chosen), self.is_pair)) not in known:
            known[key] = _clear_roles(self.table, chosen, self.is_pair)
        return known[key]

    @property
    def is_steady(self) -> bool:
        if self.layout == STORED:
            return "readings" in self.entry and "t" not in self.entry["readings"]
        return self.layout != FILES and "t" not in self.roles

    @property
    def frames(self) -> int:
        return self.table.frames if self.tables else 0

    @property
    def has_dates(self) -> bool:
        times = self.roles.get("t")
        return not self.is_pair and bool(times and is_dated(self.table, times))

    @property
    def roles_with_units(self) -> list[str]:
        """Of the columns that are read. Dates have none, and frames and pixels are only counted."""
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
        """As each table states it; or empty text."""
        units = []
        for table in self.tables.values():
            own = ExperimentDraft({"columns": self.entry.get("columns", {})}, {None: table})
            header = [*own.roles.get("t", ()), *table.columns, ""][0]
            units.append(stated_unit(Column(table, header, "t")))
        return units

    def logged_columns(self) -> dict[Place, dict[str, Any]]:
        """The rates and the like that stand in a column, by their places."""

        def within(value: Any, place: Place) -> Iterator[tuple[Place, dict[str, Any]]]:
            if isinstance(value, dict) and "column" in value:
                yield place, value
            elif isinstance(value, dict | list):
                for key, each in value.items() if isinstance(value, dict) else enumerate(value):
                    yield from within(each, (*place, key))

        return dict(within({key: self.entry.get(key) for key in _DRIVING}, ()))

    def require_columns(self) -> None:
        """In the form's words, where a survey file's error would speak of its keys."""
        for role in ("x", "u") if self.layout == LONG else ():
            if role not in self.roles:
                with blaming("columns", role):
                    raise InputError(f"No column of {self.title} is chosen for it. Choose one.")

    def choose_column(self, role: str, header: str) -> None:
        is_evident = self.layout == FILES and role != "std" and not header
        put(self.entry.setdefault("columns", {}), role, None if is_evident else header)
        if self.layout == WIDE:
            self.set_layout(WIDE)

    def set_layout(self, layout: str) -> None:
        """Positions that were typed stay."""
        self.is_pair = layout == PAIR
        chosen = self.entry.get("columns", {})
        put(self.entry, "columns", {k: each for k, each in chosen.items() if k in ROLES} or None)
        if layout == WIDE:
            kept = {role: each for role, each in self.roles.items() if role in ("t", "std")}
            self.list_sensors(unused_numbers(self.table, kept))
        else:
            self.entry.pop("sensors", None)

    @property
    def span(self) -> Mapping[str, Any]:
        """Of the readings that are used."""
        return use if isinstance(use := self.entry.get("use"), Mapping) else {}

    def use(self, **ends: Any) -> None:
        span = {key: each for key, each in {**self.span, **ends}.items() if each is not None}
        put(self.entry, "use", span or None)

    def read_again(self) -> None:
        """With another decimal mark, other columns may be numbers."""
        self.tables = {name: as_asked(each, self.entry) for name, each in self.tables.items()}
        if self.layout == WIDE:
            self.set_layout(WIDE)

    def preview(self, units: Any = None, entry: dict[str, Any] | None = None) -> Read:
        """By name, with its own keys or those given. It does not wait for the sensors' places."""
        entry = self.entry if entry is None else entry
        if not self.is_pair:
            self.require_columns()
            return {"u": self._read(dict(entry), as_units(units))}
        roles = checked_roles(self.table, entry.get("columns", {}))
        shared = {role: roles.get(role, "") for role in (*"xyz", "t")} | {"std": ""}
        return {
            name: self._read(entry | {"columns": shared | {"u": roles[name]}}, None)
            for name in (("u",) if "t" in roles else ("u1", "u2"))
        }

    def _read(self, entry: dict[str, Any], units: Units | None) -> tuple[Readings, ReadingsReader]:
        if sensors := entry.get("sensors"):
            placed = [name for name, place in sensors.items() if place is not None]
            if (
                not placed
            ):  # a logger's columns may be of several kinds, and then the first is shown
                with suppress(InputError):
                    return self._read(entry | {"sensors": dict.fromkeys(sensors, 0)}, units)
            entry["sensors"] = {name: k for k, name in enumerate(placed or [*sensors][:1])}
        entry = Converter(units).typed(entry, PLACING)
        reader = ReadingsReader(entry, lambda data: self.tables[key_of(data)], units)
        return reader.read(), reader

    @property
    def dimension(self) -> int:
        if "readings" in self.entry:
            return stored_readings(self.entry["readings"]).points.shape[1]
        if "sensors" not in self.entry and self.tables:
            return max(sum(axis in self.roles for axis in "xyz"), 1)
        places = self.entry.get("sensors", {}).values()
        return min(max((len(each) for each in places if isinstance(each, list)), default=1), 3)

    def stored_condition(self, side: str) -> Any:
        sides = by_side(self.entry.get("boundary", {}))
        return sides.get(side, sides.get(REST, MEASURED))

    def condition(self, side: str) -> tuple[str, Any]:
        """Its key in CONDITIONS, and its value."""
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
        wells = self.entry.get("wells", [])
        self.entry["wells"] = wells if isinstance(wells, list) else [wells]
        return self.entry["wells"]

    @property
    def bodies(self) -> list[dict[str, Any]]:
        """A list, since a name may be missing or double while it is typed. `at` may be a side."""
        if not isinstance(given := self.entry.setdefault("bodies", []), list):
            self.entry["bodies"] = [
                {"name": name} | {"at" if k == "side" else k: each for k, each in table.items()}
                for name, table in by_name(given).items()
            ]
        return self.entry["bodies"]


def _clear_roles(table: Table, chosen: Any, is_pair: bool) -> Roles:
    assign, known = (pair_roles, PAIR_ROLES) if is_pair else (assign_roles, ROLES)
    for fallback in ({}, {"t": ""}, dict.fromkeys(known, "")):
        with suppress(InputError, TypeError):
            return assign(table, fallback | chosen)
    return {}


def stated_unit(column: Column) -> str:
    """By its file, beyond doubt; or empty text."""
    return next((each.unit for each in FileUnits().statements(column) if each.is_sure), "")


def stored_bodies(bodies: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """From the form's list to a survey's table."""
    stored: dict[str, dict[str, Any]] = {}
    for number, body in enumerate(filter(None, deepcopy(bodies))):
        if (name := body.pop("name", f"body{number + 1}")) in stored:
            with blaming("bodies", number, "name"):
                raise InputError(f"Two bodies are called {name[:40]!r}. Rename one.")
        if isinstance(body.get("at"), str) and not has_a_unit(body["at"]):
            body["side"] = body.pop("at")
        stored[name] = body
    return stored


def key_of(data: Any) -> Any:
    """A file's name, or the names of a stack's frames."""
    return tuple(map(str, data)) if isinstance(data, list) else data


_Rule = Callable[[ExperimentDraft], bool]


def _in_time(experiment: ExperimentDraft) -> bool:
    return not experiment.is_steady


def _is_a_survey(experiment: ExperimentDraft) -> bool:
    return not experiment.is_pair


def _has_a_clock(experiment: ExperimentDraft) -> bool:
    return _is_a_survey(experiment) and _in_time(experiment)


def _has_places(experiment: ExperimentDraft) -> bool:
    return experiment.layout == LONG


def _is_no_slug(experiment: ExperimentDraft) -> bool:
    return experiment.kind != SLUG


def _can_be_switched(experiment: ExperimentDraft) -> bool:
    return _in_time(experiment) and _is_no_slug(experiment)


# Places leave out the number of a well or body. All others always have a box.
_RULES: dict[Place, _Rule] = {
    **dict.fromkeys((("f1",), ("f2",), ("g",)), lambda each: each.is_pair),
    **dict.fromkeys((("factor",), ("nodata",), ("file_units",)), _is_a_survey),
    **dict.fromkeys((("initial",), ("start",), ("time_zone",), ("time_unit",)), _has_a_clock),
    **dict.fromkeys((("use", "from"), ("use", "to"), ("bin", "time")), _has_a_clock),
    **dict.fromkeys((("use", "x"), ("bin", "space")), _has_places),
    ("use", "y"): lambda each: _has_places(each) and each.dimension > 1,
    ("use", "z"): lambda each: _has_places(each) and each.dimension > 2,
    ("date_order",): lambda each: each.has_dates,
    ("decimal",): lambda each: any(table.text for table in each.tables.values()),
    ("frame_times",): lambda each: each.frames > 0,
    **{("columns", axis): lambda each: each.layout not in (WIDE, FILES) for axis in "xyz"},
    ("columns", "u"): lambda each: each.layout != WIDE,
    ("wells", "rate"): _is_no_slug,
    ("wells", "casing"): lambda each: not _is_no_slug(each),
    **{("wells", key): _can_be_switched for key in ("start", "stop", "storage")},
    ("wells", "initial"): _in_time,
    **{("bodies", key): _in_time for key in ("start", "stop", "storage", "initial")},
}


def has_a_box(experiment: ExperimentDraft, place: Place) -> bool:
    if place[:1] == ("file_units",) and place[1:]:
        logged = [each["column"] for each in experiment.logged_columns().values()]
        sensors = experiment.entry.get("sensors", ())
        return place[1] in (*experiment.roles_with_units, *sensors, *logged)
    rule = _RULES.get(tuple(key for key in place if not isinstance(key, int)))
    return rule is None or rule(experiment)


def on_show(experiment: ExperimentDraft, value: Any, place: Place = ()) -> Any:
    """A copy of its keys, or of those at that place, without those that have no box."""
    if isinstance(value, list):
        return [on_show(experiment, each, place) for each in value]
    if not isinstance(value, Mapping):
        return value
    return {
        key: on_show(experiment, each, (*place, key))
        for key, each in value.items()
        if has_a_box(experiment, (*place, key))
    }
