"""From the coefficients to u, for every experiment of a survey."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from explorer.fem.elements import Elements
from explorer.fem.factors import Factorizer, Solve
from explorer.model.assembly import Assembly
from explorer.model.sought import Sought
from explorer.model.terms import Number, Site, Term, Unknown
from explorer.support.arrays import Array, Sparse

AMBIENT = Number("ambient")
_SHARED_HORIZON = 4  # experiments within this factor of the longest share its shifts


@dataclass(frozen=True, eq=False)
class Medium:
    """Values for everything that a survey may leave open."""

    coefficients: Mapping[str, Array]  # D, sigma and c at the quadrature points
    unknowns: Mapping[Unknown, Array]  # a number, or a profile at the nodes

    def value(self, term: Term) -> Array:
        return term.array if term.unknown is None else term.array * self.unknowns[term.unknown]


@dataclass(frozen=True, eq=False)
class Shifted:
    """A + sM for one shift s, and its solver."""

    matrix: Sparse
    solve: Solve

    def respond(self, loads: Array, values: Array) -> Array:
        """To these loads, with these Dirichlet values, which are zero at the other nodes."""
        return values + self.solve(loads - self.matrix @ values)


@dataclass(frozen=True, eq=False)
class State:
    """One experiment's solution."""

    operator: Sparse  # A
    systems: list[Shifted]
    base: Array
    changes: Array  # (shifts, drives, nodes)
    modes: Array  # u = Σ temporal_basis[t, k]·modes[k], with the shape (terms, nodes)


class Simulation:
    def __init__(
        self,
        sites: Sequence[Site],
        ambient: float | str | Sought,
        elements: Elements,
        digits: float,
    ) -> None:
        """`digits` is the accuracy in time."""
        self.elements = elements
        ones = np.ones(elements.size)
        if isinstance(ambient, str | Sought):
            level = Term(ones, None, Number.of(AMBIENT.name, ambient))
        else:
            level = Term(ambient * ones)
        spans = [site.end - site.experiment.start for site in sites]
        horizons = [max(spans) if max(spans) < _SHARED_HORIZON * each else each for each in spans]
        self.assemblies = [
            Assembly(site, elements, level, digits, horizon)
            for site, horizon in zip(sites, horizons, strict=True)
        ]
        self.solves = 0

    def solve(self, medium: Medium, expected_loads: int = 1) -> list[State]:
        """Experiments with the same kinds of boundary share their factorisations."""
        elements, coefficients = self.elements, medium.coefficients
        interior = elements.operator_entries(coefficients["D"], coefficients["sigma"])
        steady = all(each.site.experiment.steady for each in self.assemblies)
        storage = 0.0 if steady else elements.mass_entries(coefficients["c"])
        shared: dict[Hashable, Shifted] = {}
        states = []
        for assembly in self.assemblies:
            entries = sum(map(medium.value, assembly.entries), interior)
            kind = assembly.fixed.tobytes(), entries.tobytes() if assembly.entries else b""
            for shift in assembly.temporal_basis.shifts:
                if (kind, shift) not in shared:
                    shifted = entries + shift * storage
                    solve = self._factorizer(assembly.fixed).factorize(shifted, expected_loads)
                    shared[kind, shift] = Shifted(elements.pattern.matrix(shifted), solve)
            systems = [shared[kind, shift] for shift in assembly.temporal_basis.shifts]
            states.append(self._state(assembly, medium, elements.pattern.matrix(entries), systems))
        return states

    def _factorizer(self, fixed: Array) -> Factorizer:
        pattern = self.elements.pattern
        return self.elements.kept(
            fixed.tobytes(), lambda: Factorizer(pattern.matrix(pattern.rows), ~fixed)
        )

    def _state(
        self, assembly: Assembly, medium: Medium, operator: Sparse, systems: list[Shifted]
    ) -> State:
        base, zero, drives = (
            medium.value(assembly.base),
            np.zeros(len(assembly.fixed)),
            assembly.drives,
        )
        loads = np.column_stack([sum(map(medium.value, each.loads), zero) for each in drives])
        values = np.column_stack([sum(map(medium.value, each.values), zero) for each in drives])
        loads[:, 0] -= operator @ (base - medium.value(assembly.ambient))
        values[:, 0] -= base * assembly.fixed
        changes = np.array([system.respond(loads, values).T for system in systems])
        self.solves += len(systems) * len(drives)
        temporal_basis = assembly.temporal_basis
        modes = (
            np.outer(temporal_basis.of_base, base)
            + np.tensordot(temporal_basis.of_changes, changes).real
        )
        return State(operator, systems, base, changes, modes)
