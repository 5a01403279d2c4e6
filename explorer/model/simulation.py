"""From the coefficients to u, for every experiment of a survey."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from explorer.fem.elements import Elements
from explorer.fem.factors import Factorizer, Solve
from explorer.model.assembly import Assembly
from explorer.model.hessians import MANY_EXPERIMENTS
from explorer.model.sought import Sought
from explorer.model.superposition import Superposition
from explorer.model.terms import Number, Site, Term, Unknown
from explorer.support.arrays import Array, Sparse

AMBIENT = Number("ambient")
_SHARED_HORIZON = 4  # experiments within this factor of the longest share its shifts
_LEAST_RESISTANCE = 1e-9  # of that of the cells at a wall; it stands for none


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
    known: Superposition | None = None

    def respond(self, loads: Array, values: Array) -> Array:
        """To these loads, with these Dirichlet values, which are zero at the other nodes."""
        right = loads - self.matrix @ values if values.any() else loads
        if self.known is None:
            return values + self.solve(right)
        return values + self.known.value(right, partial(self.solve, right))


@dataclass(frozen=True, eq=False)
class State:
    """One experiment's solution."""

    operator: Sparse  # A
    tensor: Array | None  # of the anisotropy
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
        ones = elements.uniform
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
        elements = self.elements
        coefficients = medium.coefficients
        tensor = None
        if (anisotropy := self.assemblies[0].site.anisotropy) is not None:
            tensor = anisotropy.tensor(medium.unknowns, elements.space.dimension)
        interior = elements.operator_entries(coefficients["D"], coefficients["sigma"], tensor)
        steady = all(each.site.experiment.steady for each in self.assemblies)
        are_many = len(self.assemblies) > MANY_EXPERIMENTS
        capacity = 0.0 if steady else elements.mass_entries(coefficients["c"])
        shared: dict[Hashable, tuple[Sparse, dict[complex, Shifted]]] = {}
        states = []
        for assembly in self.assemblies:
            storage = sum(map(medium.value, assembly.storages), capacity)
            terms = (*assembly.entries, *assembly.storages, *assembly.resistances.values())
            kind = (
                assembly.fixed.tobytes(),
                assembly.ground is not None and assembly.ground.tobytes(),
                len(assembly.entries),
                *assembly.resistances,
                *(medium.value(each).tobytes() for each in terms),
            )
            if kind not in shared:
                shared[kind] = elements.pattern.matrix(_entries(assembly, medium, interior)), {}
            operator, by_shift = shared[kind]
            for shift in assembly.temporal_basis.shifts:
                if shift not in by_shift:
                    shifted = operator.data + shift * storage
                    solve = self._factorizer(assembly.fixed).factorize(shifted, expected_loads)
                    known = Superposition() if steady and are_many else None
                    by_shift[shift] = Shifted(elements.pattern.matrix(shifted), solve, known)
            systems = [by_shift[shift] for shift in assembly.temporal_basis.shifts]
            states.append(self._state(assembly, medium, operator, tensor, systems))
        return states

    def _factorizer(self, fixed: Array) -> Factorizer:
        pattern = self.elements.pattern
        return self.elements.kept(
            fixed.tobytes(),
            lambda: Factorizer(pattern.matrix(pattern.rows), ~(fixed | self.elements.idle)),
        )

    def _state(
        self,
        assembly: Assembly,
        medium: Medium,
        operator: Sparse,
        tensor: Array | None,
        systems: list[Shifted],
    ) -> State:
        zero = np.zeros(len(assembly.fixed))
        base = sum(map(medium.value, assembly.starts), zero)
        drives = assembly.drives
        loads = np.column_stack([sum(map(medium.value, each.loads), zero) for each in drives])
        values = np.column_stack([sum(map(medium.value, each.values), zero) for each in drives])
        if assembly.ground is not None:  # what little does not balance is taken out evenly
            shares = self.elements.volume_shares
            loads -= np.outer(shares, self.elements.uniform @ loads)
        loads[:, 0] -= operator @ (base - medium.value(assembly.ambient))
        values[:, 0] -= base * assembly.fixed
        changes = np.array([system.respond(loads, values).T for system in systems])
        self.solves += len(systems) * len(drives)
        temporal_basis = assembly.temporal_basis
        modes = (
            np.outer(temporal_basis.of_base, base)
            + np.tensordot(temporal_basis.of_changes, changes).real
        )
        return State(operator, tensor, systems, base, changes, modes)


def _entries(assembly: Assembly, medium: Medium, interior: Array) -> Array:
    """Of A. A resistance R puts 1/R on the diagonal at its jump, where a tiny R does no harm."""
    pattern = assembly.elements.pattern
    entries = sum(map(medium.value, assembly.entries), interior.copy())
    if links := list(assembly.elements.of_walls.values()):
        walls, jumps = np.transpose(links)
        given = assembly.resistances
        resistances = [medium.value(given[each])[0] if each in given else 0.0 for each in jumps]
        least = _LEAST_RESISTANCE / interior[pattern.slots_of(walls, walls)]
        entries[pattern.slots_of(jumps, jumps)] += 1 / (resistances + least)
    if (ground := assembly.ground) is not None:  # the loads balance, so nothing flows into it
        nodes = np.flatnonzero(ground)
        entries += interior[pattern.slots_of(nodes, nodes)].max() * pattern.outer_product(ground)
    return entries
