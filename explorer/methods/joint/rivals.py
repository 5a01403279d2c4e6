"""Tests of what a survey assumes: its fit goes on with one assumption dropped."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from explorer.errors import InputError, SolverError
from explorer.fem.discrete import DiscreteField
from explorer.fields.base import Field
from explorer.methods.base import Request
from explorer.methods.joint.climb import Climb
from explorer.methods.joint.findings import Checkpoint
from explorer.methods.joint.posterior import Posterior
from explorer.methods.joint.priors import Magnitudes
from explorer.methods.joint.unknowns import Estimate
from explorer.model.conditions import Measured, Value
from explorer.model.simulation import AMBIENT
from explorer.model.survey import FIELD, FIT, Survey
from explorer.model.terms import Profile

_DECISIVE = 6.0  # in log marginal likelihood
_ITERATIONS = 5
_FEWEST_SENSORS = 20  # to tell boundary values from
_FAR, _FAINT = 4.0, 0.015
_TRIED_SIGMA = 3.0  # times D/L² + c/T

Doubt = Literal["boundary", "wrong ambient", "open ambient"]


@dataclass(frozen=True, eq=False)
class Rival:
    doubt: Doubt
    margin: float  # by which it passes its test
    fields: Mapping[str, DiscreteField]
    mean_deviations: Mapping[str, float]  # of each field's mean, or that of its logarithm
    ambient: float


def best_rival(
    end: Checkpoint, request: Request, doubts_boundary: bool
) -> Generator[object, None, Rival | None]:
    """One that explains the readings decisively better or, for a suspect ambient level, as well."""
    rivals, request = [], replace(request, finest_h=end.finest_h)
    for survey, start in (*_free_ambient(end), *(_free_boundary(end) if doubts_boundary else ())):
        try:
            climb = Climb(survey, request, end.checks_mesh)
            yield from climb.resume(end, start, _ITERATIONS, afresh=AMBIENT not in start)
        except (InputError, SolverError):
            continue
        rivals.append(_compared(climb.best, climb.stop.converged, end))
    passed = [each for each in rivals if each.margin > 0]
    return max(passed, key=lambda each: (each.doubt != "open ambient", each.margin), default=None)


def _compared(best: Posterior, converged: bool, end: Checkpoint) -> Rival:
    unknowns, vector = best.model.unknowns, best.fit.vector
    redundancy = np.maximum(best.likely_redundancy(), best.redundancy)
    closer = float(((end.deviances - best.deviances()) / redundancy).sum())
    simpler = end.complexity - best.complexity()
    fields = {name: unknowns.field(name, vector) for name in end.survey.unknown}
    deviations = {k: float(np.sqrt(best.laplace.covariance_of(k).mean())) for k in fields}
    if unknowns.survey.ambient == end.survey.ambient:
        return Rival("boundary", closer + simpler - _DECISIVE, fields, deviations, np.nan)
    ambient = float(vector[unknowns.parts[AMBIENT].start])
    # A level near u leaves less of σ to be determined, which would pass for simplicity.
    if (margin := closer + min(simpler, 0) - _DECISIVE) > 0 or not _is_suspect(end):
        return Rival("wrong ambient", margin, fields, deviations, ambient)
    margin = closer + simpler + 3 * _DECISIVE if converged else 1.0  # else it is not ruled out
    return Rival("open ambient", margin, fields, deviations, ambient)


def _transport(typical: Magnitudes) -> float:
    return typical.rate - typical.coefficients["sigma"]


def _mean_sigma(end: Checkpoint) -> float:
    sigma = end.estimate["sigma"]
    assert isinstance(sigma, DiscreteField)
    return float(sigma.weights.mean())


def _is_suspect(end: Checkpoint) -> bool:
    """As for temperatures in kelvin: u lies far from the default of zero, and σ is next to none."""
    far = abs(end.typical.level) / end.typical.range
    is_faint = _mean_sigma(end) < _FAINT * far * _transport(end.typical)
    return end.survey.ambient == 0 and far > _FAR and is_faint


def _free_ambient(end: Checkpoint) -> Iterator[tuple[Survey, Estimate]]:
    survey, typical = end.survey, end.typical
    if isinstance(survey.ambient, str) or "sigma" not in survey.unknown:
        return
    # Two fields explain two states at any level, so those cannot refute one.
    fields = [*survey.unknown.values()].count(FIELD)
    if survey.steady and len(survey.experiments) <= fields and not _is_suspect(end):
        return
    start: Estimate = {AMBIENT: survey.ambient}
    # Near σ = 0 the level does not matter. So start with more σ, and the same loss σ·(u - ambient).
    if (found := _mean_sigma(end)) < (tried := _TRIED_SIGMA * _transport(typical)) / 10:
        level = typical.level - (typical.level - survey.ambient) * found / tried
        start = {AMBIENT: level, "sigma": tried}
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
