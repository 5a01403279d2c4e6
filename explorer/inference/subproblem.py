"""The minimum of Gauss-Newton's quadratic model, subject to lower ≤ step ≤ upper."""

from collections.abc import Callable

import numpy as np

from explorer.fem.dense import DenseFactor
from explorer.inference import thresholds
from explorer.inference.laplace import Laplace
from explorer.support.arrays import Array

Operator = Callable[[Array], Array]


def bounded_step(
    laplace: Laplace, gradient: Array, lower: Array, upper: Array
) -> tuple[Array, Operator]:
    """By a primal-dual active set. Also the inverse Hessian on the unknowns that are not active."""
    free_step = step = -laplace.solve(gradient)
    active = tried = np.zeros(0, int)
    is_high = np.zeros(len(step), bool)
    coarsened = [laplace.parameters[name] for name in laplace.coarsened]
    has_many_bounds = any(np.isfinite([each.lower, each.upper]).any() for each in coarsened)
    for _ in range(thresholds.ACTIVE_SET_ROUNDS):
        violated = np.flatnonzero((step < lower) | (step > upper))
        is_high[violated] = step[violated] > upper[violated]
        if has_many_bounds:  # the neighbours of the active weights follow them
            room = max(thresholds.MOST_ACTIVE - len(active), 1)
            violated = violated[:: 2 * len(violated) // room + 1]
        following = np.union1d(active, violated)
        if len(following) == 0:
            return free_step, laplace.solve
        if np.array_equal(following, tried):
            break
        tried = following
        bounds = np.where(is_high, upper, lower)[tried]
        columns = laplace.columns(tried)
        factor = DenseFactor(columns[tried])
        multipliers = factor.solve(bounds - free_step[tried])
        step = free_step + columns @ multipliers
        step[tried] = bounds
        active = tried[np.where(is_high[tried], multipliers < 0, multipliers > 0)]

    def solve(right: Array) -> Array:
        whole = laplace.solve(right)
        return whole - columns @ factor.solve(whole[tried])

    return np.clip(step, lower, upper), solve


def refined_step(
    laplace: Laplace,
    gradient_at: Operator,
    hessian_product: Operator,
    lower: Array,
    upper: Array,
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
        direction, solve = bounded_step(laplace, -residual, lower - step, upper - step)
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
        if is_free and (step >= lower).all() and (step <= upper).all():
            break
    return np.clip(step, lower, upper), iterations
