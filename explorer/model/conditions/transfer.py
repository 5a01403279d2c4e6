"""-D·∂u/∂n = k(u - ambient) on a side: Robin's condition, or Newton's law of cooling."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from explorer.errors import InputError
from explorer.fields.base import Field
from explorer.model.conditions.base import Condition
from explorer.model.separation import Shape
from explorer.model.sought import Sought, check_positive
from explorer.model.terms import Amount, FieldWriter, Parser, Side, Term, stored_amount
from explorer.support.arrays import Array


@dataclass(frozen=True)
class Transfer(Condition):
    k: Amount

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        k = parser.amount(value, "transfer")
        if isinstance(k, Field) and "t" in k.variables:
            raise InputError("transfer depends on t. Remove the t, or split the experiment.")
        if isinstance(k, Sought):
            check_positive(k, "transfer", may_be_zero=True)
        return cls(k)

    def stored(self, write: FieldWriter) -> Any:
        return {"transfer": stored_amount(self.k, write)}

    @property
    def holds_the_level(self) -> bool:
        k = self.k
        return not isinstance(k, Field) or bool(k.variables) or bool(k(np.zeros((1, 1)))[0])

    def entries(self, side: Side) -> list[Term]:
        def assemble(shape: Shape) -> Array:
            values = shape(side.facets.quadrature_points)
            if values.min() < 0:
                raise InputError(
                    f"The transfer on the side {side.name!r} is {values.min():.3g}. Give 0 or more."
                )
            return side.facets.mass_entries(values)

        return side.site.terms(self.k, f"transfer_{side.name}", assemble, True)
