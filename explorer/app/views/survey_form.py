"""From tables or rasters to a survey, without writing a file."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import panel as pn

from explorer.app.draft import (
    FILES,
    FROM_FILE,
    LONG,
    PAIR,
    STORED,
    WIDE,
    ExperimentDraft,
    SurveyDraft,
    parameters_of,
    point_of,
    put,
    text_of,
    value_of,
)
from explorer.app.grid import Grid
from explorer.app.kit import Kit, heading, paragraph
from explorer.app.state import State
from explorer.app.transfer import Errands
from explorer.app.views.previews import table_summary
from explorer.app.views.reading_form import reading_controls
from explorer.errors import InputError
from explorer.io.inline import to_inline
from explorer.io.pairs import column_warnings
from explorer.io.surveyfile import survey_to_toml
from explorer.io.timing.clock import Clock
from explorer.io.timing.columns import is_dated
from explorer.model.bases import CONSTANT, FIELD
from explorer.model.conditions import CONDITIONS
from explorer.model.sought import is_sought
from explorer.model.survey import SYMBOL_OF, Survey
from explorer.model.units import SUBJECTS
from explorer.plots.spec import Plot
from explorer.plots.surveys import raw_plot
from explorer.support.files import Upload

_MOST_SENSORS = 64  # that get a box each
_SHORT_LABEL = 8  # characters
_CONDITION_LABELS = {
    "measured": "from the data",
    "value": "a value",
    "no-flux": "no flux",
    "flux": "a flux in",
    "transfer": "heat transfer",
}
_KNOWN, _DESCRIBED = "known", "described"
_KINDS = {
    "an unknown constant": CONSTANT,
    "an unknown field": FIELD,
    "known": _KNOWN,
    "with limits or zones": _DESCRIBED,
}
_MEANINGS = {"D": "D, diffusion", "sigma": "σ, loss", "c": "c, capacity"}
_LAYOUTS = {"a column each": WIDE, "x, y in columns": LONG, "the paper's pair": PAIR}
_METHODS = {"two-step": "two-step", "joint, with uncertainty": "joint"}
_TIME_UNITS = {"seconds": "s", "minutes": "min", "hours": "h", "days": "d"}
_DATE_ORDERS = {"evident": "", "day first": "dmy", "month first": "mdy", "year first": "ymd"}


class SurveyForm:
    def __init__(self, state: State, kit: Kit, errands: Errands) -> None:
        """`errands` reports on the uploads. What goes wrong later is said beside the buttons."""
        self._state, self._kit, self._uploading = state, kit, errands
        self._errands = Errands(state, kit)
        self._draft, self._number = SurveyDraft(), 0
        self._cards = [
            kit.column(f"ce-card ce-form survey-{name}") for name in ("sensors", "set-up", "medium")
        ]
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
        self._sides: list[str] = []
        self._listed: list[str] = []  # the sensors that have a box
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
            is_pair = self._experiment.is_pair
            self._go.label = "Recover from these data" if is_pair else "Fit the survey"
            self._save.visible = not is_pair
            self._cards[0].objects = self._sensor_controls()
            shape = self._experiment, is_pair, self._experiment.is_steady
            if is_new := not only_if_changed or shape != self._shape:
                self._medium.objects = self._medium_controls()
            self._shape = shape
            self._rebuild_reading()
            self._rebuild_set_up(always=is_new)
        self._preview()

    def _rebuild_set_up(self, always: bool = False) -> None:
        """Only if the sides have changed, since a new box would lose the cursor."""
        try:
            sides = [] if self._experiment.is_pair else self._draft.sides(self._experiment)
        except InputError as error:
            self._errands.say(str(error), bad=True)
            sides = self._sides
        if always or sides != self._sides:
            self._sides = sides
            self._cards[1].objects = self._set_up_controls()

    def _rebuild_reading(self) -> None:
        kit, experiment = self._kit, self._experiment
        self._reading.visible = experiment.layout not in (STORED, PAIR)
        controls = (
            reading_controls(kit, experiment, self._read_again) if self._reading.visible else []
        )
        self._reading.objects = [kit.html(heading("How it is read")), kit.row("ce-pair", *controls)]

    def _read_again(self) -> None:
        self._errands.say("")
        experiment = self._experiment
        if [*experiment.entry.get("sensors", ())] != self._listed:
            self._cards[0].objects = self._sensor_controls()
        self._preview()

    def _use(self, first: float, last: float) -> None:
        if (clock := self._clock) is not None:
            self._experiment.use(**{"from": clock.as_typed(first), "to": clock.as_typed(last)})
            self._rebuild_reading()
            self._preview()

    def _preview(self) -> None:
        drafts = self._draft.experiments
        self._plots = []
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

    def _text(
        self,
        label: str,
        table: dict[str, Any],
        key: str,
        placeholder: str = "",
        parse: Callable[[str], Any] = value_of,
    ) -> Any:
        """A box that edits one key."""

        def typed(text: str) -> None:
            if text != FROM_FILE:
                put(table, key, parse(text))
            self._errands.say("")
            self._rebuild_set_up()
            if key == "frame_times":
                self._preview()

        return self._kit.watch(
            self._kit.text_input(label, text_of(table.get(key)), placeholder), typed
        )

    def _choice(
        self, label: str, options: dict[str, Any], value: Any, act: Callable[[Any], Any]
    ) -> Any:
        """It changes which other controls there are."""

        def chosen(new: Any) -> None:
            act(new)
            self._errands.say("")
            self._rebuild(only_if_changed=True)

        options = options if value in options.values() else options | {str(value): value}
        return self._kit.watch(self._kit.select(label, options, value=value), chosen)

    def _sensor_controls(self) -> list[Any]:
        kit, experiment, drafts = self._kit, self._experiment, self._draft.experiments
        self._listed = [*experiment.entry.get("sensors", ())]
        frames = experiment.layout != STORED and experiment.table.frames
        wanted = "when the frames were taken" if frames else "where the sensors are"
        controls = [kit.html(heading(f"2. Say {wanted}"))]
        if len(drafts) > 1:
            titles = {f"{k + 1}: {each.title[:40]}": k for k, each in enumerate(drafts)}
            controls.append(self._choice("Experiment", titles, self._number, self._select))
        if experiment.layout == STORED:
            return [*controls, kit.help("Its sensors and readings are as in the file.")]
        layouts = {k: each for k, each in _LAYOUTS.items() if not (frames and each == WIDE)}
        if experiment.layout == FILES or (experiment.layout == WIDE and len(drafts) > 1):
            layouts["a file each"] = FILES
        layout = self._choice("Sensors have", layouts, experiment.layout, self._set_layout)
        if frames:
            label = f"Step between the {frames} frames, or their times"
            times = self._text(label, experiment.entry, "frame_times", "0.5, or 0:10:21")
            return [*controls, times, layout]
        has_files = experiment.layout == FILES
        columns = [self._column("Time", "t", "evident" if has_files else "none: steady")]
        columns += [self._column("Reading", "u", "evident")] if has_files else []
        controls.append(kit.row("ce-pair", layout, *columns))
        times = experiment.roles.get("t")
        if times and is_dated(experiment.table, times) and not experiment.is_pair:
            options = [self._option("Dates are", _DATE_ORDERS, "date_order")]
            if "units" not in self._draft.keys:
                options.insert(0, self._option("Count time in", _TIME_UNITS, "time_unit"))
            controls.append(kit.row("ce-pair", *options))
        if experiment.layout in (LONG, PAIR):
            has_two = experiment.is_pair and experiment.is_steady
            readings = {"u1": "u1", "u2": "u2"} if has_two else {"u": "Reading"}
            roles = {"x": "x", "y": "y", "z": "z", **readings, "std": "Its std"}
            boxes = [self._column(label, role, "none") for role, label in roles.items()]
            return [*controls, kit.column("ce-boxes", *boxes)]
        sensors = experiment.entry["sensors"]
        boxes = [self._position(sensors, name) for name in list(sensors)[:_MOST_SENSORS]]
        advice = "x along a line, or x, y. A sensor without a position is left out."
        if len(sensors) > _MOST_SENSORS:
            advice += f" For more than {_MOST_SENSORS}, drop a survey file."
        are_long = any(len(name) > _SHORT_LABEL for name in sensors)
        grid = kit.column("ce-boxes" + " ce-long-labels" * are_long, *boxes)
        return [*controls, grid, kit.help(advice)]

    def _option(self, label: str, options: dict[str, str], key: str) -> Any:
        entry, usual = self._experiment.entry, next(iter(options.values()))
        return self._choice(
            label, options, entry.get(key, usual), lambda new: put(entry, key, new or None)
        )

    def _set_layout(self, layout: str) -> None:
        experiment = self._experiment
        self._draft.set_layout(experiment, layout)
        self._number = self._draft.experiments.index(experiment)

    def _select(self, number: int) -> None:
        self._number = number

    def _column(self, label: str, role: str, nothing: str) -> Any:
        experiment = self._experiment
        options = {nothing: ""} | {header[:40]: header for header in experiment.table.headers}
        header = experiment.roles.get(role, [""])[0]
        select = self._choice(label, options, header, partial(experiment.choose_column, role))
        select.css_classes = [f"role-{role}"]
        return select

    def _position(self, sensors: dict[str, Any], name: str) -> Any:
        def typed(text: str) -> None:
            sensors[name] = point_of(text)
            self._errands.say("")
            self._rebuild_set_up()

        return self._kit.watch(self._kit.text_input(name[-24:], text_of(sensors[name])), typed)

    def _set_up_controls(self) -> list[Any]:
        kit, experiment, entry = self._kit, self._experiment, self._experiment.entry
        controls = [kit.html(heading("3. Say what was done")), *map(self._side, self._sides)]
        if experiment.is_pair:
            sources = (
                self._text(
                    f"Source {f}",
                    entry,
                    f,
                    "its column" if f in experiment.roles else "number, formula",
                )
                for f in ("f1", "f2")
            )
            return [
                *controls,
                kit.row("ce-pair", *sources),
                self._text("Boundary value g", entry, "g", "from the data"),
                kit.help(_ABOUT_THE_PAIR),
            ]
        boxes = [self._text("Source f", entry, "f", "none")]
        if not experiment.is_steady:
            boxes.insert(0, self._text("u at t = 0", entry, "initial", "from the data"))
        controls.append(kit.row("ce-pair", *boxes))
        for number, well in enumerate(experiment.wells, start=1):
            boxes = [
                self._text(f"Well {number} at", well, "at", "x, y", point_of),
                self._text("Rate", well, "rate", "or fit"),
            ]
            for key in () if experiment.is_steady else ("start", "stop"):
                boxes.append(self._text(key.capitalize(), well, key))
            controls.append(kit.row("ce-pair", *boxes))
        controls.append(kit.button("Add a well or a point source", self._add_well))
        signs = "A value may be a formula in x, y and t, or fit. A positive rate or flux raises u."
        return [*controls, kit.help(signs)]

    def _add_well(self) -> None:
        self._experiment.wells.append({})
        self._rebuild_set_up(always=True)

    def _side(self, side: str) -> Any:
        kit, experiment = self._kit, self._experiment
        kind, value = experiment.condition(side)
        kinds = {
            _CONDITION_LABELS.get(key, key): key
            for key in dict.fromkeys([*_CONDITION_LABELS, *CONDITIONS, kind])
        }
        select = kit.select(f"Side: {side}", kinds, value=kind)
        box = kit.text_input(f"Its value, {side}", text_of(value), "number, formula, fit")

        def has_value() -> bool:
            return select.value not in CONDITIONS or CONDITIONS[select.value].takes_a_value

        def changed(_: Any) -> None:
            box.visible = has_value()
            typed = value if box.value == FROM_FILE else value_of(box.value)
            stored = {select.value: "" if typed is None else typed}
            experiment.set_condition(side, stored if has_value() else select.value)
            self._errands.say("")

        box.visible = has_value()
        return kit.row("ce-pair", kit.watch(select, changed), kit.watch(box, changed))

    def _medium_controls(self) -> list[Any]:
        kit, keys = self._kit, self._draft.keys
        domain = self._text(
            "Domain", keys, "domain", "0, 30 or plane", lambda text: text.strip() or None
        )
        about_it = "With no domain, it ends at the outermost sensors. A mesh file may be dropped."
        if self._experiment.is_pair:
            domain.placeholder = "0, 1, 0, 1 or disc"
            both = kit.row("ce-pair", domain, self._method)
            return [kit.html(heading("4. Seek D and σ as fields")), both, kit.help(about_it)]
        in_time = not all(each.is_steady for each in self._draft.experiments)
        errors = {f"Sensors have unknown {key}": key for key in ("offsets", "gains")}
        ticked = [key for key in errors.values() if keys.get(key) is True]
        boxes = pn.widgets.CheckBoxGroup(options=errors, value=ticked, **kit.styled())

        def tick(chosen: list[str]) -> None:
            for key in errors.values():
                put(keys, key, key in chosen or None)

        lag = [self._text("Their lag", keys, "lag", "a time, or fit")] if in_time else []
        return [
            kit.html(heading("4. Say what is sought")),
            *(self._coefficient(name) for name in SYMBOL_OF if in_time or name != "c"),
            kit.row(
                "ce-pair", domain, self._text("Ambient level", keys, "ambient", "initial, or fit")
            ),
            kit.help(about_it),
            self._units(),
            self._parameters(),
            kit.watch(boxes, tick),
            *lag,
        ]

    def _coefficient(self, name: str) -> Any:
        kit, keys = self._kit, self._draft.keys
        value = keys.get(name, 1 if name == "c" else FIELD)
        kind = value if value in (FIELD, CONSTANT) else _DESCRIBED if is_sought(value) else _KNOWN
        symbol = SYMBOL_OF[name]
        select = kit.select(_MEANINGS[name], _KINDS, value=kind)
        boxes = {
            _KNOWN: kit.text_input(
                f"Value of {symbol}", text_of(value) * (kind == _KNOWN), "number, formula"
            ),
            _DESCRIBED: kit.text_input(
                f"What is known of {symbol}", text_of(value if kind == _DESCRIBED else _LIMITS)
            ),
        }
        advice = kit.help(_ABOUT_LIMITS)

        def show() -> None:
            for each, box in boxes.items():
                box.visible = select.value == each
            advice.visible = select.value == _DESCRIBED

        def changed(_: Any) -> None:
            show()
            keys[name] = select.value
            if (box := boxes.get(select.value)) is not None:
                typed = value if box.value == FROM_FILE else value_of(box.value)
                keys[name] = "" if typed is None else typed
            self._errands.say("")

        show()
        known, described = (kit.watch(box, changed) for box in boxes.values())
        pair = kit.row("ce-pair", kit.watch(select, changed), known)
        return kit.column("ce-fit ce-form", pair, described, advice)

    def _units(self) -> Any:
        keys = self._draft.keys
        given = keys.get("units")

        def typed(text: str) -> None:
            parts = [each.strip() for each in text.split(",") if each.strip()]
            put(keys, "units", dict(zip(_UNITS, parts, strict=False)) or None)
            self._cards[0].objects = self._sensor_controls()
            self._read_again()

        text = (
            ", ".join(str(given[k]) for k in _UNITS if k in given)
            if isinstance(given, Mapping)
            else ""
        )
        box = self._kit.text_input("Units of x, t, u, rate", text, "m, d, m")
        subjects = {"any": "", **{each: each for each in SUBJECTS}}
        subject = self._choice(
            "Subject",
            subjects,
            keys.get("subject", ""),
            lambda new: put(keys, "subject", new or None),
        )
        return self._kit.row("ce-pair", self._kit.watch(box, typed), subject)

    def _parameters(self) -> Any:
        keys = self._draft.keys
        given = keys.get("parameters", "")
        text = to_inline(given)[1:-1].strip() if isinstance(given, Mapping) else str(given)
        box = self._kit.text_input(
            "Unknown numbers that formulas may name", text, "depth = { start = 0.2, min = 0 }"
        )

        def typed(text: str) -> None:
            put(keys, "parameters", parameters_of(text))
            self._errands.say("")

        return self._kit.watch(box, typed)

    def _fit(self) -> None:
        def show(survey: Survey) -> None:
            self._state.open(survey, **({"method": self._method.value} if survey.is_pair else {}))
            self._state.view = "recovery"

        self._errands.run(partial(self._draft.survey, self._number), show)

    def _download(self) -> None:
        survey = partial(self._draft.survey, self._number)
        self._errands.download("survey.toml", lambda: survey_to_toml(survey()).encode())


_UNITS = ("length", "time", "u", "rate")
_LIMITS = {"fit": CONSTANT, "min": 0}
_ABOUT_LIMITS = (
    "Add start, min, max or prior = { mean = 2, std = 0.1 }. For layers, write "
    '{ fit = "zones", zones = { top = "x < 0.1", below = "rest" } }.'
)
_ABOUT_THE_PAIR = (
    "A source may also name a column. For wells or other conditions on the boundary, say under "
    "step 2 that the sensors have x, y in columns."
)
_INVITATION = (
    "Drop a logger's table with a column of times or dates and a column per sensor; or one file "
    "per sensor; or a table with columns for the place, the time and u; or a camera's frames as "
    "TIFF or NetCDF. Each further table is another experiment. The paper's pair is one table with "
    "u1 and u2, or two rasters. A survey that was downloaded here opens again, and so does a "
    "survey file with the tables that it names."
)
