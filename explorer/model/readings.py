"""What the sensors of one experiment read."""

from dataclasses import dataclass

import numpy as np

from explorer.arrays import Array
from explorer.lazy import lazy
from explorer.records import Record


class Outlier(Record):
    """A reading that was set aside.

    It has `line` (from 1; None without a file), `column`, `experiment`, `sensor` (its name or
    None), `at`, `t` and `value`.
    """

    @property
    def label(self) -> str:
        """With a file for each sensor, the column alone would not say where to look."""
        is_file = self["sensor"] not in (None, self["column"])
        return repr(self["column"][:40]) + f" of {str(self['sensor'])[-40:]}" * is_file


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Readings:
    """One entry per reading, in any order. A gap is simply no entry."""

    points: Array  # (sensors, dimension)
    sensor: Array  # which of them
    values: Array
    times: Array | None = None  # None: a steady state
    std: Array | None = None
    names: tuple[str, ...] | None = None  # of the sensors
    lines: Array | None = None  # where each reading stands in its file
    column: str | None = None  # their header, unless each sensor's name is one
    ignored: Array | None = None  # a mask of repeats and outliers
    std_is_relative: bool = False  # so it only says how the readings compare

    @lazy
    def frames(self) -> tuple[Array, Array]:
        """The distinct times, and each reading's number among them."""
        if self.times is None:
            return np.zeros(1), np.zeros(len(self.values), np.intp)
        times, frame = np.unique(self.times, return_inverse=True)
        return times, frame

    @lazy
    def kept(self) -> Array:
        return np.ones(len(self.values), bool) if self.ignored is None else ~self.ignored

    def outliers(self, experiment: int, mask: Array) -> list[Outlier]:
        return [
            Outlier(
                line=None if self.lines is None else int(self.lines[k]),
                column=self.column or (self.names[self.sensor[k]] if self.names else "u"),
                experiment=experiment,
                sensor=self.names and self.names[self.sensor[k]],
                at=self.points[self.sensor[k]].tolist(),
                t=None if self.times is None else float(self.times[k]),
                value=float(self.values[k]),
            )
            for k in np.flatnonzero(mask)
        ]

    def name_of(self, sensor: int) -> str:
        return self.names[sensor] if self.names else place_of(self.points[sensor])

    def series(self, sensor: int) -> tuple[Array, Array]:
        """One sensor's times and values, with repeated times averaged."""
        own = (self.sensor == sensor) & self.kept
        frames, which = np.unique(self.frames[1][own], return_inverse=True)
        return self.frames[0][frames], np.bincount(which, self.values[own]) / np.bincount(which)

    def __repr__(self) -> str:
        return f"<Readings: {len(self.values)} from {len(self.points)} sensors>"


def place_of(point: Array | tuple[float, ...]) -> str:
    return f"({', '.join(f'{x:.10g}' for x in point)})"
