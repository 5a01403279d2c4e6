"""Gmsh's formats 4.0 and 4.1.

meshio fails on files with SaveAll, parametric nodes or partitions, and Gmsh's own library would
run any script that it is given.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from explorer.support.arrays import Array
from explorer.support.errors import InputError

# By Gmsh's number for each type of element: meshio's name, and the count of nodes.
_ELEMENTS = {
    15: ("vertex", 1),
    **{k: ("line", n) for k, n in {1: 2, 8: 3, 26: 4, 27: 5, 28: 6}.items()},
    **{
        k: ("triangle", n)
        for k, n in {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}.items()
    },
    **{42 + k: ("triangle", (k + 7) * (k + 8) // 2) for k in range(5)},  # of orders 6 to 10
    **{52 + k: ("triangle", 3 * (k + 6)) for k in range(5)},  # those without inner nodes
    **{62 + k: ("line", k + 7) for k in range(5)},
    **{47 + k: ("quad", (k + 7) ** 2) for k in range(5)},
    **{71 + k: ("tetra", (k + 7) * (k + 8) * (k + 9) // 6) for k in range(5)},
    **{79 + k: ("tetra", 6 * k + 34) for k in range(5)},
    **{k: ("quad", n) for k, n in {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12}.items()},
    **{
        k: ("tetra", n)
        for k, n in {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16}.items()
    },
}
_HEADER = re.compile(rb"\$MeshFormat\s+(4(?:\.\d)?) +([01]) +(\d)\r?\n(.{4})", re.DOTALL)

Entity = tuple[int, int]  # its dimension and its number


class _Section:
    """Its numbers, one after the other, whether they are written as text or as bytes."""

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
        length = int(count) * (1 if self._is_text else np.dtype(self._types[kind]).itemsize)
        part = self._body[self._place : self._place + length]
        if len(part) != length:
            raise EOFError
        self._place += length
        values = part if self._is_text else part.view(self._types[kind])
        return values.astype(float if kind == "real" else np.int64)

    def listed(self) -> Array:
        return self.take("int", self.take("size")[0])


def is_gmsh4(content: bytes) -> bool:
    """Format 4.0 in binary, which only early releases wrote, is left to meshio."""
    header = _HEADER.search(content, 0, 10_000)
    return header is not None and (header[1] == b"4.1" or header[2] == b"0")


def read_gmsh4(content: bytes) -> tuple[Array, list[tuple[str, int, Array, list[str]]]]:
    """The points, and each block's type, dimension, cells and physical groups."""
    header = _HEADER.search(content, 0, 10_000)
    assert header is not None
    is_old = header[1] != b"4.1"
    entities, partitioned, nodes, elements = (
        _Section(content, name, header)
        for name in (b"Entities", b"PartitionedEntities", b"Nodes", b"Elements")
    )
    groups: dict[Entity, Array] = defaultdict(lambda: np.empty(0, int))
    for section in (each for each in (entities, partitioned) if each.exists):
        groups.update(_physical_groups(section, is_old, section is partitioned))
    names = {
        (int(dimension), int(number)): name.decode(errors="replace")
        for dimension, number, name in re.findall(
            rb'(\d) +(\d+) +"(.*)"', content.partition(b"$EndPhysicalNames")[0][:1_000_000]
        )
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
    for entity, number, count in _blocks(section, is_old):
        if number not in _ELEMENTS:
            raise InputError(
                f"The mesh has unusable cells of Gmsh's type {number}, such as hexahedra or "
                "prisms. Remesh with triangles, quadrilaterals or tetrahedra."
            )
        kind, nodes = _ELEMENTS[number]
        yield entity, kind, section.take("size", count * (1 + nodes)).reshape(-1, 1 + nodes)[:, 1:]
