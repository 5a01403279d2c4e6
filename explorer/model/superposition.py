"""Many experiments are often sums of a few, as the injections into a tank are."""

from collections.abc import Callable

import numpy as np

from explorer.support.arrays import Array

_ROUNDING = 1e-9  # of an argument, which may lie outside the span
_MOST = 64  # arguments; looking through more costs as much as a solve
_NEW = 1e-3  # of it; a smaller part would magnify rounding errors


class Superposition:
    """The values of one linear map, on the span of the arguments that it has seen."""

    def __init__(self) -> None:
        self._arguments: list[Array] = []  # orthonormal
        self._values: list[Array] = []

    def value(self, argument: Array, compute: Callable[[], Array]) -> Array:
        """`compute` is called only for an argument beyond that span."""
        remainder = argument.ravel().copy()
        size = np.linalg.norm(remainder)
        weights = []
        for known in self._arguments:
            weights.append(known @ remainder)
            remainder -= weights[-1] * known
        combined = sum(weight * each for weight, each in zip(weights, self._values, strict=True))
        left = np.linalg.norm(remainder)
        if weights and left <= _ROUNDING * size:
            return np.asarray(combined)
        value = compute()
        if len(weights) >= _MOST:  # the arguments have moved on
            self._arguments, self._values = [], []
        elif left > _NEW * size:
            self._arguments.append(remainder / left)
            self._values.append((value - combined) / left)
        return value
