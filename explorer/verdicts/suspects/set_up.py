"""Flaws of the set-up as described: a sign, a prior, a boundary, the start or the ambient level."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from explorer.fem.domains import Plane
from explorer.fem.fields.formulas import Formula
from explorer.forward.simulation import AMBIENT
from explorer.support.arrays import Array
from explorer.survey.conditions import Flux
from explorer.survey.experiment import MEASURED, Experiment, first_readings
from explorer.survey.sources import Distributed, Wells
from explorer.survey.survey import Survey
from explorer.survey.units import conversion, unit_named
from explorer.survey.unknowns import FIT, Sought, changed_in
from explorer.survey.wells import Well
from explorer.verdicts.examination import POSITIVE, Description, Examination, Flaw, Part
from explorer.verdicts.thresholds import LARGE_SHARE, NOTABLE_SHARE

_DISTANCES = np.geomspace(0.1, 2.5, 6)  # of a boundary beyond all, over the way that u reaches
_DIRECTIONS = 8
_RADII = 10  # of a well; from so far, its image is a point
_FAR = "boundary_distance"
_WAVES_OF_A_START = 3
_CLEAR_PATTERN = 3  # readings that count as one


def _negated(amount: Any) -> Any:
    is_given = isinstance(amount, Formula)
    return Formula(f"-({amount.text})", amount.parameters) if is_given else amount


def _reversed(part: Part) -> Experiment:
    """Turns any flows that are read; else every rate, source and flux; or else the readings.

    If the model reaches less than half of only some flows, it turns those.
    """
    experiment, misfit = part.experiment, part.misfit
    readings = experiment.readings
    if (is_flow := readings.is_flow).any():
        agreement = misfit.per_sensor(misfit.values * misfit.at_readings(part.state.modes))
        is_missed = is_flow & (agreement < misfit.per_sensor(misfit.values**2) / 2)
        is_turned = (is_missed if is_missed.any() else is_flow)[readings.sensor]
        values = np.where(is_turned, -readings.values, readings.values)
        return replace(experiment, readings=replace(readings, values=values))

    def reversed_well(well: Well) -> Well:
        return replace(well, rate=_negated(well.rate), initial=_negated(well.initial))

    sources = dict(experiment.sources)
    for key, each in sources.items():
        if isinstance(each, Wells):
            sources[key] = replace(each, members=tuple(map(reversed_well, each.wells)))
        elif isinstance(each, Distributed):
            sources[key] = Distributed(_negated(each.field))
    boundary = {
        side: Flux(_negated(each.q)) if isinstance(each, Flux) else each
        for side, each in experiment.boundary.items()
    }
    if (sources, boundary) != (experiment.sources, experiment.boundary):
        return replace(experiment, sources=sources, boundary=boundary)
    return replace(experiment, readings=replace(readings, values=-readings.values))


def _is_an_undershoot(part: Part) -> bool:
    """Tells whether the sensors see u move against its main direction.

    Ahead of a steep front, finite elements swing the other way, and a fit can seize on that.
    """
    rise = part.assembly.temporal_basis.table[-1] @ part.state.modes - part.state.base
    read = part.misfit.observe @ rise
    return bool(rise[np.abs(rise).argmax()] * read[np.abs(read).argmax()] < 0)


def priors(fit: Examination) -> Iterator[Description]:
    """Suspects the user's priors. One that is decades off makes the whole signal pass for noise."""

    def freed(sought: Sought) -> Sought:
        return replace(sought, prior=None, start=sought.guess) if sought.prior else sought

    survey = changed_in(fit.survey, Sought, freed)
    if survey is not fit.survey and any(fit.leave_more_than(LARGE_SHARE)):
        yield Description("no priors", survey)


def sign(fit: Examination) -> Iterator[Description]:
    """Suspects a wrong sign, in the experiments of which the model explains little."""

    def is_doubtful(part: Part) -> bool:
        return bool(part.assembly.gauges) or _is_an_undershoot(part)  # users count flows either way

    every = zip(fit.parts, *map(fit.leave_more_than, (LARGE_SHARE, NOTABLE_SHARE)), strict=True)
    is_poor = [large or (notable and is_doubtful(part)) for part, large, notable in every]
    if any(is_poor):
        marked = zip(fit.parts, is_poor, strict=True)
        experiments = tuple(_reversed(part) if poor else part.experiment for part, poor in marked)
        text = "the opposite sign of the rate or the readings"
        if not all(is_poor):
            text += f" in experiment {', '.join(map(str, np.flatnonzero(is_poor) + 1))}"
        yield Description(text, replace(fit.survey, experiments=experiments))


def _mirrored(centre: Array, normal: Array, distance: float, points: Array) -> Array:
    """Reflects points in the line that has this normal, at that distance from the centre."""
    return points + 2 * (distance - (points - centre) @ normal)[:, None] * normal


def _image(well: Well, centre: Array, normal: Array, far: float, is_barrier: bool) -> Well:
    """Returns a well's mirror image.

    It has the same rate behind a barrier, and else the opposite.
    """
    at = _mirrored(centre, normal, 0.0, np.array([well.at]))[0]
    formulas = tuple(
        (axis, Formula.naming(f"{at[axis]:.12g} + {2 * normal[axis]:.12g}*{_FAR}", {_FAR: far}))
        for axis in range(len(at))
    )
    rate = well.rate if is_barrier else _negated(well.rate)
    return Well(
        at=well.at,
        rate=rate,
        start=well.start,
        stop=well.stop,
        formulas=formulas,
        switches=well.switches,
    )


def _with_images(
    survey: Survey, centre: Array, normal: Array, far: Sought, is_barrier: bool
) -> Survey | None:
    """Adds the image wells, at a fitted distance. It needs wells of known rates and places."""
    experiments = []
    for each in survey.experiments:
        wells = each.sources.get("wells")
        if not isinstance(wells, Wells) or len(each.sources) > 1 or _FAR in survey.parameters:
            return None
        running = [
            well for well in wells.wells if well.rate is not None or well.initial is not None
        ]
        if any(well.formulas or not isinstance(well.rate, Formula) for well in running):
            return None
        images = [_image(well, centre, normal, far.start or 0, is_barrier) for well in running]
        experiments.append(replace(each, sources={"wells": Wells((*wells.wells, *images))}))
    parameters = {**survey.parameters, _FAR: far}
    return replace(survey, experiments=tuple(experiments), parameters=parameters)


def boundary(fit: Examination) -> Iterator[Flaw]:
    """Suspects a straight barrier or river on the plane.

    By the method of images, that adds or subtracts the rise of u at a sensor's mirror image.
    """
    survey = fit.survey
    wells = np.vstack([each.wells for each in survey.experiments])
    if not isinstance(survey.domain, Plane) or survey.anisotropy or not len(wells):
        return
    if not fit.is_only_pumped:
        return
    centre = wells.mean(axis=0)
    offsets = np.vstack([survey.points, wells]) - centre
    rest = fit.u - fit.rise
    widest = max((each.radius for each in survey.geometry.holes), default=0.0)

    def describe(normal: Array, least: float, distance: float, sizes: Array) -> Description:
        is_barrier = bool(sizes[0] > 0)
        far = Sought(start=float(distance), low=float(least))
        kind = "a barrier" if is_barrier else "a river or lake"
        return Description(
            f"a nearby boundary ({kind}, at a distance of {{}})",
            _with_images(survey, centre, normal, far, is_barrier),
            size=(_FAR, distance),
        )

    # One sensor and one well cannot tell the direction, so it is taken across their line.
    first = np.arctan2(offsets[0, 1], offsets[0, 0]) + np.pi / 2
    count = 1 if len(np.unique(offsets, axis=0)) <= 2 else _DIRECTIONS
    lines = []
    for angle in first * (count == 1) + 2 * np.pi * np.arange(count) / count:
        normal = np.array([np.cos(angle), np.sin(angle)]).round(12)
        least = (offsets @ normal).max() + max(0.01 * survey.domain.extent, _RADII * widest)
        reach = min(fit.typical.influence, 1e3 * survey.domain.extent)
        lines += [(normal, least, distance) for distance in least + reach * _DISTANCES]
    images = fit.at([partial(_mirrored, centre, normal, distance) for normal, _, distance in lines])
    for line, u in zip(lines, images, strict=True):
        yield Flaw(u - rest, partial(describe, *line), most=1)


def _starting(survey: Survey, initial: str) -> Survey:
    """Returns the survey with that initial state in each of its experiments in time."""
    experiments = (e if e.steady else replace(e, initial=initial) for e in survey.experiments)
    return replace(survey, experiments=tuple(experiments))


def start(fit: Examination) -> Iterator[Flaw | Description]:
    """Suspects the initial state: its level, its being uniform, or the need to measure it."""
    survey = fit.survey
    initials = [each.initial for each in survey.experiments if not each.steady]
    if MEASURED in initials:
        if all(0 <= each.start <= each.end / 10 for each in survey.experiments):
            yield Description("a uniform start", _starting(survey, FIT))
        return
    if not initials:
        return

    def responses(starts: list[Array]) -> Array:
        def of_part(start: Array, part: Part) -> Array | None:
            return None if part.experiment.steady else part.response_to_start(start)

        return np.column_stack([fit.column(partial(of_part, each)) for each in starts])

    domain = survey.domain
    ones = fit.elements.uniform
    if domain.bounded and not (survey.memory or survey.has_functionals):
        scaled = np.pi * (fit.elements.points - domain.lower) / domain.sides
        waves = [
            ones * np.cos(k * x) / k for x in scaled.T for k in range(1, _WAVES_OF_A_START + 1)
        ]
        uneven = Description("a start that is not uniform", _starting(survey, MEASURED))
        columns = responses([ones, *waves])
        yield Flaw(columns, lambda sizes: uneven)
    sites = [each for each in survey.sites() if _has_a_given_level(each.experiment)]
    if not sites:
        return
    site = sites[0]
    readings = site.experiment.readings
    level = float(site.rest_of(0))
    which = f" in experiment {survey.experiments.index(site.experiment) + 1}" * bool(site.suffix)
    swing = np.ptp(readings.values) or np.inf

    def near(estimate: float) -> Description:
        return Description(
            "another level at the start, near {}" + which,
            _starting(survey, FIT),
            size=(site.number("initial", FIT).name, estimate),
            digits=3 + int(np.log10(max(abs(estimate) / swing, 1))),
        )

    first = float(np.median(first_readings(readings)[1]))
    reads_levels = not (survey.offsets or readings.is_zero_at_rest.any())
    is_far = abs(first - level) > swing / 2 and reads_levels
    if is_far and fit.state.residuals.seen_inflation.max() > _CLEAR_PATTERN:
        # Our fit has bent the coefficients to reach the readings, too far to be linearised.
        yield near(first)
    else:
        yield Flaw(responses([ones]), lambda sizes: near(level + sizes[0]))


def _has_a_given_level(experiment: Experiment) -> bool:
    return isinstance(experiment.initial, Formula) and not experiment.initial.variables


def ends(fit: Examination) -> Iterator[Flaw]:
    """Suspects that measured ends change more between their readings than has been estimated."""
    seldom = Description("measured ends that change more between their readings")
    for errors in fit.errors_of_ends:
        pairs = zip(fit.parts, errors, strict=True)
        padded = [np.pad(each, (0, len(part.design_rows) - len(each))) for part, each in pairs]
        yield Flaw(np.concatenate(padded), lambda sizes: seldom, limits=POSITIVE)


def _lowest_level(survey: Survey) -> float:
    """Returns absolute zero, on a scale such as Celsius. In kelvin, u may be a difference."""
    if survey.units is None:
        return -np.inf
    found = conversion(unit_named("K"), survey.units.of("u", survey.geometry.dimension))
    return found[1] if found and found[1] else -np.inf


def ambient(fit: Examination) -> Iterator[Flaw]:
    """Suspects the ambient level.

    A wrong one acts as a uniform source, also where it has driven the fitted σ to zero.
    """
    survey = fit.survey
    has_transfer = any(part.assembly.entries for part in fit.parts)
    loses = "sigma" in survey.unknown or fit.medium.coefficients["sigma"].any()
    if not (isinstance(survey.ambient, float) and (loses or has_transfer)):
        return
    ones = fit.elements.uniform
    uniform = fit.elements.load(np.ones(len(fit.elements.quadrature_points)))
    is_faint = loses and not fit.medium.coefficients["sigma"].any()
    column = fit.column(
        lambda part: part.response(load=uniform if is_faint else part.state.operator @ ones)
    )

    def describe(sizes: Array) -> Description:
        return Description(
            "another ambient level, which the data put near {}",
            replace(survey, ambient=FIT),
            size=(AMBIENT.name, level + sizes[0] / per_level),
            limits={AMBIENT.name: (lowest, np.inf)},
        )

    level = survey.ambient
    per_level = fit.typical.rate if is_faint else 1
    lowest = _lowest_level(survey)
    limits = (lowest - level) * per_level, np.inf
    yield Flaw(column, describe, limits=limits)
