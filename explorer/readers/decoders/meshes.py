"""Reads mesh files, most of them through meshio.

What meshio cannot read is first put into a form that it can. Gmsh's formats 4.0 and 4.1 are read
here, since meshio fails on files with SaveAll, parametric nodes or partitions, and Gmsh's own
library would run any script that it is given.
"""

import base64
import importlib
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from explorer.readers.decoders import from_the_extra
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.support.typed import prefixing

Block = tuple[str, int, Array, list[str]]  # type, dimension, cells, and the groups that hold them

_VTK_SECTION = rb"\n(VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS) +(\d+) +(\d+) *\r?\n"
_VTK_POLYGON = 7
_LZ4_BLOCK_BYTES = 2**24  # VTK writes blocks of 32 KiB


# Each kind of cell as simplices of its corner nodes.
_SIMPLICES = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "tetra": [[0, 1, 2, 3]],
}
# For each of meshio's kinds of cell: the count of nodes, by Gmsh's number for the type of element.
_NODE_COUNTS = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6} | {62 + k: k + 7 for k in range(5)},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}
    | {42 + k: (k + 7) * (k + 8) // 2 for k in range(5)}  # of orders 6 to 10
    | {52 + k: 3 * (k + 6) for k in range(5)},  # those without inner nodes
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12}
    | {47 + k: (k + 7) ** 2 for k in range(5)},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16}
    | {71 + k: (k + 7) * (k + 8) * (k + 9) // 6 for k in range(5)}
    | {79 + k: 6 * k + 34 for k in range(5)},
}
_ELEMENTS = {k: (kind, count) for kind, own in _NODE_COUNTS.items() for k, count in own.items()}
_HEADER = re.compile(rb"\$MeshFormat\s+(4(?:\.\d)?) +([01]) +(\d)\r?\n(.{4})", re.DOTALL)
Entity = tuple[int, int]  # its dimension and its number


def read(file: Upload, kind: str) -> tuple[Array, Array, dict[str, Array], dict[str, Array]]:
    """The points, the simplices of highest dimension, and the named sides and parts.

    A side is given by the centres of its facets, and a part by those of its simplices.
    """
    with prefixing(file.name):
        return _mesh_of(*_points_and_blocks(file, kind))


def _mesh_of(
    points: Array, blocks: list[Block]
) -> tuple[Array, Array, dict[str, Array], dict[str, Array]]:
    """Takes the cells of highest dimension for the mesh, and those one below for its sides."""
    blocks = [each for each in blocks if len(each[2]) and each[1] > 0]
    if not blocks:
        raise InputError("The file holds no cells. Mesh the geometry before saving it.")
    highest = max(dimension for _, dimension, _, _ in blocks)
    pieces, sides, parts = [], defaultdict(list), defaultdict(list)
    for cell_type, dimension, cells, groups in blocks:
        if dimension == highest:
            pieces.append(_simplices(cell_type, cells))
            for name in groups:
                parts[name].append(points[pieces[-1]].mean(axis=1))
        for name in groups if dimension == highest - 1 else ():
            sides[name].append(points[cells[:, :highest]].mean(axis=1))
    tags = {name: np.unique(np.vstack(each), axis=0) for name, each in sides.items()}
    return points, np.vstack(pieces), tags, {name: np.vstack(each) for name, each in parts.items()}


def _simplices(cell_type: str, cells: Array) -> Array:
    """Splits cells of one type into simplices of their corners, which come before other nodes."""
    simplices = _SIMPLICES.get(cell_type.rstrip("0123456789"))
    if cell_type.startswith("polygon") and cells.ndim == 2 and cells.shape[1] > 2:
        simplices = [[0, k, k + 1] for k in range(1, cells.shape[1] - 1)]
    if simplices is None or cells.ndim != 2 or cells.shape[1] <= np.max(simplices):
        raise InputError(
            f"The mesh has unusable cells of the type {cell_type}. "
            "Remesh with triangles, quadrilaterals or tetrahedra."
        )
    return np.vstack([cells[:, corners] for corners in simplices])


def _points_and_blocks(file: Upload, kind: str) -> tuple[Array, list[Block]]:
    """Reads a mesh of that kind as it is, with a reader of this file or with meshio's."""
    header = _HEADER.search(file.content, 0, 10_000) if kind == "gmsh" else None
    # Format 4.0 in binary, which only early releases of Gmsh wrote, is left to meshio.
    if header and (header[1] == b"4.1" or header[2] == b"0"):
        return _read_gmsh4(file.content, header)
    if kind == "off":
        return _read_off(file.content)
    mend = {"gmsh": _older_gmsh, "vtk": _unstructured_vtk, "vtu": _readable_vtu}.get(kind)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"mesh{file.suffix}")
        path.write_bytes(mend(file.content) if mend else file.content)
        mesh = importlib.import_module(f"meshio.{kind}").read(str(path))
    return mesh.points, list(_blocks_of(mesh))


def _readable_vtu(content: bytes) -> bytes:
    """A VTU file that meshio can read.

    It also replaces modules within meshio's reader, which has this process to itself.
    """
    modules = vars(importlib.import_module("meshio.vtu._vtu"))
    modules["base64"] = SimpleNamespace(b64decode=_up_to_padding, b64encode=base64.b64encode)
    if b'"vtkLZ4DataCompressor"' not in content[:1000]:
        return content
    # meshio knows two compressors, so LZ4 takes the place of one.
    codecs = from_the_extra("imagecodecs", "The mesh is compressed with LZ4")
    modules["lzma"] = SimpleNamespace(
        decompress=lambda block: bytes(codecs.lz4_decode(block, out=_LZ4_BLOCK_BYTES))
    )
    return content.replace(b"vtkLZ4DataCompressor", b"vtkLZMADataCompressor", 1)


def _up_to_padding(text: str) -> bytes:
    """Decodes one array of base64, without the rest of the file that meshio passes along."""
    first, padding, _ = text.partition("=")
    return base64.b64decode(first + 2 * padding)


def _blocks_of(mesh: Any) -> Iterator[Block]:
    """The blocks of one of meshio's meshes. A physical group without a name goes by its number."""
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,)
    }
    groups = mesh.cell_data.get("gmsh:physical", [None] * len(mesh.cells))
    for block, numbers in zip(mesh.cells, groups, strict=True):
        yield block.type, block.dim, block.data, []
        for number in () if numbers is None else np.unique(numbers[numbers > 0]):
            name = names.get((block.dim, number), str(number))
            yield block.type, block.dim, block.data[numbers == number], [name]


def _older_gmsh(content: bytes) -> bytes:
    """A file in one of Gmsh's older formats as meshio can read it, if it can at all."""
    remedy = "In Gmsh, export it again as version 4."
    if content.lstrip().startswith(b"$NOD"):
        raise InputError(f"The mesh is in Gmsh's format 1, which is not read. {remedy}")
    if b"\n$ParametricNodes" in content:
        raise InputError(f"Parametric nodes in Gmsh's format 2 are not read. {remedy}")
    return re.sub(rb"(?<=MeshFormat\n)4 ", b"4.0 ", content, count=1)


def _unstructured_vtk(content: bytes) -> bytes:
    """A VTK file as an unstructured grid without data, since meshio refuses NORMALS."""
    content = re.split(rb"(?<=\n)(?:POINT|CELL)_DATA +\d+", content, maxsplit=1)[0]
    head, *sections = re.split(_VTK_SECTION, content)
    if not re.search(rb"\nDATASET +POLYDATA", head[:1000]):
        return content
    found = {name: rest for name, *rest in zip(*[iter(sections)] * 4, strict=True)}
    if b"POLYGONS" not in found or b"TRIANGLE_STRIPS" in found:
        raise InputError(
            "The mesh holds triangle strips, lines or points in place of polygons. In ParaView, "
            "apply Triangulate and Clean to Grid, and save it as .vtu."
        )
    count, size, body = found[b"POLYGONS"]
    types = np.full(int(count) - body.startswith(b"OFFSETS"), _VTK_POLYGON, ">i4")
    is_binary = re.search(rb"\nBINARY\s", head[:1000]) is not None
    return b"%s\nCELLS %s %s\n%s\nCELL_TYPES %d\n%s\n" % (
        re.sub(rb"\nDATASET +POLYDATA", b"\nDATASET UNSTRUCTURED_GRID", head, count=1),
        count,
        size,
        body,
        len(types),
        types.tobytes() if is_binary else b"%d\n" % _VTK_POLYGON * len(types),
    )


def _read_off(content: bytes) -> tuple[Array, list[Block]]:
    """Reads an OFF file. meshio takes only triangles, and not the header as Gmsh writes it."""
    text = re.sub(rb"#.*", b"", content).strip().removeprefix(b"OFF")
    counts, *rows = filter(None, map(bytes.split, text.splitlines()))
    nodes, faces = int(counts[0]), int(counts[1])
    if len(rows) < nodes + faces:
        raise EOFError
    by_size: dict[int, list[list[bytes]]] = {}
    for size, *corners in rows[nodes : nodes + faces]:
        by_size.setdefault(int(size), []).append(corners[: int(size)])
    points = np.array([row[:3] for row in rows[:nodes]], float)
    return points, [("polygon", 2, np.array(each, int), []) for each in by_size.values()]


class _Section:
    """The numbers in a section of a Gmsh file, one after the other, whether in text or in bytes."""

    def __init__(self, content: bytes, name: bytes, header: re.Match[bytes]) -> None:
        begun = re.search(rb"\n\$" + name + rb"\r?\n", content)
        self.exists = begun is not None
        body = content[begun.end() : content.index(b"$End" + name, begun.end())] if begun else b""
        self._is_text, self._place = header[2] == b"0", 0
        self._body = np.fromstring(body, sep=" ") if self._is_text else np.frombuffer(body, "u1")
        order = "<" if header[4][0] == 1 else ">"
        self._types = {"int": f"{order}i4", "size": f"{order}u{header[3].decode()}"}
        self._types["real"] = f"{order}f8"

    def take(self, kind: str, count: int = 1) -> Array:
        """The next so many numbers of the kind "int", "size" or "real"."""
        length = int(count) * (1 if self._is_text else np.dtype(self._types[kind]).itemsize)
        part = self._body[self._place : self._place + length]
        if len(part) != length:
            raise EOFError
        self._place += length
        values = part if self._is_text else part.view(self._types[kind])
        return values.astype(float if kind == "real" else np.int64)

    def listed(self) -> Array:
        """The next list of integers, which begins with its length."""
        return self.take("int", self.take("size")[0])


def _read_gmsh4(content: bytes, header: re.Match[bytes]) -> tuple[Array, list[Block]]:
    """Reads the points and the blocks of cells in Gmsh's format 4.0 or 4.1."""
    is_old = header[1] != b"4.1"
    entities, partitioned, nodes, elements = (
        _Section(content, name, header)
        for name in (b"Entities", b"PartitionedEntities", b"Nodes", b"Elements")
    )
    groups: dict[Entity, Array] = defaultdict(lambda: np.empty(0, int))
    for section in (each for each in (entities, partitioned) if each.exists):
        groups.update(_physical_groups(section, is_old, section is partitioned))
    head = content.partition(b"$EndPhysicalNames")[0][:1_000_000]
    names = {
        (int(dimension), int(number)): name.decode(errors="replace")
        for dimension, number, name in re.findall(rb'(\d) +(\d+) +"(.*)"', head)
    }
    if not (nodes.exists and elements.exists):
        return np.empty((0, 3)), []
    numbers, points = _nodes(nodes, is_old)
    order, blocks = np.argsort(numbers), []
    for entity, kind, cells in _elements(elements, is_old):
        places = order[np.searchsorted(numbers, cells, sorter=order)]
        if (numbers[places] != cells).any():
            raise LookupError
        own = [names.get((entity[0], abs(k)), str(abs(k))) for k in groups[entity].tolist()]
        blocks.append((kind, entity[0], places, own))
    return points, blocks


def _physical_groups(
    section: _Section, is_old: bool, is_partitioned: bool
) -> Iterator[tuple[Entity, Array]]:
    """Each entity with the numbers of its physical groups. Cuts between partitions are left out."""
    if is_partitioned:
        section.take("int", 2 * section.take("size", 2)[1])  # ghosts
    for dimension, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            number, is_a_cut = section.take("int")[0], False
            if is_partitioned:
                is_a_cut = section.take("int", 2)[0] != dimension
                section.listed()
            section.take("real", 6 if dimension or is_old else 3)
            groups = section.listed()
            if dimension:
                section.listed()  # the entities that bound it
            if not is_a_cut:
                yield (dimension, number), groups


def _blocks(section: _Section, is_old: bool) -> Iterator[tuple[Entity, int, int]]:
    """Each block's entity, its flag or type, and its length. The caller then takes its body."""
    for _ in range(section.take("size", 2 if is_old else 4)[0]):
        first, second, flag = section.take("int", 3)
        yield (second, first) if is_old else (first, second), flag, section.take("size")[0]


def _nodes(section: _Section, is_old: bool) -> tuple[Array, Array]:
    """The number and the coordinates of each node."""
    numbers, points = [], []
    for (dimension, _), is_parametric, count in _blocks(section, is_old):
        width = 3 + dimension * is_parametric
        if is_old:
            rows = section.take("real", count * (1 + width)).reshape(count, 1 + width)
            numbers.append(rows[:, 0].astype(np.int64))
            points.append(rows[:, 1:4])
        else:
            numbers.append(section.take("size", count))
            points.append(section.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(numbers), np.vstack(points)


def _elements(section: _Section, is_old: bool) -> Iterator[tuple[Entity, str, Array]]:
    """Each block of elements: its entity, its kind of cell, and the numbers of their nodes."""
    for entity, number, count in _blocks(section, is_old):
        if number not in _ELEMENTS:
            raise InputError(
                f"The mesh has unusable cells of Gmsh's type {number}, such as hexahedra or "
                "prisms. Remesh with triangles, quadrilaterals or tetrahedra."
            )
        kind, nodes = _ELEMENTS[number]
        yield entity, kind, section.take("size", count * (1 + nodes)).reshape(-1, 1 + nodes)[:, 1:]
