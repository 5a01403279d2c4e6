"""How solves follow a slider that is being dragged."""

import time
from typing import Any

import param

from explorer.app.announcing import Announcing
from explorer.app.scheduler import Lane, Work
from explorer.settings import Settings

_MOMENT = 0.25  # seconds for which a solve may go undimmed
_REST = 0.6  # seconds without a move that end a drag; a browser sends none while it draws


class Paced(Announcing):
    settings = param.ClassSelector(class_=Settings)
    current = param.Boolean(False, doc="Whether the picture answers the source and `settings`")
    solving = param.Boolean(False)
    keeps_up = param.Boolean(False, doc="Whether the picture is only a moment behind a slider")

    def __init__(self, timer_lane: Lane, **values: Any) -> None:
        super().__init__(**values)
        self._timer_lane = timer_lane
        self.waiting: dict[str, Any] = {}  # the sliders' values that came during a solve
        self._is_sliding, self._moved_at = False, 0.0  # whether a slider began that solve

    def change(self, **options: Any) -> None:
        """Begins a solve, and calls `_forget_sliders` if it does."""
        raise NotImplementedError

    def slide(self, name: str, value: Any) -> None:
        """As `change`, but during a drag each solve ends first; else none ever would."""
        self.waiting[name], self._moved_at = value, time.monotonic()
        if value == getattr(self.settings, name):
            del self.waiting[name]
        elif not (self._is_sliding and self.solving):
            with self.quietly():
                self._follow_sliders()
        elif not self.keeps_up:
            self._look_again(_REST)

    def _follow_sliders(self) -> None:
        options, self.waiting, was_current = self.waiting, {}, self.current
        self.change(**options)
        self.keeps_up, self._is_sliding = was_current and self.solving, True
        self._look_again(_MOMENT * self.keeps_up)

    def _look_again(self, delay: float) -> None:
        def timer() -> Work:
            yield True

        self._timer_lane.submit(timer(), self._fall_behind, self._fall_behind, delay=delay)

    def _fall_behind(self, _: object) -> None:
        """Dims the picture. Once the sliders rest, a slow solve gives way to their values."""
        self.announce(keeps_up=False)  # first, or the handles would go back to `settings`
        left = self._moved_at + _REST - time.monotonic()
        if self.waiting and self.solving and left > 0:
            self._look_again(left)
        elif self.waiting:
            self._follow_sliders()

    def _forget_sliders(self) -> None:
        self._timer_lane.cancel()
        self.waiting, self._is_sliding = {}, False
