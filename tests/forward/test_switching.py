"""How an experiment starts, and what follows a switch, against closed forms."""

import re
import tomllib

import numpy as np
import pytest
from scipy import special

import explorer
from explorer.readers.surveys import survey_to_toml
from tests.helpers.closed_forms import theis
from tests.helpers.folders import DATA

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


def rms_of(result):
    return np.std(result.readings.u - result.readings.fitted)


@pytest.mark.parametrize(
    ("case", "D", "noise"), [("short-pulse", 1.2e-6, 0.002), ("step-start", 4e-12, 0.3)]
)
def test_the_model_leaves_only_the_noise_of_a_sudden_drive(case, D, noise):
    result = explorer.recover(explorer.load_survey(DATA / "fitting" / case / "survey.toml"))
    assert result.constants["D"].value == pytest.approx(D, rel=0.02)
    assert rms_of(result) < 1.1 * noise
    assert result.verdicts["D"].level == "good"
    assert "allows for" not in result.verdicts["D"].text


def after_a_flash(times, on, length):
    """The rear face of an insulated unit slab with D = c = 1, which ends at 1."""
    n = np.arange(1, 400)
    rates = (np.pi * n) ** 2
    since = np.maximum(times - on - length, 0)[:, None]
    modes = (-1) ** n * np.exp(-rates * since) * -np.expm1(-rates * length) / (rates * length)
    return np.where(since[:, 0] > 1e-3, 1 + 2 * modes.sum(axis=1), 0)


@pytest.mark.parametrize("length", [1e-4, 1e-7])
@pytest.mark.parametrize("on", [0, 0.2037, 0.3 - 5e-8])  # the last is read while it lasts
@pytest.mark.parametrize("as_a_formula", [False, True])
def test_a_short_pulse_is_exact_whenever_it_comes(on, length, as_a_formula):
    times = np.union1d(np.arange(1, 201) / 200, on + length + np.geomspace(1e-6, 1e-3, 4))
    exact = after_a_flash(times, on, length)
    well = {"rate": 1 / length, "start": on, "stop": on + length}
    if as_a_formula:
        well = {"rate": f"where({on!r} < t < {on + length!r}, {1 / length}, 0)"}
    experiment = {
        "data": {"t": times, "s": noisy(exact, 1e-3)},
        "sensors": {"s": 1},
        "wells": [{"at": [0], **well}],
        "initial": 0,
        "boundary": "no-flux",
    }
    survey = explorer.make_survey(domain=[0, 1], D="constant", sigma=0, experiment=[experiment])
    assert np.abs(explorer.recover(survey).readings.fitted - exact).max() < 1e-3


def spreading_step(places, times, initial, edge, **keys):
    """With D = 1, far from the sides. `edge` gives each place's signed distance from the step."""
    places, times = np.tile(places, (len(times), 1)), np.repeat(times, len(places))
    exact = special.erfc(-edge(places) / np.sqrt(4 * times + 1e-300)) / 2
    data = dict(zip("xy", places.T, strict=False)) | {"t": times, "u": noisy(exact, 1e-3)}
    experiment = {"data": data, "initial": initial, "boundary": "no-flux"}
    survey = explorer.make_survey(D="constant", sigma=0, experiment=[experiment], **keys)
    result = explorer.recover(survey)
    assert result.constants["D"].value == pytest.approx(1, rel=0.01)
    assert rms_of(result) < 1.15e-3
    return result


@pytest.mark.parametrize("at", [0, 0.0137])
def test_a_step_at_the_start_stays_where_it_is(at):
    initial = f"where(x < {at}, 0, 1)"
    places = np.linspace(-0.3, 0.3, 40)[:, None]
    spreading_step(places, [0, 1e-3, 1e-2], initial, lambda p: p[:, 0] - at, domain=[-1, 1])


def test_a_parameter_finds_the_place_of_a_step():
    places = np.linspace(-0.3, 0.3, 40)[:, None]
    keys = {"domain": [-1, 1], "parameters": {"a": {"start": 0.05}}}
    result = spreading_step(
        places, [1e-3, 1e-2], "where(x < a, 0, 1)", lambda p: p[:, 0] - 0.0137, **keys
    )
    assert result.constants["a"].value == pytest.approx(0.0137, abs=2e-4)


def test_a_slanting_step_in_two_dimensions_stays_where_it_is():
    places = np.random.default_rng(1).uniform(-0.3, 0.3, (60, 2))
    initial = "where(0.8*x + 0.6*y < 0.03, 0, 1)"
    spreading_step(
        places, [0.01, 0.02], initial, lambda p: p @ [0.8, 0.6] - 0.03, domain=[-1, 1] * 2
    )


def test_the_readings_of_an_exact_step_test_are_all_kept():
    result = explorer.recover(explorer.load_survey(DATA / "fitting/step-outliers/survey.toml"))
    assert not result.outliers


STEPS = np.add.outer([0, 100, 200], [1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 60, 80, 100.0]).ravel()


@pytest.mark.parametrize(
    ("well", "parameters"),
    [
        ({"stop": 200}, None),
        ({"rate": "where(t <= 200, 600, 0)"}, None),
        ({"rate": "600*min(1, max(0, 1 - (t - 200)/0.001))"}, None),
        ({"stop": "t1"}, {"t1": {"start": 200.3}}),
    ],
)
def test_only_a_spike_is_set_aside_where_a_pump_stops(well, parameters):
    u = pumped(STEPS, stop=200)
    u[7] += 0.3
    result = explorer.recover(pumping_test(u, STEPS, well, parameters=parameters))
    assert result.readings.t[result.readings.fitted.isna()].tolist() == [STEPS[7]]
