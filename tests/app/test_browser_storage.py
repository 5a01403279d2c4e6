"""Whose files a browser keeps, for how long, and what it says if it cannot."""

import argparse
import json
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest

import explorer
from explorer.cli import serve
from explorer.readers.surveys import survey_to_toml
from tests.helpers.browsing import Tab, serving

DATA_VIEW = "?example=elliptic-1d&view=survey"
TABLE = b"x,u1,u2\n0,1,1\n0.5,1.1,2\n1,1,1\n"
# As release 0.4 stored an upload's record.
OLD_RECORD = """(text) => new Promise((resolve) => {
  const request = indexedDB.open("coefficient-explorer/");
  request.onupgradeneeded = () => request.result.createObjectStore("records", {keyPath: "key"});
  request.onsuccess = () => {
    const transaction = request.result.transaction("records", "readwrite");
    transaction.objectStore("records").put({key: "own:old", blob: new Blob([text]), used: 1});
    transaction.oncomplete = () => resolve(request.result.close());
  };
})"""
NO_BLOBS = """const put = IDBObjectStore.prototype.put;
IDBObjectStore.prototype.put = function (record) {
  const request = put.call(this, record);
  if (Object.values(record).some((each) => each instanceof Blob)) this.transaction.abort();
  return request;
};"""
# More records than the browser keeps.
CROWD = """async () => {
  const store = await window.explorerStore;
  await Promise.all([...Array(305).keys()].map((k) => store.put(`own:${k}`, new ArrayBuffer(1))));
}"""
FORBIDDEN = """for (const name of ["indexedDB", "sessionStorage"]) {
  Object.defineProperty(window, name, {get() { throw new DOMException("", "SecurityError"); }});
}"""


@pytest.mark.parametrize(
    ("flags", "is_shared"),
    [
        ("", False),
        ("--address localhost --processes 2 --port 8000", False),
        ("--classroom --address 127.0.0.1", True),
        ("--address 0.0.0.0", True),
        ("--allow-origin course.example.org", True),
    ],
)
def test_a_server_is_shared_unless_only_its_user_can_reach_it(flags, is_shared):
    serve.serve_arguments(parser := argparse.ArgumentParser())
    arguments = parser.parse_args(flags.split())
    assert serve.is_shared(arguments, None) == is_shared and serve.is_shared(arguments, "sigma")


@pytest.fixture
def profile(browser):
    """One browser, whose tabs share their cookies and their storage."""
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    yield context
    context.close()


@pytest.fixture(scope="module")
def shared(browser):
    with serving("--allow-origin", "course.example.org") as running:
        yield running


def new_tab(profile, url):
    return Tab(SimpleNamespace(new_page=lambda **_: profile.new_page()), url)


def rod():
    return survey_to_toml(explorer.simulate("heated-rod"))


def leave_an_old_record(profile, url):
    page = new_tab(profile, f"{url}explorer-static/style.css").page
    page.evaluate(OLD_RECORD, f"survey\n{rod()}")
    page.close()


def drop(tab, name, content=TABLE):
    tab.upload("drop-data", name, content)
    tab.see(f"Remove {name}")


def wait_until_kept(tab, name):
    """Until the stored form names that file. The form is stored after its files."""
    script = """async (name) => {
      const form = await (await window.explorerStore)?.get("draft");
      return Boolean(form) && new TextDecoder().decode(form).includes(name);
    }"""
    for _ in range(600):
        if tab.page.evaluate(script, json.dumps(name)):
            return
        tab.page.wait_for_timeout(100)
    pytest.fail(f"{name} was never stored")


def assert_starts_empty(tab):
    """A dropped file is listed only after all that the browser has kept."""
    drop(tab, "next.csv")
    assert tab.page.locator(".ce-files").get_by_role("button", name="Remove").count() == 1
    assert tab.page.get_by_label("Form for").count() == 0


def log_in(tab):
    tab.type(tab.page.get_by_label("password"), "sigma")


@pytest.mark.browser
def test_a_students_files_outlast_reloads_and_restarts_but_not_the_tab_or_the_login(profile):
    with serving("--password", "sigma") as server:
        log_in(tab := new_tab(profile, server.url + DATA_VIEW))
        tab.see("All stays in this tab")
        with tab.changing():
            tab.upload("drop-data", "mine.toml", rod().encode())
        tab.see("RMS")
        fitted = tab.page.url
        wait_until_kept(tab, "mine.toml")
        tab.page.reload()
        tab.status()
        assert tab.page.url == fitted
        tab.page.evaluate("window.isOld = true")
    with serving("--password", "sigma", port=urlsplit(server.url).port):
        tab.page.wait_for_function("!window.isOld")
        tab.status()
        assert tab.page.url == fitted
        tab.press("Your data")
        tab.see("Remove mine.toml")

        other = new_tab(profile, fitted)
        other.see("Upload it again")
        other.press("Your data")
        assert_starts_empty(other)

        profile.clear_cookies()
        tab.page.goto(fitted)
        log_in(tab)
        tab.see("Upload it again")
        assert not any("record" in key for key in tab.page.evaluate("Object.keys(sessionStorage)"))
        other.page.reload()
        assert_starts_empty(other)
        assert tab.faults == other.faults == [] == tab.page.evaluate("indexedDB.databases()")
        tab.page.close(), other.page.close()


@pytest.mark.browser
@pytest.mark.parametrize(("host", "left"), [("class.localhost", 0), ("127.0.0.1", 1)])
def test_what_an_earlier_release_left_goes_to_no_student(host, left, profile):
    """Under 127.0.0.1 it may belong to the lecturer's own server, so it stays."""
    port = serve._free_port("127.0.0.1", 0)
    with serving("--allow-origin", f"class.localhost:{port}", port=port):
        leave_an_old_record(profile, url := f"http://{host}:{port}/")
        tab = new_tab(profile, f"{url}?upload=old")
        tab.see("Upload it again")
        assert len(tab.page.evaluate("indexedDB.databases()")) == left
        tab.page.close()


@pytest.mark.browser
def test_ones_own_server_opens_old_records_and_keeps_new_ones_without_blobs(profile, server):
    leave_an_old_record(profile, server.url)
    profile.add_init_script(NO_BLOBS)
    tab = new_tab(profile, f"{server.url}?upload=old")
    tab.status()
    assert tab.query["upload"] == "old"
    tab.press("Your data")
    tab.see("All stays in this browser")
    drop(tab, "mine.csv")
    wait_until_kept(tab, "mine.csv")
    tab.page.close()
    new_tab(profile, server.url + DATA_VIEW).see("Remove mine.csv")


def noise(seed, megabytes):
    """It does not shrink when deflated."""
    return np.random.default_rng(seed).bytes(int(megabytes * 1e6))


@pytest.mark.browser
def test_a_tab_makes_room_for_the_files_in_use_and_says_when_it_cannot(profile, shared):
    tab = new_tab(profile, shared.url + DATA_VIEW)
    for seed, name in enumerate(["first.npy", "second.npy"]):
        if seed:
            tab.press("Remove first.npy")
        drop(tab, name, noise(seed, 5))
        wait_until_kept(tab, name)
    assert tab.page.get_by_text("storage is full").count() == 0
    drop(tab, "third.npy", noise(2, 1))
    tab.see("storage is full")
    wait_until_kept(tab, "third.npy")
    tab.page.reload()
    tab.see("Remove second.npy")
    assert tab.page.get_by_text("Remove third.npy").count() == 0


@pytest.mark.browser
def test_a_full_disk_is_reported_and_what_was_kept_still_opens(profile, server):
    tab = new_tab(profile, server.url + DATA_VIEW)
    quota = {"origin": server.url.rstrip("/"), "quotaSize": 10**6}
    profile.new_cdp_session(tab.page).send("Storage.overrideQuotaForOrigin", quota)
    drop(tab, "mine.csv")
    drop(tab, "large.npy", noise(0, 2))
    tab.see("storage is full")
    tab.page.reload()
    tab.see("Remove mine.csv")


@pytest.mark.browser
@pytest.mark.parametrize("kind", ["server", "shared"])
def test_a_browser_that_forbids_storage_is_reported_and_still_fits(kind, profile, request):
    profile.add_init_script(FORBIDDEN)
    tab = new_tab(profile, request.getfixturevalue(kind).url + DATA_VIEW)
    with tab.changing():
        tab.upload("drop-data", "mine.toml", rod().encode())
    tab.see("refuses to store")
    assert "upload" in tab.query and tab.faults == []


@pytest.mark.browser
def test_each_tab_keeps_its_own_entries_and_files_whatever_another_does(profile, server):
    def type_source(tab, text):
        tab.type(tab.page.get_by_label("Source f1"), text)
        wait_until_kept(tab, text)

    def source_in(tab):
        return tab.page.get_by_label("Source f1").input_value()

    first = new_tab(profile, server.url + DATA_VIEW)
    drop(first, "mine.csv")
    type_source(first, "1 + x")
    second = new_tab(profile, server.url + DATA_VIEW)
    assert source_in(second) == "1 + x"
    type_source(second, "2 + x")
    first.page.reload()
    assert source_in(first) == "1 + x"
    second.page.reload()
    assert source_in(second) == "2 + x"

    first.page.goto(f"{server.url}?example=elliptic-1d")  # where no form renews its pins
    first.status()
    second.press("Clear all from this browser")
    second.see("Drop a logger's table")
    assert_starts_empty(second)
    wait_until_kept(second, "next.csv")
    second.page.evaluate(CROWD)
    first.press("Your data")
    assert source_in(first) == "1 + x"
    assert first.faults == second.faults == []
