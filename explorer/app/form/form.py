"""From tables or rasters to a survey, without writing a file."""

from dataclasses import replace
from functools import partial
from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import PAIR, STORED, ExperimentDraft
from explorer.app.form.medium import medium_controls, pair_controls
from explorer.app.form.reading import reading_controls
from explorer.app.form.sensors import sensor_controls
from explorer.app.form.set_up import SetUpCard
from explorer.app.grid import Grid
from explorer.app.kit import Kit, heading, paragraph
from explorer.app.state import State
from explorer.app.transfer import Errands
from explorer.app.views.previews import table_summary
from explorer.errors import InputError
from explorer.io.pairs import column_warnings
from explorer.io.surveyfile import survey_to_toml
from explorer.io.timing.clock import Clock
from explorer.model.survey import Survey
from explorer.plots.spec import Plot
from explorer.plots.surveys import raw_plot
from explorer.support.files import Upload

_METHODS = {"two-step": "two-step", "joint, with uncertainty": "joint"}
_READ_BY = ("factor", "nodata", "decimal", "use", "start", "time_zone", "frame_times")


class SurveyForm:
    def __init__(self, state: State, kit: Kit, errands: Errands) -> None:
        """`errands` reports on the uploads. What goes wrong later is said beside the buttons."""
        self._state, self._kit, self._uploading = state, kit, errands
        self._errands = Errands(state, kit)
        self._draft, self._number = SurveyDraft(), 0
        self._cards = [
            kit.column(f"ce-card ce-form survey-{name}") for name in ("sensors", "set-up", "medium")
        ]
        self._boxes = Boxes(kit, self._edited, self._reshaped)
        self._set_up = SetUpCard(self._boxes)
        self._cards[1].objects = self._set_up.parts
        self._medium = kit.column("ce-fit ce-form")
        self._method = kit.select("Method", _METHODS)
        self._go = kit.button("", self._fit, primary=True)
        self._save = kit.button("Download the survey", self._download)
        buttons = kit.row("ce-bar", self._go, self._save)
        self._cards[2].objects = [self._medium, buttons, self._errands.layout]
        self._summary = kit.html("", "ce-card ce-fit survey-summary")
        self._grid = Grid(state, kit, on_span=self._use)
        self._reading = kit.column("ce-card ce-fit ce-form survey-reading")
        self._clock: Clock | None = None
        self._plots: list[Plot] = []
        self._listed: object = None  # what the sensors' card was made for
        self._previewed: object = None
        self._shape: object = None
        self._form = kit.column("ce-cards", *self._cards)
        self._preview_slot = kit.column("ce-fill", self._grid.pane)
        self.layout = kit.column(
            "ce-fill ce-stack", self._form, self._preview_slot, self._reading, self._summary
        )
        self._rebuild()

    @property
    def _experiment(self) -> ExperimentDraft:
        return self._draft.experiments[self._number]

    def take(self, files: list[Upload], delay: float = 0.0) -> None:
        """A survey file is fitted as soon as all that it names is there."""
        is_new_file = any(each.suffix == ".toml" for each in files)

        def taken(_: None) -> None:
            self._number = max(len(self._draft.experiments) - 1, 0) * (not is_new_file)
            self._rebuild()
            if is_new_file:
                self._fit()

        self._uploading.run(partial(self._draft.take, files), taken, delay)

    def clear_preview(self) -> None:
        self._summary.object, self._plots = "", []
        self.refresh()

    def refresh(self) -> None:
        self._grid.show(self._plots, sum(plot.width for plot in self._plots) or 1)

    def _rebuild(self, only_if_changed: bool = False) -> None:
        """That spares the later cards, in which the user may be typing already."""
        self._form.visible = self._reading.visible = bool(self._draft.experiments)
        if self._draft.experiments:
            experiment = self._experiment
            is_pair = experiment.is_pair
            self._go.label = "Recover from these data" if is_pair else "Fit the survey"
            self._save.visible = not is_pair
            self._rebuild_sensors()
            shape = experiment, is_pair, experiment.is_steady
            if not only_if_changed or shape != self._shape:
                self._set_up.show(experiment)
                self._medium.objects = self._medium_controls()
            self._shape = shape
            self._rebuild_reading()
            self._show_sides()
        self._preview()

    def _medium_controls(self) -> list[Any]:
        keys = self._draft.keys
        if self._experiment.is_pair:
            return pair_controls(self._boxes, keys, self._method)
        in_time = not all(each.is_steady for each in self._draft.experiments)
        return medium_controls(self._boxes, keys, in_time)

    @property
    def _sensors_to_list(self) -> object:
        return [*self._experiment.entry.get("sensors", ())], "units" in self._draft.keys

    def _rebuild_sensors(self) -> None:
        self._listed = self._sensors_to_list
        controls = sensor_controls(self._boxes, self._draft, self._experiment, self._select)
        self._cards[0].objects = controls

    def _select(self, experiment: ExperimentDraft) -> None:
        self._number = self._draft.experiments.index(experiment)

    def _show_sides(self) -> None:
        try:
            is_pair = self._experiment.is_pair
            self._set_up.show_sides([] if is_pair else self._draft.sides(self._experiment))
        except InputError as error:
            self._errands.say(str(error), bad=True)

    def _rebuild_reading(self) -> None:
        kit, experiment = self._kit, self._experiment
        self._reading.visible = experiment.layout not in (STORED, PAIR)
        controls = reading_controls(self._boxes, experiment) if self._reading.visible else []
        self._reading.objects = [kit.html(heading("How it is read")), kit.row("ce-pair", *controls)]

    def _reshaped(self) -> None:
        self._errands.say("")
        self._rebuild(only_if_changed=True)

    def _edited(self) -> None:
        self._errands.say("")
        if self._sensors_to_list != self._listed:
            self._rebuild_sensors()
        self._show_sides()
        if self._way_of_reading != self._previewed:
            self._preview()

    @property
    def _way_of_reading(self) -> object:
        entry = self._experiment.entry
        return repr([self._draft.keys.get("units"), *(entry.get(key) for key in _READ_BY)])

    def _use(self, first: float, last: float) -> None:
        if (clock := self._clock) is not None:
            self._experiment.use(**{"from": clock.as_typed(first), "to": clock.as_typed(last)})
            self._rebuild_reading()
            self._preview()

    def _preview(self) -> None:
        drafts = self._draft.experiments
        self._plots = []
        self._previewed = self._way_of_reading if drafts else None
        if not drafts or self._experiment.layout == STORED:
            self._summary.object = paragraph("" if drafts else _INVITATION)
        else:
            try:
                notes, accounts = self._read()
            except InputError as error:
                notes, accounts = [self._experiment.open_choice or str(error)], []
            self._summary.object = table_summary(self._experiment.table, notes, accounts)
        self._summary.visible = bool(self._summary.object)
        self._preview_slot.visible = bool(self._plots)
        self.refresh()

    def _read(self) -> tuple[list[str], list[dict[str, str]]]:
        """Makes the plots, and gives the warnings and the account of each file."""
        experiment = self._experiment
        read = experiment.preview(self._draft.keys.get("units"))
        for name, (readings, reader) in read.items():
            plot = raw_plot(readings, name, reader.clock.unit)
            self._plots.append(replace(plot, selects=not (readings.steady or experiment.is_pair)))
            self._clock = reader.clock
        if experiment.is_pair:
            return column_warnings(experiment.table, experiment.roles), []
        return reader.notes, reader.accounts()

    def _fit(self) -> None:
        def show(survey: Survey) -> None:
            self._state.open(survey, **({"method": self._method.value} if survey.is_pair else {}))
            self._state.view = "recovery"

        self._errands.run(partial(self._draft.survey, self._number), show)

    def _download(self) -> None:
        survey = partial(self._draft.survey, self._number)
        self._errands.download("survey.toml", lambda: survey_to_toml(survey()).encode())


_INVITATION = (
    "Drop a logger's table with a column of times or dates and a column per sensor; or one file "
    "per sensor; or a table with columns for the place, the time and u; or a camera's frames as "
    "TIFF or NetCDF. Each further table is another experiment. The paper's pair is one table with "
    "u1 and u2, or two rasters. A survey that was downloaded here opens again, and so does a "
    "survey file with the tables that it names."
)
