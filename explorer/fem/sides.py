"""Parts of a domain's boundary, by name."""

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.space import Space
from explorer.support.arrays import Array

REST = "rest"
# The faces of the bounding box: their axis, and whether they lie at its upper end.
FACES = {
    "left": (0, False),
    "right": (0, True),
    "bottom": (1, False),
    "top": (1, True),
    "front": (2, False),
    "back": (2, True),
}


def corners_of(space: Space, facets: Array) -> Array:
    """With the shape (facets, corners, axes)."""
    return space.points[space.mesh.facets[:, facets].T]


def covered(domain: Domain, space: Space, facets: Array, name: str) -> Array:
    """A mask over these facets. A mesh's own name wins over that of a face."""
    corners = corners_of(space, facets)
    if name in domain.tags and len(facets):
        return domain.is_tagged(name, corners.mean(axis=1))
    if name not in FACES or FACES[name][0] >= domain.dimension:
        return np.zeros(len(corners), bool)
    axis, upper = FACES[name]
    level = (domain.upper if upper else domain.lower)[axis]
    return np.abs(corners[..., axis] - level).max(axis=1) <= 1e-7 * domain.sides[axis]
