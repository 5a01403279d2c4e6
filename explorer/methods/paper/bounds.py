"""The boxes in which the coefficients are sought: the admissible sets (1.3) and (2.5)."""

import numpy as np

from explorer.fem.discrete import DiscreteField
from explorer.fem.space import Space
from explorer.fields.base import Field
from explorer.inference.priors import known_diffusion, known_potential
from explorer.methods.paper.snapshots import Snapshots
from explorer.optimize.least_squares import Evaluation
from explorer.support.arrays import Array

BOUND_FACTOR = 100  # the box reaches this far from the magnitude that the data suggest


def with_known_diffusion(
    box: tuple[Array, Array], space: Space, known: Field | None, factor: Array | float = 1.0
) -> tuple[Array, Array]:
    """Bounds for D times `factor`, which meet on the boundary if D is known there."""
    if known is None:
        return box
    values = np.zeros(space.size)
    values[space.boundary] = known_diffusion(known, space.points[space.boundary])
    lower, upper = (np.where(space.boundary, values * factor, each) for each in box)
    return lower, upper


def potential_bounds(data: Snapshots, magnitude: float, known: Field | None) -> tuple[Array, Array]:
    """The two bounds meet on the boundary if σ is known there."""
    space = data.space
    without_diffusion = space.norm(data.f2 - data.f1) / max(space.norm(data.z2 - data.z1), 1e-300)
    lower = np.zeros(space.size)
    upper = np.full(space.size, BOUND_FACTOR * max(magnitude, without_diffusion))
    if known is not None:
        values = known_potential(known, space.points[space.boundary])
        lower[space.boundary] = upper[space.boundary] = values
    return lower, upper


def bound_warnings(name: str, end: Evaluation) -> tuple[str, ...]:
    """Reaching σ = 0 is physics; reaching any other bound means that the fit ran away."""
    problem, values = end.problem, end.coefficient
    stuck = ((values <= problem.lower) & (problem.lower > 0)) | (values >= problem.upper)
    count = int((stuck & (problem.lower < problem.upper)).sum())
    if count == 0:
        return ()
    return (
        f"{name} ran into its bounds at {count} of {len(values)} nodes, where it means nothing. "
        "Raise its α or coarsen its mesh.",
    )


def contrast_warnings(z1: DiscreteField) -> tuple[str, ...]:
    """If z1² alone makes q = D·z1² vary by more than the box allows for."""
    contrast = z1.weights.max() / z1.weights.min()
    if contrast**2 <= BOUND_FACTOR:
        return ()
    return (
        f"u1 varies by a factor of {contrast:,.0f}, as it does under strong absorption. The "
        "two-step method smooths D·u1², and so loses D where u1 is small; no α or mesh mends "
        "that. Use the joint method.",
    )
