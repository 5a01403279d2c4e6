"""A box with some ends at infinity, such as a long rod or an aquifer around a well."""

from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError
from explorer.fem.domains import Box, Domain
from explorer.fem.space import Space
from explorer.support.arrays import Array

_MARGIN = 0.25  # beyond the points of interest, in their own span


@dataclass(frozen=True)
class Unbounded(Domain):
    """Fields are resolved and shown in the box. Beyond it they keep the values of its edge."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    ends: tuple[float, ...]  # x0, x1, y0, y1, as they were given
    bounded = False

    @classmethod
    def between(cls, ends: Array, points: Array | None = None) -> "Unbounded":
        """Its box holds the `points`."""
        lower, upper = ends.reshape(-1, 2).T.astype(float)
        if len(lower) > 2 or not (lower < upper).all():
            raise InputError(
                f"The domain is {ends.tolist()}. With inf, give the two ends of one or two axes, "
                "the smaller first, as in [0, inf] or [0, inf, -10, 0]."
            )
        if points is None or points.shape[1] != len(lower):
            points = np.zeros((1, len(lower)))
        low = np.where(np.isfinite(lower), lower, np.minimum(points.min(axis=0), upper))
        high = np.where(np.isfinite(upper), upper, np.maximum(points.max(axis=0), lower))
        margin = _MARGIN * ((high - low).max() or 1.0)
        low = np.where(np.isfinite(lower), low, low - margin)
        high = np.where(np.isfinite(upper), high, high + margin)
        return cls(tuple(low.tolist()), tuple(high.tolist()), tuple(map(float, ends)))

    def holding(self, points: Array) -> "Unbounded":
        return self.between(np.array(self.ends), points)

    @property
    def is_open(self) -> Array:
        return np.isinf(self.ends).reshape(-1, 2)

    def _mesh(self, h: float) -> Space:
        return Box(self.lower, self.upper).mesh(h)

    def distance(self, points: Array) -> Array:
        return np.minimum(points - self.ends[::2], self.ends[1::2] - points).min(axis=1)
