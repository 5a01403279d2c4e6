"""Where an explorer lives: what it shares with other tabs, and what one visitor may ask."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import panel as pn
from panel.io.state import set_curdoc

from explorer.app.scheduler import Lane, Scheduler
from explorer.app.teaching.lessons import Lesson, built_in_lessons
from explorer.app.vault import Vault
from explorer.pipeline.plan import Source, finest_mesh, problem_of
from explorer.pipeline.problem import Problem
from explorer.pipeline.settings import Settings
from explorer.pipeline.store import Store
from explorer.support import limits
from explorer.support.caching import Cache
from explorer.support.errors import InputError
from explorer.support.panel_internals import is_being_written

_UNLIMITED = float("inf")
SCHEDULER = Scheduler()
EXAMPLE_STORE = Store(share_results=True)
EXAMPLE_CANVASES = Cache(8)
_MOST_WAITS = 6000  # half a minute, for a browser that has stopped reading


@dataclass(frozen=True)
class Policy:
    """The caps on what one visitor may ask of the server. The defaults suit one user alone."""

    mesh_nodes: int = limits.MESH_NODES
    reference_nodes: int = limits.MESH_NODES
    joint_unknowns: int = limits.JOINT_UNKNOWNS
    upload_bytes: int = limits.UPLOAD_BYTES
    study_runs: int = 1000
    solve_seconds: float = _UNLIMITED
    study_seconds: float = _UNLIMITED
    simulated_values: float = _UNLIMITED  # measured values; ten times as many over all time steps
    rest_seconds: float = 0.5  # of the controls, before the fits behind a verdict begin
    cache_share: float = 1.0  # of the usual memory for earlier results
    advises: bool = True  # whether idle time goes into checking a hand-picked α

    def check(self, source: Source, settings: Settings) -> None:
        """Refuses a request that would be too large, before any of it is built."""
        subject = problem_of(source) or source
        assert not isinstance(subject, str)
        finest_mesh(settings, subject, self.mesh_nodes)
        if isinstance(subject, Problem):
            self._check_simulation(subject, settings)

    def _check_simulation(self, problem: Problem, settings: Settings) -> None:
        """Refuses a problem whose synthetic data would take too much to make."""
        # A survey is simulated with quadratic elements, and with each experiment apart.
        cost = 4 * len(problem.experiment) ** 0.5 if problem.experiment else 1
        problem.domain.check_mesh_size(problem.fine_h, int(self.reference_nodes / cost))
        nodes = problem.domain.node_count(problem.fine_h)
        frames = steps = 1.0
        if problem.experiment:
            nodes = problem.true_survey.reading_count
        elif not problem.steady and settings.window != 0:
            frames = (settings.window or problem.window) / problem.time_step
            steps = (settings.T2 or problem.T2) / problem.time_step
        values = 2 * frames * (settings.points or nodes)
        if max(values, steps * nodes / 10, 20 * (settings.points or 0)) > self.simulated_values:
            raise InputError(
                "This simulation is larger than this server allows. Use fewer points, a shorter "
                "window or an earlier T2."
            )


CLASSROOM = Policy(
    mesh_nodes=11_000,
    reference_nodes=45_000,
    joint_unknowns=800,
    upload_bytes=5 * 10**6,
    study_runs=100,
    solve_seconds=20,
    study_seconds=60,
    simulated_values=1e7,
    rest_seconds=2,
    cache_share=0.1,
    advises=False,
)


@dataclass(frozen=True)
class Host:
    """The surroundings of one tab: a served page, a notebook cell, or a test."""

    deliver: Callable[[Callable[[], None]], None]  # runs a call on the interface's thread
    policy: Policy = field(default_factory=Policy)
    lessons: dict[str, Lesson] = field(default_factory=built_in_lessons)
    served: bool = False  # it has the page, and its address, to itself
    vault: Vault = field(default_factory=Vault)

    def lane(self) -> Lane:
        """Returns a new lane, whose results arrive on this tab's thread."""
        return Lane(SCHEDULER, self.deliver)


class Courier:
    """Runs calls on a tab's document, each under its lock and sent as one message."""

    def __init__(self, document: Any) -> None:
        # The page may be built on another thread, whose own loop never runs.
        self._loop = document.session_context.server_context.application_context.io_loop
        self._document = document
        # Panel drops changes that are made while the browser is still building the page.
        self._early: list[Callable[[], None]] | None = []
        pn.state.onload(lambda: self._loop.add_callback(self._open))

    def deliver(self, call: Callable[[], None]) -> None:
        """Runs the call on the tab's document, from any thread, once the page has loaded."""
        # From another thread, a callback can get lost among the events that the document holds.
        self._loop.add_callback(self._schedule, call)

    def _open(self) -> None:
        early = self._early
        self._early = None
        for call in early or ():
            self._schedule(call)

    def _schedule(self, call: Callable[[], None]) -> None:
        if self._early is not None:
            self._early.append(call)
        elif self._document.session_context is not None:
            self._document.add_next_tick_callback(partial(self._run, call))

    async def _run(self, call: Callable[[], None]) -> None:
        # Panel 1.9 strands a message that is queued while an earlier one is still being written.
        for _ in range(_MOST_WAITS):
            if not is_being_written(self._document):
                break
            await asyncio.sleep(0.005)
        with set_curdoc(self._document), pn.io.hold(self._document):
            call()
