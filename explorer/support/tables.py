"""Writes a table as CSV that is safe in a spreadsheet."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any


def as_text(cell: Any) -> Any:
    """Puts an apostrophe before text that starts like a formula, which a spreadsheet would run."""
    is_runnable = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_runnable else cell


def headers_with_units(table: Any) -> list[Any]:
    """The headers of a DataFrame, each with its unit in brackets if its `attrs` give one."""
    units = table.attrs.get("units", {})
    return [f"{name} [{units[name]}]" if units.get(name) else name for name in table.columns]


def rows_as_csv(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """A CSV file whose header is the keys of the first row."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([as_text(row.get(name)) for name in rows[0]] for row in rows)
    return text.getvalue().encode()
