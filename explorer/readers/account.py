"""How an experiment's files were read, in words."""

from collections.abc import Mapping, Sequence

import numpy as np

from explorer.readers.file_units import Column, Conversion
from explorer.readers.tables.table import Table
from explorer.readers.timing.clock import Clock
from explorer.readers.timing.columns import SECONDS_IN, unused_times
from explorer.support.arrays import Array
from explorer.support.formatting import counted

_MOST_NAMED = 12


def listed(headers: Sequence[str]) -> str:
    more = len(headers) - _MOST_NAMED
    return ", ".join(repr(each[:60]) for each in headers[:_MOST_NAMED]) + f" and {more} more" * (
        more > 0
    )


def _step(times: Array, clock: Clock) -> str:
    steps = np.diff(np.unique(times))
    if not len(steps):
        return "none"
    usual = float(np.median(steps))
    length = SECONDS_IN.get(clock.unit)
    unit = clock.unit
    if length:  # in the largest unit that it fills
        unit = max(
            SECONDS_IN,
            key=lambda each: SECONDS_IN[each] * (SECONDS_IN[each] <= 1.001 * usual * length),
        )
    scale = length / SECONDS_IN[unit] if length else 1.0
    low, middle, high = (f"{scale * each:.4g}" for each in (steps.min(), usual, steps.max()))
    text = f"{middle} {unit}".strip()
    return text if low == high else f"{text} in the median, from {low} to {high}"


def about_time(table: Table, headers: Sequence[str], times: Array, clock: Clock) -> dict[str, str]:
    """`times` are those of the readings that are used."""
    lines = {"Time": " + ".join(repr(each[:60]) for each in headers)}
    if table in clock.unit_in_words:
        lines["Time"] += f", {clock.unit_in_words[table]}"
    if unused := unused_times(table, headers):
        lines["Time"] += f", and not {listed(unused)}"
    for label, t in (("First", times.min()), ("Last", times.max())) if len(times) else ():
        stamp = clock.in_words(t)
        plain = f"t = {t:.6g} {clock.unit}".strip()
        lines[label] = plain if plain.endswith(f"= {stamp}") else f"{stamp}, or {plain}"
    return lines | {"Step": _step(times, clock)}


def about_units(columns: Sequence[Column], conversions: Mapping[Column, Conversion]) -> str:
    """It names the columns only if they were not all treated alike."""
    headers: dict[str, list[str]] = {}
    for column in columns:
        headers.setdefault(conversions[column].words, []).append(column.header)
    if len(headers) == 1:
        return next(iter(headers))
    return ". ".join(f"{listed(own)}: {words}" for words, own in headers.items())


def about_omissions(table: Table, counts: Mapping[str, int], used: Sequence[str]) -> dict[str, str]:
    """`counts` has the readings that are left out, by why."""
    parts = [f"{counted(count, 'reading')} {why}" for why, count in counts.items() if count]
    if table.rows_skipped:
        parts.append(f"{counted(table.rows_skipped, 'line')} without readings")
    filled = [h for h in table.headers if h in table.faults or np.isfinite(table.columns[h]).any()]
    if others := [header for header in filled if header not in used]:
        parts.append(f"the column{'s' * (len(others) > 1)} {listed(others)}")
    return {"Left out": "; ".join(parts) or "nothing"}
