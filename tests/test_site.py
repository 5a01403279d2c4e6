"""The manual builds without a warning, which runs every notebook, and reads well offline."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers.browsing import Tab
from tests.helpers.folders import ROOT


@pytest.mark.browser
def test_the_site_builds_strictly_and_needs_no_network(browser, tmp_path):
    site = tmp_path / "site"
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", "docs"]
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run([*command, ".", site], cwd=ROOT, env=os.environ | path, check=True)

    tab = Tab(browser, (site / "index.html").as_uri())
    tab.page.get_by_role("link", name="The two-step method").first.click()
    assert tab.page.locator("math[display=block]").first.bounding_box()["height"] > 15
    for notebook in sorted(ROOT.glob("notebooks/*.ipynb")):
        tab.page.goto((site / "notebooks" / f"{notebook.stem}.html").as_uri())
        has_pictures = tab.page.locator(".cell_output img").count() > 0
        assert has_pictures != notebook.stem.endswith("own-explorer")
        if notebook.stem == "1-tour":
            tab.page.locator(".cell_output canvas").first.wait_for()
    tab.page.goto(f"{(site / 'search.html').as_uri()}?q=borehole")
    tab.page.locator("#search-results").get_by_role("link", name="A pumping test").first.wait_for()
    assert [url for url in tab.requests if not url.startswith(("file:", "data:", "blob:"))] == []
    tab.page.close()
