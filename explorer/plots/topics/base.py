"""What a topic is: a question about a recovery, which is answered by frames of plots.

A `Topic` is given a `Context` and yields `Frame`s, each of which replaces the one before. It knows
no widgets, so the app, the lessons and the tests all run the same code.
"""

import math
from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.plan import Source
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.settings import Settings
from explorer.plots.canvas import Canvas
from explorer.plots.spec import Plot
from explorer.tikhonov.recovery import silently

Move = tuple[Source, Settings] | Mapping[str, str]  # what to load next, or answers to give


@dataclass(frozen=True)
class Pick:
    """A point of a plot that stands for some settings."""

    x: float
    y: float
    settings: Settings


@dataclass(frozen=True)
class Offer:
    """A button under a frame, with what it does."""

    label: str
    move: Callable[[], Move]


@dataclass(frozen=True, eq=False)
class Film:
    """A sequence of pictures to play or to scrub through. `plots` gives the one of a number."""

    label: str
    count: int
    plots: Callable[[int], Sequence[Plot]]
    first: int  # to be shown
    counts_from: int = 0  # on its slider


@dataclass(frozen=True, eq=False)
class Frame:
    """What a topic shows at one moment: plots in a grid, a text, and what can be clicked."""

    plots: Sequence[Plot]
    columns: int = 2
    text: str = ""
    done: float = 1.0  # the fraction of the work
    picks: Mapping[int, Sequence[Pick]] = field(default_factory=dict)  # by number of the plot
    facts: Mapping[str, float] = field(default_factory=dict)  # what a lesson may make claims about
    offers: Mapping[int, Offer] = field(default_factory=dict)  # by plot; the last one is made
    # Its plots again, with another result marked as the present one.
    marking: Callable[[Result], Sequence[Plot]] | None = None
    on_click: Callable[[Plot, float, float], Move] | None = None  # in place of picks
    is_pointed_at: bool = False  # a click only points at something, so it needs no Undo
    film: Film | None = None
    table: bytes = b""  # a CSV file to download
    rows: Sequence[Sequence[str]] = ()  # a short table to show, with its header first
    about: str = ""  # what it is of, for its caption, if that is not the context's source

    @property
    def offer(self) -> Offer | None:
        """The offer that the frame makes, which is that of its last plot."""
        return self.offers[max(self.offers)] if self.offers else None


def source_of(result: Result) -> Source:
    """The source from which the result can be recovered again."""
    return result.example if result.example in EXAMPLES else result.problem or result.observed


def all_but(*varied: str) -> Callable[[Result], Hashable]:
    """What a study depends on if it sets those options itself: the values of all the others."""

    def others(result: Result) -> Hashable:
        settings = result.frozen
        return tuple(each for each in vars(settings).items() if each[0] not in varied)

    return others


@dataclass(frozen=True, eq=False)
class Context:
    """What a topic may use: the current result, a session for further runs, and their limits."""

    session: Session
    source: Source
    result: Result
    canvas: Canvas
    seeds: int = 5
    pinned: Mapping[str, Result] = field(default_factory=dict)
    trail: Sequence[tuple[float | None, ...]] = ()  # see `trail_chart`
    hints: bool = True  # False in a challenge, where the automatic α would give the game away
    most_nodes: int = 30_000  # of any mesh that a topic picks itself
    most_runs: int = 1000
    answers: Mapping[str, str] = field(default_factory=dict)  # to the topic's questions, as typed
    earlier: Sequence[Source] = ()  # what else the visitor has fitted
    experiment: int = 0  # the one that is shown

    def solve(self, settings: Settings) -> Generator[None, None, Result]:
        """Recovers from the same source with other settings, and pauses now and then."""
        return silently(self.session.run(self.source, settings))

    @property
    def frozen(self) -> Settings:
        """The current settings, with each α and each mesh that was used written out."""
        return self.result.frozen


Frames = Generator[Frame | None, None, None]  # None only offers a chance to pause or cancel


def needs_truth(result: Result) -> str | None:
    """The obstacle to a topic that compares with the true coefficients, if there is one."""
    return None if result.world else "This needs the true coefficients."


def needs_pair(result: Result) -> str | None:
    """The obstacle to a topic about a simulated pair of observations, if there is one."""
    if result.problem is not None and result.problem.experiment:
        return "This is about the paper's pair of observations."
    return needs_truth(result)


@dataclass(frozen=True)
class TextBox:
    """A question whose answer is typed."""

    label: str
    placeholder: str


@dataclass(frozen=True)
class Choice:
    """A question whose answer is one of some options, each under its label."""

    label: str
    options: Mapping[str, str]  # the first is the default


@dataclass(frozen=True)
class Knob:
    """A question whose answer is a number on a slider."""

    label: str
    ends: tuple[float, float]
    start: float
    is_logarithmic: bool = False

    def takes(self, answer: str | None) -> bool:
        """Whether the answer is a number that it can stand for, which may lie beyond the ends."""
        with suppress(ValueError):
            value = float(answer or "")
            return math.isfinite(value) and (value > 0 or not self.is_logarithmic)
        return False

    def read(self, answer: str | None) -> float:
        """The answer as a number, or else the start."""
        return float(answer) if answer and self.takes(answer) else self.start

    def value_at(self, share: float) -> float:
        """The value at a share of the way along the slider, from 0 to 1."""
        low, high = self.ends
        return low * (high / low) ** share if self.is_logarithmic else low + (high - low) * share

    def share_of(self, value: float) -> float:
        """How far along the slider a value lies, from 0 to 1."""
        low, high = self.ends
        if self.is_logarithmic:
            return math.log(value / low) / math.log(high / low)
        return (value - low) / (high - low)


Question = TextBox | Choice | Knob


@dataclass(frozen=True)
class Topic:
    """A question about a recovery, with what makes its frames and when it applies."""

    title: str
    explanation: str
    frames: Callable[[Context], Frames]
    obstacle: Callable[[Result], str | None] = lambda result: None  # why it does not apply
    example: str = "elliptic-1d"  # to which it applies
    method: str | None = None  # with which it does
    inside: int = 0  # its rank in the menu of topics that look inside one fit; a study has none
    on_demand: bool = False  # too slow to follow every move of a slider
    of_surveys: bool = False  # so no method makes it apply to the paper's pair
    questions: Callable[[Result], Mapping[str, Question]] = lambda result: {}
    seeded: bool = False  # it repeats its runs with several seeds
    # Beside the source. When this changes it is computed again, or if on demand, out of date.
    depends_on: Callable[[Result], Hashable] = lambda result: result
