"""Reloads, the history, downloads and double clicks, in a real browser."""

import pytest

import explorer
from explorer.readers.surveys import survey_to_toml
from tests.app.test_browser_surveys import choose, fill
from tests.app.test_sequences import ROD, TABLE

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


def test_nothing_of_earlier_settings_passes_for_current(visit):
    tab = visit("example=elliptic-1d&view=study-h&seeds=1")
    tab.see("Run again")
    with tab.changing():
        tab.enter("noise", "0.01")
    tab.see("Out of date")
    tab.page.mouse.click(*tab.place_in("Error in D against h", 0.1, 0.02))
    tab.page.wait_for_timeout(600)
    assert tab.query["noise"] == "0.01" and "h" not in tab.query
    tab.go("h=1/16&H=1/16")
    handles = "plotNamed('True D').renderers.find((e) => e.name == 'handles').data_source.data.x"
    assert len(tab.page.evaluate(handles)) == 2
    tab.go("example=few-boreholes")
    tab.wait_for_frames(["Set-up"], "width > 50")
    assert len(tab.page.evaluate(handles)) == 0
    tab.go("example=elliptic-1d&alpha1=1e-100")
    assert len(tab.page.get_by_text("Overfitting").inner_text()) < 80


def test_a_map_in_utm_spans_its_headline_and_is_downloaded_with_its_settings(visit):
    problem = explorer.Problem(
        domain=[512_000, 513_000, 5_400_000, 5_401_000],
        D="100 + 300*exp(-((x - 512700)^2 + (y - 5400800)^2)/200^2)",
        sigma=0,
        fit={"sigma": "known"},
        experiment=[{"grid": 25, "f": 1e-3}, {"grid": 25, "f": "1e-6*(x - 512500)"}],
    )
    survey = explorer.simulate(problem, noise=1e-3)
    tab = visit("example=elliptic-1d&view=survey")
    with tab.changing():
        tab.upload("drop-data", "utm.toml", survey_to_toml(survey).encode())
    tab.wait_for_frames(["Recovered D"], "width > 200")
    drawn = tab.plotted("Recovered D")["values"]
    ends = map(float, tab.page.locator(".score b").first.inner_text().split(" to "))
    assert [*ends] == pytest.approx([min(drawn), max(drawn)], rel=0.05)
    labels = "Bokeh.index.find_one(plotNamed('Recovered D').below[0]).tick_coords.major[0].length"
    assert 1 <= tab.page.evaluate(labels) <= 3
    with tab.changing():
        tab.enter("H", "1/6")
    tile = tab.page.locator(".ce-tile").filter(has_text="Recovered D")
    tile.hover()
    with tab.page.expect_download() as download:
        tile.get_by_role("button", name="Download this plot").click()
    assert "Recovered D" in download.value.suggested_filename
    assert "H = 1" in download.value.suggested_filename


def test_a_phone_shows_a_challenge_with_its_sliders_and_score_and_large_type_grows_the_axes(visit):
    tab = visit("challenge=1d-7", size=(390, 844), is_mobile=True, has_touch=True)
    tab.wait_for_frames(["Recovered D"], "width > 250 && y + height < 500")
    assert tab.page.locator(".control-alpha1").bounding_box()["y"] < 800
    size = "parseFloat(plotNamed('Recovered D').below[0].major_label_text_font_size)"
    usual = tab.page.evaluate(size)
    tab.press("Large type")
    tab.page.wait_for_function(f"{size} > {1.25 * usual}")
    tab.press("Reveal and score")
    assert 0 < tab.page.get_by_text("Your score").bounding_box()["y"] < 800
