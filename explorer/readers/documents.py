"""The TOML files that users write: their versions, their arrays, and the files that they name."""

import base64
import json
import os
import re
import tomllib
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from math import prod
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from explorer.readers.text import plain_utf8
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.files import PathLike, Upload, read_file
from explorer.support.typed import prefixing

_MOST_ENTRIES = 500_000  # commas and lines: the TOML parser is pure Python
_LONG_DOTTED_KEY = re.compile(r"^(?:[^=#,.\n]*+\.){100}", re.MULTILINE)
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
WORD_PROCESSOR = str.maketrans("“”„‘’−\u00a0", '"""\'\'- ')

_LARGEST_LIST = 400
_LARGEST_ARRAY = 5 * limits.TABLE_ROWS


def read_toml(file: PathLike | Upload, newest: int) -> tuple[str, dict[str, Any]]:
    """Returns a file's name and its keys, after checking that its version is at most `newest`."""
    upload = read_file(file)
    stored = _parse(upload)
    version = stored.pop("version", 1)
    if isinstance(version, int | float) and version > newest:
        raise InputError(
            f"{upload.name} has version {version}, and this program reads up to {newest}. "
            "Upgrade coefficient-explorer."
        )
    if not any(version in (each, str(each)) for each in range(1, newest + 1)):
        raise InputError(f"{upload.name} has the version {version!r}. Write version = {newest}.")
    return upload.name, stored


@contextmanager
def in_file(name: str) -> Iterator[None]:
    """Puts the file's name before the message of any InputError from inside."""
    try:
        with prefixing(name):
            yield
    except RecursionError:
        raise InputError(f"{name} nests its tables too deeply. Simplify it.") from None


def _parse(file: Upload) -> dict[str, Any]:
    """Parses TOML of a bounded size. It forgives a word processor's quotes, and code fences."""
    content = plain_utf8(file)
    if len(content) > limits.UPLOAD_BYTES or sum(map(content.count, b",\n")) > _MOST_ENTRIES:
        raise InputError(
            f"{file.name} is too large for a TOML file. "
            "Keep large tables, grids and meshes in files of their own."
        )
    text = content.decode()
    if _LONG_DOTTED_KEY.search(text):  # the parser's memory grows with the square of its length
        raise InputError(f"{file.name} nests its tables too deeply. Simplify it.")
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # it may have been pasted from a document
            return tomllib.loads(_CODE_FENCE.sub("", text).translate(WORD_PROCESSOR))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file.name} is not valid TOML: {str(error)[:200]}. Save it as UTF-8, with each "
            'entry once, formulas in quotes and decimal points, as in D = "2 + 0.5*x".'
        ) from None


def to_inline(value: Any) -> str:
    """Writes a value as TOML on one line, such as { fit = "constant", min = 0 }."""
    if not isinstance(value, Mapping):
        is_number = isinstance(value, float)
        return repr(value) if is_number else json.dumps(value, ensure_ascii=False, default=str)
    keys = (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key) for key in value)
    pairs = zip(keys, value.values(), strict=True)
    return "{ " + ", ".join(f"{key} = {to_inline(each)}" for key, each in pairs) + " }"


def from_inline(text: str) -> dict[str, Any] | None:
    """Reads a TOML table from one line, or returns None if the text is no such table."""
    try:
        table = tomllib.loads(f"table = {text.translate(WORD_PROCESSOR)}")["table"]
    except (ValueError, RecursionError):
        return None
    return table if isinstance(table, dict) else None


def pack_array(array: Array) -> Any:
    """An array as plain data: a list if it is short, and else its compressed bytes as text."""
    if array.size <= _LARGEST_LIST:
        return array.tolist()
    packed = zlib.compress(array.astype("<f8").tobytes())
    return {"shape": list(array.shape), "float64_zlib_base64": base64.b64encode(packed).decode()}


def unpack_array(stored: Any, name: str) -> Array:
    """Reads back what `pack_array` wrote, and never inflates more than the stated shape holds."""
    try:
        if not isinstance(stored, Mapping):
            return np.asarray(stored).astype(float, casting="same_kind")
        shape = [int(length) for length in stored["shape"]]
        if not 0 < prod(shape) <= _LARGEST_ARRAY:
            raise ValueError("too large")
        packed = base64.b64decode(stored["float64_zlib_base64"])
        inflater = zlib.decompressobj()
        raw = inflater.decompress(packed, 8 * prod(shape) + 1)
        if not inflater.eof:
            raise ValueError("cut short or too long")
        return np.frombuffer(raw, "<f8").reshape(shape)
    except (KeyError, TypeError, ValueError, OverflowError, zlib.error):
        raise InputError(
            f"{name} is not an array of at most {_LARGEST_ARRAY:,} numbers. "
            "Give lists of numbers, with rows of equal length."
        ) from None


class Folder:
    """Where the files that a document names are found: a folder on disk, or else some uploads.

    Without a folder, nothing but those uploads is ever opened.
    """

    def __init__(self, path: Path | None = None, uploads: Sequence[Upload] = ()) -> None:
        self._path, self._uploads = path, {each.name: each for each in uploads}

    def file(self, name: Any) -> Path | Upload:
        """The file of that name, which may be written with either kind of slash."""
        if not isinstance(name, str) or "\0" in name:
            raise InputError(f"{str(name)[:60]!r} is not a file name. Give one in quotes.")
        if self._path is not None:
            return self._path / name.replace("\\", "/")
        return self.upload(name)

    def files(self, names: Any) -> list[Path | Upload]:
        """The files of a list of names, or of one name in which * stands for any text."""
        if isinstance(names, list | tuple):
            return [self.file(os.fspath(e) if isinstance(e, os.PathLike) else e) for e in names]
        if "*" not in (pattern := PureWindowsPath(names)).name:
            return [self.file(names)]
        if self._path is None:
            there = list(self._uploads)
        else:
            there = [each.name for each in (self._path / pattern.parent.as_posix()).glob("*")]
        wanted = re.compile(".*".join(map(re.escape, pattern.name.split("*", 3))))
        if not (found := sorted(filter(wanted.fullmatch, there))):
            raise InputError(f"No file matches {names[:60]!r}. Check the name and the folder.")
        return [self.file(pattern.with_name(each).as_posix()) for each in found]

    def upload(self, name: str) -> Upload:
        # A browser sends a file's name without its folder.
        if (upload := self._uploads.get(PureWindowsPath(name).name)) is None:
            raise InputError(
                f"It names the file {name[:60]!r}, which was not uploaded with it. "
                "Upload that file too, or open this one from its folder."
            )
        return upload


def plain_data(keys: Mapping[str, Any], as_text: Callable[[Any], str] = os.fspath) -> Any:
    """A call's arguments as JSON could hold them, or None if one of them lives only in memory."""
    try:
        return json.loads(json.dumps(keys, default=as_text))
    except TypeError:
        return None
