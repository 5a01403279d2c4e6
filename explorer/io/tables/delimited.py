"""Reads text tables separated by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from explorer.errors import InputError
from explorer.io.numerals import is_number
from explorer.io.tables.dates import is_moment
from explorer.io.tables.layout import COMMENT, HEAD_ROWS, find_layout
from explorer.io.tables.markup import is_xml, labelled_rows, without_arrows, xml_rows
from explorer.io.tables.preambles import Row, is_labview, labview_rows
from explorer.io.tables.rows import table_from_rows
from explorer.io.tables.table import Table, check_size
from explorer.support.headers import count_roles

_GAP = "  "  # two spaces or more, as COMSOL leaves between headers that hold single ones
_DELIMITERS = ("\t", ";", ",", "|", " ", _GAP)  # the earlier wins a tie
_LONGEST_LINE = 100_000
# A quoted text, a unit by itself, or a word with the unit that may follow it.
_WORD = re.compile(
    r'"([^"]*)"|([\[(][^\])\[(]{0,40}[\])](?!\S)|\S+(?:\s+[\[(][^\])\[(]{0,40}[\])])?)'
)


def read_delimited(name: str, text: bytes, decimal: str | None = None) -> Table:
    """`text` is UTF-8 with line feeds."""
    if is_xml(text):
        return replace(table_from_rows(name, xml_rows(name, text), decimal=decimal), lines=None)
    line_ends = text.count(b"\n")
    check_size(name, line_ends - text.count(b"\n\n") - HEAD_ROWS)
    if (rows := labelled_rows(text)) is not None:
        return table_from_rows(name, rows)
    text = without_arrows(text)
    if is_labview(text):
        delimiter = "\t" if b"\t" in text[:200] else ","
        rows = labview_rows(name, _rows(name, text, delimiter))
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fitness(name, text, delimiter))
        rows = _rows(name, text, delimiter)
    unfinished = None if text.endswith(b"\n") else line_ends + 1
    return table_from_rows(
        name, rows, unfinished_line=unfinished, decimal=decimal, delimiter=delimiter
    )


def _fitness(name: str, text: bytes, delimiter: str) -> tuple[bool, bool, int, float]:
    """How well the first rows fall apart into named columns of numbers."""
    head: list[Row] = []
    with suppress(InputError):  # raised again if this delimiter wins
        for line, cells in islice(_rows(name, text[:2_000_000], delimiter), HEAD_ROWS):
            head.append((line, cells[:50]))
    layout = find_layout(head)
    if layout is None:
        return False, False, 0, 0.0
    rows = [cells for _, cells in head[layout.start :] if cells and not COMMENT.match(cells[0])]
    filled = [cell for cells in rows[:50] for cell in cells if cell.strip()]
    numeric_share = sum(is_number(cell) or is_moment(cell) for cell in filled) / max(len(filled), 1)
    width = len(layout.headers)
    aligned = [len(cells) >= width and not "".join(cells[width:]).strip() for cells in rows[:50]]
    is_aligned = 2 * sum(aligned) > len(aligned) and any(layout.headers)
    return numeric_share > 0.25, is_aligned, count_roles(layout.headers), numeric_share


def _lines(name: str, text: bytes) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(text), "utf-8", "replace", newline="\n")
    count = 0
    while lines := stream.readlines(_LONGEST_LINE):
        count += len(lines)
        if len(lines[-1]) > _LONGEST_LINE:
            raise InputError(f"{name}, line {count} is too long. Write one point on each line.")
        if '"' in "".join(lines):  # a quote in a comment must not open a cell
            lines = [line.replace('"', "") if _is_comment(line) else line for line in lines]
        yield from lines


def _is_comment(line: str) -> bool:
    """Unlike a header whose first column is called #, as HOBO's is."""
    return bool(COMMENT.match(line)) and not line.startswith(("#,", "#;", "#\t"))


def _rows(name: str, text: bytes, delimiter: str) -> Iterator[Row]:
    if delimiter in (" ", _GAP):
        for number, line in enumerate(_lines(name, text), 1):
            words = _words(line)
            is_header = delimiter == _GAP and not any(map(is_number, words[:2]))
            yield number, re.split(r"\s{2,}", line.strip()) if is_header and words else words
        return
    reader = csv.reader(_lines(name, text), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and _swallowed_rows(cells, delimiter):
                raise csv.Error
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {start}: a quotation mark is not closed. Close or remove it."
        ) from None


def _words(line: str) -> list[str]:
    words = line.split()
    if '"' in line or "[" in line or "(" in line:
        words = [quoted or word for quoted, word in _WORD.findall(line)]
    if len(words) > 1 and words[0] in ("#", "##", "%", "!", "//"):
        words[:2] = [f"{words[0]} {words[1]}"]
    if COMMENT.match(line):  # a header may have commas where the rows have none
        words = [word.removesuffix(",") for word in words if word != ","]
    return words


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """A remark may span lines, but not lines that are rows of numbers."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(is_number, line.split(delimiter))) >= 2 for line in inner)
