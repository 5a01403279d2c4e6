"""Finding the cell that holds a point."""

from collections.abc import Callable
from itertools import permutations
from typing import Protocol

import numpy as np

from explorer.support.arrays import Array

# Coordinates in which the cells are about as long as they are wide.
Chart = Callable[[Array], Array]


class Locator(Protocol):
    def locate(self, points: Array) -> tuple[Array, Array]:
        """Each point's cell and barycentric coordinates, which are negative outside the mesh."""


class GridLocator:
    """Builds and searches the Kuhn triangulation of a box, with x as the fastest index.

    Each brick is cut into one simplex per ordering of the axes. In 2-D that is the diagonal
    from lower left to upper right.
    """

    def __init__(self, lower: Array, upper: Array, counts: Array) -> None:
        self._lower, self._upper, self._counts = lower, upper, counts
        self._orderings = np.array(list(permutations(range(len(counts)))))

    def triangulate(self) -> tuple[Array, Array, Array]:
        """Points, cells and the mask of boundary nodes."""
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
