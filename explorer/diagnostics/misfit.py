"""What recovered coefficients make of the paper's pair of observations."""

from collections.abc import Mapping

import numpy as np

from explorer.fem.discrete import DiscreteField
from explorer.fem.projection import Projection
from explorer.fem.solvers import Solver
from explorer.fem.space import Space
from explorer.methods.paper.constants import boundary_values
from explorer.methods.paper.pair import Measurements
from explorer.methods.paper.snapshots import take_snapshots
from explorer.methods.paper.two_step import cell_means
from explorer.support.arrays import Array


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
