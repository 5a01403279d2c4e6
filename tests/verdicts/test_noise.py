"""The intervals of constants, against closed forms and on surveys that once misled them."""

import tomllib
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import stdtrit

import explorer
from tests.helpers.folders import DATA

FITS = DATA / "fits"
ROD = {"D": 1.1, "sigma": 0.004, "c": 3.2}


@cache
def fitted(name):
    return explorer.recover(explorer.load_survey(FITS / f"{name}.toml"))


def covers(result, truth):
    intervals = [(*result.constants[name].interval, value) for name, value in truth.items()]
    return all(low < value < high for low, high, value in intervals)


def wall(x, noise):
    """u = flux·(1 - x)/2, which is linear in the flux."""
    boundary = {"left": {"flux": "fit"}, "right": 0}
    data = {"x": x, "u": 2 * (1 - x) + noise}
    return explorer.make_survey(
        domain=[0, 1], D=2, sigma=0, experiment=[{"data": data, "boundary": boundary}]
    )


@pytest.mark.parametrize("count", [3, 5, 30])
def test_white_noise_gives_students_interval(count):
    x = np.linspace(0.1, 0.8, count)
    noise = 0.01 * np.random.default_rng(count).normal(size=count)
    flux = explorer.recover(wall(x, noise)).constants["flux_left"]
    column = (1 - x) / 2
    error = column @ noise / (column @ column)
    formal = np.linalg.norm(noise - error * column) / np.sqrt((count - 1) * (column @ column))
    assert flux.value == pytest.approx(4 + error, abs=0.02 * formal)
    assert flux.formal_std == pytest.approx(formal, rel=0.02)
    assert np.ptp(flux.interval) / 2 == pytest.approx(stdtrit(count - 1, 0.975) * formal, rel=0.02)


def test_correlated_noise_gives_the_true_deviation_of_least_squares():
    x = np.linspace(0.01, 0.99, 1000)
    column = (1 - x) / 2
    correlation = 0.8 ** np.abs(np.subtract.outer(*[np.arange(1000)] * 2))
    true = 0.01 * np.sqrt(column @ correlation @ column) / (column @ column)
    ratios = []
    for seed in range(5):
        noise = lfilter([0.006], [1, -0.8], np.random.default_rng(seed).normal(size=1100))[100:]
        flux = explorer.recover(wall(x, noise)).constants["flux_left"]
        assert flux.formal_std < true / 2
        ratios.append(flux.std / true)
    assert np.median(ratios) == pytest.approx(1, abs=0.2)


def test_the_error_of_sparse_ends_is_within_the_interval():
    result = fitted("sparse-ends")
    assert covers(result, {"D": 0.04}) and result.verdicts["D"].level == "rough"


def test_three_readings_are_not_good():
    assert fitted("three-readings").verdicts["D"].level != "good"


def test_a_lag_is_named_and_fitted():
    result = fitted("lag")
    assert covers(result, ROD) and "sensor lag of 5." in result.verdicts["sigma"].text
    mended = explorer.recover(result.alternatives[0].survey)
    assert covers(mended, ROD | {"lag": 5}) and mended.verdicts["sigma"].level == "good"


def test_a_flow_is_named_though_the_equation_cannot_hold_it():
    result = fitted("seepage")
    assert result.verdicts["D"].level != "good" and "flow" in result.verdicts["D"].text
    assert result.alternatives[0].survey is None
    assert result.alternatives[0].constants["D"].value == pytest.approx(0.04, rel=0.05)


def test_a_drift_is_within_the_intervals():
    result = fitted("drift")
    assert covers(result, {"D": 956, "sigma": 1.3e-3, "c": 6.81e-4})
    assert result.verdicts["sigma"].level != "good" and "drift" in result.verdicts["sigma"].text


def test_gains_that_move_little_are_good_and_named_in_any_order():
    result, reordered = fitted("gains"), fitted("gains-reordered")
    for name, verdict in result.verdicts.items():
        assert verdict.level == "good" and "sensor gains" in verdict.text
        assert result.constants[name].std == pytest.approx(reordered.constants[name].std, rel=1e-3)
    assert "does not fit" not in " ".join(result.warnings)


def with_table(name, change):
    keys = tomllib.loads((FITS / f"{name}.toml").read_text())
    (experiment,) = keys.pop("experiment")
    del keys["version"]
    data = change(pd.read_csv(FITS / f"{name}.csv"))
    return explorer.make_survey(**keys, experiment=[experiment | {"data": data}])


@pytest.mark.parametrize("name", ["lag", "seepage"])
def test_the_order_of_rows_does_not_matter(name):
    other = explorer.recover(with_table(name, lambda table: table.sample(frac=1, random_state=0)))
    for key, each in fitted(name).constants.items():
        assert other.constants[key].interval == pytest.approx(each.interval, rel=1e-3)


@pytest.mark.parametrize("name", ["lag", "drift", "seepage"])
def test_thinning_a_flawed_record_does_not_hide_the_doubt(name):
    thinned = with_table(name, lambda table: table[table.t.isin(np.unique(table.t)[::3])])
    whole, part = fitted(name), explorer.recover(thinned)
    doubted = [name for name, verdict in whole.verdicts.items() if verdict.level != "good"]
    assert doubted
    for verdict in (part.verdicts[name] for name in doubted):
        named = {each.get("suspect") for each in verdict.findings}
        assert verdict.level != "good" or whole.alternatives[0].suspect in named


def test_a_free_ambient_level_and_start_converge():
    result = fitted("free-ambient")
    assert result.converged
    assert covers(result, {"D": 0.795, "sigma": 2.98e-3, "c": 2.73, "ambient": 20})


def test_sensors_in_a_corner_of_a_long_column_get_a_mesh_of_their_own():
    result = fitted("long-column")
    assert result.constants["D"].value == pytest.approx(1e-9, rel=0.02)
    assert result.verdicts["D"].level == "good"


def test_an_unconverged_map_gives_a_constant_one_deviation():
    survey = replace(explorer.load_survey(FITS / "gains.toml"), D="field")
    result = explorer.recover(survey, max_iterations=1)
    assert not result.converged
    assert np.allclose(result.to_dataframe().c_std, result.constants["c"].std, rtol=1e-9, atol=0)
