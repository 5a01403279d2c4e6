"""Turns whatever a user gives for a field or a domain into a Field or a Domain."""

import numbers
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from explorer.fem.domains import Box, Disc, Domain, LShape, Plane, Unbounded, is_plane
from explorer.fem.fields.base import AXES, Field, PythonFunction
from explorer.fem.fields.formulas import Formula
from explorer.fem.fields.grids import Grid, as_labelled, grid_of
from explorer.fem.fields.tabulated import Raster
from explorer.fem.functions import DiscreteField
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.typed import prefixing

SHAPES: dict[str, type[Box | Disc | LShape]] = {"box": Box, "disc": Disc, "l-shape": LShape}
_UNIT_BOXES = {"interval": 1, "square": 2, "cube": 3}
_SYNONYMS = {"disk": "disc", "circle": "disc", "lshape": "l-shape", "rectangle": "box"}


def as_field(value: object, name: str, domain: Domain) -> Field:
    """A Field from a number, a formula, a Field, a function f(x[, y[, z]][, t]) or an array.

    An array holds values at the nodes of a regular grid that spans the domain's bounding box:
    `array[i, j, k]` belongs to the i-th x, j-th y and k-th z, as with
    `numpy.meshgrid(..., indexing="ij")`. One of xarray or pandas goes by the names of its axes.
    Errors name the field by `name`.
    """
    with prefixing(name):
        field = to_field(value, name, domain)
    return with_axes_checked(field, name, domain)


def with_axes_checked(field: Field, name: str, domain: Domain) -> Field:
    """Returns the field, unless it depends on a coordinate that the domain lacks."""
    for axis in AXES[domain.dimension :]:
        if axis in field.variables:
            raise InputError(
                f"{name} depends on {axis}, which a {domain.dimension}-D domain does not have. "
                f"Remove {axis} or change the domain."
            )
    return field


def to_field(value: Any, name: str, domain: Domain) -> Field:
    """The conversion of `as_field` alone, whose errors do not begin with the name."""
    if isinstance(value, Field):
        return value
    if isinstance(value, str):
        return Formula(value)
    if isinstance(value, DiscreteField):
        value = partial(_by_coordinates, replace(value, region=None))
    if callable(value):
        return PythonFunction(value, name, domain.dimension)
    if (labelled := as_labelled(value)) is not None:
        return grid_of(name, labelled, domain).with_markers_missing().raster(domain)
    if np.ma.is_masked(value) and np.ndim(value) and np.isrealobj(value):
        filled: Array = np.ma.asarray(value, float).filled(np.nan)
        return Grid(name, filled[None], cells=False).raster(domain)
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
    if np.ma.is_masked(value) or not np.isfinite(array):
        raise InputError(f"The value is {value}. Give a finite number.")
    return Formula(repr(float(array)).removesuffix(".0"))


def _by_coordinates(field: DiscreteField, *coordinates: Array) -> Array:
    return field(np.column_stack(coordinates))


def as_domain(value: Any, may_be_unbounded: bool = False) -> Domain:
    """A Domain from itself, from `x0,x1[,y0,y1[,z0,z1]]` as text or numbers, or from a name.

    The names are interval, square, cube, disc and l-shape. Each has unit size unless its
    bounding box follows, as in `disc -1,1,-1,1`. An unbounded one is still to be given its box.
    """
    if isinstance(value, Domain):
        return value
    if may_be_unbounded and is_plane(value):
        value = [-np.inf, np.inf] * 2
    name, ends = "box", value
    if isinstance(value, str):
        text = re.sub(r"[][():;,×]", " ", value.lower().replace("−", "-").replace("∞", "inf"))
        ends = text.replace("l shape", "l-shape").split()
        if ends and ends[0][0].isalpha():
            name, *ends = ends
            name = _SYNONYMS.get(name, name)
        if name in _UNIT_BOXES and not ends:
            return Box.unit(_UNIT_BOXES[name])
        if name in ("disc", "l-shape") and not ends:
            ends = [0, 1, 0, 1]
    try:
        bounds = np.asarray(ends, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        bounds = np.empty(0)
    if name not in (*SHAPES, *_UNIT_BOXES) or len(bounds) not in (2, 4, 6):
        raise InputError(
            f"The domain {str(value)[:60]!r} is not understood. Give the two ends of each axis, "
            "as in 0,2,0,1, or one of interval, square, cube, disc and l-shape."
        )
    if may_be_unbounded and name == "box" and np.isinf(bounds).any():
        if bounds.tolist() == [-np.inf, np.inf] * 2:
            return Plane.around(np.zeros((1, 2)))
        return Unbounded.between(bounds)
    return SHAPES.get(name, Box)(tuple(bounds[::2]), tuple(bounds[1::2]))
