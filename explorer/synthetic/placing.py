"""A simulated survey's experiments, with one sensor or well added, moved or removed."""

from dataclasses import dataclass, replace

import numpy as np

from explorer.errors import InputError
from explorer.fields.formulas import Formula
from explorer.model.readings import Terminal
from explorer.model.sources import Wells
from explorer.model.sources.well import Well
from explorer.model.survey import Experiment
from explorer.support.arrays import Array
from explorer.synthetic.problem import Problem
from explorer.synthetic.variants import with_sensors

Experiments = tuple[Experiment, ...]


@dataclass(frozen=True, eq=False)
class Held:
    """A well of one experiment, or else a sensor of all that have one at its place."""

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
    return ~experiment.readings.reads_a_body[: len(experiment.readings.points)]


def nearest(problem: Problem, number: int, place: Array, reach: float) -> Held | None:
    """Bodies stay where they are, and so does a well on an axis."""
    experiment = problem.experiment[number]
    every = [Held(each, number) for each in experiment.readings.points[_is_free(experiment)]]
    if not problem.symmetry:
        every += [Held(np.array(e.at), number, e) for e in _wells(experiment) if e.wall is None]
    gaps = [float(np.linalg.norm(each.place - place)) for each in every]
    return every[int(np.argmin(gaps))] if min(gaps, default=np.inf) <= reach else None


def added(problem: Problem, number: int, what: str, place: Array) -> Experiments:
    """A well gets the rate of the first in its experiment."""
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
    """To that place; with None, it is removed."""
    domain = problem.domain
    if place is not None and domain.bounded:
        place = np.clip(place, domain.lower, domain.upper)
    if held.well is None:
        return tuple(_with_sensor(each, held.place, place) for each in problem.experiment)
    experiments = list(problem.experiment)
    wells = list(_wells(experiments[held.experiment]))
    number = wells.index(held.well)
    wells[number : number + 1] = (
        [] if place is None else [replace(held.well, at=(*place.tolist(),))]
    )
    experiments[held.experiment] = _with_wells(experiments[held.experiment], wells)
    return tuple(experiments)


def _with_sensor(experiment: Experiment, old: Array, new: Array | None) -> Experiment:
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
