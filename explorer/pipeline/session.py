"""Runs recoveries one after another, and reruns only what a change affects."""

import time
from collections.abc import Generator
from dataclasses import dataclass, replace

from explorer.pipeline.plan import Source, make_plan, request_for
from explorer.pipeline.result import Result
from explorer.pipeline.settings import Settings
from explorer.pipeline.store import Simulated, Store, World
from explorer.support import limits
from explorer.support.caching import Cache
from explorer.tikhonov.method import Memory
from explorer.tikhonov.recovery import Iterate, Recovery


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
    """One user's run of recoveries, with the `memory` of those before.

    It serves one thread at a time. The store `examples` may be shared between users, since it only
    ever sees the built-in examples. All else goes to `own`. With `warm`, large problems start from
    the previous answer.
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
        self._most_nodes = most_nodes
        self._most_unknowns = most_unknowns
        self._results = Cache(cache_share * 3e6, lambda result: result.stored_values)
        self.memory = Memory(warm, cache_share)
        self.kept = Cache(4)  # what topics have worked out, and may need again

    def store_for(self, source: Source) -> Store:
        return self._examples if isinstance(source, str) else self._own

    def run(self, source: Source, settings: Settings) -> Generator[Progress, None, Result]:
        """Recovers from a source, and yields its progress. To cancel, stop iterating.

        The session stays usable after that. Time between two steps does not count in `seconds`.
        """
        store = self.store_for(source)
        shared = store.results or self._results
        key = source, settings, *settings.own_code.values()
        if (known := self._results.find(key) or shared.find(key)) is not None:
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

        memory = self.memory.about(plan.remembered.keys, store)
        request = request_for(plan, memory, self._most_unknowns, self._most_nodes)
        work = settings.method_used.recover(request)
        seconds = 0.0
        while True:
            started = time.perf_counter()
            try:
                event = next(work)
            except StopIteration as end:
                result = result_of(end.value, seconds + time.perf_counter() - started)
                self._results.put(key, result)
                if not any(step.warm for step in result.steps):
                    shared.put(key, result)
                return result
            seconds += time.perf_counter() - started
            if isinstance(event, Recovery):
                yield Progress(plan.data.world, preview=result_of(event, seconds))
            else:
                yield Progress(plan.data.world, iterate=event)
