"""Builds a Table from rasters: one, a pair, or a stack of frames."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.fem.domains import Box, Domain
from explorer.fields.base import AXES
from explorer.fields.grids import Grid
from explorer.io.grids.gridfiles import read_grids
from explorer.io.grids.reading import Reading, about_averaging
from explorer.io.quantities import Converter
from explorer.io.tables.arraytables import table_from_arrays
from explorer.io.tables.table import Table
from explorer.support.arrays import Array
from explorer.support.files import Upload
from explorer.support.headers import role_of


def table_from_grids(files: Sequence[Upload]) -> Table:
    """One layer is u, two are u1 and u2, and more are frames, unless their names say otherwise."""
    files, notes = _in_numerical_order(files)
    grids = read_grids(files, Reading())
    names = [each.name for each in files]
    name, first = " and ".join(names) if len(names) < 3 else f"{names[0]} to {names[-1]}", grids[0]
    for grid in grids:
        _check(grid, first)
    layers = np.concatenate([each.layers[:: each.channels] for each in grids])
    headers = [label for each in grids for label in each.labels[:: each.channels]]
    if len({role_of(each) for each in headers} - {None}) < len(layers):
        headers = {1: ["u"], 2: ["u1", "u2"]}.get(len(layers), [])
    # In the order of reading: from the top, row by row.
    order = np.s_[..., ::-1, :] if len(first.shape) > 1 else np.s_[...]
    pixels = first.full_shape or first.shape
    scales = np.divide(pixels, first.shape) if first.box is None else np.ones(len(pixels))
    along = (axis * scale for axis, scale in zip(first.axes, scales, strict=True))
    places = [each.T[order].ravel() for each in np.meshgrid(*along, indexing="ij")]
    notes += [about_averaging(name, pixels, first.shape)] if first.full_shape else []
    values = np.stack([each.T[order].ravel() for each in layers])
    if (seen := np.isfinite(values).any(axis=0)).sum() < 2:
        raise InputError(f"Almost every cell of {name} is missing. Check the NODATA value.")
    axes = ("longitude", "latitude") if first.in_degrees else AXES
    named = [(axis, each[seen]) for axis, each in zip(axes, places, strict=False)]
    if headers:
        named += zip(headers, values[:, seen], strict=True)
    else:
        named = [(axis, np.tile(each, len(layers))) for axis, each in named]
        named += [("t", np.arange(len(layers)).repeat(seen.sum())), ("u", values[:, seen].ravel())]
    for channel in range(1, first.channels) if headers in ([], ["u"]) else ():
        own = (layer for each in grids for layer in each.layers[channel :: each.channels])
        named.append(
            (f"channel {channel + 1}", np.hstack([each.T[order].ravel()[seen] for each in own]))
        )
    if first.channels > 1:
        notes.append(
            f"{name} has {first.channels} channels, and the first is read. For another, write "
            'columns = { u = "channel 2" }.'
        )
    notes += [note for each in grids for note in each.notes][:3]
    if unseen := int((~seen).sum()):
        notes.append(f"{name}: {unseen:,} cells are NODATA in every grid and are left out.")
    return replace(
        table_from_arrays(name, named),
        rows_skipped=unseen,
        notes=tuple(notes),
        cell_size=scales * first.steps * (first.cells or first.box is None),
        pixels=pixels if first.box is None else (),
        frames=0 if headers else len(layers),
        pixel_size=first.pixel_size,
        frame_interval=first.frame_interval,
        projection=first.projection,
    )


def _in_numerical_order(files: Sequence[Upload]) -> tuple[Sequence[Upload], list[str]]:
    """A shell puts frame10 before frame2."""
    if len(files) < 3 or len({re.sub(r"\d+", "0", each.name) for each in files}) > 1:
        return files, []

    def numbers_in(file: Upload) -> list[float]:
        return [float(each) for each in re.findall(r"\d+(?:\.\d+)?", file.name)]

    ordered = sorted(files, key=numbers_in)
    note = f"The frames are put in the order of their numbers, from {ordered[0].name}."
    return ordered, [note] * (ordered != list(files))


def _check(grid: Grid, first: Grid) -> None:
    if grid.colours is not None:
        raise InputError(
            f"{grid.name} is a picture in colour, which holds no measured values. Export the "
            "values themselves, as a 16-bit or floating-point TIFF or as CSV."
        )
    if grid.is_resampled:
        raise InputError(
            f"The points of {grid.name} lie on no even grid. Put all readings in one table, with "
            "columns such as x,y,u1,u2."
        )
    if (
        (grid.shape, grid.channels) != (first.shape, first.channels)
        or (grid.box is None) != (first.box is None)
        or any(
            np.abs(own - other).max() > 1e-3 * step
            for own, other, step in zip(grid.axes, first.axes, first.steps, strict=True)
        )
    ):
        raise InputError(
            f"{first.name} and {grid.name} differ in size, origin or cell size. Resample them to "
            "one grid."
        )


def placed(table: Table, domain: Domain | None, converter: Converter | None = None) -> Table:
    """Pixels without coordinates are spread over the domain's bounding box, or get their size."""
    converter = converter or Converter(None)
    if table.frame_interval and converter.units:
        step, unit = table.frame_interval
        step = converter.number(step, unit, f"{table.name}, its frames", "time")
        table = replace(table, frame_interval=(step, converter.units.time))
    if not table.pixels:
        return table
    if domain is None and table.pixel_size:
        size, unit = table.pixel_size
        if converter.units:
            size = size * converter.number(1, unit, f"{table.name}, its pixels", "length")
            unit = converter.units.length
        note = f"{table.name} states pixels of {size[0]:.4g} {unit}, so lengths are in {unit}."
        table = replace(table, notes=(*table.notes, note))
        domain = Box((0.0, 0.0), tuple(size * table.pixels))
    if domain is None or domain.dimension != len(table.pixels):
        note = f"{table.name}: there are no coordinates, so lengths are in pixels. Give the domain."
        return replace(table, notes=(*table.notes, note))
    size = domain.sides / table.pixels
    columns = dict(table.columns)
    headers = {role_of(header): header for header in table.headers}
    for axis, low, step in zip(AXES, domain.lower, size, strict=False):
        columns[headers[axis]] = low + step * columns[headers[axis]]
    note = (
        f"{table.name}: spread over the domain, the pixels measure "
        f"{' × '.join(f'{each:.4g}' for each in size)}. If they are square, correct the domain."
    )
    notes = (*table.notes, *[note] * bool(size.max() > 1.05 * size.min()))
    return replace(table, columns=columns, cell_size=size * table.cell_size, pixels=(), notes=notes)


def box_around(points: Array, tables: Sequence[Table], remedy: str) -> Box:
    """It holds the sensors, and of a raster the whole of each cell."""
    for axis, along in zip(AXES, points.T, strict=False):
        if along.min() == along.max():
            raise InputError(
                f"Every sensor has {axis} = {along[0]:g}, so they span no region. {remedy}"
            )
        if np.abs(along).max() > 1e100:
            raise InputError(f"The coordinate {axis} is too large. Use a larger unit.")
    margin = next((each.cell_size / 2 for each in tables if np.any(each.cell_size)), 0.0)
    return Box(tuple(points.min(axis=0) - margin), tuple(points.max(axis=0) + margin))


def timed(table: Table, frame_times: Any) -> Table:
    """A stack of frames gets its times."""
    if not table.frames and frame_times is None:
        return table
    if not table.frames:
        raise InputError(f"{table.name} is no stack of three or more frames. Remove frame_times.")
    if frame_times is None and table.frame_interval:
        frame_times, unit = table.frame_interval
        note = (
            f"{table.name} states {frame_times:.4g} {unit} between frames, so times are in {unit}."
        )
        table = replace(table, notes=(*table.notes, note))
    times = _as_times(frame_times, table.frames)
    if len(times) != table.frames or not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise InputError(
            f"The {table.frames} frames of {table.name} need as many rising times. Give "
            "frame_times as the step between frames, a list, or ranges FROM:TO:COUNT."
        )
    columns = {**table.columns, "t": times[table.columns["t"].astype(int)]}
    return replace(table, columns=columns, frames=0)


def _as_times(given: Any, count: int) -> Array:
    """Empty if they are not understood."""
    try:
        if isinstance(given, str):
            parts = [each.split(":") for each in re.split(r"[\s,;]+", given.strip(" []()"))]
            given = np.hstack([float(*each) if len(each) == 1 else _range(*each) for each in parts])
            given = float(given[0]) if len(given) == 1 else given
        if isinstance(given, numbers.Real):
            return float(given) * np.arange(count)
        return np.asarray(given, float).ravel()
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)


def _range(first: str, last: str, count: str) -> Array:
    return np.linspace(float(first), float(last), min(int(count), limits.TIMES))
