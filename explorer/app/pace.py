"""Lets the solves keep pace with a slider."""

import time
from collections.abc import Callable
from typing import Any

from explorer.app.scheduler import Lane

_MOMENT = 0.25  # seconds for which a solve may go unannounced
_REST = 0.6  # seconds without a move that end a drag; a browser sends none while it draws


class Pace:
    """Holds the sliders' `values` until a result has answered them.

    While a slider moves, each solve ends before the next begins, and the values in between are
    skipped. A quick solve changes the page once, with its result. Only one that takes longer than
    a moment is announced, which dims the picture.

    `solve` begins a solve for some values, and returns the call that announces it.
    """

    def __init__(self, timer: Lane, solve: Callable[[dict[str, Any]], Callable[[], None]]) -> None:
        self._timer = timer
        self._solve = solve
        self.values: dict[str, Any] = {}
        self._under_way: dict[str, Any] | None = None
        self._is_late = False
        self._moved_at = 0.0

    @property
    def is_ahead(self) -> bool:
        """Whether a slider has moved on from the solve under way."""
        return bool(self.values) and self.values != self._under_way

    def slide(self, name: str, value: Any) -> None:
        """Takes a slider's value. It solves for it now, or once the solve under way has ended."""
        self.values[name] = value
        self._moved_at = time.monotonic()
        if self._under_way is None:
            self._begin()
        elif self._is_late:
            self._timer.wait(_REST, self._begin)

    def _begin(self) -> None:
        self._under_way = dict(self.values)
        self._is_late = False
        announce = self._solve(self._under_way)

        def fall_behind() -> None:
            self._is_late = True
            announce()
            if self.is_ahead:  # a slow solve gives way once the sliders rest
                self._timer.wait(self._moved_at + _REST - time.monotonic(), self._begin)

        self._timer.wait(_MOMENT, fall_behind)

    def go_on(self) -> None:
        """Notes that the solve has ended, and begins one for the values that came meanwhile."""
        solved = self._under_way or {}
        later = {name: value for name, value in self.values.items() if solved.get(name) != value}
        self.drop()
        if later:
            self.values = later
            self._begin()

    def drop(self) -> None:
        """Forgets the values."""
        self._timer.cancel()
        self.values = {}
        self._under_way = None
