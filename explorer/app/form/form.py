"""The whole form: from tables or rasters to a survey, beside a picture of the set-up."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from explorer.app.form.boxes import Boxes
from explorer.app.form.building import direction_of
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.errors import Complaint
from explorer.app.form.experiment import LONG, STORED, ExperimentDraft, Read, has_a_box
from explorer.app.form.kinds import WELL_TESTS
from explorer.app.form.medium import coefficient_controls, medium_controls, pair_controls
from explorer.app.form.sensors import reading_controls, sensor_controls
from explorer.app.form.set_up import SetUpCard
from explorer.app.form.snapshot import packed
from explorer.app.form.well_tests import DRAWDOWNS
from explorer.app.grid import PlotGrid
from explorer.app.kit import Kit, heading, paragraph
from explorer.app.state import TabState
from explorer.app.transfer import Errands
from explorer.export.pages import account_table
from explorer.export.pages import table as html_table
from explorer.fem.domains import Box, Domain
from explorer.fem.fields.base import Field
from explorer.fem.fields.coerce import as_field
from explorer.paper.reading import column_warnings
from explorer.plots.set_up import SetUp, set_up_plot, wells_label
from explorer.plots.spec import CYCLE, Plot
from explorer.plots.surveys import raw_plot
from explorer.readers.quantities import PLACING
from explorer.readers.surveys import survey_to_toml
from explorer.readers.tables.table import Table
from explorer.readers.timing.clock import Clock
from explorer.support.arrays import Array
from explorer.support.errors import InputError, Place, blamed
from explorer.survey.parsing import as_point
from explorer.survey.places import as_symmetry
from explorer.survey.survey import Survey

_MOST_ACCOUNTS = 12


def table_summary(table: Table, notes: Sequence[str], accounts: Sequence[dict[str, str]]) -> str:
    rows = html_table(table.headers[:12], [row[:12] for row in table.preview[:5]])
    return (
        heading(table.name)
        + paragraph(" ".join(notes), "note")
        + f'<div class="accounts">{"".join(map(account_table, accounts[:_MOST_ACCOUNTS]))}</div>'
        + paragraph(f"{table.rows_read:,} rows read, {table.rows_skipped:,} skipped.")
        + f'<div class="scroll" tabindex="0">{rows}</div>'
    )


def _points(places: Iterable[tuple[str, Any]], dimension: int) -> dict[str, tuple[float, ...]]:
    """Those that can be read."""
    points = {}
    for name, place in places:
        with suppress(InputError):
            if len(point := as_point(place, name)) == dimension:
                points[name] = point
    return points


def _domain(draft: SurveyDraft, places: Array) -> Domain | None:
    if (given := draft.domain) is not None:
        return given if given.bounded or not len(places) else given.holding(places)
    if len(places) and np.ptp(places, axis=0).all():
        return Box(tuple(places.min(axis=0)), tuple(places.max(axis=0)))
    return None


def _source(entry: Mapping[str, Any], domain: Domain) -> Field | None:
    with suppress(InputError):
        if isinstance(entry.get("f"), str | float):
            source = as_field(entry["f"], "f", domain)
            source(domain.mesh(1 / 4).centres)
            return source
    return None


def set_up_in_the_making(draft: SurveyDraft, experiment: ExperimentDraft) -> SetUp | None:
    """None until it has an extent. It raises where the domain or the units cannot be read."""
    entry = {key: experiment.entry.get(key) for key in ("sensors", "f")}
    entry |= {"wells": [{"at": e.get("at")} for e in (*experiment.wells, *experiment.bodies)]}
    entry["sensors"] = {k: e for k, e in (entry["sensors"] or {}).items() if e is not None}
    entry = draft.converter.typed(entry, PLACING)
    dimension = experiment.dimension if draft.domain is None else draft.domain.dimension
    wells = _points(((str(k), e["at"]) for k, e in enumerate(entry["wells"])), dimension)
    by_name = {each.get("name"): each.get("at") for each in experiment.wells}
    places = (
        (k, by_name.get(e, e) if isinstance(e, str) else e) for k, e in entry["sensors"].items()
    )
    named = _points(places, dimension)
    sensors = np.reshape([*named.values()], (-1, dimension))
    if experiment.layout == LONG and "x" in experiment.roles:
        roles = experiment.roles
        columns = [experiment.table.column(roles[k][0])[:20_000] for k in "xyz" if k in roles]
        sensors = np.unique(np.column_stack(columns), axis=0)
        sensors = sensors[np.isfinite(sensors).all(axis=1)]
    points = np.reshape([*wells.values()], (-1, dimension))
    if (
        sensors.shape[1] != dimension
        or (domain := _domain(draft, np.vstack([sensors, points]))) is None
    ):
        return None
    has_curves = not experiment.is_steady and 0 < len(named) <= len(CYCLE)
    return SetUp(
        domain=domain,
        symmetry=as_symmetry(draft.keys.get("symmetry"), domain),
        sides={side: experiment.condition(side)[0] for side in draft.sides(experiment)},
        sensors=sensors,
        names=[*named] if has_curves else (),
        wells=points,
        wells_label=wells_label(bool(experiment.wells), bool(experiment.bodies)),
        source=_source(entry, domain),
    )


_METHODS = {"joint, with uncertainty": "joint", "two-step": "two-step"}


class SurveyForm:
    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self._kit = kit
        self._errands = Errands(state, kit)
        self.draft = SurveyDraft()
        self._boxes = Boxes(kit, self._typing, self._edited, self._reshaped, self._has_a_box)
        self._set_up = SetUpCard(self._boxes)
        self._sensors = kit.column("ce-card ce-form survey-sensors")
        self._medium = kit.column("ce-fit ce-form")
        self._capacity = kit.column("ce-fit")
        self._method = kit.select("Method", _METHODS)
        self._go = kit.button("", self.fit, primary=True)
        self._save = kit.button("Download the survey", self._download)
        as_it_is = kit.button("Download the form as it is", self._download_the_form)
        buttons = kit.row("ce-bar", self._go, self._save, as_it_is)
        self._form = kit.column(
            "ce-cards",
            self._sensors,
            kit.column("ce-card ce-form survey-set-up", *self._set_up.parts),
            kit.column("ce-card ce-form survey-medium", self._medium),
        )
        self._actions = kit.column(
            "ce-card ce-fit ce-stack ce-sticky", buttons, self._errands.layout
        )
        self._summary = kit.html("", "ce-card ce-fit survey-summary")
        self._grid = PlotGrid(state, kit, on_span=self._use)
        self._picture = PlotGrid(state, kit)
        self._pictured: list[Plot] = []
        self._preview_slot = kit.column("ce-fill", self._grid.pane)
        self._picture_slot = kit.column("ce-fill", self._picture.pane)
        plots = kit.column("ce-cards", self._picture_slot, self._preview_slot)
        self._reading = kit.column("ce-card ce-fit ce-form survey-reading")
        self._clock: Clock | None = None
        self._plots: list[Plot] = []
        # What each part was last made for.
        self._listed: object = None
        self._previewed: object = None
        self._shape: object = None
        self._shown_c: object = None
        parts = plots, self._form, self._reading, self._summary, self._actions
        self.layout = self._boxes.layout = kit.column("ce-fill ce-stack", *parts)
        self._rebuild()

    @property
    def _experiment(self) -> ExperimentDraft:
        return self.draft.experiments[self.draft.shown]

    def _has_a_box(self, place: Place) -> bool:
        return has_a_box(self._experiment, place)

    def show(self, draft: SurveyDraft) -> None:
        self.draft = draft
        self._errands.say("")
        self._rebuild()

    def refresh(self) -> None:
        self._grid.show(self._plots, sum(plot.width for plot in self._plots) or 1)
        self._picture.show(self._pictured, 1)
        self._picture_slot.visible = bool(self._pictured)

    # Making the boxes

    def _rebuild(self, only_if_changed: bool = False) -> None:
        """That spares the later cards, in which the user may be typing already."""
        has_experiments = bool(self.draft.experiments)
        self._form.visible = self._reading.visible = self._actions.visible = has_experiments
        if has_experiments:
            experiment = self._experiment
            is_pair = experiment.is_pair
            self._go.label = "Recover from these data" if is_pair else "Fit the survey"
            self._save.visible = not is_pair
            self._rebuild_sensors()
            shape = experiment, is_pair, experiment.is_steady
            if not only_if_changed or shape != self._shape:
                self._set_up.show(self.draft, experiment)
                self._shown_c = None
                self._capacity = self._kit.column("ce-fit")
                self._medium.objects = self._medium_controls()
            self._shape = shape
            self._rebuild_reading()
            self._show_what_follows()
        else:
            self._pictured = []
        self._preview()

    def _medium_controls(self) -> list[Any]:
        draft = self.draft
        if self._experiment.is_pair:
            return pair_controls(self._boxes, draft, self._experiment, self._method)
        return medium_controls(self._boxes, draft, self._capacity)

    @property
    def _sensors_to_list(self) -> object:
        experiment = self._experiment
        names = [*experiment.entry.get("sensors", ())]
        return names, dict(experiment.guessed)

    def _rebuild_sensors(self) -> None:
        self._listed = self._sensors_to_list
        controls = sensor_controls(self._boxes, self.draft, self._experiment, self._select)
        self._sensors.objects = controls

    def _select(self, experiment: ExperimentDraft) -> None:
        self.draft.shown = self.draft.experiments.index(experiment)

    def _show_what_follows(self) -> None:
        draft = self.draft
        with suppress(InputError):  # the last picture stays
            set_up = (
                None if self._experiment.is_pair else set_up_in_the_making(draft, self._experiment)
            )
            self._pictured = [set_up_plot(set_up)] if set_up else []
            self.refresh()
        if self._shown_c is None or (
            not draft.form.chose_c and [draft.keys.get("c")] != self._shown_c
        ):
            self._shown_c = [draft.keys.get("c")]
            self._capacity.objects = [coefficient_controls(self._boxes, draft.form, "c")]
        try:
            self._set_up.show_sides(
                [] if self._experiment.is_pair else draft.sides(self._experiment)
            )
        except InputError as error:
            self._complain(error)
        self._boxes.renew()

    def _rebuild_reading(self) -> None:
        kit = self._kit
        experiment = self._experiment
        controls = []
        if experiment.layout != STORED:
            controls = reading_controls(self._boxes, experiment, self.draft.keys)
        self._reading.visible = bool(controls)
        self._reading.objects = [
            kit.html(heading("How it is read")),
            kit.column("ce-boxes ce-long-labels", *controls),
        ]

    # After a change

    def _typing(self) -> None:
        self.draft.follow()
        self._state.keeper.keep_draft(self.draft)

    def _forget_the_complaint(self) -> None:
        self._errands.say("")
        self._boxes.mark()
        self._typing()

    def _reshaped(self) -> None:
        self._forget_the_complaint()
        self._rebuild(only_if_changed=True)

    def _edited(self) -> None:
        self._forget_the_complaint()
        if not self.draft.experiments:
            return
        if self._sensors_to_list != self._listed:
            self._rebuild_sensors()
        self._show_what_follows()
        self._preview(only_if_changed=True)

    def _complain(self, error: InputError) -> None:
        place = blamed(error)
        if place and isinstance(number := place[0], int):
            place = place[1:]
            if (experiment := self.draft.fitted[number]) is not self._experiment:
                self._select(experiment)
                self._rebuild()
        if place[:1] in (("wells",), ("bodies",)) and place[1:]:  # empty ones were left out
            members = getattr(self._experiment, str(place[0]))
            numbers = [k for k, each in enumerate(members) if each]
            place = (place[0], *numbers[int(place[1]) :][:1], *place[2:])
        complaint = self._complaint(error, place)
        self._boxes.mark(complaint.box)
        self._errands.say(complaint.in_words(complaint.box), bad=True)

    def _complaint(self, error: InputError, place: Place) -> Complaint:
        is_a_well_test = self._experiment.kind in WELL_TESTS
        return Complaint(str(error), place, self._boxes.on_show(), is_a_well_test)

    # The preview

    def _use(self, first: float, last: float) -> None:
        if (clock := self._clock) is not None:
            self._experiment.use(**{"from": clock.as_typed(first), "to": clock.as_typed(last)})
            self._rebuild_reading()
            self._edited()

    def _preview(self, only_if_changed: bool = False) -> None:
        read: Read | str = {}
        if self.draft.experiments and self._experiment.layout != STORED:
            try:
                read = self.draft.read(self._experiment)
            except InputError as error:
                complaint = self._complaint(error, blamed(error))
                read = complaint.in_words(complaint.box)
        if only_if_changed and read == self._previewed:
            return
        self._previewed = read
        self._plots = [] if isinstance(read, str) else self._plots_of(read)
        self._summary.object = self._summary_of(read) if read else ""
        self._summary.visible = bool(read)
        self._preview_slot.visible = bool(self._plots)
        self.refresh()

    def _plots_of(self, read: Read) -> list[Plot]:
        plots = []
        for name, (readings, reader) in read.items():
            plot = raw_plot(readings, name, reader.clock.unit)
            if direction_of(self.draft, self._experiment) == DRAWDOWNS:
                plot = replace(plot, note="turned into heads")
            plots.append(replace(plot, selects=not (readings.steady or self._experiment.is_pair)))
            self._clock = reader.clock
        return plots

    def _summary_of(self, read: Read | str) -> str:
        """With the warnings and the account of each file, or with why it cannot be read."""
        experiment = self._experiment
        if isinstance(read, str):
            return table_summary(experiment.table, [read], [])
        if experiment.is_pair:
            notes, accounts = column_warnings(experiment.table, experiment.roles), []
        else:
            reader = read["u"][1]
            notes, accounts = reader.notes, reader.accounts()
        shown = self._boxes.on_show()
        notes = [Complaint(each, (), shown).in_words() for each in notes]
        return table_summary(experiment.table, notes, accounts)

    # The buttons

    def _with_the_survey(self, then: Callable[[Survey], None]) -> None:
        draft = self.draft

        def make() -> Survey | InputError:
            try:
                return draft.survey(draft.shown)
            except InputError as error:
                return error

        def made(outcome: Survey | InputError) -> None:
            if draft is self.draft and draft.experiments:
                (self._complain if isinstance(outcome, InputError) else then)(outcome)  # type: ignore[arg-type]

        self._errands.run(make, made)

    def fit(self) -> None:
        def show(survey: Survey) -> None:
            state = self._state
            state.keeper.made_in_the_form(survey, self.draft)
            state.open(survey, **({"method": self._method.value} if survey.is_pair else {}))
            state.view = "recovery"

        self._with_the_survey(show)

    def _download(self) -> None:
        def send(survey: Survey) -> None:
            self._errands.download("survey.toml", lambda: survey_to_toml(survey).encode())

        self._with_the_survey(send)

    def _download_the_form(self) -> None:
        self._errands.download("form.zip", partial(packed, self.draft))
