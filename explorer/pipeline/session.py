"""Runs recoveries one after another, and reruns only what a change affects."""

import time
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from explorer.fem.functions import DiscreteField, Projection
from explorer.fem.space import Space
from explorer.pipeline.plan import Source, make_plan, request_for
from explorer.pipeline.result import Result
from explorer.pipeline.settings import Settings
from explorer.pipeline.store import Data, Simulated, Store, World
from explorer.support import limits
from explorer.support.arrays import Array
from explorer.support.caching import Cache
from explorer.tikhonov.method import StepRun, Value
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.preconditioner import Workspace
from explorer.tikhonov.recovery import Iterate, Recovery, StepOutcome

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


@dataclass(frozen=True, eq=False)
class Progress:
    """A step of a recovery under way: an iterate, or a whole answer on a coarser mesh."""

    world: World | None
    iterate: Iterate | None = None
    preview: Result | None = None

    @property
    def activity(self) -> str:
        if self.iterate is None:
            return "Refining the mesh" if self.preview else "Looking for a start"
        return f"Fitting, with a misfit of {self.iterate.misfit:.3g}"


class Session:
    """One user's memory of earlier solves. One thread at a time.

    `examples` may be shared between users: it only ever sees the built-in examples. All else
    goes to `own`.
    With `warm`, large problems start from the previous answer.
    """

    def __init__(
        self,
        examples: Store | None = None,
        own: Store | None = None,
        *,
        warm: bool = True,
        most_nodes: int = limits.MESH_NODES,
        most_unknowns: int = limits.JOINT_UNKNOWNS,
        cache_share: float = 1.0,
    ) -> None:
        self._own = own or Store()
        self._examples = examples or self._own
        self._most_nodes, self._most_unknowns = most_nodes, most_unknowns
        self._results = Cache(cache_share * 3e6, lambda result: result.stored_values)
        self.caches = Caches(warm, cache_share)

    def store_for(self, source: Source) -> Store:
        return self._examples if isinstance(source, str) else self._own

    def _shared(self, store: Store) -> Cache:
        return store.results or self._results

    def run(self, source: Source, settings: Settings) -> Generator[Progress, None, Result]:
        """Stop iterating to cancel; the session stays usable."""
        store = self.store_for(source)
        key = source, settings, *settings.own_code.values()
        if (known := self._results.find(key) or self._shared(store).find(key)) is not None:
            return known
        plan = make_plan(source, settings, store, self._most_nodes)
        domain = plan.data.survey.domain

        def result_of(recovery: Recovery, seconds: float) -> Result:
            outliers = sorted(plan.outliers + recovery.outliers, key=lambda each: each.line or 0)
            recovery = replace(recovery, outliers=tuple(outliers))
            fitted = None if isinstance(plan.data, Simulated) else plan.given
            return Result(
                plan.data, domain, settings, recovery, seconds, plan.notes, plan.example, fitted
            )

        memory = DataMemory(self.caches, store, plan.remembered)
        request = request_for(plan, memory, self._most_unknowns, self._most_nodes)
        work, seconds = settings.method_used.recover(request), 0.0
        while True:
            started = time.perf_counter()
            try:
                event = next(work)
            except StopIteration as end:
                result = result_of(end.value, seconds + time.perf_counter() - started)
                self._results.put(key, result)
                if not any(step.warm for step in result.steps):
                    self._shared(store).put(key, result)
                return result
            seconds += time.perf_counter() - started
            if isinstance(event, Recovery):
                yield Progress(plan.data.world, preview=result_of(event, seconds))
            else:
                yield Progress(plan.data.world, iterate=event)
