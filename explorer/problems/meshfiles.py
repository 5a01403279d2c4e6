"""Reads a domain from a mesh file, through meshio."""

import importlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from explorer import limits
from explorer.arrays import Array
from explorer.errors import InputError
from explorer.fem.domains import MeshDomain
from explorer.files import PathLike, Upload, read_file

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


def read_mesh(file: PathLike | Upload) -> MeshDomain:
    """The region that the cells of highest dimension cover. Tags are ignored."""
    upload = read_file(file)
    mesh = _load(upload)
    try:
        return mesh_domain(mesh.points, _simplices(mesh))
    except InputError as error:
        raise InputError(f"{upload.name}: {error}") from error


def mesh_domain(points: Array, cells: Array) -> MeshDomain:
    """A domain from nodes and simplices, without unused nodes, repeats and flat coordinates."""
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
    distinct, merged = np.unique(points, axis=0, return_inverse=True)
    if len(distinct) < len(points):  # unmerged nodes would make a seam into a boundary
        points, cells = distinct, merged.ravel()[cells]
    # Gmsh repeats a cell for each physical group that it belongs to.
    cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
    spread = np.ptp(points, axis=0)
    points = points[:, spread > 1e-9 * spread.max()]
    if points.shape[1] != cells.shape[1] - 1:
        raise InputError(
            f"The mesh has {cells.shape[1] - 1}-D cells in {points.shape[1]}-D space. "
            "Mesh the inside of the region too, and put a flat one in a coordinate plane."
        )
    return MeshDomain(points, cells)


def _load(file: Upload) -> Any:
    is_gmsh = file.content.lstrip()[:11] == b"$MeshFormat"
    kind = "gmsh" if is_gmsh else _FORMATS.get(file.suffix)
    if kind is None:
        raise InputError(
            f"{file.name} is not in a known mesh format. Use one of {', '.join(_FORMATS)}; "
            "`meshio convert` makes them from others."
        )
    # meshio.read prints and exits on failure; each format's own reader raises instead.
    reader = importlib.import_module(f"meshio.{kind}").read
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh" + (".msh" if is_gmsh else file.suffix))
        path.write_bytes(file.content)
        try:
            return reader(str(path))
        except Exception as error:  # the readers fail on damaged files in many ways
            raise InputError(
                f"{file.name} cannot be read as a {kind} mesh. It may be damaged; export it again."
            ) from error


def _simplices(mesh: Any) -> Array:
    blocks = [block for block in mesh.cells if len(block.data) and block.dim > 0]
    if not blocks:
        raise InputError("The file holds no cells. Mesh the geometry before saving it.")
    dimension = max(block.dim for block in blocks)
    pieces = []
    for block in blocks:
        if block.dim != dimension:
            continue
        kind = block.type.rstrip("0123456789")  # higher orders list their corners first
        if kind not in _SIMPLICES:
            raise InputError(
                f"The mesh has cells of the type {block.type}. "
                "Remesh with triangles, quadrilaterals or tetrahedra."
            )
        pieces += [block.data[:, corners] for corners in _SIMPLICES[kind]]
    return np.concatenate(pieces)
