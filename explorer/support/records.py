"""Plain containers: records that go into JSON, and registries of named alternatives."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

from explorer.support.errors import InputError


class Record(dict[str, Any]):
    """A dictionary whose keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def parts_of(thing: Any) -> Iterator[Any]:
    """Yields a thing and all in its dataclasses, tuples and mappings but text and numbers."""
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


Entry = TypeVar("Entry")


class Registry(dict[str, Entry]):
    """Named alternatives, such as the methods or the penalties.

    An unknown name is an error that lists the known ones, and never a default.
    """

    def __init__(self, kind: str, entries: dict[str, Entry]) -> None:
        super().__init__(entries)
        self.kind = kind
        self._built_in = frozenset(entries)

    def is_own(self, name: object) -> bool:
        """Whether a user has added it."""
        return name in self and name not in self._built_in

    def add(self, name: str, entry: Entry) -> None:
        """Adds a user's entry. It replaces an earlier one of theirs, as when a cell runs again."""
        if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_-]{0,29}", name):
            raise InputError(
                f"The {self.kind}'s name is {str(name)[:40]!r}. Use up to 30 lower-case letters, "
                "digits, - and _."
            )
        if name in self._built_in:
            raise InputError(f"There is a built-in {self.kind} {name!r}. Choose another name.")
        self[name] = entry

    def __missing__(self, name: str) -> Entry:
        raise InputError(
            f"There is no {self.kind} {str(name)[:40]!r}. Use one of {', '.join(self)}."
        )
