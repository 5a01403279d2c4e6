"""-D·∂u/∂n = s·∂u/∂t on a side: a water table with its specific yield, or a thin plate."""

from dataclasses import dataclass
from typing import Any, Self

from explorer.fields.base import Field
from explorer.model.conditions.base import Condition
from explorer.model.separation import uniform
from explorer.model.terms import Amount, FieldWriter, Number, Parser, Side, Term, stored_amount


@dataclass(frozen=True)
class Storage(Condition):
    """Experiments share a fitted one, since it belongs to the medium."""

    s: Amount

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls(parser.constant_in_time(value, "storage", may_fit_zero=False))

    def stored(self, write: FieldWriter) -> Any:
        return {"storage": stored_amount(self.s, write)}

    def storages(self, side: Side) -> list[Term]:
        if isinstance(self.s, Field):
            return [Term(side.mass_entries(self.s, "storage"))]
        unknown = Number.of(f"storage_{side.name}", self.s)
        return [Term(side.mass_entries(uniform, "storage"), None, unknown)]
