"""Turns a column of text into numbers, and notices where its decimal marks are ambiguous."""

import re
from collections.abc import Sequence

import numpy as np

from explorer.io.numerals import read_number
from explorer.io.tables.dates import is_moment
from explorer.support.arrays import Array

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


class TextColumn:
    """Collects one column, a block of rows at a time."""

    def __init__(self, file_name: str, header: str, decimal: str | None = None) -> None:
        self._decimal = decimal
        self.file_name, self.header = file_name, header
        self.blocks: list[Array] = []
        self.fault: str | None = None
        self.moments: list[str] | None = None  # its cells, if it holds dates or times of day
        self.decimal_marks: set[str] = set()
        self.ambiguous: dict[str, tuple[int, str]] = {}  # mark → first line and cell like 1,234
        self._has_hundreds = False  # that are written without any mark

    def convert(self, cells: Sequence[str]) -> tuple[Array, Array]:
        """The values, and which cells are text."""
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
        if self.moments is not None:
            self.moments += cells
        if self.fault:
            return
        if text.any():
            row = int(text.argmax())
            if (
                is_moment(cells[row])
                and np.isnan(np.concatenate([*self.blocks, values[:row]])).all()
            ):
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
        """Whether its dots look like those of thousands: it has 950 beside 1.050, or all its
        numbers are as round as 1.200. A program that writes decimals does neither."""
        if "." not in self.ambiguous:
            return False
        values = np.concatenate(self.blocks)
        return self._has_hundreds or not (np.round(1000 * values[np.isfinite(values)]) % 100).any()

    def settle_marks(self, marks_in_file: set[str]) -> None:
        """Accept 1,234 or 1.234 as a decimal only where the column, or else the file, agrees."""
        for mark, (line, cell) in self.ambiguous.items():
            evidence = self.decimal_marks or marks_in_file - (
                {","} if mark == "." and "." in marks_in_file else set()
            )
            if not self.fault and evidence != {mark}:
                self._refuse(
                    line,
                    cell,
                    f"is ambiguous: its {mark!r} may mark decimals or thousands. Save the file "
                    "with decimal points and without thousands separators, or in a survey give "
                    'decimal = "," or ".".',
                )

    def _refuse(self, line: int, cell: str, cause: str) -> None:
        self.blocks.clear()
        self.fault = (
            f"{self.file_name}, line {line}: {cell.strip()[:30]!r} in column "
            f"{self.header[:30]!r} {cause}"
        )
