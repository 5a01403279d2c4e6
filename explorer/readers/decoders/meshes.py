"""Mesh files, through meshio. What it cannot read is first put into a form that it can."""

import base64
import importlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from explorer.readers.decoders import from_the_extra
from explorer.readers.decoders.gmsh4 import is_gmsh4, read_gmsh4
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.files import Upload

Block = tuple[str, int, Array, list[str]]  # type, dimension, cells, and the groups that hold them

_VTK_SECTION = rb"\n(VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS) +(\d+) +(\d+) *\r?\n"
_VTK_POLYGON = 7
_LZ4_BLOCK_BYTES = 2**24  # VTK writes blocks of 32 KiB


Cells = list[tuple[str, Array]]  # by type


def read(file: Upload, kind: str) -> tuple[Array, Cells, dict[str, Array], dict[str, Cells]]:
    """The points, the cells of highest dimension, the centres of named facets, and named cells."""
    if kind == "gmsh" and is_gmsh4(file.content):
        points, blocks = read_gmsh4(file.content)
    elif kind == "off":
        points, blocks = _read_off(file.content)
    else:
        mesh = _with_meshio(file, kind)
        points, blocks = mesh.points, list(_blocks_of(mesh))
    blocks = [each for each in blocks if len(each[2]) and each[1] > 0]
    highest = max((dimension for _, dimension, _, _ in blocks), default=0)
    centres: dict[str, list[Array]] = {}
    parts: dict[str, Cells] = {}
    for cell_type, dimension, cells, groups in blocks:
        for name in groups if dimension == highest else ():
            parts.setdefault(name, []).append((cell_type, cells))
        for name in groups if dimension == highest - 1 else ():
            centres.setdefault(name, []).append(points[cells[:, :highest]].mean(axis=1))
    return (
        points,
        [(name, cells) for name, dimension, cells, _ in blocks if dimension == highest],
        {name: np.unique(np.vstack(each), axis=0) for name, each in centres.items()},
        parts,
    )


def _with_meshio(file: Upload, kind: str) -> Any:
    content = file.content
    if kind == "gmsh":
        content = _older_gmsh(content)
    elif kind == "vtk":
        content = _unstructured_vtk(content)
    elif kind == "vtu":
        content = _readable_vtu(content)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, f"mesh{file.suffix}")).write_bytes(content)
        return importlib.import_module(f"meshio.{kind}").read(str(path))


def _readable_vtu(content: bytes) -> bytes:
    """It also replaces modules within meshio's reader, which has this process to itself."""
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
    """meshio passes an array with all that follows it, and newer Pythons would decode that too."""
    first, padding, _ = text.partition("=")
    return base64.b64decode(first + 2 * padding)


def _blocks_of(mesh: Any) -> Iterator[Block]:
    """A physical group without a name goes by its number."""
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
    remedy = "In Gmsh, export it again as version 4."
    if content.lstrip().startswith(b"$NOD"):
        raise InputError(f"The mesh is in Gmsh's format 1, which is not read. {remedy}")
    if b"\n$ParametricNodes" in content:
        raise InputError(f"Parametric nodes in Gmsh's format 2 are not read. {remedy}")
    return re.sub(rb"(?<=MeshFormat\n)4 ", b"4.0 ", content, count=1)


def _unstructured_vtk(content: bytes) -> bytes:
    """The geometry alone, since meshio refuses NORMALS and other kinds of data."""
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
    """meshio takes only triangles, and not the header as Gmsh writes it."""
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
