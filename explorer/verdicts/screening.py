"""Outliers and repeats: those that show before a fit, and those that show in its residuals.

An outlier is a reading that lies far from the local polynomial through its neighbours. Repeats are
merged, outliers are set aside, and the points are put in one order whatever that of the rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from explorer.fem.domains import Domain
from explorer.forward.misfit import Misfit
from explorer.joint.state import FitState
from explorer.joint.thresholds import FEWEST_POINTS, TINY_MESH_ERROR
from explorer.support.arrays import Array
from explorer.survey.experiment import Experiment, Site
from explorer.survey.readings import DenseReadings, Outlier, distinct_rows
from explorer.survey.signals import JUST_BEFORE
from explorer.survey.sources import Distributed
from explorer.survey.survey import Survey
from explorer.tikhonov.noise_level import NEIGHBOURS, Neighbourhoods, degree_for, unexplained
from explorer.verdicts import thresholds

_ROUNDS = 4
_CHUNK = 20_000

_MOST_SERIES = 64  # of more sensors, only the residuals are screened
_BETWEEN_NEIGHBOURS = 1.5  # a leverage; beyond it a polynomial extrapolates, and cannot judge
_CONCENTRATED = 20  # times a source's mean size
_PATCH = 4  # its radius, in spacings of the points


def least_noise(values: Array) -> float:
    """Returns a floor for the noise. Rounded readings may rest on one value, and then flicker."""
    steps = np.diff(np.unique(values[:50_000]))
    half_step = steps.min() / 2 if len(steps) else 0
    return float(max(half_step, TINY_MESH_ERROR * np.ptp(values), 1e-300))


def standing_out(points: Array, frames: Array, most_leverage: float = np.inf) -> Array:
    """Returns a mask of the outliers in each frame of values at the points. NaN is a gap."""
    found = np.zeros(frames.shape, bool)
    scans = dict[bytes, _Scan]()
    for values, own in zip(frames, found, strict=True):
        if len(seen := np.flatnonzero(np.isfinite(values))) < FEWEST_POINTS:
            continue
        if (key := seen.tobytes()) not in scans:
            scans = {key: _Scan(points[seen])}
        own[seen] = scans[key].outliers(values[seen], most_leverage)
    return found


class _Scan:
    """A search for outliers among values at fixed points.

    Overlapping patches name suspects cheaply. Each of those then gets a patch of its own.
    """

    def __init__(self, points: Array) -> None:
        self._near = near = Neighbourhoods(points)
        size = min(NEIGHBOURS[points.shape[1]], len(points))
        stride = size // 4 if len(points) > 2000 else 1
        patches = near.around(near.tree.indices[::stride], size)
        self._chunks = np.array_split(patches, len(patches) // _CHUNK + 1)
        self._polynomials = partial(near.polynomials, degree=degree_for(points.shape[1], size))
        self._kept = self._polynomials(patches) if len(self._chunks) == 1 else None

    def outliers(self, values: Array, most_leverage: float) -> Array:
        """Marks them round by round, since one may hide another until it is replaced."""
        values, found = values.copy(), np.zeros(len(values), bool)
        for _ in range(_ROUNDS):
            suspects, noise = self._suspects(values)
            far, expected = confirm(self._near, values, suspects, noise, most_leverage)
            new = far & ~found[suspects]
            found[suspects[new]], values[suspects[new]] = True, expected[new]
            if not new.any():
                break
        return found

    def _suspects(self, values: Array) -> tuple[Array, float]:
        """Returns the points that spoil their patches, and the noise that the patches show."""
        worst = []
        scores = []
        variances = []
        for patches in self._chunks:
            basis = self._polynomials(patches) if self._kept is None else self._kept
            rest = unexplained(basis, values[patches] - values[patches[:, :1]])
            squares = rest**2 / np.maximum(1 - (basis**2).sum(axis=2), 1e-3)
            total = (rest**2).sum(axis=1)
            largest = squares.max(axis=1)
            worst.append(np.take_along_axis(patches, squares.argmax(axis=1)[:, None], 1)[:, 0])
            scores.append(largest)
            # Without its worst point, so that the noise shows even if most patches hold an outlier.
            variances.append((total - largest) / max(basis.shape[1] - basis.shape[2] - 3, 1))
        noise = max(np.sqrt(max(np.median(np.concatenate(variances)), 0)), least_noise(values))
        suspects = np.concatenate(worst)[np.concatenate(scores) > (thresholds.SUSPECT * noise) ** 2]
        return np.unique(suspects), noise


def confirm(
    near: Neighbourhoods,
    values: Array,
    suspects: Array,
    noise: float,
    most_leverage: float = np.inf,
    most_degree: int = 3,
) -> tuple[Array, Array]:
    """Tells which suspects lie far from what their neighbours predict, and returns that prediction.

    Far means beyond both the noise and the neighbours' own scatter. The worst neighbours are
    dropped first, since they may be outliers too.
    """
    count, dimension = near.points.shape
    if not len(suspects):
        return np.zeros(0, bool), np.zeros(0)
    size = min(NEIGHBOURS[dimension] + 4, count)
    drops = min(size // 6, 2)
    patches = near.around(suspects, size)
    is_own = patches == suspects[:, None]
    basis = near.monomials(patches, min(degree_for(dimension, size - 1 - drops), most_degree))
    level = np.median(values[patches], axis=1)
    readings = values[patches] - level[:, None]
    used = ~is_own
    terms = basis.shape[2]
    for left in reversed(range(drops + 1)):
        masked = basis * used[:, :, None]
        inverse = np.linalg.inv(masked.transpose(0, 2, 1) @ masked + 1e-10 * np.eye(terms))
        weights = np.einsum("pij,pj->pi", inverse, np.einsum("pkj,pk->pj", masked, readings))
        rest = (readings - np.einsum("pkj,pj->pk", basis, weights)) * used
        if left:
            leverages = ((masked @ inverse) * masked).sum(axis=2)
            worst = (rest**2 / np.maximum(1 - leverages, 1e-3)).argmax(axis=1)
            used[np.arange(len(used)), worst] = False
    scatter = np.sqrt((rest**2).sum(axis=1) / np.maximum(used.sum(axis=1) - terms - drops, 1))
    expected = level + weights[:, 0]
    leverage = inverse[:, 0, 0]
    deviation = np.maximum(noise, thresholds.LOCAL_CAUTION * scatter)
    allowed = thresholds.FAR * deviation * np.sqrt(1 + leverage)
    return (np.abs(values[suspects] - expected) > allowed) & (leverage < most_leverage), expected


@dataclass(frozen=True, eq=False)
class Screened:
    """A survey without its repeats and outliers, with the warnings that say so."""

    survey: Survey
    outliers: tuple[Outlier, ...] = ()
    notes: tuple[str, ...] = ()


def screen(survey: Survey, sets_aside: bool) -> Screened:
    """Merges repeats and, with `sets_aside`, takes out the outliers that show without a fit."""
    tables = [e.readings for e in survey.experiments if isinstance(e.readings, DenseReadings)]
    return _of_tables(survey, tables, sets_aside) if tables else _of_series(survey, sets_aside)


def _about_repeats(name: str, copies: int, others: int = 0) -> tuple[str, ...]:
    found = {"are exact repeats and count once": copies, "share a point and are averaged": others}
    return tuple(f"{name}: {count:,} readings {what}." for what, count in found.items() if count)


def _of_tables(survey: Survey, given: list[DenseReadings], sets_aside: bool) -> Screened:
    """Screens tables of frames × sensors, in which a reading has its neighbours in space."""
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
    """Returns a mask of the rows that equal an earlier one."""
    mask = np.ones(len(rows), bool)
    mask[distinct_rows(rows)[0]] = False
    return mask


def _near_a_peak(domain: Domain, experiment: Experiment, points: Array) -> Array:
    """Returns a mask of the points beside a narrow source, where u rightly stands out."""
    source = experiment.sources["f"]
    if not (isinstance(source, Distributed) and source.field.variables - {"t"}):
        return np.zeros(len(points), bool)
    probes = domain.mesh(1 / (4000, 250, 30)[domain.dimension - 1]).points
    sizes = np.abs(source.field(probes, experiment.end))
    spacing = (np.prod(domain.sides) / len(points)) ** (1 / domain.dimension)
    return KDTree(probes[sizes > _CONCENTRATED * sizes.mean()]).query(points)[0] < _PATCH * spacing


def _of_series(survey: Survey, sets_aside: bool) -> Screened:
    """Screens each sensor's series, in which a reading has its neighbours in time.

    A spike must leave a series before a measured end takes it in. The fit finds the rest.
    """
    masks = []
    outliers = list[Outlier]()
    copies = 0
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
    """Yields each sensor's readings from one switch to the next; u is smooth only between them."""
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


def _spikes(misfit: Misfit, residuals: Array) -> Array:
    """Returns a mask of the readings whose residuals stand out, in time or else in space."""
    readings = misfit.assembly.site.experiment.readings
    weighted = residuals * misfit.precision**0.5
    sizes = np.abs(weighted - np.median(weighted))
    floor = least_noise(misfit.values) * np.median(misfit.precision) ** 0.5
    noise = max(thresholds.MAD_TO_DEVIATION * np.median(sizes), floor, float(misfit.is_calibrated))
    suspects = np.flatnonzero(sizes > thresholds.SUSPECT * noise)
    found = np.zeros(len(sizes), bool)
    suspects = suspects[np.argsort(-sizes[suspects])[: thresholds.MOST_SUSPECTS]]
    in_time = len(sizes) >= len(readings.points) ** 2 and readings.times is not None
    if readings.wiring and readings.times is not None:
        in_time = True
    elif readings.wiring:  # such readings are no smooth function of their places
        suspects = suspects[:0]
    groups = misfit.sensor if in_time else misfit.frame
    for group in np.unique(groups[suspects]):
        if len(members := np.flatnonzero(groups == group)) < FEWEST_POINTS:
            continue
        # Ranks, since loggers that slow down do so as the signal does.
        ranks = misfit.frame[members].argsort().argsort()[:, None] * 1.0
        places = ranks if in_time else readings.points[misfit.sensor[members]]
        own = np.flatnonzero(np.isin(members, suspects))
        near = Neighbourhoods(places)
        far = confirm(near, weighted[members], own, noise, most_degree=1)[0]
        beside = weighted[members][near.around(own, 2 * places.shape[1] + 1)]
        # A fault of the model shows in the next readings too, though less.
        far &= (beside[:, 1:] / weighted[members[own], None] < thresholds.ECHO).all(axis=1)
        # If the readings themselves are smooth there, the spike is the model's.
        values = misfit.values[members]
        expected = confirm(near, values, own, noise, most_degree=2)[1]
        is_in_the_readings = (expected - values[own]) / residuals[members[own]] > thresholds.ECHO
        found[members[own]] = far & is_in_the_readings
    mask = np.zeros(len(readings.values), bool)
    mask[misfit.assembly.used] = found
    return mask


def spikes_in(state: FitState) -> list[Array]:
    """Returns a mask of the outliers in each experiment's residuals; or none, if there are none."""
    masks = list(map(_spikes, state.model.misfits, state.prediction.residuals))
    return masks if any(mask.any() for mask in masks) else []
