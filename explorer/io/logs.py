"""A rate, a flux, a source or a boundary value that stands in a column beside the readings."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.fields.series import TimeSeries
from explorer.io.file_units import TIMES, Column, Conversion, FileUnits
from explorer.support.arrays import Array
from explorer.support.formatting import counted
from explorer.support.nodata import is_among, looks_like_no_data
from explorer.support.unit_names import meanings

KEYS = ("column", "factor", "hold", "nodata")
_AT_REST = 0.05  # of its largest value, which leaves room for a meter's noise


def logged_series(
    column: Column, times: Array, conversion: Conversion, given: Mapping[str, Any]
) -> tuple[TimeSeries, str]:
    """And how it was read, in words. Only empty cells and the user's own `nodata` are left out."""
    table, header = column.table, column.header
    if not isinstance(hold := given.get("hold", False), bool):
        raise InputError(f"hold is {str(hold)[:40]!r}. Write true or false, without quotes.")
    written = table.as_written(header)
    is_known = np.isfinite(written + times) & ~is_among(written, given.get("nodata", []))
    if not is_known.any():
        raise InputError(f"{table.name} has no value in {header[:40]!r}. Fill it in.")
    is_doubted = is_known & looks_like_no_data(written, is_a_level=column.role == "value")
    if is_doubted.any() and "nodata" not in given:
        row = int(is_doubted.argmax())
        raise InputError(
            f"{column.place}, {table.place(row)}: {written[row]:g} may mark a missing value. If it "
            f"does, add nodata = {written[row]:g} beside column. If it is a value, add nodata = []."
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
    """Without the survey's units nothing is converted, so the column must suit the others."""
    if column.role == "value":
        file_units.check_alike(each for each in conversions if each.role in ("u", "value"))
        return
    unit = conversions[column].unit
    names = set(re.findall(r"[A-Za-z_]+", " ".join(meanings(unit)[1])))
    is_of_another_clock = clock_unit and names & set(TIMES) - {clock_unit}
    if is_of_another_clock or names & {"L", "mL", "gallon", "oil_barrel", "megagallon"}:
        raise InputError(
            f"{column.place} is in {unit}, which does not go with the other units, and a survey "
            'without units converts nothing. Add them, as in units = { length = "m", time = "d", '
            'u = "m" }.'
        )


def refuse_an_early_drive(column: Column, series: TimeSeries) -> None:
    """Where a given state holds at t = 0, whatever ran before that would be lost."""
    early = series.values[series.times < 0]
    if np.abs(early).max(initial=0) > _AT_REST * np.abs(series.values).max():
        raise InputError(
            f"{column.place} is not zero before the start at t = 0, for which initial is given. If "
            "it ran then, move start to where it began. If not, put 0 into those rows."
        )
