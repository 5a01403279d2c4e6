"""Writes the recovered fields as CSV, npz, VTU, GeoTIFF and NetCDF."""

import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from explorer.fem.space import Space
from explorer.pipeline.result import Result

_CHUNK = 100_000
_CELL_TYPES = {1: "line", 2: "triangle", 3: "tetra"}
_JOINT_CELLS = {1: 800, 2: 128, 3: 32}
_RASTER_TYPE, _PIXEL_IS_AREA = 1025, 1
_NO_PROJECTION = {"34735": [1, 1, 0, 1, _RASTER_TYPE, 0, 1, _PIXEL_IS_AREA]}


def as_csv(result: Result) -> bytes:
    """The fields with one row for each measurement point, in the order of the input.

    Coordinates keep every digit.
    """
    columns = result.tabulation.at_measurements()
    pattern = ",".join("%r" if name in "xyz" else "%.9g" for name in columns) + "\n"
    table, text = np.column_stack(list(columns.values())), io.BytesIO()
    headers = [result.observed.labels.with_unit(name, name, "[]") for name in columns]
    text.write(",".join(headers).encode() + b"\n")
    for start in range(0, len(table), _CHUNK):
        rows = table[start : start + _CHUNK]
        text.write((pattern * len(rows) % tuple(rows.ravel().tolist())).encode())
    return text.getvalue()


def as_npz(result: Result) -> bytes:
    """The columns of `as_csv` as NumPy arrays, with their units if there are any."""
    buffer = io.BytesIO()
    arrays = result.tabulation.at_measurements()
    if result.observed.units:
        arrays |= {f"{k}_unit": np.array(result.observed.labels.unit(k)) for k in arrays}
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def as_vtu(result: Result) -> bytes:
    """The fields on a mesh, for ParaView.

    It is the finer of the meshes of D and σ, or for splines a mesh that is fine enough to show
    them.
    """
    import meshio

    meshes = [each.basis for each in (result.D, result.sigma) if isinstance(each.basis, Space)]
    dimension = result.domain.dimension
    space = min(meshes or [result.domain.mesh(1 / _JOINT_CELLS[dimension])], key=lambda e: e.h)
    cells = space.cells.copy()
    # Viewers expect every cell to have the same orientation.
    inverted = np.linalg.det(space.points[cells[:, 1:]] - space.points[cells[:, :1]]) < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    points = np.pad(space.points, ((0, 0), (0, 3 - dimension)))
    values = result.tabulation.values_at(space.points)
    named = {result.observed.labels.with_unit(k, k, "[]"): each for k, each in values.items()}
    mesh = meshio.Mesh(points, [(_CELL_TYPES[dimension], cells)], named)
    with tempfile.TemporaryDirectory() as folder:
        mesh.write(path := Path(folder) / "fields.vtu")
        return path.read_bytes()


def as_netcdf(result: Result) -> bytes:
    """The fields and their verdicts in NetCDF's classic format, which every program reads."""
    _ = result.verdicts
    data = result.to_xarray()
    unfilled = {name: {"_FillValue": None} for name in data.coords}
    return bytes(data.to_netcdf(engine="scipy", encoding=unfilled))


def as_geotiff(result: Result) -> bytes:
    """The fields as a GeoTIFF with one band each, and with north up."""
    import tifffile

    x, y = result.tabulation.usual_axes()
    grids, steps = (
        result.tabulation.on_grid([x, y]),
        [np.ptp(each) / (len(each) - 1) for each in (x, y)],
    )
    names = "".join(
        f'<Item name="DESCRIPTION" sample="{band}" role="description">{name}</Item>'
        for band, name in enumerate(grids)
    )
    tags: list[Any] = [
        (33550, "d", 3, (*steps, 0.0)),
        (33922, "d", 6, (0, 0, 0, x[0] - steps[0] / 2, y[-1] + steps[1] / 2, 0)),
        *_projection_tags(result.observed.projection or _NO_PROJECTION),
        (42112, "s", 0, f"<GDALMetadata>{names}</GDALMetadata>"),
        (42113, "s", 0, "nan"),
    ]
    tifffile.imwrite(
        buffer := io.BytesIO(),
        np.stack(list(grids.values()))[:, ::-1],
        photometric="minisblack",
        planarconfig="separate",
        compression="zlib",
        metadata=None,
        extratags=tags,
    )
    return buffer.getvalue()


def _projection_tags(projection: Any) -> list[Any]:
    """The TIFF tags of the input's map projection, changed to say that a pixel is an area."""
    keys = np.reshape(projection["34735"], (-1, 4))
    keys[keys[:, 0] == _RASTER_TYPE, 3] = _PIXEL_IS_AREA
    tags: list[Any] = [(34735, "H", keys.size, keys.ravel().tolist())]
    if numbers := np.ravel(projection.get("34736", ())).tolist():
        tags.append((34736, "d", len(numbers), numbers))
    if text := projection.get("34737"):
        tags.append((34737, "s", 0, str(text).encode()))
    return tags
