"""From readings of some states, as a user states them, to Tikhonov's functional on a mesh."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree

from explorer.fem.domains import Box, Domain
from explorer.fem.fields.base import AXES, Field
from explorer.fem.fields.coerce import as_domain, as_field
from explorer.fem.functions import DiscreteField, Projection
from explorer.support import limits
from explorer.support.arrays import Array, Sparse
from explorer.support.errors import InputError
from explorer.support.formatting import counted
from explorer.support.typed import (
    MESH_SIZE,
    POSITIVE,
    checked_table,
    choice_of,
    parse_value,
    prefixing,
)
from explorer.survey.readings import place_of
from explorer.survey.survey import SYMBOL_OF
from explorer.tikhonov.admissible import (
    BOUND_FACTOR,
    cell_means,
    known_diffusion,
    nodal_source,
    with_known_diffusion,
    with_known_potential,
)
from explorer.tikhonov.least_squares import Diffusion, LeastSquares, Operator, Potential, Workspace
from explorer.tikhonov.mesh_choice import choose_mesh, wanted_cells
from explorer.tikhonov.noise_level import NoiseMeter
from explorer.tikhonov.parameter_choice import mesh_error
from explorer.tikhonov.penalties import PenaltyKind

_KEYS = ("points", "u", "f", "g")
_FEWEST_READINGS = 10  # fewer say nothing of their noise
_WIDEST_GAP = 4  # in the readings' mean spacing; random ones leave none so wide
_POOR_FIT = 2  # the residuals over what the noise and the mesh explain


@dataclass(frozen=True, eq=False)
class _State:
    """The checked readings of one state, without their gaps."""

    points: Array
    u: Array
    f: Field | Array
    g: Field
    deviation: float  # of the noise


def _points_of(table: Mapping[str, Any]) -> Array:
    """Reads an observation's points as rows, after checking that it has all its keys."""
    for key in (key for key in _KEYS if table.get(key) is None):
        raise InputError(f"It has no {key}. Give each of {', '.join(_KEYS)}.")
    given = table["points"]
    if axes := [axis for axis in AXES if axis in getattr(given, "columns", ())]:
        given = given[axes]
    points = _numbers(given, "points")
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or points.shape[1] > 3 or not np.isfinite(points).all():
        raise InputError(
            f"Its points have the shape {points.shape}, or are not finite. Give a row of one to "
            "three coordinates for each reading."
        )
    return points


def _numbers(given: Any, name: str) -> Array:
    with suppress(TypeError, ValueError):
        if not np.iscomplexobj(given):
            return np.ma.filled(np.ma.array(given, float), np.nan)
    raise InputError(f"{name} is not an array of real numbers. Give one.")


def _steady(given: Any, name: str, domain: Domain) -> Field:
    """Reads a field, which cannot depend on time."""
    if "t" in (field := as_field(given, name, domain)).variables:
        raise InputError(f"{name} depends on t, and the states are steady. Put a number for t.")
    return field


def _at_each_point(given: Any, name: str, count: int) -> Array:
    values = _numbers(given, name)
    if values.shape != (count,) or np.isinf(values).any():
        raise InputError(
            f"{name} has the shape {values.shape}, or is infinite. Give a number for each of the "
            f"{count} points, or NaN for a gap."
        )
    return values


def _state(table: Mapping[str, Any], points: Array, domain: Domain) -> _State:
    """Checks one observation against the domain, and estimates its noise if that is not given."""
    if points.shape[1] != domain.dimension:
        raise InputError(
            f"Its points have {points.shape[1]} coordinates, and the domain has "
            f"{domain.dimension}. Make them agree."
        )
    u = _at_each_point(table["u"], "u", len(points))
    seen = np.isfinite(u)
    if seen.sum() < _FEWEST_READINGS:
        raise InputError(
            f"It has {counted(seen.sum(), 'reading')}. Give at least {_FEWEST_READINGS}."
        )
    if (outside := seen & ~domain.contains(points)).any():
        raise InputError(
            f"{outside.sum():,} of its readings lie outside the domain, the first at "
            f"{place_of(points[outside.argmax()])}. Remove them, or correct the domain."
        )
    f = table["f"]
    f = _at_each_point(f, "f", len(u))[seen] if np.ndim(f) == 1 else _steady(f, "f", domain)
    std = table.get("std")
    points, u = points[seen], u[seen]
    deviation = NoiseMeter(points)(u) if std is None else parse_value("std", POSITIVE, std)
    return _State(points, u, f, _steady(table["g"], "g", domain), deviation)


def given_coefficient(value: Any, name: str, domain: Domain) -> Field | DiscreteField:
    """Reads a coefficient that is given. One that was recovered stays on its mesh."""
    if not isinstance(value, DiscreteField):
        return _steady(value, name, domain)
    if value.basis.dimension != domain.dimension:
        raise InputError(
            f"{name} is {value.basis.dimension}-D, and the domain {domain.dimension}-D. Give one "
            "of the same domain."
        )
    return value


class Observations:
    """The arguments of `Tikhonov`, checked and with a mesh chosen."""

    def __init__(
        self,
        unknown: str,
        observations: Any,
        *,
        domain: Any,
        h: Any,
        on_boundary: Any,
        misfit: str | None,
        **coefficients: Any,
    ) -> None:
        if not isinstance(unknown, str) or unknown not in coefficients:
            raise InputError(f'The unknown is {str(unknown)[:40]!r}. Give "D" or "sigma".')
        self._unknown = unknown
        (other,) = coefficients.keys() - {unknown}
        if coefficients[unknown] is not None:
            raise InputError(f"{unknown} is the unknown, but is also given. Give only {other}.")
        if coefficients[other] is None:
            raise InputError(f"{other} is not given. Give it, since only {unknown} is fitted.")
        self._read(observations, domain)
        self._given = given_coefficient(coefficients[other], other, self._domain)
        self._on_boundary = None
        if on_boundary is not None:
            self._on_boundary = _steady(on_boundary, "on_boundary", self._domain)
        self._choose_mesh(h, misfit)

    def _read(self, observations: Any, domain: Any) -> None:
        tables = observations if isinstance(observations, list | tuple) else [observations]
        if not tables:
            raise InputError("There is no observation. Give at least one.")
        labels = [f"Observation {number}" for number in range(1, len(tables) + 1)]
        every = []
        for label, table in zip(labels, tables, strict=True):
            with prefixing(label):
                checked_table(table, "It", "dict(points=…, u=…, f=…, g=…)", (*_KEYS, "std"))
                every.append(_points_of(table))
        if domain is None:
            alike = np.vstack([each for each in every if each.shape[1] == every[0].shape[1]])
            self._domain: Domain = Box(tuple(alike.min(axis=0)), tuple(alike.max(axis=0)))
        else:
            self._domain = as_domain(domain)
        self._states = []
        for label, table, points in zip(labels, tables, every, strict=True):
            with prefixing(label):
                self._states.append(_state(table, points, self._domain))

    def _choose_mesh(self, h: Any, misfit: str | None) -> None:
        """Chooses the mesh and the misfit. One by points needs no readings near each node."""
        domain = self._domain
        fewest = min((each.points for each in self._states), key=len)
        noise = np.mean([each.deviation / (np.abs(each.u).max() or 1) for each in self._states])
        given = None if h is None else parse_value("h", MESH_SIZE, h)
        choice = choose_mesh(domain, fewest, len(fewest), float(noise), 0, limits.MESH_NODES)
        self.space = domain.mesh(given or choice.h)
        if misfit is None:
            is_too_coarse = given is None and 1 / choice.h < wanted_cells(domain, 1, 1)
            self._is_by_points = is_too_coarse or not all(map(self._fills_the_mesh, self._states))
        else:
            self._is_by_points = (
                parse_value("misfit", choice_of(("mesh", "points")), misfit) != "mesh"
            )
        if self._is_by_points and given is None:
            self.space = domain.mesh(
                1 / round(wanted_cells(domain, len(fewest), float(noise), True))
            )

    def _fills_the_mesh(self, state: _State) -> bool:
        """Whether a projection onto the mesh rests on readings everywhere, and invents none."""
        space = self.space
        spacing = (space.volumes.sum() / len(state.u)) ** (1 / space.dimension)
        gaps = KDTree(state.points).query(space.points)[0]
        is_dense = 2 * len(state.u) >= space.size
        return bool(is_dense and gaps.max() <= max(_WIDEST_GAP * spacing, space.spacing))

    @property
    def noise_intensity(self) -> float:
        """The variance of one reading times the volume per reading, in the mean over the states."""
        shares = [each.deviation**2 / len(each.u) for each in self._states]
        return float(self.space.volumes.sum() * np.mean(shares))

    def noise_count(self) -> float:
        """Returns the expected ‖noise‖² of all data, over the `noise_intensity`."""
        space = self.space
        counts = []
        for each in self._states:
            norm = self._point_weights(each) if self._is_by_points else space.mass
            counts.append(Projection(space, each.points).noise_count(np.isfinite(each.u), norm))
        return sum(counts)

    def functional(self, penalty: PenaltyKind) -> tuple[LeastSquares, float]:
        """Returns the functional, still without α, and the constant that fits best."""
        space = self.space
        data, sources, boundary = np.zeros((3, len(self._states), space.size))
        for number, each in enumerate(self._states):
            project = Projection(space, each.points)
            data[number] = project(each.u)
            f = each.f
            sources[number] = project(f) if isinstance(f, np.ndarray) else nodal_source(f, space, 0)
            boundary[number, space.boundary] = each.g(space.points[space.boundary])
        operator, magnitude = self._operator(data, sources)
        unbounded = LeastSquares(
            workspace=Workspace(space),
            operator=operator,
            loads=(space.mass @ sources.T).T,
            data=data,
            penalty=penalty.on_mesh(space, magnitude),
            lower=np.zeros(space.size),
            upper=np.full(space.size, np.inf),
            magnitude=magnitude,
            boundary=boundary,
            weights=[*map(self._point_weights, self._states)] if self._is_by_points else None,
        )
        centre = self._best_constant(unbounded)
        ones = np.ones(space.size)
        if self._unknown == "D":
            magnitude = centre
            box = ones * centre / BOUND_FACTOR, ones * centre * BOUND_FACTOR
            lower, upper = with_known_diffusion(box, space, self._on_boundary)
        else:
            magnitude = max(magnitude, centre)
            box = 0 * ones, ones * magnitude * BOUND_FACTOR
            lower, upper = with_known_potential(box, space, self._on_boundary)
        bounded = replace(unbounded, lower=lower, upper=upper, magnitude=magnitude)
        return replace(bounded, penalty=penalty.around(space, magnitude, centre)), centre

    def _point_weights(self, state: _State) -> Sparse:
        """Returns the matrix of the sum of squares at the points, scaled like the L² norm's."""
        evaluate = self.space.interpolation(state.points)
        return (evaluate.T @ evaluate).tocsr() * (self.space.volumes.sum() / len(state.u))

    def _operator(self, data: Array, sources: Array) -> tuple[Operator, float]:
        """Returns the operator, and a guess of the unknown's size from the equation's units.

        That guess is 0 for a D of which only the shape can be found.
        """
        space = self.space
        if self._unknown == "sigma":
            diffusion = cell_means(self._given, space)
            mean = float(np.average(diffusion, weights=space.volumes))
            return Potential(space, diffusion), mean / space.extent**2
        sigma = self._given(space.points)
        if sigma.min() < -1e-12 * np.abs(sigma).max():
            raise InputError(f"σ falls to {sigma.min():.3g}. Keep it at 0 or more.")
        if not np.ptp(data, axis=1).any():
            raise InputError("u is the same everywhere, which says nothing of D. Use another f.")
        divergence = np.abs(sources - sigma * data).mean()
        guess = divergence * space.extent**2 / np.ptp(data, axis=1).max()
        return Diffusion(space, space.mass_entries(sigma) if sigma.any() else 0.0), float(guess)

    def _best_constant(self, functional: LeastSquares) -> float:
        """Finds the constant with the least misfit: on a ladder of decades, and then between."""
        space = self.space
        if functional.magnitude == 0:
            if self._on_boundary is None:
                raise InputError(
                    "With f = 0 and σ = 0, any multiple of D gives the same states. Give its "
                    "values on the boundary as on_boundary."
                )
            return float(known_diffusion(self._on_boundary, space.points[space.boundary]).mean())

        def misfit(power: float) -> float:
            return functional.at(np.full(space.size, functional.magnitude * 10**power)).misfit

        ladder = np.arange(-6.0, 4) if self._unknown == "D" else np.arange(-3.0, 7)
        best = ladder[np.argmin([*map(misfit, ladder)])]
        if self._unknown == "sigma" and best == ladder[0]:
            return 0.0
        if best in ladder[[0, -1]]:
            raise InputError(
                f"No positive {SYMBOL_OF[self._unknown]} explains the readings. Check the sign of "
                "f, and that each u goes with its f and g."
            )
        found = minimize_scalar(misfit, bounds=(best - 1, best + 1), options={"xatol": 1e-3})
        return float(functional.magnitude * 10**found.x)

    def doubts(self, states: Array) -> tuple[str, ...]:
        """Warns of each state that misses its readings by more than noise and mesh explain."""
        space = self.space
        found = []
        for number, (read, state) in enumerate(zip(self._states, states, strict=True), start=1):
            rms = np.sqrt(np.mean((space.interpolation(read.points) @ state - read.u) ** 2))
            of_mesh = mesh_error(space, state) / np.sqrt(space.volumes.sum())
            if rms > _POOR_FIT * np.hypot(read.deviation, of_mesh):
                found.append(
                    f"The fit misses observation {number} by {rms:.2g}, and its noise is about "
                    f"{read.deviation:.2g}. Check f, g, the domain and the given coefficient."
                )
        return tuple(found)
