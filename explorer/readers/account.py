"""How an experiment's files were read, in words."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from explorer.readers.columns import Roles
from explorer.readers.file_units import Column, Conversion
from explorer.readers.tables.table import Table
from explorer.readers.timing.clock import Clock
from explorer.readers.timing.columns import SECONDS_IN, unused_times
from explorer.support.arrays import Array
from explorer.support.formatting import counted

_MOST_NAMED = 12


def listed(headers: Sequence[str]) -> str:
    """Quotes the first few headers, and counts the rest."""
    more = len(headers) - _MOST_NAMED
    named = ", ".join(repr(each[:60]) for each in headers[:_MOST_NAMED])
    return f"{named} and {more} more" if more > 0 else named


@dataclass(eq=False)
class Account:
    """What a reader notes of one table while it reads, for `check` and the reports to show."""

    table: Table
    roles: Roles
    times: Array | None  # of the readings that are used
    headers: list[str] = field(default_factory=list)  # of the readings
    omitted: Counter[str] = field(default_factory=Counter)  # by why
    count: int = 0
    is_averaged: bool = False
    logged: dict[str, str] = field(default_factory=dict)  # how rates and the like were read

    def in_words(self, clock: Clock, conversions: Mapping[Column, Conversion]) -> dict[str, str]:
        """One line of text under each of the labels File, Time, Readings, Unit and so on."""
        lines = {"File": self.table.name, **self._about_time(clock)}
        own = {column: each for column, each in conversions.items() if column.table is self.table}
        if axes := [column for column in own if column.role in ("x", "y", "z")]:
            lines["Places"] = f"{listed([each.header for each in axes])}; {_about_units(axes, own)}"
        lines["Readings"] = f"{self.count:,} from {listed(self.headers)}"
        lines["Readings"] += ", averaged in bins" * self.is_averaged
        if "std" in self.roles:
            lines["Readings"] += f", weighed by {listed(self.roles['std'])}"
        lines["Unit"] = _about_units([column for column in own if column.role == "u"], own)
        lines |= {name[0].upper() + name[1:]: words for name, words in self.logged.items()}
        used = {column.header for column in own}.union(*self.roles.values())
        return lines | {"Left out": self._omissions(used)}

    def _about_time(self, clock: Clock) -> dict[str, str]:
        table, times = self.table, self.times
        if times is None:
            return {"Time": "none, so it is steady"}
        lines = {"Time": " + ".join(repr(each[:60]) for each in self.roles["t"])}
        if table in clock.unit_in_words:
            lines["Time"] += f", {clock.unit_in_words[table]}"
        if unused := unused_times(table, self.roles["t"]):
            lines["Time"] += f", and not {listed(unused)}"
        for label, t in (("First", times.min()), ("Last", times.max())) if len(times) else ():
            stamp = clock.in_words(t)
            plain = f"t = {t:.6g} {clock.unit}".strip()
            lines[label] = plain if plain.endswith(f"= {stamp}") else f"{stamp}, or {plain}"
        return lines | {"Step": _step(times, clock)}

    def _omissions(self, used: Collection[str]) -> str:
        table = self.table
        parts = [f"{counted(n, 'reading')} {why}" for why, n in self.omitted.items() if n]
        if table.rows_skipped:
            parts.append(f"{counted(table.rows_skipped, 'line')} without readings")
        unused = (header for header in table.headers if header not in used)
        if others := [
            h for h in unused if h in table.faults or np.isfinite(table.columns[h]).any()
        ]:
            parts.append(f"the column{'s' * (len(others) > 1)} {listed(others)}")
        return "; ".join(parts) or "nothing"


def _step(times: Array, clock: Clock) -> str:
    steps = np.diff(np.unique(times))
    if not len(steps):
        return "none"
    usual = float(np.median(steps))
    unit, scale = clock.unit, 1.0
    if length := SECONDS_IN.get(unit):  # it is told in the largest unit that it fills
        filled = {
            name: each * (each <= 1.001 * usual * length) for name, each in SECONDS_IN.items()
        }
        unit = max(filled, key=filled.__getitem__)
        scale = length / SECONDS_IN[unit]
    low, middle, high = (f"{scale * each:.4g}" for each in (steps.min(), usual, steps.max()))
    text = f"{middle} {unit}".strip()
    return text if low == high else f"{text} in the median, from {low} to {high}"


def _about_units(columns: Sequence[Column], conversions: Mapping[Column, Conversion]) -> str:
    """It names the columns only if they were not all treated alike."""
    headers: dict[str, list[str]] = {}
    for column in columns:
        headers.setdefault(conversions[column].words, []).append(column.header)
    if len(headers) == 1:
        return next(iter(headers))
    return ". ".join(f"{listed(own)}: {words}" for words, own in headers.items())
