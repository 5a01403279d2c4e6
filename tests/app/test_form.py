"""What the form shows is what is fitted, and what it cannot know it asks, at the box concerned."""

import io
import re

import numpy as np
import pytest

import explorer
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.procedures import survey_of
from explorer.app.form.snapshot import packed
from explorer.app.form.typed import domain_of, negated, point_of
from explorer.plots.set_up import set_up_of
from explorer.readers.typed import value_of
from explorer.support.files import Upload
from explorer.survey.parsing import survey_fingerprint
from tests.helpers.folders import DATA, SAMPLES
from tests.helpers.pages import FormPage, table

CAMERA, ROD, PUMPING = "A camera's film", "A heated rod", "A pumping test"
SIDES = ("left", "right", "bottom", "top")
STEP = "Step between the 8 frames, or their times"
OUTLINE = "The boundary runs"
_LINES = (SAMPLES / "surveys" / "rod-logger.csv").read_bytes().splitlines(keepends=True)
LOGGER = Upload("rod.csv", b"".join(_LINES[:40]))


def matrix(name, values, header=""):
    file = io.BytesIO()
    if name.endswith(".npy"):
        np.save(file, values)
    else:
        np.savetxt(file, values, "%.8g", " " if header else ",", header=header, comments="")
    return Upload(name, file.getvalue())


def frames(suffix="csv"):
    """A wave fades on the insulated unit square, with D = 0.05."""
    wave = np.cos(np.pi * (np.arange(12) + 0.5) / 12)
    noise = np.random.default_rng(0).normal(0, 1e-3, (8, 12, 12))
    fading = np.exp(-2 * np.pi**2 * 0.05 * 0.2 * np.arange(8))
    film = 1 + fading[:, None, None] * np.outer(wave, wave) + noise
    return [matrix(f"frame{k}.{suffix}", each) for k, each in enumerate(film)]


def rod():
    places = {f"T{k + 1}": f"{1 + 3 * k} cm" for k in range(8)}
    return FormPage(ROD, LOGGER).fill(places | {"Domain": "30 cm", "Its value, left": "2e4"})


def borehole(name, rows=12):
    days = np.geomspace(0.01, 1, 12)[:rows]
    return table(name, "t,head", days, -0.2 * np.log1p(100 * days))


def well():
    return FormPage(PUMPING, borehole("a.csv")).fill({"a.csv": "30", "Pumped rate": "800"})


# Films and rasters


@pytest.mark.parametrize(("kind", "suffix"), [(CAMERA, "csv"), (None, "csv"), (CAMERA, "npy")])
def test_small_frames_are_one_film_whose_pixels_need_a_size(kind, suffix):
    page = FormPage(kind, *frames(suffix)).set(STEP, "0.2")
    assert page.refused() == "Domain"
    (experiment,) = page.set("Domain", "0, 1, 0, 1").survey.experiments
    assert len(experiment.readings.points) == 144
    assert experiment.readings.frames[0] == pytest.approx(0.2 * np.arange(8))


def test_loggers_without_headers_are_no_film():
    columns = np.random.default_rng(0).normal(20, 1, (3, 12, 12))
    columns[:, :, 0] = 60 * np.arange(12)
    files = [matrix(f"run{k}.csv", each) for k, each in enumerate(columns)]
    assert len(FormPage(None, *files).view.form.draft.experiments) == 3


def test_a_films_sides_are_fitted_as_they_are_shown():
    page = FormPage(CAMERA, *frames()).fill({STEP: "0.2", "Domain": "square"})
    assert {page.shown(f"Side: {each}") for each in SIDES} == {"from the data"}
    assert set(set_up_of(page.survey, 0).sides.values()) == {"measured"}
    page.fill({f"Side: {each}": "no flux" for each in SIDES})
    assert set_up_of(page.survey, 0).sides == dict.fromkeys(SIDES, "no-flux")
    page.fill({"σ, decay rate": "known", "Value of σ": "0"})
    assert page.fitted().constants["D"].value == pytest.approx(0.05, rel=0.02)


@pytest.fixture(scope="module")
def pair():
    """As a table, and as two matrices of the same numbers."""
    read = explorer.read_measurements(SAMPLES / "steady.csv", f1=1, f2=10)
    order = np.lexsort(read.points.T)
    return read.survey, [each.values[0][order].reshape(41, 41)[::-1] for each in read.observations]


def assert_same_readings(survey, expected):
    assert np.array([survey.domain.lower, survey.domain.upper]) == pytest.approx(
        np.array([expected.domain.lower, expected.domain.upper])
    )
    for experiments in zip(survey.experiments, expected.experiments, strict=True):
        rows = [np.column_stack([e.readings.points, e.readings.values]) for e in experiments]
        found, wanted = (each[np.lexsort(each[:, :2].round(6).T)] for each in rows)
        np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-9)


def test_two_rasters_have_the_domain_of_the_same_table_unless_a_condition_makes_it_matter(pair):
    header = "ncols 41\nnrows 41\nxllcenter 0\nyllcenter 0\ncellsize 0.025"
    page = FormPage(None, *(matrix(f"u{k}.asc", e, header) for k, e in enumerate(pair[1], 1)))
    page.fill({"Source f1": "1", "Source f2": "10"})
    assert page.shown("Domain") == "0, 1, 0, 1"
    assert_same_readings(page.survey, pair[0])
    assert page.set("Boundary value g", "1").refused() == OUTLINE
    page = page.set(OUTLINE, "half a cell beyond them").reloaded()
    assert page.shown("Domain") == "-0.0125, 1.0125, -0.0125, 1.0125"
    assert page.survey.domain.lower == pytest.approx([-0.0125] * 2)


def test_two_bare_matrices_may_have_their_outermost_values_on_the_boundary(pair):
    page = FormPage(None, *(matrix(f"u{k}.csv", each) for k, each in enumerate(pair[1], 1)))
    assert page.fill({"Source f1": "1", "Source f2": "10"}).refused() == "Domain"
    assert page.set("Domain", "square").shown(OUTLINE).startswith("half a cell beyond")
    assert_same_readings(page.set(OUTLINE, "through the outermost values").survey, pair[0])


@pytest.mark.parametrize(
    ("label", "text"),
    [("Source f1", ""), ("Source f2", "1,200"), ("Domain", "0, 1 m, 0, 1 m"), ("u2", "none")],
)
def test_an_error_of_the_pair_marks_its_box(label, text):
    corners = table("p.csv", "x,y,u1,u2", [0, 1, 0, 1], [0, 0, 1, 1], [1, 2, 3, 4], [2, 1, 5, 3])
    page = FormPage(None, corners).fill({"Source f1": "1", "Source f2": "10"})
    assert page.set(label, text).refused() == label


# What is typed


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("7,5", 7.5),
        ("0,125", 0.125),
        ("1,200.5", 1200.5),
        ("1.200,5", 1200.5),
        ("1,200,000", 1.2e6),
        ("-2,5e-3", -2.5e-3),
        ("0.1 %", 1e-3),
        ("7,5 cm", "7.5 cm"),
        ("9,26 [L/s]", "9.26 [L/s]"),
    ],
)
def test_numbers_are_read_as_people_type_them(text, value):
    assert value_of(text) == value


def test_lists_of_numbers_are_read_as_people_type_them():
    assert [point_of("7,5"), point_of("7,5", True), point_of("7,5; 2")] == [[7, 5], 7.5, [7.5, 2]]
    assert [point_of("30,0", None), point_of("3 m,4 m", None)] == [[30, 0], ["3 m", "4 m"]]
    domains = {"0,30": "0, 30", "0; 7,5": "0, 7.5", "0,inf,-9,0": "0, inf, -9, 0"}
    domains |= {"disc -1,1,-1,1": "disc -1, 1, -1, 1", "[0,1]x[0,2]": "0, 1, 0, 2"}
    assert {text: domain_of(text) for text in domains} == domains


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        ("788 m3/d", "-788 m3/d"),
        ("where(t < 1, 2, 0) [L/s]", "-(where(t < 1, 2, 0)) [L/s]"),
        ("-(1) - (t)", "-(-(1) - (t))"),
        ({"column": "Q"}, {"column": "Q", "factor": -1}),
        ({"fit": "constant", "min": 5, "start": 7}, {"fit": "constant", "max": -5, "start": -7}),
    ],
)
def test_a_pumped_rate_of_any_kind_is_turned_into_a_source_and_back(typed, stored):
    assert negated(typed) == stored and negated(stored) == typed


def text_boxes(page):
    """Their labels, with all folds open."""
    for fold in page.view.form._boxes._folds:
        fold.visible = True
    return [
        each.label for each in page.widgets(page.view.form.layout) if hasattr(each, "value_input")
    ]


_OF_WORDS = ("Name", "Name of the survey")
# There a comma parts two numbers, since one would make no sense.
_OF_TWO_NUMBERS = ("Domain", "Well 1 at", "Screen")


@pytest.mark.parametrize(("make", "text"), [(rod, "1,200"), (well, "1,200"), (well, "2 parsnips")])
def test_every_box_refuses_what_is_unclear_and_is_marked(make, text):
    page = make()
    text_boxes(page)
    page.fill({"Ratio of D": "0.5"} if make is well else {})  # which an angle needs
    labels = [e for e in text_boxes(page) if e not in _OF_WORDS and not re.match("T[2-8]", e)]
    assert len(labels) > 15
    marked = {}
    for label in labels:
        before = page.widget(label).value
        page.set(label, f"0, {text}" if label in _OF_TWO_NUMBERS else text)
        marked[label] = page.refused()
        page.set(label, before)
    assert marked == {label: label for label in labels}
    assert page.survey.experiments


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1,200", "1,200 may mean 1200 or 1.2"),
        ("7,5", "Type 7.5 for one, or 7, 5 for two"),
        ("30, 40 ft", "some numbers have no unit"),
    ],
)
def test_a_place_on_the_plane_that_can_be_read_in_two_ways_is_asked_about(text, said):
    page = well().set("a.csv", text).reloaded()
    assert page.refused() == "a.csv" and said in page.message
    assert page.shown("a.csv") == text


def test_boxes_take_units():
    survey = well().fill({"a.csv": "100 ft", "Pumped rate": "1,5 m3/h", "Stop": "6 h"}).survey
    (pumped,) = survey.experiments[0].all_wells
    assert survey.points.tolist() == [[30.48, 0]] and pumped.stop == pytest.approx(0.25)
    assert pumped.rate(survey.points) == pytest.approx(-36)
    assert rod().survey.domain.upper == pytest.approx([0.3])


# How files are read


def test_each_columns_unit_is_shown_and_can_be_said_otherwise():
    log = table("a.csv", "t [min],A [cm],B", [1, 2, 3], [-10, -20, -25], [-1, -3, -4])
    page = FormPage(PUMPING, log).fill({"A [cm]": "30", "B": "60", "Pumped rate": "800"})
    page.fill({"Time is in": "h", "Each sensor's unit …": None, "B is in": "mm"})
    assert (page.shown("A [cm] is in"), page.shown("Readings are in")) == ("cm", "cm, mm")
    readings = page.reloaded().survey.experiments[0].readings
    assert 24 * readings.frames[0] == pytest.approx([1, 2, 3])
    assert readings.values == pytest.approx([-0.1, -0.2, -0.25, -0.001, -0.003, -0.004])
    assert page.set("Time is in", "").shown("Time is in") == "min"


@pytest.mark.parametrize(
    ("rows", "label", "answer"),
    [
        ("t,level [cubits]|1,-0.1|2,-0.2|3,-0.25", "Readings are in", "m"),
        ("t,level [m bgl]|1,0.1|2,0.2|3,0.25", "Multiply by", "-1"),
        ("Elapsed,level|00:30,-0.1|01:00,-0.2|01:30,-0.25", "Time is in", "mm:ss"),
        ('t [s],level|900,-0.1|"1,020",-0.2|"1,140",-0.25', "Decimal mark", "point"),
        ("Date,level|01/02/24,0|01/03/24,-0.2|02/03/24,-0.25", "Dates are", "day first"),
    ],
)
def test_a_readers_question_is_answered_in_the_box_that_it_marks(rows, label, answer):
    page = FormPage(PUMPING, Upload("a.csv", f"{rows}|".replace("|", "\n").encode()))
    sensor = next(iter(page.view.form.draft.experiments[0].entry["sensors"]))
    page.fill({sensor: "30", "Pumped rate": "800"})
    assert page.refused() == label and "negative" not in page.message
    readings = page.set(label, answer).set("Reading at rest", "0").survey.experiments[0].readings
    assert not readings.steady and readings.values[-2:] == pytest.approx([-0.2, -0.25])


# Nothing unseen is fitted


def test_what_was_typed_into_a_box_that_is_gone_is_not_fitted_and_comes_back():
    plate = table("a.csv", "x,t,u", [0, 1, 2, 3, 4, 5], [1, 2, 3, 4, 5, 6], [1, 3, 2, 5, 4, 7])
    typed = {"u at t = 0": "1", "Their lag": "2", "Use from": "2", "t = 0 is at": "-1"}
    plain = FormPage(ROD, plate).fill({"Domain": "0, 5", "Its value, left": "1"})
    expected = survey_fingerprint(plain.set("Time", "none: steady").survey)
    page = plain.set("Time", "t").fill(typed).set("Time", "none: steady")
    assert survey_fingerprint(page.survey) == expected
    page = page.reloaded().set("Time", "t")
    assert {label: page.shown(label) for label in typed} == typed


def test_the_ambient_level_that_is_fitted_is_the_one_shown():
    page = rod()
    assert page.shown("Ambient level") == page.survey.ambient == "fit"
    assert page.set("u at t = 0", "293.15 K").shown("Ambient level") == "293.15 K"
    assert page.survey.ambient == pytest.approx(20)


@pytest.mark.parametrize("rows", [12, 9], ids=["a copy", "an earlier download"])
def test_a_borehole_under_a_second_name_is_refused(rows):
    page = well().drop(borehole("b.csv", rows)).set("b.csv", "60")
    assert page.refused() == "b.csv" and "count twice" in page.message
    assert page.press("Remove b.csv").survey.reading_count == 12


def test_a_table_under_a_second_name_is_refused_and_a_true_repeat_is_not():
    page = rod().drop(Upload("rod (1).csv", LOGGER.content.replace(b",", b"\t")))
    assert page.refused() == "Experiment" and "count twice" in page.message
    repeat = Upload("rod (1).csv", b"".join([*_LINES[:20], _LINES[20].replace(b",2", b",3", 1)]))
    assert len(page.drop(repeat).survey.experiments) == 2


# What the release has stored


@pytest.mark.parametrize("name", ["form-version-1-wells.zip", "form-version-2.zip"])
def test_a_stored_pumping_test_is_whole_and_is_the_survey_that_it_was(name):
    page = FormPage(None, DATA / name)
    expected = explorer.load_survey(DATA / "survey-version-2-from-the-form.toml")
    assert survey_fingerprint(page.survey) == survey_fingerprint(expected)
    shown = {"Pumped rate": "Q", "Between its rows": "it changes linearly"}
    shown |= {"Reading at rest": "measured", "P1": "60"}
    assert {label: page.shown(label) for label in shown} == shown
    shown = {"Pumped rate": "9.26 [L/s]", "far.csv": "0, 9000 [cm]", "Multiply by": "1"}
    shown |= {"The readings are": "drawdowns or depths, which rise"}
    page.set("Experiment", 1)
    assert {label: page.shown(label) for label in shown} == shown
    again = FormPage(None, Upload("form.zip", packed(page.view.form.draft)))
    assert survey_fingerprint(again.survey) == survey_fingerprint(expected)


def test_a_film_of_version_1_is_fitted_with_the_sides_that_it_showed():
    page = FormPage(None, DATA / "form-version-1-film.zip")
    assert {page.shown(f"Side: {each}") for each in SIDES} == {"no flux"}
    assert set_up_of(page.survey, 0).sides == dict.fromkeys(SIDES, "no-flux")


def test_a_survey_that_was_downloaded_from_the_form_opens_in_it():
    path = DATA / "survey-version-2-from-the-form.toml"
    (draft := SurveyDraft()).take([Upload(path.name, path.read_bytes())])
    assert survey_fingerprint(survey_of(draft)) == survey_fingerprint(explorer.load_survey(path))


def test_a_wrong_unit_in_a_body_marks_its_box():
    page = rod().fill({"Add an electrode or block": None, "Side, or place": "right"})
    assert page.set("Storage", "3 kg").refused() == "Storage"
    assert page.set("Body 1: name", "block").refused() == "Storage"
