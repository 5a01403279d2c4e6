"""Fields given by values on a regular grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import AXES, Field, content_hash, frozen_array
from explorer.support.arrays import Array
from explorer.support.inputs import Inputs


@dataclass(frozen=True, eq=False, repr=False)
class Raster(Field):
    """`values[i, j, k]` belongs to the i-th x, j-th y and k-th z, each counted upwards.

    The first and last values lie on the faces of the box from `lower` to `upper`, or half a
    cell inside them if `cells` is set, as pixels do. Between values the field is multilinear,
    and beyond them it keeps the nearest.
    """

    values: Array
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    cells: bool = False
    name: str = "array"
    warnings: tuple[str, ...] = ()
    inputs: Inputs = frozenset()  # the files that it was read from

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", frozen_array(self.values))
        object.__setattr__(self, "lower", tuple(map(float, self.lower)))
        object.__setattr__(self, "upper", tuple(map(float, self.upper)))
        shape = self.values.shape
        if not (1 <= len(shape) == len(self.lower) == len(self.upper) <= 3 and self.values.size):
            raise InputError(
                f"{self} has the shape {shape}, which does not fit a {len(self.lower)}-D domain. "
                "Give it one axis per coordinate."
            )
        if not all(-np.inf < a < b < np.inf for a, b in zip(self.lower, self.upper, strict=True)):
            raise InputError(f"{self} covers no box. Put its lower corner below its upper one.")
        if not np.isfinite(self.values).all():
            index = np.argwhere(~np.isfinite(self.values))[0].tolist()
            raise InputError(f"{self} has no finite value at index {index}. Fill the gaps.")

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(AXES[: self.values.ndim])

    @cached_property
    def fingerprint(self) -> str:
        return "raster:" + content_hash(self.values, repr((self.lower, self.upper, self.cells)))

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        from scipy.ndimage import map_coordinates

        points = self._as_points(points)
        shape = np.array(self.values.shape)
        fraction = (points[:, : len(shape)] - self.lower) / np.subtract(self.upper, self.lower)
        index = fraction * shape - 0.5 if self.cells else fraction * (shape - 1)
        index = np.clip(index, 0, shape - 1)
        values = map_coordinates(self.values, index.T, order=1, mode="nearest")
        return self._require_finite(values, points, t)

    def rescaled(self, low: float, high: float, scale: str = "linear") -> "Raster":
        """Map the least value to `low` and the greatest to `high`.

        On the `log` scale, equal steps in the values become equal factors in the result.
        """
        if scale not in ("linear", "log"):
            raise InputError(f"The scale {scale!r} is unknown. Use linear or log.")
        if not np.isfinite([low, high]).all() or (scale == "log" and min(low, high) <= 0):
            raise InputError(
                f"{self} cannot be scaled to the range {low:g} to {high:g}. "
                "Give two finite numbers, both positive on a log scale."
            )
        spread = np.ptp(self.values)
        if spread == 0:
            raise InputError(f"{self} is the same everywhere. Type a number instead.")
        fraction = (self.values - self.values.min()) / spread
        if scale == "log":
            return replace(self, values=low * (high / low) ** fraction)
        return replace(self, values=low * (1 - fraction) + high * fraction)

    def __str__(self) -> str:
        return f"The grid {self.name!r}"

    def __repr__(self) -> str:
        return f"<Raster {self.name!r}: {'×'.join(map(str, self.values.shape))}>"
