"""Wells: true point sources, around which the mesh is graded."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.fem.elements import Elements
from explorer.fem.space import Space
from explorer.fields.base import Field
from explorer.fields.formulas import Formula
from explorer.model.readings import place_of
from explorer.model.signals import Signal
from explorer.model.sources.base import Source
from explorer.model.terms import Amount, FieldWriter, Parser, Site, Term, stored_amount
from explorer.support.arrays import Array

_CORE = 0.6  # of the distance to the nearest sensor: within it, cells need not shrink further


@dataclass(frozen=True)
class Well:
    """A positive rate raises u. It runs from `start` to `stop`."""

    at: tuple[float, ...]
    rate: Amount
    start: float = -np.inf
    stop: float = np.inf
    formulas: tuple[tuple[int, Formula], ...] = ()  # by axis, where a parameter moves it

    def __post_init__(self) -> None:
        at = list(self.at)
        for axis, formula in self.formulas:
            at[axis] = float(formula(np.zeros(1))[0])
        object.__setattr__(self, "at", tuple(at))

    @property
    def stored_place(self) -> list[float | str]:
        texts = {axis: formula.text for axis, formula in self.formulas}
        return [texts.get(axis, coordinate) for axis, coordinate in enumerate(self.at)]

    @property
    def switches(self) -> dict[str, float]:
        times = {"start": self.start, "stop": self.stop}
        return {key: time for key, time in times.items() if np.isfinite(time)}


@dataclass(frozen=True)
class Wells(Source):
    wells: tuple[Well, ...]

    @classmethod
    def parse(cls, value: Any, parser: Parser) -> Self:
        tables = value if isinstance(value, list | tuple) else [value]
        if len(tables) > limits.WELLS:
            raise InputError(
                f"There are {len(tables):,} wells, and the limit is {limits.WELLS}. "
                "Merge neighbours, or give their sum as f."
            )
        return cls(tuple(_well(each, f"well {k}", parser) for k, each in enumerate(tables, 1)))

    def stored(self, write: FieldWriter) -> Any:
        return [
            {"at": well.stored_place, "rate": stored_amount(well.rate, write), **well.switches}
            for well in self.wells
        ]

    @property
    def points(self) -> list[tuple[float, ...]]:
        return [well.at for well in self.wells]

    def load(self, site: Site, elements: Elements) -> list[Term]:
        start, end, terms = site.experiment.start, site.end, list[Term]()
        for number, well in enumerate(self.wells, start=1):
            place = np.array([well.at])
            pulse = elements.interpolation(place).toarray()[0]
            name = "rate" if len(self.wells) == 1 else f"rate{number}"
            own = site.terms(well.rate, name, lambda shape: pulse * shape(place), False)  # noqa: B023
            if well.start > start or well.stop < end:
                running = Signal.switched(start, end, well.start, well.stop)
                own = [replace(term, signal=running) for term in own]
            terms += own
        return terms

    def too_coarse(self, site: Site, space: Space, grading: float) -> Array:
        marked = super().too_coarse(site, space, grading)
        if space.dimension == 1:  # there u has only a kink, and a node on it is enough
            return marked
        sizes = (space.volumes * (2, 6)[space.dimension - 2]) ** (1 / space.dimension)
        sensors = site.experiment.readings.points, site.readings.points
        for at in self.points:
            nearest = min(np.linalg.norm(each - at, axis=1).min() for each in sensors)
            distances = np.linalg.norm(space.centres - at, axis=1)
            marked |= sizes > grading * np.maximum(distances, _CORE * nearest)
        return marked


def _well(value: Any, name: str, parser: Parser) -> Well:
    table = parser.table(value, name, ("at", "rate", "start", "stop"))
    for key in ("at", "rate"):
        if key not in table:
            raise InputError(f"{name} has no {key}. Write it as {{ at = [0, 0], rate = -1 }}.")
    times = {"start": parser.time(table["start"], f"{name}: start")} if "start" in table else {}
    if "stop" in table:
        times["stop"] = parser.time(table["stop"], f"{name}: stop", times.get("start", 0.0))
    at, rate = parser.point(table["at"], name), parser.amount(table["rate"], f"{name}: rate")
    formulas = tuple(parser.coordinate_formulas(table["at"], name).items())
    well = Well(at, rate, **times, formulas=formulas)
    if well.stop <= well.start:
        raise InputError(
            f"The well at {place_of(at)} stops at {well.stop:g} and starts at {well.start:g}. "
            "Let it stop after it starts."
        )
    if times and isinstance(rate, Field) and "t" in rate.variables:
        raise InputError(
            f"The well at {place_of(at)} has a rate in t, and also a start or stop. "
            "Put those into the formula, as in where(10 < t < 20, …, 0)."
        )
    return well
