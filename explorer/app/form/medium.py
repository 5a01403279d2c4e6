"""Step 4 of the form, which says what is sought and what all experiments share."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import panel as pn

from explorer.app.form import building
from explorer.app.form.boxes import Boxes
from explorer.app.form.experiment import ExperimentDraft
from explorer.app.form.kinds import KINDS
from explorer.app.form.typed import FROM_FILE, domain_of, parameters_of, put, text_of, word_of
from explorer.fem.bases import CONSTANT, FIELD
from explorer.fem.geometry import SYMMETRIES
from explorer.readers.documents import to_inline
from explorer.readers.typed import value_of
from explorer.support.errors import InputError
from explorer.survey.survey import SYMBOL_OF
from explorer.survey.units import SUBJECTS, Labels
from explorer.survey.unknowns import is_sought

_KNOWN, _DESCRIBED = "known", "described"
_SOUGHT_AS = {
    "an unknown constant": CONSTANT,
    "an unknown field": FIELD,
    "known": _KNOWN,
    "with limits or zones": _DESCRIBED,
}
_MEANINGS = {"D": "D, diffusion", "sigma": "σ, loss", "c": "c, capacity"}
_UNITS = ("length", "time", "u", "rate")
_SUBJECTS = {"any": ""} | {each: each for each in SUBJECTS}
_LIMITS = {"fit": CONSTANT, "min": 0}
_OUTLINES = {
    "through the outermost values": building.VALUES,
    "half a cell beyond them": building.EDGES,
}
_ABOUT_LIMITS = (
    "Add start, min, max or prior = { mean = 2, std = 0.1 }. For layers, write "
    '{ fit = "zones", zones = { top = "x < 0.1", below = "rest" } }.'
)
_ABOUT_THE_DOMAIN = (
    "Type the ends of each axis, as in 0, 2, 0, 1; or disc or plane; or drop a mesh."
)
_ABOUT_THE_SHAPE = (
    "With a symmetry, x is the radius, and the domain may end at inf. The ratio is D across the "
    "angle's direction, over D along it."
)
_ABOUT_MEMORY = (
    "A store or a layer has a capacity like c, and fills after its delay. That is double porosity, "
    "or an aquitard. An order below 1 is subdiffusion. Give a thickness if the water table falls."
)


def medium_card(boxes: Boxes) -> list[Any]:
    """Returns step 4 for a survey: its coefficients, domain, units and the sensors' flaws."""
    kit = boxes.kit
    draft = boxes.draft
    keys = draft.keys
    text = boxes.texts(keys)

    def ambient() -> str:
        level = building.default_ambient(draft)
        return "0" if level is None else text_of(level)

    units = text("Units of x, t, u, rate", "units", "none; e.g. m, d, m", _units_of, _text_of_units)
    parameters = "Unknown numbers that formulas may name"
    example = "e.g. depth = { start = 0.2, min = 0 }"
    return [
        kit.heading("4. Say what is sought"),
        _coefficient(boxes, "D"),
        _coefficient(boxes, "sigma"),
        *([_capacity(boxes)] if draft.is_in_time else []),
        *domain_controls(boxes, draft.fitted, text("Ambient level", "ambient", ambient)),
        *_shape(boxes),
        *_memory(boxes),
        kit.pair(units, boxes.option("Subject", _SUBJECTS, keys, "subject")),
        text(parameters, "parameters", example, parameters_of, _text_of_parameters),
        _flaws_of_sensors(boxes),
        *([text("Their lag", "lag", "none; e.g. 5, or fit")] if draft.is_in_time else []),
        text("Name of the survey", "name", "that of its file", word_of),
    ]


def domain_controls(
    boxes: Boxes, experiments: list[ExperimentDraft], beside: Any, places_pixels: bool = False
) -> list[Any]:
    """Returns the box for the domain of these experiments, in a row with the widget `beside`.

    For rasters, a question follows on where the boundary runs. Its answer gives an empty box its
    domain; or, with `places_pixels`, it places bare pixels in the domain that was typed.
    """
    draft = boxes.draft
    tables = [each.table for each in experiments if each.tables]
    has_cells = draft.file is None and bool(tables) and all(map(building.has_cells, tables))
    has_pixels = any(each.pixels for each in tables)

    def usual_domain() -> str:
        if has_pixels:
            is_stated = all(each.pixel_size for each in tables)
            return "the whole picture" if is_stated else "e.g. 0, 2, 0, 1"
        try:
            ends = building.domain_of_rasters(draft, experiments) if has_cells else None
        except InputError:
            return "as chosen below"
        return text_of(ends) if ends else "to the outermost sensors"

    def usual_outline() -> str:
        outline = building.EDGES if has_pixels else building.default_outline(draft, experiments)
        words = {own: f"{words} (usual)" for words, own in _OUTLINES.items()}
        return words.get(outline, "choose …")

    domain = boxes.texts(draft.keys)("Domain", "domain", usual_domain, domain_of)
    controls = [boxes.kit.pair(domain, beside)]
    if has_cells or (has_pixels and places_pixels):
        choose = partial(setattr, draft.form, "outline")
        label = "The boundary runs"
        select = boxes.question(label, usual_outline, _OUTLINES, draft.form.outline, choose)
        row = boxes.row(boxes.at((building.OUTLINE,), select))
        controls.append(boxes.shown_if(row, lambda: ("domain" in draft.keys) == has_pixels))
    return [*controls, boxes.kit.help(_ABOUT_THE_DOMAIN)]


def _coefficient(boxes: Boxes, name: str) -> Any:
    """Returns the choice of how D, σ or c is sought, with a box for what is known of it."""
    form = boxes.draft.form
    keys = form.keys
    value = keys.get(name, 1 if name == "c" else FIELD)
    kind = value if value in (FIELD, CONSTANT) else _DESCRIBED if is_sought(value) else _KNOWN
    symbol = SYMBOL_OF[name]
    subject = KINDS[form.kind].keys.get("subject") if form.kind in KINDS else None
    word = Labels(subject=subject, has_capacity=keys.get("c") != 1).word(name)

    def store(typed: Any) -> None:
        keys[name] = "" if typed is None else typed
        form.chose_c |= name == "c"

    def write(text: str) -> None:
        store(value if text == FROM_FILE else value_of(text))

    def show(kind: str) -> None:
        known.visible = kind == _KNOWN
        described.visible = advice.visible = kind == _DESCRIBED

    def chosen(kind: str) -> None:
        show(kind)
        if box := {_KNOWN: known, _DESCRIBED: described}.get(kind):
            write(box.value)
        else:
            store(kind)

    text = text_of(value) if kind == _KNOWN else ""
    known = boxes.entry(f"Value of {symbol}", text, "e.g. 2, or 1 + x", write, (name,))
    text = text_of(value if kind == _DESCRIBED else _LIMITS)
    described = boxes.entry(f"What is known of {symbol}", text, to_inline(_LIMITS), write, (name,))
    advice = boxes.kit.help(_ABOUT_LIMITS)
    label = f"{symbol}, {word}" if word else _MEANINGS[name]
    select = boxes.at((name, "how"), boxes.select(label, _SOUGHT_AS, kind, chosen))
    show(kind)
    return boxes.kit.column("ce-fit ce-form", boxes.kit.pair(select, known), described, advice)


def _capacity(boxes: Boxes) -> Any:
    """Returns the controls of c, which follow the draft's guess until the user chooses."""
    form = boxes.draft.form
    guess = None

    def last_guess() -> Any:
        nonlocal guess
        guess = guess if form.chose_c else form.keys.get("c")
        return guess

    return boxes.renewed("ce-fit", last_guess, lambda: [_coefficient(boxes, "c")])


def _shape(boxes: Boxes) -> tuple[Any, Any]:
    """Returns the fold with the domain's symmetry and the anisotropy of D."""
    keys = boxes.draft.keys
    text = boxes.texts(keys)
    row = boxes.kit.pair(
        boxes.option("Symmetry", {"none": ""} | {e: e for e in SYMMETRIES}, keys, "symmetry"),
        text("Ratio of D", ("anisotropy", "ratio"), "1; or type fit"),
        text("Angle", ("anisotropy", "angle"), "0; or type fit"),
    )
    is_used = bool(keys.keys() & {"symmetry", "anisotropy"})
    return boxes.folded("Symmetry, anisotropy …", is_used, row, boxes.kit.help(_ABOUT_THE_SHAPE))


def _memory(boxes: Boxes) -> tuple[Any, Any]:
    """Returns the fold with the medium's memory, and the thickness of an unconfined aquifer."""
    keys = boxes.draft.keys
    text = boxes.texts(keys)
    stores = boxes.kit.pair(
        text("Second store", ("memory", "store"), "none; or fit"),
        text("Or a layer", ("memory", "layer"), "none; or fit"),
        text("Its delay", ("memory", "delay"), "e.g. 2, or fit"),
    )
    order = text("Or a fractional order", ("memory", "order"), "1; or type fit")
    thickness = text("Saturated thickness", "thickness", "confined; e.g. 10 m")
    rows = [stores, boxes.kit.pair(order, thickness), boxes.kit.help(_ABOUT_MEMORY)]
    is_used = bool(keys.keys() & {"memory", "thickness"})
    return boxes.folded(
        "Memory, thickness …", is_used, *(rows if boxes.draft.is_in_time else [thickness])
    )


def _units_of(text: str) -> dict[str, str] | None:
    parts = [each.strip() for each in text.split(",") if each.strip()]
    return dict(zip(_UNITS, parts, strict=False)) or None


def _text_of_units(units: Any) -> str:
    units = units if isinstance(units, Mapping) else {}
    units = {"time": "s", **units} if "u" in units else units  # they count by their position
    return ", ".join(str(units[key]) for key in _UNITS if key in units)


def _text_of_parameters(given: Any) -> str:
    return to_inline(given)[1:-1].strip() if isinstance(given, Mapping) else text_of(given)


def _flaws_of_sensors(boxes: Boxes) -> Any:
    """Returns the ticks that give each sensor an unknown offset or gain."""
    keys = boxes.draft.keys
    flaws = {f"Sensors have unknown {key}": key for key in ("offsets", "gains")}
    ticked = [key for key in flaws.values() if keys.get(key) is True]

    def tick(chosen: list[str]) -> None:
        for key in flaws.values():
            put(keys, key, key in chosen or None)
        boxes.edited()

    group = pn.widgets.CheckBoxGroup(options=flaws, value=ticked, **boxes.kit.styled())
    return boxes.at(("offsets",), boxes.kit.watch(group, tick))
