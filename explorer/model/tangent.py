"""The derivative of an experiment's u, as products with a vector. No matrix of it is formed."""

from collections.abc import Mapping

import numpy as np

from explorer.model.assembly import Assembly
from explorer.model.perturbation import Perturbations
from explorer.model.simulation import Medium, State
from explorer.support.arrays import Array


class Tangent:
    """The experiments share the coefficients, so those come and go at the quadrature points."""

    def __init__(
        self, medium: Medium, perturbations: Perturbations, assembly: Assembly, state: State
    ) -> None:
        self._state, self._in_time, self._drives = state, assembly.temporal_basis, []
        for number in range(len(assembly.drives)):
            where = medium, assembly, state, number, slice(None)
            by_point, by_entries = (
                perturbations.by_point(*where),
                [*perturbations.by_entries(*where)],
            )
            self._drives.append((perturbations.linear(assembly, number), by_point, by_entries))
        self.solves = len(state.systems) * len(self._drives)  # of each product

    def jvp(self, vector: Array, coefficients: Mapping[str, Array]) -> Array:
        """The change of `state.modes`."""
        state, temporal_basis = self._state, self._in_time
        loads, values = np.zeros_like(state.changes), np.zeros(state.changes.shape[1:])
        base = np.zeros(len(state.base))
        for number, (linear, by_point, by_entries) in enumerate(self._drives):
            pieces = [each @ coefficients[name] for name, each in by_point.items()]
            for piece in (*pieces, *(vector[column] * each for column, each in by_entries)):
                loads[:, number] += piece.reshape(len(loads), -1)
            if len(own := vector[linear.columns]):
                loads[:, number] += linear.loads @ own - state.operator @ (linear.lead @ own)
                values[number], base = linear.values @ own, base + linear.base @ own
        pairs = zip(state.systems, loads, strict=True)
        changes = np.array([system.respond(each.T, values.T).T for system, each in pairs])
        return (
            np.outer(temporal_basis.of_base, base)
            + np.tensordot(temporal_basis.of_changes, changes).real
        )

    def add_vjp(self, modes: Array, vector: Array, coefficients: Mapping[str, Array]) -> None:
        """Adds the transpose of `jvp`, applied to `modes`, to its two arguments."""
        state, temporal_basis = self._state, self._in_time
        loads = np.tensordot(temporal_basis.of_changes, modes, (0, 0))
        adjoints = np.array(
            [s.solve(each.T).T for s, each in zip(state.systems, loads, strict=True)]
        )
        for number, (linear, by_point, by_entries) in enumerate(self._drives):
            adjoint = adjoints[:, number]
            for name, each in by_point.items():
                coefficients[name][:] += (adjoint.ravel() @ each).real
            for column, each in by_entries:
                vector[column] += (adjoint.ravel() @ each).real
            if len(linear.columns):
                pairs = zip(state.systems, adjoint, strict=True)
                reaction = loads[:, number].sum(axis=0) - sum(s.matrix @ own for s, own in pairs)
                total = adjoint.sum(axis=0).real
                vector[linear.columns] += (
                    total @ linear.loads
                    - (state.operator @ total) @ linear.lead
                    + reaction.real @ linear.values
                    + (temporal_basis.of_base @ modes) @ linear.base
                )
