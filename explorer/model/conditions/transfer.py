"""-D·∂u/∂n = k(u - ambient) on a side: Robin's condition, or Newton's law of cooling."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from explorer.fields.base import Field
from explorer.model.conditions.base import Condition
from explorer.model.terms import Amount, FieldWriter, Parser, Side, Term, stored_amount


@dataclass(frozen=True)
class Transfer(Condition):
    k: Amount

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls(parser.constant_in_time(value, "transfer"))

    def stored(self, write: FieldWriter) -> Any:
        return {"transfer": stored_amount(self.k, write)}

    @property
    def holds_the_level(self) -> bool:
        k = self.k
        return not isinstance(k, Field) or bool(k.variables) or bool(k(np.zeros((1, 1)))[0])

    def entries(self, side: Side) -> list[Term]:
        assemble = partial(side.mass_entries, name="transfer")
        return side.site.terms(self.k, f"transfer_{side.name}", assemble, True)
