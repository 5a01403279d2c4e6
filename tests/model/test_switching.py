"""How an experiment starts, and what follows a switch, against closed forms."""

import re
import tomllib

import numpy as np
import pytest
from closed_forms import theis
from folders import DATA

import explorer
from explorer.io.surveyfile import survey_to_toml

TIMES = np.geomspace(1e-3, 1, 30)


def noisy(u, noise):
    return u + noise * np.random.default_rng(0).normal(size=len(u))


def pumped(times, start=0.0, stop=np.inf):
    """At 40 from a well of the rate 600, with D = 250 and c = 2e-4."""
    u = np.zeros(len(times))
    for switch, rate in ((start, 600), (stop, -600)):
        is_after = times > switch
        u[is_after] += theis(np.array([40, 0]), times[is_after] - switch, 250, 2e-4, rate)
    return u


def pumping_test(u, times=TIMES, well=None, entry=None, **keys):
    experiment = {
        "data": {"t": times, "s": noisy(u, 1e-3)},
        "sensors": {"s": [40, 0]},
        "wells": [{"at": [0, 0], "rate": 600, **(well or {})}],
        **({"initial": 0} if entry is None else entry),
    }
    medium = {"domain": "plane", "D": "constant", "sigma": 0, "c": "constant"}
    return explorer.make_survey(experiment=[experiment], **medium | keys)


@pytest.mark.parametrize("start", [-4e-4, 3e-4, 1.5e-3])
def test_a_parameter_finds_when_the_pump_started(start):
    parameters = {"t0": {"start": 0, "min": -2e-3, "max": 2e-3}}
    survey = pumping_test(pumped(TIMES, start), well={"start": "t0"}, parameters=parameters)
    found = explorer.recover(survey).constants
    assert found["D"].value == pytest.approx(250, rel=3e-3)
    assert found["t0"].value == pytest.approx(start, abs=2e-5)


def test_a_parameter_finds_when_the_pump_stopped_and_is_stored():
    well = {"start": "late", "stop": "late + lasts"}
    parameters = {"late": {"start": 1e-4}, "lasts": {"start": 0.21}}
    survey = pumping_test(pumped(TIMES, 2e-4, 0.2202), well=well, parameters=parameters)
    stored = tomllib.loads(survey_to_toml(survey))
    assert well.items() <= stored["experiment"][0]["wells"][0].items()
    del stored["version"]
    found = explorer.recover(explorer.make_survey(**stored)).constants
    assert found["lasts"].value == pytest.approx(0.22, abs=1e-3)


@pytest.mark.parametrize(
    ("well", "entry", "message"),
    [
        ({"start": "t0 + x"}, None, "start depends on x"),
        ({"start": "t0 +"}, None, "start: .* cannot be read"),
        ({"start": 0.2, "stop": "t0"}, None, "stops at 0.1 and starts at 0.2"),
        ({"start": "-t0"}, {"initial": 0, "f": 1}, "starts at t = -0.1, before initial"),
    ],
)
def test_a_switch_that_cannot_be_is_refused(well, entry, message):
    with pytest.raises(explorer.InputError, match=message):
        pumping_test(pumped(TIMES), well=well, entry=entry, parameters={"t0": {"start": 0.1}})


@pytest.mark.parametrize(("ambient", "level"), [(None, 0), (12.5, 12.5), ("fit", 12.5)])
def test_a_well_on_the_plane_starts_at_the_ambient_level(ambient, level):
    survey = pumping_test(level + pumped(TIMES), entry={}, ambient=ambient)
    stored = tomllib.loads(survey_to_toml(survey))
    del stored["version"]
    result = explorer.recover(explorer.make_survey(**stored))
    assert result.constants["D"].value == pytest.approx(250, rel=3e-3)
    assert result.constants["c"].value == pytest.approx(2e-4, rel=0.03)
    assert "initial" not in result.constants
    assert result.verdicts["D"].level == "good"


def test_the_default_start_gives_the_storativity_of_two_boreholes():
    result = explorer.recover(explorer.load_survey(DATA / "fitting/no-initial/survey.toml"))
    assert result.constants["D"].value == pytest.approx(200, rel=0.01)
    assert result.constants["c"].value == pytest.approx(2e-4, rel=0.02)


def test_a_start_that_is_said_to_be_measured_stays_so():
    survey = pumping_test(pumped(TIMES), entry={"initial": "measured"})
    assert survey.experiments[0].initial == "measured"
    assert tomllib.loads(survey_to_toml(survey))["experiment"][0]["initial"] == "measured"


def test_readings_before_the_default_start_are_left_out_if_they_are_at_rest():
    times = np.append([-0.2, -0.1], TIMES)
    assert pumping_test(pumped(times), times, entry={}).reading_count == len(TIMES)


@pytest.mark.parametrize("level", [-0.35, -1, 3, 104.3, -104.3])
def test_a_verdict_names_the_level_at_which_the_readings_started(level):
    result = explorer.recover(pumping_test(level + pumped(TIMES), entry={}))
    verdict = result.verdicts["D"]
    assert verdict.level != "good"
    named = re.search(r"level at the start, near ([-−]?[\d.]+\d)", verdict.text)
    assert named, verdict.text
    assert float(named[1].replace("−", "-")) == pytest.approx(level, abs=0.06)
