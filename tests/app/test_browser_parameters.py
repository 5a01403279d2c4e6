"""A page of one's own under `panel serve`, and what the app's pictures and drags must keep."""

import re
import socket
import subprocess
import sys

import numpy as np
import pytest

import explorer
from tests.app.test_browser_hands_on import take, value_at
from tests.helpers.browsing import Tab
from tests.helpers.folders import ROOT

pytestmark = pytest.mark.browser
MANUAL = (ROOT / "docs" / "own-explorer.md").read_text(encoding="utf-8")
FIFTEEN_LINES = re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
WITH_A_BUTTON = """
said = pn.pane.Str()
button = pn.widgets.Button(label="Set")


def set_and_wait(_):
    app.param.update(noise=5e-3, seed=2)
    said.object = f"Waited for seed {app.wait().settings.seed}"


button.on_click(set_and_wait)
pn.Column(button, said, app).servable()
"""
RECORD_WHAT_IS_WRITTEN = """() => {
  const write = CanvasRenderingContext2D.prototype.fillText;
  window.written = [];
  CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
    written.push(text);
    write.call(this, text, ...place);
  };
}"""


def headline(**settings):
    return f"D is {explorer.recover('elliptic-1d', **settings).error_D:.1%} off"


@pytest.fixture
def served(tmp_path):
    (tmp_path / "mine.py").write_text(FIFTEEN_LINES + WITH_A_BUTTON, encoding="utf-8")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    words = [sys.executable, "-m", "panel", "serve", "mine.py", "--port", port]
    words += ["--address", "127.0.0.1", "--allow-websocket-origin", f"127.0.0.1:{port}"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(words, **options) as server:
        try:
            next(line for line in server.stdout if "process id" in line)
            yield f"http://127.0.0.1:{port}/mine"
        finally:
            server.terminate()
            logged = server.communicate()[0]
    # Bokeh logs this when a tab closes just as the server ends.
    assert logged.count("Traceback") == logged.count("assert self._session is not None"), logged


def test_the_manuals_page_is_live_beside_the_whole_app(browser, served):
    assert FIFTEEN_LINES.count("\n") <= 15
    tab = Tab(browser, served, size=(1500, 1800))
    tab.see(headline(noise=1e-2))
    box = tab.page.get_by_placeholder("default").first
    tab.type(box, "0.03")
    tab.see(headline(noise=3e-2))
    tab.see("elliptic-1d: δ = 0.03")
    tab.press("Set")
    tab.see("Waited for seed 2")
    tab.see(headline(noise=5e-3, seed=2))
    assert box.input_value() == "0.005"
    tab.enter("noise", "0.02")
    tab.see(headline(noise=2e-2, seed=2))
    assert tab.faults == []
    tab.page.close()


def test_a_picture_of_an_out_of_date_study_has_the_caption_of_its_curve(visit):
    tab = visit("example=elliptic-1d&noise=0.002&view=study-h&seeds=1")
    tab.page.get_by_role("button", name="Run again").wait_for()
    with tab.changing():
        tab.enter("noise", "0.02")
    tab.see("Out of date")
    tab.page.evaluate(RECORD_WHAT_IS_WRITTEN)
    with tab.page.expect_download() as download:
        tab.page.get_by_label("Download this plot").first.click()
    assert "elliptic-1d: δ = 0.002, seeds = 1" in tab.page.evaluate("written")
    assert "0.02" not in download.value.suggested_filename


def drag_after_a_rest(tab, title, start, end):
    tab.page.mouse.move(*tab.place_in(title, *start))
    tab.page.mouse.down()
    tab.page.wait_for_timeout(600)
    with tab.changing():
        tab.page.mouse.move(*tab.place_in(title, *end), steps=6)
        tab.page.mouse.up()


def test_a_bump_the_brush_and_a_sensor_follow_a_drag_that_begins_with_a_rest(visit):
    tab = visit()
    drag_after_a_rest(tab, "True D", (0.3, 0.7), (0.7, 0.7))
    assert value_at(tab, "True D", 0.7, 0.7) > 2.7
    take(tab, "Paint the truth", "True D")
    drag_after_a_rest(tab, "True D", (0.3, 0.15), (0.6, 0.15))
    assert value_at(tab, "True D", 0.5, 0.15) > 3.5
    tab.go("example=aquifer")
    take(tab, "Move sensors", "Set-up")
    sensor = explorer.examples()["aquifer"].true_survey.points[0]
    drag_after_a_rest(tab, "Set-up", sensor, (510, 920))
    assert tab.query["example"] == "aquifer" and tab.query["edit"]


def test_a_pressed_plot_stays_in_place_while_verdicts_and_warnings_arrive(visit):
    tab = visit()
    tab.page.mouse.move(*tab.place_in("True D", 0.3, 0.7))
    tab.page.mouse.down()
    pressed = tab.frames()["True D"]
    with tab.changing():
        tab.enter("alpha1", "0.1")
    tab.settle()
    assert tab.frames()["True D"] == pressed
    with tab.changing():
        tab.page.mouse.move(*tab.place_in("True D", 0.7, 0.7), steps=6)
        tab.page.mouse.up()
    tab.settle()
    assert value_at(tab, "True D", 0.7, 0.7) > 2.7
    tab.see("Underfitting")
    assert tab.frames()["True D"][1] > pressed[1], "the warning did need more room"


def test_a_card_answers_a_click_that_comes_before_the_gallery_is_drawn_anew(visit):
    tab = visit("example=elliptic-1d")
    take(tab, "Paint the truth", "True D")
    drag_after_a_rest(tab, "True D", (0.3, 2), (0.5, 2))
    tab.press("Yours: own problem")
    card = tab.page.get_by_role("button", name="own problem", exact=True).element_handle()
    with tab.changing():
        tab.press("Steady, 1-D (Example 5.1)")
    gallery = tab.page.locator(".control-example button").element_handle()
    tab.page.evaluate("(buttons) => buttons.forEach((each) => each.click())", [gallery, card])
    tab.page.wait_for_function("location.search.includes('problem=')")


def test_the_page_says_at_once_when_a_link_cannot_hold_the_problem(visit):
    tab = visit("example=elliptic-1d&view=problem")
    generator = np.random.default_rng(0)  # random digits, which a link cannot compress
    for label in ("D", "σ", "f1", "f2"):
        terms = (f" + 0.000{digits}*x" for digits in generator.integers(10**15, 10**16, 70))
        with tab.changing(until=""):
            tab.type(tab.page.get_by_label(label, exact=True), "2" + "".join(terms))
        if label == "D":
            assert "upload" not in tab.query
    tab.page.wait_for_function("location.search.includes('upload')")
    tab.see("A link cannot hold this problem")
