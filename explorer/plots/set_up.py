"""A picture of a survey's set-up."""

import numpy as np

from explorer.fem.geometry import Geometry
from explorer.fem.sides import corners_of
from explorer.model.conditions import Value
from explorer.model.survey import Survey
from explorer.support.arrays import Array

_CELLS = 40


def _held_edges(survey: Survey) -> Array:
    """The corners of the facets on which the first experiment gives u."""
    geometry = survey.geometry
    conditions = survey.experiments[0].conditions_on(geometry)
    edges = [np.zeros((0, survey.domain.dimension, survey.domain.dimension))]
    if survey.domain.bounded and survey.domain.dimension < 3:
        space = survey.domain.mesh(1 / _CELLS)
        sides = Geometry(survey.domain, survey.symmetry).sides(space, conditions)
        held = (name for name, each in conditions.items() if isinstance(each, Value))
        edges += [corners_of(space, sides[name]) for name in held]
    return np.concatenate(edges)


def held_boundary(survey: Survey) -> Array:
    return _held_edges(survey).mean(axis=1)


def held_lines(survey: Survey) -> tuple[Array, Array]:
    """As x and y, with gaps between the pieces. None if the whole boundary is held."""
    edges = _held_edges(survey)
    if len(survey.experiments[0].conditions_on(survey.geometry)) == 1:
        edges = edges[:0]
    x, y = np.concatenate([edges, np.nan * edges[:, :1]], axis=1).reshape(-1, 2).T
    return x, y
