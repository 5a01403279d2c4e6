"""What fields could hide: their fit goes on with one assumption dropped, for a Bayes factor."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from explorer.assessment import thresholds
from explorer.errors import InputError, SolverError
from explorer.fem.discrete import DiscreteField
from explorer.fields.base import Field
from explorer.inference.checkpoints import Checkpoint
from explorer.inference.continuation import Continuation
from explorer.inference.options import FitOptions
from explorer.inference.state import FitState
from explorer.model.bases import FIELD
from explorer.model.conditions import Measured, Value
from explorer.model.parameters import Estimate
from explorer.model.simulation import AMBIENT
from explorer.model.survey import FIT, Survey
from explorer.model.terms import Profile

Assumption = Literal["boundary", "wrong ambient", "open ambient"]


@dataclass(frozen=True, eq=False)
class FailedAssumption:
    assumption: Assumption  # which it calls into doubt
    margin: float  # by which its log Bayes factor passes the test
    fields: Mapping[str, DiscreteField]
    mean_deviations: Mapping[str, float]  # of each field's mean, or that of its logarithm
    ambient: float


def failed_assumption(
    end: Checkpoint, finest: Checkpoint, options: FitOptions, doubts_boundary: bool
) -> Generator[object, None, FailedAssumption | None]:
    """One that explains the readings decisively better or, for a suspect ambient level, as well.

    It goes on from `end`, which may be a coarse stage of the fit that ended at `finest`.
    """
    passed = []
    for survey, start in (*_free_ambient(end), *(_free_boundary(end) if doubts_boundary else ())):
        try:
            continuation = Continuation.like(end, survey, options)
            limit = thresholds.ALTERNATIVE_ITERATIONS
            yield from continuation.resume(end, start, limit, afresh=AMBIENT not in start)
        except (InputError, SolverError):
            continue
        if (alternative := _compared(continuation.state, end, finest)).margin > 0:
            passed.append(alternative)
    return max(
        passed, key=lambda each: (each.assumption != "open ambient", each.margin), default=None
    )


def _compared(state: FitState, end: Checkpoint, finest: Checkpoint) -> FailedAssumption:
    """The log Bayes factor is the gain in fit plus that in simplicity."""
    inflation = np.maximum(state.residuals.inflation, state.noise.inflation)
    closer = float(((end.deviances - state.deviances) / inflation).sum())
    simpler = end.complexity - state.complexity()
    fields = {name: state.coefficient(name) for name in end.survey.unknown}
    deviations = {k: float(np.sqrt(state.laplace.covariance_of(k).mean())) for k in fields}
    if state.model.survey.ambient == end.survey.ambient:
        # Free values also take up what too few knots leave, so they must beat more knots too.
        gain = ((end.deviances - finest.deviances) / inflation).sum()
        by_knots = max(float(gain) + end.complexity - finest.complexity, 0)
        margin = closer + simpler - by_knots - thresholds.DECISIVE
        return FailedAssumption("boundary", margin, fields, deviations, np.nan)
    ambient = float(state.vector[state.parameters[AMBIENT].first])
    # A level near u leaves less of σ to be determined, which would pass for simplicity.
    margin = closer + min(simpler, 0) - thresholds.DECISIVE
    if margin > 0 or not _is_suspect(end):
        return FailedAssumption("wrong ambient", margin, fields, deviations, ambient)
    # Unless it has converged, it is not ruled out.
    margin = closer + simpler + 3 * thresholds.DECISIVE if state.stop.converged else 1.0
    return FailedAssumption("open ambient", margin, fields, deviations, ambient)


def _transport_rate(end: Checkpoint) -> float:
    return end.typical.rate - end.typical.coefficients["sigma"]


def _mean_sigma(end: Checkpoint) -> float:
    sigma = end.estimate["sigma"]
    assert isinstance(sigma, DiscreteField)
    return float(sigma.weights.mean())


def _is_suspect(end: Checkpoint) -> bool:
    """As for temperatures in kelvin: u lies far from the default of zero, and σ is next to none."""
    far = abs(end.typical.level) / end.typical.range
    is_faint = _mean_sigma(end) < thresholds.FAINT_SIGMA * far * _transport_rate(end)
    return end.survey.ambient == 0 and far > thresholds.FAR_FROM_ZERO and is_faint


def _free_ambient(end: Checkpoint) -> Iterator[tuple[Survey, Estimate]]:
    survey = end.survey
    if not isinstance(survey.ambient, float) or "sigma" not in survey.unknown:
        return
    # Two fields explain two states at any level, so those cannot refute one.
    fields = [*survey.unknown.values()].count(FIELD)
    if survey.steady and len(survey.experiments) <= fields and not _is_suspect(end):
        return
    start: Estimate = {AMBIENT: survey.ambient}
    found = _mean_sigma(end)
    tried = thresholds.TRIED_SIGMA * _transport_rate(end)
    # Near σ = 0 the level does not matter. So start with more σ, and the same loss σ·(u - ambient).
    if found < tried / 10:
        level = end.typical.level
        start = {AMBIENT: level - (level - survey.ambient) * found / tried, "sigma": tried}
    yield replace(survey, ambient=FIT), start


def _free_boundary(end: Checkpoint) -> Iterator[tuple[Survey, Estimate]]:
    """Each experiment gets values of its own, as it would have on a side that is not held."""
    survey = end.survey
    has_sensors = len(survey.points) >= thresholds.FEWEST_SENSORS_FOR_A_BOUNDARY
    if not (survey.steady and survey.domain.bounded and has_sensors):
        return
    conditions = [condition for each in survey.experiments for condition in each.boundary.values()]
    experiments = []
    start = Estimate()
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
