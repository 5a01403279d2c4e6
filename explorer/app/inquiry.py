"""Keeps a topic's answer up to date with the result, for whatever shows it."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from explorer.app.origin import Origin
from explorer.app.scheduler import Lane, Work
from explorer.app.state import TabState
from explorer.pipeline.session import Session
from explorer.plots.topics import TOPICS
from explorer.plots.topics.base import Context, Frame, Topic

_SECONDS_BETWEEN_FRAMES = 0.3


class Inquiry:
    """Computes the frames of one topic at a time in the background, and calls `draw` with each.

    The latest `frame` comes with its `origin`. The two change only together, so a frame can never
    pass for the answer to a later question.
    """

    def __init__(
        self, state: TabState, lane: Lane, session: Session, draw: Callable[[], None]
    ) -> None:
        self._state = state
        self._lane = lane
        self._session = session
        self._draw = draw
        self._subject: object = None  # the topic and the scene
        self._asked: Origin | None = None  # of the latest work, whether or not it has ended
        self.frame: Frame | None = None
        self.origin: Origin | None = None
        self.is_running = False
        self.done = 0.0  # the share of the work
        self.remark = ""  # why the work has stopped, or does not apply

    @property
    def is_stale(self) -> bool:
        return self.origin is None or self._state.is_stale(self.origin)

    def follow(self, name: str, is_patient: bool = False) -> None:
        """Starts, stops or forgets the work on that topic, as the state now requires.

        If it `is_patient`, a study of the same source waits for `start`, since it is too slow to
        follow the controls.
        """
        state = self._state
        topic = TOPICS[name]
        if (name, state.scene) != self._subject or state.result is None:
            self._subject = name, state.scene
            self.forget()
        if not state.current:
            if not topic.on_demand:
                self.pause()
        elif obstacle := topic.obstacle(state.result):
            self.forget(obstacle)
        elif self._asked is None:
            self.start(name)
        elif not self._asked.agrees_with(wanted := state.origin_of(name)):
            is_same_study = (self._asked.source, self._asked.asked) == (wanted.source, wanted.asked)
            if not (is_patient and topic.on_demand and is_same_study):
                self.start(name)
            elif self.is_running:
                self.cancel()

    def start(self, name: str) -> None:
        """Starts to compute that topic's frames for the current result."""
        state = self._state
        if not state.current:
            return
        self._asked = state.origin_of(name)
        self.is_running = True
        self.done = 0.0
        self.remark = ""
        work = _paced(TOPICS[name], state.context(self._session))
        receive = partial(self._receive, self._asked)
        self._lane.submit(work, receive, self._fail, state.policy.study_seconds)

    def cancel(self) -> None:
        """Stops the work, and keeps what it has given so far."""
        self._lane.cancel()
        self.is_running = False
        self.remark = "Cancelled. Running it again reuses the finished runs."

    def pause(self) -> None:
        """Stops any work under way, which the next `follow` begins again."""
        if self.is_running:
            self._lane.cancel()
            self.is_running = False
            self._asked = None

    def forget(self, remark: str = "") -> None:
        """Stops the work and drops its frame."""
        self.pause()
        self._asked = self.frame = self.origin = None
        self.remark = remark

    def _receive(self, origin: Origin, frame: Frame) -> None:
        self.frame = frame
        self.origin = replace(origin, about=frame.about)
        self.is_running = frame.done < 1
        self.done = frame.done
        self._draw()

    def _fail(self, message: str) -> None:
        """Says why. The answer to an earlier question goes, and a part of this one stays."""
        if self.is_stale:
            self.frame = self.origin = None
        self.is_running = False
        self.remark = message
        self._draw()


def _paced(topic: Topic, context: Context) -> Work:
    """Yields the topic's frames, but drops those that come faster than a browser can draw them."""
    due = 0.0
    for frame in topic.frames(context):
        if frame is not None and (frame.done == 1 or time.monotonic() >= due):
            due = time.monotonic() + _SECONDS_BETWEEN_FRAMES
            yield frame
        else:
            yield None
