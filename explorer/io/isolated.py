"""Runs other libraries' file readers in a process of their own.

On a damaged file, SciPy's MAT reader can crash the interpreter, and meshio can print, loop for
ever or fill the memory. None of that may take down a server. This file is also the script of
that process, so it imports nothing from the package.
"""

import contextlib
import importlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

Named: TypeAlias = tuple[str, Any]

TAG = "tag:"  # before the name of an array that holds the centres of named facets
_MEMORY_BYTES = 3 * 2**30
_SECONDS = 15  # and one more for each megabyte
_RESULT_BYTES = 2**30


def read_isolated(kind: str, suffix: str, content: bytes) -> list[Named] | None:
    """The named arrays in a file of the kind "matlab" or of a meshio format; None on failure."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, f"input{suffix}"), Path(folder, "output.npz")
        source.write_bytes(content)
        try:
            subprocess.run(
                [sys.executable, "-P", __file__, kind, source, target],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                timeout=_SECONDS + len(content) / 1e6,
                check=True,
            )
        except subprocess.SubprocessError:
            return None
        if target.stat().st_size > _RESULT_BYTES:
            return None
        with np.load(target, allow_pickle=False) as stored:
            return [(str(name), stored[f"arr_{i}"]) for i, name in enumerate(stored["names"])]


def _mesh(kind: str, path: str) -> Iterator[Named]:
    """The points, the blocks of cells that have the highest dimension, and named facets."""
    mesh = importlib.import_module(f"meshio.{kind}").read(path)
    yield "points", mesh.points
    blocks = [block for block in mesh.cells if len(block.data) and block.dim > 0]
    dimension = max((block.dim for block in blocks), default=0)
    yield from ((block.type, block.data) for block in blocks if block.dim == dimension)
    yield from _physical_groups(mesh, dimension - 1)


def _physical_groups(mesh: Any, dimension: int) -> Iterator[Named]:
    """A group without a name goes by its number."""
    names = {
        int(value[0]): name
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and value[1] == dimension
    }
    centres: dict[str, list[Any]] = {}
    for k, numbers in enumerate(mesh.cell_data.get("gmsh:physical", ())):
        if (block := mesh.cells[k]).dim != dimension:
            continue
        own = mesh.points[block.data[:, : dimension + 1]].mean(axis=1)
        for number in np.unique(numbers[numbers > 0]):
            centres.setdefault(names.get(number, str(number)), []).append(own[numbers == number])
        # In format 4.1 a facet may belong to further groups.
        for name in names.values():
            if name in mesh.cell_sets and np.size(chosen := mesh.cell_sets[name][k]):
                centres.setdefault(name, []).append(own[np.asarray(chosen, int)])
    yield from ((TAG + name, np.unique(np.vstack(each), axis=0)) for name, each in centres.items())


def _matlab(path: str) -> Iterator[Named]:
    from scipy.io import loadmat

    return _plain_arrays(loadmat(path, simplify_cells=True))


def _plain_arrays(variables: Mapping[str, Any]) -> Iterator[Named]:
    for name, value in variables.items():
        if isinstance(value, Mapping):  # a struct
            yield from _plain_arrays(value)
        elif not name.startswith("__") and not isinstance(value, list):
            array = np.asarray(value)
            if not array.dtype.hasobject:
                yield name, array


def _main(kind: str, source: str, target: str) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    named = list(_matlab(source) if kind == "matlab" else _mesh(kind, source))
    np.savez(target, *(array for _, array in named), names=[name for name, _ in named])


if __name__ == "__main__":
    _main(*sys.argv[1:])
