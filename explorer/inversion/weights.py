"""Chooses the weight α from the data, by maximising the marginal likelihood."""

from collections.abc import Generator

import numpy as np

from explorer.arrays import Array
from explorer.inversion.gauss_newton import gauss_newton
from explorer.inversion.least_squares import LeastSquares, Point

_ROUNDS = 12
_SETTLED = 1.15  # the error changes far more slowly than α, so this ratio is close enough
FACTOR = 1.0


def choose_weight(problem: LeastSquares, start: Array, noise: float) -> Generator[Point, None, Point]:
    """MacKay's fixed point: each degree of freedom that the data decide costs one unit of noise.

    `noise` is the variance of one measurement times the volume per measurement. The weight is
    updated between Gauss-Newton steps. Returns the last point, whose problem has the weight.
    """
    space, penalty = problem.space, problem.penalty
    # The cost of a coefficient that varies by its own size across the domain.
    wavenumber = np.pi / space.extent
    typical = space.volumes.sum() * (problem.size * wavenumber**penalty.order) ** penalty.degree

    point = problem.with_alpha(20 * noise / typical).at(start)
    yield point
    for _ in range(_ROUNDS):
        moved = np.inf
        for following in gauss_newton(point, 0.0, 1):
            moved = point.relative_size(following.coefficient - point.coefficient)
            point = following
            yield point
        determined = problem.workspace.preconditioner.determined_count(point)
        # The small second term keeps α finite when the data show no variation at all.
        roughness = penalty.degree * penalty.value(point.coefficient) + 1e-3 * typical
        alpha = float(f"{FACTOR * noise * max(determined, 1) / roughness:.2g}")
        ratio = max(alpha / point.problem.alpha, point.problem.alpha / alpha)
        point = problem.with_alpha(alpha).at(point.coefficient)
        if ratio < _SETTLED and not 0.05 < moved < np.inf:
            break
    yield point
    return point
