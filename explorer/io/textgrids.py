"""Reads grids of numbers from text: plain matrices and ESRI ASCII grids."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from explorer import limits
from explorer.arrays import Array
from explorer.errors import InputError
from explorer.io.numerals import is_number, read_number

_ESRI_KEY = r"(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata(?:_value)?)"
_ESRI_LINE = re.compile(rf"\s*{_ESRI_KEY}[ \t]+(\S+)[ \t]*\n".encode(), re.IGNORECASE)
_LONGEST_LINE = 20 * 10**6


@dataclass(frozen=True, eq=False)
class EsriGrid:
    rows: Array  # the northernmost first; NaN for NODATA
    lower: tuple[float, float]  # the outer corners of the outermost cells
    upper: tuple[float, float]

    def centres(self) -> tuple[Array, Array]:
        """x and y of each cell, in the shape of `rows`."""
        x, y = (
            low + (np.arange(count) + 0.5) * ((high - low) / count)
            for low, high, count in zip(self.lower, self.upper, self.rows.shape[::-1], strict=True)
        )
        east, north = np.meshgrid(x, y[::-1])
        return east, north


def is_esri_grid(text: bytes) -> bool:
    return _ESRI_LINE.match(text[:500]) is not None and b"ncols" in text[:500].lower()


def read_esri_grid(name: str, text: bytes) -> EsriGrid:
    header: dict[str, float] = {}
    start = 0
    while match := _ESRI_LINE.match(text, start):
        key = match[1].decode().lower().replace("centre", "center").removesuffix("_value")
        value = read_number(match[2].decode())
        if key in header or value is None or not (key == "nodata" or np.isfinite(value)):
            raise InputError(f"{name}: {key} is repeated or is not a number. Correct the header.")
        header[key], start = value, match.end()

    def entry(*keys: str) -> float:
        for key in keys:
            if key in header:
                return header[key]
        raise InputError(f"{name} has no {keys[0]} in its header. Export it as an ESRI ASCII grid.")

    counts = np.array([entry("ncols"), entry("nrows")])
    steps = np.array([entry("cellsize", "dx"), entry("cellsize", "dy")])
    if (counts < 1).any() or (counts % 1).any() or (steps <= 0).any():
        raise InputError(f"{name} has an impossible ncols, nrows or cellsize. Correct the header.")
    width, height = map(int, counts)
    check_cell_count(name, width * height)
    lower = np.array([entry(f"{axis}llcorner", f"{axis}llcenter") for axis in "xy"])
    lower -= steps / 2 * [f"{axis}llcorner" not in header for axis in "xy"]
    upper = lower + counts * steps
    lines = _numeric_lines(name, text[start:], text.count(b"\n", 0, start) + 1)
    values = np.concatenate([np.empty(0), *(row for _, row in lines)])
    if len(values) != width * height:
        raise InputError(
            f"{name} holds {len(values):,} values, and its header promises {height} × {width}. "
            "Export the whole grid again."
        )
    values = without_nodata(values, header.get("nodata", -9999.0))  # the format's default
    return EsriGrid(values.reshape(height, width), tuple(lower), tuple(upper))


def read_matrix(name: str, text: bytes) -> Array:
    rows: list[Array] = []
    for line, row in _numeric_lines(name, text, 1):
        if rows and len(row) != len(rows[0]):
            raise InputError(
                f"{name}, line {line}: the row has {len(row)} values, and the first has "
                f"{len(rows[0])}. Write each row of the matrix on one line."
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{name} holds no numbers. Give an image, a matrix or an ESRI grid.")
    return np.array(rows)


def without_nodata(values: Array, nodata: float | None) -> Array:
    missing = ~np.isfinite(values)
    if nodata is not None:
        # A huge marker is often declared in double precision and written in single.
        missing |= np.isclose(values, nodata, rtol=1e-5 if abs(nodata) > 1e15 else 0, atol=0)
    return np.where(missing, np.nan, values)


def check_cell_count(name: str, count: int) -> None:
    if count > limits.TABLE_ROWS:
        raise InputError(
            f"{name} has more than {limits.TABLE_ROWS:,} cells, which is the limit. "
            "Resample it to a coarser grid."
        )


def _numeric_lines(name: str, text: bytes, first_line: int) -> Iterator[tuple[int, Array]]:
    check_cell_count(name, text.count(b"\n") - 1000)
    count = 0
    for number, raw in enumerate(io.BytesIO(text), first_line):
        if len(raw) > _LONGEST_LINE:
            raise InputError(f"{name}, line {number} is too long. Write one row on each line.")
        line = raw.decode().strip(" \n")
        if not line.strip() or line.startswith(("# ", "%", "!", "//")) or re.match("#[^N]", line):
            continue
        cells = _split(line)
        count += len(cells)
        check_cell_count(name, count)
        try:
            yield number, np.array(cells, dtype=float)
        except ValueError:
            values = [read_number(cell) for cell in cells]
            if None in values:
                raise InputError(
                    f"{name}, line {number}: {cells[values.index(None)][:30]!r} is not a number. "
                    "A grid holds numbers only; start any other line with #."
                ) from None
            yield number, np.array(values)


def _split(line: str) -> list[str]:
    if ";" in line:
        return line.removesuffix(";").split(";")
    if "\t" in line and " " not in line:
        return line.split("\t")
    words = line.split()
    commas_are_decimal = len(words) > 1 and all(is_number(word) for word in words if "," in word)
    return words if "," not in line or commas_are_decimal else line.split(",")
