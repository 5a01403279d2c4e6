"""Which files are a film's frames, and where a raster's domain ends."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

from explorer.app.form.kinds import CAMERA, TWO_STATES
from explorer.errors import InputError, blaming
from explorer.fem.domains import Box, Domain
from explorer.io.tables.gridtables import placed
from explorer.io.tables.table import Table
from explorer.support.arrays import Array
from explorer.support.files import Upload

VALUES, EDGES = "values", "edges"  # the boundary runs through the outermost ones, or around them
OUTLINE = "outline"  # the place of the box that chooses between them
_DIGITS = 12  # beyond which a coordinate is rounding error
# Fewer columns without a header are more likely coordinates and readings.
_FEWEST_COLUMNS = {CAMERA: 5, TWO_STATES: 5, "": 8}


def small_frames(tables: Mapping[Upload, Table], kind: str) -> list[Upload]:
    """Bare matrices of one shape. One of them alone would be too narrow to pass for a raster."""
    by_shape = defaultdict(list)
    for file, table in tables.items() if kind in _FEWEST_COLUMNS else ():
        is_bare = all(header.startswith("column ") for header in table.headers)
        is_numeric = len(table.columns) == len(table.headers) >= _FEWEST_COLUMNS[kind]
        if is_bare and is_numeric and table.rows_read > 1:
            by_shape[table.rows_read, len(table.headers)].append(file)
    files = max(by_shape.values(), key=len, default=[])
    may_be_loggers = not kind and all(_begins_with_times(tables[each]) for each in files)
    return files if len(files) > 1 and not may_be_loggers else []


def _begins_with_times(table: Table) -> bool:
    """Its first column rises, and is no neighbour of the second."""
    first, second, *others = table.columns.values()
    step = np.abs(second - others[0]).mean()
    return bool((np.diff(first) > 0).all() and np.abs(first - second).mean() > 3 * step)


def has_cells(table: Table) -> bool:
    """So it is a raster with coordinates, whose values stand for the cells around them."""
    return bool(np.any(table.cell_size)) and not table.pixels


def ends_around(points: Array, outline: str) -> list[float]:
    """Of the domain of a raster with values at these points."""
    ends = []
    for along in map(np.unique, points.T):
        margin = np.diff(along).min() / 2 if outline == EDGES and len(along) > 1 else 0.0
        digits = _DIGITS - int(np.log10(np.abs(along).max() or 1))
        ends += [round(float(end), digits) + 0.0 for end in (along[0] - margin, along[-1] + margin)]
    return ends


def require_a_size(tables: Sequence[Table]) -> None:
    """For rasters that have no domain."""
    for table in (each for each in tables if each.pixels and not each.pixel_size):
        ends = ", ".join(f"0, {count}" for count in table.pixels)
        with blaming("domain"):
            raise InputError(
                f"{table.name} does not say how large its pixels are. Type the two ends of each "
                f"axis, or {ends} to count in pixels."
            )


def ask_for_the_outline() -> NoReturn:
    with blaming(OUTLINE):
        raise InputError(
            "The raster does not say where the boundary is on which your condition holds, and "
            "half a cell changes the answer. Choose, or fill in “Domain”."
        )


def with_values_on_the_boundary(table: Table, domain: Domain) -> Table:
    """Pixels without coordinates, placed so that the outermost lie on the domain's sides."""
    if domain.dimension != len(table.pixels) or min(table.pixels) < 2:
        return table
    margin = domain.sides / (np.array(table.pixels) - 1) / 2
    return placed(table, Box(tuple(domain.lower - margin), tuple(domain.upper + margin)))
