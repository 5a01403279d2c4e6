"""Reads the table in an Excel workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

from explorer.readers.isolated import refusing
from explorer.readers.tables.delimited import read_delimited
from explorer.readers.tables.layout import HEAD_ROWS, Row, find_layout
from explorer.readers.tables.rows import TableBuilder
from explorer.readers.tables.table import Table, check_size
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.support.headers import count_roles

_RESULT_OF_A_FORMULA = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v>([^<]*)</v>)?")
_ROWS_SEARCHED = 10_000


def read_workbook(file: Upload) -> Table:
    """Reads the first of the visible sheets whose header names the most roles."""
    with (
        refusing(f"{file.name} is not a readable workbook. Save it again as xlsx or CSV."),
        warnings.catch_warnings(action="ignore"),  # about styles and extensions
        _opened(file, data_only=True) as book,
    ):
        return _best_table(file, book)


def _opened(file: Upload, data_only: bool) -> closing[Any]:
    """The workbook with the results of its formulas, or else with the formulas themselves."""
    import openpyxl

    stream = io.BytesIO(file.content)
    return closing(openpyxl.load_workbook(stream, read_only=True, data_only=data_only))


def _best_table(file: Upload, book: Any) -> Table:
    """Reads the best sheet. A column of formulas that were never computed becomes a fault."""
    name = file.name
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    heads = [list(islice(_rows(name, sheet), HEAD_ROWS)) for sheet in sheets]
    layouts = [find_layout(head) for head in heads]
    scores = [1 + count_roles(layout.headers) if layout else 0 for layout in layouts]
    best = scores.index(max(scores))
    rows = _rows(name, sheets[best])
    if all(len(cells) <= 1 for _, cells in heads[best]):  # a CSV file pasted into column A
        return read_delimited(name, "".join(f"{''.join(row)}\n" for _, row in rows).encode())
    uncomputed = _uncomputed_formulas(file, sheets[best])
    try:
        table = TableBuilder(name, rows, padded=True).table()
    except InputError as error:
        raise InputError(next(iter(uncomputed.values()), str(error))) from None
    if faults := {h: uncomputed[k] for k, h in enumerate(table.headers) if k in uncomputed}:
        columns = {header: each for header, each in table.columns.items() if header not in faults}
        table = replace(table, columns=columns, faults={**table.faults, **faults})
    if scores.count(scores[best]) == 1:
        return table
    title = sheets[best].title
    return table.noting(f"{name} has several sheets with tables; only {title!r} is read.")


def _uncomputed_formulas(file: Upload, sheet: Any) -> dict[int, str]:
    """A complaint for each column with several formulas that have never been computed.

    Scripts write formulas with no result, or with the result 0.
    """
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        is_from_a_script = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        sheets = [archive.read(each) for each in archive.namelist() if "worksheets/" in each]
    results = {each for text in sheets for each in _RESULT_OF_A_FORMULA.findall(text)}
    if not results or results - ({b"", b"0"} if is_from_a_script else {b""}):
        return {}
    places: dict[int, list[str]] = {}
    with _opened(file, data_only=False) as book:
        (own := book[sheet.title]).reset_dimensions()
        for row in islice(own.iter_rows(), _ROWS_SEARCHED):
            for cell in (each for each in row if each.data_type == "f"):
                places.setdefault(cell.column - 1, []).append(cell.coordinate)
    return {
        column: f"{file.name}, cell {cells[0]}: the formulas have never been computed, so the file "
        "holds no results. Open it in Excel or LibreOffice, recalculate it and save it."
        for column, cells in places.items()
        if len(cells) > 2
    }


def _as_text(value: Any, first_day: datetime.datetime) -> str:
    """A cell as text. A time past 24 hours comes as a date in the calendar's first weeks."""
    if isinstance(value, datetime.datetime) and value < first_day + datetime.timedelta(60):
        value = max(value - first_day, value - datetime.datetime.combine(value, datetime.time()))
    return "" if value is None else str(value)


def _rows(name: str, sheet: Any) -> Iterator[Row]:
    """The rows of a sheet as text, each as wide as the widest before it."""
    sheet.reset_dimensions()  # the stated size is often wrong
    first_day = max(sheet.parent.epoch, datetime.datetime(1899, 12, 31))  # it has a 29 February
    widest = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        check_size(name, number)
        cells = [_as_text(each, first_day) for each in values]
        while cells and not cells[-1]:
            cells.pop()
        widest = max(widest, len(cells))
        yield number, cells + [""] * (widest - len(cells)) if cells else []
