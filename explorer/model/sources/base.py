"""What a source is."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from explorer.fem.elements import Elements
from explorer.fem.geometry import Focus
from explorer.fem.space import Space
from explorer.model.terms import FieldWriter, Parser, Site, Term
from explorer.support.arrays import Array

if TYPE_CHECKING:
    from explorer.model.sources.well import Well


class Source(ABC):
    """A part of f. Its key in `SOURCES` is its key in an experiment's table."""

    @classmethod
    @abstractmethod
    def parse(cls, value: Any, parser: Parser) -> Self: ...

    @abstractmethod
    def stored(self, write: FieldWriter) -> Any:
        """What `parse` reads back."""

    @abstractmethod
    def load(self, site: Site, elements: Elements) -> list[Term]:
        """(f, v) for each shape function v."""

    @property
    def wells(self) -> tuple["Well", ...]:
        """Its wells, electrodes or blocks."""
        return ()

    def foci(self, site: Site, grading: float) -> list[Focus]:
        """Towards which a mesh with a symmetry should shrink."""
        return []

    def too_coarse(self, site: Site, space: Space, grading: float) -> Array:
        """A mask of the cells that it wants split. A smaller `grading` asks for more."""
        return np.zeros(len(space.cells), bool)
