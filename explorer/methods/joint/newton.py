"""The minimum of Gauss-Newton's quadratic model, within the bounds."""

from collections.abc import Callable

import numpy as np

from explorer.arrays import Array
from explorer.fem.dense import DenseFactor
from explorer.methods.joint.laplace import Laplace

_MOST_HELD = 1000  # of a field with detail, whose neighbours then follow the ones that are held
_FORCING = 0.03  # the accuracy of a step that is too long to be the last
LONGEST_EXACT_STEP = 20.0
_MOST_ITERATIONS = 60

Solve = Callable[[Array], Array]


def bounded_step(laplace: Laplace, gradient: Array, room: Array) -> tuple[Array, Solve]:
    """By a primal-dual active set. Also the solver for the unknowns that are not held."""
    free_step = step = -laplace.solve(gradient)
    held = tried = np.zeros(0, int)
    for _ in range(40):
        beyond = np.flatnonzero(step < room)
        if "sigma" in laplace.outline.coarser:
            beyond = beyond[:: 2 * len(beyond) // max(_MOST_HELD - len(held), 1) + 1]
        if len(following := np.union1d(held, beyond)) == 0:
            return free_step, laplace.solve
        if np.array_equal(following, tried):
            break
        tried, columns = following, laplace.columns(following)
        factor = DenseFactor(columns[tried])
        forces = factor.solve(room[tried] - free_step[tried])
        step = free_step + columns @ forces
        step[tried], held = room[tried], tried[forces > 0]

    def solve(right: Array) -> Array:
        whole = laplace.solve(right)
        return whole - columns @ factor.solve(whole[tried])

    return np.maximum(step, room), solve


def refined_step(
    laplace: Laplace,
    gradient_at: Callable[[Array], Array],
    product: Callable[[Array], Array],
    room: Array,
    step: Array,
    length: float,
    accuracy: float,
) -> tuple[Array, int]:
    """By conjugate gradients from `step`, for a Hessian that `laplace` only resembles.

    Its `length` and the `accuracy` are in posterior deviations. It also counts the iterations.
    """
    count = 0
    for _ in range(4):  # until the same bounds hold
        residual = -gradient_at(step)
        direction, solve = bounded_step(laplace, -residual, room - step)
        length = max(length, size := max(float(residual @ direction), 0.0) ** 0.5)
        tolerance = max(accuracy, _FORCING * length * (length > LONGEST_EXACT_STEP))
        if size < tolerance:
            return step + direction, count
        is_free = solve == laplace.solve
        if not is_free:
            step, residual = step + direction, residual - product(direction)
            direction = solve(residual)
        energy = residual @ direction
        while energy > tolerance**2 and count < _MOST_ITERATIONS:
            changed, count = product(direction), count + 1
            share = energy / (direction @ changed)
            step, residual = step + share * direction, residual - share * changed
            preconditioned = solve(residual)
            energy, before = residual @ preconditioned, energy
            direction = preconditioned + energy / before * direction
        if is_free and (step >= room).all():
            break
    return np.maximum(step, room), count
