"""Step 3 of the form, which says what was done in an experiment, and the picture of it."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from explorer.app.form.boxes import Boxes
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import LONG
from explorer.app.form.kinds import PUMPING, SLUG, WELL
from explorer.app.form.sensors import unit_of_a_logged_column
from explorer.app.form.typed import (
    FROM_FILE,
    codes_of,
    is_logged,
    negated,
    point_of,
    put,
    text_of,
    text_of_codes,
    word_of,
)
from explorer.app.kit import paragraph
from explorer.fem.domains import Box, Domain
from explorer.fem.fields.base import Field
from explorer.fem.fields.coerce import as_field
from explorer.plots.set_up import SetUp, set_up_plot, wells_label
from explorer.plots.spec import CYCLE, Plot
from explorer.readers.quantities import PLACING
from explorer.readers.typed import value_of
from explorer.support.arrays import Array
from explorer.support.errors import InputError, Place
from explorer.support.typed import without_none
from explorer.survey.conditions import CONDITIONS
from explorer.survey.entries import as_point
from explorer.survey.parsing import starts_at_rest
from explorer.survey.survey import as_symmetry
from explorer.survey.units import symbol_of
from explorer.survey.unknowns import FIT

_BETWEEN_ROWS = {"choose …": "", "each value holds": True, "it changes linearly": False}
_CONDITION_LABELS = {
    "measured": "from the data",
    "value": "a value",
    "no-flux": "no flux",
    "flux": "a flux in",
    "transfer": "heat transfer",
    "storage": "storage, as a water table",
}
_OF_A_WIDE_WELL = ("radius", "screen", "storage", "resistance", "initial", "level")
_ADVICE = {
    PUMPING: "A rate may be a formula in t, a column's name, or fit. A positive one draws water.",
    SLUG: "Type levels as the file would read them, so a bail-down may start below zero.",
}
_USUAL_ADVICE = (
    "A value may be a formula in x, y and t, a column's name, or fit. A positive rate or flux "
    "raises u."
)
_ABOUT_A_WIDE_WELL = (
    "A sensor with its name as the position reads the level inside. Its storage is the area of its "
    "casing."
)


class AmountBox:
    """A box for a source, a rate or a side's value, which may be a number, a formula or a column.

    Once it names a column, its `details` ask how that is to be read. `store` gets each new value.
    """

    def __init__(
        self,
        boxes: Boxes,
        label: str,
        hint: str,
        place: Place,
        value: Any,
        store: Callable[[Any], None],
    ) -> None:
        self._boxes = boxes
        self._experiment = boxes.draft.experiment
        self._place = place
        self._store = store
        self._value = value
        # How any column is to be read. That of a survey file is linear unless it says otherwise.
        self._manner: dict[str, Any] = {}
        self._typed_manners = 0
        if is_logged(value):
            self._manner = ({"hold": False} if boxes.draft.file else {}) | _without_column(value)
        self.box = boxes.entry(label, self._text, hint, self.write, place)
        self.details = boxes.renewed("ce-fit ce-form", self._details_are_for, self._details)

    @property
    def _column(self) -> str:
        """The header of the column that the value names, or empty text."""
        if not is_logged(self._value):
            return ""
        return self._header(self._value["column"]) or str(self._value["column"])

    @property
    def _text(self) -> str:
        """A column shows as its bare name, unless that would be read as something else."""
        if not self._column:
            return text_of(self._value)
        is_plain = self._header(value_of(self._column))
        return self._column if is_plain else text_of({"column": self._column})

    def _header(self, value: Any) -> str | None:
        """Returns the header that the value names, if it names one."""
        if not isinstance(value, str) or value in (*"xyzt", FIT) or self._experiment.is_steady:
            return None
        found = (table.find(value) for table in self._experiment.tables.values())
        return next(filter(None, found), None)

    def write(self, text: str) -> None:
        """Stores what the text means."""
        if text != FROM_FILE:
            value = value_of(text)
            self._value = {"column": header} if (header := self._header(value)) else value
            if is_logged(self._value) and len(self._value) > 1:
                self._manner |= _without_column(self._value)
                self._typed_manners += 1
        self._store_it()

    def _store_it(self) -> None:
        self._store({"column": self._column, **self._manner} if self._column else self._value)

    def _set_hold(self, hold: bool | str) -> None:
        put(self._manner, "hold", None if hold == "" else hold)
        self._store_it()

    def _details_are_for(self) -> object:
        return self.box.visible, self._column, self._typed_manners

    def _details(self) -> list[Any]:
        """Returns the boxes that say how a named column is read: between rows, and in which
        unit.
        """
        if not (self.box.visible and self._column):
            return []
        boxes = self._boxes
        text = boxes.texts(self._manner, self._place, self._store_it)
        held = held if isinstance(held := self._manner.get("hold"), bool) else ""
        hold = boxes.select("Between its rows", _BETWEEN_ROWS, held, self._set_hold)
        unit = unit_of_a_logged_column(boxes, self._column)
        codes = text("Its error codes", "nodata", "e.g. -9999, or none", codes_of, text_of_codes)
        return [
            boxes.kit.pair(boxes.at((*self._place, "hold"), hold), unit),
            boxes.row(text("Multiply it by", "factor", "1"), codes),
        ]


def _without_column(logged: Mapping[str, Any]) -> dict[str, Any]:
    return {key: each for key, each in logged.items() if key != "column"}


def set_up_card(boxes: Boxes) -> list[Any]:
    """Returns step 3 for an experiment of a survey: its sides, start, source, wells and bodies."""
    experiment = boxes.draft.experiment
    sides = partial(boxes.draft.sides, experiment)

    def counts() -> tuple[int, int]:
        return len(experiment.wells), len(experiment.bodies)

    buttons = [_button(boxes, "Add a well or a point source", lambda: experiment.wells.append({}))]
    if not experiment.well_test:
        label = "Add an electrode or block"
        buttons.append(_button(boxes, label, lambda: experiment.bodies.append({})))
    adders = boxes.kit.column("ce-fit", boxes.kit.row("ce-bar", *buttons))
    return [
        boxes.renewed("ce-fit ce-form", sides, lambda: [_side(boxes, each) for each in sides()]),
        boxes.renewed("ce-fit ce-form", counts, partial(_sources, boxes)),
        boxes.shown_if(adders, lambda: experiment.kind != SLUG or not experiment.wells),
        _advice(boxes),
    ]


def _side(boxes: Boxes, side: str) -> Any:
    """Returns the choice of that side's boundary condition, beside the box for its value."""
    experiment = boxes.draft.experiment
    kind, value = experiment.condition(side)
    kinds = {_CONDITION_LABELS.get(k, k): k for k in (*_CONDITION_LABELS, *CONDITIONS, kind)}

    def has_value() -> bool:
        return select.value not in CONDITIONS or CONDITIONS[select.value].takes_a_value

    def store(typed: Any) -> None:
        stored = {select.value: "" if typed is None else typed}
        experiment.set_condition(side, stored if has_value() else select.value)

    def chosen(_: str) -> None:
        amount.box.visible = has_value()
        amount.write(amount.box.value)

    place = "boundary", side
    select = boxes.at((*place, "condition"), boxes.select(f"Side: {side}", kinds, kind, chosen))
    amount = AmountBox(boxes, f"Its value, {side}", "e.g. 2, or fit", place, value, store)
    amount.box.visible = has_value()
    return boxes.kit.column("ce-fit ce-form", boxes.kit.pair(select, amount.box), amount.details)


def _sources(boxes: Boxes) -> list[Any]:
    """Returns the boxes for the start, the source, and each well and body."""
    experiment = boxes.draft.experiment
    entry = experiment.entry
    source = AmountBox(boxes, "Source f", "none", ("f",), entry.get("f"), partial(put, entry, "f"))
    if experiment.well_test:
        start = boxes.texts(entry)("Reading at rest", "initial", "0")
    else:
        start = boxes.texts(entry)("u at t = 0", "initial", partial(_usual_start, boxes.draft))
    return [
        boxes.row(start, source.box),
        source.details,
        *(_well(boxes, k, each) for k, each in enumerate(experiment.wells)),
        *(_body(boxes, k, each) for k, each in enumerate(experiment.bodies)),
    ]


def _button(boxes: Boxes, label: str, change: Callable[[], None]) -> Any:
    """Returns a button that makes a change to the draft."""

    def press() -> None:
        change()
        boxes.edited()

    return boxes.kit.button(label, press)


def _remover(boxes: Boxes, noun: str, members: list[Any], number: int) -> Any:
    def remove() -> None:
        del members[number : number + 1]  # after a double click, it may be gone already

    return _button(boxes, f"Remove {noun} {number + 1}", remove)


def _usual_start(draft: SurveyDraft) -> str:
    """Says what u is at t = 0 if its box stays empty."""
    wells = {"wells": [each for each in draft.experiment.wells if each]}
    with suppress(InputError):
        if starts_at_rest(wells, draft.domain, draft.keys.get("symmetry")):
            return "the ambient level"
    return "from the data"


def _advice(boxes: Boxes) -> Any:
    """Returns the card's help, which also names the units of bare numbers."""
    draft = boxes.draft
    kind = draft.experiment.kind
    words = _ADVICE.get(kind, _USUAL_ADVICE)
    advice = boxes.kit.help(words)

    def renew() -> None:
        text = words
        if units := draft.units:
            dimension = draft.physical_dimension
            names = ["length", "time", "u", *["rate"] * (kind != SLUG)]
            *others, last = dict.fromkeys(symbol_of(units.of(e, dimension)) for e in names)
            text += f" Numbers are in {', '.join(others)} or {last}, unless you add a unit."
        advice.object = paragraph(text, "help")

    return boxes.following(advice, renew)


# Wells and bodies. Each `text` makes the boxes of one of them.


def _rate(boxes: Boxes, member: dict[str, Any], within: Place) -> AmountBox:
    """In a pumping test, the rate that is typed draws water, and so is the source's negative."""
    place = *within, "rate"
    rate = member.get("rate")
    store = partial(put, member, "rate")
    if boxes.draft.experiment.kind != PUMPING:
        return AmountBox(boxes, "Rate", "e.g. -1, or fit", place, rate, store)
    hint = "e.g. 788 m3/d"
    return AmountBox(boxes, "Pumped rate", hint, place, negated(rate), lambda e: store(negated(e)))


def _times(text: Callable[..., Any]) -> list[Any]:
    return [text("Start", "start", "at t = 0"), text("Stop", "stop", "never")]


def _inside(text: Callable[..., Any]) -> list[Any]:
    return [
        text("Storage", "storage", "0"),
        text("Resistance", "resistance", "0"),
        text("First level", "initial", "as around it"),
        text("Held at", "level", "not held"),
    ]


def _point_of(draft: SurveyDraft, text: str) -> Any:
    return point_of(text, bool(draft.is_one_number_a_place(draft.experiment)))


def _well(boxes: Boxes, number: int, well: dict[str, Any]) -> Any:
    """Returns one well's boxes. Those that most tests do without are behind a fold."""
    kit = boxes.kit
    experiment = boxes.draft.experiment
    text = boxes.texts(well, ("wells", number))
    place = text(f"Well {number + 1} at", "at", "e.g. 0, 0", partial(_point_of, boxes.draft))
    name = text("Name", "name", "", word_of)
    screen = text("Screen", "screen", "all the way", point_of)
    if experiment.kind == SLUG:
        radius = text("Radius of the screen", "radius", "e.g. 7 cm")
        casing = text("Radius of the casing", "casing", "e.g. 5 cm")
        first = text("First level", "initial", "e.g. 0.5, or fit")
        rows = [boxes.row(radius, casing), boxes.row(first)]
        folded = [boxes.row(place, name), boxes.row(screen, text("Resistance", "resistance", "0"))]
        is_open = bool(well.keys() & {"screen", "resistance"}) or well.get("at") != [0, 0]
        more, inside = boxes.folded("Screen, skin …", is_open, *folded)
    else:
        rate = _rate(boxes, well, ("wells", number))
        rows = [boxes.row(place, rate.box), rate.details, boxes.row(*_times(text))]
        size = boxes.row(name, text("Radius", "radius", "a point"), screen)
        is_open = bool(well.keys() & _OF_A_WIDE_WELL) or well.get("name", WELL) != WELL
        folded = [size, boxes.row(*_inside(text)), kit.help(_ABOUT_A_WIDE_WELL)]
        more, inside = boxes.folded("Radius, storage …", is_open, *folded)
    buttons = kit.row("ce-bar", more, _remover(boxes, "well", experiment.wells, number))
    return kit.column("ce-fit ce-form ce-group", *rows, inside, buttons)


def _body(boxes: Boxes, number: int, body: dict[str, Any]) -> Any:
    """Returns the boxes of one body, which is a conductor such as an electrode or a block."""
    text = boxes.texts(body, ("bodies", number))
    name = text(f"Body {number + 1}: name", "name", "e.g. e1", word_of)
    where = text("Side, or place", "at", "e.g. left, or 1, 0", partial(_point_of, boxes.draft))
    rate = _rate(boxes, body, ("bodies", number))
    return boxes.kit.column(
        "ce-fit ce-form ce-group",
        boxes.row(name, where, text("Width", "width", "whole side")),
        boxes.row(rate.box, *_times(text)),
        rate.details,
        boxes.row(*_inside(text)),
        boxes.kit.row("ce-bar", _remover(boxes, "body", boxes.draft.experiment.bodies, number)),
    )


# The picture


def set_up_picture(draft: SurveyDraft) -> list[Plot]:
    """Draws the experiment on show as far as it has been typed, once it has an extent.

    It raises an InputError if the domain or the units cannot be read.
    """
    experiment = draft.experiment

    entry = {
        "sensors": without_none(experiment.entry.get("sensors") or {}),
        "f": experiment.entry.get("f"),
        "wells": [{"at": each.get("at")} for each in (*experiment.wells, *experiment.bodies)],
    }
    entry = draft.converter.typed(entry, PLACING)
    dimension = experiment.dimension if draft.domain is None else draft.domain.dimension
    wells = _points(((str(k), each["at"]) for k, each in enumerate(entry["wells"])), dimension)[1]
    by_name = {each.get("name"): each.get("at") for each in experiment.wells}
    typed = entry["sensors"].items()
    places = ((name, by_name.get(at, at) if isinstance(at, str) else at) for name, at in typed)
    names, points = _points(places, dimension)
    if experiment.layout == LONG and "x" in experiment.roles:
        roles = experiment.roles
        columns = [experiment.table.column(roles[k][0])[:20_000] for k in "xyz" if k in roles]
        points = np.unique(np.column_stack(columns), axis=0)
        points = points[np.isfinite(points).all(axis=1)]
    if points.shape[1] != dimension or not (domain := _domain(draft, np.vstack([points, wells]))):
        return []
    has_curves = not experiment.is_steady and 0 < len(names) <= len(CYCLE)
    set_up = SetUp(
        domain=domain,
        symmetry=as_symmetry(draft.keys.get("symmetry"), domain),
        sides={side: experiment.condition(side)[0] for side in draft.sides(experiment)},
        sensors=points,
        names=names if has_curves else (),
        wells=wells,
        wells_label=wells_label(bool(experiment.wells), bool(experiment.bodies)),
        source=_source(entry["f"], domain),
    )
    return [set_up_plot(set_up)]


def _points(places: Iterable[tuple[str, Any]], dimension: int) -> tuple[list[str], Array]:
    """Returns the names and the coordinates of those places that can be read."""
    points = {}
    for name, place in places:
        with suppress(InputError):
            if len(point := as_point(place, name)) == dimension:
                points[name] = point
    return [*points], np.reshape([*points.values()], (-1, dimension))


def _domain(draft: SurveyDraft, places: Array) -> Domain | None:
    """Returns the domain that was typed, or else the box around the places."""
    if (given := draft.domain) is not None:
        return given if given.bounded or not len(places) else given.holding(places)
    if len(places) and np.ptp(places, axis=0).all():
        return Box(tuple(places.min(axis=0)), tuple(places.max(axis=0)))
    return None


def _source(typed: Any, domain: Domain) -> Field | None:
    """Returns the source as a field, if it is a number or a formula that can be evaluated."""
    with suppress(InputError):
        if isinstance(typed, str | float):
            source = as_field(typed, "f", domain)
            source(domain.mesh(1 / 4).centres)
            return source
    return None
