"""Reloads, the history, downloads and double clicks, in a real browser."""

import pytest
from test_browser_surveys import choose, fill
from test_sequences import ROD, TABLE

pytestmark = pytest.mark.browser


def value(tab, label):
    return tab.page.get_by_label(label, exact=True).filter(visible=True).input_value()


def test_files_entries_and_the_fit_come_back_after_a_reload_until_they_are_cleared(visit):
    tab = visit("example=elliptic-1d&view=learn")
    tab.upload("drop-lesson", TABLE.name, TABLE.content)
    fill(tab, ROD | {"T8": "99"})
    choose(tab, "Side: left", "a flux in")
    fill(tab, {"Its value, left": "2"})
    tab.press("Fit the survey")
    tab.see("T8: The sensor")
    assert tab.page.locator(".ce-wrong input").input_value() == "99"
    tab.page.get_by_label("T8", exact=True).fill("22,0")  # and no Enter
    tab.page.wait_for_timeout(600)
    tab.page.reload()
    assert (value(tab, "T8"), value(tab, "Its value, left")) == ("22,0", "2")
    saved = []
    tab.page.on("download", lambda each: saved.append(each.suggested_filename))
    tab.press("Download the survey")
    tab.press("Download the form as it is")
    with tab.changing():
        tab.press("Fit the survey")
    shown = tab.page.locator(".score b").first.inner_text()
    tab.page.wait_for_timeout(500)
    assert sorted(saved) == ["form.zip", "survey.toml"]
    tab.page.reload()
    tab.status()
    assert tab.page.locator(".score b").first.inner_text() == shown
    address = tab.page.url
    tab.press("Your data")
    tab.press("Clear all from this browser")
    tab.see("Drop a logger's table")
    tab.page.wait_for_timeout(500)
    tab.page.goto(address)
    tab.see("Upload it again")


def test_a_drag_that_pauses_is_one_step_of_the_history(visit):
    tab = visit("h=1/16&H=1/16")
    start = tab.query
    tab.page.mouse.move(*tab.place_in("True D", 0.3, 0.7))
    tab.page.mouse.down()
    for x in (0.4, 0.5):
        tab.page.mouse.move(*tab.place_in("True D", x, 0.7), steps=4)
        tab.page.wait_for_timeout(900)
    with tab.changing():
        tab.page.mouse.up()
    dragged = tab.query
    handle = tab.page.locator(".control-noise .noUi-handle").bounding_box()
    tab.page.mouse.move(handle["x"] + 8, handle["y"] + 8)
    tab.page.mouse.down()
    for shift in (25, 50):
        tab.page.mouse.move(handle["x"] + shift, handle["y"] + 8, steps=3)
        tab.page.wait_for_timeout(900)
    tab.page.mouse.up()
    assert tab.query != dragged and '"reference_h":0.005' in dragged["problem"]
    for expected in (dragged, start):
        with tab.changing():
            tab.page.go_back()
        assert tab.query == expected


def test_controls_follow_from_lesson_to_lesson_and_a_double_click_adds_nothing(visit):
    tab = visit("lesson=photoacoustics&step=3")
    box = tab.page.get_by_label("σ known on the boundary")
    assert box.is_checked()
    tab.page.get_by_role("button", name="Finish").dblclick()
    tab.go("lesson=snapshots")
    assert not box.is_visible() and tab.page.locator(".control-T1").is_visible()
    tab.go("lesson=subdomain")
    tab.page.locator(".control-T1").wait_for(state="hidden")
    tab.go("lesson=design&step=2")
    tab.wait_for_data("Gain for D", "data.image.length")
    before = tab.query
    tab.page.mouse.dblclick(*tab.place_in("Gain for D", 500, 800))
    tab.page.wait_for_timeout(900)
    assert tab.query == before
    tab.page.mouse.click(*tab.place_in("Gain for D", 500, 800))
    tab.see("% →")


def test_a_failure_dims_the_tiles_and_leads_back(visit):
    tab = visit("example=heated-rod")
    tab.page.get_by_label("Method").select_option("two-step")
    tab.status("Failed")
    tab.see("There is no D for these settings")
    assert tab.page.locator(".ce-stale .scores").count() == 1
    with tab.changing():
        tab.press("Use the joint method")
    tab.enter("noise", "0,1 %")
    tab.page.wait_for_url("**noise=0.001*")
