"""Media with memory, in which what is stored depends on the past of u.

After a Laplace transform in time, the storage term c·∂u/∂t is c·s times the change of u. Memory
replaces c·s by g(s) = c·a(s) + b(s). For each kind here, 1/(λ + g(s)) is a mixture of decaying
modes, so the weights of `forward/shifts.py` hold unchanged.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.support.arrays import Array
from explorer.support.errors import InputError, blaming, check_keys
from explorer.support.typed import refusal
from explorer.survey.unknowns import Number, Sought, Unknown, check_positive, number_or_unknown

Factors = tuple[Array, Array]  # a(s) and b(s)
_STEP = 1e-5  # of a logarithm, in a central difference


def _fractional(s: Array, order: float) -> Factors:
    """Subdiffusion, with Caputo's derivative of that order."""
    return s**order, 0 * s


def _store(s: Array, store: float, delay: float) -> Factors:
    """A second store whose level v follows delay·∂v/∂t = u - v (Warren and Root, 1963)."""
    return s, store * s / (1 + delay * s)


def _layer(s: Array, layer: float, delay: float) -> Factors:
    """A layer into which u diffuses, and whose far side is tight (Hantush, 1960)."""
    root = np.sqrt(delay * s)
    return s, layer * s * np.tanh(root) / root


# Each kind by its keys.
KINDS: dict[tuple[str, ...], Callable[..., Factors]] = {
    ("order",): _fractional,
    ("store", "delay"): _store,
    ("layer", "delay"): _layer,
}
_FORMS = '{ order = 0.7 }, { store = 0.01, delay = 5 } or { layer = "fit", delay = "fit" }'


@dataclass(frozen=True)
class MemoryKernel:
    """One kind of memory. Each of its `numbers` is a float, "fit" or a `Sought`."""

    numbers: Mapping[str, float | str | Sought]

    @property
    def kind(self) -> str:
        return next(iter(self.numbers))

    def stored(self) -> dict[str, Any]:
        """The table that `as_memory` reads back."""
        return {k: e.stored() if isinstance(e, Sought) else e for k, e in self.numbers.items()}

    @property
    def unknowns(self) -> dict[str, Number]:
        """Those of its numbers that are fitted, by their keys."""
        fitted = {k: each for k, each in self.numbers.items() if not isinstance(each, float)}
        return {key: Number.of(f"memory_{key}", each) for key, each in fitted.items()}

    def _values(self, fitted: Mapping[Unknown, Array]) -> dict[str, Any]:
        return {**self.numbers, **{k: float(fitted[e][0]) for k, e in self.unknowns.items()}}

    def factors(self, fitted: Mapping[Unknown, Array], s: Array) -> Factors:
        """Returns a(s) and b(s), with the `fitted` values in place of those that are unknown."""
        return KINDS[tuple(self.numbers)](s, **self._values(fitted))

    def derivatives(self, fitted: Mapping[Unknown, Array], s: Array) -> dict[Number, Array]:
        """Returns the derivatives of a and b by the logarithm of each fitted number."""
        found = {}
        for each in self.unknowns.values():
            above, below = (
                self.factors({**fitted, each: fitted[each] * np.exp(step)}, s)
                for step in (_STEP, -_STEP)
            )
            found[each] = np.subtract(above, below) / (2 * _STEP)
        return found


def as_memory(value: Any) -> MemoryKernel | None:
    """Reads the key `memory`."""
    if value is None or isinstance(value, MemoryKernel):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"memory is {str(value)[:60]!r}. Write it as {_FORMS}.")
    check_keys(value, sorted({key for keys in KINDS for key in keys}))
    numbers = {key: _number(each, key) for key, each in value.items()}
    for keys in (each for each in KINDS if {*each} == {*numbers}):
        return MemoryKernel({key: numbers[key] for key in keys})
    if numbers.keys() in ({"store"}, {"layer"}):
        raise refusal('The memory lacks its delay. Give a time, or "fit".', "delay")
    raise refusal(
        "Memory is of one kind. Give an order alone, or a store or a layer with its delay.",
        *[*numbers][:1],
    )


def _number(given: Any, key: str) -> float | str | Sought:
    """Reads one of its numbers. All are positive, and an order is at most 1."""
    name, most = f"The memory's {key}", 1.0 if key == "order" else np.inf
    with blaming(key):
        number = number_or_unknown(given, name)
        stated = [number] if isinstance(number, float) else []
        if isinstance(number, Sought):
            check_positive(number, name, may_be_zero=False)
            stated = [each for each in (number.guess, number.low) if each and each > 0]
            number = replace(number, high=min(number.high, most))
    for each in (each for each in stated if not 0 < each <= most):
        wanted = "one above 0 and at most 1" if key == "order" else "a positive one"
        raise refusal(f'{name} is {each:g}. Give {wanted}, or "fit".', key)
    return number
