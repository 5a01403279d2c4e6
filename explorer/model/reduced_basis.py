"""A reduced-basis Jacobian: Galerkin's method with a few splines in place of the mesh.

A smooth change of a coefficient changes u smoothly, so the splines' dense system is small. Its
loads are the exact ones, and so changes of D and σ that cancel on the mesh cancel here too.
"""

import numpy as np
from scipy import sparse

from explorer.fem.elements import Elements
from explorer.fem.factors import Factorizer, Solve
from explorer.fem.splines import Splines
from explorer.model.assembly import Assembly
from explorer.model.perturbation import Perturbations
from explorer.model.sensitivity import Sensitivity
from explorer.model.simulation import Medium, Shifted
from explorer.support.arrays import Array, Sparse, dense

_STIFFNESS = 30  # of the springs that hold Dirichlet values, over that of the elements there


class ReducedBasis:
    """Splines, as functions in the space of some elements."""

    def __init__(self, elements: Elements, splines: Splines) -> None:
        self.at_nodes = splines.interpolation(elements.points)
        self.transposed = self.at_nodes.T.tocsr()
        # A cell that crosses a knot couples splines that do not overlap.
        links = elements.pattern.matrix(np.ones(len(elements.pattern.rows)))
        self._pattern = (self.transposed @ (links @ self.at_nodes)).tocsr()
        self._rows = np.repeat(np.arange(splines.size), np.diff(self._pattern.indptr))
        self._factorizer = Factorizer(self._pattern, self._pattern.diagonal() > 0)

    def solver(self, matrix: Sparse) -> Solve:
        small = (self.transposed @ (matrix @ self.at_nodes)).toarray()
        small[np.diag_indices_from(small)] *= 1 + 1e-9  # some splines barely reach the domain
        return self._factorizer.factorize(small[self._rows, self._pattern.indices], len(small))


class ReducedSensitivity(Sensitivity):
    """Its rows are the weights of the splines."""

    def __init__(self, medium: Medium, perturbations: Perturbations, space: ReducedBasis) -> None:
        super().__init__(medium, perturbations)
        self._space, self._splines, self._transposed = space, space.at_nodes, space.transposed
        self._solvers: dict[Shifted, Solve] = {}

    def _rows(self, assembly: Assembly) -> int:
        return self._splines.shape[1]

    def _tested(self, loads: Sparse | Array) -> Sparse | Array:
        if (count := loads.shape[0] // self._splines.shape[0]) == 1:
            return self._transposed @ loads
        return sparse.block_diag([self._transposed] * count, "csr") @ loads

    def _springs(self, assembly: Assembly, system: Shifted) -> Sparse:
        return sparse.diags_array(_STIFFNESS * assembly.fixed * np.abs(system.matrix.diagonal()))

    def _loads(
        self, assembly: Assembly, system: Shifted, loads: Sparse | Array, values: Sparse | Array
    ) -> Array:
        return dense(self._transposed @ (loads + self._springs(assembly, system) @ values))

    def _solve(
        self, assembly: Assembly, system: Shifted, right: Array, observe: Sparse | None
    ) -> Array:
        if system not in self._solvers:
            held = system.matrix + self._springs(assembly, system)
            self._solvers[system] = self._space.solver(held)
        found = self._solvers[system](right)
        return found if observe is None else observe @ found

    def _takes_adjoints(self, assembly: Assembly, observe: Sparse | None, columns: int) -> bool:
        return False

    def _lifted(self, values: Sparse | Array, observe: Sparse | None) -> float:
        return 0.0

    def _seen(self, nodal: Sparse | Array, observe: Sparse | None) -> Array:
        solve = self._space.solver(sparse.eye_array(nodal.shape[0]))
        return super()._seen(solve(dense(self._transposed @ nodal)), observe)
