"""What a method is, what it is asked, and what it may remember."""

from collections.abc import Callable, Generator, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from explorer.fem.functions import DiscreteField, Projection
from explorer.fem.space import Space
from explorer.joint.priors import FitOptions
from explorer.support.arrays import Array
from explorer.survey.survey import Survey
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.optimizers import Optimizer
from explorer.tikhonov.preconditioner import Workspace
from explorer.tikhonov.recovery import Iterate, Recovery, StepOutcome

Value = TypeVar("Value")
StepRun = Generator[Iterate, None, StepOutcome]
# It may offer a whole recovery on a coarser mesh first. None is a chance to pause or cancel.
Run = Generator[Iterate | Recovery | None, None, Recovery]

CHOSEN_PARAMETERS = ("alpha1", "alpha2", "h", "H", "tau")  # by the user, a rule or the data


class Memory(Protocol):
    """Of earlier recoveries from the same data. It saves time, at the same accuracy."""

    def space(self, h: float) -> Space: ...

    def projection(self, space: Space, points: Array) -> Projection: ...

    def workspace(self, space: Space) -> Workspace: ...

    def kept(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Something that depends on the data and on `key` alone."""

    def knows(self, key: Hashable, how: Minimization) -> bool:
        """Whether `step` would have nothing to compute."""

    def step(self, unknown: str, key: Hashable, how: Minimization, run: StepRun) -> StepRun:
        """Replays the minimisation for `unknown` if it was done before, and else runs it."""

    def warm_start(self, unknown: str, how: Minimization, h: float) -> DiscreteField | None:
        """The answer to a nearby problem."""

    def leave(self, kind: Hashable, make: Callable[[], Any]) -> None:
        """Something for the next recovery, if that may use it."""

    def earlier(self, kind: Hashable) -> Any:
        """What was left under `kind`, for these data or ones with the same draw of noise."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Request(FitOptions):
    """The data, and what the user or an a priori rule has fixed. None leaves it to the data."""

    survey: Survey
    memory: Memory
    tau: float | None
    order: int
    optimizer: Optimizer
    tolerance: float
    drops_outliers: bool
    most_nodes: int  # of a mesh that the data choose

    def minimization(self, alpha: float | None) -> Minimization:
        return Minimization(
            alpha, self.penalty, self.optimizer, self.tolerance, self.max_iterations
        )


@dataclass(frozen=True)
class Functional:
    """One minimisation in LaTeX, in which <1> and <2> stand for the weighted penalties."""

    title: str
    lines: Sequence[str]
    penalized: dict[int, str]  # by the number of the weight: what its penalty acts on


@dataclass(frozen=True, eq=False, kw_only=True)
class Method:
    recover: Callable[[Request], Run]
    functionals: Sequence[Functional] = ()
    penalty: str = "gradient"  # unless the user chooses
    # Those that a sweep or a slider holds still while another moves.
    parameters: tuple[str, ...] = CHOSEN_PARAMETERS
    ignores: tuple[str, ...] = ()  # settings
    ruled: tuple[str, ...] = ()  # the parameters for which the a priori rules are made
    proven: tuple[str, ...] = ()  # the coefficients whose errors the paper's theorems bound
    takes_surveys: bool = False  # else it gets only the paper's pair
