"""Tells the format of a file of gridded values by its content, and reads it."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from explorer.errors import InputError
from explorer.fields.grids import Grid
from explorer.io.grids import pictures, surfer
from explorer.io.grids.esri import is_esri_grid, read_esri_grid
from explorer.io.grids.matrices import read_text_matrix
from explorer.io.grids.reading import Reading, check_cell_count
from explorer.io.isolated import decode
from explorer.io.numerals import is_number
from explorer.io.tables.dates import is_moment
from explorer.io.text import plain_utf8
from explorer.support.files import Upload
from explorer.support.nodata import without_nodata

NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
NETCDF_COMPLAINT = "is not a readable NetCDF file. It may be damaged; save it again."
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MOST_COLUMNS = 15  # a table with more, and no header, is taken for a matrix
_DECODERS = {
    "tiff": (_TIFF_MARKS, "is not a readable TIFF. It may be damaged; save it again."),
    "netcdf": (NETCDF_MARKS, NETCDF_COMPLAINT),
}


def is_grid_file(file: Upload) -> bool:
    """Whether its format says so. A matrix in text or a NetCDF file may also be a table."""
    content, text = (
        file.content,
        file.content[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe"),
    )
    is_binary = _is_picture(content) or content.startswith((*_TIFF_MARKS, *surfer.BINARY_MARKS))
    return is_binary or surfer.is_surfer_text(text) or is_esri_grid(text.replace(b"\r", b"\n"))


def is_matrix(file: Upload) -> bool:
    """Many columns of numbers, under titles perhaps, but under no header."""
    lines = file.content[:100_000].splitlines()[:30]
    rows = [re.split(rb"[\s,;]+", each.rstrip(b",; \t")) for each in lines]
    wide = [cells[2:] for cells in rows if len(cells) > _MOST_COLUMNS]
    if wide and any(is_moment(each.decode("latin-1")) for each in rows[-1][:3]):
        return False
    return len(wide) > min(len(rows) / 2, 5) and all(
        is_number(each.decode("latin-1")) for each in wide[0]
    )


def grids_among(files: Sequence[Upload]) -> tuple[Upload, ...]:
    """Those that belong together as a pair or a stack, if there are several."""
    grids = [
        each for each in files if is_grid_file(each) or is_matrix(each) or each.suffix == ".xyz"
    ]
    return tuple(grids) if len(grids) > 1 else ()


def _is_picture(content: bytes) -> bool:
    return content.startswith(pictures.MARKS) and b"\0" in content[:1000]  # a table may begin BM


def read_grids(files: Sequence[Upload], reading: Reading) -> list[Grid]:
    reading = replace(reading, files=len(files))
    decoded: dict[int, Grid] = {}
    for decoder, (marks, complaint) in _DECODERS.items():
        if own := {k: each for k, each in enumerate(files) if each.content.startswith(marks)}:
            # The first few show whether all of them would be too much.
            first, *others = own.values()
            grids = decode(decoder, [first], complaint, reading=reading) if len(own) > 2 else []
            _check_total(files, len(own) * sum(each.layers.size for each in grids))
            grids += decode(
                decoder, others if grids else [first, *others], complaint, reading=reading
            )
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
    if _is_picture(file.content):
        grid = pictures.read_picture(file, reading)
    elif file.content.startswith(surfer.BINARY_MARKS):
        grid = surfer.read_surfer_binary(file)
    elif file.content.startswith(b"\x93NUMPY"):
        grid = _read_npy(file, reading)
    elif b"\0" in file.content[:4000] and not _is_text(file):
        raise InputError(
            f"{file.name} is in no known format of grids. Save it as GeoTIFF, NetCDF, PNG or an "
            "ESRI ASCII grid; gdal_translate converts most others."
        )
    elif is_esri_grid(text := plain_utf8(file)):
        grid = read_esri_grid(file.name, text)
    elif surfer.is_surfer_text(text):
        grid = surfer.read_surfer_text(file.name, text)
    else:
        grid = read_text_matrix(file.name, text, reading)
    chosen, notes = reading.choose(file.name, [""] * len(grid.layers))
    return replace(grid, layers=grid.layers[chosen], notes=(*grid.notes, *notes))


def _is_text(file: Upload) -> bool:
    try:
        plain_utf8(file)
    except InputError:
        return False
    return True


def _read_npy(file: Upload, reading: Reading) -> Grid:
    try:
        array = np.load(io.BytesIO(file.content), allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"{file.name} is not a readable array. Save it again.") from error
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
