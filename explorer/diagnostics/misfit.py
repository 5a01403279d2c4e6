"""How closely recovered coefficients reproduce the paper's pair of observations."""

from collections.abc import Mapping

import numpy as np

from explorer.fem.discrete import DiscreteField
from explorer.fem.projection import Projection
from explorer.fem.solvers import Solver
from explorer.fem.space import Space
from explorer.methods.constants import boundary_values
from explorer.methods.snapshots import take_snapshots
from explorer.methods.two_step import cell_means
from explorer.model.measurements import Measurements


def pair_rms(
    pair: Measurements, fields: Mapping[str, DiscreteField], tau: float | None, order: int
) -> float:
    """Solves (1.1) with the recovered D and σ. In time, it compares each window's last frame."""
    space = fields["z1"].basis
    assert isinstance(space, Space)
    tau = None if pair.steady else tau or np.inf
    data = take_snapshots(pair, space, Projection(space, pair.points), tau, order)
    entries = space.stiffness_entries(cell_means(fields["D"], space))
    matrix = space.pattern.matrix(entries + space.mass_entries(fields["sigma"].on(space)))
    solver = Solver(matrix, space.interior, space.dimension).factorize(matrix.data)
    boundary, evaluate = boundary_values(data), space.interpolation(pair.points)
    gaps = [
        evaluate @ (boundary + solver.solve(space.mass @ f - matrix @ boundary)) - seen.values[-1]
        for f, seen in zip((data.f1, data.f2), pair.observations, strict=True)
    ]
    return float(np.sqrt(np.nanmean(np.square(gaps))))
