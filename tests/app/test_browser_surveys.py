"""From a logger's file to an answer, in a real browser."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import explorer
from explorer.app.form.typed import distinct_labels
from explorer.support.formatting import plus_minus
from tests.app import test_form_wells
from tests.helpers import pages
from tests.helpers.folders import DATA, SAMPLES
from tests.survey import test_unknowns

pytestmark = pytest.mark.browser
SURVEYS = SAMPLES / "surveys"
MARKUP = "<img src=x onerror=alert(1)>"


def fill(tab, boxes):
    for label, text in boxes.items():
        tab.type(tab.page.get_by_label(label, exact=True).filter(visible=True), text)


def choose(tab, label, option):
    tab.page.get_by_label(label).select_option(label=option)


def see_constants(tab, result):
    for each in result.constants.values():
        tab.see(plus_minus(each.value, each.std))


def test_a_loggers_file_is_fitted_downloaded_and_reopened_with_no_toml(visit):
    tab = visit("example=elliptic-1d&view=survey")
    table = (SURVEYS / "rod-logger.csv").read_text().replace("T8", MARKUP)
    tab.upload("drop-data", "logger.csv", table.replace(",", ";").replace(".", ",").encode())
    tab.see("241 rows read")
    tab.press("Fit the survey")
    tab.see("has a position yet")
    label = distinct_labels(["T1", MARKUP], 24)[1]
    fill(tab, {f"T{k + 1}": str(1 + 3 * k) for k in range(7)} | {label: "22"})
    choose(tab, "Side: left", "a flux in")
    choose(tab, "Side: right", "no flux")
    choose(tab, "c, capacity", "an unknown constant")
    fill(tab, {"Its value, left": "where(t % 800 < 400, 2, 0)", "u at t = 0": "20"})
    fill(tab, {"Domain": "0, 10"})
    tab.press("Fit the survey")
    tab.see("lies outside the domain")
    fill(tab, {"Domain": "0, 30"})
    with tab.page.expect_download() as download:
        tab.press("Download the survey")
    with tab.changing():
        tab.press("Fit the survey")
    expected = explorer.recover(explorer.load_survey(SURVEYS / "rod.toml"))
    see_constants(tab, expected)
    tab.wait_for_data("Residuals")

    other = visit("example=elliptic-1d&view=survey")
    with other.changing():
        other.upload("drop-data", "survey.toml", Path(download.value.path()).read_bytes())
    see_constants(other, expected)


def test_layers_at_an_unknown_depth_are_typed_fitted_and_found_again(visit):
    tab = visit("example=elliptic-1d&view=survey")
    keys = test_unknowns.layered_wall()
    table = pd.DataFrame(keys["experiment"][0]["data"]).to_csv(index=False)
    tab.upload("drop-data", "wall.csv", table.encode())
    choose(tab, "Side: left", "a flux in")
    choose(tab, "Side: right", "a value")
    choose(tab, "σ, loss", "known")
    choose(tab, "D, diffusion", "with limits or zones")
    layers = '{ fit = "zones", zones = { top = "x < depth", below = "rest" } }'
    fill(tab, {"Its value, left": "4", "Its value, right": "0", "Value of σ": "0"})
    fill(tab, {"Domain": "0, 1", "What is known of D": layers[:-1]})
    tab.press("Fit the survey")
    tab.see("is no table")
    fill(tab, {"What is known of D": layers})
    tab.press("Fit the survey")
    tab.see("the name 'depth' is unknown")
    depth = "depth = { start = 0.6, min = 0.1, max = 0.9 }"
    fill(tab, {"Unknown numbers that formulas may name": depth})
    with tab.page.expect_download() as download:
        tab.press("Download the survey")
    with tab.changing():
        tab.press("Fit the survey")
    see_constants(tab, test_unknowns.fitted_layers())
    tab.see("95 % interval")
    tab.wait_for_data("Recovered D")

    other = visit("example=elliptic-1d&view=survey")
    with other.changing():
        other.upload("drop-data", "survey.toml", Path(download.value.path()).read_bytes())
    see_constants(other, test_unknowns.fitted_layers())
    other.press("Your data")
    assert other.page.get_by_label("What is known of D").input_value() == layers


def test_one_file_per_borehole_and_a_well_on_the_plane(visit):
    tab = visit("example=elliptic-1d&view=survey")
    tab.page.locator(".drop-data input[type=file]").set_input_files(sorted(SURVEYS.glob("bore*")))
    places = {"30": "30, 0", "90": "0, 90", "200": "-200, 0"}
    for radius in places:
        tab.page.get_by_label(f"borehole-{radius}m.csv", exact=True).wait_for()
    tab.page.wait_for_timeout(500)
    fill(tab, {f"borehole-{radius}m.csv": text for radius, text in places.items()})
    choose(tab, "c, capacity", "an unknown constant")
    fill(tab, {"Domain": "plane"})
    tab.page.get_by_label("Side: left").wait_for(state="detached")
    tab.press("Add a well or a point source")
    fill(tab, {"Well 1 at": "0, 0", "Rate": "-800", "Stop": "1", "u at t = 0": "0"})
    with tab.changing():
        tab.press("Fit the survey")
    see_constants(tab, explorer.recover(explorer.load_survey(SURVEYS / "pumping.toml")))


def test_the_rods_constants_follow_the_noise_slider(visit):
    tab = visit("example=heated-rod")
    see_constants(tab, tab.result_of_the_address())
    with tab.changing():
        tab.nudge("control-noise", "PageUp")
    result = tab.result_of_the_address()
    see_constants(tab, result)
    assert result.rms > 1.2 * explorer.recover("heated-rod").rms


def test_the_aquifers_map_follows_the_noise_slider(visit):
    tab = visit("example=aquifer")
    with tab.changing():
        tab.nudge("control-noise", "PageUp")
    shown = tab.plotted("Recovered D")
    y, x = np.meshgrid(*(1000 * (np.arange(n) + 0.5) / n for n in shown["shape"]), indexing="ij")
    expected = tab.result_of_the_address().D(np.column_stack([x.ravel(), y.ravel()]))
    np.testing.assert_allclose(shown["values"], expected, rtol=1e-4)


def test_the_data_page_opens_with_one_form_only(visit):
    tab = visit("example=elliptic-1d&view=survey")
    tab.see("Drop a logger's table")
    assert tab.page.get_by_role("button", name="Recover from these data").count() == 0
    assert tab.page.get_by_role("button", name="Fit the survey").count() == 0


def test_the_reading_is_shown_changed_dragged_and_fitted_in_units(visit):
    tab = visit("example=elliptic-1d&view=survey")
    tab.upload("drop-data", "wells.csv", (DATA / "loggers/depth-to-water.csv").read_bytes())
    tab.see("2023-06-14 09:00:00, or t = 0 s")
    fill(tab, {"P1": "30, 0", "P2": "0, 9000 [cm]", "u at t = 0": "0", "Domain": "plane"})
    fill(tab, {"Units of x, t, u, rate": "m, d, m", "Multiply by": "-1"})
    tab.see("taken as m; times -1")
    choose(tab, "Subject", "groundwater")
    choose(tab, "σ, loss", "known")
    choose(tab, "c, capacity", "an unknown constant")
    tab.press("Add a well or a point source")
    fill(tab, {"Value of σ": "0", "Well 1 at": "0, 0", "Rate": "-9.26 [L/s]"})
    tab.page.get_by_text("u in the file").scroll_into_view_if_needed()
    tab.page.mouse.move(*tab.place_in("u in the file", 0.05, -0.4))
    tab.page.mouse.down()
    tab.page.mouse.move(*tab.place_in("u in the file", 0.25, -0.4), steps=4)
    tab.page.mouse.up()
    tab.see("readings outside use")
    assert tab.page.get_by_label("Use from").input_value().startswith("2023-06-14 10:")
    with tab.changing():
        tab.press("Fit the survey")
    tab.see("Transmissivity D =")
    shown = tab.page.locator(".score b").first.inner_text()
    assert shown.endswith(" m²/d") and float(shown.split()[0]) == pytest.approx(400, rel=0.02)


def test_a_slug_test_is_typed_with_a_wide_well_and_a_sensor_in_it(visit):
    expected = explorer.recover("slug-test")
    tab = visit("example=elliptic-1d&view=survey")
    table = expected.readings.rename(columns={"u": "level"})[["t", "level"]]
    tab.upload("drop-data", "slug.csv", table.to_csv(index=False).encode())
    fill(tab, {"slug.csv": "w", "Domain": "0, inf", "u at t = 0": "0"})
    tab.press("Symmetry, anisotropy …")
    choose(tab, "Symmetry", "axial")
    tab.page.get_by_label("Side: left").wait_for(state="detached")
    choose(tab, "σ, loss", "known")
    choose(tab, "c, capacity", "an unknown constant")
    tab.press("Add a well or a point source")
    tab.press("Radius, storage …")
    fill(tab, {"Value of σ": "0", "Name": "w", "Radius": "0.08", "Storage": "0.02"})
    fill(tab, {"First level": "0.5"})
    with tab.changing():
        tab.press("Fit the survey")
    shown = tab.page.locator(".score b").first.inner_text()
    value = float(shown.split()[0].lstrip("(") + shown.partition(")")[2])
    assert value == pytest.approx(expected.constants["D"].value, rel=2e-3)


def test_a_rod_needs_only_its_length_its_thermometers_and_its_heater(visit):
    tab = visit("example=elliptic-1d&view=survey")
    tab.press("A heated rod")
    tab.see("one per thermometer")
    table = (SURVEYS / "rod-logger.csv").read_text()
    for k in range(8):
        table = table.replace(f"T{k + 1},", f"T {1 + 3 * k} cm,").replace("T8\n", "T 22 cm\n")
    tab.upload("drop-data", "rod.csv", table.encode())
    fill(tab, {"Domain": "0, 30 [cm]", "Its value, left": "where(t % 800 < 400, 2e4, 0)"})
    tab.wait_for_frames(["Set-up"], "width > 100")
    with tab.changing():
        tab.press("Fit the survey")
    tab.see("Conductivity D =")
    shown = tab.page.locator(".score b").first.inner_text()
    assert shown.endswith("W/K/m") and float(shown.split()[0]) == pytest.approx(110, rel=0.01)


def test_a_pumping_test_needs_only_its_distances_and_its_rate(visit):
    tab = visit("example=elliptic-1d&view=survey")
    tab.press("A pumping test")
    tab.see("for each borehole")
    tab.upload("drop-data", "wells.csv", (DATA / "loggers/depth-to-water.csv").read_bytes())
    fill(tab, {"P1": "30", "P2": "90", "Pumped rate": "800 m3/d"})
    tab.page.get_by_role("option", name="drawdowns, as they rise").wait_for(state="attached")
    with tab.changing():
        tab.press("Fit the survey")
    tab.see("Transmissivity D =")
    shown = tab.page.locator(".score b").first.inner_text()
    assert shown.endswith(" m²/d") and float(shown.split()[0]) == pytest.approx(400, rel=0.02)
    tab.wait_for_frames(["Set-up", "Drawdown and its derivative"], "width > 100")


def test_a_bail_down_is_asked_about_at_its_box_and_outlives_a_reload(visit):
    tab = visit("example=elliptic-1d&view=survey")
    tab.press("A slug test")
    tab.see("levels in the well")
    levels = -0.5 * test_form_wells.slug_share()
    tab.upload(
        "drop-data", "bail.txt", pages.table("", None, test_form_wells.SECONDS, levels).content
    )
    facts = {"Radius of the screen": "7 cm", "Radius of the casing": "7 cm", "First level": "-0,5"}
    fill(tab, facts)
    tab.press("Fit the survey")
    tab.see("Time is in: The times state no unit")
    tab.type(tab.page.locator(".ce-wrong input"), "s")
    tab.see("in s, converted to d")
    tab.page.reload()
    assert tab.page.get_by_label("Radius of the casing").input_value() == "7 cm"
    with tab.changing():
        tab.press("Fit the survey")
    shown = tab.page.locator(".score b").first.inner_text()
    assert float(shown.split()[0]) == pytest.approx(40, rel=0.03)
