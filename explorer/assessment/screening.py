"""What is done to measured data before any method sees them.

Repeats are merged, outliers are set aside, and the points are put in one order whatever the rows'.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from explorer.assessment.outliers import standing_out
from explorer.assessment.thresholds import FEWEST_POINTS
from explorer.fem.domains import Domain
from explorer.model.readings import DenseReadings, Outlier, distinct_rows
from explorer.model.signals import JUST_BEFORE
from explorer.model.sources import Distributed
from explorer.model.survey import Experiment, Survey
from explorer.model.terms import Site
from explorer.support.arrays import Array

_MOST_SERIES = 64  # of more sensors, only the residuals are screened
_BETWEEN_NEIGHBOURS = 1.5  # a leverage; beyond it a polynomial extrapolates, and cannot judge
_CONCENTRATED = 20  # times a source's mean size
_PATCH = 4  # its radius, in spacings of the points


@dataclass(frozen=True, eq=False)
class Screened:
    survey: Survey
    outliers: tuple[Outlier, ...] = ()
    notes: tuple[str, ...] = ()


def screen(survey: Survey, sets_aside: bool) -> Screened:
    return (_of_tables if survey.is_pair else _of_series)(survey, sets_aside)


def _about_repeats(name: str, copies: int, others: int = 0) -> tuple[str, ...]:
    found = {"are exact repeats and count once": copies, "share a point and are averaged": others}
    return tuple(f"{name}: {count:,} readings {what}." for what, count in found.items() if count)


def _of_tables(survey: Survey, sets_aside: bool) -> Screened:
    """Dense readings have their neighbours in space."""
    given = [e.readings for e in survey.experiments if isinstance(e.readings, DenseReadings)]
    order = np.lexsort([*(each.table[-1] for each in given), *survey.points.T])
    is_new = np.append(True, np.diff(survey.points[order], axis=0).any(axis=1))
    screened = []
    outliers: list[Outlier] = []
    copies = others = 0
    for number, experiment in enumerate(survey.experiments):
        readings = given[number].of_sensors(order)
        table = readings.table
        if not is_new.all():
            repeats = _repeats(np.column_stack([is_new.cumsum(), table[0]]))
            table[:, repeats] = np.nan
            copies += int(repeats.sum())
        if sets_aside and (far := standing_out(readings.points, table)).any():
            far[:, _near_a_peak(survey.domain, experiment, readings.points)] = False
            outliers += readings.outliers(number + 1, far[readings.is_read])
            readings = readings.with_table(table := np.where(far, np.nan, table))
        if not is_new.all():
            first_rows = np.flatnonzero(is_new)
            counts = np.add.reduceat(np.isfinite(table), first_rows, axis=1, dtype=int)
            sums = np.add.reduceat(np.nan_to_num(table), first_rows, axis=1)
            means = np.divide(sums, counts, out=sums * np.nan, where=counts > 0)
            others += int(counts[counts > 1].sum())
            readings = readings.of_sensors(is_new).with_table(means)
        screened.append(readings)
    notes = _about_repeats(survey.name, copies, others)
    return Screened(survey.with_readings(screened), tuple(outliers), notes)


def _repeats(rows: Array) -> Array:
    """A mask of those that equal an earlier one."""
    mask = np.ones(len(rows), bool)
    mask[distinct_rows(rows)[0]] = False
    return mask


def _near_a_peak(domain: Domain, experiment: Experiment, points: Array) -> Array:
    """Beside a narrow source, u rightly stands out."""
    from scipy.spatial import cKDTree

    source = experiment.sources["f"]
    if not (isinstance(source, Distributed) and source.field.variables - {"t"}):
        return np.zeros(len(points), bool)
    probes = domain.mesh(1 / (4000, 250, 30)[domain.dimension - 1]).points
    sizes = np.abs(source.field(probes, experiment.end))
    spacing = (np.prod(domain.sides) / len(points)) ** (1 / domain.dimension)
    return cKDTree(probes[sizes > _CONCENTRATED * sizes.mean()]).query(points)[0] < _PATCH * spacing


def _of_series(survey: Survey, sets_aside: bool) -> Screened:
    """A spike must leave a series before a measured end takes it in. The fit finds the rest."""
    masks, outliers, copies = [], list[Outlier](), 0
    for number, experiment in enumerate(survey.experiments, start=1):
        readings = experiment.readings
        repeats = _repeats(np.column_stack([readings.sensor, readings.frames[1], readings.values]))
        far = np.zeros(len(repeats), bool)
        for own, times in _series(survey.site(experiment), ~repeats) if sets_aside else ():
            far[own] = standing_out(times, readings.values[None, own], _BETWEEN_NEIGHBOURS)[0]
        masks.append(repeats | far)
        outliers += readings.outliers(number, far)
        copies += int(repeats.sum())
    return Screened(survey.ignoring(masks), tuple(outliers), _about_repeats(survey.name, copies))


def _series(site: Site, usable: Array) -> Iterator[tuple[Array, Array]]:
    """Each sensor's readings from one switch to the next, since u is smooth only between them."""
    readings = site.readings
    if readings.times is None or len(readings.points) > _MOST_SERIES:
        return
    if any(well.switches for well in site.experiment.all_wells):  # only the fit knows when
        return
    switches = site.switching_times + JUST_BEFORE * (site.end - site.experiment.start)
    for sensor in range(len(readings.points)):
        own = np.flatnonzero(usable & (readings.sensor == sensor))
        own = own[np.argsort(readings.times[own], kind="stable")]
        firsts = np.unique(np.searchsorted(readings.times[own], switches, "right"))
        for period in np.split(own, firsts):
            if len(period) >= FEWEST_POINTS:
                yield period, readings.times[period, None]
