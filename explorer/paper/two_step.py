"""Cen and Zhou's method: first D from the ratio of the observations, then σ from their gap.

Two states z1 and z2 obey -∇·(D∇z) + σz = f with the sources f1 and f2, and share their boundary
values. Step one eliminates σ. With w = z2/z1 - 1 and q = D·z1²,

    -∇·(q∇w) = f2·z1 - f1·z2,   and w = 0 on the boundary.

So q is found by Tikhonov regularisation from the measured w, and D = q/z1². Step two holds that D
fixed, and finds σ in the same way from the gap ζ = z2 - z1:

    -∇·(D∇ζ) + σζ = f2 - f1,   and ζ = 0 on the boundary.

The numbers are those of the paper's steady equations. In time, (4.12) to (4.16) are the same with f
- ∂τz for f, which `Snapshots` has already put in.
"""

from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField
from explorer.paper.meshed_pair import (
    MeshedPair,
    Noise,
    Snapshots,
    contrast_warnings,
    potential_bounds,
)
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.tikhonov.admissible import BOUND_FACTOR, cell_means, with_known_diffusion
from explorer.tikhonov.least_squares import (
    Diffusion,
    Evaluation,
    LeastSquares,
    Potential,
    Workspace,
)
from explorer.tikhonov.mesh_choice import coarser_h
from explorer.tikhonov.method import CHOSEN_PARAMETERS, Functional, Method, Request, Run
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.parameter_choice import WeightRule
from explorer.tikhonov.problem import TOLERANCE_OF_A_START, Solving, Tikhonov
from explorer.tikhonov.recovery import Iterate, Recovery, Solution

NOISE_FROM_D = 30  # the error of D* disturbs ζ far more than the noise does; found by experiment


def eliminate_sigma(data: Snapshots) -> tuple[Array, Array]:
    """Returns w and F of (2.4), -∇·(q∇w) = F, the equation for q = D·z1² in which σ does not
    appear.
    """
    # Where g is zero, noise or the projection may leave z1 a hair above it; w is still 0/0.
    clearance = data.z1 - 0.005 * data.z1.max() * data.space.boundary
    if clearance.min() <= 0:
        node = clearance.argmin()
        place = ", ".join(f"{x:.6g}" for x in data.space.points[node])
        raise InputError(
            f"u1 is not positive, or barely: {data.z1[node]:.3g} at ({place}). The two-step method "
            "divides by it. Use the joint method, or a coarser h if noise is the cause."
        )
    return data.z2 / data.z1 - 1, data.f2 * data.z1 - data.f1 * data.z2


class DiffusionStep(Tikhonov):
    """Step one, (3.5) subject to (3.6): the problem for q, and so for D.

    The constant q that fits best is its magnitude, and its bounds lie around that.
    """

    unknown, name = "D", "q"

    def __init__(
        self,
        data: Snapshots,
        workspace: Workspace,
        how: Minimization,
        noise: Noise,
        on_boundary: Field | None = None,
    ) -> None:
        self._data, self._noise, self.how = data, noise, how
        space = data.space
        self._w, self._F = eliminate_sigma(data)
        loads = (space.mass @ self._F)[None]
        unit_state = workspace.solve(space.stiffness.data, loads)[0]
        agreement = unit_state @ (space.mass @ self._w)
        if not agreement > 1e-9 * space.norm(unit_state) * max(space.norm(self._w), 1e-3):
            raise InputError(
                "No positive D explains the data: the two observations do not differ in the way "
                "that their sources do. Check that u1 goes with f1 and u2 with f2, that the "
                "sources differ, and that the noise is smaller than u2 - u1."
            )
        self.centre = constant = space.norm(unit_state) ** 2 / agreement
        shape = data.z1**2 / np.mean(data.z1**2)
        lower, upper = np.minimum(shape, 1) / BOUND_FACTOR, np.maximum(shape, 1) * BOUND_FACTOR
        box = constant * lower, constant * upper
        lower, upper = with_known_diffusion(box, space, on_boundary, data.z1**2)
        self.functional = LeastSquares(
            workspace=workspace,
            operator=Diffusion(space),
            loads=loads,
            data=self._w[None],
            penalty=how.penalty.around(space, constant, constant),
            lower=lower,
            upper=upper,
            magnitude=constant,
        )

    def _anew(self) -> Tikhonov:
        """Repeats the solve above, whose factors serve the constant start to the last digit."""
        anew = super()._anew()
        functional = anew.functional
        functional.workspace.solve(functional.space.stiffness.data, functional.loads)
        return anew

    @property
    def nodal(self) -> dict[str, Array]:
        return {"w": self._w, "F": self._F, "z1": self._data.z1, "z2": self._data.z2}

    def field(self, m: Array) -> DiscreteField:
        return DiscreteField(self._data.space, self._checked(m) / self._data.z1**2)

    def weight_rule(self) -> WeightRule:
        first, second = self._noise.intensities()
        pointwise = (second + first * (1 + self._w) ** 2) / self._data.z1**2
        mean = float(np.average(pointwise, weights=self._data.space.node_volumes))
        return WeightRule(mean, count=self._noise.readings)

    def _completed(self, solution: Solution, end: Evaluation) -> Solution:
        return solution.with_fields({"w_fit": end.states[0], "residual1": self._w - end.states[0]})


class PotentialStep(Tikhonov):
    """Step two, (3.8) subject to (3.9): the problem for σ with this D. The gap ζ solves (2.11)."""

    unknown = name = "sigma"

    def __init__(
        self,
        data: Snapshots,
        D: Field | DiscreteField,
        workspace: Workspace,
        how: Minimization,
        noise: Noise,
        on_boundary: Field | None = None,
    ) -> None:
        self._data, self._noise, self.how = data, noise, how
        space = data.space
        diffusion = cell_means(D, space)
        magnitude = float(np.average(diffusion, weights=space.volumes)) / space.extent**2
        lower, upper = potential_bounds(data, magnitude, on_boundary)
        functional = LeastSquares(
            workspace=workspace,
            operator=Potential(space, diffusion),
            loads=(space.mass @ (data.f2 - data.f1))[None],
            data=(data.z2 - data.z1)[None],
            penalty=how.penalty.on_mesh(space, magnitude),
            lower=lower,
            upper=upper,
            magnitude=magnitude,
        )
        functional, self.centre = self._posed(functional)
        penalty = how.penalty.around(space, magnitude, self.centre)
        self.functional = replace(functional, penalty=penalty)

    def _posed(self, difference: LeastSquares) -> tuple[LeastSquares, float]:
        """Returns the functional that is minimised, and the constant σ from which to start."""
        return difference, constant_potential(difference, difference.loads[0])

    @property
    def nodal(self) -> dict[str, Array]:
        data = self._data
        return {"zeta": data.z2 - data.z1, "source_gap": data.f2 - data.f1}

    def weight_rule(self) -> WeightRule:
        own = sum(self._noise.intensities())
        return WeightRule(NOISE_FROM_D * own, False, (NOISE_FROM_D - 1) * own, self._noise.readings)

    def _completed(self, solution: Solution, end: Evaluation) -> Solution:
        residual = self.functional.data[0] - end.fitted[0]
        return solution.with_fields({"zeta_fit": end.states[0], "residual2": residual})


def step_one(pair: MeshedPair, request: Request, h: float) -> Tikhonov:
    """Poses step one on the mesh of size h."""
    data = pair.snapshots(h)
    workspace = request.memory.workspace(data.space)
    noise = pair.noise_on(data.space)
    step = DiffusionStep(data, workspace, request.minimization("D"), noise, request.D_boundary)
    step.on_mesh = partial(step_one, pair, request)
    return step


def step_two(
    kind: type[PotentialStep],
    D: Field | DiscreteField,
    pair: MeshedPair,
    request: Request,
    H: float,
) -> Tikhonov:
    """Poses that kind of step two on the mesh of size H."""
    data = pair.snapshots(H)
    workspace = request.memory.workspace(data.space)
    noise = pair.noise_on(data.space)
    step = kind(data, D, workspace, request.minimization("sigma"), noise, request.sigma_boundary)
    step.on_mesh = partial(step_two, kind, D, pair, request)
    return step


def recover(request: Request, kind: type[PotentialStep]) -> Run:
    """Runs the method, with that kind of step two."""
    pair = MeshedPair(request)
    return (yield from both_steps(pair, pair.with_meshes(request), kind))


def both_steps(pair: MeshedPair, request: Request, kind: type[PotentialStep]) -> Run:
    """Fits q on the mesh of size h and then σ on that of size H, or replays a step done before."""
    h, H, memory = request.h, request.H, request.memory
    assert h is not None and H is not None
    one, two = request.minimization("D"), request.minimization("sigma")
    q, sigma = yield from _starts(pair, request, kind, h, H)

    def fit_diffusion() -> Solving:
        return step_one(pair, request, h).solving(one, q)

    def fit_potential() -> Solving:
        return step_two(kind, first.fields["D"], pair, request, H).solving(two, sigma)

    first = yield from memory.step("q", (pair.key(h), request.D_boundary), one, fit_diffusion)
    key: tuple[Any, ...] = first, kind, pair.key(H), request.sigma_boundary
    second = yield from memory.step("sigma", key, two, fit_potential)

    used = {"alpha1": first.alpha, "alpha2": second.alpha, **second.parameters}
    used |= {"penalty1": first.penalty, "penalty2": second.penalty}
    # Under a high contrast the bounds are reached whatever α is, so their advice would mislead.
    doubts = contrast_warnings(first.fields["z1"].weights) or first.warnings + second.warnings
    return Recovery(
        first.fields | second.fields,
        used | {"h": first.space.h, "H": second.space.h} | pair.parameters,
        (first.step, second.step),
        doubts + pair.warnings(second.fields),
    )


def constant_potential(problem: LeastSquares, load: Array) -> float:
    """Returns the constant σ with which the data obey the equation in one weak sense.

    The equation is tested with the response to `load`, which is smooth and so averages the noise
    away.
    """
    space, state = problem.space, problem.data[0]
    entries = problem.operator.entries(np.zeros(space.size))
    test = problem.workspace.solve(entries, load[None])[0]
    surplus = test @ (problem.loads[0] - space.pattern.matrix(entries) @ state)
    overlap = test @ (space.mass @ state)
    return float(max(surplus / overlap, 0.0)) if overlap > 0 else 0.0


def _starts(
    pair: MeshedPair, request: Request, kind: type[PotentialStep], h: float, H: float
) -> Generator[Iterate | Recovery | None, None, list[DiscreteField | None]]:
    """Finds the app's starts for q and σ: an earlier answer, or on a large mesh a coarser one.

    The coarser recovery is yielded too, so that the app can show it meanwhile. Outside the app
    each step finds its own start, and so gives the same answer as when it is solved alone.
    """
    memory, domain = request.memory, pair.measurements.domain
    steps = {"q": request.minimization("D"), "sigma": request.minimization("sigma")}
    starts = [memory.warm_start("q", steps["q"], h), memory.warm_start("sigma", steps["sigma"], H)]
    nodes = domain.node_count(h)
    coarse = coarser_h(h, nodes)
    if not memory.is_warm or coarse is None or domain.node_count(coarse) > nodes / 2:
        return starts
    if starts[0] is not None or memory.knows((pair.key(h), request.D_boundary), steps["q"]):
        return starts
    loose = max(request.tolerance, TOLERANCE_OF_A_START)
    preview = yield from both_steps(
        pair, replace(request, h=coarse, H=max(H, coarse), tolerance=loose), kind
    )
    yield preview
    if not all(step.converged for step in preview.steps):
        return starts
    return [preview.fields[name] if how.may_start_anywhere else None for name, how in steps.items()]


METHOD = Method(
    recover=partial(recover, kind=PotentialStep),
    ruled=CHOSEN_PARAMETERS,
    proven=("D", "sigma"),
    functionals=[
        Functional(
            "Step one: D",
            [
                r"\min_{q_h} \; \dfrac{1}{2} \|w_h(q_h) - w^\delta\|^2 + <1>",
                r"-\nabla\cdot(q_h \nabla w_h) = f_2 z_1 - f_1 z_2, \qquad "
                r"w^\delta = \dfrac{z_2}{z_1} - 1, \qquad D^* = \dfrac{q_h}{z_1^2}",
            ],
            {1: "q_h"},
        ),
        Functional(
            "Step two: σ",
            [
                r"\min_{\sigma_H \geq 0} \; "
                r"\dfrac{1}{2} \|\zeta_H(\sigma_H) - \zeta^\delta\|^2 + <2>",
                r"-\nabla\cdot(D^* \nabla \zeta_H) + \sigma_H \zeta_H = f_2 - f_1, \qquad "
                r"\zeta^\delta = z_2 - z_1",
            ],
            {2: r"\sigma_H"},
        ),
    ],
)
