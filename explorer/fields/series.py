"""A quantity that was logged over time, such as a heater's power."""

from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import Field, content_hash
from explorer.support.arrays import Array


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
