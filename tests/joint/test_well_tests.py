"""Fits with bodies, symmetries and baselines, mostly of readings from closed forms."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import explorer
from explorer.joint.priors import depth_weights
from explorer.plots.surveys import drawdown_chart, log_derivative
from tests.helpers import closed_forms

TIMES = np.geomspace(0.003, 30, 40)
TRUE = {"D": 2.0, "c": 0.05, "radius": 0.2}
CONSTANTS = {"D": "constant", "c": "constant", "sigma": 0}


def noisy(u, share=1e-3, sensor=0):
    return u + share * np.ptp(u) * np.random.default_rng(sensor).normal(size=np.shape(u))


def on_the_plane(series, sensors, well, **keys):
    experiment = {
        "data": {"t": TIMES} | {name: noisy(series[k], sensor=k) for k, name in enumerate(sensors)},
        "sensors": sensors,
        "wells": [{"at": [0, 0]} | well],
        "initial": 0,
    }
    return explorer.make_survey(domain="plane", experiment=experiment, **CONSTANTS | keys)


def assert_near(result, **true):
    for name, value in true.items():
        found = result.constants[name]
        assert abs(found.value - value) < 3 * found.std < 0.5 * abs(value), name


def pumped(**body):
    return [closed_forms.wide_well(TIMES, **TRUE, rate=-3, r=r, **body) for r in (None, 3)]


def test_a_slug_test_gives_both_constants():
    level = closed_forms.wide_well(TIMES, **TRUE, storage=0.5, initial=0.7)
    well = {"name": "w", "radius": 0.2, "storage": 0.5, "initial": 0.7}
    result = explorer.recover(on_the_plane([level], {"level": "w"}, well))
    assert_near(result, D=2, c=0.05)
    assert not result.outliers
    later = result.predict(["w", [1, 0]], [40])
    exact = [
        closed_forms.wide_well([40], **TRUE, storage=0.5, initial=0.7, r=r)[0] for r in (None, 1)
    ]
    np.testing.assert_allclose(later["u"], exact, rtol=0.03)


def test_storage_and_skin_are_found_beside_a_piezometer():
    well = {"name": "w", "radius": 0.2, "rate": -3, "storage": "fit", "resistance": "fit"}
    survey = on_the_plane(pumped(storage=0.5, resistance=0.2), {"in": "w", "out": [3, 0]}, well)
    assert_near(explorer.recover(survey), D=2, c=0.05, storage_w=0.5, resistance_w=0.2)


def test_the_pumped_well_alone_cannot_tell_its_skin_from_c():
    level = closed_forms.wide_well(TIMES, 2, 1e-4, 0.2, storage=0, resistance=0.2, rate=-3)
    well = {"name": "w", "radius": 0.2, "rate": -3, "resistance": "fit"}
    result = explorer.recover(on_the_plane([level], {"in": "w"}, well))
    assert_near(result, D=2)
    assert "c and resistance_w cannot be told apart" in result.verdicts["c"].text


@pytest.mark.parametrize(
    ("left_out", "words"), [("storage", "storage in the well"), ("resistance", "a skin")]
)
def test_a_property_of_the_well_that_is_left_out_is_named(left_out, words):
    body = {"storage": 0.5, "resistance": 0.2}
    well = {"name": "w", "radius": 0.2, "rate": -3} | body
    del well[left_out]
    result = explorer.recover(on_the_plane(pumped(**body), {"in": "w", "out": [3, 0]}, well))
    best = result.alternatives[0]
    assert words in best.text and words in result.verdicts["D"].text
    assert best.constants["D"].value == pytest.approx(2, rel=0.02)


def test_a_slug_that_is_taken_for_a_point_is_unreliable():
    level = closed_forms.wide_well(TIMES, **TRUE, storage=0.5, initial=0.7)
    survey = on_the_plane([level], {"level": [0.2, 0]}, {"rate": 0.35e5, "stop": 1e-5})
    result = explorer.recover(survey)
    verdict = result.verdicts["D"]
    assert verdict.level == "unreliable" and "storage in the well" in verdict.text
    assert result.alternatives[0].constants["D"].value == pytest.approx(2, rel=0.05)


def test_anisotropy_is_named_and_then_found():
    sensors = {"a": [3, 0], "b": [-1, 2], "c": [1, 3]}
    series = [closed_forms.theis(at, TIMES, 2, 0.05, -3, 0.4, 30) for at in sensors.values()]
    best = explorer.recover(on_the_plane(series, sensors, {"rate": -3})).alternatives
    found = next(each for each in best[:2] if each.text == "anisotropy").constants
    assert found["D"].value == pytest.approx(2, rel=0.02)
    assert found["anisotropy_ratio"].value == pytest.approx(0.4, rel=0.03)
    assert found["anisotropy_angle"].value == pytest.approx(30, abs=1)


def test_a_sphere_that_is_taken_for_a_slab_is_named():
    times = np.linspace(0.05, 2, 40)
    data = {f"T{r}": noisy(closed_forms.cooling_sphere(r, times, 0.3, 2.5)) for r in (0, 0.6)}
    experiment = {
        "data": {"t": times} | data,
        "sensors": {"T0": 0, "T0.6": 0.6},
        "initial": 1,
        "boundary": {"left": "no-flux", "right": {"transfer": "fit"}},
    }
    survey = explorer.make_survey(domain=[0, 1], D="constant", sigma=0, experiment=experiment)
    best = explorer.recover(survey).alternatives[0]
    assert best.text == "spherical symmetry"
    assert_near(explorer.recover(best.survey), D=0.3, transfer_right=0.75)


@cache
def example(name):
    return explorer.recover(name)


@pytest.mark.slow
def test_a_water_table_is_found_and_missed():
    result = example("unconfined-aquifer")
    assert_near(result, D=2e-4, c=4e-5, anisotropy_ratio=0.3, storage_top=0.15)
    (experiment,) = result.observed.experiments
    tight = replace(
        experiment, boundary={**experiment.boundary, "top": experiment.boundary["bottom"]}
    )
    wrong = explorer.recover(replace(result.observed, experiments=(tight,)))
    assert wrong.verdicts["c"].level != "good"
    assert any("water table" in each.text for each in wrong.alternatives[:2])


@pytest.mark.slow
def test_a_baseline_takes_out_what_the_sensors_get_wrong():
    survey = example("tank").observed
    errors = 0.02 * np.random.default_rng(0).normal(size=16)
    flawed = [
        replace(
            e.readings, values=e.readings.values + errors, baseline=e.readings.baseline + errors
        )
        for e in survey.experiments
    ]
    D = explorer.recover(survey.with_readings(flawed), penalty="tv").D
    plastic, metal, water = D(np.array([[-0.35, 0.3], [0.4, -0.3], [-0.4, -0.6]]))
    assert plastic < 0.5 and metal > 1.8 and water == pytest.approx(1, rel=0.1)


def test_depth_weights_follow_the_sensitivity_and_spare_other_sensors():
    @cache
    def weights_of(name):
        fit = example(name).approximation
        return depth_weights(fit.state.model, fit.typical, fit.state.vector)

    # The tank is symmetric, and its currents crowd towards the rim.
    radii = np.array([0, 0.4, 0.6, 0.8])
    along_x, along_y = (weights_of("tank")["D"](np.outer(radii, each)) for each in np.eye(2))
    assert (np.diff(along_x) > 0).all() and along_x[-1] > 5 * along_x[0]
    np.testing.assert_allclose(along_x, along_y, rtol=0.1)
    assert weights_of("few-boreholes") == {}


@pytest.mark.parametrize("name", ["slug-test", "unconfined-aquifer", "tank"])
@pytest.mark.slow
def test_the_examples_are_saved_and_opened_whole(name, tmp_path):
    result = example(name)
    explorer.save(result, tmp_path / "a.run")
    explorer.save(result.observed, tmp_path / "a.toml")
    opened = explorer.load_run(tmp_path / "a.run")
    assert (opened.error_D, opened.domain) == (result.error_D, result.domain)
    for survey in (opened.observed, explorer.load_survey(tmp_path / "a.toml")):
        assert survey.geometry == result.observed.geometry
        for own, other in zip(survey.experiments, result.observed.experiments, strict=True):
            assert own.all_wells == other.all_wells and own.readings.wiring == other.readings.wiring
            np.testing.assert_array_equal(own.readings.baseline, other.readings.baseline)


@pytest.mark.parametrize("name", ["slug-test", "unconfined-aquifer"])
def test_a_suggested_sensor_can_be_added_and_does_what_was_promised(name):
    before = example(name)
    found = explorer.suggest(before, count=1)
    after = explorer.recover(found.problem)
    fall = 1 - after.constants["D"].formal_std / before.constants["D"].formal_std
    assert fall > 0.5 * found.table["reduction_D"][0] > 0.1
    with pytest.raises(explorer.InputError, match="Ask for a sensor"):
        explorer.suggest(before, "source")


@pytest.mark.parametrize(
    ("what", "words"), [("sensor", "against e1"), ("source", "'e9' as the sink")]
)
def test_suggestions_in_a_tank_keep_its_rates_balanced_and_its_readings_differences(what, words):
    found = explorer.suggest(example("tank"), what, count=1)
    last = found.problem.experiment[-1]
    assert words in repr(found) and last.readings.is_difference.all()
    assert (len(last.readings.points), len(last.all_wells)) in ((17, 16), (16, 17))


def test_the_derivative_is_by_the_logarithm_of_time():
    np.testing.assert_allclose(log_derivative(TIMES, 3 * np.log(TIMES), TIMES), 3)
    drawdown = closed_forms.theis([1, 0], TIMES, 2, 0.05, -3)
    result = explorer.recover(on_the_plane([drawdown], {"p": [1, 0]}, {"rate": -3}))
    assert drawdown_chart(result, 0).series[3].y[-1] == pytest.approx(3 / (8 * np.pi), rel=0.01)


@pytest.mark.parametrize("well", [{"rate": -3, "stop": 4}, {"rate": "where(t < 4, -3, 0)"}])
def test_the_derivative_does_not_reach_across_the_pumps_stop(well):
    drawdown = closed_forms.theis([1, 0], TIMES, 2, 0.05, -3)
    drawdown[TIMES > 4] -= closed_forms.theis([1, 0], TIMES[TIMES > 4] - 4, 2, 0.05, -3)
    result = explorer.recover(on_the_plane([drawdown], {"p": [1, 0]}, well))
    readings, _, _, derivative = drawdown_chart(result, 0).series
    assert readings.x[-1] == TIMES[-1] and derivative.x[-1] == TIMES[TIMES < 4][-1]
    np.testing.assert_allclose(derivative.y[derivative.x > 0.5], 3 / (8 * np.pi), rtol=0.02)


def test_a_well_that_rests_may_serve_as_a_sensor():
    places = [[0, 0], [3, 0]]
    experiments = [
        {
            "data": {"t": TIMES, "p": noisy(closed_forms.theis([3, 0], TIMES, 2, 0.05, -3))},
            "sensors": {"p": other},
            "wells": [{"at": at, "rate": -3}],
            "initial": 0,
        }
        for at, other in (places, places[::-1])
    ]
    survey = explorer.make_survey(domain="plane", experiment=experiments, **CONSTANTS)
    assert_near(explorer.recover(survey), D=2, c=0.05)


def test_wells_that_read_each_other_get_a_verdict_even_where_the_model_fits_badly():
    places = [[0, 0], [3, 0]]
    experiments = [
        {
            "data": {"t": TIMES, "p": noisy(closed_forms.theis([3, 0], TIMES, D, 0.05, -3))},
            "sensors": {"p": other},
            "wells": [{"at": at, "rate": -3}],
            "initial": 0,
        }
        for (at, other), D in zip((places, places[::-1]), (2, 8), strict=True)
    ]
    survey = explorer.make_survey(domain="plane", experiment=experiments, **CONSTANTS)
    result = explorer.recover(survey)
    assert result.verdicts["D"].level == "unreliable"
    assert all(e.log_bayes_factor < 0 for e in result.alternatives if e.suspect == "sign")
