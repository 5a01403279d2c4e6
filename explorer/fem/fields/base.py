"""What a coefficient, a source or a boundary value is: a function of place and time."""

import hashlib
import inspect
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from explorer.support.arrays import Array
from explorer.support.errors import InputError

AXES = ("x", "y", "z")


class Field(ABC):
    """An immutable, picklable function of the user's coordinates and of time."""

    @abstractmethod
    def __call__(self, points: Array, t: float = 0.0) -> Array:
        """Returns finite values with the shape (N,), at points with the shape (N, dimension)."""

    @property
    @abstractmethod
    def variables(self) -> frozenset[str]:
        """Those of x, y, z and t on which the values may depend."""

    @property
    @abstractmethod
    def fingerprint(self) -> str | None:
        """Text that is equal only for equal fields; None if the content cannot be known."""

    def at_times(self, times: Array, point: Array) -> Array:
        """Returns the values at one point, of the shape (dimension,), and many times."""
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
    """Returns a private, read-only copy, so that a fingerprint stays true."""
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array


def content_hash(*parts: Array | str) -> str:
    """Returns the SHA-256 digest of some arrays and texts, for a fingerprint."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            digest.update(repr(part).encode())
        else:
            digest.update(repr(part.shape).encode())
            digest.update(part.tobytes())
    return digest.hexdigest()


@dataclass(frozen=True)
class PythonFunction(Field):
    """A field that calls a user's f(x[, y[, z]][, t=t]) with arrays. Even a lambda pickles."""

    function: Callable[..., Any]
    name: str
    dimension: int

    def __post_init__(self) -> None:
        _ = self.variables  # refuse a wrong signature now, not at the first use

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(self.function), self.name, self.dimension)

    @cached_property
    def variables(self) -> frozenset[str]:
        axes = AXES[: self.dimension]
        if isinstance(self.function, np.ufunc):  # it would write into a spare coordinate
            if self.function.nin != self.dimension:
                raise self._wrong_signature()
            return frozenset(axes)
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):  # compiled functions may publish none
            return frozenset(axes)
        if list(signature.parameters) == ["t"]:
            return frozenset("t")
        time = {"t": 0.0} if "t" in signature.parameters else {}
        try:
            signature.bind(*axes, **time)
        except TypeError:
            raise self._wrong_signature() from None
        return frozenset((*axes, *time))

    def _wrong_signature(self) -> InputError:
        axes = ", ".join(AXES[: self.dimension])
        return InputError(
            f"{self} does not fit a {self.dimension}-D domain. "
            f"Define it as f({axes}) or f({axes}, t)."
        )

    @property
    def fingerprint(self) -> None:
        return None

    def __call__(self, points: Array, t: float = 0.0) -> Array:
        points = self._as_points(points)
        # Copies, so that a function that works in place cannot move the mesh.
        coordinates = [points[:, k].copy() for k, axis in enumerate(AXES) if axis in self.variables]
        time = {"t": t} if "t" in self.variables else {}
        try:
            with np.errstate(all="ignore"):
                result = np.ma.asarray(self.function(*coordinates, **time))
            values = np.full(
                len(points), np.ma.filled(result.astype(float, casting="same_kind"), np.nan)
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self} must take arrays and return one real number per point ({error}). "
                "Use NumPy's functions, such as np.sin and np.where."
            ) from error
        return self._require_finite(values, points, t)

    def __str__(self) -> str:
        return f"The function for {self.name}"


def _unpickled(function: bytes, name: str, dimension: int) -> PythonFunction:
    return PythonFunction(pickle.loads(function), name, dimension)
