"""A survey as the paper's pair of observations, if it is one."""

from dataclasses import replace

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import Field
from explorer.fields.formulas import Formula
from explorer.methods.paper.checks import check_measurements
from explorer.methods.paper.pair import Measurements, Observation
from explorer.methods.paper.windows import sort_into_frames
from explorer.model.conditions.measured import Measured
from explorer.model.conditions.value import Value
from explorer.model.sources.distributed import Distributed
from explorer.model.survey import Experiment, Survey
from explorer.support.arrays import Array
from explorer.support.formatting import counted


class NoPairError(InputError):
    """The survey is not the paper's pair."""


def as_pair(survey: Survey, method: str) -> Survey:
    """Raises with what is in the way, for the method of that name."""
    if survey.is_pair:
        return survey
    try:
        pair = _converted(survey)
        return replace(pair, warnings=check_measurements(pair)).survey
    except InputError as error:
        raise NoPairError(
            f"The {method} method needs the paper's pair: two observations of u, steady or in two "
            f"windows of time, that differ only in f and share one value on the whole boundary. "
            f"{error} Use the method joint, which fits any survey."
        ) from error


def _converted(survey: Survey) -> Measurements:
    experiments, c = survey.experiments, survey.c
    unit_c = isinstance(c, Field) and not c.variables and c(survey.points[:1])[0] == 1
    windows = len(experiments) == 1 and not survey.steady
    obstacles = {
        f"has {counted(len(experiments), 'experiment')}": (len(experiments) != 2 and not windows),
        "mixes steady states with time series": len({each.steady for each in experiments}) > 1,
        "lies on the plane": survey.domain.is_open.all(),
        "reaches to infinity": survey.domain.is_open.any() and not survey.domain.is_open.all(),
        "has a symmetry or an anisotropy": survey.symmetry or survey.anisotropy,
        "has differences or a baseline": survey.has_baseline
        or any(each.readings.wiring for each in experiments),
        "has sources other than f": any(
            not isinstance(source, Distributed)
            for e in experiments
            for source in e.sources.values()
        ),
        "does not seek both D and σ as fields": not survey.seeks_both_fields,
        "has start values, bounds, priors or parameters": not survey.is_plain
        and not (survey.gains or survey.lag),
        "has a c other than 1": not survey.steady and not unit_c,
        "has an ambient level": survey.ambient != 0,
        "has offsets, gains or a lag": survey.offsets or survey.gains or survey.lag,
        f"observes {survey.observed}": survey.observed != "u",
    }
    if found := [text for text, stands in obstacles.items() if stands]:
        raise InputError(f"This survey {' and '.join(found[:3])}.")
    g, points = _shared_value(survey), survey.points
    if windows:
        return _from_windows(survey, g)
    first, second = (_observation(each, points) for each in experiments)
    return Measurements(survey.domain, points, first, second, g, survey.name)


def _shared_value(survey: Survey) -> Field | None:
    conditions = [
        c for each in survey.experiments for c in each.conditions_on(survey.geometry).values()
    ]
    if all(isinstance(each, Measured) for each in conditions):
        return None
    first = conditions[0]
    if isinstance(first, Value) and isinstance(first.g, Field) and "t" not in first.g.variables:
        same = first.g.fingerprint or first.g
        if all(
            isinstance(each, Value) and (getattr(each.g, "fingerprint", None) or each.g) == same
            for each in conditions
        ):
            return first.g
    raise InputError("This survey has other boundary conditions.")


def _source(experiment: Experiment) -> Field:
    fields = (each.field for each in experiment.sources.values() if isinstance(each, Distributed))
    return next(fields, Formula("0"))


def _observation(experiment: Experiment, points: Array) -> Observation:
    from scipy.spatial import cKDTree

    readings, (times, frame) = experiment.readings, experiment.readings.frames
    if (size := len(times) * len(points)) > 20 * len(readings.values):
        raise InputError("This survey's sensors do not share their places and times.")
    slots = frame * len(points) + cKDTree(points).query(readings.points)[1][readings.sensor]
    with np.errstate(invalid="ignore"):
        values = np.bincount(slots, readings.values, size) / np.bincount(slots, minlength=size)
    if not experiment.steady and len(times) < 2:
        raise InputError("This survey has a window of one frame.")
    table = values.reshape(len(times), -1)
    lines = None
    if readings.lines is not None:
        lines = np.zeros(table.shape, np.int64)
        lines.flat[slots] = readings.lines
    times_or_none = None if experiment.steady else times
    return Observation(table, _source(experiment), times_or_none, lines, readings.column)


def _from_windows(survey: Survey, g: Field | None) -> Measurements:
    (experiment,) = survey.experiments
    readings = experiment.readings
    assert readings.times is not None
    frames = sort_into_frames(
        "this survey", readings.points[readings.sensor], readings.times, readings.values
    )
    first, second = (
        Observation(frames.values[part], _source(experiment), frames.times[part])
        for part in (slice(frames.split), slice(frames.split, None))
    )
    return Measurements(survey.domain, frames.points, first, second, g, survey.name)
