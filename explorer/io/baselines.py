"""An experiment's second table: the same sensors and times, on a uniform medium."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.model.readings import Readings, distinct_rows


def with_baseline(
    readings: Readings, entry: Mapping[str, Any], read: Callable[[Mapping[str, Any]], Readings]
) -> Readings:
    """`read` takes an experiment's keys. Repeats in the baseline are averaged."""
    if "data" not in entry:
        raise InputError(
            "baseline is a second table like data, and there is none. Give both as tables."
        )
    try:
        uniform = read({**entry, "data": entry["baseline"]})
    except InputError as error:
        raise InputError(f"baseline: {error}") from error
    if (uniform.steady, uniform.points.shape[1]) != (readings.steady, readings.points.shape[1]):
        raise InputError("baseline has other columns than data. Give both the same layout.")
    names = [*(readings.names or ()), *(uniform.names or ())]
    spots = np.vstack([_spots(each, names) for each in (readings, uniform)])
    own, theirs = np.split(distinct_rows(spots)[1], [readings.size])
    counts = np.bincount(theirs, minlength=len(spots))[own]
    if not counts.all():
        first = int(counts.argmin())
        when = "" if readings.times is None else f" at t = {readings.times[first]:g}"
        raise InputError(
            f"baseline lacks {np.sum(counts == 0):,} of the readings, the first that of "
            f"{readings.name_of(readings.sensor[first])[:40]}{when}. Give both tables the same "
            "sensors and times."
        )
    return replace(readings, baseline=np.bincount(theirs, uniform.values, len(spots))[own] / counts)


def _spots(readings: Readings, names: list[str]) -> np.ndarray:
    """A row for each reading, which says whose it is and when."""
    sensors = readings.points
    if readings.names:
        sensors = np.array([[names.index(each)] for each in readings.names])
    times = readings.frames[0].astype(np.float32)[readings.frames[1]]
    return np.column_stack([sensors[readings.sensor], times])
