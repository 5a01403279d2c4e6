"""The table of all that a fit seeks, its place in one vector m, and its typical values."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from explorer.fem.bases import (
    BASES,
    Basis,
    BoundaryModes,
    Discretization,
    Function,
    Scalar,
    SplineBasis,
    StartBasis,
)
from explorer.fem.elements import Elements
from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField
from explorer.fem.splines import Splines
from explorer.forward.simulation import Medium, Simulation
from explorer.support.arrays import Array, Sparse
from explorer.support.caching import lazy
from explorer.survey.conditions import Value
from explorer.survey.experiment import bounds_of_start
from explorer.survey.survey import COEFFICIENTS, OBSERVABLES, Survey
from explorer.survey.unknowns import FIT, Number, Sought, Unknown, bound

Key = str | Unknown  # a coefficient's name, or another unknown
Estimate = dict[Key, Function | float]  # what a vector says, apart from any mesh

INITIAL, BOUNDARY = "initial", "boundary"  # the names of those functions among the knots
LOGARITHMIC = ("D", "c")  # these must stay positive, and may span decades
ORDER = Number("memory_order")
FIRST_ORDER = 0.7  # at which a fit of it begins
_LEAST_ORDER = 0.02  # below it a medium hardly moves in time


def is_at(weights: Array, bound: Array | float) -> Array:
    """Says which weights lie on a bound, which a step reaches only up to rounding."""
    return np.isclose(weights, bound, rtol=1e-12, atol=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter:
    """One unknown: basis·weights, or the exponential of that, with `lower` ≤ weights ≤ `upper`.

    Its `role` says where it enters: as a "coefficient", a "level" of u, a "load", further
    "entries" of the matrix, a "storage", a "resistance", the anisotropy's "ratio" or "angle", the
    memory's "order", "capacity" or "delay", a sensor's "offset" or "gain", or as the user's "own",
    in formulas.
    """

    key: Key
    role: str
    basis: Basis
    is_logarithmic: bool = False
    lower: float = -np.inf
    upper: float = np.inf
    sought: Sought | None = None
    support: Array | None = None  # the magnitudes of the arrays that it multiplies
    first: int = 0  # its first entry in the vector

    @property
    def part(self) -> slice:
        return slice(self.first, self.first + self.basis.size)

    @property
    def columns(self) -> Array:
        return np.r_[self.part]

    @property
    def name(self) -> str:
        """The name of a coefficient or a number, as results list it."""
        return self.key.name if isinstance(self.key, Number) else str(self.key)

    @property
    def is_never_negative(self) -> bool:
        """Whether its weights are not negative by nature, as those of σ and of a transfer."""
        return self.role in ("coefficient", "entries", "resistance") and not self.is_logarithmic

    @property
    def splines(self) -> Splines:
        assert isinstance(self.basis, SplineBasis)
        return self.basis.splines

    def interpolation(self, points: Array) -> Sparse:
        """Returns the matrix from its weights to its values at `points`, or their logarithms."""
        return self.basis.shapes.interpolation(points)

    def values(self, vector: Array) -> Array:
        """Returns its values where the simulation needs them."""
        values = self.basis.matrix @ vector[self.part]
        return np.exp(values) if self.is_logarithmic else values

    def field(self, vector: Array) -> DiscreteField:
        return DiscreteField(self.basis.shapes, vector[self.part], self.is_logarithmic)

    def rests_on_stated_bound(self, vector: Array) -> bool:
        """Whether it lies on a bound that the user gave. That σ is not negative needs no doubt."""
        is_natural = self.is_never_negative and self.lower == 0
        bounds = [self.upper] if is_natural else [self.lower, self.upper]
        return bool(self.sought) and any(is_at(vector[self.part], e).any() for e in bounds)

    @property
    def members(self) -> list["Parameter"]:
        """A list of itself, or of one constant for each of its zones."""
        return [
            replace(self, key=Number(f"{self.name}_{label}"), basis=Scalar(), first=self.first + k)
            for k, label in enumerate(self.basis.labels)
        ] or [self]

    def knowing(self, sought: Sought | None) -> "Parameter":
        """Returns it with the user's bounds too."""
        if sought is None:
            return self
        low = sought.low
        high = sought.high
        if self.is_logarithmic:
            low = np.log(low) if low > 0 else -np.inf
            high = np.log(high)
        return replace(self, lower=max(self.lower, low), upper=high, sought=sought)


class Parameters(Mapping[Key, Parameter]):
    """All unknowns of a fit by their keys, in the order in which they stand in the vector m."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self._table: dict[Key, Parameter] = {}
        self.size = 0
        for each in parameters:
            self._table[each.key] = replace(each, first=self.size)
            self.size += each.basis.size

    def __getitem__(self, key: Key) -> Parameter:
        return self._table[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table)

    def with_role(self, *roles: str) -> list[Parameter]:
        return [each for each in self._table.values() if each.role in roles]

    @lazy
    def coefficients(self) -> dict[str, Parameter]:
        return {each.name: each for each in self.with_role("coefficient")}

    @lazy
    def fields(self) -> dict[str, Parameter]:
        """The coefficients that may vary in space."""
        return {k: each for k, each in self.coefficients.items() if not each.basis.is_constant}

    @lazy
    def constants(self) -> list[Parameter]:
        """The unknowns that are single numbers, with one for each zone."""
        constants = (each for each in self._table.values() if each.basis.is_constant)
        return [member for each in constants for member in each.members]

    @lazy
    def constant_columns(self) -> dict[Key, int]:
        return {each.key: each.first for each in self.constants}

    @lazy
    def own(self) -> list[Parameter]:
        """The parameters that the user has named in formulas."""
        return self.with_role("own")

    def own_values(self, vector: Array) -> dict[str, float]:
        return {each.name: float(vector[each.first]) for each in self.own}

    @lazy
    def lower(self) -> Array:
        return self._spread([each.lower for each in self._table.values()])

    @lazy
    def upper(self) -> Array:
        return self._spread([each.upper for each in self._table.values()])

    def _spread(self, numbers: list[float]) -> Array:
        sizes = np.array([each.basis.size for each in self._table.values()], int)
        return np.array(numbers, float).repeat(sizes)

    def clipped(self, vector: Array) -> Array:
        return np.clip(vector, self.lower, self.upper)

    def guesses(self, with_starts: bool) -> dict[Key, float]:
        """Returns the user's guesses.

        Without starts, that leaves the priors and the user's own numbers.
        """
        return {
            key: each.sought.guess
            for key, each in self._table.items()
            if each.sought and each.sought.guess is not None
            if with_starts or each.sought.prior or each.role == "own"
        }

    def field(self, name: str, vector: Array) -> DiscreteField:
        """Returns one coefficient as a field. Its zones' edges may depend on the vector too."""
        field = self._table[name].field(vector)
        return replace(field, basis=bound(field.basis, self.own_values(vector)))

    def columns(self, keys: Iterable[Key | None]) -> Array:
        """Returns the places of these unknowns in the vector, in rising order."""
        own = [self._table[key].columns for key in keys if key is not None]
        return np.unique(np.concatenate([np.zeros(0, int), *own]))

    def largest_log_change(self, step: Array) -> float:
        """Returns the most by which a step changes a logarithmic unknown, anywhere."""
        logarithms = (each for each in self._table.values() if each.is_logarithmic)
        changes = [np.abs(each.basis.matrix @ step[each.part]).max() for each in logarithms]
        return float(max(changes, default=0.0))

    def estimate(self, vector: Array) -> Estimate:
        """Turns a vector into functions and numbers, which any other mesh can take up."""
        return {
            key: each.basis.function(vector[each.part], each.is_logarithmic)
            for key, each in self._table.items()
        }

    def vector(self, estimate: Estimate) -> Array:
        """Returns the vector within the bounds that is nearest to an estimate.

        What the estimate leaves out is zero, and a gain is one.
        """
        vector = np.zeros(self.size)
        for key, each in self._table.items():
            if key in estimate:
                vector[each.part] = each.basis.project(estimate[key], each.is_logarithmic)
            elif each.role == "gain":
                vector[each.part] = 1
        return self.clipped(vector)

    def medium(self, vector: Array, known: Mapping[str, Array]) -> Medium:
        """Turns a vector into a `Medium`.

        `known` are the other coefficients at the quadrature points.
        """
        coefficients = {name: each.values(vector) for name, each in self.coefficients.items()}
        others = {k: each.values(vector) for k, each in self.items() if not isinstance(k, str)}
        return Medium(coefficients | dict(known), others)

    def coarsened(self, knots: Mapping[str, int], elements: Elements) -> "Parameters":
        """Returns the same unknowns, with cubic splines on these fewer knots for some fields."""
        table = dict(self._table)
        for name, count in knots.items():
            fine = table[name].splines
            basis = SplineBasis.at_quadrature_points(
                Splines(fine.lower, fine.sides, count, 3), elements
            )
            table[name] = replace(table[name], basis=basis)
        return Parameters(table.values()) if knots else self


def parameters_of(
    survey: Survey,
    simulation: Simulation,
    knots: Mapping[str, int],
    degree: int,
    like: Parameters | None = None,
) -> Parameters:
    """Lists a survey's unknowns, each with its basis and bounds.

    The coefficients come first, then the user's own numbers, other functions, numbers, offsets and
    gains. `knots` counts intervals along the longest side, and a coefficient without any is one
    constant. `like` is a table whose weights these must share, though the mesh was cut elsewhere.
    """
    elements = simulation.elements
    box = np.array(survey.domain.lower), survey.domain.sides
    table = []
    basis: Basis
    for name, kind in survey.unknown.items():
        layout = Discretization(
            domain=survey.domain,
            elements=elements,
            intervals=knots.get(name),
            degree=degree,
            zones=survey.zones.get(name),
        )
        basis = BASES[kind](layout)
        coefficient = Parameter(
            key=name,
            role="coefficient",
            basis=basis,
            is_logarithmic=name in LOGARITHMIC,
            lower=-np.inf if name in LOGARITHMIC else 0.0,
        )
        table.append(coefficient.knowing(survey.sought(name)))
    for name, sought in survey.varied.items():
        table.append(Parameter(key=Number(name), role="own", basis=Scalar()).knowing(sought))
    starts = {each.base.unknown: each.site for each in simulation.assemblies}
    for key, (role, support) in _other_unknowns(survey, simulation).items():
        lower = 0.0 if role in ("entries", "resistance") else -np.inf
        upper = np.inf
        # Else a quarter turn would give the same tensor, with D·ratio for D.
        if role == "ratio" and "D" in survey.unknown and survey.anisotropy.angle == FIT:
            upper = 0.0
        if role == "order":
            lower, upper = np.log(_LEAST_ORDER), 0.0
        if isinstance(key, Number):
            basis = Scalar()
        elif like is not None and isinstance(modes := like[key].basis, BoundaryModes):
            basis = modes.carried_to(elements)
        elif key.on_boundary:
            basis = BoundaryModes(
                Splines(*box, knots.get(BOUNDARY, 1), degree), elements, support > 0
            )
        else:
            site = starts[key]
            basis = StartBasis(Splines(*box, knots[INITIAL], 3), elements, site.warp)
            if survey.observed == "u" and not len(site.experiment.wells):
                readings = site.experiment.readings
                lower, upper = site.kept("bounds", partial(bounds_of_start, readings, site.domain))
        other = Parameter(
            key=key,
            role=role,
            basis=basis,
            is_logarithmic=role in ("storage", "ratio", "order", "capacity", "delay"),
            lower=lower,
            upper=upper,
            support=support,
        )
        table.append(other.knowing(key.sought if isinstance(key, Number) else None))
    return Parameters(table)


def known_coefficients(survey: Survey, points: Array) -> dict[str, Array]:
    """Evaluates the coefficients that the survey gives at these points."""
    given = {name: getattr(survey, name) for name in COEFFICIENTS}
    return {name: each(points) for name, each in given.items() if isinstance(each, Field)}


def _other_unknowns(survey: Survey, simulation: Simulation) -> dict[Unknown, tuple[str, Array]]:
    """Finds the unknowns beside the coefficients, each with its role and its support."""
    sensors = [
        (each.site, sensor)
        for each in (simulation.assemblies if survey.offsets or survey.gains else ())
        for sensor in range(len(each.site.experiment.readings.points))
    ]
    of_sensors: dict[Unknown, tuple[str, Array]] = {}
    if survey.offsets:
        of_sensors |= {site.offset(k): ("offset", np.ones(1)) for site, k in sensors}
    if survey.gains:
        of_sensors |= {site.gain(k): ("gain", np.ones(1)) for site, k in sensors}
    found: dict[Unknown, tuple[str, Array]] = {}
    for assembly in simulation.assemblies:
        for role, unknown, array in assembly.unknowns():
            earlier = found[unknown][1] if unknown in found else 0
            if isinstance(unknown, Number) and role in ("load", "entries", "storage"):
                array = assembly.elements.within_the_box(array)
            found[unknown] = role, np.maximum(earlier, np.abs(array))
    others = sorted(
        (key for key in found if key not in of_sensors), key=lambda k: type(k) is Number
    )
    return {key: found[key] for key in others} | of_sensors


@dataclass(frozen=True, kw_only=True)
class Magnitudes:
    """The typical values of a survey, which make every prior and every start free of units."""

    coefficients: Mapping[str, float]
    length: float
    duration: float  # infinite for steady states
    dimension: int
    level: float  # of u
    range: float  # of u
    reading_range: float  # in the readings' own units
    largest_reading: float
    order: float = 1.0  # of the derivative in time

    @property
    def diffusion_rate(self) -> float:
        return self.coefficients["D"] / self.length**2

    @property
    def storage_rate(self) -> float:
        return self.coefficients["c"] / self.duration**self.order

    @property
    def rate(self) -> float:
        """The rate at which u is lost to diffusion, absorption and storage, in the units of σ."""
        return self.diffusion_rate + self.coefficients["sigma"] + self.storage_rate

    @property
    def potential(self) -> float:
        """The size in which σ's variation is guessed, even where σ is zero."""
        return max(self.coefficients["sigma"], self.diffusion_rate / 10)

    @property
    def influence(self) -> float:
        """The distance over which u falls off around a source."""
        loss = self.coefficients["sigma"] + self.storage_rate
        return float(np.sqrt(self.coefficients["D"] / loss)) if loss else np.inf

    @property
    def resistance(self) -> float:
        """The resistance of the medium to a steady flow."""
        return 1 / (self.diffusion_rate * self.length**self.dimension)

    @property
    def conductance(self) -> float:
        """The whole source that would raise u by one."""
        return self.rate * self.length**self.dimension


def magnitudes_at(survey: Survey, estimate: Estimate) -> Magnitudes:
    """Returns the magnitudes with an estimate's mean σ, and its geometric mean D and c."""
    means = {}
    for name in survey.unknown:
        field = estimate[name]
        assert isinstance(field, DiscreteField)
        if name == "sigma":
            means[name] = float(field.weights.mean())
        else:
            logarithms = field.weights if field.logarithmic else np.log(field.weights)
            means[name] = float(np.exp(logarithms.mean()))
    typical = magnitudes_of(survey, means)
    order = estimate.get(ORDER, typical.order)
    assert isinstance(order, float)
    return replace(typical, order=order)


def magnitudes_of(survey: Survey, sought: Mapping[str, float]) -> Magnitudes:
    """Returns the magnitudes for these values of the sought coefficients, and the known ones'
    means.
    """
    domain = survey.domain
    given = {name: getattr(survey, name) for name in COEFFICIENTS}
    known = {name: each for name, each in given.items() if isinstance(each, Field)}
    is_varying = any(each.variables for each in known.values())
    points = domain.mesh(1 / 8).centres if is_varying else np.array([domain.lower])
    coefficients = {name: float(each(points).mean()) for name, each in known.items()} | dict(sought)
    values = [each.readings.values[each.readings.kept] for each in survey.experiments]
    lowest = min(map(np.min, values))
    highest = max(map(np.max, values))
    spread = float(highest - lowest or abs(highest) or 1.0)
    levels = values
    swing = spread
    if survey.geometry.gauges:
        levels = _levels(survey)
        swing = float(np.ptp(np.concatenate(levels))) or spread
    mean = np.mean([each.mean() for each in levels])
    order = survey.memory and survey.memory.numbers.get("order")
    observable = OBSERVABLES[survey.observed]
    at = {name: np.array(coefficients.get(name, 1.0)) for name in observable.coefficients}
    slope = abs(float(observable.partials(at | {"u": mean}).get("u", 1.0))) or 1.0
    return Magnitudes(
        coefficients=coefficients,
        length=domain.extent,
        duration=max(each.end - each.start for each in survey.experiments) or np.inf,
        dimension=survey.geometry.dimension,
        level=float(mean / slope),
        range=swing / slope,
        reading_range=spread,
        largest_reading=float(max(-lowest, highest) or 1.0),
        order=order if isinstance(order, float) else FIRST_ORDER if order else 1.0,
    )


def _levels(survey: Survey) -> list[Array]:
    """Returns values of u, for a survey that reads flows: those that are read, and those given."""
    levels = []
    for each in survey.experiments:
        readings = each.readings
        given = [each.initial, *(body.level for body in each.held_bodies)]
        given += [side.g for side in each.boundary.values() if isinstance(side, Value)]
        levels += [e(readings.points, each.end) for e in given if isinstance(e, Field)]
        levels.append(readings.values[readings.kept & ~readings.is_flow[readings.sensor]])
    return [each for each in levels if len(each)] or [np.zeros(1)]
