"""Keeps a server's memory level, with few pauses."""

import gc
import itertools
from typing import Any

from tornado.ioloop import PeriodicCallback

from explorer.support.allocator import glibc
from explorer.support.panel_internals import collect_garbage_after

_TABS_PER_COLLECTION = 20
_SECONDS_PER_TRIM = 10
_CLOSED_TABS = itertools.count(1)
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Else each thread keeps as much as the largest fit that ever ran on it."""
    glibc("mallopt", _M_ARENA_MAX, 1)


def settle() -> None:
    """What is loaded by now stays for good; the collector need not walk it again and again."""
    gc.collect()
    gc.freeze()
    # A full collection stops every tab, and a page that is being opened leaves it no garbage.
    gc.set_threshold(20_000, 3, 300)
    collect_garbage_after(300)


def give_back_regularly() -> None:
    """Fits leave holes between what the tabs keep, and the C library would hold on to them."""
    PeriodicCallback(lambda: glibc("malloc_trim", 0), 1000 * _SECONDS_PER_TRIM).start()


def after_a_tab(loop: Any) -> None:
    """Panel frees closed tabs only after a lull, which a busy server may never have."""
    if next(_CLOSED_TABS) % _TABS_PER_COLLECTION == 0:
        loop.add_callback(gc.collect)
