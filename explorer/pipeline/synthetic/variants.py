"""The same medium, observed in another way: with sensors or wells added, moved or removed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import Any

import numpy as np

from explorer.fem.fields.formulas import Formula
from explorer.pipeline.problem import Problem
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.experiment import Experiment, Source
from explorer.survey.readings import Readings, Terminal, Wire
from explorer.survey.regions import Region, restricted
from explorer.survey.sources import Wells
from explorer.survey.survey import Survey
from explorer.survey.wells import Well

_NEW = "new"

Experiments = tuple[Experiment, ...]


def is_added(name: str) -> bool:
    """Whether a sensor or an experiment of this name was added to its problem afterwards."""
    return re.fullmatch(rf"{_NEW} \d+", name) is not None


def pair_as_survey(problem: Problem, points: Array, times: Sequence[float] = ()) -> Problem:
    """A pair's problem with sensors at these points. In time they are read at `times`, from u0."""
    tables: list[dict[str, Any]] = [{"f": problem.f1}, {"f": problem.f2}]
    if not problem.steady:
        # Each frame is an experiment, so that its noise follows its own size, as in a window.
        both = {"f": problem.f, "initial": problem.u0}
        tables = [both | {"name": f"t = {t:g}", "times": [t]} for t in times]
    unset: dict[str, Any] = dict.fromkeys(("f1", "f2", "f", "u0", "reference_h"))
    tables = [each | {"sensors": points} for each in tables]
    return replace(problem, experiment=tables, settings={}, **unset)


def as_observed(problem: Problem, data: Survey, region: Region | None) -> Problem:
    """The problem with experiments that have only the sensors from which these data came."""
    if not problem.experiment:
        return pair_as_survey(problem, data.points)
    survey = problem.true_survey if region is None else restricted(problem.true_survey, region)
    return replace(problem, experiment=survey.experiments)


def with_sensors(problem: Problem, points: Array) -> Problem:
    """The problem with further sensors at these points, in each of its experiments."""
    experiments = []
    for each in problem.experiment:
        old = each.readings
        names = tuple(map(old.name_of, range(len(old.points))))
        fresh = (name for k in count(1) if (name := f"{_NEW} {k}") not in names)
        names += tuple(islice(fresh, len(points)))
        times = None if each.steady else old.frames[0]
        readings = Readings.blank(np.vstack([old.points, points]), times, names=names)
        if old.wiring:
            first = old.wiring[0].at if old.is_difference.all() else None
            added = (Wire(Terminal(tuple(point)), first) for point in points.tolist())
            readings = replace(readings, wiring=(*old.wiring, *added))
        experiments.append(replace(each, readings=readings))
    return replace(problem, experiment=experiments)


def with_experiment(problem: Problem, like: int, sources: Mapping[str, Source]) -> Problem:
    """The problem with its experiment number `like` repeated under other sources."""
    name = f"{_NEW} {len(problem.experiment) + 1}"
    further = replace(problem.experiment[like], sources=sources, name=name)
    return replace(problem, experiment=(*problem.experiment, further))


def without_additions(problem: Problem) -> Problem | None:
    """The problem without the sensors and experiments that were added, or None if it has none."""
    experiments = []
    for each in (each for each in problem.experiment if not is_added(each.name)):
        is_new = np.array([is_added(name) for name in each.readings.names or ()])
        if is_new.any() and not is_new.all():
            each = replace(each, readings=each.readings.of_sensors(~is_new))
        experiments.append(each)
    is_changed = experiments and experiments != list(problem.experiment)
    return replace(problem, experiment=experiments) if is_changed else None


@dataclass(frozen=True, eq=False)
class Held:
    """What the pointer holds: a well of one experiment, or a sensor of all that have one there."""

    place: Array
    experiment: int
    well: Well | None = None


def _wells(experiment: Experiment) -> tuple[Well, ...]:
    return experiment.sources["wells"].wells if "wells" in experiment.sources else ()


def _with_wells(experiment: Experiment, wells: list[Well]) -> Experiment:
    sources = {key: each for key, each in experiment.sources.items() if key != "wells"}
    return replace(experiment, sources=sources | ({"wells": Wells(tuple(wells))} if wells else {}))


def _is_free(experiment: Experiment) -> Array:
    """A mask of the sensors that are not in a body."""
    return experiment.readings.is_a_point[: len(experiment.readings.points)]


def nearest(problem: Problem, number: int, place: Array, reach: float) -> Held | None:
    """The sensor or well of that experiment that is nearest to a place, if one is within reach.

    Bodies stay where they are, and so does a well on an axis.
    """
    experiment = problem.experiment[number]
    every = [Held(each, number) for each in experiment.readings.points[_is_free(experiment)]]
    if not problem.symmetry:
        every += [Held(np.array(e.at), number, e) for e in _wells(experiment) if e.wall is None]
    gaps = [float(np.linalg.norm(each.place - place)) for each in every]
    return every[int(np.argmin(gaps))] if min(gaps, default=np.inf) <= reach else None


def added(problem: Problem, number: int, what: str, place: Array) -> Experiments:
    """The experiments with one more sensor or well. A well gets the rate of the first that runs."""
    if what != "well":
        return with_sensors(problem, place[None]).experiment
    if problem.symmetry:
        raise InputError(f"A further well would break the {problem.symmetry} symmetry.")
    experiments = list(problem.experiment)
    wells = _wells(experiments[number])
    running = (each for own in (wells, *map(_wells, experiments)) for each in own if each.rate)
    like = next(running, Well(at=(), rate=Formula("1")))
    well = Well(at=tuple(place.tolist()), rate=like.rate)
    experiments[number] = _with_wells(experiments[number], [*wells, well])
    return tuple(experiments)


def moved(problem: Problem, held: Held, place: Array | None) -> Experiments:
    """The experiments with what is held moved to that place, or removed if the place is None."""
    domain = problem.domain
    if place is not None and domain.bounded:
        place = np.clip(place, domain.lower, domain.upper)
    if held.well is None:
        return tuple(_with_sensor(each, held.place, place) for each in problem.experiment)
    experiments = list(problem.experiment)
    wells = list(_wells(experiments[held.experiment]))
    number = wells.index(held.well)
    successors = [] if place is None else [replace(held.well, at=tuple(place.tolist()))]
    wells[number : number + 1] = successors
    experiments[held.experiment] = _with_wells(experiments[held.experiment], wells)
    return tuple(experiments)


def _with_sensor(experiment: Experiment, old: Array, new: Array | None) -> Experiment:
    """The experiment with any sensor at `old` moved to `new`, or removed if that is None."""
    readings = experiment.readings
    is_it = (readings.points == old).all(axis=1) & _is_free(experiment)
    if new is None and is_it.all():
        raise InputError("That is the last sensor of an experiment. Add another first.")
    if new is None:
        return replace(experiment, readings=readings.of_sensors(~is_it))
    wiring = readings.wiring and tuple(
        replace(wire, at=Terminal(tuple(new.tolist()))) if is_own else wire
        for wire, is_own in zip(readings.wiring, is_it, strict=True)
    )
    points = np.where(is_it[:, None], new, readings.points)
    return replace(experiment, readings=replace(readings, points=points, wiring=wiring))
