"""One experiment on one mesh: all of its equations that do not depend on the coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from explorer.fem.elements import Elements, Facets
from explorer.fem.sides import divide_boundary
from explorer.fields.base import Field
from explorer.model.conditions.measured import Measured
from explorer.model.shifts import TemporalBasis, temporal_basis_for
from explorer.model.signals import Signal
from explorer.model.survey import MEASURED
from explorer.model.terms import Side, Site, Term, Unknown
from explorer.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Drive:
    """The loads and the Dirichlet values that follow one signal."""

    loads: list[Term]
    values: list[Term]


class Assembly:
    """u = base + v, where base is the initial state or, for a steady state, the ambient level.

    The first of the `drives` is constant in time.
    """

    def __init__(
        self, site: Site, elements: Elements, ambient: Term, digits: float, horizon: float
    ) -> None:
        self.site, self.elements, self.ambient = site, elements, ambient
        experiment = site.experiment
        self.base = ambient if experiment.steady else self._initial_state()
        self.fixed = np.zeros(elements.size, bool)
        self.used = site.readings.kept.copy()
        self.entries: list[Term] = []
        loads = [term for each in experiment.sources.values() for term in each.load(site, elements)]
        values = self._apply_conditions(loads)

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
            self.temporal_basis = site.kept(
                (digits, *signals),
                lambda: temporal_basis_for(self.signals, times, digits, horizon, site.lag),
            )

    def _initial_state(self) -> Term:
        initial, ones = self.site.experiment.initial, np.ones(self.elements.size)
        if isinstance(initial, Field):
            return Term(initial(self.elements.points))
        if initial == MEASURED:
            return Term(ones, None, self.site.initial_profile)
        return Term(ones, None, self.site.number("initial", initial))

    def _apply_conditions(self, loads: list[Term]) -> list[Term]:
        """Adds to the loads, and gives the Dirichlet values."""
        site, elements, boundary = self.site, self.elements, self.site.experiment.boundary
        if not site.domain.bounded:
            self.fixed = elements.boundary
            return [replace(self.ambient, array=self.ambient.array * self.fixed)]
        values = []
        sides = divide_boundary(site.domain, elements.space, boundary)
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
            if site.probes is None:
                self.used &= ~condition.spent(side)
        return values

    def unknowns(self) -> Iterator[tuple[str, Unknown, Array]]:
        """Each with its role, which is "level", "load" or "entries", and its term's array."""
        roles = {
            "level": [self.ambient, self.base, *(t for each in self.drives for t in each.values)],
            "load": [term for each in self.drives for term in each.loads],
            "entries": self.entries,
        }
        for role, terms in roles.items():
            yield from ((role, each.unknown, each.array) for each in terms if each.unknown)
