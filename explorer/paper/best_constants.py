"""How well given coefficients explain both observations, and the constants that do so best."""

from collections.abc import Mapping

import numpy as np

from explorer.fem.functions import DiscreteField, Projection
from explorer.fem.solvers import Solver
from explorer.fem.space import Space
from explorer.paper.meshed_pair import Snapshots, take_snapshots
from explorer.paper.pair import Measurements
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.tikhonov.admissible import cell_means
from explorer.tikhonov.least_squares import Workspace


def boundary_values(data: Snapshots) -> Array:
    """Returns g on the boundary and zero inside. An unknown g is estimated from the data."""
    space = data.space
    values = np.zeros(space.size)
    if data.g is None:
        values[space.boundary] = (data.z1 + data.z2)[space.boundary] / 2
    else:
        values[space.boundary] = data.g(space.points[space.boundary])
    return values


def best_constants(
    data: Snapshots, boundary: Array, workspace: Workspace, weights: Array
) -> tuple[float, float]:
    """Returns the constant D and σ that fit both observations best, as a start for other methods.

    For a given σ/D the states are linear in 1/D, so only that ratio is searched. `weights` says how
    much each node counts.
    """
    space = data.space
    observed = np.array([data.z1, data.z2])
    loads = np.array([space.mass @ data.f1, space.mass @ data.f2])
    fits = []
    for ratio in np.append(0, np.geomspace(0.25, 1000, 10)) / space.extent**2:
        entries = space.stiffness.data + ratio * space.mass.data
        lift = -(space.pattern.matrix(entries) @ boundary)
        solutions = workspace.solve(entries, np.vstack([loads, lift]))
        driven, rest = solutions[:2], observed - boundary - solutions[2]
        strength = np.sum(weights * driven**2)
        if strength > 0 and (inverse := np.sum(weights * driven * rest) / strength) > 0:
            fits.append((np.sum(weights * (rest - inverse * driven) ** 2), 1 / inverse, ratio))
    if not fits:
        raise InputError(
            "No positive D explains the data. Check that u1 goes with f1 and u2 with f2, and "
            "the sign of the sources."
        )
    _, diffusion, ratio = min(fits)
    return float(diffusion), float(diffusion * ratio)


def equivalent_fields(model: Snapshots, diffusion: Array) -> dict[str, Array]:
    """Computes the two-step method's quantities from fitted states, so one diagnosis serves all."""
    fields = {"z1": model.z1, "z2": model.z2, "q": diffusion * model.z1**2}
    fields |= {"F": model.f2 * model.z1 - model.f1 * model.z2, "source_gap": model.f2 - model.f1}
    fields["zeta_fit"] = model.z2 - model.z1
    if model.z1.min() > 0:
        fields["w_fit"] = model.z2 / model.z1 - 1
    return fields


def last_states(
    pair: Measurements,
    fields: Mapping[str, DiscreteField],
    tau: float | None,
    order: int,
    points: Array,
) -> list[Array]:
    """Solves (1.1) with the recovered D and σ, in time for each window's last frame."""
    space = fields["z1"].basis
    assert isinstance(space, Space)
    if pair.first.times is not None:
        tau = tau or float(np.ptp(pair.first.times))
    data = take_snapshots(pair, space, Projection(space, pair.points), tau, order)
    entries = space.stiffness_entries(cell_means(fields["D"], space))
    matrix = space.pattern.matrix(entries + space.mass_entries(fields["sigma"].on(space)))
    solver = Solver(matrix, space.interior, space.dimension).factorize(matrix.data)
    boundary = boundary_values(data)
    evaluate = space.interpolation(points)
    loads = (space.mass @ f - matrix @ boundary for f in (data.f1, data.f2))
    return [evaluate @ (boundary + solver.solve(load)) for load in loads]
