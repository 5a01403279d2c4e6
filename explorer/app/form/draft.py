"""A survey in the making: uploaded files, and the keys that a form edits. It holds no widget."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from explorer.app.form.experiment import FILES, LONG, PAIR, WIDE, ExperimentDraft, key_of, place_in
from explorer.app.form.typed import put, text_of, value_of
from explorer.errors import InputError
from explorer.fem.domains import Box, Domain
from explorer.fem.geometry import Geometry
from explorer.fem.plane import is_plane
from explorer.fem.sides import REST
from explorer.fem.walls import WholeSide
from explorer.io import serial, surveyfile
from explorer.io.columns import unused_numbers
from explorer.io.folders import Folder
from explorer.io.grids.gridfiles import grids_among
from explorer.io.meshfiles import is_mesh_file
from explorer.io.pairs import read_measurements
from explorer.io.tables.table import Table
from explorer.io.tables.tablefiles import as_asked, read_table
from explorer.io.toml import in_file, read_toml
from explorer.methods.paper.windows import split_windows
from explorer.model.bases import CONSTANT, FIELD
from explorer.model.geometry_checks import as_symmetry
from explorer.model.parsing import by_side
from explorer.model.sources.bodies import by_name
from explorer.model.survey import MEASURED, Survey
from explorer.model.terms import FIT
from explorer.support.files import Upload
from explorer.support.headers import split_unit

_OF_A_PAIR = ("f1", "f2", "g")
_OF_A_BODY = ("side", "at", "width", "storage", "resistance")  # whichever experiment says them
_MANY_SENSORS = 30  # from here on, fields are sought at first


def _holds_the_pair(table: Table, is_alone: bool) -> bool:
    """Evidently: it has u1 or u2, or it is the only table and its times form two windows."""
    roles = ExperimentDraft({}, {None: table}, is_pair=True).roles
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


class SurveyDraft:
    def __init__(self) -> None:
        self.keys: dict[str, Any] = {}
        self.experiments: list[ExperimentDraft] = []
        self.uploads: list[Upload] = []
        self.file: Upload | None = None  # the survey file from which it started
        self._tables: dict[tuple[Upload, ...], Table] = {}

    def table_of(self, *uploads: Any) -> Table:
        if uploads not in self._tables:
            self._tables[uploads] = read_table(uploads)
        return self._tables[uploads]

    def take(self, uploads: Sequence[Upload]) -> None:
        """All files that are there now. What was said about those that stay is kept."""
        self.uploads = list(uploads)
        self._tables = {each: t for each, t in self._tables.items() if {*each} <= {*self.uploads}}
        file = next((each for each in reversed(uploads) if each.suffix == ".toml"), None)
        if file != self.file:
            self.keys, self.experiments, self.file = {}, [], None
        if file is not None:
            self._take_file(file)
            return
        meshes = [each for each in uploads if is_mesh_file(each)]
        if meshes or isinstance(self.keys.get("domain"), Mapping):
            put(self.keys, "domain", {"mesh": meshes[-1].name} if meshes else None)
        frames = stack if len(stack := grids_among(uploads)) > 1 else ()
        tables: dict[Any, Table] = {
            each.name: self.table_of(each) for each in uploads if each not in (*meshes, *frames)
        }
        if frames:
            tables[tuple(each.name for each in frames)] = self.table_of(*frames)
        self._take_tables(tables)

    def _take_file(self, file: Upload) -> None:
        if self.file is None:
            name, keys = read_toml(file, surveyfile.VERSION)
            with in_file(name):
                entries = serial.experiment_tables(keys.pop("experiment", None))
            self.keys = {"name": name.removesuffix(".toml"), "ambient": 0, **keys}
            self.experiments, self.file = [ExperimentDraft(dict(each)) for each in entries], file
        folder = Folder(uploads=self.uploads)
        for each in (each for each in self.experiments if "readings" not in each.entry):
            data, sensors = each.entry.get("data"), each.entry.get("sensors")
            names = (
                [key_of(data)]
                if isinstance(data, str | list)
                else []
                if data or not sensors
                else sensors
            )
            with in_file(file.name):
                tables = {name: self.table_of(*folder.files(name)) for name in names}
                each.tables = {name: as_asked(table, each.entry) for name, table in tables.items()}

    def _take_tables(self, tables: dict[Any, Table]) -> None:
        earlier: dict[Any, list[ExperimentDraft]] = {}
        for each in self.experiments:
            earlier.setdefault(key_of(each.entry.get("data")), []).append(each)
        self.experiments = []
        series = {}
        files = [name for each in earlier.get(None, ()) for name in each.tables]
        for name, table in tables.items():
            if name in earlier:
                for draft in earlier[name]:
                    draft.tables = {name: table}
                    draft.read_again()
                self.experiments += earlier[name]
                continue
            is_pair = _holds_the_pair(table, len(tables) == 1)
            draft = ExperimentDraft({"data": name}, {name: table}, is_pair)
            times = {role: each for role, each in draft.roles.items() if role == "t"}
            is_single = len(unused_numbers(table, times)) == 2 - len(times)
            if "x" not in draft.roles and (is_single or name in files):
                series[name] = table
                continue
            if not {"x", "u"} & draft.roles.keys():
                draft.set_layout(WIDE)
            self.experiments.append(draft)
        if series:
            draft = earlier.get(None, [ExperimentDraft({})])[0]
            known = draft.entry.get("sensors", {})
            draft.entry["sensors"] = {name: known.get(name, place_in(name)) for name in series}
            draft.tables = series
            self.experiments.append(draft)
        if self.experiments and "D" not in self.keys:
            first = self.experiments[0]
            many = (
                first.layout in (LONG, PAIR)
                and "x" in first.roles
                and _count_places(first) >= _MANY_SENSORS
            )
            self.keys |= {"D": FIELD if many else CONSTANT, "sigma": CONSTANT, "c": 1}

    def set_layout(self, experiment: ExperimentDraft, layout: str) -> None:
        """A steady pair falls apart into its two experiments, and they become a pair again."""
        if FILES in (layout, experiment.layout):
            self._regroup(experiment, layout)
            return
        entry = experiment.entry
        readings = [experiment.roles.get(name) for name in ("u1", "u2")]
        experiment.set_layout(layout)
        if layout == PAIR:
            entry.pop("columns", None)
            others = (each for each in self.experiments if each is not experiment)
            for twin in [each for each in others if each.entry.get("data") == entry["data"]]:
                self.experiments.remove(twin)
        elif layout == LONG and all(readings):
            twin = ExperimentDraft(deepcopy(entry), experiment.tables)
            self.experiments.insert(self.experiments.index(experiment) + 1, twin)
            for number, (each, headers) in enumerate(
                zip((experiment, twin), readings, strict=True)
            ):
                each.choose_column("u", (headers or [""])[0])
                each.choose_column("t", "")
                put(each.entry, "f", entry.get(f"f{number + 1}"))

    def _regroup(self, experiment: ExperimentDraft, layout: str) -> None:
        """Tables with as many columns become one experiment, with a file per sensor; or back."""
        if layout == FILES:
            width = len(experiment.table.headers)
            alike = [
                e for e in self.experiments if e.layout == WIDE and len(e.table.headers) == width
            ]
            self.experiments = [e for e in self.experiments if e is experiment or e not in alike]
            first = next(iter(experiment.entry.get("sensors") or [""]))
            experiment.tables = {k: t for e in (*alike, experiment) for k, t in e.tables.items()}
            del experiment.entry["data"]
            experiment.entry["sensors"] = {name: place_in(name) for name in experiment.tables}
            experiment.choose_column("u", split_unit(first)[0])
            return
        place = self.experiments.index(experiment)
        experiment.entry.get("columns", {}).pop("u", None)
        for number, (name, table) in enumerate([*experiment.tables.items()]):
            each = ExperimentDraft(deepcopy(experiment.entry)) if number else experiment
            each.entry["data"] = name
            each.tables = {name: table}
            each.set_layout(layout)
            self.experiments[place + number : place + number] = [each] * bool(number)

    def sides(self, experiment: ExperimentDraft) -> list[str]:
        """Those for which a condition can be chosen."""
        stored = self.keys.get("domain")
        if is_plane(stored):
            return []
        domain: Domain = Box.unit(experiment.dimension)
        if stored is not None:
            domain = serial.domain_from_dict(stored, Folder(uploads=self.uploads), True)
        symmetry = as_symmetry(self.keys.get("symmetry"), domain)
        taken = {body.get("side") for body in self._shared_bodies().values()}
        walls = tuple(WholeSide((), e) for e in Geometry(domain, symmetry).side_names if e in taken)
        geometry = Geometry(domain, symmetry, walls)
        names = [name for name in geometry.side_names if name in domain.tags or not domain.tags]
        try:
            return geometry.sides_among(names)
        except InputError:  # a mesh's groups may overlap
            return [*names, REST]

    def _shared_bodies(self) -> dict[str, dict[str, Any]]:
        shared = by_name(self.keys.get("bodies", {}))
        for experiment in reversed(self.experiments):
            for name, body in experiment.stored_bodies.items():
                own = {key: each for key, each in body.items() if key in _OF_A_BODY}
                shared[name] = {**shared.get(name, {}), **own}
        return shared

    def is_a_baseline(self, experiment: ExperimentDraft) -> bool:
        name = experiment.entry.get("data")
        return name is not None and any(e.entry.get("baseline") == name for e in self.experiments)

    def possible_baselines(self, experiment: ExperimentDraft) -> list[str]:
        """The names of the other tables with the same columns."""
        if experiment.layout not in (WIDE, LONG):
            return []
        return [
            name
            for each in self.experiments
            if each.layout == experiment.layout and each.table.headers == experiment.table.headers
            if isinstance(name := each.entry["data"], str) and name != experiment.entry["data"]
            if "baseline" not in each.entry
        ]

    def survey(self, shown: int = 0) -> Survey:
        """A pair stands alone, and counts only while it is the experiment that is `shown`."""
        if not self.experiments:
            raise InputError("There is no table yet. Drop one above.")
        if self.experiments[shown].is_pair:
            return self._pair(self.experiments[shown])
        drafts = [
            each for each in self.experiments if not (each.is_pair or self.is_a_baseline(each))
        ]
        entries = [self._entry(each) for each in drafts]
        keys = {"name": drafts[0].title, **self.keys, "experiment": entries}
        if self.file is None:
            put(keys, "bodies", self._shared_bodies() or None)
        if "ambient" not in keys and _ambient_matters(keys):
            # Most experiments start at rest. Otherwise a wrong level would pass for another σ.
            levels = {text_of(each.get("initial")) for each in entries}
            level = value_of(levels.pop()) if len(levels) == 1 else None
            keys["ambient"] = level if isinstance(level, float) else FIT
        return surveyfile.survey_from_keys(keys, Folder(uploads=self.uploads))

    def _pair(self, experiment: ExperimentDraft) -> Survey:
        given = {key: experiment.entry.get(key) for key in (*_OF_A_PAIR, "columns", "frame_times")}
        domain = self.keys.get("domain")
        if isinstance(domain, Mapping):
            given["mesh"] = Folder(uploads=self.uploads).file(domain["mesh"])
        else:
            given["domain"] = domain
        return read_measurements(experiment.table, **given).survey

    def _entry(self, experiment: ExperimentDraft) -> dict[str, Any]:
        if experiment.open_choice:
            raise InputError(experiment.open_choice)
        entry = {k: deepcopy(each) for k, each in experiment.entry.items() if k not in _OF_A_PAIR}
        if isinstance(sensors := entry.get("sensors"), Mapping):
            entry["sensors"] = {name: place for name, place in sensors.items() if place is not None}
            if not entry["sensors"]:
                raise InputError(
                    f"No sensor of {experiment.title} has a position yet. Type it beside its name."
                )
        put(entry, "wells", [well for well in deepcopy(experiment.wells) if well] or None)
        put(entry, "bodies", experiment.stored_bodies or None)
        if experiment.is_steady:
            entry.pop("initial", None)
        if "boundary" in entry and self.file is None:
            # What was chosen for sides that the domain no longer has is out of sight, and void.
            sides, chosen = self.sides(experiment), by_side(entry["boundary"])
            put(entry, "boundary", {side: chosen.get(side, MEASURED) for side in sides} or None)
        return entry


def _count_places(experiment: ExperimentDraft) -> int:
    roles, columns = experiment.roles, experiment.table.columns
    along = [columns[roles[axis][0]] for axis in "xyz" if roles.get(axis, [""])[0] in columns]
    return len(set(zip(*(each[:20_000].tolist() for each in along), strict=True)))


def _ambient_matters(keys: Mapping[str, Any]) -> bool:
    conditions = [c for e in keys["experiment"] for c in by_side(e.get("boundary", {})).values()]
    has_transfer = any(isinstance(each, Mapping) and "transfer" in each for each in conditions)
    return keys.get("sigma") != 0 or has_transfer
