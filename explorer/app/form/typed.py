"""From the text of a box to the value of a survey's key, and back."""

import re
from collections.abc import Mapping, Sequence
from os.path import commonprefix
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
    """A number, as 7,5 and 0.1 % are too, or a table in braces; else the text, or None."""
    if text.lstrip().startswith("{") and (table := from_inline(text)) is not None:
        return table
    number = text.replace("−", "-").strip()
    number = re.sub(r"^([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)(?= *(?:%|\[.*\])?$)", r"\1.\2", number)
    try:
        return float(number.removesuffix("%")) / (100 if number.endswith("%") else 1)
    except ValueError:
        return (number if number.endswith("]") else text.strip()) or None


def negated(value: Any) -> Any:
    """A number, with any unit; or a formula. What is to be fitted stays."""
    if isinstance(value, float | int):
        return -value
    if not isinstance(value, str) or value == "fit":
        return value
    if found := re.fullmatch(r"(-?)([\d.eE+-]+ *\[.*\])", value):
        return found[2] if found[1] else f"-{found[2]}"
    return value[2:-1] if re.fullmatch(r"-\([^()]*\)", value) else f"-({value})"


def word_of(text: str) -> str | None:
    return text.strip() or None


def point_of(text: str, is_on_a_line: bool = False) -> Any:
    """A coordinate that is a formula may hold spaces, and commas within its brackets.

    A comma is the decimal mark on a line, and where a semicolon or space parts the coordinates.
    """
    if is_on_a_line or re.search(r"\d,\d+ *[; ] *[-−]?\d|\d *[; ] *[-−]?\d+,\d", text):
        text = re.sub(r"(?<![\d.,])(\d+),(\d+)(?![\d.,])", r"\1.\2", text)
    if re.search(r"(?<![\d.])[A-Za-z]", text):
        pieces = re.split(r"[,;](?![^(]*\))", re.sub(r"^\[(.*)\]$", r"\1", text.strip()))
    else:
        pieces = re.split(r"[\s,;]+", text.strip(" []()"))
    parts = [value_of(piece) for piece in pieces if piece.strip()]
    return parts if len(parts) > 1 else next(iter(parts), None)


def position_of(text: str, is_on_a_line: bool = False) -> Any:
    """A point or a body's name; or one of those minus another."""
    points = [point_of(each, is_on_a_line) for each in text.split(_MINUS, 1)]
    return dict(zip(("at", "minus"), points, strict=True)) if points[1:] else points[0]


def domain_of(text: str) -> str | None:
    """In 0; 7,5 the comma is a decimal mark."""
    if ";" in text or (re.search(r"\d,\d", text) and re.search(r"\d,? +[-\d]", text)):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text).replace(";", ",")
    return word_of(text)


def distinct_labels(names: Sequence[str], width: int) -> list[str]:
    """Long ones keep their start, and the part in which they differ from the others."""
    labels = []
    for name in names:
        starts = (commonprefix([name, e]) for e in names if e != name)  # noqa: RUF071
        shared = max(map(len, starts), default=0)
        start = min(max(shared - 4, 0), len(name) - width + 7)
        if len(name) > width and start > 6:
            name = f"{name[:6]}…{name[start:]}"
        labels.append(name if len(name) <= width else f"{name[: width - 1]}…")
    return [f"{e} ({k + 1})" if labels.count(e) > 1 else e for k, e in enumerate(labels)]


def parameters_of(text: str) -> Any:
    """As in `far = { start = 100 }, depth = { start = 1 }`. Other text stays, to be refused."""
    text = text.strip()
    return from_inline(text if text.startswith("{") else f"{{{text}}}") or text or None


def put(table: dict[str, Any], key: str, value: Any) -> None:
    """None removes the key."""
    table[key] = value
    if value is None:
        del table[key]
