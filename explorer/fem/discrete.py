"""Functions in a discrete space, and their values at points."""

import warnings
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from explorer.errors import InputError
from explorer.fem.domains import Domain
from explorer.fem.space import Space
from explorer.fem.splines import Splines
from explorer.support.arrays import Array, Sparse
from explorer.support.cache import Cache

_WELL_OUTSIDE = 0.02  # of the longest side


class Shapes(Protocol):
    """Any other functions, of which a field is a weighted sum."""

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
