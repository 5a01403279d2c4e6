"""Numbers as people type them into a box: with a decimal comma, a unit, or several in a row."""

import re
from collections.abc import Sequence
from math import inf
from typing import Any

from explorer.readers.documents import from_inline

_OUTSIDE_BRACKETS = r"(?![^(]*\))"
_NO_UNIT = r"[eE][-+]?\d|(?:[xyzte]|pi)\b"  # an exponent, or a formula such as 2 x
_BARE_UNIT = rf"(?!{_NO_UNIT})(?:[^\W\d]|°)(?:[\w°/^*·. ]|(?<! )-(?=\d))*"
_UNIT = rf"(?: *(?:%|\[[^\[\]]*\]|{_BARE_UNIT}))"
_QUANTITY = re.compile(rf"([-+]?)((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)({_UNIT})")
DIGITS_AND_UNIT = re.compile(rf"([-+]?\d[\d.,]*)((?:[eE][-+]?\d+)?{_UNIT}?)")
_COMMA_GROUPS = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:,\d{3}){2,}|(?:,\d{3})+\.\d+)")
_POINT_GROUPS = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:\.\d{3}){2,}|(?:\.\d{3})+,\d+)")
# A comma that may group thousands, or be the decimal mark.
THOUSANDS_OR_DECIMALS = re.compile(r"(?<![\d.])(?<!\d,)[1-9]\d{0,2},\d{3}(?![\d.]|,\d)")


def value_of(text: str) -> Any:
    """Returns the number or the table in braces that the text means; else the text, or None.

    7,5 and 0.1 % are numbers. A number with a unit stays text, for the survey to convert. So does
    1,200, which is asked about later.
    """
    if text.lstrip().startswith("{") and (table := from_inline(text)) is not None:
        return table
    text = text.replace("−", "-").strip()
    if found := DIGITS_AND_UNIT.fullmatch(text):
        text = _with_a_decimal_point(found[1]) + found[2]
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return text or None


def _with_a_decimal_point(digits: str) -> str:
    """Rewrites digits as Python reads them, unless they can be read in two ways or in none."""
    if _COMMA_GROUPS.fullmatch(digits):
        return digits.replace(",", "")
    if _POINT_GROUPS.fullmatch(digits):
        return digits.replace(".", "").replace(",", ".")
    if re.fullmatch(r"[-+]?\d+,\d+", digits) and not THOUSANDS_OR_DECIMALS.search(digits):
        return digits.replace(",", ".")
    return digits


def has_a_unit(value: Any) -> bool:
    """Says whether the value is one number with a unit, such as 7 cm."""
    return isinstance(value, str) and _QUANTITY.fullmatch(value) is not None


def is_one_number(value: Any) -> bool:
    """Says whether the value is a single number, with or without a unit."""
    return isinstance(value, float | int) or has_a_unit(value)


def list_of(text: str) -> list[Any]:
    """Splits the text into numbers or formulas.

    A formula may hold spaces, and commas within its brackets. A comma between digits is the decimal
    mark if something else parts the numbers.
    """
    text = text.replace("−", "-").strip()
    if found := re.fullmatch(r"\[(.*)\]|\(([^()]*)\)", text):
        text = found[1] or found[2] or ""
    has_words = re.search(r"(?<![\d.])[A-Za-z]|\d[^\W\deE]", text.replace("inf", ""))
    separator = r"(?:;|,\s)" if has_words else r"(?:;|,?\s)"
    pieces = re.split(separator + _OUTSIDE_BRACKETS, text)
    if len(pieces) == 1:
        pieces = re.split("," + _OUTSIDE_BRACKETS, text)
    return [value_of(each) for each in pieces if each.strip()]


def one_or_two(text: str) -> tuple[str, str] | None:
    """For ambiguous text such as 7,5 cm, returns how to type it as one number and as two."""
    found = DIGITS_AND_UNIT.fullmatch(text)
    if not found or found[1].count(",") != 1 or re.search(r",0{0,2}$", found[1]):
        return None
    first, second = found[1].split(",")
    unit = found[2]
    one = _with_a_decimal_point(found[1])
    if "," in one and not THOUSANDS_OR_DECIMALS.search(one):
        return None
    return one + unit, f"{first}{unit}, {second}{unit}"


def lacks_a_unit(numbers: Sequence[Any]) -> bool:
    """Says whether only some numbers have a unit, as in 30, 40 ft, where it may be meant for
    both.
    """
    is_bare = any(isinstance(each, float) and 0 < abs(each) < inf for each in numbers)
    return is_bare and any(map(has_a_unit, numbers))
