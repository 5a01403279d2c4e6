"""The kinds of Param parameter in which settings are declared.

Each also reads its value from text, so that Python, the command line, files and the address accept
the same values and refuse the others in the same words.
"""

import math
from collections.abc import Callable, Collection
from typing import Any, Literal

import param

from explorer.pipeline.rules import checked_rule, names_the_noise
from explorer.support.typed import (
    OptionKind,
    choice_of,
    expected_of,
    number_between,
    parse_value,
    prefixing,
    real,
)

# Of a slider. All but the first are logarithmic.
Scale = Literal["linear", "power", "plain", "mesh"]


class Setting:
    """What every setting adds to Param's own classes.

    `hint` fits under a control. In `doc` it is followed by what is accepted, by the default, and by
    `more`, which says what None means. `unset` says the same in a few words, for an empty box.
    """

    __slots__ = ()
    name: str
    label: str
    default: Any
    doc: str
    hint: str
    unset: str
    kind: OptionKind

    def __init__(
        self,
        default: Any,
        kind: OptionKind,
        hint: str,
        more: str = "",
        unset: str = "",
        **slots: Any,
    ) -> None:
        usual = "" if default is None else f"Default: {default}."
        doc = " ".join(filter(None, (hint, f"Give {expected_of(kind)}.", usual, more)))
        slots |= {"default": default, "allow_None": True, "doc": doc}
        for name, value in {"kind": kind, "hint": hint, "unset": unset}.items():
            setattr(self, name, value)  # each subclass has the slots, as Param requires
        super().__init__(**slots)

    def parse(self, value: Any) -> Any:
        """Returns the checked value, from a number or from text. None stays None."""
        return None if value is None else parse_value(self.name, self.kind, value)


class Real(Setting, param.Number):
    """A number within `bounds`. Its slider runs between the `softbounds`, on that `scale`.

    With an example of a `rule`, it may also be a formula in the noise level.
    """

    __slots__ = ("hint", "kind", "rule", "scale", "unset")

    def __init__(
        self,
        default: float | None = None,
        *,
        bounds: tuple[float, float] = (1e-100, 1e100),
        expected: str = "a positive number",
        scale: Scale = "linear",
        words: Collection[str] = (),
        rule: str = "",
        **slots: Any,
    ) -> None:
        number = number_between(*bounds, expected).parse

        def parse(value: Any) -> float | str:
            word = str(value).strip().lower()
            return word if word in words else number(value)

        self.rule = rule
        expected += f", or a rule in the noise such as {rule}" * bool(rule)

        self.scale = scale
        super().__init__(default, OptionKind(expected, parse), bounds=bounds, **slots)

    def parse(self, value: Any) -> Any:
        if self.rule and isinstance(value, str) and names_the_noise(value):
            with prefixing(self.name):
                return checked_rule(value)
        return super().parse(value)

    def _validate(self, value: Any) -> None:
        """Lets the `words` pass too, which Param's own check would not."""
        self.parse(value)


class Integer(Setting, param.Integer):
    """A whole number within `bounds`. With `softbounds` it has a slider."""

    __slots__ = ("hint", "kind", "unset")
    scale: Scale = "linear"

    def __init__(
        self, default: int | None = None, *, bounds: tuple[int, int], **slots: Any
    ) -> None:
        expected = "a whole number from {} to {}".format(*bounds)
        kind = number_between(*bounds, expected, whole=True)
        super().__init__(default, kind, bounds=bounds, **slots)


class Selector(Setting, param.Selector):
    """One of some names. They may be those of a registry, to which users add their own."""

    __slots__ = ("hint", "kind", "unset")

    def __init__(self, default: str | None = None, *, among: Collection[str], **slots: Any) -> None:
        objects = [None] * (default is None) + [*among]
        super().__init__(default, choice_of(among), objects=objects, check_on_set=False, **slots)


class String(Setting, param.String):
    """Text, which `parse` writes in its usual form or else refuses by a ValueError."""

    __slots__ = ("hint", "kind", "unset")

    def __init__(self, *, expected: str, parse: Callable[[Any], str], **slots: Any) -> None:
        super().__init__(None, OptionKind(expected, parse), **slots)


class Boolean(Setting, param.Boolean):
    """A switch, which is off by default."""

    __slots__ = ("hint", "kind", "unset")

    def __init__(self, **slots: Any) -> None:
        super().__init__(False, OptionKind("true or false", _truth), **slots)


class Own(Setting, param.Parameter):
    """An argument of a user's method, which takes values of the same kind as its `usual` one."""

    __slots__ = ("hint", "kind", "unset")

    def __init__(self, name: str, usual: float | str) -> None:
        kind = OptionKind("a number", _number_as_given)
        if isinstance(usual, bool):
            kind = OptionKind("true or false", _truth)
        elif isinstance(usual, str):
            kind = OptionKind("text or a number", _text_or_number)
        super().__init__(None, kind, "A parameter of your method.", unset=str(usual), label=name)
        self.name = name  # type: ignore[misc]


def _number_as_given(value: Any) -> float:
    """Keeps a whole number whole, since it may be a count."""
    if not math.isfinite(number := real(value)):
        raise ValueError
    return int(number) if str(value).strip().lstrip("+-").isdecimal() else number


def _truth(value: Any) -> bool:
    return bool(("false", "true").index(str(value).strip().lower()))


def _text_or_number(value: Any) -> float | str:
    return value if isinstance(value, str) else _number_as_given(value)
