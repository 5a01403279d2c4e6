"""The coupled scheme of the paper's Remark 3.3: one functional, minimised in D and σ by turns."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField
from explorer.paper.best_constants import best_constants, boundary_values, equivalent_fields
from explorer.paper.meshed_pair import MeshedPair, Snapshots, potential_bounds
from explorer.paper.two_step import PotentialStep, both_steps
from explorer.support.arrays import Array
from explorer.tikhonov.admissible import BOUND_FACTOR, bound_warnings, with_known_diffusion
from explorer.tikhonov.least_squares import (
    Diffusion,
    Evaluation,
    LeastSquares,
    Potential,
    Workspace,
)
from explorer.tikhonov.method import CHOSEN_PARAMETERS, Functional, Method, Request, Run
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.optimizers import CONVERGED, GAUSS_NEWTON, out_of_iterations
from explorer.tikhonov.penalties import PenaltyKind
from explorer.tikhonov.recovery import Iterate, Recovery, Step, finish


def recover(request: Request) -> Run:
    """Runs the scheme. Any α that is left open is converted from the two-step method's choice."""
    pair = MeshedPair(request)
    request = pair.with_meshes(replace(request, H=None))
    assert request.h is not None
    data, alpha1, alpha2 = pair.snapshots(request.h), request.alpha1, request.alpha2
    if alpha1 is None or alpha2 is None:
        pilot = replace(
            request, alpha1=None, alpha2=None, optimizer=GAUSS_NEWTON, max_iterations=None
        )
        chosen = finish(both_steps(MeshedPair(pilot), pilot, PotentialStep)).parameters
        # u2 ≈ z1·w and q = z1²·D turn the two-step weight for (w, q) into one for (u, D).
        level = float(np.average(data.z1, weights=data.space.node_volumes))
        alpha1 = alpha1 or chosen["alpha1"] * level ** (2 + 2 * request.penalty.degree)
        alpha2 = alpha2 or chosen["alpha2"]
    recovery = yield from fit_coupled(
        data,
        (alpha1, alpha2),
        request.minimization("D"),
        (request.penalty_of("D"), request.penalty_of("sigma")),
        request.sigma_boundary,
        request.D_boundary,
    )
    warnings = recovery.warnings + pair.warnings(recovery.fields)
    return replace(
        recovery, parameters={**recovery.parameters, **pair.parameters}, warnings=warnings
    )


class CoupledFunctional:
    """The functional (3.13) subject to (3.14): ½Σ‖uᵢ(D, σ) - zᵢ‖² + α1·R(D) + α2·R(σ).

    Its methods take `values`, the nodal values of D and of σ.
    """

    def __init__(
        self,
        data: Snapshots,
        boundary: Array,
        alphas: tuple[float, float],
        penalties: tuple[PenaltyKind, PenaltyKind],
        sigma_boundary: Field | None,
        D_boundary: Field | None = None,
    ) -> None:
        space = data.space
        self._data, self._boundary, self._alphas = data, boundary, alphas
        self.workspace = Workspace(space)
        constants = best_constants(data, boundary, self.workspace, space.node_volumes)
        self._magnitudes = constants[0], constants[0] / space.extent**2
        parts = zip(penalties, self._magnitudes, constants, strict=True)
        self.penalties = [kind.around(space, size, centre) for kind, size, centre in parts]
        level = np.full(space.size, constants[0])
        self._bounds = [
            with_known_diffusion((level / BOUND_FACTOR, level * BOUND_FACTOR), space, D_boundary),
            potential_bounds(data, max(self._magnitudes[1], constants[1]), sigma_boundary),
        ]
        self.start = [
            np.clip(each, *box) for each, box in zip(constants, self._bounds, strict=True)
        ]

    def along(self, which: int, values: list[Array]) -> Evaluation:
        """Evaluates it as a problem in D (0) or in σ (1), with the other held fixed."""
        data, space = self._data, self._data.space
        operator = (
            Diffusion(space, space.mass_entries(values[1]))
            if which == 0
            else Potential(space, space.cell_average @ values[0])
        )
        lower, upper = self._bounds[which]
        return LeastSquares(
            workspace=self.workspace,
            operator=operator,
            loads=np.array([space.mass @ data.f1, space.mass @ data.f2]),
            data=np.array([data.z1, data.z2]),
            penalty=self.penalties[which],
            alpha=self._alphas[which],
            lower=lower,
            upper=upper,
            magnitude=self._magnitudes[which],
            boundary=self._boundary,
        ).at(values[which])

    def penalty(self, values: list[Array]) -> float:
        parts = zip(self._alphas, self.penalties, values, strict=True)
        return sum(alpha * penalty.value(each) for alpha, penalty, each in parts)


def fit_coupled(
    data: Snapshots,
    alphas: tuple[float, float],
    how: Minimization,
    penalties: tuple[PenaltyKind, PenaltyKind],
    sigma_boundary: Field | None = None,
    D_boundary: Field | None = None,
) -> Generator[Iterate, None, Recovery]:
    """Minimises in D and in σ by turns, until what is left to change is below the tolerance."""
    functional = CoupledFunctional(
        data, boundary_values(data), alphas, penalties, sigma_boundary, D_boundary
    )
    space, values, iterates = data.space, list(functional.start), list[Iterate]()

    def record(point: Evaluation) -> Iterate:
        D, sigma = (DiscreteField(space, each) for each in values)
        iterates.append(
            Iterate(D, sigma, point.misfit, functional.penalty(values), functional.workspace.solves)
        )
        return iterates[-1]

    limit = how.max_iterations or how.optimizer.in_turns
    stop, previous_change = out_of_iterations(limit), 0.0
    yield record(functional.along(0, values))
    while len(iterates) <= limit:
        change = 0.0
        for which in (0, 1):
            start = functional.along(which, values)
            turn = min(how.optimizer.per_turn, limit + 1 - len(iterates))
            for point in how.optimizer.descend(start, 0.0, turn):
                values[which] = point.coefficient
                yield record(point)
            change = max(change, start.relative_norm(values[which] - start.coefficient))
        # Turns converge linearly, so what remains is the sum of a geometric series.
        if change <= how.tolerance * (1 - change / max(previous_change, change, 1e-300)):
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


METHOD = Method(
    recover=recover,
    parameters=("alpha1", "alpha2", "h", "tau"),
    ignores=("H", "step_two"),
    ruled=CHOSEN_PARAMETERS,
    functionals=[
        Functional(
            "D and σ together",
            [
                r"\min_{D,\ \sigma \geq 0} \; \dfrac{1}{2} \sum_i \|u_i - z_i\|^2 + <1> + <2>",
                r"-\nabla\cdot(D \nabla u_i) + \sigma u_i = f_i, \qquad "
                r"u_i = g \text{ on } \partial\Omega",
            ],
            {1: "D", 2: r"\sigma"},
        )
    ],
)
