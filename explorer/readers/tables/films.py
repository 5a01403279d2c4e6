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
from explorer.readers.tables.table import Table
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.errors import InputError, blaming
from explorer.support.files import Upload
from explorer.support.headers import role_of, usual_name, with_unit
from explorer.support.typed import refusal

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


def _in_numerical_order(files: list[Upload]) -> tuple[list[Upload], tuple[Array, str] | None]:
    """The files in the order of the numbers in their names, and the numbers that differ.

    Those come with their unit of time, if the names give one. A shell would put frame10 before
    frame2.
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
    """Gives the frames of a film their times, from `frame_times` or from what the files state."""
    if not table.frames and frame_times is None:
        return table
    with blaming("frame_times"):
        if not table.frames:
            raise InputError(
                f"{table.name} is no stack of three or more frames. Remove frame_times."
            )
        table, times = _times_of(table, frame_times)
        are_rising = np.isfinite(times).all() and (np.diff(times) > 0).all()
        if len(times) != table.frames or not are_rising:
            raise InputError(
                f"The {table.frames} frames of {table.name} need as many rising times. Give "
                "frame_times as the step between frames, a list, or ranges FROM:TO:COUNT."
            )
    columns = {**table.columns, "t": times[table.columns["t"].astype(int)]}
    return replace(table, columns=columns, frames=0)


def _times_of(table: Table, frame_times: Any) -> tuple[Table, Array]:
    """The frames' times, and the table with a note if they were taken from the files."""
    name = table.name
    named, unit = table.frame_numbers or (np.arange(table.frames), "")
    if frame_times is None and unit:
        return table.noting(
            f"{name}: the names give the frames' times, which are in {unit}."
        ), named
    if frame_times is None and table.frame_interval:
        frame_times, own = table.frame_interval
        note = f"{name} states {frame_times:.4g} {own} between frames, so times are in {own}."
        table = table.noting(note)
    given = _as_times(frame_times)
    return table, given if given.ndim else _by_step(name, float(given), named, unit)


def _by_step(name: str, step: float, named: Array, unit: str) -> Array:
    """The times of frames a `step` apart.

    They keep their numbers, so a missing one leaves a gap.
    """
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
    """What was given as one number, which is a step, or as a list.

    It is empty if not understood.
    """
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
    """Reads rasters as a table with a row for each cell that has a value.

    One layer is u, two are u1 and u2, and more are the frames of a film, unless the layers' own
    names say otherwise.
    """
    ordered, numbers = _in_numerical_order(list(files))
    notes = [f"The frames are put in the order of their numbers, from {ordered[0].name}."]
    notes *= ordered != list(files)
    grids = read_grids(ordered, Reading())
    names = [each.name for each in ordered]
    name, first = " and ".join(names) if len(names) < 3 else f"{names[0]} to {names[-1]}", grids[0]
    for grid in grids:
        _check(grid, first)

    def channel(number: int) -> Array:
        own = (layer for each in grids for layer in each.layers[number :: each.channels])
        return np.stack([_as_read(layer) for layer in own])

    values = channel(0)
    if (seen := np.isfinite(values).any(axis=0)).sum() < 2:
        raise InputError(f"Almost every cell of {name} is missing. Check the NODATA value.")
    headers = [label for each in grids for label in each.labels[:: each.channels]]
    if len({role_of(each) for each in headers} - {None}) < len(values):
        headers = {1: ["u"], 2: ["u1", "u2"]}.get(len(values), [])
    pixels = first.full_shape or first.shape
    scales = np.divide(pixels, first.shape) if first.box is None else np.ones(len(pixels))
    along = (axis * scale for axis, scale in zip(first.axes, scales, strict=True))
    places = [_as_read(each)[seen] for each in np.meshgrid(*along, indexing="ij")]
    axes = [with_unit(each, first.map_unit) for each in AXES]
    named = [*zip(["longitude", "latitude"] if first.in_degrees else axes, places, strict=False)]
    if headers:
        named += zip(headers, values[:, seen], strict=True)
    else:
        named = [(axis, np.tile(each, len(values))) for axis, each in named]
        named += [("t", np.arange(len(values)).repeat(seen.sum())), ("u", values[:, seen].ravel())]
    named = [(with_unit(key, first.value_unit) if key == "u" else key, e) for key, e in named]
    if headers in ([], ["u"]):
        named += [
            (f"channel {k + 1}", channel(k)[:, seen].ravel()) for k in range(1, first.channels)
        ]
    notes += [about_averaging(name, pixels, first.shape)] if first.full_shape else []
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
        frames=0 if headers else len(values),
        pixel_size=first.pixel_size,
        frame_interval=first.frame_interval,
        frame_numbers=numbers if len(values) == len(files) else None,
        projection=first.projection or {},
    )


def _as_read(layer: Array) -> Array:
    """The cells of a layer in the order of reading: from the top, row by row."""
    return (layer.T[..., ::-1, :] if layer.ndim > 1 else layer).ravel()


def _check(grid: Grid, first: Grid) -> None:
    """Refuses a grid that holds no measured values, or whose cells are not those of the first."""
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
    forms = {(each.shape, each.channels, each.box is None) for each in (grid, first)}
    axes = zip(grid.axes, first.axes, first.steps, strict=True)
    if len(forms) > 1 or any(np.abs(own - other).max() > 1e-3 * step for own, other, step in axes):
        raise InputError(
            f"{first.name} and {grid.name} differ in size, origin or cell size. Resample them to "
            "one grid."
        )


def placed(table: Table, domain: Domain | None, converter: Converter | None = None) -> Table:
    """Gives coordinates to pixels that have none, and converts the sizes that a film states.

    The pixels are spread over the domain's bounding box. With no domain they get the size that the
    file states, or else stay the unit of length.
    """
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
        table = table.noting(note)
        domain = Box((0.0, 0.0), tuple(size * table.pixels))
    if domain is None or domain.dimension != len(table.pixels):
        if converter.units:
            raise refusal(
                f"{table.name} does not say how large its pixels are. Give the rectangle that it "
                f"shows, in {converter.units.length}, as domain = [0, width, 0, height].",
                "domain",
            )
        note = f"{table.name}: there are no coordinates, so lengths are in pixels. Give the domain."
        return table.noting(note)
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
    """The smallest box that holds the sensors, and of a raster the whole of each cell."""
    for axis, along in zip(AXES, points.T, strict=False):
        if along.min() == along.max():
            raise InputError(
                f"Every sensor has {axis} = {along[0]:g}, so they span no region. {remedy}"
            )
        if np.abs(along).max() > 1e100:
            raise InputError(f"The coordinate {axis} is too large. Use a larger unit.")
    margin = cell_size / 2
    return Box(tuple(points.min(axis=0) - margin), tuple(points.max(axis=0) + margin))
