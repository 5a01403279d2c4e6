"""The coupled scheme of the paper's Remark 3.3: one functional, minimised in D and σ by turns."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from explorer.arrays import Array
from explorer.fem.function import Function
from explorer.inversion.constants import best_constants, boundary_values, equivalent_fields
from explorer.inversion.least_squares import LeastSquares, Point, Workspace
from explorer.inversion.minimize import OPTIMIZERS, Options
from explorer.inversion.operators import Diffusion, Potential
from explorer.inversion.penalties import nodal_penalty
from explorer.inversion.recovery import Iterate, Recovery, Step
from explorer.inversion.snapshots import Snapshots
from explorer.inversion.stopping import CONVERGED, out_of_iterations
from explorer.inversion.two_step import BOUND_FACTOR, bound_warnings, potential_bounds
from explorer.problems.fields import Field

_ITERATIONS_PER_TURN = {"cg": 20, "gauss-newton": 1}
_DEFAULT_ITERATIONS = {"cg": 1200, "gauss-newton": 300}


def fit_coupled(
    data: Snapshots,
    g: Field | None,
    alphas: tuple[float, float],
    options: Options,
    on_boundary: Field | None = None,
) -> Generator[Iterate, None, Recovery]:
    space, workspace = data.space, Workspace(data.space)
    boundary = boundary_values(data, g)
    constants = best_constants(data, boundary, workspace, space.node_volumes)
    sizes = constants[0], constants[0] / space.extent**2
    penalties = [nodal_penalty(options.penalty, space, size) for size in sizes]
    bounds = [
        tuple(np.full(space.size, sizes[0] * factor) for factor in (1 / BOUND_FACTOR, BOUND_FACTOR)),
        potential_bounds(data, max(sizes[1], constants[1]), on_boundary),
    ]
    values = [np.clip(constant, *box) for constant, box in zip(constants, bounds, strict=True)]
    loads = np.array([space.mass @ data.f1, space.mass @ data.f2])

    def turn_for(which: int) -> Point:
        operator = (
            Diffusion(space, space.mass_entries(values[1]))
            if which == 0
            else Potential(space, space.cell_average @ values[0])
        )
        lower, upper = bounds[which]
        return LeastSquares(
            workspace, operator, loads, np.array([data.z1, data.z2]), penalties[which],
            alphas[which], lower, upper, sizes[which], boundary,
        ).at(values[which])  # fmt: skip

    def record(point: Point) -> Iterate:
        penalty = sum(a * p.value(v) for a, p, v in zip(alphas, penalties, values, strict=True))
        D, sigma = (Function(space, each) for each in values)
        iterates.append(Iterate(D, sigma, point.misfit, penalty, workspace.solves))
        return iterates[-1]

    iterates: list[Iterate] = []
    optimizer = OPTIMIZERS[options.optimizer][0]
    limit = options.max_iterations or _DEFAULT_ITERATIONS[options.optimizer]
    stop, point = out_of_iterations(limit), turn_for(0)
    yield record(point)
    previous_change = 0.0
    while len(iterates) <= limit:
        change = 0.0
        for which in (0, 1):
            before: Array = values[which]
            turn = min(_ITERATIONS_PER_TURN[options.optimizer], limit + 1 - len(iterates))
            point = turn_for(which)
            for point in optimizer(point, 0.0, turn):  # noqa: B020
                values[which] = point.coefficient
                yield record(point)
            change = max(change, point.relative_size(values[which] - before))
        # Turns converge linearly, so what remains is the sum of a geometric series.
        if change <= options.tolerance * (1 - change / max(previous_change, change, 1e-300)):
            stop = CONVERGED
            break
        previous_change = change

    model = replace(data, z1=point.states[0], z2=point.states[1])
    nodal = equivalent_fields(model, values[0]) | {"D": values[0], "sigma": values[1]}
    nodal |= {"residual1": data.z1 - model.z1, "residual2": data.z2 - model.z2}
    return Recovery(
        {name: Function(space, each) for name, each in nodal.items()},
        {"alpha1": alphas[0], "alpha2": alphas[1], "h": space.h, "H": space.h}
        | {f"penalty{k + 1}": penalties[k].value(values[k]) for k in (0, 1)},
        (Step("D and σ", tuple(iterates), stop.converged, stop.reason),),
        bound_warnings("D", turn_for(0)) + bound_warnings("σ", turn_for(1)),
    )
