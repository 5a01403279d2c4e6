"""The factors of one simulation in time, which are most of its memory.

A fit holds on to earlier states, and seldom solves with them again. So their factors give way to
those of a newer one, and are made again if they are needed.
"""

import threading
import weakref
from collections.abc import Callable

import numpy as np

from explorer.fem.factors import Solve
from explorer.support.allocator import glibc
from explorer.support.arrays import Array

MOST_ENTRIES = 1e7  # of all factors that a thread keeps; SuperLU takes about 30 bytes for each
_WORTH_TRIMMING = 5e5

_threads = threading.local()


def entries_of_a_factor(nodes: float, dimension: int) -> float:
    """As measured, for quadratic elements."""
    return float(nodes * (7, 7 * np.log(nodes), 14 * np.cbrt(nodes))[dimension - 1])


class FactorSet:
    """It keeps all of its own, even if they alone exceed the limit."""

    def __init__(self, entries: float) -> None:
        self._entries = entries
        self._held: dict[Callable[[], Solve], Solve] = {}

    def on_demand(self, factorize: Callable[[], Solve]) -> Solve:
        def solve(right: Array) -> Array:
            if (held := self._held.get(factorize)) is None:
                if not self._held:
                    self._make_room()
                held = self._held[factorize] = factorize()
            return held(right)

        return solve

    def release(self) -> None:
        self._held.clear()

    def _make_room(self) -> None:
        earlier = (each() for each in getattr(_threads, "sets", ()))
        others = [each for each in earlier if each is not None and each._held]
        while others and self._entries + sum(each._entries for each in others) > MOST_ENTRIES:
            others.pop(0).release()
        if self._entries > _WORTH_TRIMMING:
            # SuperLU reserves far more than it uses, and would pin the pages that others used.
            glibc("malloc_trim", 0)
        _threads.sets = [weakref.ref(each) for each in (*others, self)]
