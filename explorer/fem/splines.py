"""Tensor-product B-splines on a bounding box: a small, smooth space that suits any mesh."""

from bisect import bisect
from collections.abc import Callable
from functools import cache, lru_cache, reduce
from itertools import product
from math import factorial

import numpy as np
from scipy import sparse

from explorer.support.arrays import Array, Sparse
from explorer.support.caching import lazy

# Rows: the pieces that are non-zero on a knot interval. Columns: powers of the local coordinate.
_PIECES = {
    0: np.array([[1]]),
    1: np.array([[1, -1], [0, 1]]),
    2: np.array([[1, -2, 1], [1, 2, -2], [0, 0, 1]]) / 2,
    3: np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6,
}


class Splines:
    """Uniform B-splines. They are non-negative and sum to one, so bounds on weights carry over."""

    def __init__(self, lower: Array, sides: Array, intervals: int, degree: int) -> None:
        """`intervals` counts knot intervals along the longest side."""
        self.lower, self.sides, self.intervals, self.degree = lower, sides, intervals, degree
        self.counts = np.maximum(np.rint(sides / sides.max() * intervals), 1).astype(int)
        self.size = int(np.prod(self.counts + degree))
        self.dimension = len(sides)
        self.key = (*lower, *sides, intervals, degree)

    @classmethod
    def constants(cls, lower: Array, sides: Array) -> "Splines":
        """Returns the space of the one spline that is 1 all over the box."""
        return cls(lower, sides, 1, 0)

    def interpolation(self, points: Array, orders: tuple[int, ...] | None = None) -> Sparse:
        """Returns the matrix that evaluates a spline, or its derivative of these orders, at
        `points`.
        """
        values, columns = np.ones((1, len(points))), np.zeros((1, len(points)), np.int32)
        for axis in reversed(range(self.dimension)):
            offsets = points[:, axis] - self.lower[axis]
            pieces, numbers = self._along(axis, offsets, orders[axis] if orders else 0)
            values = (values[:, None] * pieces).reshape(-1, len(points))
            stride = np.int32(self.counts[axis] + self.degree)
            columns = (columns[:, None] * stride + numbers).reshape(-1, len(points))
        starts = np.arange(len(points) + 1, dtype=np.int32) * len(values)
        return sparse.csr_array(
            (values.T.ravel(), columns.T.ravel(), starts), shape=(len(points), self.size)
        )

    def modes(self, points: Array, chosen: Array) -> Sparse:
        """Returns an orthonormal basis of what a spline can be at the chosen points, and zero
        elsewhere.
        """
        values = self.interpolation(points[chosen])
        values = values[:, np.unique(values.indices)].toarray()
        squares, axes = np.linalg.eigh(values.T @ values)
        kept = squares > 1e-6 * squares[-1]
        placed = sparse.eye_array(len(points), format="csc")[:, chosen]
        return (placed @ sparse.csr_array(values @ axes[:, kept] / np.sqrt(squares[kept]))).tocsr()

    def _along(self, axis: int, offsets: Array, order: int) -> tuple[Array, Array]:
        spacing = self.sides[axis] / self.counts[axis]
        scaled = np.clip(offsets / spacing, 0, self.counts[axis])
        interval = np.minimum(scaled.astype(np.int32), np.int32(self.counts[axis] - 1))
        polynomials, powers = (
            _derivative(self.degree, order),
            np.ones((self.degree + 1, len(scaled))),
        )
        for k in range(1, len(powers)):
            powers[k] = powers[k - 1] * (scaled - interval)
        pieces = polynomials @ powers[: polynomials.shape[1]]
        numbers = interval + np.arange(self.degree + 1, dtype=np.int32)[:, None]
        return pieces / spacing**order, numbers

    def gram(self, axis: int, order: int) -> Array:
        """Returns the integrals of the products of the splines' derivatives along one axis."""
        unit = _unit_gram(int(self.counts[axis]), self.degree, order)
        return unit * self.sides[axis] ** (1 - 2 * order)

    def roughness(self, order: int) -> Sparse:
        """Returns the matrix of ∫|∇ᵏs|² over the box, for k = `order`. All have one pattern."""
        axes = range(self.dimension)
        bands = [np.nonzero(self.gram(axis, 0)) for axis in axes]
        rows, columns = np.zeros((2, 1), np.int32)
        for axis in reversed(axes):
            stride = np.int32(self.counts[axis] + self.degree)
            rows = np.add.outer(stride * rows, bands[axis][0].astype(np.int32)).ravel()
            columns = np.add.outer(stride * columns, bands[axis][1].astype(np.int32)).ravel()
        entries = np.zeros(len(rows))
        for orders in product(range(order + 1), repeat=self.dimension):
            if sum(orders) == order:
                repeats = factorial(order) / np.prod([factorial(k) for k in orders])
                factors = [self.gram(axis, k)[bands[axis]] for axis, k in enumerate(orders)]
                entries += repeats * reduce(np.multiply.outer, factors[::-1]).ravel()
        return sparse.csr_array((entries, (rows, columns)), shape=(self.size, self.size))

    def mean_slopes(self) -> Array:
        """Returns the matrix from the weights to the mean derivative along each axis."""
        axes = range(self.dimension)
        means = [self.gram(axis, 0).sum(axis=0) / self.sides[axis] for axis in axes]
        rows = []
        for axis in axes:
            ends = self.lower[axis] + np.array([[0], [self.sides[axis]]])
            slopes = np.diff(self.line(axis).interpolation(ends).toarray(), axis=0)[0]
            factors = [slopes / self.sides[axis] if k == axis else means[k] for k in axes]
            rows.append(reduce(np.multiply.outer, factors[::-1]).ravel())
        return np.array(rows)

    def line(self, axis: int) -> "Splines":
        """Returns the splines along one axis, of which these are the tensor product."""
        along = slice(axis, axis + 1)
        return Splines(self.lower[along], self.sides[along], int(self.counts[axis]), self.degree)

    def nearest(self, function: Callable[[Array], Array]) -> Array:
        """Returns the weights of a function's L² projection."""
        factors, spacing = [], self.sides.max() / self.intervals
        for axis in range(self.dimension):
            points, weights = (line := self.line(axis)).quadrature(self.degree + 1)
            # A touch of smoothing checks the outermost splines, which barely reach the box.
            normal = self.gram(axis, 0) + 1e-5 * spacing**2 * self.gram(axis, 1)
            factors.append(
                np.linalg.solve(normal, line.interpolation(points).toarray().T * weights)
            )
        values = function(self.quadrature(self.degree + 1)[0])
        return _along_axes(factors, values.reshape([f.shape[1] for f in factors]).T.ravel())

    def quadrature(self, per_interval: int) -> tuple[Array, Array]:
        """Returns Gauss points and weights over the box."""
        nodes, weights = np.polynomial.legendre.leggauss(per_interval)
        lines = [
            low + ((np.arange(count)[:, None] + (nodes + 1) / 2) * side / count).ravel()
            for low, side, count in zip(self.lower, self.sides, self.counts, strict=True)
        ]
        line_weights = [
            np.tile(weights / 2 * side / count, count)
            for side, count in zip(self.sides, self.counts, strict=True)
        ]
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
        return points, reduce(np.kron, line_weights)


class SplineProjection:
    """The L² projection from one space of splines on another. It takes a vector or columns."""

    def __init__(self, source: Splines, target: Splines) -> None:
        self._factors = []
        for axis in range(source.dimension):
            ours, theirs = source.line(axis), target.line(axis)
            points, weights = max(ours, theirs, key=lambda each: each.intervals).quadrature(5)
            tests = theirs.interpolation(points).toarray().T * weights
            normal = tests @ theirs.interpolation(points)
            self._factors.append(np.linalg.solve(normal, tests @ ours.interpolation(points)))

    def __call__(self, weights: Array) -> Array:
        return _along_axes(self._factors, weights)

    def transposed(self, weights: Array) -> Array:
        return _along_axes([each.T for each in self._factors], weights)

    @lazy
    def transposed_matrix(self) -> Array:
        return reduce(np.kron, [each.T for each in self._factors[::-1]])


def _along_axes(factors: list[Array], values: Array) -> Array:
    """Applies the Kronecker product of one matrix per axis, of which the first runs fastest."""
    found, done = values, 1
    for factor in reversed(factors):
        found = found.reshape(done, factor.shape[1], values.size and -1)
        found, done = factor @ found, done * len(factor)
    return found.reshape(done, *values.shape[1:])


@cache
def _derivative(degree: int, order: int) -> Array:
    return np.polynomial.polynomial.polyder(_PIECES[degree], order, axis=1)


@lru_cache(maxsize=128)
def _unit_gram(intervals: int, degree: int, order: int) -> Array:
    """Returns the Gram matrix of the splines' derivatives of that order on [0, 1]."""
    line = Splines(np.zeros(1), np.ones(1), intervals, degree)
    points, weights = line.quadrature(degree + 1)
    values = line.interpolation(points, (order,)).toarray()
    return values.T @ (weights[:, None] * values)


def most_intervals(sides: Array, degree: int, size: int) -> int:
    """Returns the most knot intervals for which the space has at most `size` functions."""
    counts = range(1, size + 1)
    return max(bisect(counts, size, key=lambda n: Splines(sides * 0, sides, n, degree).size), 1)
