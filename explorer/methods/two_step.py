"""Cen and Zhou's method: first D from the ratio of the observations, then σ from their gap."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from explorer.arrays import Array
from explorer.errors import InputError
from explorer.fem.discrete import DiscreteField
from explorer.fem.space import Space
from explorer.fields.base import Field
from explorer.methods.recovery import Iterate, Step
from explorer.methods.snapshots import Snapshots
from explorer.methods.tikhonov import Options, minimize
from explorer.optimize.least_squares import LeastSquares, Point, Workspace
from explorer.optimize.operators import Diffusion, Potential
from explorer.regularization.penalties import nodal_penalty

BOUND_FACTOR = 100  # the box reaches this far from the size that the data suggest
_NOISE_FROM_D = 30  # the error of D* disturbs ζ far more than the noise does; found by experiment


@dataclass(frozen=True, eq=False)
class Stage:
    """The outcome of one of the two steps."""

    space: Space
    step: Step
    alpha: float
    fields: dict[str, DiscreteField]
    warnings: tuple[str, ...]


def eliminate_sigma(data: Snapshots) -> tuple[Array, Array]:
    """w and F of -∇·(q∇w) = F, the equation for q = D·z1² in which σ does not appear."""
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


def diffusion_problem(data: Snapshots, workspace: Workspace, penalty: str) -> LeastSquares:
    """Step one, still without its weight. Its `size` is the constant q that fits best."""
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
    return LeastSquares(
        workspace,
        Diffusion(space),
        loads,
        w[None],
        nodal_penalty(penalty, space, constant),
        0.0,
        constant * lower,
        constant * upper,
        constant,
    )


def potential_problem(
    data: Snapshots, D: DiscreteField, workspace: Workspace, penalty: str, on_boundary: Field | None
) -> LeastSquares:
    """Step two, still without its weight."""
    space = data.space
    zeta, source = data.z2 - data.z1, data.f2 - data.f1
    diffusion = cell_means(D, space)
    size = float(np.average(diffusion, weights=space.volumes)) / space.extent**2
    lower, upper = potential_bounds(data, size, on_boundary)
    return LeastSquares(
        workspace,
        Potential(space, diffusion),
        (space.mass @ source)[None],
        zeta[None],
        nodal_penalty(penalty, space, size),
        0.0,
        lower,
        upper,
        size,
    )


def potential_bounds(data: Snapshots, size: float, known: Field | None) -> tuple[Array, Array]:
    """The two bounds meet on the boundary if σ is known there."""
    space = data.space
    without_diffusion = space.norm(data.f2 - data.f1) / max(space.norm(data.z2 - data.z1), 1e-300)
    lower = np.zeros(space.size)
    upper = np.full(space.size, BOUND_FACTOR * max(size, without_diffusion))
    if known is not None:
        values = boundary_potential(known, space.points[space.boundary])
        lower[space.boundary] = upper[space.boundary] = values
    return lower, upper


def boundary_potential(on_boundary: Field, points: Array) -> Array:
    values = on_boundary(points)
    if values.min() < -1e-12 * np.abs(values).max():
        raise InputError(f"σ on the boundary falls to {values.min():.3g}. Keep it at 0 or more.")
    return np.maximum(values, 0)


def cell_means(function: DiscreteField, space: Space) -> Array:
    if function.basis is space:
        return space.cell_average @ function.weights
    finer = len(function.weights) > space.size and space.dimension < 3
    points, weights, _ = space.quadrature(6 if finer else 2)
    means = (weights * function(points)).reshape(len(space.cells), -1).sum(axis=1) / space.volumes
    # Some quadrature rules have negative weights, which a rough D could turn against us.
    return np.maximum(means, function.weights.min())


def _constant_potential(problem: LeastSquares) -> float:
    """The constant σ that satisfies the equation when tested with its solution for σ = 0."""
    space, zeta = problem.space, problem.data[0]
    entries = problem.operator.entries(np.zeros(space.size))
    test = problem.workspace.solve(entries, problem.loads)[0]
    surplus = test @ (problem.loads[0] - space.pattern.matrix(entries) @ zeta)
    overlap = test @ (space.mass @ zeta)
    return float(max(surplus / overlap, 0.0)) if overlap > 0 else 0.0


def fit_diffusion(
    data: Snapshots,
    workspace: Workspace,
    options: Options,
    noise: Callable[[], tuple[float, float]],
    start: DiscreteField | None = None,
) -> Generator[Iterate, None, Stage]:
    """`noise` gives each observation's variance times the volume per measurement."""
    space = data.space
    problem = diffusion_problem(data, workspace, options.penalty)
    w, F = eliminate_sigma(data)

    def noise_in_w() -> float:
        first, second = noise()
        pointwise = (second + first * (1 + w) ** 2) / data.z1**2
        return float(np.average(pointwise, weights=space.node_volumes))

    def describe(point: Point) -> tuple[DiscreteField, None]:
        return DiscreteField(space, point.coefficient / data.z1**2), None

    first = np.full(space.size, problem.size) if start is None else start.on(space)
    step, end = yield from minimize(
        "D", problem, first, options, noise_in_w, describe, warm=start is not None
    )
    values = {"q": end.coefficient, "w": w, "w_fit": end.states[0], "F": F}
    values |= {"z1": data.z1, "z2": data.z2, "D": end.coefficient / data.z1**2}
    values["residual1"] = w - end.states[0]
    fields = {name: DiscreteField(space, each) for name, each in values.items()}
    return Stage(space, step, end.problem.alpha, fields, bound_warnings("D", end))


def fit_potential(
    data: Snapshots,
    D: DiscreteField,
    workspace: Workspace,
    options: Options,
    noise: Callable[[], tuple[float, float]],
    on_boundary: Field | None = None,
    start: DiscreteField | None = None,
) -> Generator[Iterate, None, Stage]:
    """`noise` is as for `fit_diffusion`."""
    space = data.space
    problem = potential_problem(data, D, workspace, options.penalty, on_boundary)
    first = np.full(space.size, _constant_potential(problem)) if start is None else start.on(space)

    def noise_in_zeta() -> float:
        return _NOISE_FROM_D * sum(noise())

    def describe(point: Point) -> tuple[None, DiscreteField]:
        return None, DiscreteField(space, point.coefficient)

    step, end = yield from minimize(
        "σ", problem, first, options, noise_in_zeta, describe, warm=start is not None
    )
    values = {"sigma": end.coefficient, "zeta": problem.data[0], "zeta_fit": end.states[0]}
    values |= {"source_gap": data.f2 - data.f1, "residual2": problem.data[0] - end.states[0]}
    fields = {name: DiscreteField(space, each) for name, each in values.items()}
    return Stage(space, step, end.problem.alpha, fields, bound_warnings("σ", end))


def bound_warnings(name: str, end: Point) -> tuple[str, ...]:
    """Reaching σ = 0 is physics; reaching any other bound means that the fit ran away."""
    problem, values = end.problem, end.coefficient
    stuck = ((values <= problem.lower) & (problem.lower > 0)) | (values >= problem.upper)
    count = int((stuck & (problem.lower < problem.upper)).sum())
    if count == 0:
        return ()
    return (
        f"{name} ran into its bounds at {count} of {len(values)} nodes, where it means nothing. "
        "Raise its α or coarsen its mesh.",
    )
