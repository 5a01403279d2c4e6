"""Mends the seams of a mesh from a file, and refuses one that covers a place twice."""

from itertools import chain, combinations

import numpy as np

from explorer.errors import InputError
from explorer.support.arrays import Array

_CLOSE = 1e-3  # of an edge
_MOST_PAIRS = 20_000_000  # of a cell and a probe near it
_BLOCK = 500_000


def with_seams_merged(points: Array, cells: Array) -> Array:
    """The cells, with one node for all that lie far closer than the ends of any edge."""
    from scipy import sparse
    from scipy.spatial import cKDTree

    lengths = np.concatenate(
        [np.linalg.norm(points[a] - points[b], axis=1) for a, b in combinations(cells.T, 2)]
    )
    if not lengths.any():
        return cells
    near = cKDTree(points).query_pairs(_CLOSE * lengths[lengths > 0].min(), output_type="ndarray")
    links = sparse.coo_array((np.ones(len(near)), near.T), shape=(len(points),) * 2)
    group = sparse.csgraph.connected_components(links, directed=False)[1]
    return np.unique(group, return_index=True)[1][group][cells]


def check_cover(points: Array, cells: Array) -> None:
    """Cells must meet face to face: a seam with unshared nodes would act as a boundary."""
    count = cells.shape[1]
    cells = np.sort(cells, axis=1)
    facets = np.vstack([np.delete(cells, k, axis=1) for k in range(count)])
    # On which side of each facet its cell lies.
    signs = np.sign(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    sides = np.outer((-1) ** np.arange(count), signs).ravel()
    order = np.lexsort((sides, *facets.T))
    facets, sides, owners = facets[order], sides[order], order % len(cells)
    is_repeat = (facets[1:] == facets[:-1]).all(axis=1)
    if (folded := is_repeat & (sides[1:] == sides[:-1])).any():
        raise _overlap(points[facets[folded.argmax()]].mean(axis=0))

    is_outer = ~(np.append(is_repeat, False) | np.append(False, is_repeat))
    corners, owners = points[facets[is_outer]], owners[is_outer]
    middles, centres = corners.mean(axis=1), points[cells[owners]].mean(axis=1)
    # Half way in, so that a curved seam's slivers count as a seam.
    inner = (np.vstack([middles, *corners.transpose(1, 0, 2)]) + np.tile(centres, (count, 1))) / 2
    if (place := _in_another_cell(points, cells, inner, np.tile(owners, count))) is not None:
        raise _overlap(place)
    beyond = middles + _CLOSE * (middles - centres)
    if (place := _in_another_cell(points, cells, beyond, owners)) is not None:
        raise InputError(
            f"Two parts of the mesh touch near {_text(place)} without sharing their nodes, so the "
            "seam would act as a boundary. Join them before meshing: in Gmsh with Coherence or "
            "BooleanFragments."
        )


def _in_another_cell(points: Array, cells: Array, probes: Array, owners: Array) -> Array | None:
    from scipy.spatial import cKDTree

    corners = points[cells]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    # Long thin cells are near very many probes; then some of the probes must do.
    while (
        counts := (tree := cKDTree(probes)).query_ball_point(centres, radii, return_length=True)
    ).sum() > _MOST_PAIRS:
        probes, owners = probes[::4], owners[::4]
    near = np.flatnonzero(counts)
    for block in np.array_split(near, counts.sum() // _BLOCK + 1) if len(near) else ():
        found = tree.query_ball_point(centres[block], radii[block])
        probe = np.fromiter(chain.from_iterable(found), np.intp)
        cell = np.repeat(block, counts[block])
        edges = (corners[cell, 1:] - corners[cell, :1]).transpose(0, 2, 1)
        weights = np.linalg.solve(edges, (probes[probe] - corners[cell, 0])[..., None])[..., 0]
        is_inside = (weights >= 0).all(axis=1) & (weights.sum(axis=1) <= 1)
        if (hits := is_inside & (owners[probe] != cell)).any():
            return probes[probe[hits.argmax()]]
    return None


def _overlap(place: Array) -> InputError:
    return InputError(
        f"Cells overlap near {_text(place)}. Cut one part out of the other before meshing: in "
        "Gmsh with BooleanFragments or BooleanDifference."
    )


def _text(place: Array) -> str:
    return f"({', '.join(f'{each:.6g}' for each in place)})"
