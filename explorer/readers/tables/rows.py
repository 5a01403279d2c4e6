"""Builds a Table from rows of text, whether they come from a text file or from a sheet."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, islice

import numpy as np

from explorer.readers.nodata import without_nodata
from explorer.readers.tables.dates import is_moment
from explorer.readers.tables.layout import (
    COMMENT,
    HEAD_ROWS,
    Row,
    as_the_logger_says,
    find_layout,
    units_declared,
    units_mentioned,
)
from explorer.readers.tables.table import PREVIEW_ROWS, Table, check_size, distinct_headers
from explorer.readers.text import is_number, read_number
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.headers import count_roles, role_of

# These run over a block's cells joined by line feeds, which is far faster than cell by cell.
_LIKE_THOUSANDS = r" *[-+−]?[1-9]\d{{0,2}}[{0}]\d{{3}} *\n"
_AMBIGUOUS = {mark: re.compile(r"\n" + _LIKE_THOUSANDS.format(mark)) for mark in ".,"}
_SURELY_DECIMAL = {
    mark: re.compile(rf"\n(?!{_LIKE_THOUSANDS.format(mark)})[^{mark}\n]*+[{mark}][^.,\n]*+\n")
    for mark in ".,"
}
_HUNDREDS = re.compile(r"\n *[-+−]?\d{2,3} *\n")
_THOUSANDS = {
    decimal: re.compile(rf"(?<=\d)[{other}](?=\d{{3}}(?!\d))") for decimal, other in (".,", ",.")
}
_BLOCK_ROWS = 500  # small blocks stay in the cache and out of the garbage collector's way


class _TextColumn:
    """Collects the numbers of one column, a block of rows at a time.

    It also gathers the evidence on whether its points and commas mark decimals or thousands. At its
    first cell of text it becomes a fault, or a column of dates.
    """

    def __init__(self, file_name: str, header: str, decimal: str | None = None) -> None:
        self._decimal = decimal
        self.file_name, self.header = file_name, header
        self.blocks: list[Array] = []
        self.fault: str | None = None
        self.needs_a_mark = False  # its fault is that the decimal mark is in doubt
        self.moments: list[str] | None = None  # its cells, if it holds dates or times of day
        self.decimal_marks: set[str] = set()
        self.ambiguous: dict[str, tuple[int, str]] = {}  # mark → first line and cell like 1,234
        self._has_hundreds = False  # that are written without any mark

    def convert(self, cells: Sequence[str]) -> tuple[Array, Array]:
        """The cells' values, and a mask of the cells that are text."""
        no_text = np.zeros(len(cells), dtype=bool)
        if self.fault:
            return np.full(len(cells), np.nan), no_text
        joined = "\0".join(cells)
        if self._decimal:
            joined = _THOUSANDS[self._decimal].sub("", joined)
            cells = joined.split("\0")
        if "_" not in joined:
            plain = cells
            if "," in joined and "." not in joined:
                plain = joined.replace(",", ".").split("\0")
            elif "d" in joined or "D" in joined:
                plain = joined.lower().replace("d", "e").split("\0")
            try:
                filled = [cell or "nan" for cell in plain] if "" in plain else plain
                return np.fromiter(map(float, filled), float, len(cells)), no_text
            except ValueError:
                pass
        numbers = [read_number(cell) for cell in cells]
        return np.array(numbers, dtype=float), np.array([number is None for number in numbers])

    def add(self, cells: Sequence[str], values: Array, text: Array, lines: Array) -> None:
        """Appends a block of cells, with their lines and what `convert` made of them."""
        if self.moments is not None:
            self.moments += cells
        if self.fault:
            return
        if text.any():
            row = int(text.argmax())
            earlier = np.concatenate([*self.blocks, values[:row]])
            if is_moment(cells[row]) and np.isnan(earlier).all():
                self.moments = [""] * sum(map(len, self.blocks)) + list(cells)
            self._refuse(lines[row], cells[row], "is not a number. Correct it or leave it empty.")
            return
        self.blocks.append(values)
        joined = "\n" + "\n".join(cells) + "\n"
        if not (self._has_hundreds or self.decimal_marks):
            self._has_hundreds = bool(_HUNDREDS.search(joined))
        for mark in "" if self._decimal else ".,":
            if mark not in joined:
                continue
            if mark not in self.decimal_marks and _SURELY_DECIMAL[mark].search(joined):
                self.decimal_marks.add(mark)
            if mark not in self.ambiguous and (match := _AMBIGUOUS[mark].search(joined)):
                row = min(joined.count("\n", 0, match.start()), len(lines) - 1)
                self.ambiguous[mark] = lines[row], match[0]

    @property
    def looks_grouped(self) -> bool:
        """Whether the column's points look like those of thousands.

        They do if it has 950 beside 1.050, or if all its numbers are as round as 1.200. A program
        that writes decimals does neither.
        """
        if "." not in self.ambiguous:
            return False
        values = np.concatenate(self.blocks)
        return self._has_hundreds or not (np.round(1000 * values[np.isfinite(values)]) % 100).any()

    def settle_marks(self, marks_in_file: set[str]) -> None:
        """Accepts 1,234 or 1.234 as a decimal only where the column, or else the file, agrees."""
        for mark, (line, cell) in self.ambiguous.items():
            # In a file that has both, a point is believed and a comma is not.
            of_the_file = {"."} if mark == "." and "." in marks_in_file else marks_in_file
            if not self.fault and (self.decimal_marks or of_the_file) != {mark}:
                cause = (
                    f"is ambiguous: its {mark!r} may mark decimals or thousands. Save the file "
                    "with decimal points and without thousands separators, or in a survey give "
                    'decimal = "," or ".".'
                )
                self._refuse(line, cell, cause)
                self.needs_a_mark = True

    def _refuse(self, line: int, cell: str, cause: str) -> None:
        self.blocks.clear()
        self.fault = (
            f"{self.file_name}, line {line}: {cell.strip()[:30]!r} in column "
            f"{self.header[:30]!r} {cause}"
        )


class TableBuilder:
    """Finds the header among some rows of text, and reads those below it into a `table()`.

    The `unfinished_line` is the last one if it has no line end, so that it may be cut short. In
    `padded` rows, such as a sheet's, absent last cells are empty ones.
    """

    def __init__(
        self,
        name: str,
        rows: Iterator[Row],
        decimal: str | None = None,
        unfinished_line: int | None = None,
        padded: bool = False,
    ) -> None:
        self.name, self.unfinished_line, self.padded = name, unfinished_line, padded
        head = list(islice(rows, HEAD_ROWS))
        check_size(name, 0, max((len(cells) for _, cells in head), default=0))
        if (layout := find_layout(head)) is None:
            raise InputError(
                f"{name} holds no table of numbers. Give a header row such as x,y,u1,u2 and one "
                "row per point."
            )
        above, below = head[: layout.start - layout.header_rows], head[layout.start :]
        self.layout, self.body = layout, chain(below, rows)
        first_row = below[0][1] if below else []
        self.headers = distinct_headers(as_the_logger_says(layout.headers, above, first_row))
        self.remarks = [*above, *layout.unread]
        self.width = len(self.headers)
        self.columns = [_TextColumn(name, header, decimal) for header in self.headers]
        self.lines: list[Array] = []
        self.preview: list[tuple[str, ...]] = []
        self.recent: deque[list[str]] = deque(maxlen=50)
        self.notes: list[str] = []
        self.text_lines: list[int] = []
        self.commented_lines: list[int] = []
        self.read, self.offered = 0, len(above)
        self.least_width = 0 if padded else self._last_needed_column(below) + 1
        stray = [k for k, cells in above if sum(map(is_number, cells)) >= 3 and is_number(cells[0])]
        if stray:
            self.notes.append(f"{name}, line {stray[0]}: numbers above the table are left out.")

    def _last_needed_column(self, sample: list[Row]) -> int:
        """The last column that every row must reach.

        Only remarks may be absent at a row's end, since any other gap could shift the cells.
        """
        for column in reversed(range(self.width)):
            cells = (row[column] for _, row in sample if len(row) > column)
            if role_of(self.headers[column]) or any(map(is_number, cells)):
                return column
        return self.width - 1

    def _add(self, block: list[Row]) -> None:
        """Hands a block's cells to the columns, but for comments and rows without a number."""
        self.offered += len(block)
        block = [
            (line, cells if len(cells) == self.width else self._fitted(line, cells))
            for line, cells in block
        ]
        rows = [cells for _, cells in block if cells]
        lines = np.array([line for line, cells in block if cells], dtype=np.int32)
        if rows and lines[-1] == self.unfinished_line and self._is_cut_short(rows):
            rows, lines = rows[:-1], lines[:-1]
        if not rows:
            return
        cells: list[Sequence[str]] = list(zip(*rows, strict=True))
        converted = [column.convert(own) for column, own in zip(self.columns, cells, strict=True)]
        keep: Array = np.any([~np.isnan(values) for values, _ in converted], axis=0)
        if any(mark in "".join(cells[0]) for mark in ("#", "%", "!", "//")):
            keep &= [COMMENT.match(cell) is None for cell in cells[0]]
        if not keep.all():
            for row in np.flatnonzero(~keep):
                self._check_skipped(int(lines[row]), rows[row])
            cells = [list(compress(own, keep)) for own in cells]
        for column, own, (values, text) in zip(self.columns, cells, converted, strict=True):
            column.add(own, values[keep], text[keep], lines[keep])
        self.lines.append(lines[keep])
        self.preview += map(tuple, islice(compress(rows, keep), PREVIEW_ROWS - len(self.preview)))
        self.recent.extend(rows[-50:])
        self.read += int(keep.sum())

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        """The row at the header's width, or no cells if it holds no data."""
        if not cells or COMMENT.match(cells[0]):
            self._keep_remark(line, cells)
            return []
        numbers = sum(map(is_number, cells[:50]))
        if not numbers or (not is_number(cells[0]) and numbers == 1):
            self._check_skipped(line, cells)
            return []
        beyond = "".join(cells[self.width :]).strip()
        if len(cells) >= self.least_width and (self.padded or beyond[:1] in ("", "#")):
            return (cells + [""] * self.width)[: self.width]
        if line == self.unfinished_line and not beyond:
            self._note_cut()
            return []
        remedy = (
            "A decimal comma or thousands separator may have split a number; use decimal points."
            if beyond
            else "Write NaN for each missing value, or remove the line."
        )
        raise InputError(
            f"{self.name}, line {line}: the row has {len(cells)} cells, and the table has "
            f"{self.width} columns. {remedy}"
        )

    def _keep_remark(self, line: int, cells: list[str]) -> None:
        if any(cells) and cells != self.layout.header_cells and len(self.remarks) < 2 * HEAD_ROWS:
            self.remarks.append((line, cells))

    def _check_skipped(self, line: int, cells: list[str]) -> None:
        """Takes note of a row that is left out, and refuses one that is a second header."""
        words = [cell.strip() for cell in cells]
        self._keep_remark(line, words)
        if COMMENT.match(cells[0]) and sum(map(is_number, words)) >= 2:
            self.commented_lines.append(line)  # the # may belong to a label, as in well #1
        if not any(words) or words == self.layout.header_cells or COMMENT.match(cells[0]):
            return
        if count_roles(words) >= max(count_roles(self.headers) - 1, 2):
            raise InputError(
                f"{self.name}, line {line}: a second, different header begins here. "
                "Keep one table with one header in the file."
            )
        self.text_lines.append(line)

    def _is_cut_short(self, rows: list[list[str]]) -> bool:
        """Whether the file ends inside a number, judged by the digits in the rows before."""
        last = rows[-1][-1].strip()
        before = [cells[-1].strip() for cells in [*self.recent, *rows[:-1]][-50:]]
        before = [cell for cell in before if is_number(cell)]
        if len(before) < 10 or not last or last[0] not in "+-.0123456789":
            return False

        decimals = {_length_of_fraction(cell) for cell in before}
        if len(decimals) == 1 and _length_of_fraction(last) < min(decimals):
            self._note_cut()
            return True
        if _length_of_fraction(last) + 2 < np.median([_length_of_fraction(c) for c in before]):
            self.notes.append(
                f"{self.name} ends without a line end in the short number {last[:30]!r}. "
                "Check that the file is complete."
            )
        return False

    def _note_cut(self) -> None:
        self.notes.append(
            f"{self.name}, line {self.unfinished_line}: the last row is cut short and is left out. "
            "Check that the file is complete."
        )

    def _decimal_marks(self, delimiter: str) -> set[str]:
        """The file's decimal marks.

        There is none if 1.200 or 1,200 could well be over a thousand.
        """
        sound = [each for each in self.columns if not each.fault]
        if marks := {mark for each in sound for mark in each.decimal_marks}:
            return marks
        if {mark for each in sound for mark in each.ambiguous} == {","}:
            # The countries that write dates with dots also write decimal commas.
            return {"," for each in self.columns if _has_dotted_dates(each.moments or [])}
        # Semicolons are there to leave the comma free for decimals.
        is_doubted = delimiter == ";" or any(each.looks_grouped for each in sound)
        return set() if is_doubted and delimiter not in ("", ",") else {"."}

    def table(self, delimiter: str = "") -> Table:
        """Reads all rows. The `delimiter` that split them is a clue to the decimal mark."""
        while block := list(islice(self.body, _BLOCK_ROWS)):
            self._add(block)
            check_size(self.name, self.read, self.width)
        if not self.read:
            raise InputError(f"{self.name} has a header but no rows of numbers. Add the data.")
        for lines, what in (
            (self.text_lines, "rows without measurements"),
            (self.commented_lines, "rows of numbers that begin like a comment"),
        ):
            if lines:
                which = f"{len(lines):,}, the first in line {min(lines)}"
                self.notes.append(f"{self.name}: {what} are left out ({which}).")
        marks = self._decimal_marks(delimiter)
        columns, faults = {}, {}
        for column in self.columns:
            column.settle_marks(marks)
            if column.fault:
                faults[column.header] = column.fault
            else:
                values = np.concatenate(column.blocks)
                columns[column.header] = without_nodata(values, self.layout.nodata)
                column.blocks.clear()
        numbers, moments = np.concatenate(self.lines), {c.header: c.moments for c in self.columns}
        rows = slice(len(numbers) - _ends_in_sums(columns.values()))
        if rows.stop < len(numbers):
            self.notes.append(f"{self.name}, line {numbers[-1]}: the row of sums is left out.")
        return Table(
            self.name,
            self.headers,
            {header: values[rows] for header, values in columns.items()},
            rows_read=rows.stop,
            rows_skipped=self.offered - rows.stop,
            faults=faults,
            needing_a_mark=tuple(each.header for each in self.columns if each.needs_a_mark),
            preview=tuple(self.preview),
            lines=numbers[rows],
            notes=tuple(self.notes),
            unit_hints=units_mentioned(self.remarks),
            declared_units=units_declared(self.remarks),
            moments={header: cells[rows] for header, cells in moments.items() if cells},
        )


def _has_dotted_dates(cells: Sequence[str]) -> bool:
    return any(re.match(r"\s*\d\d?\.\d\d?\.\d\d", each) for each in cells[:20])


def _ends_in_sums(columns: Iterable[Array]) -> bool:
    """Whether the last row holds the sums of the columns, as a spreadsheet's often does."""
    filled = [each for each in columns if len(each) > 5 and np.isfinite(each[-1]) and each[-1]]
    return len(filled) > 1 and all(
        np.isclose(each[-1], np.sum(each[:-1], where=np.isfinite(each[:-1])), rtol=1e-3, atol=0)
        for each in filled
    )


def _length_of_fraction(cell: str) -> int:
    return len(cell.replace(",", ".").partition(".")[2])
