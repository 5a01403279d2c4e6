"""Functions in a discrete space, and the way to them from values at points."""

import threading
import warnings
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.solvers import Solver, factorized
from explorer.fem.space import Space
from explorer.fem.splines import Splines
from explorer.support.arrays import Array, Sparse
from explorer.support.caching import Cache
from explorer.support.errors import InputError

_WELL_OUTSIDE = 0.02  # of the longest side


class Shapes(Protocol):
    """Any functions of which a field is a weighted sum, such as the indicators of zones."""

    @property
    def key(self) -> Any: ...
    @property
    def size(self) -> int: ...
    @property
    def dimension(self) -> int: ...
    def interpolation(self, points: Array) -> Sparse: ...


@dataclass(frozen=True, eq=False, repr=False)
class DiscreteField:
    """A field that can be evaluated anywhere: call it with an array of points, one per row."""

    basis: Space | Splines | Shapes
    weights: Array
    logarithmic: bool = False  # the weights describe the field's logarithm
    region: Domain | None = None  # well outside it, a call warns

    def __call__(self, points: Any) -> Array:
        dimension = self.basis.dimension
        if {*(axes := "xyz"[:dimension])} <= {*getattr(points, "columns", ())}:  # a DataFrame
            points = points[list(axes)]
        given = np.asarray(points, dtype=float)
        if dimension > 1 and (given.ndim == 0 or given.shape[-1] != dimension):
            raise InputError(f"Give points as rows of {dimension} coordinates, not {given.shape}.")
        given = given.reshape(-1, dimension)
        if (
            self.region is not None
            and (outside := ~self.region.contains(given, _WELL_OUTSIDE)).any()
        ):
            place = ", ".join(f"{each:.6g}" for each in given[outside.argmax()])
            warnings.warn(
                f"{outside.sum():,} of {len(given):,} points lie well outside the region in which "
                f"the field was recovered, the first at ({place}). Their values are those of its "
                "edge, and say nothing about those places. Check the order and units of the axes.",
                stacklevel=2,
            )
        return self.transformed(self.basis.interpolation(given))

    def transformed(self, interpolation: Any) -> Array:
        """Returns its values, given the matrix that evaluates its basis at some points."""
        values = interpolation @ self.weights
        return np.exp(values) if self.logarithmic else values

    def on(self, space: Space) -> Array:
        """Returns its values at the nodes of `space`."""
        return self.weights if space is self.basis else self(space.points)

    def __repr__(self) -> str:
        return f"<DiscreteField with {len(self.weights)} weights>"


class Probe:
    """Evaluates many functions at one set of points, each by a single sparse product."""

    def __init__(self, points: Array) -> None:
        self.points = points
        self._matrices = Cache(4e6, lambda matrix: matrix.nnz + 1e5)

    def __call__(self, function: DiscreteField) -> Array:
        basis = function.basis
        matrix = self._matrices.get(basis.key, lambda: basis.interpolation(self.points))
        return function.transformed(matrix)


# In units of the points' spacing: long enough to bridge gaps, too short to smooth the data.
_BRIDGE_LENGTH = 0.15
_NOISY_VALUES = 10_000  # so many nodal values give their mean square to about 2 %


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
        """Returns the nodal values that fit best. `values` has NaN where nothing was measured."""
        seen = np.isfinite(values)
        if self._node_of_point is not None and seen.all():
            nodal = np.empty(len(values))
            nodal[self._node_of_point] = values
            return nodal
        load = self._evaluate.T @ np.where(seen, values, 0.0)
        with self._lock:
            return self._solver(seen).solve(load)

    def noise_count(self, seen: Array, norm: Sparse) -> float:
        """Estimates the squared `norm` of projected unit noise, over the volume per reading.

        For dense readings it is the number of nodes.
        """
        generator = np.random.default_rng(0)
        count = max(4, _NOISY_VALUES // self._space.size)
        draws = (
            self(np.where(seen, generator.standard_normal(len(seen)), np.nan)) for _ in range(count)
        )
        squares = np.mean([each @ (norm @ each) for each in draws])
        return float(squares * seen.sum() / self._space.volumes.sum())

    def coverage(self, seen: Array) -> Array:
        """Returns how many of the `seen` points each node stands for."""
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
