"""Refuses a symmetry, a body or a sensor whose place does not go with the rest of a survey."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from explorer.fem.domains import Disc, Domain
from explorer.fem.geometry import AXIAL, CLEARANCE, SYMMETRIES, Bore, Geometry, clearance
from explorer.support.errors import InputError
from explorer.support.typed import refusal
from explorer.survey.readings import Readings, place_of
from explorer.survey.sources import distances_from
from explorer.survey.terms import Experiment
from explorer.survey.wells import Well

ROUNDING = 1e-4  # of the longest side: so far outside, a point still counts as on the boundary
_ON_A_WALL = 1e-3  # of its radius: so far inside a well, a point still counts as on the wall


def as_symmetry(value: Any, domain: Domain | None) -> str | None:
    """Reads the key `symmetry`, and checks that the domain, if there is one yet, can have it."""
    if value is None:
        return None
    symmetry = str(value).strip().lower()
    if symmetry not in SYMMETRIES:
        raise InputError(
            f'symmetry is {symmetry[:40]!r}. Give "axial" or "spherical", or remove it.'
        )
    if domain is None:
        return symmetry
    example = "[0, inf] or [0, inf, -10, 0]" if symmetry == AXIAL else "[0, 1] or [0, inf]"
    is_round = isinstance(domain, Disc) or (domain.dimension == 2 and domain.is_open.all())
    if is_round or domain.dimension > (2 if symmetry == AXIAL else 1):
        axes = "r, or r and z" if symmetry == AXIAL else "r alone"
        raise InputError(
            f"The domain breaks the {symmetry} symmetry, with which its coordinates are {axes}. "
            f"Give one such as {example}, or remove symmetry."
        )
    if domain.lower[0] < 0 or domain.is_open[0, 0]:
        raise InputError(
            f"With {symmetry} symmetry x is the distance r, and the domain reaches negative r. "
            f"Let it begin at 0 or more, as in {example}."
        )
    return symmetry


def check_walls(geometry: Geometry) -> None:
    """Checks that the walls of wells leave room for a mesh between them and the boundary."""
    for hole in geometry.holes:
        if clearance(hole, geometry) < CLEARANCE * hole.radius:
            raise InputError(
                f"The well at {place_of(hole.place)} comes within half its radius of "
                f"{hole.radius:g} of the boundary or of another well. Check its place and its "
                "radius, which must be the same in every experiment."
            )
    if len({each.radius for each in geometry.walls if isinstance(each, Bore)}) > 1:
        raise InputError(
            "The wells on the axis differ in their radius. Give them one, or make two surveys."
        )
    if geometry.bore >= geometry.domain.upper[0] > 0:
        raise InputError(
            f"The well's radius of {geometry.bore:g} leaves nothing of the domain. Check its units."
        )


def check_places(experiment: Experiment, geometry: Geometry) -> None:
    """Checks that an experiment's wells, bodies and sensors are distinct and lie in the domain."""
    domain = geometry.domain
    readings = experiment.readings
    if readings.points.shape[1] != domain.dimension:
        raise InputError(
            f"The sensors have {readings.points.shape[1]} coordinates, and the domain is "
            f"{domain.dimension}-D. Change the domain or the positions."
        )
    names = [each.name for each in experiment.all_wells if each.name]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"Two wells or bodies are called {name[:40]!r}. Rename one.")
    walls = [each.wall for each in experiment.bodies]
    if len(set(walls)) < len(walls):
        raise InputError(
            "Two bodies have the same place. Make one of them, with the sum of their rates."
        )
    bodies = {each.name for each in experiment.bodies}
    for name in {each.body for each in readings.ends} - bodies - {""}:
        raise InputError(
            f"A sensor reads {name[:40]!r}, which its experiment lacks. Add that body."
        )
    for number, well in enumerate(experiment.all_wells):
        if well.wall is None and geometry.bore:
            message = f"The well {well.in_words} lies within another. Give it that radius."
            raise refusal(message, "wells", number)
        if well.wall is None and not domain.contains(np.array([well.at]), ROUNDING)[0]:
            raise refusal(_outside(f"well at {place_of(well.at)}", 0, geometry), "wells", number)
    _check_terminals(experiment, geometry)


def _sensor_of(readings: Readings, terminal: int) -> int:
    """The sensor to which a terminal belongs. The second terminals follow all first ones."""
    return int([*range(len(readings.points)), *np.flatnonzero(readings.is_difference)][terminal])


def _check_terminals(experiment: Experiment, geometry: Geometry) -> None:
    """Checks that each sensor reads where u is finite: inside the domain, and off the wells."""
    readings = experiment.readings
    points = readings.terminals
    is_free = ~readings.reads_a_body

    def refuse(mask: np.ndarray, why: Callable[[str], str]) -> None:
        if not mask.any():
            return
        terminal = int(mask.argmax())
        name = readings.names[_sensor_of(readings, terminal)] if readings.names else ""
        words = "sensor", name and repr(name[:40]), "at", place_of(points[terminal])
        raise refusal(why(" ".join(filter(None, words))), "sensors", name)

    is_outside = is_free & ~geometry.domain.contains(points, ROUNDING)
    refuse(is_outside, lambda sensor: _outside(sensor, is_outside.sum() - 1, geometry))
    for well in experiment.all_wells:
        if well.wall:
            refuse(is_free & (well.wall.depth(points) > _ON_A_WALL), partial(_in_a_well, well))
        elif geometry.dimension > 1:
            is_on_it = distances_from(well, points) < 1e-6 * geometry.domain.extent
            refuse(is_on_it, partial(_in_a_well, well))


def _in_a_well(well: Well, sensor: str) -> str:
    """The message for a sensor that lies within a well's radius, or on a point source."""
    if well.wall:
        return (
            f"The {sensor} lies inside the well {well.in_words}, whose radius is "
            f"{well.wall.size:g}. To read the level in it, give the well's name as the "
            "position; or move the sensor out."
        )
    return (
        f"The {sensor} lies on the well {well.in_words}, where a point source makes u infinite. "
        "Give the well a radius and a name, and give that name as the sensor's position."
    )


def _outside(what: str, others: int, geometry: Geometry) -> str:
    """The message for something that lies outside the domain, along with so many `others`."""
    domain = geometry.domain
    ends = np.where(domain.is_open, [-np.inf, np.inf], np.transpose([domain.lower, domain.upper]))
    text = f"The {what} lies outside the domain, which spans {box_in_words(*ends.T)}"
    text += f", as do {others:,} more." if others else "."
    if geometry.symmetry:
        text += " Its first coordinate is the distance r, which is never negative."
    return f"{text} Correct its position or its units, or give a larger domain."


def box_in_words(lower: Iterable[float], upper: Iterable[float]) -> str:
    """Writes a box as, for example, [0, 1] × [0, 2]."""
    return " × ".join(f"[{a:.8g}, {b:.8g}]" for a, b in zip(lower, upper, strict=True))
