"""Reads grids in ESRI's and Surfer's formats, plain matrices, and lists of x, y and a value."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from explorer.fem.fields.grids import Grid
from explorer.fem.fields.tabulated import Sampled
from explorer.readers.grids.reading import Reading, check_cell_count
from explorer.readers.isolated import refusing
from explorer.readers.nodata import without_nodata
from explorer.readers.text import is_number, read_number
from explorer.support import limits
from explorer.support.arrays import Array, marks_no_data
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.support.headers import axis_of, is_geographic

_LONGEST_LINE = 20 * 10**6
_SLACK = 10_000  # for the words of headers and comments
_KEY = r"(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata(?:_value)?)"
_LINE = re.compile(rf"\s*{_KEY}[ \t]+(\S+)[ \t]*\n".encode(), re.IGNORECASE)
BINARY_MARKS = (b"DSBB", b"DSRB")
_TEXT_HEADER = re.compile(rb"\s*DSAA" + rb"\s+(\S{1,60})" * 8 + rb"(?=\s)")
_BLANK = 1.70141e38
_FEWEST_LABELS = 5  # a shorter run of numbers may well be data
_SCATTERED_NODES = 400  # along each axis of the grid that scattered points are spread on


def has_a_grids_header(text: bytes) -> bool:
    """Whether the text begins as one of ESRI's or Surfer's grids does."""
    return _is_esri(text) or _is_surfer(text)


def read_text(name: str, text: bytes, reading: Reading) -> Grid:
    """Reads a grid from text in UTF-8, in the format that its first lines show."""
    if _is_esri(text):
        return _read_esri(name, text)
    return _read_surfer(name, text) if _is_surfer(text) else _read_matrix(name, text, reading)


def _split_lines(name: str, text: bytes, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that is neither empty nor a comment."""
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
    """The cells of a line, between semicolons, tabs, commas or spaces."""
    if ";" in line:
        return line.rstrip().removesuffix(";").split(";")
    if "\t" in line and " " not in line:
        return line.split("\t")
    words = line.split()
    commas_are_decimal = len(words) > 1 and all(is_number(word) for word in words if "," in word)
    return words if "," not in line or commas_are_decimal else line.split(",")


def _numbers_in(cells: list[str]) -> tuple[Array, list[int]]:
    """The values, and the places of those cells that are text."""
    try:
        return np.array(cells, dtype=float), []
    except ValueError:
        values = [read_number(cell.strip().strip('"')) for cell in cells]
        return np.array(values, float), [k for k, each in enumerate(values) if each is None]


def _not_a_number(name: str, line: int, cell: str) -> InputError:
    return InputError(
        f"{name}, line {line}: {cell[:30]!r} is not a number. "
        "A grid holds numbers only; start any other line with #."
    )


def _read_body(name: str, text: bytes, start: int, shape: tuple[int, int]) -> Array:
    """Reads rows of that shape from the byte `start` on, however the lines wrap.

    Text may follow them, as a map's projection does.
    """
    check_cell_count(name, wanted := shape[0] * shape[1])
    parts, count = [np.empty(0)], 0
    for line, cells in _split_lines(name, text[start:], text.count(b"\n", 0, start) + 1):
        values, words = _numbers_in(cells := [each for each in cells if each.strip()])
        if words[:1] == [0] and count == wanted:
            break
        if words:
            raise _not_a_number(name, line, cells[words[0]])
        parts.append(values)
        count += len(values)
    if count != wanted:
        raise InputError(
            f"{name} holds {count:,} values, and {shape[0]} rows of {shape[1]} are expected. "
            "Check the shape, or export the whole grid again."
        )
    return np.concatenate(parts).reshape(shape)


def _is_esri(text: bytes) -> bool:
    return _LINE.match(text[:500]) is not None and b"ncols" in text[:500].lower()


def _read_esri(name: str, text: bytes) -> Grid:
    """Reads an ESRI ASCII grid: a header of keys and values, and then rows from the north."""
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
    rows = _read_body(name, text, start, (int(counts[1]), int(counts[0])))
    lower = np.array([entry(f"{axis}llcorner", f"{axis}llcenter") for axis in "xy"])
    lower -= steps / 2 * [f"{axis}llcorner" not in header for axis in "xy"]
    rows = without_nodata(rows, header.get("nodata", -9999.0))  # the format's default
    return Grid.from_rows(name, rows, box=np.array([lower, lower + counts * steps]))


def _is_surfer(text: bytes) -> bool:
    return text[:100].lstrip().startswith(b"DSAA")


def _read_surfer(name: str, text: bytes) -> Grid:
    """Reads Surfer's text format: the counts and ranges, and then rows from the south."""
    header = _TEXT_HEADER.match(text)
    values = np.array([header and read_number(header[k].decode()) for k in range(1, 7)], float)
    shape = _shape(name, values[1], values[0])
    assert header is not None
    return _grid(name, _read_body(name, text, header.end(), shape), values[2:], _BLANK)


def read_surfer_binary(file: Upload) -> Grid:
    """Reads the binary formats of Surfer 6 and Surfer 7."""
    content, blank = file.content, _BLANK
    with refusing(f"{file.name} is cut short or damaged. Save the grid again."):
        if content.startswith(b"DSBB"):
            columns, rows, *ends = struct.unpack_from("<2h4d", content, 4)
            start, kind = 56, "<f4"
        else:
            grid = content.index(b"GRID", 0, 1000)
            rows, columns, x, y, dx, dy, *_, blank = struct.unpack_from("<2i8d", content, grid + 8)
            ends = [x, x + (columns - 1) * dx, y, y + (rows - 1) * dy]
            start, kind = content.index(b"DATA", grid + 80, grid + 1000) + 8, "<f8"
        shape = _shape(file.name, rows, columns)
        values = np.frombuffer(content, kind, rows * columns, start).reshape(shape)

    return _grid(file.name, values, np.array(ends), blank)


def _shape(name: str, rows: float, columns: float) -> tuple[int, int]:
    """The rows and columns that a Surfer header states, if they are possible."""
    if not (rows >= 2 and columns >= 2):
        raise InputError(f"{name} has an impossible Surfer header. Save the grid again.")
    check_cell_count(name, float(rows) * float(columns))
    return int(rows), int(columns)


def _grid(name: str, rows: Array, ends: Array, blank: float) -> Grid:
    """A grid from Surfer's rows, whose outermost nodes lie at the `ends`."""
    if not (np.abs(ends) < 1e100).all():
        raise InputError(f"{name} has an impossible Surfer header. Save the grid again.")
    west, east, south, north = ends
    axes = np.linspace(west, east, rows.shape[1]), np.linspace(south, north, rows.shape[0])
    return Grid.from_axes(name, without_nodata(rows, blank).T[None], axes)


class _Line(NamedTuple):
    """One line of a matrix in text."""

    number: int
    values: Array
    words: list[int]  # the places of the cells that are text
    has_tail: bool  # it ends in a separator
    cells: list[str]  # kept only where they may be needed


def _read_matrix(name: str, text: bytes, reading: Reading) -> Grid:
    """Reads text without a known header: a list of points with their values, or a matrix."""
    if reading.shape is not None:
        return Grid.from_rows(name, without_nodata(_read_body(name, text, 0, reading.shape), None))
    rows, header, notes = _rows(name, text)
    rows = without_nodata(rows, None)
    if (grid := _from_point_list(name, rows, header, reading)) is None:
        grid = _without_labels(name, rows, header)
    if reading.as_field and (doubt := _doubt_about_shape(grid, reading.sides)):
        grid = grid.noting(doubt)
    return replace(grid, notes=(*notes, *grid.notes))


def _rows(name: str, text: bytes) -> tuple[Array, list[str], list[str]]:
    """The numbers of a text, its header and any warnings.

    The header is the last line of text above the numbers, or else their own first line.
    """
    lines: list[_Line] = []
    for number, cells in _split_lines(name, text):
        values, words = _numbers_in(cells)
        has_tail = len(cells) > 1 and not cells[-1].strip()
        lines.append(_Line(number, values, words, has_tail, cells if words or not lines else []))

    def is_title(line: _Line) -> bool:
        is_a_row = line.words == [0] and len(line.values) == len(lines[-1].values)
        return bool(line.words) and np.isnan(line.values[0]) and not is_a_row

    titles = list(takewhile(is_title, lines))
    body = lines[len(titles) :]
    # A camera labels only its first row, and leaves that cell empty in the others.
    are_labelled = (
        len(body) > 2
        and any(line.words for line in body)
        and all(np.isnan(line.values[0]) for line in body[1:])
    )
    for line in body:
        is_corner = (
            line is body[0] and len(body) >= _FEWEST_LABELS and _is_monotonic(line.values[1:])
        )
        if stray := [k for k in line.words if k or not (are_labelled or is_corner)]:
            raise _not_a_number(name, line.number, line.cells[stray[0]])
        if len(line.values) != len(body[0].values):
            raise InputError(
                f"{name}, line {line.number}: the row has {len(line.values)} values, and the first "
                f"has {len(body[0].values)}. Write each row on one line, or give shape = [rows, "
                "columns]."
            )
    end = -1 if all(line.has_tail for line in body) else None
    if not (rows := np.array([line.values[are_labelled:end] for line in body])).size:
        raise InputError(f"{name} holds no numbers. Give an image, a matrix or another grid.")
    notes = [f"{name}: the text above line {body[0].number} is left out."] * (len(titles) > 1)
    return rows, (titles[-1] if titles else body[0]).cells, notes


def _is_monotonic(values: Array) -> bool:
    steps = np.diff(values)
    return len(values) >= _FEWEST_LABELS - 1 and bool((steps > 0).all() or (steps < 0).all())


def _from_point_list(name: str, rows: Array, header: list[str], reading: Reading) -> Grid | None:
    """The grid of rows such as x, y, value, or None if the rows are rather a narrow matrix.

    Scattered points are interpolated, but only if the header or the name .xyz says that they are
    points.
    """
    dimension = len(reading.sides)
    if rows.shape[1] != dimension + 1 or len(rows) <= dimension:
        return None
    named = [axis_of(cell) for cell in header[: dimension + 1]]
    wanted = list("xyz"[:dimension])
    is_named = set(wanted) <= set(named)
    places = [named.index(axis) for axis in wanted] if is_named else list(range(dimension))
    rows = rows[np.isfinite(rows[:, places]).all(axis=1)]
    points, values = rows[:, places], np.delete(rows, places, axis=1)[:, 0]
    axes, indices = zip(*(np.unique(each, return_inverse=True) for each in points.T), strict=True)
    shape = [len(each) for each in axes]
    is_gridded = 3**dimension <= len(rows) <= (size := np.prod(shape, dtype=float)) <= 4 * len(rows)
    is_gridded = is_gridded and len(np.unique(np.ravel_multi_index(indices, shape))) == len(rows)
    is_declared = is_named or name.lower().endswith(".xyz")
    in_degrees = any(map(is_geographic, header))
    if is_gridded and (is_declared or size <= 1.5 * len(rows)) and size <= limits.GRID_CELLS:
        layer = np.full(shape, np.nan)
        layer[indices] = values
        return Grid.from_axes(name, layer[None], axes, in_degrees=in_degrees)
    if not is_declared:
        return None
    values = without_nodata(values, reading.nodata)
    if (known := np.isfinite(values) & ~marks_no_data(values)).sum() <= dimension:
        raise InputError(f"{name} has too few points with a value. Check its columns.")
    count = _SCATTERED_NODES if dimension < 3 else 40
    axes = tuple(np.linspace(each[0], each[-1], count) for each in axes)
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    layer = Sampled(points[known], values[known])(nodes.reshape(-1, dimension))
    return Grid.from_axes(name, layer.reshape(1, *nodes.shape[:-1]), axes).noting(
        f"{name}: its {known.sum():,} points lie on no grid, and the field is linear between them.",
        in_degrees=in_degrees,
        is_resampled=True,
    )


def _without_labels(name: str, rows: Array, header: list[str]) -> Grid:
    """The matrix without the numbers or coordinates that spreadsheets put above and beside it."""
    if min(rows.shape) < _FEWEST_LABELS:
        return Grid.from_rows(name, rows)
    top, side, inner = rows[0, 1:], rows[1:, 0], rows[1:, 1:]
    least_jump = 3 if np.isnan(rows[0, 0]) else 10
    if not all(_are_coordinates(*each, least_jump) for each in ((top, inner), (side, inner.T))):
        has_top = _counts(rows[0], rows[1:]) or _counts(top, inner)
        has_side = _counts(rows[:, 0], rows[:, 1:].T) or _counts(side, inner.T)
    elif not (_counts(top, inner) and _counts(side, inner.T)):
        is_turned = axis_of(header[0].split("\\")[0] if header else "") == "x"
        layer, axes = (inner, (side, top)) if is_turned else (inner.T, (top, side))
        across, down = "yx" if is_turned else "xy"
        return Grid.from_axes(name, layer[None], axes).noting(
            f"{name}: its first row is taken as {across}, and its first column as {down}."
        )
    else:
        has_top = has_side = True
    grid = Grid.from_rows(name, rows[int(has_top) :, int(has_side) :])
    which = " and ".join(["row"] * has_top + ["column"] * has_side)
    return grid.noting(f"{name}: the labels in its first {which} are left out.") if which else grid


def _stands_out(line: Array, others: Array, factor: float) -> bool:
    """Whether a line differs from the next by `factor` times as much as that from the one after."""
    jump, usual = (np.nansum(np.abs(a - b)) for a, b in ((line, others[0]), others[:2]))
    return bool(jump > factor * usual)


def _are_coordinates(line: Array, others: Array, least_jump: float) -> bool:
    is_alone = least_jump < 10 and not any(_is_monotonic(each) for each in others[:3])
    return _is_monotonic(line) and (is_alone or _stands_out(line, others, least_jump))


def _counts(line: Array, others: Array) -> bool:
    """Whether a line runs 0, 1, 2 or 1, 2, 3, as the values beside it do not."""
    is_run = line[0] in (0, 1) and bool((np.diff(line) == 1).all())
    has_fractions = bool((others[:3] % 1 > 0).any()) and not np.allclose(np.diff(others[0]), 1)
    return is_run and (has_fractions or _stands_out(line, others, 3))


def _doubt_about_shape(grid: Grid, sides: tuple[float, ...]) -> str | None:
    """A warning if the matrix may have another shape than its lines show.

    Fortran programs wrap each row over several lines, which then look like a tall matrix.
    """
    if len(sides) != 2 or grid.box is not None:
        return None
    (columns, rows), lines = grid.shape, grid.layers[0].T[::-1][:4000]
    lags = range(1, min(rows // 3, 200))
    gaps = [np.nansum(np.abs(lines[k:] - lines[:-k])) / (len(lines) - k) for k in lags]
    whole = [k for k in lags if rows % k == 0 and 0 < gaps[k - 1] < gaps[0] / 2]
    is_thin = rows / columns > 3 * sides[1] / sides[0] and rows > 3 * columns > 3
    if not (whole or (is_thin and rows > 20)):
        return None
    shape = f"[{rows // whole[0]}, {columns * whole[0]}]" if whole else "[rows, columns]"
    return (
        f"{grid.name} is read as {rows} rows of {columns} values. If each row of the grid is "
        f"wrapped over several lines, give shape = {shape}; if not, shape = [{rows}, {columns}]."
    )
