"""How an experiment's equations change with the unknowns: the right-hand side of (5.1)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from explorer.model.assembly import Assembly
from explorer.model.parameters import Parameters
from explorer.model.simulation import Medium, State
from explorer.model.terms import Term
from explorer.support.arrays import Array, Sparse, dense

_DENSE_ENTRIES = 30_000  # up to here, sparse matrices cost more than they save


@dataclass(frozen=True, eq=False)
class Linear:
    """What some unknowns add to one drive, with a row per node and a column per unknown."""

    columns: Array
    loads: Sparse | Array
    values: Sparse | Array  # Dirichlet values
    base: Sparse | Array
    lead: Sparse | Array  # base - ambient, on which the operator acts


class Perturbations:
    """The entries of a vector, as changes of a `Medium`."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self._linear: dict[tuple[Assembly, int], Linear] = {}
        # A uniform coefficient multiplies one fixed matrix, and so is a number like any other.
        self.varying = {k: e for k, e in parameters.coefficients.items() if e.basis.size > 1}
        self._uniform = {k: e for k, e in parameters.coefficients.items() if e.basis.size == 1}

    def in_matrix(self, assembly: Assembly) -> Array:
        """The columns of the unknowns on which A or M depends."""
        numbers = (unknown for _, unknown, _ in assembly.unknowns_in_matrix())
        return self.parameters.columns([*self.parameters.coefficients, *numbers])

    def linear(self, assembly: Assembly, number: int) -> Linear:
        """As `Simulation` forms the loads and the values, column by column."""
        if (assembly, number) not in self._linear:
            self._linear[assembly, number] = self._linear_terms(assembly, number)
        return self._linear[assembly, number]

    def _linear_terms(self, assembly: Assembly, number: int) -> Linear:
        drive, is_first = assembly.drives[number], number == 0
        base, ambient = assembly.starts * is_first, [assembly.ambient] * is_first
        own = self.parameters.columns(
            [term.unknown for term in (*drive.loads, *drive.values, *base, *ambient)]
        )
        shape = len(assembly.fixed), len(own)
        is_small = shape[0] * shape[1] <= _DENSE_ENTRIES

        def total(terms: list[Term], factor: Array | float = 1.0) -> Sparse | Array:
            array = np.zeros(shape) if is_small else sparse.csr_array(shape)
            for term in (each for each in terms if each.unknown):
                assert term.unknown is not None
                first = np.searchsorted(own, self.parameters[term.unknown].first)
                block = self.parameters[term.unknown].basis.matrix * (factor * term.array)[:, None]
                if is_small:
                    array[:, first : first + block.shape[1]] += dense(block)
                else:
                    block = sparse.coo_array(block)
                    array += sparse.csr_array((block.data, (block.row, first + block.col)), shape)
            return array

        values = total(drive.values) - total(base, assembly.fixed)
        return Linear(own, total(drive.loads), values, total(base), total(base) - total(ambient))

    def by_point(
        self, medium: Medium, assembly: Assembly, state: State, drive: int, batch: slice
    ) -> dict[str, Sparse]:
        """-∂(A + sM)·v by each varying coefficient at each quadrature point, shift after shift."""
        if not self.varying:
            return {}
        elements, changes = assembly.elements, state.changes[batch, drive]
        whole = changes + _lead(medium, assembly, state, drive)
        forms: dict[str, tuple[Callable[[Array, Array], Sparse], Array]] = {
            "D": (partial(elements.flux_loads, tensor=state.tensor), whole),
            "sigma": (elements.reaction_loads, whole),
            "c": (elements.reaction_loads, changes * assembly.temporal_basis.shifts[batch, None]),
        }
        loads = {}
        for name, parameter in self.varying.items():
            form, states = forms[name]
            values = medium.coefficients[name]
            loads[name] = form(states, -values if parameter.is_logarithmic else 0 * values - 1)
        return loads

    def by_entries(
        self, medium: Medium, assembly: Assembly, state: State, drive: int, batch: slice
    ) -> Iterator[tuple[int, Array]]:
        """The same for each number in the matrix, such as a transfer, with its column."""
        elements = assembly.elements
        changes = state.changes[batch, drive]
        whole = changes + _lead(medium, assembly, state, drive)
        rates = changes * assembly.temporal_basis.shifts[batch, None]

        def load(entries: Array, states: Array) -> Array:
            return -(elements.pattern.matrix(entries) @ states.T).T.ravel()

        for name, parameter in self._uniform.items():
            values = medium.coefficients[name]
            if name == "D" and state.tensor is not None:
                entries = elements.operator_entries(values, 0 * values, state.tensor)
            else:
                entries = elements.unit_stiffness if name == "D" else elements.unit_mass
                entries = entries * values[0] if parameter.is_logarithmic else entries
            yield parameter.first, load(entries, rates if name == "c" else whole)
        for term in assembly.entries:
            if term.unknown:
                yield self.parameters[term.unknown].first, load(term.array, whole)
        for term in assembly.storages:
            if term.unknown:  # by its logarithm
                yield self.parameters[term.unknown].first, load(medium.value(term), rates)
        for jump, term in assembly.resistances.items():
            if term.unknown:
                conductance = state.operator.data[elements.pattern.slots_of(jump, jump)]
                loads = np.zeros_like(whole)
                loads[:, jump] = conductance**2 * whole[:, jump]
                yield self.parameters[term.unknown].first, loads.ravel()
        if (anisotropy := assembly.site.anisotropy) is not None:
            D = medium.coefficients["D"]
            derivatives = anisotropy.derivatives(medium.unknowns, elements.space.dimension)
            for key, tensor in derivatives.items():
                entries = elements.operator_entries(D, 0 * D, tensor)
                yield self.parameters[key].first, load(entries, whole)


def _lead(medium: Medium, assembly: Assembly, state: State, drive: int) -> Array:
    return (state.base - medium.value(assembly.ambient)) * (drive == 0)
