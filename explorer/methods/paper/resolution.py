"""Mesh sizes and the time step for data that come with no rule."""

import numpy as np

from explorer.fem.domains import Box
from explorer.methods.paper.pair import Measurements

_CELLS = {1: (2.8, 12, 200), 2: (2.8, 10, 64), 3: (0.9, 6, 16)}  # factor, fewest, most
_POINTS_PER_NODE = 2.5


def mesh_size(measurements: Measurements, noise: float) -> float:
    """As in the paper h ∝ √δ, for the δ that is left after averaging all the points."""
    dimension = measurements.domain.dimension
    count = min(int(np.isfinite(each.values[-1]).sum()) for each in measurements.observations)
    factor, fewest, most = _CELLS[dimension]
    cells = float(np.clip(factor * (max(noise, 1e-12) / np.sqrt(count)) ** -0.25, fewest, most))
    grid = _grid_cells(measurements)
    if grid is not None and grid <= min(1.5 * cells, most):
        cells = grid
    else:
        sides = measurements.domain.sides
        filled = np.prod(np.maximum(sides / sides.max(), 0.4))  # see Domain.divisions
        rows = len(np.unique(measurements.points[:20_000, sides.argmax()]))
        rows = rows if len(measurements.points) <= 20_000 else most
        cells = min(cells, (count / filled / _POINTS_PER_NODE) ** (1 / dimension), rows - 1)
    return 1 / max(round(cells), 4)


def _grid_cells(measurements: Measurements) -> int | None:
    """The cells along the longest side, if the points are the nodes of the domain's own mesh."""
    domain, points = measurements.domain, measurements.points
    if not isinstance(domain, Box) or len(points) > 10**4:
        return None
    counts = [len(np.unique(along)) - 1 for along in points.T]
    regular = min(counts) >= 2 and np.array_equal(domain.divisions(1 / max(counts)), counts)
    return max(counts) if regular and np.prod(np.add(counts, 1)) == len(points) else None


def time_step(measurements: Measurements, noise: float, order: int) -> float:
    """τ ∝ δ^(1/(k+1)), reaching across the whole window at 0.1 % of noise."""
    spans = [
        float(np.ptp(each.times)) for each in measurements.observations if each.times is not None
    ]
    return min(spans) / order * min(1.0, (noise / 1e-3) ** (1 / (order + 1)))
