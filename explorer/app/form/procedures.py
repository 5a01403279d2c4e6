"""What the form does with an experiment, which is either part of a survey or the paper's pair."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from explorer.app.form import building
from explorer.app.form.boxes import Boxes
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import FILES, LONG, PAIR, STORED, WIDE
from explorer.app.form.medium import domain_controls, medium_card
from explorer.app.form.set_up import set_up_card, set_up_picture
from explorer.app.form.typed import refuse_doubts, split_domain
from explorer.fem.domains import Box, Domain
from explorer.paper.reading import read_measurements
from explorer.plots.spec import Plot
from explorer.readers.tables.films import placed
from explorer.readers.tables.table import Table
from explorer.readers.typed import has_a_unit
from explorer.support.errors import InputError
from explorer.support.typed import refusal
from explorer.survey.survey import Survey

_METHODS = {"joint, with uncertainty": "joint", "two-step": "two-step"}
_OF_A_PAIR = ("f1", "f2", "g", "columns", "frame_times")
_ABOUT_THE_PAIR = (
    "A source may also name a column. For wells or other conditions on the boundary, say under "
    "step 2 that the sensors have x, y in columns."
)


@dataclass(frozen=True)
class Procedure:
    """The parts of the form that depend on what an experiment is for."""

    set_up_card: Callable[[Boxes], list[Any]]  # step 3
    medium_card: Callable[[Boxes], list[Any]]  # step 4
    picture: Callable[[SurveyDraft], list[Plot]]
    build: Callable[[SurveyDraft], Survey]
    button: str
    can_be_saved: bool  # as a survey file
    settings: tuple[str, ...] = ()  # those of the draft's settings that step 4 asks for


def _sources_of_the_pair(boxes: Boxes) -> list[Any]:
    """Returns step 3 for the pair: its two sources, and the boundary value that they share."""
    experiment = boxes.draft.experiment
    text = boxes.texts(experiment.entry)
    sources = [
        text(f"Source {f}", f, "its column" if f in experiment.roles else "e.g. 10, or 1 + x")
        for f in ("f1", "f2")
    ]
    boundary = text("Boundary value g", "g", "from the data")
    parts = boxes.kit.pair(*sources), boundary, boxes.kit.help(_ABOUT_THE_PAIR)
    return [boxes.kit.column("ce-fit ce-form", *parts)]


def _medium_of_the_pair(boxes: Boxes) -> list[Any]:
    """Returns step 4 for the pair, which asks only for the domain and the method."""
    settings = boxes.draft.settings
    method = boxes.kit.select("Method", _METHODS, value=settings["method"])
    boxes.kit.watch(method, partial(settings.__setitem__, "method"))
    domain = domain_controls(boxes, [boxes.draft.experiment], method, places_pixels=True)
    return [boxes.kit.heading("4. Seek D and σ as fields"), *domain]


def _build_the_pair(draft: SurveyDraft) -> Survey:
    """Reads the experiment on show alone, as `read_measurements` would."""
    experiment = draft.experiment
    entry = draft.keys_of(experiment)
    given = {key: entry.get(key) for key in _OF_A_PAIR}
    typed = given | {"domain": draft.keys.get("domain")}
    refuse_doubts(typed)
    for key, value in typed.items():
        parts = split_domain(value)[1] if key == "domain" and isinstance(value, str) else [value]
        if any(map(has_a_unit, parts)):
            raise refusal("The pair takes no units. Type it in those of its table.", key)
    domain = building.domain_for(draft, [experiment])
    if isinstance(domain, Mapping):
        given["mesh"] = draft.folder.file(domain["mesh"])
    else:
        given["domain"] = domain
    table = experiment.table
    if table.pixels and draft.domain and draft.form.outline == building.VALUES:
        table = _with_values_on_the_boundary(table, draft.domain)
    return read_measurements(table, **given).survey


def _with_values_on_the_boundary(table: Table, domain: Domain) -> Table:
    """Places pixels without coordinates so that the outermost lie on the domain's sides."""
    if domain.dimension != len(table.pixels) or min(table.pixels) < 2:
        return table
    margin = domain.sides / (np.array(table.pixels) - 1) / 2
    return placed(table, Box(tuple(domain.lower - margin), tuple(domain.upper + margin)))


_OF_A_SURVEY = Procedure(
    set_up_card,
    medium_card,
    set_up_picture,
    building.build_survey,
    button="Fit the survey",
    can_be_saved=True,
)
_OF_THE_PAPER = Procedure(
    _sources_of_the_pair,
    _medium_of_the_pair,
    lambda draft: [],
    _build_the_pair,
    button="Recover from these data",
    can_be_saved=False,
    settings=("method",),
)
# By the layout of the experiment on show.
PROCEDURES = dict.fromkeys((WIDE, LONG, FILES, STORED), _OF_A_SURVEY) | {PAIR: _OF_THE_PAPER}


def survey_of(draft: SurveyDraft) -> Survey:
    """Builds the survey that the form shows, or raises an InputError that blames a box."""
    if draft.faults and (draft.file or not draft.experiments):
        raise InputError(draft.faults[0])
    if not draft.experiments:
        raise InputError("There is no table yet. Drop one above.")
    return PROCEDURES[draft.experiment.layout].build(draft)
