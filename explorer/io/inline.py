"""A small TOML table on one line, as a box of a form holds it."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from explorer.io.toml import WORD_PROCESSOR


def to_inline(value: Any) -> str:
    if not isinstance(value, Mapping):
        is_number = isinstance(value, float)
        return repr(value) if is_number else json.dumps(value, ensure_ascii=False, default=str)
    keys = (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key) for key in value)
    pairs = zip(keys, value.values(), strict=True)
    return "{ " + ", ".join(f"{key} = {to_inline(each)}" for key, each in pairs) + " }"


def from_inline(text: str) -> dict[str, Any] | None:
    """None if it is no such table."""
    try:
        table = tomllib.loads(f"table = {text.translate(WORD_PROCESSOR)}")["table"]
    except (ValueError, RecursionError):
        return None
    return table if isinstance(table, dict) else None
