"""From the text of a box to the value of a survey's key, and back.

People type 7,5 for 7.5 as well as for the point (7, 5). Text that can be read in two ways is kept
as text, and `refuse_doubts` asks about it when the survey is built.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

from explorer.readers.documents import from_inline, to_inline
from explorer.readers.typed import (
    DIGITS_AND_UNIT,
    THOUSANDS_OR_DECIMALS,
    has_a_unit,
    lacks_a_unit,
    list_of,
    one_or_two,
    value_of,
)
from explorer.support.errors import InputError, blaming
from explorer.survey.unknowns import is_sought

FROM_FILE = "(as in the file)"
_MINUS = " minus "
_WORDS = ("name", "data", "baseline", "column", "columns", "file_units", "mesh", "readings")
_FUNCTIONALS = {"flux": "flow through", "mean": "mean over"}
_PLACES = ("sensors", "at", "minus", "screen", "nodata", "x", "y", "z")


def text_of(value: Any) -> str:
    """Returns what a box shows for that value.

    A table that no box could take shows as FROM_FILE.
    """
    if isinstance(value, list | tuple):
        return ", ".join(map(text_of, value))
    if isinstance(value, Mapping):
        if "at" in value and value.keys() <= {"at", "minus"}:
            return _MINUS.join(text_of(value[key]) for key in ("at", "minus") if key in value)
        for key in value.keys() & _FUNCTIONALS.keys() if len(value) == 1 else ():
            return f"{_FUNCTIONALS[key]} {value[key]}"
        is_inline = is_sought(value) or value.keys() & {"column", "saturated"}
        return to_inline(value) if is_inline else FROM_FILE
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def negated(value: Any) -> Any:
    """Returns the negative of a number, a formula, a column or an unknown.

    Negating twice gives back what was typed, so a box can show a pumped rate and store a source.
    """
    if isinstance(value, float | int):
        return -value
    if isinstance(value, Mapping):
        return _negated_table(value)
    if not isinstance(value, str) or value == "fit":
        return value
    if has_a_unit(value) or DIGITS_AND_UNIT.fullmatch(value):
        return value[1:] if value.startswith("-") else f"-{value.removeprefix('+')}"
    formula, unit = value, ""
    if found := re.fullmatch(r"(.*\))( *\[[^\[\]]*\])", value):
        formula, unit = found.groups()
    if formula.startswith("-(") and formula.endswith(")") and _is_balanced(formula[2:-1]):
        return formula[2:-1] + unit
    return f"-({formula}){unit}"


def _is_balanced(formula: str) -> bool:
    """Says whether no bracket closes before it has opened, as one does in 1) - (t."""
    depths = accumulate((each == "(") - (each == ")") for each in formula)
    return min(depths, default=0) >= 0


def _negated_table(table: Mapping[str, Any]) -> dict[str, Any]:
    """Negates a logged column by its factor, or an unknown by its limits, start and prior."""
    if "column" in table:
        factor = negated(table.get("factor", 1))
        others = {key: each for key, each in table.items() if key != "factor"}
        return others if factor == 1 else others | {"factor": factor}
    opposites = {"min": "max", "max": "min"}
    signed = (*opposites, "start", "prior", "mean")
    return {
        opposites.get(key, key): negated(each) if key in signed else each
        for key, each in table.items()
    }


def word_of(text: str) -> str | None:
    """Returns the text without the spaces around it, or None if it is empty."""
    return text.strip() or None


def point_of(text: str, is_one: bool | None = False) -> Any:
    """Returns one coordinate, or a list of them. What can be read in two ways stays text.

    `is_one` says whether a place is a single number, and is None if it may or may not be.
    """
    text = text.replace("−", "-").strip()
    if is_one and DIGITS_AND_UNIT.fullmatch(text):
        return value_of(text)
    if is_one is None and one_or_two(text):
        return text
    parts = list_of(text)
    if lacks_a_unit(parts):
        return text
    return parts if len(parts) > 1 else next(iter(parts), None)


def codes_of(text: str) -> list[Any] | None:
    """Returns a logger's error codes. None stands for the usual ones, and [] for none at all."""
    if text.strip().lower() in ("none", "[]"):
        return []
    return [text.strip()] if one_or_two(text.strip()) else list_of(text) or None


def text_of_codes(codes: Any) -> str:
    """Returns the text from which `codes_of` reads these codes."""
    return "none" if codes == [] else text_of(codes)


def position_of(text: str, is_one: bool | None = False) -> Any:
    """Returns a sensor's position: a point, a body's name, or one of those minus another.

    It may also be "flow through" a side or a body, or "mean over" a region.
    """
    for key, words in _FUNCTIONALS.items():
        if found := re.fullmatch(
            rf" *(?:{words}|{key}(?: through| over| of)?) +(.+?) *", text, re.I
        ):
            return {key: found[1]}
    points = [point_of(each, is_one) for each in text.split(_MINUS, 1)]
    return dict(zip(("at", "minus"), points, strict=True)) if points[1:] else points[0]


def is_a_flow(position: Any) -> bool:
    """Says whether a sensor with that position reads a flow."""
    return isinstance(position, Mapping) and "flux" in position


def domain_of(text: str) -> str | None:
    """Returns a domain as a survey file writes it: any shape's name, then the ends of each axis.

    One length, such as 30 cm, means an interval from 0.
    """
    text = text.strip()
    if has_a_unit(text):
        return f"0, {text}"
    if one_or_two(text) and not text[-1].isdigit():
        return text
    shape, ends = split_domain(text)
    return f"{shape} {text_of(ends)}".strip() or None


def split_domain(text: str) -> tuple[str, list[Any]]:
    """Returns the name of a domain's shape, or empty text, and the ends of its axes."""
    shape = re.match(r"(?!inf)[A-Za-z][A-Za-z -]*(?<![ -])|", text)
    assert shape is not None
    axes = re.split(r"(?<=[])]) *x *(?=[\[(])|×|:", text[shape.end() :].replace("∞", "inf"))
    return shape[0], [end for axis in axes for end in list_of(axis)]


def _shared_start(one: str, other: str) -> int:
    """Counts the first characters in which the two agree."""
    differences = (k for k, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differences, min(len(one), len(other)))


def distinct_labels(names: Sequence[str], width: int) -> list[str]:
    """Shortens names to that width, and keeps them apart.

    A long name keeps its start, and the part in which it differs from the others.
    """
    labels = []
    for name in names:
        shared = max((_shared_start(name, each) for each in names if each != name), default=0)
        start = min(max(shared - 4, 0), len(name) - width + 7)
        if len(name) > width and start > 6:
            name = f"{name[:6]}…{name[start:]}"
        labels.append(name if len(name) <= width else f"{name[: width - 1]}…")
    return [f"{e} ({k + 1})" if labels.count(e) > 1 else e for k, e in enumerate(labels)]


def parameters_of(text: str) -> Any:
    """Reads named unknowns, as in `far = { start = 100 }`. Other text stays, to be refused."""
    text = text.strip()
    return from_inline(text if text.startswith("{") else f"{{{text}}}") or text or None


def put(table: dict[str, Any], key: str, value: Any) -> None:
    """Sets the key, or removes it if the value is None."""
    table[key] = value
    if value is None:
        del table[key]


def value_at(table: Any, keys: Sequence[str]) -> Any:
    """Returns what the keys lead to through nested tables, or None if they lead nowhere."""
    for key in keys:
        table = table.get(key) if isinstance(table, Mapping) else None
    return table


def put_at(table: dict[str, Any], keys: Sequence[str], value: Any) -> None:
    """Does what `put` does, through nested tables. An inner table goes once it is empty."""
    if keys[1:]:
        inner = dict(given) if isinstance(given := table.get(keys[0]), Mapping) else {}
        put_at(inner, keys[1:], value)
        value = inner or None
    put(table, keys[0], value)


def is_logged(value: Any) -> bool:
    """Says whether an amount, such as a rate, is read from a column of the table."""
    return isinstance(value, Mapping) and "column" in value


def refuse_doubts(value: Any, key: str = "") -> None:
    """Refuses any text that can be read in two ways, and blames its place.

    `value` is the table of a survey or an experiment, or else what such a table holds at `key`.
    """
    if isinstance(value, str):
        _refuse_text(value, key)
    elif isinstance(value, list):
        for number, each in enumerate(value):
            with blaming(number):
                refuse_doubts(each, key)
    elif isinstance(value, Mapping):
        for name, each in value.items():
            with blaming(name):
                if key == "sensors":
                    refuse_doubts(each, "at")
                elif name not in _WORDS:
                    refuse_doubts(each, name)


def _refuse_text(text: str, key: str) -> None:
    """Raises an InputError that offers both readings, if the text has two."""
    if re.search(r"\w\(|:", text):  # there commas part a function's arguments, or ranges
        return
    if found := THOUSANDS_OR_DECIMALS.search(text):
        whole = found[0].replace(",", "")
        fraction = found[0].replace(",", ".").rstrip("0").rstrip(".")
        raise InputError(f"{found[0]} may mean {whole} or {fraction}. Type the one that you mean.")
    # A domain is one length only with a unit.
    may_be_one = key in _PLACES or (key == "domain" and not text[-1:].isdigit())
    if may_be_one and (ways := one_or_two(text)):
        raise InputError(
            f"{text[:40]} may be one number or two. Type {ways[0][:40]} for one, or "
            f"{ways[1][:80]} for two."
        )
    numbers = split_domain(text)[1] if key == "domain" else list_of(text) if key in _PLACES else []
    if lacks_a_unit(numbers):
        raise InputError(f"In {text[:40]}, some numbers have no unit. Type one behind each.")
