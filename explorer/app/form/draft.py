"""A survey in the making: uploaded files, and the keys that a form edits. It holds no widget."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from explorer.app.form import building
from explorer.app.form.experiment import (
    FILES,
    LONG,
    PAIR,
    WIDE,
    ExperimentDraft,
    Read,
    key_of,
    stated_unit,
    stored_bodies,
)
from explorer.app.form.kinds import KINDS, ROD, WELL_TESTS, small_frames
from explorer.app.form.typed import put, refuse_doubts, split_domain, text_of
from explorer.fem.bases import CONSTANT, FIELD
from explorer.fem.domains import REST, Box, Domain, is_plane
from explorer.fem.geometry import Geometry, WholeSide
from explorer.paper.pair import split_windows
from explorer.readers import readings
from explorer.readers.columns import Roles, unused_numbers
from explorer.readers.documents import Folder, in_file, read_toml
from explorer.readers.file_units import Column
from explorer.readers.grids.files import grids_among
from explorer.readers.meshes import is_mesh_file
from explorer.readers.quantities import Converter
from explorer.readers.stored import domain_from_dict, experiment_tables
from explorer.readers.surveys import VERSION
from explorer.readers.tables.files import as_asked, read_table
from explorer.readers.tables.table import Table
from explorer.support.errors import InputError, blaming
from explorer.support.files import Upload
from explorer.support.headers import split_unit
from explorer.survey.places import as_symmetry
from explorer.survey.sources import by_name
from explorer.survey.survey import Survey
from explorer.survey.units import as_units, conversion, unit_like, unit_named

_OF_A_BODY = ("side", "at", "width", "storage", "resistance")  # whichever experiment says them
_MOST_READS = 4  # that are remembered
_MOST_SHELVED = 20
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


@dataclass(eq=False)
class Form:
    """What was said about the tables, or about one survey file."""

    keys: dict[str, Any] = field(default_factory=dict)
    experiments: list[ExperimentDraft] = field(default_factory=list)
    shelved: list[ExperimentDraft] = field(default_factory=list)  # they wait for their tables
    chose_c: bool = False
    kind: str = ""  # a key of KINDS
    outline: str = ""  # where a raster's boundary runs, if the user has said
    origin: Upload | None = None  # the survey file that it was read from


class SurveyDraft:
    def __init__(self) -> None:
        self.forms = {"": Form()}  # by the survey file's name; the one without is for the tables
        self.uploads: list[Upload] = []
        self.file: Upload | None = None  # the survey file whose form is in use
        self.faults: list[str] = []  # of the files that cannot be read
        self._domain: tuple[object, Domain | None] = None, None
        self.shown = 0  # the number of an experiment
        self._tables: dict[tuple[Upload, ...], Table] = {}
        self._reads: dict[object, Read | InputError] = {}

    @property
    def form(self) -> Form:
        return self.forms.setdefault(self.file.name if self.file else "", Form())

    @property
    def keys(self) -> dict[str, Any]:
        return self.form.keys

    @property
    def experiments(self) -> list[ExperimentDraft]:
        return self.form.experiments

    def table_of(self, *uploads: Any) -> Table:
        if uploads not in self._tables:
            self._tables[uploads] = read_table(uploads)
        return self._tables[uploads]

    def add(self, files: Sequence[Upload]) -> None:
        """Each replaces one of its name. A table that the survey file in use does not name goes
        to the form for the tables."""
        names = {each.name for each in files}
        chosen = next((each.name for each in reversed(files) if each.suffix == ".toml"), None)
        if chosen is None and self.file is not None:
            is_named = all(name.encode() in self.file.content for name in names)
            chosen = self.file.name if is_named or self.faults else ""
        self.take([*(e for e in self.uploads if e.name not in names), *files], chosen or "")
        self.shown = 0 if self.file else max(len(self.experiments) - 1, 0)

    def remove(self, name: str) -> None:
        """What was typed for it waits for it, or for a table with the same columns."""
        chosen = self.file.name if self.file and self.file.name != name else ""
        self.take([each for each in self.uploads if each.name != name], chosen)

    def take(self, uploads: Sequence[Upload], survey_file: str | None = None) -> None:
        """All files that are there now, and which survey file to use; by default the last."""
        self.uploads = list(uploads)
        self.faults = []
        self._tables = {each: t for each, t in self._tables.items() if {*each} <= {*self.uploads}}
        files = [each for each in uploads if each.suffix == ".toml"]
        self.file = next((e for e in reversed(files) if survey_file in (None, e.name)), None)
        if self.file is None:
            self._take_others([each for each in uploads if each not in files])
        else:
            with self._noting_faults():
                self._take_file(self.file)
        self.shown = max(min(self.shown, len(self.experiments) - 1), 0)
        self.follow()

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.append(str(error))

    def _take_others(self, uploads: list[Upload]) -> None:
        meshes = [each for each in uploads if is_mesh_file(each)]
        if meshes or isinstance(self.keys.get("domain"), Mapping):
            put(self.keys, "domain", {"mesh": meshes[-1].name} if meshes else None)
        others = [each for each in uploads if each not in meshes]
        frames = grids_among(others) or self._small_frames(others)
        groups: dict[Any, tuple[Upload, ...]] = {
            each.name: (each,) for each in uploads if each not in (*meshes, *frames)
        }
        if frames:
            groups[tuple(each.name for each in frames)] = frames
        tables = {}
        for name, group in groups.items():
            with self._noting_faults():
                tables[name] = self.table_of(*group)
        self._take_tables(tables)

    def _small_frames(self, uploads: list[Upload]) -> tuple[Upload, ...]:
        tables = {}
        for each in uploads:
            with suppress(InputError):  # it is named later
                tables[each] = self.table_of(each)
        return tuple(small_frames(tables, self.form.kind))

    def _take_file(self, file: Upload) -> None:
        form = self.form
        if form.origin != file:
            name, keys = read_toml(file, VERSION)
            with in_file(name):
                entries = experiment_tables(keys.pop("experiment", None))
            read = Form({"name": name.removesuffix(".toml"), "ambient": 0, **keys}, origin=file)
            read.experiments = [ExperimentDraft(dict(each)) for each in entries]
            if form.origin is None and len(form.shelved) == len(entries):  # from a snapshot
                for each, entry in zip(form.shelved, entries, strict=True):
                    each.entry |= {k: entry[k] for k in entry.keys() & {"readings"}}
                read = Form(form.keys, form.shelved, origin=file)
            self.forms[file.name] = read
        folder = Folder(uploads=self.uploads)
        for each in self.experiments:
            data, sensors = each.entry.get("data"), each.entry.get("sensors")
            names = [key_of(data)] if isinstance(data, str | list) else [] if data else sensors
            with in_file(file.name):
                each.open_stored_sensors()
                for name in () if "readings" in each.entry else names or ():
                    each.tables[name] = as_asked(self.table_of(*folder.files(name)), each.entry)

    def _take_tables(self, tables: dict[Any, Table]) -> None:
        form = self.form
        every = [*form.experiments, *form.shelved]
        by_files = next((each for each in every if "data" not in each.entry), ExperimentDraft({}))
        waiting = [e for e in every if "data" in e.entry and key_of(e.entry["data"]) not in tables]
        form.experiments = []
        series: dict[Any, Table] = {}
        for name, table in tables.items():
            drafts = [each for each in every if key_of(each.entry.get("data")) == name]
            for draft in drafts or self._drafts_like(name, table, waiting):
                draft.tables = {name: table}
                draft.entry["data"] = name
                draft.headers = list(table.headers)
                if draft.layout != PAIR or drafts:
                    draft.read_again()
                form.experiments.append(draft)
            if form.experiments and name in form.experiments[-1].tables:
                continue
            is_pair = _holds_the_pair(table, len(tables) == 1)
            draft = ExperimentDraft({"data": name}, {name: table}, is_pair, list(table.headers))
            times = {role: each for role, each in draft.roles.items() if role == "t"}
            is_single = len(unused_numbers(table, times)) == 2 - len(times)
            if not is_single and times and (level := self._only_level(table, times)):
                is_single = all(each.find(level) for each in series.values())
                if is_single:
                    by_files.entry.setdefault("columns", {}).setdefault("u", level)
            if "x" not in draft.roles and (is_single or name in by_files.entry.get("sensors", ())):
                series[name] = table
                continue
            if not {"x", "u"} & draft.roles.keys():
                draft.set_layout(WIDE)
            form.experiments.append(draft)
        if series:
            by_files.list_sensors(series)
            by_files.tables = series
            form.experiments.append(by_files)
        form.shelved = [each for each in every if each not in form.experiments][:_MOST_SHELVED]
        for each in form.experiments:
            if each.entry.get("baseline", "") not in ("", *tables):
                del each.entry["baseline"]
        if form.experiments and "D" not in form.keys:
            first = form.experiments[0]
            many = (
                first.layout in (LONG, PAIR)
                and "x" in first.roles
                and _count_places(first) >= _MANY_SENSORS
            )
            form.keys |= {"D": FIELD if many else CONSTANT, "sigma": CONSTANT}

    def _only_level(self, table: Table, times: Roles) -> str | None:
        """In a well test, the name of a logger's only column that can hold a level."""
        if self.form.kind not in WELL_TESTS:
            return None
        levels = [
            header
            for header in unused_numbers(table, times)
            if _may_be_a_length(stated_unit(Column(table, header, "u")))
        ]
        return split_unit(levels[0])[0] if len(levels) == 1 else None

    def _drafts_like(
        self, name: Any, table: Table, waiting: list[ExperimentDraft]
    ) -> list[ExperimentDraft]:
        """A table with the columns of another may be its correction, and starts from its form."""
        if alike := [each for each in waiting if each.headers == list(table.headers)][:1]:
            waiting.remove(alike[0])
            return alike
        alike = [each for each in self.experiments if each.headers == list(table.headers)]
        copies = [each.copy() for each in alike[-1:]]
        for each in copies:
            each.entry.pop("baseline", None)
        return copies

    def choose_kind(self, name: str) -> None:
        """Its defaults replace those of the last kind, and leave what was typed."""
        form = self.forms[""]
        old = KINDS[form.kind].keys if form.kind in KINDS else _first_guesses(form)
        form.keys = {k: each for k, each in form.keys.items() if old.get(k) != each}
        form.keys = deepcopy(dict(KINDS[name].keys)) | form.keys
        form.kind = name
        self.take(self.uploads, "")

    def follow(self) -> None:
        """Brings what follows from other keys up to date."""
        units = self.keys.get("units")
        unit = units.get("length") if isinstance(units, Mapping) else None
        for each in self.experiments:
            if self.form.kind in KINDS:
                each.take_kind(self.form.kind)
            each.place_sensors(unit, self.is_one_number_a_place(each))
            if is_plane(self.keys.get("domain")):
                each.put_on_the_plane()
        if self.experiments and self.file is None and not self.form.chose_c:
            can_tell = any(e.has_a_known_source and not e.is_steady for e in self.experiments)
            self.keys["c"] = CONSTANT if can_tell or self.form.kind in (ROD, *WELL_TESTS) else 1

    def is_one_number_a_place(self, experiment: ExperimentDraft) -> bool | None:
        """None if a place may be one number or several, as on the plane."""
        domain = self.keys.get("domain")
        if domain is None:
            return experiment.is_on_a_line
        if isinstance(domain, Mapping):
            return isinstance(lower := domain.get("lower"), list) and len(lower) == 1
        if is_plane(domain):
            return None
        shape, ends = split_domain(text_of(domain))
        return len(ends) == 2 or shape == "interval"

    @property
    def is_in_time(self) -> bool:
        return not all(each.is_steady for each in self.experiments)

    def read(self, experiment: ExperimentDraft, direction: str | None = None) -> Read:
        """As the survey will read it, or else in that `direction`."""
        direction = direction or building.direction_of(self, experiment)
        entry = building.entry_as_read(self, experiment, direction)
        own = {key: entry[key] for key in (*readings.KEYS, "initial") if key in entry}
        if isinstance(sensors := own.get("sensors"), Mapping):  # their places do not matter yet
            own["sensors"] = {name: None if at is None else 0 for name, at in sensors.items()}
        if "initial" in own and own["initial"] != "measured":
            own["initial"] = 0
        units = self.keys.get("units")
        key = repr([own, units, experiment.is_pair]), *experiment.tables.values()
        if (found := self._reads.get(key)) is None:
            try:
                refuse_doubts(own)
                found = experiment.preview(self.converter.units, own)
            except InputError as error:
                found = error
            self._reads = dict([*self._reads.items(), (key, found)][-_MOST_READS:])
        if isinstance(found, InputError):  # a new one, since each caller adds to its place
            raise InputError(str(found)) from found
        return found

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
            twin = experiment.copy()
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
            self.experiments[:] = [e for e in self.experiments if e is experiment or e not in alike]
            first = next(iter(experiment.entry.get("sensors") or [""]))
            experiment.tables = {k: t for e in (*alike, experiment) for k, t in e.tables.items()}
            del experiment.entry["data"]
            experiment.list_sensors(experiment.tables)
            experiment.choose_column("u", split_unit(first)[0])
            return
        place = self.experiments.index(experiment)
        experiment.entry.get("columns", {}).pop("u", None)
        for number, (name, table) in enumerate([*experiment.tables.items()]):
            each = experiment.copy() if number else experiment
            each.entry["data"] = name
            each.tables = {name: table}
            each.headers = list(table.headers)
            each.set_layout(layout)
            self.experiments[place + number : place + number] = [each] * bool(number)

    @property
    def converter(self) -> Converter:
        with blaming("units"):
            return Converter(as_units(self.keys.get("units")))

    @property
    def domain(self) -> Domain | None:
        stored = self.keys.get("domain")
        refuse_doubts({"domain": stored})
        if isinstance(stored, str | list):
            stored = self.converter.lengths({"domain": stored})["domain"]
        if self._domain[0] != (key := (repr(stored), *self.uploads)):  # a mesh takes time to read
            with blaming("domain"):
                folder = Folder(uploads=self.uploads)
                self._domain = key, stored and domain_from_dict(stored, folder, True)
        return self._domain[1]

    def sides(self, experiment: ExperimentDraft) -> list[str]:
        """Those for which a condition can be chosen."""
        domain = self.domain or Box.unit(experiment.dimension)
        with blaming("domain"):
            symmetry = as_symmetry(self.keys.get("symmetry"), domain)
        taken = {body.get("side") for body in self.shared_bodies().values()}
        walls = tuple(WholeSide((), e) for e in Geometry(domain, symmetry).side_names if e in taken)
        geometry = Geometry(domain, symmetry, walls)
        names = [name for name in geometry.side_names if name in domain.tags or not domain.tags]
        try:
            return geometry.sides_among(names)
        except InputError:  # a mesh's groups may overlap
            return [*names, REST]

    def shared_bodies(self) -> dict[str, dict[str, Any]]:
        shared = by_name(self.keys.get("bodies", {}))
        for experiment in reversed(self.experiments):
            for name, body in stored_bodies(building.keys_of(self, experiment)["bodies"]).items():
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

    @property
    def fitted(self) -> list[ExperimentDraft]:
        """Those that are experiments of the survey."""
        return [e for e in self.experiments if not (e.is_pair or self.is_a_baseline(e))]

    def survey(self, shown: int = 0) -> Survey:
        """A pair stands alone, and counts only while it is the experiment that is `shown`."""
        if self.faults and (self.file or not self.experiments):
            raise InputError(self.faults[0])
        if not self.experiments:
            raise InputError("There is no table yet. Drop one above.")
        if self.experiments[shown].is_pair:
            return building.pair_of(self, self.experiments[shown])
        return building.survey_of(self)


def _may_be_a_length(text: str) -> bool:
    metre = unit_named("m")
    unit = unit_like(text, metre) if text else None
    return unit is None or conversion(unit, metre) is not None


def _first_guesses(form: Form) -> dict[str, Any]:
    """Those of its keys that nobody need have chosen."""
    return {k: form.keys[k] for k in ("D", "sigma") if form.keys.get(k) in (CONSTANT, FIELD)}


def _count_places(experiment: ExperimentDraft) -> int:
    roles, columns = experiment.roles, experiment.table.columns
    along = [columns[roles[axis][0]] for axis in "xyz" if roles.get(axis, [""])[0] in columns]
    return len(set(zip(*(each[:20_000].tolist() for each in along), strict=True)))
