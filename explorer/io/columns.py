"""Which columns of a table hold the place, the time, the readings and their std."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.io.tables.dates import has_date_and_time
from explorer.io.tables.table import REPEAT, Table
from explorer.support.arrays import Array
from explorer.support.headers import (
    is_geographic,
    is_known_unit,
    plain_name,
    role_of,
    split_unit,
    standard_unit,
)
from explorer.support.keys import check_keys

ROLES = ("x", "y", "z", "t", "u", "std")
PAIR_ROLES = (*ROLES, "u1", "u2", "f1", "f2")
Roles = dict[str, list[str]]  # each role's header; for t possibly a date's and a time's
_OTHER_NAMES = {
    **dict.fromkeys(("timestamp", "datetime", "date", "date/time", "elapsed", "elapsedtime"), "t"),
    **dict.fromkeys(("seconds", "minutes", "hours", "days"), "t"),
    **dict.fromkeys(("std", "sd", "stdev", "stddev", "ustd", "stdu"), "std"),
}


def _role(header: str) -> str | None:
    """A capital T is a temperature, and x1 beside x2 may well be a sensor."""
    name = plain_name(header)
    if split_unit(header)[0] == "T":
        return "T"
    return _OTHER_NAMES.get(name) or role_of(header)


def find_column(table: Table, wanted: Any, purpose: str) -> str:
    if (header := table.find(str(wanted))) is None:
        raise InputError(
            f"{table.name} has no single column {str(wanted)[:40]!r} for {purpose}. "
            f"Choose from {table.listing}."
        )
    return header


def assign_roles(
    table: Table, chosen: Any, taken: Collection[str] = (), known: Collection[str] = ROLES
) -> Roles:
    """Of the `known` roles. `taken` columns are sensors."""
    if not isinstance(chosen, Mapping):
        raise InputError('columns is not a table. Write it as { u = "Head", t = "Date" }.')
    check_keys(chosen, known)
    roles = {
        role: [find_column(table, each, role) for each in np.atleast_1d(wanted)]
        for role, wanted in chosen.items()
        if wanted
    }
    free = [h for h in table.headers if h not in taken and not any(h in v for v in roles.values())]
    for role in (role for role in known if role not in chosen):
        # Loggers repeat the column of times for each channel. Any other repeat is a rival.
        names = {header: header if role == "t" else header.partition(REPEAT)[0] for header in free}
        found = [header for header in free if _role(names[header]) == role]
        exact = [header for header in found if plain_name(names[header]) == role]
        if role == "t":
            found = _times(table, exact or found, free)
            if not found and ("u" in chosen or any(_role(header) == "u" for header in free)):
                found = [header for header in free if _role(header) == "T"]
        elif len(found := exact or found) > 1:
            raise _rivals(table, role, found)
        if found:
            roles[role] = found
    if roles.get("t"):
        roles["t"] = _with_its_partner(table, roles["t"], free)
    return roles


def pair_roles(table: Table, chosen: Mapping[str, Any]) -> Roles:
    """Beside a steady pair, a column T or time is somebody's temperature or logbook."""
    roles = assign_roles(table, {"t": "", "u": "", **chosen}, known=PAIR_ROLES)
    if {"u1", "u2"} <= roles.keys() and not {"t", "u"} & roles.keys():
        return roles
    times = [h for h in table.columns if _role(h) == role_of(h) == "t" and h not in table.faults]
    evident = {"t": times[0]} if len(times) == 1 and times[0] not in chosen.values() else {}
    return assign_roles(table, evident | dict(chosen), known=PAIR_ROLES)


def require_roles(table: Table, roles: Roles, needed: Collection[str], remedy: str) -> None:
    coordinates = [roles[axis][0] for axis in "xyz" if axis in roles]
    if len(degrees := [*filter(is_geographic, coordinates or table.headers)]) > 1:
        raise InputError(
            f"{table.name}: {degrees[0]!r} and {degrees[1]!r} are degrees, which are no lengths. "
            "Project them to metres, to UTM for example, and name the columns x and y."
        )
    if missing := [role for role in needed if role not in roles]:
        raise InputError(
            f"{table.name} has no column for {' or '.join(missing)}; it has {table.listing}. "
            + remedy
        )


def unit_warnings(table: Table, headers: list[str]) -> list[str]:
    """On columns that must share their unit. It refuses those that surely do not."""
    units = {standard_unit(unit): h for h in headers if (unit := split_unit(h)[1])}
    known = [header for header in units.values() if is_known_unit(split_unit(header)[1])]
    if len(known) > 1:
        raise InputError(
            f"{table.name}: the columns {known[0]!r} and {known[1]!r} are in different units. "
            "Convert one of them."
        )
    if len(units) < 2:
        return []
    first, second, *_ = units.values()
    return [f"{table.name}: the columns {first!r} and {second!r} must be in the same unit."]


def places_of(table: Table, roles: Roles, keeps_z: bool = False) -> tuple[Array, list[str]]:
    """A row for each of the table's, with NaN for a missing coordinate; and warnings."""
    axes = [axis for axis in "xyz" if axis in roles]
    headers = [roles[axis][0] for axis in axes]
    notes = unit_warnings(table, headers)
    if "deg" in (standard_unit(split_unit(header)[1]) for header in headers[:2]):
        notes.append(
            f"{table.name}: the coordinates are in degrees, which distort distances. "
            "Project them, to UTM for example."
        )
    places = np.column_stack([table.column(header) for header in headers])
    if not np.isfinite(places).all(axis=1).any():
        raise InputError(f"No row of {table.name} has all its coordinates. Fill them in.")
    if "z" in axes and not keeps_z and np.nanmin(places[:, -1]) == np.nanmax(places[:, -1]):
        return places[:, :-1], [*notes, f"{table.name}: z is the same in every row and is ignored."]
    if axes == ["x", "z"]:
        notes.append(f"{table.name} has x and z but no y; z is called y from here on.")
    return places, notes


def _rivals(table: Table, role: str, found: list[str]) -> InputError:
    return InputError(
        f"{table.name}: the columns {found[0]!r} and {found[1]!r} could both be {role}. "
        f'Choose one, as in columns = {{ {role} = "{found[0]}" }}.'
    )


def _times(table: Table, named: list[str], free: list[str]) -> list[str]:
    """Numbers that are called times, or else any dates."""
    found = [header for header in named if header not in table.moments]
    found = found or [header for header in free if header in table.moments]
    if len(found) > 1 and len(_with_its_partner(table, found[:1], found)) < len(found):
        raise _rivals(table, "t", found)
    return found[:1]


def _with_its_partner(table: Table, headers: list[str], free: list[str]) -> list[str]:
    """A column of dates and one of times of day belong together, in that order."""
    kinds = {
        header: next((kind for cell in cells if any(kind := has_date_and_time(cell))), None)
        for header, cells in table.moments.items()
    }
    dates, times = (
        [h for h in dict.fromkeys([*headers, *free]) if kinds.get(h) == kind]
        for kind in ((True, False), (False, True))
    )
    if dates and times and headers[0] in (dates[0], times[0]):
        return [dates[0], times[0]]
    return headers[:1]


def unused_numbers(table: Table, roles: Mapping[str, list[str]]) -> list[str]:
    taken = {header for headers in roles.values() for header in headers}
    return [h for h in table.columns if h not in taken and np.isfinite(table.columns[h]).any()]
