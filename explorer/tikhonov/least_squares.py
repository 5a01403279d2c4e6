"""Tikhonov's functional for one coefficient, with its gradient and its Gauss-Newton Hessian.

Recovering a coefficient m from noisy states is ill-posed: changes of m that the data hardly see can
be of any size. Tikhonov regularisation adds a penalty R, weighted by the regularisation parameter
α:

    minimise ½‖u(m) - data‖² + α·R(m),   where A(m)·u(m) = load.

Both of the paper's steps and its coupled scheme are this one problem, with different operators A.
Numbers such as (3.6) are those of the equations in Cen and Zhou's paper.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from explorer.fem.solvers import Solver, factorized
from explorer.fem.space import Space
from explorer.support.arrays import Array, Sparse
from explorer.support.caching import lazy

Value = TypeVar("Value")


class Operator(Protocol):
    """A differential operator A(m) on a mesh, which is affine in the coefficient m."""

    @property
    def space(self) -> Space: ...

    smoothing: ClassVar[int]  # how many derivatives the state is smoother than the coefficient

    def entries(self, coefficient: Array) -> Array:
        """Returns the entries of A(coefficient) on the space's sparsity pattern."""

    def sensitivity(self, state: Array) -> Sparse:
        """Returns the matrix B with B·p = (A(m + p) - A(m))·state."""

    def gain(self, coefficient: Array, state: Array) -> float:
        """A unit wave of wavenumber k in the coefficient moves the state by gain/k^smoothing."""


@dataclass(frozen=True, eq=False)
class Diffusion:
    """The operator of step one: (m∇u, ∇v) as in (3.6), plus the entries of a known part."""

    space: Space
    known: Array | float = 0.0
    smoothing: ClassVar[int] = 1

    def entries(self, coefficient: Array) -> Array:
        return self.known + self.space.stiffness_entries(self.space.cell_average @ coefficient)

    def sensitivity(self, state: Array) -> Sparse:
        return self.space.flux_matrix(state)

    def gain(self, coefficient: Array, state: Array) -> float:
        space = self.space
        stiffness = space.stiffness
        # Each node's part of ∫|∇state|².
        energy = state * (stiffness @ state) - stiffness @ state**2 / 2
        floored = np.maximum(coefficient, coefficient.mean() / 4)
        return float(np.sqrt(np.abs(energy) @ floored**-2.0 / space.node_volumes.sum()))


@dataclass(frozen=True, eq=False)
class Potential:
    """The operator of step two: (D∇u, ∇v) + (mu, v) as in (3.9), with D given in each cell."""

    space: Space
    diffusion: Array
    smoothing: ClassVar[int] = 2

    def entries(self, coefficient: Array) -> Array:
        return self.space.stiffness_entries(self.diffusion) + self.space.mass_entries(coefficient)

    def sensitivity(self, state: Array) -> Sparse:
        return self.space.pattern.matrix(self.space.mass_entries(state))

    def gain(self, coefficient: Array, state: Array) -> float:
        return float(self.space.norm(state) / np.sqrt(self.space.volumes @ self.diffusion**2))


class Penalty(Protocol):
    """The term R(m) of Tikhonov's functional, which measures how rough a coefficient is."""

    order: int  # of the derivative that it measures
    degree: int  # 2 if doubling the coefficient quadruples it, 1 if it doubles

    def value(self, coefficient: Array) -> float: ...

    def gradient(self, coefficient: Array) -> Array: ...

    def hessian(self, coefficient: Array) -> Any:
        """Returns a positive semi-definite model of R's second derivative.

        It is the same object for as long as it does not change, so that its factors can be kept.
        """


@dataclass(frozen=True)
class Preconditioning:
    """How the work is shared between the two levels of `preconditioner.py`."""

    coverage: float  # P reaches this share of the wavenumber at which the penalty takes over
    shift: float  # R is shifted at this multiple of P's wavenumber, and at least at one wave


COARSE = Preconditioning(coverage=0.6, shift=0.0)
# For data that decide much, and right up to the boundary. Tuned for the fewest solves on random
# 2-D problems: it needs half of those of COARSE, and a tenth with total variation.
FINE = Preconditioning(coverage=1.0, shift=1.5)


class Workspace:
    """The factorisations of one mesh, which outlive a minimisation.

    One thread may use it at a time.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self._kept: dict[object, Any] = {}
        self.solves = 0
        self._solvers: dict[bool, Solver] = {}
        self._factorized: Array | None = None
        self._entries: Array | None = None  # the last ones asked for: `_scale` times those above
        self._scale = 1.0

    def kept(self, make: Callable[[Space], Value]) -> Value:
        """Returns what `make` builds for this mesh, such as a preconditioner, and keeps it."""
        if make not in self._kept:
            self._kept[make] = make(self.space)
        return self._kept[make]

    def solve(self, entries: Array, loads: Array) -> Array:
        """Solves with these entries for each row of `loads`, with zero boundary values."""
        if entries is not self._entries:
            self._entries = None
            self._scale = self._multiple_of_factorized(entries) or self._factorize(entries)
            self._entries = entries
        self.solves += len(loads)
        solutions = self._solver.solve(loads)
        return solutions if self._scale == 1 else solutions / self._scale

    def _multiple_of_factorized(self, entries: Array) -> float | None:
        """Returns the factor by which these entries exceed the factorised ones, if there is one.

        A constant D only scales the matrix, and a new α leaves it as it is.
        """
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
        # Right angles leave zeros in a stiffness matrix, which spare a third of its factors.
        has_zeros = not entries[self._zeros].any()
        if has_zeros not in self._solvers:
            space, used = self.space, ~self._zeros if has_zeros else True
            self._solvers[has_zeros] = Solver(space.mass, space.interior, space.dimension, used)
        self._solver = self._solvers[has_zeros].factorize(entries)
        self._factorized = entries
        return 1.0

    @lazy
    def _zeros(self) -> Array:
        return self.space.stiffness.data == 0

    @lazy
    def riesz_map(self) -> Solver:
        """The solver that turns a derivative into its H¹ gradient, which is smooth.

        Lengths are measured against the domain's longest side.
        """
        space = self.space
        matrix = space.stiffness + space.mass / space.extent**2
        return factorized(matrix, np.ones(space.size, bool), space.dimension)


@dataclass(frozen=True, eq=False, kw_only=True)
class LeastSquares:
    """Tikhonov's functional: minimise ½ Σ‖uᵢ(m) - dataᵢ‖² + α·penalty(m) over lower ≤ m ≤ upper.

    Each state solves A(m)·uᵢ = loadᵢ with the given Dirichlet values. Any combination of the
    `nuisance` rows may be added to it; the best one is eliminated by variable projection.
    """

    workspace: Workspace
    operator: Operator
    loads: Array  # one row per observation
    data: Array
    penalty: Penalty
    lower: Array
    upper: Array
    magnitude: float  # a typical value of the coefficient, against which steps are measured
    alpha: float = 0.0
    boundary: Array | None = None  # zero at interior nodes; one row for all states, or one each
    weights: Sequence[Sparse] | None = None  # each state's matrix of ‖·‖², if not the mass matrix
    nuisance: Array | None = None  # orthonormal in L²
    preconditioning: Preconditioning = COARSE

    @property
    def space(self) -> Space:
        return self.operator.space

    @property
    def norms(self) -> Sequence[Sparse]:
        return self.weights or [self.space.mass] * len(self.data)

    @property
    def typical_roughness(self) -> float:
        """The penalty, times its degree, of a coefficient that varies by its own magnitude."""
        derivative = self.magnitude * (np.pi / self.space.extent) ** self.penalty.order
        return float(self.space.volumes.sum() * derivative**self.penalty.degree)

    def with_alpha(self, alpha: float) -> "LeastSquares":
        return replace(self, alpha=alpha)

    def at(self, coefficient: Array) -> "Evaluation":
        """Solves for the states at that coefficient, which is first clipped to the bounds."""
        return Evaluation(self, np.clip(coefficient, self.lower, self.upper))


class Evaluation:
    """A `LeastSquares` problem at one coefficient: its states, and on demand its derivatives.

    J stands for the Jacobian of the states by the coefficient, and M for the mass matrix. The
    gradient is JᵀM·residual + α·R′, and the Gauss-Newton Hessian is JᵀMJ + α·R″. Neither needs J as
    a matrix, since each product with J or Jᵀ is one solve per observation.
    """

    def __init__(self, problem: LeastSquares, coefficient: Array) -> None:
        self.problem, self.coefficient = problem, coefficient
        self.entries = problem.operator.entries(coefficient)
        if problem.boundary is None:
            self.states = self._solve(problem.loads)
        else:
            lifted = problem.space.pattern.matrix(self.entries) @ problem.boundary.T
            self.states = problem.boundary + self._solve(problem.loads - lifted.T)
        residuals = self.without_nuisance(self.states - problem.data)
        self.fitted = self.states if problem.nuisance is None else problem.data + residuals
        self._weighted_residuals = self._weigh(residuals)
        self.misfit = float(np.vdot(residuals, self._weighted_residuals)) / 2
        self.penalty = problem.alpha * problem.penalty.value(coefficient)
        self.objective = self.misfit + self.penalty

    def _solve(self, loads: Array) -> Array:
        return self.problem.workspace.solve(self.entries, loads)

    def without_nuisance(self, states: Array) -> Array:
        """Returns each row without its part along the nuisance rows."""
        if (rows := self.problem.nuisance) is None:
            return states
        return states - (states @ (self.problem.space.mass @ rows.T)) @ rows

    def _weigh(self, states: Array) -> Array:
        return np.array(
            [norm @ each for norm, each in zip(self.problem.norms, states, strict=True)]
        )

    @lazy
    def sensitivities(self) -> list[Sparse]:
        return [self.problem.operator.sensitivity(state) for state in self.states]

    @lazy
    def _transposes(self) -> list[Sparse]:
        return [sensitivity.T for sensitivity in self.sensitivities]

    def _pull_back(self, adjoints: Array) -> Array:
        """Turns adjoint states into a derivative by the coefficient, as in (5.2) and Lemma 5.1."""
        total = np.zeros(len(self.coefficient))
        for transposed, adjoint in zip(self._transposes, adjoints, strict=True):
            total -= transposed @ adjoint
        return total

    @lazy
    def _adjoints(self) -> Array:
        return self._solve(self._weighted_residuals)

    @lazy
    def gradient(self) -> Array:
        roughening = self.problem.penalty.gradient(self.coefficient)
        return self._pull_back(self._adjoints) + self.problem.alpha * roughening

    @lazy
    def penalty_hessian(self) -> Sparse:
        return self.problem.penalty.hessian(self.coefficient)

    def state_change(self, direction: Array) -> Array:
        """Returns J·direction, from the linearised equation (5.1)."""
        return self.without_nuisance(self._linearized(direction))

    def transposed_change(self, rows: Array) -> Array:
        """Returns Jᵀ·rows, for one row of nodal values for each state."""
        if (nuisance := self.problem.nuisance) is not None:
            rows = rows - self._weigh((rows @ nuisance.T) @ nuisance)
        return self._pull_back(self._solve(rows))

    def _linearized(self, direction: Array) -> Array:
        return -self._solve(np.array([each @ direction for each in self.sensitivities]))

    def hessian_product(self, direction: Array, weight: float) -> Array:
        """Returns (JᵀMJ + weight·R″)·direction, the product with the Gauss-Newton Hessian."""
        fitting = self._pull_back(self._solve(self._weigh(self.state_change(direction))))
        return fitting + weight * (self.penalty_hessian @ direction)

    @lazy
    def _of_adjoints(self) -> list[tuple[Sparse, Sparse]]:
        matrices = map(self.problem.operator.sensitivity, self._adjoints)
        return [(each, each.T) for each in matrices]

    def whole_hessian_product(self, direction: Array, weight: float) -> Array:
        """Returns the product with Newton's Hessian, which takes no more solves.

        It adds the terms in the residual that Gauss-Newton leaves out.
        """
        changes = self._linearized(direction)
        loads = self._weigh(self.without_nuisance(changes))
        loads -= [each @ direction for each, _ in self._of_adjoints]
        product = self._pull_back(self._solve(loads)) + weight * (self.penalty_hessian @ direction)
        for (_, transposed), change in zip(self._of_adjoints, changes, strict=True):
            product -= transposed @ change
        return product

    def curvature(self, direction: Array) -> float:
        """Returns directionᵀ·Hessian·direction, at the cost of one solve per observation."""
        change = self.state_change(direction)
        roughness = direction @ (self.penalty_hessian @ direction)
        return float(np.vdot(change, self._weigh(change)) + self.problem.alpha * roughness)

    @lazy
    def free(self) -> Array:
        """A mask of the nodes that descent does not press against a bound."""
        at_lower = self.coefficient <= self.problem.lower
        at_upper = self.coefficient >= self.problem.upper
        return ~((at_lower & (self.gradient >= 0)) | (at_upper & (self.gradient <= 0)))

    @lazy
    def _reference(self) -> float:
        volumes = self.problem.space.node_volumes
        return float(
            max(volumes @ self.coefficient**2, volumes.sum() * (self.problem.magnitude / 10) ** 2)
        )

    def relative_norm(self, step: Array) -> float:
        """Returns the L² norm of a step over that of the coefficient."""
        return float(np.sqrt(self.problem.space.node_volumes @ (step * step) / self._reference))
