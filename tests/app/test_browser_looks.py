"""Every page as a lecturer with a projector, and a student with a phone, would see it."""

import numpy as np
import pytest

from explorer.app.teaching.lessons import built_in_lessons
from tests.helpers.browsing import Tab
from tests.helpers.looks import faults_of

pytestmark = pytest.mark.browser
PHONE = {"size": (390, 844), "is_mobile": True, "has_touch": True}
# Each with something that shows that it is complete.
PAGES = {
    "noise=0.001": "can be trusted",
    "view=examples": "Examples, each with its true D",
    "example=elliptic-1d&view=functionals": "Misfit and penalty",
    "example=elliptic-1d&view=uncertainty": "Only the joint fit gives bands",
    "example=elliptic-1d&view=study-noise": "Run again",
    "example=elliptic-1d&view=problem": "Type a formula",
    "example=elliptic-1d&view=survey": "Drop a logger's table, a file",
    "example=elliptic-1d&view=export": "explorer.recover",
    "example=elliptic-1d&view=learn": "Your own lesson",
    "example=elliptic-1d&view=spectrum": "Filter factors over",
    "example=elliptic-1d&view=resolution": "The blur is about",
    "example=elliptic-1d&view=bias-variance": "has a bias of",
    "challenge=1d-1": "Reveal and score",
    "example=heated-rod": "c can be trusted",
    "example=heated-rod&view=by-hand": "Your misfit",
    "example=heated-rod&view=prediction": "click a place",
    "example=slug-test": "Rise and its derivative",
    "example=few-boreholes": "Standard deviation of D",
    "example=few-boreholes&view=what-else": "this draw",
    "example=few-boreholes&view=experiments": "Well 5",
    "example=elliptic-1d&noise=0.001&lesson=division&step=2": "Median error of D by division",
}


@pytest.mark.parametrize("look", ["type=large", "theme=dark"])
@pytest.mark.audit
def test_no_page_has_a_fault_that_a_reader_would_see(visit, look):
    tab, found = visit("example=elliptic-1d"), {}
    for query, sign in PAGES.items():
        tab.go(f"{query}&{look}")
        tab.page.get_by_text(sign).filter(visible=True).first.wait_for()
        found[query] = faults_of(tab)
    for example, tool in (("bumps-2d", "Paint the truth"), ("few-boreholes", "Move sensors")):
        tab.go(f"example={example}&{look}")
        tab.press(tool)
        tab.see("Done")
        found[tool] = faults_of(tab)
    assert {query: each for query, each in found.items() if each} == {}


def test_the_audit_sees_each_kind_of_fault(browser):
    page = (
        "<div style='width:2em;overflow:hidden;white-space:nowrap'>far too long</div>"
        "<p style='margin:0;'>e_D</p><p style='margin-top:-1.1em'>on top</p><input>"
    )
    tab = Tab(browser, f"data:text/html,{page}")
    kinds = {each.partition(":")[0] for each in faults_of(tab)}
    tab.page.close()
    assert kinds >= {"cut off", "overlap", "raw name", "label"}


@pytest.mark.quick
def test_the_first_screen_tells_the_story_from_left_to_right_in_large_plots(visit):
    tab = visit("type=large")
    tab.see("can be trusted")
    frames, equation = tab.frames(), tab.page.get_by_role("math").bounding_box()
    for symbol, number in (("D", 1), ("σ", 2)):
        row = [
            frames[name]
            for name in (f"True {symbol}", f"Measured u{number}", f"Recovered {symbol}")
        ]
        assert equation["x"] < row[0][0] < row[1][0] < row[2][0] and row[2][2] >= 220
        assert np.ptp([each[1:] for each in row], axis=0).max() <= 1  # one size, on one line
    assert {"Error while iterating", "Positivity"} < frames.keys()
    assert all(x + width < 1366 and y + height < 768 for x, y, width, height in frames.values())
    for control in ("example", "method", "noise", "auto", "alpha1", "alpha2", "h", "H"):
        box = tab.page.locator(f".control-{control}").bounding_box()
        assert box["y"] + box["height"] < 768
    assert tab.page.locator(".ce-places button").count() == 5
    tab.press("Tour")
    for stop in range(1, 5):
        tab.see(f"{stop} of 5.")
        tab.press("Next")
    tab.press("Finish")
    tab.page.locator(".tour-text").wait_for(state="hidden")


def test_on_a_phone_truth_and_recovery_are_large_and_follow_each_other_and_a_swipe_scrolls(visit):
    tab = visit(**PHONE)
    tab.see("can be trusted")
    true, recovered = (tab.frames()[name] for name in ("True D", "Recovered D"))
    assert min(true[2], recovered[2]) > 200 and true[1] < recovered[1] < true[1] + 2 * true[3]
    assert (
        not tab.page.locator(".control-noise").is_visible() and faults_of(tab, layered=True) == []
    )
    touch = tab.page.context.new_cdp_session(tab.page)
    for kind, rise in [("Start", 0), *(("Move", 20 * k) for k in range(1, 9)), ("End", None)]:
        fingers = [] if rise is None else [{"x": true[0] + 60, "y": true[1] + 60 - rise}]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": fingers})
    tab.wait_for_frames(["True D"], f"y < {true[1] - 100}")
    tab.press("Controls")
    with tab.changing():
        tab.enter("noise", "0,01")
    assert tab.query == {"noise": "0.01"}


@pytest.mark.audit
def test_every_step_of_every_lesson_has_a_large_plot_and_one_in_view_on_a_phone(visit):
    tab = visit("view=learn&type=large")
    for name, lesson in built_in_lessons().items():
        tab.go(f"lesson={name}&type=large", until="")
        for count, step in enumerate(lesson.steps, start=1):
            tab.see(f"{lesson.title} · {count} of")
            tab.status("")
            tab.wait_for_frames(step.plots, "width >= 320")
            tab.page.set_viewport_size({"width": 390, "height": 844})
            tab.page.get_by_role("button", name="Close").scroll_into_view_if_needed()
            tab.wait_for_frames(
                step.plots, "y > 0 && y + height < 844 && x + width < 390 && height > 60"
            )
            tab.page.set_viewport_size({"width": 1366, "height": 768})
            if count < len(lesson.steps):
                tab.press("Next")


def test_plots_stay_large_on_a_phone_held_sideways_and_in_a_challenge_on_a_small_projector(visit):
    tab = visit("lesson=regularisation", **PHONE | {"size": (844, 390)})
    tab.wait_for_frames(["Recovered D"], "height > 120")
    tab.page.set_viewport_size({"width": 1024, "height": 768})
    tab.go("challenge=2d-5")
    tab.wait_for_frames(["Recovered D"], "width > 170")


def test_a_click_picks_a_singular_function_and_moves_the_spike(visit):
    tab = visit("example=elliptic-1d&view=spectrum")
    tab.see("in the shape of number 3,")
    factors = tab.plotted("Filter factors")["values"]
    tab.page.mouse.click(*tab.place_in("Filter factors", 7, 0.5))
    tab.see("in the shape of number 7,")
    tab.enter("alpha1", "1e-5")
    tab.wait_for_data("Filter factors", f"data.y[6] < {factors[6] / 2}")
    tab.go("example=elliptic-1d&view=resolution")
    tab.see("The blur is about")
    tab.page.mouse.click(*tab.place_in("A spike comes back as", 0.8, 1))
    peak = "data.x[data.y.indexOf(Math.max(...data.y))]"
    tab.wait_for_data("A spike comes back as", f"Math.abs({peak} - 0.8) < 0.04")
