"""Particular sequences after which something was once stale or lost."""

import io
import subprocess
import sys
import zipfile

import pytest

from explorer.app.form.errors import Complaint
from explorer.app.form.procedures import survey_of
from explorer.app.form.snapshot import packed, unpacked
from explorer.app.form.typed import distinct_labels
from explorer.app.transfer import destination
from explorer.app.views.export import _script_with_files
from explorer.export.formats import FORMATS
from explorer.support.files import Upload
from tests.helpers.folders import DATA, SAMPLES
from tests.helpers.pages import Page, on_show

_LINES = (SAMPLES / "surveys" / "rod-logger.csv").read_bytes().splitlines(keepends=True)
TABLE = Upload("rod.csv", b"".join(_LINES[:40]))
CORRECTED = Upload("rod.csv", b"".join(_LINES[:30]))
RENAMED = Upload("rod (1).csv", CORRECTED.content)
SURVEY_FILE = Upload("other.toml", (DATA / "survey-version-1.toml").read_bytes())
ROD = {f"T{k + 1}": str(1 + 3 * k) for k in range(8)} | {"u at t = 0": "20", "Domain": "0, 30"}


def filled():
    page = Page().drop(TABLE)
    for label, text in ROD.items():
        page.set(label, text)
    page.set("Side: left", "a flux in").set("Its value, left", "2").set("Side: right", "no flux")
    return page


def boxes(page):
    return {label: page.widget(label).value for label in (*ROD, "Its value, left")}


@pytest.mark.parametrize("view", ["recovery", "learn", "survey", "export", "positivity"])
def test_a_study_can_be_left_while_it_runs_and_is_whole_on_return(view):
    page = Page()
    page.state.view = "study-h"
    study = page.view
    while study._inquiry.frame is None:
        page.calls.get(timeout=60)()
    assert study._inquiry.is_running
    assert page.look(view).view is not study
    assert on_show(page.look("study-h")) and study._inquiry.done == 1


@pytest.mark.slow
def test_the_form_outlives_every_slip_and_can_be_cleared():
    page = filled()
    before = boxes(page)
    assert page.widget("c, capacity").value == "constant"  # since the flux is known
    slips = [
        lambda: page.drop(CORRECTED),
        lambda: page.drop(RENAMED).press("Remove rod.csv"),
        lambda: page.press("Remove rod (1).csv").drop(TABLE),
        lambda: page.drop(Upload("junk.csv", b"\0\1")).press("Remove junk.csv"),
        lambda: page.drop(SURVEY_FILE).look("survey").press("Remove other.toml"),
    ]
    for slip in slips:
        slip()
        assert boxes(page) == boxes(page.reloaded()) == before
    archive = Upload("form.zip", packed(page.view.form.draft))
    assert boxes(Page().drop(archive, zone="learn")) == before
    page.press("Clear all from this browser")
    assert page.vault._records == {} and page.reloaded().view.form.draft.uploads == []


def test_a_form_of_version_1_opens():
    draft = unpacked(Upload("a.zip", (DATA / "form-version-1.zip").read_bytes()), 10**6)
    assert survey_of(draft).experiments[0].readings.points[:, 0].tolist() == [*range(1, 23, 3)]


def test_a_fitted_survey_is_there_after_a_reload_and_its_script_runs_beside_its_files(tmp_path):
    page = filled().press("Fit the survey")
    again = page.reloaded().state
    assert again.result.constants["D"].value == page.state.result.constants["D"].value
    for files in (again.keeper.files_of[again.source], None):
        zipfile.ZipFile(io.BytesIO(_script_with_files(again.result, files))).extractall(tmp_path)
        assert (tmp_path / ("rod.csv" if files else "survey.toml")).is_file()
    printed = subprocess.check_output([sys.executable, "recover.py"], cwd=tmp_path, text=True)
    assert "D = " in printed and (tmp_path / "recovery.png").is_file()


def test_a_reopened_survey_can_be_moved_and_renamed():
    run = FORMATS[".run"][1](filled().press("Fit the survey").state.result)
    page = Page().drop(Upload("a.run", run))
    assert page.reloaded().state.source.reading_count == page.state.source.reading_count
    page.state.view = "survey"
    page.settle().press("Edit the survey that is open")
    page.set("T8", "22,5").set("Name of the survey", "mine").press("Fit the survey")
    assert (page.state.source.name, page.state.source.points.max()) == ("mine", 22.5)


@pytest.mark.parametrize(
    ("label", "text", "said"),
    [
        ("T3", "99", "T3: The sensor 'T3' at (99) lies outside the domain"),
        ("Domain", "30, 0", "Domain: "),
        ("Its value, left", "2*", "Its value, left: "),
        ("u at t = 0", "warm", "u at t = 0: "),
        ("Their lag", "-1", "Their lag: "),
        ("Units of x, t, u, rate", "m, parsnips", "Units of x, t, u, rate: "),
    ],
)
def test_an_error_names_and_marks_its_box(label, text, said):
    page = filled().set(label, text).press("Fit the survey")
    message = page.view.form._errands._message.object
    assert said.replace("'", "&#x27;") in message and "{" not in message
    assert [each.label for each in page.widgets() if "ce-wrong" in each.css_classes] == [label]


def test_a_well_is_blamed_by_its_box_and_can_be_removed():
    page = filled().press("Add a well or a point source").set("Well 1 at", "7,5")
    page.press("Fit the survey")
    assert "Rate: It has no rate. Type for example" in page.view.form._errands._message.object
    assert page.press("Remove well 1").press("Fit the survey").state.view == "recovery"
    assert Complaint("x is odd. Write it as { x = 1 }.").in_words() == "x is odd."


def test_long_names_keep_the_part_in_which_they_differ():
    names = [f"Temperature of the probe number {k} in the soil [degC]" for k in (1, 2)]
    assert ["1" in each for each in distinct_labels(names, 24)] == [True, False]


def test_positions_in_headers_keep_their_units():
    page = Page().drop(Upload("soil.csv", b"t,T_5cm,T_0.2m,T_300mm\n0,1,2,3\n1,2,3,5\n"))
    names = "T_5cm", "T_0.2m", "T_300mm"
    assert [page.widget(each).value for each in names] == ["5", "20", "30"]
    page.set("T_0.2m", "0.25").set("Units of x, t, u, rate", "m, d, K")
    assert [page.widget(each).value for each in names] == ["0.05", "0.25", "0.3"]


@pytest.mark.parametrize("zone", ["survey", "problem", "export", "learn"])
def test_any_file_goes_to_its_place_from_any_zone(zone):
    names = {"lesson-version-1.toml": "learn", "problem-version-1.toml": "problem"}
    names |= {"survey-version-1.toml": "survey", "run-version-1.run": "export"}
    names |= {"measurements-50.csv": "survey"}
    files = [Upload(name, (DATA / name).read_bytes()) for name in names]
    assert [destination(each, zone) for each in (*files, TABLE)] == [*names.values(), "survey"]


def test_a_study_is_marked_when_its_settings_have_moved_on_and_then_takes_no_click():
    page = Page("example=elliptic-1d&view=study-h&seeds=1")
    pick = page.view._shown.picks[0][2]
    page.view._clicked(0, pick.x, pick.y)
    assert page.settle().state.settings.h == pytest.approx(pick.x) and on_show(page)
    page.state.change(noise=5e-3)
    page.settle().view._clicked(0, 0.25, 0.1)
    assert on_show(page.settle()) is None and "Out of date" in page.view._words.object
    assert page.state.settings.noise == 5e-3
    assert on_show(page.press("Run again"))
    one_seed = on_show(page)
    assert str(on_show(page.set("Seeds", "3 seeds"))) != str(one_seed)


def test_a_maps_mark_follows_a_click():
    page = Page("example=elliptic-1d&view=study-map-h")
    page.view._clicked(0, 1, 2)
    now = page.settle().view._grid.plots[0].series[1]
    assert (now.x[0], now.y[0]) == pytest.approx((1, 2))


def test_after_a_failure_nothing_looks_current_and_one_button_leads_back():
    page = Page("example=heated-rod")
    page.state.change(method="two-step")
    assert page.settle().state.has_failed and "ce-stale" in page.view._scores.css_classes
    assert page.press("Use the joint method").state.current


def test_an_own_formula_replaces_the_examples_bumps_and_pins_name_their_settings():
    page = Page("h=1/8&H=1/8&view=problem").set("D, plus 2 bumps", "0.5")
    assert page.state.current and page.state.source.D.text == "0.5"
    page.state.pin()
    assert "h = 1/8" in next(iter(page.state.pinned))


def test_added_sensors_and_a_dropped_lesson_are_there_after_a_reload():
    page = Page("example=aquifer&view=next-sensor")
    page.view._take_offer()
    again = page.settle().reloaded()
    assert len(again.state.result.observed.points) == 65
    assert "before the additions" in again.view._findings.object
    assert "added" in [each.label for each in again.view._grid.plots[0].series]
    page.drop(Upload("mine.toml", (DATA / "lesson-version-4.toml").read_bytes()))
    assert page.reloaded().state.lesson.title == "Two sliders"
