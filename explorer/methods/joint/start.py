"""Where the joint fit begins: a coarse two-step answer if there is one, or else constants."""

from dataclasses import dataclass

import numpy as np

from explorer.errors import InputError, SolverError
from explorer.fem.discrete import DiscreteField
from explorer.fem.projection import Projection
from explorer.fields.base import Field
from explorer.methods.constants import best_constants, boundary_values
from explorer.methods.joint.samples import Samples
from explorer.methods.recovery import finish
from explorer.methods.snapshots import Snapshots
from explorer.methods.tikhonov import Minimization
from explorer.methods.two_step import fit_diffusion, fit_potential
from explorer.model.measurements import Measurements
from explorer.optimize.workspace import Workspace

_MESH_SIZE = {1: 1 / 32, 2: 1 / 14, 3: 1 / 6}


@dataclass(frozen=True, eq=False)
class Start:
    D: DiscreteField
    sigma: DiscreteField
    g: DiscreteField
    typical_D: float
    typical_sigma: float


def starting_guess(
    measurements: Measurements, samples: list[Samples], on_boundary: Field | None
) -> Start:
    domain, points = measurements.domain, measurements.points
    space = domain.mesh(_MESH_SIZE[domain.dimension])
    project, workspace = Projection(space, points), Workspace(space)
    z1, z2 = (project(np.where(each.precision > 0, each.values, np.nan)) for each in samples)
    quadrature_points, weights, evaluate = space.quadrature(2)
    f1, f2 = (
        evaluate.T @ (weights * each.source(quadrature_points)) / space.node_volumes
        for each in samples
    )
    data = Snapshots(space, z1, z2, f1, f2)
    coverage = project.coverage((samples[0].precision > 0) & (samples[1].precision > 0))
    boundary = boundary_values(data, measurements.g)
    constants = best_constants(data, boundary, workspace, coverage + 1e-9)
    D, sigma = (DiscreteField(space, np.full(space.size, value)) for value in constants)
    typical_D, typical_sigma = constants
    if np.mean(coverage > 0) > 0.9:
        # On so coarse a mesh its own error, about h², stands in for the noise.
        noise = (space.h**2 * space.norm(z2 - z1)) ** 2 / space.size
        residual = np.nanmean(
            (DiscreteField(space, z2)(points[::7]) - samples[1].values[::7]) ** 2,
            where=samples[1].precision[::7] > 0,
        )
        noise += np.nan_to_num(residual) * space.volumes.sum() / coverage.sum()
        options = Minimization(None, tolerance=0.02, max_iterations=3)
        try:
            first = finish(fit_diffusion(data, workspace, options, lambda: (noise, noise)))
            second = finish(
                fit_potential(
                    data, first.fields["D"], workspace, options, lambda: (noise, noise), on_boundary
                )
            )
        except (InputError, SolverError):
            pass  # the two-step method does not apply, as where u1 is not positive
        else:
            if not first.warnings + second.warnings:
                D, sigma = first.fields["D"], second.fields["sigma"]
                typical_D = float(np.exp(np.log(D.weights).mean()))
                typical_sigma = float(sigma.weights.mean())
    inside = np.where(space.boundary, boundary, (z1 + z2) / 2)
    return Start(D, sigma, DiscreteField(space, inside), typical_D, typical_sigma)
