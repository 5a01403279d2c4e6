"""Turns whatever a user gives for a field into a Field."""

import numbers

import numpy as np

from explorer.errors import InputError
from explorer.fem.domains import Domain
from explorer.problems.callables import PythonFunction
from explorer.problems.fields import AXES, Field
from explorer.problems.formulas import Formula
from explorer.problems.rasters import Raster


def as_field(value: object, name: str, domain: Domain) -> Field:
    """A Field from a number, a formula, a Field, a function f(x[, y[, z]][, t]) or an array.

    An array holds values at the nodes of a regular grid that spans the domain's bounding box:
    `array[i, j, k]` belongs to the i-th x, j-th y and k-th z, as with
    `numpy.meshgrid(..., indexing="ij")`. Errors name the field by `name`.
    """
    try:
        field = _convert(value, name, domain)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    for axis in AXES[domain.dimension :]:
        if axis in field.variables:
            raise InputError(
                f"{name} depends on {axis}, which a {domain.dimension}-D domain does not have. "
                f"Remove {axis} or change the domain."
            )
    return field


def _convert(value: object, name: str, domain: Domain) -> Field:
    if isinstance(value, Field):
        return value
    if isinstance(value, str):
        return Formula(value)
    if callable(value):
        return PythonFunction(value, name, domain.dimension)
    try:
        array = np.asarray(float(value) if isinstance(value, numbers.Real) else value)
    except (ValueError, OverflowError):  # ragged lists, integers beyond floating point
        array = np.asarray(None)
    if array.dtype.kind not in "biuf" or isinstance(value, bool):
        raise InputError(
            f"This {type(value).__name__} is not a field. "
            "Give a number, a formula, a function or an array of real numbers."
        )
    if array.ndim:
        return Raster(array, tuple(domain.lower), tuple(domain.upper), name=name)
    if not np.isfinite(array):
        raise InputError(f"The value is {array}. Give a finite number.")
    return Formula(repr(float(array)).removesuffix(".0"))
