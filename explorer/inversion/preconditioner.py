"""A two-level preconditioner for the Gauss-Newton Hessian H = JᵀMJ + αR.

The data dominate H on smooth changes of the coefficient and the penalty on rough ones. So a
dense model of H in a small spline space P handles the first, and R itself the rest:

    H⁻¹ ≈ P·(PᵀHP)⁻¹·Pᵀ + (R⁻¹ - P·(PᵀRP)⁻¹·Pᵀ)/α
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from explorer.arrays import Array, Sparse
from explorer.fem.dense import DenseFactor
from explorer.fem.solvers import Solver, factorized
from explorer.fem.space import Space
from explorer.fem.splines import Splines, most_intervals
from explorer.lazy import lazy

if TYPE_CHECKING:
    from explorer.inversion.least_squares import Point

_LADDER = (2, 3, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 48, 64, 96, 128, 192, 256, 384)
_MOST_FUNCTIONS = 1100
_COVERAGE = 0.65  # of the wavenumber at which the penalty takes over from the data
_DRIFT = 0.25  # a relative change of the operator beyond which the data model is rebuilt
_DEGREE = 2


class Preconditioner:
    """Keeps each of its parts for as long as that part is still good."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._lower = space.points.min(axis=0)
        self._sides = space.points.max(axis=0) - self._lower
        self._most = most_intervals(self._sides, _DEGREE, _MOST_FUNCTIONS)
        self._levels: dict[type, _Level] = {}  # one per kind of operator
        self._rough: _RoughPart | None = None

    def inverse(self, point: "Point", alpha: float) -> Callable[[Array], Array]:
        return self._prepared(point, alpha).inverse(alpha)

    def determined_count(self, point: "Point") -> float:
        """How many degrees of freedom the data decide, rather than the penalty."""
        alpha = point.problem.alpha
        return self._prepared(point, alpha).determined_count(alpha)

    def _prepared(self, point: "Point", alpha: float) -> "_Level":
        wanted = _COVERAGE * crossover(point, alpha) * self._space.extent / np.pi
        if self._space.dimension == 1:
            wanted *= 3  # dense algebra on a line costs next to nothing
        intervals = min(next((n for n in _LADDER if n >= wanted), _LADDER[-1]), self._most)
        kind = type(point.problem.operator)
        level = self._levels.get(kind)
        if level is None or not min(wanted / 1.25, intervals) <= level.intervals <= 1.6 * intervals:
            splines = Splines(self._lower, self._sides, intervals, _DEGREE)
            level = self._levels[kind] = _Level(self._space, splines)
        for rough in (level.rough, self._rough):
            if rough is not None and rough.describes(point):
                break
        else:
            rough = self._rough = _RoughPart(point)
        level.update(point, rough)
        return level


def crossover(point: "Point", alpha: float) -> float:
    """The wavenumber at which data and penalty weigh the same."""
    problem = point.problem
    gain = sum(problem.operator.gain(point.coefficient, state) ** 2 for state in point.states)
    if problem.penalty.degree == 1:
        alpha /= np.mean(problem.space.stiffness.diagonal() / point.penalty_hessian.diagonal())
    return float((gain / alpha) ** (0.5 / (problem.operator.smoothing + problem.penalty.order)))


class _RoughPart:
    """The penalty's Hessian on the free nodes."""

    def __init__(self, point: "Point") -> None:
        self.matrix, self.free = point.penalty_hessian, point.free
        self._space, self._order = point.problem.space, point.problem.penalty.order

    def describes(self, point: "Point") -> bool:
        return point.penalty_hessian is self.matrix and np.array_equal(point.free, self.free)

    @lazy
    def shifted(self) -> Sparse:
        """R is singular. A shift at about one wave per domain mends that, and P covers it."""
        space = self._space
        stiffest = np.quantile(self.matrix.diagonal() / space.node_volumes, 0.1)
        shift = stiffest * (3 * space.h) ** (2 * self._order)
        return self.matrix + sparse.diags_array(shift * space.node_volumes)

    @lazy
    def solver(self) -> Solver:
        return factorized(self.shifted, self.free, self._space.dimension)


class _Level:
    def __init__(self, space: Space, splines: Splines) -> None:
        self._space, self.intervals = space, splines.intervals
        self._exact = splines.size >= 0.7 * space.size and space.size <= 1.5 * _MOST_FUNCTIONS
        if self._exact:
            self._splines = sparse.eye_array(space.size, format="csr")
        else:
            self._splines = splines.interpolation(space.points)
        self._states = _restricted(self._splines, space.interior, drop_below=0.3)
        self._states_transposed = self._states.T.tocsr()
        self._state_mass = self._states_transposed @ (space.mass @ self._states)
        self.rough: _RoughPart | None = None
        self._fitted_at: tuple[Array, Array] | None = None
        self._alpha = 0.0

    def update(self, point: "Point", rough: _RoughPart) -> None:
        if rough is not self.rough:
            if self.rough is None or not np.array_equal(rough.free, self.rough.free):
                self._basis = _restricted(self._splines, rough.free)
                self._transposed = self._basis.T.tocsr()
                self._fitted_at = None
            self._coarse_penalty = self._coarsen(rough.matrix)
            if not self._exact:
                self._fine, self._overlap = rough.solver, DenseFactor(self._coarsen(rough.shifted))
            self.rough, self._alpha = rough, 0.0
        diagonal = self._space.pattern.matrix(point.entries).diagonal()
        if self._has_drifted(diagonal, point.states):
            self._model_data(point)
            self._fitted_at, self._alpha = (diagonal, point.states), 0.0

    def _has_drifted(self, diagonal: Array, states: Array) -> bool:
        if self._fitted_at is None or self._fitted_at[1].shape != states.shape:
            return True
        old_diagonal, old_states = self._fitted_at
        moved = np.sqrt(np.mean(np.log(diagonal / old_diagonal) ** 2))
        return bool(
            moved > _DRIFT / 2
            or np.linalg.norm(states - old_states) > _DRIFT * np.linalg.norm(states)
        )

    def _coarsen(self, matrix: Sparse) -> Array:
        return (self._transposed @ (matrix @ self._basis)).toarray()

    def _model_data(self, point: "Point") -> None:
        restrict = self._states_transposed
        operator = restrict @ (self._space.pattern.matrix(point.entries) @ self._states)
        inverse = DenseFactor(operator.toarray()).inverse()
        self._coarse_data = np.zeros((self._basis.shape[1],) * 2)
        for sensitivity in point.sensitivities:
            response = (restrict @ (sensitivity @ self._basis)).T @ inverse
            self._coarse_data += response @ (self._state_mass @ response.T)

    def _factor(self, alpha: float) -> DenseFactor:
        if alpha != self._alpha:
            self._coarse = DenseFactor(self._coarse_data + alpha * self._coarse_penalty)
            self._alpha = alpha
        return self._coarse

    def inverse(self, alpha: float) -> Callable[[Array], Array]:
        coarse = self._factor(alpha)

        def apply(residual: Array) -> Array:
            restricted = self._transposed @ residual
            if self._exact:
                return self._basis @ coarse.solve(restricted)
            smooth = coarse.solve(restricted) - self._overlap.solve(restricted) / alpha
            return self._basis @ smooth + self._fine.solve(residual) / alpha

        return apply

    def determined_count(self, alpha: float) -> float:
        return float(np.vdot(self._factor(alpha).inverse(), self._coarse_data))


def _restricted(basis: Sparse, nodes: Array, drop_below: float = 0.0) -> Sparse:
    """The basis cut off outside `nodes`, without the functions that hardly reach them."""
    cut = basis.copy()
    cut.data *= np.repeat(nodes, np.diff(cut.indptr))
    cut.data[cut.data < 1e-9] = 0
    cut.eliminate_zeros()
    peaks = np.zeros(cut.shape[1])
    np.maximum.at(peaks, cut.indices, cut.data)
    return cut[:, np.flatnonzero(peaks > drop_below * peaks.max(initial=0))]
