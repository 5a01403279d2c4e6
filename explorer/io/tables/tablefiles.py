"""Tells the format of a measurement file by its content, and reads it."""

import io
import os
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.files import PathLike, Upload, read_file
from explorer.io.tables.arrayfiles import check_unpacked_size, read_matlab, read_numpy
from explorer.io.tables.arraytables import table_from_arrays
from explorer.io.tables.delimited import read_delimited
from explorer.io.tables.spreadsheets import read_workbook
from explorer.io.tables.table import Table
from explorer.io.text import plain_utf8
from explorer.io.textgrids import EsriGrid, is_esri_grid, read_esri_grid

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"CDF\x01": "a netCDF file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}
_REMEDY = "Save the table as CSV, xlsx, npz or mat."


def read_table(file: Any, columns: Mapping[str, str | None] | None = None) -> Table:
    """A table from a path, an Upload, a pair of ESRI grids, a DataFrame or named arrays.

    `columns` maps roles to headers where the headers do not say them. The roles may stay
    incomplete; `Table.require_roles` checks them.
    """
    return _read(file).assign(columns)


def _read(source: Any) -> Table:
    if isinstance(source, Table):
        return source
    if _is_file(source):
        return _read_upload(read_file(source))
    if hasattr(source, "items"):
        return table_from_arrays("the data", source.items())
    if isinstance(source, np.ndarray):
        return table_from_arrays("the data", [("", source)])
    if isinstance(source, Sequence) and len(source) in (1, 2) and all(map(_is_file, source)):
        return _read_grid_pair(*source) if len(source) == 2 else _read(source[0])
    raise InputError(
        f"Measurements cannot be read from this {type(source).__name__}. Give one file, two ESRI "
        "grids, a DataFrame or a dictionary of arrays."
    )


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Upload)


def _read_upload(file: Upload) -> Table:
    if file.content.startswith(b"PK\x03\x04"):
        return _read_archive(file)
    if file.content.startswith(b"\x93NUMPY"):
        return read_numpy(file)
    if b"\0" in file.content[:200] and (file.content[:6] == b"MATLAB" or file.suffix == ".mat"):
        return read_matlab(file)
    for mark, kind in _OTHER_FORMATS.items():
        if file.content.startswith(mark):
            raise InputError(f"{file.name} is {kind}. {_REMEDY}")
    text = plain_utf8(file)
    if is_esri_grid(text):
        raise InputError(f"{file.name} is a single ESRI grid. Give two, one for u1 and one for u2.")
    return read_delimited(file.name, text)


def _read_archive(file: Upload) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise InputError(f"{file.name} is damaged or incomplete. Save or copy it again.") from None
    # zipfile never yields more than a member's stated size.
    check_unpacked_size(file.name, sum(member.file_size for member in members))
    if any(member.filename.startswith("xl/") for member in members):
        return read_workbook(file)
    if all(member.filename.endswith(".npy") for member in members):
        return read_numpy(file)
    raise InputError(f"{file.name} is an archive, but not xlsx or npz. {_REMEDY}")


def _read_grid_pair(first_file: PathLike | Upload, second_file: PathLike | Upload) -> Table:
    uploads = read_file(first_file), read_file(second_file)
    first, second = map(_read_grid, uploads)
    name = " and ".join(upload.name for upload in uploads)
    offset = np.subtract([first.lower, first.upper], [second.lower, second.upper])
    cell = (first.upper[0] - first.lower[0]) / first.rows.shape[1]
    if first.rows.shape != second.rows.shape or np.abs(offset).max() > 1e-3 * cell:
        raise InputError(f"{name} differ in size, origin or cell size. Resample them to one grid.")
    seen = np.isfinite(first.rows) | np.isfinite(second.rows)
    if seen.sum() < 2:
        raise InputError(f"{name} hold almost only NODATA. Check their NODATA values.")
    arrays = [array[seen] for array in (*first.centres(), first.rows, second.rows)]
    table = table_from_arrays(name, zip(("x", "y", "u1", "u2"), arrays, strict=True))
    table = replace(table, cell_size=np.subtract(first.upper, first.lower) / first.rows.shape[::-1])
    if unseen := int((~seen).sum()):
        note = f"{name}: {unseen:,} cells are NODATA in both grids and are left out."
        return replace(table, rows_skipped=unseen, notes=(note,))
    return table


def _read_grid(file: Upload) -> EsriGrid:
    if not is_esri_grid(text := plain_utf8(file)):
        raise InputError(f"{file.name} is not an ESRI grid. Give two grids, or one table.")
    return read_esri_grid(file.name, text)
