"""The spaces in which unknowns are sought. A basis turns a few weights into a function of place."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Final

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.elements import Elements
from explorer.fem.fields.formulas import Zones
from explorer.fem.functions import DiscreteField, Shapes
from explorer.fem.splines import Splines
from explorer.support.arrays import Array, Sparse
from explorer.support.records import Registry

FIELD: Final = "field"
CONSTANT: Final = "constant"
ZONES: Final = "zones"


@dataclass(frozen=True, eq=False)
class Warp:
    """A map of the box onto itself, axis by axis, which stretches the start's sharp features."""

    plain: Array  # axes × edges of bins
    warped: Array

    def __call__(self, points: Array) -> Array:
        return np.column_stack([*map(np.interp, points.T, self.plain, self.warped)])

    def stretch(self, points: Array) -> Array:
        """Returns the factor by which it stretches each place, along the axis that it stretches
        least.
        """
        middles = (self.plain[:, 1:] + self.plain[:, :-1]) / 2
        slopes = np.diff(self.warped) / np.diff(self.plain)
        return np.min([*map(np.interp, points.T, middles, slopes)], axis=0)


Function = Callable[[Array], Array]

_DENSE_UP_TO = 40  # weights; dense products are then the quicker


class Basis(ABC):
    """The functions in which one unknown is sought.

    `matrix` has a column for each weight, and a row for each value that a simulation needs.
    """

    matrix: Sparse | Array
    labels: tuple[str, ...] = ()  # of its weights, if they are several constants

    @property
    def size(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def is_constant(self) -> bool:
        """Whether each weight is a number with a meaning of its own."""
        return False

    @property
    def shapes(self) -> Shapes:
        """Its functions in a form that can be evaluated anywhere, if it has one."""
        raise NotImplementedError

    @abstractmethod
    def function(self, weights: Array, is_logarithmic: bool) -> Function | float:
        """Returns the function with these weights, in a form that outlives this mesh."""

    @abstractmethod
    def project(self, given: Function | float, is_logarithmic: bool) -> Array:
        """Returns the weights that come nearest to a function or a number."""


class Scalar(Basis):
    """One number that has no place, such as a rate."""

    matrix = np.ones((1, 1))

    @property
    def is_constant(self) -> bool:
        return True

    def function(self, weights: Array, is_logarithmic: bool) -> float:
        return float(np.exp(weights[0]) if is_logarithmic else weights[0])

    def project(self, given: Function | float, is_logarithmic: bool) -> Array:
        return np.full(1, np.log(given) if is_logarithmic else given)  # type: ignore[arg-type]


class SplineBasis(Basis):
    """B-splines on the bounding box. A constant coefficient is the spline of degree zero."""

    def __init__(self, splines: Splines, matrix: Sparse | Array) -> None:
        self.splines = splines
        self.matrix = matrix

    @classmethod
    def at_quadrature_points(cls, splines: Splines, elements: Elements) -> "SplineBasis":
        """Makes the basis of a coefficient, which a simulation needs at the quadrature points."""
        evaluate = partial(splines.interpolation, elements.quadrature_points)
        matrix = elements.kept(splines.key, evaluate)
        return cls(splines, matrix.toarray() if splines.size <= _DENSE_UP_TO else matrix)

    @property
    def is_constant(self) -> bool:
        return self.size == 1

    @property
    def shapes(self) -> Splines:
        return self.splines

    def function(self, weights: Array, is_logarithmic: bool) -> DiscreteField:
        return DiscreteField(self.splines, weights, is_logarithmic)

    def project(self, given: Function | float, is_logarithmic: bool) -> Array:
        transform: Callable[..., Array] = np.log if is_logarithmic else np.asarray
        if not callable(given):
            return np.full(self.size, transform(given))
        if isinstance(given, DiscreteField):
            is_own = given.basis.key == self.splines.key and given.logarithmic == is_logarithmic
            if is_own:
                return given.weights
        return self.splines.nearest(lambda points: transform(given(points)))


class StartBasis(SplineBasis):
    """Splines for an initial state, at the nodes. A warp may draw their knots together."""

    def __init__(self, splines: Splines, elements: Elements, warp: Warp | None) -> None:
        points = elements.points
        super().__init__(splines, splines.interpolation(warp(points) if warp else points))
        self._warp = warp

    def function(self, weights: Array, is_logarithmic: bool) -> Function:  # type: ignore[override]
        field = super().function(weights, is_logarithmic)
        return field if self._warp is None else _Warped(field, self._warp)

    def project(self, given: Function | float, is_logarithmic: bool) -> Array:
        if isinstance(given, _Warped):
            given = given.field
        return super().project(given, is_logarithmic)


@dataclass(frozen=True, eq=False)
class _Warped:
    field: DiscreteField
    warp: Warp

    def __call__(self, points: Array) -> Array:
        return self.field(self.warp(points))


class ZoneBasis(Basis):
    """One constant in each zone. A cell belongs wholly to the zone of its centre."""

    def __init__(self, zones: Zones, elements: Elements) -> None:
        self.zones = zones
        self.labels = zones.names
        centres = elements.space.centres
        per_cell = len(elements.quadrature_points) // len(centres)
        matrix = zones.interpolation(centres)[np.arange(len(centres)).repeat(per_cell)]
        self.matrix = matrix.toarray() if zones.size <= _DENSE_UP_TO else matrix

    @property
    def is_constant(self) -> bool:
        return True

    @property
    def shapes(self) -> Zones:
        return self.zones

    def function(self, weights: Array, is_logarithmic: bool) -> DiscreteField:
        return DiscreteField(self.zones, weights, is_logarithmic)

    def project(self, given: Function | float, is_logarithmic: bool) -> Array:
        if isinstance(given, DiscreteField):  # of the same zones, though their edges may have moved
            return given.weights
        return np.full(self.size, np.log(given) if is_logarithmic else given)  # type: ignore[arg-type]


class BoundaryModes(Basis):
    """The basis of unknown boundary values: the traces of splines, made orthonormal."""

    def __init__(self, splines: Splines, elements: Elements, nodes: Array) -> None:
        self._elements = elements
        modes = partial(splines.modes, elements.points, nodes)
        self.matrix = elements.kept((splines.key, nodes.tobytes()), modes)

    def carried_to(self, elements: Elements) -> "BoundaryModes":
        """Returns the same functions on a mesh that differs only where it was cut."""
        other = copy(self)
        other._elements = elements
        other.matrix = self._elements.interpolation(elements.points) @ self.matrix
        return other

    def function(self, weights: Array, is_logarithmic: bool) -> DiscreteField:
        space = self._elements.space
        return DiscreteField(space, self.matrix[: space.size] @ weights)

    def project(self, given: Function | float, is_logarithmic: bool) -> Array:
        points = self._elements.points
        values = given(points) if callable(given) else np.full(len(points), given)
        return values @ self.matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Discretization:
    """All from which a coefficient's basis may be made."""

    domain: Domain
    elements: Elements
    intervals: int | None  # of a field's knots; None while it is still fitted as a constant
    degree: int
    zones: Zones | None

    def splines(self, intervals: int, degree: int) -> Splines:
        return Splines(np.array(self.domain.lower), self.domain.sides, intervals, degree)


def _constant(layout: Discretization) -> Basis:
    constants = Splines.constants(np.array(layout.domain.lower), layout.domain.sides)
    return SplineBasis.at_quadrature_points(constants, layout.elements)


def _field(layout: Discretization) -> Basis:
    if layout.intervals is None:
        return _constant(layout)
    splines = layout.splines(layout.intervals, layout.degree)
    return SplineBasis.at_quadrature_points(splines, layout.elements)


def _zones(layout: Discretization) -> Basis:
    assert layout.zones is not None
    return ZoneBasis(layout.zones, layout.elements)


# By the word that a survey gives for `fit`.
BASES = Registry[Callable[[Discretization], Basis]](
    "basis", {CONSTANT: _constant, FIELD: _field, ZONES: _zones}
)
