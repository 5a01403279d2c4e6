"""The fixed sparsity pattern that all matrices on one mesh share."""

from copy import copy

import numpy as np
from scipy import sparse

from explorer.support.arrays import Array, Sparse
from explorer.support.lazy import lazy


class Pattern:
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
        """A copy skips SciPy's checks of the layout, which take longer than a solve on a line."""
        matrix = copy(self._template)
        matrix.data = entries
        return matrix

    @lazy
    def _keys(self) -> Array:
        return self.rows.astype(np.int64) * self.size + self.columns

    def slots_of(self, rows: Array | int, columns: Array | int) -> Array:
        return np.searchsorted(self._keys, np.asarray(rows, np.int64) * self.size + columns)

    def entries(self, rows: Array, columns: Array, values: Array) -> Array:
        """Of the sum of these. One that is not zero must lie in the pattern."""
        own = values != 0
        return np.bincount(self.slots_of(rows[own], columns[own]), values[own], len(self.columns))

    def outer_product(self, weights: Array) -> Array:
        """Its entries, for weights that are zero outside one cell or link."""
        own = np.flatnonzero(weights)
        products = np.outer(weights[own], weights[own]).ravel()
        return self.entries(own.repeat(len(own)), np.tile(own, len(own)), products)

    def add_up(self, element_matrices: Array) -> Array:
        return np.bincount(self.slots.ravel(), element_matrices.ravel(), len(self.columns))

    def linear_map(self, element_matrices: Array) -> Sparse:
        """The matrix that takes one factor per cell to the entries of the weighted sum."""
        count, per_cell = self.slots.shape
        starts = np.arange(count + 1) * per_cell
        return sparse.csc_array(
            (element_matrices.ravel(), self.slots.ravel(), starts),
            shape=(len(self.columns), count),
        )
