"""A Tikhonov problem linearised at a solution, as the textbooks of inverse problems analyse it.

With the Jacobian J, the misfit's matrix M and the penalty's K, a small change d of the data changes
the answer by H⁻¹JᵀM·d, where H = JᵀMJ + αK. The generalised singular values s solve
JᵀMJ·v = s²·K·v. The answer keeps the share s²/(s² + α) of each such v, which is its filter factor.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from explorer.fem.solvers import Solver, factorized
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.tikhonov.least_squares import LeastSquares
from explorer.tikhonov.preconditioner import Preconditioner

_ALL_UP_TO = 700  # nodes, up to which all singular values are found
_SAMPLED = (160, 520)  # the fewest and the most directions in which the leading ones are sought
_TRUSTED = 0.6  # the share of those whose singular values come out within a tenth
_PROBES = 24  # of Hutchinson's estimate of the remaining filter factors' sum
_UNSEEN = 1e-4  # what the penalty does not see, such as a constant, gets this share of one wave's
_ACCURACY = 1e-4  # of conjugate gradients


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The leading singular values, largest first, with a row of `left` for each."""

    values: Array
    left: Array  # states, orthonormal under M
    is_complete: bool

    def filter_factors(self, alpha: float) -> Array:
        return self.values**2 / (self.values**2 + alpha)


class Linearisation:
    """A functional of one state, near these nodal values. Nodes at a bound are held there."""

    def __init__(self, functional: LeastSquares, values: Array) -> None:
        self.point = functional.at(values)
        self.space = functional.space
        self._preconditioner = Preconditioner(self.space)

    def answer_to(self, change: Array, alpha: float) -> Array:
        """Returns H⁻¹JᵀM·change: how the answer at that α follows a change of the data."""
        point, shape = self.point, (self.space.size,) * 2
        free = point.free
        pull = point.transposed_change((self.space.mass @ change)[None]) * free
        hessian = LinearOperator(
            shape, lambda m: point.hessian_product(m, alpha) * free, dtype=float
        )
        inverse = LinearOperator(shape, self._preconditioner.inverse(point, alpha), dtype=float)
        return cg(hessian, pull, rtol=_ACCURACY, maxiter=200, M=inverse)[0]

    def resolved(self, change: Array, alpha: float) -> Array:
        """Returns what comes back of a change of the coefficient, which is H⁻¹JᵀMJ·change."""
        return self.answer_to(self.point.state_change(change)[0], alpha)

    @lazy
    def _penalty_solver(self) -> Solver:
        space, matrix = self.space, self.point.penalty_hessian
        order = self.point.problem.penalty.order
        per_wave = np.median(matrix.diagonal() / space.mass.diagonal()) * space.h ** (2 * order)
        return factorized(
            matrix + _UNSEEN * per_wave * space.mass, self.point.free, space.dimension
        )

    def _pulled(self, states: Array) -> Array:
        """Returns JᵀM·state for each row."""
        point = self.point
        states = point.without_nuisance(states)
        adjoints = point.problem.workspace.solve(point.entries, (self.space.mass @ states.T).T)
        return -(point.sensitivities[0].T @ adjoints.T).T

    def _pushed(self, changes: Array) -> Array:
        """Returns J·change for each row."""
        point = self.point
        loads = (point.sensitivities[0] @ changes.T).T
        return point.without_nuisance(-point.problem.workspace.solve(point.entries, loads))

    def _smoothed(self, rows: Array) -> Array:
        return self._penalty_solver.solve(rows)

    @lazy
    def decomposition(self) -> Decomposition:
        """Finds the singular values by the method of Rayleigh and Ritz, among states.

        On a large mesh those are a random sample of J's range, as in Halko, Martinsson and Tropp.
        """
        space = self.space
        is_complete = space.size <= _ALL_UP_TO
        if is_complete:
            states = np.eye(space.size)[space.interior]
        else:
            count = int(np.clip(3 * self._preconditioner.determined_count(self.point), *_SAMPLED))
            noise = np.random.default_rng(0).standard_normal((count, space.size))
            # They are nearly parallel. LU spreads them out at a fraction of the cost of QR.
            states = linalg.lu(self._pushed(self._smoothed(noise)).T, permute_l=True)[0].T
        states = self._orthonormal(self.point.without_nuisance(states))
        pulls = self._pulled(states)
        squares, rotation = linalg.eigh(pulls @ self._smoothed(pulls).T, driver="evd")
        kept = int((squares > 1e-15 * squares[-1]).sum())  # the rest is rounding
        kept = min(kept, len(squares) if is_complete else round(_TRUSTED * len(squares)))
        leading = np.s_[: -kept - 1 : -1]
        left = rotation[:, leading].T @ states
        # An eigenvector's sign differs between processors.
        left *= np.sign(left @ np.random.default_rng(0).random(space.size))[:, None]
        return Decomposition(np.sqrt(squares[leading]), left, is_complete)

    def _orthonormal(self, states: Array) -> Array:
        """Returns a basis of the same span that is orthonormal under M, by pivoted Cholesky."""
        gram = states @ (self.space.mass @ states.T)
        factor, order, rank, _ = linalg.lapack.dpstrf(gram, tol=1e-13 * gram.diagonal().max())
        return linalg.solve_triangular(factor[:rank, :rank], states[order[:rank] - 1], trans="T")

    def singular_function(self, number: int) -> Array:
        """Returns the v with J·v = s·u, for that singular value s and its state u."""
        found = self.decomposition
        return self._smoothed(self._pulled(found.left[[number]]))[0] / found.values[number]

    def data_coefficients(self, centre: float) -> Array:
        """Returns the sizes of the data along each singular state, as in a Picard plot.

        The linearised problem's data are the true ones, less the state of the constant `centre`.
        """
        point = self.point
        data = point.problem.data - point.fitted + point.state_change(point.coefficient - centre)
        return np.abs(self.decomposition.left @ (self.space.mass @ data[0]))

    def degrees_of_freedom(self, alpha: float) -> float:
        """Returns the sum of all filter factors. Those beyond the known ones are sampled."""
        found = self.decomposition
        factors = found.filter_factors(alpha)
        if found.is_complete:
            return float(factors.sum())
        generator = np.random.default_rng(0)
        rests = []
        for _ in range(_PROBES):
            probe = generator.choice([-1.0, 1.0], self.space.size)
            known = (factors * (found.left @ (self.space.mass @ probe))) @ found.left
            rests.append(probe @ (self.point.state_change(self.answer_to(probe, alpha))[0] - known))
        return float(factors.sum() + np.mean(rests))
