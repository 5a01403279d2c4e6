"""ESRI's ASCII grids."""

import re

import numpy as np

from explorer.errors import InputError
from explorer.fields.grids import Grid
from explorer.io.grids.numberlines import read_body
from explorer.io.numerals import read_number
from explorer.support.nodata import without_nodata

_KEY = r"(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata(?:_value)?)"
_LINE = re.compile(rf"\s*{_KEY}[ \t]+(\S+)[ \t]*\n".encode(), re.IGNORECASE)


def is_esri_grid(text: bytes) -> bool:
    return _LINE.match(text[:500]) is not None and b"ncols" in text[:500].lower()


def read_esri_grid(name: str, text: bytes) -> Grid:
    header: dict[str, float] = {}
    start = 0
    while match := _LINE.match(text, start):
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
    rows = read_body(name, text, start, (int(counts[1]), int(counts[0])))
    lower = np.array([entry(f"{axis}llcorner", f"{axis}llcenter") for axis in "xy"])
    lower -= steps / 2 * [f"{axis}llcorner" not in header for axis in "xy"]
    rows = without_nodata(rows, header.get("nodata", -9999.0))  # the format's default
    return Grid.from_rows(name, rows, box=np.array([lower, lower + counts * steps]))
