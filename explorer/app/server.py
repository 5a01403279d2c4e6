"""The explorer as a web server, with one state per browser tab."""

import asyncio
import logging
import re
import sys
from collections.abc import Callable
from typing import Any

import panel as pn
from bokeh.core.properties import without_property_validation
from bokeh.models import CustomJS
from bokeh.settings import settings as bokeh_settings
from tornado.iostream import StreamClosedError
from tornado.web import RedirectHandler
from tornado.websocket import WebSocketClosedError

from explorer.app import housekeeping
from explorer.app.address import apply_query
from explorer.app.courier import Courier
from explorer.app.dispatcher import CLOSED, OPENED
from explorer.app.explorer import Explorer
from explorer.app.host import EXAMPLE_STORE, SCHEDULER, Host
from explorer.app.kit import STATIC_FOLDER, STATIC_ROUTE
from explorer.app.login import SharedPassword, login_of
from explorer.app.site import Site
from explorer.app.state import OPENING_EXAMPLE, State
from explorer.app.story import STEADY
from explorer.app.vault import BrowserVault
from explorer.methods.recovery import finish
from explorer.pipeline.plan import settings_for
from explorer.pipeline.result import compute_diagnostics
from explorer.pipeline.session import Session
from explorer.pipeline.threads import one_blas_thread
from explorer.plots.typeset import typeset
from explorer.support.panel_internals import add_route, remember_defaults, send_without_delay
from explorer.synthetic.examples import EXAMPLES

_OPENING = 1.5  # seconds from a page's request to its first picture
_HEAD = """
{% block preamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
{% endblock %}
"""
_COME_BACK = (STATIC_FOLDER / "come_back.js").read_text(encoding="utf-8")

Report = Callable[[str, str], None]  # an event, and the tab that it is about


@without_property_validation
def _page(site: Site, loop: Any, report: Report) -> Any:
    SCHEDULER.hold_idle_work(_OPENING)
    document = pn.state.curdoc
    deliver = Courier(document).deliver
    request = document.session_context.request
    login = login_of(request.cookies, site.port)
    vault = BrowserVault(deliver, 2 * site.policy.upload_bytes, site.is_shared, login)
    state = State(Host(deliver, site.policy, site.lessons, served=True, vault=vault))
    vault.on_failure = lambda sentence: state.param.update(notice=sentence)
    arguments = request.arguments
    apply_query(
        state, {key: values[-1].decode(errors="replace") for key, values in arguments.items()}
    )
    document.template = _HEAD
    document.js_on_event("connection_lost", CustomJS(code=_COME_BACK))
    # Panel would reconnect to a session that may be gone; a reload always works.
    document.config.update(reconnect_session=False, notify_connection_status=False)
    document.on_session_destroyed(lambda _: _close(state, loop))
    document.on_session_destroyed(lambda context: report(CLOSED, context.id))
    report(OPENED, document.session_context.id)
    return Explorer(state)


def _close(state: State, loop: Any) -> None:
    state.close()
    housekeeping.after_a_tab(loop)


def _log_unless_tab_closed(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A tab may close while a message to it is being written. That is no fault."""
    if not isinstance(context.get("exception"), WebSocketClosedError | StreamClosedError):
        loop.default_exception_handler(context)


def warm_up(every_example: bool) -> None:
    """So that the first visitors do not wait for reference solutions. One in 3-D is too large."""
    flat = [name for name, each in EXAMPLES.items() if each.problem.domain.dimension < 3]
    for name in flat if every_example else [OPENING_EXAMPLE]:
        result = finish(Session(EXAMPLE_STORE).run(name, settings_for(name, {})))
        compute_diagnostics(result)
        if every_example and name == OPENING_EXAMPLE:
            finish(result.judging())
    typeset(STEADY)
    housekeeping.settle()


def make_server(site: Site, address: str, port: int, report: Report = lambda *_: None) -> Any:
    housekeeping.share_one_heap()
    one_blas_thread()
    # The interface's thread and the solver share the interpreter; short turns keep both quick.
    sys.setswitchinterval(0.001)
    pn.extension("filedropper")
    remember_defaults()
    # Unless they are set, Bokeh looks these up in the environment for every model.
    bokeh_settings.simple_ids.set_value(True)
    bokeh_settings.serialize_include_defaults.set_value(False)
    bokeh_settings.perform_document_validation.set_value(False)
    login: dict[str, Any] = {"cookie_secret": site.cookie_secret}
    login |= {"auth_provider": SharedPassword(site.password, site.port)} if site.password else {}
    prefix = site.prefix

    def page() -> Any:
        return _page(site, server.io_loop, report)

    server = pn.io.server.get_server(
        page,
        port=port,
        address=address,
        websocket_origin=list(site.origins),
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
    logging.getLogger("bokeh.server.views.ws").addFilter(
        lambda record: "connection was closed" not in record.getMessage()
    )
    send_without_delay(server)
    server.io_loop.add_callback(housekeeping.give_back_regularly)
    return server
