"""What a boundary condition is."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from explorer.model.terms import FieldWriter, Parser, Side, Term
from explorer.support.arrays import Array


class Condition(ABC):
    """In a file it is `{ key = value }`, or the key alone, for its key in `CONDITIONS`."""

    takes_a_value = True

    @classmethod
    @abstractmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        """`value` is None for the key alone."""

    @abstractmethod
    def stored(self, write: FieldWriter) -> Any:
        """As a file holds it, with its key."""

    @property
    def holds_the_level(self) -> bool:
        """Whether it makes a steady state unique even if σ = 0."""
        return False

    def fixed(self, side: Side) -> Array:
        """A mask of the nodes at which it gives u: a Dirichlet condition."""
        return np.zeros(side.elements.size, bool)

    def values(self, side: Side) -> list[Term]:
        """u at those nodes."""
        return []

    def entries(self, side: Side) -> list[Term]:
        """What it adds to the matrix that acts on u - ambient. An unknown factor stays ≥ 0."""
        return []

    def storages(self, side: Side) -> list[Term]:
        """What it adds to the matrix that acts on ∂u/∂t. An unknown factor stays positive."""
        return []

    def load(self, side: Side) -> list[Term]:
        return []

    def spent(self, side: Side) -> Array:
        """A mask of the readings that it uses up, or for whose times it knows nothing."""
        return np.zeros(len(side.site.experiment.readings.values), bool)
