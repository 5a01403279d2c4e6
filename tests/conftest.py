import importlib
import os
import shutil
import warnings

import pytest
from hypothesis import settings

from explorer import InputError
from explorer.support.process import one_blas_thread
from tests.helpers.browsing import Tab, serving

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Tests, and the programs that they start, leave the user's cache alone."""
    os.environ["COEFFICIENT_EXPLORER_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    with one_blas_thread():
        yield


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """What a script saves beside itself stays out of the checkout."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        if os.environ.get("REQUIRE_BROWSER"):
            pytest.fail("REQUIRE_BROWSER is set, but Chromium is not on PATH")
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        chromium = playwright.chromium.launch(executable_path=path, args=quiet)
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def server(browser):
    with serving() as running:
        yield running


@pytest.fixture
def visit(browser, server):
    tabs = []

    def open_tab(query="", until="Solved", **options):
        tabs.append(Tab(browser, f"{server.url}?{query}", **options))
        tabs[-1].status(until)
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        injected = tab.page.locator("img[src=x]").count()
        tab.page.close()
        assert tab.faults == [] and injected == 0
        assert [
            url for url in tab.requests if not url.startswith((server.url, "data:", "blob:"))
        ] == []


@pytest.fixture(scope="module")
def decoded_here():
    """Saves a process per file. It ends as that process would."""

    def decode(decoder, files, complaint, **options):
        read = importlib.import_module(f"explorer.readers.decoders.{decoder}").read
        try:
            with warnings.catch_warnings(action="ignore"):
                return [read(each, **options) for each in files]
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{files[0].name} {complaint}") from error

    with pytest.MonkeyPatch.context() as patch:
        for module in ("grids.files", "tables.files", "meshes"):
            patch.setattr(f"explorer.readers.{module}.decode", decode)
        yield
