"""One experiment on one mesh: all of its equations that do not depend on the coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from explorer.fem.elements import Elements, Facets
from explorer.fem.fields.base import Field
from explorer.forward.shifts import TemporalBasis, temporal_basis_for
from explorer.support.arrays import Array
from explorer.survey.conditions import Measured
from explorer.survey.experiment import AT_AMBIENT, MEASURED, Side, Site, Term
from explorer.survey.memory import MemoryKernel
from explorer.survey.signals import Signal
from explorer.survey.unknowns import Unknown
from explorer.survey.wells import Well

DATUM = "datum"


@dataclass(frozen=True, eq=False)
class Drive:
    """The loads and the Dirichlet values that follow one signal."""

    loads: list[Term]
    values: list[Term]


class Assembly:
    """The terms of one experiment's equations, M·∂u/∂t + A·u = load, on one mesh.

    The state is split as u = base + v, where base is the initial state or, for a steady state, the
    ambient level. What drives v is grouped by its signal in time, and the first of the `drives` is
    constant. `entries` add to A, and `storages` to M. `fixed` marks the Dirichlet nodes, and `used`
    the readings that no boundary condition has spent. `gauges` has the mask of the nodes through
    which each flow is read, by the unknown that carries it.
    """

    def __init__(
        self, site: Site, elements: Elements, ambient: Term, digits: float, horizon: float
    ) -> None:
        self.site = site
        self.elements = elements
        experiment = site.experiment
        self.ground: Array | None = None  # the weights of u where it is held, if nothing holds it
        if site.floats:
            self.ground = elements.interpolation(experiment.readings.points[:1]).toarray()[0]
            if site.fits_datum:
                ambient = Term(elements.uniform, None, site.number(DATUM, None))
        self.ambient = ambient
        self.starts = [ambient] if experiment.steady else self._initial_state()
        self.base = self.starts[0]  # the medium's; the others are those of bodies
        self.fixed = np.zeros(elements.size, bool)
        self.used = site.readings.kept.copy()
        self.entries: list[Term] = []
        self.storages: list[Term] = []
        self.resistances: dict[int, Term] = {}  # by the unknown of the jump across each
        self.held: list[tuple[int, int]] = []  # of each held body: u at its wall, and its jump
        self._add_bodies()
        loads = [term for each in experiment.sources.values() for term in each.load(site, elements)]
        values = self._apply_conditions(loads) + self._hold_bodies()
        flows = site.readings.gauges
        self.gauges = {elements.of_gauges[name]: self._nodes_of(name) for name in flows}

        signals: dict[bytes | None, Signal] = {
            None: Signal.switched(experiment.start, site.end, -np.inf, np.inf)
        }
        drives: dict[bytes | None, Drive] = {None: Drive([], [])}
        for terms, are_loads in ((loads, True), (values, False)):
            for term in terms:
                key = None if term.signal is None else term.signal.key
                signals.setdefault(key, term.signal or signals[None])
                drive = drives.setdefault(key, Drive([], []))
                (drive.loads if are_loads else drive.values).append(term)
        self.drives, self.signals = list(drives.values()), list(signals.values())
        self.temporal_basis = TemporalBasis.steady()
        if not experiment.steady:
            times = site.readings.frames[0]
            self.temporal_basis = temporal_basis_for(self.signals, times, digits, horizon, site.lag)

    def _initial_state(self) -> list[Term]:
        """Returns the terms of u at the start: the medium's, and those of bodies with their own
        level.
        """
        site = self.site
        elements = self.elements
        initial = site.experiment.initial
        medium = Term(elements.uniform.copy(), None, site.number("initial", initial))
        if isinstance(initial, Field):
            medium = Term(elements.nodal(site.as_u(initial)))
        elif initial == AT_AMBIENT:
            medium = replace(self.ambient, array=self.ambient.array.copy())
        elif initial == MEASURED:
            medium = replace(medium, unknown=site.initial_profile)
        starts = [medium]
        for body in site.experiment.bodies:
            if body.initial is not None and body.wall is not None:
                wall, jump = elements.of_walls[body.wall]
                medium.array[jump] = -medium.array[wall]
                unknown = site.number(f"initial_{body.name}", body.initial)
                starts.append(_term(body, "initial", np.eye(1, elements.size, jump)[0], unknown))
        return starts

    def _add_bodies(self) -> None:
        """Adds each body's contact resistance and storage."""
        site = self.site
        elements = self.elements
        for body in site.experiment.bodies:
            assert body.wall is not None
            if body.resistance is not None:
                unknown = site.of_body("resistance", body.name, body.resistance)
                jump = elements.of_walls[body.wall][1]
                self.resistances[jump] = _term(body, "resistance", np.ones(1), unknown)
            if body.storage is not None and not site.experiment.steady:
                unknown = site.of_body("storage", body.name, body.storage)
                entries = elements.pattern.outer_product(elements.inside(body.wall))
                self.storages.append(_term(body, "storage", entries, unknown))

    def _hold_bodies(self) -> list[Term]:
        """Fixes each held body at its level with no jump, and returns those Dirichlet values.

        The solver lets the jump across a resistance move again.
        """
        site = self.site
        values = []
        for body in site.experiment.held_bodies:
            assert body.wall is not None
            self.held.append(self.elements.of_walls[body.wall])
            self.fixed[[*self.held[-1]]] = True
            at_wall, place = np.eye(1, self.elements.size, self.held[-1][0])[0], np.array([body.at])
            level, name = site.as_u(body.level), f"value_{body.name}"
            values += site.terms(level, name, lambda shape: at_wall * shape(place), False)  # noqa: B023
        return values

    def _nodes_of(self, name: str) -> Array:
        """Returns the mask of the nodes of that held body, or else of that side."""
        elements = self.elements
        for body, (wall, _) in zip(self.site.experiment.held_bodies, self.held, strict=True):
            if body.name == name:
                return np.arange(elements.size) == wall
        return elements.nodes_on(self.site.geometry.sides(elements.space, [name])[name])

    @property
    def memory(self) -> MemoryKernel | None:
        return None if self.site.experiment.steady else self.site.memory

    def _apply_conditions(self, loads: list[Term]) -> list[Term]:
        """Adds the boundary conditions' loads, and returns their Dirichlet values."""
        site = self.site
        elements = self.elements
        geometry = site.geometry
        boundary = site.experiment.boundary
        values = []
        if not site.domain.bounded:
            self.fixed |= elements.at_infinity
            values.append(replace(self.ambient, array=self.ambient.array * self.fixed))
        if site.domain.is_open.all():
            return values
        sides = elements.kept(
            ("sides", *boundary), partial(geometry.sides, elements.space, boundary)
        )
        # At a corner, a value that is given wins over one that is estimated.
        for name in sorted(sides, key=lambda name: isinstance(boundary[name], Measured)):
            condition = boundary[name]
            side = Side(name, site, Facets(elements, sides[name]))
            own = condition.fixed(side) & ~self.fixed
            self.fixed |= own
            if own.any():
                values += [replace(each, array=each.array * own) for each in condition.values(side)]
            loads += condition.load(side)
            self.entries += condition.entries(side)
            if not site.experiment.steady:
                self.storages += condition.storages(side)
            if site.probes is None:
                self.used &= ~condition.spent(side)
        return values

    def unknowns(self) -> Iterator[tuple[str, Unknown, Array]]:
        """Yields each unknown with its role, as a `Parameter` has it, and its term's array."""
        roles = {
            "level": [self.ambient, *self.starts, *(t for e in self.drives for t in e.values)],
            "load": [term for each in self.drives for term in each.loads],
        }
        for role, terms in roles.items():
            yield from ((role, each.unknown, each.array) for each in terms if each.unknown)
        yield from self.unknowns_in_matrix()

    def unknowns_in_matrix(self) -> Iterator[tuple[str, Unknown, Array]]:
        """Yields those of the `unknowns` on which A or M depends."""
        roles = {
            "entries": self.entries,
            "storage": self.storages,
            "resistance": list(self.resistances.values()),
        }
        for role, terms in roles.items():
            yield from ((role, each.unknown, each.array) for each in terms if each.unknown)
        if (anisotropy := self.site.anisotropy) is not None:
            yield from ((role, each, np.ones(1)) for role, each in anisotropy.unknowns.items())
        if self.memory is not None:
            for key, each in self.memory.unknowns.items():
                yield key if key in ("order", "delay") else "capacity", each, np.ones(1)


def _term(body: Well, key: str, array: Array, unknown: Unknown) -> Term:
    """Returns the term of one of a body's quantities, which is either given or unknown."""
    if isinstance(getattr(body, key), Field):
        return Term(array * body.value_of(key))
    return Term(array, None, unknown)
