"""The explorer as a web server, with one state per browser tab."""

import asyncio
import gc
import itertools
import re
import secrets
import sys
from collections.abc import Sequence
from typing import Any

import panel as pn
from bokeh.models import CustomJS
from tornado.iostream import StreamClosedError
from tornado.web import RedirectHandler
from tornado.websocket import WebSocketClosedError

from explorer.app.address import apply_query
from explorer.app.courier import Courier
from explorer.app.explorer import Explorer
from explorer.app.host import EXAMPLE_STORE, Host
from explorer.app.kit import STATIC_FOLDER, STATIC_ROUTE
from explorer.app.login import SharedPassword
from explorer.app.policy import Policy
from explorer.app.state import OPENING_EXAMPLE, State
from explorer.app.story import STEADY
from explorer.methods.recovery import finish
from explorer.panel_internals import add_route, send_without_delay
from explorer.pipeline.plan import settings_for
from explorer.pipeline.result import compute_diagnostics
from explorer.pipeline.session import Session
from explorer.pipeline.threads import one_blas_thread
from explorer.plots.typeset import typeset
from explorer.synthetic.examples import EXAMPLES
from explorer.teaching.lessons import Lesson

_TABS_PER_COLLECTION = 10
_CLOSED_TABS = itertools.count(1)
_HEAD = """
{% block preamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
{% endblock %}
"""
_SHOW_LOSS = """
if (document.getElementById("connection-lost")) return;
const banner = document.createElement("div");
banner.id = "connection-lost";
banner.setAttribute("role", "alert");
banner.style.cssText = "position:fixed;inset:0 0 auto;z-index:9999;padding:.8em;" +
  "text-align:center;font:600 16px system-ui,sans-serif;background:#b34400;color:#fff";
banner.append("The connection to the server is lost, so the plots no longer follow the controls. ");
const button = banner.appendChild(document.createElement("button"));
button.textContent = "Reload with the same settings";
button.style.font = "inherit";
button.onclick = () => location.reload();
document.body.append(banner);
"""


def _page(policy: Policy, lessons: dict[str, Lesson], loop: Any) -> Any:
    document = pn.state.curdoc
    state = State(Host(Courier(document).deliver, policy, lessons, served=True))
    arguments = document.session_context.request.arguments
    apply_query(
        state, {key: values[-1].decode(errors="replace") for key, values in arguments.items()}
    )
    document.template = _HEAD
    document.js_on_event("connection_lost", CustomJS(code=_SHOW_LOSS))
    # Panel would reconnect to a session that may be gone; a reload always works.
    document.config.update(reconnect_session=False, notify_connection_status=False)
    document.on_session_destroyed(lambda _: _close(state, loop))
    return Explorer(state)


def _close(state: State, loop: Any) -> None:
    state.close()
    # Panel frees closed tabs only after a lull, which a busy server may never have.
    if next(_CLOSED_TABS) % _TABS_PER_COLLECTION == 0:
        loop.add_callback(gc.collect)


def _log_unless_tab_closed(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A tab may close while a message to it is being written. That is no fault."""
    if not isinstance(context.get("exception"), WebSocketClosedError | StreamClosedError):
        loop.default_exception_handler(context)


def warm_up(every_example: bool) -> None:
    """So that the first visitors do not wait for reference solutions."""
    for name in EXAMPLES if every_example else [OPENING_EXAMPLE]:
        compute_diagnostics(finish(Session(EXAMPLE_STORE).run(name, settings_for(name, {}))))
    typeset(STEADY)
    # What is loaded by now stays for good; the collector need not walk it again and again.
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)


def make_server(
    address: str,
    port: int,
    origins: Sequence[str],
    policy: Policy,
    lessons: dict[str, Lesson],
    password: str | None = None,
    prefix: str = "",
) -> Any:
    one_blas_thread()
    # The interface's thread and the solver share the interpreter; short turns keep both quick.
    sys.setswitchinterval(0.001)
    pn.extension("filedropper")
    login: dict[str, Any] = {"cookie_secret": secrets.token_urlsafe(32)}
    login |= {"auth_provider": SharedPassword(password, port)} if password else {}

    def page() -> Any:
        return _page(policy, lessons, server.io_loop)

    server = pn.io.server.get_server(
        page,
        port=port,
        address=address,
        websocket_origin=list(origins),
        title="Coefficient Explorer",
        location=False,
        static_dirs={STATIC_ROUTE: str(STATIC_FOLDER)},
        prefix=prefix,
        check_unused_sessions_milliseconds=5000,
        unused_session_lifetime_milliseconds=30_000,
        **login,
    )
    if prefix:  # without the final slash, the way to the login page would leave the prefix
        whole = {"url": f"{prefix}/".replace("{", "{{").replace("}", "}}"), "permanent": False}
        add_route(server, (re.escape(prefix), RedirectHandler, whole))
    server.io_loop.asyncio_loop.set_exception_handler(_log_unless_tab_closed)
    send_without_delay(server)
    return server
