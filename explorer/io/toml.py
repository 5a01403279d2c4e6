"""Reads the TOML files that users write, each with a version."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from explorer import limits
from explorer.errors import InputError
from explorer.io.text import plain_utf8
from explorer.support.files import PathLike, Upload, read_file

_MOST_ENTRIES = 500_000  # commas and lines: the TOML parser is pure Python
_LONG_DOTTED_KEY = re.compile(r"^(?:[^=#,.\n]*+\.){100}", re.MULTILINE)
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
WORD_PROCESSOR = str.maketrans("“”„‘’−\u00a0", '"""\'\'- ')


def read_toml(file: PathLike | Upload, newest: int) -> tuple[str, dict[str, Any]]:
    """The file's name, and its keys without the version."""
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
    """Lets an error name the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except RecursionError:
        raise InputError(f"{name} nests its tables too deeply. Simplify it.") from None


def _parse(file: Upload) -> dict[str, Any]:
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
