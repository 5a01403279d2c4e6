from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import explorer
from explorer.fem.domains import Box
from explorer.paper.checks import check_measurements
from explorer.paper.pair import pair_of
from explorer.paper.reading import read_measurements, template_csv
from explorer.pipeline.examples import find_example
from explorer.pipeline.synthetic.pairs import NoiseDraw, reference_solution, state_numbers
from explorer.readers.columns import pair_roles
from explorer.readers.tables.files import read_table
from explorer.support.errors import InputError
from explorer.support.files import Upload
from tests.helpers.folders import SAMPLES

SOURCES = {"f1": 1, "f2": 10}


@pytest.fixture
def steady():
    return dict(read_table(SAMPLES / "steady.csv").columns)


@pytest.fixture
def in_time():
    return dict(read_table(SAMPLES / "time-dependent.csv").columns)


def rows_of(columns, rows):
    return {name: values[rows] for name, values in columns.items()}


def test_the_steady_samples_agree_and_raise_no_doubt():
    text = read_measurements(SAMPLES / "steady.csv", **SOURCES, g=1)
    sheet = read_measurements(SAMPLES / "steady.xlsx", **SOURCES)
    assert text.domain == Box.unit(2) and text.warnings == sheet.warnings == ()
    np.testing.assert_array_equal(text.points, sheet.points)
    np.testing.assert_array_equal(text.second.values, sheet.second.values)


def test_steady_rows_keep_their_order_and_their_gaps(steady):
    data = rows_of(steady, np.random.default_rng(0).permutation(1681))
    data["x"][0] = data["u1"][1] = np.nan
    measurements = read_measurements(data, **SOURCES)
    np.testing.assert_array_equal(measurements.points[:, 1], data["y"][1:])
    np.testing.assert_array_equal(measurements.first.values[0], data["u1"][1:])
    assert "lack a coordinate are left out (1)" in measurements.warnings[-1]


def test_sources_come_from_columns(steady):
    data = steady | {"f1": 1, "Recharge [m/d]": 10 + steady["x"]}
    measurements = read_measurements(data, f2="recharge")
    point = np.array([[0.33, 0.5]])
    assert measurements.first.source(point) == 1
    assert measurements.second.source(point) == pytest.approx(10.33)
    with pytest.raises(InputError, match="source f2 is missing"):
        read_measurements(data)


def test_points_outside_the_domain(steady):
    measurements = read_measurements(steady, **SOURCES, domain="l-shape")
    assert len(measurements.points) == 1681 - 400
    assert "400 of 1,681 rows" in measurements.warnings[0]
    assert "differ on the boundary" in measurements.warnings[1]
    with pytest.raises(InputError, match="Check its place and units"):
        read_measurements(steady, **SOURCES, domain="0,0.3,0,1")
    with pytest.raises(InputError, match="domain is 1-D"):
        read_measurements(steady, **SOURCES, domain=(0, 1))


def test_a_constant_z_is_no_third_dimension(steady):
    assert read_measurements(steady | {"z": 5}, **SOURCES).domain == Box.unit(2)


def test_shuffled_rows_fall_into_two_windows(in_time):
    data = rows_of(in_time, np.random.default_rng(0).permutation(2222)[1:])
    measurements = read_measurements(data, **SOURCES)
    assert measurements.points[:, 0].tolist() == list(dict.fromkeys(data["x"]))
    assert [each.end for each in measurements.observations] == [1, 4]
    frames = np.vstack([each.values for each in measurements.observations])
    frames = frames[:, measurements.points[:, 0].argsort()].ravel()
    assert (frames == in_time["u"]).sum() == 2221 and np.isnan(frames).sum() == 1
    assert measurements.warnings == ()


def test_times_that_make_no_two_windows(in_time):
    t = in_time["t"]
    for data, message in [
        (rows_of(in_time, (t < 2) & (t != 0.95)), "do not fall into two windows"),
        (rows_of(in_time, t >= 1), "time 1 is a window on its own"),
        (in_time | {"t": t + 1e-7 * np.arange(len(t))}, "shared times"),
        (in_time | {"f1": t}, "changes in time"),
    ]:
        with pytest.raises(InputError, match=message):
            read_measurements(data, f1=None if "f1" in data else 1, f2=10)


def test_data_that_determine_nothing_are_refused(steady):
    for data, sources, message in [
        (steady, {"f1": "2x", "f2": "x + x"}, "f1 and f2 are equal"),
        (steady, {"f1": 10, "f2": 1}, "look swapped"),
        (steady | {"u2": steady["u1"]}, SOURCES, "identical"),
        (steady | {"u2": 10 * steady["u1"]}, SOURCES, "10 times u1"),
        (rows_of(steady, slice(None, None, 300)), SOURCES, "too few points: 6"),
        (rows_of(steady, steady["x"] == steady["y"]), SOURCES, "on one line"),
        (rows_of(steady, steady["y"] == 0.5), SOURCES, "has y = 0.5"),
    ]:
        with pytest.raises(InputError, match=message):
            read_measurements(data, **sources)


def test_doubtful_data_get_a_warning(steady, in_time):
    noise = np.random.default_rng(0).normal(0, 0.01, 1681)
    for data, options, message in [
        (steady | {"u2": steady["u2"] + 0.05}, SOURCES, "differ on the boundary by about 0.05"),
        (steady, SOURCES | {"g": 0}, "differ from g by about 1"),
        (steady | {"u2": steady["u1"] + noise}, SOURCES, "little more than their noise"),
        (in_time, {"f1": 10, "f2": 1}, "look swapped"),
    ]:
        (warning,) = read_measurements(data, **options).warnings
        assert message in warning


def test_a_well_between_the_points_makes_the_sources_differ(steady):
    well = "1 + 1000*(hypot(x - 0.5125, y - 0.5125) < 0.01)"
    assert read_measurements(steady, f1=1, f2=well).warnings == ()


@cache
def solved(name):
    problem = replace(find_example(name).problem, reference_h=1 / 32, time_step=1 / 50)
    steps = int(state_numbers(problem)[1][-1])
    return problem, reference_solution(problem, problem.domain.mesh(1 / 32), steps, keep=False)


@pytest.mark.parametrize("name", ["elliptic-1d", "elliptic-2d", "parabolic-1d", "parabolic-2d"])
@pytest.mark.parametrize("points", [None, 1500])
def test_noise_raises_no_false_alarm(name, points):
    for seed in range(4):
        experiment = NoiseDraw(*solved(name), seed, points)
        for noise in (0, 0.01, 0.1):
            assert check_measurements(pair_of(experiment.measure(noise))) == ()


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("is_steady", [True, False])
def test_templates_name_their_columns(dimension, is_steady):
    table = read_table(Upload("template.csv", template_csv(dimension, is_steady).encode()))
    roles = pair_roles(table, {})
    assert (len(roles.keys() & set("xyz")), "t" not in roles) == (dimension, is_steady)
    with pytest.raises(InputError, match="holds no numbers"):
        read_measurements(table, **SOURCES)


def test_a_domain_that_the_points_cover_only_in_part_is_named():
    import pandas as pd

    table = pd.read_csv(SAMPLES / "steady.csv")
    half = read_measurements(table[table.x <= 0.5], f1=1, f2=10, domain="square")
    # Half the square, less a margin of 2.5 times the spacing of 861 points.
    assert [each[:40] for each in half.warnings] == ["About 42 % of the domain is far from any"]


def test_the_pair_takes_the_times_that_a_survey_takes(in_time):
    usual = read_measurements(in_time, **SOURCES)
    t = in_time.pop("t")
    elapsed = read_measurements(in_time | {"elapsed": t}, **SOURCES)
    np.testing.assert_array_equal(elapsed.second.times, usual.second.times)
    both = read_measurements(in_time | {"time": t, "days": t / 86400}, **SOURCES)
    np.testing.assert_array_equal(both.second.times, usual.second.times)
    stamps = np.datetime64("2024-01-05T00:00:00") + np.round(100 * t).astype("timedelta64[s]")
    dated = read_measurements(in_time | {"stamp": stamps}, **SOURCES)
    np.testing.assert_allclose(dated.second.times, 100 * (usual.second.times - t.min()))
    assert "seconds from the first" in dated.warnings[0]


@pytest.mark.parametrize("sample", ["steady", "in_time"])
def test_a_pairs_std_weighs_the_joint_fit(sample, request, tmp_path):
    data = request.getfixturevalue(sample)
    clean = explorer.recover(read_measurements(data, **SOURCES), method="joint")
    is_poor = np.round(data["x"] * 1000) % 100 < 50
    generator = np.random.default_rng(0)
    for name in data.keys() & {"u", "u1", "u2"}:
        data[name] = data[name] + 0.05 * is_poor * generator.normal(size=len(is_poor))
    weighed = read_measurements(data | {"std": np.where(is_poor, 0.05, 1e-3)}, **SOURCES)
    options = {"method": "joint", "outliers": "keep"}
    fits = [
        explorer.recover(each, **options) for each in (weighed, read_measurements(data, **SOURCES))
    ]
    gaps = [np.linalg.norm(each.D(weighed.points) - clean.D(weighed.points)) for each in fits]
    assert gaps[0] < gaps[1] / 3
    two_step = explorer.recover(weighed, method="two-step")
    assert "The column std has no effect" in " ".join(two_step.warnings)
    explorer.save(fits[0], tmp_path / "a.run")
    reopened = explorer.load_run(tmp_path / "a.run").measurements
    np.testing.assert_array_equal(reopened.second.std, weighed.second.std)
    assert "'std' is ignored" in read_measurements(data | {"std": 0}, **SOURCES).warnings[0]


@pytest.mark.parametrize("method", ["two-step", "joint"])
def test_a_pairs_result_lists_its_readings_in_the_order_of_input(steady, method):
    data = rows_of(steady, np.random.default_rng(0).permutation(1681))
    result = explorer.recover(given := read_measurements(data, **SOURCES), method=method)
    table = result.readings
    np.testing.assert_array_equal(table.u, np.concatenate([data["u1"], data["u2"]]))
    assert np.sqrt(np.mean((table.u - table.fitted) ** 2)) == pytest.approx(result.rms, rel=1e-6)
    assert result.measurements.survey is given.survey and result.survey is None


def test_a_changed_copy_of_a_pair_is_a_new_survey(steady):
    given = read_measurements(steady, **SOURCES)
    doubled = replace(given.second, values=2 * given.second.values - given.first.values)
    ratios = explorer.recover(replace(given, second=doubled)).D.weights.mean()
    assert ratios < 0.7 * explorer.recover(given).D.weights.mean()
