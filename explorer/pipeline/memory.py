"""What one user's earlier recoveries leave behind: finished steps, and starts for nearby ones."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.fem.functions import DiscreteField, Projection
from explorer.fem.space import Space
from explorer.pipeline.store import Data, Simulated, Store
from explorer.support.arrays import Array
from explorer.support.caching import Cache
from explorer.tikhonov.method import StepRun, Value
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.preconditioner import Workspace
from explorer.tikhonov.recovery import StepOutcome

_SMALLEST_WARM_MESH = 900  # below it a cold start is instant, and shows the whole descent
_NEARBY = 12  # a start helps if its α and noise are within this factor


@dataclass(frozen=True, eq=False)
class _Earlier:
    """A converged answer, with what it must share with a problem to serve as its start."""

    family: Hashable
    place: tuple[float, float]  # α and δ
    answer: DiscreteField


class Caches:
    def __init__(self, warm: bool, share: float = 1.0) -> None:
        self.warm = warm
        self.workspaces = Cache(3 if share == 1 else 2)
        self.kept = Cache(6)
        self.steps = Cache(share * 2e6, lambda outcome: 1e4 + _stored_values(outcome))
        self.earlier: dict[str, _Earlier] = {}
        self.left: tuple[Hashable, Any] = None, None
        self.minimisations = {"q": 0, "sigma": 0}


def _stored_values(outcome: StepOutcome) -> int:
    return outcome.space.size * (len(outcome.fields) + len(outcome.step.iterates))


@dataclass(frozen=True, eq=False)
class DataMemory:
    """The caches as a method sees them, for one set of data: see `methods.base.Memory`."""

    caches: Caches
    store: Store
    data: Data

    def space(self, h: float) -> Space:
        return self.store.space(self.data.survey.domain, h)

    def projection(self, space: Space, points: Array) -> Projection:
        return self.store.projection(space, points)

    def workspace(self, space: Space) -> Workspace:
        return self.caches.workspaces.get(space.key, lambda: Workspace(space))

    def kept(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        return self.caches.kept.get((self.data.key, key), compute)

    def knows(self, key: Hashable, how: Minimization) -> bool:
        return self.caches.steps.find((self.data.key, key, how)) is not None

    def step(self, unknown: str, key: Hashable, how: Minimization, run: StepRun) -> StepRun:
        steps = self.caches.steps
        if (outcome := steps.find((self.data.key, key, how))) is None:
            self.caches.minimisations[unknown] += 1
            outcome = yield from run
            steps.put((self.data.key, key, how), outcome)
            if how.alpha is None:  # fixing α at the value that was chosen must not repeat the step
                steps.put((self.data.key, key, replace(how, alpha=outcome.alpha)), outcome)
        else:
            yield from outcome.step.iterates
        if outcome.step.converged and not outcome.warnings and how.alpha is not None:
            self.caches.earlier[unknown] = _Earlier(*self._situation(how), outcome.fields[unknown])
        return outcome

    def warm_start(self, unknown: str, how: Minimization, h: float) -> DiscreteField | None:
        earlier = self.caches.earlier.get(unknown)
        large = self.data.survey.domain.node_count(h) >= _SMALLEST_WARM_MESH
        if earlier is None or not (self.caches.warm and large and how.may_start_anywhere):
            return None
        family, place = self._situation(how)
        distance = np.abs(np.log(np.divide(place, earlier.place))).max()
        return earlier.answer if family == earlier.family and distance < np.log(_NEARBY) else None

    def leave(self, kind: Hashable, make: Callable[[], Any]) -> None:
        if self.caches.warm:
            self.caches.left = (self._draw, kind), make()

    def earlier(self, kind: Hashable) -> Any:
        return self.caches.left[1] if self.caches.left[0] == (self._draw, kind) else None

    @property
    def _draw(self) -> Hashable:
        data = self.data
        return (data.seed, data.points, data.region) if isinstance(data, Simulated) else data.key

    def _situation(self, how: Minimization) -> tuple[Hashable, tuple[float, float]]:
        data = self.data
        noise = max(data.noise, 1e-9) if isinstance(data, Simulated) else 1.0
        origin = data.world and data.world.key, self._draw
        return (origin, replace(how, alpha=None)), (how.alpha or 1.0, noise)
