"""The base classes of a tab's state: how it tells of changes, follows sliders, and keeps files."""

import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

import param
from param.parameterized import discard_events

from explorer.app.host import Host
from explorer.app.keeping import Keeper
from explorer.app.scheduler import Lane
from explorer.app.teaching.lessons import Lesson
from explorer.pipeline.plan import Source
from explorer.pipeline.settings import Settings
from explorer.support.files import Upload

_MOMENT = 0.25  # seconds for which a solve may go undimmed
_REST = 0.6  # seconds without a move that end a drag; a browser sends none while it draws
_MOST_OWN = 20


class Announcing(param.Parameterized):
    """Parameters whose watchers can be told late, so that a passing change need not be drawn."""

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self._as_announced: dict[str, Any] = {}

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """What changes inside takes effect at once, but is only told by the next `announce`."""
        before = self.param.values() | self._as_announced
        with discard_events(self):
            yield
        self._as_announced = {k: old for k, old in before.items() if getattr(self, k) is not old}

    def announce(self, **values: Any) -> None:
        """Sets these values, and tells the watchers of them and of all quiet changes."""
        told = self._as_announced
        self._as_announced = {}
        now = {name: getattr(self, name) for name in told}
        with discard_events(self):
            self.param.update(told)
        self.param.update(now | values)

    def keep_up(self, refresh: Callable[[], None], *names: str) -> None:
        """Calls `refresh` now, and after each change of these parameters."""
        self.param.watch(lambda *_: refresh(), list(names))
        refresh()


class Paced(Announcing):
    """Settings whose solves keep pace with a slider.

    While a slider moves, each solve ends before the next begins, and the values in between are
    skipped. The picture is dimmed only once it is more than a moment behind.
    """

    settings = param.ClassSelector(class_=Settings)
    current = param.Boolean(False, doc="Whether the picture answers the source and `settings`")
    solving = param.Boolean(False)
    keeps_up = param.Boolean(False, doc="Whether the picture is only a moment behind a slider")

    def __init__(self, timer_lane: Lane, **values: Any) -> None:
        super().__init__(**values)
        self._timer_lane = timer_lane
        self.waiting: dict[str, Any] = {}  # the sliders' values that came during a solve
        self._is_sliding = False
        self._moved_at = 0.0  # whether a slider began that solve

    def change(self, **options: Any) -> None:
        """Sets some options and begins a solve, which must call `_forget_sliders`."""
        raise NotImplementedError

    def slide(self, name: str, value: Any) -> None:
        """Takes a slider's value. It solves for it now, or once the solve under way has ended."""
        self.waiting[name] = value
        self._moved_at = time.monotonic()
        if value == getattr(self.settings, name):
            del self.waiting[name]
        elif not (self._is_sliding and self.solving):
            with self.quietly():
                self._follow_sliders()
        elif not self.keeps_up:
            self._timer_lane.wait(_REST, self._fall_behind)

    def _follow_sliders(self) -> None:
        """Begins the solve for the values that have been waiting."""
        options = self.waiting
        self.waiting = {}
        was_current = self.current
        self.change(**options)
        self.keeps_up = was_current and self.solving
        self._is_sliding = True
        self._timer_lane.wait(_MOMENT * self.keeps_up, self._fall_behind)

    def _fall_behind(self) -> None:
        """Dims the picture. Once the sliders rest, a slow solve gives way to their values."""
        self.announce(keeps_up=False)  # first, or the handles would go back to `settings`
        left = self._moved_at + _REST - time.monotonic()
        if self.waiting and self.solving and left > 0:
            self._timer_lane.wait(left, self._fall_behind)
        elif self.waiting:
            self._follow_sliders()

    def _forget_sliders(self) -> None:
        self._timer_lane.cancel()
        self.waiting = {}
        self._is_sliding = False


class Belongings(Paced):
    """What a visitor has brought to one tab: files on their way, problems, data and lessons."""

    own = param.Dict({}, doc="Problems and data, by the name that an address gives them")
    inbox = param.List(doc="Dropped files, each with the view that is to take it")
    view = param.String("recovery")

    def __init__(self, host: Host, **values: Any) -> None:
        self.host = host
        self.policy = host.policy
        self.keeper = Keeper(host)
        self.own_lessons: dict[str, Lesson] = {}
        self._lanes = WeakSet[Lane]()
        super().__init__(self.new_lane(), **values)

    def new_lane(self) -> Lane:
        """Returns a lane for work in the background, which is cancelled when the tab closes."""
        self._lanes.add(lane := self.host.lane())
        return lane

    def close(self) -> None:
        """Stops all work of this tab."""
        for lane in [*self._lanes]:
            lane.cancel()
        self.keeper.close()
        self._forget_sliders()

    def deliver(self, file: Upload, view: str) -> None:
        """Puts a dropped file in the inbox, and opens the view that is to take it."""
        self.param.update(inbox=[*self.inbox, (view, file)], view=view)

    def take_inbox(self, view: str) -> list[Upload]:
        """Removes the files for that view from the inbox, and returns them."""
        files = [file for wanted, file in self.inbox if wanted == view]
        self.inbox[:] = [each for each in self.inbox if each[0] != view]
        return files

    def _owning(self, source: Source) -> dict[str, Any]:
        """Returns `own` with that source in it, and has the browser keep the source."""
        if isinstance(source, str) or source in self.own.values():
            return self.own
        own = self.own | {(name := secrets.token_hex(4)): source}
        self.keeper.keep(name, source)
        latest = {each.name: name for name, each in own.items()}.values()
        # Earlier versions are there for Back, and go first.
        spare = sorted(own, key=lambda name: name in latest)[:-_MOST_OWN]
        return {name: each for name, each in own.items() if name not in spare}

    def adopt_lesson(self, lesson: Lesson) -> None:
        """Gives a dropped lesson a name for the address, and has the browser keep it."""
        self.own_lessons[name := f"own-{secrets.token_hex(4)}"] = lesson
        self.keeper.keep(name, lesson)
