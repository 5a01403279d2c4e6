"""One of several server processes behind a `Dispatcher`."""

import os
import signal
import socket
import threading
from contextlib import suppress
from typing import Any

from tornado.iostream import IOStream

from explorer.app.dispatcher import READY, receive_connection
from explorer.app.server import make_server, warm_up
from explorer.app.site import Site
from explorer.support.panel_internals import http_server_for


def serve(site: Site, pipe: Any) -> None:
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
