"""The numbers of a grid in text, line by line."""

import io
import re
from collections.abc import Iterator

import numpy as np

from explorer.errors import InputError
from explorer.io.grids.reading import check_cell_count
from explorer.io.numerals import is_number, read_number
from explorer.support.arrays import Array

_LONGEST_LINE = 20 * 10**6
_SLACK = 10_000  # for the words of headers and comments


def split_lines(name: str, text: bytes, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    is_mark = np.frombuffer(text, np.uint8) > ord(" ")
    words = int(np.count_nonzero(is_mark[1:] > is_mark[:-1]))
    check_cell_count(name, max(words, *map(text.count, (b",", b";", b"\n"))) - _SLACK)
    for number, raw in enumerate(io.BytesIO(text), first_line):
        if len(raw) > _LONGEST_LINE:
            raise InputError(f"{name}, line {number} is too long. Write one row on each line.")
        line = raw.decode().strip(" \n")
        if line.strip() and not re.match(r"#[^N]|#$|%|!|//", line):
            yield number, _split(line)


def _split(line: str) -> list[str]:
    if ";" in line:
        return line.rstrip().removesuffix(";").split(";")
    if "\t" in line and " " not in line:
        return line.split("\t")
    words = line.split()
    commas_are_decimal = len(words) > 1 and all(is_number(word) for word in words if "," in word)
    return words if "," not in line or commas_are_decimal else line.split(",")


def numbers_in(cells: list[str]) -> tuple[Array, list[int]]:
    """The values, and the places of those cells that are text."""
    try:
        return np.array(cells, dtype=float), []
    except ValueError:
        values = [read_number(cell.strip().strip('"')) for cell in cells]
        return np.array(values, float), [k for k, each in enumerate(values) if each is None]


def not_a_number(name: str, line: int, cell: str) -> InputError:
    return InputError(
        f"{name}, line {line}: {cell[:30]!r} is not a number. "
        "A grid holds numbers only; start any other line with #."
    )


def read_body(name: str, text: bytes, start: int, shape: tuple[int, int]) -> Array:
    """Rows of that shape, however the lines wrap. Text may follow them, as a projection does."""
    check_cell_count(name, wanted := shape[0] * shape[1])
    parts, count = [np.empty(0)], 0
    for line, cells in split_lines(name, text[start:], text.count(b"\n", 0, start) + 1):
        values, words = numbers_in(cells := [each for each in cells if each.strip()])
        if words[:1] == [0] and count == wanted:
            break
        if words:
            raise not_a_number(name, line, cells[words[0]])
        parts.append(values)
        count += len(values)
    if count != wanted:
        raise InputError(
            f"{name} holds {count:,} values, and {shape[0]} rows of {shape[1]} are expected. "
            "Check the shape, or export the whole grid again."
        )
    return np.concatenate(parts).reshape(shape)
