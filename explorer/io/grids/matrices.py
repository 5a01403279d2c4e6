"""Grids in text with no header to state their shape: matrices, and lists of x, y and a value."""

from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.fields.grids import Grid
from explorer.fields.sampled import Sampled
from explorer.io.grids.numberlines import not_a_number, numbers_in, read_body, split_lines
from explorer.io.grids.reading import Reading
from explorer.support.arrays import Array
from explorer.support.headers import axis_of, is_geographic
from explorer.support.nodata import marks_no_data, without_nodata

_FEWEST_LABELS = 5  # a shorter run of numbers may well be data
_SCATTERED_NODES = 400  # along each axis of the grid that scattered points are spread on


class _Line(NamedTuple):
    number: int
    values: Array
    words: list[int]  # the places of the cells that are text
    has_tail: bool  # it ends in a separator
    cells: list[str]  # kept only where they may be needed


def read_text_matrix(name: str, text: bytes, reading: Reading) -> Grid:
    if reading.shape is not None:
        return Grid.from_rows(name, without_nodata(read_body(name, text, 0, reading.shape), None))
    rows, header, notes = _rows(name, text)
    rows = without_nodata(rows, None)
    if (grid := _from_point_list(name, rows, header, reading)) is None:
        grid = _without_labels(name, rows, header)
    if reading.as_field and (doubt := _doubt_about_shape(grid, reading.sides)):
        grid = grid.noting(doubt)
    return replace(grid, notes=(*notes, *grid.notes))


def _rows(name: str, text: bytes) -> tuple[Array, list[str], list[str]]:
    """The numbers, the last line of text above them or their own first line, and notes."""
    lines: list[_Line] = []
    for number, cells in split_lines(name, text):
        values, words = numbers_in(cells)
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
            raise not_a_number(name, line.number, line.cells[stray[0]])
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
    """Spreadsheets and pandas put numbers, or coordinates, above and beside a matrix."""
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
    jump, usual = (np.nansum(np.abs(a - b)) for a, b in ((line, others[0]), others[:2]))
    return bool(jump > factor * usual)


def _are_coordinates(line: Array, others: Array, least_jump: float) -> bool:
    is_alone = least_jump < 10 and not any(_is_monotonic(each) for each in others[:3])
    return _is_monotonic(line) and (is_alone or _stands_out(line, others, least_jump))


def _counts(line: Array, others: Array) -> bool:
    """Whether it runs 0, 1, 2 or 1, 2, 3, as the values beside it do not."""
    is_run = line[0] in (0, 1) and bool((np.diff(line) == 1).all())
    has_fractions = bool((others[:3] % 1 > 0).any()) and not np.allclose(np.diff(others[0]), 1)
    return is_run and (has_fractions or _stands_out(line, others, 3))


def _doubt_about_shape(grid: Grid, sides: tuple[float, ...]) -> str | None:
    """Fortran programs wrap each row over several lines, which then look like a tall matrix."""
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
