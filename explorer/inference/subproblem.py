"""The minimum of Gauss-Newton's quadratic model, subject to step ≥ lower."""

from collections.abc import Callable

import numpy as np

from explorer.arrays import Array
from explorer.fem.dense import DenseFactor
from explorer.inference import thresholds
from explorer.inference.laplace import Laplace

Operator = Callable[[Array], Array]


def bounded_step(laplace: Laplace, gradient: Array, lower: Array) -> tuple[Array, Operator]:
    """By a primal-dual active set. Also the inverse Hessian on the unknowns that are not active."""
    free_step = step = -laplace.solve(gradient)
    active = tried = np.zeros(0, int)
    for _ in range(thresholds.ACTIVE_SET_ROUNDS):
        violated = np.flatnonzero(step < lower)
        if "sigma" in laplace.coarsened:  # the neighbours of the active weights follow them
            room = max(thresholds.MOST_ACTIVE - len(active), 1)
            violated = violated[:: 2 * len(violated) // room + 1]
        following = np.union1d(active, violated)
        if len(following) == 0:
            return free_step, laplace.solve
        if np.array_equal(following, tried):
            break
        tried = following
        columns = laplace.columns(tried)
        factor = DenseFactor(columns[tried])
        multipliers = factor.solve(lower[tried] - free_step[tried])
        step = free_step + columns @ multipliers
        step[tried] = lower[tried]
        active = tried[multipliers > 0]

    def solve(right: Array) -> Array:
        whole = laplace.solve(right)
        return whole - columns @ factor.solve(whole[tried])

    return np.maximum(step, lower), solve


def refined_step(
    laplace: Laplace,
    gradient_at: Operator,
    hessian_product: Operator,
    lower: Array,
    *,
    start: Array,
    length: float,
    accuracy: float,
) -> tuple[Array, int]:
    """By preconditioned conjugate gradients, for a Hessian that `laplace` only approximates.

    The `length` of the start and the `accuracy` are in posterior standard deviations. It also
    counts the iterations.
    """
    step = start
    iterations = 0
    for _ in range(thresholds.BOUND_ROUNDS):  # until the same bounds are active
        residual = -gradient_at(step)
        direction, solve = bounded_step(laplace, -residual, lower - step)
        size = max(float(residual @ direction), 0.0) ** 0.5
        length = max(length, size)
        tolerance = accuracy
        if length > thresholds.LONGEST_EXACT_STEP:
            tolerance = max(accuracy, thresholds.FORCING * length)
        if size < tolerance:
            return step + direction, iterations
        is_free = solve == laplace.solve
        if not is_free:
            step = step + direction
            residual = residual - hessian_product(direction)
            direction = solve(residual)
        energy = residual @ direction
        while energy > tolerance**2 and iterations < thresholds.MOST_CONJUGATE_GRADIENTS:
            iterations += 1
            product = hessian_product(direction)
            share = energy / (direction @ product)
            step = step + share * direction
            residual = residual - share * product
            preconditioned = solve(residual)
            earlier = energy
            energy = residual @ preconditioned
            direction = preconditioned + energy / earlier * direction
        if is_free and (step >= lower).all():
            break
    return np.maximum(step, lower), iterations
