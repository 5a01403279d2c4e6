"""A field of place and time as a short sum of shapes, each with its own signal."""

from collections.abc import Callable
from functools import partial

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import Field
from explorer.model.signals import Signal
from explorer.support.arrays import Array

Shape = Callable[[Array], Array]
Parts = list[tuple[Shape, Signal | None]]  # None: constant in time

MOST_SHAPES = 24
_TOLERANCE = 1e-5
_SAMPLED_TIMES = 199


def uniform(points: Array) -> Array:
    return np.ones(len(points))


def separate(field: Field, probes: Callable[[], Array], start: float, end: float) -> Parts:
    """By cross approximation: a few instants give the shapes, and a few places the signals."""
    if "t" not in field.variables:
        return [(field, None)]
    points = probes()
    if field.variables == {"t"}:
        in_time = partial(field.at_times, point=points[0])
        return [(uniform, Signal.following(in_time, start, end, field.constants))]
    marks = np.unique([start, end, *(t for t in field.constants if start < t < end)])
    fractions = np.append(
        (np.arange(_SAMPLED_TIMES) + 0.5) / _SAMPLED_TIMES, np.logspace(-6, -3, 4)
    )
    times = np.append(start + (end - start) * fractions, (marks[1:] + marks[:-1]) / 2)
    table = np.array([field(points, t) for t in times])
    rest, pivots = table, list[tuple[int, int]]()
    while np.abs(rest).max() > _TOLERANCE * np.abs(table).max():
        if len(pivots) == MOST_SHAPES:
            raise InputError(
                f"{field} takes more than {MOST_SHAPES} different shapes over time, as a small "
                "moving spot does. Widen it, or split the experiment into shorter ones."
            )
        row, column = divmod(int(np.abs(rest).argmax()), len(points))
        rest = rest - np.outer(rest[:, column] / rest[row, column], rest[row])
        pivots.append((row, column))
    if not pivots:
        return []
    rows, columns = np.transpose(pivots)
    mixtures = np.linalg.inv(table[np.ix_(rows, columns)])

    def shape(mixture: Array, places: Array) -> Array:
        return mixture @ np.array([field(places, t) for t in times[rows]])

    return [
        (
            partial(shape, mixture),
            Signal.following(partial(field.at_times, point=place), start, end, field.constants),
        )
        for mixture, place in zip(mixtures, points[columns], strict=True)
    ]
