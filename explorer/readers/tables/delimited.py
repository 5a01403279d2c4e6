"""Reads tables in text: separated values, a logger's XML, and a serial monitor's lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from xml.etree import ElementTree

from explorer.readers.tables.dates import is_moment
from explorer.readers.tables.layout import (
    COMMENT,
    HEAD_ROWS,
    Row,
    find_layout,
    is_labview,
    labview_rows,
    with_unit,
)
from explorer.readers.tables.rows import table_from_rows
from explorer.readers.tables.table import Table, check_size
from explorer.readers.text import is_number
from explorer.support.errors import InputError
from explorer.support.headers import count_roles

_ARROW = re.compile(rb"(?m)^(\d\d:\d\d:\d\d(?:[.:]\d+)?) ?-> ?")
_LABELLED = re.compile(r"([^\W\d][\w ]{0,30}?) ?[:=] ?([-+]?\d+\.?\d*|nan)\b", re.IGNORECASE)
_SAMPLE = 50_000  # bytes


def is_xml(text: bytes) -> bool:
    return text[:200].lstrip().startswith(b"<?xml")


def xml_rows(name: str, text: bytes) -> Iterator[Row]:
    """The commonest element with several plain children is a row, and they are its cells."""
    remedy = "Export the readings as CSV."
    check_size(name, text.count(b"</") // 10)
    if b"<!DOCTYPE" in text or b"<!ENTITY" in text:
        raise InputError(f"{name} is XML that defines entities, which are not read. {remedy}")
    try:
        root = ElementTree.fromstring(text.lstrip().partition(b"?>")[2].decode(errors="replace"))
    except ElementTree.ParseError:
        raise InputError(f"{name} is XML that is damaged or cut short. {remedy}") from None
    records = [each for each in root.iter() if len(each) > 1 and not any(map(len, each))]
    tag, count = next(iter(Counter(each.tag for each in records).most_common(1)), ("", 0))
    if count < 3:
        raise InputError(f"{name} is XML, in which no readings were found. {remedy}")
    records = [each for each in records if each.tag == tag]
    tags = [cell.tag for cell in records[0]]
    yield 0, [_channel(root, each) for each in tags]
    for number, record in enumerate(records, start=1):
        cells = {cell.tag: cell.text or "" for cell in record}
        yield number, [cells.get(each, "") for each in tags]


def _channel(root: ElementTree.Element, tag: str) -> str:
    """Solinst describes the cells ch1 in an element Ch1_data_header."""
    for each in root:
        if each.tag.lower() == f"{tag.lower()}_data_header":
            return with_unit(each.findtext("Identification") or tag, each.findtext("Unit") or "")
    return tag.rpartition("}")[2]


def labelled_rows(text: bytes) -> Iterator[Row] | None:
    """Of lines such as `10:00:00.141 -> T1: 23.4, T2: 22.9`; None if they are not such."""

    def parts(line: str) -> tuple[tuple[str, ...], list[str]]:
        stamp, _, rest = line.rpartition("->")
        pairs = [("Time", stamp.strip())] * bool(stamp) + _LABELLED.findall(rest[:2000])
        return tuple(label.strip() for label, _ in pairs), [value for _, value in pairs]

    head = text[:_SAMPLE].decode(errors="replace").splitlines()[:200]
    head = [line for line in head if line.strip()]
    if (
        sum(len(line) < 2000 and bool(_LABELLED.search(line)) for line in head[-20:])
        < len(head[-20:]) / 2
    ):
        return None
    labels, count = Counter(parts(line)[0] for line in head).most_common(1)[0] if head else ((), 0)
    if len(labels) < 2 or count < max(len(head) / 2, 3):
        return None
    lines = map(parts, text.decode(errors="replace").split("\n"))
    rows = ((k, cells) for k, (own, cells) in enumerate(lines, start=1) if own == labels)
    return iter([(0, [*labels]), *rows])


def without_arrows(text: bytes) -> bytes:
    """A serial monitor's `time -> ` becomes a first column."""
    if len(lines := _ARROW.split(text[:_SAMPLE])[2::2]) < 3:
        return text
    line = lines[len(lines) // 2]
    delimiter = next((each for each in (b"\t", b";", b",") if each in line), b" ")
    return _ARROW.sub(rb"\1" + delimiter, text)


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
