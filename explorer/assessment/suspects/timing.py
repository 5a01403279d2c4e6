"""Flaws of when things happened: a shifted clock, and a logged rate that holds between its rows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from explorer import limits
from explorer.assessment.examination import Examination, Part
from explorer.assessment.suspects.base import Description, Flaw
from explorer.assessment.thresholds import OF_SENSORS
from explorer.fields.base import Field
from explorer.fields.formulas import Formula
from explorer.fields.series import TimeSeries
from explorer.model.binding import changed_in, found_in
from explorer.model.conditions import Flux
from explorer.model.sought import Sought
from explorer.model.sources.well import Well
from explorer.model.survey import MEASURED, Experiment, Survey
from explorer.support.arrays import Array

_SHIFT = "clock_shift"
_AMPLIFIED = 3  # a change of a rate shows in the readings by no more than so many times its share


def _has_a_clock_of_its_own(part: Part) -> bool:
    """What is measured or logged beside the readings shifts with them."""
    experiment = part.assembly.site.experiment
    is_logged = any(found_in(experiment, TimeSeries)) or bool(part.ends)
    is_sought = any(each.switches for each in experiment.all_wells)
    return not (experiment.steady or experiment.initial == MEASURED or is_logged or is_sought)


def _is_only_switched(experiment: Experiment) -> bool:
    """So that the `start` and `stop` of its wells hold all of its timing."""
    fields = found_in(experiment, Field)  # type: ignore[type-abstract]
    is_timed = any("t" in each.variables for each in fields)
    is_pumped = any(each.rate is not None for each in experiment.all_wells)
    return is_pumped and experiment.rests_but_for_its_wells and not is_timed


def _shifted(survey: Survey, number: int, name: str, shift: float) -> Survey | None:
    experiment = survey.experiments[number]
    has_room = name not in survey.parameters and len(survey.parameters) < limits.PARAMETERS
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
    """All that drives an experiment came later than stated, by θ."""
    survey = fit.survey
    is_one_of_several = len(fit.parts) > 1

    def describe(number: int, longest: float, sizes: Array) -> Description:
        name = f"{_SHIFT}{number + 1}" if is_one_of_several else _SHIFT
        whose = f" in experiment {number + 1}" * is_one_of_several
        return Description(
            text=f"a shifted clock{whose} (a start {{}} than stated)",
            survey=_shifted(survey, number, name, float(sizes[0])),
            size=(name, sizes[0]),
            ways=("earlier", "later"),
            limits={name: (-longest, longest)},
        )

    def of_part(shifted: Part, part: Part) -> Array:
        return -part.rate_of_change() if part is shifted else np.zeros(len(part.spots))

    for number, part in enumerate(fit.parts):
        if _has_a_clock_of_its_own(part):
            longest = float(part.times[-1])
            yield Flaw(
                columns=fit.column(partial(of_part, part)),
                largest=3 * OF_SENSORS,
                describe=partial(describe, number, longest),
                limits=(-longest, longest),
            )


def _rates(experiment: Experiment) -> list[TimeSeries]:
    """Those that are logged and taken as linear. A level on a side does not jump."""
    drives = *experiment.sources.values(), *found_in(experiment.boundary, Flux)
    return [each for each in found_in(drives, TimeSeries) if not each.is_held]


def _change_if_held(series: TimeSeries) -> float:
    """Its RMS, over that of the series."""
    steps = np.diff(series.times)
    size = steps @ (series.values[1:] ** 2 + series.values[:-1] ** 2) / 2
    return float(np.sqrt(steps @ np.diff(series.values) ** 2 / 3 / size))


def hold(fit: Examination) -> Iterator[Description]:
    """Only where that changes a rate by enough to explain what is left over."""
    rates = [each for experiment in fit.survey.experiments for each in _rates(experiment)]
    if not rates or all(fit.leave_more_than(_AMPLIFIED * max(map(_change_if_held, rates)))):
        return
    held = {each: TimeSeries.held(each.times, each.values, each.name) for each in rates}
    yield Description(
        text="a logged rate that holds from each row to the next (hold = true)",
        survey=changed_in(fit.survey, TimeSeries, lambda each: held.get(each, each)),
    )
