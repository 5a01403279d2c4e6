"""Which method runs when none is named, and that every front keeps to it."""

import json
from dataclasses import replace

import numpy as np
import pytest

import explorer
from explorer.cli import main
from explorer.export.snippet import python_snippet
from explorer.pipeline.plan import settings_for

PROBLEM = explorer.Problem(D="2 + sin(2*pi*x)", sigma="1 + x", f1=1, f2=10, domain=[0, 1])
TUNINGS = {
    "alpha1": 1e-6,
    "alpha2": "auto",
    "h": 1 / 20,
    "H": 1 / 20,
    "tau": 0.1,
    "order": 1,
    "step_two": "difference",
    "optimizer": "cg",
    "tolerance": 1e-3,
}


@pytest.fixture(scope="module")
def pair():
    return explorer.simulate(replace(PROBLEM, reference_h=1 / 200), noise=1e-4)


def test_a_measured_pair_gets_the_joint_fit_and_a_simulated_one_the_papers(pair):
    assert explorer.recover(pair, outliers="keep", h=None).method == "joint"
    assert explorer.recover(PROBLEM).method == "two-step"


@pytest.mark.parametrize("name", TUNINGS)
def test_tuning_the_papers_scheme_asks_for_it_only_of_a_pair(pair, name):
    tuning = {name: TUNINGS[name]}
    assert settings_for(pair.survey, tuning).method == "two-step"
    assert settings_for(pair.survey, tuning | {"method": "joint"}).method == "joint"
    assert settings_for("heated-rod", tuning).method == "joint"


def test_the_default_beats_a_constant_on_the_shipped_sample(tmp_path, capsys):
    assert main(["samples"]) == 0
    table = tmp_path / "samples" / "steady.csv"
    result = explorer.recover(explorer.read_measurements(table, f1=1, f2=10))
    points = result.measurements.points
    true = explorer.examples()["elliptic-2d"].sigma(points)
    assert np.linalg.norm(result.sigma(points) - true) < 0.5 * np.linalg.norm(true - true.mean())


@pytest.mark.parametrize(("flags", "method"), [([], "joint"), (["--h", "1/20"], "two-step")])
def test_the_command_line_follows_the_rule(pair, capsys, flags, method):
    explorer.save(pair, "pair.csv")
    assert main(["recover", "--data", "pair.csv", "--f1", "1", "--f2", "10", "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["method"] == method


def test_a_study_does_not_change_its_method_between_rows(pair):
    assert list(explorer.study(pair, h=[None, 1 / 20], workers=1).method) == ["two-step"] * 2
    assert list(explorer.study(pair, outliers=["keep"], workers=1).method) == ["joint"]


@pytest.mark.parametrize("options", [{"method": "two-step"}, {"method": "joint", "H": 1 / 8}, {}])
def test_settings_snippets_and_saved_runs_keep_the_method(pair, options):
    result = explorer.recover(pair, **options)
    assert settings_for(pair.survey, result.settings.chosen()) == result.settings
    assert f"method={result.method!r}" in python_snippet(result)
    explorer.save(result, "saved.run")
    assert explorer.load_run("saved.run").settings == result.settings


def test_a_run_that_names_no_method_reopens_as_two_step(pair):
    explorer.save(explorer.recover(pair, method="two-step"), "saved.run")
    with np.load("saved.run") as stored:
        arrays = dict(stored)
    header = json.loads(arrays["header"].tobytes()) | {"settings": {}}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with open("old.run", "wb") as file:
        np.savez(file, **arrays)
    assert explorer.load_run("old.run").method == "two-step"
