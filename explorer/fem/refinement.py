"""Meshes that are finer where something small happens."""

import logging
from collections.abc import Callable

import numpy as np

from explorer.fem.space import Space
from explorer.support.arrays import Array

_MOST_ROUNDS = 60

# scikit-fem's own refinement in 3-D would print this at every round.
logging.getLogger("skfem.mesh.mesh").addFilter(lambda record: "C_CONTIGUOUS" not in record.msg)


def refined(
    space: Space,
    too_coarse: Callable[[Space], Array],
    most_nodes: int,
    snapped: Callable[[Space], Space] | None = None,
) -> Space:
    """Splits the cells that `too_coarse` marks until it marks none, or the mesh is large."""
    for _ in range(_MOST_ROUNDS):
        marked = np.flatnonzero(too_coarse(space))
        if not len(marked) or space.size > most_nodes:
            break
        space = _split(space, marked)
        space = snapped(space) if snapped else space
    return space


def _split(space: Space, cells: Array) -> Space:
    # In 3-D, scikit-fem breaks ties by a disturbance that assumes coordinates near one, and
    # reseeds NumPy's global generator for it.
    origin = space.centres[space.volumes.argmin()]
    length = space.volumes.min() ** (1 / space.dimension)
    mesh = type(space.mesh)(((space.points - origin) / length).T.copy(), space.cells.T.copy())
    generator = np.random.get_state()  # noqa: NPY002
    finer = mesh.refined(cells)
    np.random.set_state(generator)  # noqa: NPY002
    added = origin + length * finer.p.T[space.size :]
    return Space(np.vstack([space.points, added]), finer.t.T, space.h, chart=space.chart)


def with_nodes(line: Space, places: Array) -> Space:
    """A 1-D mesh with nodes at these places, which replace the interior nodes close to them."""
    x, step = line.points[:, 0], line.volumes.min()
    ends = x[line.boundary]
    places = np.unique(places)
    places = places[np.abs(places[:, None] - ends).min(axis=1) > 1e-6 * step]
    if not len(places):
        return line
    places = places[np.append(True, np.diff(places) > 1e-6 * step)]
    clear = np.abs(x[:, None] - places).min(axis=1) > step / 3
    nodes = np.sort(np.append(x[clear | line.boundary], places))[:, None]
    cells = np.column_stack([np.arange(len(nodes) - 1), np.arange(1, len(nodes))])
    return Space(nodes, cells[line.contains(nodes[cells].mean(axis=1))], line.h, chart=line.chart)
