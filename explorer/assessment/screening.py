"""What is done to measured data before any method sees them.

Repeats are merged, outliers are set aside, and the points are put in one order whatever the rows'.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from explorer.arrays import Array
from explorer.assessment.outliers import standing_out
from explorer.model.frames import distinct_rows
from explorer.model.measurements import Measurements, Observation
from explorer.model.readings import Outlier, Readings
from explorer.model.survey import Survey

_MOST_SERIES = 64  # of more sensors, only the residuals are screened
_BETWEEN_NEIGHBOURS = 1.5  # a leverage; beyond it a polynomial extrapolates, and cannot judge
_CONCENTRATED = 20  # times a source's mean size
_PATCH = 4  # its radius, in spacings of the points


@dataclass(frozen=True, eq=False)
class Screened:
    data: Measurements | Survey
    outliers: tuple[Outlier, ...] = ()
    notes: tuple[str, ...] = ()


def screen(data: Measurements | Survey, sets_aside: bool) -> Screened:
    return (_of_survey if isinstance(data, Survey) else _of_pair)(data, sets_aside)  # type: ignore[arg-type]


def _about_repeats(name: str, copies: int, others: int = 0) -> tuple[str, ...]:
    found = {"are exact repeats and count once": copies, "share a point and are averaged": others}
    return tuple(f"{name}: {count:,} readings {what}." for what, count in found.items() if count)


def _of_pair(pair: Measurements, sets_aside: bool) -> Screened:
    order = np.lexsort([*(each.values[-1] for each in pair.observations), *pair.points.T])
    points = pair.points[order]
    is_new = np.append(True, np.diff(points, axis=0).any(axis=1))
    first_rows, point_of_row = np.flatnonzero(is_new), is_new.cumsum() - 1
    observations, outliers, copies, others = [], list[Outlier](), 0, 0
    for number, given in enumerate(pair.observations, start=1):
        lines = None if given.lines is None else given.lines[:, order]
        each = replace(given, values=given.values[:, order], lines=lines)
        values = each.values
        if not is_new.all():
            repeats = _repeats(np.column_stack([point_of_row, values[0]]))
            values[:, repeats], copies = np.nan, copies + int(repeats.sum())
        if sets_aside:
            far = standing_out(points, values)
            far[:, _near_a_peak(pair, each, far, points)] = False
            outliers += each.outliers(number, points, far)
            values[far] = np.nan
        if not is_new.all():
            counts = np.add.reduceat(np.isfinite(values), first_rows, axis=1, dtype=int)
            sums = np.add.reduceat(np.nan_to_num(values), first_rows, axis=1)
            values = np.divide(sums, counts, out=sums * np.nan, where=counts > 0)
            others += int(counts[counts > 1].sum())
            each = replace(each, values=values, lines=None if lines is None else lines[:, is_new])
        observations.append(each)
    screened = replace(pair, points=points[is_new], first=observations[0], second=observations[1])
    return Screened(screened, tuple(outliers), _about_repeats(pair.name, copies, others))


def _repeats(rows: Array) -> Array:
    """A mask of those that equal an earlier one."""
    mask = np.ones(len(rows), bool)
    mask[distinct_rows(rows)[0]] = False
    return mask


def _near_a_peak(pair: Measurements, each: Observation, suspects: Array, points: Array) -> Array:
    """Beside a narrow source, u rightly stands out."""
    from scipy.spatial import cKDTree

    if not (suspects.any() and each.source.variables - {"t"}):
        return np.zeros(len(points), bool)
    probes = pair.domain.mesh(1 / (4000, 250, 30)[pair.domain.dimension - 1]).points
    sizes = np.abs(each.source(probes, each.end))
    spacing = (np.prod(pair.domain.sides) / len(points)) ** (1 / pair.domain.dimension)
    return cKDTree(probes[sizes > _CONCENTRATED * sizes.mean()]).query(points)[0] < _PATCH * spacing


def _of_survey(survey: Survey, sets_aside: bool) -> Screened:
    """A spike must leave a series before a measured end takes it in. The fit finds the rest."""
    masks, outliers, copies = [], list[Outlier](), 0
    for number, readings in enumerate((each.readings for each in survey.experiments), start=1):
        repeats = _repeats(np.column_stack([readings.sensor, readings.frames[1], readings.values]))
        far = np.zeros(len(repeats), bool)
        for own, times in _series(readings, ~repeats) if sets_aside else ():
            far[own] = standing_out(times, readings.values[None, own], _BETWEEN_NEIGHBOURS)[0]
        masks.append(repeats | far)
        outliers += readings.outliers(number, far)
        copies += int(repeats.sum())
    return Screened(survey.ignoring(masks), tuple(outliers), _about_repeats(survey.name, copies))


def _series(readings: Readings, usable: Array) -> Iterator[tuple[Array, Array]]:
    if readings.times is not None and len(readings.points) <= _MOST_SERIES:
        for sensor in range(len(readings.points)):
            own = np.flatnonzero(usable & (readings.sensor == sensor))
            own = own[np.argsort(readings.times[own], kind="stable")]
            yield own, readings.times[own, None]
