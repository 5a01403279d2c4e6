"""Asks about what a survey file leaves unsaid, where a default would change its answer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.fem.domains import Domain
from explorer.fem.geometry import Geometry
from explorer.fem.sides import REST
from explorer.model.conditions import Measured, NoFlux, Value
from explorer.model.parsing import by_side
from explorer.model.survey import MEASURED, Experiment
from explorer.model.survey_checks import about_an_early_well
from explorer.support.arrays import Array


def refuse_unplaced_sides(
    experiment: Experiment, geometry: Geometry, cell_size: Array | float
) -> None:
    """Without a domain the sides lie at the outermost sensors, or at a raster's edges.

    That suits a table of points whose edge is held or insulated. But a heater is not where the
    first thermometer is, and a raster may have been sampled on its boundary or half a cell within.
    """
    harmless: tuple[type, ...] = (Measured,)
    if experiment.readings.names is None:
        harmless += (NoFlux,) if np.any(cell_size) else (NoFlux, Value)
    if not all(isinstance(each, harmless) for each in experiment.conditions_on(geometry).values()):
        raise unplaced_sides("boundary", geometry.domain, cell_size)


def unplaced_sides(key: str, box: Domain, cell_size: Array | float) -> InputError:
    """`box` is the one around the sensors, or around a raster's cells."""

    def typed(margin: Array | float) -> str:
        ends = np.transpose([np.add(box.lower, margin), np.subtract(box.upper, margin)])
        return f"domain = [{', '.join(f'{each + 0:.10g}' for each in ends.ravel().round(10))}]"

    choices = f"If they do lie at the outermost sensors, that is {typed(0)}."
    if np.any(cell_size):
        choices = (
            f"At the edges of the outermost cells, that is {typed(0)}; at their centres, "
            f"{typed(cell_size / 2)}."
        )
    error = InputError(
        f"{key} says what happens at a side, but nothing says where the sides are. Give domain. "
        + choices
    )
    error.place = ("domain",)
    return error


def about_early_wells(experiment: Experiment) -> list[str]:
    """Wells that start before the experiment, which other things drive from t = 0 on."""
    if experiment.steady or experiment.initial == MEASURED:
        return []
    return [
        about_an_early_well(each)
        for each in experiment.all_wells
        if -float("inf") < each.start < experiment.start
    ]


def about_defaults(
    entry: Mapping[str, Any], experiment: Experiment, geometry: Geometry, has_domain: bool
) -> list[str]:
    """Those that may surprise."""
    given = [each for each in experiment.boundary.values() if not isinstance(each, Measured)]
    if not (given or "bodies" in experiment.sources):
        return []
    notes = [] if has_domain else ["No domain is given, so its sides lie at the outermost sensors."]
    is_said = "boundary" in entry and REST in by_side(entry["boundary"])
    if isinstance(experiment.conditions_on(geometry).get(REST), Measured) and not is_said:
        notes.append("Some sides have no condition, so u is taken from the data there.")
    return notes


def refuse_different_clocks(units: Sequence[str]) -> None:
    """`units` has that of each experiment's t, or empty text."""
    numbers = {unit: number for number, unit in enumerate(units, start=1) if unit}
    if len(numbers) > 1:
        (one, first), (other, second), *_ = numbers.items()
        raise InputError(
            f"Experiment {first} counts its time in {one}, and experiment {second} in {other}. "
            "Give both the same time_unit, or give the survey units."
        )
