"""What a suspect is: ways in which a survey's description may be wrong."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from explorer.joint.uncertainty import Constant
from explorer.support.arrays import Array
from explorer.support.formatting import short
from explorer.survey.survey import Survey
from explorer.survey.units import Labels
from explorer.verdicts.examination import Examination
from explorer.verdicts.thresholds import OF_THE_MODEL

Limits = tuple[Any, Any]  # the least and the most that can be: numbers, or one for each column
POSITIVE = (0.0, np.inf)


def measure(labels: Labels, value: float, name: str, digits: int = 2) -> str:
    """Writes a value, with the unit of that name if the survey has units."""
    return labels.with_unit(short(value, digits), name)


def is_an_aquifer(labels: Labels) -> bool:
    """Tells whether c is the water that the ground stores, in units that suit that."""
    return labels.subject == "groundwater" and labels.has_capacity and bool(labels.word("c"))


def has_a_storativity(labels: Labels) -> bool:
    """Tells whether c is a share of the aquifer's volume, and so cannot exceed 1."""
    return is_an_aquifer(labels) and labels.dimension < 3 and not labels.unit("c")


def is_within(limits: Limits, sizes: Array | float) -> bool:
    """Tells whether all sizes lie within the limits."""
    return bool(np.all((limits[0] <= sizes) & (sizes <= limits[1])))


@dataclass(frozen=True, eq=False)
class Description:
    """Another description of the survey. Its `survey` is None if the equation cannot hold it."""

    text: str  # a noun phrase that can follow "with"
    survey: Survey | None = None
    size: tuple[str, float] | None = None  # the constant for the {} in the text, and its estimate
    digits: int = 2  # of that constant
    ways: tuple[str, str] | None = None  # words that follow that size, in place of - and +
    unknowns: int = 0  # that it is charged for, where no linear estimate gives Occam's factor
    is_determined: bool = True  # else a fit would end anywhere along a valley
    limits: Mapping[str, Limits] = field(default_factory=dict)  # of constants that its fit adds

    def allows(self, fitted: Mapping[str, Constant]) -> bool:
        """Tells whether the constants that its fit has found are physically possible."""
        own = self.limits.keys() & fitted.keys()
        return all(is_within(self.limits[name], fitted[name].value) for name in own)

    def in_words(self, fitted: Mapping[str, Constant], labels: Labels) -> str:
        """Fills in its text with the fitted size, or else with the linear estimate of that."""
        if self.size is None:
            return self.text
        name, estimate = self.size
        size = float(fitted.get(name, estimate))
        words = measure(labels, abs(size) if self.ways else size, name, self.digits)
        way = f" {self.ways[size > 0]}" if self.ways else ""
        return self.text.replace("{}", words + way, 1)


@dataclass(frozen=True, eq=False)
class Flaw:
    """A fault that adds columns·θ to the readings, for some unknown numbers θ.

    `describe` gets the θ that fits, within its `limits`, and says what the survey should have been.
    """

    columns: Any  # dense or sparse, with a row for each reading
    describe: Callable[[Array], Description]
    largest: float = OF_THE_MODEL  # its plausible effect, as a share of the signal
    most: float = np.inf  # the largest θ that is expected, however little it does
    limits: Limits = (-np.inf, np.inf)  # of θ

    @property
    def is_positive(self) -> bool:
        """Whether it has one θ, which cannot be negative."""
        return bool(np.min(self.limits[0]) >= 0)

    @property
    def widest_prior(self) -> float:
        """The largest standard deviation that θ is given beforehand."""
        return min(self.most, float(np.abs(self.limits).max()))


# One that is too large to be linear gives a description, which only a fit can test.
# Any flaws that it gives beside that serve the intervals alone.
Suspect = Callable[[Examination], Iterable[Flaw | Description]]
