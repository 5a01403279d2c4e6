"""Loggers' files as they come. The readings in data/loggers are from closed formulas."""

import numpy as np
import pytest

import explorer
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.experiment import FILES, WIDE
from explorer.readers.tables.files import read_table
from explorer.support.files import Upload
from tests.helpers.folders import DATA

LOGGERS = DATA / "loggers"
ARRAYS = DATA / "arrays"
SOIL = {"D": 0.002}
ROD = {"D": 1.1}
WELLS = {"D": 400, "c": 5e-4}
FILM = {"D": 0.5}

# Each with its truth, and what a warning must say.
CASES = {
    "seconds-beside-dates": (WELLS, ""),
    "seconds-of-two-loggers": (SOIL, ""),
    "hour-column-dropped": (SOIL, ""),
    "time-column-dropped": (SOIL, ""),
    "xlsx-date-and-time": (SOIL, ""),
    "unnamed-time-unread": (SOIL, ""),
    "compact-stamps": (SOIL, ""),
    "ms-column": (WELLS, ""),
    "start-in-local-time": (WELLS, ""),
    "zone-in-header": (SOIL, ""),
    "stop-after-midnight": (WELLS, ""),
    "loggers-across-midnight": (ROD, "-3.csv has no dates"),
    "dotted-month-first": (SOIL, ""),
    "two-channel-stack": (FILM, "2 channels"),
    "error-codes": (SOIL, "error codes (-7999"),
    "error-codes-rod": (ROD, "error codes (-127"),
    "serial-taken-for-unit": (SOIL, ""),
    "letter-taken-for-unit": (ROD, ""),
    "toa5-few-columns": (SOIL, ""),
    "labview": (ROD, ""),
    "lev-or-mon": (WELLS, ""),
    "station-table-above": (WELLS, ""),
    "one-csv-frame": ({"sigma": 0.04}, ""),
    "xlsx-elapsed-over-a-day": (SOIL, ""),
    "named-zone": (SOIL, ""),
    "three-decimal-commas": (SOIL, ""),
    "serial-monitor": (ROD, ""),
    "frame-label": (FILM, ""),
    "start-with-month-name": (SOIL, ""),
    "readings-before-pumping": (WELLS, "at rest"),
    "xle": (WELLS, ""),
    "control-soil": (SOIL, ""),
    "control-rod": (ROD, ""),
    "control-wells": (WELLS, ""),
    "control-film": (FILM, ""),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_loggers_file_gives_its_truth(name):
    truth, words = CASES[name]
    result = explorer.recover(explorer.load_survey(LOGGERS / f"{name}.toml"))
    assert {key: result.constants[key].value for key in truth} == pytest.approx(truth, rel=0.03)
    assert words in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("name", "question", "answer", "truth"),
    [
        ("seconds-cut-off", "share each stamp.*spread = true", "spread = true", ROD),
        ("summer-time-begins", "line 54: the clock jumps", 'time_zone = "Europe/Berlin"', SOIL),
        ("summer-time-ends", "line 29: the clock jumps", 'time_zone = "Europe/Berlin"', SOIL),
    ],
)
def test_a_doubtful_clock_gives_its_truth_once_it_is_settled(name, question, answer, truth):
    with pytest.raises(explorer.InputError, match=question):
        explorer.load_survey(LOGGERS / f"{name}.toml")
    text = (LOGGERS / f"{name}.toml").read_text("utf-8") + answer
    table = Upload(f"{name}.csv", (LOGGERS / f"{name}.csv").read_bytes())
    result = explorer.recover(explorer.load_survey(Upload("a.toml", text.encode()), [table]))
    assert result.constants["D"].value == pytest.approx(truth["D"], rel=0.03)


def test_depth_to_water_is_told_to_flip_its_sign():
    result = explorer.recover(explorer.load_survey(LOGGERS / "depth-to-water.toml"))
    assert "opposite sign" in result.verdicts["D"].text
    assert result.alternatives[0].constants["D"].value == pytest.approx(400, rel=0.03)


def test_another_calendar_keeps_the_unit_of_its_times():
    def times(name):
        experiment = {"data": ARRAYS / name, "time_unit": "s"}
        return explorer.make_survey(experiment=[experiment]).experiments[0].readings.times

    assert times("rod_noleap.nc") == pytest.approx(times("rod_standard.nc"), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "count", "frames"),
    [
        ("lerc_nan.tif", 450, 0),
        ("sparse_fltmin.tif", 224, 0),
        ("packed_default_fill.nc", 450, 0),
        ("unsigned_range.nc", 480, 0),
        ("imagej_one_ifd.tif", 320, 5),
        ("hyperstack_T5_C2.tif", 320, 5),
    ],
)
def test_masks_fills_and_frames_are_honoured(name, count, frames):
    table = read_table(ARRAYS / name)
    assert np.isfinite(table.column("u")).sum() == count and table.frames == frames


def test_imagejs_calibration_pixel_size_interval_and_channels_are_honoured():
    assert read_table(ARRAYS / "imagej_calibrated.tif").column("u").min() == 25
    stack = {"data": ARRAYS / "hyperstack_T5_C2.tif"}
    units = {"length": "mm", "time": "ms", "u": "K"}
    survey = explorer.make_survey(units=units, experiment=[stack])
    assert survey.domain.upper == pytest.approx((4, 4)) and survey.experiments[0].end == 1000
    assert set(read_table(stack["data"]).column("channel 2")) == {1000}


@pytest.mark.parametrize(("name", "step"), [("clock_past_midnight.xlsx", 0.5), ("datenum.mat", 1)])
def test_a_spreadsheets_clock_and_matlabs_dates_are_read(name, step):
    experiment = {"data": ARRAYS / name, "sensors": {"T1": 0, "T2": 1}, "time_unit": "h"}
    survey = explorer.make_survey(domain=[-1, 2], experiment=[experiment | {"boundary": 0}])
    assert survey.experiments[0].readings.frames[0] == pytest.approx(step * np.arange(12))


def test_the_form_gathers_files_with_two_channels_into_one_experiment_and_back():
    names = [f"seconds-beside-dates-{k}.csv" for k in (1, 2)]
    draft = SurveyDraft()
    draft.take([Upload(name, (LOGGERS / name).read_bytes()) for name in names])
    assert [each.layout for each in draft.experiments] == [WIDE, WIDE]
    draft.set_layout(draft.experiments[0], FILES)
    (experiment,) = draft.experiments
    readings, reader = experiment.preview()["u"]
    assert readings.names == tuple(names) and "'Level (m)'" in reader.accounts()[1]["Readings"]
    draft.set_layout(experiment, WIDE)
    assert [each.entry["data"] for each in draft.experiments] == names


def test_the_form_follows_every_change_of_the_decimal_mark():
    draft = SurveyDraft()
    draft.take([Upload("a.csv", b"t\tA\tB\n0\t1.250\t2.500\n1\t1.375\t2.625\n")])
    (experiment,) = draft.experiments
    for mark, first in ((",", 1250), (".", 1.25), (",", 1250), (None, 1.25)):
        experiment.entry["decimal"] = mark
        experiment.read_again()
        assert experiment.preview()["u"][0].values[0] == first


def test_a_decoder_that_cannot_start_does_not_blame_the_file(monkeypatch, tmp_path):
    monkeypatch.setattr("sys.executable", str(tmp_path / "gone"))
    with pytest.raises(explorer.InputError, match="could not start, so the file is not at fault"):
        read_table(ARRAYS / "imagej_one_ifd.tif")


def test_a_triangle_of_the_sixth_order_counts_by_its_corners():
    points = ["0 0 0", "2 0 0", "0 1 0", "0.5 0.3 0", *(f"{k / 50} 0.1 0" for k in range(25))]
    numbers = [str(k) for k in range(1, 30)]
    cells = [f"{k} {k} {k % 3 + 1} 4 {' '.join(numbers[4:])}" for k in (1, 2, 3)]
    lines = ["$MeshFormat", "4.1 0 8", "$EndMeshFormat", "$Nodes", "1 29 1 29", "2 1 0 29"]
    lines += [*numbers, *points, "$EndNodes", "$Elements", "1 3 1 3", "2 1 42 3", *cells]
    domain = explorer.read_mesh(Upload("a.msh", "\n".join([*lines, "$EndElements\n"]).encode()))
    assert tuple(domain.upper) == (2, 1) and len(domain.cells) == 3
