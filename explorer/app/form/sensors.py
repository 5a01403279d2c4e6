"""The cards that say how a table is laid out and read, and where its sensors are."""

from collections.abc import Callable
from functools import partial
from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import FILES, LAYOUTS, MOST_BOXES, STORED, WIDE, stated_unit
from explorer.app.form.kinds import PUMPING
from explorer.app.form.typed import (
    codes_of,
    distinct_labels,
    is_a_flow,
    point_of,
    put_at,
    text_of,
    text_of_codes,
    value_at,
    word_of,
)
from explorer.app.form.well_tests import DIRECTION, DRAWDOWNS, HEADS
from explorer.readers.file_units import Column
from explorer.support.errors import InputError

_TIME_UNITS = {"evident": "", "seconds": "s", "minutes": "min", "hours": "h", "days": "d"}
_DECIMALS = {"evident": "", "point": ".", "comma": ","}
_DATE_ORDERS = {"evident": "", "day first": "dmy", "month first": "mdy", "year first": "ymd"}
_DIRECTIONS = {"heads, which fall": HEADS, "drawdowns or depths, which rise": DRAWDOWNS}
_COLUMN_LABELS = {"u": "Reading", "std": "Its std"}
_UNIT_LABELS = {"t": "Time is in", "u": "Readings are in", "std": "Their std is in"}
_OF_THE_SURVEY = {"t": "time", "u": "u", "std": "u", "x": "length", "y": "length", "z": "length"}
_MOST_NAMED = 3  # units in one hint
_SHORT_LABEL = 8  # characters
_ADVICE_FOR_WELLS = (
    "The distance from the well, or x, y. For the level inside the well, type its name: well. "
    "For the flow into a held well, type flow through well. A sensor without a position is "
    "left out."
)
_ADVICE = (
    "x along a line, or x, y, or the name of a well; for a difference, A minus B. Or type "
    "flow through right, or mean over x < 2. A sensor without a position is left out."
)


def reading_card(boxes: Boxes) -> list[Any]:
    """Returns the card "How it is read", which crops, averages and rescales the readings."""
    draft = boxes.draft
    experiment = draft.experiment
    if experiment.layout == STORED:
        return []
    entry = experiment.entry
    text = boxes.texts(entry)
    mark = entry.get("decimal") if entry.get("decimal") in (".", ",") else ""
    counting = boxes.option("Count time in", _TIME_UNITS, entry, "time_unit")
    # If the survey has units, they say how time is counted.
    boxes.shown_if(counting, lambda: "units" not in draft.keys)
    origin = "the first reading" if experiment.has_dates else "0 in the file"
    decimal = boxes.choice("Decimal mark", _DECIMALS, mark, experiment.set_decimal)
    controls = boxes.those_that_apply(
        text("Use from", ("use", "from"), "or drag in the plot"),
        text("Use to", ("use", "to"), "the end"),
        text("Average in time", ("bin", "time"), "if needed"),
        text("t = 0 is at", "start", origin),
        counting,
        text("Time zone", "time_zone", "e.g. Europe/Berlin", word_of),
        text("Multiply by", "factor", "1"),
        text("Error codes", "nodata", "the usual; or type none", codes_of, text_of_codes),
        boxes.at(("decimal",), decimal),
        *(text(f"Use {axis} between", ("use", axis), "e.g. 0.2, 0.8", point_of) for axis in "xyz"),
        text("Average in space", ("bin", "space"), "if needed"),
    )
    grid = boxes.kit.column("ce-boxes ce-long-labels", *controls)
    return [boxes.kit.heading("How it is read"), grid] if controls else []


def sensor_card(boxes: Boxes) -> list[Any]:
    """Returns step 2: the choice of an experiment, and what the columns of its table mean."""
    kit = boxes.kit
    draft = boxes.draft
    experiment = draft.experiment
    wanted = "when the frames were taken" if experiment.frames else "where the sensors are"
    controls = [kit.heading(f"2. Say {wanted}")]
    if len(draft.experiments) > 1:
        titles = {f"{k + 1}: {each.title[:40]}": k for k, each in enumerate(draft.experiments)}
        which = boxes.choice("Experiment", titles, draft.shown, partial(setattr, draft, "shown"))
        controls.append(boxes.at(("data",), which))
    if experiment.layout == STORED:
        positions = _positions(boxes) if "sensors" in experiment.entry else []
        return [*controls, *positions, kit.help("Its readings are as in the file.")]
    if draft.is_a_baseline(experiment):
        return [*controls, kit.help("It is the baseline of another table, and is read like that.")]
    return controls + (_of_frames(boxes) if experiment.frames else _of_a_table(boxes))


def _of_frames(boxes: Boxes) -> list[Any]:
    """Returns the rest of step 2 for a film, whose pixels need no positions."""
    experiment = boxes.draft.experiment
    label = f"Step between the {experiment.frames} frames, or their times"
    hint = "as in the file" if experiment.table.frame_interval else "e.g. 0.5, or 0:10:21"
    has_channels = any(each.startswith("channel") for each in experiment.table.headers)
    channel = [_column(boxes, "Reading", "u")] if has_channels else []
    return [
        boxes.texts(experiment.entry)(label, "frame_times", hint),
        boxes.kit.pair(_layout(boxes), *channel),
        _units_by_role(boxes),
    ]


def _of_a_table(boxes: Boxes) -> list[Any]:
    """Returns the rest of step 2 for a table: its columns, their units, and any baseline."""
    experiment = boxes.draft.experiment
    has_files = experiment.layout == FILES
    lists_sensors = experiment.layout in (WIDE, FILES)
    columns = [_column(boxes, "Time", "t", "evident" if has_files else "none: steady")]
    if has_files:
        columns.append(_column(boxes, "Reading", "u", "evident"))
    if lists_sensors and "std" in experiment.roles:
        columns.append(_column(boxes, "Its std", "std"))
    controls = [boxes.kit.pair(_layout(boxes), *columns), _units_by_role(boxes)]
    if experiment.has_dates:
        controls.append(boxes.option("Dates are", _DATE_ORDERS, experiment.entry, "date_order"))
    if experiment.well_test == PUMPING:
        controls.append(_direction(boxes))
    if lists_sensors:
        controls += [*_positions(boxes), *_units_by_sensor(boxes)]
    else:
        roles = *"xyz", *experiment.reading_roles, "std"
        choices = (_column(boxes, _COLUMN_LABELS.get(role, role), role) for role in roles)
        controls.append(boxes.kit.column("ce-boxes", *choices))
    if others := boxes.draft.possible_baselines(experiment):
        options = {"none": ""} | {name: name for name in others}
        label = "The same, on a uniform medium"
        controls.append(boxes.option(label, options, experiment.entry, "baseline"))
    return controls


def _layout(boxes: Boxes) -> Any:
    """Asks how the readings are laid out, among the layouts that the table allows."""
    draft = boxes.draft
    experiment = draft.experiment
    layouts = {words: e for words, e in LAYOUTS.items() if not (experiment.frames and e == WIDE)}
    if experiment.layout == FILES or (experiment.layout == WIDE and len(draft.experiments) > 1):
        layouts["a file each"] = FILES
    choose = partial(draft.set_layout, experiment)
    return boxes.choice("Sensors have", layouts, experiment.layout, choose)


def _direction(boxes: Boxes) -> Any:
    """Asks whether a pumping test's readings are heads or drawdowns."""
    draft = boxes.draft
    experiment = draft.experiment

    def default() -> str:
        if experiment.direction:
            return "as the pumping shows"
        is_turned = draft.direction_of(experiment) == DRAWDOWNS
        return "drawdowns, as they rise while it pumps" if is_turned else "heads"

    choose = partial(setattr, experiment, "direction")
    select = boxes.question("The readings are", default, _DIRECTIONS, experiment.direction, choose)
    return boxes.at((DIRECTION,), select)


def _column(boxes: Boxes, label: str, role: str, nothing: str = "none") -> Any:
    """Asks which column has that role. `nothing` words the choice of no column."""
    experiment = boxes.draft.experiment
    headers = list(dict.fromkeys(experiment.table.headers))
    options = {nothing: ""} | dict(zip(distinct_labels(headers, 40), headers, strict=True))
    header = experiment.roles.get(role, [""])[0]
    select = boxes.choice(label, options, header, partial(experiment.choose_column, role))
    select.css_classes = [f"role-{role}"]
    return boxes.at(("columns", role), select)


def _labelled_sensors(boxes: Boxes) -> dict[str, str]:
    """Returns a short label for each sensor that gets a box, by the sensor's name."""
    names = [*boxes.draft.experiment.entry.get("sensors", ())][:MOST_BOXES]
    return dict(zip(names, distinct_labels(names, 24), strict=True))


def _positions(boxes: Boxes) -> list[Any]:
    """Returns a box for each sensor's position, and advice on what to type."""
    experiment = boxes.draft.experiment
    sensors = experiment.entry["sensors"]
    positions = []
    for name, label in _labelled_sensors(boxes).items():
        text = experiment.typed.get(name, text_of(sensors[name]))
        write = partial(experiment.typed.__setitem__, name)
        positions.append(boxes.entry(label, text, "", write, ("sensors", name)))
    advice = _ADVICE_FOR_WELLS if experiment.well_test else _ADVICE
    if len(sensors) > MOST_BOXES:
        advice += f" For more than {MOST_BOXES}, drop a survey file."
    are_long = any(len(name) > _SHORT_LABEL for name in sensors)
    classes = "ce-boxes ce-long-labels" if are_long else "ce-boxes"
    return [boxes.kit.column(classes, *positions), boxes.kit.help(advice)]


# The units of the columns. These boxes edit `file_units`, and an empty one says how its column is
# read.


def _unit_box(boxes: Boxes, label: str, key: str, hint: Callable[[], str]) -> Any:
    """Returns the box for the unit of a role or a column. `hint` says how that is read now."""
    entry = boxes.draft.experiment.entry
    place = "file_units", key

    def write(text: str) -> None:
        put_at(entry, place, word_of(text))

    def renew() -> None:  # two boxes may edit one column, so each follows the other
        if box.value.strip() != (text := text_of(value_at(entry, place))):
            box.value = text
        box.placeholder = hint()

    box = boxes.entry(label, "", "", write, place)
    return boxes.following(box, renew)


def _units_by_role(boxes: Boxes) -> Any:
    draft = boxes.draft
    parts = [
        _unit_box(boxes, _UNIT_LABELS.get(role, f"{role} is in"), role, partial(_unit, draft, role))
        for role in draft.experiment.roles_with_units
    ]
    return boxes.kit.column("ce-boxes ce-units", *parts)


def _units_by_sensor(boxes: Boxes) -> list[Any]:
    """Returns a fold with a box for each sensor, if there are several or one has its own unit."""
    labels = _labelled_sensors(boxes)
    is_used = any(value_at(boxes.draft.experiment.entry, ("file_units", e)) for e in labels)
    if len(labels) < 2 and not is_used:
        return []
    parts = [
        _unit_box(boxes, f"{label} is in", name, partial(_unit, boxes.draft, "u", name))
        for name, label in labels.items()
    ]
    grid = boxes.kit.column("ce-boxes ce-long-labels", *parts)
    return [*boxes.folded("Each sensor's unit …", is_used, grid)]


def unit_of_a_logged_column(boxes: Boxes, header: str) -> Any:
    """Returns the box for the unit of a column that holds a rate, a flux or the like."""
    tables = [each for each in boxes.draft.experiment.tables.values() if header in each.headers]
    stated = [stated_unit(Column(each, header, "rate")) for each in tables]
    return _unit_box(boxes, "Its column is in", header, lambda: _in_words(stated, ""))


def _unit(draft: SurveyDraft, role: str, sensor: str | None = None) -> str:
    """Says in which unit the columns of that role are read, or only the column of that sensor."""
    experiment = draft.experiment
    if role == "t" and experiment.has_dates:
        return "as its stamps"
    try:
        units = draft.converter.units
        reader = draft.read(experiment, experiment.direction or HEADS)["u"][1]
    except InputError:
        return "not read yet"
    stated = [
        conversion.unit
        for column, conversion in reader.conversions.items()
        if column.role == role
        if sensor in (None, column.table.name if experiment.layout == FILES else column.header)
    ]
    if role == "t":
        stated = experiment.units_of_time
    if sensor is not None and not stated:
        return "not used"
    sensors = experiment.entry.get("sensors", {})
    places = [each for each in sensors.values() if each is not None]
    if role == "u" and places and all(map(is_a_flow, places)):
        return _in_words(stated, "as a rate")
    return _in_words(stated, getattr(units, _OF_THE_SURVEY[role], ""))


def _in_words(stated: list[str], usual: str) -> str:
    """Lists the columns' units. A column that states none is assumed to have the `usual` one."""
    unsaid = f"{usual} (assumed)" if usual else "not stated"
    return ", ".join([*dict.fromkeys(each or unsaid for each in stated or [""])][:_MOST_NAMED])
