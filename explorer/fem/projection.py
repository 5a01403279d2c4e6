"""From values at points to a function on a mesh."""

import threading

import numpy as np

from explorer.fem.solvers import Solver, factorized
from explorer.fem.space import Space
from explorer.support.arrays import Array

# In units of the points' spacing: long enough to bridge gaps, too short to smooth the data.
_BRIDGE_LENGTH = 0.15


class Projection:
    """The least-squares fit of a P1 function to values at fixed points.

    For points on a fine grid it is the L² projection, with the integral taken over that grid.
    A faint curvature penalty decides the nodes that gaps leave open.
    """

    def __init__(self, space: Space, points: Array) -> None:
        self._space = space
        self._evaluate = space.interpolation(points)
        self._solvers: dict[bytes, Solver] = {}
        self._lock = threading.Lock()
        self._node_of_point = self._coinciding_nodes()

    def _coinciding_nodes(self) -> Array | None:
        count, size = self._evaluate.shape
        if count != size:
            return None
        nodes = self._evaluate.indices[self._evaluate.data > 1 - 1e-3]
        return nodes if len(nodes) == size and np.bincount(nodes).max() == 1 else None

    def __call__(self, values: Array) -> Array:
        """`values` may hold NaN where nothing was measured."""
        seen = np.isfinite(values)
        if self._node_of_point is not None and seen.all():
            nodal = np.empty(len(values))
            nodal[self._node_of_point] = values
            return nodal
        load = self._evaluate.T @ np.where(seen, values, 0.0)
        with self._lock:
            return self._solver(seen).solve(load)

    def coverage(self, seen: Array) -> Array:
        """How many of the `seen` points each node stands for."""
        return self._evaluate.T @ seen.astype(float)

    def _solver(self, seen: Array) -> Solver:
        key = np.packbits(seen).tobytes()
        if key not in self._solvers:
            space = self._space
            evaluate = self._evaluate if seen.all() else self._evaluate[np.flatnonzero(seen)]
            normal = evaluate.T @ evaluate
            # A node that sees several points per cell is decided by them alone.
            if (normal.diagonal() < 2 * space.node_volumes / space.node_volumes.max()).any():
                share = space.volumes.sum() / seen.sum()
                length = _BRIDGE_LENGTH * share ** (1 / space.dimension)
                normal = normal + length**4 / share * space.curvature
            if len(self._solvers) >= 8:
                self._solvers.clear()
            self._solvers[key] = factorized(normal, np.ones(space.size, bool), space.dimension)
        return self._solvers[key]
