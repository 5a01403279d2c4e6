"""Continuous piecewise linear (P1) functions on a mesh of intervals, triangles or tetrahedra.

The paper's schemes work in this space. It finds the cell that holds a point, and assembles its
matrices on one fixed sparsity pattern.
"""

from collections.abc import Callable
from copy import copy
from itertools import permutations
from math import factorial
from typing import Any, Protocol

import numpy as np
import skfem
from scipy import sparse
from skfem.quadrature import get_quadrature

from explorer.support.arrays import Array, Sparse
from explorer.support.caching import lazy, without_lazy_values

# Coordinates in which the cells are about as long as they are wide.
Chart = Callable[[Array], Array]


class Locator(Protocol):
    """Finds the cells of a mesh that hold some points."""

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Returns each point's cell and barycentric coordinates, which are negative outside the
        mesh.
        """


class GridLocator:
    """Builds and searches the Kuhn triangulation of a box, with x as the fastest index.

    Each brick is cut into one simplex per ordering of the axes. In 2-D that is the diagonal
    from lower left to upper right.
    """

    def __init__(self, lower: Array, upper: Array, counts: Array) -> None:
        self._lower, self._upper, self._counts = lower, upper, counts
        self._orderings = np.array(list(permutations(range(len(counts)))))

    def triangulate(self) -> tuple[Array, Array, Array]:
        """Returns the points, the cells and the mask of boundary nodes."""
        counts, dimension = self._counts, len(self._counts)
        index = np.indices(tuple(counts[::-1] + 1)).reshape(dimension, -1)[::-1]
        points = self._lower + index.T / counts * (self._upper - self._lower)
        strides = np.cumprod([1, *(counts[:-1] + 1)])
        paths = np.pad(np.cumsum(strides[self._orderings], axis=1), ((0, 0), (1, 0)))
        origins = np.flatnonzero((index < counts[:, None]).all(axis=0))
        cells = (origins[:, None, None] + paths).reshape(-1, dimension + 1)
        boundary = ((index == 0) | (index == counts[:, None])).any(axis=0)
        return np.ascontiguousarray(points), cells, boundary

    def locate(self, points: Array) -> tuple[Array, Array]:
        counts, dimension = self._counts[:, None], len(self._counts)
        scaled = (points.T - self._lower[:, None]) * (counts / (self._upper - self._lower)[:, None])
        scaled = np.ascontiguousarray(scaled)
        brick = np.clip(np.floor(scaled), 0, counts - 1)
        local = list(scaled - brick)
        # A selection sort, largest first, that also counts which permutation it undid.
        ordering = np.zeros(len(points), np.intp)
        for place in range(dimension - 1):
            chosen = np.zeros(len(points), np.intp)
            largest, rest = local[place], []
            for offset, other in enumerate(local[place + 1 :], start=1):
                chosen[other > largest] = offset
                largest = np.maximum(largest, other)
            for offset in range(dimension - 1 - place):
                rest.append(
                    np.where(chosen > offset, local[place + offset], local[place + offset + 1])
                )
            local[place:] = [largest, *rest]
            ordering = ordering * (dimension - place) + chosen
        bricks = (np.cumprod([1, *self._counts[:-1]]) @ brick).astype(np.intp)
        weights = [high - low for high, low in zip([1.0, *local], [*local, 0.0], strict=True)]
        return bricks * len(self._orderings) + ordering, np.stack(weights, axis=1)


class TreeLocator:
    """Searches any mesh, by trying the cells whose centres are nearest."""

    def __init__(
        self, first_corners: Array, centres: Array, basis_gradients: Array, chart: Chart | None
    ) -> None:
        from scipy.spatial import cKDTree

        self._corners, self._gradients = first_corners, basis_gradients
        self._chart = chart or np.asarray
        self._tree = cKDTree(self._chart(centres), balanced_tree=False)

    def locate(self, points: Array) -> tuple[Array, Array]:
        cells = np.zeros(len(points), np.intp)
        weights = np.full((len(points), points.shape[1] + 1), -np.inf)
        missing, tried = np.arange(len(points)), 0
        for count in (1, 4, 16, 64):
            count = min(count, self._tree.n)
            if count == tried or len(missing) == 0:
                break
            ranks = list(range(tried + 1, count + 1))
            for candidates in self._tree.query(self._chart(points[missing]), k=ranks)[1].T:
                offsets = points[missing] - self._corners[candidates]
                trial = np.einsum("pid,pd->pi", self._gradients[candidates], offsets)
                trial[:, 0] += 1
                better = trial.min(axis=1) > weights[missing].min(axis=1)
                cells[missing[better]] = candidates[better]
                weights[missing[better]] = trial[better]
            depth = weights[missing].min(axis=1)
            # Far outside the sixteen nearest cells, a point is outside the mesh.
            missing, tried = missing[(depth < -1e-9) & ((depth > -3) | (count < 16))], count
        return cells, weights


class SparsityPattern:
    """Maps element matrices to the entries of a CSR matrix, so that assembly is one sum."""

    def __init__(self, cells: Array, size: int, links: Array | None = None) -> None:
        """`cells` holds each cell's unknowns, one row per cell. `links` are further pairs."""
        count, corners = cells.shape
        incidence = sparse.csr_array(
            (np.ones(cells.size, np.float32), cells.ravel(), np.arange(count + 1) * corners),
            shape=(count, size),
        )
        if links is not None and len(links):
            pairs = np.ones(links.size, np.float32), links.ravel(), 2 * np.arange(len(links) + 1)
            incidence = sparse.vstack([incidence, sparse.csr_array(pairs, (len(links), size))])
        graph = (incidence.T @ incidence).tocsr()
        graph.sort_indices()
        self.size = size
        self.starts = graph.indptr.astype(np.int32)
        self.columns = graph.indices.astype(np.int32)
        self.rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(self.starts))
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        layout = np.zeros(len(self.columns), np.int8), self.columns, self.starts
        self._template = sparse.csr_array(layout, shape=(size, size))
        numbered = self.matrix(np.arange(len(self.columns), dtype=np.int32))
        rows, columns = np.repeat(cells, corners, axis=1), np.tile(cells, corners)
        slots = numbered[rows.ravel(), columns.ravel()]
        self.slots: Array = slots.reshape(count, -1).astype(np.intp)

    def matrix(self, entries: Array) -> Sparse:
        """Returns the CSR matrix with these entries.

        Copying a template skips SciPy's checks of the layout, which take longer than a solve on a
        line.
        """
        matrix = copy(self._template)
        matrix.data = entries
        return matrix

    @lazy
    def _keys(self) -> Array:
        return self.rows.astype(np.int64) * self.size + self.columns

    def slots_of(self, rows: Array | int, columns: Array | int) -> Array:
        """Returns where the entries in these rows and columns stand among all entries."""
        return np.searchsorted(self._keys, np.asarray(rows, np.int64) * self.size + columns)

    def entries(self, rows: Array, columns: Array, values: Array) -> Array:
        """Sums these values into a matrix's entries. Any but 0 must lie in the pattern."""
        own = values != 0
        return np.bincount(self.slots_of(rows[own], columns[own]), values[own], len(self.columns))

    def outer_product(self, weights: Array) -> Array:
        """Returns the entries of w·wᵀ, for weights w that are zero outside one cell or link."""
        own = np.flatnonzero(weights)
        products = np.outer(weights[own], weights[own]).ravel()
        return self.entries(own.repeat(len(own)), np.tile(own, len(own)), products)

    def add_up(self, element_matrices: Array) -> Array:
        """Assembles a matrix's entries from one element matrix per cell."""
        return np.bincount(self.slots.ravel(), element_matrices.ravel(), len(self.columns))

    def linear_map(self, element_matrices: Array) -> Sparse:
        """Returns the matrix that takes one factor per cell to the entries of the weighted sum."""
        count, per_cell = self.slots.shape
        starts = np.arange(count + 1) * per_cell
        return sparse.csc_array(
            (element_matrices.ravel(), self.slots.ravel(), starts),
            shape=(len(self.columns), count),
        )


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
        """scikit-fem's map from the reference cell to each cell.

        The mesh's own would form a cycle with it, which only a full collection frees.
        """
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
        """The mesh size as a length.

        Flat cells count by their short side, across which u bends most.
        """
        corners = self.points[self.cells[:: len(self.cells) // 200 | 1]]
        edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        usual, shortest = self.h * self.extent, float(np.median(edges.min(axis=1)))
        return shortest if shortest < usual / 2 else usual

    @lazy
    def volumes(self) -> Array:
        return np.abs(self.mapping.detA) / factorial(self.dimension)

    @lazy
    def basis_gradients(self) -> Array:
        """The gradient of each hat function in each cell, with the shape (cells, corners, axes)."""
        inverse = np.moveaxis(self.mapping.invA, 2, 0)
        first = -self.mapping.invA.sum(axis=0).T
        return np.concatenate([first[:, None], inverse], axis=1)

    @lazy
    def centres(self) -> Array:
        return self.cell_average @ self.points

    @lazy
    def pattern(self) -> SparsityPattern:
        return SparsityPattern(self.cells, self.size)

    @lazy
    def cell_average(self) -> Sparse:
        """The matrix that takes nodal values to their mean in each cell."""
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
        """The integrals ∫φk·φi·φj over a cell of unit volume, with the shape (k, i·j)."""
        shapes, weights = self.quadrature_rule(3)
        products = np.einsum("q,qk,qi,qj->kij", weights, shapes, shapes, shapes)
        return products.reshape(self.dimension + 1, -1)

    def stiffness_entries(self, cell_values: Array) -> Array:
        """Returns the entries of the stiffness matrix (a∇u, ∇v), for a's mean in each cell."""
        return self._stiffness_map @ cell_values

    def mass_entries(self, nodal_values: Array) -> Array:
        """Returns the entries of the mass matrix (cu, v), for a P1 function c."""
        weighted = nodal_values.take(self.cells) * self.volumes[:, None]
        return self.pattern.add_up(weighted @ self._triple_products)

    def flux_matrix(self, state: Array) -> Sparse:
        """Returns the matrix that takes a P1 coefficient p to the load (p∇state, ∇v)."""
        return self.pattern.matrix(self._flux_map @ (self._cell_stiffness @ state))

    @lazy
    def _cell_stiffness(self) -> Sparse:
        """The matrix from nodal values to each cell's load on each of its corners."""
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
        """The integral of each hat function, which is the lumped mass matrix."""
        return self.mass @ np.ones(self.size)

    @lazy
    def curvature(self) -> Sparse:
        """The matrix of the gradient's squared jumps across facets, which stands in for ∫|∇²p|²."""
        inner = self.mesh.f2t[:, self.mesh.f2t[1] >= 0]
        spacing = np.linalg.norm(self.centres[inner[0]] - self.centres[inner[1]], axis=1)
        weights = sparse.diags_array(self.volumes[inner].mean(axis=0) / spacing**2)
        total = sparse.csr_array((self.size, self.size))
        for slope in self.slope_matrices():
            jump = slope[inner[0]] - slope[inner[1]]
            total = total + jump.T @ weights @ jump
        return total.tocsr()

    def slope_matrices(self) -> list[Sparse]:
        """Returns one matrix per axis, from nodal values to that derivative in each cell."""
        slopes = np.moveaxis(self.basis_gradients, 2, 0)
        return [self._from_corners(self.cells, along) for along in slopes]

    def gradient(self, values: Array) -> Array:
        """Returns the gradient in each cell, with the shape (cells, axes)."""
        return np.einsum("cid,ci->cd", self.basis_gradients, values.take(self.cells))

    def to_nodes(self, cell_values: Array) -> Array:
        """Averages values of the cells around each node, weighted by volume."""
        return self.cell_average.T @ (self.volumes * cell_values) / self.node_volumes

    def norm(self, values: Array) -> float:
        """Returns the L² norm of a function."""
        return float(np.sqrt(max(values @ (self.mass @ values), 0.0)))

    def slope_norm(self, values: Array) -> float:
        """Returns the L² norm of a function's gradient."""
        return float(np.sqrt(max(values @ (self.stiffness @ values), 0.0)))

    def quadrature_rule(self, order: int) -> tuple[Array, Array]:
        """Returns one cell's points as barycentric coordinates, and weights that sum to one."""
        nodes, weights = get_quadrature(_MESH_TYPES[self.dimension].elem(), order)
        return np.vstack([1 - nodes.sum(axis=0), nodes]).T, weights / weights.sum()

    def quadrature(self, order: int) -> tuple[Array, Array, Sparse]:
        """Returns the points and weights of all cells, and the matrix that evaluates a function
        there.
        """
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
        """Returns the matrix that evaluates a function at `points`, or near those outside."""
        cells, weights = self.locator.locate(points)
        weights = np.maximum(weights, 0)
        weights /= weights @ np.ones((self.dimension + 1, 1))
        return self._from_corners(self.cells.take(cells, axis=0), weights)

    def contains(self, points: Array, slack: float = 1e-6) -> Array:
        """Says which points lie in the mesh, or outside by at most `slack` of a cell."""
        return np.asarray((self.locator.locate(points)[1] >= -slack).all(axis=1))

    def _from_corners(self, nodes: Array, weights: Array) -> Sparse:
        starts = np.arange(len(nodes) + 1, dtype=np.int32) * nodes.shape[1]
        layout = (weights.ravel(), nodes.ravel(), starts)
        return sparse.csr_array(layout, shape=(len(nodes), self.size))
