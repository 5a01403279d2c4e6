"""Which columns of a survey's table hold the place, the time, the reading and its std."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.headers import plain_name, role_of, split_unit
from explorer.io.tables.dates import has_date_and_time
from explorer.io.tables.table import Table
from explorer.keys import check_keys

ROLES = ("x", "y", "z", "t", "u", "std")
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


def assign_roles(table: Table, chosen: Any, taken: Collection[str] = ()) -> dict[str, list[str]]:
    """Role → its header, or for t possibly a date's and a time's. `taken` columns are sensors."""
    if not isinstance(chosen, Mapping):
        raise InputError('columns is not a table. Write it as { u = "Head", t = "Date" }.')
    check_keys(chosen, ROLES)
    roles = {
        role: [find_column(table, each, role) for each in np.atleast_1d(wanted)]
        for role, wanted in chosen.items()
        if wanted
    }
    free = [h for h in table.headers if h not in taken and not any(h in v for v in roles.values())]
    for role in (role for role in ROLES if role not in chosen):
        found = [header for header in free if _role(header) == role]
        exact = [header for header in found if plain_name(header) == role]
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
