"""Surfer's grids: text, and the binary ones of versions 6 and 7. Their first row is the south."""

import re
import struct

import numpy as np

from explorer.errors import InputError
from explorer.fields.grids import Grid
from explorer.io.grids.numberlines import read_body
from explorer.io.grids.reading import check_cell_count
from explorer.io.numerals import read_number
from explorer.support.arrays import Array
from explorer.support.files import Upload
from explorer.support.nodata import without_nodata

BINARY_MARKS = (b"DSBB", b"DSRB")
_TEXT_HEADER = re.compile(rb"\s*DSAA" + rb"\s+(\S{1,60})" * 8 + rb"(?=\s)")
_BLANK = 1.70141e38


def is_surfer_text(text: bytes) -> bool:
    return text[:100].lstrip().startswith(b"DSAA")


def read_surfer_text(name: str, text: bytes) -> Grid:
    header = _TEXT_HEADER.match(text)
    values = np.array([header and read_number(header[k].decode()) for k in range(1, 7)], float)
    shape = _shape(name, values[1], values[0])
    assert header is not None
    return _grid(name, read_body(name, text, header.end(), shape), values[2:], _BLANK)


def read_surfer_binary(file: Upload) -> Grid:
    content, blank = file.content, _BLANK
    try:
        if content.startswith(b"DSBB"):
            columns, rows, *ends = struct.unpack_from("<2h4d", content, 4)
            start, kind = 56, "<f4"
        else:
            grid = content.index(b"GRID", 0, 1000)
            rows, columns, x, y, dx, dy, *_, blank = struct.unpack_from("<2i8d", content, grid + 8)
            ends = [x, x + (columns - 1) * dx, y, y + (rows - 1) * dy]
            start, kind = content.index(b"DATA", grid + 80, grid + 1000) + 8, "<f8"
        shape = _shape(file.name, rows, columns)
        values = np.frombuffer(content, kind, rows * columns, start).reshape(shape)
    except InputError:
        raise
    except (ValueError, struct.error):
        raise InputError(f"{file.name} is cut short or damaged. Save the grid again.") from None
    return _grid(file.name, values, np.array(ends), blank)


def _shape(name: str, rows: float, columns: float) -> tuple[int, int]:
    if not (rows >= 2 and columns >= 2):
        raise InputError(f"{name} has an impossible Surfer header. Save the grid again.")
    check_cell_count(name, float(rows) * float(columns))
    return int(rows), int(columns)


def _grid(name: str, rows: Array, ends: Array, blank: float) -> Grid:
    if not (np.abs(ends) < 1e100).all():
        raise InputError(f"{name} has an impossible Surfer header. Save the grid again.")
    west, east, south, north = ends
    axes = np.linspace(west, east, rows.shape[1]), np.linspace(south, north, rows.shape[0])
    return Grid.from_axes(name, without_nodata(rows, blank).T[None], axes)
