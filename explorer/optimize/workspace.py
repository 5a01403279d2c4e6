"""Factorisations that outlive one minimisation."""

import numpy as np

from explorer.fem.solvers import Solver, factorized
from explorer.fem.space import Space
from explorer.optimize.preconditioner import Preconditioner
from explorer.support.arrays import Array
from explorer.support.lazy import lazy


class Workspace:
    """For one mesh. One thread at a time."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.preconditioner = Preconditioner(space)
        self.solves = 0
        self._solvers: dict[bool, Solver] = {}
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
        """Of H¹, with lengths measured against the domain's longest side."""
        space = self.space
        matrix = space.stiffness + space.mass / space.extent**2
        return factorized(matrix, np.ones(space.size, bool), space.dimension)
