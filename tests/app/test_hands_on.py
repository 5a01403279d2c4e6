"""Strokes, moved sensors, trials by hand and the report, without a browser."""

from importlib.metadata import version

import numpy as np
import pytest

import explorer
from explorer.fem.fields.bumps import Stroke, distances_to, painted, simplified
from explorer.pipeline.questions import trial_with
from explorer.pipeline.synthetic import variants
from tests.helpers.folders import DATA, SAMPLES

PAINTED = DATA / "problem-version-4-strokes.toml"


def test_a_stroke_has_its_value_within_its_radius_and_none_far_from_it(tmp_path):
    problem = explorer.load_problem(PAINTED)
    places = np.array([[0.5, 0.3], [0.5, 0.39], [0.5, 0.41], [0.2, 0.8], [0.3, 0.8], [0.4, 0.8]])
    np.testing.assert_allclose(problem.D(places), [3, 3, 1, 0.5, 0.75, 1])
    explorer.save(explorer.recover(problem, h=1 / 8, H=1 / 8), tmp_path / "painted.run")
    reopened = explorer.load_run(tmp_path / "painted.run").problem
    np.testing.assert_array_equal(reopened.D(places), problem.D(places))


@pytest.mark.parametrize("seed", range(5))
def test_a_simplified_path_stays_near_the_one_that_was_drawn(seed):
    path = np.random.default_rng(seed).normal(0.01, 0.01, (200, 2)).cumsum(axis=0)
    fewer = simplified(path, 0.02)
    assert len(fewer) < 60 and distances_to(fewer, path.T).max() <= 0.02


def test_a_sensor_moves_in_every_experiment_and_a_well_in_its_own():
    problem = explorer.recover("few-boreholes").problem
    first = problem.experiment[0]
    sensor = variants.nearest(problem, 0, first.readings.points[0] + 5, 20)
    moved = variants.moved(problem, sensor, np.array([2000.0, 50.0]))
    assert all(each.readings.points[0].tolist() == [1000, 50] for each in moved)
    well = variants.nearest(problem, 0, np.array(first.all_wells[0].at), 20)
    removed = variants.moved(problem, well, None)
    assert [len(each.all_wells) for each in removed] == [0, 1, 1, 1, 1]
    assert variants.nearest(problem, 0, np.array([990.0, 990.0]), 20) is None


def test_no_constants_by_hand_fit_better_than_the_fits():
    result = explorer.recover("heated-rod")
    best = {name: each.value for name, each in result.constants.items()}
    assert trial_with(result.approximation, best).rms == pytest.approx(result.rms)
    for name in best:
        assert trial_with(result.approximation, best | {name: 1.05 * best[name]}).rms > result.rms


def test_a_report_states_the_rate_and_the_distances_and_no_idle_setting(tmp_path):
    result = explorer.recover(explorer.load_survey(SAMPLES / "surveys/pumping.toml"))
    explorer.save(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for wanted in ("800", ">200", "orrelation", version("coefficient-explorer"), "@media print"):
        assert wanted in page
    assert ">seed<" not in page and ">order<" not in page


def test_many_strokes_give_what_painting_one_after_another_gives():
    generator = np.random.default_rng(0)
    points = generator.uniform(size=(500, 2))
    strokes = [
        Stroke(generator.uniform(size=(1 + k % 3, 2)), 0.08, 1.0 + k, ("soft", "hard")[k % 2])
        for k in range(14)
    ]
    expected = points[:, 0].copy()
    for stroke in strokes:
        gaps = distances_to(np.array(stroke.path), points.T) / stroke.radius
        share = np.clip((1.6 - gaps) / 1.2, 0, 1)
        cover = gaps <= 1 if stroke.edge == "hard" else share**2 * (3 - 2 * share)
        expected += cover * (stroke.value - expected)
    np.testing.assert_allclose(painted(points[:, 0], points, strokes), expected)
