"""The one least-squares problem behind both steps, steady or parabolic, and the coupled scheme."""

from dataclasses import dataclass, replace

import numpy as np

from explorer.arrays import Array, Sparse
from explorer.fem.solvers import Solver, factorized
from explorer.fem.space import Space
from explorer.lazy import lazy
from explorer.optimize.operators import Operator
from explorer.optimize.preconditioner import Preconditioner
from explorer.regularization.penalties import Penalty


class Workspace:
    """Factorisations that outlive one minimisation on a mesh. One thread at a time."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.preconditioner = Preconditioner(space)
        self.solves = 0
        self._solver = Solver(space.mass, space.interior, space.dimension)
        self._factorized: Array | None = None
        self._entries: Array | None = None  # the last ones asked for: `_scale` times those above
        self._scale = 1.0

    def solve(self, entries: Array, loads: Array) -> Array:
        """One solve per row of `loads`, with zero boundary values."""
        if entries is not self._entries:
            self._entries = None
            self._scale = self._multiple_of_factorized(entries) or self._factorize(entries)
            self._entries = entries
        self.solves += len(loads)
        solutions = self._solver.solve(loads)
        return solutions if self._scale == 1 else solutions / self._scale

    def _multiple_of_factorized(self, entries: Array) -> float | None:
        """A constant D only scales the matrix, and a new α leaves it as it is."""
        if self._factorized is None:
            return None
        scale = float(entries[0] / self._factorized[0])
        for part in (slice(None, None, 101), slice(None)):  # a sample settles most cases
            if np.abs(entries[part] - scale * self._factorized[part]).max() > 1e-14 * abs(
                entries[0]
            ):
                return None
        return scale

    def _factorize(self, entries: Array) -> float:
        self._factorized = None
        self._solver.factorize(entries)
        self._factorized = entries
        return 1.0

    @lazy
    def riesz_map(self) -> Solver:
        """Of H¹, with lengths measured against the domain's longest side."""
        space = self.space
        matrix = space.stiffness + space.mass / space.extent**2
        return factorized(matrix, np.ones(space.size, bool), space.dimension)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Minimise ½ Σ‖uᵢ(m) - dataᵢ‖² + α·penalty(m) over lower ≤ m ≤ upper.

    Each state solves A(m)·uᵢ = loadᵢ with the given boundary values.
    """

    workspace: Workspace
    operator: Operator
    loads: Array  # one row per observation
    data: Array
    penalty: Penalty
    alpha: float
    lower: Array
    upper: Array
    size: float  # a typical value of the coefficient, against which steps are measured
    boundary: Array | None = None  # zero at interior nodes

    @property
    def space(self) -> Space:
        return self.operator.space

    @property
    def typical_roughness(self) -> float:
        """The penalty, times its degree, of a coefficient that varies by its own size."""
        derivative = self.size * (np.pi / self.space.extent) ** self.penalty.order
        return float(self.space.volumes.sum() * derivative**self.penalty.degree)

    def with_alpha(self, alpha: float) -> "LeastSquares":
        return replace(self, alpha=alpha)

    def at(self, coefficient: Array) -> "Point":
        return Point(self, np.clip(coefficient, self.lower, self.upper))


class Point:
    """The problem at one coefficient: its states, and on demand its derivatives."""

    def __init__(self, problem: LeastSquares, coefficient: Array) -> None:
        self.problem, self.coefficient = problem, coefficient
        self.entries = problem.operator.entries(coefficient)
        if problem.boundary is None:
            self.states = self._solve(problem.loads)
        else:
            lifted = problem.space.pattern.matrix(self.entries) @ problem.boundary
            self.states = problem.boundary + self._solve(problem.loads - lifted)
        residuals = self.states - problem.data
        self._weighted_residuals = self._weigh(residuals)
        self.misfit = float(np.vdot(residuals, self._weighted_residuals)) / 2
        self.penalty = problem.alpha * problem.penalty.value(coefficient)
        self.objective = self.misfit + self.penalty

    def _solve(self, loads: Array) -> Array:
        return self.problem.workspace.solve(self.entries, loads)

    def _weigh(self, states: Array) -> Array:
        return np.array([self.problem.space.mass @ state for state in states])

    @lazy
    def sensitivities(self) -> list[Sparse]:
        return [self.problem.operator.sensitivity(state) for state in self.states]

    @lazy
    def _transposes(self) -> list[Sparse]:
        return [sensitivity.T for sensitivity in self.sensitivities]

    def _pull_back(self, weighted: Array) -> Array:
        total = np.zeros(len(self.coefficient))
        for transposed, adjoint in zip(self._transposes, self._solve(weighted), strict=True):
            total -= transposed @ adjoint
        return total

    @lazy
    def gradient(self) -> Array:
        roughening = self.problem.penalty.gradient(self.coefficient)
        return self._pull_back(self._weighted_residuals) + self.problem.alpha * roughening

    @lazy
    def penalty_hessian(self) -> Sparse:
        return self.problem.penalty.hessian(self.coefficient)

    def state_change(self, direction: Array) -> Array:
        return -self._solve(np.array([each @ direction for each in self.sensitivities]))

    def hessian_product(self, direction: Array, weight: float) -> Array:
        """With the Gauss-Newton Hessian, in which the penalty has the given weight."""
        fitting = self._pull_back(self._weigh(self.state_change(direction)))
        return fitting + weight * (self.penalty_hessian @ direction)

    def curvature(self, direction: Array) -> float:
        """directionᵀ·Hessian·direction, at the cost of one solve per observation."""
        change = self.state_change(direction)
        roughness = direction @ (self.penalty_hessian @ direction)
        return float(np.vdot(change, self._weigh(change)) + self.problem.alpha * roughness)

    @lazy
    def free(self) -> Array:
        """The nodes that descent does not press against a bound."""
        at_lower = self.coefficient <= self.problem.lower
        at_upper = self.coefficient >= self.problem.upper
        return ~((at_lower & (self.gradient >= 0)) | (at_upper & (self.gradient <= 0)))

    @lazy
    def _reference(self) -> float:
        volumes = self.problem.space.node_volumes
        return float(
            max(volumes @ self.coefficient**2, volumes.sum() * (self.problem.size / 10) ** 2)
        )

    def relative_size(self, step: Array) -> float:
        return float(np.sqrt(self.problem.space.node_volumes @ (step * step) / self._reference))
