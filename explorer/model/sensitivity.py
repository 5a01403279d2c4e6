"""The derivative of an experiment's u by the coefficients and by the other unknowns.

Each shifted system is linearised as in (5.1). With fewer sensors than unknowns, one adjoint solve
per sensor, as in (5.2), replaces one solve per unknown.
"""

from collections.abc import Mapping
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
    """How a `Medium` changes with some entries of a vector."""

    columns: Array  # those entries
    basis: Sparse | Array  # a column for each; at the quadrature points or the nodes
    factor: Array | None = None  # of a coefficient, point by point


class Sensitivity:
    """At one medium. `solves` counts its work."""

    def __init__(self, medium: Medium, directions: Mapping[str | Unknown, Directions]) -> None:
        self._medium, self._directions = medium, directions
        self._adjoints: dict[tuple[Shifted, int], Array] = {}
        self.solves = 0

    def of_profiles(
        self, assembly: Assembly, state: State, observe: Sparse | None
    ) -> tuple[Array, Array]:
        """The columns that matter, and the derivative of `state.profiles` by them.

        Its shape is (courses, rows, columns). The rows are those of `observe`, or else the nodes.
        """
        names = [name for name in self._medium.coefficients if name in self._directions]
        keys = dict.fromkeys([*names, *(unknown for _, unknown, _ in assembly.unknowns())])
        columns = np.unique(
            np.concatenate([np.zeros(0, int), *(self._directions[key].columns for key in keys)])
        )
        courses, size = assembly.courses, assembly.elements.size
        rows = size if observe is None else observe.shape[0]
        adjoint = observe is not None and rows < len(columns) * len(assembly.drives)
        total = None
        for number in range(len(assembly.drives)):
            own, loads, values, base = self._drive(assembly, state, number, columns, names)
            changes = np.empty((len(state.systems), rows, len(own)), state.changes.dtype)
            step = max(_BATCH_ENTRIES // (size * max(len(own), 1)), 1)
            for first in range(0, len(changes), step):
                batch = slice(first, first + step)
                right = self._operator_loads(assembly, state, batch, number, columns[own], names)
                for k, each in enumerate(right, start=first):
                    changes[k] = self._respond(
                        state.systems[k], each, loads, values, observe, adjoint
                    )
            mixed = _mix(courses.of_changes[:, :, number], changes)
            if base is not None:
                seen = base.array if observe is None else observe @ base.array
                mixed[:, :, base.places] += courses.of_base[:, None, None] * seen
            if len(own) == len(columns) and total is None:
                total = mixed
            else:
                total = np.zeros((len(mixed), rows, len(columns))) if total is None else total
                total[:, :, own] += mixed
        assert total is not None
        return columns, total

    def _drive(
        self, assembly: Assembly, state: State, number: int, columns: Array, names: list[str]
    ) -> tuple[Array, list["_Block"], list["_Block"], "_Block | None"]:
        """Which columns act through one drive, and by which loads, values and base."""
        drive = assembly.drives[number]
        constant = [assembly.ambient, assembly.base] if number == 0 else []
        terms = [*assembly.entries, *drive.loads, *drive.values, *constant]
        keys = [*names, *(term.unknown for term in terms if term.unknown)]
        wanted = np.unique(
            np.concatenate([np.zeros(0, int), *(self._directions[key].columns for key in keys)])
        )

        def blocks(terms: list[Term]) -> list[_Block]:
            pairs = [(each, self._directions[each.unknown]) for each in terms if each.unknown]
            return [
                _Block(np.searchsorted(wanted, each.columns), term.array[:, None] * each.basis)
                for term, each in pairs
            ]

        loads, values, base = blocks(drive.loads), blocks(drive.values), None
        if number == 0:
            loads += [_Block(b.places, state.operator @ b.array) for b in blocks(constant[:1])]
            for base in blocks(constant[1:]):
                loads.append(_Block(base.places, -(state.operator @ base.array)))
                values.append(_Block(base.places, base.array * -1.0 * assembly.fixed[:, None]))
        return np.searchsorted(columns, wanted), loads, values, base

    def _operator_loads(
        self,
        assembly: Assembly,
        state: State,
        batch: slice,
        drive: int,
        columns: Array,
        names: list[str],
    ) -> Array:
        """-∂(A + sM)·v for some shifts, with the shape (shifts, nodes, columns)."""
        elements, changes = assembly.elements, state.changes[batch, drive]
        excess = changes + (state.base - self._medium.value(assembly.ambient)) * (drive == 0)
        forms = {
            "D": (elements.flux_loads, excess),
            "sigma": (elements.reaction_loads, excess),
            "c": (elements.reaction_loads, changes * assembly.courses.shifts[batch, None]),
        }
        loads = np.zeros((len(changes), elements.size, len(columns)), changes.dtype)
        for name in names:
            (form, states), each = forms[name], self._directions[name]
            assert each.factor is not None
            by_point = form(states, -each.factor)
            if sparse.issparse(each.basis):
                found = (by_point.tocsr() @ each.basis).toarray()
            else:
                found = by_point @ each.basis
            first = np.searchsorted(columns, each.columns[0])
            loads[:, :, first : first + len(each.columns)] = found.reshape(*changes.shape, -1)
        for term in assembly.entries:
            if term.unknown:
                (place,) = np.searchsorted(columns, self._directions[term.unknown].columns)
                loads[:, :, place] -= (elements.pattern.matrix(term.array) @ excess.T).T
        return loads

    def _respond(
        self,
        system: Shifted,
        right: Array,
        loads: list["_Block"],
        values: list["_Block"],
        observe: Sparse | None,
        adjoint: bool,
    ) -> Array:
        for block in loads:
            right[:, block.places] += block.array
        for block in values:
            right[:, block.places] -= system.matrix @ block.array
        if adjoint:
            found = self._adjoint(system, observe) @ right
        else:
            self.solves += right.shape[1]
            found = system.solve(right) if observe is None else observe @ system.solve(right)
        for block in values:
            found[:, block.places] += block.array if observe is None else observe @ block.array
        return found

    def _adjoint(self, system: Shifted, observe: Sparse) -> Array:
        if (key := (system, id(observe))) not in self._adjoints:
            self._adjoints[key] = system.solve(observe.T.toarray()).T
            self.solves += observe.shape[0]
        return self._adjoints[key]


@dataclass(frozen=True, eq=False)
class _Block:
    places: Array
    array: Array  # one column for each


def _mix(weights: Array, changes: Array) -> Array:
    """The real part of Σ weights[:, j]·changes[j]."""
    if changes.dtype.kind != "c":
        return changes  # a steady state is its own only profile
    parts = np.concatenate([changes.real, changes.imag])
    return np.tensordot(np.hstack([weights.real, -weights.imag]), parts, 1)
