"""The places that are tried."""

import numpy as np

from explorer.errors import InputError
from explorer.fem.domains import Domain
from explorer.model.regions import Region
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
