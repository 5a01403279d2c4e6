"""A table of numbers as read from a file, and the roles that its columns play."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from explorer import limits
from explorer.arrays import Array
from explorer.errors import InputError
from explorer.headers import (
    ROLES,
    is_geographic,
    is_known_unit,
    plain_name,
    role_of,
    split_unit,
    standard_unit,
)
from explorer.nodata import marks_no_data

MOST_COLUMNS = 1_000
MOST_CELLS = 50_000_000
PREVIEW_ROWS = 10
_REPEAT = " · column "  # sets a repeated header apart


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Reading never needs the roles, so a user can see a table first and assign them after."""

    name: str
    headers: tuple[str, ...]  # of all columns; distinct
    columns: Mapping[str, Array]  # the numeric ones; NaN where a cell is empty
    rows_read: int
    rows_skipped: int = 0  # titles, comments and blank rows
    faults: Mapping[str, str] = field(default_factory=dict)  # why each other column is unusable
    preview: tuple[tuple[str, ...], ...] = ()  # the first rows, as text
    lines: Array | None = None  # where each row stands in the file
    notes: tuple[str, ...] = ()  # warnings that hold whatever the roles
    moments: Mapping[str, Sequence[str]] = field(default_factory=dict)  # columns of dates, as text
    chosen: Mapping[str, str | None] = field(default_factory=dict)
    # Of a table that was made from grids:
    cell_size: Array | float = 0.0  # if its points are the centres of their cells
    pixels: tuple[int, ...] = ()  # their shape, if the coordinates only count pixels
    frames: int = 0  # their number, if t only counts them
    projection: Mapping[str, Any] | None = None

    def assign(self, columns: Mapping[str, str | None] | None) -> "Table":
        """The same table with these roles set. None or "" leaves a role without a column."""
        chosen = dict(self.chosen)
        for role, wanted in (columns or {}).items():
            if role not in ROLES:
                raise InputError(f"There is no role {role!r}. Use one of {', '.join(ROLES)}.")
            chosen[role] = self.find(wanted) if wanted else None
            if wanted and chosen[role] is None:
                raise InputError(
                    f"{self.name} has no single column {wanted!r}. Choose from {self.listing}."
                )
        return replace(self, chosen=chosen)

    def find(self, wanted: str) -> str | None:
        """The header meant, with or without its unit and in any letter case."""
        if wanted in self.headers:
            return wanted
        name = str(wanted).strip().lower()
        found = [h for h in self.headers if name in (h.lower(), split_unit(h)[0].lower())]
        return found[0] if len(found) == 1 else None

    @cached_property
    def _candidates(self) -> dict[str, list[str]]:
        candidates = {role: [header] for role, header in self.chosen.items() if header}
        free = [header for header in self.headers if header not in self.chosen.values()]
        names = {header: header.partition(_REPEAT)[0] for header in free}
        for role in set(ROLES) - set(self.chosen):
            found = [header for header in free if role_of(names[header]) == role]
            if found := [header for header in found if plain_name(names[header]) == role] or found:
                candidates[role] = found
        # Beside a steady pair, a column T or time is somebody's temperature or logbook.
        in_time = self.chosen.get("t") or self.chosen.get("u")
        if "u1" in candidates and "u2" in candidates and not in_time:
            return {role: found for role, found in candidates.items() if role not in ("t", "u")}
        return candidates

    @property
    def roles(self) -> dict[str, str]:
        """Role → header, for each role that exactly one column claims."""
        found = self._candidates
        return {role: found[role][0] for role in ROLES if len(found.get(role, ())) == 1}

    @property
    def units(self) -> dict[str, str]:
        """Role → unit, where a header gives one."""
        units = {role: split_unit(header)[1] for role, header in self.roles.items()}
        return {role: unit for role, unit in units.items() if unit}

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(axis for axis in "xyz" if axis in self.roles)

    @property
    def steady(self) -> bool:
        return not {"t", "u"} <= self.roles.keys()

    def values(self, role: str) -> Array:
        """The column in this role, with NaN for whatever is missing or marks no data."""
        return self.column(self.roles[role])

    def column(self, header: str) -> Array:
        if header in self.faults:
            raise InputError(self.faults[header])
        values = self.columns[header]
        return np.where(np.isfinite(values) & ~marks_no_data(values), values, np.nan)

    @property
    def line_numbers(self) -> Array:
        return np.arange(1, self.rows_read + 1) if self.lines is None else self.lines

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        warnings = list(self.notes)
        for role, header in self.roles.items():
            if header in self.faults or (role in ("f1", "f2") and not self.steady):
                continue
            missing = np.isnan(self.values(role))
            if missing.any():
                stored = self.columns[header][missing]
                markers = np.unique(stored[np.isfinite(stored)])[:3]
                kinds = ", ".join(["empty", *(f"{marker:g}" for marker in markers)])
                warnings.append(
                    f"{self.name}: {missing.sum():,} of {len(missing):,} cells in column "
                    f"{header!r} hold no data ({kinds} or NaN) and are left out, the first in "
                    f"{self.place(int(missing.argmax()))}."
                )
        for first, second in self._unit_conflicts():
            warnings.append(
                f"{self.name}: the columns {first!r} and {second!r} must be in the same unit."
            )
        if "deg" in map(standard_unit, (self.units.get(axis, "") for axis in "xy")):
            warnings.append(
                f"{self.name}: the coordinates are in degrees, which distort distances. "
                "Project them, to UTM for example."
            )
        return tuple(warnings)

    def require_roles(self) -> None:
        """Refuse a table that does not hold one usable column for each role it needs."""
        for role, found in self._candidates.items():
            if len(found) > 1:
                raise InputError(
                    f"{self.name}: the columns {found[0]!r} and {found[1]!r} both claim to be "
                    f"{role}. Rename or remove one."
                )
        roles = self.roles
        self.refuse_degrees([roles[axis] for axis in self.axes])
        in_time = "u" in roles or ("t" in roles and not {"u1", "u2"} & roles.keys())
        needed = ("x", "t", "u") if in_time else ("x", "u1", "u2")
        if missing := [role for role in needed if role not in roles]:
            raise InputError(
                f"{self.name} has no column for {', '.join(missing)}; it has {self.listing}. "
                "Name the columns x[,y[,z]],u1,u2 or x[,y[,z]],t,u in a header row, or assign "
                'them, as in columns={"u1": "Head 2019"}.'
            )
        for header, count in Counter(roles.values()).items():
            if count > 1:
                raise InputError(f"{self.name}: column {header!r} has two roles. Give it one.")
        for role in (*self.axes, *needed):
            if np.isnan(self.values(role)).all():
                raise InputError(
                    f"{self.name}: column {roles[role]!r} holds no numbers. Fill or remove it."
                )
        for pair in self._unit_conflicts():
            if all(is_known_unit(split_unit(header)[1]) for header in pair):
                raise InputError(
                    f"{self.name}: the columns {pair[0]!r} and {pair[1]!r} are in different "
                    "units. Convert one of them."
                )

    def refuse_degrees(self, coordinates: Sequence[str]) -> None:
        """`coordinates` are the headers taken for x, y and z, if any."""
        if len(found := [*filter(is_geographic, coordinates or self.headers)]) > 1:
            raise InputError(
                f"{self.name}: {found[0]!r} and {found[1]!r} are degrees, which are no lengths. "
                "Project them to metres, to UTM for example, and name the columns x and y."
            )

    def _unit_conflicts(self) -> list[tuple[str, str]]:
        units, roles = self.units, self.roles
        return [
            (roles[a], roles[b])
            for a, b in (("x", "y"), ("x", "z"), ("y", "z"), ("u1", "u2"), ("f1", "f2"))
            if a in units and b in units and standard_unit(units[a]) != standard_unit(units[b])
        ]

    @property
    def listing(self) -> str:
        shown = [repr(header[:30]) for header in self.headers[:12]]
        return ", ".join(shown) + ", ..." * (len(self.headers) > 12)

    def __repr__(self) -> str:
        return f"<Table {self.name!r}: {self.rows_read} rows of {self.listing}>"


def distinct_headers(cells: Sequence[str]) -> tuple[str, ...]:
    headers: list[str] = []
    for number, cell in enumerate(cells, 1):
        header = " ".join(cell.split()) or f"column {number}"
        while header in headers:
            header += f"{_REPEAT}{number}"
        headers.append(header)
    return tuple(headers)


def check_size(name: str, rows: int, columns: int = 1) -> None:
    for count, limit, what in (
        (rows, limits.TABLE_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{name} has more than {limit:,} {what}, which is the limit. "
                "Thin out the data or drop unused columns."
            )
