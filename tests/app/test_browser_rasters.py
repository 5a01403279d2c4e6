"""From a camera's files to an answer and back to a raster, in a real browser."""

import numpy as np
import pytest
import tifffile

import explorer
from tests.app.test_browser_surveys import choose, fill
from tests.helpers import finite_volumes
from tests.helpers.folders import SAMPLES

pytestmark = pytest.mark.browser


def drop(tab, paths):
    tab.page.locator(".drop-data input[type=file]").set_input_files(paths)


def test_two_rasters_are_recovered_and_exported_as_one(visit, tmp_path):
    table = explorer.read_measurements(SAMPLES / "steady.csv", f1=1, f2=10)
    order, paths = np.lexsort(table.points.T), [tmp_path / "u1.tif", tmp_path / "u2.tif"]
    for path, each in zip(paths, table.observations, strict=True):
        nodes = each.values[0][order].reshape(41, 41)[::-1]
        tifffile.imwrite(path, nodes[1::2, 1::2])  # the centres of 20² pixels
    tab = visit("example=elliptic-1d&view=survey")
    drop(tab, paths)
    tab.see("u1.tif and u2.tif")
    fill(tab, {"Source f1": "1", "Source f2": "10", "Domain": "square"})
    with tab.changing():
        tab.press("Recover from these data")
    expected = explorer.recover(explorer.read_measurements(paths, f1=1, f2=10, domain="square"))
    assert tab.gap_to(expected) < 1e-6
    tab.press("Your data"), tab.press("Export")
    with tab.page.expect_download() as download:
        tab.page.get_by_role("button", name="(.tif)").click()
    bands = tifffile.imread(download.value.path())
    np.testing.assert_allclose(bands[0, ::-1], expected.to_xarray().D, 1e-6)


def test_a_cameras_frames_are_fitted_once_they_have_times(visit, tmp_path):
    keys, _ = finite_volumes.film(0, frames=10, side=24, count=48)
    entry, paths = keys["experiment"][0], [tmp_path / f"frame{k}.tif" for k in range(10)]
    for path, frame in zip(paths, entry["data"]["u"].reshape(10, 24, 24), strict=True):
        tifffile.imwrite(path, frame.T[::-1])
    tab = visit("example=elliptic-1d&view=survey")
    drop(tab, paths)
    fill(tab, {"Step between the 10 frames, or their times": "0.1:1:10"})
    fill(tab, {"Domain": "square", "u at t = 0": "0", "Source f": entry["f"]})
    for side in ("left", "right", "bottom", "top"):
        choose(tab, f"Side: {side}", "no flux")
    choose(tab, "σ, loss", "an unknown field")
    choose(tab, "c, capacity", "known")
    fill(tab, {"Value of c": "1"})
    with tab.changing():
        tab.press("Fit the survey")
    expected = explorer.recover(explorer.make_survey(domain="square", experiment=[entry]))
    tab.wait_for_data("Recovered σ")
    assert tab.gap_to(expected) < 1e-4
    tab.wait_for_data("Readings")
    first = tab.plotted("Readings")["values"]
    tab.press("Play")
    tab.wait_for_data("Readings", f"data.image[0][0] != {first[0]}")
    assert {"Readings", "Fit to the readings", "Residuals"} < tab.frames().keys()
