"""A source f(x, t) that is spread over the domain."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from explorer.fem.elements import Elements
from explorer.fem.space import Space
from explorer.fields.base import Field
from explorer.model.separation import Shape
from explorer.model.sources.base import Source
from explorer.model.terms import FieldWriter, Parser, Site, Term
from explorer.support.arrays import Array

_LOST_PER_CELL = 2e-3  # of the whole source, at a grading of one
_FINE_ORDER = {1: 15, 2: 10, 3: 7}
_MOST_CHECKED_CELLS = {1: 100_000, 2: 100_000, 3: 40_000}


@dataclass(frozen=True)
class Distributed(Source):
    field: Field

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls(parser.field(value, "f"))

    def stored(self, write: FieldWriter) -> Any:
        return write(self.field)

    def load(self, site: Site, elements: Elements) -> list[Term]:
        points = elements.quadrature_points
        return site.terms(self.field, "f", lambda shape: elements.load(shape(points)), False)

    def too_coarse(self, site: Site, space: Space, grading: float) -> Array:
        marked = super().too_coarse(site, space, grading)
        if not self.field.variables - {"t"}:
            return marked
        for shape, _ in site.parts(self.field):
            marked |= loses_source(space, shape, grading)
        return marked


def loses_source(space: Space, shape: Shape, grading: float) -> Array:
    """The cells where a finer rule finds another integral. Split, they keep a narrow source."""
    if len(space.cells) > _MOST_CHECKED_CELLS[space.dimension]:
        return np.zeros(len(space.cells), bool)
    rules = (space.quadrature(order)[:2] for order in (4, _FINE_ORDER[space.dimension]))
    usual, fine = ((w * shape(x)).reshape(len(space.cells), -1) for x, w in rules)
    lost = np.abs(usual.sum(axis=1) - fine.sum(axis=1))
    return lost > _LOST_PER_CELL * grading**2 * np.abs(fine).sum()
