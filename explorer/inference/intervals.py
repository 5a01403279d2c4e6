"""A fitted constant, with its 95 % interval."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from explorer.model.parameters import LOGARITHMIC, Parameter
from explorer.model.units import Labels
from explorer.support.records import Record

LEVEL = 0.95


def interval(
    value: float, std: float, is_logarithmic: bool, lower: float, upper: float = np.inf
) -> tuple[float, float]:
    """The posterior is Gaussian in the value or its logarithm, and cut off at the bounds on that.

    This is the shortest such interval that holds so much of what remains.
    """
    if is_logarithmic:
        ends = interval(np.log(value), min(std / value, 50), False, lower, upper)
        return float(np.exp(ends[0])), float(np.exp(ends[1]))
    near, far = np.sort([value - lower, upper - value]) / max(std, 1e-300)
    mass = LEVEL * (ndtr(near) - ndtr(-far))
    width = ndtri((1 + mass) / 2)
    if width > near:
        width = ndtri(mass + ndtr(-near))
    return float(max(value - width * std, lower)), float(min(value + width * std, upper))


class Constant(Record):
    """A fitted number, with its `value`, its `std`, its 95 % `interval`, `formal_std` and `unit`.

    Programs unpack its first two entries, so the others are found by name but are not listed.
    """

    def __init__(
        self,
        value: float,
        std: float,
        interval: Iterable[float],
        formal_std: float | None = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(value=float(value), std=float(std))
        low, high = map(float, interval)
        self.interval = [low, high]
        self.formal_std = None if formal_std is None else float(formal_std)
        self.unit = None if unit is None else str(unit)

    def __missing__(self, key: str) -> Any:
        return vars(self)[key]

    def __float__(self) -> float:
        return self["value"]

    def whole(self) -> dict[str, Any]:
        return {**self, **{key: each for key, each in vars(self).items() if each is not None}}

    @classmethod
    def of(
        cls, parameter: Parameter, weight: float, std: float, formal: float | None, labels: Labels
    ) -> "Constant":
        """From its weight, which may be a logarithm, and the deviations of that."""
        value = np.exp(weight) if parameter.is_logarithmic else weight
        unit = value if parameter.is_logarithmic else 1.0
        ends = interval(
            value, unit * std, parameter.is_logarithmic, parameter.lower, parameter.upper
        )
        return cls(value, unit * std, ends, formal and unit * formal, labels.unit(parameter.name))

    @classmethod
    def named(
        cls, name: str, value: float, std: float, formal_std: float | None = None
    ) -> "Constant":
        """Runs before version 5 hold no interval, so the name says how the number was fitted."""
        lower = 0.0 if name == "sigma" or name.startswith("transfer_") else -np.inf
        return cls(value, std, interval(value, std, name in LOGARITHMIC, lower), formal_std)
