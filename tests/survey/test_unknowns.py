"""Start values, bounds, priors, zones and the user's own parameters."""

import json
import pickle
import tomllib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import explorer
from explorer.app.form.draft import SurveyDraft
from explorer.app.form.procedures import survey_of
from explorer.app.form.typed import parameters_of, point_of, text_of
from explorer.cli import main
from explorer.fem.domains import Box
from explorer.fem.meshing import cut
from explorer.joint.uncertainty import interval
from explorer.readers.typed import value_of
from explorer.support.files import Upload
from explorer.survey.parsing import survey_fingerprint
from tests.helpers import exact_surveys, finite_volumes
from tests.helpers.folders import DATA

LAYERS = {"fit": "zones", "zones": {"top": "x < depth", "below": "rest"}}


def recover(**keys):
    return explorer.recover(explorer.make_survey(**keys))


def wall(u=None, noise=1e-3, **changes):
    """Steady heat flows in at x = 0, and u = 0 at x = 1. By default D = 2, and the flux is 4."""
    x = np.linspace(0.02, 0.98, 49)
    u = 2 * (1 - x) if u is None else u(x)
    u = u + noise * np.random.default_rng(0).normal(size=len(x))
    boundary = {"left": {"flux": changes.pop("flux", 4)}, "right": changes.pop("right", 0)}
    experiment = {"data": {"x": x, "u": u}, "boundary": boundary, **changes.pop("experiment", {})}
    return {"domain": [0, 1], "D": "constant", "sigma": 0, "experiment": [experiment]} | changes


def through_two_layers(x, top=0.5, below=2.0, depth=0.37):
    return 4 * ((1 - np.maximum(x, depth)) / below + np.maximum(depth - x, 0) / top)


def layered_wall(**changes):
    parameters = {"depth": {"start": 0.6, "min": 0.1, "max": 0.9}}
    return wall(through_two_layers, **{"D": LAYERS, "parameters": parameters} | changes)


@cache
def fitted_layers():
    return recover(**layered_wall())


def beside_a_barrier(points, t, D=500.0, c=1e-3, far=150.0):
    """Theis's formula, for a well at the origin and its image beyond x = far."""
    squares = [(points[0] - x) ** 2 + points[1] ** 2 for x in (0, 2 * far)]
    return -800 / (4 * np.pi * D) * sum(special.exp1(each * c / (4 * D * t)) for each in squares)


@cache
def fitted_barrier():
    t = np.geomspace(0.002, 2, 40)
    u = beside_a_barrier((30, 0), t) + 2e-3 * np.random.default_rng(0).normal(size=40)
    experiment = {
        "data": {"x": 30 + 0 * t, "y": 0 * t, "t": t, "u": u},
        "wells": [{"at": [0, 0], "rate": -800}, {"at": ["2far", 0], "rate": -800}],
        "initial": 0,
    }
    keys = {"domain": "plane", "D": "constant", "sigma": 0, "c": "constant"}
    return recover(**keys, parameters={"far": {"start": 60, "min": 30}}, experiment=[experiment])


def least_squares(residuals, start):
    """The estimate and its covariance."""
    fit = optimize.least_squares(residuals, start, x_scale=np.abs(start))
    variance = 2 * fit.cost / (len(fit.fun) - len(start))
    return fit.x, variance * np.linalg.inv(fit.jac.T @ fit.jac)


def assert_like(result, names, values, covariance):
    for name, value, std in zip(names, values, np.sqrt(np.diag(covariance)), strict=True):
        assert result.constants[name].value == pytest.approx(value, abs=0.4 * std), name
        assert result.constants[name].formal_std == pytest.approx(std, rel=0.15), name


# Starts, bounds and priors


def test_a_prior_passes_its_uncertainty_on():
    """Only flux/D is seen, so D is as uncertain as the flux."""
    result = recover(**wall(flux={"fit": "constant", "prior": {"mean": 4, "std": 0.2}}))
    D = result.constants["D"]
    assert D.value == pytest.approx(2, rel=2e-3) and D.std / D.value == pytest.approx(
        0.05, rel=0.02
    )
    assert result.warnings == () and result.correlation.D.flux_left > 0.99


def test_a_prior_and_the_readings_are_weighed_by_their_precisions():
    alone = recover(**wall(noise=0.05)).constants["D"]
    prior = {"mean": alone.value + 2 * alone.std, "std": alone.std}
    both = recover(**wall(noise=0.05, D={"fit": "constant", "prior": prior})).constants["D"]
    assert both.value == pytest.approx(alone.value + alone.std, abs=0.1 * alone.std)
    assert both.std == pytest.approx(alone.std / np.sqrt(2), rel=0.05)


@pytest.mark.parametrize(
    ("changes", "name", "value"),
    [
        ({"D": {"fit": "constant", "max": 1.9}}, "D", 1.9),
        ({"D": {"fit": "constant", "min": 2.1, "start": 50}}, "D", 2.1),
        ({"D": 2, "flux": {"fit": "constant", "max": 3.9}}, "flux_left", 3.9),
        ({"right": {"fit": "constant", "min": 0.01}}, "value_right", 0.01),
        ({"sigma": {"fit": "constant", "min": 0.2}}, "sigma", 0.2),
    ],
)
def test_a_bound_that_the_readings_contradict_holds_and_is_named(changes, name, value):
    result = recover(**wall(**changes))
    constant = result.constants[name]
    assert constant.value == pytest.approx(value)
    assert min(abs(end - value) for end in constant.interval) < 1e-9
    assert f"pull {name} beyond a bound" in result.warnings[0]
    assert all(each.level == "unreliable" for each in result.verdicts.values())
    drawn = np.array([each.constants[name] for each in result.sample(50)]) - value
    assert (drawn >= -1e-12).all() or (drawn <= 1e-12).all()
    assert np.isclose(result.profile(name).value.iloc[[0, -1]], value).any()


@pytest.mark.parametrize(
    ("mean", "words"), [(3, "contradict the prior of D"), (2000, "no priors, which would give 2.0")]
)
def test_a_prior_that_the_readings_contradict_is_named(mean, words):
    result = recover(**wall(D={"fit": "constant", "prior": {"mean": mean, "std": mean / 10}}))
    assert words in result.verdicts["D"].text and result.verdicts["D"].level == "unreliable"


@pytest.mark.parametrize("start", [1e-3, 2, 1e4])
def test_a_start_and_idle_bounds_change_nothing(start):
    free = recover(**wall()).constants["D"]
    result = recover(**wall(D={"fit": "constant", "start": start, "min": 1e-4, "max": 1e5}))
    assert result.constants["D"].interval == pytest.approx(free.interval, rel=1e-4)
    assert result.warnings == () and result.steps[0].iterates[0].D([0.5]) == pytest.approx(start)


def test_every_other_number_takes_a_table():
    survey = exact_surveys.cooling_rod(0).survey
    bounded = replace(survey, ambient={"fit": "constant", "prior": {"mean": 0, "std": 1e-4}})
    assert explorer.recover(bounded).constants["ambient"].std == pytest.approx(1e-4, rel=0.05)
    t = np.linspace(0.1, 2, 20)
    experiment = {
        "data": {"x": 0.5 + 0 * t, "t": t, "u": 3 + 2 * t + 1e-4 * np.cos(40 * t)},
        "wells": [{"at": 0.2, "rate": {"fit": "constant", "start": 1, "max": 5}}],
        "initial": {"fit": "constant", "min": 0},
        "boundary": {"left": {"transfer": {"fit": "constant", "max": 1}}, "right": "no-flux"},
    }
    found = recover(domain=[0, 1], D=1e4, sigma=0, experiment=[experiment]).constants
    assert [found[k].value for k in ("rate", "initial", "transfer_left")] == pytest.approx(
        [2, 3, 0], abs=5e-3
    )


@pytest.mark.parametrize("H", [None, 1 / 32])
def test_a_field_keeps_its_bounds(H):
    keys, true = finite_volumes.aquifer(0)
    survey = explorer.make_survey(**keys, D={"fit": "field", "min": 1.3, "max": 4})
    result = explorer.recover(survey, H=H)
    values = result.D(points := finite_volumes.pixels(50))
    assert result.converged and [values.min(), values.max()] == pytest.approx([1.3, 4], rel=1e-3)
    assert np.median(np.abs(values / np.clip(true["D"](points), 1.3, 4) - 1)) < 0.1
    assert "pull D beyond a bound" in result.warnings[0]


@given(st.floats(0, 5), st.floats(0.01, 5), st.floats(0.1, 30))
def test_an_interval_between_two_bounds_holds_its_share(below, above, std):
    low, high = interval(0.0, std, False, -below, above)
    truncated = stats.truncnorm(-below / std, above / std, 0, std)
    assert -below <= low <= 0 <= high <= above
    assert truncated.cdf(high) - truncated.cdf(low) == pytest.approx(0.95)


# Zones


@given(st.integers(1, 3), st.floats(0.05, 0.95), st.floats(0, 0.9))
def test_a_cut_mesh_follows_a_flat_interface_and_has_no_seams(dimension, level, tilt):
    normal = np.array([1, tilt, tilt / 2])[:dimension]
    whole = Box.unit(dimension).mesh(1 / 4)
    space = cut(whole, lambda points: (points @ normal > level) * 1)
    sides = space.points[space.cells] @ normal - level
    assert (np.minimum(sides.max(axis=1), -sides.min(axis=1)) < 1e-4).all()
    assert space.volumes.sum() == pytest.approx(1) and space.volumes.min() > 0
    assert (np.abs(space.points[space.boundary] - 0.5).max(axis=1) > 0.5 - 1e-9).all()


def test_layers_and_their_interface_are_those_of_the_formula():
    result = fitted_layers()
    table = result.readings
    values, covariance = least_squares(
        lambda p: through_two_layers(table.x, *p) - table.u, [0.5, 2, 0.37]
    )
    assert_like(result, ["D_top", "D_below", "depth"], values, covariance)
    assert result.D([0.36, 0.38]) == pytest.approx([0.5, 2], rel=2e-3)
    assert result.fields["D_std"]([0.1])[0] == result.constants["D_top"].std
    assert result.verdicts["D"].level == "good" and result.warnings == ()
    slopes = optimize.approx_fprime(values, lambda p: through_two_layers(0.2, *p), 1e-7)
    (row,) = result.predict(0.2).itertuples()
    assert row.std == pytest.approx(np.sqrt(slopes @ covariance @ slopes), rel=0.15)
    for draw in result.sample(5):
        edge = draw.constants["depth"]
        assert draw.D([edge - 1e-7, edge + 1e-7]) == pytest.approx([0.5, 2], rel=0.01)
    profile = result.profile("depth")
    expected = ((profile.value - values[2]) / np.sqrt(covariance[2, 2])) ** 2
    assert profile.deviance.to_numpy() == pytest.approx(expected.to_numpy(), rel=0.3, abs=0.3)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", [finite_volumes.layered_soil, finite_volumes.zoned_aquifer])
def test_zones_from_another_solvers_readings(kind, seed):
    keys, true = kind(seed)
    constants = recover(**keys).constants
    for name, value in true.items():
        assert abs(constants[name].value - value) < min(0.02 * value, 3 * constants[name].std)


def test_the_radius_of_a_round_zone_with_a_measured_boundary():
    """A disc in a uniform gradient, as in electrostatics."""
    points = 2 * finite_volumes.pixels(16) - 1
    ratio = (1 - 5) / (1 + 5)
    u = points[:, 0] * (1 + ratio * np.minimum(0.4**2 / (points**2).sum(axis=1), 1))
    u += 1e-3 * np.random.default_rng(0).normal(size=len(u))
    result = recover(
        domain=[-1, 1, -1, 1],
        D="where(x^2 + y^2 < r^2, inner, 1)",
        sigma=0,
        parameters={"r": {"start": 0.3}, "inner": {"start": 2, "min": 0.1}},
        experiment=[{"data": {"x": points[:, 0], "y": points[:, 1], "u": u}}],
    )
    for name, value in {"r": 0.4, "inner": 5}.items():
        found = result.constants[name]
        assert abs(found.value - value) < min(0.02 * value, 3 * found.std)
    assert result.D([[0.37, 0]]) == result.constants["inner"].value
    (draw,) = result.sample(1)
    assert draw.D([[0.37, 0]]) == pytest.approx(draw.constants["inner"])


def test_a_zone_that_the_readings_do_not_reach_spoils_the_verdict():
    """No heat flows behind the source, so nothing is learnt there."""
    zones = {"fit": "zones", "zones": {"behind": "x < 0.015", "main": "rest"}}
    source = {"wells": [{"at": 0.015, "rate": 4}]}
    result = recover(**wall(D=zones, flux=0, experiment=source))
    assert "do not determine D_behind" in result.warnings[0]
    assert result.verdicts["D"].level == "unreliable"


def test_sigma_in_zones_beside_a_field_and_where_to_measure_next():
    def sigma(points):
        return np.where(points[:, 0] < 0.5, 3.0, 12.0)

    D = finite_volumes.random_field(np.random.default_rng(0), 1.0, 2.0)
    sensors = finite_volumes.pixels(20)
    experiments = []
    for text, f in finite_volumes.SPOTS:
        u = finite_volumes.steady_state(D, sigma, lambda p, f=f: f(*p.T), 1, sensors)
        u += 5e-4 * np.random.default_rng(len(experiments)).normal(size=len(u))
        data = {"x": sensors[:, 0], "y": sensors[:, 1], "u": u}
        experiments.append({"data": data, "f": text, "boundary": 1})
    zones = {"fit": "zones", "zones": {"west": "x < 0.5", "east": "x > 0.5"}}
    result = recover(domain="square", sigma=zones, experiment=experiments)
    assert result.sigma([[0.2, 0.5], [0.8, 0.5]]) == pytest.approx([3, 12], rel=0.02)
    assert finite_volumes.relative_error(result.D, D) < 0.03
    assert explorer.suggest(result, target="sigma").table.reduction_sigma[0] > 0


# Parameters


def test_the_distance_of_a_barrier_is_that_of_theis_formula():
    result = fitted_barrier()
    table = result.readings
    values, covariance = least_squares(
        lambda p: beside_a_barrier((30, 0), table.t, *p) - table.u, [500, 1e-3, 150]
    )
    assert_like(result, ["D", "c", "far"], values, covariance)
    slopes = optimize.approx_fprime(
        values, lambda p: beside_a_barrier((120, 50), 5, *p), 1e-6 * values
    )
    std = np.sqrt(slopes @ covariance @ slopes)
    # By chance, these residuals favour leakage.
    widening = max(each.std / each.formal_std for each in result.constants.values())
    wells = [{"at": [0, 0], "rate": -800}, {"at": ["2*far", 0], "rate": -800}]
    for experiment in (1, {"wells": wells, "initial": 0}):
        (row,) = result.predict([120, 50], 5, experiment).itertuples()
        assert row.u == pytest.approx(beside_a_barrier((120, 50), 5, *values), abs=std)
        assert 0.8 * std < row.std < 1.2 * std * widening
    with pytest.raises(explorer.InputError, match="or for parameters of your own"):
        explorer.suggest(result)


def test_a_parameter_in_time_beside_a_measured_start():
    """The end of a rod swings at an unknown frequency."""
    x, t = (each.ravel() for each in np.meshgrid(np.linspace(0.02, 0.3, 8), np.linspace(0, 3, 60)))
    k = np.sqrt(6 / (2 * 0.04))
    u = np.exp(-k * x) * np.sin(6 * t - k * x) + 2e-3 * np.random.default_rng(0).normal(size=480)
    experiment = {"data": {"x": x, "t": t, "u": u}, "boundary": {"left": "sin(Omega*t)"}}
    keys = {"domain": [0, 0.3], "D": "constant", "sigma": 0, "experiment": [experiment]}
    found = recover(**keys, parameters={"Omega": {"start": 5.8}}).constants
    for name, value in {"Omega": 6, "D": 0.04}.items():
        assert abs(found[name].value - value) < min(0.01 * value, 3 * found[name].std)


@pytest.mark.parametrize("origin", [0, 500_000])
def test_the_place_of_a_source_in_any_coordinates(origin):
    x = np.linspace(2, 98, 30)
    u = np.minimum(x * (100 - 37), 37 * (100 - x)) / 100
    u += 0.02 * np.random.default_rng(0).normal(size=30)
    experiment = {
        "data": {"x": origin + x, "u": u},
        "wells": [{"at": "place", "rate": 1}],
        "boundary": 0,
    }
    keys = {"domain": [origin, origin + 100], "D": "constant", "sigma": 0}
    parameters = {"place": {"start": origin + 60}}
    place = recover(**keys, parameters=parameters, experiment=[experiment]).constants["place"]
    assert abs(place.value - origin - 37) < 3 * place.std < 0.1


def test_a_coefficient_that_is_a_formula_has_the_band_of_its_parameters():
    result = recover(**wall(D="2*k", parameters={"k": {"start": 50}}))
    free = recover(**wall()).constants["D"]
    assert result.D([0.5]) == pytest.approx(free.value, rel=1e-5)
    assert result.fields["D_std"]([0.5]) == pytest.approx(free.std, rel=0.02)


def test_a_start_that_is_decades_too_small_is_not_passed_over():
    result = recover(**wall(D=2, noise=0.5, flux="q", parameters={"q": {"start": 1e-3}}))
    assert "Try another start" in result.warnings[0]


def test_a_parameter_without_effect_is_named():
    result = recover(**wall(flux="4 + 0*idle", parameters={"idle": {"start": 1}}))
    assert "do not determine idle" in result.warnings[0]
    assert result.constants["D"].value == pytest.approx(2, rel=1e-3)


def test_the_open_model_has_the_parameters_and_their_derivative():
    model = explorer.forward_model(explorer.make_survey(**layered_wall()))
    fit = optimize.least_squares(
        lambda m: model.predict(m) - model.observed, model.start, model.jacobian
    )
    assert model.unpack(fit.x).constants["depth"] == pytest.approx(0.37, abs=2e-3)
    jacobian = model.jacobian(fit.x)
    step = np.array([0.3, -0.5, 1.0])
    slope = (model.predict(fit.x + 1e-3 * step) - model.predict(fit.x - 1e-3 * step)) / 2e-3
    assert jacobian @ step == pytest.approx(slope, abs=1e-2)
    assert (jacobian.T @ slope) @ step == pytest.approx(slope @ (jacobian @ step))


# Comparing descriptions


@pytest.mark.parametrize(("truth", "best"), [(None, "even"), (through_two_layers, "layers")])
def test_the_evidence_picks_the_simplest_description_that_fits(truth, best):
    descriptions = {
        "even": {},
        "layers": zoned(top="x < 0.37", below="rest"),
        "three": zoned(top="x < 0.37", middle="0.37 < x < 0.7", below="rest"),
    }
    table = explorer.compare({k: recover(**wall(truth, **e)) for k, e in descriptions.items()})
    assert table.weight[best] > 0.99 and table.weight.sum() == pytest.approx(1)
    assert table.log_evidence[best] == 0 and table.rms.idxmin() == "three"
    assert table.D_top.isna().tolist() == [True, False, False]


def test_a_bayes_factor_between_two_priors_is_that_of_the_closed_form():
    """The flux enters linearly, so its evidence is a Gaussian density at the estimate."""
    alone = recover(**wall(D=2, flux="fit")).constants["flux_left"]
    widths = np.array([3, 100]) * alone.std
    priors = [{"fit": "constant", "prior": {"mean": 4, "std": each}} for each in widths]
    table = explorer.compare([recover(**wall(D=2, flux=each)) for each in priors])
    expected = stats.norm(4, np.hypot(widths, alone.std)).logpdf(alone.value)
    assert np.diff(table.log_evidence) == pytest.approx(np.diff(expected), abs=0.05)


def test_only_fits_of_the_same_readings_are_compared():
    with pytest.raises(explorer.InputError, match="0 and 1 are not of the same readings"):
        explorer.compare([fitted_layers(), recover(**wall())])
    with pytest.raises(explorer.InputError, match="Give a list of results"):
        explorer.compare(fitted_layers())
    with pytest.raises(explorer.InputError, match="no posterior"):
        explorer.compare([explorer.recover("elliptic-1d")])


def test_a_table_for_latex_and_a_figure_as_pdf(tmp_path):
    table = explorer.compare({r"50 % \input{x}": fitted_layers()})[["depth"]].assign(D_top=1.5e-7)
    explorer.save(table, tmp_path / "a.tex")
    lines = (tmp_path / "a.tex").read_text().splitlines()
    assert lines[2] == r" & depth & D\_top \\"
    assert lines[4].startswith(r"50 \% \textbackslash{}input\{x\} & $0.3")
    assert lines[4].endswith(r"$1.5 \times 10^{-7}$ \\")
    with pytest.raises(explorer.InputError, match=r"End its name in \.csv or \.tex"):
        explorer.save(table, tmp_path / "a.nc")
    explorer.save(fitted_layers(), tmp_path / "a.pdf")
    content = (tmp_path / "a.pdf").read_bytes()
    assert content.startswith(b"%PDF") and b"/Type3" not in content


# Bad input


def zoned(**zones):
    return {"D": {"fit": "zones", "zones": zones}}


def named(name, **table):
    return {"parameters": {name: table or {"start": 1}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"D": {"fit": "constant", "start": 9, "max": 5}},
            "D: The bound max = 5 excludes the start 9",
        ),
        ({"D": {"fit": "constant", "min": 5, "max": 5}}, "min = 5 is not below max = 5"),
        ({"D": {"fit": "constant", "start": 0}}, "D is always positive, and the start is 0"),
        ({"D": {"fit": "constant", "maximum": 1}}, "'maximum' is unknown"),
        ({"D": {"start": 1}}, "does not say what to fit"),
        ({"D": {"fit": "constant", "min": float("nan")}}, "min is 'nan'"),
        ({"D": {"fit": "field", "prior": {"mean": 1, "std": 1}}}, "field takes no prior"),
        ({"D": {"fit": "constant", "prior": 2}}, "needs a mean and a std"),
        ({"D": {"fit": "constant", "prior": {"mean": 1, "std": 0}}}, "std is 0"),
        ({"D": '{ fit = "constant", min = 1'}, "is no table. Check its brackets"),
        ({"sigma": {"fit": "constant", "max": -1}}, "sigma cannot be negative"),
        ({"flux": {"fit": "field"}}, "side 'left': flux: fit is 'field'"),
        ({"D": {"fit": "zones"}}, "go together"),
        (zoned(a="x < 0.6", b="x > 0.4"), r"'a' and 'b' of D overlap at .*0\.4"),
        (zoned(a="x < 0.4", b="x > 0.6"), "No zone of D holds"),
        (zoned(a="x < 12", b="rest"), "zone 'b' of D is empty"),
        (zoned(a="x > 12", b="rest"), "zone 'a' of D is empty"),
        (zoned(a="rest", b="rest"), 'Several zones are "rest"'),
        (zoned(a="x + 1", b="rest"), "'a' is no condition"),
        (zoned(a="y < 1", b="rest"), "'a' depends on y"),
        (zoned(a="x < depth", b="rest"), "zone 'a'.*name 'depth' is unknown"),
        (zoned(**{"<b>": "x < 0.5"}), "needs a name"),
        (named("far"), "parameter 'far' is not used"),
        (named("far") | {"flux": "depth"}, "'depth' is unknown. The parameters are far"),
        (named("sin"), "'sin' would hide a name"),
        (named("T"), "'T' would hide a name"),
        (named("xy"), "'xy' would hide a name"),
        (named("D_top"), "name that surveys use"),
        (named("a b"), "is not a name"),
        (named("far", min=1), "has no start"),
        ({"parameters": {"far": 3}}, "'far' is not a table"),
        ({"parameters": {"a": {"start": 1}, "A": {"start": 1}}}, "only in case"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(explorer.InputError, match=message):
        explorer.make_survey(**wall(**changes))


def test_a_two_by_two_array_is_a_map_and_no_tensor():
    keys = finite_volumes.heated_evenly(lambda points: 1 + 0 * points[:, 0], 40)
    result = recover(**keys | {"D": [[2, 0.5], [0.5, 1]], "sigma": "constant"})
    assert result.D([[0, 0], [1, 0]]) == pytest.approx([2, 0.5])
    assert sum("not as a tensor" in each for each in result.warnings) == 1
    problem = replace(
        explorer.examples()["elliptic-2d"], D=[[2, 0.5], [0.5, 1]], reference_h=1 / 40
    )
    assert sum("not as a tensor" in each for each in explorer.recover(problem).warnings) == 1


# Files


def test_surveys_and_runs_are_stored_whole(tmp_path):
    for result in (fitted_layers(), fitted_barrier()):
        for suffix in (".toml", ".run", ".html", ".png", ".csv", ".vtu", ".py"):
            explorer.save(result, tmp_path / f"a{suffix}")
        assert tomllib.loads((tmp_path / "a.toml").read_text())["version"] == 3
        again = explorer.load_survey(tmp_path / "a.toml")
        assert survey_fingerprint(again) == survey_fingerprint(result.survey)
        points = result.domain.mesh(1 / 9).points
        for other in (explorer.load_run(tmp_path / "a.run"), pickle.loads(pickle.dumps(result))):
            assert other.summary()["constants"] == result.summary()["constants"]
            assert np.array_equal(other.D(points), result.D(points))
    explorer.save(explorer.make_survey(**wall()), tmp_path / "plain.toml")
    assert tomllib.loads((tmp_path / "plain.toml").read_text())["version"] == 3


def test_the_stored_files_of_these_versions_open(capsys):
    run = explorer.load_run(DATA / "run-version-5.run")
    assert run.D([0.36, 0.38]) == pytest.approx([0.5, 2], rel=2e-3)
    assert run.predict(0.2).u[0] == pytest.approx(through_two_layers(0.2), abs=1e-3)
    assert main(["recover", "--survey", str(DATA / "survey-version-2.toml"), "--json"]) == 0
    depth = json.loads(capsys.readouterr().out)["constants"]["depth"]
    assert depth["interval"] == pytest.approx(run.constants["depth"].interval, abs=1e-4)


def test_the_form_keeps_what_a_file_says():
    draft = SurveyDraft()
    draft.take([Upload("a.toml", (DATA / "survey-version-2.toml").read_bytes())])
    before = survey_fingerprint(survey_of(draft))
    draft.keys["D"] = value_of(text_of(draft.keys["D"]))
    draft.keys["parameters"] = parameters_of("depth = { start = 0.6, min = 0.1, max = 0.9 }")
    assert survey_fingerprint(survey_of(draft)) == before
    assert point_of("20 + max(far, 1), 0") == ["20 + max(far, 1)", 0]
    assert point_of("1e2 3") == [100, 3]


def two_halves_as_gmsh():
    """The unit square: triangles of "clay" for x < 1/2, and quadrilaterals of "sand" beyond."""
    nodes = [f"{1 + 9 * j + i} {i / 8} {j / 8} 0" for j in range(9) for i in range(9)]
    cells = []
    for a in (1 + 9 * j + i for j in range(8) for i in range(8)):
        if (a - 1) % 9 < 4:
            cells += [f"2 2 1 1 {a} {a + 1} {a + 10}", f"2 2 1 1 {a} {a + 10} {a + 9}"]
        else:
            cells.append(f"3 2 2 2 {a} {a + 1} {a + 10} {a + 9}")
    cells = [f"{k} {cell}" for k, cell in enumerate(sorted(cells), start=1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    sections = {"PhysicalNames": ['2 1 "clay"', '2 2 "sand"'], "Nodes": nodes, "Elements": cells}
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    return "\n".join([*lines, ""])


def test_a_meshs_physical_names_are_zones_and_survive_saving(tmp_path):
    (mesh := tmp_path / "halves.msh").write_text(two_halves_as_gmsh())
    x, y, noise = np.random.default_rng(0).random((3, 60))
    experiment = {
        "data": {"x": x, "y": y, "u": through_two_layers(x, depth=0.5) + 1e-3 * (noise - 0.5)},
        "boundary": {"left": {"flux": 4}, "right": 0, "rest": "no-flux"},
    }
    keys = {"domain": {"mesh": str(mesh)}, "sigma": 0, "experiment": [experiment]}
    result = recover(D={"fit": "zones", "zones": {"a": "clay", "b": "sand"}}, **keys)
    assert [each.value for each in result.constants.values()] == pytest.approx([0.5, 2], rel=1e-3)
    for name, reopen in (("a.run", explorer.load_run), ("a.toml", explorer.load_survey)):
        explorer.save(result, tmp_path / name)
        again = reopen(tmp_path / name)
        again = again if name == "a.run" else explorer.recover(again)
        assert again.D([[0.49, 0.3], [0.51, 0.3]]) == pytest.approx([0.5, 2], rel=1e-3)
    with pytest.raises(explorer.InputError, match="name a part of the mesh: clay, sand"):
        recover(D={"fit": "zones", "zones": {"a": "silt", "b": "rest"}}, **keys)


def test_a_sensors_position_may_be_a_parameter(tmp_path):
    t = np.geomspace(0.01, 1, 25)
    noise = 1e-3 * np.random.default_rng(0).normal(size=(2, 25))
    near, far = (-800 / (2000 * np.pi) * special.exp1(r**2 * 1e-3 / (2000 * t)) for r in (30, 85))
    experiment = {
        "data": {"t": t, "A": near + noise[0], "B": far + noise[1]},
        "sensors": {"A": [30, 0], "B": [0, "distance"]},
        "wells": [{"at": [0, 0], "rate": -800}],
        "initial": 0,
    }
    keys = {"D": "constant", "sigma": 0, "c": "constant", "parameters": {"distance": {"start": 60}}}
    result = recover(domain="plane", **keys, experiment=[experiment])
    found = result.constants["distance"]
    assert abs(found.value - 85) < 3 * found.std < 2
    explorer.save(result, tmp_path / "a.toml")
    assert explorer.recover(explorer.load_survey(tmp_path / "a.toml")).constants == result.constants
    assert result.predict([0, 85], 1).u[0] == pytest.approx(far[-1], abs=1e-3)
