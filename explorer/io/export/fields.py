"""The recovered fields as CSV, npz and VTU."""

import io
import tempfile
from pathlib import Path

import numpy as np

from explorer.fem.space import Space
from explorer.pipeline.result import Result
from explorer.pipeline.tabulation import at_measurements, values_at

_CHUNK = 100_000
_CELL_TYPES = {1: "line", 2: "triangle", 3: "tetra"}
_JOINT_CELLS = {1: 800, 2: 128, 3: 32}


def as_csv(result: Result) -> bytes:
    """One row per measurement point, in input order. Coordinates keep every digit."""
    columns = at_measurements(result)
    pattern = ",".join("%r" if name in "xyz" else "%.9g" for name in columns) + "\n"
    table, text = np.column_stack(list(columns.values())), io.BytesIO()
    headers = [result.observed.labels.with_unit(name, name, "[]") for name in columns]
    text.write(",".join(headers).encode() + b"\n")
    for start in range(0, len(table), _CHUNK):
        rows = table[start : start + _CHUNK]
        text.write((pattern * len(rows) % tuple(rows.ravel().tolist())).encode())
    return text.getvalue()


def as_npz(result: Result) -> bytes:
    buffer = io.BytesIO()
    arrays = at_measurements(result)
    if result.observed.units:
        arrays |= {f"{k}_unit": np.array(result.observed.labels.unit(k)) for k in arrays}
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def as_vtu(result: Result) -> bytes:
    """On the finer of the two meshes; for splines, on a mesh fine enough to show them."""
    import meshio

    meshes = [each.basis for each in (result.D, result.sigma) if isinstance(each.basis, Space)]
    dimension = result.domain.dimension
    space = (
        min(meshes, key=lambda each: each.h)
        if meshes
        else result.domain.mesh(1 / _JOINT_CELLS[dimension])
    )
    cells = space.cells.copy()
    # Viewers expect every cell to have the same orientation.
    inverted = np.linalg.det(space.points[cells[:, 1:]] - space.points[cells[:, :1]]) < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    points = np.pad(space.points, ((0, 0), (0, 3 - dimension)))
    values = values_at(result, space.points)
    named = {result.observed.labels.with_unit(k, k, "[]"): each for k, each in values.items()}
    mesh = meshio.Mesh(points, [(_CELL_TYPES[dimension], cells)], named)
    with tempfile.TemporaryDirectory() as folder:
        mesh.write(path := Path(folder) / "fields.vtu")
        return path.read_bytes()
