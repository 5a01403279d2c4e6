"""The weak forms of c·∂u/∂t - ∇·(D∇u) + σu = f, and the elements that assemble them.

The forms are stated in scikit-fem. An inversion assembles them thousands of times, so `Space` and
`Elements` keep their element matrices and only weight them anew. tests/fem/test_fem.py holds those
fast maps to these forms.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
import skfem
from scipy import sparse
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad

from explorer.fem.geometry import Geometry, Wall
from explorer.fem.solvers import Factorizer
from explorer.fem.space import Space, SparsityPattern
from explorer.support.arrays import Array, Sparse
from explorer.support.caching import Cache, lazy
from explorer.support.errors import InputError


@BilinearForm
def diffusion(u: Any, v: Any, given: Any) -> Any:
    """(D∇u, ∇v): the left side of (3.6), with q for D."""
    return given.D * dot(grad(u), grad(v))


@BilinearForm
def reaction(u: Any, v: Any, given: Any) -> Any:
    """(σu, v), as in (3.9). With c for σ it is the storage term, and on a side heat transfer."""
    return given.sigma * u * v


@BilinearForm
def diffusion_sensitivity(p: Any, v: Any, given: Any) -> Any:
    """(p∇u, ∇v): what a change p of D does to the equation of a given u, as in (5.1)."""
    return p * dot(grad(given.u), grad(v))


@LinearForm
def source(v: Any, given: Any) -> Any:
    """(f, v). On a side it is a flux."""
    return given.f * v


_ELEMENTS: dict[int, tuple[Any, Any]] = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2),
    2: (skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}

KEPT = 24
_FOLLOWED = 0.01  # of a field's range
_ROUNDING = 1e-12

Value = TypeVar("Value")


class Elements:
    """Lagrange elements of degree 1 or 2 on the mesh of `space`. Its nodes come first.

    The nodes of a wall share one unknown, which leaves the others `idle`. Each wall also has a
    last unknown, for the jump from u there to the level inside its body. Each gauge has
    an idle one, in which a solution carries the flow through it.
    """

    def __init__(self, space: Space, degree: int, geometry: Geometry | None = None) -> None:
        self.space = space
        self.degree = degree
        self.geometry = geometry
        self.element = _ELEMENTS[space.dimension][degree - 1]()
        # In 3-D this order is the lowest for quadratics whose weights are all positive.
        self.order = 2 if degree == 1 else 5 if space.dimension == 3 else 4
        if self._has_weights and space.dimension == 1:
            self.order += 2
        basis = skfem.Basis(space.mesh, self.element, space.mapping, intorder=self.order)
        self._dofs = basis.dofs
        self._kept = Cache(KEPT)
        self._join_walls(basis)
        self.quadrature_points = _points_of(basis)
        self._weights = basis.dx * self.weight(self.quadrature_points).reshape(basis.dx.shape)
        self._shapes = np.stack([np.asarray(each[0])[0] for each in basis.basis], axis=1)
        # Shape (cells, quadrature points, axes, shape functions).
        self._slopes = np.ascontiguousarray(
            np.stack([each[0].grad for each in basis.basis], axis=3).transpose(1, 2, 0, 3)
        )

    @property
    def _has_weights(self) -> bool:
        return bool(self.geometry and self.geometry.symmetry)

    def _facets_of_walls(self) -> list[Array]:
        return self.geometry.of_walls(self.space) if self.geometry else []

    def _facets_at_infinity(self) -> Array:
        return self.geometry.at_infinity(self.space) if self.geometry else np.zeros(0, int)

    def _join_walls(self, basis: Any) -> None:
        """Numbers the unknowns, so that all nodes of a wall share one."""
        walls = self.geometry.walls if self.geometry else ()
        facets = self._facets_of_walls()
        gauges = self.geometry.gauges if self.geometry else ()
        self.of_gauges = {name: k for k, name in enumerate(gauges, int(basis.N) + len(walls))}
        self.size = int(basis.N) + len(walls) + len(gauges)
        self.unknown_of = np.arange(basis.N)  # for each of scikit-fem's
        self.of_walls: dict[Wall, tuple[int, int]] = {}  # u there, and the jump
        self.on_walls = np.arange(self.size) >= basis.N  # a mask, with the jumps
        for jump, (wall, own) in enumerate(zip(walls, facets, strict=True), start=int(basis.N)):
            nodes = self._dofs.get_facet_dofs(own).flatten() if len(own) else np.zeros(0, int)
            _check_wall(wall, self.on_walls[nodes])
            self.on_walls[nodes] = True
            self.unknown_of[nodes] = nodes.min()
            self.of_walls[wall] = int(nodes.min()), jump
        links = np.array([*self.of_walls.values()], int).reshape(-1, 2)
        self.idle = self.on_walls.copy()
        self.idle[links] = False
        self.uniform = 1.0 * (np.arange(self.size) < basis.N)  # u = 1 everywhere
        self.points = basis.doflocs.T[np.r_[: basis.N, links[:, 0], np.zeros(len(gauges), int)]]
        self._unknowns = np.ascontiguousarray(self.unknown_of[basis.element_dofs.T], np.int32)
        self.pattern = SparsityPattern(self._unknowns, self.size, links)

    @property
    def quadrature_weights(self) -> Array:
        return self._weights.ravel()

    def weight(self, points: Array) -> Array:
        """Returns the symmetry's factor in every integral, such as 2πr."""
        return self.geometry.weight(points) if self.geometry else np.ones(len(points))

    def within_the_box(self, array: Array) -> Array:
        """Returns a load or some entries without their part on the way to infinity."""
        if self.geometry is None or self.geometry.domain.bounded:
            return array
        domain = self.geometry.domain
        is_within = (self.points == np.clip(self.points, domain.lower, domain.upper)).all(axis=1)
        return array * (is_within if len(array) == self.size else is_within[self.pattern.rows])

    def inside(self, wall: Wall) -> Array:
        """Returns the weights of the level inside a body, which are also the load of a unit rate
        there.
        """
        weights = np.zeros(self.size)
        weights[list(self.of_walls[wall])] = 1
        return weights

    def levels_in(self, walls: Sequence[Wall]) -> Sparse:
        """Returns the matrix that reads the level inside each of these bodies."""
        unknowns = np.ravel([self.of_walls[each] for each in walls])
        layout = np.ones(len(unknowns)), unknowns, 2 * np.arange(len(walls) + 1)
        return sparse.csr_array(layout, shape=(len(walls), self.size))

    def point_load(self, place: Sequence[float]) -> Array:
        """Returns the load of a unit point source."""
        return self.interpolation(np.array([place])).toarray()[0]

    def kept(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Computes something once that depends on these elements and on `key` alone."""
        return self._kept.get(key, compute)

    def nodes_on(self, facets: Array) -> Array:
        """Returns the mask of the nodes on these facets.

        A node that a wall shares belongs to the wall.
        """
        mask = np.zeros(self.size, bool)
        mask[self._dofs.get_facet_dofs(facets).flatten()] = True
        return mask & ~self.on_walls

    @lazy
    def boundary(self) -> Array:
        return self.nodes_on(self.space.mesh.boundary_facets())

    @lazy
    def at_infinity(self) -> Array:
        return self.nodes_on(self._facets_at_infinity())

    def _weighted(self, values: Array) -> Array:
        return self._weights * values.reshape(self._weights.shape)

    def _fluxes(self, tensor: Array | None) -> Array:
        return self._slopes if tensor is None else tensor @ self._slopes

    def _reactions(self, values: Array) -> Array:
        shapes = self._shapes
        products = (shapes[:, :, None] * shapes[:, None]).reshape(len(shapes), -1)
        return self._weighted(values) @ products

    def operator_entries(
        self, diffusion: Array, potential: Array, tensor: Array | None = None
    ) -> Array:
        """Returns the entries of (D∇u, ∇v) + (σu, v), with D and σ at the quadrature points.

        A `tensor` multiplies ∇u, for anisotropy.
        """
        cells = len(self._unknowns)
        slopes = self._slopes.reshape(cells, -1, self._shapes.shape[1])
        scaled = (self._weighted(diffusion)[:, :, None, None] * self._fluxes(tensor)).reshape(
            slopes.shape
        )
        stiffness = (scaled.transpose(0, 2, 1) @ slopes).reshape(cells, -1)
        return self.pattern.add_up(stiffness + self._reactions(potential))

    def mass_entries(self, values: Array) -> Array:
        """Returns the entries of (cu, v), with c at the quadrature points."""
        return self.pattern.add_up(self._reactions(values))

    @lazy
    def unit_stiffness(self) -> Array:
        """The entries of (∇u, ∇v)."""
        ones = np.ones(len(self.quadrature_points))
        return self.operator_entries(ones, 0 * ones)

    @lazy
    def unit_mass(self) -> Array:
        return self.mass_entries(np.ones(len(self.quadrature_points)))

    def directed(self, factor: Array, trial: int, test: int | None) -> Sparse:
        """Returns the matrix of (factor·∂u/∂x_trial, ∂v/∂x_test), or with v itself if `test` is
        None.
        """
        tests = self._shapes if test is None else self._slopes[:, :, test]
        local = (self._weighted(factor)[:, :, None] * tests).mT @ self._slopes[:, :, trial]
        rows, columns = np.broadcast_arrays(self._unknowns[:, :, None], self._unknowns[:, None])
        entries = local.ravel(), (rows.ravel(), columns.ravel())
        return sparse.coo_array(entries, shape=(self.size, self.size))

    def load(self, source: Array) -> Array:
        """Returns the load (f, v), with f at the quadrature points."""
        local = self._weighted(source) @ self._shapes
        return np.bincount(self._unknowns.ravel(), local.ravel(), self.size)

    def nodal(self, field: Callable[[Array], Array]) -> Array:
        """Returns a field's values at the nodes, or its L² projection if they cannot follow it.

        Nodal values would move a step by part of a cell, and the projection keeps its integral.
        """
        values = field(self.points)
        if not np.ptp(values):
            return values * self.uniform
        values = values * self.uniform
        missed = field(self.quadrature_points) - (values[self._unknowns] @ self._shapes.T).ravel()
        if np.abs(missed).max() <= _FOLLOWED * np.ptp(values) + _ROUNDING * np.abs(values).max():
            return values
        is_free = (self.uniform > 0) & ~self.idle
        project = self.kept(
            "projection",
            lambda: Factorizer(self.pattern.matrix(self.unit_mass), is_free).factorize(
                self.unit_mass
            ),
        )
        return values + project(self.load(missed)[:, None])[:, 0]

    @lazy
    def volume_shares(self) -> Array:
        """The load of a uniform source whose integral is one."""
        load = self.load(np.ones(len(self.quadrature_points)))
        return load / load.sum()

    def flux_loads(self, states: Array, factor: Array, tensor: Array | None = None) -> Sparse:
        """Returns the matrix whose column k is quadrature point k's part of (factor·∇state, ∇v).

        The rows of several states follow one another. With a basis's values at the quadrature
        points, it gives the right-hand side of the linearised equation for each weight of D.
        """
        local = states.T[self._unknowns][:, None]
        flux = (self._fluxes(tensor) @ local) * self._weighted(factor)[:, :, None, None]
        return self._per_quadrature_point(flux.transpose(0, 1, 3, 2) @ self._slopes)

    def reaction_loads(self, states: Array, factor: Array) -> Sparse:
        """Returns the same as `flux_loads` for (factor·state, v), and so for σ and c."""
        values = (self._shapes @ states.T[self._unknowns]) * self._weighted(factor)[:, :, None]
        return self._per_quadrature_point(values[..., None] * self._shapes[:, None])

    def _per_quadrature_point(self, values: Array) -> Sparse:
        """`values` has the shape (cells, quadrature points, states, shape functions)."""
        cells, per_cell, states, shapes = values.shape
        offsets = self.size * np.arange(states, dtype=np.int32)[:, None]
        rows = np.broadcast_to(self._unknowns[:, None, None] + offsets, values.shape)
        starts = np.arange(cells * per_cell + 1, dtype=np.int32) * np.int32(states * shapes)
        layout = values.ravel(), rows.ravel(), starts
        return sparse.csc_array(layout, shape=(states * self.size, cells * per_cell))

    def interpolation(self, points: Array) -> Sparse:
        """Returns the matrix that evaluates u at these points.

        Within a well it gives u at the wall.
        """
        if self.geometry and self.geometry.bore:
            points = np.column_stack([np.maximum(points[:, 0], self.geometry.bore), points[:, 1:]])
        cells, weights = self.space.locator.locate(points)
        # Just outside a curved boundary the polynomial goes on; far outside it must not.
        local = np.clip(weights[:, 1:].T, -0.25, 1.25)
        count = self._shapes.shape[1]
        shapes = np.stack([self.element.lbasis(local, i)[0] for i in range(count)], axis=1)
        starts = np.arange(len(points) + 1, dtype=np.int32) * np.int32(count)
        unknowns = self._unknowns.take(cells, axis=0)
        for hole in self.geometry.holes if self.geometry else ():
            is_within = hole.depth(points) > -1e-6
            shapes[is_within] = 1 / count
            unknowns[is_within] = self.of_walls[hole][0]
        layout = shapes.ravel(), unknowns.ravel(), starts
        return sparse.csr_array(layout, shape=(len(points), self.size))


class Facets:
    """The elements on some facets of the boundary."""

    def __init__(self, elements: Elements, numbers: Array) -> None:
        self.elements, self.numbers = elements, numbers
        self.nodes = elements.nodes_on(numbers)

    @lazy
    def _basis(self) -> Any:
        elements, space = self.elements, self.elements.space
        return skfem.FacetBasis(
            space.mesh,
            elements.element,
            space.mapping,
            facets=self.numbers,
            intorder=elements.order,
        )

    @lazy
    def quadrature_points(self) -> Array:
        return _points_of(self._basis)

    def _weighted(self, values: Array) -> Array:
        return (values * self.elements.weight(self.quadrature_points)).reshape(self._basis.dx.shape)

    def load(self, flux: Array) -> Array:
        """Returns the load of a flux through them, given at their quadrature points."""
        load = source.assemble(self._basis, f=self._weighted(flux))
        return np.bincount(self.elements.unknown_of, load, self.elements.size)

    def mass_entries(self, values: Array) -> Array:
        """Returns the entries of (k·u, v) over them, as heat transfer adds it."""
        matrix = reaction.assemble(self._basis, sigma=self._weighted(values)).tocoo()
        unknown_of = self.elements.unknown_of
        return self.elements.pattern.entries(
            unknown_of[matrix.row], unknown_of[matrix.col], matrix.data
        )


def _check_wall(wall: Wall, is_taken: Array) -> None:
    place = ", ".join(f"{x:.6g}" for x in wall.place)
    if not len(is_taken):
        raise InputError(f"The body at ({place}) touches no boundary. Check its place and width.")
    if is_taken.any():
        raise InputError(
            f"The body at ({place}) touches another. Each stands in every experiment, so leave a "
            "gap between them, or make two surveys."
        )


def _points_of(basis: Any) -> Array:
    coordinates = np.asarray(basis.global_coordinates())
    return coordinates.reshape(len(coordinates), -1).T
