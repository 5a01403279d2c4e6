"""A shifted clock, a storage that is wrongly given, and a logged rate that holds."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import explorer
from tests.helpers import closed_forms
from tests.verdicts.test_suspects import noise, theis

FITTING = Path(__file__).parents[1] / "data" / "fitting"
AQUIFER = {"domain": "plane", "D": "constant", "sigma": 0, "c": "constant"}


def case(name):
    return explorer.load_survey(FITTING / name / "survey.toml")


def suspects(result):
    return {each.suspect: each for each in result.alternatives}


def test_a_pump_that_started_early_is_blamed_on_the_clock(tmp_path):
    units = {"length": "m", "time": "d", "u": "m"}
    result = explorer.recover(replace(case("clock-late"), units=units))
    best = result.alternatives[0]
    assert "a shifted clock" in result.verdicts["D"].text and "e-4 d earlier" in best.text
    assert best.constants["D"].value == pytest.approx(250, rel=0.01)
    assert best.constants["clock_shift"].value * 86400 == pytest.approx(-30, abs=2)
    explorer.save(best.survey, tmp_path / "mended.toml")
    mended = explorer.recover(explorer.load_survey(tmp_path / "mended.toml"))
    assert mended.constants["D"].value == pytest.approx(250, rel=0.01)
    assert mended.constants["clock_shift"].unit == "d" and "clock" not in suspects(mended)


def test_a_late_clock_moves_the_start_and_the_stop_of_its_own_experiment():
    t = np.geomspace(0.01, 1, 60)

    def experiment(late):
        stopped = np.where(t > 0.3 + late, theis(np.abs(t - 0.3 - late), 30), 0)
        return {
            "data": {"t": t, "s": 500 * (theis(t - late, 30) - stopped) + noise(60, 0.002)},
            "sensors": {"s": [30, 0]},
            "wells": [{"at": [0, 0], "rate": 500, "stop": 0.3}],
            "initial": 0,
        }

    survey = explorer.make_survey(experiment=[experiment(0), experiment(0.003)], **AQUIFER)
    best = explorer.recover(survey).alternatives[0]
    assert "clock in experiment 2" in best.text and "later" in best.text
    assert best.constants["clock_shift2"].value == pytest.approx(0.003, rel=0.05)
    assert best.constants["D"].value == pytest.approx(100, rel=0.005)


def test_the_clock_of_a_heated_side_is_only_named():
    t = np.linspace(0.05, 1, 60)
    u = closed_forms.cooling_sphere(0, t + 0.01, 0.3, 2.5) + noise(60, 3e-4)
    experiment = {
        "data": {"t": t, "s": u},
        "sensors": {"s": 0},
        "initial": 1,
        "boundary": {"right": {"transfer": 0.75}},
    }
    keys = {"domain": [0, 1], "symmetry": "spherical", "D": "constant", "sigma": 0}
    best = explorer.recover(explorer.make_survey(experiment=experiment, **keys)).alternatives[0]
    assert best.suspect == "clock" and "earlier" in best.text and best.survey is None
    assert best.constants["D"].value == pytest.approx(0.3, rel=0.02)


def test_a_casing_that_is_four_times_too_large_is_named():
    result = explorer.recover(case("wrong-casing"))
    best = result.alternatives[0]
    assert "another storage in the well" in result.verdicts["D"].text
    assert best.constants["D"].value == pytest.approx(5e-4, rel=0.03)
    assert best.constants["storage_w"].value == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("factor", [0.1, 0.8, 1, 1.1, 1.5, 2.5])
def test_a_given_storage_is_blamed_only_if_it_is_wrong(factor):
    t = np.geomspace(2, 3000, 25)
    u = closed_forms.wide_well(t, 5e-4, 2e-3, 0.1, 0.5, rate=0.008) + noise(25, 0.01)
    well = {"name": "w", "at": [0, 0], "radius": 0.1, "storage": 0.5 * factor, "rate": 0.008}
    experiment = {"data": {"t": t, "s": u}, "sensors": {"s": "w"}, "wells": [well], "initial": 0}
    result = explorer.recover(
        explorer.make_survey(experiment=experiment, subject="groundwater", **AQUIFER)
    )
    found = suspects(result)["given storage"]
    assert found.constants["D"].value == pytest.approx(5e-4, rel=0.1)
    if factor == 1:
        assert found.log_bayes_factor < 0
    else:
        assert found is result.alternatives[0] and found.log_bayes_factor > 3


def test_daily_rates_are_told_to_hold():
    result = explorer.recover(case("daily-rates"))
    best = result.alternatives[0]
    assert "hold = true" in best.text and "hold = true" in result.verdicts["D"].text
    assert best.constants["D"].value == pytest.approx(250, rel=0.01)
    assert not suspects(explorer.recover(best.survey)).keys() & {"hold", "clock"}


def test_a_rate_that_does_rise_evenly_is_not_told_to_hold():
    t = np.arange(12.0)
    fine = (np.arange(11_000) + 0.5) / 1000
    u = [50 * theis(each - fine[fine < each], 30).sum() / 1000 for each in t]
    experiment = {
        "data": {"t": t, "s": u + noise(12, 0.002), "Q": 50 * t},
        "sensors": {"s": [30, 0]},
        "wells": [{"at": [0, 0], "rate": {"column": "Q"}}],
        "initial": 0,
    }
    result = explorer.recover(explorer.make_survey(experiment=experiment, **AQUIFER))
    assert suspects(result)["hold"].log_bayes_factor < 0
