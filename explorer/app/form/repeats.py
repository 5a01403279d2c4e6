"""Readings that were dropped twice, and would count as twice the evidence."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from explorer.errors import InputError, blaming
from explorer.model.readings import Readings
from explorer.support.arrays import Array

_MOST_COMPARED = 2_000  # of the first readings
_FEWEST_LEVELS = 3  # sensors that stay at rest agree by chance


def _rows(readings: Readings, sensor: int | None = None) -> Array:
    """The sensor, time and value of each reading, from the earliest on."""
    times = np.zeros(readings.size) if readings.times is None else readings.times
    rows = np.column_stack([readings.sensor, times, readings.values])
    if sensor is not None:
        rows = rows[readings.sensor == sensor] * [0, 1, 1]
    return rows[np.lexsort((rows[:, 0], rows[:, 1]))]


def _repeats(first: Array, second: Array) -> bool:
    """Whether one holds all of the other, as a later download from the same logger does."""
    short, long = sorted((first, second), key=len)
    short = short[:_MOST_COMPARED]
    begin = np.searchsorted(long[:, 1], short[0, 1])
    beside = long[begin : begin + len(short)]
    is_same = beside.shape == short.shape and np.allclose(beside, short, rtol=1e-9, atol=0)
    return is_same and len(np.unique(short[:, 2])) >= _FEWEST_LEVELS


def _twice(first: str, second: str) -> InputError:
    return InputError(
        f"{first[:60]!r} and {second[:60]!r} hold the same readings, which would count twice. "
        "Remove one of them, under step 1."
    )


def refuse_repeated_experiments(titles: Sequence[str], readings: Sequence[Readings]) -> None:
    rows = [*map(_rows, readings)] if len(readings) > 1 else []
    for first, second in combinations(range(len(rows)), 2):
        if _repeats(rows[first], rows[second]):
            with blaming(second, "data"):
                raise _twice(titles[first], titles[second])


def refuse_repeated_files(readings: Readings) -> None:
    """Of an experiment with one file for each sensor."""
    rows = {name: _rows(readings, number) for number, name in enumerate(readings.names or ())}
    for first, second in combinations(rows, 2):
        if _repeats(rows[first], rows[second]):
            with blaming("sensors", second):
                raise _twice(first, second)
