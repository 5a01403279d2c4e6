"""The two ways in which a request can fail, and the checks of a table that a user wrote."""

import difflib
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

Place = tuple[str | int, ...]  # the keys that lead to a value of a survey


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""

    place: Place = ()


class SolverError(RuntimeError):
    """A computation broke down. The message says what to try."""


@contextmanager
def blaming(*keys: str | int) -> Iterator[None]:
    """Marks any InputError from inside as being about what these keys lead to."""
    try:
        yield
    except InputError as error:
        error.place = (*keys, *error.place)
        raise


def blamed(error: BaseException | None) -> Place:
    """Returns the keys that an error is about, through all errors that it has wrapped."""
    return (*error.place, *blamed(error.__cause__)) if isinstance(error, InputError) else ()


def check_keys(
    table: Mapping[str, Any], known: Collection[str], misplaced: Mapping[str, str] | None = None
) -> None:
    """Refuses an unknown key, and names the likeliest that was meant.

    `misplaced` gives the remedy for each key that belongs elsewhere in the file.
    """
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
    """Returns a user's value as a finite number, or refuses it under that name."""
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is {str(value)[:40]!r}. Give a finite number.")
