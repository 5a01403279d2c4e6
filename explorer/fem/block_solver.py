"""Solves with hundreds of right-hand sides at once."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse import csgraph

from explorer.arrays import Array, Sparse
from explorer.errors import SolverError

_SMALLEST_BLOCK = 24


class BlockSolver:
    """A block tridiagonal factorisation, so that the work is dense matrix products.

    It solves for the `unknown` nodes and returns zero at the others.
    """

    def __init__(self, pattern: Sparse, unknown: Array) -> None:
        """`pattern` is a CSR matrix; its values are ignored."""
        nodes = np.flatnonzero(unknown)
        numbers = np.arange(1, pattern.nnz + 1)
        numbered = sparse.csr_array((numbers, pattern.indices, pattern.indptr), pattern.shape)
        inner = numbered[nodes][:, nodes]
        self._order = nodes[csgraph.reverse_cuthill_mckee(inner, symmetric_mode=True)]
        ordered = numbered[self._order][:, self._order].tocsr()
        reach = np.maximum.accumulate(np.maximum.reduceat(ordered.indices, ordered.indptr[:-1]))
        # Each block ends where the rows before it reach, so only neighbouring blocks couple.
        cuts = [0, min(_SMALLEST_BLOCK, len(nodes))]
        while cuts[-1] < len(nodes):
            cuts.append(min(max(reach[cuts[-1] - 1] + 1, cuts[-1] + _SMALLEST_BLOCK), len(nodes)))
        self._blocks = [slice(*ends) for ends in pairwise(cuts)]
        self._strips = []
        for before, block in zip([slice(0, 0), *self._blocks], self._blocks, strict=False):
            strip = ordered[block, before.start : block.stop].tocoo()
            self._strips.append((strip.shape, strip.row, strip.col, strip.data - 1))

    def factorize(self, entries: Array) -> None:
        self._inverses: list[Array] = []
        self._multipliers: list[Array] = []
        inverse = np.zeros((0, 0))
        for shape, rows, columns, slots in self._strips:
            strip = np.zeros(shape)
            strip[rows, columns] = entries[slots]
            coupling, diagonal = strip[:, : len(inverse)], strip[:, len(inverse) :]
            multiplier = coupling @ inverse
            factor, failed = lapack.dpotrf(diagonal - multiplier @ coupling.T, lower=1)
            if failed or not np.isfinite(factor[-1, -1]):
                raise SolverError("A matrix became singular. Raise α, or check the data.")
            half = lapack.dtrtri(factor, lower=1)[0]
            inverse = blas.dtrmm(1.0, half, half, lower=1, trans_a=1)
            self._inverses.append(inverse)
            self._multipliers.append(multiplier)

    def solve(self, loads: Array) -> Array:
        """One solve per column."""
        values, blocks = loads[self._order], self._blocks
        for k in range(1, len(blocks)):
            values[blocks[k]] -= self._multipliers[k] @ values[blocks[k - 1]]
        for k in reversed(range(len(blocks))):
            values[blocks[k]] = self._inverses[k] @ values[blocks[k]]
            if k + 1 < len(blocks):
                values[blocks[k]] -= self._multipliers[k + 1].T @ values[blocks[k + 1]]
        solution = np.zeros(loads.shape)
        solution[self._order] = values
        return solution
