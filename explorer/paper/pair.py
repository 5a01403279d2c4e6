"""The paper's pair of observations: a view of a survey of two experiments, and the way there."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from explorer.fem.domains import REST, Domain
from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Formula
from explorer.support.arrays import Array
from explorer.support.caching import lazy, without_lazy_values
from explorer.support.errors import InputError
from explorer.support.files import Inputs
from explorer.support.formatting import counted
from explorer.survey.conditions import Measured, Value
from explorer.survey.experiment import Experiment
from explorer.survey.parsing import survey_fingerprint
from explorer.survey.readings import DenseReadings, Readings
from explorer.survey.sources import Distributed
from explorer.survey.survey import Survey

MOST_VALUES = 25_000_000  # frames × points

Other = TypeVar("Other")

_MOST_CELLS_PER_READING = 20  # of a table of frames × points, which is otherwise mostly gaps
_TOLD = ("name", "warnings", "projection", "inputs")  # by a view and by its survey alike
NO_SOURCE = Formula("0")


@dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """One experiment: a steady state, or the frames of one time window."""

    values: Array  # (frames, points); NaN where nothing was measured
    source: Field
    times: Array | None = None  # (frames,), increasing; None for a steady state
    lines: Array | None = None  # where each value stands in its file
    column: str | None = None  # and under which header
    std: Array | None = None  # of each value

    @property
    def end(self) -> float:
        """The time of the last frame, or 0 for a steady state."""
        return 0.0 if self.times is None else float(self.times[-1])


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """Two observations of u that differ in their source and share their boundary values.

    Get them from `read_measurements`.

    Attributes:
        points: One per row, in the order of input.
        first, second: Each has `values`, as frames × points with NaN for gaps, and `times`, which
            is None for a steady state.
        domain, warnings: The region, and sentences on what the reader left out or doubts.
    """

    domain: Domain
    points: Array  # (points, dimension), in the user's coordinates and order
    first: Observation
    second: Observation
    g: Field | None = None  # None: estimate it from the data
    name: str = "measurements"
    warnings: tuple[str, ...] = ()
    recipe: Mapping[str, Any] | None = None  # plain arguments with which to read them again
    projection: Mapping[str, Any] | None = None  # of a GeoTIFF, for the one that is exported
    inputs: Inputs = frozenset()  # the files that they were read from

    __getstate__ = without_lazy_values

    @lazy
    def survey(self) -> Survey:
        """The same data as a `Survey`, which shares their tables."""
        boundary = {REST: Measured() if self.g is None else Value(self.g)}
        experiments = []
        for number, each in enumerate(self.observations, start=1):
            column = each.column or (f"u{number}" if self.steady else "u")
            readings = DenseReadings(
                self.points, each.values, each.times, each.lines, each.std, column
            )
            sources = {"f": Distributed(each.source)}
            experiments.append(Experiment(readings=readings, sources=sources, boundary=boundary))
        told = {name: getattr(self, name) for name in _TOLD}
        survey = Survey(domain=self.domain, experiments=tuple(experiments), **told)
        return survey.made_by(self.recipe)

    @property
    def observations(self) -> tuple[Observation, Observation]:
        return self.first, self.second

    @property
    def steady(self) -> bool:
        return self.first.times is None

    def __repr__(self) -> str:
        count = sum(int(np.isfinite(each.values).sum()) for each in self.observations)
        return f"<Measurements {self.name!r}: {count} values at {len(self.points)} points>"


def pair_of(survey: Survey) -> Measurements:
    """The survey as the paper's pair of observations.

    A survey that was made as a pair gets a view, which shares its tables and leads back to it.
    Any other is laid out in new tables, or refused with what stands in the way.
    """
    if not survey.is_pair:
        return _converted(survey)
    first, second = map(_viewed, survey.experiments)
    g = getattr(survey.experiments[0].boundary[REST], "g", None)
    told = {name: getattr(survey, name) for name in (*_TOLD, "recipe")}
    view = Measurements(survey.domain, survey.points, first, second, g, **told)
    vars(view)["survey"] = survey
    return view


def for_users(survey: Survey) -> Survey | Measurements:
    """The data as the public functions hand them out, which is as `Measurements` for a pair."""
    return pair_of(survey) if survey.is_pair else survey


def from_users(given: Measurements | Other) -> Survey | Other:
    """Undoes `for_users`, so that all behind the public functions sees only surveys."""
    return given.survey if isinstance(given, Measurements) else given


def identifying_parts(survey: Survey) -> list[Any]:
    """What a study's journal hashes to know the data again. A Python function shows as None.

    A pair gives its tables, which are far smaller than lists of their entries. Journals hold the
    hash, so the parts and their order must not change.
    """
    if not survey.is_pair:
        return [survey_fingerprint(survey)]
    pair = pair_of(survey)
    parts: list[Any] = [pair.domain.fingerprint, pair.points]
    fields = [pair.first.source, pair.second.source, pair.g]
    parts += ["" if each is None else each.fingerprint for each in fields]
    for each in pair.observations:
        parts += [each.values, "" if each.times is None else each.times]
    return parts + [each.std for each in pair.observations if each.std is not None]


def _source(experiment: Experiment) -> Field:
    fields = (each.field for each in experiment.sources.values() if isinstance(each, Distributed))
    return next(fields, NO_SOURCE)


def _viewed(experiment: Experiment) -> Observation:
    own, source = experiment.readings, _source(experiment)
    assert isinstance(own, DenseReadings)
    return Observation(own.table, source, own.instants, own.line_table, own.column, own.std_table)


def _converted(survey: Survey) -> Measurements:
    """Lays out two experiments, or the two windows of one, as tables. The std is left behind."""
    if obstacles := _obstacles(survey):
        raise InputError(f"This survey {' and '.join(obstacles[:3])}.")
    g, points = _shared_value(survey), survey.points
    if len(survey.experiments) == 2:
        first, second = (_at_shared_points(each, points) for each in survey.experiments)
    else:
        (experiment,) = survey.experiments
        own = experiment.readings
        readings = Readings.at(own.points[own.sensor], values=own.values, times=own.times)
        points = readings.points
        first, second, _ = in_windows("this survey", readings, _source(experiment))
    return Measurements(survey.domain, points, first, second, g, survey.name)


def _obstacles(survey: Survey) -> list[str]:
    """All that sets the survey apart from the paper's model, each as the end of a sentence."""
    experiments, c, is_open = survey.experiments, survey.c, survey.domain.is_open
    has_unit_c = isinstance(c, Field) and not c.variables and c(survey.points[:1])[0] == 1
    has_two_parts = len(experiments) == 2 or (len(experiments) == 1 and not survey.steady)
    is_wired = any(each.readings.wiring for each in experiments)
    sources = [source for each in experiments for source in each.sources.values()]
    is_sluggish = survey.gains or survey.lag
    obstacles = {
        f"has {counted(len(experiments), 'experiment')}": not has_two_parts,
        "mixes steady states with time series": len({each.steady for each in experiments}) > 1,
        "lies on the plane": is_open.all(),
        "reaches to infinity": is_open.any() and not is_open.all(),
        "has a symmetry or an anisotropy": survey.symmetry or survey.anisotropy,
        "has memory": survey.memory,
        "has a thickness": survey.thickness,
        "has differences or a baseline": survey.has_baseline or is_wired,
        "has sources other than f": not all(isinstance(each, Distributed) for each in sources),
        "does not seek both D and σ as fields": not survey.seeks_both_fields,
        "has start values, bounds, priors or parameters": not (survey.is_plain or is_sluggish),
        "has a c other than 1": not survey.steady and not has_unit_c,
        "has an ambient level": survey.ambient != 0,
        "has offsets, gains or a lag": survey.offsets or is_sluggish,
        f"observes {survey.observed}": survey.observed != "u",
    }
    return [text for text, stands in obstacles.items() if stands]


def _shared_value(survey: Survey) -> Field | None:
    """The one steady value g on all sides of all experiments, or None if all are measured."""
    sides = [c for each in survey.experiments for c in each.conditions_on(survey.geometry).values()]
    if all(each.is_measured for each in sides):
        return None
    values = [each.g for each in sides if isinstance(each, Value) and isinstance(each.g, Field)]
    are_alike = len({each.fingerprint or each for each in values}) == 1
    if len(values) < len(sides) or not are_alike or "t" in values[0].variables:
        raise InputError("This survey has other boundary conditions.")
    return values[0]


def _at_shared_points(experiment: Experiment, points: Array) -> Observation:
    """Lays out one experiment as a table with a column for each of the survey's points."""
    from scipy.spatial import cKDTree

    own, (times, frame) = experiment.readings, experiment.readings.frames
    if len(times) * len(points) > _MOST_CELLS_PER_READING * own.size:
        raise InputError("This survey's sensors do not share their places and times.")
    if not own.steady and len(times) < 2:
        raise InputError("This survey has a window of one frame.")
    sensor = cKDTree(points).query(own.points)[1][own.sensor]
    values, lines, _, _ = _tables(replace(own, points=points, sensor=sensor, std=None), frame)
    return Observation(
        values, _source(experiment), None if own.steady else times, lines, own.column
    )


def _tables(readings: Readings, frame: Array) -> tuple[Array, Array | None, Array | None, int]:
    """Lays out the values, lines and std as frames × sensors, given each reading's `frame`.

    Readings that fall into one cell are averaged, and the last result counts such cells.
    """
    shape = frame.max() + 1, len(readings.points)
    cell, seen = frame * shape[1] + readings.sensor, np.isfinite(readings.values)
    counts = np.bincount(cell[seen], minlength=shape[0] * shape[1])
    with np.errstate(invalid="ignore"):
        means = np.bincount(cell[seen], readings.values[seen], len(counts)) / counts

    def laid_out(entries: Array | None) -> Array | None:
        if entries is None:
            return None
        table = np.zeros(shape, entries.dtype)
        table[frame, readings.sensor] = entries
        return table

    repeats = int((counts > 1).sum())
    return means.reshape(shape), laid_out(readings.lines), laid_out(readings.std), repeats


def in_windows(
    name: str, readings: Readings, source: Field = NO_SOURCE
) -> tuple[Observation, Observation, list[str]]:
    """Splits one record at its pause into the paper's two windows, and also returns warnings.

    Times that differ by rounding alone, as 0.3 and 0.1 + 0.2 do, count as one.
    """
    times, frame = readings.frames
    is_new = np.append(True, np.diff(times) > 1e-13 * np.abs(times).max())
    times, frame = times[is_new], (is_new.cumsum() - 1)[frame]
    count = len(readings.points)
    if len(times) * count > min(MOST_VALUES, _MOST_CELLS_PER_READING * readings.size):
        raise InputError(
            f"{name} has {len(times):,} times and {count:,} points, but only {readings.size:,} "
            "rows. Measure the same points at shared times, or round the times and coordinates."
        )
    split, warnings = split_windows(name, times)
    values, lines, std, repeats = _tables(readings, frame)
    if repeats:
        warnings.append(f"{name}: {repeats:,} pairs of point and time repeat and are averaged.")

    def window(part: slice) -> Observation:
        own_lines, own_std = (None if each is None else each[part] for each in (lines, std))
        return Observation(values[part], source, times[part], own_lines, readings.column, own_std)

    return window(slice(split)), window(slice(split, None)), warnings


def split_windows(name: str, times: Array) -> tuple[int, list[str]]:
    """Finds the one long pause among rising times: the index of the time after it, and warnings."""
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
