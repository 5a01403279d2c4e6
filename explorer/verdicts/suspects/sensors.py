"""Flaws of the sensors, and of the clock."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Formula
from explorer.fem.fields.tabulated import TimeSeries
from explorer.joint.thresholds import SENSOR_ERROR
from explorer.support.arrays import Array, Sparse
from explorer.support.formatting import percent
from explorer.support.limits import PARAMETERS
from explorer.survey.conditions import Flux
from explorer.survey.experiment import MEASURED, Experiment
from explorer.survey.survey import Survey
from explorer.survey.unknowns import FIT, LAG, Sought, changed_in, found_in
from explorer.survey.wells import Well
from explorer.verdicts.examination import Description, Examination, Flaw, Part, measure
from explorer.verdicts.thresholds import MISPLACED, MOST_SENSORS

_NUDGE = 1e-4  # of the sensors' spread

_SHIFT = "clock_shift"
_AMPLIFIED = 3  # a change of a rate shows in the readings by no more than so many times its share


def _have_series(fit: Examination) -> bool:
    """Tells whether there are few sensors with several readings each.

    With one reading each, their flaws are only more noise.
    """
    sensors = max(len(each.points) for each in fit.parts)
    return sensors <= MOST_SENSORS and fit.sensor_count <= min(MOST_SENSORS, len(fit.u) / 2)


def _by_sensor(fit: Examination, pattern: Array) -> Sparse:
    """Splits a column into one for each sensor."""
    return sparse.csr_array((pattern, (np.arange(len(pattern)), fit.sensor)))


def _largest(sizes: Array) -> float:
    return float(np.abs(sizes).max())


def _up_to(fit: Examination, sizes: Array, name: str) -> str:
    return measure(fit.survey.labels, _largest(sizes), name)


def offsets(fit: Examination) -> Iterator[Flaw]:
    """Suspects that each sensor adds a constant of its own."""

    def describe(sizes: Array) -> Description:
        text = f"sensor offsets of up to {_up_to(fit, sizes, 'offset')}"
        return Description(text, replace(fit.survey, offsets=True))

    if _have_series(fit) and not fit.survey.offsets:
        yield Flaw(_by_sensor(fit, 1 + 0 * fit.u), describe, largest=SENSOR_ERROR)


def gains(fit: Examination) -> Iterator[Flaw]:
    """Suspects that each sensor multiplies the rise of u by a factor of its own."""

    def describe(sizes: Array) -> Description:
        text = f"sensor gains that are up to {percent(_largest(sizes))} off"
        return Description(text, replace(fit.survey, gains=True))

    if _have_series(fit) and not fit.survey.gains:
        columns = _by_sensor(fit, fit.rise)
        yield Flaw(columns, describe, largest=SENSOR_ERROR, limits=(-1, np.inf))


def lag(fit: Examination) -> Iterator[Flaw]:
    """Suspects slow sensors. To first order, a lag τ takes τ·∂u/∂t off each reading."""

    def describe(sizes: Array) -> Description:
        return Description(
            "a sensor lag of {}",
            replace(fit.survey, lag=FIT),
            size=(LAG, sizes[0]),
            limits={LAG: limits},
        )

    limits = 0.0, fit.typical.duration
    if not (fit.survey.steady or fit.survey.lag or LAG in fit.survey.parameters):
        column = -fit.column(Part.rate_of_change)
        yield Flaw(column, describe, largest=3 * SENSOR_ERROR, limits=limits)


def drift(fit: Examination) -> Iterator[Flaw]:
    """Suspects an error that grows in proportion to time, in all sensors together or in each."""

    def describe(whose: str, sizes: Array) -> Description:
        size = _up_to(fit, sizes, "offset")
        return Description(f"a drift of {whose} {size} over the record")

    def flaw(columns: Array | Sparse, whose: str) -> Flaw:
        span = fit.typical.reading_range
        return Flaw(columns, partial(describe, whose), largest=SENSOR_ERROR, limits=(-span, span))

    if fit.survey.steady:
        return
    elapsed = fit.column(lambda part: part.times[part.frame] / (part.times[-1] or 1))
    yield flaw(elapsed, "the readings by")
    if _have_series(fit) and fit.sensor_count > 1:
        yield flaw(_by_sensor(fit, elapsed), "each sensor by up to")


def position(fit: Examination) -> Iterator[Flaw]:
    """Suspects that each sensor is a little off its stated place, which adds shift·∇u."""

    def describe(sizes: Array) -> Description:
        return Description(f"sensor positions that are up to {_up_to(fit, sizes, 'x')} off")

    if not _have_series(fit):
        return
    domain = fit.survey.domain
    step = _NUDGE * (np.ptp(fit.survey.points, axis=0).max() or domain.extent)
    blocks = []
    is_free = fit.column(lambda part: part.assembly.site.readings.is_a_point[part.sensor])
    for axis in step * np.eye(domain.dimension):
        u, ahead, behind = fit.at([partial(np.add, way * axis) for way in (0, 1, -1)])
        # Beyond a measured end the model is flat, so the steeper side counts there.
        ahead, behind = is_free * (ahead - u), is_free * (u - behind)
        blocks.append(_by_sensor(fit, np.where(abs(ahead) > abs(behind), ahead, behind) / step))
    sides = np.where(domain.is_open.any(axis=1), domain.extent, domain.sides)
    farthest = MISPLACED * sides.repeat(blocks[0].shape[1])
    if is_free.any():
        columns = sparse.hstack(blocks, format="csr")
        yield Flaw(columns, describe, largest=SENSOR_ERROR, limits=(-farthest, farthest))


def _has_a_clock_of_its_own(part: Part) -> bool:
    """Tells whether the drives are timed apart from the readings.

    What is measured or logged beside the readings shifts with them.
    """
    experiment = part.experiment
    is_logged = any(found_in(experiment, TimeSeries)) or bool(part.ends)
    is_sought = any(each.switches for each in experiment.all_wells)
    return not (experiment.steady or experiment.initial == MEASURED or is_logged or is_sought)


def _is_only_switched(experiment: Experiment) -> bool:
    """Tells whether the `start` and `stop` of its wells hold all of an experiment's timing."""
    fields = found_in(experiment, Field)  # type: ignore[type-abstract]
    is_timed = any("t" in each.variables for each in fields)
    is_pumped = any(each.rate is not None for each in experiment.all_wells)
    return is_pumped and experiment.rests_but_for_its_wells and not is_timed


def _shifted(survey: Survey, number: int, name: str, shift: float) -> Survey | None:
    """Returns the survey in which a parameter shifts one experiment's switches, if there is one."""
    experiment = survey.experiments[number]
    has_room = name not in survey.parameters and len(survey.parameters) < PARAMETERS
    if not (has_room and _is_only_switched(experiment)):
        return None

    def switched(well: Well) -> Well:
        times = {"start": max(well.start, experiment.start), "stop": well.stop}
        switches = tuple(
            (key, Formula.naming(f"{time:.15g} + {name}" if time else name, {name: shift}))
            for key, time in times.items()
            if np.isfinite(time)
        )
        return well if well.rate is None else replace(well, switches=switches)

    experiments = list(survey.experiments)
    experiments[number] = changed_in(experiment, Well, switched)
    parameters = {**survey.parameters, name: Sought(start=shift)}
    return replace(survey, experiments=tuple(experiments), parameters=parameters)


def clock(fit: Examination) -> Iterator[Flaw]:
    """Suspects that all which drives an experiment came later than stated, by θ."""
    survey = fit.survey
    is_one_of_several = len(fit.parts) > 1

    def describe(number: int, longest: float, sizes: Array) -> Description:
        name = f"{_SHIFT}{number + 1}" if is_one_of_several else _SHIFT
        whose = f" in experiment {number + 1}" * is_one_of_several
        return Description(
            f"a shifted clock{whose} (a start {{}} than stated)",
            _shifted(survey, number, name, float(sizes[0])),
            size=(name, sizes[0]),
            ways=("earlier", "later"),
            limits={name: (-longest, longest)},
        )

    def of_part(shifted: Part, part: Part) -> Array | None:
        return -part.rate_of_change() if part is shifted else None

    for number, part in enumerate(fit.parts):
        if _has_a_clock_of_its_own(part):
            longest = float(part.times[-1])
            column = fit.column(partial(of_part, part))
            limits = -longest, longest
            yield Flaw(column, partial(describe, number, longest), 3 * SENSOR_ERROR, limits=limits)


def _rates(experiment: Experiment) -> list[TimeSeries]:
    """Lists the rates that are logged and taken as linear. A level on a side does not jump."""
    drives = *experiment.sources.values(), *found_in(experiment.boundary, Flux)
    return [each for each in found_in(drives, TimeSeries) if not each.is_held]


def _change_if_held(series: TimeSeries) -> float:
    """Returns by how much holding each value would change a series, relative and as an RMS."""
    steps = np.diff(series.times)
    size = steps @ (series.values[1:] ** 2 + series.values[:-1] ** 2) / 2
    return float(np.sqrt(steps @ np.diff(series.values) ** 2 / 3 / size))


def hold(fit: Examination) -> Iterator[Description]:
    """Suspects that a logged rate holds from row to row, where that could explain the residuals."""
    rates = [each for experiment in fit.survey.experiments for each in _rates(experiment)]
    if not rates or all(fit.leave_more_than(_AMPLIFIED * max(map(_change_if_held, rates)))):
        return
    held = {each: TimeSeries.held(each.times, each.values, each.name) for each in rates}
    yield Description(
        "a logged rate that holds from each row to the next (hold = true)",
        changed_in(fit.survey, TimeSeries, lambda each: held.get(each, each)),
    )
