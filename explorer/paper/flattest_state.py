"""Our step two: σ from the flattest mix of the two states, in place of their difference.

Any z = z1 + λ·ζ obeys -∇·(D∇z) + σz = f1 + λ·(f2 - f1), and equals g on the boundary. Where z
is flat the error of D* hardly matters, and since z stays near g, σ is seen up to the boundary.
docs/method.md has the derivation. The paper's theorems do not cover it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from explorer.fem.solvers import DenseFactor
from explorer.fem.splines import Splines
from explorer.paper import two_step
from explorer.paper.meshed_pair import Snapshots
from explorer.support.arrays import Array
from explorer.tikhonov.least_squares import FINE, Evaluation, LeastSquares
from explorer.tikhonov.method import Functional
from explorer.tikhonov.parameter_choice import WeightRule
from explorer.tikhonov.recovery import Solution

# Of the splines on which an unknown g is fitted, by dimension. Each function costs one solve.
_BOUNDARY_INTERVALS = {1: 1, 2: 4, 3: 2}


class FlattestStateStep(two_step.PotentialStep):
    """The problem for σ from the flattest state. It takes the place of the paper's step two."""

    def _posed(self, difference: LeastSquares) -> tuple[LeastSquares, float]:
        space = self._data.space
        self._difference = difference
        self._mix = flattest_mix(difference, self._data)
        problem = state_problem(difference, self._data, self._mix)
        level = two_step.constant_potential(problem, space.mass @ problem.data[0])
        problem = replace(problem, magnitude=max(problem.magnitude, level))  # a nearer first α
        if self._data.g is None:
            uniform = problem.at(np.full(space.size, level))
            problem = replace(problem, nuisance=boundary_responses(uniform))
        return problem, level

    @property
    def nodal(self) -> dict[str, Array]:
        return super().nodal | {"state": self.functional.data[0]}

    def weight_rule(self) -> WeightRule:
        first, second = self._noise.intensities()
        space, problem = self._data.space, self.functional
        of_readings = (1 - self._mix) ** 2 * first + self._mix**2 * second
        # The model's slopes, since those of the data are mostly noise.
        state, zeta = (each.at(self.start).states[0] for each in (problem, self._difference))
        steepness = space.slope_norm(state) / space.slope_norm(zeta)
        of_diffusion = two_step.NOISE_FROM_D * (first + second) * steepness**2
        knows_boundary = bool((problem.lower == problem.upper).any())
        return WeightRule(
            of_readings + of_diffusion, knows_boundary, of_diffusion, self._noise.readings
        )

    def _completed(self, solution: Solution, end: Evaluation) -> Solution:
        zeta = self.functional.workspace.solve(end.entries, self._difference.loads)[0]
        values = {"state_fit": end.fitted[0], "zeta_fit": zeta}
        solution = super()._completed(solution, end).with_fields(values)
        return replace(solution, parameters={"mix": self._mix})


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
    recover=partial(two_step.recover, kind=FlattestStateStep),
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
