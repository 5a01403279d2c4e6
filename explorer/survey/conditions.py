"""The boundary conditions that a side can have. Below, n is the side's outward normal."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Formula
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.support.records import Registry
from explorer.survey.entries import Parser
from explorer.survey.experiment import Condition, Side, Site, Term
from explorer.survey.signals import Shape, Signal, uniform
from explorer.survey.unknowns import Amount, FieldWriter, Number, Profile, stored_amount

_MOST_COURSES = 6
_MOST_TIMES = 600
_LONG_GAP = 10  # times the steps around it


@dataclass(frozen=True)
class Flux(Condition):
    """A Neumann condition, D·∂u/∂n = q: so much flows into the medium per area and time."""

    q: Amount

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls(parser.amount(value, "flux"))

    def stored(self, write: FieldWriter) -> Any:
        return {"flux": stored_amount(self.q, write)}

    def load(self, side: Side) -> list[Term]:
        facets, name = side.facets, f"flux_{side.name}"
        return side.site.terms(
            self.q, name, lambda shape: facets.load(shape(facets.quadrature_points)), True
        )


@dataclass(frozen=True)
class NoFlux(Condition):
    """An insulated side, D·∂u/∂n = 0. It is the weak form's natural condition, and adds nothing."""

    takes_a_value = False

    def stored(self, write: FieldWriter) -> Any:
        return "no-flux"

    def leaves_at_rest(self, initial: object) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class Measured(Condition):
    """A Dirichlet condition whose values are unknown, and so come from the readings.

    A steady side is an unknown profile. In time it is a few such profiles, each with one of the
    principal time courses of the sensors nearby. On a line, the outermost sensor simply gives it.
    Experiments that share one instance share their unknown values.
    """

    takes_a_value = False

    is_measured = True
    holds_the_level = True

    def stored(self, write: FieldWriter) -> Any:
        return "measured"

    def leaves_at_rest(self, initial: object) -> bool:
        return True

    def fixed(self, side: Side) -> Array:
        return np.any([side.facets.nodes, *(beyond for _, beyond in _end_sensors(side))], axis=0)

    def values(self, side: Side) -> list[Term]:
        """Unknown profiles on the side, or on a line the outermost sensors' own records."""
        site, terms = side.site, list[Term]()
        if not (ends := _end_sensors(side)):
            courses = [] if site.experiment.steady else site.kept(side.name, lambda: _courses(side))
            return [
                Term(side.facets.nodes * 1.0, course, Profile((self, side.name, k), True, k > 0))
                for k, course in enumerate([None, *courses])
            ]
        for sensor, beyond in ends:
            level, change = site.kept(("end", sensor), lambda: _record(site, sensor))  # noqa: B023
            terms += [Term(beyond * level), Term(beyond * 1.0, change)]
            if site.offsets:
                terms.append(Term(beyond * -1.0, None, site.offset(sensor)))
            if site.gains:  # to first order, u = reading - (gain - 1)·(reading - rest)
                for part, signal in ((level - site.rest_of(sensor), None), (1.0, change)):
                    terms.append(Term(beyond * part, signal))
                    terms.append(Term(beyond * -part, signal, site.gain(sensor)))
        return terms

    def spent(self, side: Side) -> Array:
        """An end sensor's readings are used up, and none counts while that sensor has a gap."""
        spent, readings = super().spent(side), side.site.experiment.readings
        for sensor, _ in _end_sensors(side):
            assert readings.times is not None
            times = readings.series(sensor)[0]
            steps = np.diff(times)
            around = np.pad(steps, 1, mode="reflect" if len(steps) > 1 else "edge")
            in_gap = steps > _LONG_GAP * np.maximum(around[2:], around[:-2])
            # Sensors that are read in turn run up to a step apart.
            edges = np.concatenate([[times[0] - steps[0]], times, [times[-1] + steps[-1]]])
            blind = np.concatenate([[True, False], in_gap, [False, True]])
            before = np.searchsorted(edges, readings.times, "left")
            after = np.searchsorted(edges, readings.times, "right")
            spent |= (readings.sensor == sensor) | (blind[before] & blind[after])
        return spent


def _end_sensors(side: Side) -> list[tuple[int, Array]]:
    """Each end's outermost sensor, with a mask of the nodes from it outwards.

    Only an experiment on a line and in time has any.
    """
    experiment, domain = side.site.experiment, side.site.domain
    if domain.dimension > 1 or experiment.steady:
        return []
    places, x, found = experiment.readings.points[:, 0], side.elements.points[:, 0], []
    for end in x[side.facets.nodes]:
        outwards = 1 if end > (domain.lower[0] + domain.upper[0]) / 2 else -1
        sensor = int((outwards * places).argmax())
        if experiment.readings.name_of(sensor) in (name for name, *_ in experiment.places):
            raise InputError(
                f"The outermost sensor {experiment.readings.name_of(sensor)} gives a measured end, "
                "so its position must be known. Give a number, or give that end a condition."
            )
        if len(experiment.readings.series(sensor)[0]) < 2:
            raise InputError(
                f"The outermost sensor {experiment.readings.name_of(sensor)} has one reading, "
                "which cannot give a measured end. Leave it out, or give that end a condition."
            )
        is_beyond = outwards * (x - places[sensor]) > -1e-8 * domain.extent
        found.append((sensor, is_beyond & ~side.elements.on_walls))
    return found


def _spanning(site: Site, sensor: int) -> tuple[Array, Array]:
    """A sensor's series, continued to the experiment's start and end."""
    experiment = site.experiment
    times, values = experiment.readings.series(sensor)
    if times[0] > experiment.start:
        initial, place = experiment.initial, experiment.readings.points[sensor][None]
        first = initial(place)[0] if isinstance(initial, Field) and not site.offsets else values[0]
        times, values = np.append(experiment.start, times), np.append(first, values)
    if times[-1] < experiment.end:
        times, values = np.append(times, experiment.end), np.append(values, values[-1])
    return times, site.thickness.potential(values) if site.thickness else values


def _record(site: Site, sensor: int) -> tuple[float, Signal]:
    """A sensor's series as its first value and the change from it, which keeps more digits."""
    times, values = _spanning(site, sensor)
    return values[0], replace(Signal.through(times, values - values[0]), is_noisy=True)


def _courses(side: Side) -> list[Signal]:
    """The principal components in time of the sensors that are nearest to a side.

    They are the right singular vectors of the table of sensors × times, as far as they stand out
    from the noise: the few curves of which all those sensors' records are mixtures.
    """
    from scipy.spatial import cKDTree

    site, readings = side.site, side.site.experiment.readings
    probes = site.domain.mesh(1 / (64, 12)[site.domain.dimension - 2])
    edge, own = probes.points[probes.boundary], side.facets.nodes[side.elements.boundary]
    edge = edge[own[cKDTree(side.elements.points[side.elements.boundary]).query(edge)[1]]]
    edge = np.vstack([edge, side.elements.points[side.facets.nodes]])
    nearby = np.unique(cKDTree(readings.points).query(edge)[1])
    times = np.union1d(site.experiment.start, readings.frames[0])
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).astype(int))]
    table = np.array([np.interp(times, *_spanning(site, sensor)) for sensor in nearby])
    _, sizes, courses = np.linalg.svd(table - table.mean(axis=1)[:, None], full_matrices=False)
    # Among many, the median size is the noise's; this multiple is Gavish and Donoho's threshold.
    floor = max(1e-4 * sizes[0], 2.86 * np.median(sizes) if len(sizes) >= 12 else 0)
    return [
        Signal.through(times, (course - course[0]) / np.ptp(course))
        for course in courses[sizes > floor][:_MOST_COURSES]
    ]


@dataclass(frozen=True)
class Storage(Condition):
    """A side that stores, D·∂u/∂n = -s·∂u/∂t, as a water table does with its specific yield s.

    Experiments share a fitted s, since it belongs to the medium.
    """

    s: Amount

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls(parser.constant_in_time(value, "storage", may_fit_zero=False))

    def stored(self, write: FieldWriter) -> Any:
        return {"storage": stored_amount(self.s, write)}

    def storages(self, side: Side) -> list[Term]:
        if isinstance(self.s, Field):
            return [Term(side.mass_entries(self.s, "storage"))]
        unknown = Number.of(f"storage_{side.name}", self.s)
        return [Term(side.mass_entries(uniform, "storage"), None, unknown)]


@dataclass(frozen=True)
class Transfer(Condition):
    """A Robin condition, D·∂u/∂n = -k·(u - ambient), which for heat is Newton's law of cooling."""

    k: Amount

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls(parser.constant_in_time(value, "transfer"))

    def stored(self, write: FieldWriter) -> Any:
        return {"transfer": stored_amount(self.k, write)}

    @property
    def holds_the_level(self) -> bool:
        k = self.k
        return not isinstance(k, Field) or bool(k.variables) or bool(k(np.zeros((1, 1)))[0])

    def entries(self, side: Side) -> list[Term]:
        assemble = partial(side.mass_entries, name="transfer")
        return side.site.terms(self.k, f"transfer_{side.name}", assemble, True)


@dataclass(frozen=True)
class Value(Condition):
    """A Dirichlet condition, u = g: the side is held at a given or a fitted value."""

    g: Amount

    holds_the_level = True

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls(parser.amount(value, "value"))

    def stored(self, write: FieldWriter) -> Any:
        value = stored_amount(self.g, write)
        plain = isinstance(self.g, Field) and not isinstance(value, dict)
        return value if plain else {"value": value}

    def leaves_at_rest(self, initial: object) -> bool:
        g, level = (each.text if isinstance(each, Formula) else each for each in (self.g, initial))
        return g == level

    def fixed(self, side: Side) -> Array:
        return side.facets.nodes

    def values(self, side: Side) -> list[Term]:
        def at_nodes(shape: Shape) -> Array:
            values = np.zeros(side.elements.size)
            values[side.facets.nodes] = shape(side.elements.points[side.facets.nodes])
            return values

        return side.site.terms(side.site.as_u(self.g), f"value_{side.name}", at_nodes, True)


CONDITIONS = Registry[type[Condition]](
    "condition",
    {
        "value": Value,
        "measured": Measured,
        "no-flux": NoFlux,
        "flux": Flux,
        "transfer": Transfer,
        "storage": Storage,
    },
)
