"""A box for a rate, a flux, a source or a boundary value, which may name a column of the table."""

from collections.abc import Callable, Mapping
from typing import Any

from explorer.app.form.boxes import Boxes
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import ExperimentDraft
from explorer.app.form.file_units import UnitBoxes
from explorer.app.form.typed import FROM_FILE, codes_of, put, text_of, text_of_codes, value_of
from explorer.errors import Place
from explorer.model.terms import FIT

_BETWEEN_ROWS = {"each value holds": True, "it changes linearly": False}


def _is_logged(value: Any) -> bool:
    return isinstance(value, Mapping) and "column" in value


class AmountBox:
    """Once it names a column, its `details` ask how that is to be read."""

    def __init__(
        self,
        boxes: Boxes,
        draft: SurveyDraft,
        experiment: ExperimentDraft,
        *,
        label: str,
        hint: str,
        place: Place,
        value: Any,
        store: Callable[[Any], None],
    ) -> None:
        self._boxes = boxes
        self._units = UnitBoxes(boxes, draft, experiment)
        self._experiment = experiment
        self._place = place
        self._store = store
        self._value = value
        # How any column is to be read. That of a survey file is linear unless it says otherwise.
        self._manner: dict[str, Any] = {"hold": False} if draft.file and _is_logged(value) else {}
        self._take_manner()
        self.box = boxes.entry(label, self._text, hint, self.write, place)
        self.details = boxes.following(boxes.kit.column("ce-fit ce-form"), self._show_details)
        self._shown: object = None

    @property
    def _column(self) -> str:
        if not _is_logged(self._value):
            return ""
        return self._header(self._value["column"]) or str(self._value["column"])

    @property
    def _text(self) -> str:
        if not self._column:
            return text_of(self._value)
        is_plain = self._header(value_of(self._column))
        return self._column if is_plain else text_of({"column": self._column})

    def _header(self, value: Any) -> str | None:
        if not isinstance(value, str) or value in (*"xyzt", FIT) or self._experiment.is_steady:
            return None
        found = (table.find(value) for table in self._experiment.tables.values())
        return next(filter(None, found), None)

    def _take_manner(self) -> None:
        if _is_logged(self._value):
            self._manner |= {key: each for key, each in self._value.items() if key != "column"}

    def write(self, text: str) -> None:
        if text != FROM_FILE:
            value = value_of(text)
            self._value = {"column": header} if (header := self._header(value)) else value
            if _is_logged(self._value) and len(self._value) > 1:
                self._take_manner()
                self._shown = None
        self._store_it()

    def _store_it(self) -> None:
        self._store({"column": self._column, **self._manner} if self._column else self._value)

    def _set(self, key: str, value: Any) -> None:
        put(self._manner, key, value)
        self._store_it()

    def _show_details(self) -> None:
        column = self._column if self.box.visible else ""
        self.details.visible = bool(column)
        if column != self._shown:
            self._shown = column
            self.details.objects = self._details(column) if column else []

    def _details(self, column: str) -> list[Any]:
        boxes = self._boxes

        def detail(label: str, key: str, text: str, hint: str, parse: Callable[[str], Any]) -> Any:
            place = (*self._place, key)
            return boxes.entry(label, text, hint, lambda text: self._set(key, parse(text)), place)

        hold = boxes.question(
            "Between its rows",
            lambda: "choose …",
            _BETWEEN_ROWS,
            held if isinstance(held := self._manner.get("hold"), bool) else "",
            lambda hold: self._set("hold", None if hold == "" else hold),
        )
        factor, codes = (
            text_of(self._manner.get("factor")),
            text_of_codes(self._manner.get("nodata")),
        )
        return [
            boxes.kit.row(
                "ce-pair",
                boxes.at((*self._place, "hold"), hold),
                self._units.of_a_logged_column(column),
            ),
            boxes.row(
                detail("Multiply it by", "factor", factor, "1", value_of),
                detail("Its error codes", "nodata", codes, "e.g. -9999, or none", codes_of),
            ),
        ]
