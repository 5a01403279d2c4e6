"""The ways in: passwords, prefixes, origins, and a page of the user's own under `panel serve`."""

import re
import socket
import subprocess
import sys
from http.cookiejar import CookieJar
from time import time
from types import SimpleNamespace
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import pytest
from tornado import web

import explorer
from explorer.app.server import SharedPassword
from explorer.cli.serve import _proxy_origins
from tests.helpers.browsing import Tab, serving


@pytest.mark.slow
def test_two_servers_on_a_host_each_keep_their_visitor_whatever_the_password(tmp_path):
    (tmp_path / "notes.txt").write_text("no JSON")
    opener = build_opener(ProxyHandler({}), HTTPCookieProcessor(CookieJar()))

    def fetch(url, **form):
        with opener.open(url, urlencode(form).encode() if form else None) as response:
            return response.url, response.read().decode()

    with (
        serving("--password", "notes.txt", "--prefix", "a/course", folder=tmp_path) as first,
        serving("--password", "σ 2") as second,
    ):
        for server, password in ((first, "notes.txt"), (second, "σ 2")):
            login, page = fetch(f"{server.url.rstrip('/')}?example=elliptic-1d")
            assert login.startswith(f"{server.url}login") and "<p hidden>" in page
            assert "<p>That is not" in fetch(login, password="wrong")[1]
            assert fetch(login, password=password)[0] == f"{server.url}?example=elliptic-1d"
        assert [fetch(each.url)[0] for each in (first, second)] == [first.url, second.url]
        elsewhere = f"{second.url}login?next=//elsewhere.invalid/"
        assert fetch(elsewhere, password="σ 2")[0] == second.url


@pytest.mark.parametrize(
    ("given", "origins"),
    [
        (
            "https://Course.Example.org/explorer/",
            ["course.example.org:80", "course.example.org:443"],
        ),
        ("Lab-PC:8080/app", ["lab-pc:8080"]),
    ],
)
def test_an_origin_is_taken_as_a_browser_sends_it(given, origins):
    assert _proxy_origins([given]) == origins


@pytest.mark.parametrize("given", ["", "host:port", "two words", "/path"])
def test_an_origin_that_no_browser_sends_is_refused(given):
    with pytest.raises(explorer.InputError, match="Give a host name"):
        _proxy_origins([given])


@pytest.mark.browser
def test_the_explorer_is_live_in_a_layout_under_panel_serve(browser, tmp_path):
    (tmp_path / "page.py").write_text(
        "import explorer, panel as pn\n"
        "app = explorer.explore('elliptic-1d')\n"
        "pn.Column('# My course', app, sizing_mode='stretch_width').servable()\n"
    )
    with socket.create_server(("127.0.0.1", 0)) as trial:
        port = trial.getsockname()[1]
    command = [sys.executable, "-m", "panel", "serve", "page.py", "--address", "127.0.0.1"]
    command += ["--port", str(port), "--allow-websocket-origin", f"127.0.0.1:{port}"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **options) as server:
        try:
            next(line for line in server.stdout if re.search("process id", line))
            tab = Tab(browser, f"http://127.0.0.1:{port}/page")
            tab.see("My course")
            tab.see("D can be trusted")
            tab.press("More settings"), tab.nudge("control-seed")
            expected = explorer.recover("elliptic-1d", seed=1)
            tab.see(expected.verdicts["sigma"].text)
            tab.status()
            assert tab.gap_to(expected) < 1e-3 < tab.gap_to(explorer.recover("elliptic-1d"))
            tab.page.close()
        finally:
            server.terminate()
            logged = server.communicate()[0]
    # Bokeh logs an error of its own if it is stopped while a tab closes.
    assert tab.faults == [] and not re.search(r'File ".*\bexplorer[/\\]', logged), logged


@pytest.mark.parametrize(("hours", "user"), [(23, "visitor"), (25, None)])
def test_a_login_lasts_a_day(hours, user):
    cookie = web.create_signed_value("key", "explorer-1", "1", clock=lambda: time() - 3600 * hours)
    handler = SimpleNamespace(
        get_signed_cookie=lambda name, **age: web.decode_signed_value("key", name, cookie, **age)
    )
    assert SharedPassword("sigma", 1).get_user(handler) == user
