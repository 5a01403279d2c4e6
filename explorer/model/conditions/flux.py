"""D·∂u/∂n = q on a side, so that a positive q flows in: Neumann's condition."""

from dataclasses import dataclass
from typing import Any, Self

from explorer.model.conditions.base import Condition
from explorer.model.terms import Amount, FieldWriter, Parser, Side, Term, stored_amount


@dataclass(frozen=True)
class Flux(Condition):
    q: Amount

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls(parser.amount(value, "flux"))

    def stored(self, write: FieldWriter) -> Any:
        return {"flux": stored_amount(self.q, write)}

    def load(self, side: Side) -> list[Term]:
        facets, name = side.facets, f"flux_{side.name}"
        return side.site.terms(
            self.q, name, lambda shape: facets.load(shape(facets.quadrature_points)), True
        )


@dataclass(frozen=True)
class NoFlux(Condition):
    """The natural condition of the weak form, so it adds nothing."""

    takes_a_value = False

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        return cls()

    def stored(self, write: FieldWriter) -> Any:
        return "no-flux"
