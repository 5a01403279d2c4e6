"""The same medium, observed in another way."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from explorer.model.readings import Terminal, Wire
from explorer.model.regions import Region, restricted
from explorer.model.sources import Source
from explorer.model.survey import Survey
from explorer.support.arrays import Array
from explorer.synthetic.plans import blank_readings
from explorer.synthetic.problem import Problem

_NEW = "new"


def is_added(name: str) -> bool:
    """Of a sensor or an experiment."""
    return re.fullmatch(rf"{_NEW} \d+", name) is not None


def pair_as_survey(problem: Problem, points: Array, times: Sequence[float] = ()) -> Problem:
    """With sensors at these points. In time, they are read at `times`, and u0 is known."""
    tables: list[dict[str, Any]] = [{"f": problem.f1}, {"f": problem.f2}]
    if not problem.steady:
        # Each frame is an experiment, so that its noise follows its own size, as in a window.
        both = {"f": problem.f, "initial": problem.u0}
        tables = [both | {"name": f"t = {t:g}", "times": [t]} for t in times]
    unset: dict[str, Any] = dict.fromkeys(("f1", "f2", "f", "u0", "reference_h"))
    tables = [each | {"sensors": points} for each in tables]
    return replace(problem, experiment=tables, settings={}, **unset)


def as_observed(problem: Problem, data: Survey, region: Region | None) -> Problem:
    """As a survey that has only the sensors from which these data came."""
    if not problem.experiment:
        return pair_as_survey(problem, data.points)
    survey = problem.true_survey if region is None else restricted(problem.true_survey, region)
    return replace(problem, experiment=survey.experiments)


def with_sensors(problem: Problem, points: Array) -> Problem:
    """In each of its experiments."""
    experiments = []
    for each in problem.experiment:
        old = each.readings
        names = tuple(map(old.name_of, range(len(old.points))))
        fresh = (name for k in count(1) if (name := f"{_NEW} {k}") not in names)
        names += tuple(islice(fresh, len(points)))
        times = None if each.steady else old.frames[0]
        readings = blank_readings(np.vstack([old.points, points]), times, names)
        if old.wiring:
            first = old.wiring[0].at if old.is_difference.all() else None
            added = (Wire(Terminal(tuple(point)), first) for point in points.tolist())
            readings = replace(readings, wiring=(*old.wiring, *added))
        experiments.append(replace(each, readings=readings))
    return replace(problem, experiment=experiments)


def with_experiment(problem: Problem, like: int, sources: Mapping[str, Source]) -> Problem:
    """One of its own again, with other sources."""
    further = replace(
        problem.experiment[like], sources=sources, name=f"{_NEW} {len(problem.experiment) + 1}"
    )
    return replace(problem, experiment=(*problem.experiment, further))


def without_additions(problem: Problem) -> Problem | None:
    """None if it has none."""
    experiments = []
    for each in (each for each in problem.experiment if not is_added(each.name)):
        is_new = np.array([is_added(name) for name in each.readings.names or ()])
        has_both = is_new.any() and not is_new.all()
        experiments.append(
            replace(each, readings=each.readings.of_sensors(~is_new)) if has_both else each
        )
    is_changed = experiments and experiments != list(problem.experiment)
    return replace(problem, experiment=experiments) if is_changed else None
