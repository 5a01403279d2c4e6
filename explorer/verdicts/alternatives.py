"""Other descriptions of a survey's readings, with what each would do to the answer."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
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
from explorer.joint.checkpoints import Checkpoint
from explorer.joint.continuation import Continuation
from explorer.joint.state import FitState
from explorer.joint.thresholds import LARGEST_LOG_STEP
from explorer.joint.uncertainty import Constant
from explorer.support.arrays import Array
from explorer.support.errors import InputError, SolverError
from explorer.support.records import Record
from explorer.survey.conditions import Measured, Value
from explorer.survey.survey import Survey
from explorer.survey.terms import FIT, Profile
from explorer.tikhonov.method import FitOptions
from explorer.verdicts import thresholds
from explorer.verdicts.findings import Findings, Suspicion

_MOST = 0.5  # of the squared residuals
_ASTRAY = 1.1  # times our own residuals, which a model with more freedom should not leave

# From a survey and any constants to start near, to its converged fit, the constants and the mesh's
# error; or None.
Fitted = tuple[FitState, Mapping[str, Constant], list[Array] | None]
Fit = Callable[[Survey, Mapping[Key, float]], Generator[None, None, Fitted | None]]


class Alternative(Record):
    """It has a `text`, a `log_bayes_factor` over the survey as described, and its `constants`.

    `survey` is the changed one, or None. `fields` has each coefficient at the probes.
    """

    survey: Survey | None
    suspect: str
    explains: float  # this share of the squared residuals
    fields: Mapping[str, Array]

    def __missing__(self, key: str) -> object:
        return vars(self)[key]

    def plain(self) -> dict[str, object]:
        return {**self, "constants": {name: each.whole() for name, each in self.constants.items()}}


def _alternative(
    state: FitState,
    suspicion: Suspicion,
    constants: Mapping[str, Constant],
    fields: Mapping[str, Array],
) -> Alternative:
    text = suspicion.description.in_words(constants, state.model.survey.labels)
    found = Alternative(
        text=text, log_bayes_factor=suspicion.log_bayes_factor, constants=dict(constants)
    )
    found.survey = suspicion.description.survey
    found.suspect = suspicion.suspect
    found.explains = suspicion.explains
    found.fields = fields
    return found


def _linear_estimate(state: FitState, suspicion: Suspicion) -> Array:
    assert suspicion.shift is not None
    shift = state.laplace.lifted(suspicion.shift)
    shift /= max(state.parameters.largest_log_change(shift) / thresholds.FARTHEST_SHIFT, 1)
    return state.parameters.clipped(state.vector + shift)


def _start_for(state: FitState, suspicion: Suspicion) -> dict[Key, float]:
    """Its linear estimate of the constants, if that lies within one trusted step."""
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
    assert suspicion.deviations is not None
    parameters = state.parameters
    vector = _linear_estimate(state, suspicion)
    pairs = zip(parameters.constants, state.model.coarse.constants, strict=True)
    constants = {
        each.name: Constant.of(
            each,
            vector[each.first],
            suspicion.deviations[coarse.first],
            None,
            state.model.survey.labels,
        )
        for each, coarse in pairs
    }
    fields = {name: parameters.field(name, vector)(points) for name in parameters.coefficients}
    return _alternative(state, suspicion, constants, fields)


def _fitted(
    state: FitState, findings: Findings, suspicion: Suspicion, fitted: Fitted, points: Array
) -> Alternative | None:
    other, constants, mesh_error = fitted
    if not np.array_equal(other.model.counts, state.model.counts):
        return None
    if other.parameters.size < state.parameters.size:  # so it may win by being simpler
        inflation = min(state, other, key=lambda each: each.deviances.sum()).residuals.inflation
        evidence = other.log_evidence(inflation) - state.log_evidence(inflation)
        suspicion = replace(suspicion, log_bayes_factor=float(evidence))
    else:
        residuals = other.prediction.residuals
        suspicion = findings.weighed(suspicion, [*map(np.add, residuals, mesh_error or repeat(0))])
    fields = {name: other.coefficient(name)(points) for name in state.parameters.coefficients}
    return _alternative(state, suspicion, constants, fields)


def _is_far_dearer(survey: Survey | None, state: FitState) -> bool:
    """A planar mesh around a well's bore takes minutes, where radial solutions took a second."""
    if survey is None or not isinstance(state.model.elements, RadialElements):
        return False
    return bool(survey.geometry.walls) and not is_radial(survey, survey.sites())


def _has_a_possible_medium(alternative: Alternative, survey: Survey) -> bool:
    """An aquifer releases no more water than its own volume."""
    is_a_share = survey.labels.word("c") == "storativity" and not survey.labels.unit("c")
    return not (
        is_a_share and "c" in alternative.constants and alternative.constants["c"].value > 1
    )


def alternatives_of(
    state: FitState, mesh_error: list[Array] | None, fit: Fit, points: Array
) -> Generator[None, None, list[Alternative]]:
    """The likeliest first. A few are fitted; a field's would take too long.

    One whose size cannot be is left out, whether that comes from a fit or a linear estimate.
    """
    findings = Findings(state, mesh_error)
    yield
    suspicions = sorted(findings.suspicions(), key=lambda each: -each.log_bayes_factor)
    spare = 0 if state.parameters.fields else thresholds.FITTED_ALTERNATIVES
    found = []
    for each in suspicions:
        is_linear = each.shift is not None
        is_wanted = spare > 0 and (each.log_bayes_factor > 0 or each.explains > _MOST)
        is_wanted = is_wanted and each.description.is_determined
        is_wanted = is_wanted and not _is_far_dearer(each.description.survey, state)
        alternative = None
        if (is_wanted or not is_linear) and each.description.survey is not None:
            spare -= is_linear
            with suppress(InputError, SolverError):
                near = _start_for(state, each)
                fitted = yield from fit(each.description.survey, near)
                if near and fitted and fitted[0].residuals.rms > _ASTRAY * state.residuals.rms:
                    fitted = yield from fit(each.description.survey, {})
                if fitted is not None:
                    if not each.description.allows(fitted[1]):
                        continue
                    alternative = _fitted(state, findings, each, fitted, points)
        if alternative is None and is_linear and each.is_possible:
            alternative = _linear(state, each, points)
        if alternative is not None and _has_a_possible_medium(alternative, state.model.survey):
            found.append(alternative)
    return sorted(found, key=lambda each: -each.log_bayes_factor)


def favoured(alternatives: Sequence[Alternative], has_pattern: bool) -> list[Alternative]:
    """Where there is a pattern to explain, less evidence will do."""

    def needed(alternative: Alternative) -> float:
        if not has_pattern:
            return thresholds.STRONG_EVIDENCE
        return 0 if alternative.explains > _MOST else thresholds.WORTH_WEIGHING

    return [each for each in alternatives if each.log_bayes_factor > needed(each)]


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
