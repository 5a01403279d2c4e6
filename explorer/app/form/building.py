"""From a draft to a survey. What the form fills in by itself is worked out here, and shown."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import combinations
from typing import Any

import numpy as np

from explorer.app.form import well_tests
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import FILES, ExperimentDraft, logged_columns, stored_bodies
from explorer.app.form.kinds import KINDS, PUMPING, SLUG
from explorer.app.form.typed import put, refuse_doubts, text_of
from explorer.readers.documents import pack_array
from explorer.readers.surveys import survey_from_keys
from explorer.readers.tables.table import Table
from explorer.readers.typed import is_one_number, value_of
from explorer.support.arrays import Array
from explorer.support.errors import blaming
from explorer.support.typed import as_list, refusal, without_none
from explorer.survey.experiment import MEASURED, Experiment
from explorer.survey.parsing import as_positions, by_side
from explorer.survey.readings import Readings
from explorer.survey.survey import Survey
from explorer.survey.unknowns import FIT

# A raster's boundary runs through its outermost values, or around their cells.
VALUES, EDGES = "values", "edges"
OUTLINE = "outline"  # the place of the box that chooses between them
_DIGITS = 12  # beyond which a coordinate is rounding error
_IN_TIME_ONLY = ("c", "lag", "memory")
_MOST_COMPARED = 2_000  # of the first readings
_FEWEST_LEVELS = 3  # sensors that stay at rest agree by chance


def build_survey(draft: SurveyDraft) -> Survey:
    """Turns the draft into the keys of a survey file, and reads those as any such file is read.

    Unless the draft came from a survey file, the readings are then checked against what was typed.
    """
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
        put(keys, "domain", domain_for(draft, drafts))
        put(keys, "units", (units := draft.units) and units.stored())
    keys["experiment"] = entries
    if "ambient" not in keys:  # last, so that a wrong start is blamed and not its copy
        put(keys, "ambient", default_ambient(draft))
    survey = survey_from_keys(keys, draft.folder)
    if draft.file is None:
        readings = [_rows(each.readings) for each in survey.experiments] if drafts[1:] else []
        for number, message in _repeats([each.title for each in drafts], readings):
            raise refusal(message, number, "data")
        for number, (own, experiment) in enumerate(zip(drafts, survey.experiments, strict=True)):
            with blaming(number):
                _ask_about_the_readings(draft, own, survey, experiment)
    return survey


# One experiment


def _entry(draft: SurveyDraft, experiment: ExperimentDraft) -> dict[str, Any]:
    """Returns the experiment's table as a survey file would hold it."""
    experiment.require_columns()
    entry = deepcopy(draft.entry_as_read(experiment))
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
    for place, logged in logged_columns(entry).items():
        if draft.file is None and "hold" not in logged:
            raise refusal(
                f"The file does not say what {str(logged['column'])[:40]!r} does between its "
                "rows. Choose. In a pump's log, each value holds until the next.",
                *place,
                "hold",
            )
    if experiment.well_test:
        well_tests.take_the_facts(entry, experiment.well_test, draft.converter)
    put(entry, "wells", entry["wells"] or None)
    put(entry, "bodies", stored_bodies(entry["bodies"]) or None)
    _place_the_sensors(entry, experiment.title)
    return entry


def _place_the_sensors(entry: dict[str, Any], title: str) -> None:
    """Leaves out the sensors without a position, or moves those of stored readings."""
    sensors = entry.get("sensors")
    if "readings" in entry:
        names = entry["readings"].get("names") or ()
        if sensors and sensors.keys() == {*names} and not any(map(_holds_text, sensors.values())):
            entry["readings"]["points"] = pack_array(as_positions(entry.pop("sensors"))[0])
    elif isinstance(sensors, Mapping):
        entry["sensors"] = without_none(sensors)
        if not entry["sensors"]:
            raise refusal(f"No sensor of {title} has a position yet. Type one in.", "sensors")


def _holds_text(place: Any) -> bool:
    return any(isinstance(each, str | Mapping) for each in as_list(place))


# What all experiments share


def default_ambient(draft: SurveyDraft) -> Any:
    """Returns the ambient level for an empty box, or None if that level has no effect.

    Most experiments start at rest, so it is the level at which all of them start. If there is no
    such level it is fitted, because a wrong one would pass for another σ.
    """
    drafts = draft.fitted
    sides = [c for e in drafts for c in by_side(e.entry.get("boundary", {})).values()]
    has_transfer = any(isinstance(each, Mapping) and "transfer" in each for each in sides)
    if draft.keys.get("sigma") == 0 and not has_transfer:
        return None
    levels = {_start_of(draft, each) for each in drafts}
    level = value_of(levels.pop()) if len(levels) == 1 else None
    return level if is_one_number(level) else FIT


def _start_of(draft: SurveyDraft, experiment: ExperimentDraft) -> str:
    if experiment.is_steady:
        return "0" if experiment.well_test else ""
    return text_of(draft.entry_as_read(experiment).get("initial"))


def domain_for(draft: SurveyDraft, drafts: list[ExperimentDraft]) -> Any:
    """Returns the key `domain` for these experiments. None leaves it to the outermost sensors."""
    if "domain" in draft.keys:
        return draft.keys["domain"]
    for table in (each.table for each in drafts if each.tables):
        if table.pixels and not table.pixel_size:
            ends = ", ".join(f"0, {count}" for count in table.pixels)
            raise refusal(
                f"{table.name} does not say how large its pixels are. Type the two ends of each "
                f"axis, or {ends} to count in pixels.",
                "domain",
            )
    return domain_of_rasters(draft, drafts)


def has_cells(table: Table) -> bool:
    """Says whether it is a raster with coordinates, whose values stand for cells around them."""
    return bool(np.any(table.cell_size)) and not table.pixels


def default_outline(draft: SurveyDraft, drafts: list[ExperimentDraft]) -> str:
    """Returns where a raster's boundary runs if the user does not say, or empty text.

    It runs through the outermost values, as for a table of the same numbers. But if a condition
    is to hold there, half a cell changes the answer, and there is no default.
    """
    for each in drafts:
        conditions = map(each.stored_condition, draft.sides(each))
        if "g" in draft.keys_of(each) or any(own != MEASURED for own in conditions):
            return ""
    return VALUES


def domain_of_rasters(draft: SurveyDraft, drafts: list[ExperimentDraft]) -> list[float] | None:
    """Returns the ends of the box around all readings, if all are rasters with coordinates."""
    if not all(each.tables and has_cells(each.table) for each in drafts):
        return None
    if not (outline := draft.form.outline or default_outline(draft, drafts)):
        raise refusal(
            "The raster does not say where the boundary is on which your condition holds, and "
            "half a cell changes the answer. Choose, or fill in “Domain”.",
            OUTLINE,
        )
    points = [own[0].points for each in drafts for own in draft.read(each).values()]
    if len({each.shape[1] for each in points}) > 1:
        return None  # the survey says why
    ends = np.array([_ends_around(each, outline) for each in points])
    return np.column_stack([ends[:, ::2].min(axis=0), ends[:, 1::2].max(axis=0)]).ravel().tolist()


def _ends_around(points: Array, outline: str) -> list[float]:
    """Returns the two ends of each axis, for a raster with values at these points."""
    ends = []
    for along in map(np.unique, points.T):
        margin = np.diff(along).min() / 2 if outline == EDGES and len(along) > 1 else 0.0
        digits = _DIGITS - int(np.log10(np.abs(along).max() or 1))
        ends += [round(float(end), digits) + 0.0 for end in (along[0] - margin, along[-1] + margin)]
    return ends


# Questions about the readings


def _ask_about_the_readings(
    draft: SurveyDraft, own: ExperimentDraft, survey: Survey, experiment: Experiment
) -> None:
    """Refuses readings that count twice, or that contradict what was typed for a well test."""
    if own.layout == FILES:
        names = experiment.readings.names or ()
        rows = [_rows(experiment.readings, sensor) for sensor in range(len(names))]
        for number, message in _repeats(names, rows):
            raise refusal(message, "sensors", names[number])
    if own.well_test and draft.keys.get("units") == KINDS[own.well_test].keys["units"]:
        well_tests.check_days(own, experiment)
    if own.well_test and survey.units:
        conversions = draft.read(own)["u"][1].conversions
        well_tests.check_levels(own, conversions, survey.units.u, draft.keys.get("thickness"))
    if own.well_test == PUMPING:
        well_tests.check_pumping(own, experiment, survey.offsets, draft.direction_of(own))
    if own.well_test == SLUG:
        well_tests.check_slug(own, experiment, survey.offsets)


def _rows(readings: Readings, sensor: int | None = None) -> Array:
    """Returns the sensor, time and value of each reading, from the earliest on.

    With a `sensor`, only its readings are kept, under the number 0.
    """
    times = np.zeros(readings.size) if readings.times is None else readings.times
    rows = np.column_stack([readings.sensor, times, readings.values])
    if sensor is not None:
        rows = rows[readings.sensor == sensor] * [0, 1, 1]
    return rows[np.lexsort((rows[:, 0], rows[:, 1]))]


def _repeats(names: Sequence[str], rows: Sequence[Array]) -> Iterator[tuple[int, str]]:
    """Yields the number of each file that repeats an earlier one, and a message that says so.

    One file repeats another if it holds all of it, as a later download from the same logger does.
    """
    for first, second in combinations(range(len(rows)), 2):
        short, long = sorted((rows[first], rows[second]), key=len)
        short = short[:_MOST_COMPARED]
        begin = np.searchsorted(long[:, 1], short[0, 1])
        beside = long[begin : begin + len(short)]
        is_same = beside.shape == short.shape and np.allclose(beside, short, rtol=1e-9, atol=0)
        if is_same and len(np.unique(short[:, 2])) >= _FEWEST_LEVELS:
            both = f"{names[first][:60]!r} and {names[second][:60]!r} hold the same readings"
            yield second, f"{both}, which would count twice. Remove one of them, under step 1."
