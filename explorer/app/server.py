"""The explorer as a web server, with one state per browser tab."""

import asyncio
import gc
import hashlib
import hmac
import itertools
import logging
import os
import re
import secrets
import signal
import socket
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import panel as pn
from bokeh.core.properties import without_property_validation
from bokeh.models import CustomJS
from bokeh.server.auth_provider import AuthProvider
from bokeh.settings import settings as bokeh_settings
from tornado.ioloop import PeriodicCallback
from tornado.iostream import IOStream, StreamClosedError
from tornado.web import RedirectHandler, RequestHandler
from tornado.websocket import WebSocketClosedError

from explorer.app.address import apply_query
from explorer.app.dispatcher import CLOSED, OPENED, READY, receive_connection
from explorer.app.host import EXAMPLE_STORE, SCHEDULER, Courier, Host, Policy
from explorer.app.kit import STATIC_FOLDER, STATIC_ROUTE
from explorer.app.screen import Screen
from explorer.app.state import OPENING_EXAMPLE, TabState
from explorer.app.teaching.lessons import Lesson
from explorer.app.vault import BrowserVault
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.plan import settings_for
from explorer.pipeline.result import compute_diagnostics
from explorer.pipeline.session import Session
from explorer.pipeline.synthetic.pairs import cache_folder
from explorer.plots.equations import STEADY
from explorer.plots.static import typeset
from explorer.support.panel_internals import (
    add_route,
    collect_garbage_after,
    http_server_for,
    remember_defaults,
    send_without_delay,
)
from explorer.support.process import glibc, one_blas_thread
from explorer.tikhonov.recovery import finish

_DAYS = 1
_PAGE = (Path(__file__).parent / "login.html").read_text(encoding="utf-8")
_TABS_PER_COLLECTION = 20
_SECONDS_PER_TRIM = 10
_CLOSED_TABS = itertools.count(1)
_M_ARENA_MAX = -8
_OPENING = 1.5  # seconds from a page's request to its first picture
_HEAD = """
{% block preamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
{% endblock %}
"""
_COME_BACK = (STATIC_FOLDER / "come_back.js").read_text(encoding="utf-8")
Report = Callable[[str, str], None]  # an event, and the tab that it is about


def _cookie_name(port: int) -> str:
    """Names the login cookie by the port, since browsers share cookies between a host's ports."""
    return f"explorer-{port}"


def login_of(cookies: Mapping[str, str], port: int) -> str:
    """Returns text that changes with each login, and that lets nobody in."""
    return hashlib.sha256(cookies.get(_cookie_name(port), "").encode()).hexdigest()


class SharedPassword(AuthProvider):
    """Lets in whoever knows the one password, and remembers them for a day by a signed cookie."""

    login_url = "/login"

    def __init__(self, password: str, port: int) -> None:
        self._password = password.encode()
        self._cookie = _cookie_name(port)
        super().__init__()

    def get_user(self, handler: RequestHandler) -> str | None:
        """Returns a name for a visitor who has logged in, and None for any other."""
        # A cookie's own expiry binds only a browser that honours it.
        return "visitor" if handler.get_signed_cookie(self._cookie, max_age_days=_DAYS) else None

    @property
    def login_handler(self) -> type[RequestHandler]:
        """The class that shows the login page, and checks the password that is sent from it."""
        password = self._password
        cookie = self._cookie

        class Login(RequestHandler):
            def get(self) -> None:
                self.write(_PAGE)

            def post(self) -> None:
                typed = self.get_body_argument("password", "", strip=False)
                if not hmac.compare_digest(typed.encode(), password):
                    self.write(_PAGE.replace("<p hidden>", "<p>"))
                    return
                self.set_signed_cookie(
                    cookie, secrets.token_hex(8), expires_days=_DAYS, httponly=True, samesite="Lax"
                )
                # Only the settings of the link that was opened carry over, never another place.
                query = urlsplit("?" + self.get_query_argument("next", "").partition("?")[2]).query
                self.redirect(f"./?{query}".rstrip("?"))

        return Login


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """How a server was started: where it listens, who may visit, and what they may ask."""

    port: int
    prefix: str
    origins: Sequence[str]
    policy: Policy
    lessons: dict[str, Lesson]
    password: str | None
    cookie_secret: str
    is_classroom: bool
    is_shared: bool  # whether anyone but the one who started it may visit


def cookie_secret(password: str | None) -> str:
    """Returns the key that signs login cookies.

    It is the same after a restart, so that visitors stay logged in until the password changes.
    """
    key = secrets.token_bytes(32)
    with suppress(OSError):
        path = cache_folder() / "cookie-key"
        if password and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o600)
            path.write_bytes(key)
        key = stored if password and len(stored := path.read_bytes()) == len(key) else key
    return hmac.new(key, (password or "").encode(), "sha256").hexdigest()


@without_property_validation
def _page(site: Deployment, loop: Any, report: Report) -> Any:
    """Builds the page for a new tab, in the state that its address describes."""
    SCHEDULER.hold_idle_work(_OPENING)
    document = pn.state.curdoc
    deliver = Courier(document).deliver
    request = document.session_context.request
    login = login_of(request.cookies, site.port)
    vault = BrowserVault(deliver, 2 * site.policy.upload_bytes, site.is_shared, login)
    state = TabState(Host(deliver, site.policy, site.lessons, served=True, vault=vault))
    vault.on_failure = lambda sentence: state.param.update(notice=sentence)
    query = {key: values[-1].decode(errors="replace") for key, values in request.arguments.items()}
    apply_query(state, query)
    document.template = _HEAD
    document.js_on_event("connection_lost", CustomJS(code=_COME_BACK))
    # Panel would reconnect to a session that may be gone; a reload always works.
    document.config.update(reconnect_session=False, notify_connection_status=False)
    document.on_session_destroyed(lambda context: _close(state, loop))
    document.on_session_destroyed(lambda context: report(CLOSED, context.id))
    report(OPENED, document.session_context.id)
    return Screen(state)


def _close(state: TabState, loop: Any) -> None:
    """Stops a closed tab's work, and collects garbage now and then.

    Panel frees closed tabs only after a lull, which a busy server may never have.
    """
    state.close()
    if next(_CLOSED_TABS) % _TABS_PER_COLLECTION == 0:
        loop.add_callback(gc.collect)


def _log_unless_tab_closed(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Logs an error, unless a tab has only closed while a message to it was being written."""
    if not isinstance(context.get("exception"), WebSocketClosedError | StreamClosedError):
        loop.default_exception_handler(context)


def warm_up(every_example: bool) -> None:
    """Solves the first example, or all below 3-D, so that the first visitors need not wait."""
    flat = [name for name, each in EXAMPLES.items() if each.problem.domain.dimension < 3]
    for name in flat if every_example else [OPENING_EXAMPLE]:
        result = finish(Session(EXAMPLE_STORE).run(name, settings_for(name, {})))
        compute_diagnostics(result)
        if every_example and name == OPENING_EXAMPLE:
            finish(result.judging())
    typeset(STEADY)
    # What is loaded by now stays for good, so the collector need not walk it again and again.
    gc.collect()
    gc.freeze()
    # A full collection stops every tab, and a page that is being opened leaves it no garbage.
    gc.set_threshold(20_000, 3, 300)
    collect_garbage_after(300)


def make_server(site: Deployment, address: str, port: int, report: Report = lambda *_: None) -> Any:
    """Returns a server that is not yet started. `report` hears of each tab that opens or closes."""
    # With a heap of its own, each thread would keep as much as the largest fit that it ever ran.
    glibc("mallopt", _M_ARENA_MAX, 1)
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
    # Fits leave holes between what the tabs keep, and the C library would hold on to them.
    trimming = PeriodicCallback(lambda: glibc("malloc_trim", 0), 1000 * _SECONDS_PER_TRIM)
    server.io_loop.add_callback(trimming.start)
    return server


def serve_from_a_pipe(site: Deployment, pipe: Any) -> None:
    """Runs one process of a Dispatcher, which sends it connections through the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C ends the dispatcher, and so the pipe
    lock = threading.Lock()

    def report(event: str, tab: str) -> None:
        with lock, suppress(OSError):
            pipe.send((event, tab))

    server = make_server(site, "127.0.0.1", 0, report)
    # A connection that was kept alive could bring a request that belongs to another process.
    plain, lasting = (http_server_for(server, keep_alive) for keep_alive in (False, True))

    def take(connection: socket.socket, is_websocket: bool) -> None:
        with suppress(OSError):  # the visitor may have left already
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer = connection.getpeername()
            (lasting if is_websocket else plain).handle_stream(IOStream(connection), peer)

    def receive() -> None:
        with suppress(EOFError, OSError):
            while True:
                server.io_loop.add_callback(take, *receive_connection(pipe))
        os._exit(0)

    threading.Thread(target=receive, daemon=True).start()
    warm_up(site.is_classroom)
    server.start()
    report(READY, "")
    server.io_loop.start()
