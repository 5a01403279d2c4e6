"""Repeated solves with symmetric positive definite matrices of one sparsity pattern."""

from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from explorer.errors import SolverError
from explorer.fem.factors import symmetric_lu
from explorer.support.arrays import Array, Sparse

# Measured crossovers: LAPACK's band wins while it is narrow, and multigrid in large 3-D.
_WIDEST_BAND = {1: 40, 2: 36, 3: 700}
_SMALLEST_ITERATIVE = 12_000
_MOST_ITERATIONS = 5_000
_ROUND_OFF = 1e-8  # of the largest term of an equation


class _Method(Protocol):
    def factorize(self, entries: Array) -> None: ...
    def solve(self, load: Array) -> Array: ...


class Solver:
    """Solves for the `unknown` nodes and returns zero at the others.

    The pattern is analysed once; `factorize` then takes only new entries. One thread at a time.
    """

    def __init__(
        self, pattern: Sparse, unknown: Array, dimension: int, used: Array | bool = True
    ) -> None:
        """Only the sorted CSR indices of `pattern` count. Entries not `used` are zero."""
        self._unknown = np.flatnonzero(unknown)
        size = len(self._unknown)
        rows = np.repeat(np.arange(len(unknown)), np.diff(pattern.indptr))
        columns = pattern.indices
        self._lower = np.flatnonzero(unknown[rows] & unknown[columns] & (columns <= rows) & used)
        renumbered = np.cumsum(unknown) - 1
        rows, columns = renumbered[rows[self._lower]], renumbered[columns[self._lower]]
        self._method: _Method
        if (rows - columns).max(initial=0) <= _WIDEST_BAND[dimension]:
            self._method = _Banded(rows, columns, size)
        elif dimension == 3 and size > _SMALLEST_ITERATIVE:
            self._method = _Iterative(rows, columns, size)
        elif find_spec("qdldl"):  # it has no wheels for Python 3.15
            self._method = _SparseLDL(rows, columns, size)
        else:
            self._method = _SparseLU(rows, columns, size)

    def factorize(self, entries: Array) -> "Solver":
        if not np.isfinite(entries).all():
            raise SolverError("A coefficient is not finite. Check the data, or raise α.")
        self._method.factorize(entries.take(self._lower))
        return self

    def solve(self, load: Array) -> Array:
        """`load` is one vector, or one vector per row."""
        solution, size = np.zeros(load.shape), load.shape[-1]
        for given, found in zip(load.reshape(-1, size), solution.reshape(-1, size), strict=True):
            found[self._unknown] = self._method.solve(given.take(self._unknown))
        return solution


def factorized(matrix: Sparse, unknown: Array, dimension: int) -> Solver:
    matrix = matrix.tocsr()
    matrix.sort_indices()
    return Solver(matrix, unknown, dimension, matrix.data != 0).factorize(matrix.data)


def _singular() -> SolverError:
    return SolverError("A matrix became singular. Raise α, or check that D > 0 and σ ≥ 0.")


class _Banded:
    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self._shape = (size, int((rows - columns).max(initial=0)) + 1)
        self._places = columns * self._shape[1] + rows - columns

    def factorize(self, entries: Array) -> None:
        band = np.zeros(self._shape)
        band.ravel()[self._places] = entries
        self._factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            raise _singular()

    def solve(self, load: Array) -> Array:
        return lapack.dpbtrs(self._factor, load, lower=1, overwrite_b=1)[0]


def _upper_triangle(rows: Array, columns: Array, size: int) -> Sparse:
    """The rows of a lower triangle, read as columns, are the upper triangle."""
    starts = np.searchsorted(rows, np.arange(size + 1)).astype(np.int32)
    layout = (np.ones(len(rows)), columns.astype(np.int32), starts)
    return sparse.csc_matrix(layout, shape=(size, size))


def _symmetric(upper: Sparse) -> Sparse:
    return upper + sparse.triu(upper, 1).T


class _SparseLDL:
    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self._upper = _upper_triangle(rows, columns, size)
        self._factor: Any = None

    def factorize(self, entries: Array) -> None:
        import qdldl

        self._upper.data = entries
        try:
            if self._factor is None:
                self._factor = qdldl.Solver(self._upper, upper=True)
            else:
                self._factor.update(self._upper, upper=True)
        except (RuntimeError, ValueError) as error:
            raise _singular() from error
        self._is_checked = False

    def solve(self, load: Array) -> Array:
        """qdldl's update reports no failure, so the first solve after it is checked."""
        solution, upper = self._factor.solve(load), self._upper
        if not self._is_checked and load.any():
            diagonal = upper.data[upper.indptr[1:] - 1] * solution
            residual = upper @ solution + upper.T @ solution - diagonal - load
            if not np.abs(residual).max() <= _ROUND_OFF * np.abs([diagonal, load]).max():
                raise _singular()
            self._is_checked = True
        return solution


class _SparseLU:
    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self._upper = _upper_triangle(rows, columns, size)

    def factorize(self, entries: Array) -> None:
        self._upper.data = entries
        try:
            self._solve = symmetric_lu(_symmetric(self._upper).tocsc())
        except RuntimeError as error:
            raise _singular() from error

    def solve(self, load: Array) -> Array:
        return self._solve(load)


class _Iterative:
    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self._upper = _upper_triangle(rows, columns, size)

    def factorize(self, entries: Array) -> None:
        self._upper.data = entries
        matrix = _symmetric(self._upper).tocsr()
        matrix.data[np.abs(matrix.data) < 1e-14 * np.abs(entries).max()] = 0
        matrix.eliminate_zeros()
        self._matrix = matrix
        try:
            import pyamg
        except ImportError:  # it has no wheels for Python 3.15, or for Linux and Windows on ARM
            self._preconditioner = sparse.diags_array(1 / matrix.diagonal())
            return
        # Local weights avoid the random spectral estimate, which would make reruns differ.
        self._preconditioner = pyamg.smoothed_aggregation_solver(
            matrix, smooth=("jacobi", {"weighting": "local"}), max_coarse=300
        ).aspreconditioner()

    def solve(self, load: Array) -> Array:
        from scipy.sparse.linalg import cg

        if (scale := np.abs(load).max()) == 0:
            return load
        solution, failed = cg(
            self._matrix, load / scale, rtol=1e-9, maxiter=_MOST_ITERATIONS, M=self._preconditioner
        )
        if failed:
            raise _singular()
        return scale * solution
