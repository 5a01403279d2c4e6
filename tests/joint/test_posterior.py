"""Predictions, draws, correlations, intervals and profiles; simulate and the forward model."""

import io
import json
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

import explorer
from explorer.cli import main
from explorer.joint.uncertainty import interval, square_root
from tests.helpers import exact_surveys
from tests.helpers.folders import DATA


@cache
def fitted(kind):
    return explorer.recover(getattr(exact_surveys, kind)(0).survey)


@pytest.fixture(scope="module")
def pumped():
    return exact_surveys.pumping_test(0), fitted("pumping_test")


@pytest.fixture(scope="module")
def by_formula(pumped):
    """Hantush's formula fitted by SciPy: the logarithms, their covariance, and the misfit."""
    case, result = pumped
    table = result.readings

    def residuals(logs):
        pairs = zip(table.x, table.t, strict=True)
        return [exact_surveys.hantush(r, t, -800, *np.exp(logs)) for r, t in pairs] - table.u

    fit = optimize.least_squares(residuals, np.log(list(case.constants.values())))
    variance = 2 * fit.cost / (len(table) - 3)
    return (
        fit.x,
        variance * np.linalg.inv(fit.jac.T @ fit.jac),
        lambda x: residuals(x) / variance**0.5,
    )


@pytest.mark.parametrize(("distance", "time"), [(2, 0.001), (200, 0.5), (1000, 20)])
def test_a_prediction_is_that_of_hantushs_formula(pumped, by_formula, distance, time):
    logs, covariance, _ = by_formula

    def u(logs):
        return exact_surveys.hantush(distance, time, -800, *np.exp(logs))

    slopes = optimize.approx_fprime(logs, u, 1e-6)
    std = np.sqrt(slopes @ covariance @ slopes)
    (row,) = pumped[1].predict([0.6 * distance, -0.8 * distance], time).itertuples()
    assert row.u == pytest.approx(u(logs), abs=std) and row.std == pytest.approx(std, rel=0.35)


def test_the_correlation_is_that_of_the_formula(pumped, by_formula):
    sizes = np.sqrt(np.diag(by_formula[1]))
    found = pumped[1].correlation
    assert list(found) == list(found.index) == ["D", "sigma", "c"]
    assert found.to_numpy() == pytest.approx(by_formula[1] / np.outer(sizes, sizes), abs=0.03)


def test_a_profile_is_that_of_the_formula(pumped, by_formula):
    logs, _, residuals = by_formula
    profile = pumped[1].profile("sigma")
    assert profile.value.is_monotonic_increasing and profile.deviance.iloc[[0, -1]].min() > 9
    for value, deviance in profile.iloc[[1, -2]].to_numpy():
        rest = optimize.least_squares(
            lambda x, at=value: residuals([x[0], np.log(at), x[1]]), logs[::2]
        )
        expected = 2 * rest.cost - np.sum(residuals(logs) ** 2)
        assert np.sqrt(deviance) == pytest.approx(np.sqrt(expected), abs=0.4)


def test_a_profile_shows_what_the_data_leave_open():
    """With no source, only D/c is seen."""
    survey = replace(exact_surveys.soil(0).survey, c="constant")
    profile = explorer.recover(survey).profile("D")
    assert profile.value.max() > 1e4 * profile.value.min()
    middle = profile[np.abs(np.log(profile.value / profile.value.median())) < 2]
    assert middle.deviance.max() < 0.5


def test_an_offset_has_a_profile_too():
    survey = replace(explorer.simulate("heated-rod"), offsets=True)
    result = explorer.recover(survey)
    profile, offset = result.profile("offset_T3"), result.constants["offset_T3"]
    expected = ((profile.value - offset.value) / offset.std) ** 2
    assert profile.deviance.to_numpy() == pytest.approx(expected.to_numpy(), rel=0.05, abs=0.02)


@pytest.mark.parametrize("kind", exact_surveys.KINDS, ids=lambda kind: kind.__name__)
def test_predictions_lie_within_their_deviations_and_those_are_not_idle(kind):
    scores = np.concatenate([exact_surveys.z_scores(kind(seed))[0] for seed in range(3)])
    assert np.abs(scores).max() < 3.5 and np.sqrt(np.mean(scores**2)) > 0.3


@pytest.mark.parametrize("name", ["heated-rod", "few-boreholes"])
def test_at_the_sensors_it_gives_the_fitted_curves(name):
    result = explorer.recover(name)
    number = len(result.survey.experiments)
    table = result.readings.query(f"experiment == {number}")
    axes = [axis for axis in "xy" if axis in table]
    found = result.predict(table[axes].drop_duplicates(), experiment=number)
    both = table.merge(found, on=[*axes, "t"] if "t" in table else axes, suffixes=("_read", ""))
    assert len(both) == len(table) == len(found)
    assert np.abs(both.u - both.fitted).max() < 0.5 * result.rms > 0.3 * both["std"].median()


def test_rows_follow_the_order_that_was_asked_for(pumped):
    table = pumped[1].predict([[90, 0], [40, 0]], [0.5, 0, 0.1, 0.5])
    assert table.x.tolist() == [90] * 4 + [40] * 4 and table.t.tolist() == [0.5, 0, 0.1, 0.5] * 2
    assert table.u[0] == table.u[3] < table.u[2] < table.u[1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("g", [1, None])
def test_the_papers_pair_predicts_too(g):
    data = explorer.read_measurements(DATA / "measurements-50.csv", f1=1, f2=10, g=g)
    finer = pd.read_csv(DATA / "measurements-100.csv", comment="#").iloc[::37]
    table = explorer.recover(data, method="joint").predict(finer, experiment=2)
    noise = 1e-3 * finer.u2.max()
    assert np.std(table.u - finer.u2.to_numpy()) < 1.1 * noise and table.t.isna().all()
    assert 0 < table["std"].median() < noise / 3


def test_it_gives_u_where_sigma_u_was_read():
    result = explorer.recover("photoacoustic-2d")
    points = [[0.3, 0.3], [0.7, 0.5]]
    assert result.predict(points).u.to_numpy() == pytest.approx(
        result.fields["u1"](points), rel=5e-3
    )


def test_a_new_experiment_may_use_a_fitted_number():
    result = fitted("fin")
    same = {"boundary": {"left": {"flux": "fit"}, "right": "no-flux"}}
    again, own = result.predict(0.9, experiment=same), result.predict(0.9)
    assert again[["u", "std"]].to_numpy() == pytest.approx(own[["u", "std"]].to_numpy(), rel=1e-3)
    with pytest.raises(explorer.InputError, match=r'flux_right to "fit".*sigma, flux_left'):
        result.predict(0.9, experiment={"boundary": {"left": 0, "right": {"flux": "fit"}}})
    with pytest.warns(UserWarning, match="say nothing of c"):
        result.predict(0.9, 1, {"boundary": 0, "initial": 1})


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("pumping_test", ([0, 0], 1), "on a well"),
        ("pumping_test", ([1e9, 0], 1), "as far out"),
        ("pumping_test", ([1, 2, 3], 1), "2-D"),
        ("pumping_test", ([[1, np.nan]], 1), "finite"),
        ("pumping_test", ([], 1), "The places are"),
        ("pumping_test", ([9, 0], -1), "before the experiment starts"),
        ("pumping_test", ([9, 0], "noon"), "The times are 'noon'"),
        ("pumping_test", ([9, 0], np.datetime64("2020-01-01")), "The times are"),
        ("pumping_test", ([9, 0], 1, 0), "a number from 1 to 1"),
        ("pumping_test", ([9, 0], 1, {"well": []}), "Did you mean wells"),
        ("pumping_test", ([9, 0], 1, {"f": 1}), "Give initial"),
        ("pumping_test", ([9, 0], None, {"initial": 0}), "Give the times"),
        ("pumping_test", (np.ones((2000, 2)), np.arange(600)), "limit is 1,000,000"),
        ("fin", (1.5,), "outside the domain"),
        ("fin", (0.5, 1), "is steady"),
        ("fin", (0.5, None, {"f": 1}), "has no condition"),
        ("fin", (0.5, None, {"boundary": 0, "wells": [{"at": 3, "rate": 1}]}), "well.*outside"),
        ("soil", (0.1, 4), "which end at t = 3"),
    ],
)
def test_a_bad_question_is_named(kind, arguments, message):
    with pytest.raises(explorer.InputError, match=message):
        fitted(kind).predict(*arguments)


def test_nothing_is_predicted_beyond_a_measured_end():
    survey = exact_surveys.soil(0).survey
    deeper = explorer.recover(replace(survey, domain=type(survey.domain)((0,), (1,))))
    with pytest.raises(explorer.InputError, match=r"outermost sensor.*between 0 and 0\.3"):
        deeper.predict(0.5, 1)


def test_other_questions_that_cannot_be_answered(pumped):
    with pytest.raises(explorer.InputError, match=r'no posterior.*method="joint"'):
        explorer.recover("elliptic-1d").sample(1)
    with pytest.raises(explorer.InputError, match=r"'sigm' is no fitted constant\. Give sigma"):
        pumped[1].profile("sigm")
    with pytest.raises(explorer.InputError, match="count is '0'"):
        pumped[1].sample(0)
    with pytest.warns(UserWarning, match="did not converge"):
        explorer.recover("elliptic-1d", method="joint", max_iterations=1).predict(0.5)


def test_draws_of_constants_have_their_deviations_and_correlations(pumped):
    result = pumped[1]
    draws = result.sample(4000)
    table = pd.DataFrame([each.constants for each in draws])
    for name, constant in result.constants.items():
        assert table[name].std() == pytest.approx(constant.std, rel=0.06)
        assert table[name].between(*constant.interval).mean() == pytest.approx(0.95, abs=0.015)
    assert table.corr().to_numpy() == pytest.approx(result.correlation.to_numpy(), abs=0.05)
    assert draws[0].D([[5e3, 0]]) == pytest.approx(draws[0].constants["D"])
    assert result.sample(1)[0].constants == draws[0].constants != result.sample(1, 1)[0].constants


@pytest.mark.parametrize(
    ("name", "options"),
    [("elliptic-1d", {}), ("aquifer", {}), ("elliptic-1d", {"penalty": "tv"}),
     ("bumps-2d", {"points": 2000, "H": 1 / 24})],
    ids=str,
)  # fmt: skip
def test_draws_of_a_field_spread_as_its_band(name, options):
    result = explorer.recover(name, method="joint", **options)
    points = result.domain.mesh(1 / 13).centres
    values = np.array([each.D(points) for each in result.sample(600)])
    band = result.fields["D_std"](points)
    assert np.median(values.std(axis=0) / band) == pytest.approx(1, abs=0.1)
    assert np.abs((values.mean(axis=0) - result.D(points)) / band).max() < 0.3


def test_a_sigma_near_zero_is_drawn_and_bounded_as_a_truncated_gaussian():
    survey = replace(exact_surveys.soil(1).survey, sigma="constant", ambient=15)
    result = explorer.recover(survey)
    sigma = result.constants["sigma"]
    drawn = np.array([each.constants["sigma"] for each in result.sample(3000)])
    assert sigma.interval[0] == 0 < drawn.min() and sigma.value < 2 * sigma.std
    assert np.mean(drawn < sigma.interval[1]) == pytest.approx(0.95, abs=0.015)
    assert result.profile("sigma").value.min() == 0


@given(st.floats(0, 10), st.floats(0.1, 10))
def test_an_interval_holds_its_share(value, std):
    low, high = interval(value, std, False, 0.0)
    truncated = stats.truncnorm(-value / std, np.inf, value, std)
    assert low <= value < high and truncated.cdf(high) - truncated.cdf(low) == pytest.approx(0.95)
    expected = stats.lognorm(std / (value + 1), scale=value + 1).interval(0.95)
    assert interval(value + 1, std, True, -np.inf) == pytest.approx(expected)


@pytest.mark.parametrize("source", ["heated-rod", "measured"])
def test_a_reopened_or_pickled_result_answers_alike(source, tmp_path):
    result = explorer.recover(source if source != "measured" else exact_surveys.soil(0).survey)
    explorer.save(result, tmp_path / "a.run")
    expected = result.predict(0.2, [1, 2])
    for other in (explorer.load_run(tmp_path / "a.run"), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(other.predict(0.2, [1, 2]), expected, rtol=1e-4)
        assert other.sample(1)[0].constants == pytest.approx(result.sample(1)[0].constants)
        assert other.constants == result.constants


@pytest.mark.parametrize(
    "name", ["run-version-1-joint.run", "run-version-2.run", "run-version-3.run"]
)
def test_runs_of_earlier_releases_predict_and_draw(name):
    run = explorer.load_run(DATA / name)
    points = run.measurements.points[1:4]
    assert (run.predict(points)["std"] > 0).any()
    gaps = (run.sample(1)[0].D(points) - run.D(points)) / run.fields["D_std"](points)
    assert np.abs(gaps).max() < 5


def test_the_command(pumped, capsys):
    explorer.save(pumped[1], "a.run")
    Path("new.toml").write_text("initial = 0\nwells = [{ at = [50, 0], rate = -100 }]\n")
    words = ["predict", "--run", "a.run", "--at", "-200,0", "--at", "1000,0"]
    assert main([*words, "--times", "0.5:1:2"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = pumped[1].predict([[-200, 0], [1000, 0]], [0.5, 1])
    assert printed.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)
    assert (
        main([*words, "--experiment", "new.toml", "--times", "1", "--json", "--out", "u.csv"]) == 0
    )
    told = json.loads(capsys.readouterr().out)
    true = exact_surveys.hantush(250, 1, -100, **pumped[0].constants)
    assert told["predictions"][0]["u"] == pytest.approx(true, rel=0.05) == pd.read_csv("u.csv").u[0]
    assert told["verdicts"]["D"]["level"] == "good"
    for bad in (["--times", "x"], ["--at", "0,0"], ["--experiment", "2"], ["--out", "u.png"]):
        assert main([*words, "--out", "other.csv", *bad]) == 2
    assert not Path("other.csv").exists()
    assert main(["predict", "--example", "elliptic-1d", "--at", "0.5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["predictions"][0]["t"] is None


@pytest.mark.parametrize("weighted", [False, True])
def test_scipy_finds_the_constants_on_the_forward_model(pumped, by_formula, weighted):
    survey = pumped[0].survey
    if weighted:  # equal weights leave the answer as it is, and test that they stay out of J
        (experiment,) = survey.experiments
        readings = replace(experiment.readings, std=np.full(60, 1e-5))
        survey = replace(survey, experiments=(replace(experiment, readings=readings),))
    model = explorer.forward_model(survey)
    fit = optimize.least_squares(
        lambda m: model.predict(m) - model.observed, model.start, model.jacobian
    )
    start, found = (np.log(list(model.unpack(m).constants.values())) for m in (model.start, fit.x))
    sizes = np.sqrt(np.diag(by_formula[1]))
    assert (
        np.abs((found - by_formula[0]) / sizes).max()
        < 0.5
        < 3
        < np.abs((start - found) / sizes).max()
    )
    assert model.std == pytest.approx(pumped[1].rms, rel=0.1)


@pytest.mark.parametrize("source", ["few-boreholes", "elliptic-1d", "fin", "cooling_rod"])
def test_the_forward_models_jacobian_and_its_transpose(source):
    kind = getattr(exact_surveys, source, None)
    model = explorer.forward_model(kind(0).survey if kind else source)
    generator = np.random.default_rng(0)
    step, readings = (
        generator.normal(size=len(model.start)),
        generator.normal(size=len(model.observed)),
    )
    jacobian = model.jacobian(model.start)
    slope = (
        model.predict(model.start + 1e-4 * step) - model.predict(model.start - 1e-4 * step)
    ) / 2e-4
    assert np.linalg.norm(jacobian @ step - slope) < 1e-5 * np.linalg.norm(slope)
    assert (jacobian.T @ readings) @ step == pytest.approx(readings @ (jacobian @ step))
    with pytest.raises(explorer.InputError, match="as in start"):
        model.predict(np.append(step, 0))


@pytest.mark.parametrize("name", ["elliptic-1d", "parabolic-1d", "heated-rod", "snapshots-1d"])
def test_simulated_readings_are_those_that_recover_fits_and_survive_a_file(name, tmp_path):
    data = explorer.simulate(name, noise=2e-3, seed=3)
    is_survey = isinstance(data, explorer.Survey)
    explorer.save(data, path := tmp_path / ("a.toml" if is_survey else "a.csv"))
    if is_survey:
        again = explorer.load_survey(path)
    else:
        source = None if data.steady else data.first.source.text
        again = explorer.read_measurements(path, f1=source, f2=source, g=1)
    expected = explorer.recover(explorer.examples()[name], noise=2e-3, seed=3)
    for each in (data, again):
        found = explorer.recover(each, h=None if is_survey else expected.parameters["h"])
        assert found.error_D is None
        assert found.D(data.points) == pytest.approx(expected.D(data.points), rel=1e-4)
    with pytest.raises(explorer.InputError, match="End its name in"):
        explorer.save(data, tmp_path / "a.png")


def test_simulate_names_what_it_cannot_take():
    with pytest.raises(explorer.InputError, match="alpha1 has no effect on readings"):
        explorer.simulate("elliptic-1d", alpha1=1)
    with pytest.raises(explorer.InputError, match="readings already"):
        explorer.simulate(explorer.simulate("elliptic-1d"))
    with pytest.warns(UserWarning, match="T1 has no effect"):
        explorer.simulate("elliptic-1d", T1=1)


def test_the_root_of_a_covariance_does_not_depend_on_its_eigenvectors():
    covariance = np.array([[2.0, 1, 1], [1, 2, 1], [1, 1, 2]])  # two eigenvalues are equal
    np.testing.assert_allclose(square_root(covariance), linalg.sqrtm(covariance))


@pytest.mark.parametrize("seed", range(3))
def test_a_flaw_widens_a_prediction_only_where_no_sensor_has_seen_u(seed):
    case = exact_surveys.pumping_test(seed)
    result = explorer.recover(replace(case.survey, sigma=0))  # though the aquifer leaks
    scatter = np.sqrt(np.mean((result.readings.u - result.readings.fitted) ** 2))
    table = result.predict([[30, 0], [0, 45]], [0.1, 1, 30])
    distances = np.hypot(table.x, table.y)
    pairs = zip(distances, table.t, strict=True)
    truth = [exact_surveys.hantush(r, t, -800, **case.constants) for r, t in pairs]
    was_read = (table.y == 0) & (table.t <= 1)
    assert (abs(table.u - truth) < 3 * table["std"])[was_read].all()
    assert (table["std"][was_read] < 2 * scatter).all()
    assert table["std"][table.t == 30].min() > table["std"][was_read].max()
