"""One address for several server processes.

It looks at the start of each request and hands the whole connection to a process, so no data pass
through it. A tab's websocket goes to the process that made its page.
"""

import base64
import json
import logging
import multiprocessing
import re
import selectors
import socket
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from explorer.support.errors import SolverError

READY, OPENED, CLOSED = "ready", "opened", "closed"  # what a process reports
_RECEIVED = "received"  # a connection
# macOS loses a socket that is closed before the other process has it. Windows passes a copy.
_ACKNOWLEDGES = sys.platform != "win32"
_MOST_UNDER_WAY = 32  # to one process; so few never fill its pipe, which would block the sender
_LONGEST_HEAD = 65_536
_PATIENCE = 30.0  # seconds for a request's head to arrive
_MOST_WAITING = 400  # Windows cannot watch more than 512 sockets
_TOKEN = re.compile(rb"^sec-websocket-protocol: *bokeh, *([\w-]+)", re.IGNORECASE | re.MULTILINE)
_PAGE = re.compile(rb"GET [^ ?]*/[ ?]")


def session_of(head: bytes) -> str | None:
    """Returns the tab to which a websocket's request belongs, and None for any other request."""
    if not (token := _TOKEN.search(head)):
        return None
    try:
        return str(json.loads(base64.urlsafe_b64decode(token[1] + b"=="))["session_id"])
    except (ValueError, TypeError, KeyError, RecursionError):
        return ""  # any process can refuse it


def send_connection(pipe: Any, connection: socket.socket, is_websocket: bool) -> None:
    """Passes an open socket to the process at the pipe's other end.

    On Unix it sends the descriptor itself. Pickling the socket would make another in the temporary
    folder, whose path may be too long for one.
    """
    if sys.platform == "win32":
        pipe.send((connection, is_websocket))
        return
    with socket.fromfd(pipe.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as channel:
        socket.send_fds(channel, [bytes([is_websocket])], [connection.fileno()])


def receive_connection(pipe: Any) -> tuple[socket.socket, bool]:
    """Waits for what `send_connection` passes, and on Unix acknowledges it.

    It raises EOFError once the pipe is closed.
    """
    if sys.platform == "win32":
        return pipe.recv()
    with socket.fromfd(pipe.fileno(), socket.AF_UNIX, socket.SOCK_STREAM) as channel:
        message, descriptors, *_ = socket.recv_fds(channel, 1, 1)
    if not descriptors:
        raise EOFError
    pipe.send((_RECEIVED, ""))  # in one short write, which no other thread's report can split
    return socket.socket(fileno=descriptors[0]), bool(message[0])


class _Worker:
    """One server process, with the pipe to it and the tabs that it holds."""

    def __init__(self, work: Callable[[Any], None]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=work, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()
        self.tabs = set[str]()
        self.is_ready = False
        self.last_page = 0.0
        self.under_way = deque[socket.socket]()  # kept open until the process has them

    @property
    def has_room(self) -> bool:
        return len(self.under_way) < _MOST_UNDER_WAY

    def close(self) -> None:
        self.pipe.close()
        for connection in self.under_way:
            connection.close()

    def listen(self) -> bool:
        """Takes in what the process has reported, and says whether it is still there."""
        try:
            while self.pipe.poll():
                event, tab = self.pipe.recv()
                if event == _RECEIVED:
                    self.under_way.popleft().close()
                self.is_ready |= event == READY
                (self.tabs.add if event == OPENED else self.tabs.discard)(tab)
        except (EOFError, OSError):
            return False
        return True


class Dispatcher:
    """Listens on one port, and shares its connections between several server processes."""

    def __init__(self, address: str, port: int, count: int, work: Callable[[Any], None]) -> None:
        """Starts the processes, each running `work` with its end of a pipe, and waits for them."""
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self._listener = socket.create_server((address, port), family=family, backlog=1024)
        self._work = work
        self._waiting: dict[socket.socket, float] = {}
        self._selector = selectors.DefaultSelector()
        self._workers = [self._start_worker() for _ in range(count)]
        self._turn = 0
        for worker in self._workers:
            while not worker.is_ready:
                worker.pipe.poll(None)
                if not worker.listen():
                    raise SolverError("A server process did not start. Try --processes 1.")

    def _start_worker(self) -> _Worker:
        worker = _Worker(self._work)
        if _ACKNOWLEDGES:  # a visitor sees a connection's end only once it is closed here too
            self._selector.register(worker.pipe, selectors.EVENT_READ, worker)
        return worker

    def run(self) -> None:
        """Passes connections on for ever, and drops those whose request never arrives."""
        self._listener.setblocking(False)
        self._selector.register(self._listener, selectors.EVENT_READ)
        while True:
            ready = [key.fileobj for key, _ in self._selector.select(0.5) if key.data is None]
            self._hear_workers()
            progress = [
                self._accept() if each is self._listener else self._pass_on(each) for each in ready
            ]
            if ready and not any(progress):  # half a head stays readable
                time.sleep(0.005)
            for number, (connection, since) in enumerate([*self._waiting.items()][::-1]):
                if number >= _MOST_WAITING or time.monotonic() > since + _PATIENCE:
                    self._release(connection)

    def _hear_workers(self) -> None:
        """Takes in the processes' reports, and replaces any process that has ended."""
        for worker in [each for each in self._workers if not each.listen()]:
            if _ACKNOWLEDGES:
                self._selector.unregister(worker.pipe)
            worker.close()
            self._workers.remove(worker)
            if worker.is_ready:
                logging.getLogger(__name__).warning("A server process ended, and is started anew.")
                self._workers.append(self._start_worker())
        if not self._workers:
            raise SolverError("No server process is left. Start the server again.")

    def _accept(self) -> bool:
        with suppress(OSError):
            connection = self._listener.accept()[0]
            connection.setblocking(False)
            self._selector.register(connection, selectors.EVENT_READ)
            self._waiting[connection] = time.monotonic()
            return True
        return False

    def _pass_on(self, connection: Any) -> bool:
        """Hands the connection over if its request's head has arrived and its process has room.

        It returns whether the connection is done with.
        """
        with suppress(OSError):
            head = connection.recv(_LONGEST_HEAD, socket.MSG_PEEK)
            if 0 < len(head) < _LONGEST_HEAD and b"\r\n\r\n" not in head:
                return False
            if head:
                tab = session_of(head)
                worker = self._worker_for(tab, bool(_PAGE.match(head)))
                if not worker.has_room:
                    return False
                self._hand_over(connection, worker, tab is not None)
                return True
        self._release(connection)
        return True

    def _hand_over(self, connection: socket.socket, worker: _Worker, is_websocket: bool) -> None:
        self._stop_watching(connection)
        try:
            send_connection(worker.pipe, connection, is_websocket)
        except OSError as error:
            logging.getLogger(__name__).warning("A request was lost on its way: %s", error)
        else:
            if _ACKNOWLEDGES:
                worker.under_way.append(connection)
                return
        connection.close()

    def _worker_for(self, tab: str | None, is_page: bool) -> _Worker:
        """Returns the process that holds that tab, or else the one whose turn it is."""
        ready = [each for each in self._workers if each.is_ready] or self._workers
        if owner := next((each for each in ready if tab in each.tabs), None):
            return owner
        ready = [each for each in ready if each.has_room] or ready
        if is_page:
            # In turns, since a page counts only once it is built; but not to one with many more.
            fewest = min(len(each.tabs) for each in ready)
            spare = [each for each in ready if len(each.tabs) <= fewest + 3]
            chosen = min(spare, key=lambda each: each.last_page)
            chosen.last_page = time.perf_counter()
            return chosen
        self._turn += 1
        return ready[self._turn % len(ready)]

    def _stop_watching(self, connection: socket.socket) -> None:
        self._selector.unregister(connection)
        del self._waiting[connection]

    def _release(self, connection: socket.socket) -> None:
        self._stop_watching(connection)
        connection.close()
