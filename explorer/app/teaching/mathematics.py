"""A lesson's text as HTML, with the formulas between its dollar signs typeset."""

import re
from html import escape

from explorer.plots.static import typeset
from explorer.support.errors import InputError

# As in Pandoc, so that "$5 and $6" is no formula. \$ is a dollar sign.
_FORMULA = re.compile(r"(?<!\\)\$(?=\S)([^$]{1,200}?)(?<=[^\s\\])\$(?!\d)")


def as_html(text: str) -> str:
    """Escapes the words and typesets the formulas, or names one that cannot be read."""
    parts = []
    for number, part in enumerate(_FORMULA.split(text)):
        try:
            parts.append(typeset(part, True) if number % 2 else escape(part.replace(r"\$", "$")))
        except (ValueError, RecursionError):
            raise InputError(
                f"The formula ${part[:40]}$ cannot be typeset. Check its commands and braces, or "
                "write a dollar sign as \\$."
            ) from None
    return "".join(parts)


def as_words(text: str) -> str:
    """Returns text from before lessons had formulas, written so that none is seen in it."""
    return text.replace("$", r"\$")
