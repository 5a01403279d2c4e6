"""Other descriptions of a survey's readings, with what each would do to the answer.

Most come from the suspects, by a linear estimate or a fit. The last part of this file tries two
assumptions that a field can hide by bending itself: the boundary values and the ambient level.
"""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Literal

import numpy as np

from explorer.fem.bases import FIELD
from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField
from explorer.fem.radial import RadialElements
from explorer.forward.meshing import is_radial
from explorer.forward.parameters import Estimate, Key
from explorer.forward.simulation import AMBIENT
from explorer.joint.continuation import resume
from explorer.joint.fit import Fit
from explorer.joint.state import FitState, log_evidences
from explorer.joint.thresholds import DECISIVE, FEWEST_SENSORS, LARGEST_LOG_STEP
from explorer.joint.uncertainty import Constant
from explorer.support.arrays import Array
from explorer.support.errors import InputError, SolverError
from explorer.support.records import Record
from explorer.survey.conditions import Measured, Value
from explorer.survey.survey import Survey
from explorer.survey.unknowns import FIT, Profile
from explorer.tikhonov.method import Request
from explorer.tikhonov.recovery import Recovery
from explorer.verdicts import thresholds
from explorer.verdicts.examination import has_a_storativity
from explorer.verdicts.residual_analysis import ResidualAnalysis, Suspicion

MOST_OF_THEM = 0.5  # of the squared residuals
_ASTRAY = 1.1  # times our own residuals, which a model with more freedom should not leave

Fitted = tuple[Recovery, FitState]
# From a survey and any constants to start near, to its converged fit or None.
Refit = Callable[[Survey, Mapping[Key, float]], Generator[None, None, Fitted | None]]
Assumption = Literal["boundary", "wrong ambient", "open ambient"]


class Alternative(Record):
    """Another description of the same readings, and how it compares with the user's.

    It has a `text`, a `log_bayes_factor` over the survey as described, its `constants`, and the
    changed `survey`, which is None if the equation cannot hold the change. For verdicts it also
    has the name of its `suspect`, the share of the squared residuals that it `explains`, and each
    coefficient at the probes as `fields`.
    """

    def plain(self) -> dict[str, object]:
        """Returns the part that goes into JSON."""
        constants = {name: each.whole() for name, each in self.constants.items()}
        return {
            "text": self.text,
            "log_bayes_factor": self.log_bayes_factor,
            "constants": constants,
        }

    def __repr__(self) -> str:
        return repr(self.plain())


def _alternative(
    state: FitState,
    suspicion: Suspicion,
    constants: Mapping[str, Constant],
    fields: Mapping[str, Array],
) -> Alternative:
    """Makes the record of a suspicion, with the constants and fields that follow from it."""
    return Alternative(
        text=suspicion.description.in_words(constants, state.model.survey.labels),
        log_bayes_factor=suspicion.log_bayes_factor,
        constants=dict(constants),
        survey=suspicion.description.survey,
        suspect=suspicion.suspect,
        explains=suspicion.explains,
        fields=fields,
    )


def _linear_estimate(state: FitState, suspicion: Suspicion) -> Array:
    """Returns the unknowns as the linearised problem has them, if the suspicion holds."""
    assert suspicion.shift is not None
    shift = state.laplace.lifted(suspicion.shift)
    shift /= max(state.parameters.largest_log_change(shift) / thresholds.FARTHEST_SHIFT, 1)
    return state.parameters.clipped(state.vector + shift)


def _start_for(state: FitState, suspicion: Suspicion) -> dict[Key, float]:
    """Returns the linear estimate of the constants, if that lies within one trusted step."""
    if suspicion.shift is None or not suspicion.is_possible or state.is_on_a_bound.any():
        return {}
    vector = _linear_estimate(state, suspicion)
    if state.parameters.largest_log_change(vector - state.vector) > LARGEST_LOG_STEP:
        return {}
    return {
        key: float(each.values(vector)[0])
        for key, each in state.parameters.items()
        if each.basis.is_constant and each.basis.size == 1 and each.role != "own"
    }


def _linear(state: FitState, suspicion: Suspicion, points: Array) -> Alternative:
    """Makes the alternative from its linear estimate, without a fit."""
    assert suspicion.deviations is not None
    parameters = state.parameters
    vector = _linear_estimate(state, suspicion)
    labels = state.model.survey.labels
    deviations = suspicion.deviations[[each.first for each in state.model.coarse.constants]]
    constants = {
        each.name: Constant.of(each, vector[each.first], deviation, None, labels)
        for each, deviation in zip(parameters.constants, deviations, strict=True)
    }
    fields = {name: parameters.field(name, vector)(points) for name in parameters.coefficients}
    return _alternative(state, suspicion, constants, fields)


def _fitted(
    state: FitState, analysis: ResidualAnalysis, suspicion: Suspicion, fitted: Fitted, points: Array
) -> Alternative | None:
    """Makes the alternative from its own fit, or returns None if that is of other readings."""
    recovery, other = fitted
    if not np.array_equal(other.model.counts, state.model.counts):
        return None
    if other.parameters.size < state.parameters.size:  # so it may win by being simpler
        ours, theirs = log_evidences([state, other])
        suspicion = replace(suspicion, log_bayes_factor=float(theirs - ours))
    else:
        errors = recovery.fit.mesh_error or repeat(0)
        suspicion = analysis.weighed(suspicion, [*map(np.add, other.prediction.residuals, errors)])
    fields = {name: other.coefficient(name)(points) for name in state.parameters.coefficients}
    return _alternative(state, suspicion, recovery.constants, fields)


def _is_far_dearer(survey: Survey | None, state: FitState) -> bool:
    """A planar mesh around a well's bore takes minutes, where radial solutions took a second."""
    if survey is None or not isinstance(state.model.elements, RadialElements):
        return False
    return bool(survey.geometry.walls) and not is_radial(survey, survey.sites())


def _has_a_possible_medium(alternative: Alternative, survey: Survey) -> bool:
    """An aquifer releases no more water than its own volume."""
    c = alternative.constants.get("c")
    return c is None or c.value <= 1 or not has_a_storativity(survey.labels)


def alternatives_of(
    fit: Fit, refit: Refit, points: Array
) -> Generator[None, None, list[Alternative]]:
    """Lists the other descriptions, with the likeliest first.

    A few are fitted, but not for a field, where that would take too long. One whose size cannot be
    is left out, whether that size comes from a fit or from a linear estimate.
    """
    state = fit.state
    analysis = ResidualAnalysis(state, fit.mesh_error)
    yield
    suspicions = sorted(analysis.suspicions(), key=lambda each: -each.log_bayes_factor)
    spare = 0 if state.parameters.fields else thresholds.FITTED_ALTERNATIVES
    found = []
    for each in suspicions:
        is_linear = each.shift is not None
        is_wanted = spare > 0 and (each.log_bayes_factor > 0 or each.explains > MOST_OF_THEM)
        is_wanted = is_wanted and each.description.is_determined
        is_wanted = is_wanted and not _is_far_dearer(each.description.survey, state)
        alternative = None
        if (is_wanted or not is_linear) and each.description.survey is not None:
            spare -= is_linear
            with suppress(InputError, SolverError):
                near = _start_for(state, each)
                fitted = yield from refit(each.description.survey, near)
                if near and fitted and fitted[1].residuals.rms > _ASTRAY * state.residuals.rms:
                    fitted = yield from refit(each.description.survey, {})
                if fitted is not None:
                    if not each.description.allows(fitted[0].constants):
                        continue
                    alternative = _fitted(state, analysis, each, fitted, points)
        if alternative is None and is_linear and each.is_possible:
            alternative = _linear(state, each, points)
        if alternative is not None and _has_a_possible_medium(alternative, state.model.survey):
            found.append(alternative)
    return sorted(found, key=lambda each: -each.log_bayes_factor)


@dataclass(frozen=True, eq=False)
class FailedAssumption:
    """An assumption that the readings speak against, with the coefficients that follow without
    it."""

    assumption: Assumption  # which it calls into doubt
    margin: float  # by which its log Bayes factor passes the test
    fields: Mapping[str, DiscreteField]
    mean_deviations: Mapping[str, float]  # of each field's mean, or that of its logarithm
    ambient: float


def failed_assumption(
    fit: Fit, request: Request, doubts_boundary: bool
) -> Generator[object, None, FailedAssumption | None]:
    """Fits without each assumption, and returns the one that has failed most clearly, if any.

    An assumption fails if the fit without it is decisively better. For a suspect ambient level, it
    is enough that it is as good. These fits go on from the last quick stage of `fit`.
    """
    end = fit.quick
    limit = thresholds.ALTERNATIVE_ITERATIONS
    passed = []
    for survey, start in (*_free_ambient(end), *(_free_boundary(end) if doubts_boundary else ())):
        try:
            freed = replace(request, survey=survey)
            climb = yield from resume(end, freed, start, limit, afresh=AMBIENT not in start)
        except (InputError, SolverError):
            continue
        if (alternative := _compared(climb.state, end, fit)).margin > 0:
            passed.append(alternative)
    return max(
        passed, key=lambda each: (each.assumption != "open ambient", each.margin), default=None
    )


def _compared(state: FitState, end: Fit, finest: Fit) -> FailedAssumption:
    """Weighs a fit without an assumption against `end`, the stage that it went on from.

    The log Bayes factor is the gain in log likelihood plus that in simplicity.
    """
    inflation = np.maximum(state.residuals.inflation, state.noise.inflation)
    closer = float(((end.half_deviances - state.half_deviances) / inflation).sum())
    simpler = end.complexity - state.complexity()
    fields = {name: state.coefficient(name) for name in end.survey.unknown}
    deviations = {k: float(np.sqrt(state.laplace.covariance_of(k).mean())) for k in fields}
    if state.model.survey.ambient == end.survey.ambient:
        # Free values also take up what too few knots leave, so they must beat more knots too.
        by_knots = max(finest.gain_over(end, inflation), 0)
        margin = closer + simpler - by_knots - DECISIVE
        return FailedAssumption("boundary", margin, fields, deviations, np.nan)
    ambient = float(state.vector[state.parameters[AMBIENT].first])
    # A level near u leaves less of σ to be determined, which would pass for simplicity.
    margin = closer + min(simpler, 0) - DECISIVE
    if margin > 0 or not _is_suspect(end):
        return FailedAssumption("wrong ambient", margin, fields, deviations, ambient)
    # Unless it has converged, it is not ruled out.
    margin = closer + simpler + 3 * DECISIVE if state.stop.converged else 1.0
    return FailedAssumption("open ambient", margin, fields, deviations, ambient)


def _transport_rate(end: Fit) -> float:
    """Returns D/L² + c/T, beside which σ is large or small."""
    return end.typical.rate - end.typical.coefficients["sigma"]


def _mean_sigma(end: Fit) -> float:
    sigma = end.estimate["sigma"]
    assert isinstance(sigma, DiscreteField)
    return float(sigma.weights.mean())


def _is_suspect(end: Fit) -> bool:
    """Tells whether an ambient level of 0 looks like an oversight, as for temperatures in kelvin.

    Then u lies far from zero, and σ is next to none.
    """
    far = abs(end.typical.level) / end.typical.range
    is_faint = _mean_sigma(end) < thresholds.FAINT_SIGMA * far * _transport_rate(end)
    return end.survey.ambient == 0 and far > thresholds.FAR_FROM_ZERO and is_faint


def _free_ambient(end: Fit) -> Iterator[tuple[Survey, Estimate]]:
    """Yields the survey with a fitted ambient level and a start for it, if the data can test
    one."""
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


def _free_boundary(end: Fit) -> Iterator[tuple[Survey, Estimate]]:
    """Yields the survey with fitted boundary values and a start for them, if the data can test
    them.

    Each experiment gets values of its own, as it would have on a side that is not held.
    """
    survey = end.survey
    has_sensors = len(survey.points) >= FEWEST_SENSORS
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
