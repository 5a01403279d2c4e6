"""Where and when u is asked for, in one of a survey's experiments or in one that was never run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.fem.domains import REST, Domain
from explorer.fem.fields.base import AXES
from explorer.fem.geometry import Geometry
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, check_keys
from explorer.support.typed import check_count
from explorer.survey.checks import ROUNDING, check_set_up
from explorer.survey.entries import Parser
from explorer.survey.experiment import AT_AMBIENT, MEASURED, Site
from explorer.survey.parsing import (
    named_wells,
    parse_experiment,
    parse_wire,
    set_up_keys,
    starts_at_rest,
)
from explorer.survey.readings import Readings, place_of
from explorer.survey.sources import Bodies, distances_from, with_shared_bodies
from explorer.survey.survey import Survey
from explorer.survey.wells import Well

_FARTHEST = 10_000  # on the plane, in sides of its box; the mesh must reach well beyond


def as_points(given: Any, domain: Domain) -> Array:
    """Reads places into one row for each. A table may name its columns x, y and z."""
    axes = list(AXES[: domain.dimension])
    try:
        if set(axes) <= set(getattr(given, "keys", list)()):
            given = np.column_stack([given[axis] for axis in axes])
        points = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim == 1 and points.size:
        points = points[:, None] if domain.dimension == 1 else points[None]
    if points.shape[1:] != (domain.dimension,) or not points.size or not np.isfinite(points).all():
        raise InputError(
            f"The places are {str(given)[:40]!r}, and the domain is {domain.dimension}-D. "
            f"Give finite numbers, as one row of {', '.join(axes)} for each."
        )
    return points


def as_times(given: Any) -> Array:
    """Reads one time or several into an array of finite numbers."""
    try:
        times = np.array(given, ndmin=1)
        times = times.astype(float) if times.dtype.kind in "iuf" else np.zeros(0)
    except (TypeError, ValueError):
        times = np.zeros(0)
    if times.ndim != 1 or not times.size or not np.isfinite(times).all():
        raise InputError(
            f"The times are {str(given)[:40]!r}. Give finite numbers, on the scale of the column t "
            "of the result's readings."
        )
    return times


def numbers_from_text(text: str, name: str, example: str) -> list[float]:
    """Reads numbers between commas. An error calls them `name`, and shows the `example`."""
    try:
        return [float(each) for each in text.replace("−", "-").split(",")]
    except ValueError:
        raise InputError(f"{name} is {text[:40]!r}. Give numbers, such as {example}.") from None


def times_from_text(text: str | None, name: str) -> Array | None:
    """Reads a list such as 1,2,5, or evenly spaced times as FROM:TO:COUNT."""
    if text is None:
        return None
    if text.count(":") != 2:
        return np.array(numbers_from_text(text, name, "1,2,5 or 0:10:11"))
    *ends, count = numbers_from_text(text.replace(":", ","), name, "0:10:11")
    return evenly_spaced(ends[0], ends[-1], count, name)


def evenly_spaced(first: float, last: float, count: float, name: str) -> Array:
    """So many times from the first to the last. An error calls them `name`."""
    if count not in range(1, limits.TIMES + 1):
        raise InputError(
            f"The count of {name} is {count:g}. Give a whole number from 1 to {limits.TIMES}."
        )
    return np.linspace(first, last, int(count))


def probed_site(
    survey: Survey, experiment: Any, places: Any, times: Array | None, values: Mapping[str, float]
) -> Site:
    """The site whose readings are u at every place and every distinct time, in rising order.

    `experiment` is a number from 1, or the keys of a new one. Without `times`, a numbered one is
    read when its sensors were, and a new one is steady. `values` are the fitted parameters. Among
    the `places` may be names of wells and bodies.
    """
    if isinstance(experiment, Mapping):
        experiment, parser = _described(survey, experiment, times, values)
        probes = _probes(places, times, survey.domain, named_wells(experiment, parser))
        survey, site = _never_run(survey, experiment, probes, parser)
    else:
        site = survey.sites()[_number(experiment, len(survey.experiments)) - 1]
        if site.experiment.steady and times is not None:
            raise InputError(
                f"Experiment {experiment} is steady, and has no times. Leave them out, or describe "
                "an experiment with an initial state."
            )
        times = site.experiment.readings.times if times is None else times
        wells = {each.name: each for each in site.experiment.all_wells if each.name}
        probes = _probes(places, times, survey.domain, wells)
        _check_within_the_record(site, probes)
    if probes.times is not None and probes.times.min() < site.experiment.start:
        raise InputError(
            f"t = {probes.times.min():g} is before the experiment starts, at "
            f"t = {site.experiment.start:g}. Give later times."
        )
    _check_places(site.at(values), probes.points[~probes.reads_a_body])
    if isinstance(experiment, Mapping):
        check_set_up(survey)
    # What is asked for is u itself, and not what a sluggish sensor would read.
    return replace(site, probes=probes, lag=0.0, fits_lag=False)


def _described(
    survey: Survey, keys: Mapping[str, Any], times: Array | None, values: Mapping[str, float]
) -> tuple[Mapping[str, Any], Parser]:
    """The keys of a new experiment with the survey's bodies, and the parser that reads them."""
    check_keys(keys, set_up_keys())
    parser = Parser(Geometry(survey.domain, survey.symmetry), times is None, values=values)
    return with_shared_bodies(keys, _bodies_at_rest(survey)), parser


def never_run(
    survey: Survey, keys: Mapping[str, Any], times: Array | None, values: Mapping[str, float]
) -> Survey:
    """The survey of a new experiment alone, before any place is asked for."""
    keys, parser = _described(survey, keys, times, values)
    anywhere = _probes(survey.points[:1], times, survey.domain, {})
    return _never_run(survey, keys, anywhere, parser)[0].at(values)


def _check_places(site: Site, points: Array) -> None:
    """Checks that u exists and is finite at these points."""
    domain = site.domain
    if not len(points):
        return
    if not (inside := domain.contains(points, ROUNDING)).all():
        raise InputError(
            f"The place {place_of(points[inside.argmin()])} lies outside the domain. Check its "
            "coordinates and their units."
        )
    if np.abs(points - domain.lower).max() > _FARTHEST * domain.extent:
        raise InputError(
            f"A place lies over {_FARTHEST:,} times as far out as the sensors. Check its units."
        )
    for well in site.experiment.all_wells:
        if well.wall and (well.wall.depth(points) > ROUNDING).any():
            raise InputError(
                f"A place lies inside the well {well.in_words}. For the level in it, ask by the "
                "well's name."
            )
        is_singular = well.wall is None and site.geometry.dimension > 1
        if is_singular and distances_from(well, points).min() < 1e-6 * domain.extent:
            raise InputError(
                f"The place {place_of(well.at)} is on a well, where a point source makes u "
                "infinite. Move it out by the well's radius, or give the well one."
            )


def _number(given: Any, count: int) -> int:
    if isinstance(given, bool) or given not in range(1, count + 1):
        raise InputError(
            f"experiment is {str(given)[:40]!r}. Give a number from 1 to {count}, or the keys of "
            "an experiment that was never run."
        )
    return int(given)


def _probes(
    places: Any, times: Array | None, domain: Domain, wells: Mapping[str, Well]
) -> Readings:
    """Blank readings at these places and times, ordered place by place."""
    listed = [places] if isinstance(places, str) else places
    wiring = None
    if isinstance(listed, list | tuple) and any(isinstance(e, str) and e in wells for e in listed):
        wiring = tuple(
            parse_wire(each, "a place", wells, lambda at, _: tuple(as_points(at, domain)[0]))
            for each in listed
        )
        places = [each.at.place for each in wiring]
    points = as_points(places, domain)
    frames = np.zeros(1) if times is None else np.unique(times)
    check_count(len(points) * len(frames), limits.PREDICTIONS, "places × times", "Ask in parts.")
    return Readings(
        points=points,
        sensor=np.arange(len(points)).repeat(len(frames)),
        values=np.zeros(len(points) * len(frames)),
        times=None if times is None else np.tile(frames, len(points)),
        wiring=wiring,
    )


def _bodies_at_rest(survey: Survey) -> Any:
    """The survey's electrodes and blocks as keys, since they stand in a new experiment too."""
    every = (each.sources.get("bodies") for each in survey.experiments)
    by_name = {well.name: well.at_rest() for each in every if each for well in each.wells}
    return Bodies(tuple(by_name.values())).stored(lambda field: field)


def _never_run(
    survey: Survey, keys: Mapping[str, Any], probes: Readings, parser: Parser
) -> tuple[Survey, Site]:
    """Parses a new experiment, and returns the survey of it alone, and its site."""
    if "initial" in keys and probes.times is None:
        raise InputError("The experiment has an initial state. Give the times at which to predict.")
    if probes.times is not None and starts_at_rest(keys, survey.domain, survey.symmetry):
        keys = {**keys, "initial": AT_AMBIENT}
    experiment = parse_experiment(keys, probes, parser)
    if not experiment.steady and (experiment.initial == MEASURED or experiment.end <= 0):
        raise InputError(
            "An experiment that was never run starts at t = 0 from a known state. Give initial, "
            "such as 0, and a time after 0."
        )
    survey = replace(survey, experiments=(experiment,))
    if sides := experiment.measured_sides(survey.geometry):
        raise InputError(
            f"The side {sides[0]!r} has no condition, and no readings can give one to an "
            'experiment that was never run. Give boundary, such as 0 or "no-flux".'
        )
    return survey, survey.site(experiment)


def _check_within_the_record(site: Site, probes: Readings) -> None:
    """Refuses places and times beyond those for which a measured side is known."""
    experiment = site.experiment
    sides = site.conditions
    if probes.times is None or not experiment.measured_sides(site.geometry):
        return
    if probes.times.max() > experiment.end:
        raise InputError(
            f"The boundary is taken from the readings, which end at t = {experiment.end:g}. Give "
            "earlier times, or describe an experiment with a condition on every side."
        )
    if site.domain.dimension == 1:
        x = experiment.readings.points[:, 0]
        left, right = (sides.get(k) or experiment.boundary[REST] for k in ("left", "right"))
        low = x.min() if left.is_measured else -np.inf
        high = x.max() if right.is_measured else np.inf
        outside = (probes.points[:, 0] < low) | (probes.points[:, 0] > high)
        if outside.any():
            raise InputError(
                f"The place {place_of(probes.points[outside.argmax()])} lies beyond the outermost "
                f"sensor, which gives a measured end. Ask between {x.min():g} and {x.max():g}."
            )
