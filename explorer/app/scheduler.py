"""Shares the processor between visitors, so that a heavy request cannot starve the light ones.

A job is a generator, which can be paused or dropped wherever it yields. The job that has had
the least time so far runs next.
"""

import atexit
import logging
import threading
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any

from explorer.support.errors import InputError, SolverError

_THREADS = 4
_SLICE = 0.12  # seconds; an ordinary solve ends within one
_LONGEST_EXIT = 10.0  # seconds
_SHORT_IDLE_WORK = 3.0  # seconds
_DRAWING = 0.04  # seconds that the interface needs for a result
_STUCK = 0.25  # after so long without yielding, a job no longer keeps others waiting

Work = Generator[Any, None, None]


@dataclass(eq=False)
class _Job:
    """One piece of work, with its handlers and the time that it has had."""

    work: Work
    receive: Callable[[Any], None]
    fail: Callable[[str], None]
    time_limit: float
    not_before: float
    is_idle_work: bool  # it waits for all others, and none waits for it
    spent: float = 0.0
    resumed: float = field(default_factory=time.monotonic)

    def rank(self, now: float) -> tuple[float, ...]:
        """Returns the key by which jobs are sorted. The lowest runs next.

        Waiting earns a little credit, so that a stream of new jobs cannot starve an old one.
        """
        if self.is_idle_work and self.spent < _SHORT_IDLE_WORK:
            # One after the other, and the newest first: in turns, a move would end them all.
            return 1, -self.spent, -self.not_before
        return 2 if self.is_idle_work else 0, self.spent - 0.2 * (now - self.resumed)


class Lane:
    """Runs one job at a time, and a new one supersedes the last.

    What a job yields, other than None, goes to `receive` through `deliver`, which moves the call
    to the interface's thread. Nothing arrives from a superseded job.
    """

    def __init__(
        self, scheduler: "Scheduler", deliver: Callable[[Callable[[], None]], None]
    ) -> None:
        self._scheduler = scheduler
        self._deliver = deliver
        self.job: _Job | None = None

    def submit(
        self,
        work: Work,
        receive: Callable[[Any], None],
        fail: Callable[[str], None],
        time_limit: float = float("inf"),
        delay: float = 0.0,
        when_idle: bool = False,
    ) -> None:
        """Starts the work after the `delay`, in place of the lane's last job.

        `fail` gets the message of any error, or says that the `time_limit` is over. Work for
        `when_idle` runs only while no other job does.
        """
        self.job = _Job(work, receive, fail, time_limit, time.monotonic() + delay, when_idle)
        self._scheduler.enqueue(self)

    def run(
        self, task: Callable[[], Any], then: Callable[[Any], None], fail: Callable[[str], None]
    ) -> None:
        """Runs a plain function as a job of one step. `then` gets what it returns, even None."""

        def work() -> Work:
            yield (task(),)

        self.submit(work(), lambda outcome: then(*outcome), fail)

    def wait(self, seconds: float, then: Callable[[], None]) -> None:
        """Calls `then` after that time, unless the lane gets another job first."""
        self.submit((each for each in [True]), lambda _: then(), lambda _: then(), delay=seconds)

    def cancel(self) -> None:
        self.job = None

    def hand_over(self, job: _Job, handler: Callable[[Any], None], value: Any) -> None:
        """Calls the handler on the interface's thread, unless the job has been superseded by
        then.
        """

        def if_current() -> None:
            if self.job is job:
                handler(value)

        self._deliver(if_current)


class Scheduler:
    """A few threads that run the jobs of all lanes in slices of time."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: dict[Lane, _Job] = {}
        self._running: dict[Lane, _Job] = {}
        self._threads: list[threading.Thread] = []
        self._is_closed = False
        self._idle_from = 0.0
        atexit.register(self._close)

    def _close(self) -> None:
        """Waits for running jobs. A thread inside a compiled solver would abort Python's exit."""
        with self._changed:
            self._is_closed = True
            self._changed.wait_for(lambda: not self._running, _LONGEST_EXIT)

    def hold_idle_work(self, seconds: float) -> None:
        """Keeps idle work waiting so long, since it would halve the interface's speed."""
        self._idle_from = max(self._idle_from, time.monotonic() + seconds)

    def enqueue(self, lane: Lane) -> None:
        """Lets the lane's job wait for its turn."""
        with self._changed:
            if lane.job is not None:
                self._waiting[lane] = lane.job
            while len(self._threads) < _THREADS:
                self._threads.append(threading.Thread(target=self._serve, daemon=True))
                self._threads[-1].start()
            self._changed.notify()

    def _next(self) -> Lane | None:
        """Returns the lane whose turn it is, if any.

        Threads that compute side by side only slow each other, so mostly one job runs.
        """
        now = time.monotonic()
        self._waiting = {lane: job for lane, job in self._waiting.items() if lane.job is job}
        urgent = [job for job in self._running.values() if not job.is_idle_work]
        if self._is_closed or any(now - job.resumed < _STUCK for job in urgent):
            return None
        ready = [
            lane
            for lane, job in self._waiting.items()
            if lane not in self._running
            and max(job.not_before, self._idle_from * job.is_idle_work) <= now
            and not (self._running if job.is_idle_work else urgent and job.spent > _STUCK)
        ]
        return min(ready, key=lambda lane: self._waiting[lane].rank(now), default=None)

    def _serve(self) -> None:
        while True:
            self._take_turn()  # a call of its own, so that an idle thread keeps no closed tab alive

    def _take_turn(self) -> None:
        """Waits for a job, and runs one slice of it."""
        with self._changed:
            while (lane := self._next()) is None:
                self._changed.wait(0.05 if self._waiting else None)
            job = self._running[lane] = self._waiting.pop(lane)
            job.resumed = time.monotonic()
            if self._waiting:
                self._changed.notify()  # someone must watch whether this job gets stuck
        unfinished = False
        try:
            unfinished = self._run_slice(lane, job)
        except Exception:
            logging.getLogger(__name__).exception("A result could not be delivered")
        with self._changed:
            del self._running[lane]
            if unfinished and lane.job is job:
                self._waiting[lane] = job
            if self._is_closed:
                self._changed.notify_all()

    def _run_slice(self, lane: Lane, job: _Job) -> bool:
        """Runs the job until its slice is over, and says whether it has more to do."""
        # A job that has had its first slice gives way after every step.
        until = job.resumed + max(_SLICE - job.spent, 0) * (not job.is_idle_work)
        try:
            while lane.job is job:
                if job.spent > job.time_limit:
                    raise SolverError(
                        f"Stopped after {job.time_limit:g} s, this server's limit. Choose a "
                        "coarser mesh or a larger α."
                    )
                started = time.monotonic()
                event = next(job.work)
                job.spent += time.monotonic() - started
                if event is not None:
                    self.hold_idle_work(_DRAWING)
                    lane.hand_over(job, job.receive, event)
                if time.monotonic() > until:
                    return True
        except StopIteration:
            pass
        except (InputError, SolverError) as error:
            lane.hand_over(job, job.fail, str(error))
        except Exception as error:
            logging.getLogger(__name__).exception("A job failed")
            lane.hand_over(
                job, job.fail, f"An internal error ({type(error).__name__}); try other settings."
            )
        return False
