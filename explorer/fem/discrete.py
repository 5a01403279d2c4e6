"""Functions in a discrete space, and their values at points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.arrays import Array
from explorer.cache import Cache
from explorer.errors import InputError
from explorer.fem.space import Space
from explorer.fem.splines import Splines


@dataclass(frozen=True, eq=False, repr=False)
class DiscreteField:
    """A field that can be evaluated anywhere: call it with an array of points, one per row."""

    basis: Space | Splines
    weights: Array
    logarithmic: bool = False  # the weights describe the field's logarithm

    def __call__(self, points: Any) -> Array:
        dimension = self.basis.dimension
        given = np.asarray(points, dtype=float)
        if dimension > 1 and (given.ndim == 0 or given.shape[-1] != dimension):
            raise InputError(f"Give points as rows of {dimension} coordinates, not {given.shape}.")
        return self.transformed(self.basis.interpolation(given.reshape(-1, dimension)))

    def transformed(self, interpolation: Any) -> Array:
        values = interpolation @ self.weights
        return np.exp(values) if self.logarithmic else values

    def on(self, space: Space) -> Array:
        """The values at the nodes of `space`."""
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
