"""A two-level preconditioner for the Gauss-Newton Hessian H = JᵀMJ + αR.

The data dominate H on smooth changes of the coefficient and the penalty on rough ones. So a dense
model of H in a small spline space P handles the first, and R itself the rest:

    H⁻¹ ≈ P·(PᵀHP)⁻¹·Pᵀ + (R⁻¹ - P·(PᵀRP)⁻¹·Pᵀ)/α

The dense model also counts the degrees of freedom for the automatic α, so a change here can move
answers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from explorer.fem.solvers import DenseFactor, Solver, factorized
from explorer.fem.space import Space
from explorer.fem.splines import Splines, most_intervals
from explorer.support.arrays import Array, Sparse, dense
from explorer.support.caching import lazy
from explorer.tikhonov.least_squares import Evaluation

_LADDER = (2, 3, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 48, 64, 96, 128, 192, 256, 384)
_MOST_FUNCTIONS = 1100
_SLACK = 1.5  # a level is kept until one this much finer is wanted
_DRIFT = 0.35  # a relative change of the operator beyond which the data model is rebuilt
_DEGREE = 2


class Preconditioner:
    """The approximate inverse of H on one mesh. It keeps each part for as long as that is good."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._lower = space.points.min(axis=0)
        self._sides = space.points.max(axis=0) - self._lower
        self._most = most_intervals(self._sides, _DEGREE, _MOST_FUNCTIONS)
        self._levels: dict[type, _Level] = {}  # one per kind of operator
        self._rough: _RoughPart | None = None

    def inverse(self, point: Evaluation, alpha: float) -> Callable[[Array], Array]:
        """Returns the function that applies H⁻¹ at this point, with the weight α in H."""
        return self._prepared(point, alpha).inverse(alpha)

    def determined_count(self, point: Evaluation) -> float:
        """Returns the effective degrees of freedom, trace(H⁻¹·JᵀMJ).

        That is how many independent features of the coefficient the data decide, rather than the
        penalty.
        """
        alpha = point.problem.alpha
        return self._prepared(point, alpha).determined_count(alpha)

    def _prepared(self, point: Evaluation, alpha: float) -> "_Level":
        """Returns the dense model that suits this point and α, built or renewed as needed."""
        tuning = point.problem.preconditioning
        wanted = tuning.coverage * crossover(point, alpha) * self._space.extent / np.pi
        if self._space.dimension == 1:
            wanted *= 3  # dense algebra on a line costs next to nothing
        intervals = min(next((n for n in _LADDER if n >= wanted), _LADDER[-1]), self._most)
        kind = type(point.problem.operator)
        level = self._levels.get(kind)
        # A level whose model is still good is worth keeping, even if it is rather coarse.
        slack = 1.15 if level is None or level.has_drifted(point) else _SLACK
        if (
            level is None
            or not min(wanted / slack, intervals) <= level.intervals <= 1.6 * intervals
        ):
            splines = Splines(self._lower, self._sides, intervals, _DEGREE)
            level = self._levels[kind] = _Level(self._space, splines)
        waves = max(tuning.shift * level.intervals, 1)
        for rough in (level.rough, self._rough):
            if rough is not None and rough.describes(point) and rough.waves == waves:
                break
        else:
            rough = self._rough = _RoughPart(point, waves)
        level.update(point, rough)
        return level


def crossover(point: Evaluation, alpha: float) -> float:
    """Returns the wavenumber k at which the data and the penalty weigh the same.

    A wave of the coefficient moves the misfit by gain²/k^(2·smoothing) and the penalty by
    α·k^(2·order). Longer waves are decided by the data, and shorter ones are smoothed away.
    """
    problem = point.problem
    gain = sum(problem.operator.gain(point.coefficient, state) ** 2 for state in point.states)
    if problem.penalty.degree == 1:
        alpha /= np.mean(problem.space.stiffness.diagonal() / point.penalty_hessian.diagonal())
    return float((gain / alpha) ** (0.5 / (problem.operator.smoothing + problem.penalty.order)))


class _RoughPart:
    """The penalty's Hessian on the free nodes."""

    def __init__(self, point: Evaluation, waves: float) -> None:
        self.matrix, self.free = point.penalty_hessian, point.free
        self.waves = waves
        self._space, self._order = point.problem.space, point.problem.penalty.order

    def describes(self, point: Evaluation) -> bool:
        return point.penalty_hessian is self.matrix and np.array_equal(point.free, self.free)

    @lazy
    def shift(self) -> float:
        """R is singular. A shift at so many waves per domain mends that, and P covers those."""
        ratios = self.matrix.diagonal() / self._space.node_volumes
        low = np.partition(ratios, len(ratios) // 10)[len(ratios) // 10]
        return float(low * (3 * self.waves * self._space.h) ** (2 * self._order))

    @lazy
    def solver(self) -> Solver:
        shifted = self.matrix + sparse.diags_array(self.shift * self._space.node_volumes)
        return factorized(shifted, self.free, self._space.dimension)


class _Level:
    """The dense model. The same splines serve the coefficient and, cut off, the state."""

    def __init__(self, space: Space, splines: Splines) -> None:
        self._space, self.intervals = space, splines.intervals
        self._exact = splines.size >= 0.7 * space.size and space.size <= 1.5 * _MOST_FUNCTIONS
        if self._exact:
            self._splines = sparse.eye_array(space.size, format="csr")
        else:
            self._splines = splines.interpolation(space.points)
        self._states = _Basis(self._splines, space.interior, drop_below=0.3)
        self._everywhere = _Basis(self._splines, np.ones(space.size, bool))
        mass = space.mass if self._exact else sparse.diags_array(space.node_volumes, format="csr")
        self._nodal_mass = mass
        self._whole_mass = self._everywhere.between(mass, self._everywhere)
        # States vanish at the boundary, so cutting the splines off there hardly changes this.
        self._among = np.searchsorted(self._everywhere.kept, self._states.kept)
        self._state_mass = self._whole_mass[self._among][:, self._among]
        self.rough: _RoughPart | None = None
        self._fitted_at: tuple[Array, Array] | None = None
        self._alpha = 0.0

    def update(self, point: Evaluation, rough: _RoughPart) -> None:
        if rough is not self.rough:
            if self.rough is None or not np.array_equal(rough.free, self.rough.free):
                self._basis, self._mass = self._everywhere, self._whole_mass
                if not rough.free.all():
                    self._basis = _Basis(self._splines, rough.free)
                    volumes = sparse.diags_array(self._space.node_volumes, format="csr")
                    self._mass = self._basis.between(volumes, self._basis)
                self._fitted_at = None
            self._penalty = self._basis.between(rough.matrix, self._basis)
            if not self._exact:
                self._fine = rough.solver
                self._overlap = DenseFactor(dense(self._penalty + rough.shift * self._mass))
            self.rough, self._alpha = rough, 0.0
        if self.has_drifted(point):
            self._model_data(point)
            diagonal = point.entries[self._space.pattern.diagonal]
            self._fitted_at, self._alpha = (diagonal, point.states), 0.0

    def has_drifted(self, point: Evaluation) -> bool:
        diagonal, states = point.entries[self._space.pattern.diagonal], point.states
        if self._fitted_at is None or self._fitted_at[1].shape != states.shape:
            return True
        old_diagonal, old_states = self._fitted_at
        moved = np.sqrt(np.mean(np.log(diagonal / old_diagonal) ** 2))
        return bool(
            moved > _DRIFT / 2
            or np.linalg.norm(states - old_states) > _DRIFT * np.linalg.norm(states)
        )

    def _model_data(self, point: Evaluation) -> None:
        """Forms JᵀMJ in the spline space, by Galerkin's method."""
        operator = self._states.between(self._space.pattern.matrix(point.entries), self._states)
        inverse = DenseFactor(dense(operator)).inverse()
        self._data = np.zeros(self._penalty.shape)
        weights = point.problem.weights
        for number, sensitivity in enumerate(point.sensitivities):
            response = self._states.between(sensitivity, self._basis).T @ inverse
            norm = self._state_mass
            if weights is not None:
                norm = self._states.between(weights[number], self._states)
            self._data += response @ (norm @ response.T)
            if point.problem.nuisance is not None:
                absorbed = response @ self._overlaps(point.problem.nuisance)
                self._data -= absorbed @ absorbed.T

    def _overlaps(self, nuisance: Array) -> Array:
        """Returns the products of the states' splines with the nuisance rows, made orthonormal."""
        weighted = self._nodal_mass @ nuisance.T
        overlaps = (self._everywhere.transposed @ weighted)[self._among]
        return DenseFactor(nuisance @ weighted).whitened(overlaps.T).T

    def _factor(self, alpha: float) -> DenseFactor:
        if alpha != self._alpha:
            self._coarse = DenseFactor(self._data + alpha * self._penalty)
            self._alpha = alpha
        return self._coarse

    def inverse(self, alpha: float) -> Callable[[Array], Array]:
        coarse, basis = self._factor(alpha), self._basis

        def apply(residual: Array) -> Array:
            restricted = basis.transposed @ residual
            if self._exact:
                return basis.columns @ coarse.solve(restricted)
            smooth = coarse.solve(restricted) - self._overlap.solve(restricted) / alpha
            return basis.columns @ smooth + self._fine.solve(residual) / alpha

        return apply

    def determined_count(self, alpha: float) -> float:
        return float(np.vdot(self._factor(alpha).inverse(), self._data))


class _Basis:
    """Splines cut off outside some nodes, without those that hardly reach them."""

    def __init__(self, splines: Sparse, nodes: Array, drop_below: float = 0.0) -> None:
        cut = splines.copy()
        cut.data *= np.repeat(nodes, np.diff(cut.indptr)) & (cut.data > 1e-9)
        cut.eliminate_zeros()
        transposed = cut.T.tocsr()
        peaks = np.maximum.reduceat(np.append(transposed.data, 0), transposed.indptr[:-1])
        kept = (np.diff(transposed.indptr) > 0) & (peaks > drop_below * peaks.max(initial=0))
        self.kept = np.flatnonzero(kept)
        if not kept.all():
            transposed = transposed[self.kept]
            cut = transposed.T.tocsr()
        # So few functions overlap so much that dense products are the quicker.
        is_dense = cut.shape[1] <= 4 * cut.nnz / cut.shape[0]
        self.columns = cut.toarray() if is_dense else cut
        self.transposed = self.columns.T if is_dense else transposed

    def between(self, matrix: Sparse, right: "_Basis") -> Any:
        return self.transposed @ (matrix @ right.columns)
