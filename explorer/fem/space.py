"""Continuous piecewise linear functions on a simplicial mesh."""

from math import factorial
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.quadrature import get_quadrature

from explorer.fem.locate import Chart, Locator, TreeLocator
from explorer.fem.pattern import Pattern
from explorer.support.arrays import Array, Sparse
from explorer.support.lazy import lazy, without_lazy_values

_MESH_TYPES: dict[int, Any] = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}


class Space:
    """The P1 space of a mesh. A function in it is the array of its nodal values.

    scikit-fem supplies the element, its geometry and the quadrature. The element matrices
    are kept, so that assembling for another coefficient is a sparse product.
    """

    def __init__(
        self,
        points: Array,
        cells: Array,
        h: float,
        boundary: Array | None = None,
        locator: Locator | None = None,
        chart: Chart | None = None,
    ) -> None:
        """`h` is the mesh size over the domain's longest side; `boundary` is a mask of nodes."""
        self.chart = chart
        self.points, self.h = points, h
        self.cells = np.ascontiguousarray(np.sort(cells, axis=1), dtype=np.int32)
        self.size, self.dimension = points.shape
        self._boundary, self._locator = boundary, locator
        self.key = object()  # stands for this space in caches without keeping it alive

    __getstate__ = without_lazy_values

    @lazy
    def mesh(self) -> Any:
        mesh_type = _MESH_TYPES[self.dimension]
        return mesh_type(np.ascontiguousarray(self.points.T), np.ascontiguousarray(self.cells.T))

    @lazy
    def mapping(self) -> Any:
        """The mesh's own would form a cycle with it, which only a full collection frees."""
        return skfem.MappingAffine(self.mesh)

    @lazy
    def boundary(self) -> Array:
        if self._boundary is not None:
            return self._boundary
        mask = np.zeros(self.size, bool)
        mask[self.mesh.boundary_nodes()] = True
        return mask

    @lazy
    def interior(self) -> Array:
        return ~self.boundary

    @lazy
    def extent(self) -> float:
        return float(np.ptp(self.points, axis=0).max())

    @lazy
    def spacing(self) -> float:
        """h as a length. Flat cells count by their short side, across which u bends most."""
        corners = self.points[self.cells[:: len(self.cells) // 200 | 1]]
        edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        usual, shortest = self.h * self.extent, float(np.median(edges.min(axis=1)))
        return shortest if shortest < usual / 2 else usual

    @lazy
    def volumes(self) -> Array:
        return np.abs(self.mapping.detA) / factorial(self.dimension)

    @lazy
    def basis_gradients(self) -> Array:
        """Shape (cells, corners, dimension)."""
        inverse = np.moveaxis(self.mapping.invA, 2, 0)
        first = -self.mapping.invA.sum(axis=0).T
        return np.concatenate([first[:, None], inverse], axis=1)

    @lazy
    def centres(self) -> Array:
        return self.cell_average @ self.points

    @lazy
    def pattern(self) -> Pattern:
        return Pattern(self.cells, self.size)

    @lazy
    def cell_average(self) -> Sparse:
        return self._from_corners(self.cells, np.full(self.cells.shape, 1 / (self.dimension + 1)))

    @lazy
    def element_stiffness(self) -> Array:
        slopes = np.ascontiguousarray(self.basis_gradients.transpose(1, 2, 0))
        products = np.einsum("idc,jdc->ijc", slopes * self.volumes, slopes)
        return np.ascontiguousarray(products.transpose(2, 0, 1))

    @lazy
    def _stiffness_map(self) -> Sparse:
        return self.pattern.linear_map(self.element_stiffness)

    @lazy
    def _triple_products(self) -> Array:
        """∫ φk φi φj over a cell of unit volume, with shape (k, i·j)."""
        shapes, weights = self.quadrature_rule(3)
        products = np.einsum("q,qk,qi,qj->kij", weights, shapes, shapes, shapes)
        return products.reshape(self.dimension + 1, -1)

    def stiffness_entries(self, cell_values: Array) -> Array:
        """Entries of (a ∇u, ∇v), given the mean of a in each cell."""
        return self._stiffness_map @ cell_values

    def mass_entries(self, nodal_values: Array) -> Array:
        """Entries of (c u, v) for a P1 function c."""
        weighted = nodal_values.take(self.cells) * self.volumes[:, None]
        return self.pattern.add_up(weighted @ self._triple_products)

    def flux_matrix(self, state: Array) -> Sparse:
        """The matrix that takes a P1 coefficient p to the load (p ∇state, ∇v)."""
        return self.pattern.matrix(self._flux_map @ (self._cell_stiffness @ state))

    @lazy
    def _cell_stiffness(self) -> Sparse:
        """From nodal values to each cell's load on each of its corners."""
        corners = self.dimension + 1
        nodes = np.repeat(self.cells, corners, axis=0)
        return self._from_corners(nodes, self.element_stiffness / corners)

    @lazy
    def _flux_map(self) -> Sparse:
        """Adds a cell's load on one corner to that corner's row, once for each corner."""
        slots = self.pattern.slots.reshape(-1, self.dimension + 1)
        layout = np.ones(slots.size), slots.ravel(), np.arange(len(slots) + 1) * slots.shape[1]
        return sparse.csc_array(layout, shape=(len(self.pattern.columns), len(slots)))

    @lazy
    def stiffness(self) -> Sparse:
        return self.pattern.matrix(self.stiffness_entries(np.ones(len(self.cells))))

    @lazy
    def mass(self) -> Sparse:
        return self.pattern.matrix(self.mass_entries(np.ones(self.size)))

    @lazy
    def node_volumes(self) -> Array:
        return self.mass @ np.ones(self.size)

    @lazy
    def curvature(self) -> Sparse:
        """Squared jumps of the normal derivative across facets: P1's stand-in for ∫|∇²p|²."""
        inner = self.mesh.f2t[:, self.mesh.f2t[1] >= 0]
        spacing = np.linalg.norm(self.centres[inner[0]] - self.centres[inner[1]], axis=1)
        weights = sparse.diags_array(self.volumes[inner].mean(axis=0) / spacing**2)
        total = sparse.csr_array((self.size, self.size))
        for slope in self.slope_matrices():
            jump = slope[inner[0]] - slope[inner[1]]
            total = total + jump.T @ weights @ jump
        return total.tocsr()

    def slope_matrices(self) -> list[Sparse]:
        """One matrix per axis, from nodal values to that derivative in each cell."""
        slopes = np.moveaxis(self.basis_gradients, 2, 0)
        return [self._from_corners(self.cells, along) for along in slopes]

    def gradient(self, values: Array) -> Array:
        """The gradient in each cell, with shape (cells, dimension)."""
        return np.einsum("cid,ci->cd", self.basis_gradients, values.take(self.cells))

    def to_nodes(self, cell_values: Array) -> Array:
        """Volume-weighted means over the cells around each node."""
        return self.cell_average.T @ (self.volumes * cell_values) / self.node_volumes

    def norm(self, values: Array) -> float:
        return float(np.sqrt(max(values @ (self.mass @ values), 0.0)))

    def slope_norm(self, values: Array) -> float:
        """The L² norm of the gradient."""
        return float(np.sqrt(max(values @ (self.stiffness @ values), 0.0)))

    def quadrature_rule(self, order: int) -> tuple[Array, Array]:
        """Barycentric coordinates and weights, which sum to one."""
        nodes, weights = get_quadrature(_MESH_TYPES[self.dimension].elem(), order)
        return np.vstack([1 - nodes.sum(axis=0), nodes]).T, weights / weights.sum()

    def quadrature(self, order: int) -> tuple[Array, Array, Sparse]:
        """Points and weights for the whole mesh, cell by cell, and the evaluation matrix."""
        shapes, weights = self.quadrature_rule(order)
        values = self._from_corners(
            np.repeat(self.cells, len(weights), axis=0), np.tile(shapes, (len(self.cells), 1))
        )
        return values @ self.points, np.outer(self.volumes, weights).ravel(), values

    @lazy
    def locator(self) -> Locator:
        return self._locator or TreeLocator(
            self.points[self.cells[:, 0]], self.centres, self.basis_gradients, self.chart
        )

    def interpolation(self, points: Array) -> Sparse:
        """The matrix that evaluates a function at `points`; outside, at a nearby point."""
        cells, weights = self.locator.locate(points)
        weights = np.maximum(weights, 0)
        weights /= weights @ np.ones((self.dimension + 1, 1))
        return self._from_corners(self.cells.take(cells, axis=0), weights)

    def contains(self, points: Array, slack: float = 1e-6) -> Array:
        """`slack` is a fraction of a cell."""
        return np.asarray((self.locator.locate(points)[1] >= -slack).all(axis=1))

    def _from_corners(self, nodes: Array, weights: Array) -> Sparse:
        starts = np.arange(len(nodes) + 1, dtype=np.int32) * nodes.shape[1]
        layout = (weights.ravel(), nodes.ravel(), starts)
        return sparse.csr_array(layout, shape=(len(nodes), self.size))
