"""The joint fit: all unknowns at once, from every reading of a survey.

It finds a start, raises the resolution for as long as the data support it, refines the mesh until
its error hides in the noise, and then asks the residuals how much the readings are worth.
"""

from collections.abc import Generator
from dataclasses import replace

from explorer.methods.base import Functional, Method, Request, Run
from explorer.methods.joint.climb import Climb
from explorer.methods.joint.ending import kind_of
from explorer.methods.joint.report import Report
from explorer.methods.joint.spikes import Screen
from explorer.methods.joint.start import two_step_start
from explorer.methods.joint.windows import SteadyPair
from explorer.methods.recovery import Iterate, Recovery
from explorer.model.survey import Survey

_SCREENINGS = 4  # fits from the start, each without the outliers that the last one showed


def recover(request: Request) -> Run:
    screen = Screen(request.measurements)
    for rounds_left in reversed(range(_SCREENINGS)):
        # A window's residuals are of its mean, which is no reading.
        has_readings = isinstance(screen.data, Survey) or screen.data.steady
        screen.is_on = request.drops_outliers and has_readings and rounds_left > 0
        if recovery := (yield from _attempt(request, screen)):
            break
    assert recovery is not None
    return replace(recovery, outliers=tuple(screen.outliers))


def _attempt(request: Request, screen: Screen) -> Generator[Iterate | None, None, Recovery | None]:
    """It gives up as soon as the residuals show an outlier."""
    given, screen.has_found = screen.data, False
    pair = None if isinstance(given, Survey) else SteadyPair(given)
    survey = pair.survey if pair else given
    assert isinstance(survey, Survey)
    climb, kind = Climb(survey, request, checks_mesh=pair is None), kind_of(survey, request)
    end = request.memory.earlier(kind) if request.max_iterations is None else None
    if end is not None and not (yield from climb.go_on_from(end)):
        climb, end = Climb(survey, request, checks_mesh=pair is None), None
    if end is None:
        start = two_step_start(pair.measurements, request.sigma_boundary) if pair else None
        yield from climb.begin(start)
    if screen.finds_outliers(climb.best):
        return None
    yield from climb.allow_for_sharing()
    checks_mesh, mesh_error = pair is None or request.h is not None, None
    if end is not None and end.mesh_did_harm and checks_mesh:
        mesh_error = end.mesh_error
    elif checks_mesh and not climb.mesh_is_known_harmless:
        mesh_error = yield from climb.refine_mesh()
    has_more_knots = yield from climb.add_knots(until=screen.finds_outliers)
    if screen.has_found:
        return None
    if has_more_knots and checks_mesh:
        mesh_error = yield from climb.refine_mesh()
    yield from climb.allow_for_correlation()
    if not checks_mesh:
        mesh_error = climb.suspected_mesh_error()
    if climb.stop.converged and not screen.outliers:
        request.memory.leave(kind, lambda: climb.ending(mesh_error is not None))
    report = Report(climb.best, climb.known, mesh_error, climb.last_change)
    recovery = report.of_pair(climb.step, pair) if pair else report.of_survey(climb.step)
    return replace(recovery, findings=climb.findings)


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
