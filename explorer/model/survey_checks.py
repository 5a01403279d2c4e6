"""Names a survey that cannot be simulated or fitted, before any time is spent on it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.fem.cutting import cut
from explorer.fem.domains import Domain
from explorer.fem.elements import Elements
from explorer.fields.base import Field
from explorer.fields.rasters import Raster
from explorer.fields.zones import Zones
from explorer.model.bases import FIELD
from explorer.model.conditions.base import Condition
from explorer.model.conditions.measured import Measured
from explorer.model.readings import place_of
from explorer.model.survey import MEASURED, SYMBOL_OF, Experiment, Survey
from explorer.model.terms import Site
from explorer.support.arrays import Array

ROUNDING = 1e-4  # of the longest side: so far outside, a point still counts as on the boundary
_ZONES_WITHIN = 1000  # on the plane, in sides of its box
_CHECKED_CELLS = {1: 400, 2: 40, 3: 10}


@contextmanager
def in_experiment(number: int, count: int) -> Iterator[None]:
    """Lets an error say which of several experiments it is about."""
    try:
        yield
    except InputError as error:
        if count == 1:
            raise
        raise InputError(f"Experiment {number}: {error}") from error


def check_count(count: int, limit: int, what: str, remedy: str = "Thin them out.") -> None:
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {remedy}")


def check_set_up(survey: Survey) -> None:
    """Whether every experiment has one solution, which its sensors can read."""
    check_count(len(survey.experiments), limits.EXPERIMENTS, "experiments", "Split the survey.")
    check_count(survey.reading_count, limits.READINGS, "readings")
    no_absorption = check_known(survey)
    for number, site in enumerate(survey.sites(), start=1):
        with in_experiment(number, len(survey.experiments)):
            _check_places(site.experiment, survey.domain)
            _check_times(site.experiment)
            conditions = site.experiment.conditions_on(survey.domain)
            if site.experiment.steady and no_absorption:
                _check_unique(site, conditions)


def check_survey(survey: Survey) -> list[str]:
    """Raises InputError for a hopeless survey, and returns warnings about a doubtful one."""
    check_set_up(survey)
    _check_parameters(survey)
    for name, zones in survey.zones.items():
        space = survey.domain.whole_mesh(
            1 / _CHECKED_CELLS[zones.dimension], 0.5, _ZONES_WITHIN * survey.domain.extent
        )
        check_zones(zones, name, cut(space, zones.numbers).centres)
    unknown = survey.unknown
    warnings = tensor_warnings(survey.D)
    if survey.steady and "c" in unknown:
        raise InputError("c is sought, but steady states do not depend on it. Remove the key c.")
    if survey.steady and survey.lag:
        raise InputError("lag is given, but steady states do not depend on it. Remove the key lag.")
    if survey.gains and survey.reading_count <= len(survey.points):
        raise InputError(
            "Each sensor has one reading, which its gain would explain away. Remove gains."
        )
    if survey.offsets and survey.reading_count <= len(survey.points):
        raise InputError(
            "Each sensor has one reading, which its offset would explain away. Remove offsets."
        )
    values = np.concatenate([each.readings.values for each in survey.experiments])
    if values.min() == values.max():
        raise InputError(
            f"Every reading is {values[0]:g}, which says nothing of the medium. Check the columns."
        )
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


def tensor_warnings(D: object) -> list[str]:
    if not (isinstance(D, Raster) and D.values.shape == (2, 2)):
        return []
    return [
        "D is a 2 × 2 array, which is read as a map of four values and not as a tensor. D is the "
        "same in every direction; for anisotropy along the axes, rescale one coordinate."
    ]


def _check_parameters(survey: Survey) -> None:
    named = {name for each in survey.formulas_with_parameters for name, _ in each.parameters}
    for name in sorted(named - survey.parameters.keys()):
        raise InputError(f"A formula names {name!r}, which is no parameter. Add it to parameters.")
    for name in (name for name in named if survey.gains and name.startswith("gain_")):
        raise InputError(f"The parameter {name!r} has a name that the gains use. Rename it.")
    for name in sorted(survey.parameters.keys() - named):
        raise InputError(
            f"The parameter {name!r} is not used. Name it in a formula, a zone or a well's place, "
            "or remove it."
        )


def check_zones(zones: Zones, name: str, points: Array, allows_empty: bool = False) -> None:
    """That each of these points lies in exactly one."""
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


def check_known(survey: Survey) -> bool:
    """Also says whether σ is known to be zero."""
    domain, is_zero = survey.domain, False
    for name, symbol in SYMBOL_OF.items():
        if isinstance(known := getattr(survey, name), Field):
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
            is_zero |= not values.any()
    return is_zero


def _check_places(experiment: Experiment, domain: Domain) -> None:
    readings, wells = experiment.readings, experiment.wells
    check_count(len(readings.points), limits.SENSORS, "sensors", "Average neighbours.")
    if readings.points.shape[1] != domain.dimension:
        raise InputError(
            f"The sensors have {readings.points.shape[1]} coordinates, and the domain is "
            f"{domain.dimension}-D. Change the domain or the positions."
        )
    for points, is_well in ((readings.points, False), (wells, True)):
        if len(points) and not (inside := domain.contains(points, ROUNDING)).all():
            first, others = int(inside.argmin()), (~inside).sum() - 1
            named = "" if is_well or not readings.names else f"{readings.names[first][:40]!r} "
            raise InputError(
                f"The {'well' if is_well else 'sensor'} {named}at {place_of(points[first])} lies "
                f"outside the domain, which spans {_span(domain)}"
                + f", as do {others:,} more" * bool(others)
                + ". Correct its position or its units, or give a larger domain."
            )
    for well in wells if domain.dimension > 1 else ():
        distances = np.linalg.norm(readings.points - well, axis=1)
        if distances.min() < 1e-6 * domain.extent:
            raise InputError(
                f"The sensor {readings.name_of(int(distances.argmin()))[:40]} lies on the well at "
                f"{place_of(well)}, where a point source makes u infinite. Move it out by the "
                "well's radius, or leave it out."
            )


def _span(domain: Domain) -> str:
    ends = zip(domain.lower, domain.upper, strict=True)
    return " × ".join(f"[{low:.8g}, {high:.8g}]" for low, high in ends)


def _check_times(experiment: Experiment) -> None:
    if experiment.steady:
        return
    times: Array = experiment.readings.frames[0]
    check_count(len(times), limits.TIMES, "distinct times", "Round them, or average neighbours.")
    if times[0] < experiment.start:
        raise InputError(
            f"There are readings from t = {times[0]:g}, before the start at t = 0, for which "
            "initial is given, and they are not at rest. Move start before them, and give a well "
            'a start of its own; or leave them out with use; or write initial = "measured".'
        )
    if experiment.end == experiment.start:
        raise InputError(
            f"All readings are from t = {times[0]:g}, where the experiment starts. Add later ones, "
            "give initial for t = 0, or for a steady state remove the column t."
        )


def _check_unique(site: Site, conditions: dict[str, Condition]) -> None:
    if site.domain.bounded and not any(each.holds_the_level for each in conditions.values()):
        raise InputError(
            "A steady state with σ = 0 and only fluxes on the boundary has no unique solution. "
            "Give one side a value or heat transfer, let σ be positive, or add times."
        )
    if not site.domain.bounded:
        elements = Elements(site.domain.mesh(1 / 16), 1)
        terms = [t for each in site.experiment.sources.values() for t in each.load(site, elements)]
        loads = sum((each.array for each in terms), np.zeros(elements.size))
        if any(each.unknown for each in terms) or abs(loads.sum()) > 1e-6 * np.abs(loads).sum():
            raise InputError(
                "On the plane with σ = 0, sources that do not cancel never reach a steady state. "
                "Add times, let σ be positive, or give a bounded domain."
            )


def _check_measured(experiment: Experiment, survey: Survey) -> list[str]:
    if experiment.steady:
        return []
    readings, warnings = experiment.readings, []
    times = readings.frames[0]
    conditions = experiment.conditions_on(survey.domain)
    if survey.domain.dimension == 1 and any(isinstance(c, Measured) for c in conditions.values()):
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
