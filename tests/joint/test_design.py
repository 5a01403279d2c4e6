"""Where to measure next: what is promised against what a fit with those readings then has."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer
from explorer.cli import main
from explorer.joint.design import choose, condensed, restored
from explorer.pipeline.synthetic.surveys import true_readings
from explorer.tikhonov.recovery import finish
from tests.helpers import finite_volumes
from tests.helpers.folders import SAMPLES

ROD_FILE = str(SAMPLES / "surveys" / "rod.toml")
CONSTANTS = dict.fromkeys(("D", "sigma"), "constant")
IN_TIME = {"sensors": [0.3, 0.8], "times": {"stop": 1, "count": 400}, "boundary": "no-flux"}


def problem(*experiments, **keys):
    keys = {"D": 0.3, "sigma": 2, "domain": "0,1", "fit": CONSTANTS, "g": 0} | keys
    return explorer.Problem(experiment=experiments, **keys)


PROBLEMS = {
    "a heater in time": problem(IN_TIME | {"f": "5*exp(-30*(x - 0.1)^2)"}),
    "σu": problem(IN_TIME | {"f": "5*exp(-30*(x - 0.1)^2)"}, observed="sigma*u"),
    "a well that stops": problem(IN_TIME | {"wells": [{"at": 0.1, "rate": 2, "stop": 0.4}]}),
    "steady wells": problem(
        *({"grid": 14, "wells": [{"at": at, "rate": 1}]} for at in ([0.3, 0.3], [0.7, 0.5])),
        domain="square",
        reference_h=1 / 24,
    ),
}


def fitted(problem, **changes):
    """With the same noise in every reading, which `std` gives."""
    survey, experiments = problem.true_survey, []
    for each, exact in zip(survey.experiments, true_readings(survey, 1 / 24, 0.3, 6), strict=True):
        values = exact + 8e-4 * np.random.default_rng(0).standard_normal(len(exact))
        readings = replace(each.readings, values=values, std=np.full(len(exact), 1e-3))
        experiments.append(replace(each, readings=readings))
    return explorer.recover(replace(survey, experiments=tuple(experiments), **CONSTANTS, **changes))


@pytest.mark.parametrize(
    ("name", "what", "changes"),
    [(name, what, {}) for name in PROBLEMS for what in ("sensor", "source")]
    + [("a heater in time", "sensor", {"offsets": True})],
)
def test_the_promised_reduction_is_that_of_a_fit_with_those_readings(name, what, changes):
    before = fitted(PROBLEMS[name], **changes)
    found = explorer.suggest(before, what, count=2)
    with_truth = replace(found, result=explorer.recover(PROBLEMS[name]))
    after = fitted(with_truth.problem, **changes)
    for key in CONSTANTS:
        reduction = 1 - after.constants[key].std / before.constants[key].std
        assert found.table[f"reduction_{key}"].iloc[-1] == pytest.approx(
            reduction, rel=0.12, abs=0.015
        )


@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(2, 20))
def test_the_choice_is_that_of_trying_every_candidate(seed, rows, size):
    generator = np.random.default_rng(seed)
    seen, root = generator.normal(size=(6, rows, size)), generator.normal(size=(size, 3))
    choice = finish(choose(condensed(seen), {"D": root}, ["D"], 3, np.arange(6.0)[:, None]))

    def left(numbers):
        precision = sum((seen[k].T @ seen[k] for k in numbers), np.eye(size))
        return np.sqrt(np.trace(root.T @ np.linalg.solve(precision, root)) / (root**2).sum())

    np.testing.assert_allclose(choice.alone, [1 - left([k]) for k in range(6)], atol=1e-8)
    for count in range(3):
        earlier = choice.chosen[:count]
        best = min((k for k in range(6) if k not in earlier), key=lambda k: left([*earlier, k]))
        assert choice.chosen[count] == best
        assert choice.reductions["D"][count] == pytest.approx(1 - left([*earlier, best]))


def test_suggested_sensors_narrow_a_map_as_promised_and_more_than_random_ones():
    def fit(sensors):
        keys, _ = finite_volumes.aquifer(0, count=125, sensors=sensors)
        result, points = explorer.recover(explorer.make_survey(**keys)), finite_volumes.pixels(30)
        return result, np.linalg.norm(result.fields["D_std"](points))

    first, further = np.random.default_rng(0).uniform(size=(2, 12, 2))
    result, spread = fit(first)
    found = explorer.suggest(result, count=12)
    narrowed, by_chance = (fit(np.vstack([first, each]))[1] for each in (found.points, further))
    assert narrowed < 0.85 * by_chance
    assert 1 - narrowed / spread == pytest.approx(found.table.reduction_D.iloc[-1], abs=0.15)


@pytest.fixture(scope="module")
def boreholes():
    return explorer.recover("few-boreholes")


def test_suggestions_need_no_truth_and_survive_a_saved_run(boreholes, tmp_path):
    found = explorer.suggest(boreholes, target="D")
    blind = explorer.suggest(explorer.recover(replace(boreholes.measurements)), target="D")
    pd.testing.assert_frame_equal(blind.table, found.table, rtol=1e-3)
    with pytest.raises(explorer.InputError, match="no truth"):
        _ = blind.problem
    explorer.save(boreholes, tmp_path / "a.run")
    reopened = explorer.suggest(explorer.load_run(tmp_path / "a.run"), target="D")
    np.testing.assert_array_equal(reopened.points, found.points)
    assert found.map.reduction.max() == pytest.approx(found.table.reduction_D[0])
    assert found.map.reduction[found.map.x == 0].max() < 1e-9  # a river holds the head there


def test_they_stay_where_one_can_measure(boreholes):
    x, y = explorer.suggest(boreholes, count=5, within=(100, 300, 600, 2000)).points.T
    assert (x >= 100).all() and (x <= 300).all() and (y >= 600).all() and (y <= 1000).all()
    assert set(explorer.suggest(boreholes, within="boundary").points[:, 1]) <= {0, 1000}


def test_a_region_of_the_pair_becomes_the_sensors_of_the_next_problem():
    result = explorer.recover("elliptic-1d", region="0,0.5", points=200, seed=3)
    found = explorer.suggest(result, count=2)
    after = explorer.recover(found.problem)
    assert (found.points > 0.5).all() and after.settings.seed == 3
    assert len(after.survey.points) == len(result.measurements.points) + 2
    assert after.error_D < found.result.error_D


@pytest.mark.parametrize(
    ("wish", "said"),
    [
        ({"what": "camera"}, "one of sensor, source"),
        ({"count": 0}, "whole number from 1 to 100"),
        ({"target": "u"}, "Give one of D, sigma"),
        ({"target": "c"}, "seeks D, sigma"),
        ({"within": "1,0"}, "smaller of each pair first"),
        ({"within": "0,1"}, "domain is 2-D"),
        ({"within": "-9,-5,0,1"}, "outside the domain"),
    ],
)
def test_a_bad_wish_is_explained(boreholes, wish, said):
    with pytest.raises(explorer.InputError, match=said):
        explorer.suggest(boreholes, **wish)


def test_the_command_writes_a_table_for_measured_data(tmp_path, capsys):
    words = ["suggest", "--survey", ROD_FILE, "--count", "2", "--target", "sigma"]
    outs = ["--out", str(tmp_path / "next.csv"), "--out", str(tmp_path / "next.svg")]
    assert main([*words, *outs, "--json"]) == 0
    table, told = pd.read_csv(tmp_path / "next.csv"), json.loads(capsys.readouterr().out)
    expected = explorer.suggest(
        explorer.recover(explorer.load_survey(ROD_FILE)), count=2, target="σ"
    )
    for each in (table, pd.DataFrame(told["suggestions"])):
        pd.testing.assert_frame_equal(each, expected.table)
    assert np.ptp(table.x) > 0.7  # not both at the best place
    assert "Gain for σ" in (tmp_path / "next.svg").read_text() and len(explorer.plot(expected)) == 1
    assert main([*words, "--out", str(tmp_path / "next.toml")]) == 2
    assert "no problem file" in capsys.readouterr().err and not (tmp_path / "next.toml").exists()


def test_the_command_writes_the_problem_with_its_new_source(tmp_path, capsys):
    path = tmp_path / "next.toml"
    assert main(["suggest", "--example", "heated-rod", "--what", "source", "--out", str(path)]) == 0
    assert "Each repeats experiment 1" in capsys.readouterr().out
    before, after = (explorer.recover(each) for each in ("heated-rod", explorer.load_problem(path)))
    assert len(after.survey.experiments) == 4
    assert after.constants["D"].std < 0.8 * before.constants["D"].std


def test_a_fit_is_restored_with_its_measured_initial_state():
    """Suggestions and alternative models start from it. A cooling rod has no other signal."""
    x, t = (each.ravel() for each in np.meshgrid(np.linspace(0.1, 0.9, 9), np.linspace(0, 0.2, 21)))
    u = np.sin(np.pi * x) * np.exp(-(np.pi**2) * t) + np.random.default_rng(0).normal(
        0, 1e-3, len(x)
    )
    experiment = {"data": {"x": x, "t": t, "u": u}, "boundary": 0}
    survey = explorer.make_survey(domain=[0, 1], D="constant", sigma=0, experiment=[experiment])
    result = explorer.recover(survey)
    state = restored(result.recovery.fit)
    assert state.residuals.rms == pytest.approx(result.rms, rel=0.05)
    assert explorer.suggest(result, count=1).rows[0]["x"] == pytest.approx(0.5, abs=0.1)
