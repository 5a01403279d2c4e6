"""Tests of what a survey assumes: its fit goes on with one assumption dropped."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from explorer.errors import InputError, SolverError
from explorer.fem.discrete import DiscreteField
from explorer.fields.base import Field
from explorer.methods.base import Request
from explorer.methods.joint.climb import Climb
from explorer.methods.joint.findings import Checkpoint
from explorer.methods.joint.unknowns import Estimate
from explorer.model.conditions import Measured, Value
from explorer.model.simulation import AMBIENT
from explorer.model.survey import FIT, Survey
from explorer.model.terms import Profile

_DECISIVE = 6.0  # gain in log marginal likelihood
_SIGNIFICANT = 4.0  # standard deviations
_ITERATIONS = 5
_FEWEST_SENSORS = 20  # to tell boundary values from


@dataclass(frozen=True, eq=False)
class Rival:
    gain: float
    fields: Mapping[str, DiscreteField]
    ambient: float | None  # None if it is the boundary values that were freed


def best_rival(
    end: Checkpoint, request: Request, doubts_boundary: bool
) -> Generator[object, None, Rival | None]:
    """One that explains the readings decisively better, if there is any."""
    rivals, request = [], replace(request, finest_h=end.finest_h)
    for survey, start in (
        *_free_ambient(end),
        *(_free_boundary(end) if doubts_boundary else ()),
    ):
        try:
            climb = Climb(survey, request, end.checks_mesh)
            afresh = AMBIENT not in start or "sigma" in start
            yield from climb.resume(end, start, _ITERATIONS, afresh)
        except (InputError, SolverError):
            continue
        best = climb.best
        unknowns, vector = best.model.unknowns, best.fit.vector
        redundancy = np.maximum(best.likely_redundancy(), best.redundancy)
        closer = ((end.deviances - best.deviances()) / redundancy).sum()
        fields = {name: unknowns.field(name, vector) for name in survey.unknown}
        ambient = None
        if survey.ambient != end.survey.ambient:
            ambient, part = float(vector[unknowns.parts[AMBIENT].start]), unknowns.parts["sigma"]
            # Without absorption, any level does as well.
            if vector[part].mean() < _SIGNIFICANT * np.sqrt(best.covariance[part, part].mean()):
                continue
        rivals.append(Rival(closer + end.complexity - best.complexity(), fields, ambient))
    decisive = [each for each in rivals if each.gain > _DECISIVE]
    return max(decisive, key=lambda each: each.gain, default=None)


def _free_ambient(end: Checkpoint) -> Iterator[tuple[Survey, Estimate]]:
    survey, typical = end.survey, end.typical
    if isinstance(survey.ambient, str) or "sigma" not in survey.unknown:
        return
    start: Estimate = {AMBIENT: survey.ambient}
    # A level far off pins σ at zero, where the level no longer matters. So both start afresh.
    if abs(typical.level - survey.ambient) > 2 * typical.range:
        near = typical.level - np.sign(typical.level - survey.ambient) * typical.range / 2
        start = {AMBIENT: float(near), "sigma": typical.rate}
    yield replace(survey, ambient=FIT), start


def _free_boundary(end: Checkpoint) -> Iterator[tuple[Survey, Estimate]]:
    """Each experiment gets values of its own, as it would have on a side that is not held."""
    survey, experiments, start = end.survey, [], Estimate()
    if not (survey.steady and survey.domain.bounded and len(survey.points) >= _FEWEST_SENSORS):
        return
    conditions = [condition for each in survey.experiments for condition in each.boundary.values()]
    for experiment in survey.experiments:
        boundary = dict(experiment.boundary)
        for side, condition in experiment.boundary.items():
            values = end.estimate.get(Profile((condition, side, 0), True))
            if isinstance(condition, Value) and isinstance(condition.g, Field):
                values = condition.g
            elif conditions.count(condition) == 1:
                continue
            if values is not None:
                boundary[side] = Measured()
                start[Profile((boundary[side], side, 0), True)] = values
        experiments.append(replace(experiment, boundary=boundary))
    if start:
        yield replace(survey, experiments=tuple(experiments)), start
