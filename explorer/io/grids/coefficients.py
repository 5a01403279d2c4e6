"""Reads a coefficient from a raster, a picture or another grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.fem.domains import Domain
from explorer.fields.coerce import as_domain
from explorer.fields.rasters import Raster
from explorer.io.grids.gridfiles import read_grids
from explorer.io.grids.pictures import on_its_scale
from explorer.io.grids.reading import Reading
from explorer.model.units import metres_in
from explorer.support.files import PathLike, Upload, read_file
from explorer.support.inputs import noting_inputs
from explorer.support.unit_names import is_usual


@noting_inputs
def read_raster(
    file: PathLike | Upload,
    domain: Domain | str | Sequence[float] | None = None,
    *,
    value_range: Sequence[float] | None = None,
    scale: str = "linear",
    nodata: float | None = None,
    coefficient: str | None = None,
    layer: int | str | None = None,
    shape: Sequence[float] | None = None,
    colormap: str | None = None,
    length_unit: str | None = None,
) -> Raster:
    """Reads a raster as a field, for a `Problem` or a survey.

    Missing cells take the nearest value. The field's `warnings` say what was guessed or filled in.

    Args:
        file: A GeoTIFF, NetCDF, ESRI, Surfer, XYZ, matrix or picture. Its first row is the top.
        domain: The file is stretched over this domain's bounding box. One with coordinates keeps
            them if the domain lies within, or if there is none.
        value_range: The least and the greatest value become these two.
        scale: "linear", or "log" to turn equal steps in the file into equal factors.
        nodata: A value that marks missing cells.
        coefficient: "D" or "sigma", to refuse values that it cannot take.
        layer: A band, page or variable, by its name or its number from 1.
        shape: The rows and columns of a matrix whose rows are wrapped.
        colormap: The Matplotlib scale of a picture's false colours.
        length_unit: A GeoTIFF that states the unit of its coordinates is converted to this one.
    """
    domain = None if domain is None else as_domain(domain)
    upload = read_file(file)
    name, rows_and_columns = upload.name, _as_shape(upload.name, shape)
    sides = (1.0, 1.0) if domain is None else tuple(domain.sides.tolist())
    reading = Reading(True, nodata, layer, coefficient, rows_and_columns, sides)
    (grid,) = read_grids([upload], reading)
    if rows_and_columns is not None and grid.shape[::-1] != rows_and_columns:
        raise InputError(f"{name} states another shape itself. Remove shape.")
    if length_unit and grid.box is not None and is_usual(grid.map_unit):
        scale_of_map = metres_in(grid.map_unit, name) / metres_in(length_unit, "length_unit")
        grid = replace(grid, box=scale_of_map * grid.box)
    grid = on_its_scale(grid, colormap)
    if grid.is_picture:
        grid = replace(grid, layers=grid.layers / 255)
    raster = grid.raster(domain)
    if value_range is not None:
        if len(value_range) != 2:
            raise InputError(f"The range for {name} needs two numbers. Give low and high.")
        raster = replace(raster, warnings=(*raster.warnings, *_about_a_stray_value(raster)))
        raster = raster.rescaled(value_range[0], value_range[1], scale)
    elif scale != "linear":
        raise InputError(f"The scale {scale!r} for {name} needs a range. Give low and high.")
    if coefficient in ("D", "sigma"):
        _require_positive(raster, coefficient, grid.is_picture or value_range is not None)
    return raster


def _as_shape(name: str, shape: Any) -> tuple[int, int] | None:
    if shape is None:
        return None
    counts = np.asarray(shape)
    if (
        counts.shape != (2,)
        or counts.dtype.kind not in "iuf"
        or not all(count >= 1 and float(count).is_integer() for count in counts)
    ):
        raise InputError(f"The shape for {name} is {str(shape)[:40]}. Give [rows, columns].")
    return int(counts[0]), int(counts[1])


def _about_a_stray_value(raster: Raster) -> list[str]:
    """A range would squeeze all other values into one end, and so hide the marker."""
    levels = np.unique(raster.values)
    if len(levels) < 16:
        return []
    return [
        f"{raster.name}: the value {stray:g} lies far from all others, and takes up the range. If "
        f"it marks missing cells, give nodata = {stray:g}."
        for stray, others in ((levels[0], levels[1:]), (levels[-1], levels[:-1]))
        if np.ptp(others) < 0.2 * np.ptp(levels)
    ]


def _require_positive(raster: Raster, name: str, has_levels: bool) -> None:
    values = raster.values
    if not len(bad := values[values < 0 if name == "sigma" else values <= 0]):
        return
    if has_levels:
        remedy = "Give a positive range for its levels, such as [1, 3]."
    elif bad.min() == bad.max():
        remedy = f"If {bad[0]:g} marks missing cells, give nodata = {bad[0]:g}."
    else:
        remedy = f"The least is {bad.min():.6g}. Check that it holds {name}, not its logarithm."
    raise InputError(
        f"{raster} cannot be {name}: {len(bad):,} of its {values.size:,} values are "
        f"{'negative' if name == 'sigma' else 'zero or negative'}. {remedy}"
    )
