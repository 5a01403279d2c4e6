"""The paper's pair: a view of a survey of two experiments, which shares its tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.sides import REST
from explorer.fields.base import Field
from explorer.model.conditions import Measured, Value
from explorer.model.readings import DenseReadings
from explorer.model.sources import Distributed
from explorer.model.survey import Experiment, Survey
from explorer.support.arrays import Array
from explorer.support.inputs import Inputs
from explorer.support.lazy import lazy, without_lazy_values

# By the id of their survey, which each keeps alive. A survey that held its view would be a cycle.
_VIEWS = WeakValueDictionary[int, "Measurements"]()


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
