"""Round inclusions and strokes of a brush on top of another field."""

import math
from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import AXES, Field
from explorer.fields.strokes import MOST_POINTS, Stroke, painted
from explorer.support.arrays import Array

SHAPES = ("smooth", "sharp", "gaussian")


@dataclass(frozen=True)
class Bump:
    """Adds `height` at `centre`.

    A smooth bump falls off as (1 - r²/radius²)³ and a Gaussian one as exp(-r²/radius²). A sharp
    one is constant up to its radius.
    """

    centre: tuple[float, ...]
    radius: float
    height: float
    shape: str = "smooth"

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "centre", tuple(map(float, np.atleast_1d(self.centre))))
            object.__setattr__(self, "radius", float(self.radius))
            object.__setattr__(self, "height", float(self.height))
            finite = all(map(math.isfinite, (*self.centre, self.radius, self.height)))
        except (TypeError, ValueError, OverflowError):
            finite = False
        if not finite or not 1 <= len(self.centre) <= 3 or self.radius <= 0:
            raise InputError(
                "A bump needs a centre of one to three coordinates, a positive radius and a "
                "height. Give each as finite numbers."
            )
        if self.shape not in SHAPES:
            raise InputError(f"The bump shape {self.shape!r} is unknown. Use {', '.join(SHAPES)}.")

    def __call__(self, points: Array) -> Array:
        if points.shape[1] != len(self.centre):
            raise InputError(
                f"The bump at {self.centre} does not fit a {points.shape[1]}-D domain. "
                "Give its centre one number per coordinate."
            )
        with np.errstate(over="ignore"):
            closeness = 1 - (((points - self.centre) / self.radius) ** 2).sum(axis=1)
        if self.shape == "gaussian":
            return self.height * np.exp(closeness - 1)
        if self.shape == "sharp":
            return self.height * (closeness >= 0)
        return self.height * np.maximum(closeness, 0) ** 3


@dataclass(frozen=True)
class WithBumps(Field):
    """The sum of a field and some bumps, painted over by any strokes in their order."""

    base: Field
    bumps: tuple[Bump, ...]
    strokes: tuple[Stroke, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "bumps", tuple(self.bumps))
        if sum(len(each.path) for each in self.strokes) > MOST_POINTS:
            raise InputError(f"The strokes have over {MOST_POINTS:,} points. Wipe some off.")
        if not isinstance(self.base, Field):
            raise InputError('Bumps need a field as their base, such as Formula("1").')

    @property
    def variables(self) -> frozenset[str]:
        places = [each.centre for each in self.bumps] + [each.path[0] for each in self.strokes]
        return self.base.variables.union(*(AXES[: len(each)] for each in places))

    @property
    def fingerprint(self) -> str | None:
        base = self.base.fingerprint
        under = f" under {self.strokes!r}" if self.strokes else ""
        return None if base is None else f"bumps:{self.bumps!r} on {base}{under}"

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        points = self._as_points(points)
        values = sum((bump(points) for bump in self.bumps), self.base(points, t))
        if self.strokes:
            values = painted(values, points, self.strokes)
        return self._require_finite(values, points, t)

    def __str__(self) -> str:
        return f"{self.base} with bumps"
