"""Saved runs, reports, snippets, studies and commands, for surveys."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import explorer
from benchmarks.guard_outputs import INCIDENTAL
from explorer.cli import main
from explorer.export.report import as_report
from explorer.export.snippet import python_snippet
from explorer.pipeline.studies import sweep
from explorer.plots.equations import equation_of
from explorer.plots.surveys import raw_plot
from explorer.support.formatting import plus_minus
from tests.helpers.folders import DATA, SAMPLES

SURVEYS = SAMPLES / "surveys"
MARKUP = "<script>alert(1)</script>"


def from_keys():
    experiment = {"data": str(SURVEYS / "rod-logger.csv"), "time_unit": "min", "name": MARKUP}
    experiment["sensors"] = {f"T{k + 1}": 1 + 3 * k for k in range(8)}
    keys = {"sigma": "constant", "ambient": 20, "offsets": True, "name": MARKUP}
    return explorer.make_survey(**keys, experiment=[experiment])


SOURCES = {
    "example": lambda: "aquifer",
    "problem": lambda: replace(explorer.examples()["heated-rod"], c="3 + x/100"),
    "file": lambda: explorer.load_survey(SURVEYS / "pumping.toml"),
    "keys": from_keys,
}


@pytest.fixture(scope="module", params=SOURCES)
def result(request):
    return explorer.recover(SOURCES[request.param]())


def test_a_saved_run_reopens_identically(result, tmp_path):
    explorer.save(result, tmp_path / "a.run")
    again, points = explorer.load_run(tmp_path / "a.run"), result.survey.points
    assert again.summary() == result.summary() and again.settings == result.settings
    pd.testing.assert_frame_equal(again.readings, result.readings, check_exact=True)
    for name, field in result.fields.items():
        assert np.array_equal(again.fields[name](points), field(points))
    assert python_snippet(again) == python_snippet(result)


def test_the_snippet_and_the_file_reproduce_the_result(result, tmp_path):
    exec(python_snippet(result), names := {})
    explorer.save(result, tmp_path / "a.toml")
    load = explorer.load_problem if result.problem else explorer.load_survey
    for again in (names["result"], explorer.recover(load(tmp_path / "a.toml"))):
        assert again.constants == result.constants and again.rms == result.rms


def test_the_report_has_a_date_the_equation_and_the_readings_with_their_fit(result):
    report = as_report(result).decode()
    assert re.search(r"Written on \d{4}-\d\d-\d\d", report)
    assert not re.search(r"Written on \d", INCIDENTAL.sub("", report))
    assert f'aria-label="{equation_of(result.problem or result.survey)}"' in report
    assert ("partial_t" in report) != result.survey.steady
    cells = [f">{each:.8g}</td></tr>" for each in result.readings.fitted.dropna()]
    assert sum(each in report for each in cells) >= min(len(cells), 200)


def test_the_report_states_the_constants_and_keeps_text_as_text(result, tmp_path):
    for suffix in ("html", "csv"):
        explorer.save(result, tmp_path / f"a.{suffix}")
    report = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert all(plus_minus(each.value, each.std) in report for each in result.constants.values())
    assert "<script>" not in report and "<img" in report and "ositivity" not in report
    table = pd.read_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(table.D_std, result.fields["D_std"](result.survey.points), 1e-8)


def test_the_readings_give_the_rms(result):
    readings = result.readings.dropna()
    assert np.sqrt(np.mean((readings.u - readings.fitted) ** 2)) == pytest.approx(result.rms)


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (1677.3, 43.2, "1677 ± 43"),
        (3.0213e-3, 7e-4, "(3.02 ± 0.70)e-3"),
        (4.0005, 0.000999, "4.0005 ± 0.0010"),
        (-20.1, 310, "-20 ± 310"),
    ],
)
def test_a_constant_is_written_to_two_digits_of_its_deviation(value, std, text):
    assert plus_minus(value, std) == text


def test_the_command_prints_the_constants(capsys):
    assert main(["recover", "--survey", str(SURVEYS / "rod.toml"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert found["method"] == "joint" and found["rms"] == pytest.approx(0.043, rel=0.1)
    for name, true in {"D": 1.1, "sigma": 0.004, "c": 3.2}.items():
        assert abs(found["constants"][name]["value"] - true) < 3 * found["constants"][name]["std"]
    assert main(["recover", "--survey", str(SURVEYS / "rod.toml")]) == 0
    low, high = found["constants"]["D"].pop("interval")
    assert low < 1.1 < high and found["constants"]["D"].pop("formal_std") > 0
    assert f"D = {plus_minus(**found['constants']['D'])}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--method", "two-step"], "Use the method joint"),
        (["--out", "rod-logger.csv"], "overwrite the input"),
        (["--f1", "1"], "goes with --data"),
        (["--domain", "0,1"], "names its domain itself"),
    ],
)
def test_bad_input_exits_2_and_touches_no_file(words, said, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(SURVEYS, tmp_path / "copy"))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["recover", "--survey", "rod.toml", "--out", "new.csv", *words]) == 2
    assert said in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_study_lists_the_constants_and_its_journal_tells_surveys_apart(tmp_path, monkeypatch):
    survey = explorer.load_survey(SURVEYS / "rod.toml")
    with ThreadPoolExecutor(1) as threads:
        options = {"executor": threads, "journal": tmp_path / "journal", "h": [1 / 8, 1 / 64]}
        table = explorer.study(survey, **options)
        other = explorer.study(replace(survey, ambient=21), **options)
        monkeypatch.setattr(sweep, "run_case", None)
        pd.testing.assert_frame_equal(explorer.study(survey, **options), table, check_like=True)
    found = explorer.recover(survey, h=1 / 64).constants["D"]
    assert (table.D[1], table.D_std[1]) == (found.value, found.std) and other.D[1] != found.value


def test_a_survey_reaches_worker_processes():
    table = explorer.study("heated-rod", workers=1, noise=[1e-3, 1e-2])
    assert table.D_std[1] / table.D_std[0] == pytest.approx(10, rel=0.05)


def test_a_joint_run_of_format_version_1_still_opens(tmp_path):
    run = explorer.load_run(DATA / "run-version-1-joint.run")
    assert run.settings.method == "joint" and run.constants == {} and run.survey is None
    stored = {"D": 1.5001930416872198, "sigma": 1.30312819019725, "D_std": 0.0014124456092011637}
    assert {name: run.fields[name]([0.3])[0] for name in stored} == pytest.approx(stored, 1e-12)
    assert 0 < run.rms < np.ptp(run.measurements.second.values) / 10
    explorer.save(run, tmp_path / "a.html")


def test_a_run_of_format_version_2_still_opens():
    run = explorer.load_run(DATA / "run-version-2.run")
    stored = json.loads((DATA / "run-version-2.json").read_text(encoding="utf-8"))
    summary = run.summary()
    for name, each in summary["constants"].items():
        assert each.pop("interval") == run.constants[name]["interval"]
    assert {key: summary[key] for key in stored} == stored
    assert run.readings.shape[0] == run.survey.reading_count == 168


def test_a_survey_of_format_version_1_and_a_problem_of_version_2_still_open():
    problem = explorer.load_problem(DATA / "problem-version-2.toml")
    survey = explorer.load_survey(DATA / "survey-version-1.toml")
    simulated, stored = explorer.recover(problem), explorer.recover(survey)
    np.testing.assert_allclose(stored.readings.u, simulated.readings.u, rtol=1e-4)
    assert stored.constants["sigma"].value == pytest.approx(0.5, rel=0.02)
    assert survey.unknown == {"D": "field", "sigma": "constant", "c": "constant"}


def test_a_legend_names_a_sensor_by_its_file_and_not_its_folder():
    path = SURVEYS / "borehole-30m.csv"
    test = {"sensors": {str(path): [30, 0]}, "wells": [{"at": [0, 0], "rate": -800}], "initial": 0}
    survey = explorer.make_survey(domain="plane", D="constant", sigma=0, experiment=[test])
    (series,) = raw_plot(survey.experiments[0].readings, "u").series
    assert series.label == "borehole-30m.csv"
