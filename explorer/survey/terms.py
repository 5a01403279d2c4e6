"""What sources and boundary conditions hand to a simulation, and what they get to see."""

import dataclasses
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Final, Literal, Protocol, TypeVar

import numpy as np

from explorer.fem.bases import Warp
from explorer.fem.domains import Domain
from explorer.fem.elements import Elements, Facets
from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Formula
from explorer.fem.geometry import Geometry
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.readings import Readings
from explorer.survey.signals import Parts, Shape, Signal, separate, uniform
from explorer.survey.start import warp_for
from explorer.survey.unknowns import Sought, bound, found_in

if TYPE_CHECKING:
    from explorer.survey.anisotropy import Anisotropy
    from explorer.survey.conditions import Condition
    from explorer.survey.survey import Experiment


Value = TypeVar("Value")

FIT: Final = "fit"
LAG: Final = "lag"
Amount = Field | Literal["fit"] | Sought
FieldWriter = Callable[[Field], Any]  # from a field to what a file holds

_PROBE_CELLS = {1: 512, 2: 56, 3: 14}


@dataclass(frozen=True)
class Number:
    """An unknown constant. Results list it under this name."""

    name: str
    sought: Sought | None = dataclasses.field(default=None, compare=False)

    @classmethod
    def of(cls, name: str, amount: object) -> "Number":
        return cls(name, amount if isinstance(amount, Sought) else None)


@dataclass(frozen=True)
class Profile:
    """An unknown function of place, in the units of u. Equal keys mean the same function."""

    key: Hashable
    on_boundary: bool
    is_change: bool = False  # so it lies around zero, and not around the level of u


Unknown = Number | Profile


@dataclass(frozen=True, eq=False)
class Term:
    """An array, times a signal unless it is constant in time, times an unknown if there is one."""

    array: Array
    signal: Signal | None = None
    unknown: Unknown | None = None


class Parser(Protocol):
    """Turns the entries of a survey into values, with errors that name them."""

    @property
    def geometry(self) -> Geometry: ...
    def constant_in_time(self, value: Any, name: str, may_fit_zero: bool = True) -> Amount: ...
    def start(self, value: Any, name: str) -> Amount: ...
    def amount(self, value: Any, name: str) -> Amount: ...
    def field(self, value: Any, name: str) -> Field: ...
    def point(self, value: Any, name: str) -> tuple[float, ...]: ...
    def coordinate_formulas(self, value: Any, name: str) -> dict[int, Formula]: ...
    def time(self, value: Any, name: str, after: float | None = None) -> float | Formula: ...
    def table(self, value: Any, name: str, keys: Collection[str]) -> Mapping[str, Any]: ...


def stored_amount(amount: object, write: FieldWriter) -> Any:
    if isinstance(amount, Sought):
        return amount.stored()
    return write(amount) if isinstance(amount, Field) else amount


@dataclass(frozen=True, eq=False)
class Site:
    """One experiment, apart from any mesh. It remembers what is costly to find out."""

    experiment: "Experiment"
    geometry: Geometry
    suffix: str  # sets its unknown constants apart from those of other experiments
    offsets: bool = False
    gains: bool = False
    rest: Array | float = 0.0  # at each sensor; a gain multiplies the change from it
    lag: float = 0.0  # the sensors' first-order time constant
    fits_lag: bool = False
    anisotropy: "Anisotropy | None" = None
    floats: bool = False  # it is steady and insulated, so that u is known up to a constant
    fits_datum: bool = False  # which is then fitted, as u at the first sensor
    ambiguous: frozenset[str] = frozenset()  # names that other experiments give to other bodies
    probes: Readings | None = None  # where u is asked for, if not at the experiment's readings
    original: "Experiment | None" = None  # before its parameters got other values
    _kept: dict[Hashable, Any] = dataclasses.field(default_factory=dict, init=False)

    @property
    def domain(self) -> Domain:
        return self.geometry.domain

    @property
    def conditions(self) -> dict[str, "Condition"]:
        return self.kept("conditions", lambda: self.experiment.conditions_on(self.geometry))

    @property
    def readings(self) -> Readings:
        """Those that are simulated. A measured side always follows the experiment's own."""
        return self.probes or self.experiment.readings

    @property
    def end(self) -> float:
        return max(self.experiment.end, float(self.readings.frames[0][-1]))

    def kept(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    def at(self, values: Mapping[str, float]) -> "Site":
        """With these values of the user's parameters."""
        experiment = bound(self.experiment, values)
        lag = values.get(LAG, self.lag) if self.fits_lag else self.lag
        if experiment is self.experiment and lag == self.lag:
            return self
        original = self.original or self.experiment
        return dataclasses.replace(self, experiment=experiment, original=original, lag=lag)

    @property
    def initial_profile(self) -> Profile:
        return Profile(self.original or self.experiment, on_boundary=False)

    @property
    def warp(self) -> Warp | None:
        """Of the knots of its start, if that is measured."""
        experiment = self.experiment
        if experiment.steady or experiment.initial != "measured":
            return None
        return self.kept("warp", lambda: warp_for(experiment.readings, self.domain))

    def number(self, name: str, amount: object) -> Number:
        return Number.of(name + self.suffix, amount)

    def of_body(self, quantity: str, body: str, amount: object) -> Number:
        """Experiments share it where they share the body."""
        suffix = self.suffix if body in self.ambiguous else ""
        return Number.of(f"{quantity}_{body}{suffix}", amount)

    def offset(self, sensor: int) -> Number:
        """Experiments share it where they share the sensor's name, or else its place."""
        return Number(f"offset_{self.experiment.readings.name_of(sensor)}")

    def gain(self, sensor: int) -> Number:
        """Likewise."""
        return Number(f"gain_{self.experiment.readings.name_of(sensor)}")

    def rest_of(self, sensors: Any) -> Array:
        return np.broadcast_to(self.rest, len(self.experiment.readings.points))[sensors]

    def parts(self, field: Field, on_boundary: bool = False) -> Parts:
        def probes() -> Array:
            space = self.domain.mesh(1 / _PROBE_CELLS[self.domain.dimension])
            return space.points[space.boundary] if on_boundary else space.centres

        span = self.experiment.start, self.end
        return self.kept((field, on_boundary), lambda: separate(field, probes, *span))

    @property
    def switching_times(self) -> Array:
        """At which a source or a condition changes abruptly, in rising order."""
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
        """`name` is what the amount is called if it is fitted."""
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
        """Of (shape·u, v) on it. `name` is what an error calls the shape."""
        values = shape(self.facets.quadrature_points)
        if values.min() < 0:
            raise InputError(
                f"The {name} on the side {self.name!r} is {values.min():.3g}. Give 0 or more."
            )
        return self.facets.mass_entries(values)
