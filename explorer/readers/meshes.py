"""Reads a domain from a mesh file, mends its seams, and refuses one that covers a place twice."""

from collections.abc import Mapping
from itertools import chain, combinations

import numpy as np

from explorer.fem.domains import MeshDomain
from explorer.readers.isolated import decode
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.files import PathLike, Upload, noting_inputs, read_file
from explorer.support.typed import prefixing

_CLOSE = 1e-3  # of an edge
_MOST_PAIRS = 20_000_000  # of a cell and a probe near it
_BLOCK = 500_000
# Only formats that are one file: others name further files, which an upload must not reach.
_FORMATS = {
    ".msh": "gmsh",
    ".vtu": "vtu",
    ".vtk": "vtk",
    ".mesh": "medit",
    ".meshb": "medit",
    ".obj": "obj",
    ".off": "off",
    ".ply": "ply",
    ".stl": "stl",
}
_LARGEST_COORDINATE = 1e50  # beyond it, the square of a volume overflows


def _with_seams_merged(points: Array, cells: Array) -> Array:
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


def _check_cover(points: Array, cells: Array) -> None:
    """Refuses cells that overlap, or that touch without sharing their nodes.

    Cells must meet face to face, since a seam with unshared nodes would act as a boundary.
    """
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
    """The first of the probes that lies in another cell than its owner, or None."""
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


@noting_inputs
def read_mesh(file: PathLike | Upload) -> MeshDomain:
    """Reads a mesh file as a domain: the region that its cells of highest dimension cover.

    Gmsh's physical groups name its sides, and may serve as zones.
    """
    upload = read_file(file)
    is_gmsh = upload.content.lstrip().startswith((b"$MeshFormat", b"$NOD"))
    if (kind := "gmsh" if is_gmsh else _FORMATS.get(upload.suffix)) is None:
        raise InputError(
            f"{upload.name} is not in a known mesh format. Use one of {', '.join(_FORMATS)}. "
            "`meshio convert` makes them from others, and so does ParaView's Clean to Grid."
        )
    complaint = f"cannot be read as a {kind} mesh. It may be damaged; export it again."
    ((points, cells, tags, parts),) = decode("meshes", [upload], complaint, kind=kind)
    with prefixing(upload.name):
        return mesh_domain(points, cells, tags, parts, mend=True)


def mesh_domain(
    points: Array,
    cells: Array,
    tags: Mapping[str, Array] | None = None,
    parts: Mapping[str, Array] | None = None,
    mend: bool = False,
) -> MeshDomain:
    """A domain from nodes and simplices, without unused nodes, repeats and flat coordinates.

    A stored mesh opens as it was; `mend` is for one from another program.
    """
    points = np.asarray(points, dtype=float)
    if not (
        points.ndim == cells.ndim == 2
        and len(cells)
        and 1 <= cells.shape[1] - 1 <= points.shape[1] <= 3
        and 0 <= cells.min() <= cells.max() < len(points)
        and not (cells % 1).any()
        and np.isfinite(points).all()
    ):
        raise InputError("The mesh's cells do not match its nodes. Export it again.")
    used, renumbered = np.unique(cells.astype(np.int64), return_inverse=True)
    if len(used) > limits.MESH_NODES:
        raise InputError(
            f"The mesh has {len(used):,} nodes, and the limit is {limits.MESH_NODES:,}. "
            "Use a coarser one."
        )
    points, cells = points[used], renumbered.reshape(cells.shape)
    if (farthest := np.abs(points).max()) > _LARGEST_COORDINATE:
        raise InputError(
            f"A node of the mesh has the coordinate {farthest:.3g}. The file may be damaged; "
            "export it again."
        )
    distinct, merged = np.unique(points, axis=0, return_inverse=True)
    if len(distinct) < len(points):  # unmerged nodes would make a seam into a boundary
        points, cells = distinct, merged.ravel()[cells]
    if mend and ((joined := _with_seams_merged(points, cells)) != cells).any():
        return mesh_domain(points, joined, tags, parts, mend)
    # Gmsh repeats a cell for each physical group that it belongs to.
    cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
    spread = np.ptp(points, axis=0)
    axes = spread > 1e-9 * spread.max()
    points = points[:, axes]
    for centres in (*(tags or {}).values(), *(parts or {}).values()):
        if centres.shape[1:] != axes.shape or not (len(centres) and np.isfinite(centres).all()):
            raise InputError("The mesh's named sides do not match its nodes. Export it again.")
    tags, parts = ({k: each[:, axes] for k, each in (own or {}).items()} for own in (tags, parts))
    if points.shape[1] != cells.shape[1] - 1:
        raise InputError(
            f"The mesh has {cells.shape[1] - 1}-D cells in {points.shape[1]}-D space. "
            "Mesh the inside of the region too, and put a flat one in a coordinate plane."
        )
    domain = MeshDomain(points, cells, tags, parts)
    if mend:
        _check_cover(points, cells)
    return domain


def is_mesh_file(file: Upload) -> bool:
    """Whether the file's name ends as that of a mesh does."""
    return file.suffix in _FORMATS
