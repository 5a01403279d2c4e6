"""Checks of the values that a user types: what kind each must be, and errors that say where."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.support.errors import InputError, check_keys


@contextmanager
def prefixing(label: str) -> Iterator[None]:
    """Puts `label: ` before the message of an InputError from inside, to say where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from error


def checked_table(
    value: Any, name: str, example: str, keys: Collection[str] | None = None
) -> Mapping[str, Any]:
    """Returns the value if it is a table that has none but these `keys`, and else refuses it."""
    if not isinstance(value, Mapping):
        raise InputError(f"{name} is not a table. Write it as {example}.")
    if keys is not None:
        check_keys(value, keys)
    return value


def checked_text(value: Any, name: str) -> str:
    """Returns the value if it is text, and else refuses it."""
    if not isinstance(value, str):
        raise InputError(f"{name} is not text. Put it in quotes.")
    return value


def checked_flag(value: Any, name: str) -> bool:
    """Returns the value if it is true or false, and else refuses it."""
    if not isinstance(value, bool):
        raise InputError(f"{name} is {value!r}. Write true or false, without quotes.")
    return value


def check_count(count: int, limit: int, what: str, remedy: str = "Thin them out.") -> None:
    """Refuses more than `limit` of something, which `what` names in the plural."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {remedy}")


def real(value: Any) -> float:
    """Reads a number, which as text may be a fraction such as 1/50."""
    if isinstance(value, bool):
        raise ValueError
    if isinstance(value, str):
        top, slash, bottom = value.replace("−", "-").partition("/")
        return float(top) / float(bottom) if slash else float(top)
    return float(value)


@dataclass(frozen=True)
class OptionKind:
    """What an option accepts. `parse` raises ValueError for anything else."""

    expected: str
    parse: Callable[[Any], Any]
    choices: Collection[str] = ()  # a registry, which may still grow


def number_between(low: float, high: float, expected: str, whole: bool = False) -> OptionKind:
    """The kind of a number from `low` to `high`. An error asks for what is `expected`."""

    def parse(value: Any) -> float:
        number = real(value)
        if not (math.isfinite(number) and low <= number <= high) or (whole and number % 1):
            raise ValueError
        return int(number) if whole else number

    return OptionKind(expected, parse)


def whole_number(low: int, high: int) -> OptionKind:
    """The kind of a whole number from `low` to `high`."""
    return number_between(low, high, f"a whole number from {low} to {high}", whole=True)


def choice_of(choices: Collection[str]) -> OptionKind:
    """The kind of a name among the `choices`, which may be typed in any case."""

    def parse(value: Any) -> str:
        if (name := str(value).strip().lower()) not in choices:
            raise ValueError
        return name

    return OptionKind("one of", parse, choices)


def expected_of(kind: OptionKind) -> str:
    """Says what a kind accepts, in words that can follow "Give"."""
    return f"{kind.expected} {', '.join(kind.choices)}".strip()


def parse_value(name: str, kind: OptionKind, value: Any) -> Any:
    """Returns the parsed value, or refuses it with an error that calls it `name`."""
    try:
        return kind.parse(value)
    except (ValueError, TypeError, ZeroDivisionError, OverflowError):
        raise InputError(f"{name} is {str(value)[:40]!r}. Give {expected_of(kind)}.") from None


POSITIVE = number_between(1e-100, 1e100, "a positive number")

NOT_NEGATIVE = number_between(0, 1e100, "a positive number, or 0")
MESH_SIZE = number_between(1e-7, 0.5, "a mesh size of at most 1/2, such as 0.02 or 1/50")


def refusal(message: str, *place: str | int) -> InputError:
    """An error about the value that these keys lead to, so that a form can mark its box."""
    error = InputError(message)
    error.place = place
    return error


def without_none(table: Mapping[str, Any]) -> dict[str, Any]:
    """Leaves out the keys that were not given, since TOML has no None."""
    return {key: value for key, value in table.items() if value is not None}


def as_list(value: Any) -> list[Any]:
    """Lets a single value stand for a list of one."""
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
