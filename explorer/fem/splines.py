"""Tensor-product B-splines on a bounding box: a small, smooth space that suits any mesh."""

from bisect import bisect
from functools import lru_cache, reduce
from itertools import product
from math import factorial

import numpy as np
from scipy import sparse

from explorer.arrays import Array, Sparse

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
        return cls(lower, sides, 1, 0)

    def interpolation(self, points: Array, orders: tuple[int, ...] | None = None) -> Sparse:
        """Evaluates a spline, or its derivative of the given order per axis, at `points`."""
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

    def _along(self, axis: int, offsets: Array, order: int) -> tuple[Array, Array]:
        spacing = self.sides[axis] / self.counts[axis]
        scaled = np.clip(offsets / spacing, 0, self.counts[axis])
        interval = np.minimum(scaled.astype(np.int32), np.int32(self.counts[axis] - 1))
        polynomials = np.polynomial.polynomial.polyder(_PIECES[self.degree], order, axis=1)
        pieces = np.polynomial.polynomial.polyval(scaled - interval, polynomials.T)
        numbers = interval + np.arange(self.degree + 1, dtype=np.int32)[:, None]
        return pieces / spacing**order, numbers

    def _gram(self, axis: int, order: int) -> Array:
        unit = _unit_gram(int(self.counts[axis]), self.degree, order)
        return unit * self.sides[axis] ** (1 - 2 * order)

    def roughness(self, order: int) -> Array:
        """The dense matrix of ∫ |∇ᵏ s|² over the box, for k = `order`."""
        dimension = self.dimension
        grams = [[self._gram(axis, k) for k in range(order + 1)] for axis in range(dimension)]
        total = np.zeros((self.size, self.size))
        for orders in product(range(order + 1), repeat=dimension):
            if sum(orders) == order:
                repeats = factorial(order) / np.prod([factorial(k) for k in orders])
                factors = [grams[axis][k] for axis, k in enumerate(orders)]
                total += repeats * reduce(np.kron, factors[::-1])
        return total

    def quadrature(self, per_interval: int) -> tuple[Array, Array]:
        """Gauss points and weights over the box."""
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


@lru_cache(maxsize=128)
def _unit_gram(intervals: int, degree: int, order: int) -> Array:
    """Of the splines' derivatives of that order on [0, 1]."""
    line = Splines(np.zeros(1), np.ones(1), intervals, degree)
    points, weights = line.quadrature(degree + 1)
    values = line.interpolation(points, (order,)).toarray()
    return values.T @ (weights[:, None] * values)


def most_intervals(sides: Array, degree: int, size: int) -> int:
    """The most knot intervals for which the space has at most `size` functions."""
    counts = range(1, size + 1)
    return max(bisect(counts, size, key=lambda n: Splines(sides * 0, sides, n, degree).size), 1)
