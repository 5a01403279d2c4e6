"""Asks about what a survey file leaves unsaid, where a default would change its answer."""

from collections.abc import Mapping, Sequence
from typing import Any

from explorer.errors import InputError, blaming
from explorer.fem.geometry import Geometry
from explorer.fem.sides import REST
from explorer.model.conditions import Measured, NoFlux, Value
from explorer.model.parsing import by_side
from explorer.model.survey import MEASURED, Experiment


def refuse_unplaced_sides(experiment: Experiment, geometry: Geometry) -> None:
    """Without a domain the sides lie at the outermost sensors. That suits a table of points whose
    edge is held or insulated, but a heater is not where the first thermometer is."""
    is_a_field = experiment.readings.names is None
    harmless = (Measured, NoFlux, Value) if is_a_field else (Measured,)
    if all(isinstance(each, harmless) for each in experiment.conditions_on(geometry).values()):
        return
    domain = geometry.domain
    ends = ", ".join(f"{a:.6g}, {b:.6g}" for a, b in zip(domain.lower, domain.upper, strict=True))
    with blaming("domain"):
        raise InputError(
            "boundary says what happens at a side, but nothing says where the sides are. Give "
            f"domain. If they do lie at the outermost sensors, that is domain = [{ends}]."
        )


def about_early_wells(experiment: Experiment) -> list[str]:
    """Wells that start before the experiment, which other things drive from t = 0 on."""
    if experiment.steady or experiment.initial == MEASURED:
        return []
    return [
        f"The well {each.in_words} starts at t = {each.start:g}, before initial and all else that "
        "drives the experiment begin at t = 0. Move the experiment's start there."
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
