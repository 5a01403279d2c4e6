"""The joint fit as a method: its stages in order, and what it reports.

It finds a start, raises the resolution for as long as the data support it, refines the mesh until
its error hides in the noise, and then asks the residuals how much the readings are worth.
"""

from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Zones
from explorer.fem.functions import DiscreteField
from explorer.fem.splines import Splines
from explorer.forward.parameters import Estimate
from explorer.joint.approximation import FinishedFit
from explorer.joint.checkpoints import LastChange, WarmStart, warm_start_key
from explorer.joint.continuation import Continuation
from explorer.joint.laplace import scale_deviation
from explorer.joint.noise import BaselineFit, uniform_survey
from explorer.joint.state import FitState
from explorer.joint.uncertainty import Constant, deviation_by_parameters, pointwise_deviation
from explorer.paper.best_constants import equivalent_fields
from explorer.paper.meshed_pair import Snapshots
from explorer.paper.pair import pair_of
from explorer.paper.steady_means import SteadyPair, two_step_start
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.fingerprints import design_fingerprint
from explorer.survey.survey import COEFFICIENTS, SYMBOL_OF, Survey
from explorer.survey.terms import Profile
from explorer.tikhonov.method import Functional, Method, Request, Run
from explorer.tikhonov.recovery import Iterate, Recovery, Step, silently
from explorer.verdicts.diagnostics import about_pair, about_survey, diagnose
from explorer.verdicts.findings import Findings, can_be_examined
from explorer.verdicts.screening import Screen
from explorer.verdicts.thresholds import SCREENINGS

_MAP_CELLS = {1: 400, 2: 40, 3: 12}
_MOST_BAND_CELLS = {1: 4000, 2: 64, 3: 16}
_KNOWN_CELLS = {1: 1600, 2: 200, 3: 32}


def known_fields(survey: Survey) -> dict[str, DiscreteField]:
    """The coefficients that are not sought, in the form of those that are."""
    domain = survey.domain
    fields = {}
    for name in COEFFICIENTS:
        known = getattr(survey, name)
        if isinstance(known, Field) and known.variables:
            space = domain.mesh(1 / _KNOWN_CELLS[domain.dimension])
            fields[name] = DiscreteField(space, known(space.points))
        elif isinstance(known, Field):
            constants = Splines.constants(np.array(domain.lower), domain.sides)
            fields[name] = DiscreteField(constants, known(np.array([domain.lower])))
    return fields


class Report:
    def __init__(
        self,
        state: FitState,
        known: dict[str, DiscreteField],
        mesh_error: list[Array] | None,
        last_change: LastChange,
        pair: SteadyPair | None,
        findings: Findings | None,
    ) -> None:
        """A fit of constants alone brings its `findings`."""
        self._pair = pair
        self.root = None if findings is None else findings.root
        self.pattern = None if findings is None else findings.pattern
        # How each error of the model that was measured moves the unknowns.
        errors = pair.possible_errors(state) if pair else filter(None, [mesh_error])
        errors = errors if findings is None else findings.errors
        self.biases = [state.bias(each) for each in errors]
        self._state = state
        self._model = state.prediction.variant or state.model
        self._known = known
        self._mesh_error = mesh_error
        self._last_change = last_change
        self._domain = state.model.survey.domain
        self._h = state.model.elements.space.h
        self._space = self._domain.mesh(min(1 / _MAP_CELLS[self._domain.dimension], self._h))

    def recovery(self, step: Step) -> Recovery:
        return self._of_pair(step, self._pair) if self._pair else self._of_survey(step)

    def _of_survey(self, step: Step) -> Recovery:
        fields = self._coefficients(COEFFICIENTS)
        constants = self._constants()
        for name in self._model.survey.zones:
            zones = fields[name].basis
            assert isinstance(zones, Zones)
            deviations = [constants[f"{name}_{zone}"].std for zone in zones.names]
            fields[f"{name}_std"] = DiscreteField(zones, np.array(deviations))
        for name in constants.keys() & COEFFICIENTS:
            fields[f"{name}_std"] = DiscreteField(
                fields[name].basis, np.full(1, constants[name].std)
            )
        for number, start in self._measured_starts():
            fields[f"initial{number}"] = start
        for number, u in enumerate(self._last_states(), start=1):
            fields[f"u{number}"] = DiscreteField(self._space, u)
        fitted = []
        pairs = zip(self._model.misfits, self._state.prediction.residuals, strict=True)
        for misfit, residuals in pairs:
            fitted.append(np.full(len(misfit.assembly.used), np.nan))
            fitted[-1][misfit.assembly.used] = misfit.values + residuals
        return Recovery(
            fields,
            self._parameters(),
            (step,),
            about_survey(self._state, self._mesh_error, self.pattern),
            constants,
            self._state.residuals.rms,
            tuple(fitted),
        )

    def _of_pair(self, step: Step, pair: SteadyPair) -> Recovery:
        space = self._space
        fields = self._coefficients(("D", "sigma"), self.biases)
        u1, u2 = self._last_states()
        f1, f2 = (each.source(space.points) for each in pair.measurements.observations)
        nodal = equivalent_fields(Snapshots(space, u1, u2, f1, f2), fields["D"](space.points))
        points = pair.measurements.points
        gather = space.interpolation(points).T
        pairs = zip(self._model.misfits, self._state.prediction.residuals, strict=True)
        for number, (misfit, residuals) in enumerate(pairs, start=1):
            weight, total = (
                gather @ np.bincount(misfit.sensor, misfit.precision * each, len(points))
                for each in (1, residuals)
            )
            nodal[f"residual{number}"] = -total / np.maximum(weight, 1e-300)
        fields |= {name: DiscreteField(space, each) for name, each in nodal.items()}
        return Recovery(
            fields,
            self._parameters(),
            (step,),
            about_pair(self._state, self._mesh_error),
            rms=pair.rms(self._state.prediction.residuals),
        )

    def _measured_starts(self) -> Iterator[tuple[int, DiscreteField]]:
        space = self._model.elements.space
        space = space if space.dimension > 1 else self._space
        pairs = zip(self._model.simulation.assemblies, self._state.prediction.states, strict=True)
        for number, (assembly, state) in enumerate(pairs, start=1):
            if isinstance(assembly.base.unknown, Profile):
                evaluate = self._model.elements.interpolation(space.points)
                yield number, DiscreteField(space, evaluate @ state.base)

    def _last_states(self) -> list[Array]:
        evaluate = self._model.elements.interpolation(self._space.points)
        pairs = zip(self._model.simulation.assemblies, self._state.prediction.states, strict=True)
        return [evaluate @ (each.temporal_basis.table[-1] @ state.modes) for each, state in pairs]

    def _coefficients(
        self, names: tuple[str, ...], biases: Sequence[Array] = ()
    ) -> dict[str, DiscreteField]:
        """The bands also allow for these `biases`."""
        space = self._space
        finest = 1 / _MOST_BAND_CELLS[self._domain.dimension]
        if space.size > self._domain.node_count(finest):
            space = self._domain.mesh(finest)
        fields = {}
        for name in names:
            if name in self._known:
                fields[name] = self._known[name]
                deviation = deviation_by_parameters(self._state, name, space.points, self.root)
                share = np.ones(space.size)
            else:
                fields[name] = self._state.coefficient(name)
                deviation, share = self._band(name, space.points, biases)
            fields[f"{name}_std"] = DiscreteField(space, deviation)
            fields[f"{name}_data_share"] = DiscreteField(space, share)
        return fields

    def _band(self, name: str, points: Array, biases: Sequence[Array]) -> tuple[Array, Array]:
        state = self._state
        parameter = state.parameters[name]
        deviation, share = pointwise_deviation(state, name, points, self._last_change.get(name))
        for bias in biases:
            deviation = np.hypot(deviation, parameter.interpolation(points) @ bias[parameter.part])
        values = state.coefficient(name)(points)
        if parameter.is_logarithmic:
            deviation *= values
        return np.hypot(deviation, scale_deviation(state.model, state.laplace) * values), share

    def _constants(self) -> dict[str, Constant]:
        state = self._state
        constants = {}
        for each in state.parameters.constants:
            value = state.vector[each.first]
            variance = state.laplace.variance_of(each.key)
            formal = np.sqrt(variance / state.noise.inflation.min())
            if self.root is not None:
                variance = self.root[each.first] @ self.root[each.first]
            std = np.sqrt(variance + sum(bias[each.first] ** 2 for bias in self.biases))
            constants[each.name] = Constant.of(each, value, std, formal, state.model.survey.labels)
        return constants

    def _parameters(self) -> dict[str, float]:
        state = self._state
        fields = state.parameters.fields
        sought = {k: state.priors[name] for k, name in ((1, "D"), (2, "sigma")) if name in fields}
        found = {f"alpha{k}": prior.alpha for k, prior in sought.items()} | {"h": self._h}
        if fields:
            found["H"] = 1 / max(each.splines.intervals for each in fields.values())
        for k, prior in sought.items():
            found[f"penalty{k}"] = prior.penalty.value(state.vector[prior.part])
        return found | {"noise_estimate": state.noise_level}


Outcome = TypeVar("Outcome")
Fit = tuple[Recovery, FitState]

_CELLS_FOR_A_PAIR = {1: 200, 2: 40, 3: 10}  # where no knots set the mesh


def with_known(request: Request, coefficients: Mapping[str, Field]) -> Run:
    """Fits only what else is unknown, such as a measured side, and sets no reading aside."""
    survey = request.survey
    h = 1 / _CELLS_FOR_A_PAIR[survey.domain.dimension] if survey.is_pair else None
    plain = replace(request, h=h, H=None, max_iterations=None, D_boundary=None, sigma_boundary=None)
    recovery, _ = yield from silently(of_all_readings(plain, coefficients))
    return recovery


def of_all_readings(
    request: Request, known: Mapping[str, Field]
) -> Generator[Iterate | None, None, Fit]:
    """It sets none aside."""
    screen = Screen(request.survey)
    screen.is_on = False
    fit = yield from _attempt(request, screen, known)
    assert fit is not None
    return fit


def recover(request: Request) -> Run:
    screen = Screen(request.survey)
    for rounds_left in reversed(range(SCREENINGS)):
        # A window's residuals are of its mean, which is no reading.
        has_readings = screen.survey.steady or not screen.survey.is_pair
        screen.is_on = request.drops_outliers and has_readings and rounds_left > 0
        if fit := (yield from _attempt(request, screen, {})):
            break
    assert fit is not None
    return replace(fit[0], outliers=tuple(screen.outliers))


class _RecordedFit:
    """A continuation, with the iterates that it has gone through."""

    def __init__(self, survey: Survey, request: Request, checks_mesh: bool) -> None:
        self.continuation = Continuation(survey, request, checks_mesh)
        self._known = known_fields(survey)
        self._iterates: list[Iterate] = []

    def record(
        self, stage: Generator[FitState | None, None, Outcome]
    ) -> Generator[Iterate | None, None, Outcome]:
        while True:
            try:
                iterate = self._noted(next(stage))
            except StopIteration as end:
                return end.value
            yield iterate

    def known_at(self, state: FitState) -> dict[str, DiscreteField]:
        """A known coefficient may name the user's parameters."""
        survey = (state.prediction.variant or state.model).survey
        return known_fields(survey) if survey.parameters else self._known

    def _noted(self, state: FitState | None) -> Iterate | None:
        if state is None:
            return None
        known = self.known_at(state)
        D, sigma = (known.get(name) or state.coefficient(name) for name in ("D", "sigma"))
        misfit = state.posterior.misfit(state.prediction)
        penalty = state.posterior.penalty(state.vector)
        self._iterates.append(
            Iterate(
                D,
                sigma,
                misfit,
                penalty,
                self.continuation.resolutions.solves,
                state.model.elements.size,
            )
        )
        return self._iterates[-1]

    @property
    def step(self) -> Step:
        state = self.continuation.state
        symbols = [SYMBOL_OF[name] for name in state.parameters.coefficients] or ["the constants"]
        name = " and ".join(filter(None, [", ".join(symbols[:-1]), symbols[-1]]))
        stop = state.stop
        return Step(
            name, tuple(self._iterates), stop.converged, stop.reason, self.continuation.is_warm
        )


def _attempt(
    request: Request, screen: Screen, known: Mapping[str, Any]
) -> Generator[Iterate | None, None, Fit | None]:
    """It gives up as soon as the residuals show an outlier."""
    screen.has_found = False
    pair = SteadyPair(pair_of(screen.survey)) if screen.survey.is_pair else None
    survey = pair.survey if pair else screen.survey
    survey = replace(survey, **known) if known else survey
    if survey.has_baseline:
        survey = yield from silently(_with_baseline_fit(survey, request))
    # A warm start inherits its Hessians, and with them the bands of its own design.
    key = warm_start_key(survey, request), design_fingerprint(screen.survey)
    may_start_warm = request.max_iterations is None and survey.is_plain and not known
    may_start_warm = may_start_warm and not survey.has_baseline
    warm = request.memory.earlier(key) if may_start_warm else None
    fit = _RecordedFit(survey, request, checks_mesh=pair is None)
    if warm is not None and not (yield from fit.record(fit.continuation.go_on_from(warm))):
        fit = _RecordedFit(survey, request, checks_mesh=pair is None)
        warm = None
    continuation = fit.continuation
    if warm is None:
        if not (known or continuation.has_unknowns):
            raise InputError('Nothing is unknown. Make D, sigma or c a "field" or a "constant".')
        start = None
        if pair and not known:
            start = two_step_start(pair.measurements, request.sigma_boundary)
        yield from fit.record(continuation.begin(start))
        yield from fit.record(continuation.allow_for_a_baseline())
    if screen.finds_outliers(continuation.state):
        return None
    checks_mesh = pair is None or request.h is not None
    mesh_error = yield from fit.record(_refine(continuation, screen, warm, checks_mesh))
    if screen.has_found:
        return None

    state = continuation.state
    last, modest = continuation.checkpoints()
    if state.stop.converged and not screen.outliers and survey.is_plain:
        request.memory.leave(key, lambda: continuation.warm_start(last, mesh_error is not None))
    findings = None
    if _is_plain_least_squares(state, screen) and not known:
        findings = Findings(state, mesh_error)
    report = Report(
        state, fit.known_at(state), mesh_error, continuation.last_change, pair, findings
    )
    sees_space = bool(state.parameters.fields) and not continuation.resolutions.has_few_sensors
    finished = FinishedFit(
        end=last,
        options=request.options_alone(),
        curvatures=state.laplace.curvatures,
        has_reduced_basis=state.model.reduced_basis is not None,
        biases=report.biases,
        root=report.root,
        mesh_error=mesh_error,
    )
    diagnostics = diagnose(state, modest, sees_space, report.pattern, continuation.is_hopeless)
    return replace(report.recovery(fit.step), diagnostics=diagnostics, finished=finished), state


def _with_baseline_fit(survey: Survey, request: Request) -> Generator[object, None, Survey]:
    uniform = uniform_survey(survey)
    continuation = Continuation(uniform, replace(request, H=None), checks_mesh=True)
    estimate = Estimate()
    if continuation.has_unknowns:
        yield from continuation.begin(None)
        estimate = continuation.state.estimate
    return replace(survey, baseline_fit=BaselineFit(uniform, estimate))


def _is_plain_least_squares(state: FitState, screen: Screen) -> bool:
    """Constants keep those values, and only their deviations allow for the noise's correlation."""
    return not (screen.survey.is_pair or state.parameters.fields) and can_be_examined(state)


def _refine(
    continuation: Continuation, screen: Screen, warm: WarmStart | None, checks_mesh: bool
) -> Generator[FitState | None, None, list[Array] | None]:
    """All that follows the first fit. It returns the mesh's error, unless that is harmless."""
    yield from continuation.allow_for_shared_noise()
    mesh_error = None
    if checks_mesh and warm is not None and warm.mesh_did_harm:
        mesh_error = warm.mesh_error
    elif checks_mesh and not continuation.mesh_is_known_harmless:
        mesh_error = yield from continuation.refine_mesh()
    has_more_knots = yield from continuation.add_knots(until=screen.finds_outliers)
    if screen.has_found:
        return None
    if has_more_knots and checks_mesh:
        mesh_error = yield from continuation.refine_mesh()
    if not _is_plain_least_squares(continuation.state, screen):
        yield from continuation.allow_for_correlation()
    return mesh_error if checks_mesh else continuation.suspected_mesh_error()


METHOD = Method(
    recover=recover,
    penalty="curvature",
    parameters=("alpha1", "alpha2"),
    ignores=("optimizer", "tolerance", "tau", "order", "step_two"),
    takes_surveys=True,
    functionals=[
        Functional(
            "All unknowns together",
            [
                r"\min \; \sum_{i,j} \dfrac{(u_i(x_j, t_j) - z_{ij})^2}{2 s_i^2} + <1> + <2>",
                r"c \, \partial_t u_i - \nabla\cdot(D \nabla u_i) + \sigma (u_i - u_a) = f_i, "
                r"\qquad \sigma \geq 0",
            ],
            {1: r"\log D", 2: r"\sigma"},
        )
    ],
)
