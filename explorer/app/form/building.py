"""From a draft to a survey. What the form fills in by itself is worked out here, and shown."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from explorer.app.form import well_tests
from explorer.app.form.experiment import FILES, ExperimentDraft, on_show, stored_bodies
from explorer.app.form.kinds import (
    KINDS,
    PUMPING,
    SLUG,
    VALUES,
    WELL_TESTS,
    ask_for_the_outline,
    ends_around,
    has_cells,
    require_a_size,
    with_values_on_the_boundary,
)
from explorer.app.form.typed import (
    has_a_unit,
    is_one_number,
    negated,
    put,
    refuse_doubts,
    split_domain,
    text_of,
    value_of,
)
from explorer.fem.geometry import physical_dimension
from explorer.paper.reading import read_measurements
from explorer.readers.documents import Folder, pack_array
from explorer.readers.surveys import survey_from_keys
from explorer.support.arrays import Array
from explorer.support.errors import InputError, blaming
from explorer.survey.parsing import as_positions, by_side
from explorer.survey.places import as_symmetry
from explorer.survey.readings import Readings
from explorer.survey.survey import MEASURED, Survey
from explorer.survey.terms import FIT
from explorer.survey.units import Units

if TYPE_CHECKING:
    from explorer.app.form.draft import SurveyDraft


_MOST_COMPARED = 2_000  # of the first readings
_FEWEST_LEVELS = 3  # sensors that stay at rest agree by chance


def _rows(readings: Readings, sensor: int | None = None) -> Array:
    """The sensor, time and value of each reading, from the earliest on."""
    times = np.zeros(readings.size) if readings.times is None else readings.times
    rows = np.column_stack([readings.sensor, times, readings.values])
    if sensor is not None:
        rows = rows[readings.sensor == sensor] * [0, 1, 1]
    return rows[np.lexsort((rows[:, 0], rows[:, 1]))]


def _repeats(first: Array, second: Array) -> bool:
    """Whether one holds all of the other, as a later download from the same logger does."""
    short, long = sorted((first, second), key=len)
    short = short[:_MOST_COMPARED]
    begin = np.searchsorted(long[:, 1], short[0, 1])
    beside = long[begin : begin + len(short)]
    is_same = beside.shape == short.shape and np.allclose(beside, short, rtol=1e-9, atol=0)
    return is_same and len(np.unique(short[:, 2])) >= _FEWEST_LEVELS


def _twice(first: str, second: str) -> InputError:
    return InputError(
        f"{first[:60]!r} and {second[:60]!r} hold the same readings, which would count twice. "
        "Remove one of them, under step 1."
    )


def refuse_repeated_experiments(titles: Sequence[str], readings: Sequence[Readings]) -> None:
    rows = [*map(_rows, readings)] if len(readings) > 1 else []
    for first, second in combinations(range(len(rows)), 2):
        if _repeats(rows[first], rows[second]):
            with blaming(second, "data"):
                raise _twice(titles[first], titles[second])


def refuse_repeated_files(readings: Readings) -> None:
    """Of an experiment with one file for each sensor."""
    rows = {name: _rows(readings, number) for number, name in enumerate(readings.names or ())}
    for first, second in combinations(rows, 2):
        if _repeats(rows[first], rows[second]):
            with blaming("sensors", second):
                raise _twice(first, second)


_OF_A_PAIR = ("f1", "f2", "g", "columns", "frame_times")
_IN_TIME_ONLY = ("c", "lag")


def survey_of(draft: "SurveyDraft") -> Survey:
    drafts = draft.fitted
    keys = {"name": drafts[0].title, **draft.keys}
    refuse_doubts(keys)
    entries = []
    for number, each in enumerate(drafts):
        with blaming(number):
            entries.append(_entry(draft, each))
    if draft.file is None:
        for key in () if draft.is_in_time else _IN_TIME_ONLY:
            keys.pop(key, None)
        put(keys, "bodies", draft.shared_bodies() or None)
        put(keys, "domain", _domain(draft, drafts))
        put(keys, "units", (units := units_of(draft)) and units.stored())
    keys["experiment"] = entries
    if "ambient" not in keys:  # last, so that a wrong start is blamed and not its copy
        put(keys, "ambient", default_ambient(draft))
    survey = survey_from_keys(keys, Folder(uploads=draft.uploads))
    if draft.file is None:
        _ask_about_the_readings(draft, survey)
    return survey


def pair_of(draft: "SurveyDraft", experiment: ExperimentDraft) -> Survey:
    entry = keys_of(draft, experiment)
    given = {key: entry.get(key) for key in _OF_A_PAIR}
    refuse_doubts(given | {"domain": draft.keys.get("domain")})
    _refuse_units(given | {"domain": draft.keys.get("domain")})
    table = experiment.table
    domain = _domain(draft, [experiment])
    if isinstance(domain, Mapping):
        given["mesh"] = Folder(uploads=draft.uploads).file(domain["mesh"])
    else:
        given["domain"] = domain
    if table.pixels and draft.domain and draft.form.outline == VALUES:
        table = with_values_on_the_boundary(table, draft.domain)
    return read_measurements(table, **given).survey


def _refuse_units(keys: dict[str, Any]) -> None:
    for key, value in keys.items():
        parts = split_domain(value)[1] if key == "domain" and isinstance(value, str) else [value]
        if any(map(has_a_unit, parts)):
            with blaming(key):
                raise InputError("The pair takes no units. Type it in those of its table.")


# One experiment


def keys_of(draft: "SurveyDraft", experiment: ExperimentDraft) -> dict[str, Any]:
    """Those that have a box. A survey file may state others too."""
    entry = experiment.entry | {"wells": experiment.wells, "bodies": experiment.bodies}
    return entry if draft.file else on_show(experiment, entry)


def entry_as_read(
    draft: "SurveyDraft", experiment: ExperimentDraft, direction: str
) -> dict[str, Any]:
    entry = keys_of(draft, experiment)
    if draft.file is None and "units" in draft.keys:  # they say in which unit dates count
        entry.pop("time_unit", None)
    if experiment.kind in WELL_TESTS and not (experiment.is_pair or experiment.is_steady):
        entry.setdefault("initial", 0.0)
    return well_tests.as_heads(entry, direction) if experiment.kind in WELL_TESTS else entry


def direction_of(draft: "SurveyDraft", experiment: ExperimentDraft) -> str:
    """As chosen. Else drawdowns, if the readings rise although the user says that the well draws.

    That is only a proposal until `check_pumping` has seen that they can be nothing else.
    """
    if experiment.kind != PUMPING or experiment.is_pair:
        return well_tests.HEADS
    if experiment.direction:
        return experiment.direction
    rates = [text_of(negated(each.get("rate"))) for each in experiment.wells]
    if experiment.is_steady or not any(e and e != FIT and not e.startswith("-") for e in rates):
        return well_tests.HEADS
    try:
        readings = draft.read(experiment, well_tests.HEADS)["u"][0]
    except InputError:
        return well_tests.HEADS
    return well_tests.DRAWDOWNS if well_tests.rise_at_first(readings) else well_tests.HEADS


def _entry(draft: "SurveyDraft", experiment: ExperimentDraft) -> dict[str, Any]:
    experiment.require_columns()
    entry = deepcopy(entry_as_read(draft, experiment, direction_of(draft, experiment)))
    for key in ("f1", "f2", "g", *["initial"] * experiment.is_steady):
        entry.pop(key, None)
    if draft.file is None:
        # What was chosen for sides that the domain no longer has is out of sight, and void.
        sides = {side: experiment.stored_condition(side) for side in draft.sides(experiment)}
        put(entry, "boundary", sides if sides and "boundary" in entry else None)
        if entry.get("baseline") not in draft.possible_baselines(experiment):
            entry.pop("baseline", None)
    entry["wells"] = [each for each in entry["wells"] if each]
    entry["bodies"] = [each for each in entry["bodies"] if each]
    refuse_doubts(entry)
    if draft.file is None:
        _ask_how_columns_go_on(ExperimentDraft(entry))
    if experiment.kind in WELL_TESTS:
        well_tests.take_the_facts(entry, experiment.kind, draft.converter)
    put(entry, "wells", entry["wells"] or None)
    put(entry, "bodies", stored_bodies(entry["bodies"]) or None)
    _place_the_sensors(entry, experiment.title)
    return entry


def _ask_how_columns_go_on(experiment: ExperimentDraft) -> None:
    for place, logged in experiment.logged_columns().items():
        if "hold" not in logged:
            with blaming(*place, "hold"):
                raise InputError(
                    f"The file does not say what {str(logged['column'])[:40]!r} does between its "
                    "rows. Choose. In a pump's log, each value holds until the next."
                )


def _place_the_sensors(entry: dict[str, Any], title: str) -> None:
    sensors = entry.get("sensors")
    if "readings" in entry:
        names = entry["readings"].get("names") or ()
        if sensors and sensors.keys() == {*names} and not any(map(_holds_text, sensors.values())):
            entry["readings"]["points"] = pack_array(as_positions(entry.pop("sensors"))[0])
    elif isinstance(sensors, Mapping):
        entry["sensors"] = {name: place for name, place in sensors.items() if place is not None}
        if not entry["sensors"]:
            with blaming("sensors"):
                raise InputError(f"No sensor of {title} has a position yet. Type one in.")


def _holds_text(place: Any) -> bool:
    return any(isinstance(each, str) for each in (place if isinstance(place, list) else [place]))


# What all share


def dimension_of(draft: "SurveyDraft") -> int:
    """Of the body that the domain stands for."""
    domain = draft.domain
    axes = domain.dimension if domain else draft.experiments[draft.shown].dimension
    with blaming("symmetry"):
        return physical_dimension(axes, as_symmetry(draft.keys.get("symmetry"), domain))


def units_of(draft: "SurveyDraft") -> Units | None:
    """A well pumps a volume per time, which must be said where the domain has depth."""
    units = draft.converter.units
    if units and not units.rate and draft.form.kind in WELL_TESTS and dimension_of(draft) == 3:
        return replace(units, rate=f"{units.length}^3/{units.time}")
    return units


def default_ambient(draft: "SurveyDraft") -> Any:
    """The level at which all start, or else a fitted one. None if it is of no effect."""
    drafts = draft.fitted
    sides = [c for e in drafts for c in by_side(e.entry.get("boundary", {})).values()]
    has_transfer = any(isinstance(each, Mapping) and "transfer" in each for each in sides)
    if draft.keys.get("sigma") == 0 and not has_transfer:
        return None
    # Most experiments start at rest. Otherwise a wrong level would pass for another σ.
    levels = {_start_of(draft, each) for each in drafts}
    level = value_of(levels.pop()) if len(levels) == 1 else None
    return level if is_one_number(level) else FIT


def _start_of(draft: "SurveyDraft", experiment: ExperimentDraft) -> str:
    if experiment.is_steady:
        return "0" * (experiment.kind in WELL_TESTS)
    entry = entry_as_read(draft, experiment, direction_of(draft, experiment))
    return text_of(entry.get("initial"))


def default_outline(draft: "SurveyDraft", drafts: list[ExperimentDraft]) -> str:
    """As for a table of the same numbers; but none, if a condition is to hold there."""
    for each in drafts:
        sides = [] if each.is_pair else draft.sides(each)
        has_g = each.is_pair and "g" in each.entry
        if has_g or any(each.stored_condition(side) != MEASURED for side in sides):
            return ""
    return VALUES


def _domain(draft: "SurveyDraft", drafts: list[ExperimentDraft]) -> Any:
    if "domain" in draft.keys:
        return draft.keys["domain"]
    require_a_size([each.table for each in drafts if each.tables])
    return domain_of_rasters(draft, drafts)


def domain_of_rasters(draft: "SurveyDraft", drafts: list[ExperimentDraft]) -> list[float] | None:
    """For an empty box, if they all have coordinates."""
    if not all(each.tables and has_cells(each.table) for each in drafts):
        return None
    outline = draft.form.outline or default_outline(draft, drafts) or ask_for_the_outline()
    points = [own[0].points for each in drafts for own in draft.read(each).values()]
    if len({each.shape[1] for each in points}) > 1:
        return None  # the survey says why
    ends = np.array([ends_around(each, outline) for each in points])
    return np.column_stack([ends[:, ::2].min(axis=0), ends[:, 1::2].max(axis=0)]).ravel().tolist()


def _ask_about_the_readings(draft: "SurveyDraft", survey: Survey) -> None:
    drafts = draft.fitted
    readings = [each.readings for each in survey.experiments]
    refuse_repeated_experiments([each.title for each in drafts], readings)
    for number, (own, experiment) in enumerate(zip(drafts, survey.experiments, strict=True)):
        with blaming(number):
            if own.layout == FILES:
                refuse_repeated_files(experiment.readings)
            if own.kind in WELL_TESTS and draft.keys.get("units") == KINDS[own.kind].keys["units"]:
                well_tests.check_days(own, experiment)
            if own.kind in WELL_TESTS and survey.units:
                well_tests.check_levels(own, draft.read(own)["u"][1].conversions, survey.units.u)
            if own.kind == PUMPING:
                direction = direction_of(draft, own)
                well_tests.check_pumping(own, experiment, survey.offsets, direction)
            if own.kind == SLUG:
                well_tests.check_slug(own, experiment, survey.offsets)
