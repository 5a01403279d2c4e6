import os
import re
import secrets
import subprocess
import sys

import nbformat
import pytest

import explorer
from tests.app.test_browser_hands_on import take
from tests.helpers.browsing import Tab

_RECORD_WHAT_IS_SENT = """() => {
  const send = WebSocket.prototype.send;
  window.sent = [];
  WebSocket.prototype.send = function (message) {
    const text = typeof message == "string" ? message : new TextDecoder().decode(message);
    sent.push(...[...text.matchAll(/"attr":"(value\\w*|text|data)"/g)].map((found) => found[1]));
    send.call(this, message);
  };
}"""


@pytest.mark.browser
def test_the_explorer_is_live_in_jupyterlab(browser, tmp_path):
    cell = nbformat.v4.new_code_cell('import explorer\nexplorer.explore("elliptic-1d")')
    card = nbformat.v4.new_code_cell(
        'r = explorer.recover("bumps-2d")\ndisplay(r, explorer.plot(r))'
    )
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(
        nbformat.v4.new_notebook(cells=[cell, card], metadata=kernel), tmp_path / "live.ipynb"
    )
    own_folders = {
        f"JUPYTER{name}_DIR": str(tmp_path / name)
        for name in ("_CONFIG", "_RUNTIME", "_DATA", "LAB_WORKSPACES")
    }
    token = secrets.token_hex(8)
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        "--no-browser",
        "--ip=127.0.0.1",
        "--port=18888",
        "--allow-root",
        f"--IdentityProvider.token={token}",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    options = {
        "cwd": tmp_path,
        "env": os.environ | own_folders,
        "stderr": subprocess.PIPE,
        "text": True,
    }
    with subprocess.Popen(command, **options) as lab:
        try:
            url = next(
                found[0]
                for line in lab.stderr
                if (found := re.search(r"http://127\.0\.0\.1:\d+", line))
            )
            tab = Tab(browser, f"{url}/doc/tree/live.ipynb?token={token}", size=(1500, 1100))
            tab.see("| Idle")
            tab.page.evaluate(_RECORD_WHAT_IS_SENT)
            tab.page.locator(".jp-Cell .cm-content").first.press("Control+Enter")
            tab.status()
            assert tab.gap_to(explorer.recover("elliptic-1d")) < 1e-9
            tab.nudge("control-noise", times=10)
            expected = explorer.recover("elliptic-1d", noise=1e-2)
            tab.see(expected.verdicts["D"].text)
            assert tab.gap_to(expected) < 1e-3 and tab.page.get_by_label("Follow δ").is_checked()
            # A change that came from Python and went back late would undo the user's next one.
            assert set(tab.page.evaluate("sent")) == {"value", "value_throttled"}
            take(tab, "Paint the truth", "True D")
            x, y, width, height = tab.frames()["True D"]
            tab.page.mouse.move(x + 0.7 * width, y + height / 2)
            tab.page.mouse.down()
            tab.page.mouse.move(x + 0.8 * width, y + height / 2, steps=4)
            tab.page.mouse.up()
            tab.wait_for_data("True D", "Math.max(...data.y) > 3.5")
            tab.press("Undo")
            tab.wait_for_data("True D", "Math.max(...data.y) < 3.1")
            tab.nudge("control-noise")
            tab.press("Inside")
            tab.wait_for_data("Settings tried", "data.x.length >= 2")
            tab.page.locator(".jp-Cell .cm-content").nth(1).press("Control+Enter")
            tab.see("bumps-2d, by the two-step method")
            tab.page.locator(".jp-OutputArea img[alt*='Recovered D']").wait_for()
            assert [
                each for each in tab.requests if each.startswith("http") and url not in each
            ] == []
            tab.page.close()
        finally:
            lab.terminate()
            lab.communicate()
