"""A survey in the making: uploaded files, and the keys that a form edits. It holds no widget."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from explorer.app.form import well_tests
from explorer.app.form.experiment import (
    LONG,
    WIDE,
    ExperimentDraft,
    Read,
    change_layout,
    has_a_box,
    key_of,
    of_the_survey,
    on_show,
    stated_unit,
    stored_bodies,
)
from explorer.app.form.kinds import (
    CAMERA,
    KINDS,
    PUMPING,
    ROD,
    TWO_STATES,
    WELL_TESTS,
    fill_in,
    note_typed,
)
from explorer.app.form.typed import (
    is_a_flow,
    negated,
    put,
    refuse_doubts,
    split_domain,
    text_of,
    value_at,
)
from explorer.app.form.well_tests import DRAWDOWNS, HEADS
from explorer.fem.bases import CONSTANT, FIELD
from explorer.fem.domains import REST, Box, Domain, is_plane
from explorer.fem.geometry import Geometry, WholeSide, physical_dimension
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
from explorer.survey.sources import by_name
from explorer.survey.survey import as_symmetry
from explorer.survey.units import Units, as_units, conversion, unit_like, unit_named
from explorer.survey.unknowns import FIT

_OF_A_BODY = ("side", "at", "width", "storage", "resistance")  # whichever experiment says them
_MOST_READS = 4  # that are remembered
_MOST_SHELVED = 20
_MANY_SENSORS = 30  # from here on, fields are sought at first
# Fewer columns without a header are more likely coordinates and readings.
_FEWEST_COLUMNS = {CAMERA: 5, TWO_STATES: 5, "": 8}


@dataclass(eq=False)
class Form:
    """All that was typed for the dropped tables, or for one survey file."""

    keys: dict[str, Any] = field(default_factory=dict)
    experiments: list[ExperimentDraft] = field(default_factory=list)
    shelved: list[ExperimentDraft] = field(default_factory=list)  # they wait for their tables
    chose_c: bool = False
    kind: str = ""  # a key of KINDS
    outline: str = ""  # where a raster's boundary runs, if the user has said
    origin: Upload | None = None  # the survey file that it was read from
    filled: dict[str, Any] = field(default_factory=dict)  # the defaults that were put in
    last_fit: dict[str, Any] = field(default_factory=dict)  # as `following.py` notes it


class SurveyDraft:
    """The uploaded files, and a form for the tables and for each survey file among them.

    One form is in use at a time. `procedures.survey_of` builds the survey that it describes.
    """

    def __init__(self) -> None:
        self.forms = {"": Form()}  # by the survey file's name; the one without is for the tables
        self.uploads: list[Upload] = []
        self.file: Upload | None = None  # the survey file whose form is in use
        self.faults: list[str] = []  # of the files that cannot be read
        self._domain: tuple[object, Domain | None] = None, None
        self.shown = 0  # the number of an experiment
        self.settings = {"method": "joint"}  # for the fit; they are not stored with the form
        self._tables: dict[tuple[Upload, ...], Table] = {}
        self._reads: dict[object, Read | InputError] = {}

    @property
    def form(self) -> Form:
        """The form that is in use."""
        return self.forms.setdefault(self.file.name if self.file else "", Form())

    @property
    def keys(self) -> dict[str, Any]:
        """The keys that all experiments share, as at the top of a survey file."""
        return self.form.keys

    @property
    def experiments(self) -> list[ExperimentDraft]:
        return self.form.experiments

    @property
    def experiment(self) -> ExperimentDraft:
        """The experiment that is on show."""
        return self.experiments[self.shown]

    @property
    def is_empty(self) -> bool:
        """Whether nothing has been dropped, chosen or typed."""
        return not (self.uploads or any(e.kind or e.shelved or e.keys for e in self.forms.values()))

    @property
    def folder(self) -> Folder:
        """The uploads, as the folder in which the survey's file names are looked up."""
        return Folder(uploads=self.uploads)

    def table_of(self, *uploads: Any) -> Table:
        """Reads one table from these files, or returns it as it was read before."""
        if uploads not in self._tables:
            self._tables[uploads] = read_table(uploads)
        return self._tables[uploads]

    def add(self, files: Sequence[Upload]) -> None:
        """Adds files, each of which replaces any of its name.

        A table that the survey file in use does not name goes to the form for the tables.
        """
        names = {each.name for each in files}
        chosen = next((each.name for each in reversed(files) if each.suffix == ".toml"), None)
        if chosen is None and self.file is not None:
            is_named = all(name.encode() in self.file.content for name in names)
            chosen = self.file.name if is_named or self.faults else ""
        self.take([*(e for e in self.uploads if e.name not in names), *files], chosen or "")
        self.shown = 0 if self.file else max(len(self.experiments) - 1, 0)

    def remove(self, name: str) -> None:
        """Removes a file. What was typed for it waits for a table with its name or its columns."""
        chosen = self.file.name if self.file and self.file.name != name else ""
        self.take([each for each in self.uploads if each.name != name], chosen)

    def take(self, uploads: Sequence[Upload], survey_file: str | None = None) -> None:
        """Makes these the files, and uses the survey file of that name: by default the last."""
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
        """Sorts files that are no survey files into a mesh, the frames of a film, and tables."""
        meshes = [each for each in uploads if is_mesh_file(each)]
        if meshes or isinstance(self.keys.get("domain"), Mapping):
            put(self.keys, "domain", {"mesh": meshes[-1].name} if meshes else None)
            self.form.filled.pop("domain", None)  # once the mesh is gone, a kind may fill it in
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
        """Returns the bare matrices of one shape, if they are the frames of a film.

        One of them alone would be too narrow for the readers to take it for a raster.
        """
        if (fewest := _FEWEST_COLUMNS.get(self.form.kind)) is None:
            return ()
        by_shape = defaultdict(list)
        for file in uploads:
            with suppress(InputError):  # it is named later
                table = self.table_of(file)
                is_bare = all(header.startswith("column ") for header in table.headers)
                is_numeric = len(table.columns) == len(table.headers) >= fewest
                if is_bare and is_numeric and table.rows_read > 1:
                    by_shape[table.rows_read, len(table.headers)].append(file)
        files = max(by_shape.values(), key=len, default=[])
        are_loggers = not self.form.kind and all(
            _begins_with_times(self.table_of(e)) for e in files
        )
        return tuple(files) if len(files) > 1 and not are_loggers else ()

    def _take_file(self, file: Upload) -> None:
        """Fills a form from a survey file, unless that is done, and finds the tables that it
        names.
        """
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
                read = replace(form, experiments=form.shelved, shelved=[], origin=file)
            self.forms[file.name] = read
        for each in self.experiments:
            data = each.entry.get("data")
            sensors = each.entry.get("sensors")
            names = [key_of(data)] if isinstance(data, str | list) else [] if data else sensors
            with in_file(file.name):
                each.open_stored_sensors()
                for name in () if "readings" in each.entry else names or ():
                    table = self.table_of(*self.folder.files(name))
                    each.tables[name] = as_asked(table, each.entry)

    def _take_tables(self, tables: dict[Any, Table]) -> None:
        """Gives each table its experiment: the one that it had, a copy of a like one, or a new one.

        The tables that hold a single series of readings form one experiment, with a file per
        sensor.
        """
        form = self.form
        every = [*form.experiments, *form.shelved]
        by_files = next((each for each in every if "data" not in each.entry), ExperimentDraft({}))
        waiting = [e for e in every if "data" in e.entry and key_of(e.entry["data"]) not in tables]
        form.experiments = []
        series: dict[Any, Table] = {}
        for name, table in tables.items():
            drafts = [each for each in every if key_of(each.entry.get("data")) == name]
            for draft in drafts or self._drafts_like(name, table, waiting):
                draft.take_table(name, table)
                draft.read_again()
                form.experiments.append(draft)
            if form.experiments and name in form.experiments[-1].tables:
                continue
            draft = ExperimentDraft.of_table(name, table, is_alone=len(tables) == 1)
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
            many = form.experiments[0].place_count >= _MANY_SENSORS
            fill_in(form.keys, form.filled, {"D": FIELD if many else CONSTANT, "sigma": CONSTANT})

    def _only_level(self, table: Table, times: Roles) -> str | None:
        """In a well test, returns the name of a logger's only column that can hold a level."""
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
        """Returns a draft for a table with the same columns, if there is one.

        The new table may be its correction, or a repeat, and so starts from what was typed for it.
        """
        if alike := [each for each in waiting if each.headers == list(table.headers)][:1]:
            waiting.remove(alike[0])
            return alike
        alike = [each for each in self.experiments if each.headers == list(table.headers)]
        copies = [each.copy() for each in alike[-1:]]
        for each in copies:
            each.entry.pop("baseline", None)
        return copies

    def choose_kind(self, name: str) -> None:
        """Replaces the defaults of the last kind by those of this one, and leaves what was
        typed.
        """
        form = self.forms[""]
        fill_in(form.keys, form.filled, KINDS[name].keys)
        form.kind = name
        self.take(self.uploads, "")

    def follow(self) -> None:
        """Updates what follows from other keys: the sensors' places, and whether c is sought."""
        note_typed(self.keys, self.form.filled)
        unit = value_at(self.keys, ("units", "length"))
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
        """Says whether a place is one number. On the plane it may or may not be, which is None."""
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

    def keys_of(self, experiment: ExperimentDraft) -> dict[str, Any]:
        """Returns the experiment's keys that have a box, or all if they are a survey file's."""
        entry = experiment.entry | {"wells": experiment.wells, "bodies": experiment.bodies}
        return entry if self.file else on_show(experiment, entry)

    def entry_as_read(
        self, experiment: ExperimentDraft, direction: str | None = None
    ) -> dict[str, Any]:
        """Returns those keys as the reader gets them: in a well test, for heads from rest."""
        entry = self.keys_of(experiment)
        if self.file is None and "units" in self.keys:  # they say in which unit dates count
            entry.pop("time_unit", None)
        if not experiment.well_test:
            return entry
        if not experiment.is_steady:
            entry.setdefault("initial", 0.0)
        return well_tests.as_heads(entry, direction or self.direction_of(experiment))

    def direction_of(self, experiment: ExperimentDraft) -> str:
        """Says whether the readings are HEADS or DRAWDOWNS.

        Unless the user has chosen, they are drawdowns if they rise although the well draws water.
        That is only a proposal until `check_pumping` has seen that they can be nothing else.
        """
        if experiment.well_test != PUMPING:
            return HEADS
        if experiment.direction:
            return experiment.direction
        rates = [text_of(negated(each.get("rate"))) for each in experiment.wells]
        draws = any(each and each != FIT and not each.startswith("-") for each in rates)
        if draws and not experiment.is_steady:
            with suppress(InputError):
                if well_tests.rise_at_first(self.read(experiment, HEADS)["u"][0]):
                    return DRAWDOWNS
        return HEADS

    def read(self, experiment: ExperimentDraft, direction: str | None = None) -> Read:
        """Returns the experiment's preview as the survey will read it, or in that `direction`."""
        entry = self.entry_as_read(experiment, direction)
        own = {key: entry[key] for key in (*readings.KEYS, "initial") if key in entry}
        flows: dict[str, int] = {}
        if isinstance(sensors := own.get("sensors"), Mapping):  # their places do not matter yet
            own["sensors"] = {name: None if at is None else 0 for name, at in sensors.items()}
            flows = {name: self.physical_dimension for name, at in sensors.items() if is_a_flow(at)}
        if "initial" in own and own["initial"] != "measured":
            own["initial"] = 0
        key = (
            repr([own, flows, self.keys.get("units"), experiment.layout]),
            *experiment.tables.values(),
        )
        if (found := self._reads.get(key)) is None:
            try:
                refuse_doubts(own)
                found = experiment.preview(
                    self.units if flows else self.converter.units, own, flows
                )
            except InputError as error:
                found = error
            self._reads = dict([*self._reads.items(), (key, found)][-_MOST_READS:])
        if isinstance(found, InputError):  # a new one, since each caller adds to its place
            raise InputError(str(found)) from found
        return found

    def set_layout(self, experiment: ExperimentDraft, layout: str) -> None:
        """Gives the experiment another layout, and keeps it on show."""
        change_layout(self.experiments, experiment, layout)
        self.shown = self.experiments.index(experiment)

    @property
    def converter(self) -> Converter:
        """What converts typed quantities, such as 7 cm, to the survey's units."""
        with blaming("units"):
            return Converter(as_units(self.keys.get("units")))

    @property
    def units(self) -> Units | None:
        """The survey's units. A well pumps a volume per time, which must be said in 3-D."""
        units = self.converter.units
        is_pumped = self.form.kind in WELL_TESTS
        if units and not units.rate and is_pumped and self.physical_dimension == 3:
            return replace(units, rate=f"{units.length}^3/{units.time}")
        return units

    @property
    def physical_dimension(self) -> int:
        """The dimension of the body that the domain stands for, with its symmetry."""
        domain = self.domain
        axes = domain.dimension if domain else self.experiment.dimension
        with blaming("symmetry"):
            return physical_dimension(axes, as_symmetry(self.keys.get("symmetry"), domain))

    @property
    def domain(self) -> Domain | None:
        """The domain that was typed or dropped, or None. It raises if that cannot be read."""
        stored = self.keys.get("domain")
        refuse_doubts({"domain": stored})
        if isinstance(stored, str | list):
            stored = self.converter.lengths({"domain": stored})["domain"]
        if self._domain[0] != (key := (repr(stored), *self.uploads)):  # a mesh takes time to read
            with blaming("domain"):
                self._domain = key, stored and domain_from_dict(stored, self.folder, True)
        return self._domain[1]

    def sides(self, experiment: ExperimentDraft) -> list[str]:
        """Returns the sides for which a boundary condition can be chosen."""
        if not has_a_box(experiment, ("boundary",)):
            return []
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
        """Returns the place and make of each body, as whichever experiment first states them."""
        shared = by_name(self.keys.get("bodies", {}))
        for experiment in reversed(self.experiments):
            for name, body in stored_bodies(self.keys_of(experiment)["bodies"]).items():
                own = {key: each for key, each in body.items() if key in _OF_A_BODY}
                shared[name] = {**shared.get(name, {}), **own}
        return shared

    def is_a_baseline(self, experiment: ExperimentDraft) -> bool:
        """Says whether another experiment names this one's table as its baseline."""
        name = experiment.entry.get("data")
        return name is not None and any(e.entry.get("baseline") == name for e in self.experiments)

    def possible_baselines(self, experiment: ExperimentDraft) -> list[str]:
        """Returns the names of the other tables with the same columns."""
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
        """The drafts that become experiments of the survey."""
        return [each for each in of_the_survey(self.experiments) if not self.is_a_baseline(each)]


def _may_be_a_length(text: str) -> bool:
    """Says whether a column's stated unit is a length, or none that is known."""
    metre = unit_named("m")
    unit = unit_like(text, metre) if text else None
    return unit is None or conversion(unit, metre) is not None


def _begins_with_times(table: Table) -> bool:
    """Says whether the first column rises, and is too far from the second to be its neighbour."""
    first, second, *others = table.columns.values()
    step = np.abs(second - others[0]).mean()
    return bool((np.diff(first) > 0).all() and np.abs(first - second).mean() > 3 * step)
