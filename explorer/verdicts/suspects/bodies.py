"""Flaws of the geometry: a storage or a resistance that was left out, or another symmetry."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from explorer.fem.domains import REST
from explorer.fem.elements import Facets
from explorer.fem.fields.formulas import Formula
from explorer.fem.geometry import SYMMETRIES, Bore, Hole, Node, Wall
from explorer.fem.radial import RadialElements
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.checks import check_set_up
from explorer.survey.conditions import NoFlux, Storage
from explorer.survey.sources import distances_from
from explorer.survey.survey import Survey
from explorer.survey.units import conversion, metres_in, unit_named
from explorer.survey.unknowns import FIT, changed_in
from explorer.survey.wells import Well
from explorer.verdicts import thresholds
from explorer.verdicts.examination import (
    POSITIVE,
    Description,
    Examination,
    Flaw,
    Limits,
    Part,
    is_an_aquifer,
    measure,
)

_BRIEF = 0.01  # of its record; a well that ran for longer was pumped, and is no slug


def with_wells(survey: Survey, change: Callable[[Well], Well]) -> Survey:
    """Returns the survey with every well, block and electrode changed."""
    return replace(survey, experiments=changed_in(survey.experiments, Well, change))


def resistance(fit: Examination) -> Iterator[Flaw]:
    """Suspects a skin or a contact resistance, the same at all bodies that have none.

    It adds resistance·Q to the level of a body through which Q flows.
    """
    survey = fit.survey

    def jumps(part: Part) -> list[int]:
        bodies = part.experiment.bodies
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
        return Description(text, with_wells(survey, with_resistance))

    if any(jumps(each) for each in fit.parts):
        yield Flaw(fit.column(of_part), describe, limits=POSITIVE)


def side_storage(fit: Examination) -> Iterator[Flaw]:
    """Suspects storage on a side that is said to be tight, as of a water table or a plate."""
    survey = fit.survey
    elements = fit.elements

    def is_tight(part: Part, side: str) -> bool:
        boundary = part.experiment.boundary
        return not part.experiment.steady and isinstance(boundary.get(side, boundary[REST]), NoFlux)

    def of_part(side: str, part: Part) -> Array | None:
        if not is_tight(part, side):
            return None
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
        return Description(text, changed, limits={f"storage_{side}": limits})

    # A water table yields no more than the volume that it drains.
    is_a_yield = is_an_aquifer(survey.labels) and survey.geometry.dimension == 3
    limits = (0.0, 1.0) if is_a_yield else POSITIVE
    for side in survey.geometry.side_names if not survey.steady else ():
        if any(is_tight(part, side) for part in fit.parts):
            column = fit.column(partial(of_part, side))
            yield Flaw(column, partial(describe, side), limits=limits)


def symmetry(fit: Examination) -> Iterator[Description]:
    """Suspects another symmetry: along one coordinate, a slab, a cylinder or a sphere."""
    survey = fit.survey
    if survey.domain.dimension > 1 or not fit.has_pattern:
        return
    for other in (each for each in (None, *SYMMETRIES) if each != survey.symmetry):
        if other is None and survey.geometry.bore:
            continue
        with suppress(InputError):
            changed = _with_symmetry(survey, other)
            check_set_up(changed)
            yield Description(f"{other or 'no'} symmetry", changed)


def _with_symmetry(survey: Survey, symmetry: str | None) -> Survey:
    """Changes the symmetry. An axis at 0 stands for a tight side there, and the other way round."""
    experiments = []
    for each in survey.experiments:
        boundary = dict(each.boundary)
        if survey.geometry.has_axis:
            boundary |= {} if symmetry else {"left": NoFlux()}
        elif survey.domain.lower[0] == 0 and boundary.pop("left", boundary[REST]) != NoFlux():
            raise InputError("The side left is not tight, and so cannot be an axis.")
        experiments.append(replace(each, boundary=boundary))
    return replace(survey, symmetry=symmetry, experiments=tuple(experiments))


def _is_a_slug(well: Well, survey: Survey) -> bool:
    """Tells whether a well ran only briefly, and before the first reading."""
    return all(
        well.stop <= each.readings.frames[0][0]
        and well.stop - max(well.start, each.start) < _BRIEF * (each.end - each.start)
        for each in survey.experiments
    )


def _widest_radius(survey: Survey) -> float:
    if survey.units is None:
        return np.inf
    return thresholds.WIDEST_WELL / metres_in(survey.units.length, "length")


def _of_water(survey: Survey) -> float:
    """Returns what a volume of open water stores, in the units of c. It is 0 in those of heat."""
    if survey.units is None:
        return 1.0
    found = conversion(unit_named("m/m"), survey.units.of("c", survey.geometry.dimension))
    return found[0] if found else 0.0


def _largest_capacity(fit: Examination) -> float:
    """Returns the most that a body's volume can store. The medium is a guide, if the fit holds."""
    water = _of_water(fit.survey)
    if any(fit.leave_more_than(thresholds.LARGE_SHARE)):
        return np.inf
    return max(water, thresholds.BODY_CONTRAST * fit.typical.coefficients["c"])


def _storage_limits(fit: Examination, well: Well) -> Limits:
    """Bounds a well's storage: from a casing far inside its wall, to one that reaches a sensor."""
    survey = fit.survey
    if survey.geometry.dimension != 2 or not isinstance(well.wall, Hole | Bore | None):
        return POSITIVE
    radius = well.wall.size if well.wall else 0.0
    distances = distances_from(replace(well, wall=None), survey.points)
    is_outside = distances > radius * (1 + thresholds.THIN_WELL)
    widest = max(distances[is_outside].min(initial=_widest_radius(survey)), radius)
    least = np.pi * radius**2 * _of_water(survey) / thresholds.BODY_CONTRAST
    return least, np.pi * widest**2 * _largest_capacity(fit)


def _fitted_limits(
    fit: Examination, changed: Survey, is_chosen: Callable[[Well], bool]
) -> dict[str, Limits]:
    """Returns those limits by the names that the chosen bodies' storages have among the
    constants."""
    return {
        site.of_body("storage", body.name, FIT).name: _storage_limits(fit, body)
        for site in changed.sites()
        for body in site.experiment.bodies
        if body.storage == FIT and is_chosen(body)
    }


def _radius_for(fit: Examination, well: Well, storage: float | None) -> float:
    """Chooses a radius for a well that was given as a point, so that it can have a storage.

    That is the way to a sensor which stands in for its level, or else what would hold that storage.
    It is 0 if a sensor stands on the point, since a wall would shut that in.
    """
    survey = fit.survey
    nearest, *others = np.unique(distances_from(well, survey.points))
    widest = _widest_radius(survey)
    capacity = max(_of_water(survey), fit.typical.coefficients["c"])
    holding = np.sqrt((storage or 0) / (np.pi * capacity))
    is_its_own = nearest < thresholds.THIN_WELL * others[0] if others else _is_a_slug(well, survey)
    is_too_wide = storage is not None and nearest**2 > thresholds.BODY_CONTRAST * holding**2
    if is_its_own and nearest <= widest and not is_too_wide:
        return float(nearest)
    thin = np.clip(holding, thresholds.THINNEST_WELL * nearest, thresholds.THIN_WELL * nearest)
    return float(min(thin, widest))


def _wall_for(fit: Examination, well: Well, storage: float | None) -> Wall | None:
    """Returns the well's wall, or makes one for a point.

    It returns None where there can be none.
    """
    survey = fit.survey
    if well.wall or well.formulas or survey.domain.dimension == 3:
        return well.wall
    if survey.geometry.dimension == 1:
        return Node(well.at)
    if not (radius := _radius_for(fit, well, storage)):
        return None
    if not survey.symmetry:
        return Hole(well.at, radius)
    can_be_bored = survey.geometry.is_graded and (well.screen or len(well.at) == 1)
    return Bore((radius, *well.at[1:]), radius, well.screen) if can_be_bored else None


def _wells_in_time(part: Part) -> list[Well]:
    return [] if part.experiment.steady else part.experiment.all_wells


def _column(fit: Examination, is_chosen: Callable[[Well], bool]) -> Array:
    """Returns the column for a unit of storage more in each of the chosen wells."""

    def of_part(part: Part) -> Array | None:
        pulses = [each.pulse(fit.elements) for each in _wells_in_time(part) if is_chosen(each)]
        if not pulses:
            return None
        columns = sparse.csr_array(np.array(pulses))
        return part.response(storage=columns.T @ columns)

    return fit.column(of_part)


def _noun(survey: Survey) -> str:
    return "well" if any("wells" in each.sources for each in survey.experiments) else "block"


def left_out(fit: Examination) -> Iterator[Flaw | Description]:
    """Suspects wellbore storage, the same in all wells that have none."""
    survey = fit.survey

    def lacks_it(well: Well) -> bool:
        return well.storage is None and well.level is None

    def describe(sizes: Array | None) -> Description:
        def with_storage(well: Well) -> Well:
            wall = _wall_for(fit, well, None if sizes is None else sizes[0])
            if wall is None or not lacks_it(well):
                return well
            return replace(well, at=wall.place, wall=wall, storage=FIT)

        text = f"storage in the {_noun(survey)}"
        changed = with_wells(survey, with_storage)
        walls = changed.geometry.walls
        if added := [e.size for e in walls if e.size and e not in survey.geometry.walls]:
            text += f" (given a radius of {measure(survey.labels, added[0], 'x')})"
        storing = {e.wall for own in survey.experiments for e in own.bodies if not lacks_it(e)}
        limits = _fitted_limits(fit, changed, lambda body: body.wall not in storing)
        return Description(text, changed if walls else None, limits=limits)

    if not (wells := [e for part in fit.parts for e in _wells_in_time(part) if lacks_it(e)]):
        return
    has_a_slug = any(_is_a_slug(each, survey) for each in wells)  # there it is all that matters
    if any(fit.leave_more_than(thresholds.NOTABLE_SHARE if has_a_slug else thresholds.LARGE_SHARE)):
        yield describe(None)
        return
    yield Flaw(
        _column(fit, lacks_it),
        describe,
        limits=(0.0, max(_storage_limits(fit, each)[1] for each in wells)),
    )


def misjudged(fit: Examination) -> Iterator[Flaw | Description]:
    """Suspects a wrong storage in each body for which that is given as a number."""
    survey = fit.survey
    given = {
        well.wall: well
        for part in fit.parts
        for well in _wells_in_time(part)
        if isinstance(well.storage, Formula) and not well.storage.parameters
    }

    def is_the_same(well: Well, other: Well) -> bool:
        return other.wall == well.wall and other.storage == well.storage

    def describe(well: Well, sizes: Array | None = None) -> Description:
        def freed(other: Well) -> Well:
            return replace(other, storage=FIT) if is_the_same(well, other) else other

        changed = with_wells(survey, freed)
        (name, *_) = limits = _fitted_limits(fit, changed, lambda body: body.wall == well.wall)
        stated = survey.labels.with_unit(f"{well.value_of('storage'):.4g}", "storage")
        whose = f" {well.in_words}" * (len(given) > 1)
        return Description(
            f"another storage in the {_noun(survey)}{whose} ({{}}, where {stated} is given)",
            changed,
            size=(name, well.value_of("storage") + (0 if sizes is None else sizes[0])),
            limits=limits,
            unknowns=1,
        )

    is_poor = fit.has_pattern or any(fit.leave_more_than(thresholds.LARGE_SHARE))
    is_on_a_line = isinstance(fit.elements, RadialElements) or survey.domain.dimension == 1
    is_quick = is_on_a_line and len(given) == 1 and not fit.state.parameters.fields
    for well in given.values():
        # A wrong one can drive D and c decades away, where a derivative says nothing.
        if is_poor or (is_quick and well.rate is not None):
            yield describe(well)
        storage = well.value_of("storage")
        yield Flaw(
            _column(fit, partial(is_the_same, well)),
            partial(describe, well),
            most=storage or np.inf,
            limits=(-storage, max(_storage_limits(fit, well)[1] - storage, 0)),
        )
