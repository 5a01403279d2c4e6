"""Chooses a mesh size from the noise and the number of readings, and a coarser one for a start."""

from dataclasses import dataclass

import numpy as np

from explorer.fem.domains import Box, Domain
from explorer.support.arrays import Array

_SMALLEST_NESTED_MESH = 8_000  # nodes
_CELLS = {1: (2.8, 12), 2: (2.8, 10), 3: (0.9, 6)}  # factor, fewest
# Beyond 128 in 2-D the automatic α gets so small that step one no longer converges.
_MOST_CELLS = {1: 2000, 2: 128, 3: 16}
_POINTS_PER_NODE = 2.5
_FEW_POINTS = "The points are too few for a finer one. Use the joint method, or more points."
_COARSE_DATA = (
    "Simulated data must come from a mesh twice as fine, so lower the problem's reference_h."
)
_FINEST = "No automatic mesh is finer. Use the joint method, or set h and α yourself."
_TOO_LARGE = "A finer one would pass the limit of {:,} nodes. Use the joint method."


@dataclass(frozen=True)
class MeshChoice:
    """The mesh size that the data call for, or the finest that can be had."""

    h: float
    obstacle: str  # what keeps it coarser than the noise asks for, with the remedy; or nothing


def wanted_cells(domain: Domain, count: int, noise: float, is_capped: bool = False) -> float:
    """Returns 1/h with h² ∝ √δ, for the δ that is left after averaging so many readings."""
    factor, fewest = _CELLS[domain.dimension]
    wanted = max(factor * (max(noise, 1e-12) / np.sqrt(count)) ** -0.25, fewest)
    return float(min(wanted, _MOST_CELLS[domain.dimension]) if is_capped else wanted)


def choose_mesh(
    domain: Domain, points: Array, count: int, noise: float, finest_h: float, most_nodes: int
) -> MeshChoice:
    """Chooses the mesh that the noise calls for, as far as `count` readings at `points` allow."""
    wanted = wanted_cells(domain, count, noise)
    grid, most = _grid_cells(domain, points), _MOST_CELLS[domain.dimension]
    if grid is not None and grid <= min(1.5 * wanted, most):
        cells = grid
    else:
        cells = round(min(wanted, _supported_cells(domain, points, count)))
    h = 1 / max(cells, 4)
    obstacle = _FEW_POINTS
    if h < finest_h:
        h, obstacle = finest_h, _COARSE_DATA
    if round(1 / h) >= most:
        h, obstacle = 1 / most, _FINEST
    if domain.node_count(h) > most_nodes:
        h, obstacle = domain.finest_h(round(1 / h), most_nodes), _TOO_LARGE.format(most_nodes)
    return MeshChoice(h, obstacle if round(1 / h) < round(wanted) else "")


def _supported_cells(domain: Domain, points: Array, count: int) -> float:
    """Returns the most cells along the longest side that leave each node enough points."""
    sides = domain.sides
    filled = np.prod(np.maximum(sides / sides.max(), 0.4))  # see Domain.divisions
    rows = len(np.unique(points[:, sides.argmax()]))
    return float(min((count / filled / _POINTS_PER_NODE) ** (1 / len(sides)), rows - 1))


def _grid_cells(domain: Domain, points: Array) -> int | None:
    """Counts the cells along the longest side, if the points are the nodes of the domain's mesh."""
    if not isinstance(domain, Box) or len(points) > 10**4:
        return None
    counts = [len(np.unique(along)) - 1 for along in points.T]
    regular = min(counts) >= 2 and np.array_equal(domain.divisions(1 / max(counts)), counts)
    return max(counts) if regular and np.prod(np.add(counts, 1)) == len(points) else None


def coarser_h(h: float, nodes: int) -> float | None:
    """Returns the mesh size on which to seek a start, or None if so few nodes need none."""
    return 1 / round(0.4 / h) if nodes >= _SMALLEST_NESTED_MESH else None
