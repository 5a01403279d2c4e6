"""A table of numbers as it was read from a file, before any column has been given a role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from explorer.support import limits
from explorer.support.arrays import Array, marks_no_data
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.support.headers import split_unit
from explorer.support.typed import refusal

MOST_COLUMNS = 1_000
MOST_CELLS = 50_000_000
PREVIEW_ROWS = 10
REPEAT = " · column "  # sets a repeated header apart


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Named columns of numbers or dates, with all that a message needs to name a place in them.

    It knows nothing of its columns' roles, so a user can see it first and assign them after. A
    column that cannot be read is kept as a fault, which is raised only if the column is used.
    """

    name: str
    headers: tuple[str, ...]  # of all columns; distinct
    columns: Mapping[str, Array]  # the numeric ones; NaN where a cell is empty
    rows_read: int
    rows_skipped: int = 0  # titles, comments and blank rows
    faults: Mapping[str, str] = field(default_factory=dict)  # why each other column is unusable
    needing_a_mark: tuple[str, ...] = ()  # those of them whose decimal mark is in doubt
    preview: tuple[tuple[str, ...], ...] = ()  # the first rows, as text
    lines: Array | None = None  # where each row stands in the file
    notes: tuple[str, ...] = ()  # warnings
    moments: Mapping[str, Sequence[str]] = field(default_factory=dict)  # columns of dates, as text
    unit_hints: Mapping[str, int] = field(default_factory=dict)  # in the preamble, with the line
    declared_units: Mapping[str, int] = field(default_factory=dict)  # there, after "Unit:"
    text: Upload | None = None  # its file, if that could be read in another way
    decimal: str | None = None  # the mark that it was told
    # Of a table that was made from grids:
    cell_size: Array | float = 0.0  # if its points are the centres of their cells
    pixels: tuple[int, ...] = ()  # their shape, if the coordinates only count pixels
    frames: int = 0  # their number, if t only counts them
    pixel_size: tuple[Array, str] | None = None  # with its unit, as the file states it
    frame_interval: tuple[float, str] | None = None  # likewise
    frame_numbers: tuple[Array, str] | None = None  # in the names of its files, and any unit
    projection: Mapping[str, Any] | None = None  # empty, and not None, if the grids have none

    def find(self, wanted: str) -> str | None:
        """The one header that is meant: with or without its unit, in any case, or as "column 3"."""
        if wanted in self.headers:
            return wanted
        name = str(wanted).strip().lower()
        found = [h for h in self.headers if name in (h.lower(), split_unit(h)[0].lower())]
        found = found or [
            h for h in self.headers if re.match(rf"{re.escape(name)} ?[(\[]", h.lower())
        ]
        if not found and (number := re.fullmatch(r"column ([1-9]\d{0,3})", name)):
            found = [*self.headers[int(number[1]) - 1 :][:1]]
        return found[0] if len(found) == 1 else None

    def as_written(self, header: str) -> Array:
        """A column's numbers, markers of missing values included. An unusable one is refused."""
        if header in self.faults:
            raise self.refusal_of(header)
        return self.columns[header]

    def refusal_of(self, header: str) -> InputError:
        """The error that says why a column is unusable."""
        place = ["decimal"] if header in self.needing_a_mark else []
        return refusal(self.faults[header], *place)

    def column(self, header: str) -> Array:
        """A column's numbers, with NaN for whatever is missing or marks no data."""
        values = self.as_written(header)
        return np.where(np.isfinite(values) & ~marks_no_data(values), values, np.nan)

    def noting(self, note: str, **changes: Any) -> "Table":
        """The table with one more warning, and with any other changes."""
        return replace(self, notes=(*self.notes, note), **changes)

    @property
    def line_numbers(self) -> Array:
        """The line of each row in the file, or else its number from 1."""
        return np.arange(1, self.rows_read + 1) if self.lines is None else self.lines

    def place(self, row: int) -> str:
        """Where a row stands, in words for a message."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    @property
    def listing(self) -> str:
        """The first headers, for a message."""
        shown = [repr(header[:30]) for header in self.headers[:12]]
        return ", ".join(shown) + ", ..." * (len(self.headers) > 12)

    def __repr__(self) -> str:
        return f"<Table {self.name!r}: {self.rows_read} rows of {self.listing}>"


def distinct_headers(cells: Sequence[str]) -> tuple[str, ...]:
    """The cells as headers. An empty or repeated one is told apart by its column's number."""
    headers: list[str] = []
    for number, cell in enumerate(cells, 1):
        header = " ".join(cell.split()) or f"column {number}"
        while header in headers:
            header += f"{REPEAT}{number}"
        headers.append(header)
    return tuple(headers)


def check_size(name: str, rows: int, columns: int = 1) -> None:
    """Refuses a table that has too many rows, columns or cells."""
    for count, limit, what in (
        (rows, limits.TABLE_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{name} has more than {limit:,} {what}, which is the limit. "
                "Thin out the data or drop unused columns."
            )
