"""Parameters whose watchers can be told later."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import param
from param.parameterized import discard_events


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
