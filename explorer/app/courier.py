"""Brings the results of other threads to a served page."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
from panel.io.state import set_curdoc

from explorer.support.panel_internals import is_being_written

_MOST_WAITS = 6000  # half a minute, for a browser that has stopped reading


class Courier:
    """Runs calls on a tab's document, each under its lock and sent as one message."""

    def __init__(self, document: Any) -> None:
        # The page may be built on another thread, whose own loop never runs.
        self._loop = document.session_context.server_context.application_context.io_loop
        self._document = document
        # Panel drops changes that are made while the browser is still building the page.
        self._early: list[Callable[[], None]] | None = []
        pn.state.onload(lambda: self._loop.add_callback(self._open))

    def deliver(self, call: Callable[[], None]) -> None:
        # From another thread, a callback can get lost among the events that the document holds.
        self._loop.add_callback(self._schedule, call)

    def _open(self) -> None:
        early, self._early = self._early, None
        for call in early or ():
            self._schedule(call)

    def _schedule(self, call: Callable[[], None]) -> None:
        if self._early is not None:
            self._early.append(call)
        elif self._document.session_context is not None:
            self._document.add_next_tick_callback(partial(self._run, call))

    async def _run(self, call: Callable[[], None]) -> None:
        # Panel 1.9 strands a message that is queued while an earlier one is still being written.
        for _ in range(_MOST_WAITS):
            if not is_being_written(self._document):
                break
            await asyncio.sleep(0.005)
        with set_curdoc(self._document), pn.io.hold(self._document):
            call()
