"""Meshes of a box whose rows and columns shrink towards some places, and grow towards infinity."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from explorer.fem.locate import GridLocator
from explorer.fem.space import Space
from explorer.support.arrays import Array

_STEPS_PER_CELL = 4


@dataclass(frozen=True)
class Axis:
    """Cells have the size `usual` between `low` and `high`, and `grading` times their distance
    beyond that, up to `first` and `last`. Near a focus they shrink likewise, down to its core."""

    first: float
    low: float
    high: float
    last: float
    usual: float
    grading: float
    foci: Sequence[tuple[float, float]] = ()  # each a place and a core

    def _size(self, x: float) -> float:
        beyond = max(self.low - x, x - self.high, 0)
        near = (self.grading * max(abs(x - place), core) for place, core in self.foci)
        return min([self.usual + self.grading * beyond, *near])

    def nodes(self) -> Array:
        """There is one at each focus."""
        inner = (place for place, _ in self.foci if self.first < place < self.last)
        breaks = sorted({self.first, *inner, self.last})
        return np.concatenate([*(self._between(*ends) for ends in pairwise(breaks)), [self.last]])

    def _between(self, start: float, end: float) -> Array:
        walk = [start]
        while walk[-1] < end:
            walk.append(walk[-1] + self._size(walk[-1]) / _STEPS_PER_CELL)
        steps = np.interp(end, walk, np.arange(len(walk)))
        cells = max(round(steps / _STEPS_PER_CELL), 1)
        return np.interp(np.arange(cells) * steps / cells, np.arange(len(walk)), walk)


@dataclass(frozen=True, eq=False)
class _Indices:
    """From a place to its row and column, in which all cells are alike."""

    nodes: Sequence[Array]

    def __call__(self, points: Array) -> Array:
        pairs = zip(points.T, self.nodes, strict=True)
        return np.column_stack([np.interp(x, each, np.arange(len(each))) for x, each in pairs])


def graded_mesh(axes: Sequence[Axis], h: float) -> Space:
    nodes = [axis.nodes() for axis in axes]
    counts = np.array([len(each) - 1 for each in nodes])
    indices, cells, _ = GridLocator(0 * counts, counts, counts).triangulate()
    pairs = zip(nodes, np.rint(indices.T).astype(int), strict=True)
    points = np.column_stack([along[index] for along, index in pairs])
    return Space(points, cells, h, chart=_Indices(nodes))
