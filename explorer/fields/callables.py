"""Fields given as Python functions."""

import inspect
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import AXES, Field
from explorer.support.arrays import Array


@dataclass(frozen=True)
class PythonFunction(Field):
    """Calls f(x[, y[, z]][, t=t]) with arrays. It pickles, even if that is a lambda."""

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
