"""Which files a thing was read from, so that no output replaces them.

What a reader returns has these as its attribute `inputs`, which `dataclasses.replace` keeps.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from explorer.errors import InputError
from explorer.support.parts import parts_of

Arguments = ParamSpec("Arguments")
Thing = TypeVar("Thing")


@dataclass(frozen=True)
class Input:
    digest: str  # SHA-256
    path: str = ""  # absolute; a saved run keeps none, since it may go to other people


Inputs = frozenset[Input]

_RECORDS: ContextVar[tuple[set[Input], ...]] = ContextVar("records", default=())


@contextmanager
def recording() -> Iterator[set[Input]]:
    """Collects the files that are read meanwhile. Until it ends, none of them can be written."""
    record: set[Input] = set()
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


def note(inputs: Iterable[Input]) -> None:
    for each in inputs:
        for record in _RECORDS.get():
            record.add(each)


def note_file(path: Path, content: bytes) -> None:
    if path.is_file():  # writing to a pipe loses nothing
        note([Input(hashlib.sha256(content).hexdigest(), os.path.realpath(path))])


def noting_inputs(read: Callable[Arguments, Thing]) -> Callable[Arguments, Thing]:
    """Gives what `read` makes its `inputs`: the files that it opened, and its arguments' own."""

    @wraps(read)
    def recorded(*given: Arguments.args, **named: Arguments.kwargs) -> Thing:
        with recording() as opened:
            thing = read(*given, **named)
        return made_from(thing, inputs_of(given, named) | opened)

    return recorded


def made_from(new: Thing, inputs: Inputs) -> Thing:
    """It is changed in place, so nothing else may hold it yet."""
    vars(new)["inputs"] = inputs
    return new


def inputs_of(*things: Any) -> Inputs:
    """Also those of their parts, such as a raster that was put into a problem."""
    marked = (part for part in parts_of(things) if "inputs" in getattr(part, "__dict__", ()))
    return frozenset().union(*(part.inputs for part in marked))


def refuse_input(target: Path, inputs: Inputs) -> None:
    """`target` is a file. An input that is no longer at its path is known by its content."""
    lost = set()
    for each in inputs.union(*_RECORDS.get()):
        if not os.path.exists(each.path):
            lost.add(each.digest)
        elif target.samefile(each.path):
            raise InputError(
                f"Writing {target} would overwrite the input {each.path}. Name another file."
            )
    if lost and _digest_of(target) in lost:
        raise InputError(
            f"Writing {target} would overwrite the input that this was made from, or a copy of "
            "it. Name another file."
        )


def _digest_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
