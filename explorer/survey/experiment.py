"""One experiment, and the terms that its sources and conditions add to the equations.

`Source` and `Condition` are the two interfaces. A simulation shows them a `Site` or a `Side`, and
they answer with `Term`s.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Final, Self, TypeVar

import numpy as np

from explorer.fem.bases import Warp
from explorer.fem.domains import REST, Domain
from explorer.fem.elements import Elements, Facets
from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Formula
from explorer.fem.geometry import Focus, Geometry
from explorer.fem.space import Space
from explorer.support.arrays import Array
from explorer.support.caching import lazy
from explorer.support.errors import InputError
from explorer.support.typed import refusal
from explorer.survey.entries import Parser
from explorer.survey.memory import MemoryKernel
from explorer.survey.readings import Readings
from explorer.survey.signals import Parts, Shape, Signal, separate, uniform
from explorer.survey.thickness import CorrectedHead, Thickness
from explorer.survey.unknowns import (
    LAG,
    Amount,
    Anisotropy,
    FieldWriter,
    Number,
    Profile,
    Sought,
    Unknown,
    bound,
    found_in,
)
from explorer.survey.wells import Well

_LEAST_MARGIN = 0.02  # of the range of all readings
_FEWEST_SENSORS = 100  # to find features among
_NEIGHBOURS = {1: (3, 15), 2: (9, 81), 3: (27, 200)}  # of a band-pass filter
_SIGNIFICANT = 5.0  # of its robust deviations
_BINS = 32
_EVEN_SHARE = 0.45  # of the knots, which stay spread over the whole axis


def first_readings(readings: Readings) -> tuple[Array, Array]:
    """The place and the earliest value of each sensor."""
    kept = np.flatnonzero(readings.kept)
    kept = kept[np.argsort(readings.frames[1][kept], kind="stable")]
    sensors, firsts = np.unique(readings.sensor[kept], return_index=True)
    return readings.points[sensors], readings.values[kept[firsts]]


def bounds_of_start(readings: Readings, domain: Domain) -> tuple[float, float]:
    """The lower and the upper bound of an initial state that is fitted.

    Without them, peaks between the sensors could stand in for all that happens later. They leave as
    much room again as the first readings span, and more if those cover little of the domain.
    """
    points, values = first_readings(readings)
    if not (covered := np.ptp(points, axis=0).max()):
        return -np.inf, np.inf
    margin = max(np.ptp(values) * domain.extent / covered, _LEAST_MARGIN * np.ptp(readings.values))
    return float(values.min() - margin), float(values.max() + margin)


def warp_for(readings: Readings, domain: Domain) -> Warp | None:
    """A map that draws the knots of the initial state towards sharp features, or None without any.

    A feature is where the mean of a sensor's few nearest neighbours differs from that of many, by
    far more than is usual: a band-pass filter. The knots are then spread by the features' density.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.spatial import cKDTree

    if len(readings.points) < _FEWEST_SENSORS:
        return None
    points, values = first_readings(readings)
    order = np.lexsort(points.T)
    points, values = points[order], values[order]
    few, many = _NEIGHBOURS[domain.dimension]
    around = cKDTree(points).query(points, min(many, len(points)))[1]
    # A patch at the edge is lopsided, and would take a slope for a feature.
    lean = np.linalg.norm(points[around].mean(axis=1) - points, axis=1)
    is_inside = lean < 0.2 * np.linalg.norm(points[around[:, -1]] - points, axis=1)
    detail = np.abs(values[around[:, :few]].mean(axis=1) - values[around].mean(axis=1))
    if not is_inside.any():
        return None
    least = max(_SIGNIFICANT * 1.48 * np.median(detail[is_inside]), _LEAST_MARGIN * np.ptp(values))
    if not (is_sharp := is_inside & (detail > least)).any():
        return None
    plain = np.linspace(domain.lower, domain.upper, _BINS + 1).T
    warped = []
    for along, edges in zip(points[is_sharp].T, plain, strict=True):
        density = gaussian_filter1d(1.0 * (np.histogram(along, edges)[0] > 0), 1.5)
        density = _EVEN_SHARE / _BINS + (1 - _EVEN_SHARE) * density / density.sum()
        warped.append(edges[0] + np.ptp(edges) * np.append(0, density.cumsum()))
    return Warp(plain, np.array(warped))


Kept = TypeVar("Kept")


_PROBE_CELLS = {1: 512, 2: 56, 3: 14}

MEASURED: Final = "measured"

AT_AMBIENT: Final = "ambient"


@dataclass(frozen=True, eq=False)
class Term:
    """One summand of a load, a matrix or a boundary value: array × signal(t) × unknown.

    It has no signal if it is constant in time, and no unknown if it is given.
    """

    array: Array
    signal: Signal | None = None
    unknown: Unknown | None = None


class Source(ABC):
    """A part of the right-hand side f. Its key in `SOURCES` is its key in an experiment's table."""

    @classmethod
    @abstractmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        """Reads what follows its key."""

    @abstractmethod
    def stored(self, write: FieldWriter) -> Any:
        """The plain data that `parse` reads back."""

    @abstractmethod
    def load(self, site: "Site", elements: Elements) -> list[Term]:
        """The load vector, which holds ∫f·v for each shape function v, as a sum of terms."""

    @property
    def wells(self) -> tuple[Well, ...]:
        """Its wells, electrodes or blocks."""
        return ()

    def foci(self, site: "Site", grading: float) -> list[Focus]:
        """The places towards which the cells of a mesh with a symmetry should shrink."""
        return []

    def too_coarse(self, site: "Site", space: Space, grading: float) -> Array:
        """A mask of the cells that it wants split. A smaller `grading` asks for more."""
        return np.zeros(len(space.cells), bool)


class Condition(ABC):
    """A boundary condition. In a file it is `{ key = value }`, or its key in `CONDITIONS` alone.

    Each method gives one kind of contribution to the weak form, which by default is nothing.
    """

    takes_a_value = True
    is_measured = False  # whether it takes u from the readings

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        """Reads what follows its key. The value is None where the key stands alone."""
        return cls()

    @abstractmethod
    def stored(self, write: FieldWriter) -> Any:
        """The plain data that a file holds for it, including its key."""

    @property
    def holds_the_level(self) -> bool:
        """Whether it makes a steady state unique even if σ = 0."""
        return False

    def leaves_at_rest(self, initial: object) -> bool:
        """Whether a medium that starts at this uniform level would stay there."""
        return False

    def fixed(self, side: "Side") -> Array:
        """A mask of the nodes at which it prescribes u, as a Dirichlet condition does."""
        return np.zeros(side.elements.size, bool)

    def values(self, side: "Side") -> list[Term]:
        """The values of u at the nodes that it has `fixed`."""
        return []

    def entries(self, side: "Side") -> list[Term]:
        """What it adds to the matrix that acts on u - ambient. An unknown factor stays ≥ 0."""
        return []

    def storages(self, side: "Side") -> list[Term]:
        """What it adds to the matrix that acts on ∂u/∂t. An unknown factor stays positive."""
        return []

    def load(self, side: "Side") -> list[Term]:
        """What it adds to the load vector: ∮q·v, for a flux q into the medium."""
        return []

    def spent(self, side: "Side") -> Array:
        """A mask of the readings that it uses up, or for whose times it knows nothing."""
        return np.zeros(len(side.site.experiment.readings.values), bool)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Experiment:
    """One run on the medium: its sources, its start, its sides, and what was read."""

    readings: Readings
    sources: Mapping[str, Source] = dataclasses.field(default_factory=dict)  # by their keys
    boundary: Mapping[str, Condition]  # by side; REST stands for all sides that are not named
    initial: Field | str | Sought = MEASURED  # u at t = 0; AT_AMBIENT; or FIT, for a level
    name: str = ""
    # Each sensor's name, an axis and its coordinate there, where a parameter moves it.
    places: tuple[tuple[str, int, Formula], ...] = ()

    def __post_init__(self) -> None:
        if self.places:
            points = self.readings.points.copy()
            for sensor, axis, formula in self.places:
                points[np.equal(self.readings.names or (), sensor), axis] = formula(np.zeros(1))[0]
            object.__setattr__(self, "readings", replace(self.readings, points=points))
        # Sorted, since the first of two values holds at their corner, and files reorder keys.
        object.__setattr__(self, "boundary", dict(sorted(self.boundary.items())))

    @property
    def steady(self) -> bool:
        return self.readings.steady

    @lazy
    def start(self) -> float:
        """The time for which `initial` holds.

        A measured start lies at the first reading. Any other lies at t = 0, or where the first well
        starts before that.
        """
        if self.initial == MEASURED:
            return float(self.readings.frames[0][0])
        running = [each for each in self.all_wells if each.rate is not None]
        starts = [each.start for each in running]
        if any("start" in dict(each.switches) for each in running):
            # A fitted start may come after the first readings, which are then at rest.
            starts.append(float(self.readings.frames[0][0]))
        is_early = -np.inf < min(starts, default=0) < 0
        return min(starts) if is_early and self.rests_but_for_its_wells else 0.0

    @property
    def rests_but_for_its_wells(self) -> bool:
        """Whether only wells drive it, so that an earlier start would change nothing else."""

        is_level = not (isinstance(self.initial, Field) and self.initial.variables)
        are_sides_still = all(each.leaves_at_rest(self.initial) for each in self.boundary.values())
        is_released = any(each.initial is not None for each in self.all_wells) or self.held_bodies
        return is_level and are_sides_still and "f" not in self.sources and not is_released

    @property
    def end(self) -> float:
        """The time of the last reading."""
        return float(self.readings.frames[0][-1])

    def conditions_on(self, geometry: Geometry) -> dict[str, Condition]:
        """The conditions that hold on some part of this geometry's boundary, by side."""
        boundary = self.boundary
        is_stated = len(boundary) > 1 or not boundary[REST].is_measured
        if is_stated and geometry.domain.is_open.all():
            what = "plane" if geometry.domain.dimension == 2 else "endless line"
            raise refusal(
                f"The {what} has no boundary. Remove boundary, or give a bounded domain.", "domain"
            )
        return {name: boundary[name] for name in geometry.sides_among(boundary)}

    def measured_sides(self, geometry: Geometry) -> list[str]:
        """The names of the sides on which u is taken from the readings."""
        return [name for name, each in self.conditions_on(geometry).items() if each.is_measured]

    @property
    def early_wells(self) -> list[Well]:
        """The wells that start before the time for which `initial` is given."""
        if self.steady or self.initial == MEASURED:
            return []
        return [each for each in self.all_wells if -np.inf < each.start < self.start]

    @lazy
    def all_wells(self) -> list[Well]:
        """The wells, electrodes and blocks of all its sources."""
        return [well for source in self.sources.values() for well in source.wells]

    @lazy
    def bodies(self) -> list[Well]:
        """Those of `all_wells` that have a wall. Each gets a name if it has none."""
        return [
            each if each.name else replace(each, name=f"well{number}")
            for number, each in enumerate(self.all_wells, start=1)
            if each.wall is not None
        ]

    def is_held_on(self, geometry: Geometry) -> bool:
        """Whether a side or a body holds the level of u."""
        conditions = self.conditions_on(geometry).values()
        return any(each.holds_the_level for each in conditions) or bool(self.held_bodies)

    @property
    def held_bodies(self) -> list[Well]:
        """Those of its `bodies` that are held at a level."""
        return [each for each in self.bodies if each.level is not None]

    @property
    def wells(self) -> Array:
        """The places of `all_wells`, with a row for each."""
        places = [each.at for each in self.all_wells]
        return np.reshape(places, (len(places), self.readings.points.shape[1]))


@dataclass(frozen=True, eq=False)
class Site:
    """One experiment in its medium and with its sensors' errors, but not yet on any mesh.

    It names the experiment's unknowns, and remembers what is costly to find out.
    """

    experiment: Experiment
    geometry: Geometry
    suffix: str  # sets its unknown constants apart from those of other experiments
    offsets: bool = False
    gains: bool = False
    rest: Array | float = 0.0  # at each sensor; a gain multiplies the change from it
    lag: float = 0.0  # the sensors' first-order time constant
    fits_lag: bool = False
    anisotropy: Anisotropy | None = None
    memory: MemoryKernel | None = None
    thickness: Thickness | None = None
    floats: bool = False  # it is steady and insulated, so that u is known up to a constant
    fits_datum: bool = False  # which is then fitted, as u at the first sensor
    ambiguous: frozenset[str] = frozenset()  # names that other experiments give to other bodies
    probes: Readings | None = None  # where u is asked for, if not at the experiment's readings
    original: Experiment | None = None  # before its parameters got other values
    _kept: dict[Hashable, Any] = dataclasses.field(default_factory=dict, init=False)

    @property
    def domain(self) -> Domain:
        return self.geometry.domain

    @property
    def conditions(self) -> dict[str, Condition]:
        return self.kept("conditions", lambda: self.experiment.conditions_on(self.geometry))

    @property
    def readings(self) -> Readings:
        """The readings that are simulated. A measured side always follows the experiment's own."""
        return self.probes or self.experiment.readings

    @property
    def end(self) -> float:
        """The last time for which u is needed."""
        return max(self.experiment.end, float(self.readings.frames[0][-1]))

    def kept(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        """Computes a value on the first call with that key, and remembers it."""
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    def at(self, values: Mapping[str, float]) -> "Site":
        """The same site with these values of the user's parameters, and of a fitted lag."""
        experiment = bound(self.experiment, values)
        lag = values.get(LAG, self.lag) if self.fits_lag else self.lag
        if experiment is self.experiment and lag == self.lag:
            return self
        original = self.original or self.experiment
        return replace(self, experiment=experiment, original=original, lag=lag)

    @property
    def initial_profile(self) -> Profile:
        """The unknown that stands for a measured start, whatever values the parameters have."""
        return Profile(self.original or self.experiment, on_boundary=False)

    @property
    def warp(self) -> Warp | None:
        """How the knots of a measured start are drawn towards its features, if it has any."""
        experiment = self.experiment
        if experiment.steady or experiment.initial != MEASURED:
            return None
        return self.kept("warp", lambda: warp_for(experiment.readings, self.domain))

    def number(self, name: str, amount: object) -> Number:
        """An unknown constant that belongs to this experiment alone."""
        return Number.of(name + self.suffix, amount)

    def of_body(self, quantity: str, body: str, amount: object) -> Number:
        """An unknown storage or resistance, which the experiments that have this body share."""
        suffix = self.suffix if body in self.ambiguous else ""
        return Number.of(f"{quantity}_{body}{suffix}", amount)

    def offset(self, sensor: int) -> Number:
        """A sensor's unknown offset. Experiments share it by the sensor's name or place."""
        return Number(f"offset_{self.experiment.readings.name_of(sensor)}")

    def gain(self, sensor: int) -> Number:
        """A sensor's unknown gain. Experiments share it as they do an offset."""
        return Number(f"gain_{self.experiment.readings.name_of(sensor)}")

    def rest_of(self, sensors: Any) -> Array:
        """What these sensors read at rest, and so whatever their gains."""
        return np.broadcast_to(self.rest, len(self.experiment.readings.points))[sensors]

    def as_u(self, level: Any) -> Any:
        """A given level as the u of the equation, which differs from it in a thin aquifer."""
        if self.thickness is None or not isinstance(level, Field):
            return level
        return CorrectedHead(level, self.thickness)

    def parts(self, field: Field, on_boundary: bool = False) -> Parts:
        """A field as a sum of shapes times signals, over the time of this experiment."""

        def probes() -> Array:
            space = self.domain.mesh(1 / _PROBE_CELLS[self.domain.dimension])
            return space.points[space.boundary] if on_boundary else space.centres

        span = self.experiment.start, self.end
        return self.kept((field, on_boundary), lambda: separate(field, probes, *span))

    @property
    def switching_times(self) -> Array:
        """The times at which a source or a condition changes abruptly, in rising order."""
        experiment = self.experiment
        times = [time for well in experiment.all_wells for time in (well.start, well.stop)]
        for drives, on_boundary in ((experiment.sources, False), (experiment.boundary, True)):
            for field in (each for each in found_in(drives, Field) if "t" in each.variables):  # type: ignore[type-abstract]
                for _, signal in self.parts(field, on_boundary):
                    times.extend(() if signal is None else signal.abrupt_times)
        return np.unique([each for each in times if experiment.start < each < self.end])

    def terms(
        self, amount: Amount, name: str, array_of: Callable[[Shape], Array], on_boundary: bool
    ) -> list[Term]:
        """Turns an amount into terms. `array_of` discretises a function of place.

        A known amount gives a term for each of its `parts`. A fitted one is uniform, and is called
        `name`.
        """
        if not isinstance(amount, Field):
            return [Term(array_of(uniform), None, self.number(name, amount))]
        return [Term(array_of(shape), signal) for shape, signal in self.parts(amount, on_boundary)]


@dataclass(frozen=True, eq=False)
class Side:
    """A named part of the boundary of one experiment, on one mesh."""

    name: str
    site: Site
    facets: Facets

    @property
    def elements(self) -> Elements:
        return self.facets.elements

    def mass_entries(self, shape: Shape, name: str) -> Array:
        """The entries of the matrix ∮shape·u·v over this side. Errors call the shape `name`."""
        values = shape(self.facets.quadrature_points)
        if values.min() < 0:
            raise InputError(
                f"The {name} on the side {self.name!r} is {values.min():.3g}. Give 0 or more."
            )
        return self.facets.mass_entries(values)
