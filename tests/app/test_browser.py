import json
import re
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest

import explorer
from explorer.support.formatting import percent
from tests.helpers.browsing import Tab, serving
from tests.helpers.folders import SAMPLES

pytestmark = pytest.mark.browser
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.mark.parametrize(("query", "allowed"), [("example=parabolic-1d", 1e-3), ("", 4e-3)])
def test_each_slider_gives_the_result_of_the_api(visit, query, allowed):
    tab = visit(query)
    assert tab.gap_to(tab.result_of_the_address()) < allowed
    tab.press("More settings")
    for name in ["noise", "seed", "alpha1", "alpha2", "h", "H", *["tau"] * bool(query)]:
        before = tab.query.get(name)
        with tab.changing():
            tab.nudge(f"control-{name}", "PageUp" if name.startswith("alpha") else "ArrowRight")
        assert tab.query[name] != before
        assert tab.gap_to(tab.result_of_the_address()) < allowed
    assert not tab.page.get_by_label("Follow δ").is_checked()
    with tab.changing():
        tab.page.get_by_label("Follow δ").check()
    assert tab.query.keys() - {"example"} == {"noise", "seed"}


@pytest.mark.quick
def test_after_a_burst_of_moves_the_last_one_is_shown(visit):
    tab = visit("example=elliptic-2d")
    tab.press("More settings")
    for control, key in [("noise", "ArrowLeft"), ("seed", "ArrowRight")] * 3:
        tab.nudge(f"control-{control}", key, 3)
    tab.page.wait_for_url(re.compile(r"noise=0\.0013&seed=9"))
    tab.status()
    assert tab.gap_to(explorer.recover("elliptic-2d", noise=1.3e-3, seed=9)) < 4e-3
    tab.page.reload()
    tab.status()
    assert tab.query["seed"] == "9" and tab.gap_to(tab.result_of_the_address()) < 4e-3


def test_a_slow_solve_shows_its_progress_and_gives_way_to_the_next(visit):
    tab = visit("example=elliptic-2d&h=1/70")
    with tab.changing("for D"):
        tab.enter("alpha1", "1e-13")
    tab.wait_for_data("Error while iterating", "data.x.length >= 2")
    with tab.changing():
        tab.page.get_by_label("Follow δ").check()
    assert tab.gap_to(explorer.recover("elliptic-2d")) < 4e-3


def test_the_scrubber_follows_the_number_of_iterations(visit):
    tab = visit("example=elliptic-1d&view=iterates&optimizer=cg&noise=1e-2")
    tab.press("More settings")
    for optimizer in ("cg", "gauss-newton", "cg"):
        tab.page.locator(".control-optimizer select").select_option(index=int(optimizer == "cg"))
        steps = explorer.recover("elliptic-1d", noise=1e-2, optimizer=optimizer).steps
        tab.page.wait_for_function(
            """(last) => liveModels().some(
              (each) => each.title == "Iteration" && each.value == last && each.end == last)""",
            arg=max(step.iterations for step in steps),
        )


def test_a_failure_is_said_and_leaves_the_last_picture(visit):
    tab = visit("example=parabolic-1d&T2=2.5")
    good = tab.result_of_the_address()
    tab.press("More settings")
    with tab.changing("Failed"):
        tab.nudge("control-T1", "End")
    tab.see("Raise T2")
    tab.see("the plots are older")
    assert tab.gap_to(good) < 1e-9


def test_an_overfitted_answer_that_did_not_converge_is_shown_as_it_is(visit):
    tab = visit("example=elliptic-1d")
    tab.go("example=elliptic-1d&alpha1=1e-13&max_iterations=3", "Not converged")
    tab.see("The fit did not converge, so do not rely on D")
    assert tab.gap_to(tab.result_of_the_address()) < 1e-3
    assert tab.page.locator(".ce-stale").count() == 0


def test_a_bad_value_in_the_address_is_named_and_the_rest_applied(visit):
    tab = visit(f"example=elliptic-1d&seed=3&noise={quote(MARKUP)}&{quote(MARKUP)}=1&view=$$x$$")
    tab.see(f"noise is '{MARKUP}'")
    assert tab.gap_to(explorer.recover("elliptic-1d", seed=3)) < 1e-9


def test_a_study_fills_in_and_a_click_loads_a_point(visit):
    tab = visit("example=elliptic-1d&view=study-noise")
    tab.wait_for_data("Error in D against δ")
    tab.page.get_by_role("button", name="Run again").wait_for()
    tab.page.wait_for_timeout(500)
    curve = tab.plotted("Error in D against δ", 1)
    errors = [explorer.recover("elliptic-1d", noise=5e-3, seed=seed).error_D for seed in range(3)]
    assert (curve["x"][3], curve["values"][3]) == (5e-3, pytest.approx(np.median(errors)))
    tab.see(re.compile(r"ours, rate 0\.\d\d"))
    with tab.changing():
        tab.page.mouse.click(*tab.place_in("Error in D against δ", 5e-3, curve["values"][3]))
    assert tab.query["noise"] == "0.005"


def test_the_last_frame_of_a_quick_study_is_never_lost(visit):
    for _ in range(2):  # from the second time on, cached runs end within one write to the socket
        tab = visit("example=elliptic-1d&view=bounds-noise")
        tab.wait_for_data("Weighted error in q", "data.x.length == 5")


def test_a_study_can_be_cancelled(visit):
    tab = visit("view=study-map-h")
    tab.press("Cancel")
    tab.see("Cancelled")


def test_the_slice_of_a_cube_moves(visit):
    tab = visit("example=elliptic-3d&h=1/6&H=1/6")
    assert np.ptp(tab.plotted("True D")["values"]) == pytest.approx(2, abs=0.01)
    tab.nudge("slice-position", "Home")
    tab.wait_for_data("True D", "data.image[0].every((v) => v == 2)")


def test_formulas_and_bumps_change_the_problem_and_survive_a_reload(visit):
    tab = visit("example=elliptic-2d&view=problem")
    field = tab.page.locator(".field-D input")
    tab.type(field, MARKUP)
    tab.page.locator(".errand-message .note").wait_for()
    with tab.changing():
        tab.type(field, "2 + x^2")
    tab.page.wait_for_timeout(500)
    with tab.changing():
        tab.page.mouse.click(*tab.place_in("True D", 0.3, 0.4))
    start, end = tab.place_in("True D", 0.3, 0.4), tab.place_in("True D", 0.7, 0.6)
    with tab.changing():
        (
            tab.page.mouse.move(*start),
            tab.page.mouse.down(),
            tab.page.mouse.move(*end, steps=5),
            tab.page.mouse.up(),
        )
    stored = json.loads(tab.query["problem"])["D"]
    assert stored["formula"] == "2 + x^2" and [each["centre"] for each in stored["bumps"]] == [
        pytest.approx([0.7, 0.6], abs=0.02)
    ]
    shown = tab.plotted("True D")
    assert max(shown["values"]) > 3.5
    tab.page.reload()
    tab.status()
    assert tab.plotted("True D") == shown


def test_an_upload_is_previewed_recovered_exported_and_reopened(visit):
    tab, lines = visit("view=data"), (SAMPLES / "steady.csv").read_text().splitlines()
    rows = [
        f"x;y;u1;{MARKUP}",
        *(line.replace(",", ";").replace(".", ",") for line in lines if line[0].isdigit()),
    ]
    tab.upload("drop-data", f"{MARKUP}.csv", "\r\n".join(rows).encode("utf-16"))
    tab.see("1,681 rows read")
    tab.see("has no column for u2")
    assert tab.page.locator(".survey-summary h2").inner_text() == f"{MARKUP}.csv"
    tab.page.locator(".role-u2 select").select_option(label=MARKUP)
    (
        tab.type(tab.page.get_by_label("Source f1"), "1"),
        tab.type(tab.page.get_by_label("Source f2"), "10"),
    )
    with tab.changing():
        tab.press("Recover from these data")
    expected = explorer.recover(explorer.read_measurements(SAMPLES / "steady.csv", f1=1, f2=10))
    assert tab.gap_to(expected) < 1e-6 and tab.plotted("Recovered σ")
    tab.press("Your data"), tab.press("Export")
    with tab.page.expect_download() as download:
        tab.press("Saved run (.run)")
    assert np.array_equal(explorer.load_run(download.value.path()).D.weights, expected.D.weights)
    other = visit("view=export")
    with other.changing():
        other.upload("drop-run", "a.run", Path(download.value.path()).read_bytes())
    assert other.gap_to(expected) < 1e-6


def test_a_lesson_sets_the_controls_step_by_step(visit):
    tab = visit("view=learn")
    with tab.changing():
        tab.press("3. Tikhonov regularisation: bias and variance")
    with tab.changing():
        tab.page.get_by_role("button", name="Next").dblclick()
    options = {"noise": 1e-2, "h": 0.01, "H": 1 / 32, "alpha1": 1e-10, "alpha2": 1e-5}
    expected = explorer.recover("elliptic-1d", **options)
    tab.see(f"Error in D: {percent(expected.error_D)}")
    shown = tab.plotted("Recovered D", 1)
    assert shown["values"] == pytest.approx(expected.D(shown["x"]), rel=0.02)
    assert tab.frames().keys() == {"Recovered D"} and tab.page.locator(".note").count() == 0
    assert tab.page.locator(".control-alpha1").is_visible()
    assert tab.page.locator(".ce-slider:visible").count() == 1
    tab.press("Learn")
    tab.upload(
        "drop-lesson",
        "a.toml",
        f'title = "{MARKUP}"\n[[step]]\nexample = "elliptic-1d"\ntext = "{MARKUP}"'.encode(),
    )
    tab.see(f"{MARKUP} · 1 of 1")


def test_a_challenge_hides_the_truth_until_it_is_scored(visit):
    tab = visit("challenge=2d-5")
    assert tab.page.evaluate("plotNamed('True D')") is None
    assert tab.page.get_by_role("button", name="Your data").count() == 0
    with tab.changing():
        tab.nudge("control-alpha1", "PageDown", 1)
    tab.press("Reveal and score")
    tab.see(re.compile(r"Your score: \d+ of 100"))
    tab.wait_for_data("True D")


def test_a_classroom_has_a_password_caps_and_shows_a_lost_connection(browser):
    flags = [
        "--classroom",
        "--address",
        "127.0.0.1",
        "--processes",
        "2",
        "--password",
        "sigma",
        "--prefix",
        "course",
        "--max-upload",
        "0.001",
    ]
    with serving(*flags) as server:
        tab = Tab(browser, f"{server.url}?example=elliptic-2d&h=1/150")
        tab.type(tab.page.get_by_label("password"), "wrong")
        tab.see("not the password")
        tab.type(tab.page.get_by_label("password"), "sigma")
        tab.status("Failed")
        tab.see("the limit is 11,000")
        assert tab.page.locator(".ce-side").bounding_box()["width"] < 300  # the style sheet arrived
        tab.press("Your data")
        tab.upload("drop-data", "big.csv", (SAMPLES / "steady.csv").read_bytes())
        tab.see("too large")
    tab.see("The connection to the server is lost")
    assert all("127.0.0.1" in url or url.startswith(("data:", "blob:")) for url in tab.requests)
    tab.page.close()
