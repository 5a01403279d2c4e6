"""The derivative of an experiment's u by the unknowns: as a matrix, reduced, or as products.

Each shifted system (A + sM)·v = b is linearised as in the paper's (5.1):

    (A + sM)·∂v = ∂b - ∂(A + sM)·v.

`Perturbations` forms the right-hand sides. `Sensitivity` solves for all of them and gives a matrix,
`ReducedSensitivity` does so in a few splines, and `Tangent` gives products with vectors without any
matrix.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from explorer.fem.elements import Elements
from explorer.fem.solvers import Factorizer, Solve
from explorer.fem.splines import Splines
from explorer.forward.assembly import Assembly
from explorer.forward.parameters import Parameters
from explorer.forward.simulation import Medium, Shifted, SimulatedState, Superposition
from explorer.support.arrays import Array, Sparse, dense
from explorer.survey.experiment import Term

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
    """Forms the right-hand sides of the linearised equations, for each entry of the vector m."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self._linear: dict[tuple[Assembly, int], Linear] = {}
        # A uniform coefficient multiplies one fixed matrix, and so is a number like any other.
        self.varying = {k: e for k, e in parameters.coefficients.items() if e.basis.size > 1}
        self._uniform = {k: e for k, e in parameters.coefficients.items() if e.basis.size == 1}

    def in_matrix(self, assembly: Assembly) -> Array:
        """Returns the columns of the unknowns on which A or M depends."""
        numbers = (unknown for _, unknown, _ in assembly.unknowns_in_matrix())
        return self.parameters.columns([*self.parameters.coefficients, *numbers])

    def linear(self, assembly: Assembly, number: int) -> Linear:
        """Returns ∂b for one drive, column by column, as `Simulation` forms the loads and the
        values.
        """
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
        self, medium: Medium, assembly: Assembly, state: SimulatedState, drive: int, batch: slice
    ) -> dict[str, Sparse]:
        """Returns -∂(A + sM)·v by each varying coefficient at each quadrature point, shift after
        shift.
        """
        if not self.varying:
            return {}
        elements, changes = assembly.elements, state.changes[batch, drive]
        whole = changes + _lead(medium, assembly, state, drive)
        forms: dict[str, tuple[Callable[[Array, Array], Sparse], Array]] = {
            "D": (partial(elements.flux_loads, tensor=state.tensor), whole),
            "sigma": (elements.reaction_loads, whole),
            "c": (elements.reaction_loads, changes * medium.factors_of_c(assembly)[batch, None]),
        }
        loads = {}
        for name, parameter in self.varying.items():
            form, states = forms[name]
            values = medium.coefficients[name]
            loads[name] = form(states, -values if parameter.is_logarithmic else 0 * values - 1)
        return loads

    def by_entries(
        self, medium: Medium, assembly: Assembly, state: SimulatedState, drive: int, batch: slice
    ) -> Iterator[tuple[int, Array]]:
        """Yields -∂(A + sM)·v for each number in the matrix, with its column."""
        elements = assembly.elements
        changes = state.changes[batch, drive]
        whole = changes + _lead(medium, assembly, state, drive)
        shifts = assembly.temporal_basis.shifts[batch, None]
        rates = changes * shifts

        def load(entries: Array, states: Array) -> Array:
            return -(elements.pattern.matrix(entries) @ states.T).T.ravel()

        for name, parameter in self._uniform.items():
            values = medium.coefficients[name]
            if name == "D" and state.tensor is not None:
                entries = elements.operator_entries(values, 0 * values, state.tensor)
            else:
                entries = elements.unit_stiffness if name == "D" else elements.unit_mass
                entries = entries * values[0] if parameter.is_logarithmic else entries
            states = changes * medium.factors_of_c(assembly)[batch, None] if name == "c" else whole
            yield parameter.first, load(entries, states)
        if assembly.memory and (by_number := assembly.memory.derivatives(medium.unknowns, shifts)):
            capacity = elements.mass_entries(medium.coefficients["c"])
            for key, (of_c, of_the_rest) in by_number.items():
                both = load(capacity, changes * of_c) + load(
                    elements.unit_mass, changes * of_the_rest
                )
                yield self.parameters[key].first, both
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


def _lead(medium: Medium, assembly: Assembly, state: SimulatedState, drive: int) -> Array:
    return (state.base - medium.value(assembly.ambient)) * (drive == 0)


_BATCH_ENTRIES = 1_500_000


class Sensitivity:
    """The exact Jacobian of the states at one medium. `solves` counts its work.

    With fewer sensors than unknowns, one adjoint solve per sensor, as in (5.2), replaces one solve
    per unknown.
    """

    def __init__(self, medium: Medium, perturbations: Perturbations) -> None:
        self._medium, self._perturbations = medium, perturbations
        self._adjoints: dict[tuple[Shifted, int], Array] = {}
        self._superpositions = defaultdict[tuple[Shifted, int], Superposition](Superposition)
        self.solves = 0

    def of_modes(
        self, assembly: Assembly, state: SimulatedState, observe: Sparse | None
    ) -> tuple[Array, Array]:
        """Returns the columns that matter, and the derivative of `state.modes` by them.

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
        self, assembly: Assembly, state: SimulatedState, observe: Sparse, loads: Array, drive: int
    ) -> tuple[Array, Array, Array]:
        """Simulates and differentiates further sources, for the design of experiments.

        Each column of `loads` acts alone, with one drive's course in time. It returns the modes at
        the sensors, the columns that matter, and the derivative by them. The rows are the sensors,
        for load after load. The systems are symmetric, so sensors and loads may change places, and
        the costly part is done for whichever are fewer.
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
        self, assembly: Assembly, state: SimulatedState, observe: Sparse | None, number: int
    ) -> tuple[Array, Array]:
        """Returns the columns that act through one drive, and the modes' derivative by them."""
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
        self, assembly: Assembly, state: SimulatedState, observe: Sparse, columns: Array
    ) -> Array:
        """Differentiates a steady state without a dense array for the loads of a field's many
        weights.
        """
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
        self, assembly: Assembly, state: SimulatedState, drive: int, columns: Array
    ) -> Iterator[Array]:
        """Yields -∂(A + sM)·v for each shift s, with a column for each of `columns`."""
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


_STIFFNESS = 30  # of the springs that hold Dirichlet values, over that of the elements there


class ReducedBasis:
    """A few splines, as functions in the space of some elements."""

    def __init__(self, elements: Elements, splines: Splines) -> None:
        self.at_nodes = splines.interpolation(elements.points)
        self.transposed = self.at_nodes.T.tocsr()
        # A cell that crosses a knot couples splines that do not overlap.
        links = elements.pattern.matrix(np.ones(len(elements.pattern.rows)))
        self._pattern = (self.transposed @ (links @ self.at_nodes)).tocsr()
        self._rows = np.repeat(np.arange(splines.size), np.diff(self._pattern.indptr))
        self._factorizer = Factorizer(self._pattern, self._pattern.diagonal() > 0)

    def solver(self, matrix: Sparse) -> Solve:
        """Returns the solver of a matrix's Galerkin projection onto the splines."""
        small = (self.transposed @ (matrix @ self.at_nodes)).toarray()
        small[np.diag_indices_from(small)] *= 1 + 1e-9  # some splines barely reach the domain
        return self._factorizer.factorize(small[self._rows, self._pattern.indices], len(small))


class ReducedSensitivity(Sensitivity):
    """A reduced-basis Jacobian, whose rows are the weights of a few splines in place of the nodes.

    A smooth change of a coefficient changes u smoothly, so the splines' dense system is small. Its
    loads are the exact ones, and so changes of D and σ that cancel on the mesh cancel here too.
    Stiff springs hold the Dirichlet values.
    """

    def __init__(self, medium: Medium, perturbations: Perturbations, space: ReducedBasis) -> None:
        super().__init__(medium, perturbations)
        self._space, self._splines, self._transposed = space, space.at_nodes, space.transposed
        self._solvers: dict[Shifted, Solve] = {}

    def _rows(self, assembly: Assembly) -> int:
        return self._splines.shape[1]

    def _tested(self, loads: Sparse | Array) -> Sparse | Array:
        if (count := loads.shape[0] // self._splines.shape[0]) == 1:
            return self._transposed @ loads
        return sparse.block_diag([self._transposed] * count, "csr") @ loads

    def _springs(self, assembly: Assembly, system: Shifted) -> Sparse:
        return sparse.diags_array(_STIFFNESS * assembly.fixed * np.abs(system.matrix.diagonal()))

    def _loads(
        self, assembly: Assembly, system: Shifted, loads: Sparse | Array, values: Sparse | Array
    ) -> Array:
        return dense(self._transposed @ (loads + self._springs(assembly, system) @ values))

    def _solve(
        self, assembly: Assembly, system: Shifted, right: Array, observe: Sparse | None
    ) -> Array:
        if system not in self._solvers:
            held = system.matrix + self._springs(assembly, system)
            self._solvers[system] = self._space.solver(held)
        found = self._solvers[system](right)
        return found if observe is None else observe @ found

    def _takes_adjoints(self, assembly: Assembly, observe: Sparse | None, columns: int) -> bool:
        return False

    def _lifted(self, values: Sparse | Array, observe: Sparse | None) -> float:
        return 0.0

    def _seen(self, nodal: Sparse | Array, observe: Sparse | None) -> Array:
        solve = self._space.solver(sparse.eye_array(nodal.shape[0]))
        return super()._seen(solve(dense(self._transposed @ nodal)), observe)


class Tangent:
    """One experiment's Jacobian as products with vectors, each at the cost of a simulation.

    The experiments share the coefficients, so their changes come and go at the quadrature points.
    """

    def __init__(
        self,
        medium: Medium,
        perturbations: Perturbations,
        assembly: Assembly,
        state: SimulatedState,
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
        """Returns the Jacobian-vector product, which is the change of `state.modes`."""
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
