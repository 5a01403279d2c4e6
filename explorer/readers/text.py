"""Turns bytes into text, and text into a number as people, spreadsheets and Fortran write it."""

import math
import re

from explorer.support.errors import InputError
from explorer.support.files import Upload

# Without this list, °C may be taken for Chinese. Other code pages only garble a label.
_CODE_PAGES = ["cp1252", "latin_1"]
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *_CODE_PAGES]
_ANY_MESS = 100.0  # by default it rejects short tables whose headers are full of signs
# Fixed-width exports fill a label up with these. A hole from a power cut is a block long.
_PADDING = re.compile(rb'(?<!\x00)\x00{1,255}(?=[,;\t|"\r\n])')
_MISSING = frozenset(
    {"", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "nan", "nd", "n.d.", "<na>", "\\n"}
    | {"null", "none", "missing", "nodata", "no data", "no_data", "#nv", "#n/a", "#div/0!"}
    | {"#value!", "#num!", "#ref!", "#name?", "#null!", "1.#qnan", "-1.#ind", "-nan(ind)"}
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TO_ASCII = {**str.maketrans("−–—", "---"), **_FULL_WIDTH}
_FORTRAN_EXPONENT = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+))(?:d([-+]?\d+))")
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran drops the E beyond E+99
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ \u00a0\u202f\u2009])\d{3}(\1\d{3})*([.,]\d*)?")


def plain_utf8(file: Upload) -> bytes:
    """The file's text in UTF-8, with line feeds and without a byte-order mark."""
    import charset_normalizer

    readings = charset_normalizer.from_bytes(
        file.content, cp_isolation=_ENCODINGS, threshold=_ANY_MESS
    )
    text = readings.best()
    if text is not None and text.encoding in _CODE_PAGES:  # it ranks "Ïƒ" above a lone σ
        text = next((each for each in readings if each.encoding == "utf_8"), text)
    content = b"" if text is None else str(text).replace("\ufeff", "").encode().rstrip(b"\x00\x1a")
    if text is None or (b"\x00" in content and b"\x00" in (content := _PADDING.sub(b"", content))):
        raise InputError(f"{file.name} is not a text file. Save it as UTF-8 text.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def read_number(text: str) -> float | None:
    """The number in a cell: NaN if the cell says that it is missing, and None for other text.

    A lone comma or point is the decimal mark. Whether 1,234 may mean a thousand and more is for the
    caller to judge from the rest of the file.
    """
    text = text.strip().lower()
    if text in _MISSING:
        return math.nan
    if "_" in text or "\uff3f" in text or len(text) > 400:  # Python would read 1_000
        return None
    try:
        return float(text)
    except ValueError:
        pass
    text = text.translate(_TO_ASCII).partition(" #")[0].strip().removeprefix("'")
    if match := _FORTRAN_EXPONENT.fullmatch(text) or _BARE_EXPONENT.fullmatch(text):
        text = f"{match[1]}e{match[2]}"
    elif match := _GROUPED.fullmatch(text):
        separator, more_groups, fraction = match.groups("")
        if fraction.startswith(separator):
            return None
        if separator not in ".," or more_groups or fraction:
            text = text.replace(separator, "")
    try:
        return None if text.endswith(",") else float(text.replace(",", "."))
    except ValueError:
        return math.nan if text in _MISSING else None


def is_number(text: str) -> bool:
    """Whether the text is a finite number, and so neither a word nor a mark of a missing value."""
    value = read_number(text)
    return value is not None and math.isfinite(value)
