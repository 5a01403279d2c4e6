"""Factors of symmetric matrices, real or complex, that share one pattern and are kept side by side.

A complex one is K + sM with K and M definite, so it needs no pivoting either.
"""

import threading
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse import csgraph

from explorer.errors import SolverError
from explorer.support.arrays import Array, Sparse
from explorer.support.lazy import lazy

Solve = Callable[[Array], Array]

# Measured crossovers.
_SMALLEST_BLOCK = 24
_NARROW_BAND = 30
_MANY_LOADS = 48

_BANDED = {"f": (lapack.dgbtrf, lapack.dgbtrs), "c": (lapack.zgbtrf, lapack.zgbtrs)}


def _singular() -> SolverError:
    return SolverError("A matrix became singular. Raise α, or check the data.")


class _OwnedFactors:
    """SciPy's SuperLU frees memory only in the thread that took it, and the app's jobs move on.

    Factors that end in another thread go back to theirs, which frees them with its next ones.
    """

    _threads = threading.local()

    def __init__(self, factors: Any) -> None:
        self._returned = vars(self._threads).setdefault("returned", [])
        self._returned.clear()
        self._held = [factors]

    def solve(self, right: Array) -> Array:
        return self._held[0].solve(right)

    def __del__(self) -> None:
        if self._returned is not getattr(self._threads, "returned", None):
            self._returned.append(self._held.pop())


def symmetric_lu(matrix: Sparse) -> Solve:
    """SuperLU on a CSC matrix, without pivoting. A singular one raises RuntimeError."""
    from scipy.sparse.linalg import splu

    factors = splu(
        matrix,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=4,
        panel_size=4,
        options={"SymmetricMode": True},
    )
    return _OwnedFactors(factors).solve


class Factorizer:
    """Its solves take one load per column, and return zero outside the `unknown` nodes."""

    def __init__(self, pattern: Sparse, unknown: Array) -> None:
        """`pattern` is a CSR matrix; its values are ignored."""
        nodes = np.flatnonzero(unknown)
        numbers = np.arange(1, pattern.nnz + 1)
        numbered = sparse.csr_array((numbers, pattern.indices, pattern.indptr), pattern.shape)
        inner = numbered[nodes][:, nodes]
        order, entries = csgraph.reverse_cuthill_mckee(inner, symmetric_mode=True), inner.tocoo()
        places = np.argsort(order)
        is_narrower = np.max(places[entries.row] - places[entries.col]) < np.max(
            entries.row - entries.col
        )
        self._order = nodes[order] if is_narrower else nodes
        self._numbered = ordered = numbered[self._order][:, self._order].tocsr()
        ordered.sort_indices()
        self._rows = np.repeat(np.arange(len(nodes)), np.diff(ordered.indptr))
        self._band = int((ordered.indices - self._rows).max())

    def factorize(self, entries: Array, loads: int = 1) -> Solve:
        """`loads` is how many the factors will have to serve, which decides their form."""
        if not np.isfinite(entries).all():
            raise _singular()
        if loads >= _MANY_LOADS and (self._band > 4 or entries.dtype.kind == "f"):
            solve_ordered = self._in_blocks(entries)
        elif self._band <= _NARROW_BAND:
            solve_ordered = self._banded(entries)
        else:
            solve_ordered = self._sparse(entries)

        def solve(right: Array) -> Array:
            found = solve_ordered(right[self._order].astype(entries.dtype, copy=False))
            solution = np.zeros(right.shape, entries.dtype)
            solution[self._order] = found
            return solution

        return solve

    @lazy
    def _places_in_the_band(self) -> tuple[Array, Array]:
        """In LAPACK's storage, and in the pattern."""
        columns = self._numbered.indices.astype(np.intp)
        rows = 2 * self._band + self._rows - columns
        return columns * (3 * self._band + 1) + rows, self._numbered.data - 1

    def _banded(self, entries: Array) -> Solve:
        band = self._band
        places, slots = self._places_in_the_band
        stored = np.zeros((len(self._order), 3 * band + 1), entries.dtype)
        stored.ravel()[places] = entries[slots]
        factorize, substitute = _BANDED[entries.dtype.kind]
        factors, pivots, failed = factorize(stored.T, band, band, overwrite_ab=1)
        if failed:
            raise _singular()
        return lambda right: substitute(factors, band, band, right, pivots)[0]

    def _sparse(self, entries: Array) -> Solve:
        numbered = self._numbered
        layout = entries[numbered.data - 1], numbered.indices, numbered.indptr
        try:
            return symmetric_lu(sparse.csc_array(layout, numbered.shape))
        except RuntimeError as error:
            raise _singular() from error

    @lazy
    def _strips(self) -> list[tuple[slice, tuple[int, int], Array, Array, Array]]:
        """Each block of rows, with the shape and the places of its entries up to the diagonal."""
        ordered, size = self._numbered, len(self._order)
        reach = np.maximum.accumulate(np.maximum.reduceat(ordered.indices, ordered.indptr[:-1]))
        # Each block ends where the rows before it reach, so only neighbouring blocks couple.
        cuts = [0, min(_SMALLEST_BLOCK, size)]
        while cuts[-1] < size:
            cuts.append(min(max(reach[cuts[-1] - 1] + 1, cuts[-1] + _SMALLEST_BLOCK), size))
        strips = []
        for first, (start, stop) in zip([0, *cuts], pairwise(cuts), strict=False):
            places = np.arange(ordered.indptr[start], ordered.indptr[stop])
            places = places[ordered.indices[places] < stop]
            rows, columns = self._rows[places] - start, ordered.indices[places] - first
            shape = stop - start, stop - first
            strips.append((slice(start, stop), shape, rows, columns, ordered.data[places] - 1))
        return strips

    def _in_blocks(self, entries: Array) -> Solve:
        """Block tridiagonal, so that the work of many solves is dense matrix products."""
        blocks, inverses, multipliers = [], [], []
        inverse = np.zeros((0, 0))
        for block, shape, rows, columns, slots in self._strips:
            strip = np.zeros(shape, entries.dtype)
            strip[rows, columns] = entries[slots]
            coupling, diagonal = strip[:, : len(inverse)], strip[:, len(inverse) :]
            multiplier = coupling @ inverse
            inverse = _inverse(diagonal - multiplier @ coupling.T)
            blocks.append(block)
            inverses.append(inverse)
            multipliers.append(multiplier)

        def solve(values: Array) -> Array:
            for k in range(1, len(blocks)):
                values[blocks[k]] -= multipliers[k] @ values[blocks[k - 1]]
            for k in reversed(range(len(blocks))):
                values[blocks[k]] = inverses[k] @ values[blocks[k]]
                if k + 1 < len(blocks):
                    values[blocks[k]] -= multipliers[k + 1].T @ values[blocks[k + 1]]
            return values

        return solve


def _inverse(block: Array) -> Array:
    if block.dtype.kind == "c":
        factors, pivots, failed = lapack.zgetrf(block.T, overwrite_a=1)
        if failed:
            raise _singular()
        return lapack.zgetri(factors, pivots, lwork=64 * len(block), overwrite_lu=1)[0].T
    factor, failed = lapack.dpotrf(block, lower=1)
    if failed or not np.isfinite(factor[-1, -1]):
        raise _singular()
    half = lapack.dtrtri(factor, lower=1)[0]
    return blas.dtrmm(1.0, half, half, lower=1, trans_a=1)
