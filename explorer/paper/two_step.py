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

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial

import numpy as np

from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField
from explorer.fem.space import Space
from explorer.paper.meshed_pair import (
    BOUND_FACTOR,
    MeshedPair,
    Snapshots,
    bound_warnings,
    contrast_warnings,
    potential_bounds,
    with_known_diffusion,
)
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.tikhonov.least_squares import (
    Diffusion,
    Evaluation,
    LeastSquares,
    Potential,
    Workspace,
)
from explorer.tikhonov.method import CHOSEN_PARAMETERS, Functional, Method, Request, Run, StepRun
from explorer.tikhonov.minimization import Minimization, minimize
from explorer.tikhonov.parameter_choice import WeightRule
from explorer.tikhonov.penalties import PenaltyKind
from explorer.tikhonov.recovery import Iterate, Recovery, StepOutcome

NOISE_FROM_D = 30  # the error of D* disturbs ζ far more than the noise does; found by experiment
_SMALLEST_NESTED_MESH = 8_000
_TOLERANCE_OF_A_START = 1e-3


def recover(request: Request, step_two: Callable[..., StepRun]) -> Run:
    """Runs the method. `step_two` is `fit_potential`, or another function with its arguments."""
    pair = MeshedPair(request)
    return (yield from both_steps(pair, pair.with_meshes(request), step_two))


def both_steps(pair: MeshedPair, request: Request, step_two: Callable[..., StepRun]) -> Run:
    """Fits q on the mesh of size h and then σ on that of size H, or replays a step done before."""
    h, H, memory = request.h, request.H, request.memory
    assert h is not None and H is not None
    one, two = request.minimization(request.alpha1), request.minimization(request.alpha2)
    q, sigma = yield from _starts(pair, request, step_two, h, H)

    data = pair.snapshots(h)
    noise = partial(pair.noise_intensities, data.space)
    run = fit_diffusion(data, memory.workspace(data.space), one, noise, q, request.D_boundary)
    first = yield from memory.step("q", (pair.key(h), request.D_boundary), one, run)

    data, known = pair.snapshots(H), request.sigma_boundary
    noise = partial(pair.noise_intensities, data.space)
    run = step_two(data, first.fields["D"], memory.workspace(data.space), two, noise, known, sigma)
    second = yield from memory.step("sigma", (first, step_two, pair.key(H), known), two, run)

    used = {"alpha1": first.alpha, "alpha2": second.alpha, **second.parameters}
    for number, outcome in enumerate((first, second), start=1):
        used[f"penalty{number}"] = outcome.step.iterates[-1].penalty / outcome.alpha
    # Under a high contrast the bounds are reached whatever α is, so their advice would mislead.
    doubts = contrast_warnings(first.fields["z1"]) or first.warnings + second.warnings
    return Recovery(
        first.fields | second.fields,
        used | {"h": first.space.h, "H": second.space.h} | pair.parameters,
        (first.step, second.step),
        doubts + pair.warnings(second.fields),
    )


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


def diffusion_problem(
    data: Snapshots, workspace: Workspace, penalty: PenaltyKind, on_boundary: Field | None = None
) -> LeastSquares:
    """States step one, (3.5) subject to (3.6), still without α1.

    The problem's magnitude is the constant q that fits best, and its bounds lie around that.
    """
    space = data.space
    w, F = eliminate_sigma(data)
    loads = (space.mass @ F)[None]
    unit_state = workspace.solve(space.stiffness.data, loads)[0]
    agreement = unit_state @ (space.mass @ w)
    if not agreement > 1e-9 * space.norm(unit_state) * max(space.norm(w), 1e-3):
        raise InputError(
            "No positive D explains the data: the two observations do not differ in the way "
            "that their sources do. Check that u1 goes with f1 and u2 with f2, that the sources "
            "differ, and that the noise is smaller than u2 - u1."
        )
    constant = space.norm(unit_state) ** 2 / agreement
    shape = data.z1**2 / np.mean(data.z1**2)
    lower, upper = np.minimum(shape, 1) / BOUND_FACTOR, np.maximum(shape, 1) * BOUND_FACTOR
    box = constant * lower, constant * upper
    lower, upper = with_known_diffusion(box, space, on_boundary, data.z1**2)
    return LeastSquares(
        workspace=workspace,
        operator=Diffusion(space),
        loads=loads,
        data=w[None],
        penalty=penalty.on_mesh(space, constant),
        lower=lower,
        upper=upper,
        magnitude=constant,
    )


def fit_diffusion(
    data: Snapshots,
    workspace: Workspace,
    how: Minimization,
    noise: Callable[[], tuple[float, float]],
    start: DiscreteField | None = None,
    on_boundary: Field | None = None,
) -> Generator[Iterate, None, StepOutcome]:
    """Solves step one for q, and so for D.

    `noise` gives each observation's variance times the volume per measurement. It is called only if
    α is to be chosen from the data.
    """
    space = data.space
    problem = diffusion_problem(data, workspace, how.penalty, on_boundary)
    w, F = eliminate_sigma(data)

    def rule() -> WeightRule:
        first, second = noise()
        pointwise = (second + first * (1 + w) ** 2) / data.z1**2
        return WeightRule(float(np.average(pointwise, weights=space.node_volumes)))

    def describe(point: Evaluation) -> tuple[DiscreteField, None]:
        return DiscreteField(space, point.coefficient / data.z1**2), None

    first = np.full(space.size, problem.magnitude) if start is None else start.on(space)
    step, end = yield from minimize("D", problem, first, how, rule, describe, start is not None)
    values = {"q": end.coefficient, "w": w, "w_fit": end.states[0], "F": F}
    values |= {"z1": data.z1, "z2": data.z2, "D": end.coefficient / data.z1**2}
    values["residual1"] = w - end.states[0]
    outcome = StepOutcome(space, step, end.problem.alpha, {}, bound_warnings("D", end))
    return outcome.with_fields(values)


def potential_problem(
    data: Snapshots,
    D: DiscreteField,
    workspace: Workspace,
    penalty: PenaltyKind,
    on_boundary: Field | None,
) -> LeastSquares:
    """States step two, (3.8) subject to (3.9), still without α2. The gap ζ solves (2.11)."""
    space = data.space
    zeta, source = data.z2 - data.z1, data.f2 - data.f1
    diffusion = cell_means(D, space)
    magnitude = float(np.average(diffusion, weights=space.volumes)) / space.extent**2
    lower, upper = potential_bounds(data, magnitude, on_boundary)
    return LeastSquares(
        workspace=workspace,
        operator=Potential(space, diffusion),
        loads=(space.mass @ source)[None],
        data=zeta[None],
        penalty=penalty.on_mesh(space, magnitude),
        lower=lower,
        upper=upper,
        magnitude=magnitude,
    )


def fit_potential(
    data: Snapshots,
    D: DiscreteField,
    workspace: Workspace,
    how: Minimization,
    noise: Callable[[], tuple[float, float]],
    on_boundary: Field | None = None,
    start: DiscreteField | None = None,
) -> Generator[Iterate, None, StepOutcome]:
    """Solves step two for σ with this D. `noise` is as for `fit_diffusion`."""
    space = data.space
    problem = potential_problem(data, D, workspace, how.penalty, on_boundary)
    uniform = np.full(space.size, constant_potential(problem, problem.loads[0]))

    def rule() -> WeightRule:
        return WeightRule(NOISE_FROM_D * sum(noise()))

    outcome, end = yield from minimize_potential(problem, uniform, start, how, rule)
    return outcome.with_fields(
        {"zeta": problem.data[0], "zeta_fit": end.states[0], "source_gap": data.f2 - data.f1}
    )


def minimize_potential(
    problem: LeastSquares,
    uniform: Array,
    start: DiscreteField | None,
    how: Minimization,
    rule: Callable[[], WeightRule],
) -> Generator[Iterate, None, tuple[StepOutcome, Evaluation]]:
    """Minimises a problem for σ, from `start` if there is one and else from the `uniform` σ."""
    space = problem.space

    def describe(point: Evaluation) -> tuple[None, DiscreteField]:
        return None, DiscreteField(space, point.coefficient)

    first = uniform if start is None else start.on(space)
    step, end = yield from minimize("σ", problem, first, how, rule, describe, start is not None)
    outcome = StepOutcome(space, step, end.problem.alpha, {}, bound_warnings("σ", end))
    values = {"sigma": end.coefficient, "residual2": problem.data[0] - end.fitted[0]}
    return outcome.with_fields(values), end


def cell_means(function: DiscreteField, space: Space) -> Array:
    """Returns a field's mean in each cell of a mesh, which need not be its own."""
    if function.basis is space:
        return space.cell_average @ function.weights
    finer = len(function.weights) > space.size and space.dimension < 3
    points, weights, _ = space.quadrature(6 if finer else 2)
    means = (weights * function(points)).reshape(len(space.cells), -1).sum(axis=1) / space.volumes
    # Some quadrature rules have negative weights, which a rough D could turn against us.
    return np.maximum(means, function.weights.min())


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
    pair: MeshedPair, request: Request, step_two: Callable[..., StepRun], h: float, H: float
) -> Generator[Iterate | Recovery | None, None, list[DiscreteField | None]]:
    """Finds starts for q and σ: an earlier answer, or on a large mesh a coarser one.

    The coarser recovery is yielded too, so that the app can show it meanwhile.
    """
    memory, domain = request.memory, pair.measurements.domain
    steps = {
        "q": request.minimization(request.alpha1),
        "sigma": request.minimization(request.alpha2),
    }
    starts = [memory.warm_start("q", steps["q"], h), memory.warm_start("sigma", steps["sigma"], H)]
    nodes, coarse = domain.node_count(h), 1 / round(0.4 / h)
    worthwhile = nodes >= _SMALLEST_NESTED_MESH and domain.node_count(coarse) <= nodes / 2
    key = pair.key(h), request.D_boundary
    if not worthwhile or starts[0] is not None or memory.knows(key, steps["q"]):
        return starts
    loose = max(request.tolerance, _TOLERANCE_OF_A_START)
    preview = yield from both_steps(
        pair, replace(request, h=coarse, H=max(H, coarse), tolerance=loose), step_two
    )
    yield preview
    if not all(step.converged for step in preview.steps):
        return starts
    return [preview.fields[name] if how.may_start_anywhere else None for name, how in steps.items()]


METHOD = Method(
    recover=partial(recover, step_two=fit_potential),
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
