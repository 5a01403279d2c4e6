"""One experiment in the making: its tables, and the keys that the form edits."""

import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from explorer.app.form.typed import position_of, put
from explorer.errors import InputError
from explorer.fem.sides import REST
from explorer.io import surveyfile
from explorer.io.columns import PAIR_ROLES, ROLES, assign_roles, pair_roles, unused_numbers
from explorer.io.pairs import checked_roles
from explorer.io.quantities import PLACING, Converter
from explorer.io.readings import ReadingsReader
from explorer.io.tables.table import Table
from explorer.io.tables.tablefiles import as_asked
from explorer.model.parsing import by_side
from explorer.model.readings import Readings
from explorer.model.sought import is_sought
from explorer.model.sources.bodies import by_name
from explorer.model.survey import MEASURED
from explorer.model.terms import FIT
from explorer.model.units import Units, as_units

WIDE, LONG, PAIR, FILES, STORED = "wide", "long", "pair", "files", "stored"
MOST_BOXES = 64  # for sensors
_PLACE_IN_NAME = re.compile(r"(?:^|[^\d.])(\d+(?:\.\d+)?) ?(mm|cm|m)(?![a-z])", re.IGNORECASE)
_METRES = {"mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048}


@dataclass(eq=False)
class ExperimentDraft:
    entry: dict[str, Any]  # its [[experiment]] table; a sensor without a position has None
    tables: dict[Any, Table] = field(default_factory=dict)
    is_pair: bool = False  # so its table holds both of the paper's observations
    headers: list[str] = field(default_factory=list)  # of its table, even when that is gone
    guessed: dict[str, float] = field(default_factory=dict)  # positions, from the sensors' names
    typed: dict[str, str] = field(default_factory=dict)  # positions, even of sensors that are gone
    kind: str = ""  # whose defaults it has got

    def copy(self) -> "ExperimentDraft":
        return deepcopy(self, {id(self.tables): self.tables})  # which are large, and never edited

    def list_sensors(self, names: Iterable[str]) -> None:
        known = self.entry.get("sensors", {})
        self.entry["sensors"] = {name: known.get(name) for name in names}

    def place_sensors(self, unit: str | None, is_on_a_line: bool | None) -> None:
        """As typed, or else as in T100cm: in that `unit`, or in the first name's.

        Unless the domain tells, one position that is a single number makes 7,5 another.
        """
        sensors = self.entry.get("sensors")
        if not isinstance(sensors, dict):
            return
        matches = {name: found for name in sensors if (found := _PLACE_IN_NAME.search(name))}
        unit = unit or next((each[2].lower() for each in matches.values()), None)
        for name, found in matches.items():
            guess = self.guessed.get(name)
            if unit in _METRES and sensors[name] in (None, guess, [guess, 0.0]):
                length = float(found[1]) * _METRES[found[2].lower()] / _METRES[unit]
                sensors[name] = self.guessed[name] = float(f"{length:.12g}")
        typed = {name: text for name, text in self.typed.items() if name in sensors}
        sensors |= {name: position_of(text) for name, text in typed.items()}
        if is_on_a_line is None:
            is_on_a_line = any(isinstance(sensors[name], float) for name in typed)
        sensors |= {name: position_of(text, is_on_a_line) for name, text in typed.items()}

    def put_on_the_plane(self) -> None:
        """There, one number is a distance along x."""
        sensors = self.entry.get("sensors", {})
        sensors |= {name: [each, 0.0] for name, each in sensors.items() if isinstance(each, float)}

    def read_as_drawdown(self, units: Any) -> None:
        """A level that rises as the well pumps is a depth. One far from zero has its own datum."""
        readings = self.preview(units)["u"][0]
        values = readings.series(0)[1]
        if np.median(values) > values[0]:
            self.entry.setdefault("factor", -1.0)
        self.entry.setdefault("initial", 0.0 if abs(values[0]) < np.ptp(values) else FIT)

    def open_stored_sensors(self) -> None:
        """So that the positions of stored readings can be edited too."""
        stored = self.entry.get("readings")
        if isinstance(stored, Mapping) and "wiring" not in stored:
            readings = surveyfile.stored_readings(stored)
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
    def roles(self) -> dict[str, list[str]]:
        """As far as they are clear."""
        if not self.tables:
            return {}
        chosen = self.entry.get("columns", {})
        assign, known = (pair_roles, PAIR_ROLES) if self.is_pair else (assign_roles, ROLES)
        for fallback in ({}, {"t": ""}, dict.fromkeys(known, "")):
            try:
                return assign(self.table, fallback | chosen)
            except (InputError, TypeError):
                continue
        return {}

    @property
    def is_steady(self) -> bool:
        if self.layout == STORED:
            return "readings" in self.entry and "t" not in self.entry["readings"]
        return self.layout != FILES and "t" not in self.roles

    @property
    def open_choice(self) -> str:
        """In the form's words, where a survey file's error would speak of its keys."""
        missing = [
            label for role, label in (("x", "x"), ("u", "Reading")) if role not in self.roles
        ]
        if self.layout != LONG or not missing:
            return ""
        return f"Choose the column of {self.title} for {' and '.join(missing)}, under step 2."

    def choose_column(self, role: str, header: str) -> None:
        is_evident = self.layout == FILES and not header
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

    def preview(self, units: Any = None) -> dict[str, tuple[Readings, ReadingsReader]]:
        """By name. It does not wait for the sensors' positions."""
        if not self.is_pair:
            return {"u": self._read(dict(self.entry), as_units(units))}
        roles = checked_roles(self.table, self.entry.get("columns", {}))
        shared = {role: roles.get(role, "") for role in (*"xyz", "t")} | {"std": ""}
        return {
            name: self._read(self.entry | {"columns": shared | {"u": roles[name]}}, None)
            for name in (("u",) if "t" in roles else ("u1", "u2"))
        }

    def _read(self, entry: dict[str, Any], units: Units | None) -> tuple[Readings, ReadingsReader]:
        if sensors := entry.get("sensors"):
            placed = [name for name, place in sensors.items() if place is not None]
            entry["sensors"] = {name: k for k, name in enumerate(placed or sensors)}
        entry = Converter(units).typed(entry, PLACING)
        reader = ReadingsReader(entry, lambda data: self.tables[key_of(data)], units)
        return reader.read(), reader

    @property
    def dimension(self) -> int:
        if "readings" in self.entry:
            return surveyfile.stored_readings(self.entry["readings"]).points.shape[1]
        if "sensors" not in self.entry and self.tables:
            return max(sum(axis in self.roles for axis in "xyz"), 1)
        places = self.entry.get("sensors", {}).values()
        return min(max((len(each) for each in places if isinstance(each, list)), default=1), 3)

    def condition(self, side: str) -> tuple[str, Any]:
        """Its key in CONDITIONS, and its value."""
        sides = by_side(self.entry.get("boundary", {}))
        stored = sides.get(side, sides.get(REST, MEASURED))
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

    @property
    def stored_bodies(self) -> dict[str, dict[str, Any]]:
        stored = {}
        for number, body in enumerate(filter(None, deepcopy(self.bodies)), start=1):
            if (name := body.pop("name", f"body{number}")) in stored:
                raise InputError(f"Two bodies are called {name[:40]!r}. Rename one.")
            if isinstance(body.get("at"), str):
                body["side"] = body.pop("at")
            stored[name] = body
        return stored


def key_of(data: Any) -> Any:
    """A file's name, or the names of a stack's frames."""
    return tuple(map(str, data)) if isinstance(data, list) else data
