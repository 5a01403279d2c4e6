"""Repeated solves with symmetric matrices that share one sparsity pattern.

A `Solver` holds one positive definite matrix at a time, and serves the paper's schemes. A
`Factorizer` makes any number of factors that live side by side, and serves the joint fit. Its
matrices may be complex, as K + sM with K and M definite, which needs no pivoting either. Each picks
the method that was measured to be quickest for its size.
"""

import threading
import weakref
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse import csgraph

from explorer.support.arrays import Array, Sparse
from explorer.support.caching import lazy
from explorer.support.errors import SolverError
from explorer.support.process import glibc

Solve = Callable[[Array], Array]

# Measured crossovers between the forms of a `Factorizer`'s factors.
_SMALLEST_BLOCK = 24
_NARROW_BAND = 30
_MANY_LOADS = 48

_BANDED = {"f": (lapack.dgbtrf, lapack.dgbtrs), "c": (lapack.zgbtrf, lapack.zgbtrs)}


MOST_FACTOR_ENTRIES = 1e7  # that a thread keeps; SuperLU takes about 30 bytes for each
_WORTH_TRIMMING = 5e5

_threads = threading.local()

# And of a `Solver`: LAPACK's band wins while it is narrow, and multigrid in large 3-D.
_WIDEST_BAND = {1: 40, 2: 36, 3: 700}
_SMALLEST_ITERATIVE = 12_000
_MOST_ITERATIONS = 5_000
_ROUND_OFF = 1e-8  # of the largest term of an equation

# From the entries of a lower triangle to the solver of that matrix.
_Factorize = Callable[[Array], Solve]


def _singular() -> SolverError:
    return SolverError("A matrix became singular. Raise α, or check the data, D and σ.")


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
    """Factorises a CSC matrix by SuperLU, without pivoting, and returns its solver."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(
            matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=4,
            panel_size=4,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise _singular() from error
    return _OwnedFactors(factors).solve


class Factorizer:
    """Orders one sparsity pattern for a narrow band, and then factorises matrices on it.

    Its solves take one load per column, and return zero outside the `unknown` nodes.
    """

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
        """Returns the matrix's solver.

        The number of `loads` to come decides the form of its factors.
        """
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
        """Where each entry stands in LAPACK's banded storage, and where in the pattern."""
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
        return symmetric_lu(sparse.csc_array(layout, numbered.shape))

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
        """Factorises as a block tridiagonal matrix, so that many solves are dense products."""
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


def entries_of_a_factor(nodes: float, dimension: int) -> float:
    """Estimates the size of a sparse factor for quadratic elements, from measurements."""
    return float(nodes * (7, 7 * np.log(nodes), 14 * np.cbrt(nodes))[dimension - 1])


class FactorSet:
    """The factors of one simulation in time, which are most of its memory.

    A fit holds on to earlier states, and seldom solves with them again. So their factors give way
    to those of a newer one, and are made again if they are needed. A set keeps all of its own, even
    if they alone exceed the limit.
    """

    def __init__(self, entries: float) -> None:
        self._entries = entries
        self._held: dict[Callable[[], Solve], Solve] = {}

    def on_demand(self, factorize: Callable[[], Solve]) -> Solve:
        """Returns a solver that factorises at its first use, and again after a `release`."""

        def solve(right: Array) -> Array:
            if (held := self._held.get(factorize)) is None:
                if not self._held:
                    self._make_room()
                held = self._held[factorize] = factorize()
            return held(right)

        return solve

    def release(self) -> None:
        self._held.clear()

    def _make_room(self) -> None:
        earlier = (each() for each in getattr(_threads, "sets", ()))
        others = [each for each in earlier if each is not None and each._held]
        while (
            others and self._entries + sum(each._entries for each in others) > MOST_FACTOR_ENTRIES
        ):
            others.pop(0).release()
        if self._entries > _WORTH_TRIMMING:
            # SuperLU reserves far more than it uses, and would pin the pages that others used.
            glibc("malloc_trim", 0)
        _threads.sets = [weakref.ref(each) for each in (*others, self)]


class Solver:
    """Solves a positive definite system for the `unknown` nodes, and returns zero at the others.

    The pattern is analysed once, and `factorize` then takes only new entries. One thread may use it
    at a time.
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
        if (rows - columns).max(initial=0) <= _WIDEST_BAND[dimension]:
            self._factorize = _banded_cholesky(rows, columns, size)
        elif dimension == 3 and size > _SMALLEST_ITERATIVE:
            self._factorize = partial(_multigrid, _upper_triangle(rows, columns, size))
        elif find_spec("qdldl"):  # it has no wheels for Python 3.15
            self._factorize = _SparseLDL(_upper_triangle(rows, columns, size))
        else:
            self._factorize = partial(_sparse_lu, _upper_triangle(rows, columns, size))

    def factorize(self, entries: Array) -> "Solver":
        if not np.isfinite(entries).all():
            raise SolverError("A coefficient is not finite. Check the data, or raise α.")
        self._solve = self._factorize(entries.take(self._lower))
        return self

    def solve(self, load: Array) -> Array:
        """Solves for one load, or for each row of loads."""
        solution, size = np.zeros(load.shape), load.shape[-1]
        for given, found in zip(load.reshape(-1, size), solution.reshape(-1, size), strict=True):
            found[self._unknown] = self._solve(given.take(self._unknown))
        return solution


def factorized(matrix: Sparse, unknown: Array, dimension: int) -> Solver:
    """Returns the solver of a matrix that will not change."""
    matrix = matrix.tocsr()
    matrix.sort_indices()
    return Solver(matrix, unknown, dimension, matrix.data != 0).factorize(matrix.data)


def _banded_cholesky(rows: Array, columns: Array, size: int) -> _Factorize:
    shape = size, int((rows - columns).max(initial=0)) + 1
    places = columns * shape[1] + rows - columns

    def factorize(entries: Array) -> Solve:
        band = np.zeros(shape)
        band.ravel()[places] = entries
        factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if failed:
            raise _singular()
        return lambda load: lapack.dpbtrs(factor, load, lower=1, overwrite_b=1)[0]

    return factorize


def _upper_triangle(rows: Array, columns: Array, size: int) -> Sparse:
    """The rows of a lower triangle, read as columns, are the upper triangle."""
    starts = np.searchsorted(rows, np.arange(size + 1)).astype(np.int32)
    layout = (np.ones(len(rows)), columns.astype(np.int32), starts)
    return sparse.csc_matrix(layout, shape=(size, size))


def _symmetric(upper: Sparse, entries: Array) -> Sparse:
    """The whole matrix whose upper triangle has that pattern and these entries."""
    upper.data = entries
    return upper + sparse.triu(upper, 1).T


class _SparseLDL:
    """qdldl's factors LDLᵀ, which keep their ordering from one matrix to the next."""

    def __init__(self, upper: Sparse) -> None:
        self._upper = upper
        self._factor: Any = None

    def __call__(self, entries: Array) -> Solve:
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
        return self.solve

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


def _sparse_lu(upper: Sparse, entries: Array) -> Solve:
    return symmetric_lu(_symmetric(upper, entries).tocsc())


def _multigrid(upper: Sparse, entries: Array) -> Solve:
    """Conjugate gradients, preconditioned by algebraic multigrid or else by the diagonal."""
    from scipy.sparse.linalg import cg

    matrix = _symmetric(upper, entries).tocsr()
    matrix.data[np.abs(matrix.data) < 1e-14 * np.abs(entries).max()] = 0
    matrix.eliminate_zeros()
    try:
        import pyamg
    except ImportError:  # it has no wheels for Python 3.15, or for Linux and Windows on ARM
        preconditioner = sparse.diags_array(1 / matrix.diagonal())
    else:
        # Local weights avoid the random spectral estimate, which would make reruns differ.
        preconditioner = pyamg.smoothed_aggregation_solver(
            matrix, smooth=("jacobi", {"weighting": "local"}), max_coarse=300
        ).aspreconditioner()

    def solve(load: Array) -> Array:
        if (scale := np.abs(load).max()) == 0:
            return load
        solution, failed = cg(
            matrix, load / scale, rtol=1e-9, maxiter=_MOST_ITERATIONS, M=preconditioner
        )
        if failed:
            raise _singular()
        return scale * solution

    return solve


class DenseFactor:
    """The Cholesky factor L of a dense matrix A = L·Lᵀ.

    A may be only semi-definite. Its diagonal is then raised as little as is needed.
    """

    def __init__(self, matrix: Array) -> None:
        diagonal = np.diagonal(matrix)
        for raise_by in (1e-14, 1e-11, 1e-8, 1e-5):
            raised = matrix.copy()
            np.fill_diagonal(raised, np.where(diagonal > 0, diagonal * (1 + raise_by), 1.0))
            self._lower, failed = lapack.dpotrf(raised.T, lower=1, overwrite_a=1)
            if not failed and np.isfinite(np.diagonal(self._lower)).all():
                return
        raise SolverError("The data leave a coefficient undetermined. Raise α or add data.")

    def solve(self, right: Array) -> Array:
        """Returns A⁻¹·right."""
        if right.size == 0:
            return right
        if right.ndim == 2:
            return lapack.dpotrs(self._lower, right, lower=1)[0]
        return blas.dtrsv(self._lower, blas.dtrsv(self._lower, right, lower=1), lower=1, trans=1)

    def coloured(self, white: Array) -> Array:
        """Returns L⁻ᵀ·white, which turns white noise into noise with the covariance A⁻¹."""
        if white.ndim == 2:
            return blas.dtrsm(1.0, self._lower, white, lower=1, trans_a=1)
        return blas.dtrsv(self._lower, white, lower=1, trans=1)

    def whitened(self, columns: Array) -> Array:
        """Returns L⁻¹·columns, whose plain products with each other are those under A⁻¹."""
        return blas.dtrsm(1.0, self._lower, columns.T, side=1, lower=1, trans_a=1).T

    def inverse(self) -> Array:
        if self._lower.size == 0:
            return self._lower
        half = lapack.dpotri(self._lower, lower=1)[0]
        whole = np.ascontiguousarray(half.T) + half
        np.fill_diagonal(whole, np.diagonal(half))
        return whole

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(np.diagonal(self._lower)).sum())
