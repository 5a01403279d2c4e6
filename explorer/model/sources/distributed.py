"""A source f(x, t) that is spread over the domain."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from explorer.arrays import Array
from explorer.fem.elements import Elements
from explorer.fem.space import Space
from explorer.fields.base import Field
from explorer.model.sources.base import Source
from explorer.model.terms import FieldWriter, Parser, Site, Term

_LOST_PER_CELL = 2e-3  # of the whole source, at a grading of one
_FINE_ORDER = {1: 15, 2: 10, 3: 7}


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
        """Where a finer rule finds another integral, so that a narrow source keeps its total."""
        marked = super().too_coarse(site, space, grading)
        if not self.field.variables - {"t"}:
            return marked
        rules = [space.quadrature(order)[:2] for order in (4, _FINE_ORDER[space.dimension])]
        for shape, _ in site.parts(self.field):
            usual, fine = ((w * shape(x)).reshape(len(marked), -1) for x, w in rules)
            lost = np.abs(usual.sum(axis=1) - fine.sum(axis=1))
            marked |= lost > _LOST_PER_CELL * grading**2 * np.abs(fine).sum()
        return marked
