"""Splits text into rows of cells: separated values, a logger's XML, LabVIEW, a serial monitor."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, zip_longest
from xml.etree import ElementTree

from explorer.readers.isolated import refusing
from explorer.readers.tables.dates import DAY, is_moment, stamp_of
from explorer.readers.tables.layout import COMMENT, HEAD_ROWS, Row, find_layout
from explorer.readers.tables.rows import TableBuilder
from explorer.readers.tables.table import Table, check_size
from explorer.readers.text import is_number, read_number
from explorer.support.errors import InputError
from explorer.support.headers import count_roles, with_unit

_ARROW = re.compile(rb"(?m)^(\d\d:\d\d:\d\d(?:[.:]\d+)?) ?-> ?")
_LABELLED = re.compile(r"([^\W\d][\w ]{0,30}?) ?[:=] ?([-+]?\d+\.?\d*|nan)\b", re.IGNORECASE)
_SAMPLE = 50_000  # bytes
_GAP = "  "  # two spaces or more, as COMSOL leaves between headers that hold single ones
_DELIMITERS = ("\t", ";", ",", "|", " ", _GAP)  # the earlier wins a tie
_LONGEST_LINE = 100_000
# A quoted text, a unit by itself, or a word with the unit that may follow it.
_WORD = re.compile(
    r'"([^"]*)"|([\[(][^\])\[(]{0,40}[\])](?!\S)|\S+(?:\s+[\[(][^\])\[(]{0,40}[\])])?)'
)


def _xml_rows(name: str, text: bytes) -> Iterator[Row]:
    """Takes the commonest element with several plain children for a row of cells."""
    remedy = "Export the readings as CSV."
    check_size(name, text.count(b"</") // 10)
    if b"<!DOCTYPE" in text or b"<!ENTITY" in text:
        raise InputError(f"{name} is XML that defines entities, which are not read. {remedy}")
    with refusing(f"{name} is XML that is damaged or cut short. {remedy}"):
        root = ElementTree.fromstring(text.lstrip().partition(b"?>")[2].decode(errors="replace"))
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
    """The header for a tag. Solinst describes the cells ch1 in an element Ch1_data_header."""
    for each in root:
        if each.tag.lower() == f"{tag.lower()}_data_header":
            return with_unit(each.findtext("Identification") or tag, each.findtext("Unit") or "")
    return tag.rpartition("}")[2]


def _labelled_rows(text: bytes) -> Iterator[Row] | None:
    """The rows of lines such as `10:00:00.141 -> T1: 23.4, T2: 22.9`, or None for other text."""

    def parts(line: str) -> tuple[tuple[str, ...], list[str]]:
        stamp, _, rest = line.rpartition("->")
        pairs = [("Time", stamp.strip())] * bool(stamp) + _LABELLED.findall(rest[:2000])
        return tuple(label.strip() for label, _ in pairs), [value for _, value in pairs]

    head = text[:_SAMPLE].decode(errors="replace").splitlines()[:200]
    head = [line for line in head if line.strip()]
    have_labels = [len(line) < 2000 and bool(_LABELLED.search(line)) for line in head[-20:]]
    if sum(have_labels) < len(have_labels) / 2:
        return None
    labels, count = Counter(parts(line)[0] for line in head).most_common(1)[0] if head else ((), 0)
    if len(labels) < 2 or count < max(len(head) / 2, 3):
        return None
    lines = map(parts, text.decode(errors="replace").split("\n"))
    rows = ((k, cells) for k, (own, cells) in enumerate(lines, start=1) if own == labels)
    return iter([(0, [*labels]), *rows])


def _without_arrows(text: bytes) -> bytes:
    """Turns the `time -> ` with which a serial monitor begins each line into a first column."""
    if len(lines := _ARROW.split(text[:_SAMPLE])[2::2]) < 3:
        return text
    line = lines[len(lines) // 2]
    delimiter = next((each for each in (b"\t", b";", b",") if each in line), b" ")
    return _ARROW.sub(rb"\1" + delimiter, text)


def _labview_rows(name: str, rows: Iterator[Row]) -> Iterator[Row]:
    """Joins the segments of a LabVIEW file under one header, and fills in times that it implies."""
    settings: dict[str, list[str]] = {}
    header: list[str] = []
    first_clock, count, latest, start = None, 0, None, 0.0
    for line, cells in rows:
        if not any(cells):
            continue
        if cells[0] == "X_Value":
            units = zip_longest(cells[1:], settings.get("Y_Unit_Label", []), fillvalue="")
            named = ["X_Value [s]", *(with_unit(*each) for each in units)][: len(cells)]
            if (header and named != header) or "X_Value" in cells[1:]:
                raise InputError(
                    f"{name}, line {line}: the channels do not all share one column of times. "
                    'Save the file with "One column only" for the X values, and the same channels '
                    "throughout."
                )
            yield from [] if header else [(line, named)]
            header, count = named, 0
        elif cells[0] and not is_number(cells[0]):
            settings[cells[0]] = cells[1:]
        elif cells[0]:
            yield line, cells
        else:
            origin, step = (_shared(name, line, settings, key) for key in ("X0", "Delta_X"))
            if not count:
                clock = stamp_of(settings.get("Time", [""])[0][:18])
                first_clock = first_clock or clock
                # X0 counts from the first segment, or else anew from its own segment's time.
                start = origin
                if latest is not None and origin <= latest:
                    waited = clock.seconds - first_clock.seconds if clock and first_clock else 0
                    start = origin + waited % DAY if waited else latest + step
            latest, count = start + count * step, count + 1
            mark = settings.get("Decimal_Separator", ["."])[0] or "."
            yield line, [f"{latest:.6f}".replace(".", mark), *cells[1:]]


def _shared(name: str, line: int, settings: dict[str, list[str]], key: str) -> float:
    """The value of a LabVIEW setting on which all channels must agree."""
    values = {read_number(each) for each in settings.get(key, []) if is_number(each)}
    if len(values) != 1:
        raise InputError(
            f"{name}, line {line}: the row has no time, and the channels share no {key}. Save the "
            "file with a column of X values."
        )
    return float(values.pop() or 0)


def read_delimited(name: str, text: bytes, decimal: str | None = None) -> Table:
    """Reads the table in a text, which is UTF-8 with line feeds.

    Each delimiter is tried on the first rows, and the fittest is used. Unless the `decimal` mark
    is given, it is judged from the whole file.
    """
    if text[:200].lstrip().startswith(b"<?xml"):
        return replace(TableBuilder(name, _xml_rows(name, text), decimal).table(), lines=None)
    line_ends = text.count(b"\n")
    check_size(name, line_ends - text.count(b"\n\n") - HEAD_ROWS)
    if (rows := _labelled_rows(text)) is not None:
        return TableBuilder(name, rows).table()
    text = _without_arrows(text)
    if text.startswith(b"LabVIEW Measurement"):
        delimiter = "\t" if b"\t" in text[:200] else ","
        rows = _labview_rows(name, _rows(name, text, delimiter))
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fitness(name, text, delimiter))
        rows = _rows(name, text, delimiter)
    unfinished_line = None if text.endswith(b"\n") else line_ends + 1
    return TableBuilder(name, rows, decimal, unfinished_line).table(delimiter)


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
    """The lines of the text, without the quotation marks of comments. One too long is refused."""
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
    """Whether a line is a comment, and not a header like HOBO's, which begins with #."""
    return bool(COMMENT.match(line)) and not line.startswith(("#,", "#;", "#\t"))


def _rows(name: str, text: bytes, delimiter: str) -> Iterator[Row]:
    """The cells of each row, with the line in which the row begins."""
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
    """Splits a line at spaces, but keeps a quoted text whole and a unit with its name."""
    words = line.split()
    if '"' in line or "[" in line or "(" in line:
        words = [quoted or word for quoted, word in _WORD.findall(line)]
    if len(words) > 1 and words[0] in ("#", "##", "%", "!", "//"):
        words[:2] = [f"{words[0]} {words[1]}"]
    if COMMENT.match(line):  # a header may have commas where the rows have none
        words = [word.removesuffix(",") for word in words if word != ","]
    return words


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell spans rows of numbers, so that its quotation mark was never closed."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(is_number, line.split(delimiter))) >= 2 for line in inner)
