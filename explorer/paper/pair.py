"""The paper's pair of observations: a view of a survey of two experiments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from explorer.fem.domains import REST, Domain
from explorer.fem.fields.base import Field
from explorer.support.arrays import Array
from explorer.support.caching import lazy, without_lazy_values
from explorer.support.errors import InputError
from explorer.support.files import Inputs
from explorer.support.formatting import counted
from explorer.survey.conditions import Measured, Value
from explorer.survey.readings import DenseReadings, distinct_rows
from explorer.survey.sources import Distributed
from explorer.survey.survey import Survey
from explorer.survey.terms import Experiment

# By the id of their survey, which each keeps alive. A survey that held its view would be a cycle.
_VIEWS = WeakValueDictionary[int, "Measurements"]()

MOST_VALUES = 25_000_000  # frames × points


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
        boundary = {REST: Measured() if self.g is None else Value(self.g)}
        experiments = []
        for number, each in enumerate(self.observations, start=1):
            column = each.column or (f"u{number}" if self.steady else "u")
            readings = DenseReadings(
                self.points, each.values, each.times, each.lines, each.std, column
            )
            sources = {"f": Distributed(each.source)}
            experiments.append(Experiment(readings=readings, sources=sources, boundary=boundary))
        survey = Survey(
            domain=self.domain,
            experiments=tuple(experiments),
            name=self.name,
            warnings=self.warnings,
            projection=self.projection,
            inputs=self.inputs,
        )
        _VIEWS[id(survey)] = self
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
    """Of a survey that `is_pair`."""
    if (view := _VIEWS.get(id(survey))) is None:
        first, second = map(_observation, survey.experiments)
        condition = survey.experiments[0].boundary[REST]
        g = getattr(condition, "g", None)
        told = survey.name, survey.warnings, survey.recipe, survey.projection, survey.inputs
        view = Measurements(survey.domain, survey.points, first, second, g, *told)
        vars(view)["survey"] = survey
        _VIEWS[id(survey)] = view
    return view


def _observation(experiment: Experiment) -> Observation:
    own = experiment.readings
    source = experiment.sources["f"]
    assert isinstance(own, DenseReadings) and isinstance(source, Distributed)
    return Observation(
        own.table, source.field, own.instants, own.line_table, own.column, own.std_table
    )


def for_users(survey: Survey) -> Survey | Measurements:
    """The public functions give the paper's pair as its view."""
    return pair_of(survey) if survey.is_pair else survey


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
