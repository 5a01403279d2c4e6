"""How an experiment's equations change with the unknowns: the right-hand side of (5.1)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from explorer.arrays import Array, Sparse, dense
from explorer.model.assembly import Assembly
from explorer.model.simulation import Medium, State
from explorer.model.terms import Term, Unknown

_DENSE_ENTRIES = 30_000  # up to here, sparse matrices cost more than they save


@dataclass(frozen=True, eq=False)
class Linear:
    """What some unknowns add to one drive, with a row per node and a column per unknown."""

    columns: Array
    loads: Sparse | Array
    values: Sparse | Array  # Dirichlet values
    base: Sparse | Array
    lead: Sparse | Array  # base - ambient, on which the operator acts


class Directions:
    """The entries of a vector, as changes of a `Medium`.

    Each basis has a column per entry of its part, and a row per quadrature point for a
    coefficient, or else per node.
    """

    def __init__(
        self,
        bases: Mapping[str | Unknown, Sparse | Array],
        parts: Mapping[str | Unknown, slice],
        logarithmic: tuple[str, ...],
    ) -> None:
        self.bases, self.parts, self._logarithmic = bases, parts, logarithmic
        self.size = max((part.stop for part in parts.values()), default=0)
        self.coefficients = [key for key in bases if isinstance(key, str)]
        self._linear: dict[tuple[Assembly, int], Linear] = {}

    def columns(self, keys: list[str | Unknown | None]) -> Array:
        parts = [self.parts[key] for key in keys if key is not None]
        return np.unique(np.concatenate([np.zeros(0, int), *(np.r_[each] for each in parts)]))

    def linear(self, assembly: Assembly, number: int) -> Linear:
        """As `Simulation` forms the loads and the values, column by column."""
        if (assembly, number) not in self._linear:
            self._linear[assembly, number] = self._linear_terms(assembly, number)
        return self._linear[assembly, number]

    def _linear_terms(self, assembly: Assembly, number: int) -> Linear:
        drive, is_first = assembly.drives[number], number == 0
        base, ambient = [assembly.base] * is_first, [assembly.ambient] * is_first
        own = self.columns(
            [term.unknown for term in (*drive.loads, *drive.values, *base, *ambient)]
        )
        shape = len(assembly.fixed), len(own)
        is_small = shape[0] * shape[1] <= _DENSE_ENTRIES

        def total(terms: list[Term], factor: Array | float = 1.0) -> Sparse | Array:
            array = np.zeros(shape) if is_small else sparse.csr_array(shape)
            for term in (each for each in terms if each.unknown):
                assert term.unknown is not None
                first = np.searchsorted(own, self.parts[term.unknown].start)
                block = self.bases[term.unknown] * (factor * term.array)[:, None]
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
        """-∂(A + sM)·v by each coefficient at each quadrature point, for shift after shift."""
        elements, changes = assembly.elements, state.changes[batch, drive]
        whole = changes + _lead(medium, assembly, state, drive)
        forms = {
            "D": (elements.flux_loads, whole),
            "sigma": (elements.reaction_loads, whole),
            "c": (elements.reaction_loads, changes * assembly.courses.shifts[batch, None]),
        }
        loads = {}
        for name in self.coefficients:
            (form, states), values = forms[name], medium.coefficients[name]
            loads[name] = form(states, -values if name in self._logarithmic else 0 * values - 1)
        return loads

    def by_entries(
        self, medium: Medium, assembly: Assembly, state: State, drive: int, batch: slice
    ) -> Iterator[tuple[int, Array]]:
        """The same for each number in the matrix, such as a transfer, with its column."""
        for term in assembly.entries:
            if term.unknown:
                whole = state.changes[batch, drive] + _lead(medium, assembly, state, drive)
                matrix = assembly.elements.pattern.matrix(term.array)
                yield self.parts[term.unknown].start, -(matrix @ whole.T).T.ravel()


def _lead(medium: Medium, assembly: Assembly, state: State, drive: int) -> Array:
    return (state.base - medium.value(assembly.ambient)) * (drive == 0)
