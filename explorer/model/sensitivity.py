"""The derivative of an experiment's u by the coefficients and the other unknowns, as a matrix.

Each shifted system is linearised as in (5.1). With fewer sensors than unknowns, one adjoint solve
per sensor, as in (5.2), replaces one solve per unknown.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from explorer.model.assembly import Assembly
from explorer.model.perturbation import Perturbations
from explorer.model.simulation import Medium, Shifted, State
from explorer.model.superposition import Superposition
from explorer.support.arrays import Array, Sparse, dense

_BATCH_ENTRIES = 1_500_000


class Sensitivity:
    """At one medium. `solves` counts its work."""

    def __init__(self, medium: Medium, perturbations: Perturbations) -> None:
        self._medium, self._perturbations = medium, perturbations
        self._adjoints: dict[tuple[Shifted, int], Array] = {}
        self._superpositions = defaultdict[tuple[Shifted, int], Superposition](Superposition)
        self.solves = 0

    def of_modes(
        self, assembly: Assembly, state: State, observe: Sparse | None
    ) -> tuple[Array, Array]:
        """The columns that matter, and the derivative of `state.modes` by them.

        Its shape is (terms, rows, columns). The rows are those of `observe`, or else the nodes.
        """
        parameters = self._perturbations.parameters
        columns = parameters.columns(
            [*parameters.coefficients, *(k for _, k, _ in assembly.unknowns())]
        )
        own, total = self._through_drive(assembly, state, observe, 0)
        if len(own) < len(columns):
            total, first = np.zeros((*total.shape[:2], len(columns))), total
            total[:, :, np.searchsorted(columns, own)] = first
        for number in range(1, len(assembly.drives)):
            own, part = self._through_drive(assembly, state, observe, number)
            total[:, :, np.searchsorted(columns, own)] += part
        return columns, total

    def of_sources(
        self, assembly: Assembly, state: State, observe: Sparse, loads: Array, drive: int
    ) -> tuple[Array, Array, Array]:
        """For each column of `loads` alone, with a drive's course in time: the modes at the
        sensors, the columns that matter, and the derivative by them.

        The rows are the sensors, for load after load. The systems are symmetric, so sensors and
        loads may change places, and the costly part is done for whichever are fewer.
        """
        perturbations, weights = (
            self._perturbations,
            assembly.temporal_basis.of_changes[:, :, drive],
        )
        columns = perturbations.in_matrix(assembly)
        responses, adjoints = (
            np.array([system.solve(right).T for system in state.systems])
            for right in (loads, observe.toarray().T)
        )
        modes = np.tensordot(weights, [(observe @ each.T).T.ravel() for each in responses], 1)
        few, many = sorted((responses, adjoints), key=lambda each: each.shape[1])
        # Only the first drive acts on the initial state too, so that place is left empty.
        each_alone = replace(state, changes=np.concatenate([few[:, :1], few], axis=1))
        mixed = np.empty((len(weights), few.shape[1], many.shape[1], len(columns)))
        for number in range(few.shape[1]):
            changed = self._operator_loads(assembly, each_alone, number + 1, columns)
            seen = [tests @ right for tests, right in zip(many, changed, strict=True)]
            mixed[:, number] = np.tensordot(weights, seen, 1).real
        mixed = mixed if few is responses else mixed.transpose(0, 2, 1, 3)
        return modes.real, columns, mixed.reshape(len(weights), -1, len(columns))

    def _through_drive(
        self, assembly: Assembly, state: State, observe: Sparse | None, number: int
    ) -> tuple[Array, Array]:
        perturbations, temporal_basis = self._perturbations, assembly.temporal_basis
        linear = perturbations.linear(assembly, number)
        in_matrix = perturbations.in_matrix(assembly)
        columns = np.union1d(in_matrix, linear.columns)
        places, is_complex = (
            np.searchsorted(columns, linear.columns),
            state.changes.dtype.kind == "c",
        )
        loads = linear.loads - state.operator @ linear.lead if len(places) else None
        parts = np.empty(0)
        is_sparse = any(sparse.issparse(e.basis.matrix) for e in perturbations.varying.values())
        if (
            is_sparse
            and loads is None
            and not is_complex
            and self._takes_adjoints(assembly, observe, len(columns))
        ):
            return columns, self._by_adjoints(assembly, state, observe, columns)[None]
        all_loads = self._operator_loads(assembly, state, number, columns)
        for k, (system, right) in enumerate(zip(state.systems, all_loads, strict=True)):
            if loads is not None:
                right[:, places] += self._loads(assembly, system, loads, linear.values)
            found = self._solve(assembly, system, right, observe)
            if loads is not None:
                found[:, places] += self._lifted(linear.values, observe)
            if is_complex:
                parts = parts if k else np.empty((len(state.systems), 2, *found.shape))
                parts[k] = found.real, found.imag
        if is_complex:
            weights = np.conj(temporal_basis.of_changes[:, :, number]).view(float)
            mixed = np.tensordot(weights, parts.reshape(weights.shape[1], *found.shape), 1)
        else:
            mixed = found[None]  # a steady state is its own only profile
        if len(places) and abs(linear.base).sum():
            mixed[:, :, places] += temporal_basis.of_base[:, None, None] * self._seen(
                linear.base, observe
            )
        return columns, mixed

    def _by_adjoints(
        self, assembly: Assembly, state: State, observe: Sparse, columns: Array
    ) -> Array:
        """For a steady state. It spares the loads of a field's many weights a dense array."""
        perturbations = self._perturbations
        adjoints = self._adjoints_of(state.systems[0], observe)
        where = self._medium, assembly, state, 0, slice(None)

        def by_coefficients() -> Array:
            blocks = [
                adjoints @ (by_point.tocsr() @ perturbations.parameters[name].basis.matrix)
                for name, by_point in perturbations.by_point(*where).items()
            ]
            return np.hstack(blocks)

        found = np.zeros((len(adjoints), len(columns)))
        own = [each.columns for each in perturbations.varying.values()]
        found[:, np.searchsorted(columns, np.concatenate(own))] = self._superpositions[
            state.systems[0], id(observe)
        ].value(state.modes[0] - self._medium.value(assembly.ambient), by_coefficients)
        for column, load in perturbations.by_entries(*where):
            nodes = np.flatnonzero(load)
            found[:, np.searchsorted(columns, column)] += adjoints[:, nodes] @ load[nodes]
        return found

    def _adjoints_of(self, system: Shifted, observe: Sparse) -> Array:
        if (key := (system, id(observe))) not in self._adjoints:
            self._adjoints[key] = system.solve(observe.toarray().T).T
            self.solves += observe.shape[0]
        return self._adjoints[key]

    def _operator_loads(
        self, assembly: Assembly, state: State, drive: int, columns: Array
    ) -> Iterator[Array]:
        """-∂(A + sM)·v for each shift s, with a column for each of `columns`."""
        perturbations, count, rows = self._perturbations, len(state.systems), self._rows(assembly)
        step = max(_BATCH_ENTRIES // (assembly.elements.size * max(len(columns), 16)), 1)
        for batch in (slice(first, min(first + step, count)) for first in range(0, count, step)):
            where = self._medium, assembly, state, drive, batch
            loads = np.zeros(((batch.stop - batch.start) * rows, len(columns)), state.changes.dtype)
            for name, by_point in perturbations.by_point(*where).items():
                parameter = perturbations.parameters[name]
                first = np.searchsorted(columns, parameter.first)
                basis = parameter.basis.matrix
                found = self._tested(
                    (by_point.tocsr() if sparse.issparse(basis) else by_point) @ basis
                )
                if not isinstance(found, np.ndarray):
                    found = found.tocoo(copy=False)
                    loads[found.row, first + found.col] = found.data
                else:
                    loads[:, first : first + basis.shape[1]] = found
            for column, load in perturbations.by_entries(*where):
                loads[:, np.searchsorted(columns, column)] += self._tested(load)
            yield from loads.reshape(batch.stop - batch.start, rows, len(columns))

    # What follows says in which functions the derivative is sought: here, in the elements.

    def _rows(self, assembly: Assembly) -> int:
        return assembly.elements.size

    def _tested(self, loads: Sparse | Array) -> Sparse | Array:
        return loads

    def _loads(
        self, assembly: Assembly, system: Shifted, loads: Sparse | Array, values: Sparse | Array
    ) -> Array:
        return dense(loads - system.matrix @ values)

    def _solve(
        self, assembly: Assembly, system: Shifted, right: Array, observe: Sparse | None
    ) -> Array:
        if self._takes_adjoints(assembly, observe, right.shape[1]):
            return self._adjoints_of(system, observe) @ right
        self.solves += right.shape[1]
        return system.solve(right) if observe is None else observe @ system.solve(right)

    def _takes_adjoints(self, assembly: Assembly, observe: Sparse | None, columns: int) -> bool:
        return observe is not None and observe.shape[0] < columns * len(assembly.drives)

    def _lifted(self, values: Sparse | Array, observe: Sparse | None) -> Array | float:
        return self._seen(values, observe)

    def _seen(self, nodal: Sparse | Array, observe: Sparse | None) -> Array:
        return dense(nodal if observe is None else observe @ nodal)
