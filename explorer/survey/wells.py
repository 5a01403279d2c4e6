"""One well, electrode or heater block: a rate at a place, and perhaps a body there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.fem.elements import Elements
from explorer.fem.fields.base import Field
from explorer.fem.fields.formulas import Formula
from explorer.fem.geometry import Wall
from explorer.support.arrays import Array
from explorer.support.errors import blaming
from explorer.support.typed import refusal
from explorer.survey.entries import Parser
from explorer.survey.readings import place_of
from explorer.survey.unknowns import Amount, FieldWriter, stored_amount

OF_A_BODY = ("storage", "resistance", "initial", "level")
_SWITCHES = ("start", "stop")
KEYS = ("rate", *_SWITCHES, *OF_A_BODY)
_OF_A_HELD_BODY = ("level", "resistance")
_GAUSS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2


@dataclass(frozen=True, kw_only=True)
class Well:
    """A rate at a place, which runs from `start` to `stop`. A positive rate raises u.

    With a `wall` it is a body of one level U. For the flow Q from it into the medium, storage·dU/dt
    = rate - Q, and U = u at the wall + resistance·Q. In a well these are the wellbore storage and
    the skin; at an electrode the resistance is the contact impedance. A body with a `level` is held
    at that U, whatever flow it takes.
    """

    at: tuple[float, ...]
    rate: Amount | None = None
    start: float = -np.inf
    stop: float = np.inf
    formulas: tuple[tuple[int, Formula], ...] = ()  # by axis, where a parameter moves it
    switches: tuple[tuple[str, Formula], ...] = ()  # "start" or "stop", where a parameter sets it
    name: str = ""
    screen: tuple[float, float] | None = None  # on the axis; without a wall, a line source
    wall: Wall | None = None
    storage: Amount | None = None
    resistance: Amount | None = None
    initial: Amount | None = None  # U at the start; else the medium's
    level: Amount | None = None

    def __post_init__(self) -> None:
        at = list(self.at)
        for axis, formula in self.formulas:
            at[axis] = float(formula(np.zeros(1))[0])
        object.__setattr__(self, "at", tuple(at))
        for key, formula in self.switches:
            object.__setattr__(self, key, float(formula(np.zeros(1))[0]))

    @property
    def in_words(self) -> str:
        """How messages name it after "The well"."""
        return repr(self.name[:40]) if self.name else f"at {place_of(self.at)}"

    @property
    def stored_place(self) -> list[float | str]:
        """Its coordinates, with the formula in place of each that a parameter moves."""
        texts = {axis: formula.text for axis, formula in self.formulas}
        return [texts.get(axis, coordinate) for axis, coordinate in enumerate(self.at)]

    def stored(self, write: FieldWriter) -> dict[str, Any]:
        """Those of the `KEYS` that it has, as a file holds them."""
        amounts = {key: getattr(self, key) for key in ("rate", *OF_A_BODY)}
        stored = {k: stored_amount(each, write) for k, each in amounts.items() if each is not None}
        times = {"start": self.start, "stop": self.stop}
        stored |= {key: time for key, time in times.items() if np.isfinite(time)}
        return stored | {key: formula.text for key, formula in self.switches}

    def at_rest(self) -> "Well":
        """The same body, with nothing to drive it."""
        undriven = replace(self, rate=None, initial=None, level=None)
        return replace(undriven, start=-np.inf, stop=np.inf, switches=())

    def pulse(self, elements: Elements) -> Array:
        """The load vector of a unit rate: in the body, at the point, or spread along the screen."""
        if self.wall is not None:
            return elements.inside(self.wall)
        if self.screen is None:
            return elements.point_load(self.at)
        nodes = elements.space.points
        breaks = np.unique(np.clip(nodes[nodes[:, 0] == 0, 1], *self.screen))
        heights = (breaks[:-1, None] + np.outer(np.diff(breaks), _GAUSS)).ravel()
        shares = np.diff(breaks).repeat(len(_GAUSS)) / (len(_GAUSS) * np.ptp(breaks))
        return shares @ elements.interpolation(np.column_stack([0 * heights, heights]))

    def check_order(self) -> None:
        """Refuses a well that stops before it starts."""
        if self.stop <= self.start:
            times = f"stops at {self.stop:g} and starts at {self.start:g}"
            raise refusal(f"The well {self.in_words} {times}. Let it stop after it starts.", "stop")

    def value_of(self, key: str) -> float:
        """The number that its known storage, resistance or initial level has at its place."""
        value = float(getattr(self, key)(np.array([self.at]))[0])
        if value < 0 and key in ("storage", "resistance"):
            cause = f"The {key} of the body {self.in_words} is {value:g}."
            raise refusal(f"{cause} Give 0 or more.", key)
        return value


def driven(well: Well, table: Mapping[str, Any], label: str, parser: Parser) -> Well:
    """Adds to a placed well its rate, its switches and all else that the `KEYS` give."""
    for key in (key for key in _SWITCHES if key in table):
        after = None if key == "start" else well.start if "start" in table else 0.0
        with blaming(key):
            time: Any = parser.time(table[key], f"{label}: {key}", after)
        if isinstance(time, Formula):
            well = replace(well, switches=(*well.switches, (key, time)))
        else:
            well = replace(well, **{key: time})
    given: dict[str, Any] = {}
    readers: dict[str, Callable[[Any, str], Any]] = {
        "rate": parser.amount,
        "storage": lambda value, name: parser.constant_in_time(value, name, False),
        "resistance": parser.constant_in_time,
        "initial": parser.start,
        "level": parser.amount,
    }
    if "level" in table and (
        others := [k for k in KEYS if k in table and k not in _OF_A_HELD_BODY]
    ):
        raise refusal(
            f"{label[0].upper()}{label[1:]} has both level and {others[0]}. "
            "A body that is held takes whatever flow that needs, all the time. Remove "
            'one of them; a measured flow is a sensor at { flux = "its name" }.',
            others[0],
        )
    for key in (key for key in readers if key in table):
        with blaming(key):
            given[key] = readers[key](table[key], f"{label}: {key}")
    is_switched = bool(table.keys() & _SWITCHES)
    well = replace(well, **given)
    well.check_order()
    if is_switched and isinstance(well.rate, Field) and "t" in well.rate.variables:
        raise refusal(
            f"The well {well.in_words} has a rate in t, and also a start or stop. "
            "Put those into the formula, as in where(10 < t < 20, …, 0).",
            "rate",
        )
    known = {k: well.value_of(k) for k in OF_A_BODY if isinstance(getattr(well, k), Field)}
    if well.initial is not None and (well.storage is None or known.get("storage") == 0):
        raise refusal(
            f"{label} has an initial level, but no storage to hold it. Give storage: for a well, "
            "the area of its casing.",
            "storage",
        )
    return well
