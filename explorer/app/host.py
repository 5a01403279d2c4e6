"""Where an explorer lives: what it shares with other tabs, and how to reach its interface."""

from collections.abc import Callable
from dataclasses import dataclass, field

from explorer.app.policy import Policy
from explorer.app.scheduler import Lane, Scheduler
from explorer.app.vault import Vault
from explorer.pipeline.store import Store
from explorer.support.cache import Cache
from explorer.teaching.lessons import Lesson, built_in_lessons

SCHEDULER = Scheduler()
EXAMPLE_STORE = Store(share_results=True)
EXAMPLE_CANVASES = Cache(8)


@dataclass(frozen=True)
class Host:
    deliver: Callable[[Callable[[], None]], None]  # runs a call on the interface's thread
    policy: Policy = field(default_factory=Policy)
    lessons: dict[str, Lesson] = field(default_factory=built_in_lessons)
    served: bool = False  # it has the page, and its address, to itself
    vault: Vault = field(default_factory=Vault)

    def lane(self) -> Lane:
        return Lane(SCHEDULER, self.deliver)
