"""Questions to the posterior, in a real browser."""

import io

import pandas as pd
import pytest

import explorer
from tests.app.test_browser_surveys import choose, fill

pytestmark = pytest.mark.browser


def table_of(tab):
    with tab.page.expect_download() as download:
        tab.press("Download the table")
    return pd.read_csv(io.BytesIO(download.value.path().read_bytes()))


def test_a_prediction_follows_its_boxes_and_they_keep_their_text(visit):
    tab = visit("example=heated-rod&view=prediction")
    tab.wait_for_data("Predicted u, with 95 % bands")
    fill(tab, {"Places": "500"})
    tab.see("lies outside the domain")
    fill(tab, {"Places": "2; 9", "Times": "50, 80"})
    expected = explorer.recover("heated-rod").predict([2, 9], [50, 80])
    tab.page.locator(".topic-words td", has_text="80").first.wait_for()
    pd.testing.assert_frame_equal(table_of(tab), expected, rtol=1e-6)
    choose(tab, "Topic", "Correlations and profiles")
    tab.wait_for_data("Profile of c")
    choose(tab, "Topic", "Predict")
    assert tab.page.get_by_label("Places").input_value() == "2; 9"


def test_two_descriptions_from_the_form_are_compared(visit):
    tab = visit("example=elliptic-1d&view=survey")
    with tab.changing():
        tab.press("Try a sample")
    tab.press("Your data")
    choose(tab, "D, diffusion", "an unknown field")
    with tab.changing():
        tab.press("Fit the survey")
    tab.press("Inside")
    choose(tab, "Topic", "Which description fits best?")
    tab.see("1: D constant")
    weights = table_of(tab).set_index("description").weight
    assert weights.idxmax().startswith("1: D constant") and weights.sum() == pytest.approx(1)
