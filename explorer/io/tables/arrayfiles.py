"""Reads named arrays from NumPy and MATLAB files. Nothing is unpickled."""

import io
import struct
import zlib
from contextlib import suppress

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.io.isolated import decode
from explorer.io.tables.arraytables import table_from_arrays
from explorer.io.tables.table import Table
from explorer.support.files import Upload

_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15


def read_numpy(file: Upload) -> Table:
    try:
        loaded = np.load(io.BytesIO(file.content), allow_pickle=False)
        named = [("", loaded)] if isinstance(loaded, np.ndarray) else list(loaded.items())
    except Exception as error:  # damaged archives and headers fail in many ways
        raise InputError(
            f"{file.name} is damaged or holds Python objects. Save plain arrays with numpy.savez."
        ) from error
    return table_from_arrays(file.name, named)


def read_matlab(file: Upload) -> Table:
    complaint = "is damaged or in MATLAB's format 7.3. Save plain arrays with save(name, '-v7')."
    with suppress(zlib.error):
        check_unpacked_size(file.name, _unpacked_size(file.content))
        return table_from_arrays(file.name, decode("matlab", [file], complaint)[0])
    raise InputError(f"{file.name} {complaint}")


def check_unpacked_size(name: str, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{name} unpacks to more than {limits.FILE_BYTES / 1e6:.0f} MB, which is the limit. "
            "Thin out the data or drop unused columns."
        )


def _unpacked_size(content: bytes) -> int:
    """A MAT file does not state it, so inflate a piece at a time, up to the limit."""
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
