"""Projected Gauss-Newton, with preconditioned conjugate gradients for each step."""

from collections.abc import Callable, Generator
from itertools import count

import numpy as np

from explorer.arrays import Array
from explorer.inversion.least_squares import Point
from explorer.inversion.stopping import CONVERGED, OUT_OF_WORK, STALLED, Stop, out_of_iterations

DEFAULT_ITERATIONS = 60
_FORCING = 0.1  # by how much CG lowers the residual of one step
_CG_PER_ITERATION = 25  # on average; it bounds the work where α is far too small
_SUFFICIENT_DECREASE = 1e-4


def gauss_newton(point: Point, tolerance: float, limit: int) -> Generator[Point, None, Stop]:
    """Yields each iterate after the start."""
    workspace = point.problem.workspace
    budget = workspace.solves + 2 * len(point.states) * _CG_PER_ITERATION * max(limit, 10)
    for iteration in count():
        precondition = workspace.preconditioner.inverse(point)
        # The preconditioner overestimates a step, so this test errs on the safe side.
        estimate = precondition(-point.gradient * point.free)
        if iteration > 0 and point.relative_size(estimate) < tolerance:
            break
        if iteration == limit:
            return out_of_iterations(limit)
        if workspace.solves > budget:
            return OUT_OF_WORK
        # Early steps are cut short: the model is poor there, and a first picture comes soon.
        step, solved = _newton_step(point, precondition, estimate, min(8 * (iteration + 1), 100))
        small = solved and point.relative_size(step) < tolerance
        following = _line_search(point, step)
        if following is None:
            return CONVERGED if small or _at_rounding_level(point, step) else STALLED
        point = following
        yield point
        if small:
            break
    return CONVERGED


def _at_rounding_level(point: Point, step: Array) -> bool:
    return bool(-(point.gradient @ step) <= 1e-10 * point.objective)


def _newton_step(
    point: Point, precondition: Callable[[Array], Array], direction: Array, limit: int
) -> tuple[Array, bool]:
    """The step on the free nodes, and whether CG reached its tolerance."""
    step = np.zeros(len(point.coefficient))
    residual = -point.gradient * point.free
    energy = first_energy = residual @ direction
    if energy <= 0:
        return step, True
    for _ in range(limit):
        product = point.hessian_product(direction) * point.free
        curvature = direction @ product
        if curvature <= 0:
            break
        step = step + energy / curvature * direction
        residual = residual - energy / curvature * product
        preconditioned = precondition(residual)
        energy, previous_energy = residual @ preconditioned, energy
        if energy <= _FORCING**2 * first_energy:
            return step, True
        direction = preconditioned + energy / previous_energy * direction
    return step, False


def _line_search(point: Point, step: Array) -> Point | None:
    problem, coefficient = point.problem, point.coefficient
    positive = bool((problem.lower > 0).all())
    for length in 0.5 ** np.arange(16):
        if positive:
            # The state is nearer linear in log m than in m, and this path stays positive.
            trial = problem.at(coefficient * np.exp(np.minimum(length * step / coefficient, 2)))
        else:
            trial = problem.at(coefficient + length * step)
        predicted_reduction = -point.gradient @ (trial.coefficient - coefficient)
        if point.objective - trial.objective > _SUFFICIENT_DECREASE * max(predicted_reduction, 0):
            return trial
        if _at_rounding_level(point, length * step):
            break
    return None
