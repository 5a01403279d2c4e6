"""The card that says what is sought, and what all experiments share."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import panel as pn

from explorer.app.form import building, kinds
from explorer.app.form.boxes import Boxes
from explorer.app.form.draft import Form, SurveyDraft
from explorer.app.form.experiment import ExperimentDraft
from explorer.app.form.kinds import KINDS
from explorer.app.form.typed import (
    FROM_FILE,
    domain_of,
    parameters_of,
    put,
    text_of,
    value_of,
    word_of,
)
from explorer.app.kit import heading
from explorer.fem.bases import CONSTANT, FIELD
from explorer.fem.geometry import SYMMETRIES
from explorer.readers.documents import to_inline
from explorer.support.errors import InputError
from explorer.survey.survey import SYMBOL_OF
from explorer.survey.units import SUBJECTS, Labels
from explorer.survey.unknowns import is_sought

_KNOWN, _DESCRIBED, _HOW = "known", "described", "how"
_SOUGHT_AS = {
    "an unknown constant": CONSTANT,
    "an unknown field": FIELD,
    "known": _KNOWN,
    "with limits or zones": _DESCRIBED,
}
_MEANINGS = {"D": "D, diffusion", "sigma": "σ, loss", "c": "c, capacity"}
_UNITS = ("length", "time", "u", "rate")
_LIMITS = {"fit": CONSTANT, "min": 0}
_ABOUT_LIMITS = (
    "Add start, min, max or prior = { mean = 2, std = 0.1 }. For layers, write "
    '{ fit = "zones", zones = { top = "x < 0.1", below = "rest" } }.'
)
_OUTLINES = {
    "through the outermost values": kinds.VALUES,
    "half a cell beyond them": kinds.EDGES,
}
_ABOUT_THE_DOMAIN = (
    "Type the ends of each axis, as in 0, 2, 0, 1; or disc or plane; or drop a mesh."
)
_ABOUT_THE_SHAPE = (
    "With a symmetry, x is the radius, and the domain may end at inf. The ratio is D across the "
    "angle's direction, over D along it."
)


def pair_controls(
    boxes: Boxes, draft: SurveyDraft, experiment: ExperimentDraft, method: Any
) -> list[Any]:
    kit = boxes.kit
    domain, *outline = _domain(boxes, draft, [experiment])
    title = kit.html(heading("4. Seek D and σ as fields"))
    return [title, kit.row("ce-pair", domain, method), *outline, kit.help(_ABOUT_THE_DOMAIN)]


def _domain(boxes: Boxes, draft: SurveyDraft, drafts: list[ExperimentDraft]) -> list[Any]:
    """Its box; and for rasters, the choice of where the boundary runs."""
    tables = [each.table for each in drafts if each.tables]
    has_cells = draft.file is None and bool(tables) and all(map(kinds.has_cells, tables))
    has_pixels = any(each.pixels for each in tables)

    def default() -> str:
        if has_pixels:
            is_stated = all(each.pixel_size for each in tables)
            return "the whole picture" if is_stated else "e.g. 0, 2, 0, 1"
        try:
            ends = building.domain_of_rasters(draft, drafts) if has_cells else None
        except InputError:
            return "as chosen below"
        return text_of(ends) if ends else "to the outermost sensors"

    box = boxes.text("Domain", draft.keys, "domain", default, domain_of)
    if has_cells or (has_pixels and drafts[0].is_pair):
        return [box, _outline(boxes, draft, drafts, has_pixels)]
    return [box]


def _outline(
    boxes: Boxes, draft: SurveyDraft, drafts: list[ExperimentDraft], has_pixels: bool
) -> Any:
    """It gives an empty box its domain, or places pixels in the domain that was typed."""

    def default() -> str:
        outline = kinds.EDGES if has_pixels else building.default_outline(draft, drafts)
        words = {own: f"{words} (usual)" for words, own in _OUTLINES.items()}
        return words.get(outline, "choose …")

    def show() -> None:
        row.visible = ("domain" in draft.keys) == has_pixels

    choose = partial(setattr, draft.form, "outline")
    select = boxes.question("The boundary runs", default, _OUTLINES, draft.form.outline, choose)
    row = boxes.row(boxes.at((kinds.OUTLINE,), select))
    return boxes.following(row, show)


def medium_controls(boxes: Boxes, draft: SurveyDraft, capacity: Any) -> list[Any]:
    """`capacity` is a column for c, which may change by itself."""
    kit = boxes.kit
    form = draft.form
    keys = form.keys
    in_time = draft.is_in_time

    def ambient() -> str:
        level = building.default_ambient(draft)
        return "0" if level is None else text_of(level)

    lag = [boxes.text("Their lag", keys, "lag", "none; e.g. 5, or fit")] if in_time else []
    domain, *outline = _domain(boxes, draft, draft.fitted)
    return [
        kit.html(heading("4. Say what is sought")),
        *(coefficient_controls(boxes, form, name) for name in ("D", "sigma")),
        *([capacity] if in_time else []),
        kit.row("ce-pair", domain, boxes.text("Ambient level", keys, "ambient", ambient)),
        *outline,
        kit.help(_ABOUT_THE_DOMAIN),
        *_shape(boxes, keys),
        _units(boxes, keys),
        _parameters(boxes, keys),
        _flaws_of_sensors(boxes, keys),
        *lag,
        boxes.text("Name of the survey", keys, "name", "that of its file", word_of),
    ]


def coefficient_controls(boxes: Boxes, form: Form, name: str) -> Any:
    kit = boxes.kit
    keys = form.keys
    value = keys.get(name, 1 if name == "c" else FIELD)
    kind = value if value in (FIELD, CONSTANT) else _DESCRIBED if is_sought(value) else _KNOWN
    symbol = SYMBOL_OF[name]
    subject = KINDS[form.kind].keys.get("subject") if form.kind in KINDS else None
    word = Labels(subject=subject, has_capacity=keys.get("c") != 1).word(name)
    select = kit.select(f"{symbol}, {word}" if word else _MEANINGS[name], _SOUGHT_AS, value=kind)

    def write(text: str) -> None:
        typed = value if text == FROM_FILE else value_of(text)
        keys[name] = "" if typed is None else typed
        form.chose_c |= name == "c"

    known = text_of(value) if kind == _KNOWN else ""
    described = text_of(value if kind == _DESCRIBED else _LIMITS)
    own = {
        _KNOWN: boxes.entry(f"Value of {symbol}", known, "e.g. 2, or 1 + x", write, (name,)),
        _DESCRIBED: boxes.entry(
            f"What is known of {symbol}", described, to_inline(_LIMITS), write, (name,)
        ),
    }
    advice = kit.help(_ABOUT_LIMITS)

    def show() -> None:
        for each, box in own.items():
            box.visible = select.value == each
        advice.visible = select.value == _DESCRIBED

    def chosen(kind: str) -> None:
        show()
        keys[name] = kind
        form.chose_c |= name == "c"
        if kind in own:
            write(own[kind].value)
        boxes.edited()

    show()
    pair = kit.row("ce-pair", boxes.at((name, _HOW), kit.watch(select, chosen)), own[_KNOWN])
    return kit.column("ce-fit ce-form", pair, own[_DESCRIBED], advice)


def _shape(boxes: Boxes, keys: dict[str, Any]) -> tuple[Any, Any]:
    def anisotropy(label: str, key: str, placeholder: str) -> Any:
        def own() -> dict[str, Any]:
            return dict(given) if isinstance(given := keys.get("anisotropy"), Mapping) else {}

        def write(text: str) -> None:
            put(table := own(), key, value_of(text))
            put(keys, "anisotropy", table or None)

        return boxes.entry(label, text_of(own().get(key)), placeholder, write, ("anisotropy", key))

    symmetries = {"none": "", **{each: each for each in SYMMETRIES}}
    row = boxes.kit.row(
        "ce-pair",
        boxes.option("Symmetry", symmetries, keys, "symmetry"),
        anisotropy("Ratio of D", "ratio", "1; or type fit"),
        anisotropy("Angle", "angle", "0; or type fit"),
    )
    is_used = bool(keys.keys() & {"symmetry", "anisotropy"})
    return boxes.folded("Symmetry, anisotropy …", is_used, row, boxes.kit.help(_ABOUT_THE_SHAPE))


def _units(boxes: Boxes, keys: dict[str, Any]) -> Any:
    def write(text: str) -> None:
        parts = [each.strip() for each in text.split(",") if each.strip()]
        put(keys, "units", dict(zip(_UNITS, parts, strict=False)) or None)

    given = keys.get("units")
    given = given if isinstance(given, Mapping) else {}
    given = {"time": "s", **given} if "u" in given else given
    text = ", ".join(str(given[k]) for k in _UNITS if k in given)
    subjects = {"any": "", **{each: each for each in SUBJECTS}}
    return boxes.kit.row(
        "ce-pair",
        boxes.entry("Units of x, t, u, rate", text, "none; e.g. m, d, m", write, ("units",)),
        boxes.option("Subject", subjects, keys, "subject"),
    )


def _parameters(boxes: Boxes, keys: dict[str, Any]) -> Any:
    given = keys.get("parameters", "")
    return boxes.entry(
        "Unknown numbers that formulas may name",
        to_inline(given)[1:-1].strip() if isinstance(given, Mapping) else str(given),
        "e.g. depth = { start = 0.2, min = 0 }",
        lambda text: put(keys, "parameters", parameters_of(text)),
        ("parameters",),
    )


def _flaws_of_sensors(boxes: Boxes, keys: dict[str, Any]) -> Any:
    flaws = {f"Sensors have unknown {key}": key for key in ("offsets", "gains")}
    ticked = [key for key in flaws.values() if keys.get(key) is True]

    def tick(chosen: list[str]) -> None:
        for key in flaws.values():
            put(keys, key, key in chosen or None)
        boxes.edited()

    group = pn.widgets.CheckBoxGroup(options=flaws, value=ticked, **boxes.kit.styled())
    return boxes.at(("offsets",), boxes.kit.watch(group, tick))
