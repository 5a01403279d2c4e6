"""The places that are tried."""

import numpy as np

from explorer.errors import InputError
from explorer.fem.domains import Domain
from explorer.fem.wall_meshes import CLEARANCE
from explorer.model.regions import Region
from explorer.model.sources.wells import distances_from
from explorer.model.survey import Survey
from explorer.support.arrays import Array

BOUNDARY = "boundary"
Within = Region | str | None


def candidates(
    domain: Domain, within: Within, count: int, avoided: list[tuple[Array, float]], inner: bool
) -> Array:
    """About `count` on a grid, each at some share of the longest side from the `avoided` points.

    With `inner`, the grid is of the cells' centres, and so stays off the boundary.
    """
    from scipy.spatial import cKDTree

    points = (
        _on_boundary(domain, count) if within == BOUNDARY else _grid(domain, within, count, inner)
    )
    for others, share in avoided:
        if len(others) and len(points):
            is_clear = cKDTree(others).query(points)[0] > share * domain.extent
            points = points[is_clear] if is_clear.any() else points
    if not len(points):
        raise InputError(f"within is {within}, which lies outside the domain. Check its units.")
    return points


def clear_of_wells(points: Array, survey: Survey, share: float) -> Array:
    """Those outside every body, and that share of the longest side from every screen."""
    is_clear = np.ones(len(points), bool)
    for well in (well for each in survey.experiments for well in each.all_wells):
        if well.wall:
            is_clear &= well.wall.depth(points) < -CLEARANCE
        if well.screen:
            is_clear &= distances_from(well, points) > share * survey.domain.extent
    if survey.geometry.dimension > survey.domain.dimension == 1:
        is_clear &= (points[:, 0] > 0) | (not any(e.all_wells for e in survey.experiments))
    if not is_clear.any():
        raise InputError("All places that were tried lie in a well. Give a larger box as within.")
    return points[is_clear]


def _on_boundary(domain: Domain, count: int) -> Array:
    if not domain.bounded:
        raise InputError("within is boundary, but the plane has none. Give a box, or remove it.")
    space = domain.mesh(1 / (2, 40, 10)[domain.dimension - 1])
    points = space.points[space.boundary]
    return points[:: -(-len(points) // count)]


def _grid(domain: Domain, within: Within, count: int, inner: bool) -> Array:
    lower, upper = np.array(domain.lower), np.array(domain.upper)
    if isinstance(within, Region):
        within.check(domain, "within")
        lower, upper = np.maximum(lower, within.ends[::2]), np.minimum(upper, within.ends[1::2])
    if (sides := upper - lower).min() <= 0:
        return np.empty((0, domain.dimension))
    spacing = (sides.prod() / count) ** (1 / len(sides))
    cells = np.clip(np.rint(sides / spacing), 2, count // 2 ** (len(sides) - 1)).astype(int)
    steps = np.indices(tuple(cells + (not inner))).reshape(len(sides), -1).T + 0.5 * inner
    digits = 5 - int(np.floor(np.log10(sides.min())))
    points = np.clip((lower + steps / cells * sides).round(digits), lower, upper)
    return points[domain.contains(points)]
