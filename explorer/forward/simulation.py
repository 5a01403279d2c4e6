"""From the coefficients to u, for every experiment of a survey.

Each experiment solves (A + sM)·v = load for the few shifts s of its temporal basis; see
`shifts.py`. A steady state is the case of the one shift zero, and memory puts g(s) in place of c·s.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas

from explorer.fem.elements import Elements
from explorer.fem.solvers import Factorizer, FactorSet, Solve, entries_of_a_factor
from explorer.forward.assembly import Assembly
from explorer.forward.gauges import extended
from explorer.support.arrays import Array, Sparse
from explorer.survey.experiment import Site, Term
from explorer.survey.unknowns import Number, Sought, Unknown

_ROUNDING = 1e-9  # of an argument, which may lie outside the span
_MOST = 64  # arguments; looking through more costs as much as a solve
_NEW = 1e-3  # of it; a smaller part would magnify rounding errors


class Superposition:
    """Remembers a linear map's values, to give others by superposition and spare their solves.

    Many experiments are often sums of a few, as the injections into a tank are.
    """

    def __init__(self) -> None:
        self._arguments: list[Array] = []  # orthonormal
        self._values: list[Array] = []

    def value(self, argument: Array, compute: Callable[[], Array]) -> Array:
        """Returns the map's value. `compute` is called only beyond the span so far."""
        remainder = argument.ravel().copy()
        size = np.linalg.norm(remainder)
        weights = []
        for known in self._arguments:
            weights.append(known @ remainder)
            remainder -= weights[-1] * known
        combined = sum(weight * each for weight, each in zip(weights, self._values, strict=True))
        left = np.linalg.norm(remainder)
        if weights and left <= _ROUNDING * size:
            return np.asarray(combined)
        value = compute()
        if len(weights) >= _MOST:  # the arguments have moved on
            self._arguments, self._values = [], []
        elif left > _NEW * size:
            self._arguments.append(remainder / left)
            self._values.append((value - combined) / left)
        return value


MANY_EXPERIMENTS = 8


@dataclass(frozen=True, eq=False)
class Factored:
    """One experiment's Hessian JᵀPJ as RᵀR, where R has a row for each reading.

    Among many experiments with few readings each, the factors take far less room.
    """

    rows: Array

    def __matmul__(self, vector: Array) -> Array:
        return (self.rows @ vector) @ self.rows


Hessian = Array | Factored


def is_factored(readings: int, unknowns: int, experiments: int) -> bool:
    """Whether an experiment's Hessian is better kept as a `Factored`."""
    return experiments > MANY_EXPERIMENTS and 2 * readings < unknowns


def diagonal(hessian: Hessian) -> Array:
    """Returns the diagonal of a Hessian in either form."""
    if isinstance(hessian, Factored):
        return np.sum(hessian.rows**2, axis=0)
    return np.diagonal(hessian)


def weighted_sum(hessians: Sequence[Hessian], weights: Sequence[float] | Array) -> Array:
    """Returns Σ weight·Hessian as one dense matrix."""
    pairs = list(zip(hessians, weights, strict=True))
    rows = [each.rows * np.sqrt(weight) for each, weight in pairs if isinstance(each, Factored)]
    if not rows:
        return np.tensordot(weights, hessians, 1)  # type: ignore[arg-type]
    stacked = np.vstack(rows)
    whole = (weight * each for each, weight in pairs if not isinstance(each, Factored))
    return sum(whole, stacked.T @ stacked)


def traces(covariance: Array, hessians: Sequence[Hessian]) -> Array:
    """Returns trace(covariance·Hessian) for each Hessian, which is its degrees of freedom."""
    factored = [each.rows for each in hessians if isinstance(each, Factored)]
    of_factored = iter(np.zeros(0))
    if factored:
        rows = np.vstack(factored)
        # The covariance is symmetric, so one triangle gives half of each r·C·r.
        halves = blas.dtrmm(1.0, covariance.T, rows.T)
        by_row = 2 * np.vecdot(rows, halves.T) - rows**2 @ np.diagonal(covariance)
        of_factored = iter(np.add.reduceat(by_row, np.cumsum([0, *map(len, factored[:-1])])))
    return np.array(
        [next(of_factored) if isinstance(e, Factored) else np.vdot(covariance, e) for e in hessians]
    )


AMBIENT = Number("ambient")
_SHARED_HORIZON = 4  # experiments within this factor of the longest share its shifts
_LEAST_RESISTANCE = 1e-9  # of that of the cells at a wall; it stands for none


@dataclass(frozen=True, eq=False)
class Medium:
    """Values for everything that a survey may leave open."""

    coefficients: Mapping[str, Array]  # D, sigma and c at the quadrature points
    unknowns: Mapping[Unknown, Array]  # a number, or a profile at the nodes

    def value(self, term: Term) -> Array:
        """Returns a term's array, times its unknown if it has one."""
        return term.array if term.unknown is None else term.array * self.unknowns[term.unknown]

    def factors_of_c(self, assembly: Assembly) -> Array:
        """Returns what multiplies c in each shifted system, which without memory is the shift."""
        shifts = assembly.temporal_basis.shifts
        return assembly.memory.factors(self.unknowns, shifts)[0] if assembly.memory else shifts


@dataclass(frozen=True, eq=False)
class Shifted:
    """A + sM for one shift s, and its solver."""

    matrix: Sparse
    solve: Solve
    known: Superposition | None = None

    def respond(self, loads: Array, values: Array) -> Array:
        """Solves for these loads and these Dirichlet values, which are zero at the other nodes."""
        right = loads - self.matrix @ values if values.any() else loads
        if self.known is None:
            return values + self.solve(right)
        return values + self.known.value(right, partial(self.solve, right))


@dataclass(frozen=True, eq=False)
class SimulatedState:
    """One experiment's solution."""

    operator: Sparse  # A
    tensor: Array | None  # of the anisotropy
    systems: list[Shifted]
    base: Array
    changes: Array  # (shifts, drives, nodes)
    modes: Array  # u = Σ temporal_basis[t, k]·modes[k], with the shape (terms, nodes)


class Simulation:
    """A survey's experiments on one mesh, ready to be solved for any `Medium`."""

    def __init__(
        self,
        sites: Sequence[Site],
        ambient: float | str | Sought,
        elements: Elements,
        digits: float,
    ) -> None:
        """`digits` is the accuracy in time."""
        self.elements = elements
        self.digits = digits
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

    def solve(self, medium: Medium, expected_loads: int = 1) -> list[SimulatedState]:
        """Returns each experiment's solution in this medium.

        Experiments with the same kinds of boundary share their factorisations. If no further loads
        are expected, each is let go at once, and the states have no systems.
        """
        elements = self.elements
        coefficients = medium.coefficients
        tensor = None
        if (anisotropy := self.assemblies[0].site.anisotropy) is not None:
            tensor = anisotropy.tensor(medium.unknowns, elements.space.dimension)
        interior = elements.operator_entries(coefficients["D"], coefficients["sigma"], tensor)
        steady = all(each.site.experiment.steady for each in self.assemblies)
        are_many = len(self.assemblies) > MANY_EXPERIMENTS
        capacity = 0.0 if steady else elements.mass_entries(coefficients["c"])
        memory = self.assemblies[0].site.memory
        alike = defaultdict[Hashable, list[Assembly]](list)
        for assembly in self.assemblies:
            alike[_kind_of(assembly, medium)].append(assembly)
        every_shift = [
            dict.fromkeys(shift for each in group for shift in each.temporal_basis.shifts)
            for group in alike.values()
        ]
        count = sum(map(len, every_shift)) if expected_loads else 1
        size = 0 if steady else entries_of_a_factor(elements.size, elements.space.dimension)
        factors = FactorSet(count * size)
        states: dict[Assembly, SimulatedState] = {}
        for group, own_shifts in zip(alike.values(), every_shift, strict=True):
            storage = sum(map(medium.value, group[0].storages), capacity)
            operator = elements.pattern.matrix(_entries(group[0], medium, interior))
            factorize = self._factorizer(group[0].fixed).factorize
            drives = {each: self._drives(each, medium, operator) for each in group}
            systems: dict[complex, Shifted] = {}
            changes: dict[tuple[Assembly, complex], Array] = {}
            for shift in own_shifts:
                shifted = operator.data + shift * storage
                if memory is not None and shift:
                    of_c, of_the_rest = memory.factors(medium.unknowns, shift)
                    shifted += (of_c - shift) * capacity + of_the_rest * elements.unit_mass
                matrix = elements.pattern.matrix(shifted)
                known = Superposition() if steady and are_many else None
                solve = factors.on_demand(partial(factorize, shifted, expected_loads))
                system = Shifted(matrix, extended(solve, matrix, group[0]), known)
                for each in (each for each in group if shift in each.temporal_basis.shifts):
                    changes[each, shift] = system.respond(*drives[each]).T
                    self.solves += len(each.drives)
                if expected_loads:
                    systems[shift] = system
                else:
                    factors.release()
            for each in group:
                shifts = each.temporal_basis.shifts
                own = np.array([changes.pop((each, shift)) for shift in shifts])
                kept = [systems[shift] for shift in shifts if shift in systems]
                base = _base(each, medium)
                states[each] = SimulatedState(
                    operator, tensor, kept, base, own, _modes(each, base, own)
                )
        return [states[each] for each in self.assemblies]

    def _factorizer(self, fixed: Array) -> Factorizer:
        pattern = self.elements.pattern
        return self.elements.kept(
            fixed.tobytes(),
            lambda: Factorizer(pattern.matrix(pattern.rows), ~(fixed | self.elements.idle)),
        )

    def _drives(self, assembly: Assembly, medium: Medium, operator: Sparse) -> tuple[Array, Array]:
        """Returns the loads and Dirichlet values of u - base, with a column for each drive."""
        zero = np.zeros(len(assembly.fixed))
        base = _base(assembly, medium)
        drives = assembly.drives
        loads = np.column_stack([sum(map(medium.value, each.loads), zero) for each in drives])
        values = np.column_stack([sum(map(medium.value, each.values), zero) for each in drives])
        if assembly.ground is not None:  # what little does not balance is taken out evenly
            shares = self.elements.volume_shares
            loads -= np.outer(shares, self.elements.uniform @ loads)
        loads[:, 0] -= operator @ (base - medium.value(assembly.ambient))
        values[:, 0] -= base * assembly.fixed
        return loads, values


def _base(assembly: Assembly, medium: Medium) -> Array:
    return sum(map(medium.value, assembly.starts), np.zeros(len(assembly.fixed)))


def _modes(assembly: Assembly, base: Array, changes: Array) -> Array:
    in_time = assembly.temporal_basis
    return np.outer(in_time.of_base, base) + np.tensordot(in_time.of_changes, changes).real


def _kind_of(assembly: Assembly, medium: Medium) -> Hashable:
    """Returns a key that is equal for experiments whose matrices are."""
    terms = (*assembly.entries, *assembly.storages, *assembly.resistances.values())
    return (
        assembly.fixed.tobytes(),
        assembly.ground is not None and assembly.ground.tobytes(),
        len(assembly.entries),
        *assembly.resistances,
        tuple(assembly.held),
        tuple((carrier, nodes.tobytes()) for carrier, nodes in assembly.gauges.items()),
        *(medium.value(each).tobytes() for each in terms),
    )


def _entries(assembly: Assembly, medium: Medium, interior: Array) -> Array:
    """Returns the entries of A, from those of its interior.

    A resistance R puts 1/R on the diagonal at its jump, where a tiny R does no harm.
    """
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
