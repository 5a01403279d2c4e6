"""For the paper's pair, a coarse two-step answer is the best start for the joint fit."""

import numpy as np

from explorer.errors import InputError, SolverError
from explorer.fem.discrete import DiscreteField
from explorer.fem.projection import Projection
from explorer.fields.base import Field
from explorer.methods.paper.pair import Measurements
from explorer.methods.paper.snapshots import Snapshots
from explorer.methods.paper.two_step import fit_diffusion, fit_potential
from explorer.methods.recovery import finish
from explorer.methods.tikhonov import Minimization
from explorer.optimize.workspace import Workspace

_MESH_SIZE = {1: 1 / 32, 2: 1 / 14, 3: 1 / 6}


def two_step_start(
    pair: Measurements, on_boundary: Field | None
) -> dict[str, DiscreteField] | None:
    """D, sigma, and a field u with the boundary values; None where that method does not apply."""
    domain, points = pair.domain, pair.points
    space = domain.mesh(_MESH_SIZE[domain.dimension])
    project, workspace = Projection(space, points), Workspace(space)
    first, second = (each.values[0] for each in pair.observations)
    coverage = project.coverage(np.isfinite(first) & np.isfinite(second))
    if np.mean(coverage > 0) <= 0.9:
        return None
    z1, z2 = project(first), project(second)
    quadrature_points, weights, evaluate = space.quadrature(2)
    f1, f2 = (
        evaluate.T @ (weights * each.source(quadrature_points)) / space.node_volumes
        for each in pair.observations
    )
    data = Snapshots(space, z1, z2, f1, f2)
    # On so coarse a mesh its own error, about h², stands in for the noise.
    noise = (space.h**2 * space.norm(z2 - z1)) ** 2 / space.size
    squares = (DiscreteField(space, z2)(points[::7]) - second[::7]) ** 2
    if np.isfinite(squares).any():
        noise += np.nanmean(squares) * space.volumes.sum() / coverage.sum()
    how = Minimization(None, tolerance=0.02, max_iterations=3)
    try:
        one = finish(fit_diffusion(data, workspace, how, lambda: (noise, noise)))
        D = one.fields["D"]
        two = finish(fit_potential(data, D, workspace, how, lambda: (noise, noise), on_boundary))
    except (InputError, SolverError):  # as where u1 is not positive
        return None
    found = {"D": D, "sigma": two.fields["sigma"], "u": DiscreteField(space, (z1 + z2) / 2)}
    return None if one.warnings + two.warnings else found
