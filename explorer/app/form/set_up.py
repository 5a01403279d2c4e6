"""The card that says what was done in an experiment: its sides, start, wells and bodies."""

from collections.abc import Callable
from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.experiment import ExperimentDraft
from explorer.app.form.kinds import PUMPING
from explorer.app.form.typed import FROM_FILE, negated, point_of, put, text_of, value_of, word_of
from explorer.app.kit import heading
from explorer.model.conditions import CONDITIONS

_CONDITION_LABELS = {
    "measured": "from the data",
    "value": "a value",
    "no-flux": "no flux",
    "flux": "a flux in",
    "transfer": "heat transfer",
    "storage": "storage, as a water table",
}
_OF_A_WIDE_WELL = ("name", "radius", "screen", "storage", "resistance", "initial")
_VALUES = "A value may be a formula in x, y and t, or fit."
_SIGNS = "A positive rate or flux raises u."
_SIGN_OF_PUMPING = "A positive pumped rate lowers the head."
_ABOUT_THE_PAIR = (
    "A source may also name a column. For wells or other conditions on the boundary, say under "
    "step 2 that the sensors have x, y in columns."
)
_ABOUT_A_WIDE_WELL = (
    "A sensor with its name as the position reads the level inside. Its storage is the area of its "
    "casing. A slug test has a first level, and no rate."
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

    def show(self, experiment: ExperimentDraft) -> None:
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
                "its column" if f in experiment.roles else "number, formula",
            )
            for f in ("f1", "f2")
        ]
        return [
            self._kit.row("ce-pair", *sources),
            text("Boundary value g", experiment.entry, "g", "from the data"),
            self._kit.help(_ABOUT_THE_PAIR),
        ]

    def _of_a_survey(self) -> list[Any]:
        kit = self._kit
        experiment = self._experiment
        first = [self._boxes.text("Source f", experiment.entry, "f", "none")]
        if not experiment.is_steady:
            start = self._boxes.text("u at t = 0", experiment.entry, "initial", "from the data")
            first.insert(0, start)
        return [
            kit.row("ce-pair", *first),
            *(self._well(k, each) for k, each in enumerate(experiment.wells)),
            *(self._body(k, each) for k, each in enumerate(experiment.bodies)),
            kit.row(
                "ce-bar",
                kit.button("Add a well or a point source", self._editing("wells")),
                kit.button("Add an electrode or block", self._editing("bodies")),
            ),
            kit.help(f"{_VALUES} {_SIGN_OF_PUMPING if experiment.kind == PUMPING else _SIGNS}"),
        ]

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
        def text(
            label: str, own: str, hint: str = "", parse: Any = value_of, show: Any = lambda e: e
        ) -> Any:
            shown = text_of(show(table.get(own)))
            place = key, number, own
            return self._boxes.entry(label, shown, hint, lambda e: put(table, own, parse(e)), place)

        return text

    def _course(self, text: Callable[..., Any]) -> list[Any]:
        times = () if self._experiment.is_steady else ("start", "stop")
        rate = text("Rate", "rate", "-1, or fit")
        if self._experiment.kind == PUMPING:
            rate = text("Pumped rate", "rate", "9.3 [L/s]", lambda e: negated(value_of(e)), negated)
        return [rate, *(text(key.title(), key) for key in times)]

    def _inside(self, text: Callable[..., Any]) -> Any:
        labels = {"resistance": "Resistance"}
        if not self._experiment.is_steady:
            labels = {"storage": "Storage", **labels, "initial": "First level"}
        return self._kit.row("ce-pair", *(text(e, key, "0, or fit") for key, e in labels.items()))

    def _well(self, number: int, well: dict[str, Any]) -> Any:
        kit = self._kit
        text = self._text_of(well, "wells", number)
        place = text(f"Well {number + 1} at", "at", "x, y", self._point_of)
        size = kit.row(
            "ce-pair",
            text("Name", "name", "", word_of),
            text("Radius", "radius", "a point"),
            text("Screen", "screen", "z, z", point_of),
        )
        is_wide = bool(well.keys() & _OF_A_WIDE_WELL)
        more, inside = self._boxes.folded(
            "Radius, storage …", is_wide, size, self._inside(text), kit.help(_ABOUT_A_WIDE_WELL)
        )
        remove = kit.button(f"Remove well {number + 1}", self._editing("wells", number))
        rate, *times = self._course(text)
        rows = kit.row("ce-pair", place, rate), kit.row("ce-pair", *times)
        return kit.column("ce-fit ce-form ce-group", *rows, inside, kit.row("ce-bar", more, remove))

    def _point_of(self, text: str) -> Any:
        places = self._experiment.entry.get("sensors", {}).values()
        return point_of(text, is_on_a_line=any(isinstance(each, float) for each in places))

    def _body(self, number: int, body: dict[str, Any]) -> Any:
        kit = self._kit
        text = self._text_of(body, "bodies", number)
        where = text("Side, or place", "at", "left, or x, y", point_of)
        name = text(f"Body {number + 1}: name", "name", "e1", word_of)
        place = kit.row("ce-pair", name, where, text("Width", "width", "whole side"))
        remove = kit.button(f"Remove body {number + 1}", self._editing("bodies", number))
        rows = place, kit.row("ce-pair", *self._course(text)), self._inside(text)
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

        def write(text: str) -> None:
            typed = value if text == FROM_FILE else value_of(text)
            stored = {select.value: "" if typed is None else typed}
            experiment.set_condition(side, stored if has_value() else select.value)

        def chosen(_: str) -> None:
            box.visible = has_value()
            write(box.value)
            self._boxes.edited()

        box = self._boxes.entry(
            f"Its value, {side}", text_of(value), "number, formula, fit", write, ("boundary", side)
        )
        box.visible = has_value()
        return kit.row("ce-pair", kit.watch(select, chosen), box)
