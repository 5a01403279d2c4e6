"""Fewer readings that say the same: means over runs in time, and over cells in space."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.support.arrays import Array
from explorer.support.errors import as_number, blaming
from explorer.support.typed import checked_table, refusal
from explorer.survey.readings import Readings, distinct_rows

LONG_SERIES = 20_000  # readings of one sensor; the cost of a fit grows with the distinct times
_FEWEST_MEANS = 2_000  # of such a series, which leaves the noise model enough to judge by
_MOST_MEANS = 10_000
_PARTS = 4  # of a stretch that looks straight. Each then bends by a 16th of what could hide.
_BEND, _SPIKE = 3.5, 6  # in standard deviations, beyond which a stretch is not straight
_LEAST_NOISE = 1e-5  # of the range, for readings that are exact


@dataclass(frozen=True)
class Bins:
    """An experiment's key `bin`: the widths in time and in space over which readings are averaged.

    Without a width in time, a very long series is averaged over its `straight_runs`, unless `bin`
    is false.
    """

    time: float | None = None
    space: float | None = None
    is_automatic: bool = True

    @classmethod
    def of(cls, given: Any) -> "Bins":
        """Reads the key, which is a table of widths, true, false, or missing."""
        if given is None or isinstance(given, bool):
            return cls(is_automatic=given is not False)
        checked_table(given, "bin", "{ time = 60, space = 0.01 }", ("time", "space"))
        widths = {}
        for key, each in given.items():
            with blaming(key):
                widths[key] = as_number(each, f"bin, {key}")
        for key in (key for key in widths if widths[key] <= 0):
            raise refusal("bin holds a width that is not positive. Raise it, or remove it.", key)
        return cls(widths.get("time"), widths.get("space"), "time" not in widths)

    def applied(self, readings: Readings) -> Readings:
        """The readings after averaging, first in space and then in time."""
        if self.space:
            readings = _in_cells(readings, self.space)
        times = readings.times
        if self.time and times is None:
            raise refusal("bin has a time, but the experiment has none. Remove it.", "bin", "time")
        if times is None or not len(times):
            return readings
        if self.time:
            return _means(readings, np.floor(times / self.time + 1e-9))
        counts = np.bincount(readings.sensor)
        if not self.is_automatic or counts.max() <= LONG_SERIES:
            return readings
        runs = np.arange(len(times))
        for sensor in np.flatnonzero(counts > LONG_SERIES):
            rows = np.flatnonzero(readings.sensor == sensor)
            rows = rows[np.argsort(times[rows], kind="stable")]
            runs[rows] = straight_runs(times[rows], readings.values[rows])
        return _means(readings, runs)


def straight_runs(times: Array, values: Array) -> Array:
    """Numbers the runs whose mean lies on the curve, to a small part of the mean's noise.

    They are short at a kink, and leave a spike by itself. Noise that is smooth from one reading
    to the next looks like a bend, so its level is raised until there are few enough.
    """
    bends = np.abs(np.diff(values, 2))
    usual = bends[bends <= np.quantile(bends, 0.999)]
    noise = max(np.sqrt(np.mean(usual**2) / 6), _LEAST_NOISE * np.ptp(values), 1e-300)
    longest = _PARTS * 2 ** int(np.log2(len(values) / _FEWEST_MEANS))
    longest_step = 10 * np.median(np.diff(times))
    for _ in range(20):  # beyond them, only gaps are left to part the runs
        begins = np.ones(len(values), bool)
        starts = np.arange(0, len(values), longest)
        length = longest
        while length > _PARTS and len(starts):
            whole = starts[starts + length <= len(values)]
            rows = whole[:, None] + np.arange(length)
            rows = rows[_is_straight(times[rows], values[rows], noise, longest_step)]
            begins[rows.reshape(-1, length // _PARTS)[:, 1:]] = False
            starts = np.setdiff1d(starts, rows[:, 0], assume_unique=True)
            length //= 2
            starts = np.concatenate([starts, starts + length])
        if begins.sum() <= _MOST_MEANS:
            break
        noise *= 2
    return np.cumsum(begins)


def _is_straight(times: Array, values: Array, noise: float, longest_step: float) -> Array:
    """Whether each row of values is a straight line in time, with no bend, spike or gap."""
    has_no_gap = np.diff(times).max(axis=1) <= longest_step

    def centred(rows: Array) -> Array:
        return rows - rows.mean(axis=1, keepdims=True)

    def unit(rows: Array) -> Array:
        return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)

    def off_the_line(rows: Array) -> Array:
        return centred(rows) - line * np.vecdot(rows, line)[:, None]

    line = unit(centred(times))
    rest = off_the_line(values)
    bend = np.vecdot(rest, unit(off_the_line(line**2)))
    return has_no_gap & (np.abs(bend) < _BEND * noise) & (np.abs(rest).max(axis=1) < _SPIKE * noise)


def _in_cells(readings: Readings, width: float) -> Readings:
    """Merges the sensors within each cell of a grid into one at their centre."""
    if readings.names is not None:
        raise refusal(
            "bin has a space, but named sensors are not averaged. Remove it.", "bin", "space"
        )
    points = readings.points
    cell = distinct_rows(np.floor((points - points.min(axis=0)) / width + 1e-6))[1]
    centres = np.column_stack([np.bincount(cell, each) / np.bincount(cell) for each in points.T])
    merged = replace(readings, points=centres, sensor=cell[readings.sensor])
    return _means(merged, readings.frames[1])


def _means(readings: Readings, labels: Array) -> Readings:
    """Replaces each sensor's readings that share a label by their inverse-variance weighted mean.

    With weights w = 1/std², that mean has the standard deviation 1/√Σw, so it weighs as much in a
    fit as they did together.
    """
    first, group = distinct_rows(np.column_stack([labels, readings.sensor]))
    weights = np.ones(len(group)) if readings.std is None else readings.std**-2.0
    totals = np.bincount(group, weights)

    def mean(values: Array) -> Array:
        """From the first on, so that equal times stay equal."""
        firsts = values[first]
        return firsts + np.bincount(group, weights * (values - firsts[group])) / totals

    return replace(
        readings,
        sensor=readings.sensor[first],
        values=mean(readings.values),
        times=None if readings.times is None else mean(readings.times),
        std=totals**-0.5,
        std_is_relative=readings.std is None or readings.std_is_relative,
        lines=None if readings.lines is None else readings.lines[first],
    )


def joined(parts: list[Readings]) -> Readings:
    """Concatenates readings in time that share their list of sensors."""
    if len(parts) == 1:
        return parts[0]
    is_weighed = any(each.std is not None for each in parts)
    stds = (np.ones(each.size) if each.std is None else each.std for each in parts)
    arrays: dict[str, Any] = {
        key: np.concatenate([getattr(each, key) for each in parts])
        for key in ("sensor", "values", "times", "lines")
    }
    return replace(
        parts[0],
        **arrays,
        std=np.concatenate([*stds]) if is_weighed else None,
        std_is_relative=any(each.std_is_relative for each in parts),
    )
