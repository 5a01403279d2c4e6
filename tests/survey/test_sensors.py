"""Sensors with gains and a lag, against Talbot's inversion of a rod's Laplace transform."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import explorer
from tests.helpers.flawed_surveys import inverted, on_a_line

PLACES = {"near": 2.0, "middle": 8.0, "far": 15.0, "last": 22.0}
TRUTH = {"D": 1.1, "sigma": 0.004, "c": 3.2}
TIMES = np.linspace(10, 1500, 150)


def rod(true_lag=0.0, true_gains=(1, 1, 1, 1), noise=1e-3, **keys):
    def transform(s):
        return on_a_line(np.array([*PLACES.values()]), s, 30, *TRUTH.values(), 0, False) / s

    rise = inverted(transform, TIMES, true_lag) - inverted(transform, TIMES - 700, true_lag)
    u = 20 + np.c_[list(true_gains)] * rise + np.random.default_rng(0).normal(0, noise, rise.shape)
    experiment = {
        "data": {"t": TIMES, **dict(zip(PLACES, u, strict=True))},
        "sensors": PLACES,
        "initial": 20,
        "boundary": {"left": {"flux": "where(t < 700, 1, 0)"}, "right": "no-flux"},
    }
    keys = dict.fromkeys(TRUTH, "constant") | keys
    return explorer.make_survey(domain=[0, 30], ambient=20, experiment=[experiment], **keys)


def assert_finds(result, truth):
    for name, value in truth.items():
        assert abs(result.constants[name].value - value) < 3 * result.constants[name].std, name


@pytest.mark.parametrize("lag", [0.5, 12, 200])
@pytest.mark.parametrize("is_known", [True, False])
def test_a_lag_is_a_first_order_response(lag, is_known):
    result = explorer.recover(rod(lag, lag=lag if is_known else "fit"))
    assert_finds(result, TRUTH | ({} if is_known else {"lag": lag}))
    assert result.rms < 1.1e-3 and result.constants["D"].std < 0.002


def test_gains_act_on_the_rise_and_leave_the_common_factor_in_doubt():
    gains = np.array([1.03, 0.98, 1.01, 0.97])
    result = explorer.recover(rod(true_gains=gains, gains=True))
    found = np.array([result.constants[f"gain_{name}"].value for name in PLACES])
    assert found / found[0] == pytest.approx(gains / gains[0], abs=2e-3) and result.rms < 1.1e-3
    assert_finds(result, TRUTH)
    assert 0.005 < result.constants["D"].std / 1.1 < 0.04


def test_the_jacobian_passes_taylors_test():
    model = explorer.forward_model(rod(12, gains=True, offsets=True, lag="fit"))
    generator = np.random.default_rng(1)
    m = model.start + 0.02 * generator.normal(size=len(model.start))
    step = generator.normal(size=len(m))
    slope = model.jacobian(m) @ step
    left = [
        np.linalg.norm(model.predict(m + size * step) - model.predict(m) - size * slope)
        for size in (1e-2, 5e-3)
    ]
    assert left[0] / left[1] == pytest.approx(4, rel=0.1)


def test_both_keys_are_saved_and_reopened(tmp_path):
    survey = replace(rod(12), gains=True, lag={"fit": "constant", "max": 60})
    result = explorer.recover(survey)
    explorer.save(survey, tmp_path / "rod.toml")
    explorer.save(result, tmp_path / "rod.run")
    assert tomllib.loads((tmp_path / "rod.toml").read_text())["version"] == 3
    for source in (
        explorer.load_survey(tmp_path / "rod.toml"),
        explorer.load_run(tmp_path / "rod.run").survey,
    ):
        again = explorer.recover(source).constants
        assert again.keys() == result.constants.keys()
        assert again["lag"].value == pytest.approx(result.constants["lag"].value, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"lag": -1}, "lag"),
        ({"lag": "slow"}, "lag"),
        ({"gains": "yes"}, "true or false"),
        ({"lag": "fit", "D": "lag", "parameters": {"lag": {"start": 1}}}, "Rename"),
    ],
)
def test_bad_keys_are_named(keys, words):
    with pytest.raises(explorer.InputError, match=words):
        rod(**keys)
