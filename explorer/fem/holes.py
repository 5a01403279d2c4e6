"""A round hole in a planar mesh, with rings of cells that shrink towards it."""

from itertools import pairwise

import numpy as np

from explorer.fem.cutting import split_edges
from explorer.fem.space import Space
from explorer.support.arrays import Array

_ROOM = 0.15  # of their width, by which the rings may give way to a node of the mesh


def too_coarse_for_rings(
    space: Space, centre: Array, radius: float, outer: float, grading: float
) -> Array:
    corners = space.points[space.cells]
    sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1) / np.sqrt(2)
    distances = np.linalg.norm(space.centres - centre, axis=1) - sizes / 3
    return sizes > grading * np.maximum(distances - radius, (1 - _ROOM) * (outer - radius))


def drilled(space: Space, centre: Array, radius: float, outer: float, grading: float) -> Space:
    """Rings replace the cells within about `outer`. The hole is a polygon of the circle's area."""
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
    """Also its radius, and a mask of the nodes on or within it."""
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
    """Triangles between two loops of nodes around the origin: each edge with the nearest node."""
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
