"""Round inclusions and strokes of a brush on top of another field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from explorer.fem.fields.base import AXES, Field
from explorer.support.arrays import Array
from explorer.support.errors import InputError

EDGES = ("soft", "hard")
MOST_POINTS = 2000  # of all strokes on one field
_STROKES_PER_SWEEP = 4  # after which the covered points are dropped
_SOFT_CORE = 0.4  # of the radius; the cover fades out as far beyond the radius as it begins within


@dataclass(frozen=True)
class Stroke:
    """A stroke of the brush, which paints `value` within `radius` of the line through `path`."""

    path: tuple[tuple[float, ...], ...]
    radius: float
    value: float
    edge: str = "soft"

    def __post_init__(self) -> None:
        try:
            path = np.array(self.path, float, ndmin=2)
            numbers = np.array([self.radius, self.value], float)
            is_sound = np.isfinite(path).all() and np.isfinite(numbers).all() and numbers[0] > 0
        except (TypeError, ValueError, OverflowError):
            is_sound = False
        if not is_sound or path.ndim != 2 or not path.size or self.edge not in EDGES:
            raise InputError(
                'A stroke needs a path of points, a positive radius, a value, and an edge "soft" '
                'or "hard". For example: '
                "{ path = [[0.2, 0.5], [0.8, 0.5]], radius = 0.1, value = 3 }."
            )
        object.__setattr__(self, "path", tuple(map(tuple, path.tolist())))
        object.__setattr__(self, "radius", float(numbers[0]))
        object.__setattr__(self, "value", float(numbers[1]))

    def cover(self, axes: Array) -> tuple[Array, Array]:
        """Returns the points that it may reach, and its share of each.

        `axes` has a row per coordinate.
        """
        path = np.array(self.path)
        if len(axes) != path.shape[1]:
            raise InputError(
                f"A stroke does not fit a {len(axes)}-D domain. Give each of its points one "
                "number per coordinate."
            )
        reach = 2 * self.radius
        near = _in_the_box(path, axes, reach)
        distances = distances_to(path, axes.take(near, axis=1), reach) / self.radius
        if self.edge == "hard":
            return near, 1.0 * (distances <= 1)
        share = np.clip((2 - _SOFT_CORE - distances) / (2 - 2 * _SOFT_CORE), 0, 1)
        return near, share**2 * (3 - 2 * share)


def painted(values: Array, points: Array, strokes: Sequence[Stroke]) -> Array:
    """Returns these values with the strokes painted over them.

    It goes from the top stroke down, so that a point is left alone once it is wholly covered.
    """
    paint, showing = np.zeros(len(points)), np.ones(len(points))
    open_points, axes = np.arange(len(points)), np.ascontiguousarray(points.T)
    for number, stroke in enumerate(reversed(strokes), start=1):
        near, cover = stroke.cover(axes)
        near = open_points[near]
        paint[near] += showing[near] * cover * stroke.value
        showing[near] *= 1 - cover
        if number % _STROKES_PER_SWEEP == 0:
            is_open = showing[open_points] > 0
            open_points, axes = open_points[is_open], axes.compress(is_open, axis=1)
    return paint + showing * values


def _in_the_box(path: Array, axes: Array, margin: float) -> Array:
    lower, upper = path.min(axis=0) - margin, path.max(axis=0) + margin
    return np.flatnonzero(((axes > lower[:, None]) & (axes < upper[:, None])).all(axis=0))


def distances_to(path: Array, axes: Array, reach: float = np.inf) -> Array:
    """Returns each point's distance to the path. Those beyond `reach` may be overstated."""
    squares = np.full(axes.shape[1], np.inf)
    for start, end in pairwise(path if len(path) > 1 else path[[0, 0]]):
        near = _in_the_box(np.array([start, end]), axes, reach)
        along = end - start
        offsets = axes.take(near, axis=1) - start[:, None]
        offsets -= along[:, None] * np.clip(along @ offsets / (along @ along or 1), 0, 1)
        squares[near] = np.minimum(squares[near], (offsets**2).sum(axis=0))
    return np.sqrt(squares)


def simplified(path: Array, tolerance: float) -> Array:
    """Thins a path to as few points as keep it within that distance, by Douglas and Peucker."""
    gaps = distances_to(path[[0, -1]], path.T)
    if len(path) < 3 or gaps.max() <= tolerance:
        return path[[0, -1]] if gaps.size > 1 else path
    farthest = int(gaps.argmax())
    halves = (simplified(each, tolerance) for each in (path[: farthest + 1], path[farthest:]))
    return np.vstack([next(halves)[:-1], next(halves)])


SHAPES = ("smooth", "sharp", "gaussian")


@dataclass(frozen=True)
class Bump:
    """A round inclusion that adds `height` at `centre`.

    A smooth bump falls off as (1 - r²/radius²)³ and a Gaussian one as exp(-r²/radius²). A sharp one
    is constant up to its radius.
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
