"""The explorer inside something else: a notebook cell, or a page that `panel serve` makes."""

import asyncio
from collections.abc import Callable
from typing import Any

import panel as pn

from explorer.app.explorer import Explorer
from explorer.app.host import Courier, Host
from explorer.app.state import OPENING_EXAMPLE, TabState
from explorer.pipeline.plan import Source, settings_for
from explorer.plots.interactive import keep_offline
from explorer.support.process import one_blas_thread


def notebook_explorer(source: Source | None, options: dict[str, Any]) -> Explorer:
    """Solves for the source, and returns an explorer that already shows the result.

    Under `panel serve`, later results reach the page through its document. In a notebook they go
    through the kernel's event loop, and are then pushed to the cell.
    """
    source = OPENING_EXAMPLE if source is None else source
    settings = settings_for(source, options)
    document = pn.state.curdoc
    one_blas_thread()
    if document is not None and document.session_context is not None:
        pn.extension("filedropper")
        state = TabState(Host(Courier(document).deliver))
        document.on_session_destroyed(lambda _: state.close())
        state.solve_now(source, settings)
        return Explorer(state)

    pn.extension("filedropper", inline=True)
    keep_offline()
    try:
        loop: asyncio.AbstractEventLoop | None = asyncio.get_running_loop()
    except RuntimeError:
        loop = None
    explorer: Explorer | None = None

    def deliver(call: Callable[[], None]) -> None:
        def call_and_push() -> None:
            call()
            if explorer is not None:
                pn.io.push_notebook(explorer.__panel__())

        if loop is None:
            call_and_push()
        else:
            loop.call_soon_threadsafe(call_and_push)

    state = TabState(Host(deliver))
    state.solve_now(source, settings)
    explorer = Explorer(state)
    return explorer
