"""The order and the times of a film's frames."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from explorer import limits
from explorer.errors import InputError, blaming
from explorer.io.file_units import TIMES
from explorer.io.tables.table import Table
from explorer.support.arrays import Array
from explorer.support.files import Upload
from explorer.support.unit_names import usual_name

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


def in_numerical_order(
    files: Sequence[Upload],
) -> tuple[Sequence[Upload], tuple[Array, str] | None]:
    """And the number that tells their names apart, with its unit of time if they give one.

    A shell puts frame10 before frame2.
    """
    parts = [_NUMBER.split(each.name) for each in files]
    if len(files) < 3 or len({tuple(each[::2]) for each in parts}) > 1 or len(parts[0]) == 1:
        return files, None
    values = np.array([each[1::2] for each in parts], float)
    order = np.lexsort(values.T[::-1])
    ordered = [files[k] for k in order]
    varying = np.flatnonzero(np.ptp(values, axis=0))
    # Of several, the first may count the frames. Else they are a clock's hours, minutes and so on.
    if not len(varying) or (len(varying) > 1 and not np.diff(values[order, varying[0]]).all()):
        return ordered, None
    word = re.match(r"[ _]?([^\W\d_]*)", parts[0][2 * varying[0] + 2])
    unit = usual_name(word[1]) if word else None
    return ordered, (values[order, varying[0]], unit if unit in TIMES else "")


def timed(table: Table, frame_times: Any) -> Table:
    """A stack of frames gets its times."""
    if not table.frames and frame_times is None:
        return table
    with blaming("frame_times"):
        if not table.frames:
            raise InputError(
                f"{table.name} is no stack of three or more frames. Remove frame_times."
            )
        table, times = _times_of(table, frame_times)
        if len(times) != table.frames or not (
            np.isfinite(times).all() and (np.diff(times) > 0).all()
        ):
            raise InputError(
                f"The {table.frames} frames of {table.name} need as many rising times. Give "
                "frame_times as the step between frames, a list, or ranges FROM:TO:COUNT."
            )
    columns = {**table.columns, "t": times[table.columns["t"].astype(int)]}
    return replace(table, columns=columns, frames=0)


def _times_of(table: Table, frame_times: Any) -> tuple[Table, Array]:
    named, unit = table.frame_numbers or (np.arange(table.frames), "")
    if frame_times is None and unit:
        note = f"{table.name}: the names give the frames' times, which are in {unit}."
        return replace(table, notes=(*table.notes, note)), named
    if frame_times is None and table.frame_interval:
        frame_times, unit_of_step = table.frame_interval
        note = (
            f"{table.name} states {frame_times:.4g} {unit_of_step} between frames, so times are in "
            f"{unit_of_step}."
        )
        table = replace(table, notes=(*table.notes, note))
    given = _as_times(frame_times)
    return table, given if given.ndim else _by_step(table.name, float(given), named, unit)


def _by_step(name: str, step: float, named: Array, unit: str) -> Array:
    """Frames keep their numbers, so that a missing one leaves a gap."""
    steps = np.diff(named)
    if np.isclose(steps.min(), step):  # the names are the times
        return named if unit else named - named[0]
    is_whole = not (unit or (named % 1).any())
    is_a_clock = ((named[:-1] % 100 == 59) & (steps % 100 == 41)).any()  # as from 1159 to 1200
    if is_whole and steps.min() == 1 and not is_a_clock:
        return step * (named - named[0])
    count = len(named)
    raise InputError(
        f"{name}: the names count {', '.join(f'{each:.10g}' for each in named[:3])} and so on"
        f"{f' in {unit}' * bool(unit)}, so it is not clear what the step {step:g} lies between. "
        f'Give each file\'s time, as in frame_times = "0:{step * (count - 1):g}:{count}" for one '
        "step from file to file."
    )


def _as_times(given: Any) -> Array:
    """One number, which is a step, or a list. That is empty if they are not understood."""
    try:
        if isinstance(given, str):
            parts = [each.split(":") for each in re.split(r"[\s,;]+", given.strip(" []()"))]
            given = np.hstack([float(*each) if len(each) == 1 else _range(*each) for each in parts])
            given = float(given[0]) if len(given) == 1 else given
        times = np.asarray(given, float)
        return times if isinstance(given, numbers.Real) else times.ravel()
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)


def _range(first: str, last: str, count: str) -> Array:
    return np.linspace(float(first), float(last), min(int(count), limits.TIMES))
