"""What a visitor has brought to one tab, and how its solves follow a slider."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

import param
from param.parameterized import discard_events

from explorer.app.host import Host
from explorer.app.keeping import Keeper
from explorer.app.scheduler import Lane, Work
from explorer.app.teaching.lessons import Lesson
from explorer.pipeline.plan import Source
from explorer.pipeline.settings import Settings
from explorer.support.files import Upload


class Announcing(param.Parameterized):
    """A change that another will soon overtake need not be drawn."""

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self._as_announced: dict[str, Any] = {}

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """What changes inside takes effect at once, but is told by the next `announce`."""
        before = self.param.values() | self._as_announced
        with discard_events(self):
            yield
        self._as_announced = {k: old for k, old in before.items() if getattr(self, k) is not old}

    def announce(self, **values: Any) -> None:
        """Sets these too."""
        told, self._as_announced = self._as_announced, {}
        now = {name: getattr(self, name) for name in told}
        with discard_events(self):
            self.param.update(told)
        self.param.update(now | values)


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


_MOST_OWN = 20


class Belongings(Paced):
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
        """It is cancelled when the tab closes."""
        self._lanes.add(lane := self.host.lane())
        return lane

    def close(self) -> None:
        for lane in [*self._lanes]:
            lane.cancel()
        self.keeper.close()
        self._forget_sliders()

    def deliver(self, file: Upload, view: str) -> None:
        self.param.update(inbox=[*self.inbox, (view, file)], view=view)

    def take_inbox(self, view: str) -> list[Upload]:
        files = [file for wanted, file in self.inbox if wanted == view]
        self.inbox[:] = [each for each in self.inbox if each[0] != view]
        return files

    def _owning(self, source: Source) -> dict[str, Any]:
        """`own`, with that too."""
        if isinstance(source, str) or source in self.own.values():
            return self.own
        own = self.own | {(name := secrets.token_hex(4)): source}
        self.keeper.keep(name, source)
        latest = {each.name: name for name, each in own.items()}.values()
        # Earlier versions are there for Back, and go first.
        spare = sorted(own, key=lambda name: name in latest)[:-_MOST_OWN]
        return {name: each for name, each in own.items() if name not in spare}

    def adopt_lesson(self, lesson: Lesson) -> None:
        self.own_lessons[name := f"own-{secrets.token_hex(4)}"] = lesson
        self.keeper.keep(name, lesson)
