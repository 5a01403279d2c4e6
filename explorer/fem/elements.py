"""Quadratic or linear elements with coefficients given at quadrature points."""

from typing import Any

import numpy as np
import skfem
from scipy import sparse

from explorer.arrays import Array, Sparse
from explorer.fem.pattern import Pattern
from explorer.fem.space import Space

_ELEMENTS: dict[int, tuple[Any, Any]] = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2),
    2: (skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}


class Elements:
    """Lagrange elements of degree 1 or 2 on the mesh of `space`. Its nodes come first."""

    def __init__(self, space: Space, degree: int) -> None:
        self.space, self._element = space, _ELEMENTS[space.dimension][degree - 1]()
        # In 3-D this order is the lowest for quadratics whose weights are all positive.
        order = 2 if degree == 1 else 5 if space.dimension == 3 else 4
        basis = skfem.Basis(space.mesh, self._element, intorder=order)
        self.size, self.points = basis.N, np.ascontiguousarray(basis.doflocs.T)
        self.boundary = np.zeros(self.size, bool)
        self.boundary[basis.get_dofs().flatten()] = True
        self._unknowns = np.ascontiguousarray(basis.element_dofs.T, dtype=np.int32)
        self._pattern = Pattern(self._unknowns, self.size)
        self._weights = basis.dx
        self.quadrature_points = (
            np.asarray(basis.global_coordinates()).reshape(space.dimension, -1).T
        )
        self._shapes = np.stack([np.asarray(each[0])[0] for each in basis.basis], axis=1)
        # Shape (cells, quadrature points, axes, shape functions).
        self._slopes = np.ascontiguousarray(
            np.stack([each[0].grad for each in basis.basis], axis=3).transpose(1, 2, 0, 3)
        )

    def _weighted(self, values: Array) -> Array:
        return self._weights * values.reshape(self._weights.shape)

    def operator(self, diffusion: Array, potential: Array) -> Sparse:
        cells, shapes = len(self._unknowns), self._shapes
        slopes = self._slopes.reshape(cells, -1, shapes.shape[1])
        scaled = (self._weighted(diffusion)[:, :, None, None] * self._slopes).reshape(slopes.shape)
        stiffness = (scaled.transpose(0, 2, 1) @ slopes).reshape(cells, -1)
        products = (shapes[:, :, None] * shapes[:, None]).reshape(len(shapes), -1)
        entries = self._pattern.add_up(stiffness + self._weighted(potential) @ products)
        return self._pattern.matrix(entries)

    def load(self, source: Array) -> Array:
        local = self._weighted(source) @ self._shapes
        return np.bincount(self._unknowns.ravel(), local.ravel(), self.size)

    def flux_loads(self, state: Array, diffusion: Array) -> Sparse:
        """Row k is quadrature point k's part of (diffusion·∇state, ∇v)."""
        slope = np.einsum("cqdi,ci->cqd", self._slopes, state[self._unknowns])
        flux = self._weighted(diffusion)[:, :, None] * slope
        return self._per_quadrature_point(np.einsum("cqd,cqdi->cqi", flux, self._slopes))

    def absorption_loads(self, state: Array) -> Sparse:
        """Row k is quadrature point k's part of (state, v)."""
        values = self._weighted(state[self._unknowns] @ self._shapes.T)
        return self._per_quadrature_point(values[:, :, None] * self._shapes)

    def _per_quadrature_point(self, values: Array) -> Sparse:
        return self._rows(np.repeat(self._unknowns, len(self._shapes), axis=0), values)

    def interpolation(self, points: Array) -> Sparse:
        cells, weights = self.space.locator.locate(points)
        # Just outside a curved boundary the polynomial goes on; far outside it must not.
        local = np.clip(weights[:, 1:].T, -0.25, 1.25)
        shapes = [self._element.lbasis(local, i)[0] for i in range(self._shapes.shape[1])]
        return self._rows(self._unknowns.take(cells, axis=0), np.stack(shapes, axis=1))

    def _rows(self, unknowns: Array, values: Array) -> Sparse:
        starts = np.arange(len(unknowns) + 1, dtype=np.int32) * unknowns.shape[1]
        layout = (values.ravel(), unknowns.ravel(), starts)
        return sparse.csr_array(layout, shape=(len(unknowns), self.size))
