"""Brings results from the background to an explorer in a script, a notebook or a user's page."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from typing import Any

import panel as pn

from explorer.app.host import Courier

_IN_SCRIPTS = ThreadPoolExecutor(1, "explorer")  # stands in for an event loop
_LONGEST_NAP = 0.05  # seconds; Ctrl+C is heard between naps


class Mailbox:
    """Calls that wait for the interface's thread, and are run in their order, one at a time.

    A notebook's event loop or a page's document runs them as they come. Code that blocks that
    thread can run them itself, by `run_until`.
    """

    def __init__(self) -> None:
        self._calls = deque[Callable[[], None]]()
        self._arrived = threading.Event()
        self._lock = threading.RLock()
        self._document: Any = None
        self._schedule: Callable[[Callable[[], None]], Any] = _IN_SCRIPTS.submit
        self.page: Any = None  # whose changes a notebook must be sent
        with suppress(RuntimeError):  # there is no loop in a plain script
            self._schedule = asyncio.get_running_loop().call_soon_threadsafe
        self.attach(pn.state.curdoc)

    @property
    def is_served(self) -> bool:
        return self._document is not None

    def attach(self, document: Any) -> None:
        """Lets that document run the calls from now on, if it belongs to a server."""
        if document is not None and document.session_context and document is not self._document:
            self._document = document
            self._schedule = Courier(document).deliver
            self._schedule(self.run)

    def deliver(self, call: Callable[[], None]) -> None:
        """Takes a call from any thread."""
        self._calls.append(call)
        self._arrived.set()
        with suppress(RuntimeError):  # the loop has ended, or Python is about to
            self._schedule(self.run)

    def act(self, call: Callable[[], None]) -> None:
        """Runs that call at once, and sends its changes to the browser."""
        with self._lock, pn.io.hold(self._document) if self.is_served else nullcontext():
            call()
            if self.page is not None and not self.is_served:
                pn.io.push_notebook(self.page)

    def run(self) -> None:
        """Runs all calls that wait."""
        with self._lock:
            while self._calls:
                self.act(self._calls.popleft())

    def run_until(self, is_done: Callable[[], bool]) -> None:
        """Runs the calls on this thread as they come, until `is_done` says so."""
        while True:
            self._arrived.clear()
            with self._lock:
                self.run()
                if is_done():
                    return
            self._arrived.wait(_LONGEST_NAP)
