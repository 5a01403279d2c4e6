"""Our step two: σ from the flattest mix of the two states, in place of their difference.

Any z = z1 + λ·ζ obeys -∇·(D∇z) + σz = f1 + λ·(f2 - f1), and equals g on the boundary. Where z
is flat the error of D* hardly matters, and since z stays near g, σ is seen up to the boundary.
docs/method.md has the derivation. The paper's theorems do not cover it.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial

import numpy as np

from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField
from explorer.fem.solvers import DenseFactor
from explorer.fem.splines import Splines
from explorer.paper import two_step
from explorer.paper.meshed_pair import Snapshots
from explorer.support.arrays import Array
from explorer.tikhonov.least_squares import FINE, Evaluation, LeastSquares, Workspace
from explorer.tikhonov.method import Functional
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.parameter_choice import WeightRule
from explorer.tikhonov.recovery import Iterate, StepOutcome

# Of the splines on which an unknown g is fitted, by dimension. Each function costs one solve.
_BOUNDARY_INTERVALS = {1: 1, 2: 4, 3: 2}


def fit_potential(
    data: Snapshots,
    D: DiscreteField,
    workspace: Workspace,
    how: Minimization,
    noise: Callable[[], tuple[float, float]],
    on_boundary: Field | None = None,
    start: DiscreteField | None = None,
) -> Generator[Iterate, None, StepOutcome]:
    """Solves for σ from the flattest state. It takes the place of `two_step.fit_potential`."""
    space = data.space
    difference = two_step.potential_problem(data, D, workspace, how.penalty, on_boundary)
    mix = flattest_mix(difference, data)
    problem = state_problem(difference, data, mix)
    level = two_step.constant_potential(problem, space.mass @ problem.data[0])
    uniform = np.full(space.size, level)
    problem = replace(problem, magnitude=max(problem.magnitude, level))  # a nearer first α
    if data.g is None:
        problem = replace(problem, nuisance=boundary_responses(problem.at(uniform)))

    def rule() -> WeightRule:
        first, second = noise()
        of_readings = (1 - mix) ** 2 * first + mix**2 * second
        # The model's slopes, since those of the data are mostly noise.
        state, zeta = (each.at(uniform).states[0] for each in (problem, difference))
        steepness = space.slope_norm(state) / space.slope_norm(zeta)
        of_diffusion = two_step.NOISE_FROM_D * (first + second) * steepness**2
        return WeightRule(of_readings + of_diffusion, knows_boundary=on_boundary is not None)

    outcome, end = yield from two_step.minimize_potential(problem, uniform, start, how, rule)
    values = {
        "state": problem.data[0],
        "state_fit": end.fitted[0],
        "zeta": difference.data[0],
        "zeta_fit": workspace.solve(end.entries, difference.loads)[0],
        "source_gap": data.f2 - data.f1,
    }
    return replace(outcome.with_fields(values), parameters={"mix": mix})


def flattest_mix(difference: LeastSquares, data: Snapshots) -> float:
    """The λ that minimises ‖∇(z1 + λζ)‖, which is -(∇z1, ∇ζ)/(∇ζ, ∇ζ).

    The second factor of each product is the model's ζ for σ = 0. The measured one would square
    its own noise, which on a fine mesh outweighs the signal.
    """
    space = data.space
    entries = difference.operator.entries(np.zeros(space.size))
    test = space.stiffness @ difference.workspace.solve(entries, difference.loads)[0]
    overlap = test @ (data.z2 - data.z1)
    return float(-(test @ data.z1) / overlap) if overlap > 0 else 0.0


def state_problem(difference: LeastSquares, data: Snapshots, mix: float) -> LeastSquares:
    """States the paper's problem for σ, with z1 + λζ in place of ζ."""
    space = data.space
    state = data.z1 + mix * (data.z2 - data.z1)
    source = data.f1 + mix * (data.f2 - data.f1)
    boundary = state * space.boundary
    if data.g is not None:
        boundary[space.boundary] = data.g(space.points[space.boundary])
    return replace(
        difference,
        loads=(space.mass @ source)[None],
        data=state[None],
        boundary=boundary,
        preconditioning=FINE,
    )


def boundary_responses(point: Evaluation) -> Array:
    """How smooth changes of the boundary values move the state, as rows orthonormal in L².

    An unknown g is read off noisy data, and σ would bend to explain that noise. So these
    changes are fitted along with σ.
    """
    space = point.problem.space
    lower, sides = space.points.min(axis=0), np.ptp(space.points, axis=0)
    splines = Splines(lower, sides, _BOUNDARY_INTERVALS[space.dimension], 2)
    changes = splines.modes(space.points, space.boundary).toarray()
    loads = space.pattern.matrix(point.entries) @ changes
    responses = changes.T - point.problem.workspace.solve(point.entries, loads.T)
    return DenseFactor(responses @ (space.mass @ responses.T)).whitened(responses)


METHOD = replace(
    two_step.METHOD,
    recover=partial(two_step.recover, step_two=fit_potential),
    ruled=("alpha1", "h", "H", "tau"),
    proven=("D",),
    functionals=[
        two_step.METHOD.functionals[0],
        Functional(
            "Step two: σ, from the flattest state",
            [
                r"\min_{\sigma_H \geq 0} \; \dfrac{1}{2} \|u_H(\sigma_H) - z\|^2 + <2>",
                r"-\nabla\cdot(D^* \nabla u_H) + \sigma_H u_H = f_1 + \lambda (f_2 - f_1), \qquad "
                r"u_H = g \text{ on } \partial\Omega",
                r"z = z_1 + \lambda \zeta, \qquad \zeta = z_2 - z_1, \qquad "
                r"\lambda = -\dfrac{(\nabla z_1, \nabla \zeta)}{(\nabla \zeta, \nabla \zeta)}",
            ],
            {2: r"\sigma_H"},
        ),
    ],
)
