"""What is given of the equation on a mesh, and the admissible sets (1.3) and (2.5) of the rest."""

from functools import partial

import numpy as np

from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField
from explorer.fem.meshing import refined
from explorer.fem.solvers import factorized
from explorer.fem.space import Space
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.readings import place_of
from explorer.survey.sources import loses_source
from explorer.tikhonov.least_squares import Evaluation

BOUND_FACTOR = 100  # the box reaches this far from the magnitude that the data suggest


def nodal_source(source: Field, space: Space, time: float) -> Array:
    """Returns a source's L² projection, so that one narrower than the mesh keeps its strength."""
    if not source.variables - {"t"}:
        return np.full(space.size, source(space.points[:1], time)[0])
    at_time = partial(source, t=time)
    fine = refined(space, lambda each: loses_source(each, at_time, 0.5), 2 * space.size + 5000)
    points, weights, values = fine.quadrature(5 if space.dimension < 3 else 2)
    values = values if fine is space else space.interpolation(points)
    solver = factorized(space.mass, np.ones(space.size, bool), space.dimension)
    return solver.solve(values.T @ (weights * at_time(points)))


def cell_means(D: Field | DiscreteField, space: Space) -> Array:
    """Returns the mean of a given D in each cell of a mesh, which need not be its own."""
    if isinstance(D, DiscreteField) and D.basis is space and not D.logarithmic:
        points, values = space.points, D.weights
        means = space.cell_average @ values
    else:
        is_coarser = isinstance(D, DiscreteField) and len(D.weights) <= space.size
        points, weights, _ = space.quadrature(2 if is_coarser or space.dimension == 3 else 6)
        values = D(points)
        means = (weights * values).reshape(len(space.cells), -1).sum(axis=1) / space.volumes
    if not values.min() > 0:
        raise InputError(
            f"D is not positive: it falls to {values.min():.3g} at "
            f"{place_of(points[values.argmin()])}. Keep it above 0."
        )
    # Some quadrature rules have negative weights, which a rough D could turn against us.
    return np.maximum(means, values.min())


def known_potential(on_boundary: Field, points: Array) -> Array:
    """Evaluates the σ that the user gave on the boundary, and refuses a negative one."""
    values = on_boundary(points)
    if values.min() < -1e-12 * np.abs(values).max():
        raise InputError(f"σ on the boundary falls to {values.min():.3g}. Keep it at 0 or more.")
    return np.maximum(values, 0)


def known_diffusion(on_boundary: Field, points: Array) -> Array:
    """Evaluates the D that the user gave on the boundary, and refuses one that is not positive."""
    values = on_boundary(points)
    if not values.min() > 0:
        raise InputError(f"D on the boundary falls to {values.min():.3g}. Keep it above 0.")
    return values


def with_known_diffusion(
    box: tuple[Array, Array], space: Space, known: Field | None, factor: Array | float = 1.0
) -> tuple[Array, Array]:
    """Returns the bounds for D times `factor`, which meet on the boundary if D is known there."""
    if known is None:
        return box
    values = np.zeros(space.size)
    values[space.boundary] = known_diffusion(known, space.points[space.boundary])
    lower, upper = (np.where(space.boundary, values * factor, each) for each in box)
    return lower, upper


def with_known_potential(
    box: tuple[Array, Array], space: Space, known: Field | None
) -> tuple[Array, Array]:
    """Returns the bounds for σ, which meet on the boundary if σ is known there."""
    lower, upper = (each.copy() for each in box)
    if known is not None:
        values = known_potential(known, space.points[space.boundary])
        lower[space.boundary] = upper[space.boundary] = values
    return lower, upper


def bound_warnings(name: str, end: Evaluation) -> tuple[str, ...]:
    """Warns if the fit ran into a bound. Reaching σ = 0 is physics, and gets no warning."""
    problem, values = end.problem, end.coefficient
    stuck = ((values <= problem.lower) & (problem.lower > 0)) | (values >= problem.upper)
    count = int((stuck & (problem.lower < problem.upper)).sum())
    if count == 0:
        return ()
    return (
        f"{name} ran into its bounds at {count} of {len(values)} nodes, where it means nothing. "
        "Raise its α or coarsen its mesh.",
    )
