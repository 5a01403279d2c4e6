"""The card that says what was done in an experiment: its sides, start, wells and bodies."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.building import dimension_of, units_of
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import ExperimentDraft
from explorer.app.form.file_units import UnitBoxes
from explorer.app.form.kinds import PUMPING, SLUG, WELL, WELL_TESTS
from explorer.app.form.typed import (
    FROM_FILE,
    codes_of,
    negated,
    point_of,
    put,
    text_of,
    text_of_codes,
    value_of,
    word_of,
)
from explorer.app.kit import heading, paragraph
from explorer.support.errors import InputError, Place
from explorer.survey.conditions import CONDITIONS
from explorer.survey.parsing import starts_at_rest
from explorer.survey.terms import FIT
from explorer.survey.units import symbol_of

_BETWEEN_ROWS = {"each value holds": True, "it changes linearly": False}


def _is_logged(value: Any) -> bool:
    return isinstance(value, Mapping) and "column" in value


class AmountBox:
    """Once it names a column, its `details` ask how that is to be read."""

    def __init__(
        self,
        boxes: Boxes,
        draft: SurveyDraft,
        experiment: ExperimentDraft,
        *,
        label: str,
        hint: str,
        place: Place,
        value: Any,
        store: Callable[[Any], None],
    ) -> None:
        self._boxes = boxes
        self._units = UnitBoxes(boxes, draft, experiment)
        self._experiment = experiment
        self._place = place
        self._store = store
        self._value = value
        # How any column is to be read. That of a survey file is linear unless it says otherwise.
        self._manner: dict[str, Any] = {"hold": False} if draft.file and _is_logged(value) else {}
        self._take_manner()
        self.box = boxes.entry(label, self._text, hint, self.write, place)
        self.details = boxes.following(boxes.kit.column("ce-fit ce-form"), self._show_details)
        self._shown: object = None

    @property
    def _column(self) -> str:
        if not _is_logged(self._value):
            return ""
        return self._header(self._value["column"]) or str(self._value["column"])

    @property
    def _text(self) -> str:
        if not self._column:
            return text_of(self._value)
        is_plain = self._header(value_of(self._column))
        return self._column if is_plain else text_of({"column": self._column})

    def _header(self, value: Any) -> str | None:
        if not isinstance(value, str) or value in (*"xyzt", FIT) or self._experiment.is_steady:
            return None
        found = (table.find(value) for table in self._experiment.tables.values())
        return next(filter(None, found), None)

    def _take_manner(self) -> None:
        if _is_logged(self._value):
            self._manner |= {key: each for key, each in self._value.items() if key != "column"}

    def write(self, text: str) -> None:
        if text != FROM_FILE:
            value = value_of(text)
            self._value = {"column": header} if (header := self._header(value)) else value
            if _is_logged(self._value) and len(self._value) > 1:
                self._take_manner()
                self._shown = None
        self._store_it()

    def _store_it(self) -> None:
        self._store({"column": self._column, **self._manner} if self._column else self._value)

    def _set(self, key: str, value: Any) -> None:
        put(self._manner, key, value)
        self._store_it()

    def _show_details(self) -> None:
        column = self._column if self.box.visible else ""
        self.details.visible = bool(column)
        if column != self._shown:
            self._shown = column
            self.details.objects = self._details(column) if column else []

    def _details(self, column: str) -> list[Any]:
        boxes = self._boxes

        def detail(label: str, key: str, text: str, hint: str, parse: Callable[[str], Any]) -> Any:
            place = (*self._place, key)
            return boxes.entry(label, text, hint, lambda text: self._set(key, parse(text)), place)

        hold = boxes.question(
            "Between its rows",
            lambda: "choose …",
            _BETWEEN_ROWS,
            held if isinstance(held := self._manner.get("hold"), bool) else "",
            lambda hold: self._set("hold", None if hold == "" else hold),
        )
        factor, codes = (
            text_of(self._manner.get("factor")),
            text_of_codes(self._manner.get("nodata")),
        )
        return [
            boxes.kit.row(
                "ce-pair",
                boxes.at((*self._place, "hold"), hold),
                self._units.of_a_logged_column(column),
            ),
            boxes.row(
                detail("Multiply it by", "factor", factor, "1", value_of),
                detail("Its error codes", "nodata", codes, "e.g. -9999, or none", codes_of),
            ),
        ]


_CONDITION_LABELS = {
    "measured": "from the data",
    "value": "a value",
    "no-flux": "no flux",
    "flux": "a flux in",
    "transfer": "heat transfer",
    "storage": "storage, as a water table",
}
_OF_A_WIDE_WELL = ("radius", "screen", "storage", "resistance", "initial")
_ADVICE = {
    PUMPING: "A rate may be a formula in t, a column's name, or fit. A positive one draws water.",
    SLUG: "Type levels as the file would read them, so a bail-down may start below zero.",
}
_USUAL_ADVICE = (
    "A value may be a formula in x, y and t, a column's name, or fit. A positive rate or flux "
    "raises u."
)
_ABOUT_THE_PAIR = (
    "A source may also name a column. For wells or other conditions on the boundary, say under "
    "step 2 that the sensors have x, y in columns."
)
_ABOUT_A_WIDE_WELL = (
    "A sensor with its name as the position reads the level inside. Its storage is the area of its "
    "casing."
)


class SetUpCard:
    """Its parts are renewed one by one, since a new box would lose what is being typed."""

    def __init__(self, boxes: Boxes) -> None:
        self._boxes = boxes
        self._kit = kit = boxes.kit
        self._sides = kit.column("ce-fit ce-form")
        self._sources = kit.column("ce-fit ce-form")
        self._shown_sides: list[str] | None = None
        self.parts = [kit.html(heading("3. Say what was done")), self._sides, self._sources]

    def show(self, draft: SurveyDraft, experiment: ExperimentDraft) -> None:
        self._draft = draft
        self._experiment = experiment
        self._shown_sides = None
        self._sources.objects = self._of_the_pair() if experiment.is_pair else self._of_a_survey()

    def show_sides(self, sides: list[str]) -> None:
        if sides != self._shown_sides:
            self._shown_sides = sides
            self._sides.objects = [*map(self._side, sides)]
            self._sides.visible = bool(sides)

    def _of_the_pair(self) -> list[Any]:
        experiment = self._experiment
        text = self._boxes.text
        sources = [
            text(
                f"Source {f}",
                experiment.entry,
                f,
                "its column" if f in experiment.roles else "e.g. 10, or 1 + x",
            )
            for f in ("f1", "f2")
        ]
        return [
            self._kit.row("ce-pair", *sources),
            text("Boundary value g", experiment.entry, "g", "from the data"),
            self._kit.help(_ABOUT_THE_PAIR),
        ]

    def _default_start(self) -> str:
        wells = {"wells": [each for each in self._experiment.wells if each]}
        with suppress(InputError):
            if starts_at_rest(wells, self._draft.domain, self._draft.keys.get("symmetry")):
                return "the ambient level"
        return "from the data"

    def _of_a_survey(self) -> list[Any]:
        kit = self._kit
        boxes = self._boxes
        experiment = self._experiment
        entry = experiment.entry
        source = self._amount("Source f", "none", entry, "f")
        start = boxes.text("u at t = 0", entry, "initial", self._default_start)
        buttons = [kit.button("Add a well or a point source", self._editing("wells"))]
        if experiment.kind in WELL_TESTS:
            start = boxes.text("Reading at rest", entry, "initial", "0")
        else:
            buttons.append(kit.button("Add an electrode or block", self._editing("bodies")))
        can_add = experiment.kind != SLUG or not experiment.wells
        return [
            boxes.row(start, source.box),
            source.details,
            *(self._well(k, each) for k, each in enumerate(experiment.wells)),
            *(self._body(k, each) for k, each in enumerate(experiment.bodies)),
            *([kit.row("ce-bar", *buttons)] if can_add else []),
            self._advice(),
        ]

    def _advice(self) -> Any:
        words = _ADVICE.get(self._experiment.kind, _USUAL_ADVICE)
        advice = self._kit.help(words)

        def renew() -> None:
            text = words
            if units := units_of(self._draft):
                dimension = dimension_of(self._draft)
                kinds = ["length", "time", "u", *["rate"] * (self._experiment.kind != SLUG)]
                *others, last = dict.fromkeys(symbol_of(units.of(e, dimension)) for e in kinds)
                text += f" Numbers are in {', '.join(others)} or {last}, unless you add a unit."
            advice.object = paragraph(text, "help")

        return self._boxes.following(advice, renew)

    def _amount(
        self,
        label: str,
        hint: str,
        table: dict[str, Any],
        *place: Any,
        turn: Callable[[Any], Any] = lambda each: each,
    ) -> AmountBox:
        """`turn` leads from what is typed to what is stored, and back."""
        key = place[-1]
        return AmountBox(
            self._boxes,
            self._draft,
            self._experiment,
            label=label,
            hint=hint,
            place=place,
            value=turn(table.get(key)),
            store=lambda value: put(table, key, turn(value)),
        )

    def _editing(self, key: str, removed: int | None = None) -> Callable[[], None]:
        def edit() -> None:
            members = getattr(self._experiment, key)
            if removed is None:
                members.append({})
            elif removed < len(members):
                del members[removed]
            self._sources.objects = self._of_a_survey()
            self._boxes.edited()

        return edit

    def _text_of(self, table: dict[str, Any], key: str, number: int) -> Callable[..., Any]:
        def text(label: str, own: str, hint: str = "", parse: Any = value_of) -> Any:
            shown = text_of(table.get(own))
            place = key, number, own
            return self._boxes.entry(label, shown, hint, lambda e: put(table, own, parse(e)), place)

        return text

    def _rate(self, table: dict[str, Any], key: str, number: int) -> AmountBox:
        if self._experiment.kind == PUMPING:
            hint = "e.g. 788 m3/d"
            return self._amount("Pumped rate", hint, table, key, number, "rate", turn=negated)
        return self._amount("Rate", "e.g. -1, or fit", table, key, number, "rate")

    def _times(self, text: Callable[..., Any]) -> list[Any]:
        return [text("Start", "start", "at t = 0"), text("Stop", "stop", "never")]

    def _inside(self, text: Callable[..., Any]) -> Any:
        return self._boxes.row(
            text("Storage", "storage", "0"),
            text("Resistance", "resistance", "0"),
            text("First level", "initial", "as around it"),
        )

    def _well(self, number: int, well: dict[str, Any]) -> Any:
        kit = self._kit
        boxes = self._boxes
        text = self._text_of(well, "wells", number)
        place = text(f"Well {number + 1} at", "at", "e.g. 0, 0", self._point_of)
        name = text("Name", "name", "", word_of)
        screen = text("Screen", "screen", "all the way", point_of)
        remove = kit.button(f"Remove well {number + 1}", self._editing("wells", number))
        if self._experiment.kind == SLUG:
            radius = text("Radius of the screen", "radius", "e.g. 7 cm")
            casing = text("Radius of the casing", "casing", "e.g. 5 cm")
            first = text("First level", "initial", "e.g. 0.5, or fit")
            rows = [boxes.row(radius, casing), boxes.row(first)]
            folded = [
                boxes.row(place, name),
                boxes.row(screen, text("Resistance", "resistance", "0")),
            ]
            is_open = bool(well.keys() & {"screen", "resistance"}) or well.get("at") != [0, 0]
            more, inside = boxes.folded("Screen, skin …", is_open, *folded)
        else:
            rate = self._rate(well, "wells", number)
            rows = [boxes.row(place, rate.box), rate.details, boxes.row(*self._times(text))]
            size = boxes.row(name, text("Radius", "radius", "a point"), screen)
            is_open = bool(well.keys() & _OF_A_WIDE_WELL) or well.get("name", WELL) != WELL
            folded = [size, self._inside(text), kit.help(_ABOUT_A_WIDE_WELL)]
            more, inside = boxes.folded("Radius, storage …", is_open, *folded)
        return kit.column("ce-fit ce-form ce-group", *rows, inside, kit.row("ce-bar", more, remove))

    def _point_of(self, text: str) -> Any:
        return point_of(text, bool(self._draft.is_one_number_a_place(self._experiment)))

    def _body(self, number: int, body: dict[str, Any]) -> Any:
        kit = self._kit
        text = self._text_of(body, "bodies", number)
        where = text("Side, or place", "at", "e.g. left, or 1, 0", self._point_of)
        name = text(f"Body {number + 1}: name", "name", "e.g. e1", word_of)
        place = kit.row("ce-pair", name, where, text("Width", "width", "whole side"))
        remove = kit.button(f"Remove body {number + 1}", self._editing("bodies", number))
        rate = self._rate(body, "bodies", number)
        course = self._boxes.row(rate.box, *self._times(text))
        rows = place, course, rate.details, self._inside(text)
        return kit.column("ce-fit ce-form ce-group", *rows, kit.row("ce-bar", remove))

    def _side(self, side: str) -> Any:
        kit = self._kit
        experiment = self._experiment
        kind, value = experiment.condition(side)
        kinds = {
            _CONDITION_LABELS.get(key, key): key
            for key in dict.fromkeys([*_CONDITION_LABELS, *CONDITIONS, kind])
        }
        select = kit.select(f"Side: {side}", kinds, value=kind)

        def has_value() -> bool:
            return select.value not in CONDITIONS or CONDITIONS[select.value].takes_a_value

        def store(typed: Any) -> None:
            stored = {select.value: "" if typed is None else typed}
            experiment.set_condition(side, stored if has_value() else select.value)

        def chosen(_: str) -> None:
            amount.box.visible = has_value()
            amount.write(amount.box.value)
            self._boxes.edited()

        amount = AmountBox(
            self._boxes,
            self._draft,
            experiment,
            label=f"Its value, {side}",
            hint="e.g. 2, or fit",
            place=("boundary", side),
            value=value,
            store=store,
        )
        amount.box.visible = has_value()
        self._boxes.at(("boundary", side, "condition"), kit.watch(select, chosen))
        return kit.column("ce-fit ce-form", kit.row("ce-pair", select, amount.box), amount.details)
