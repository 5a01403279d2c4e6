"""A walk through nested dataclasses, tuples and mappings."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any


def parts_of(thing: Any) -> Iterator[Any]:
    """Itself and all that it holds, except text and numbers."""
    yield thing
    if isinstance(thing, Mapping):
        parts = tuple(thing.values())
    elif is_dataclass(thing):
        parts = tuple(getattr(thing, each.name) for each in fields(thing))
    else:
        parts = thing if isinstance(thing, tuple) else ()
    for part in parts:
        if not isinstance(part, str | float | int | None):
            yield from parts_of(part)
