"""The versioned TOML file that holds a problem."""

import re
import tomllib
from pathlib import Path
from typing import Any

from explorer import limits
from explorer.errors import InputError
from explorer.files import PathLike, Upload, read_file
from explorer.io.serial import problem_from_dict, problem_to_dict
from explorer.io.text import plain_utf8
from explorer.synthetic.problem import Problem

VERSION = 1
_MOST_ENTRIES = 500_000  # commas and lines: the TOML parser is pure Python
_LONG_DOTTED_KEY = re.compile(r"^(?:[^=#,.\n]*+\.){100}", re.MULTILINE)
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_WORD_PROCESSOR = str.maketrans("“”„‘’−\u00a0", '"""\'\'- ')


def load_problem(file: PathLike | Upload) -> Problem:
    """A file on disk may name grids and meshes relative to itself; an upload may not."""
    upload = read_file(file)
    stored = _parse(upload)
    version = stored.pop("version", VERSION)
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(
            f"{upload.name} has version {version}, and this program reads up to {VERSION}. "
            "Upgrade coefficient-explorer."
        )
    if version not in (VERSION, str(VERSION)):
        raise InputError(f"{upload.name} has the version {version!r}. Write version = {VERSION}.")
    folder = None if isinstance(file, Upload) else Path(file).parent
    try:
        return problem_from_dict({"name": Path(upload.name).stem, **stored}, folder)
    except InputError as error:
        raise InputError(f"{upload.name}: {error}") from error
    except RecursionError:
        raise InputError(f"{upload.name} nests its tables too deeply. Simplify it.") from None


def problem_to_toml(problem: Problem) -> str:
    """The text of a problem file that needs no other file."""
    import tomli_w

    return tomli_w.dumps({"version": VERSION, **problem_to_dict(problem)})


def _parse(file: Upload) -> dict[str, Any]:
    content = plain_utf8(file)
    if len(content) > limits.UPLOAD_BYTES or sum(map(content.count, b",\n")) > _MOST_ENTRIES:
        raise InputError(
            f"{file.name} is too large for a problem file. "
            "Keep large grids and meshes in files of their own."
        )
    text = content.decode()
    if _LONG_DOTTED_KEY.search(text):  # the parser's memory grows with the square of its length
        raise InputError(f"{file.name} nests its tables too deeply. Simplify it.")
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # it may have been pasted from a document
            return tomllib.loads(_CODE_FENCE.sub("", text).translate(_WORD_PROCESSOR))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file.name} is not valid TOML: {str(error)[:200]}. Save it as UTF-8, with each "
            'entry once, formulas in quotes and decimal points, as in D = "2 + 0.5*x".'
        ) from None
