"""The derivative of an experiment's u by the coefficients and by the other unknowns.

Each shifted system is linearised as in (5.1). With fewer sensors than unknowns, one adjoint solve
per sensor, as in (5.2), replaces one solve per unknown.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from explorer.arrays import Array, Sparse
from explorer.model.assembly import Assembly
from explorer.model.simulation import Medium, Shifted, State
from explorer.model.terms import Term, Unknown

_BATCH_ENTRIES = 1_500_000


@dataclass(frozen=True, eq=False)
class Directions:
    """How a `Medium` changes with some neighbouring entries of a vector."""

    columns: Array  # those entries
    basis: Sparse | Array  # a column for each; at the quadrature points or the nodes
    factor: Array | None = None  # of a coefficient, point by point


@dataclass(frozen=True, eq=False)
class _Linear:
    """What some columns add to one drive's loads and Dirichlet values, and to the base."""

    places: Array
    loads: Array
    values: Array
    base: Array


class Sensitivity:
    """At one medium. `solves` counts its work."""

    def __init__(self, medium: Medium, directions: Mapping[str | Unknown, Directions]) -> None:
        self._medium, self._directions = medium, directions
        self._names = [name for name in medium.coefficients if name in directions]
        self._adjoints: dict[tuple[Shifted, int], Array] = {}
        self.solves = 0

    def _columns(self, keys: Iterable[str | Unknown | None]) -> Array:
        own = [self._directions[key].columns for key in keys if key is not None]
        return np.unique(np.concatenate([np.zeros(0, int), *own]))

    def of_profiles(
        self, assembly: Assembly, state: State, observe: Sparse | None
    ) -> tuple[Array, Array]:
        """The columns that matter, and the derivative of `state.profiles` by them.

        Its shape is (courses, rows, columns). The rows are those of `observe`, or else the nodes.
        """
        columns = self._columns([*self._names, *(key for _, key, _ in assembly.unknowns())])
        own, total = self._through_drive(assembly, state, observe, 0)
        if len(own) < len(columns):
            total, first = np.zeros((*total.shape[:2], len(columns))), total
            total[:, :, np.searchsorted(columns, own)] = first
        for number in range(1, len(assembly.drives)):
            own, part = self._through_drive(assembly, state, observe, number)
            total[:, :, np.searchsorted(columns, own)] += part
        return columns, total

    def _through_drive(
        self, assembly: Assembly, state: State, observe: Sparse | None, number: int
    ) -> tuple[Array, Array]:
        drive, courses = assembly.drives[number], assembly.courses
        terms = [*drive.loads, *drive.values, *([assembly.ambient, assembly.base] * (number == 0))]
        keys = [term.unknown for term in (*assembly.entries, *terms)]
        columns = self._columns([*self._names, *keys])
        linear = self._linear(assembly, state, number, terms, columns)
        seen_values = linear.values if observe is None else observe @ linear.values
        rows, is_complex = len(seen_values), state.changes.dtype.kind == "c"
        adjoint = observe is not None and rows < len(columns) * len(assembly.drives)
        parts = np.empty((len(state.systems), 2, rows, len(columns)) if is_complex else 0)
        all_loads = self._operator_loads(assembly, state, number, columns)
        for k, (system, right) in enumerate(zip(state.systems, all_loads, strict=True)):
            if len(linear.places):
                right[:, linear.places] += linear.loads - system.matrix @ linear.values
            if adjoint:
                found = self._adjoint(system, observe) @ right
            else:
                self.solves += len(columns)
                found = system.solve(right) if observe is None else observe @ system.solve(right)
            found[:, linear.places] += seen_values
            if is_complex:
                parts[k] = found.real, found.imag
        if is_complex:
            weights = np.conj(courses.of_changes[:, :, number]).view(float)
            mixed = np.tensordot(weights, parts.reshape(weights.shape[1], rows, len(columns)), 1)
        else:
            mixed = found[None]  # a steady state is its own only profile
        if linear.base.any():
            seen = linear.base if observe is None else observe @ linear.base
            mixed[:, :, linear.places] += courses.of_base[:, None, None] * seen
        return columns, mixed

    def _linear(
        self, assembly: Assembly, state: State, number: int, terms: list[Term], columns: Array
    ) -> _Linear:
        """As `Simulation` forms the loads and the values, column by column."""
        own, drive = self._columns(term.unknown for term in terms), assembly.drives[number]

        def total(terms: list[Term]) -> Array:
            array = np.zeros((len(assembly.fixed), len(own)))
            for term in terms:
                if term.unknown:
                    each = self._directions[term.unknown]
                    array[:, np.searchsorted(own, each.columns)] += term.array[:, None] * each.basis
            return array

        ambient, base = (
            total([each] * (number == 0)) for each in (assembly.ambient, assembly.base)
        )
        return _Linear(
            np.searchsorted(columns, own),
            total(drive.loads) - state.operator @ (base - ambient),
            total(drive.values) - base * assembly.fixed[:, None],
            base,
        )

    def _operator_loads(
        self, assembly: Assembly, state: State, drive: int, columns: Array
    ) -> Iterator[Array]:
        """-∂(A + sM)·v for each shift s, with the shape (nodes, columns)."""
        elements, shifts = assembly.elements, assembly.courses.shifts
        lead = (state.base - self._medium.value(assembly.ambient)) * (drive == 0)
        step = max(_BATCH_ENTRIES // (elements.size * max(len(columns), 16)), 1)
        for batch in (slice(first, first + step) for first in range(0, len(shifts), step)):
            changes = state.changes[batch, drive]
            forms = {
                "D": (elements.flux_loads, changes + lead),
                "sigma": (elements.reaction_loads, changes + lead),
                "c": (elements.reaction_loads, changes * shifts[batch, None]),
            }
            loads = np.zeros((changes.size, len(columns)), changes.dtype)
            for name in self._names:
                (form, states), each = forms[name], self._directions[name]
                assert each.factor is not None
                by_point, first = (
                    form(states, -each.factor),
                    np.searchsorted(columns, each.columns[0]),
                )
                if sparse.issparse(each.basis):
                    found = (by_point.tocsr() @ each.basis).tocoo(copy=False)
                    loads[found.row, first + found.col] = found.data
                else:
                    loads[:, first : first + len(each.columns)] = by_point @ each.basis
            for term in assembly.entries:
                if term.unknown:
                    (place,) = np.searchsorted(columns, self._directions[term.unknown].columns)
                    matrix = elements.pattern.matrix(term.array)
                    loads[:, place] -= (matrix @ (changes + lead).T).T.ravel()
            yield from loads.reshape(*changes.shape, len(columns))

    def _adjoint(self, system: Shifted, observe: Sparse) -> Array:
        if (key := (system, id(observe))) not in self._adjoints:
            self._adjoints[key] = system.solve(observe.toarray().T).T
            self.solves += observe.shape[0]
        return self._adjoints[key]
