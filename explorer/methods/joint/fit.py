"""The joint fit: all unknowns at once, from every reading of a survey.

It finds a start, raises the resolution for as long as the data support it, refines the mesh until
its error hides in the noise, and then asks the residuals how much the readings are worth.
"""

from dataclasses import replace

from explorer.methods.base import Functional, Method, Request, Run
from explorer.methods.joint.climb import Climb
from explorer.methods.joint.report import Report
from explorer.methods.joint.spikes import without_outliers
from explorer.methods.joint.start import two_step_start
from explorer.methods.joint.windows import SteadyPair
from explorer.model.readings import Outlier
from explorer.model.survey import Survey

_SCREENINGS = 4  # fits from the start, each without the outliers that the last one showed


def recover(request: Request) -> Run:
    given, outliers = request.measurements, list[Outlier]()
    for rounds_left in reversed(range(_SCREENINGS)):
        pair = None if isinstance(given, Survey) else SteadyPair(given)
        survey = pair.survey if pair else given
        assert isinstance(survey, Survey)
        climb = Climb(survey, request, checks_mesh=pair is None)
        start = two_step_start(pair.measurements, request.sigma_boundary) if pair else None
        yield from climb.begin(start)
        # A window's residuals are of its mean, which is no reading.
        if not (request.drops_outliers and rounds_left) or (pair and not given.steady):
            break
        given, found = without_outliers(given, climb.best)
        outliers += found
        if not found:
            break
    yield from climb.allow_for_sharing()
    checks_mesh = pair is None or request.h is not None
    mesh_error = (yield from climb.refine_mesh()) if checks_mesh else None
    if (yield from climb.add_knots()) and checks_mesh:
        mesh_error = yield from climb.refine_mesh()
    yield from climb.allow_for_correlation()
    if not checks_mesh:
        mesh_error = climb.suspected_mesh_error()
    report = Report(climb.best, climb.known, mesh_error, climb.runner_up)
    recovery = report.of_pair(climb.step, pair) if pair else report.of_survey(climb.step)
    return replace(recovery, outliers=tuple(outliers), findings=climb.findings)


METHOD = Method(
    recover=recover,
    penalty="curvature",
    parameters=("alpha1", "alpha2"),
    ignores=("optimizer", "tolerance", "tau", "order"),
    meanings={"h": "Mesh on which u is computed.", "H": "Spacing of the fields' knots."},
    gives_uncertainty=True,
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
