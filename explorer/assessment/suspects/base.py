"""What a suspect is: ways in which a survey's description may be wrong."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer.assessment.examination import Examination
from explorer.inference.intervals import Constant
from explorer.model.survey import Survey
from explorer.support.arrays import Array
from explorer.support.formatting import short


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    """Another one. `survey` is None if the equation cannot hold it."""

    text: str  # a noun phrase that can follow "with"
    survey: Survey | None = None
    size: tuple[str, float] | None = None  # the constant for the {} in the text, and its estimate
    digits: int = 2  # of that constant
    is_determined: bool = True  # else a fit would end anywhere along a valley

    def in_words(self, fitted: Mapping[str, Constant]) -> str:
        if self.size is None:
            return self.text
        name, estimate = self.size
        return self.text.format(short(float(fitted.get(name, estimate)), self.digits))


@dataclass(frozen=True, eq=False, kw_only=True)
class Flaw:
    """It adds columns·θ to the readings. `describe` gets the θ that fits."""

    columns: Any  # dense or sparse, with a row for each spot
    largest: float  # its plausible effect, as a share of the signal
    describe: Callable[[Array], Description]
    most: float = np.inf  # the largest θ that makes sense, however little it does
    is_positive: bool = False  # its one θ cannot be negative


# One that is too large to be linear gives a description, which only a fit can test.
Suspect = Callable[[Examination], Iterable[Flaw | Description]]
