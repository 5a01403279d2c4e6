"""The paper's optimiser: nonlinear conjugate gradients on the H¹ Riesz gradient."""

from collections import deque
from collections.abc import Generator

import numpy as np

from explorer.optimize.base import CONVERGED, STALLED, Optimizer, Stop, out_of_iterations
from explorer.optimize.least_squares import Evaluation
from explorer.support.arrays import Array

_PATIENCE = 20  # single steps are short long before the end, so it watches this many together


def conjugate_gradient(
    point: Evaluation, tolerance: float, limit: int
) -> Generator[Evaluation, None, Stop]:
    """Polak-Ribière with restarts. Yields each iterate after the start."""
    riesz_map = point.problem.workspace.riesz_map
    direction = old_riesz = np.zeros(len(point.coefficient))
    old_energy = np.inf
    recent = deque([point.coefficient], maxlen=_PATIENCE + 1)
    for _ in range(limit):
        gradient = point.gradient * point.free
        riesz = riesz_map.solve(gradient) * point.free
        energy = gradient @ riesz
        if energy <= 0:
            return CONVERGED
        memory = max(gradient @ (riesz - old_riesz) / old_energy, 0)
        direction = (memory * direction - riesz) * point.free
        following = _line_search(point, direction) if gradient @ direction < 0 else None
        if following is None:
            direction = -riesz
            following = _line_search(point, direction)
        if following is None:
            flat = energy**2 / point.curvature(direction) <= 1e-10 * point.objective
            return CONVERGED if flat else STALLED
        point, old_riesz, old_energy = following, riesz, energy
        yield point
        recent.append(point.coefficient)
        if len(recent) > _PATIENCE and point.relative_norm(recent[-1] - recent[0]) < tolerance:
            return CONVERGED
    return out_of_iterations(limit)


def _line_search(point: Evaluation, direction: Array) -> Evaluation | None:
    """Starts from the minimum of the linearised problem along `direction`."""
    best_length = -(point.gradient @ direction) / point.curvature(direction)
    for length in best_length * 0.5 ** np.arange(12):
        trial = point.problem.at(point.coefficient + length * direction)
        if trial.objective < point.objective:
            return trial
    return None


OPTIMIZER = Optimizer(
    descend=conjugate_gradient, iterations=400, per_turn=20, in_turns=1200, stopped_early=True
)
