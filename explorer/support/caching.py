"""A bounded memory of recent results, and properties that are computed once."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Cache:
    """Forgets the least recently used entries beyond `capacity`. Safe across threads."""

    def __init__(self, capacity: float, weigh: Callable[[Any], float] = lambda _: 1) -> None:
        self._capacity, self._weigh = capacity, weigh
        self._entries: OrderedDict[Hashable, tuple[Any, float]] = OrderedDict()
        self._lock = threading.Lock()
        self._in_progress: dict[Hashable, threading.Lock] = {}

    def find(self, key: Hashable) -> Any:
        """Returns the key's value, or None."""
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Hashable, value: Any) -> None:
        weight = self._weigh(value)
        with self._lock:
            self._entries[key] = value, weight
            self._entries.move_to_end(key)
            total = sum(weight for _, weight in self._entries.values())
            while total > self._capacity and len(self._entries) > 1:
                total -= self._entries.popitem(last=False)[1][1]

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Returns the key's value, and computes it if need be. Other threads wait for that."""
        if (value := self.find(key)) is not None:
            return value
        with self._lock:
            turn = self._in_progress.setdefault(key, threading.Lock())
        with turn:
            try:
                if (value := self.find(key)) is None:
                    value = compute()
                    self.put(key, value)
                return value
            finally:
                with self._lock:
                    self._in_progress.pop(key, None)


class lazy(Generic[Value]):
    """`functools.cached_property` without its lock.

    In Python 3.11 all instances share that lock, so one visitor's large mesh would stall
    every other visitor.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


def without_lazy_values(instance: Any) -> dict[str, Any]:
    """A `__getstate__` that leaves out what can be computed again."""
    kind = type(instance)
    return {k: v for k, v in vars(instance).items() if not isinstance(getattr(kind, k, None), lazy)}
