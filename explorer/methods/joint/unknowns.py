"""All that the joint fit seeks, as one vector."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from explorer.arrays import Array, Sparse
from explorer.fem.discrete import DiscreteField
from explorer.fem.splines import Splines
from explorer.fields.base import Field
from explorer.lazy import lazy
from explorer.model.perturbation import Directions
from explorer.model.simulation import Medium, Simulation
from explorer.model.survey import COEFFICIENTS, Survey
from explorer.model.terms import Number, Profile, Unknown

Key = str | Unknown  # a coefficient's name, or another unknown
# What a vector says, apart from any mesh: a function of place, or a number.
Estimate = dict[Key, Callable[[Array], Array] | float]

LOGARITHMIC = ("D", "c")  # these must stay positive, and may span decades
INITIAL, BOUNDARY = "initial", "boundary"  # the profiles' names among the knots
_DENSE_BASIS = 40


@dataclass(frozen=True, eq=False)
class Role:
    kind: str  # "level", "load", "entries" or "offset"
    support: Array  # its terms' arrays, in magnitude


class Unknowns:
    """Spline weights of log D, σ and log c; then weights of profiles; then numbers.

    A coefficient that has no entry in `knots` is one constant.
    """

    def __init__(
        self, survey: Survey, simulation: Simulation, knots: Mapping[str, int], degree: int
    ) -> None:
        self.survey, self.elements, self.knots = survey, simulation.elements, knots
        self.roles = _roles(survey, simulation)
        box = np.array(survey.domain.lower), survey.domain.sides
        self.splines: dict[Key, Splines] = {}
        self.bases: dict[Key, Sparse | Array] = {}
        self.coarser: tuple[str, ...] = ()  # see `outlined`
        self._points = self.elements.quadrature_points
        for name in survey.unknown:
            is_field = name in knots
            self._set(
                name, Splines(*box, knots[name], degree) if is_field else Splines.constants(*box)
            )
        for key, role in self.roles.items():
            if isinstance(key, Number):
                self.bases[key] = np.ones((1, 1))
            elif key.on_boundary:
                splines = Splines(*box, knots.get(BOUNDARY, 1), degree)
                nodes = role.support > 0
                modes = partial(splines.modes, self.elements.points, nodes)
                self.bases[key] = self.elements.kept((splines.key, nodes.tobytes()), modes)
            else:
                self.splines[key] = Splines(*box, knots[INITIAL], 3)
                self.bases[key] = self.splines[key].interpolation(self.elements.points)
        self._lay_out()
        self._known = {
            name: known(self._points)
            for name in COEFFICIENTS
            if isinstance(known := getattr(survey, name), Field)
        }

    def _set(self, name: str, splines: Splines) -> None:
        basis = self.elements.kept(splines.key, lambda: splines.interpolation(self._points))
        self.splines[name] = splines
        self.bases[name] = basis.toarray() if splines.size <= _DENSE_BASIS else basis

    def _lay_out(self) -> None:
        self.parts: dict[Key, slice] = {}
        self.size = 0
        for each, basis in self.bases.items():
            self.parts[each] = slice(self.size, self.size + basis.shape[1])
            self.size += basis.shape[1]
        self.lower = np.full(self.size, -np.inf)
        for each, part in self.parts.items():
            if each == "sigma" or self.kind_of(each) == "entries":
                self.lower[part] = 0

    def outlined(self, knots: Mapping[str, int]) -> "Unknowns":
        """The same, but with cubic splines on fewer knots for some fields."""
        if not knots:
            return self
        other = copy(self)
        vars(other).pop("directions", None)
        other.splines, other.bases, other.coarser = {**self.splines}, {**self.bases}, (*knots,)
        for name, count in knots.items():
            other._set(name, Splines(self.splines[name].lower, self.splines[name].sides, count, 3))
        other._lay_out()
        return other

    def kind_of(self, key: Key) -> str:
        return "coefficient" if isinstance(key, str) else self.roles[key].kind

    def columns(self, key: Key) -> Array:
        return np.arange(self.parts[key].start, self.parts[key].stop)

    def constants(self) -> Iterator[tuple[Key, str, int]]:
        """Each unknown that is one number, with its name and its column."""
        for key, part in self.parts.items():
            if isinstance(key, Number):
                yield key, key.name, part.start
            elif isinstance(key, str) and key not in self.knots:
                yield key, key, part.start

    def medium(self, vector: Array) -> Medium:
        values = {key: basis @ vector[self.parts[key]] for key, basis in self.bases.items()}
        coefficients = {
            name: np.exp(values[name]) if name in LOGARITHMIC else values[name]
            for name in self.survey.unknown
        }
        return Medium(coefficients | self._known, {key: values[key] for key in self.roles})

    @lazy
    def directions(self) -> Directions:
        return Directions(self.bases, self.parts, LOGARITHMIC)

    def largest_log_change(self, step: Array) -> float:
        changes = [self.bases[k] @ step[self.parts[k]] for k in LOGARITHMIC if k in self.parts]
        return float(max((np.abs(each).max() for each in changes), default=0.0))

    def field(self, name: str, vector: Array) -> DiscreteField:
        return DiscreteField(self.splines[name], vector[self.parts[name]], name in LOGARITHMIC)

    def estimate(self, vector: Array) -> Estimate:
        space, found = self.elements.space, Estimate()
        for key, part in self.parts.items():
            if isinstance(key, str):
                found[key] = self.field(key, vector)
            elif isinstance(key, Number):
                found[key] = float(vector[part.start])
            elif key.on_boundary:
                found[key] = DiscreteField(space, self.bases[key][: space.size] @ vector[part])
            else:
                found[key] = DiscreteField(self.splines[key], vector[part])
        return found

    def vector(self, estimate: Estimate) -> Array:
        """The nearest one. What the estimate leaves out is zero."""
        vector = np.zeros(self.size)
        for key in self.parts.keys() & estimate.keys():
            given = estimate[key]
            scale: Callable[..., Array] = np.log if key in LOGARITHMIC else np.asarray
            if isinstance(key, Profile) and key.on_boundary:
                points = self.elements.points
                values = given(points) if callable(given) else np.full(len(points), given)
                vector[self.parts[key]] = values @ self.bases[key]
            elif callable(given):
                vector[self.parts[key]] = self._weights_of(key, given, scale)
            else:
                vector[self.parts[key]] = scale(given)
        return np.maximum(vector, self.lower)

    def _weights_of(
        self, key: Key, given: Callable[[Array], Array], scale: Callable[[Array], Array]
    ) -> Array:
        splines, is_log = self.splines[key], key in LOGARITHMIC
        if isinstance(given, DiscreteField) and (given.basis.key, given.logarithmic) == (
            splines.key,
            is_log,
        ):
            return given.weights
        return splines.nearest(lambda points: scale(given(points)))


def _roles(survey: Survey, simulation: Simulation) -> dict[Unknown, Role]:
    """Profiles first and offsets last, so that the offsets lie together."""
    offsets = {
        each.site.offset(sensor): Role("offset", np.ones(1))
        for each in (simulation.assemblies if survey.offsets else ())
        for sensor in range(len(each.site.experiment.readings.points))
    }
    roles: dict[Unknown, Role] = {}
    for assembly in simulation.assemblies:
        for kind, unknown, array in assembly.unknowns():
            earlier = roles[unknown].support if unknown in roles else 0
            roles[unknown] = Role(kind, np.maximum(earlier, np.abs(array)))
    others = sorted((key for key in roles if key not in offsets), key=lambda k: type(k) is Number)
    return {key: roles[key] for key in others} | offsets
