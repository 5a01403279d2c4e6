"""Flaws of the geometry: a resistance or a side's storage left out, or another symmetry."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from explorer.assessment.examination import Examination, Part
from explorer.assessment.suspects.base import POSITIVE, Description, Flaw
from explorer.assessment.thresholds import OF_THE_MODEL
from explorer.errors import InputError
from explorer.fem.elements import Facets
from explorer.fem.geometry import SYMMETRIES
from explorer.fem.sides import REST
from explorer.model.binding import changed_in
from explorer.model.conditions import NoFlux, Storage
from explorer.model.sources.well import Well
from explorer.model.survey import Survey
from explorer.model.survey_checks import check_set_up
from explorer.model.terms import FIT
from explorer.support.arrays import Array


def with_wells(survey: Survey, change: Callable[[Well], Well]) -> Survey:
    return replace(survey, experiments=changed_in(survey.experiments, Well, change))


def resistance(fit: Examination) -> Iterator[Flaw]:
    """The same at all bodies that have none. It adds resistance·Q to their levels."""
    survey = fit.survey

    def jumps(part: Part) -> list[int]:
        bodies = part.assembly.site.experiment.bodies
        return [fit.elements.of_walls[e.wall][1] for e in bodies if e.wall and e.resistance is None]

    def of_part(part: Part) -> Array:
        change = np.zeros(fit.elements.size)
        change[jumps(part)] = -(part.state.operator.diagonal()[jumps(part)] ** 2)
        return part.response(sparse.diags_array(change))

    def with_resistance(well: Well) -> Well:
        return replace(well, resistance=FIT) if well.wall and well.resistance is None else well

    def describe(sizes: Array) -> Description:
        is_a_well = any("wells" in each.sources for each in survey.experiments)
        text = "a resistance at the well (a skin)" if is_a_well else "a contact resistance"
        return Description(text=text, survey=with_wells(survey, with_resistance))

    if any(jumps(each) for each in fit.parts):
        yield Flaw(
            columns=fit.column(of_part), largest=OF_THE_MODEL, describe=describe, limits=POSITIVE
        )


def side_storage(fit: Examination) -> Iterator[Flaw]:
    """On a side that is said to be tight: a water table, or a plate."""
    survey = fit.survey
    elements = fit.elements

    def is_tight(part: Part, side: str) -> bool:
        experiment = part.assembly.site.experiment
        boundary = experiment.boundary
        return not experiment.steady and isinstance(boundary.get(side, boundary[REST]), NoFlux)

    def of_part(side: str, part: Part) -> Array:
        if not is_tight(part, side):
            return np.zeros(len(part.spots))
        site = part.assembly.site
        facets = Facets(elements, site.geometry.sides(elements.space, [side])[side])
        entries = facets.mass_entries(np.ones(len(facets.quadrature_points)))
        return part.response(storage=elements.pattern.matrix(entries))

    def describe(side: str, sizes: Array) -> Description:
        pairs = zip(survey.experiments, fit.parts, strict=True)
        experiments = tuple(
            replace(each, boundary={**each.boundary, side: Storage(FIT)})
            if is_tight(part, side)
            else each
            for each, part in pairs
        )
        what = "a water table" if side == "top" else "a plate"
        text = f"storage on the side {side!r}, such as {what}"
        changed = replace(survey, experiments=experiments)
        return Description(text=text, survey=changed, limits={f"storage_{side}": limits})

    # A water table yields no more than the volume that it drains.
    is_a_yield = survey.labels.word("c") == "specific storage"
    limits = (0.0, 1.0) if is_a_yield else POSITIVE
    for side in survey.geometry.side_names if not survey.steady else ():
        if any(is_tight(part, side) for part in fit.parts):
            column = fit.column(partial(of_part, side))
            yield Flaw(
                columns=column,
                largest=OF_THE_MODEL,
                describe=partial(describe, side),
                limits=limits,
            )


def symmetry(fit: Examination) -> Iterator[Description]:
    """Along one coordinate, the body may be a slab, a cylinder or a sphere."""
    survey = fit.survey
    if survey.domain.dimension > 1 or not fit.has_pattern:
        return
    for other in (each for each in (None, *SYMMETRIES) if each != survey.symmetry):
        if other is None and survey.geometry.bore:
            continue
        with suppress(InputError):
            changed = _with_symmetry(survey, other)
            check_set_up(changed)
            yield Description(text=f"{other or 'no'} symmetry", survey=changed)


def _with_symmetry(survey: Survey, symmetry: str | None) -> Survey:
    """An axis at 0 stands for a tight side there, and the other way round."""
    experiments = []
    for each in survey.experiments:
        boundary = dict(each.boundary)
        if survey.geometry.has_axis:
            boundary |= {} if symmetry else {"left": NoFlux()}
        elif survey.domain.lower[0] == 0 and boundary.pop("left", boundary[REST]) != NoFlux():
            raise InputError("The side left is not tight, and so cannot be an axis.")
        experiments.append(replace(each, boundary=boundary))
    return replace(survey, symmetry=symmetry, experiments=tuple(experiments))
