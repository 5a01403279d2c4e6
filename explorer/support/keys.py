"""Checks the keys and the numbers of a table that a user wrote."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from explorer.errors import InputError


def check_keys(
    table: Mapping[str, Any], known: Collection[str], misplaced: Mapping[str, str] | None = None
) -> None:
    """`misplaced` gives the remedy for each key that belongs elsewhere in the file."""
    for key in table:
        if key in known:
            continue
        by_lower_case = {name.lower(): name for name in known}
        wanted = str(key)[:40].lower().replace("σ", "sigma")
        close = difflib.get_close_matches(wanted, by_lower_case, 1)
        if misplaced and key in misplaced:
            remedy = misplaced[key]
        elif close:
            remedy = f"Did you mean {by_lower_case[close[0]]}?"
        else:
            remedy = f"Use one of {', '.join(known)}."
        raise InputError(f"The key {str(key)[:40]!r} is unknown here. {remedy}")


def as_number(value: Any, name: str) -> float:
    try:
        if not isinstance(value, bool) and np.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is {str(value)[:40]!r}. Give a finite number.")
