"""The joint fit: all unknowns at once, from every reading of a survey.

It finds a start, raises the resolution for as long as the data support it, refines the mesh until
its error hides in the noise, and then asks the residuals how much the readings are worth.
"""

from collections.abc import Generator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from explorer.assessment.findings import Findings, can_be_examined
from explorer.assessment.fit_diagnostics import diagnose
from explorer.assessment.spikes import Screen
from explorer.assessment.thresholds import SCREENINGS
from explorer.errors import InputError
from explorer.fem.discrete import DiscreteField
from explorer.fields.base import Field
from explorer.inference.approximation import FinishedFit
from explorer.inference.checkpoints import WarmStart, warm_start_key
from explorer.inference.continuation import Continuation
from explorer.inference.state import FitState
from explorer.methods.base import Functional, Method, Request, Run
from explorer.methods.joint.report import Report, known_fields
from explorer.methods.joint.start import two_step_start
from explorer.methods.joint.windows import SteadyPair
from explorer.methods.paper.pair import pair_of
from explorer.methods.recovery import Iterate, Recovery, Step, silently
from explorer.model.baseline import BaselineFit, uniform_survey
from explorer.model.fingerprints import design_fingerprint
from explorer.model.parameters import Estimate
from explorer.model.survey import SYMBOL_OF, Survey
from explorer.support.arrays import Array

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
