"""Reads rows that are no plain table: a logger's XML, and a serial monitor's lines."""

import re
from collections import Counter
from collections.abc import Iterator
from xml.etree import ElementTree

from explorer.errors import InputError
from explorer.io.tables.preambles import Row, with_unit
from explorer.io.tables.table import check_size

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
