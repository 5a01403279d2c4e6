"""From the text of a box to the value of a survey's key, and back."""

import re
from collections.abc import Mapping
from typing import Any

from explorer.io.inline import from_inline, to_inline
from explorer.model.sought import is_sought

FROM_FILE = "(as in the file)"
_MINUS = " minus "


def text_of(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(text_of, value))
    if isinstance(value, Mapping):
        if "at" in value and value.keys() <= {"at", "minus"}:
            return _MINUS.join(text_of(value[key]) for key in ("at", "minus") if key in value)
        return to_inline(value) if is_sought(value) or "column" in value else FROM_FILE
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def value_of(text: str) -> Any:
    """A number or a table in braces if it is one, else the text; None if it is empty."""
    if text.lstrip().startswith("{") and (table := from_inline(text)) is not None:
        return table
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return text.strip() or None


def word_of(text: str) -> str | None:
    return text.strip() or None


def point_of(text: str) -> Any:
    """A coordinate that is a formula may hold spaces, and commas within its brackets."""
    if re.search(r"(?<![\d.])[A-Za-z]", text):
        pieces = re.split(r"[,;](?![^(]*\))", re.sub(r"^\[(.*)\]$", r"\1", text.strip()))
    else:
        pieces = re.split(r"[\s,;]+", text.strip(" []()"))
    parts = [value_of(piece) for piece in pieces if piece.strip()]
    return parts if len(parts) > 1 else next(iter(parts), None)


def position_of(text: str) -> Any:
    """A point or a body's name; or one of those minus another."""
    first, minus, second = text.partition(_MINUS)
    return {"at": point_of(first), "minus": point_of(second)} if minus else point_of(text)


def parameters_of(text: str) -> Any:
    """As in `far = { start = 100 }, depth = { start = 1 }`. Other text stays, to be refused."""
    text = text.strip()
    return from_inline(text if text.startswith("{") else f"{{{text}}}") or text or None


def put(table: dict[str, Any], key: str, value: Any) -> None:
    """None removes the key."""
    table[key] = value
    if value is None:
        del table[key]
