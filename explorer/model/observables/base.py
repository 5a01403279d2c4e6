"""What a sensor may read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from explorer.support.arrays import Array

Arguments = Mapping[str, Array]


@dataclass(frozen=True)
class Observable:
    """A function of `u` and of some `coefficients`, all taken at each reading's place and time."""

    predict: Callable[[Arguments], Array]
    # Its derivative by each argument. One by u that is left out is 1.
    partials: Callable[[Arguments], Arguments]
    coefficients: tuple[str, ...] = ()
