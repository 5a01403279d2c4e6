"""The joint fit of surveys, on readings from closed formulas and from another solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import exp1

import explorer
from tests.helpers import finite_volumes, real_surveys
from tests.helpers.finite_volumes import relative_error

CONSTANTS = dict.fromkeys(("D", "sigma", "c"), "constant")
PLACES = np.array([0.1, 0.3, 0.5, 0.7])


def fit(settings=None, **keys):
    return explorer.recover(explorer.make_survey(**keys), **settings or {})


def long_table(places, times, u, **more):
    return {
        "x": np.tile(places, len(times)),
        "t": times.repeat(len(places)),
        "u": u.ravel(),
        **more,
    }


def assert_found(result, tolerance, **truth):
    """Close to the truth, and honest about how close."""
    assert result.converged
    for name, true in truth.items():
        found = result.constants[name]
        assert found.value == pytest.approx(true, rel=tolerance), name
        assert abs(found.value - true) < 4 * found.std < 20 * tolerance * abs(true), name


def theis(r, t, rate, D=0.03, c=0.04):
    return rate / (4 * np.pi * D) * exp1(r**2 * c / (4 * D * np.maximum(t, 1e-300)))


@pytest.fixture(scope="module")
def heated():
    """D = 0.2 and σ = 0.5; a flux of 3 in until t = 1."""
    times = np.linspace(0, 2, 101)
    return times, finite_volumes.rod(
        0.2, 0.5, lambda t: 3.0 * (t < 1.0002), PLACES, times, refine=50
    )


HEATER = {"left": {"flux": "where(t < 1, 3, 0)"}, "right": "no-flux"}


def heated_rod(heated, noise, **keys):
    times, u = heated
    experiment = {"data": long_table(PLACES, times, u + noise), "initial": 20, "boundary": HEATER}
    return {"domain": [0, 1], "ambient": 20, **CONSTANTS, "experiment": [experiment], **keys}


def test_three_boreholes_with_their_own_clocks_give_the_constants():
    generator, rows = np.random.default_rng(0), []
    for x, y in ([8, 0], [0, 15], [-20, -20]):
        t = 10 ** generator.uniform(1, 4, 30)
        u = theis(np.hypot(x, y), t, -0.006) - theis(np.hypot(x, y), t - 4000, -0.006)
        rows.append(np.column_stack([0 * t + x, 0 * t + y, t, u + generator.normal(0, 3e-4, 30)]))
    data = dict(zip("xytu", np.vstack(rows).T, strict=True))
    wells = [{"at": [0, 0], "rate": -0.006, "stop": 4000}]
    keys = {"domain": "plane", "D": "constant", "sigma": 0, "c": "constant"}
    result = fit(**keys, experiment=[{"data": data, "wells": wells, "initial": 0}])
    assert_found(result, 0.02, D=0.03, c=0.04)
    assert result.rms == pytest.approx(3e-4, rel=0.15) and result.warnings == ()
    assert result.D([[500, 500]])[0] == pytest.approx(result.constants["D"].value)
    assert result.fields["D_std"]([[1, 2]])[0] == pytest.approx(result.constants["D"].std)


def test_a_second_well_of_unknown_rate_is_found():
    t, generator = np.geomspace(10, 1e4, 40), np.random.default_rng(1)
    sensors = {"a": [8, 0], "b": [0, 15], "c": [25, 20]}
    data = {"t": t}
    for name, (x, y) in sensors.items():
        u = theis(np.hypot(x, y), t, -0.006) + theis(np.hypot(x - 20, y - 5), t - 900, 0.002)
        data[name] = 31 + u + generator.normal(0, 2e-4, len(t))
    wells = [{"at": [0, 0], "rate": -0.006}, {"at": [20, 5], "rate": "fit", "start": 900}]
    experiment = {"data": data, "sensors": sensors, "wells": wells, "initial": 31}
    keys = {"domain": "plane", "D": "constant", "sigma": 0, "c": "constant", "ambient": 31}
    assert_found(fit(**keys, experiment=[experiment]), 0.02, D=0.03, c=0.04, rate2=0.002)


def test_a_fin_gives_its_loss_its_flux_and_the_air():
    x, m = np.arange(10, 70, 2.0), np.sqrt(8e-3 / 2.4)
    u = 21 + 18 / (2.4 * m) * np.cosh(m * (70 - x)) / np.sinh(m * 70)
    u += np.random.default_rng(2).normal(0, 0.05, len(x))
    sides = {"left": {"flux": "fit"}, "right": "no-flux"}
    keys = {"domain": [0, 70], "D": 2.4, "sigma": "constant", "ambient": "fit"}
    result = fit(**keys, experiment=[{"data": {"x": x, "u": u}, "boundary": sides}])
    assert_found(result, 0.01, sigma=8e-3, flux_left=18, ambient=21)


def test_a_soil_profile_needs_no_more_than_its_readings():
    """The outermost sensors give the ends, and the first readings the start."""
    depths, t = np.array([0.05, 0.1, 0.2, 0.35, 0.5]), np.arange(0, 12, 1 / 24)
    t = t[(t < 5) | (t > 5.1)]
    u = 12.0
    for period, size in ((1, 6), (9, 3)):
        number = np.sqrt(2j * np.pi / period / 0.04)
        u = u + size * np.exp(2j * np.pi * t[:, None] / period - number * depths).real
    u += np.random.default_rng(3).normal(0, 0.02, u.shape)
    result = fit(D="constant", sigma=0, experiment=[{"data": long_table(depths, t, u)}])
    assert result.constants["D"].value == pytest.approx(0.04, rel=0.01) and result.rms < 0.03
    ends = result.readings.x.isin([0.05, 0.5])
    assert result.readings.fitted[ends].isna().all() and result.readings.fitted[~ends].notna().all()


def test_offsets_far_above_the_noise_are_fitted_away():
    keys, truth = finite_volumes.logged_rod(0, readings=4000)
    with_offsets, without = fit(**keys), fit(**keys | {"offsets": False})
    assert with_offsets.constants["D"].value == pytest.approx(truth["D"], rel=0.01)
    assert with_offsets.rms < 0.012 and without.rms > 5 * with_offsets.rms
    assert "fit better with sensor offsets" in without.verdicts["D"].text


def test_heat_transfer_at_the_tip_is_fitted():
    x, m, k = np.linspace(0.05, 1, 20), 1.5, 0.8
    shape = np.cosh(m * (1 - x)) + k / m * np.sinh(m * (1 - x))
    u = 10 * shape / (np.cosh(m) + k / m * np.sinh(m)) + np.random.default_rng(4).normal(
        0, 2e-3, 20
    )
    experiment = {"data": {"x": x, "u": u}, "boundary": {"left": 10, "right": {"transfer": "fit"}}}
    result = fit(domain=[0, 1], D=1, sigma="constant", experiment=[experiment])
    assert_found(result, 0.01, sigma=m**2, transfer_right=k)


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_the_deviations_of_constants_match_their_scatter(heated, correlation):
    scores = []
    for seed in range(25):
        white = np.random.default_rng(seed).normal(0, 0.02, (301, 4))
        noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, axis=0)[200:]
        found = fit(**heated_rod(heated, noise)).constants
        truth = {"D": 0.2, "sigma": 0.5, "c": 1}
        scores.append(
            [(found[name].value - true) / found[name].std for name, true in truth.items()]
        )
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_std_column_takes_the_weight_off_a_noisy_sensor(heated):
    std = np.array([1, 0.01, 0.01, 0.01]) * np.ones((101, 1))
    keys = heated_rod(heated, std * np.random.default_rng(5).normal(size=std.shape))
    plain = fit(**keys)
    keys["experiment"][0]["data"]["std"] = std.ravel()
    weighted = fit(**keys)
    assert_found(weighted, 0.005, D=0.2, sigma=0.5, c=1)
    assert weighted.constants["D"].std < plain.constants["D"].std / 10


@pytest.mark.parametrize(("length", "time", "unit"), [(1e-3, 86400, 1e8), (1e4, 1e-3, 1e-6)])
def test_the_units_do_not_matter(heated, length, time, unit):
    noise = np.random.default_rng(6).normal(0, 0.02, (101, 4))
    usual = fit(**heated_rod(heated, noise)).constants
    data = long_table(length * PLACES, time * heated[0], unit * (heated[1] + noise))
    sides = {"left": {"flux": f"where(t < {time}, {3 * unit}, 0)"}, "right": "no-flux"}
    experiment = {"data": data, "initial": 20 * unit, "boundary": sides}
    found = fit(
        domain=[0, length], ambient=20 * unit, **CONSTANTS, experiment=[experiment]
    ).constants
    for name, factor in (("D", length), ("sigma", 1 / length), ("c", time / length)):
        assert found[name].value == pytest.approx(factor * usual[name].value, rel=1e-4)
        assert found[name].std == pytest.approx(factor * usual[name].std, rel=0.02)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("kind", ["measured ends", "a source in time", "a value in time", "steady"])
def test_the_unit_of_u_does_not_matter_to_any_kind_of_fit(heated, kind, unit):
    times, u = heated
    u = u + np.random.default_rng(6).normal(0, 0.02, u.shape)

    def found(unit):
        experiment = {
            "measured ends": {},
            "a source in time": {"f": f"{unit}*exp(-x - t)", "boundary": "no-flux"},
            "a value in time": {"boundary": {"left": f"{unit}*(20 + 5*sin(t))"}},
            "steady": {"f": unit, "columns": {"t": ""}},
        }[kind] | {"data": long_table(PLACES, times, unit * u)}
        result = fit(D="constant", sigma=0.5, ambient=20 * unit, experiment=[experiment])
        return [result.constants["D"].value, result.constants["D"].std, result.rms / unit]

    assert found(unit) == pytest.approx(found(1), rel=1e-3)


def test_without_a_known_source_the_scale_is_said_to_be_open(heated):
    keys = heated_rod(heated, np.random.default_rng(7).normal(0, 0.005, (101, 4)))
    keys["experiment"] = [{"data": keys["experiment"][0]["data"]}]
    del keys["domain"]
    result = fit(**keys)
    assert "do not determine D" in " ".join(result.warnings)
    ratio = result.constants["D"].value / result.constants["c"].value
    assert ratio == pytest.approx(0.2, rel=0.03)


def test_a_wrong_model_is_said_and_widens_the_deviations(heated):
    keys = heated_rod(heated, np.random.default_rng(8).normal(0, 0.005, (101, 4)))
    right, wrong = fit(**keys), fit(**keys | {"sigma": 0})
    assert right.warnings == () and "fit better with leakage" in wrong.verdicts["D"].text
    assert abs(wrong.constants["D"].value - 0.2) < 4 * wrong.constants["D"].std


@pytest.mark.parametrize(
    "D",
    [lambda x: 0.2 - 0.13 * np.exp(-(((x - 0.4) / 0.08) ** 2)), lambda x: 0.05 + x],
    ids=["a poor joint", "a steep rise"],
)
def test_a_field_from_few_sensors_fits_to_the_noise_and_its_band_holds(D):
    times, places = np.linspace(0, 2, 161), np.linspace(0.03, 0.73, 8)

    def flux(t):
        return 3 * np.sin(np.pi * t) ** 2

    u = finite_volumes.rod(D, 0.5, flux, places, times, count=1000, refine=20)
    u += np.random.default_rng(9).normal(0, 2e-3, u.shape)
    sides = {"left": {"flux": "3*sin(pi*t)^2"}, "right": "no-flux"}
    experiment = {"data": long_table(places, times, u), "initial": 20, "boundary": sides}
    result = fit(domain=[0, 1], sigma="constant", ambient=20, experiment=[experiment])
    x = np.linspace(0, 1, 101)
    scores = np.abs(result.D(x) - D(x)) / result.fields["D_std"](x)
    assert result.rms < 2.1e-3 and np.mean(scores < 2) > 0.85 and scores.max() < 4
    assert np.abs(result.D(x) / D(x) - 1)[x < 0.7].mean() < 0.02


def test_the_capacity_is_recovered_as_a_field():
    problem = explorer.Problem(
        domain=[0, 1], D=0.2, sigma=0.5, c="1 + exp(-20*(x - 0.5)^2)",
        fit={"D": "constant", "sigma": "constant", "c": "field"},
        experiment=[{"grid": 12, "times": {"stop": 2, "step": 0.05}, "boundary": HEATER}],
    )  # fmt: skip
    result = explorer.recover(problem, noise=1e-3)
    assert result.error_c < 0.02 and result.error_D < 0.005


def test_nine_wells_map_an_aquifer():
    keys, truth = finite_volumes.aquifer(0)
    result = fit(**keys)
    assert relative_error(result.D, truth["D"]) < 0.025 and result.converged


def test_a_film_of_two_hot_spots_gives_both_fields():
    keys, truth = finite_volumes.film(0)
    result = fit(**keys)
    assert relative_error(result.D, truth["D"]) < 0.025
    assert relative_error(result.sigma, truth["sigma"]) < 0.04 and result.warnings == ()


def test_one_steady_experiment_finds_two_squares():
    keys = finite_volumes.heated_evenly(real_surveys.two_squares)
    assert [each for each in real_surveys.square_figures(fit(**keys)) if not each.is_met] == []


def pair_as_survey(**changes):
    data = explorer.recover("elliptic-1d", noise=1e-3).measurements
    experiments = [
        {"data": {"x": data.points[:, 0], "u": each.values[0]}, "f": each.source, "boundary": 1}
        for each in data.observations
    ]
    return data, replace(explorer.make_survey(experiment=experiments), **changes)


@pytest.mark.parametrize("method", ["two-step", "coupled", "joint"])
def test_a_survey_that_is_the_papers_pair_suits_every_method(method):
    data, survey = pair_as_survey()
    ours, theirs = (explorer.recover(each, method=method) for each in (survey, data))
    allowed = 0.01 if method == "joint" else 1e-9  # the survey's fit checks its mesh as well
    np.testing.assert_allclose(ours.D(data.points), theirs.D(data.points), rtol=allowed)
    assert ours.rms == pytest.approx(theirs.rms, rel=0.01)
    assert explorer.recover(data).settings.method == "joint"


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (lambda: "heated-rod", "as fields"),
        (lambda: "aquifer", "has 5 experiments"),
        (lambda: pair_as_survey(ambient=3)[1], "ambient level"),
    ],
)
def test_two_step_says_what_it_needs_and_points_to_joint(source, reason):
    with pytest.raises(
        explorer.InputError, match=f"needs the paper's pair.*{reason}.*method joint"
    ):
        explorer.recover(source(), method="two-step")


@pytest.mark.parametrize("name", ["heated-rod", "aquifer"])
def test_the_examples_follow_the_noise(name):
    quiet, loud = (explorer.recover(name, noise=noise) for noise in (1e-3, 1e-2))
    assert loud.rms / quiet.rms == pytest.approx(10, rel=0.2)
    assert quiet.error_D < min(loud.error_D / 2, 0.05) and quiet.warnings == loud.warnings == ()
    assert quiet.parameters["h"] >= 2 * quiet.problem.reference_h
