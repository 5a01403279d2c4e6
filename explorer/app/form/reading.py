"""The choices in reading an experiment's files, beside the account of how they were read."""

import re
from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.experiment import LONG, ExperimentDraft
from explorer.app.form.typed import point_of, put, text_of, value_of, word_of

_DECIMALS = {"evident": "", "point": ".", "comma": ","}


def _codes(text: str) -> Any:
    if text.strip().lower() in ("none", "[]"):
        return []
    return [*map(value_of, filter(None, re.split(r"[\s,;\[\]]+", text)))] or None


def reading_controls(boxes: Boxes, experiment: ExperimentDraft) -> list[Any]:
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
        return boxes.entry(label, text, "if needed", write, ("bin",))

    def crop(axis: str) -> Any:
        def write(text: str) -> None:
            experiment.use(**{axis: point_of(text)})

        text = text_of(experiment.span.get(axis))
        return boxes.entry(f"Use {axis} between", text, "0.2, 0.8", write, ("use", axis))

    def chosen(mark: str) -> None:
        put(entry, "decimal", mark or None)
        experiment.read_again()
        boxes.edited()

    mark = entry.get("decimal") if entry.get("decimal") in (".", ",") else ""
    codes = "none" if entry.get("nodata") == [] else text_of(entry.get("nodata"))
    controls = [
        boxes.text("Multiply by", entry, "factor", "-1 for drawdown"),
        boxes.entry(
            "Error codes",
            codes,
            "the usual, or none",
            lambda e: put(entry, "nodata", _codes(e)),
            ("nodata",),
        ),
        kit.watch(kit.select("Decimal mark", _DECIMALS, value=mark), chosen),
    ]
    if experiment.layout == LONG:
        controls += [*map(crop, "xyz"[: experiment.dimension]), width("Average in space", "space")]
    if experiment.is_steady:
        return controls
    return [
        end("Use from", "from", "or drag in the plot"),
        end("Use to", "to", "the end"),
        width("Average in time", "time"),
        boxes.text("t = 0 is at", entry, "start", "the first reading"),
        boxes.text("Time zone", entry, "time_zone", "Europe/Berlin", word_of),
        *controls,
    ]
