"""Pumping and slug tests: from the facts of a test to a survey's keys, and what to ask about them.

Such a test starts at rest, and its readings are changes from rest, unless the user says otherwise.
Readings that contradict what the form shows are asked about.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import pi
from typing import Any

import numpy as np

from explorer.app.form.experiment import MOST_BOXES, ExperimentDraft
from explorer.app.form.kinds import PUMPING, SLUG
from explorer.app.form.typed import negated
from explorer.fem.fields.base import Field
from explorer.readers.file_units import Column, Conversion
from explorer.readers.quantities import Converter
from explorer.support.arrays import Array
from explorer.support.errors import InputError, Place, blaming
from explorer.support.typed import refusal
from explorer.survey.experiment import MEASURED, Experiment
from explorer.survey.readings import Readings
from explorer.survey.unknowns import FIT

HEADS, DRAWDOWNS = "heads", "drawdowns"
DIRECTION = "direction"  # the place of the box that chooses between them
_NOTICEABLE = 0.2  # of the readings' range
_CLEAR_TREND = 0.05  # of that range too
# How many times that range a first reading may be from rest. A well's own losses add to it.
_FIRST_IN_A_BOREHOLE, _FIRST_IN_A_WELL = 5.0, 15.0
_OVER_A_DATUM = re.compile(r"depth|dtw|elev|asl\b|bg[ls]\b|btoc", re.IGNORECASE)
_MOST_TIMES = 500  # at which a rate is looked up
_MOST_DAYS = {PUMPING: 40, SLUG: 5}  # beyond which bare times are more likely minutes or seconds
_ABOUT_REST = (
    "Type what the file reads at rest, or fit. If the boreholes differ in that, tick “Sensors "
    "have unknown offsets”."
)


# From the form to the keys


def rise_at_first(readings: Readings) -> bool:
    """Says whether the readings rise in their first third, as drawdowns do while a well pumps."""
    rises = []
    for sensor in range(len(readings.points))[:MOST_BOXES]:
        values = readings.series(sensor)[1]
        rises.append(np.mean(values[: len(values) // 3 + 2]) - values[0])
    return sum(rises) > 0


def as_heads(entry: dict[str, Any], direction: str) -> dict[str, Any]:
    """Returns the experiment's keys with its readings and levels turned into heads.

    A head is the water level, and a drawdown is how far it has fallen. Levels are typed as the file
    reads, so whatever factor the readings get, the levels get too.
    """
    factor = entry.get("factor", 1.0)
    if direction == DRAWDOWNS:
        entry = entry | {"factor": (factor := negated(factor))}
    return with_levels_times(entry, factor) if isinstance(factor, float | int) else entry


def with_levels_times(entry: dict[str, Any], factor: float) -> dict[str, Any]:
    """Multiplies the level at rest, and the first or held level in each well, by the factor.

    Of a level that is no plain number, only the sign changes.
    """

    def scaled(table: dict[str, Any]) -> dict[str, Any]:
        key = "level" if "level" in table else "initial"
        if (level := table.get(key)) in (None, 0, MEASURED):
            return table
        if isinstance(level, float | int):
            return table | {key: factor * level}
        return table | {key: negated(level) if factor < 0 else level}

    return scaled(entry) | {"wells": [*map(scaled, entry.get("wells", ()))]}


def take_the_facts(entry: dict[str, Any], kind: str, converter: Converter) -> None:
    """Requires the facts that the test needs, and turns a casing's radius into its storage."""
    places = [*entry.get("sensors", {}).values()]
    for number, well in enumerate(entry["wells"]):
        needed = ["radius"] if "name" in well and well["name"] in places else []
        needed += ["radius", "casing", "initial"] if kind == SLUG and number == 0 else []
        for key in (key for key in needed if key not in well):
            message = "It is empty, and the level inside the well depends on it."
            raise refusal(message, "wells", number, key)
        if "casing" in well:
            with blaming("wells", number, "casing"):
                well["storage"] = _area(well.pop("casing"), converter)


def _area(radius: Any, converter: Converter) -> Any:
    """Returns πr², the volume that a casing of radius r stores per unit rise of its level."""
    if radius == FIT:
        return FIT
    radius = converter.lengths({"radius": radius})["radius"]
    if not (isinstance(radius, float) and 0 < radius < 1e100):
        raise InputError(f"{str(radius)[:40]} is no positive length.")
    return pi * radius**2


# Questions about the readings


def _level(amount: Any, at: Array) -> float | None:
    """Returns the amount's value at that point, or None if it is to be fitted."""
    return float(amount(at[None])[0]) if isinstance(amount, Field) else None


def check_days(draft: ExperimentDraft, experiment: Experiment) -> None:
    """Asks for the unit of bare times, if the test would be too long in the default of days."""
    if experiment.steady or draft.has_dates or "t" in draft.entry.get("file_units", ()):
        return
    if experiment.end > _MOST_DAYS[draft.kind] and not all(draft.units_of_time):
        raise refusal(
            f"The times state no unit. In days, the test would last {experiment.end:.4g} days. "
            "Type their unit, such as s, min or d.",
            "file_units",
            "t",
        )


def check_levels(
    draft: ExperimentDraft, conversions: Mapping[Column, Conversion], unit: str, thickness: Any
) -> None:
    """Asks for the unit of a bare level or thickness, if the readings have not the survey's.

    A level that was read off a file in feet may have been typed in feet.
    """
    factor = abs(draft.entry.get("factor", 1))
    own = (each for column, each in conversions.items() if column.role == "u")
    other = next((each.unit for each in own if not np.isclose(abs(each.scale), factor)), None)
    levels: dict[Place, Any] = {("initial",): draft.entry.get("initial"), ("thickness",): thickness}
    for number, well in enumerate(filter(None, draft.wells)):
        levels |= {("wells", number, key): well.get(key) for key in ("initial", "level")}
    for place, level in levels.items() if other else ():
        if isinstance(level, float) and level:
            raise refusal(
                f"{level:g} may be in {other}, as the readings are, or in {unit}. Add its unit.",
                *place,
            )


def check_pumping(
    draft: ExperimentDraft, experiment: Experiment, has_offsets: bool, direction: str
) -> None:
    """Asks about a level at rest, or a direction, that the readings of a pumping test contradict.

    A `direction` that the user has not chosen must be the only one that the rates allow.
    """
    readings = experiment.readings
    if readings.times is None or readings.has_indirect_sensors:
        return
    rest = None if has_offsets else _level(experiment.initial, readings.points[0])
    sign, is_before, is_pumped = _first_pumping(experiment)
    trend = _trend(readings, is_pumped)
    if sign and rest is not None and draft.entry.get("initial") != 0:
        changes = replace(readings, values=readings.values - rest)
        _check_rest(changes, is_before, is_pumped)
        _check_for_a_datum(changes, is_typed="initial" in draft.entry)
    if draft.direction:
        return
    change = trend if rest is None else float(np.mean(readings.values - rest))
    if sign * change < 0:
        rate = "draws water" if sign < 0 else "adds water"
        moves = "rises" if sign < 0 else "falls"
        raise refusal(
            f"The well {rate}, but read as {direction}, the water {moves}. Choose "
            "what the readings are, or correct the rate's sign.",
            DIRECTION,
        )
    if direction == DRAWDOWNS and not sign * trend > 0:
        raise refusal(
            "They rise, as drawdowns do, and as heads do in a recovery. Choose.", DIRECTION
        )


def _first_pumping(experiment: Experiment) -> tuple[float, Array, Array]:
    """Returns the sign of the first rate, or 0, and masks of the readings before and during it."""
    times = experiment.readings.times
    assert times is not None
    wells = [each for each in experiment.all_wells if isinstance(each.rate, Field)]
    probes = np.quantile(times, np.linspace(0, 1, _MOST_TIMES), method="nearest")
    probes = np.unique([0.0, *probes, *(max(each.start, 0) for each in wells)])
    rates = np.zeros(len(probes))
    for well in wells:
        assert isinstance(well.rate, Field)
        is_running = (well.start <= probes) & (probes < well.stop)
        rates += is_running * well.rate.at_times(probes, np.array(well.at))
    is_on = np.abs(rates) > _NOTICEABLE * np.abs(rates).max()
    if not is_on.any():
        return 0.0, np.zeros(len(times), bool), np.zeros(len(times), bool)
    first = int(is_on.argmax())
    sign = float(np.sign(rates[first]))
    has_dropped = (sign * rates < np.maximum.accumulate(sign * rates) / 2) & (
        probes > probes[first]
    )
    end = probes[has_dropped.argmax()] if has_dropped.any() else np.inf
    last_at_rest = probes[np.abs(rates).astype(bool).argmax()]
    return sign, times <= last_at_rest, (probes[first] <= times) & (times < end)


def _trend(readings: Readings, chosen: Array) -> float:
    """Returns how far the later half of the chosen readings lies above the earlier, on average."""
    assert readings.times is not None
    steps = []
    for sensor in np.unique(readings.sensor[chosen])[:MOST_BOXES]:
        own = chosen & (readings.sensor == sensor)
        values = readings.values[own][np.argsort(readings.times[own])]
        if half := len(values) // 2:
            steps.append(np.median(values[-half:]) - np.median(values[:half]))
    return float(np.mean(steps)) if steps else 0.0


def _check_rest(readings: Readings, is_before: Array, is_pumped: Array) -> None:
    """Checks that changes from rest are nil before the pump starts, grow while it runs, then
    fade.
    """
    sensors = [readings.sensor == each for each in range(len(readings.points))[:MOST_BOXES]]
    swing = max(np.ptp(readings.values[own]) for own in sensors)
    for number, own in enumerate(sensors):
        before = readings.values[own & is_before]
        if len(before) and np.abs(before).min() > _NOTICEABLE * swing:
            raise refusal(
                f"Before the pump starts, {readings.name_of(number)[:40]} reads "
                f"{abs(np.median(before)):.4g} off this. {_ABOUT_REST} If the pump started before "
                "the first reading, fill in “t = 0 is at”.",
                "initial",
            )
    if is_before.all():
        return
    chosen = is_pumped if is_pumped.any() else ~is_before
    level = np.median(readings.values[chosen])
    growth = np.sign(level) * _trend(readings, chosen) * (1 if is_pumped.any() else -1)
    if growth < -_CLEAR_TREND * swing and abs(level) > _NOTICEABLE * swing:
        how = "towards it while the pump runs" if is_pumped.any() else "from it as they recover"
        raise refusal(f"The readings move {how}, so it is not their rest. {_ABOUT_REST}", "initial")


def _check_for_a_datum(readings: Readings, is_typed: bool) -> None:
    """Asks whether the readings count from another datum, such as the top of the casing.

    If the first reading is late, only its size or its column's header can hint at that.
    """
    sensors = range(len(readings.points))[:MOST_BOXES]
    series = [readings.series(each)[1] for each in sensors]
    swing = max(map(np.ptp, series))
    for sensor, values in zip(sensors, series, strict=True):
        name = readings.name_of(sensor)
        most = _FIRST_IN_A_WELL if readings.reads_a_body[sensor] else _FIRST_IN_A_BOREHOLE
        if not is_typed and _OVER_A_DATUM.search(readings.column or name):
            most = _NOTICEABLE
        if abs(values[0]) > most * swing:
            raise refusal(
                f"{name[:40]} begins {abs(values[0]):.4g} off this, so it may count from another "
                f"datum. {_ABOUT_REST} If they are changes from rest, type 0.",
                "initial",
            )


def check_slug(draft: ExperimentDraft, experiment: Experiment, has_offsets: bool) -> None:
    """Asks about a level at rest, a first level or a start that a slug test's readings
    contradict.
    """
    readings = experiment.readings
    rest = _level(experiment.initial, readings.points[0])
    if has_offsets or rest is None or readings.times is None or not experiment.all_wells:
        return
    well = experiment.all_wells[0]
    first = _level(well.initial, np.array(well.at))
    for sensor, wire in enumerate(readings.wiring or ()):
        if wire.at.body == well.name and wire.minus is None:
            times, values = readings.series(sensor)
            _check_recovery(draft, times, values, rest, first)


def _check_recovery(
    draft: ExperimentDraft, times: Array, values: Array, rest: float, first: float | None
) -> None:
    """Checks that the level in the well starts near `first`, if known, and returns to `rest`."""
    rises = values - rest
    written = values / draft.entry.get("factor", 1)
    slug = None if first is None else first - rest
    peak = int(np.abs(rises).argmax())
    size = abs(rises[peak])
    is_far = abs(rises[-1]) > size / 2 or (slug is not None and size > 2 * abs(slug))
    if is_far and "initial" not in draft.entry:
        raise refusal(
            f"The readings run from {written[0]:.6g} to {written[-1]:.6g}, so they may not be "
            "changes from rest. Type what the file reads at rest, even if that is 0.",
            "initial",
        )
    if slug is not None and slug * rises[peak] <= 0:
        raise refusal(
            "It lies on another side of the level at rest than the readings do. Type it as the "
            f"file would read it, such as {written[peak]:.6g}.",
            "wells",
            0,
            "initial",
        )
    if abs(rises[0]) < _NOTICEABLE * size and "start" not in draft.entry:
        raise refusal(
            f"The well is at rest at first, and farthest from it at t = {times[peak]:.4g}. Type "
            "when the slug went in or out.",
            "start",
        )
