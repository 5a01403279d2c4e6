"""Decodes text files."""

import re

from explorer.errors import InputError
from explorer.support.files import Upload

# Without this list, °C may be taken for Chinese. Other code pages only garble a label.
_CODE_PAGES = ["cp1252", "latin_1"]
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *_CODE_PAGES]
_ANY_MESS = 100.0  # by default it rejects short tables whose headers are full of signs
# Fixed-width exports fill a label up with these. A hole from a power cut is a block long.
_PADDING = re.compile(rb'(?<!\x00)\x00{1,255}(?=[,;\t|"\r\n])')


def plain_utf8(file: Upload) -> bytes:
    """The text in UTF-8 with line feeds and no byte-order mark."""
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
