"""The choices in reading an experiment's files, beside the account of how they were read."""

import re
from collections.abc import Callable
from typing import Any

from explorer.app.draft import ExperimentDraft, put, text_of, value_of
from explorer.app.kit import Kit

_DECIMALS = {"evident": "", "point": ".", "comma": ","}


def _codes(text: str) -> Any:
    if text.strip().lower() in ("none", "[]"):
        return []
    return [*map(value_of, filter(None, re.split(r"[\s,;\[\]]+", text)))] or None


def _shown(value: Any) -> str:
    return "none" if value == [] else text_of(value)


def reading_controls(
    kit: Kit, experiment: ExperimentDraft, changed: Callable[[], None]
) -> list[Any]:
    entry = experiment.entry

    def box(label: str, key: str, hint: str, parse: Callable[[str], Any] = value_of) -> Any:
        def typed(text: str) -> None:
            put(entry, key, parse(text))
            changed()

        return kit.watch(kit.text_input(label, _shown(entry.get(key)), hint), typed)

    def end(label: str, key: str, hint: str) -> Any:
        def typed(text: str) -> None:
            experiment.use(**{key: value_of(text)})
            changed()

        return kit.watch(kit.text_input(label, text_of(experiment.span.get(key)), hint), typed)

    def chosen(mark: str) -> None:
        put(entry, "decimal", mark or None)
        experiment.read_again()
        changed()

    mark = entry.get("decimal") if entry.get("decimal") in (".", ",") else ""
    controls = [
        box("Multiply by", "factor", "-1 for drawdown"),
        box("Error codes", "nodata", "the usual, or none", _codes),
        kit.watch(kit.select("Decimal mark", _DECIMALS, value=mark), chosen),
    ]
    if experiment.is_steady:
        return controls
    return [
        end("Use from", "from", "or drag in the plot"),
        end("Use to", "to", "the end"),
        box("t = 0 is at", "start", "the first reading"),
        box("Time zone", "time_zone", "Europe/Berlin", lambda text: text.strip() or None),
        *controls,
    ]
