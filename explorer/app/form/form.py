"""The whole form: from tables or rasters to a survey, beside a picture of the set-up."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from explorer.app.figures import PlotGrid
from explorer.app.form.boxes import Boxes
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.errors import Complaint
from explorer.app.form.experiment import STORED, Read, has_a_box, name_of_body
from explorer.app.form.following import note_the_fit
from explorer.app.form.procedures import PROCEDURES, Procedure, survey_of
from explorer.app.form.sensors import reading_card, sensor_card
from explorer.app.form.snapshot import packed
from explorer.app.form.typed import put_at
from explorer.app.form.well_tests import DRAWDOWNS
from explorer.app.kit import Kit, heading, paragraph
from explorer.app.state import TabState
from explorer.app.transfer import Errands
from explorer.export.pages import account_table
from explorer.export.pages import table as html_table
from explorer.plots.spec import Plot
from explorer.plots.surveys import raw_plot
from explorer.readers.surveys import survey_to_toml
from explorer.readers.tables.table import Table
from explorer.support.errors import InputError, Place, blamed
from explorer.survey.survey import Survey

_MOST_ACCOUNTS = 12


class DraftEditor:
    """Shows a draft as steps 2 to 4 of "Your data", with a preview, and fits or downloads it.

    Each card is made anew when what it was made for has changed. Three counters stand for the
    events that no key of the draft shows: a new draft, a choice that changes the boxes, and a
    drag in the preview.
    """

    def __init__(self, state: TabState, kit: Kit) -> None:
        self._state = state
        self._errands = Errands(state, kit)
        self._boxes = boxes = Boxes(kit, self._typing, self._edited, self._reshaped)
        self._drafts = self._reshapes = self._drags = 0
        self._go = kit.button("", self.fit, primary=True)
        self._save = kit.button("Download the survey", self._download)
        as_it_is = kit.button("Download the form as it is", self._download_the_form)
        buttons = kit.row("ce-bar", self._go, self._save, as_it_is)
        self._actions = kit.card("ce-fit ce-sticky", buttons, self._errands.layout)

        def step_3() -> list[object]:
            return [kit.heading("3. Say what was done"), *self._procedure.set_up_card(boxes)]

        def step_4() -> list[object]:
            return self._procedure.medium_card(boxes)

        step_2 = partial(sensor_card, boxes)
        medium = boxes.renewed("ce-fit ce-form", self._shape, step_4)
        self._steps = kit.column(
            "ce-cards",
            boxes.renewed("ce-card ce-form survey-sensors", self._sensors, step_2),
            boxes.renewed("ce-card ce-form survey-set-up", self._shape, step_3),
            kit.column("ce-card ce-form survey-medium", medium),
        )
        self._reading = boxes.renewed(
            "ce-card ce-fit ce-form survey-reading",
            lambda: (self._reshapes, self._drags),
            lambda: reading_card(boxes),
        )
        self._summary = kit.html("", "ce-card ce-fit survey-summary")
        self._grid = PlotGrid(state, kit, on_span=self._use)
        self._picture = PlotGrid(state, kit)
        self._plots: list[Plot] = []
        self._pictured: list[Plot] = []
        self._read: Read | str = {}  # what the preview shows, or why there is none
        self._slots = [kit.column("ce-fill", each.pane) for each in (self._picture, self._grid)]
        plots = kit.column("ce-cards", *self._slots)
        parts = plots, self._steps, self._reading, self._summary, self._actions
        self.layout = boxes.layout = kit.column("ce-fill ce-stack", *parts)
        self.show(self.draft)

    @property
    def draft(self) -> SurveyDraft:
        return self._boxes.draft

    @property
    def _procedure(self) -> Procedure:
        return PROCEDURES[self.draft.experiment.layout]

    def _shape(self) -> object:
        """Returns what steps 3 and 4 are made for."""
        experiment = self.draft.experiment
        return self._drafts, experiment, self._procedure, experiment.is_steady

    def _sensors(self) -> object:
        """Returns what step 2 is made for."""
        experiment = self.draft.experiment
        return self._reshapes, [*experiment.entry.get("sensors", ())], dict(experiment.guessed)

    def show(self, draft: SurveyDraft) -> None:
        """Makes all cards anew, for that draft."""
        self._boxes.draft = draft
        self._drafts += 1
        self._reshapes += 1
        self._errands.say("")
        self._renew(is_new=True)

    def refresh(self) -> None:
        """Draws the picture and the preview, as after a change of the page's theme."""
        self._grid.show(self._plots, sum(plot.width for plot in self._plots) or 1)
        self._picture.show(self._pictured, 1)
        for slot, plots in zip(self._slots, (self._pictured, self._plots), strict=True):
            slot.visible = bool(plots)

    # After a change

    def _typing(self) -> None:
        self.draft.follow()
        self._state.keeper.keep_draft(self.draft)

    def _edited(self, is_new: bool = False) -> None:
        self._errands.say("")
        self._boxes.mark()
        self._typing()
        self._renew(is_new)

    def _reshaped(self) -> None:
        self._reshapes += 1
        self._edited(is_new=True)

    def _renew(self, is_new: bool) -> None:
        """Brings all up to date. The preview is made again if it `is_new` or the readings are."""
        draft = self.draft
        self._steps.visible = self._actions.visible = bool(draft.experiments)
        if draft.experiments:
            self._go.label = self._procedure.button
            self._save.visible = self._procedure.can_be_saved
            self._boxes.renew()
            with suppress(InputError):  # the last picture stays
                self._pictured = self._procedure.picture(draft)
            try:
                draft.sides(draft.experiment)  # which reads the domain and its symmetry
            except InputError as error:
                self._complain(error)
        else:
            self._reading.visible = False
            self._pictured = []
        self._preview(is_new)
        self.refresh()

    def _complain(self, error: InputError) -> None:
        """Shows the experiment that the error is about, marks its box, and says what is wrong."""
        draft = self.draft
        place = blamed(error)
        if place and isinstance(number := place[0], int):
            place = place[1:]
            if (experiment := draft.fitted[number]) is not draft.experiment:
                draft.shown = draft.experiments.index(experiment)
                self.show(draft)
        if place[:1] in (("wells",), ("bodies",)) and place[1:]:  # empty ones were left out
            members = getattr(draft.experiment, str(place[0]))
            numbers = [k for k, each in enumerate(members) if each]
            if isinstance(member := place[1], str):  # a survey's bodies go by their names
                names = [name_of_body(members[k], count) for count, k in enumerate(numbers)]
                member = [*names, member].index(member)
            place = (place[0], *numbers[member:][:1], *place[2:])
        box, words = self._complaint(error, place)
        self._boxes.mark(box)
        self._errands.say(words, bad=True)

    def _complaint(self, error: InputError, place: Place) -> tuple[Any, str]:
        """Returns the box to blame, if any, and the error in the form's words."""
        is_a_well_test = bool(self.draft.experiment.well_test)
        complaint = Complaint(str(error), place, self._boxes.on_show(), is_a_well_test)
        return (box := complaint.box), complaint.in_words(box)

    # The preview

    def _use(self, first: float, last: float) -> None:
        """Takes the span of time that was dragged in the preview."""
        if isinstance(self._read, dict) and "u" in self._read:
            clock = self._read["u"][1].clock
            for end, time in (("from", first), ("to", last)):
                put_at(self.draft.experiment.entry, ("use", end), clock.as_typed(time))
            self._drags += 1
            self._edited()

    def _preview(self, is_new: bool) -> None:
        """Reads the experiment on show, and plots and sums it up if it `is_new` or has changed."""
        draft = self.draft
        read: Read | str = {}
        if draft.experiments and draft.experiment.layout != STORED:
            try:
                read = draft.read(draft.experiment)
            except InputError as error:
                read = self._complaint(error, blamed(error))[1]
        if is_new or read != self._read:
            self._read = read
            self._plots = [] if isinstance(read, str) else self._plots_of(read)
            self._summary.object = self._summary_of(read) if read else ""
            self._summary.visible = bool(read)

    def _plots_of(self, read: Read) -> list[Plot]:
        """Returns plots of the raw readings, in which a drag chooses the span of time to use."""
        plots = []
        for name, (readings, reader) in read.items():
            experiment = self.draft.experiment
            plot = raw_plot(readings, name, reader.clock.unit)
            if self.draft.direction_of(experiment) == DRAWDOWNS:
                plot = replace(plot, note="turned into heads")
            selects = not readings.steady and has_a_box(experiment, ("use", "from"))
            plots.append(replace(plot, selects=selects))
        return plots

    def _summary_of(self, read: Read | str) -> str:
        """Sums up the table, with its warnings and accounts, or with why it cannot be read."""
        experiment = self.draft.experiment
        if isinstance(read, str):
            return _table_summary(experiment.table, [read], [])
        notes, accounts = experiment.remarks_on(read)
        shown = self._boxes.on_show()
        notes = [Complaint(each, (), shown).in_words() for each in notes]
        return _table_summary(experiment.table, notes, accounts)

    # The buttons

    def _with_the_survey(self, then: Callable[[Survey], None]) -> None:
        """Builds the survey on another thread, and then hands it on or complains."""
        draft = self.draft

        def make() -> Callable[[], None]:
            try:
                return partial(then, survey_of(draft))
            except InputError as error:
                return partial(self._complain, error)

        def made(go_on: Callable[[], None]) -> None:
            if draft is self.draft and draft.experiments:
                go_on()

        self._errands.run(make, made)

    def fit(self) -> None:
        """Builds the survey, and opens it on the first screen."""

        def show(survey: Survey) -> None:
            settings = {name: self.draft.settings[name] for name in self._procedure.settings}
            note_the_fit(self.draft, survey, self._state.belongings.sources)
            self._state.keeper.keep_draft(self.draft)
            self._state.keeper.made_in_the_form(survey, self.draft)
            self._state.open(survey, **settings)
            self._state.view = "recovery"

        self._with_the_survey(show)

    def _download(self) -> None:
        def send(survey: Survey) -> None:
            self._errands.download("survey.toml", lambda: survey_to_toml(survey).encode())

        self._with_the_survey(send)

    def _download_the_form(self) -> None:
        self._errands.download("form.zip", partial(packed, self.draft))


def _table_summary(table: Table, notes: Sequence[str], accounts: Sequence[dict[str, str]]) -> str:
    """Returns HTML with the notes on a table, how each file was read, and the first rows."""
    rows = html_table(table.headers[:12], [row[:12] for row in table.preview[:5]])
    return (
        heading(table.name)
        + paragraph(" ".join(notes), "note")
        + f'<div class="accounts">{"".join(map(account_table, accounts[:_MOST_ACCOUNTS]))}</div>'
        + paragraph(f"{table.rows_read:,} rows read, {table.rows_skipped:,} skipped.")
        + f'<div class="scroll" tabindex="0">{rows}</div>'
    )
