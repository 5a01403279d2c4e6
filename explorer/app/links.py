"""A problem as a part of an address: written out, or as its difference from an example."""

import base64
import json
import zlib
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

from explorer.pipeline.examples import find_example
from explorer.pipeline.plan import Source
from explorer.pipeline.problem import Problem, problem_from_dict, problem_to_dict
from explorer.support.errors import InputError

_LONGEST = 3000  # characters; proxies refuse much longer addresses
_LONGEST_UNPACKED = 10**6
_KNOWN = WeakKeyDictionary[Problem, dict[str, str]]()

# The keys that lead to a value, and its successor. A last key [start, stop] stands for that part of
# a list, and a successor of None removes a table's key.
Change = tuple[list[Any], Any]


def link_to(problem: Problem, root: Source) -> dict[str, str]:
    """Returns the keys of an address that hold the problem, or none if no address can.

    `root` is the source of which it is an edit.
    """
    if problem not in _KNOWN:
        links = (each for each in _links(problem, root) if sum(map(len, each.values())) <= _LONGEST)
        _KNOWN[problem] = next(links, {})
    return _KNOWN[problem]


def _links(problem: Problem, root: Source) -> Iterator[dict[str, str]]:
    fields = (getattr(each, "base", each) for each in (problem.D, problem.sigma))
    if hasattr(problem.domain, "cells") or any(hasattr(each, "values") for each in fields):
        return  # a mesh or a raster
    text = _text_of(problem_to_dict(problem))
    yield {"problem": text}
    if isinstance(root, str):
        yield {"example": root, "edit": _packed(_stored(root), json.loads(text))}


def _packed(old: dict[str, Any], new: dict[str, Any]) -> str:
    """Returns the changes from the one problem's file to the other, as text for an address."""
    changes = _text_of([*_changes(old, new, [])])
    return base64.urlsafe_b64encode(zlib.compress(changes.encode(), 9)).decode().rstrip("=")


def _text_of(stored: Any) -> str:
    return json.dumps(stored, separators=(",", ":"))


def _stored(example: str) -> dict[str, Any]:
    return json.loads(_text_of(problem_to_dict(find_example(example).problem)))


def _changes(old: Any, new: Any, keys: list[Any]) -> Iterator[Change]:
    """Yields the changes that turn the one value of a problem's file into the other."""
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(old.get(key), new.get(key), [*keys, key])
    elif not (isinstance(old, list) and isinstance(new, list)):
        yield keys, new
    elif len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from _changes(*pair, [*keys, number])
    else:
        start = _shared(old, new)
        end = _shared(old[start:][::-1], new[start:][::-1])
        yield [*keys, [start, len(old) - end]], new[start : len(new) - end]


def _shared(first: list[Any], second: list[Any]) -> int:
    """Counts the entries with which both lists begin."""
    differing = (k for k, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(differing, min(len(first), len(second)))


def written_out(text: str) -> Problem:
    """Reads the problem that an address gives under the key `problem`."""
    try:
        stored = json.loads(text) if len(text) <= _LONGEST else None
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict):
        raise InputError("problem is damaged or cut short. Copy the whole link.")
    return problem_from_dict(stored)


def edited(example: str, text: str) -> Problem:
    """Returns an example's problem with the changes that an address gives under the key `edit`."""
    stored = _stored(example)
    unpacker = zlib.decompressobj()
    try:
        changes = unpacker.decompress(base64.urlsafe_b64decode(f"{text}=="), _LONGEST_UNPACKED)
        if not unpacker.eof:  # only the end has the checksum
            raise ValueError
        for (*keys, last), value in json.loads(changes):
            part: Any = stored
            for key in keys:
                part = part[key]
            if value is None and isinstance(part, dict):
                del part[last]
            else:
                part[slice(*last) if isinstance(last, list) else last] = value
    except (ValueError, LookupError, TypeError, RecursionError, zlib.error):
        raise InputError("edit is damaged or cut short. Copy the whole link.") from None
    return problem_from_dict(stored)
