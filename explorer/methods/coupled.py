"""The coupled scheme of the paper's Remark 3.3: one functional, minimised in D and σ by turns."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from explorer.arrays import Array
from explorer.fem.discrete import DiscreteField
from explorer.fields.base import Field
from explorer.methods.constants import best_constants, boundary_values, equivalent_fields
from explorer.methods.recovery import Iterate, Recovery, Step
from explorer.methods.snapshots import Snapshots
from explorer.methods.tikhonov import OPTIMIZERS, Options
from explorer.methods.two_step import BOUND_FACTOR, bound_warnings, potential_bounds
from explorer.optimize.least_squares import LeastSquares, Point, Workspace
from explorer.optimize.operators import Diffusion, Potential
from explorer.optimize.stopping import CONVERGED, out_of_iterations
from explorer.regularization.penalties import nodal_penalty

_ITERATIONS_PER_TURN = {"cg": 20, "gauss-newton": 1}
_DEFAULT_ITERATIONS = {"cg": 1200, "gauss-newton": 150}


class CoupledFunctional:
    """½ Σ‖uᵢ(D, σ) - zᵢ‖² + α1·penalty(D) + α2·penalty(σ). Its `values` are [D, σ]."""

    def __init__(
        self,
        data: Snapshots,
        boundary: Array,
        alphas: tuple[float, float],
        penalty: str,
        on_boundary: Field | None,
    ) -> None:
        space = data.space
        self._data, self._boundary, self._alphas = data, boundary, alphas
        self.workspace = Workspace(space)
        constants = best_constants(data, boundary, self.workspace, space.node_volumes)
        self._sizes = constants[0], constants[0] / space.extent**2
        self.penalties = [nodal_penalty(penalty, space, size) for size in self._sizes]
        level = np.full(space.size, constants[0])
        self._bounds = [
            (level / BOUND_FACTOR, level * BOUND_FACTOR),
            potential_bounds(data, max(self._sizes[1], constants[1]), on_boundary),
        ]
        self.start = [
            np.clip(each, *box) for each, box in zip(constants, self._bounds, strict=True)
        ]

    def along(self, which: int, values: list[Array]) -> Point:
        """As a problem in D (0) or in σ (1), with the other held fixed."""
        data, space = self._data, self._data.space
        operator = (
            Diffusion(space, space.mass_entries(values[1]))
            if which == 0
            else Potential(space, space.cell_average @ values[0])
        )
        loads, (lower, upper) = (
            np.array([space.mass @ data.f1, space.mass @ data.f2]),
            self._bounds[which],
        )
        return LeastSquares(
            self.workspace,
            operator,
            loads,
            np.array([data.z1, data.z2]),
            self.penalties[which],
            self._alphas[which],
            lower,
            upper,
            self._sizes[which],
            self._boundary,
        ).at(values[which])

    def penalty(self, values: list[Array]) -> float:
        parts = zip(self._alphas, self.penalties, values, strict=True)
        return sum(alpha * penalty.value(each) for alpha, penalty, each in parts)


def fit_coupled(
    data: Snapshots,
    g: Field | None,
    alphas: tuple[float, float],
    options: Options,
    on_boundary: Field | None = None,
) -> Generator[Iterate, None, Recovery]:
    functional = CoupledFunctional(
        data, boundary_values(data, g), alphas, options.penalty, on_boundary
    )
    space, values, iterates = data.space, list(functional.start), list[Iterate]()

    def record(point: Point) -> Iterate:
        D, sigma = (DiscreteField(space, each) for each in values)
        iterates.append(
            Iterate(D, sigma, point.misfit, functional.penalty(values), functional.workspace.solves)
        )
        return iterates[-1]

    optimizer = OPTIMIZERS[options.optimizer][0]
    limit = options.max_iterations or _DEFAULT_ITERATIONS[options.optimizer]
    stop, previous_change = out_of_iterations(limit), 0.0
    yield record(functional.along(0, values))
    while len(iterates) <= limit:
        change = 0.0
        for which in (0, 1):
            start = functional.along(which, values)
            turn = min(_ITERATIONS_PER_TURN[options.optimizer], limit + 1 - len(iterates))
            for point in optimizer(start, 0.0, turn):
                values[which] = point.coefficient
                yield record(point)
            change = max(change, start.relative_size(values[which] - start.coefficient))
        # Turns converge linearly, so what remains is the sum of a geometric series.
        if change <= options.tolerance * (1 - change / max(previous_change, change, 1e-300)):
            stop = CONVERGED if len(iterates) <= limit else stop
            break
        previous_change = change

    ends = [functional.along(which, values) for which in (0, 1)]
    model = replace(data, z1=ends[0].states[0], z2=ends[0].states[1])
    nodal = equivalent_fields(model, values[0]) | {"D": values[0], "sigma": values[1]}
    nodal |= {"residual1": data.z1 - model.z1, "residual2": data.z2 - model.z2}
    parameters = {"alpha1": alphas[0], "alpha2": alphas[1], "h": space.h, "H": space.h}
    parameters |= {f"penalty{k + 1}": functional.penalties[k].value(values[k]) for k in (0, 1)}
    return Recovery(
        {name: DiscreteField(space, each) for name, each in nodal.items()},
        parameters,
        (Step("D and σ", tuple(iterates), stop.converged, stop.reason),),
        bound_warnings("D", ends[0]) + bound_warnings("σ", ends[1]),
    )
