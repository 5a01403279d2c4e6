"""Refuses a survey that cannot be simulated or fitted, before any time is spent on it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

import numpy as np

from explorer.fem.bases import FIELD
from explorer.fem.domains import REST
from explorer.fem.elements import Elements, Facets
from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Zones
from explorer.fem.fields.tabulated import Raster
from explorer.fem.geometry import CLEARANCE, Bore, Geometry, clearance
from explorer.fem.meshing import cut
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, blaming
from explorer.support.typed import check_count, prefixing, refusal
from explorer.survey.conditions import Value
from explorer.survey.experiment import MEASURED, Experiment, Side, Site, Term
from explorer.survey.readings import Readings, place_of
from explorer.survey.sources import distances_from, mesh_for_sources
from explorer.survey.survey import SYMBOL_OF, Survey
from explorer.survey.thickness import Thickness
from explorer.survey.unknowns import found_in
from explorer.survey.wells import Well

ROUNDING = 1e-4  # of the longest side: so far outside, a point still counts as on the boundary
_ON_A_WALL = 1e-3  # of its radius: so far inside a well, a point still counts as on the wall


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
        raise refusal(
            f"The well's radius of {geometry.bore:g} leaves nothing of the domain. "
            "Check its units.",
            "domain",
        )


def check_places(experiment: Experiment, geometry: Geometry) -> None:
    """Checks that an experiment's wells, bodies and sensors are distinct and lie in the domain."""
    domain = geometry.domain
    readings = experiment.readings
    if readings.points.shape[1] != domain.dimension:
        raise refusal(
            f"The sensors have {readings.points.shape[1]} coordinates, and the domain is "
            f"{domain.dimension}-D. Change the domain or the positions.",
            "domain",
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
    is_free = readings.is_a_point

    def refuse(mask: np.ndarray, why: Callable[[str], str], *if_unnamed: str) -> None:
        """Blames the first sensor in the mask, or the place `if_unnamed` if it has no name."""
        if not mask.any():
            return
        terminal = int(mask.argmax())
        name = readings.names[_sensor_of(readings, terminal)] if readings.names else ""
        words = "sensor", name and repr(name[:40]), "at", place_of(points[terminal])
        place = ("sensors", name) if name else if_unnamed
        raise refusal(why(" ".join(filter(None, words))), *place)

    is_outside = is_free & ~geometry.domain.contains(points, ROUNDING)
    refuse(is_outside, lambda sensor: _outside(sensor, is_outside.sum() - 1, geometry), "domain")
    for well in experiment.all_wells:
        if well.wall:
            refuse(is_free & (well.wall.depth(points) > _ON_A_WALL), partial(_in_a_well, well))
        elif geometry.dimension > 1:
            is_on_it = distances_from(well, points) < 1e-6 * geometry.domain.extent
            refuse(is_on_it & ~readings.is_functional, partial(_in_a_well, well))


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


_IMBALANCE = 1e-3  # of all rates together; a coarse mesh's quadrature errs by less
_ZONES_WITHIN = 1000  # on the plane, in sides of its box
_CHECKED_CELLS = {1: 400, 2: 40, 3: 10}


def check_survey(survey: Survey) -> list[str]:
    """Raises InputError for a hopeless survey, and returns warnings about a doubtful one."""
    check_set_up(survey)
    _check_parameters(survey)
    _check_baseline(survey)
    walls = survey.geometry.walls
    if len(walls) > 1 or (walls and not survey.domain.is_open.all()):
        _coarse_elements(survey.sites())  # they must touch the boundary, and not each other
    for name, zones in survey.zones.items():
        h, reach = 1 / _CHECKED_CELLS[zones.dimension], _ZONES_WITHIN * survey.domain.extent
        space = survey.geometry.mesh(h, 0.5, reach)
        with blaming(name):
            check_zones(zones, name, cut(space, zones.numbers).centres)
    unknown = survey.unknown
    warnings = tensor_warnings(survey.D)
    if survey.steady and "c" in unknown:
        raise refusal("c is sought, but steady states do not depend on it. Remove the key c.", "c")
    if survey.steady and survey.lag:
        raise refusal(
            "lag is given, but steady states do not depend on it. Remove the key lag.", "lag"
        )
    for error, is_fitted in (("gain", survey.gains), ("offset", survey.offsets)):
        if is_fitted and survey.reading_count <= len(survey.points):
            raise refusal(
                f"Each sensor has one reading, which its {error} would explain away. "
                f"Remove {error}s.",
                f"{error}s",
            )
    count = len(survey.points) * (survey.offsets + survey.gains)
    remedy = "Average neighbours with bin, or do without them."
    with blaming("bin"):
        check_count(count, limits.SENSOR_ERRORS, "offsets and gains", remedy)
    _check_lone_readings(survey)
    values = np.concatenate([each.readings.values for each in survey.experiments])
    if values.min() == values.max():
        raise InputError(
            f"Every reading is {values[0]:g}, which says nothing of the medium. Check the columns."
        )
    if survey.thickness:
        for each in survey.experiments:
            _check_heads(each.readings, survey.thickness)
    if np.abs(values).max() > 1e100:
        raise InputError("The readings are too large to compute with. Use a larger unit.")
    for number, experiment in enumerate(survey.experiments, start=1):
        with in_experiment(number, len(survey.experiments)):
            prefix = f"Experiment {number}: " * (len(survey.experiments) > 1)
            warnings += [prefix + each for each in _check_measured(experiment, survey)]
    if survey.steady and len(survey.experiments) == 1 and [*unknown.values()] == [FIELD] * 2:
        warnings.append(
            "One steady experiment cannot tell D from σ if both are fields, so the priors decide. "
            'Give one of them, make it "constant", or add an experiment.'
        )
    return warnings


def _check_heads(readings: Readings, thickness: Thickness) -> None:
    """Checks that readings can be the heads of a thin aquifer, whose correction has a direction."""
    heads = readings.values[readings.kept]
    thickness.check(heads, "The readings")
    headers = " ".join([readings.column or "", *(readings.names or ())])
    if "drawdown" in headers.lower() and heads.mean() > thickness.level:
        raise refusal(
            "The readings are called drawdowns, but with thickness they would count as a rise of "
            "the water table. Add factor = -1, and make the rate negative. If the water does rise, "
            "rename their column.",
            "thickness",
        )


def _check_lone_readings(survey: Survey) -> None:
    """Refuses a single flow, or a single level among flows, whose noise nothing could show."""
    if not survey.geometry.gauges:
        return
    every = [each.readings for each in survey.experiments if not each.readings.is_calibrated]
    are_flows = [each.is_flow[each.sensor][each.kept] for each in every]
    flows = sum(each.sum() for each in are_flows)
    levels = sum(map(len, are_flows)) - flows
    remedy = "Add a second reading, or give all readings of its experiment a std."
    if flows == 1:
        raise refusal(
            f"There is only one reading of a flow, so nothing shows how far off it is. {remedy} "
            "If it is exact, give it as the side's flux or the body's rate.",
            "sensors",
        )
    if levels == 1:
        raise refusal(
            f"There is only one reading of u beside the flows, so nothing shows how far off it is. "
            f"{remedy}",
            "sensors",
        )


def _check_parameters(survey: Survey) -> None:
    """Checks that the user's parameters are exactly those that the formulas name."""
    named = {name for each in survey.formulas_with_parameters for name, _ in each.parameters}
    for name in sorted(named - survey.parameters.keys()):
        raise refusal(
            f"A formula names {name!r}, which is no parameter. Add it to parameters.", "parameters"
        )
    for name in (name for name in named if survey.gains and name.startswith("gain_")):
        raise refusal(
            f"The parameter {name!r} has a name that the gains use. Rename it.", "parameters"
        )
    for name in sorted(survey.parameters.keys() - named):
        raise refusal(
            f"The parameter {name!r} is not used. Name it in a formula, a zone or a well's place, "
            "or remove it.",
            "parameters",
        )


def check_zones(zones: Zones, name: str, points: Array, allows_empty: bool = False) -> None:
    """Checks that each of the points lies in exactly one zone of the coefficient `name`."""
    inside = zones.membership(points)
    counts = inside.sum(axis=0)
    symbol = SYMBOL_OF[name]
    if counts.max() > 1:
        first, second = np.flatnonzero(inside[:, counts.argmax()])[:2]
        raise InputError(
            f"The zones {zones.names[first]!r} and {zones.names[second]!r} of {symbol} overlap at "
            f'{place_of(points[counts.argmax()].round(6))}. Narrow one, or make it "rest".'
        )
    if counts.min() == 0:
        raise InputError(
            f"No zone of {symbol} holds {place_of(points[counts.argmin()].round(6))}. Widen one, "
            'or add a zone that is "rest".'
        )
    if not allows_empty and not (is_filled := inside.any(axis=1)).all():
        raise InputError(
            f"The zone {zones.names[is_filled.argmin()]!r} of {symbol} is empty, or too thin to "
            "find. Check its condition and its units, or remove it."
        )


def check_known(survey: Survey) -> None:
    """Checks that a D or c that is given is positive, and that such a σ is not negative."""
    domain = survey.domain
    for name, symbol in SYMBOL_OF.items():
        if not isinstance(known := getattr(survey, name), Field):
            continue
        with blaming(name):
            cells = _CHECKED_CELLS[domain.dimension] if known.variables else 2
            points = domain.mesh(1 / cells).centres
            values = known(points)
            if values.min() < 0 or (name != "sigma" and values.min() == 0):
                wanted = "zero or more" if name == "sigma" else "positive"
                place = place_of(points[values.argmin()].round(6))
                raise InputError(
                    f"{symbol} is {values.min():.3g} at {place}. "
                    f"It must be {wanted} everywhere; raise it."
                )


def _coarse_elements(sites: list[Site]) -> Elements:
    """Linear elements on a mesh that is just fine enough for the walls and the sources."""
    geometry = sites[0].geometry
    h = 1 / _CHECKED_CELLS[geometry.domain.dimension]
    return Elements(mesh_for_sources(sites, h, 1.0, reach=0), 1, geometry)


def _loads(site: Site, elements: Elements) -> list[Term]:
    """All that flows into the medium, from its sources and through its sides."""
    experiment = site.experiment
    loads = [term for each in experiment.sources.values() for term in each.load(site, elements)]
    if not site.domain.is_open.all():
        boundary = experiment.boundary
        find = partial(site.geometry.sides, elements.space, boundary)
        for name, facets in elements.kept(("sides", *boundary), find).items():
            loads += boundary[name].load(Side(name, site, Facets(elements, facets)))
    return loads


def _needs_balance(site: Site) -> bool:
    """Whether, with σ = 0, neither a side nor infinity can take up what the sources give."""
    geometry = site.geometry
    is_open = geometry.domain.is_open
    if not site.experiment.steady or (geometry.dimension == 3 and is_open.any(axis=1).all()):
        return False
    if geometry.symmetry and is_open.any() and geometry.domain.dimension == 1:
        raise refusal(
            "Around an endless cylinder with σ = 0, u never reaches a steady state. Add times, "
            "let σ be positive, or end the domain.",
            "sigma",
        )
    return not site.experiment.is_held_on(site.geometry)


def _check_balance(sites: list[Site]) -> None:
    """Checks the compatibility condition of steady problems with σ = 0 and only fluxes.

    Integrating -∇·(D∇u) = f over the domain gives ∫f + ∮q = 0, for the flux q into it. Plainly: u
    can only settle if as much leaves as enters.
    """
    elements = None
    for number, site in enumerate(sites, start=1):
        with in_experiment(number, len(sites)):
            if not _needs_balance(site):
                continue
            elements = elements or _coarse_elements(sites)
            loads = _loads(site, elements)
            parts = elements.uniform * sum((each.array for each in loads), 0 * elements.uniform)
            where = "With only fluxes on the boundary" if site.domain.bounded else "On the plane"
            remedy = "give a bounded domain"
            if site.domain.bounded:
                remedy = "give one side a value or heat transfer"
            if any(each.unknown for each in loads):
                raise refusal(
                    f"{where} and σ = 0, a steady state needs rates that balance, so none can be "
                    f"fitted. Give them all, let σ be positive, or {remedy}.",
                    "sigma",
                )
            if abs(parts.sum()) > _IMBALANCE * np.abs(parts).sum():
                raise refusal(
                    f"{where} and σ = 0, sources that do not balance never reach a steady state, "
                    f"and these rates add up to {parts.sum():.3g}. Make them cancel, add times, "
                    f"let σ be positive, or {remedy}.",
                    "sigma",
                )
            if site.domain.bounded and not parts.any():
                raise refusal(
                    "A steady state with σ = 0, no source and no flux is uniform, which says "
                    "nothing of the medium. Give rates that balance, or a side a value.",
                    "sigma",
                )


def _check_baseline(survey: Survey) -> None:
    """Checks that all experiments have a baseline or none, and that each can be simulated."""
    lacking = [each.readings.baseline is None for each in survey.experiments]
    if survey.has_baseline and any(lacking):
        raise InputError(
            f"Experiment {lacking.index(True) + 1} has no baseline, and others have. Give each one."
        )
    for experiment in survey.experiments if survey.has_baseline else ():
        has_measured_start = not experiment.steady and experiment.initial == MEASURED
        if has_measured_start or experiment.measured_sides(survey.geometry):
            raise refusal(
                "A baseline repeats the experiment on a uniform medium, so the readings cannot "
                "give its start or a side. Give initial and boundary, or remove baseline.",
                "initial",
            )


def _check_measured(experiment: Experiment, survey: Survey) -> list[str]:
    """Checks that the sensors can give the sides and the start that are "measured". It may warn."""
    if experiment.steady:
        return []
    readings, warnings = experiment.readings, []
    times = readings.frames[0]
    has_measured_side = bool(experiment.measured_sides(survey.geometry))
    if readings.has_indirect_sensors and (has_measured_side or experiment.initial == MEASURED):
        raise InputError(
            "Sensors that read differences, flows or means cannot give u on a side or at the "
            "start. Give boundary and initial."
        )
    if survey.domain.dimension == 1 and has_measured_side:
        if survey.observed != "u":
            raise InputError(
                f"Sensors that read {survey.observed} cannot give u at an end. Give boundary."
            )
        steps = np.diff(times)
        if len(steps) > 4 and steps.max() > max(20 * np.quantile(steps, 0.9), np.ptp(times) / 50):
            warnings.append(
                f"No sensor reads from t = {times[steps.argmax()]:g} to "
                f"{times[steps.argmax() + 1]:g}, and the measured ends are drawn straight across. "
                "If they changed meanwhile, make two experiments of it."
            )
    if experiment.initial == MEASURED and len(experiment.wells):
        warnings.append(
            f"It starts from the first readings, at t = {times[0]:g}, and so must guess the state "
            'around the wells. If all was at rest at t = 0, give initial: a number, or "fit".'
        )
    if experiment.initial != MEASURED and len(times) > 2 and times[0] > 1000 * np.ptp(times):
        warnings.append(
            f"initial holds at t = 0, long before the first reading at t = {times[0]:g}. "
            "If these are a clock's times, subtract the start from them."
        )
    return warnings


@contextmanager
def in_experiment(number: int, count: int) -> Iterator[None]:
    """Lets an error say which of several experiments it is about."""
    label = prefixing(f"Experiment {number}") if count > 1 else nullcontext()
    with label, blaming(number - 1):
        yield


def check_set_up(survey: Survey) -> None:
    """Checks that every experiment has one solution, which its sensors can read.

    It ignores the values that were read, so it serves problems and planned experiments too.
    """
    check_count(len(survey.experiments), limits.EXPERIMENTS, "experiments", "Split the survey.")
    check_count(survey.reading_count, limits.READINGS, "readings")
    check_known(survey)
    check_walls(survey.geometry)
    for number, experiment in enumerate(survey.experiments, start=1):
        with in_experiment(number, len(survey.experiments)):
            sensors = len(experiment.readings.points)
            with blaming("bin"):
                check_count(sensors, limits.SENSORS, "sensors", "Average them with bin.")
            check_places(experiment, survey.geometry)
            _check_times(experiment)
            experiment.conditions_on(survey.geometry)
            if survey.observed != "u" and experiment.readings.wiring:
                raise InputError(
                    f"Sensors that read {survey.observed} can read neither a body nor a "
                    "difference, a flow or a mean. Give each a position."
                )
            _check_flows(experiment)
    _check_memory(survey)
    _check_thickness(survey)
    if survey.is_lossless:
        _check_balance(survey.sites())


def _check_flows(experiment: Experiment) -> None:
    """Checks that each flow that is read passes through something that is held at a level."""
    bodies = {each.name: each for each in experiment.all_wells}
    boundary = experiment.boundary
    for name in experiment.readings.gauges:
        if name in bodies and bodies[name].level is None:
            raise refusal(
                f"A sensor reads the flow through {name[:40]!r}, which is not held. Give that body "
                'a level; or give the flow as its rate, as in rate = { column = "q" }.',
                "sensors",
            )
        if name not in bodies and not isinstance(boundary.get(name, boundary[REST]), Value):
            raise refusal(
                f"A sensor reads the flow through the side {name[:40]!r}, which is not held at a "
                "value. Give it one; or for a film on it, a body with a level and a resistance.",
                "sensors",
            )


def _check_memory(survey: Survey) -> None:
    """Checks that a medium with memory has a past, and that this is known."""
    if survey.memory is None:
        return
    if survey.steady:
        raise refusal(
            "memory is given, but steady states do not depend on it. Remove the key memory.",
            "memory",
        )
    if any(each.initial == MEASURED and not each.steady for each in survey.experiments):
        raise refusal(
            "A medium with memory depends on its past, which the first readings do not show. Give "
            'initial: the state in which it rested until t = 0, or "fit".',
            "initial",
        )
    for each in survey.memory.unknowns.values():
        if each.name in survey.parameters:
            raise refusal(f"The memory uses the name {each.name}. Rename yours.", "parameters")


def _check_thickness(survey: Survey) -> None:
    """Checks that Jacob's correction applies, and that the aquifer never runs dry."""
    if survey.thickness is None:
        return
    experiments = survey.experiments
    levels: list[object] = [each.g for each in found_in(experiments, Value)]
    levels += [body.level for each in experiments for body in each.held_bodies]
    is_indirect = any(each.readings.has_indirect_sensors for each in experiments)
    obstacles = {
        "has depth, so give its top side a storage instead": survey.geometry.dimension == 3,
        "has sensors that read no head at a place": is_indirect or survey.observed != "u",
        'leaves a held level to "fit"': not all(isinstance(each, Field) for each in levels),
    }
    for why in (why for why, stands in obstacles.items() if stands):
        raise refusal(f"thickness does not apply: this survey {why}. Remove it.", "thickness")


def tensor_warnings(D: object) -> list[str]:
    """Warns of a 2 × 2 array for D, which was probably meant as a tensor."""
    if not (isinstance(D, Raster) and D.values.shape == (2, 2)):
        return []
    return [
        "D is a 2 × 2 array, which is read as a map of four values and not as a tensor. For a D "
        "that depends on the direction, give a survey the key anisotropy."
    ]


def about_an_early_well(well: Well) -> str:
    """The sentence for a well that starts before its experiment does."""
    return (
        f"The well {well.in_words} starts at t = {well.start:g}, before initial and all else that "
        "drives the experiment begin at t = 0. Move the experiment's start there."
    )


def _check_times(experiment: Experiment) -> None:
    """Checks that the readings and the wells' switches follow the experiment's start."""
    if experiment.steady:
        return
    times: Array = experiment.readings.frames[0]
    with blaming("bin"):
        check_count(len(times), limits.TIMES, "distinct times", "Average them with the key bin.")
    if times[0] < experiment.start:
        raise refusal(
            f"There are readings from t = {times[0]:g}, before the start at t = "
            f"{experiment.start:g}, for which initial is given, and they are not at rest. Move "
            "start before them, and give a well "
            'a start of its own; or leave them out with use; or write initial = "measured".',
            "initial",
        )
    for well in (each for each in experiment.all_wells if each.switches):
        well.check_order()
        if well in experiment.early_wells:
            raise InputError(about_an_early_well(well))
    if experiment.end == experiment.start:
        raise refusal(
            f"All readings are from t = {times[0]:g}, where the experiment starts. Add later ones, "
            "give initial for t = 0, or for a steady state remove the column t.",
            "initial",
        )
