"""The choices in reading an experiment's files, beside the account of how they were read."""

from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.experiment import ExperimentDraft
from explorer.app.form.typed import (
    codes_of,
    point_of,
    put,
    text_of,
    text_of_codes,
    value_of,
    word_of,
)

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
