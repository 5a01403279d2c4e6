"""One address served by several processes, and tabs that outlive their server."""

import base64
import json
import multiprocessing
import os
import socket
import sys
import threading
import time
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from types import SimpleNamespace
from urllib.parse import urlsplit
from urllib.request import urlopen

import numpy as np
import psutil
import pytest

from explorer.app.dispatcher import OPENED, READY, Dispatcher, receive_connection, session_of
from explorer.app.server import cookie_secret
from explorer.cli import main
from explorer.support.errors import SolverError
from tests.helpers.browsing import Tab, serving


def workers_of(server):
    children = psutil.Process(server.pid).children()
    words = {
        each: each.as_dict(["cmdline"])["cmdline"] or () for each in children
    }  # or it has ended
    return [each for each, own in words.items() if "--multiprocessing-fork" in own]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("It never happened")


def marked(tab):
    """A reload removes the mark."""
    tab.page.evaluate("window.isOld = true")
    return tab


def has_reloaded(tab):
    tab.page.wait_for_timeout(1)  # lets Playwright hear of requests
    return sum(url.split("?")[0].endswith("/") for url in tab.requests) > 1


def wait_for_return(tab):
    tab.page.wait_for_function("!window.isOld")
    tab.status()


@pytest.mark.parametrize(
    ("payload", "tab"),
    [(json.dumps({"session_id": "abc"}), "abc"), ("[1]", ""), ("{}", ""), ("no JSON", "")],
)
def test_a_websocket_names_its_tab(payload, tab):
    token = base64.urlsafe_b64encode(payload.encode()).rstrip(b"=")
    head = b"GET /ws HTTP/1.1\r\nSec-WebSocket-Protocol: bokeh, " + token + b".signed\r\n\r\n"
    assert session_of(head) == tab
    assert session_of(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n") is None


@pytest.mark.parametrize("count", ["0", "-2", "500"])
def test_an_impossible_number_of_processes_is_refused(count, capsys):
    assert main(["serve", "--no-browser", "--processes", count]) != 0
    assert "Give 1 to" in capsys.readouterr().err


def test_a_login_lasts_until_the_password_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("COEFFICIENT_EXPLORER_CACHE", str(tmp_path / "here"))
    first = cookie_secret("sigma")
    assert cookie_secret("sigma") == first != cookie_secret("tau")
    monkeypatch.setenv("COEFFICIENT_EXPLORER_CACHE", str(tmp_path / "elsewhere"))
    assert cookie_secret("sigma") != first


@pytest.mark.slow
def test_a_slow_request_is_served_and_no_process_outlives_the_server():
    with serving("--processes", "2") as server:
        workers, place = workers_of(server), ("127.0.0.1", urlsplit(server.url).port)
        with (
            socket.create_connection(place, 60) as silent,
            socket.create_connection(place, 60) as slow,
        ):
            silent.sendall(b"GET / HT")
            slow.sendall(b"GET /explorer-static/come_back.js HTTP/1.1\r\n")
            time.sleep(0.1)
            slow.sendall(b"Host: localhost\r\n\r\n")
            answer = slow.makefile("rb").read()
        assert answer.startswith(b"HTTP/1.1 200") and b"location.reload" in answer
    assert len(workers) == 2
    wait_until(lambda: all(map(has_ended, workers)))


@pytest.fixture
def dispatching(monkeypatch):
    """A dispatcher's address, and the pipes of two processes whose parts the test plays."""
    pipes = []

    def process(args, **_):
        if len(pipes) < 2:  # their successors end at once, and the dispatcher with them
            pipes.append(Connection(os.dup(args[0].fileno())))
            pipes[-1].send((READY, ""))
        return SimpleNamespace(start=lambda: None)

    def run():
        with suppress(SolverError):
            dispatcher.run()

    context = SimpleNamespace(Pipe=multiprocessing.Pipe, Process=process)
    monkeypatch.setattr(multiprocessing, "get_context", lambda _: context)
    dispatcher = Dispatcher("127.0.0.1", 0, 2, None)
    (thread := threading.Thread(target=run, daemon=True)).start()
    with dispatcher._listener as listener:
        yield listener.getsockname(), pipes
        for each in pipes:
            each.close()
        thread.join(10)


def request(place, tab):
    token = base64.urlsafe_b64encode(json.dumps({"session_id": tab}).encode()).rstrip(b"=")
    visitor = socket.create_connection(place, 10)
    visitor.sendall(b"GET /ws HTTP/1.1\r\nSec-WebSocket-Protocol: bokeh, " + token + b"\r\n\r\n")
    return visitor


def is_held(visitor):
    """Whether this process has the server's end of that connection open."""
    return visitor.getsockname() in [each.raddr for each in psutil.Process().net_connections()]


@pytest.mark.skipif(sys.platform != "linux", reason="Others allow a process too few sockets")
def test_a_socket_stays_open_until_its_process_has_it_and_a_busy_one_stalls_no_other(dispatching):
    place, (busy, idle) = dispatching
    busy.send((OPENED, "busy"))
    idle.send((OPENED, "idle"))
    with ExitStack() as visitors:
        # More than a pipe holds.
        first, *_ = [visitors.enter_context(request(place, "busy")) for _ in range(300)]
        visitors.enter_context(request(place, "idle"))
        assert idle.poll(10) and is_held(first)
        receive_connection(busy)[0].close()
        wait_until(lambda: not is_held(first))
        for _ in range(299):
            assert busy.poll(10)
            receive_connection(busy)[0].close()


@pytest.mark.browser
def test_tabs_are_spread_over_the_processes_and_survive_the_end_of_one(browser):
    with serving("--processes", "2") as server:
        tabs, port = [], urlsplit(server.url).port
        for seed in (1, 2):
            tabs.append(Tab(browser, f"{server.url}?example=elliptic-1d&seed={seed}"))
            tabs[-1].status()
            with tabs[-1].changing():
                tabs[-1].nudge("control-noise")
        workers, queries = workers_of(server), [marked(tab).query for tab in tabs]
        held = [[c for c in each.net_connections() if c.laddr.port == port] for each in workers]
        assert all(held)
        workers[0].kill()
        wait_until(lambda: any(map(has_reloaded, tabs)))
        wait_for_return(next(filter(has_reloaded, tabs)))
        assert [tab.page.evaluate("!!window.isOld") for tab in tabs].count(True) == 1
        for tab, query in zip(tabs, queries, strict=True):
            assert tab.query == query and tab.gap_to(tab.result_of_the_address()) < 2e-3
        assert len(workers_of(server)) == 2
        for tab in tabs:
            tab.page.close()


@pytest.mark.browser
def test_after_a_restart_a_tab_comes_back_with_its_settings_and_its_files(browser):
    with serving("--password", "sigma") as server:
        tabs = [Tab(browser, f"{server.url}?example=elliptic-1d") for _ in range(2)]
        for tab in tabs:
            tab.type(tab.page.get_by_label("password"), "sigma")
            tab.status()
        plain, with_files = map(marked, tabs)
        with plain.changing():
            plain.nudge("control-alpha1")
        query, shown = plain.query, plain.plotted("Recovered D", 1)["values"]
        with_files.press("Your data")
        with_files.upload("drop-data", "mine.csv", b"x,u1,u2\n0,1,1\n0.5,1.1,2\n1,1,1\n")
        with_files.see("Remove mine.csv")
        with_files.page.wait_for_timeout(1000)
    plain.see("This page comes back when it can")
    with serving("--password", "sigma", port=urlsplit(server.url).port):
        wait_for_return(plain)
        wait_for_return(with_files)
        with_files.see("mine.csv")
        assert plain.query == query
        np.testing.assert_allclose(plain.plotted("Recovered D", 1)["values"], shown, rtol=5e-3)
        for tab in tabs:
            tab.page.close()


@pytest.mark.slow
def test_requests_reach_the_processes_however_long_the_temporary_folder(tmp_path, monkeypatch):
    folder = tmp_path / ("long" * 30)
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    with serving("--processes", "2") as server:
        assert b"Coefficient Explorer" in urlopen(server.url, timeout=60).read()
