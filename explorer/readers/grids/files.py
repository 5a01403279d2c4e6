"""Tells the format of a file of gridded values by its content, and reads it."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.fields.coerce import as_domain
from explorer.fem.fields.grids import Grid
from explorer.fem.fields.tabulated import Raster
from explorer.readers.grids import pictures
from explorer.readers.grids.pictures import on_its_scale
from explorer.readers.grids.reading import Reading, check_cell_count
from explorer.readers.grids.text import (
    BINARY_MARKS,
    has_a_grids_header,
    read_surfer_binary,
    read_text,
)
from explorer.readers.isolated import decode, refusing
from explorer.readers.nodata import without_nodata
from explorer.readers.tables.dates import is_moment
from explorer.readers.text import is_number, plain_utf8
from explorer.support.errors import InputError
from explorer.support.files import PathLike, Upload, noting_inputs, read_file
from explorer.support.headers import is_usual
from explorer.survey.units import metres_in

NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
NETCDF_COMPLAINT = "is not a readable NetCDF file. It may be damaged; save it again."
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MOST_COLUMNS = 15  # a table with more, and no header, is taken for a matrix
_DECODERS = {
    "tiff": (_TIFF_MARKS, "is not a readable TIFF. It may be damaged; save it again."),
    "netcdf": (NETCDF_MARKS, NETCDF_COMPLAINT),
}


def is_grid_file(file: Upload) -> bool:
    """Whether the file's format is one of grids. A matrix or a NetCDF file may also be a table."""
    if _is_picture(file.content) or file.content.startswith((*_TIFF_MARKS, *BINARY_MARKS)):
        return True
    head = (
        file.content[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    )  # in any encoding
    return has_a_grids_header(head.replace(b"\r", b"\n"))


def is_matrix(file: Upload) -> bool:
    """Whether a text has many columns of numbers, under titles perhaps, but under no header."""
    lines = file.content[:100_000].splitlines()[:30]
    rows = [re.split(rb"[\s,;]+", each.rstrip(b",; \t")) for each in lines]
    wide = [cells[2:] for cells in rows if len(cells) > _MOST_COLUMNS]
    if wide and any(is_moment(each.decode("latin-1")) for each in rows[-1][:3]):
        return False
    return len(wide) > min(len(rows) / 2, 5) and all(
        is_number(each.decode("latin-1")) for each in wide[0]
    )


def grids_among(files: Sequence[Upload]) -> tuple[Upload, ...]:
    """The files that belong together as a pair or a stack of grids, if there are several."""
    grids = [
        each for each in files if is_grid_file(each) or is_matrix(each) or each.suffix == ".xyz"
    ]
    return tuple(grids) if len(grids) > 1 else ()


def _is_picture(content: bytes) -> bool:
    return content.startswith(pictures.MARKS) and b"\0" in content[:1000]  # a table may begin BM


def read_grids(files: Sequence[Upload], reading: Reading) -> list[Grid]:
    """Reads each file as a grid, with NaN for missing values, and averages a long film.

    TIFF and NetCDF files are decoded in another process, many at a time.
    """
    reading = replace(reading, files=len(files))
    decoded: dict[int, Grid] = {}
    for decoder, (marks, complaint) in _DECODERS.items():
        if own := {k: each for k, each in enumerate(files) if each.content.startswith(marks)}:
            # The first one shows whether all of them would be too much.
            every = list(own.values())
            grids = decode(decoder, every[:1], complaint, reading=reading) if len(own) > 2 else []
            _check_total(files, len(own) * sum(each.layers.size for each in grids))
            grids += decode(decoder, every[len(grids) :], complaint, reading=reading)
            decoded |= dict(zip(own, grids, strict=True))
    found, total = [], 0
    for number, file in enumerate(files):
        grid = decoded.get(number) or _read(file, reading)
        if reading.nodata is not None and (grid.is_picture or number not in decoded):
            # Up to 1, it is a brightness as the field has it.
            marker = reading.nodata * (255 if grid.is_picture and reading.nodata <= 1 else 1)
            grid = replace(grid, layers=without_nodata(grid.layers, marker))
        if grid.full_shape is None:
            grid = grid.averaged(reading.share_of(file.name, prod(grid.shape), len(grid.layers)))
        found.append(grid.with_markers_missing())
        _check_total(files, total := total + grid.layers.size * (not reading.as_field))
    return found


def _check_total(files: Sequence[Upload], count: int) -> None:
    check_cell_count(f"{files[0].name}, with the other grids,", count)


def _read(file: Upload, reading: Reading) -> Grid:
    """Reads a file in one of the formats that need no process of their own."""
    if _is_picture(file.content):
        grid = pictures.read_picture(file, reading)
    elif file.content.startswith(BINARY_MARKS):
        grid = read_surfer_binary(file)
    elif file.content.startswith(b"\x93NUMPY"):
        grid = _read_npy(file, reading)
    else:
        grid = read_text(file.name, _text_of(file), reading)
    chosen, notes = reading.choose(file.name, [""] * len(grid.layers))
    return replace(grid, layers=grid.layers[chosen], notes=(*grid.notes, *notes))


def _text_of(file: Upload) -> bytes:
    """The text of a file that is in none of the binary formats that are known."""
    try:
        return plain_utf8(file)
    except InputError:
        if b"\0" not in file.content[:4000]:
            raise
    raise InputError(
        f"{file.name} is in no known format of grids. Save it as GeoTIFF, NetCDF, PNG or an "
        "ESRI ASCII grid; gdal_translate converts most others."
    )


def _read_npy(file: Upload, reading: Reading) -> Grid:
    """Reads NumPy's file of a matrix, or of a film whose first axis counts the frames."""
    with refusing(f"{file.name} is not a readable array. Save it again."):
        array = np.load(io.BytesIO(file.content), allow_pickle=False)
    most_axes = 2 if reading.as_field else 3
    if array.dtype.kind not in "biuf" or not 1 <= array.ndim <= most_axes or not array.size:
        raise InputError(f"{file.name} is not a matrix of real numbers. Save one with numpy.save.")
    if array.ndim == 3 and (share := reading.share_of(file.name, array[0].size, len(array))) < 1:
        frames = (without_nodata(each, reading.nodata) for each in array)
        grids = [Grid.from_rows(file.name, each).averaged(share) for each in frames]
        return replace(grids[0], layers=np.concatenate([each.layers for each in grids]))
    check_cell_count(file.name, array.size)
    if reading.shape is not None and np.prod(reading.shape) == array.size:
        array = array.reshape(reading.shape)
    return Grid.from_rows(file.name, without_nodata(np.atleast_2d(array), reading.nodata))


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
    """The rows and columns that the user gave as shape, checked to be two whole numbers."""
    if shape is None:
        return None
    counts = np.asarray(shape)
    is_two_numbers = counts.shape == (2,) and counts.dtype.kind in "iuf"
    if not (is_two_numbers and all(count >= 1 and float(count).is_integer() for count in counts)):
        raise InputError(f"The shape for {name} is {str(shape)[:40]}. Give [rows, columns].")
    return int(counts[0]), int(counts[1])


def _about_a_stray_value(raster: Raster) -> list[str]:
    """Warns of a value far from all others, which may be a marker that rescaling would hide."""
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
    """Refuses a D that is not positive, or a σ that is negative, with the likeliest remedy."""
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
