"""What a method is, what it is asked, and what it may remember."""

from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Protocol, TypeVar

import numpy as np

from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField, Projection
from explorer.fem.space import Space
from explorer.support.arrays import Array
from explorer.support.errors import InputError
from explorer.survey.survey import Survey
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.optimizers import Optimizer
from explorer.tikhonov.penalties import PenaltyKind
from explorer.tikhonov.preconditioner import Workspace
from explorer.tikhonov.recovery import Iterate, Recovery, StepOutcome


@dataclass(frozen=True, eq=False, kw_only=True)
class FitOptions:
    """None leaves the choice to the data."""

    alpha1: float | None
    alpha2: float | None
    h: float | None
    H: float | None
    penalty: PenaltyKind
    max_iterations: int | None
    D_boundary: Field | None
    sigma_boundary: Field | None
    finest_h: float  # no mesh that a method picks itself is finer
    most_unknowns: int  # of a dense matrix
    # The constants of a fit that differs only by a small flaw, which spare it most of the search.
    near: Mapping[Any, float] = field(default_factory=dict)

    def options_alone(self) -> "FitOptions":
        """Without what a subclass adds, such as a session's caches."""
        return FitOptions(**{each.name: getattr(self, each.name) for each in fields(FitOptions)})


def known_potential(on_boundary: Field, points: Array) -> Array:
    values = on_boundary(points)
    if values.min() < -1e-12 * np.abs(values).max():
        raise InputError(f"σ on the boundary falls to {values.min():.3g}. Keep it at 0 or more.")
    return np.maximum(values, 0)


def known_diffusion(on_boundary: Field, points: Array) -> Array:
    values = on_boundary(points)
    if not values.min() > 0:
        raise InputError(f"D on the boundary falls to {values.min():.3g}. Keep it above 0.")
    return values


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
