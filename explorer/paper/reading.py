"""The paper's pair from one table, which may hold its sources too."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.fields.base import AXES, Field
from explorer.fem.fields.coerce import as_domain, as_field
from explorer.fem.fields.tabulated import Sampled
from explorer.paper.checks import check_measurements
from explorer.paper.pair import NO_SOURCE, Measurements, Observation, in_windows
from explorer.readers.columns import CONVERT_ONE, Roles, pair_roles, places_of, require_roles
from explorer.readers.documents import plain_data
from explorer.readers.file_units import Column, FileUnits
from explorer.readers.meshes import read_mesh
from explorer.readers.surveys import unplaced_sides
from explorer.readers.tables.files import read_table
from explorer.readers.tables.films import box_around, placed, timed
from explorer.readers.tables.table import Table
from explorer.readers.timing.clock import Clock
from explorer.readers.timing.columns import is_dated
from explorer.support.arrays import Array
from explorer.support.errors import InputError, blaming
from explorer.support.files import PathLike, Upload, noting_inputs
from explorer.support.formatting import counted
from explorer.support.headers import role_of
from explorer.support.typed import refusal, without_none
from explorer.survey.checks import ROUNDING, box_in_words
from explorer.survey.readings import Readings, distinct_rows

_NAME_THEM = (
    "Name the columns x[,y[,z]],u1,u2 or x[,y[,z]],t,u in a header row, or assign them, as in "
    'columns={"u1": "Head 2019"}.'
)


@noting_inputs
def read_measurements(
    file: Any,
    *,
    f1: Any = None,
    f2: Any = None,
    g: Any = None,
    domain: Any = None,
    mesh: PathLike | Upload | None = None,
    columns: Mapping[str, str | None] | None = None,
    frame_times: Any = None,
) -> Measurements:
    """Reads the paper's pair of observations.

    Args:
        file: A table with the columns x[,y[,z]] and u1,u2 or t,u; two or more rasters; or a
            DataFrame, a dictionary of arrays or an xarray. A column std weighs the joint fit.
        f1, f2: The sources: numbers, formulas, functions or names of columns. Default: the
            columns f1 and f2.
        g: The boundary value, likewise. Default: estimated from the data.
        domain: Such as [x0, x1, y0, y1] or "disc". Default: the points' bounding box.
        mesh: A mesh file, in place of `domain`.
        columns: Headers by their roles, as in {"x": "Easting", "u1": "Head 2019"}.
        frame_times: Of a stack of rasters: a list, or text such as "0.9:1:6, 4.9:5:6".
    """
    if domain is not None and mesh is not None:
        raise InputError("Both a domain and a mesh are given. Give one of them.")
    table = timed(read_table(file), frame_times)
    roles = checked_roles(table, columns or {})
    arguments = {"file": file, "f1": f1, "f2": f2, "g": g, "domain": domain, "mesh": mesh}
    arguments |= {"columns": columns, "frame_times": frame_times}
    recipe = plain_data(without_none(arguments), _file_name)
    if mesh is not None:
        domain = read_mesh(mesh)
    with blaming("domain"):
        domain = None if domain is None else as_domain(domain)
    reader = _Reader(placed(table, domain), roles, domain)
    if g is not None and domain is None and np.any(table.cell_size):
        raise unplaced_sides("g", reader.domain, reader.table.cell_size)
    measurements = reader.measurements(f1, f2, g)
    warnings = (*reader.warnings, *check_measurements(measurements))
    return replace(measurements, warnings=warnings, recipe=recipe, projection=table.projection)


def checked_roles(table: Table, chosen: Mapping[str, Any]) -> Roles:
    """Finds the pair's columns, and checks that each role that it needs has a usable one."""
    roles = pair_roles(table, chosen)
    if role_of(table.headers[-1]) == "u" and "t" not in roles and np.any(table.cell_size):
        raise InputError(f"{table.name} is a single grid. Give two, one for u1 and one for u2.")
    in_time = "u" in roles or ("t" in roles and not {"u1", "u2"} & roles.keys())
    readings = ("u",) if in_time else ("u1", "u2")
    require_roles(table, roles, ["x", *["t"] * in_time, *readings], _NAME_THEM)
    for header, count in Counter(each[0] for each in roles.values()).items():
        if count > 1:
            raise InputError(f"{table.name}: column {header!r} has two roles. Give it one.")
    for (header,) in (roles[role] for role in (*"xyz", *readings) if role in roles):
        if np.isnan(table.column(header)).all():
            raise InputError(
                f"{table.name}: column {header!r} holds no numbers. Fill or remove it."
            )
    for both in (("u1", "u2"), ("f1", "f2")):
        columns = [Column(table, roles[role][0], role) for role in both if role in roles]
        FileUnits().check_alike(columns, CONVERT_ONE)
    return roles if in_time else {role: each for role, each in roles.items() if role != "t"}


def column_warnings(table: Table, roles: Roles) -> list[str]:
    """The table's own warnings, and one for each of the pair's columns that has gaps."""
    warnings = list(table.notes)
    for role in (*"xyz", "t", "u", "u1", "u2", *(() if "t" in roles else ("f1", "f2"))):
        header = roles.get(role, [""])[0]
        if header not in table.columns or header in table.faults:
            continue
        if (missing := np.isnan(table.column(header))).any():
            stored = table.columns[header][missing]
            markers = np.unique(stored[np.isfinite(stored)])[:3]
            kinds = ", ".join(["empty", *(f"{marker:g}" for marker in markers)])
            warnings.append(
                f"{table.name}: {missing.sum():,} of {len(missing):,} cells in column "
                f"{header!r} hold no data ({kinds} or NaN) and are left out, the first in "
                f"{table.place(int(missing.argmax()))}."
            )
    return warnings


def _file_name(value: Any) -> str:
    """What a recipe calls a file. It raises TypeError for all that lives only in memory."""
    if isinstance(value, Table) and np.any(value.cell_size):
        raise TypeError  # its name is not that of one file
    return value.name if isinstance(value, Upload | Table) else os.fspath(value)


def template_csv(dimension: int = 2, steady: bool = True) -> str:
    """A table to fill in, with a few points laid out and their values left empty."""
    if dimension not in (1, 2, 3):
        raise InputError(f"A template in {dimension} dimensions is not possible. Use 1, 2 or 3.")
    points = [",".join(point[::-1]) for point in product(("0", "0.5", "1"), repeat=dimension)]
    if steady:
        remark = "# One row per point: u1 is measured under the source f1 and u2 under f2."
        names, rows = "u1,u2", [f"{point},," for point in points]
    else:
        remark = "# One row per point and time: an early window under f1 and a late one under f2."
        names, rows = "t,u", [f"{point},{t}," for t in (0.9, 1, 4.9, 5) for point in points]
    advice = "# Replace these rows with yours: any order and any spacing. Leave gaps empty."
    return "\n".join([remark, advice, f"{','.join(AXES[:dimension])},{names}", *rows, ""])


class _Reader:
    """Reads a pair from the usable rows of its table, and gathers warnings on the way.

    A pair is mostly a dense map, which can spare some rows. So it warns of rows outside the domain
    and of a faulty std, where the reader of surveys refuses them.
    """

    def __init__(self, table: Table, roles: Roles, domain: Domain | None) -> None:
        self.table = table
        self.name = table.name
        self.headers = {role: each[0] for role, each in roles.items()}
        self.warnings = column_warnings(table, roles)
        points = self._places(roles, domain)
        self.times = self._times(roles, points) if "t" in roles else None
        usable = np.isfinite(points).all(axis=1)
        if self.times is not None:
            usable &= np.isfinite(self.times)
        if not usable.any():
            raise InputError(f"No row of {self.name} has both a place and a time. Fill them in.")
        if not usable.all():
            self.warnings.append(
                f"{self.name}: rows that lack a coordinate are left out ({(~usable).sum():,})."
            )
        self.rows = np.flatnonzero(usable)
        if domain is not None:
            self.rows = self.rows[self._inside(domain, points[self.rows])]
        self.points = points[self.rows]
        remedy = "Add points, or for a profile keep one coordinate and name it x."
        self.domain = domain or box_around(self.points, table.cell_size, remedy)

    def _places(self, roles: Roles, domain: Domain | None) -> Array:
        """The coordinates in each row, of which there must be as many as the domain has axes."""
        keeps_z = domain is not None and domain.dimension >= len(roles.keys() & set(AXES))
        points, notes = places_of(self.table, roles, keeps_z)
        self.warnings += notes
        if domain is not None and domain.dimension != points.shape[1]:
            raise refusal(
                f"{self.name} has {counted(points.shape[1], 'coordinate')}, and the domain is "
                f"{domain.dimension}-D. Change the domain or the columns.",
                "domain",
            )
        unused = [header for header in self.table.columns if header not in self.headers.values()]
        if points.shape[1] == 1 and unused:
            self.warnings.append(
                f"{self.name} is read as 1-D. If {unused[0][:30]!r} or another column is a "
                "coordinate, name it y."
            )
        return points

    def _times(self, roles: Roles, points: Array) -> Array:
        """The time in each row. Dates are counted from the first."""
        clock = Clock({})
        has_dates = is_dated(self.table, roles["t"])
        sensor = distinct_rows(np.nan_to_num(points))[1] if has_dates else np.zeros(len(points))
        times = clock.read({self.table: roles["t"]}, sensor)[self.table]
        self.warnings += clock.notes
        if has_dates:
            unit = "seconds" if clock.unit == "s" else clock.unit
            self.warnings.append(
                f"{self.name}: the dates count as {unit} from the first, and so do the results."
            )
        return times

    def _inside(self, domain: Domain, points: Array) -> Array:
        """A mask of the points in the domain. If most lie outside, the domain is wrong."""
        inside = domain.contains(points, ROUNDING)
        outside = f"{(~inside).sum():,} of {len(inside):,} rows of {self.name} lie outside"
        if inside.mean() < 0.5:
            span = box_in_words(domain.lower, domain.upper)
            theirs = box_in_words(points.min(axis=0), points.max(axis=0))
            raise refusal(
                f"{outside} the domain: it spans {span}, and they span {theirs}. Check its place "
                "and units.",
                "domain",
            )
        if not inside.all():
            place = self.table.place(int(self.rows[inside.argmin()]))
            self.warnings.append(f"{outside} the domain and are left out, the first in {place}.")
        return inside

    def measurements(self, f1: Any, f2: Any, g: Any) -> Measurements:
        """Each of f1, f2 and g is as `read_measurements` takes it."""
        lines, std = self.table.line_numbers[self.rows], self._std()
        everywhere = early = late = np.ones(len(self.rows), dtype=bool)
        if self.times is None:
            points, self.point_of_row = self.points, np.arange(len(self.points))
            std = None if std is None else std[None]
            shared = Observation(np.empty(0), NO_SOURCE, lines=lines[None], std=std)
            first = replace(shared, values=self._values("u1")[None], column=self.headers["u1"])
            second = replace(shared, values=self._values("u2")[None], column=self.headers["u2"])
        else:
            readings = Readings.at(
                self.points,
                values=self._values("u"),
                times=self.times[self.rows],
                std=std,
                lines=lines.astype(np.int32),
                column=self.headers["u"],
            )
            points, self.point_of_row = readings.points, readings.sensor
            first, second, warnings = in_windows(self.name, readings)
            self.warnings += warnings
            early = self.times[self.rows] < np.asarray(second.times)[0]
            late = ~early
        first = replace(first, source=self._source("f1", f1, early))
        second = replace(second, source=self._source("f2", f2, late))
        boundary = None if g is None else self._field("g", g, everywhere)
        return Measurements(self.domain, points, first, second, boundary, self.name)

    def _values(self, role: str) -> Array:
        return self.table.column(self.headers[role])[self.rows]

    def _std(self) -> Array | None:
        """The standard deviation in each row, or None unless every reading has a positive one."""
        if (header := self.headers.get("std")) is None:
            return None
        readings = ("u1", "u2") if self.times is None else ("u",)
        is_read = np.isfinite([self._values(role) for role in readings]).any(axis=0)
        if header in self.table.faults or not (self._values("std")[is_read] > 0).all():
            self.warnings.append(
                f"{self.name}: column {header!r} is ignored, since not every reading has a "
                "positive std there."
            )
            return None
        return np.where(is_read, self._values("std"), 1.0)

    def _source(self, name: str, given: Any, rows: Array) -> Field:
        """The source that is `given`, or else the table's own column, within these rows."""
        header = self.headers.get(name)
        if given is None and header is None:
            raise refusal(
                f"The source {name} is missing. Give it as a number or a formula, "
                f"or add a column {name} to {self.name}.",
                name,
            )
        if given is None:
            return self._from_column(name, str(header), rows)
        if header is not None and not (isinstance(given, str) and self.table.find(given) == header):
            self.warnings.append(f"The {name} given is used, and not column {header!r}.")
        return self._field(name, given, rows)

    def _field(self, name: str, given: Any, rows: Array) -> Field:
        """Reads the name of a column, or else a number, a formula or a function."""
        if isinstance(given, str) and given.strip().lower() not in (*AXES, "t"):
            header = self.table.find(given)
            if header is not None and not given.replace(".", "").strip().isdigit():
                return self._from_column(name, header, rows)
        with blaming(name):
            field = as_field(given, name, self.domain)
        if "t" in field.variables and (self.times is None or name == "g"):
            raise refusal(f"{name} depends on t, but here it must be steady. Remove the t.", name)
        return field

    def _from_column(self, name: str, header: str, rows: Array) -> Field:
        """A column as a function of place. Within these rows it must not change in time."""
        values = self.table.column(header)[self.rows]
        known = np.flatnonzero(rows & np.isfinite(values))
        if not len(known):
            raise InputError(f"{self.name}: column {header!r} holds no {name}. Fill it in.")
        own = self.point_of_row[known]
        _, first, index = np.unique(own, return_index=True, return_inverse=True)
        values = values[known]
        changed = np.abs(values - values[first][index]) > 1e-9 * np.abs(values).max()
        if changed.any():
            place = self.table.place(int(self.rows[known[changed.argmax()]]))
            raise refusal(
                f"{self.name}, {place}: column {header!r} changes in time within a window. "
                f"Give {name} as a formula in t instead.",
                name,
            )
        if values.min() == values.max():
            return as_field(values[0], name, self.domain)
        return Sampled(self.points[known[first]], values[first], header)
