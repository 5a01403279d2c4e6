"""From tables or rasters to a survey, without writing a file."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.building import direction_of
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.errors import Complaint
from explorer.app.form.experiment import STORED, ExperimentDraft, Read
from explorer.app.form.kinds import WELL_TESTS
from explorer.app.form.medium import coefficient_controls, medium_controls, pair_controls
from explorer.app.form.on_show import has_a_box
from explorer.app.form.picture import set_up_in_the_making
from explorer.app.form.reading import reading_controls
from explorer.app.form.sensors import sensor_controls
from explorer.app.form.set_up import SetUpCard
from explorer.app.form.snapshot import packed
from explorer.app.form.well_tests import DRAWDOWNS
from explorer.app.grid import Grid
from explorer.app.kit import Kit, heading
from explorer.app.state import State
from explorer.app.transfer import Errands
from explorer.app.views.previews import table_summary
from explorer.errors import InputError, Place, blamed
from explorer.io.pairs import column_warnings
from explorer.io.surveyfile import survey_to_toml
from explorer.io.timing.clock import Clock
from explorer.model.survey import Survey
from explorer.plots.set_up import set_up_plot
from explorer.plots.spec import Plot
from explorer.plots.surveys import raw_plot

_METHODS = {"joint, with uncertainty": "joint", "two-step": "two-step"}


class SurveyForm:
    def __init__(self, state: State, kit: Kit) -> None:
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
        self._grid = Grid(state, kit, on_span=self._use)
        self._picture = Grid(state, kit)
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
