"""The parts of a survey that name the user's parameters, and the same with other values.

Sources and conditions are frozen dataclasses, so a new kind needs no code for this.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from explorer.errors import InputError
from explorer.fem.domains import Domain
from explorer.fields.formulas import Formula
from explorer.model.readings import Readings

Thing = TypeVar("Thing")


def _parts(thing: Any) -> Mapping[Any, Any]:
    if isinstance(thing, Mapping):
        return thing
    if isinstance(thing, tuple):
        return dict(enumerate(thing))
    if is_dataclass(thing) and not isinstance(thing, Readings | Domain | Formula):
        return {each.name: getattr(thing, each.name) for each in fields(thing) if each.init}
    return {}


def found_in(thing: Any, kind: type[Thing]) -> Iterator[Thing]:
    if isinstance(thing, kind):
        yield thing
    for part in _parts(thing).values():
        yield from found_in(part, kind)


def changed_in(thing: Any, kind: type[Thing], change: Callable[[Thing], Thing]) -> Any:
    """What does not change stays the same object, since unknowns are keyed by some."""
    if isinstance(thing, kind):
        return change(thing)
    parts = _parts(thing)
    changed = {
        key: new for key, old in parts.items() if (new := changed_in(old, kind, change)) is not old
    }
    if not changed:
        return thing
    if isinstance(thing, Mapping):
        return {**thing, **changed}
    if isinstance(thing, tuple):
        return tuple({**parts, **changed}.values())
    return replace(thing, **changed)


def bound(thing: Any, values: Mapping[str, float]) -> Any:
    def with_values(formula: Formula) -> Formula:
        pairs = tuple((name, values.get(name, value)) for name, value in formula.parameters)
        return formula if pairs == formula.parameters else Formula(formula.text, pairs)

    return changed_in(thing, Formula, with_values) if values else thing


def with_parameters(value: Any, name: str, values: Mapping[str, float]) -> Any:
    """A field as it was written, but with its formula read, since that may name parameters."""
    if not values:
        return value
    if isinstance(value, Mapping):
        nested = value.keys() & {"formula", "base"}
        return {**value, **{key: with_parameters(value[key], name, values) for key in nested}}
    try:
        return Formula.naming(value, values) if isinstance(value, str) else value
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
