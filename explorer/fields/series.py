"""A quantity that was logged over time, such as a heater's power."""

from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import Field, content_hash
from explorer.support.arrays import Array

_JUMP = 1e-6  # of the shortest step between rows


@dataclass(frozen=True, eq=False, repr=False)
class TimeSeries(Field):
    """The same everywhere. It is linear between its times, and constant before and after."""

    times: Array
    values: Array
    name: str = "series"

    def __post_init__(self) -> None:
        is_whole = (
            self.times.ndim == 1 and self.times.size and self.times.shape == self.values.shape
        )
        if not (is_whole and np.isfinite(self.values).all() and (np.diff(self.times) > 0).all()):
            raise InputError("A series needs rising times, and a number for each. Check them.")

    @classmethod
    def held(cls, times: Array, values: Array, name: str = "series") -> "TimeSeries":
        """Each value holds until the next time, just after which it jumps."""
        changes = np.flatnonzero(np.diff(values)) + 1
        width = _JUMP * np.diff(times).min(initial=np.inf)
        after = np.maximum(times[changes] + width, np.nextafter(times[changes], np.inf))
        return cls(
            np.append(times[0], np.column_stack([times[changes], after])),
            np.append(values[0], np.column_stack([values[changes - 1], values[changes]])),
            name,
        )

    @property
    def is_held(self) -> bool:
        """It changes only by jumps."""
        ramps = np.diff(self.times)[np.diff(self.values) != 0]
        return bool((ramps <= 2 * _JUMP * np.ptp(self.times)).all())

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        return np.full(len(self._as_points(points)), np.interp(t, self.times, self.values))

    def at_times(self, times: Array, point: Array) -> Array:
        return np.interp(times, self.times, self.values)

    @property
    def variables(self) -> frozenset[str]:
        return frozenset("t")

    @property
    def constants(self) -> tuple[float, ...]:
        return tuple(self.times.tolist())

    @property
    def fingerprint(self) -> str:
        return content_hash("series", self.times, self.values)

    def __repr__(self) -> str:
        return f"the column {self.name[:40]!r}"
