"""What the sensors of one experiment read."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, ClassVar

import numpy as np

from explorer.fem.domains import REST
from explorer.fem.fields.formulas import Zones
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.caching import lazy, without_lazy_values
from explorer.support.records import Record
from explorer.support.typed import check_count

_PER_READING = ("values", "times", "std", "lines", "ignored", "baseline")


class Outlier(Record):
    """A reading that was set aside.

    It has `line` (from 1; None without a file), `column`, `experiment`, `sensor` (its name or
    None), `at`, `t` and `value`.
    """

    @property
    def label(self) -> str:
        """Names its column, and its file too where each sensor has one of its own."""
        is_file = self["sensor"] not in (None, self["column"])
        return repr(self["column"][:40]) + f" of {str(self['sensor'])[-40:]}" * is_file


@dataclass(frozen=True)
class Terminal:
    """Where a sensor is connected: to a place, or to the body of that name there."""

    place: tuple[float, ...]
    body: str = ""

    def stored(self) -> Any:
        return self.body or list(self.place)

    @property
    def in_words(self) -> str:
        return self.body or place_of(self.place)


@dataclass(frozen=True, kw_only=True)
class Flow(Terminal):
    """The total flow into the medium `through` a side or a body. Its place is only for pictures."""

    through: str

    def stored(self) -> Any:
        return {"flux": self.through}

    @property
    def in_words(self) -> str:
        return f"the flow through {self.through}"


@dataclass(frozen=True, kw_only=True)
class Mean(Terminal):
    """The mean of u over the first zone of `region`, in which its place lies."""

    region: Zones
    corners: tuple[tuple[float, ...], ...]  # the lowest and the highest of a box around it

    def stored(self) -> Any:
        text = next(iter(self.region.stored().values()))
        return {"mean": "all" if text == REST else text}

    @property
    def in_words(self) -> str:
        return f"the mean over {self.stored()['mean']}"


@dataclass(frozen=True)
class Wire:
    """A sensor reads at its first terminal, less what it reads at any second one."""

    at: Terminal
    minus: Terminal | None = None

    @property
    def terminals(self) -> list[Terminal]:
        return [self.at, self.minus] if self.minus else [self.at]

    def stored(self) -> Any:
        """Its entry in the table `sensors`."""
        if self.minus is None:
            return self.at.stored()
        return {"at": self.at.stored(), "minus": self.minus.stored()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Readings:
    """The readings of one experiment, as arrays with one entry for each, in any order.

    Reading k is the value `values[k]`, which the sensor at `points[sensor[k]]` read at `times[k]`.
    A gap is simply no entry.
    """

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
    wiring: tuple[Wire, ...] | None = None  # of each sensor, if any reads more than a place
    baseline: Array | None = None  # what each reading was on a uniform medium

    fewest_sensors: ClassVar[int] = 1  # with which a method can work

    @classmethod
    def at(cls, places: Array, **entries: Any) -> "Readings":
        """Makes readings from one place for each. Those at equal places share a sensor."""
        first_rows, sensor = distinct_rows(places)
        return cls(points=places[first_rows], sensor=sensor, **entries)

    @classmethod
    def blank(cls, points: Array, times: Array | None, **labels: Any) -> "Readings":
        """Zeros for every sensor at every time, frame by frame, for a simulation to fill in."""
        frames = 1 if times is None else len(times)
        check_count(frames * len(points), limits.READINGS, "readings")
        return cls(
            points=points,
            sensor=np.tile(np.arange(len(points)), frames),
            values=np.zeros(frames * len(points)),
            times=None if times is None else np.repeat(times, len(points)),
            **labels,
        )

    @property
    def ends(self) -> list[Terminal]:
        """The wiring's terminals: each sensor's first, and then the second of each difference."""
        wiring = self.wiring or ()
        return [each.at for each in wiring] + [each.minus for each in wiring if each.minus]

    @property
    def is_difference(self) -> Array:
        """A mask of the sensors that read the difference between two terminals."""
        if self.wiring is None:
            return np.zeros(len(self.points), bool)
        return np.array([each.minus is not None for each in self.wiring])

    @property
    def terminals(self) -> Array:
        """The places of all terminals: each sensor's own, then the second of each difference."""
        seconds = [each.place for each in self.ends[len(self.points) :]]
        return np.vstack([self.points, seconds]) if seconds else self.points

    @property
    def reads_a_body(self) -> Array:
        """A mask of the `terminals` that read the level in a body, and not u in the medium."""
        if self.wiring is None:
            return np.zeros(len(self.points), bool)
        return np.array([bool(each.body) for each in self.ends])

    @property
    def is_calibrated(self) -> bool:
        """Whether `std` says how large the noise is."""
        return self.std is not None and not self.std_is_relative

    @property
    def is_flow(self) -> Array:
        """A mask of the sensors that read a flow."""
        return self._are(Flow)[: len(self.points)]

    @property
    def is_functional(self) -> Array:
        """A mask of the `terminals` that read a flow or a mean."""
        return self._are((Flow, Mean))

    @property
    def is_a_point(self) -> Array:
        """A mask of the `terminals` that read u at their own place in the medium."""
        return ~(self.reads_a_body | self.is_functional)

    @property
    def is_zero_at_rest(self) -> Array:
        """A mask of the sensors that read nothing at rest, whatever its level."""
        return self.is_difference | self.is_flow

    @property
    def has_indirect_sensors(self) -> bool:
        """Whether any sensor reads a difference, a flow or a mean, and so no single level."""
        return bool(self.is_difference.any() or self.is_functional.any())

    @property
    def gauges(self) -> list[str]:
        """The names of the sides and bodies whose flow is read."""
        return [each.through for each in self.ends if isinstance(each, Flow)]

    @property
    def means(self) -> list[Mean]:
        """The terminals that read a mean."""
        return [each for each in self.ends if isinstance(each, Mean)]

    def _are(self, kinds: type | tuple[type, ...]) -> Array:
        if self.wiring is None:
            return np.zeros(len(self.points), bool)
        return np.array([isinstance(each, kinds) for each in self.ends])

    @lazy
    def frames(self) -> tuple[Array, Array]:
        """The distinct times, and each reading's number among them."""
        if self.times is None:
            return np.zeros(1), np.zeros(len(self.values), np.intp)
        times, frame = np.unique(self.times, return_inverse=True)
        return times, frame

    @lazy
    def kept(self) -> Array:
        """A mask of the readings that are not set aside."""
        return np.ones(len(self.values), bool) if self.ignored is None else ~self.ignored

    @property
    def size(self) -> int:
        """How many numbers are held, which for a table includes its gaps."""
        return len(self.values)

    @property
    def steady(self) -> bool:
        return self.times is None

    def ignoring(self, mask: Array) -> "Readings":
        """The same readings, with those of the mask set aside as well."""
        return replace(self, ignored=mask | ~self.kept)

    def of_sensors(self, mask: Array) -> "Readings":
        """Only the readings of the sensors in the mask, which are numbered afresh."""
        own = mask[self.sensor]
        entries: dict[str, Any] = {key: _chosen(getattr(self, key), own) for key in _PER_READING}
        return replace(
            self,
            points=self.points[mask],
            sensor=(mask.cumsum() - 1)[self.sensor[own]],
            wiring=self.wiring and tuple(compress(self.wiring, mask)),
            names=self.names and tuple(compress(self.names, mask)),
            **entries,
        )

    def outliers(self, experiment: int, mask: Array) -> list[Outlier]:
        """A record of each reading in the mask, for the experiment of that number from 1."""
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
        """A sensor's name, or its place if it has none."""
        return self.names[sensor] if self.names else place_of(self.points[sensor])

    def series(self, sensor: int) -> tuple[Array, Array]:
        """One sensor's times and values, with repeated times averaged."""
        own = (self.sensor == sensor) & self.kept
        frames, which = np.unique(self.frames[1][own], return_inverse=True)
        return self.frames[0][frames], np.bincount(which, self.values[own]) / np.bincount(which)

    def __repr__(self) -> str:
        return f"<Readings: {len(self.values)} from {len(self.points)} sensors>"


class DenseReadings(Readings):
    """Readings that are held as a `table` of frames × sensors, with NaN for a gap.

    The paper's windows hold millions of values, so the entries per reading are made on demand.
    """

    table: Array
    instants: Array | None  # of the frames; None for a steady state
    line_table: Array | None
    std_table: Array | None

    fewest_sensors = 10

    __getstate__ = without_lazy_values

    def __init__(
        self,
        points: Array,
        table: Array,
        instants: Array | None,
        line_table: Array | None,
        std_table: Array | None,
        column: str | None,
    ) -> None:
        vars(self).update(points=points, table=table, instants=instants, column=column)
        vars(self).update(line_table=line_table, std_table=std_table)

    @lazy
    def is_read(self) -> Array:
        return np.isfinite(self.table)

    def _listed(self, table: Array | None) -> Array | None:
        """The entries of a table that has this layout, one for each reading."""
        return None if table is None else np.broadcast_to(table, self.table.shape)[self.is_read]

    @lazy
    def sensor(self) -> Array:
        return np.nonzero(self.is_read)[1]

    @lazy
    def values(self) -> Array:
        return self.table[self.is_read]

    @lazy
    def times(self) -> Array | None:
        return None if self.instants is None else self._listed(self.instants[:, None])

    @lazy
    def std(self) -> Array | None:
        return self._listed(self.std_table)

    @lazy
    def lines(self) -> Array | None:
        return self._listed(self.line_table)

    @property
    def size(self) -> int:
        return self.table.size

    @property
    def steady(self) -> bool:
        return self.instants is None

    def with_table(self, table: Array) -> "DenseReadings":
        """Other values at the same places and times."""
        return DenseReadings(
            self.points, table, self.instants, self.line_table, self.std_table, self.column
        )

    def ignoring(self, mask: Array) -> "DenseReadings":
        table = self.table.copy()
        table[self.is_read] = np.where(mask, np.nan, self.values)
        return self.with_table(table)

    def of_sensors(self, mask: Array) -> "DenseReadings":
        """Only the columns of these sensors, which may also be given by their numbers."""
        points, table = self.points[mask], self.table[:, mask]
        lines, std = _chosen(self.line_table, mask), _chosen(self.std_table, mask)
        return DenseReadings(points, table, self.instants, lines, std, self.column)


def _chosen(values: Array | None, mask: Array) -> Array | None:
    return None if values is None else values[..., mask]


def distinct_rows(points: Array) -> tuple[Array, Array]:
    """The row at which each point first appears, in order, and each row's point."""
    order = np.lexsort(points.T)  # stable, and far faster than unique(axis=0)
    is_new = np.append(True, (np.diff(points[order], axis=0) != 0).any(axis=1))
    first_rows = order[is_new]
    point_of_row = np.empty(len(points), dtype=np.int64)
    point_of_row[order] = first_rows.argsort().argsort()[is_new.cumsum() - 1]
    return np.sort(first_rows), point_of_row


def place_of(point: Array | tuple[float, ...]) -> str:
    """Writes a point as messages show it, such as (0.5, 2)."""
    return f"({', '.join(f'{x:.10g}' for x in point)})"
