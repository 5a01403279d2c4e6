"""The card that says how a table is laid out and read, and where its sensors are."""

from collections.abc import Callable
from functools import partial
from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.building import direction_of
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import (
    FILES,
    LONG,
    MOST_BOXES,
    PAIR,
    STORED,
    WIDE,
    ExperimentDraft,
)
from explorer.app.form.file_units import UnitBoxes
from explorer.app.form.kinds import PUMPING, WELL_TESTS
from explorer.app.form.typed import (
    codes_of,
    distinct_labels,
    point_of,
    put,
    text_of,
    text_of_codes,
    value_of,
    word_of,
)
from explorer.app.form.well_tests import DIRECTION, DRAWDOWNS, HEADS
from explorer.app.kit import heading

_TIME_UNITS = {"evident": "", "seconds": "s", "minutes": "min", "hours": "h", "days": "d"}
_DECIMALS = {"evident": "", "point": ".", "comma": ","}


def reading_controls(boxes: Boxes, experiment: ExperimentDraft, keys: dict[str, Any]) -> list[Any]:
    """`keys` are the survey's, whose units say how time is counted, if it has any."""
    kit = boxes.kit
    entry = experiment.entry

    def end(label: str, key: str, hint: str) -> Any:
        text = text_of(experiment.span.get(key))
        return boxes.entry(
            label, text, hint, lambda text: experiment.use(**{key: value_of(text)}), ("use", key)
        )

    def width(label: str, key: str) -> Any:
        def write(text: str) -> None:
            widths = dict(given) if isinstance(given := entry.get("bin"), dict) else {}
            put(widths, key, value_of(text))
            put(entry, "bin", widths or None)

        text = text_of(own.get(key) if isinstance(own := entry.get("bin"), dict) else None)
        return boxes.entry(label, text, "if needed", write, ("bin", key))

    def crop(axis: str) -> Any:
        def write(text: str) -> None:
            experiment.use(**{axis: point_of(text)})

        text = text_of(experiment.span.get(axis))
        return boxes.entry(f"Use {axis} between", text, "e.g. 0.2, 0.8", write, ("use", axis))

    def chosen(mark: str) -> None:
        put(entry, "decimal", mark or None)
        experiment.read_again()
        boxes.reshaped()

    mark = entry.get("decimal") if entry.get("decimal") in (".", ",") else ""
    decimal = kit.watch(kit.select("Decimal mark", _DECIMALS, value=mark), chosen)
    counting = boxes.option("Count time in", _TIME_UNITS, entry, "time_unit")
    origin = "the first reading" if experiment.has_dates else "0 in the file"
    return boxes.those_that_apply(
        end("Use from", "from", "or drag in the plot"),
        end("Use to", "to", "the end"),
        width("Average in time", "time"),
        boxes.text("t = 0 is at", entry, "start", origin),
        boxes.following(counting, lambda: setattr(counting, "visible", "units" not in keys)),
        boxes.text("Time zone", entry, "time_zone", "e.g. Europe/Berlin", word_of),
        boxes.text("Multiply by", entry, "factor", "1"),
        boxes.entry(
            "Error codes",
            text_of_codes(entry.get("nodata")),
            "the usual; or type none",
            lambda e: put(entry, "nodata", codes_of(e)),
            ("nodata",),
        ),
        boxes.at(("decimal",), decimal),
        *map(crop, "xyz"),
        width("Average in space", "space"),
    )


_SHORT_LABEL = 8  # characters
_LAYOUTS = {"a column each": WIDE, "x, y in columns": LONG, "the paper's pair": PAIR}
_DATE_ORDERS = {"evident": "", "day first": "dmy", "month first": "mdy", "year first": "ymd"}
_DIRECTIONS = {"heads, which fall": HEADS, "drawdowns or depths, which rise": DRAWDOWNS}
_ADVICE_FOR_WELLS = (
    "The distance from the well, or x, y. For the level inside the well, type its name: well. A "
    "sensor without a position is left out."
)
_ADVICE = (
    "x along a line, or x, y, or the name of a well; for a difference, A minus B. A sensor "
    "without a position is left out."
)


def sensor_controls(
    boxes: Boxes, draft: SurveyDraft, experiment: ExperimentDraft, select: Callable[[Any], None]
) -> list[Any]:
    """`select` gets the experiment that is to be shown."""
    kit = boxes.kit
    drafts = draft.experiments
    frames = experiment.frames
    wanted = "when the frames were taken" if frames else "where the sensors are"
    controls = [kit.html(heading(f"2. Say {wanted}"))]
    if len(drafts) > 1:
        titles = {f"{k + 1}: {each.title[:40]}": k for k, each in enumerate(drafts)}
        number = drafts.index(experiment)
        which = boxes.choice("Experiment", titles, number, lambda k: select(drafts[k]))
        controls.append(boxes.at(("data",), which))
    if experiment.layout == STORED:
        positions = _positions(boxes, experiment) if "sensors" in experiment.entry else []
        return [*controls, *positions, kit.help("Its readings are as in the file.")]
    if draft.is_a_baseline(experiment):
        return [*controls, kit.help("It is the baseline of another table, and is read like that.")]

    def set_layout(layout: str) -> None:
        draft.set_layout(experiment, layout)
        select(experiment)

    layouts = {k: each for k, each in _LAYOUTS.items() if not (frames and each == WIDE)}
    if experiment.layout == FILES or (experiment.layout == WIDE and len(drafts) > 1):
        layouts["a file each"] = FILES
    layout = boxes.choice("Sensors have", layouts, experiment.layout, set_layout)
    units = UnitBoxes(boxes, draft, experiment)
    column = partial(_column, boxes, experiment)
    if frames:
        label = f"Step between the {frames} frames, or their times"
        hint = "as in the file" if experiment.table.frame_interval else "e.g. 0.5, or 0:10:21"
        times = boxes.text(label, experiment.entry, "frame_times", hint)
        has_channels = any(each.startswith("channel") for each in experiment.table.headers)
        channel = [column("Reading", "u", "none")] if has_channels else []
        return [*controls, times, kit.row("ce-pair", layout, *channel), units.by_role()]
    has_files = experiment.layout == FILES
    columns = [column("Time", "t", "evident" if has_files else "none: steady")]
    columns += [column("Reading", "u", "evident")] if has_files else []
    is_weighed = experiment.layout in (WIDE, FILES) and "std" in experiment.roles
    columns += [column("Its std", "std", "none")] if is_weighed else []
    controls += [kit.row("ce-pair", layout, *columns), units.by_role()]
    if experiment.has_dates:
        controls.append(boxes.option("Dates are", _DATE_ORDERS, experiment.entry, "date_order"))
    if experiment.kind == PUMPING and not experiment.is_pair:
        controls.append(_direction(boxes, draft, experiment))
    if experiment.layout in (LONG, PAIR):
        has_two = experiment.is_pair and experiment.is_steady
        readings = {"u1": "u1", "u2": "u2"} if has_two else {"u": "Reading"}
        roles = {"x": "x", "y": "y", "z": "z", **readings, "std": "Its std"}
        choices = (column(label, role, "none") for role, label in roles.items())
        controls.append(kit.column("ce-boxes", *choices))
    else:
        controls += [*_positions(boxes, experiment), *units.by_sensor()]
    if others := draft.possible_baselines(experiment):
        options = {"none": ""} | {name: name for name in others}
        label = "The same, on a uniform medium"
        controls.append(boxes.option(label, options, experiment.entry, "baseline"))
    return controls


def _direction(boxes: Boxes, draft: SurveyDraft, experiment: ExperimentDraft) -> Any:
    def default() -> str:
        if experiment.direction:
            return "as the pumping shows"
        is_turned = direction_of(draft, experiment) == DRAWDOWNS
        return "drawdowns, as they rise while it pumps" if is_turned else "heads"

    choose = partial(setattr, experiment, "direction")
    select = boxes.question("The readings are", default, _DIRECTIONS, experiment.direction, choose)
    return boxes.at((DIRECTION,), select)


def _column(boxes: Boxes, experiment: ExperimentDraft, label: str, role: str, nothing: str) -> Any:
    headers = list(dict.fromkeys(experiment.table.headers))
    options = {nothing: ""} | dict(zip(distinct_labels(headers, 40), headers, strict=True))
    header = experiment.roles.get(role, [""])[0]
    select = boxes.choice(label, options, header, partial(experiment.choose_column, role))
    select.css_classes = [f"role-{role}"]
    return boxes.at(("columns", role), select)


def _positions(boxes: Boxes, experiment: ExperimentDraft) -> list[Any]:
    sensors = experiment.entry["sensors"]

    names = list(sensors)[:MOST_BOXES]
    positions = [
        boxes.entry(
            label,
            experiment.typed.get(name, text_of(sensors[name])),
            "",
            partial(experiment.typed.__setitem__, name),
            ("sensors", name),
        )
        for name, label in zip(names, distinct_labels(names, 24), strict=True)
    ]
    advice = _ADVICE_FOR_WELLS if experiment.kind in WELL_TESTS else _ADVICE
    if len(sensors) > MOST_BOXES:
        advice += f" For more than {MOST_BOXES}, drop a survey file."
    are_long = any(len(name) > _SHORT_LABEL for name in sensors)
    classes = "ce-boxes ce-long-labels" if are_long else "ce-boxes"
    return [boxes.kit.column(classes, *positions), boxes.kit.help(advice)]
