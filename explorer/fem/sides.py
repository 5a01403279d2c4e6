"""Parts of a domain's boundary, by name."""

from collections.abc import Iterable

import numpy as np

from explorer.errors import InputError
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


def _covered(domain: Domain, space: Space, name: str) -> Array:
    """A mask over the boundary facets. A mesh's own name wins over that of a face."""
    mesh = space.mesh
    corners = space.points[mesh.facets[:, mesh.boundary_facets()].T]
    if name in domain.tags:
        return domain.is_tagged(name, corners.mean(axis=1))
    if name not in FACES or FACES[name][0] >= domain.dimension:
        return np.zeros(len(corners), bool)
    axis, upper = FACES[name]
    level = (domain.upper if upper else domain.lower)[axis]
    return np.abs(corners[..., axis] - level).max(axis=1) <= 1e-7 * domain.sides[axis]


def side_names(domain: Domain) -> list[str]:
    """Those that the domain has, without `rest`."""
    if not domain.bounded:
        return []
    space = domain.mesh(1 / 2)
    names = dict.fromkeys([*domain.tags, *FACES])
    return [name for name in names if _covered(domain, space, name).any()]


def divide_boundary(domain: Domain, space: Space, names: Iterable[str]) -> dict[str, Array]:
    """The numbers of the facets on each named side, and on the `rest` if any are left."""
    facets, sides = space.mesh.boundary_facets(), dict[str, Array]()
    for name in names:
        if name == REST:
            continue
        covered = _covered(domain, space, name)
        if not covered.any():
            raise InputError(
                f"The domain has no side {name[:40]!r}. "
                f"Use one of {', '.join([*side_names(domain), REST])}."
            )
        for other, taken in sides.items():
            if (covered & taken).any():
                raise InputError(
                    f"The sides {other!r} and {name!r} overlap. Give a condition for one of them."
                )
        sides[name] = covered
    sides[REST] = ~np.any([np.zeros(len(facets), bool), *sides.values()], axis=0)
    return {name: facets[covered] for name, covered in sides.items() if covered.any()}
