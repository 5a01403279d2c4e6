"""A mesh whose cells end where a label changes, such as at the edge of a zone."""

from collections import defaultdict
from collections.abc import Callable
from itertools import combinations

import numpy as np

from explorer.fem.space import Space
from explorer.support.arrays import Array

Labels = Callable[[Array], Array]  # from points to integers

_SAMPLES = {1: 256, 2: 24, 3: 6}  # along each edge; a thinner layer may be missed
_SLIVER = 1e-4  # of an edge: nearer to its end than this, the end serves
_BISECTIONS = 24
_SHRINKING = 3.0 ** np.arange(-5, 0)  # of a cell, from its end
_CHUNK = 200_000  # points


def cut(space: Space, labels: Labels, edges: Array | None = None) -> Space:
    """Splits each edge wherever the label changes along it. Flat interfaces are then exact.

    Nothing else moves, so a solution changes continuously with the interface. Given some
    `edges`, as pairs of nodes, it leaves the others whole.
    """
    if edges is None:
        edges = edges_of(space.cells)
    return split_edges(space, *_crossings(space, labels, edges))


def graded_towards(space: Space, labels: Labels) -> Space:
    """On a line that is cut already, the cells beside each change of the label shrink to it."""
    found = np.repeat(labels(space.centres), 2)
    nodes = space.cells.ravel()
    at_nodes = np.zeros(space.size, found.dtype)
    at_nodes[nodes] = found
    is_on_a_change = np.isin(space.cells, nodes[at_nodes[nodes] != found])
    shares = np.concatenate([_SHRINKING, 1 - _SHRINKING[::-1]])
    cells, which = np.nonzero(is_on_a_change.repeat(len(_SHRINKING), axis=1))
    return split_edges(space, space.cells[cells], shares[which])


def edges_of(simplices: Array) -> Array:
    pairs = list(combinations(range(simplices.shape[1]), 2))
    return np.unique(simplices[:, pairs].reshape(-1, 2), axis=0)


def split_edges(space: Space, edges: Array, shares: Array) -> Space:
    """A node is added that far along each."""
    if not len(edges):
        return space
    first, second = space.points[edges.T]
    points = np.vstack([space.points, first + shares[:, None] * (second - first)])
    touched = np.isin(space.cells, edges).sum(axis=1) > 1
    cells = space.cells[touched].tolist()
    around = defaultdict(set)
    for number, cell in enumerate(cells):
        for node in cell:
            around[node].add(number)
    reached: dict[tuple[int, int], int] = {}  # an edge's crossings come in order
    for middle, (start, end) in enumerate(edges.tolist(), start=space.size):
        near = reached.get((start, end), start)
        reached[start, end] = middle
        for number in sorted(around[near] & around[end]):
            whole = cells[number]
            cells[number] = [middle if node == end else node for node in whole]
            around[end].remove(number)
            around[middle].add(number)
            cells.append([middle if node == near else node for node in whole])
            for node in cells[-1]:
                around[node].add(len(cells) - 1)
    return Space(points, np.vstack([space.cells[~touched], cells]), space.h, chart=space.chart)


def _crossings(space: Space, labels: Labels, edges: Array) -> tuple[Array, Array]:
    """The two nodes of each crossed edge, and how far along it the label changes."""
    first, second = space.points[edges.T]
    spans = second - first
    # Else rounding would make the label flicker along an edge that lies in an interface.
    askew = np.array([0.61, 0.37, 0.83])[: space.dimension]
    first = first + 1e-8 * np.linalg.norm(spans, axis=1)[:, None] * askew
    samples = np.linspace(_SLIVER, 1 - _SLIVER, _SAMPLES[space.dimension])
    changes = np.empty((len(edges), len(samples) - 1), bool)
    for chunk in np.array_split(np.arange(len(edges)), changes.size // _CHUNK + 1):
        along = first[chunk, None] + samples[:, None] * spans[chunk, None]
        found = labels(along.reshape(-1, space.dimension)).reshape(len(chunk), -1)
        changes[chunk] = found[:, 1:] != found[:, :-1]
    crossed, step = np.nonzero(changes)
    if not len(crossed):
        return edges[:0], np.zeros(0)
    low = samples[step]
    before = labels(first[crossed] + low[:, None] * spans[crossed])
    high = samples[step + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        points = first[crossed] + middle[:, None] * spans[crossed]
        is_before = labels(points) == before
        low = np.where(is_before, middle, low)
        high = np.where(is_before, high, middle)
    return edges[crossed], (low + high) / 2
