"""The mesh on which a survey is simulated."""

from collections.abc import Sequence

import numpy as np

from explorer.arrays import Array
from explorer.fem.refinement import refined, with_nodes
from explorer.fem.space import Space
from explorer.model.terms import Site

_MOST_NODES = {1: 20_000, 2: 40_000, 3: 6_000}


def mesh_for(sites: Sequence[Site], h: float, grading: float, reach: float = np.inf) -> Space:
    """Of size h, but near a small source no cell is larger than `grading` times its distance.

    On the plane, u is taken to be undisturbed beyond `reach`.
    """
    domain = sites[0].domain
    space = domain.whole_mesh(h, grading, reach)
    if domain.dimension == 1:
        # u has a kink at a well, and a measured end lies at the outermost sensor.
        places = [site.experiment.wells[:, 0] for site in sites]
        for x in (each.experiment.readings.points for each in sites if not each.experiment.steady):
            places.append(np.array([x.min(), x.max()]))
        space = with_nodes(space, np.concatenate(places))

    def too_coarse(space: Space) -> Array:
        marked = np.zeros(len(space.cells), bool)
        for site in sites:
            for source in site.experiment.sources.values():
                marked |= source.too_coarse(site, space, grading)
        return marked

    return refined(space, too_coarse, _MOST_NODES[domain.dimension])
