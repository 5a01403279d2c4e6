"""Boxes that show in which unit each column is read, and let the user say otherwise."""

from collections.abc import Callable
from functools import partial
from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import FILES, MOST_BOXES, ExperimentDraft, stated_unit
from explorer.app.form.typed import distinct_labels, put, word_of
from explorer.app.form.well_tests import HEADS
from explorer.readers.file_units import Column
from explorer.support.errors import InputError

_LABELS = {"t": "Time is in", "u": "Readings are in", "std": "Their std is in"}
_OF_THE_SURVEY = {"t": "time", "u": "u", "std": "u", "x": "length", "y": "length", "z": "length"}
_MOST_NAMED = 3  # units in one hint


class UnitBoxes:
    """They edit an experiment's `file_units`. An empty one says how its column is read."""

    def __init__(self, boxes: Boxes, draft: SurveyDraft, experiment: ExperimentDraft) -> None:
        self._boxes = boxes
        self._draft = draft
        self._experiment = experiment

    @property
    def _given(self) -> dict[str, Any]:
        given = self._experiment.entry.get("file_units")
        return dict(given) if isinstance(given, dict) else {}

    def _write(self, key: str, text: str) -> None:
        put(given := self._given, key, word_of(text))
        put(self._experiment.entry, "file_units", given or None)

    def _box(self, label: str, key: str, hint: Callable[[], str]) -> Any:
        """Two boxes may edit one column, so each follows the other."""

        def renew() -> None:
            if box.value.strip() != (text := str(self._given.get(key, ""))):
                box.value = text
            box.placeholder = hint()

        text = str(self._given.get(key, ""))
        box = self._boxes.entry(label, text, "", partial(self._write, key), ("file_units", key))
        return self._boxes.following(box, renew)

    def by_role(self) -> Any:
        boxes = [
            self._box(_LABELS.get(role, f"{role} is in"), role, partial(self._how_read, role))
            for role in self._experiment.roles_with_units
        ]
        return self._boxes.kit.column("ce-boxes ce-units", *boxes)

    def by_sensor(self) -> list[Any]:
        """Behind a fold, and only where there are several."""
        names = [*self._experiment.entry.get("sensors", ())][:MOST_BOXES]
        boxes = [
            self._box(f"{label} is in", name, partial(self._how_read, "u", name))
            for name, label in zip(names, distinct_labels(names, 24), strict=True)
        ]
        is_used = bool(self._given.keys() & {*names})
        if len(names) < 2 and not is_used:
            return []
        grid = self._boxes.kit.column("ce-boxes ce-long-labels", *boxes)
        return [*self._boxes.folded("Each sensor's unit …", is_used, grid)]

    def of_a_logged_column(self, header: str) -> Any:
        tables = [each for each in self._experiment.tables.values() if header in each.headers]
        stated = [stated_unit(Column(each, header, "rate")) for each in tables]
        return self._box("Its column is in", header, lambda: self._in_words(stated, ""))

    def _how_read(self, role: str, sensor: str | None = None) -> str:
        experiment = self._experiment
        if role == "t" and experiment.has_dates:
            return "as its stamps"
        try:
            units = self._draft.converter.units
            reader = self._draft.read(experiment, experiment.direction or HEADS)["u"][1]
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
        return self._in_words(stated, getattr(units, _OF_THE_SURVEY[role], ""))

    @staticmethod
    def _in_words(stated: list[str], usual: str) -> str:
        """`stated` has each column's unit, or empty text."""
        unsaid = f"{usual} (assumed)" if usual else "not stated"
        return ", ".join([*dict.fromkeys(each or unsaid for each in stated or [""])][:_MOST_NAMED])
