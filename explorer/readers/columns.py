"""Which columns of a table hold the place, the time, the readings and what drove them."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from explorer.fem.fields.tabulated import TimeSeries
from explorer.readers.file_units import TIMES, Column, Conversion, FileUnits
from explorer.readers.nodata import is_among, looks_like_no_data
from explorer.readers.tables.table import REPEAT, Table
from explorer.readers.timing.columns import time_columns
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.formatting import counted
from explorer.support.headers import is_geographic, meanings, plain_name, role_of, split_unit
from explorer.support.typed import checked_table, refusal

ROLES = ("x", "y", "z", "t", "u", "std")
PAIR_ROLES = (*ROLES, "u1", "u2", "f1", "f2")
Roles = dict[str, list[str]]  # each role's header; for t, those of all its parts
CONVERT_ONE = "Convert one of them, or correct its header."
_DEGREES = re.compile(r"(?i)°|deg(?:rees?)?(?:.?(?:east|north))?")
_NAMES_OF_STD = ("std", "sd", "stdev", "stddev", "ustd", "stdu")

LOG_KEYS = ("column", "factor", "hold", "nodata")
_AT_REST = 0.05  # of its largest value, which leaves room for a meter's noise


def _role(header: str) -> str | None:
    """The role that a header suggests. A capital T is kept apart, since it may be a temperature."""
    name = plain_name(header)
    if split_unit(header)[0] == "T":
        return "T"
    return "std" if name in _NAMES_OF_STD else role_of(header)


def find_column(table: Table, wanted: Any, purpose: str) -> str:
    """The header that the user means by `wanted`. An error says for which `purpose` it is."""
    if (header := table.find(str(wanted))) is None:
        raise InputError(
            f"{table.name} has no single column {str(wanted)[:40]!r} for {purpose}. "
            f"Choose from {table.listing}."
        )
    return header


def assign_roles(
    table: Table, chosen: Any, taken: Collection[str] = (), known: Collection[str] = ROLES
) -> Roles:
    """Finds the columns for the `known` roles: as `chosen` by the user, or else by their headers.

    A role that is chosen as empty text gets no column. The `taken` columns are sensors.
    """
    checked_table(chosen, "columns", '{ u = "Head", t = "Date" }', known)
    roles = {
        role: [find_column(table, each, role) for each in np.atleast_1d(wanted)]
        for role, wanted in chosen.items()
        if wanted
    }
    free = [h for h in table.headers if h not in taken and not any(h in v for v in roles.values())]
    for role in (role for role in known if role not in (*chosen, "t")):
        names = {header: header.partition(REPEAT)[0] for header in free}
        found = [header for header in free if _role(names[header]) == role]
        exact = [header for header in found if plain_name(names[header]) == role]
        if len(found := exact or found) > 1:
            raise refusal(
                f"{table.name}: the columns {found[0]!r} and {found[1]!r} could both be {role}. "
                f'Choose one, as in columns = {{ {role} = "{found[0]}" }}.',
                "columns",
                role,
            )
        if found:
            roles[role] = found
    if "t" in roles or "t" not in chosen:
        free = [header for header in free if not any(header in each for each in roles.values())]
        times = time_columns(table, roles.get("t", []), free)
        if not times and "u" in roles:
            times = [header for header in free if _role(header) == "T"][:1]
        roles |= {"t": times} if times else {}
    return roles


def pair_roles(table: Table, chosen: Mapping[str, Any]) -> Roles:
    """Finds the columns of the paper's pair: u1 and u2 if it is steady, and else t and u.

    Beside a steady pair, a column T or time is somebody's temperature or logbook.
    """
    roles = assign_roles(table, {"t": "", "u": "", **chosen}, known=PAIR_ROLES)
    if {"u1", "u2"} <= roles.keys() and not {"t", "u"} & roles.keys():
        return roles
    times = [h for h in table.columns if _role(h) == role_of(h) == "t" and h not in table.faults]
    evident = {"t": times[0]} if len(times) == 1 and times[0] not in chosen.values() else {}
    return assign_roles(table, evident | dict(chosen), known=PAIR_ROLES)


def require_roles(table: Table, roles: Roles, needed: Collection[str], remedy: str) -> None:
    """Refuses a table that lacks a `needed` column, or has latitudes and longitudes."""
    coordinates = [roles[axis][0] for axis in "xyz" if axis in roles]
    if len(degrees := [*filter(is_geographic, coordinates or table.headers)]) > 1:
        raise InputError(
            f"{table.name}: {degrees[0]!r} and {degrees[1]!r} are degrees, which are no lengths. "
            "Project them to metres, to UTM for example, and name the columns x and y."
        )
    if missing := [role for role in needed if role not in roles]:
        raise refusal(
            f"{table.name} has no column for {' or '.join(missing)}; it has {table.listing}. "
            + remedy,
            "columns",
            missing[0],
        )


def places_of(
    table: Table, roles: Roles, keeps_z: bool = False, scales: Sequence[float] | None = None
) -> tuple[Array, list[str]]:
    """The coordinates of each row of a table, with NaN where one is missing, and warnings.

    Without `scales`, which convert them, the coordinates must share their unit. A z that never
    changes is dropped, unless `keeps_z` is set.
    """
    axes = [axis for axis in "xyz" if axis in roles]
    headers = [roles[axis][0] for axis in axes]
    if any(_DEGREES.fullmatch(split_unit(header)[1]) for header in headers[:2]):
        raise InputError(
            f"{table.name}: the coordinates are in degrees, which are no lengths. Project them to "
            "metres, to UTM for example."
        )
    places = np.column_stack([table.column(header) for header in headers])
    if scales is None:
        FileUnits().check_alike([Column(table, roles[e][0], e) for e in axes], CONVERT_ONE)
    else:
        places *= scales
    if not np.isfinite(places).all(axis=1).any():
        raise InputError(f"No row of {table.name} has all its coordinates. Fill them in.")
    if "z" in axes and not keeps_z and np.nanmin(places[:, -1]) == np.nanmax(places[:, -1]):
        return places[:, :-1], [f"{table.name}: z is the same in every row and is ignored."]
    if axes == ["x", "z"]:
        return places, [f"{table.name} has x and z but no y; z is called y from here on."]
    return places, []


def unused_numbers(table: Table, roles: Mapping[str, list[str]]) -> list[str]:
    """The columns of numbers that have no role, but for one that only counts a record's rows."""
    taken = {header for headers in roles.values() for header in headers}
    return [
        header
        for header, values in table.columns.items()
        if header not in taken and np.isfinite(values).any()
        if not ("t" in roles and len(values) > 5 and (np.diff(values) == 1).all())
    ]


def logged_series(
    column: Column, times: Array, conversion: Conversion, given: Mapping[str, Any]
) -> tuple[TimeSeries, str]:
    """Reads a column that drove the experiment as a function of time, and says in words how.

    Only empty cells and the user's own `nodata` are left out, since any number may be a rate.
    """
    table, header = column.table, column.header
    if not isinstance(hold := given.get("hold", False), bool):
        raise refusal(f"hold is {str(hold)[:40]!r}. Write true or false, without quotes.", "hold")
    written = table.as_written(header)
    is_known = np.isfinite(written + times) & ~is_among(written, given.get("nodata", []))
    if not is_known.any():
        raise InputError(f"{table.name} has no value in {header[:40]!r}. Fill it in.")
    is_doubted = is_known & looks_like_no_data(written, is_a_level=column.role == "value")
    if is_doubted.any() and "nodata" not in given:
        row = int(is_doubted.argmax())
        raise refusal(
            f"{column.place}, {table.place(row)}: {written[row]:g} may mark a missing value. If it "
            f"does, add nodata = {written[row]:g} beside column. If it is a value, add "
            "nodata = [].",
            "nodata",
        )
    distinct, which = np.unique(times[is_known], return_inverse=True)
    values = conversion(written[is_known])
    words = f"{header[:60]!r}; {conversion.words}; "
    if hold:  # of two rows at the instant of a switch, the later one holds
        latest = np.zeros(len(distinct))
        latest[which] = values
        series = TimeSeries.held(distinct, latest, header)
        words += "each value holds until the next"
    else:
        series = TimeSeries(distinct, np.bincount(which, values) / np.bincount(which), header)
        words += "linear between its rows"
    gaps = int((~is_known).sum())
    return series, words + f"; {counted(gaps, 'row')} without a value" * bool(gaps)


def refuse_unconverted(
    column: Column, conversions: Mapping[Column, Conversion], file_units: FileUnits, clock_unit: str
) -> None:
    """Refuses a logged column whose unit does not suit the others, in a survey without units."""
    if column.role == "value":
        file_units.check_alike(each for each in conversions if each.role in ("u", "value"))
        return
    unit = conversions[column].unit
    names = set(re.findall(r"[A-Za-z_]+", " ".join(meanings(unit)[1])))
    is_of_another_clock = clock_unit and names & set(TIMES) - {clock_unit}
    if is_of_another_clock or names & {"L", "mL", "gallon", "oil_barrel", "megagallon"}:
        raise refusal(
            f"{column.place} is in {unit}, which does not go with the other units, and a survey "
            'without units converts nothing. Add them, as in units = { length = "m", time = "d", '
            'u = "m" }.',
            "units",
        )


def refuse_an_early_drive(column: Column, series: TimeSeries) -> None:
    """Refuses a drive that ran before t = 0, since the given initial state would erase it."""
    early = series.values[series.times < 0]
    if np.abs(early).max(initial=0) > _AT_REST * np.abs(series.values).max():
        raise InputError(
            f"{column.place} is not zero before the start at t = 0, for which initial is given. If "
            "it ran then, move start to where it began. If not, put 0 into those rows."
        )
