"""A region is dragged out and a suggestion is clicked, in a real browser."""

import pandas as pd
import pytest

import explorer
from explorer.support.formatting import percent
from tests.helpers.folders import SAMPLES

pytestmark = pytest.mark.browser
ROD = SAMPLES / "surveys"


def test_a_drag_chooses_the_observed_region(visit):
    tab = visit("example=subdomain-2d")
    tab.wait_for_frames(["Recovered D"], "width > 100")
    with tab.changing():
        tab.page.mouse.move(*tab.place_in("Recovered D", 0.4, 0.6))
        tab.page.mouse.down()
        tab.page.mouse.move(*tab.place_in("Recovered D", 0.995, 0.005), steps=5)
        tab.page.mouse.up()
    ends = [float(each) for each in tab.query["region"].split(",")]
    assert ends == pytest.approx([0.4, 1, 0, 0.6], abs=0.02) and ends[1:3] == [1, 0]
    expected = tab.result_of_the_address()
    tab.see(f"Error in D outside {percent(expected.by_region['outside']['error_D'])}")
    assert tab.gap_to(expected) < 1e-4


def test_a_click_adds_a_suggestion_and_measured_data_get_a_table(visit):
    tab = visit("example=few-boreholes")
    tab.press("Where to measure next?")
    tab.see("12 sensors in 5 experiments")
    found = explorer.suggest(explorer.recover("few-boreholes"), target="D", count=1)
    tab.wait_for_frames(["Gain for D"], "width > 100")
    tab.page.mouse.click(*tab.place_in("Gain for D", *(found.points[0] + 20)))
    after = explorer.recover(found.problem)
    tab.see("13 sensors in 5 experiments")
    tab.see(f"its error is {percent(after.error_D)}")
    tab.page.get_by_label("Topic").select_option(label="Where next: a further source or well")
    tab.page.get_by_role("button", name="Add the well at").click()
    tab.see("13 sensors in 6 experiments")

    tab.go("example=heated-rod&view=survey")
    with tab.changing():
        tab.page.locator(".drop-data input[type=file]").set_input_files(sorted(ROD.glob("rod*")))
    tab.press("Where to measure next?")
    tab.see("Measured data have no truth")
    with tab.page.expect_download() as download:
        tab.press("Download the table")
    table = pd.read_csv(download.value.path())
    expected = explorer.suggest(explorer.recover(explorer.load_survey(ROD / "rod.toml")))
    assert table[table.target == "D and sigma"].x.tolist() == expected.table.x.tolist()
