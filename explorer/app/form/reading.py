"""The choices in reading an experiment's files, beside the account of how they were read."""

import re
from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.experiment import ExperimentDraft
from explorer.app.form.typed import put, text_of, value_of, word_of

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
    if experiment.is_steady:
        return controls
    return [
        end("Use from", "from", "or drag in the plot"),
        end("Use to", "to", "the end"),
        boxes.text("t = 0 is at", entry, "start", "the first reading"),
        boxes.text("Time zone", entry, "time_zone", "Europe/Berlin", word_of),
        *controls,
    ]
