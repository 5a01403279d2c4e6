"""What a method of recovery is, what it is asked, and what it may remember."""

from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from explorer.fem.domains import Domain
from explorer.fem.fields.base import Field
from explorer.fem.functions import DiscreteField, Projection
from explorer.fem.space import Space
from explorer.support.arrays import Array
from explorer.support.caching import Cache
from explorer.survey.survey import Survey
from explorer.tikhonov.least_squares import Workspace
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.optimizers import Optimizer
from explorer.tikhonov.penalties import PenaltyKind
from explorer.tikhonov.problem import Solving
from explorer.tikhonov.recovery import Iterate, Recovery

CHOSEN_PARAMETERS = ("alpha1", "alpha2", "h", "H", "tau")  # by the user, a rule or the data
_SMALLEST_WARM_MESH = 900  # below it a cold start is instant, and shows the whole descent
_NEARBY = 12  # a start helps if its α and noise are within this factor

Value = TypeVar("Value")
# It may offer a whole recovery on a coarser mesh first. None is a chance to pause or cancel.
Run = Generator[Iterate | Recovery | None, None, Recovery]


class Meshes:
    """A cache of meshes, and of the projections of readings onto them. Threads may share it."""

    def __init__(self) -> None:
        self._spaces = Cache(1.2e6, lambda space: len(space.cells) + 10**4)
        self._projections = Cache(2e6, lambda entry: len(entry[0]) + 10**4)

    def space(self, domain: Domain, h: float) -> Space:
        """Returns the linear elements of size h on the domain."""
        return self._spaces.get((domain, round(1 / h)), lambda: domain.mesh(h))

    def projection(self, space: Space, points: Array) -> Projection:
        """Returns the map from values at the points to a function in the space."""
        # The entry keeps `points` alive, so that their id stays theirs.
        key = space.key, id(points)
        return self._projections.get(key, lambda: (points, Projection(space, points)))[1]


class DataKeys(NamedTuple):
    """The keys by which a memory recognises a set of data, or one that is much like it."""

    domain: Domain
    exact: Hashable  # equal only for the very same data
    draw: Hashable  # equal for all that have the same draw of noise, at any size
    truth: Hashable = None
    noise: float = 1.0


class Memory:
    """What one user's earlier recoveries have left behind. It saves time, at the same accuracy.

    It holds factorisations, finished steps and, if it is `warm`, answers from which nearby problems
    can start. A method gets the view that `about` makes, which looks only among the entries for
    its own data. A new memory is empty, so a recovery with one is repeatable.
    """

    _data: DataKeys
    _meshes: Meshes

    def __init__(self, warm: bool = False, share: float = 1.0) -> None:
        """`share` scales the room that it may take."""
        self.minimisations = {"q": 0, "sigma": 0}  # how many it could not spare
        self.is_warm = warm
        self._workspaces = Cache(3 if share == 1 else 2)
        self._kept = Cache(6)
        self._steps = Cache(share * 2e6, lambda outcome: 1e4 + outcome.stored_values)
        self._answers: dict[str, tuple[Hashable, Array, DiscreteField]] = {}
        self._left = Cache(1)

    def about(self, data: DataKeys, meshes: Meshes) -> "Memory":
        """Returns a view for these data, which shares all entries with this memory."""
        view = copy(self)
        view._data = data
        view._meshes = meshes
        return view

    def space(self, h: float) -> Space:
        return self._meshes.space(self._data.domain, h)

    def projection(self, space: Space, points: Array) -> Projection:
        return self._meshes.projection(space, points)

    def workspace(self, space: Space) -> Workspace:
        return self._workspaces.get(space.key, lambda: Workspace(space))

    def kept(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Computes, at most once, something that depends on the data and on `key` alone."""
        return self._kept.get((self._data.exact, key), compute)

    def knows(self, key: Hashable, how: Minimization) -> bool:
        """Tells whether `step` would have nothing to compute."""
        return self._steps.find((self._data.exact, key, how)) is not None

    def step(
        self, unknown: str, key: Hashable, how: Minimization, run: Callable[[], Solving]
    ) -> Solving:
        """Replays the minimisation for `unknown` if it was done before, and else runs it."""
        data = self._data.exact
        if (outcome := self._steps.find((data, key, how))) is None:
            self.minimisations[unknown] += 1
            outcome = yield from run()
            self._steps.put((data, key, how), outcome)
            if how.alpha is None and how.rule == "auto":  # fixing that α must not repeat the step
                self._steps.put((data, key, replace(how, alpha=outcome.alpha)), outcome)
        else:
            yield from outcome.step.iterates
        if outcome.step.converged and not outcome.warnings and how.alpha is not None:
            self._answers[unknown] = (*self._situation(how), outcome.fields[unknown])
        return outcome

    def warm_start(self, unknown: str, how: Minimization, h: float) -> DiscreteField | None:
        """Returns the last answer for `unknown`, if that was of a nearby problem."""
        is_large = self._data.domain.node_count(h) >= _SMALLEST_WARM_MESH
        if not (self.is_warm and is_large and how.may_start_anywhere and unknown in self._answers):
            return None
        family, place = self._situation(how)
        its_family, its_place, answer = self._answers[unknown]
        is_near = np.abs(np.log(place / its_place)).max() < np.log(_NEARBY)
        return answer if family == its_family and is_near else None

    def _situation(self, how: Minimization) -> tuple[Hashable, Array]:
        """Returns what a problem must share with its start; and α and δ, which may differ."""
        data = self._data
        family = data.truth, data.draw, replace(how, alpha=None)
        return family, np.array([how.alpha or 1.0, data.noise])

    def leave(self, kind: Hashable, thing: Any) -> None:
        """Leaves one thing for the next recovery, in place of what was left before."""
        if self.is_warm:
            self._left.put((self._data.draw, kind), thing)

    def earlier(self, kind: Hashable) -> Any:
        """Returns what was left under `kind` for data with the same draw of noise, or None."""
        return self._left.find((self._data.draw, kind)) if self.is_warm else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """All that a method is given: the data, and what the user or an a priori rule has fixed.

    Where a parameter is None, the method chooses it from the data.
    """

    survey: Survey
    memory: Memory
    alpha1: float | None
    alpha2: float | None
    h: float | None
    H: float | None
    tau: float | None
    order: int
    penalty: PenaltyKind
    penalty_sigma: PenaltyKind | None  # if σ has another
    optimizer: Optimizer
    tolerance: float
    max_iterations: int | None
    D_boundary: Field | None
    sigma_boundary: Field | None
    drops_outliers: bool
    finest_h: float  # no mesh that a method picks itself is finer
    most_nodes: int  # of such a mesh
    most_unknowns: int  # of a dense matrix
    # The constants of a fit that differs only by a small flaw, which spare it most of the search.
    near: Mapping[Any, float] = field(default_factory=dict)
    rules: Mapping[str, str] = field(default_factory=dict)  # for an α, if other than auto
    own: Mapping[str, Any] = field(default_factory=dict)  # values of the method's `options`

    def penalty_of(self, name: str) -> PenaltyKind:
        """Returns the penalty of the coefficient with that name."""
        return (self.penalty_sigma if name == "sigma" else None) or self.penalty

    def minimization(self, name: str) -> Minimization:
        """Says how to minimise the Tikhonov functional of "D" or of "sigma"."""
        weight = "alpha1" if name == "D" else "alpha2"
        alpha, rule = getattr(self, weight), self.rules.get(weight, "auto")
        effort = self.optimizer, self.tolerance, self.max_iterations
        return Minimization(alpha, self.penalty_of(name), *effort, rule)


@dataclass(frozen=True)
class Functional:
    """One minimisation in LaTeX, in which <1> and <2> stand for the weighted penalties."""

    title: str
    lines: Sequence[str]
    penalized: dict[int, str]  # by the number of the weight: what its penalty acts on


@dataclass(frozen=True, eq=False, kw_only=True)
class Method:
    """A way to recover the coefficients, with what the settings and the app must know of it.

    `recover` takes a request and yields iterates until it returns a recovery. That gives the
    history, live curves and cancellation without any callback.
    """

    recover: Callable[[Request], Run]
    functionals: Sequence[Functional] = ()
    penalty: str = "gradient"  # unless the user chooses
    # Those that a sweep or a slider holds still while another moves.
    parameters: tuple[str, ...] = CHOSEN_PARAMETERS
    ignores: tuple[str, ...] = ()  # settings
    ruled: tuple[str, ...] = ()  # the parameters for which the a priori rules are made
    proven: tuple[str, ...] = ()  # the coefficients whose errors the paper's theorems bound
    options: Mapping[str, Any] = field(default_factory=dict)  # of a user's method, with defaults
    takes_classical_rules: bool = True  # for α, beside auto
    takes_surveys: bool = False  # else it gets only the paper's pair
