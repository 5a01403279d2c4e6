"""The map from spline weights of log D, σ and g to the measured values, and its derivative."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from explorer.arrays import Array, Sparse
from explorer.fem.block_solver import BlockSolver
from explorer.fem.elements import Elements
from explorer.fem.splines import Splines
from explorer.fields.base import Field
from explorer.methods.joint.samples import Samples


@dataclass(frozen=True, eq=False)
class Fit:
    """The model at one vector of unknowns."""

    unknowns: Array
    diffusion: Array  # at the quadrature points
    matrix: Sparse
    states: Array  # one column per observation
    residuals: list[Array]
    squares: Array  # each observation's weighted sum of squared residuals


class Observer:
    """The state's elements as the measurements see them. Many points cost only once, here."""

    def __init__(self, elements: Elements, points: Array, samples: list[Samples]) -> None:
        self.elements, self.samples = elements, samples
        self.evaluate = elements.interpolation(points)
        self.counts = np.array([np.count_nonzero(each.precision) for each in samples])
        self.normals = [self._normal(samples[0].precision)]
        same = np.array_equal(samples[0].precision, samples[1].precision)
        self.normals.append(self.normals[0] if same else self._normal(samples[1].precision))
        loads = [elements.load(each.source(elements.quadrature_points)) for each in samples]
        self.loads = np.column_stack(loads)
        ones = np.ones(len(elements.quadrature_points))
        self.solver = BlockSolver(elements.operator(ones, ones), ~elements.boundary)
        self.solves = 0
        self._factorized: Sparse = None

    def _normal(self, precision: Array) -> Sparse:
        return (self.evaluate.T @ (sparse.diags_array(precision) @ self.evaluate)).tocsr()

    def solve(self, matrix: Sparse, loads: Array) -> Array:
        if matrix is not self._factorized:
            self._factorized = None
            self.solver.factorize(matrix.data)
            self._factorized = matrix
        self.solves += loads.shape[1]
        return self.solver.solve(loads)


class Model:
    """The unknowns are the weights of log D, then those of σ, then those of g if it is unknown."""

    def __init__(
        self, observer: Observer, diffusion: Splines, potential: Splines, g: Field | None
    ) -> None:
        elements = observer.elements
        self.observer, self.splines = observer, (diffusion, potential)
        self._evaluate = [each.interpolation(elements.quadrature_points) for each in self.splines]
        edge = elements.points[elements.boundary]
        self._known_boundary = np.zeros(elements.size)
        modes = np.zeros((len(edge), 0))
        if g is None:
            modes = _boundary_modes(diffusion, edge)
        else:
            self._known_boundary[elements.boundary] = g(edge)
        self.boundary_modes = np.zeros((elements.size, modes.shape[1]))
        self.boundary_modes[elements.boundary] = modes
        ends = np.cumsum([0, diffusion.size, potential.size, modes.shape[1]])
        self.parts = [slice(start, stop) for start, stop in pairwise(ends)]
        self.size = int(ends[-1])

    def log_diffusion(self, unknowns: Array) -> Array:
        """At the quadrature points."""
        return self._evaluate[0] @ unknowns[self.parts[0]]

    def at(self, unknowns: Array) -> Fit:
        observer = self.observer
        potential, boundary = (unknowns[part] for part in self.parts[1:])
        diffusion = np.exp(self.log_diffusion(unknowns))
        matrix = observer.elements.operator(diffusion, self._evaluate[1] @ potential)
        lift = (self._known_boundary + self.boundary_modes @ boundary)[:, None]
        states = lift + observer.solve(matrix, observer.loads - matrix @ lift)
        residuals = [
            observer.evaluate @ np.ascontiguousarray(state) - samples.values
            for state, samples in zip(states.T, observer.samples, strict=True)
        ]
        squares = [s.precision @ r**2 for s, r in zip(observer.samples, residuals, strict=True)]
        return Fit(unknowns, diffusion, matrix, states, residuals, np.array(squares))

    def linearize(self, fit: Fit) -> list[tuple[Array, Array]]:
        """JᵀWJ and JᵀWr for each observation."""
        observer, elements = self.observer, self.observer.elements
        from_boundary = self.boundary_modes - observer.solve(
            fit.matrix, fit.matrix @ self.boundary_modes
        )
        parts = []
        for which, state in enumerate(fit.states.T):
            loads = sparse.hstack(
                [
                    elements.flux_loads(state, fit.diffusion).T.tocsr() @ self._evaluate[0],
                    elements.absorption_loads(state).T.tocsr() @ self._evaluate[1],
                ]
            )
            jacobian = observer.solve(fit.matrix, (-loads).toarray())
            if from_boundary.size:
                jacobian = np.hstack([jacobian, from_boundary])
            weighted = observer.samples[which].precision * fit.residuals[which]
            hessian = jacobian.T @ (observer.normals[which] @ jacobian)
            parts.append((hessian, (observer.evaluate.T @ weighted) @ jacobian))
        return parts


def _boundary_modes(splines: Splines, points: Array) -> Array:
    """An orthonormal basis of what the splines can be on the boundary."""
    values = splines.interpolation(points)
    values = values[:, np.unique(values.indices)].toarray()
    modes, sizes, _ = np.linalg.svd(values, full_matrices=False)
    return modes[:, sizes > 1e-3 * sizes[0]]
