"""Typed numbers that can be read in two ways. A box keeps them as text, and here they are asked."""

import re
from collections.abc import Mapping
from typing import Any

from explorer.app.form.typed import (
    THOUSANDS_OR_DECIMALS,
    lacks_a_unit,
    list_of,
    one_or_two,
    split_domain,
)
from explorer.errors import InputError, blaming

_WORDS = ("name", "data", "baseline", "column", "columns", "file_units", "mesh", "readings")
_PLACES = ("sensors", "at", "minus", "screen", "nodata", "x", "y", "z")


def refuse_doubts(keys: Mapping[str, Any]) -> None:
    """Of a survey or an experiment. The error blames the key."""
    for key, value in keys.items():
        if key not in _WORDS:
            with blaming(key):
                _refuse(value, key)


def _refuse(value: Any, key: str) -> None:
    if isinstance(value, str):
        _refuse_text(value, key)
    elif isinstance(value, list):
        for number, each in enumerate(value):
            with blaming(number):
                _refuse(each, key)
    elif isinstance(value, Mapping) and key == "sensors":
        for name, place in value.items():
            with blaming(name):
                _refuse(place, "at")
    elif isinstance(value, Mapping):
        refuse_doubts(value)


def _may_be_one(text: str, key: str) -> bool:
    """A domain is one length only with a unit."""
    return key != "domain" or not text[-1].isdigit()


def _refuse_text(text: str, key: str) -> None:
    if re.search(r"\w\(|:", text):  # there commas part a function's arguments, or ranges
        return
    if found := THOUSANDS_OR_DECIMALS.search(text):
        whole = found[0].replace(",", "")
        fraction = found[0].replace(",", ".").rstrip("0").rstrip(".")
        raise InputError(f"{found[0]} may mean {whole} or {fraction}. Type the one that you mean.")
    if key in (*_PLACES, "domain") and (ways := one_or_two(text)) and _may_be_one(text, key):
        raise InputError(
            f"{text[:40]} may be one number or two. Type {ways[0][:40]} for one, or "
            f"{ways[1][:80]} for two."
        )
    numbers = split_domain(text)[1] if key == "domain" else list_of(text) if key in _PLACES else []
    if lacks_a_unit(numbers):
        raise InputError(f"In {text[:40]}, some numbers have no unit. Type one behind each.")
