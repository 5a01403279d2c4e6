"""The app as plain objects, with a queue in place of the interface's thread."""

import queue
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace
from types import SimpleNamespace
from urllib.parse import parse_qsl

import psutil
import pytest

import explorer
from explorer.app.address import apply_query, query_of
from explorer.app.host import CLASSROOM, EXAMPLE_STORE, Host, Policy
from explorer.app.kit import Kit
from explorer.app.state import TabState
from explorer.app.transfer import Errands
from explorer.cli.serve import visitor_hosts
from explorer.support.files import Upload


class Desk:
    def __init__(self, policy=Policy()):  # noqa: B008
        self.calls = queue.Queue()
        self.host = Host(self.calls.put, policy)
        self.state = TabState(self.host)

    def until(self, done):
        while not done():
            self.calls.get(timeout=120)()

    def settle(self):
        self.until(lambda: not (self.state.solving or self.state.pace.values))
        return self.state


def test_a_result_that_arrives_after_a_newer_request_is_dropped():
    desk = Desk()
    desk.state.open("elliptic-1d", seed=1)
    late = desk.calls.get(timeout=60)
    desk.state.change(seed=2)
    late()
    assert desk.state.result is None and not desk.state.current
    assert desk.settle().result.settings.seed == 2


def test_a_measured_pair_keeps_the_method_on_show_through_sliders_and_its_address():
    desk = Desk(Policy(advises=False))
    desk.state.open(explorer.simulate("elliptic-1d").survey)
    state = desk.settle()
    assert state.result.method == "joint" and "method" not in query_of(state)
    for method, name, value in (("joint", "H", 1 / 8), ("two-step", "h", 1 / 20)):
        state.change(method=method)
        desk.settle().pace.slide(name, value)
        assert desk.settle().result.method == method and state.result.parameters[name] == value
        asked = state.settings
        apply_query(state, dict(parse_qsl(query_of(state))))
        assert desk.settle().settings == asked
    upload = {"upload": dict(parse_qsl(query_of(state)))["upload"]}
    for options, method in (({}, "joint"), ({"alpha1": "1e-6"}, "two-step")):
        apply_query(state, upload | options)
        assert desk.settle().result.method == method


def test_a_drag_lets_each_quick_solve_end_and_then_takes_the_latest_value(monkeypatch):
    monkeypatch.setattr("explorer.app.pace._MOMENT", 600)
    desk, shown = Desk(Policy(advises=False)), []
    desk.state.open("elliptic-1d", seed=31)
    state = desk.settle()
    state.param.watch(lambda event: shown.append(event.new.settings.noise), "result")
    for noise in (2e-3, 3e-3, 4e-3):
        state.pace.slide("noise", noise)
    assert state.settings.noise == 1e-3 and not state.is_stale(state.origin)
    desk.settle()
    assert shown == [2e-3, 4e-3] and state.current and state.settings.noise == 4e-3


def test_a_slow_solve_dims_the_picture_and_gives_way_to_the_slider(monkeypatch):
    desk, told, release = Desk(Policy(advises=False)), [], threading.Event()
    desk.state.open("elliptic-1d", seed=32)
    state = desk.settle()
    solve = state._solve

    def held(source, settings):
        while not release.wait(0.001):
            yield None
        yield from solve(source, settings)

    monkeypatch.setattr(state, "_solve", held)
    # What the handle is set to. An earlier value would push it back under the user's finger.
    state.param.watch(
        lambda e: told.append(state.pace.values.get("noise", e.new.noise)), "settings"
    )
    state.pace.slide("noise", 2e-3), state.pace.slide("noise", 3e-3)
    assert told == []
    desk.until(lambda: state.settings.noise == 3e-3)
    assert state.is_stale(state.origin) and set(told) == {3e-3}
    release.set()
    assert desk.settle().result.settings.noise == 3e-3 and not state.is_stale(state.origin)


def test_a_drag_shows_results_however_slow_the_solves_are(monkeypatch):
    desk = Desk(Policy(advises=False))
    desk.state.open("elliptic-1d", seed=35)
    state = desk.settle()
    solve, moves = state._solve, []

    def slow(source, settings):
        goal = len(moves) + 40
        while len(moves) < goal:
            time.sleep(0.001)
            yield None
        yield from solve(source, settings)

    monkeypatch.setattr(state, "_solve", slow)
    first = state.result
    while state.result is first and len(moves) < 1500:
        moves.append(state.pace.slide("noise", 2e-3 + 1e-6 * len(moves)))
        while not desk.calls.empty():
            desk.calls.get()()
        time.sleep(0.01)
    state.close()
    assert state.result is not first


def test_a_choice_made_during_a_drag_keeps_the_sliders_last_value(monkeypatch):
    monkeypatch.setattr("explorer.app.pace._MOMENT", 600)
    desk = Desk(Policy(advises=False))
    desk.state.open("elliptic-1d", seed=33)
    state = desk.settle()
    state.pace.slide("noise", 2e-3), state.pace.slide("noise", 3e-3)
    state.change(seed=34)
    assert (desk.settle().result.settings.noise, state.result.settings.seed) == (3e-3, 34)


def test_moving_alpha2_or_H_does_not_rerun_step_one():
    desk = Desk(Policy(advises=False))
    desk.state.open("elliptic-1d", seed=11)
    for change in ({"alpha2": 1e-8}, {"H": 1 / 10}):
        desk.settle().change(**change)
    assert desk.settle().session.memory.minimisations == {"q": 1, "sigma": 3}
    assert desk.state.settings.alpha1 == pytest.approx(1e-8) and not desk.state.follows


def test_a_superseded_job_stops_and_an_endless_one_starves_nobody():
    desk, steps, received, running = Desk(), [], [], threading.Event()

    def endless():
        while True:
            running.set()
            steps.append(sum(range(10_000)))
            yield None

    heavy, light = desk.host.lane(), desk.host.lane()
    heavy.submit(endless(), received.append, received.append)
    running.wait(60)
    light.submit((word for word in ["light"]), received.append, received.append)
    desk.until(lambda: received)
    heavy.submit((len(steps) for _ in range(2)), received.append, received.append)
    desk.until(lambda: len(received) == 3)
    assert received == ["light", len(steps), len(steps)]


def test_a_job_stuck_in_one_step_starves_nobody():
    desk, received, entered, release = Desk(), [], threading.Event(), threading.Event()
    desk.host.lane().submit(
        (entered.set() or release.wait(60) for _ in range(1)), received.append, print
    )
    entered.wait(60)
    desk.host.lane().submit((word for word in ["light"]), received.append, print)
    desk.until(lambda: received)
    release.set()
    assert received == ["light"]


def test_idle_work_waits_for_all_others_and_holds_up_none(monkeypatch):
    monkeypatch.setattr("explorer.app.scheduler._STUCK", 600)
    desk, received, entered, release = Desk(), [], threading.Event(), threading.Event()
    busy = (entered.set() or release.wait(60) for _ in range(1))
    desk.host.lane().submit(busy, received.append, print, when_idle=True)
    entered.wait(60)
    desk.host.lane().submit(iter(["idle"]), received.append, print, when_idle=True)
    desk.host.lane().submit(iter(["light"]), received.append, print)
    desk.until(lambda: received)
    assert received == ["light"]
    release.set()
    desk.until(lambda: "idle" in received)


def test_verdicts_follow_the_plots_and_then_keep_up_with_alpha():
    desk = Desk()
    desk.state.open("elliptic-1d", seed=21)
    assert desk.settle().current and desk.state.verdicts == {}
    desk.until(lambda: desk.state.verdicts)
    assert desk.state.verdicts == explorer.recover("elliptic-1d", seed=21).verdicts
    desk.state.change(alpha1=1e-2)
    assert desk.settle().verdicts["D"].level != "good"
    desk.state.change(seed=22)
    assert desk.settle().verdicts == {}


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"h": 1 / 120}, "limit is 11,000"),
        ({"T2": 500}, "larger than this server"),
        ({"points": 10**6}, "larger than"),
    ],
)
def test_a_classroom_refuses_what_is_too_large(options, said):
    desk = Desk(CLASSROOM)
    desk.state.open("parabolic-2d", **options)
    assert said in desk.settle().error


def test_python_waits_for_the_step_that_is_under_way_before_it_ends():
    code = """
import threading, time
from explorer.app.host import Host
entered = threading.Event()
steps = (entered.set() or time.sleep(0.5) or print("whole") for _ in range(50))
Host(print).lane().submit(steps, print, print)
entered.wait()
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["whole"]


def test_a_solve_stops_at_the_time_limit():
    desk = Desk(replace(CLASSROOM, solve_seconds=1e-6))
    desk.state.open("elliptic-1d", seed=77)
    assert "this server's limit" in desk.settle().error


def test_visitors_share_examples_but_never_what_they_bring(tmp_path, monkeypatch):
    first, second = Desk(), Desk()
    for desk in (first, second):
        desk.state.open("elliptic-1d", seed=5)
        desk.settle()
    assert first.state.result is second.state.result
    monkeypatch.setenv("COEFFICIENT_EXPLORER_CACHE", str(tmp_path))
    own = explorer.Problem(domain=[0, 1], D="2 + x", sigma=1, f1=1, f2=5)
    first.state.open(own)
    assert first.settle().result._data.store is first.state.store is not EXAMPLE_STORE
    assert list(tmp_path.iterdir()) == []


def test_the_address_never_makes_the_server_read_a_file(tmp_path):
    (secret := tmp_path / "secret.txt").write_text("1 2\n3 4\n")
    problem = f'{{"D": {{"file": "{secret.as_posix()}"}}, "sigma": 1, "f1": 1, "f2": 2}}'
    desk = Desk()
    apply_query(desk.state, {"problem": problem, "lesson": str(secret), "data": str(secret)})
    assert desk.state.source == "bumps-2d" and desk.state.lesson is None
    assert (
        "was not uploaded with it" in desk.state.notice and "no setting 'data'" in desk.state.notice
    )


@pytest.mark.parametrize(
    "query",
    [
        "",
        "example=elliptic-1d&noise=0.02&alpha1=auto&h=1/20&view=iterates&theme=dark",
        "challenge=1d-3&alpha1=1e-07&alpha2=1e-06&h=1/64&H=1/64",
        "example=elliptic-1d&noise=0.03&lesson=sigma&step=2",
        "example=elliptic-1d&noise=0.03&view=recovery&lesson=regularisation&step=3",
    ],
)
def test_the_address_round_trips(query):
    desk = Desk()
    apply_query(desk.state, dict(parse_qsl(query)))
    assert query_of(desk.settle()) == query and desk.state.notice == ""


def test_the_server_counts_uploaded_bytes_itself():
    desk = Desk(Policy(upload_bytes=10))
    dropper = Errands(desk.state, Kit(desk.host)).dropper("", "survey")
    for name, chunks in (("big.csv", 3), ("C:\\data\\small.csv", 2)):
        for chunk in range(1, chunks + 1):
            data = {"name": name, "chunk": chunk, "total_chunks": chunks, "data": b"1234"}
            dropper._process_event(SimpleNamespace(event_name="upload_event", data=data))
    desk.until(desk.calls.empty)
    assert desk.state.take_inbox("survey") == [Upload("small.csv", b"12341234")]


def test_a_classroom_announces_the_addresses_on_its_network(monkeypatch):
    addresses = {
        "lo": "127.0.0.1",
        "docker0": "172.17.0.1",
        "wlan0": "192.168.1.20",
        "eth0": "10.0.0.2",
    }
    listed = {
        name: [SimpleNamespace(family=socket.AF_INET, address=each)]
        for name, each in addresses.items()
    }
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: listed)
    monkeypatch.setattr(
        psutil,
        "net_if_stats",
        lambda: {name: SimpleNamespace(isup=name != "eth0") for name in listed},
    )
    assert visitor_hosts("0.0.0.0") == ["192.168.1.20", "172.17.0.1"]
