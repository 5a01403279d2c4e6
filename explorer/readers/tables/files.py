"""Tells the format of a measurement file by its content, and reads it."""

import io
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.fem.fields.grids import is_xarray
from explorer.readers.grids.files import NETCDF_COMPLAINT, NETCDF_MARKS, is_grid_file, is_matrix
from explorer.readers.isolated import decode, refusing
from explorer.readers.tables.arrays import table_from_arrays, table_from_frame, table_from_xarray
from explorer.readers.tables.delimited import read_delimited
from explorer.readers.tables.films import table_from_grids
from explorer.readers.tables.spreadsheets import read_workbook
from explorer.readers.tables.table import Table
from explorer.readers.text import plain_utf8
from explorer.support import limits
from explorer.support.errors import InputError
from explorer.support.files import Upload, read_file, read_files
from explorer.support.headers import count_roles
from explorer.support.typed import refusal

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
}
_REMEDY = "Save the table as CSV, xlsx, NetCDF, npz or mat."
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15  # the type of an element


def read_table(source: Any) -> Table:
    """Reads a table from a path, an Upload, several grids, a DataFrame, xarray or named arrays."""
    if isinstance(source, Table):
        return source
    if _is_file(source):
        return _read_upload(read_file(source))
    if is_xarray(source):
        return table_from_xarray("the data", source)
    if hasattr(source, "reset_index"):
        return table_from_frame("the data", source.to_frame() if source.ndim == 1 else source)
    if hasattr(source, "items"):
        if (joined := _as_dataset(source)) is not None:
            return table_from_xarray("the data", joined)
        return table_from_arrays("the data", source.items())
    if isinstance(source, np.ndarray):
        return table_from_arrays("the data", [("", source)])
    if isinstance(source, Sequence) and source and all(map(_is_file, source)):
        return table_from_grids(read_files(source)) if len(source) > 1 else read_table(source[0])
    raise InputError(
        f"Measurements cannot be read from this {type(source).__name__}. Give one file, several "
        "grids, a DataFrame, a Dataset or a dictionary of arrays."
    )


def _as_dataset(named: Any) -> Any:
    """The arrays as a Dataset if each has named axes, which may then come in any order."""
    arrays = [each for _, each in named.items() if not np.isscalar(each)]
    if not (arrays and all(map(is_xarray, arrays))):
        return None
    import xarray

    try:
        return xarray.Dataset(dict(named))
    except ValueError as error:
        raise InputError(f"The arrays do not share their coordinates: {error}") from error


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Upload)


def _read_upload(file: Upload) -> Table:
    """Reads a file in the format that its first bytes show, and else as text."""
    if file.content.startswith(b"PK\x03\x04"):
        return _read_archive(file)
    if file.content.startswith(b"\x93NUMPY"):
        is_stack = re.search(rb"'shape': \((\d+, ){2}\d+\)", file.content[:500])
        return table_from_grids([file]) if is_stack else _read_numpy(file)
    if file.content.startswith(NETCDF_MARKS):
        (data,) = decode("netcdf", [file], NETCDF_COMPLAINT, reading=None)
        return table_from_xarray(file.name, data)
    if is_grid_file(file):
        return table_from_grids([file])
    if b"\0" in file.content[:200] and (file.content[:6] == b"MATLAB" or file.suffix == ".mat"):
        return _read_matlab(file)
    for mark, kind in _OTHER_FORMATS.items():
        if file.content.startswith(mark):
            raise InputError(f"{file.name} is {kind}. {_REMEDY}")
    try:
        return replace(read_delimited(file.name, plain_utf8(file)), text=file)
    except InputError:
        with suppress(InputError):  # it may be wider than a table can be
            if is_matrix(file):
                return table_from_grids([file])
        raise


def as_asked(table: Table, entry: Mapping[str, Any]) -> Table:
    """The table read again if an experiment's keys call for a decimal mark, or for a matrix."""
    if (decimal := entry.get("decimal")) not in (None, ",", "."):
        raise refusal(f'decimal is {str(decimal)[:40]!r}. Give "," or ".".', "decimal")
    if (file := table.text) is None:
        return table
    has_named_columns = {"sensors", "columns"} & entry.keys() or count_roles(table.headers) >= 2
    if not has_named_columns and is_matrix(file):
        return table_from_grids([file])
    if decimal == table.decimal:
        return table
    return replace(read_delimited(file.name, plain_utf8(file), decimal), text=file, decimal=decimal)


def _read_archive(file: Upload) -> Table:
    """Reads a zip archive, which both xlsx and npz are."""
    with refusing(f"{file.name} is damaged or incomplete. Save or copy it again."):
        members = zipfile.ZipFile(io.BytesIO(file.content)).infolist()
    # zipfile never yields more than a member's stated size.
    _check_unpacked_size(file.name, sum(member.file_size for member in members))
    if any(member.filename.startswith("xl/") for member in members):
        return read_workbook(file)
    if all(member.filename.endswith(".npy") for member in members):
        return _read_numpy(file)
    raise InputError(f"{file.name} is an archive, but not xlsx or npz. {_REMEDY}")


def _read_numpy(file: Upload) -> Table:
    remedy = "Save plain arrays with numpy.savez."
    with refusing(f"{file.name} is damaged or holds Python objects. {remedy}"):
        loaded = np.load(io.BytesIO(file.content), allow_pickle=False)
        named = [("", loaded)] if isinstance(loaded, np.ndarray) else list(loaded.items())
    return table_from_arrays(file.name, named)


def _read_matlab(file: Upload) -> Table:
    complaint = "is damaged or in MATLAB's format 7.3. Save plain arrays with save(name, '-v7')."
    with refusing(f"{file.name} {complaint}"):
        _check_unpacked_size(file.name, _unpacked_size(file.content))
    return table_from_arrays(file.name, decode("matlab", [file], complaint)[0])


def _check_unpacked_size(name: str, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{name} unpacks to more than {limits.FILE_BYTES / 1e6:.0f} MB, which is the limit. "
            "Thin out the data or drop unused columns."
        )


def _unpacked_size(content: bytes) -> int:
    """A MAT file does not state its size, so this inflates a piece at a time, up to the limit."""
    if not content.startswith(b"MATLAB 5"):
        return len(content)
    tag = "<II" if content[126:128] == b"IM" else ">II"
    start, size = _MAT_HEADER_BYTES, 0
    while start + 8 <= len(content) and size <= limits.FILE_BYTES:
        kind, length = struct.unpack_from(tag, content, start)
        if not length:
            break
        element = memoryview(content)[start + 8 : start + 8 + length]
        start += 8 + length
        if kind != _MAT_COMPRESSED:
            size += len(element)
            continue
        inflater = zlib.decompressobj()
        for offset in range(0, len(element), 16_384):
            size += len(inflater.decompress(element[offset : offset + 16_384]))
            if size > limits.FILE_BYTES:
                break
    return size
