"""Meshes that suit a problem: graded, refined, cut along an edge, or around a hole."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from explorer.fem.space import GridLocator, Space
from explorer.support.arrays import Array

_STEPS_PER_CELL = 4


@dataclass(frozen=True)
class Axis:
    """The spacing of a graded mesh along one axis.

    Cells have the size `usual` between `low` and `high`, and `grading` times their distance beyond
    that, up to `first` and `last`. Near a focus they shrink likewise, down to its core.
    """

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
        """Returns the nodes along it, with one at each focus."""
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
    """The chart from a place to its row and column, in which all cells are alike."""

    nodes: Sequence[Array]

    def __call__(self, points: Array) -> Array:
        pairs = zip(points.T, self.nodes, strict=True)
        return np.column_stack([np.interp(x, each, np.arange(len(each))) for x, each in pairs])


def graded_mesh(axes: Sequence[Axis], h: float) -> Space:
    """Returns the mesh of a box whose rows and columns follow these axes."""
    nodes = [axis.nodes() for axis in axes]
    counts = np.array([len(each) - 1 for each in nodes])
    indices, cells, _ = GridLocator(0 * counts, counts, counts).triangulate()
    pairs = zip(nodes, np.rint(indices.T).astype(int), strict=True)
    points = np.column_stack([along[index] for along, index in pairs])
    return Space(points, cells, h, chart=_Indices(nodes))


_MOST_ROUNDS = 60

# scikit-fem's own refinement in 3-D would print this at every round.
logging.getLogger("skfem.mesh.mesh").addFilter(lambda record: "C_CONTIGUOUS" not in record.msg)


def refined(
    space: Space,
    too_coarse: Callable[[Space], Array],
    most_nodes: int,
    snapped: Callable[[Space], Space] | None = None,
) -> Space:
    """Splits the cells that `too_coarse` marks until it marks none, or the mesh is large."""
    for _ in range(_MOST_ROUNDS):
        marked = np.flatnonzero(too_coarse(space))
        if not len(marked) or space.size > most_nodes:
            break
        space = _split(space, marked)
        space = snapped(space) if snapped else space
    return space


def _split(space: Space, cells: Array) -> Space:
    # In 3-D, scikit-fem breaks ties by a disturbance that assumes coordinates near one, and
    # reseeds NumPy's global generator for it.
    origin = space.centres[space.volumes.argmin()]
    length = space.volumes.min() ** (1 / space.dimension)
    mesh = type(space.mesh)(((space.points - origin) / length).T.copy(), space.cells.T.copy())
    generator = np.random.get_state()  # noqa: NPY002
    finer = mesh.refined(cells)
    np.random.set_state(generator)  # noqa: NPY002
    added = origin + length * finer.p.T[space.size :]
    return Space(np.vstack([space.points, added]), finer.t.T, space.h, chart=space.chart)


def with_nodes(line: Space, places: Array) -> Space:
    """Returns a 1-D mesh with nodes at these places, which replace the interior nodes close by."""
    x, step = line.points[:, 0], line.volumes.min()
    ends = x[line.boundary]
    places = np.unique(places)
    places = places[np.abs(places[:, None] - ends).min(axis=1) > 1e-6 * step]
    if not len(places):
        return line
    places = places[np.append(True, np.diff(places) > 1e-6 * step)]
    clear = np.abs(x[:, None] - places).min(axis=1) > step / 3
    nodes = np.sort(np.append(x[clear | line.boundary], places))[:, None]
    cells = np.column_stack([np.arange(len(nodes) - 1), np.arange(1, len(nodes))])
    return Space(nodes, cells[line.contains(nodes[cells].mean(axis=1))], line.h, chart=line.chart)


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
    """Shrinks the cells of a line that is cut already towards each change of the label."""
    found = np.repeat(labels(space.centres), 2)
    nodes = space.cells.ravel()
    at_nodes = np.zeros(space.size, found.dtype)
    at_nodes[nodes] = found
    is_on_a_change = np.isin(space.cells, nodes[at_nodes[nodes] != found])
    shares = np.concatenate([_SHRINKING, 1 - _SHRINKING[::-1]])
    cells, which = np.nonzero(is_on_a_change.repeat(len(_SHRINKING), axis=1))
    return split_edges(space, space.cells[cells], shares[which])


def edges_of(simplices: Array) -> Array:
    """Returns each edge of these cells or facets once, as a pair of nodes."""
    pairs = list(combinations(range(simplices.shape[1]), 2))
    return np.unique(simplices[:, pairs].reshape(-1, 2), axis=0)


def split_edges(space: Space, edges: Array, shares: Array) -> Space:
    """Adds a node at that share of each edge, and splits the cells around it."""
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
    """Finds the edges along which the label changes, and by bisection how far along it does."""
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


_ROOM = 0.15  # of their width, by which the rings may give way to a node of the mesh


def too_coarse_for_rings(
    space: Space, centre: Array, radius: float, outer: float, grading: float
) -> Array:
    """Marks the cells that are too large beside the rings that will surround a hole."""
    corners = space.points[space.cells]
    sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1) / np.sqrt(2)
    distances = np.linalg.norm(space.centres - centre, axis=1) - sizes / 3
    return sizes > grading * np.maximum(distances - radius, (1 - _ROOM) * (outer - radius))


def drilled(space: Space, centre: Array, radius: float, outer: float, grading: float) -> Space:
    """Makes a round hole, with rings of cells that shrink towards it from about `outer`.

    The hole is a polygon of the circle's area.
    """
    space, outer, is_within = _cut_along_a_circle(
        space, centre, outer - _ROOM * (outer - radius), outer
    )
    is_removed = is_within[space.cells].all(axis=1)
    kept = space.cells[~is_removed]
    rim = np.intersect1d(kept, space.cells[is_removed])

    count = 4 * round(2 / grading)
    step = 2 * np.pi / count
    innermost = radius * np.sqrt(step / np.sin(step))
    rings = max(round(np.log(outer / innermost) / np.log(1 + step)), 1)
    radii = np.geomspace(outer, innermost, rings + 1)[1:, None]
    angles = step * (np.arange(count) + np.arange(rings)[::-1, None] / 2)
    added = centre + (radii * np.array([np.cos(angles), np.sin(angles)])).reshape(2, -1).T
    points = np.vstack([space.points, added])
    numbers = space.size + np.arange(len(added)).reshape(rings, count)
    bands = [_band(points - centre, *pair) for pair in pairwise([rim, *numbers])]
    used, cells = np.unique(np.vstack([kept, *bands]), return_inverse=True)
    return Space(points[used], cells.reshape(-1, 3), space.h, chart=space.chart)


def _cut_along_a_circle(
    space: Space, centre: Array, least: float, most: float
) -> tuple[Space, float, Array]:
    """Cuts the mesh along the circle between these radii that keeps farthest from all nodes.

    It returns the mesh, that radius, and a mask of the nodes on or within it.
    """
    offsets = space.points - centre
    distances = np.linalg.norm(offsets, axis=1)
    levels = np.unique(np.clip(distances, least, most))
    widest = np.diff(levels).argmax()
    radius = float(levels[widest : widest + 2].mean())
    is_within = distances < radius
    edges = space.mesh.facets.T
    edges = edges[is_within[edges].sum(axis=1) == 1]
    edges = np.where(is_within[edges[:, :1]], edges, edges[:, ::-1])
    start = offsets[edges[:, 0]]
    span = offsets[edges[:, 1]] - start
    squares = np.vecdot(span, span)
    along = np.vecdot(start, span) / squares
    shares = np.sqrt(along**2 + (radius**2 - np.vecdot(start, start)) / squares) - along
    return split_edges(space, edges, shares), radius, np.append(is_within, shares > 0)


def _band(offsets: Array, outer: Array, inner: Array) -> Array:
    """Joins two loops of nodes around the origin by triangles: each edge with the nearest node."""
    loops = []
    middles = []
    for nodes in (outer, inner):
        angles = np.arctan2(offsets[nodes, 1], offsets[nodes, 0])
        order = angles.argsort()
        middle = (angles[order] + np.append(angles[order[1:]], angles[order[0]] + 2 * np.pi)) / 2
        turn = int(middle[-1] >= np.pi)  # so that the edges of both loops begin at -π
        loops.append(np.roll(nodes[order], turn))
        middles.append(np.roll(middle, turn) - 2 * np.pi * (np.arange(len(nodes)) < turn))
    order = np.argsort(np.concatenate(middles), kind="stable")
    is_inner = order >= len(outer)
    # Going round, each triangle moves on by one node along one of the loops.
    steps = np.column_stack([~is_inner, is_inner])
    along_outer, along_inner = steps.cumsum(axis=0).T
    reached = loops[0].take(along_outer, mode="wrap"), loops[1].take(along_inner, mode="wrap")
    return np.column_stack([*reached, np.concatenate(loops)[order]])
