"""Quadratic or linear elements with coefficients given at quadrature points."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import skfem
from scipy import sparse

from explorer.fem import forms
from explorer.fem.pattern import Pattern
from explorer.fem.space import Space
from explorer.support.arrays import Array, Sparse
from explorer.support.cache import Cache
from explorer.support.lazy import lazy

_ELEMENTS: dict[int, tuple[Any, Any]] = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2),
    2: (skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}

Value = TypeVar("Value")


class Elements:
    """Lagrange elements of degree 1 or 2 on the mesh of `space`. Its nodes come first."""

    def __init__(self, space: Space, degree: int) -> None:
        self.space, self.degree = space, degree
        self.element = _ELEMENTS[space.dimension][degree - 1]()
        # In 3-D this order is the lowest for quadratics whose weights are all positive.
        self.order = 2 if degree == 1 else 5 if space.dimension == 3 else 4
        basis = skfem.Basis(space.mesh, self.element, space.mapping, intorder=self.order)
        self.size, self.points = int(basis.N), np.ascontiguousarray(basis.doflocs.T)
        self._dofs, self._kept = basis.dofs, Cache(24)
        self._unknowns = np.ascontiguousarray(basis.element_dofs.T, dtype=np.int32)
        self.pattern = Pattern(self._unknowns, self.size)
        self._weights = basis.dx
        self.quadrature_points = _points_of(basis)
        self._shapes = np.stack([np.asarray(each[0])[0] for each in basis.basis], axis=1)
        # Shape (cells, quadrature points, axes, shape functions).
        self._slopes = np.ascontiguousarray(
            np.stack([each[0].grad for each in basis.basis], axis=3).transpose(1, 2, 0, 3)
        )

    def kept(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Something that depends on these elements and on `key` alone."""
        return self._kept.get(key, compute)

    def nodes_on(self, facets: Array) -> Array:
        """A mask."""
        mask = np.zeros(self.size, bool)
        mask[self._dofs.get_facet_dofs(facets).flatten()] = True
        return mask

    @lazy
    def boundary(self) -> Array:
        return self.nodes_on(self.space.mesh.boundary_facets())

    def _weighted(self, values: Array) -> Array:
        return self._weights * values.reshape(self._weights.shape)

    def _reactions(self, values: Array) -> Array:
        shapes = self._shapes
        products = (shapes[:, :, None] * shapes[:, None]).reshape(len(shapes), -1)
        return self._weighted(values) @ products

    def operator_entries(self, diffusion: Array, potential: Array) -> Array:
        """Of `forms.diffusion` plus `forms.reaction`."""
        cells = len(self._unknowns)
        slopes = self._slopes.reshape(cells, -1, self._shapes.shape[1])
        scaled = (self._weighted(diffusion)[:, :, None, None] * self._slopes).reshape(slopes.shape)
        stiffness = (scaled.transpose(0, 2, 1) @ slopes).reshape(cells, -1)
        return self.pattern.add_up(stiffness + self._reactions(potential))

    def mass_entries(self, values: Array) -> Array:
        """Of `forms.reaction`."""
        return self.pattern.add_up(self._reactions(values))

    def directed(self, factor: Array, trial: int, test: int | None) -> Sparse:
        """(factor·∂u/∂x_trial, ∂v/∂x_test), or with v itself if `test` is None."""
        tests = self._shapes if test is None else self._slopes[:, :, test]
        local = (self._weighted(factor)[:, :, None] * tests).mT @ self._slopes[:, :, trial]
        rows, columns = np.broadcast_arrays(self._unknowns[:, :, None], self._unknowns[:, None])
        entries = local.ravel(), (rows.ravel(), columns.ravel())
        return sparse.coo_array(entries, shape=(self.size, self.size))

    def load(self, source: Array) -> Array:
        """Of `forms.source`."""
        local = self._weighted(source) @ self._shapes
        return np.bincount(self._unknowns.ravel(), local.ravel(), self.size)

    def flux_loads(self, states: Array, factor: Array) -> Sparse:
        """Column k is quadrature point k's part of (factor·∇state, ∇v), for state after state."""
        local = states.T[self._unknowns][:, None]
        flux = (self._slopes @ local) * self._weighted(factor)[:, :, None, None]
        return self._per_quadrature_point(flux.transpose(0, 1, 3, 2) @ self._slopes)

    def reaction_loads(self, states: Array, factor: Array) -> Sparse:
        """Likewise for (factor·state, v)."""
        values = (self._shapes @ states.T[self._unknowns]) * self._weighted(factor)[:, :, None]
        return self._per_quadrature_point(values[..., None] * self._shapes[:, None])

    def _per_quadrature_point(self, values: Array) -> Sparse:
        """`values` has the shape (cells, quadrature points, states, shape functions)."""
        cells, per_cell, states, shapes = values.shape
        offsets = self.size * np.arange(states, dtype=np.int32)[:, None]
        rows = np.broadcast_to(self._unknowns[:, None, None] + offsets, values.shape)
        starts = np.arange(cells * per_cell + 1, dtype=np.int32) * np.int32(states * shapes)
        layout = values.ravel(), rows.ravel(), starts
        return sparse.csc_array(layout, shape=(states * self.size, cells * per_cell))

    def interpolation(self, points: Array) -> Sparse:
        cells, weights = self.space.locator.locate(points)
        # Just outside a curved boundary the polynomial goes on; far outside it must not.
        local = np.clip(weights[:, 1:].T, -0.25, 1.25)
        count = self._shapes.shape[1]
        shapes = np.stack([self.element.lbasis(local, i)[0] for i in range(count)], axis=1)
        starts = np.arange(len(points) + 1, dtype=np.int32) * np.int32(count)
        layout = shapes.ravel(), self._unknowns.take(cells, axis=0).ravel(), starts
        return sparse.csr_array(layout, shape=(len(points), self.size))


class Facets:
    """The elements on some facets of the boundary."""

    def __init__(self, elements: Elements, numbers: Array) -> None:
        self.elements, self.numbers = elements, numbers
        self.nodes = elements.nodes_on(numbers)

    @lazy
    def _basis(self) -> Any:
        elements, space = self.elements, self.elements.space
        return skfem.FacetBasis(
            space.mesh,
            elements.element,
            space.mapping,
            facets=self.numbers,
            intorder=elements.order,
        )

    @lazy
    def quadrature_points(self) -> Array:
        return _points_of(self._basis)

    def load(self, flux: Array) -> Array:
        return forms.source.assemble(self._basis, f=flux.reshape(self._basis.dx.shape))

    def mass_entries(self, values: Array) -> Array:
        matrix = forms.reaction.assemble(self._basis, sigma=values.reshape(self._basis.dx.shape))
        pattern = self.elements.pattern
        return np.asarray(matrix[pattern.rows, pattern.columns]).ravel()


def _points_of(basis: Any) -> Array:
    coordinates = np.asarray(basis.global_coordinates())
    return coordinates.reshape(len(coordinates), -1).T
