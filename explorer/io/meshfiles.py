"""Reads a domain from a mesh file."""

from collections.abc import Mapping

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.fem.mesh_checks import check_cover, with_seams_merged
from explorer.fem.mesh_domain import MeshDomain
from explorer.io.isolated import decode
from explorer.support.arrays import Array
from explorer.support.files import PathLike, Upload, read_file
from explorer.support.inputs import noting_inputs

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
# Each kind of cell as simplices of its corner nodes.
_SIMPLICES = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "tetra": [[0, 1, 2, 3]],
}
_LARGEST_COORDINATE = 1e50  # beyond it, the square of a volume overflows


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
    try:
        ((points, blocks, tags, named),) = decode("meshes", [upload], complaint, kind=kind)
        cells = _simplices(blocks)
        parts = {name: points[_simplices(each)].mean(axis=1) for name, each in named.items()}
        return mesh_domain(points, cells, tags, parts, mend=True)
    except InputError as error:
        if str(error).startswith(upload.name):
            raise
        raise InputError(f"{upload.name}: {error}") from error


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
    if mend and ((joined := with_seams_merged(points, cells)) != cells).any():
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
        check_cover(points, cells)
    return domain


def is_mesh_file(file: Upload) -> bool:
    return file.suffix in _FORMATS


def _simplices(blocks: list[tuple[str, Array]]) -> Array:
    if not blocks:
        raise InputError("The file holds no cells. Mesh the geometry before saving it.")
    pieces = []
    for cell_type, cells in blocks:
        simplices = _SIMPLICES.get(cell_type.rstrip("0123456789"))  # corners come first
        if cell_type.startswith("polygon") and cells.ndim == 2 and cells.shape[1] > 2:
            simplices = [[0, k, k + 1] for k in range(1, cells.shape[1] - 1)]
        if simplices is None or cells.ndim != 2 or cells.shape[1] <= np.max(simplices):
            raise InputError(
                f"The mesh has unusable cells of the type {cell_type}. "
                "Remesh with triangles, quadrilaterals or tetrahedra."
            )
        pieces += [cells[:, corners] for corners in simplices]
    return np.concatenate(pieces)
