"""Noise that neighbouring sensors share, found before a field can bend itself to it."""

import numpy as np

from explorer.inference import thresholds
from explorer.inference.noise_level import FEWEST_FOR_SHARING, NoiseMeter
from explorer.model.readings import Readings
from explorer.model.survey import Survey
from explorer.support.arrays import Array


def _frame(readings: Readings, number: int) -> Array:
    """By place, with NaN for none. Frames count back from the last, which is -1."""
    times, frame = readings.frames
    own = (frame == len(times) + number) & readings.kept
    values = np.full(len(readings.points), np.nan)
    values[readings.sensor[own]] = readings.values[own]
    return values[np.lexsort(readings.points.T)]


def shared_variances(survey: Survey) -> Array | None:
    """For each experiment, the variance of independent noise that would do as much harm."""
    every = [each.readings for each in survey.experiments]
    first, (points, *others) = every[0], (e.points[np.lexsort(e.points.T)] for e in every)
    if not all(np.array_equal(each, points) for each in others):
        return None
    lasts = [_frame(each, -1) for each in every]
    twin = _frame(first, -2) if len(first.frames[0]) > 1 else lasts[-1]
    seen = np.isfinite([twin, *lasts]).all(axis=0)
    if twin is lasts[0] or seen.sum() < FEWEST_FOR_SHARING:
        return None
    meter = NoiseMeter(points[seen])
    if (sharing := meter.sharing(lasts[0][seen], twin[seen])) == 1:
        return None
    units = [1.0 if each.std is None else np.median(each.std) for each in every]
    return (
        thresholds.UNSEEN_SHARED_NOISE
        * sharing
        * (np.array([meter(each[seen]) for each in lasts]) / units) ** 2
    )
