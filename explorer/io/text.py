"""Decodes text files, however they were saved."""

import codecs
import re

from explorer.errors import InputError
from explorer.support.files import Upload

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Fixed-width exports fill a label up with these. A hole from a power cut is a block long.
_PADDING = re.compile(rb'(?<!\x00)\x00{1,255}(?=[,;\t|"\r\n])')


def plain_utf8(file: Upload) -> bytes:
    """The text in UTF-8 with line feeds and no byte-order mark."""
    content = file.content
    try:
        if encoding := _wide_encoding(content):
            content = content.decode(encoding).encode()
        elif not content.isascii():
            content = _from_bytewise(content)
    except UnicodeError:
        raise InputError(
            f"{file.name} is damaged or is not text. Save it again as UTF-8 text."
        ) from None
    content = content.replace(codecs.BOM_UTF8, b"").rstrip(b"\x00\x1a")
    if b"\x00" in content and b"\x00" in (content := _PADDING.sub(b"", content)):
        raise InputError(f"{file.name} is not a text file. Save it as UTF-8 text.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit and Latin letter.
    even, odd = content[:4000:2].count(0), content[1:4000:2].count(0)
    if max(even, odd) > len(content[:4000]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_bytewise(content: bytes) -> bytes:
    text = content.decode(errors="replace")
    continuation_bytes = len(content) - len(text)
    if continuation_bytes >= text.count("\ufffd"):  # UTF-8, with a few stray bytes at most
        return text.encode()
    # Code pages agree on digits and signs, so a wrong guess can only garble a label.
    return content.decode("cp1252", errors="replace").encode()
