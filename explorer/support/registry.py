"""Named alternatives, such as the methods or the penalties. Adding an entry is all it takes."""

from typing import TypeVar

from explorer.errors import InputError

Entry = TypeVar("Entry")


class Registry(dict[str, Entry]):
    """An unknown name is an error that lists the known ones, and never a default."""

    def __init__(self, kind: str, entries: dict[str, Entry]) -> None:
        super().__init__(entries)
        self.kind = kind

    def __missing__(self, name: str) -> Entry:
        raise InputError(
            f"There is no {self.kind} {str(name)[:40]!r}. Use one of {', '.join(self)}."
        )
