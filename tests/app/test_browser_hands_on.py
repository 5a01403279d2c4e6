"""The brush, the hand and the sliders of a fit by hand, in a real browser."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

import explorer
from explorer.support.formatting import short

pytestmark = pytest.mark.browser


def drag(tab, title, *places, release=True):
    tab.page.mouse.move(*tab.place_in(title, *places[0]))
    tab.page.mouse.down()
    for place in places[1:]:
        tab.page.mouse.move(*tab.place_in(title, *place), steps=4)
    if release:
        tab.page.mouse.up()


def value_at(tab, title, x, y):
    shown = tab.plotted(title)
    rows, columns = shown["shape"]
    return np.reshape(shown["values"], (rows, columns))[int(y * rows), int(x * columns)]


def take(tab, tool, title):
    tab.press(tool)
    tab.see("Done")
    tab.page.locator("button[data-drags=True]").first.wait_for(state="attached")
    tab.wait_for_frames([title], "width > 50")
    tab.settle()


def test_the_recovery_follows_a_stroke_which_travels_in_the_link_and_is_undone(visit):
    tab = visit("")
    before = value_at(tab, "Recovered D", 0.5, 0.3)
    take(tab, "Paint the truth", "True D")
    drag(tab, "True D", (0.4, 0.3), (0.6, 0.3), release=False)
    middle = "Math.floor(0.3 * data.image[0].shape[0]) * data.image[0].shape[1]"
    middle += " + (data.image[0].shape[1] >> 1)"
    tab.wait_for_data("Recovered D", f"data.image[0][{middle}] > {1.2 * before}")
    with tab.changing():
        tab.page.mouse.up()
    painted = value_at(tab, "True D", 0.5, 0.3)
    assert painted == pytest.approx(4, rel=0.1)
    assert value_at(visit(tab.page.url.partition("?")[2]), "True D", 0.5, 0.3) == painted
    with tab.changing():
        tab.press("Undo")
    assert "strokes" not in tab.query.get("problem", "")
    assert value_at(tab, "Recovered D", 0.5, 0.3) == pytest.approx(before, rel=0.01)


def test_a_stroke_coarsens_an_automatic_mesh_only_while_it_lasts(visit):
    tab = visit("example=elliptic-2d&noise=1e-4")
    take(tab, "Paint the truth", "True D")
    with tab.changing():
        drag(tab, "True D", (0.4, 0.6), (0.6, 0.6))
    box = tab.page.locator(".control-h input[type=text]")
    assert int(box.input_value().removeprefix("1/")) > 40
    drag(tab, "True D", (0.4, 0.3), (0.6, 0.3), release=False)
    expect(box).to_have_value("1/40")
    with tab.changing():
        tab.page.mouse.up()
    assert int(box.input_value().removeprefix("1/")) > 40 and "h" not in tab.query


def test_a_finger_and_the_keyboard_paint_too(visit):
    tab = visit("example=elliptic-1d", has_touch=True)
    take(tab, "Paint the truth", "True D")
    touch = tab.page.context.new_cdp_session(tab.page)
    x, y, width, height = tab.frames()["True D"]
    with tab.changing():
        for kind, share in [("Start", 0.2), ("Move", 0.3), ("Move", 0.4), ("End", None)]:
            fingers = [{"x": x + share * width, "y": y + height / 2}] if share else []
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": fingers})
    assert len(json.loads(tab.query["problem"])["D"]["strokes"]) == 1
    tab.press("Lower")
    cursor = tab.page.locator("button[data-drags=True]").first
    with tab.changing():
        for key in ("Space", "Shift+ArrowRight", "Shift+ArrowRight", "Space"):
            cursor.press(key)
    raised, lowered = json.loads(tab.query["problem"])["D"]["strokes"]
    assert lowered["value"] < raised["value"]
    assert np.ravel(lowered["path"]) == pytest.approx([0.5, 0.7], abs=0.03)


def test_a_sensor_is_dragged_removed_and_added_and_the_uncertainty_follows(visit):
    tab = visit("example=few-boreholes")
    points = explorer.recover("few-boreholes").readings[["x", "y"]].drop_duplicates().to_numpy()
    unsure = value_at(tab, "Standard deviation of D", 0.09, 0.12)
    take(tab, "Move sensors", "Set-up")
    with tab.changing():
        drag(tab, "Set-up", points[0], (720, 220))
    assert value_at(tab, "Standard deviation of D", 0.09, 0.12) > unsure
    with tab.changing():
        tab.page.mouse.click(*tab.place_in("Set-up", *points[1]))
    tab.see("RMS of 55 readings")
    with tab.changing():
        tab.page.mouse.click(*tab.place_in("Set-up", 950, 950))
    tab.see("RMS of 60 readings")


def test_a_fit_by_hand_follows_its_sliders_and_its_map_until_the_fit_takes_over(visit):
    tab = visit("example=heated-rod")
    tab.press("Fit by hand")
    tab.see("Your misfit (RMS) is 3.18")
    with tab.changing():
        tab.page.locator(".ce-questions .noUi-handle").first.press("PageDown")
    moved = float(tab.query["ask-hand-D"])
    assert moved < 3
    tab.wait_for_frames(["Misfit"], "width > 100")
    with tab.changing():
        tab.page.mouse.click(*tab.place_in("Misfit", 0.5, 0.5))
    assert float(tab.query["ask-hand-D"]) == pytest.approx(1, rel=0.05)
    with tab.changing():
        tab.press("Undo")
    assert float(tab.query["ask-hand-D"]) == moved
    tab.press("Let the fit take over")
    tab.see("is 0.129. The least is 0.129")


def test_draws_play_and_a_click_asks_for_a_prediction(visit):
    tab = visit("example=few-boreholes")
    tab.press("What else would fit?")
    tab.press("Play")
    tab.see("draw 2")
    tab.go("example=elliptic-1d&method=joint&view=what-else")
    tab.see("all draws")
    axis = tab.page.evaluate("(({start, end}) => [start, end])(plotNamed('D, draw 1').x_range)")
    assert axis == [0, 1]
    tab.go("example=few-boreholes&view=prediction")
    tab.see("click a place")
    tab.wait_for_frames(["Set-up"], "width > 100")
    tab.page.wait_for_timeout(500)
    with tab.changing():
        tab.page.mouse.click(*tab.place_in("Set-up", 700, 400))
    place = [float(each) for each in tab.query["ask-places"].split(",")]
    assert place == pytest.approx([700, 400], abs=5)
    tab.see(short(explorer.recover("few-boreholes").predict([place]).u[0], 4))
