"""Strokes of a brush on a field."""

from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError
from explorer.support.arrays import Array

EDGES = ("soft", "hard")
MOST_POINTS = 2000  # of all strokes on one field
_SOFT_CORE = 0.4  # of the radius; the cover fades out as far beyond the radius as it begins within


@dataclass(frozen=True)
class Stroke:
    """Paints the field with `value`, within `radius` of the line through the points of `path`."""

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

    def over(self, values: Array, points: Array) -> Array:
        path = np.array(self.path)
        if points.shape[1] != path.shape[1]:
            raise InputError(
                f"A stroke does not fit a {points.shape[1]}-D domain. Give each of its points one "
                "number per coordinate."
            )
        reach = 2 * self.radius
        is_near = ((points > path.min(axis=0) - reach) & (points < path.max(axis=0) + reach)).all(1)
        distances = distances_to(path, points[is_near]) / self.radius
        cover = 1.0 * (distances <= 1)
        if self.edge == "soft":
            share = np.clip((2 - _SOFT_CORE - distances) / (2 - 2 * _SOFT_CORE), 0, 1)
            cover = share**2 * (3 - 2 * share)
        values = values.copy()
        values[is_near] += cover * (self.value - values[is_near])
        return values


def distances_to(path: Array, points: Array) -> Array:
    squares = np.full(len(points), np.inf)
    for start, end in zip(path, [*path[1:], path[-1]], strict=True):
        along = end - start
        offsets = points - start
        offsets -= np.outer(np.clip(offsets @ along / (along @ along or 1), 0, 1), along)
        squares = np.minimum(squares, np.vecdot(offsets, offsets))
    return np.sqrt(squares)


def simplified(path: Array, tolerance: float) -> Array:
    """With as few of its points as keep it within that distance, by Douglas and Peucker."""
    gaps = distances_to(path[[0, -1]], path)
    if len(path) < 3 or gaps.max() <= tolerance:
        return path[[0, -1]] if gaps.size > 1 else path
    farthest = int(gaps.argmax())
    halves = (simplified(each, tolerance) for each in (path[: farthest + 1], path[farthest:]))
    return np.vstack([next(halves)[:-1], next(halves)])
