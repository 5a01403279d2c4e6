"""The fixed sparsity pattern that all matrices on one mesh share."""

import numpy as np
from scipy import sparse

from explorer.support.arrays import Array, Sparse


class Pattern:
    """Maps element matrices to the entries of a CSR matrix, so that assembly is one sum."""

    def __init__(self, cells: Array, size: int) -> None:
        """`cells` holds each cell's unknowns, one row per cell."""
        count, corners = cells.shape
        incidence = sparse.csr_array(
            (np.ones(cells.size, np.float32), cells.ravel(), np.arange(count + 1) * corners),
            shape=(count, size),
        )
        graph = (incidence.T @ incidence).tocsr()
        graph.sort_indices()
        self.size = size
        self.starts = graph.indptr.astype(np.int32)
        self.columns = graph.indices.astype(np.int32)
        self.rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(self.starts))
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        numbered = self.matrix(np.arange(len(self.columns), dtype=np.int32))
        rows, columns = np.repeat(cells, corners, axis=1), np.tile(cells, corners)
        slots = numbered[rows.ravel(), columns.ravel()]
        self.slots: Array = slots.reshape(count, -1).astype(np.intp)

    def matrix(self, entries: Array) -> Sparse:
        return sparse.csr_array((entries, self.columns, self.starts), shape=(self.size,) * 2)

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
