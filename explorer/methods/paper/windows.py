"""Sorts rows of (point, t, u) into the frames of two time windows."""

from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError
from explorer.model.readings import distinct_rows
from explorer.support.arrays import Array
from explorer.support.formatting import counted

MOST_VALUES = 25_000_000  # frames × points


@dataclass(frozen=True, eq=False)
class Frames:
    points: Array  # distinct, in the order in which they first appear
    times: Array
    values: Array  # (times, points)
    split: int  # the first frame of the second window
    point_of_row: Array
    frame_of_row: Array
    warnings: tuple[str, ...]

    def tabulated(self, by_row: Array) -> Array:
        """In the layout of the values, with zero for a gap."""
        table = np.zeros(self.values.shape, by_row.dtype)
        table[self.frame_of_row, self.point_of_row] = by_row
        return table


def sort_into_frames(name: str, points: Array, times: Array, values: Array) -> Frames:
    first_rows, point_of_row = distinct_rows(points)
    instants, frame_of_row = _distinct_times(times)
    shape = len(instants), len(first_rows)
    size = shape[0] * shape[1]
    if size > min(MOST_VALUES, 20 * len(values)):
        raise InputError(
            f"{name} has {shape[0]:,} times and {shape[1]:,} points, but only {len(values):,} "
            "rows. Measure the same points at shared times, or round the times and coordinates."
        )
    split, warnings = split_windows(name, instants)
    seen = np.isfinite(values)
    slot = (frame_of_row * shape[1] + point_of_row)[seen]
    counts = np.bincount(slot, minlength=size)
    with np.errstate(invalid="ignore"):
        means = np.bincount(slot, values[seen], minlength=size) / counts
    if repeats := int((counts > 1).sum()):
        warnings.append(f"{name}: {repeats:,} pairs of point and time repeat and are averaged.")
    return Frames(
        points[first_rows],
        instants,
        means.reshape(shape),
        split,
        point_of_row,
        frame_of_row,
        tuple(warnings),
    )


def _distinct_times(times: Array) -> tuple[Array, Array]:
    """Times that differ by rounding alone, as 0.3 and 0.1 + 0.2 do, are one."""
    distinct, index = np.unique(times, return_inverse=True)
    is_new = np.append(True, np.diff(distinct) > 1e-13 * np.abs(distinct).max())
    return distinct[is_new], (is_new.cumsum() - 1)[index]


def split_windows(name: str, times: Array) -> tuple[int, list[str]]:
    remedy = "Give two windows of at least two times each, with a clear pause between them."
    if len(times) < 4:
        raise InputError(
            f"{name} has only {counted(len(times), 'distinct time')}. {remedy} For single "
            "snapshots, use a survey and give its initial state."
        )
    gaps = np.diff(times)
    split = int(gaps.argmax()) + 1
    others = np.delete(gaps, split - 1)
    usual = np.median(others)
    # A single lost frame doubles a step, and must not pass for the pause.
    if gaps.max() < max(2.5 * usual, 1.5 * others.max()):
        raise InputError(
            f"The times in {name}, from {times[0]:g} to {times[-1]:g}, do not fall into two "
            f"windows. {remedy}"
        )
    if not 2 <= split <= len(times) - 2:
        lone = times[0] if split < 2 else times[-1]
        raise InputError(f"In {name}, the time {lone:g} is a window on its own. {remedy}")
    if others.max() > 5 * usual:
        return split, [
            f"{name} has more than one pause; the windows are taken as t ≤ "
            f"{times[split - 1]:g} and t ≥ {times[split]:g}."
        ]
    return split, []
