"""Builds a Table from rasters: one, a pair, or a film's frames in their order."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from explorer.fem.domains import Box, Domain
from explorer.fem.fields.base import AXES
from explorer.fem.fields.grids import Grid
from explorer.readers.file_units import TIMES
from explorer.readers.grids.files import read_grids
from explorer.readers.grids.reading import Reading, about_averaging
from explorer.readers.quantities import Converter
from explorer.readers.tables.arrays import table_from_arrays
from explorer.readers.tables.layout import with_unit
from explorer.readers.tables.table import Table
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, blaming
from explorer.support.files import Upload
from explorer.support.headers import role_of, usual_name

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


def in_numerical_order(
    files: Sequence[Upload],
) -> tuple[Sequence[Upload], tuple[Array, str] | None]:
    """And the number that tells their names apart, with its unit of time if they give one.

    A shell puts frame10 before frame2.
    """
    parts = [_NUMBER.split(each.name) for each in files]
    if len(files) < 3 or len({tuple(each[::2]) for each in parts}) > 1 or len(parts[0]) == 1:
        return files, None
    values = np.array([each[1::2] for each in parts], float)
    order = np.lexsort(values.T[::-1])
    ordered = [files[k] for k in order]
    varying = np.flatnonzero(np.ptp(values, axis=0))
    # Of several, the first may count the frames. Else they are a clock's hours, minutes and so on.
    if not len(varying) or (len(varying) > 1 and not np.diff(values[order, varying[0]]).all()):
        return ordered, None
    word = re.match(r"[ _]?([^\W\d_]*)", parts[0][2 * varying[0] + 2])
    unit = usual_name(word[1]) if word else None
    return ordered, (values[order, varying[0]], unit if unit in TIMES else "")


def timed(table: Table, frame_times: Any) -> Table:
    """A stack of frames gets its times."""
    if not table.frames and frame_times is None:
        return table
    with blaming("frame_times"):
        if not table.frames:
            raise InputError(
                f"{table.name} is no stack of three or more frames. Remove frame_times."
            )
        table, times = _times_of(table, frame_times)
        if len(times) != table.frames or not (
            np.isfinite(times).all() and (np.diff(times) > 0).all()
        ):
            raise InputError(
                f"The {table.frames} frames of {table.name} need as many rising times. Give "
                "frame_times as the step between frames, a list, or ranges FROM:TO:COUNT."
            )
    columns = {**table.columns, "t": times[table.columns["t"].astype(int)]}
    return replace(table, columns=columns, frames=0)


def _times_of(table: Table, frame_times: Any) -> tuple[Table, Array]:
    named, unit = table.frame_numbers or (np.arange(table.frames), "")
    if frame_times is None and unit:
        note = f"{table.name}: the names give the frames' times, which are in {unit}."
        return replace(table, notes=(*table.notes, note)), named
    if frame_times is None and table.frame_interval:
        frame_times, unit_of_step = table.frame_interval
        note = (
            f"{table.name} states {frame_times:.4g} {unit_of_step} between frames, so times are in "
            f"{unit_of_step}."
        )
        table = replace(table, notes=(*table.notes, note))
    given = _as_times(frame_times)
    return table, given if given.ndim else _by_step(table.name, float(given), named, unit)


def _by_step(name: str, step: float, named: Array, unit: str) -> Array:
    """Frames keep their numbers, so that a missing one leaves a gap."""
    steps = np.diff(named)
    if np.isclose(steps.min(), step):  # the names are the times
        return named if unit else named - named[0]
    is_whole = not (unit or (named % 1).any())
    is_a_clock = ((named[:-1] % 100 == 59) & (steps % 100 == 41)).any()  # as from 1159 to 1200
    if is_whole and steps.min() == 1 and not is_a_clock:
        return step * (named - named[0])
    count = len(named)
    raise InputError(
        f"{name}: the names count {', '.join(f'{each:.10g}' for each in named[:3])} and so on"
        f"{f' in {unit}' * bool(unit)}, so it is not clear what the step {step:g} lies between. "
        f'Give each file\'s time, as in frame_times = "0:{step * (count - 1):g}:{count}" for one '
        "step from file to file."
    )


def _as_times(given: Any) -> Array:
    """One number, which is a step, or a list. That is empty if they are not understood."""
    try:
        if isinstance(given, str):
            parts = [each.split(":") for each in re.split(r"[\s,;]+", given.strip(" []()"))]
            given = np.hstack([float(*each) if len(each) == 1 else _range(*each) for each in parts])
            given = float(given[0]) if len(given) == 1 else given
        times = np.asarray(given, float)
        return times if isinstance(given, numbers.Real) else times.ravel()
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)


def _range(first: str, last: str, count: str) -> Array:
    return np.linspace(float(first), float(last), min(int(count), limits.TIMES))


def table_from_grids(files: Sequence[Upload]) -> Table:
    """One layer is u, two are u1 and u2, and more are frames, unless their names say otherwise."""
    given = list(files)
    files, numbers = in_numerical_order(files)
    notes = [f"The frames are put in the order of their numbers, from {files[0].name}."]
    notes *= list(files) != given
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
    axes = [with_unit(each, first.map_unit) for each in AXES]
    axes = ["longitude", "latitude"] if first.in_degrees else axes
    named = [(axis, each[seen]) for axis, each in zip(axes, places, strict=False)]
    if headers:
        named += zip(headers, values[:, seen], strict=True)
    else:
        named = [(axis, np.tile(each, len(layers))) for axis, each in named]
        named += [("t", np.arange(len(layers)).repeat(seen.sum())), ("u", values[:, seen].ravel())]
    named = [(with_unit(key, first.value_unit) if key == "u" else key, e) for key, e in named]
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
        frame_numbers=numbers if len(layers) == len(files) else None,
        projection=first.projection,
    )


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
    if table.frame_numbers and table.frame_numbers[1] and converter.units:
        times, unit = table.frame_numbers
        times = times * converter.number(1, unit, f"{table.name}, its frames", "time")
        table = replace(table, frame_numbers=(times, converter.units.time))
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
        if converter.units:
            raise InputError(
                f"{table.name} does not say how large its pixels are. Give the rectangle that it "
                f"shows, in {converter.units.length}, as domain = [0, width, 0, height]."
            )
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


def box_around(points: Array, cell_size: Array | float, remedy: str) -> Box:
    """It holds the sensors, and of a raster the whole of each cell."""
    for axis, along in zip(AXES, points.T, strict=False):
        if along.min() == along.max():
            raise InputError(
                f"Every sensor has {axis} = {along[0]:g}, so they span no region. {remedy}"
            )
        if np.abs(along).max() > 1e100:
            raise InputError(f"The coordinate {axis} is too large. Use a larger unit.")
    margin = cell_size / 2
    return Box(tuple(points.min(axis=0) - margin), tuple(points.max(axis=0) + margin))
