"""u = g on a side: Dirichlet's condition."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from explorer.fields.base import Field
from explorer.model.conditions.base import Condition
from explorer.model.separation import Shape
from explorer.model.terms import Amount, FieldWriter, Parser, Side, Term, stored_amount
from explorer.support.arrays import Array


@dataclass(frozen=True)
class Value(Condition):
    g: Amount

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls(parser.amount(value, "value"))

    def stored(self, write: FieldWriter) -> Any:
        value = stored_amount(self.g, write)
        plain = isinstance(self.g, Field) and not isinstance(value, dict)
        return value if plain else {"value": value}

    @property
    def holds_the_level(self) -> bool:
        return True

    def fixed(self, side: Side) -> Array:
        return side.facets.nodes

    def values(self, side: Side) -> list[Term]:
        def at_nodes(shape: Shape) -> Array:
            values = np.zeros(side.elements.size)
            values[side.facets.nodes] = shape(side.elements.points[side.facets.nodes])
            return values

        return side.site.terms(self.g, f"value_{side.name}", at_nodes, True)
