"""What a coefficient, a source or a boundary value is: a function of space and time."""

import hashlib
from abc import ABC, abstractmethod

import numpy as np

from explorer.errors import InputError
from explorer.support.arrays import Array

AXES = ("x", "y", "z")


class Field(ABC):
    """An immutable, picklable function of the user's coordinates and of time."""

    @abstractmethod
    def __call__(self, points: Array, t: float = 0.0) -> Array:
        """Finite values (N,) at points (N, dimension)."""

    @property
    @abstractmethod
    def variables(self) -> frozenset[str]:
        """Those of x, y, z and t on which the values may depend."""

    @property
    @abstractmethod
    def fingerprint(self) -> str | None:
        """Text that is equal only for equal fields; None if the content cannot be known."""

    def at_times(self, times: Array, point: Array) -> Array:
        """The values at one point, of shape (dimension,), and many times."""
        return np.array([self(point[None], t)[0] for t in times])

    @property
    def constants(self) -> tuple[float, ...]:
        """Numbers that it is known to mention. Something sudden may happen at those times."""
        return ()

    def _as_points(self, points: Array) -> Array:
        array = np.asarray(points, dtype=float)
        if array.ndim == 1:
            array = array[:, None]
        if array.ndim != 2 or not 1 <= array.shape[1] <= 3:
            raise InputError(
                f"Points need the shape (count, dimension), and these have {array.shape}."
            )
        for axis in AXES[array.shape[1] :]:
            if axis in self.variables:
                raise InputError(
                    f"{self} depends on {axis}, which a {array.shape[1]}-D domain does not have. "
                    f"Remove {axis} or change the domain."
                )
        return array

    def _require_finite(self, values: Array, points: Array, t: float) -> Array:
        finite = np.isfinite(values)
        if finite.all():
            return values
        point = points[np.argmin(finite)]
        place = [f"{axis} = {value:.6g}" for axis, value in zip(AXES, point, strict=False)]
        if "t" in self.variables:
            place.append(f"t = {t:.6g}")
        raise InputError(
            f"{self} has no finite value at {', '.join(place)}. "
            "Look for a division by zero, an overflow, or a root or logarithm of a negative number."
        )


def frozen_array(values: object) -> Array:
    """A private, read-only copy, so that a fingerprint stays true."""
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array


def content_hash(*parts: Array | str) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            digest.update(repr(part).encode())
        else:
            digest.update(repr(part.shape).encode())
            digest.update(part.tobytes())
    return digest.hexdigest()
