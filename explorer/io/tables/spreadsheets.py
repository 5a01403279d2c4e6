"""Reads the table in an Excel workbook."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from explorer.errors import InputError
from explorer.files import Upload
from explorer.io.tables.delimited import read_delimited
from explorer.io.tables.headers import count_roles
from explorer.io.tables.layout import HEAD_ROWS, Row, find_layout
from explorer.io.tables.rows import table_from_rows
from explorer.io.tables.table import Table, check_size


def read_workbook(file: Upload) -> Table:
    """The first visible sheet with the best header."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
            try:
                return _best_table(file.name, book)
            finally:
                book.close()
    except InputError:
        raise
    except Exception as error:  # damaged archives and XML fail in many ways
        raise InputError(
            f"{file.name} is not a readable workbook. Save it again as xlsx or CSV."
        ) from error


def _best_table(name: str, book: Any) -> Table:
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    heads = [list(islice(_rows(name, sheet), HEAD_ROWS)) for sheet in sheets]
    layouts = [find_layout(head) for head in heads]
    scores = [1 + count_roles(layout.headers) if layout else 0 for layout in layouts]
    best = scores.index(max(scores))
    rows = _rows(name, sheets[best])
    if all(len(cells) <= 1 for _, cells in heads[best]):  # a CSV file pasted into column A
        return read_delimited(name, "".join(f"{''.join(row)}\n" for _, row in rows).encode())
    table = table_from_rows(name, rows, padded=True)
    if scores.count(scores[best]) == 1:
        return table
    note = f"{name} has several sheets with tables; only {sheets[best].title!r} is read."
    return replace(table, notes=(*table.notes, note))


def _rows(name: str, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # the stated size is often wrong
    widest = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        check_size(name, number)
        cells = ["" if value is None else str(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        widest = max(widest, len(cells))
        yield number, cells + [""] * (widest - len(cells)) if cells else []
