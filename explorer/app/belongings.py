"""What a visitor has brought to one tab: problems, data, lessons, and files on their way."""

import secrets
from typing import Any
from weakref import WeakSet

import param

from explorer.app.host import Host
from explorer.app.keeping import Keeper
from explorer.app.pacing import Paced
from explorer.app.scheduler import Lane
from explorer.pipeline.plan import Source
from explorer.support.files import Upload
from explorer.teaching.lessons import Lesson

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
