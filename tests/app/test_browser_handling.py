"""Typing, dragging, undoing, and what can be done to a plot."""

import json

import pytest
from PIL import Image

import explorer
from tests.helpers.folders import SAMPLES

pytestmark = pytest.mark.browser
SAMPLE = (SAMPLES / "steady.csv").read_bytes()
READOUTS = "liveModels().filter((m) => m.type == 'Label' && m.visible).map((m) => m.text)"
ENDS = "liveModels().filter((m) => m.type.endsWith('Slider')).map((m) => [m.start, m.end])"


def drag(tab, start, end):
    tab.page.mouse.move(*start)
    tab.page.mouse.down()
    tab.page.mouse.move(*end, steps=4)
    tab.page.mouse.up()


def test_values_are_typed_within_fixed_ranges_and_back_and_forward_undo_and_redo(visit):
    tab = visit("example=elliptic-1d")
    ends = tab.page.evaluate(ENDS)
    for control, text in (("noise", "0"), ("alpha1", "3e-20"), ("h", "1/12")):
        tab.page.wait_for_timeout(700)  # or they would count as one change
        with tab.changing(""):
            tab.enter(control, text)
    tab.see("You set these")
    assert (tab.query["noise"], tab.query["alpha1"], tab.query["h"]) == ("0", "3e-20", "1/12")
    tab.enter("H", "wide")
    tab.see("H is 'wide'")
    assert tab.page.evaluate(ENDS) == ends
    tab.page.go_back(), tab.page.go_back()
    tab.see("Rules set these from the noise δ")
    tab.status()
    assert tab.gap_to(explorer.recover("elliptic-1d", noise=0)) < 1e-3
    tab.page.go_forward()
    tab.see("You set these")
    assert tab.page.locator(".control-alpha1 input").input_value() == "3e-20"


@pytest.mark.quick
def test_the_recovery_follows_a_dragged_bump_and_the_problem_stays_in_the_list(visit):
    tab = visit()
    tab.page.wait_for_timeout(500)
    before = tab.plotted("Recovered D")
    tab.page.mouse.move(*tab.place_in("True D", 0.3, 0.7))
    tab.page.mouse.down()
    for x in (0.35, 0.4, 0.5, 0.6, 0.7):
        tab.page.mouse.move(*tab.place_in("True D", x, 0.7))
        tab.page.wait_for_timeout(60)
    rows, columns = before["shape"]
    pixel = round(0.7 * rows) * columns + round(0.7 * columns)
    assert before["values"][pixel] < 2.2
    tab.wait_for_data("Recovered D", f"data.image[0][{pixel}] > 2.7")
    with tab.changing():
        tab.page.mouse.up()
    moved = json.loads(tab.query["problem"])
    assert moved["D"]["bumps"][0]["centre"] == pytest.approx([0.7, 0.7], abs=0.02)
    assert moved["reference_h"] == explorer.examples()["bumps-2d"].fine_h
    tab.press("Yours: own problem")
    with tab.changing():
        tab.press("Steady, 1-D (Example 5.1)")
    tab.page.locator(".control-example button").click()
    tab.press("own problem")
    tab.wait_for_data("Recovered D", f"data.image?.[0][{pixel}] > 2.7")


def test_a_plot_reads_out_zooms_grows_and_downloads(visit):
    tab = visit()
    tab.page.wait_for_timeout(500)
    tab.page.mouse.move(*tab.place_in("Recovered σ", 0.3, 0.7))
    tab.page.wait_for_function(f"{READOUTS}.length == 7")
    texts = tab.page.evaluate(READOUTS)
    assert sum(text.startswith("x = 0.30, y = 0.70\n") for text in texts) == 1
    assert sum(abs(float(text.split()[-1]) - 3) < 0.05 for text in texts) == 2  # true and found D
    last = tab.plotted("Error while iterating")
    tab.page.mouse.move(*tab.place_in("Error while iterating", last["x"][-1], last["values"][-1]))
    tab.page.wait_for_function(f"{READOUTS}.join().includes('D: {100 * last['values'][-1]:.3g} %')")

    span = "(r => r.end - r.start)(plotNamed('True σ').x_range)"
    corners = [tab.place_in("Recovered D", at, at) for at in (0.2, 0.6)]
    drag(tab, *corners)
    with tab.changing():
        tab.nudge("control-noise")
    assert tab.page.evaluate(span) == pytest.approx(0.4, abs=0.03)
    tile = tab.page.locator(".ce-tile").filter(has_text="Recovered D")
    tile.get_by_label("Reset this plot").click()
    tab.page.wait_for_function(f"{span} == 1")
    tile.get_by_label("Enlarge this plot").click()
    tab.wait_for_frames(["Recovered D"], "width > 600")
    with tab.page.expect_download() as download:
        tile.get_by_label("Download this plot").click()
    picture = Image.open(download.value.path())
    assert picture.width > 700 and len(picture.getcolors(10**6)) > 100
    tab.page.keyboard.press("Escape")
    tab.wait_for_frames(["Recovered D"], "width < 300")

    drag(tab, *corners)
    tab.page.wait_for_function(f"{span} < 0.5")
    tab.page.wait_for_timeout(300)
    tab.go("example=elliptic-2d")
    tab.page.wait_for_function(f"{span} == 1 && {READOUTS}.length == 0")


def test_the_drop_zone_stays_through_uploads_and_each_gets_its_own_preview(visit):
    tab = visit("example=elliptic-1d&view=data")
    for rows in (400, 900, 1200):
        lines = [line for line in SAMPLE.splitlines() if not line.startswith(b"#")][: rows + 1]
        tab.upload("drop-data", f"{rows}.csv", b"\n".join(lines))
        tab.see(f"{rows:,} rows read")
        tab.wait_for_data("u2 in the file")
        label = tab.page.locator(".drop-data .filepond--drop-label")
        assert label.is_visible() and label.bounding_box()["height"] > 30
