"""Fits of media with memory, and of flows and means, from no start values."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_banded
from scipy.special import erfc, gamma

import explorer
from explorer.plots.set_up import set_up_of, set_up_plot
from explorer.plots.standard import result_plots
from explorer.survey.parsing import survey_fingerprint
from tests.helpers.closed_forms import held_well, well_with_memory
from tests.helpers.folders import DATA
from tests.helpers.pages import FormPage, table

FITTING = DATA / "fitting"
STORE, LAYER = ({kind: "fit", "delay": "fit"} for kind in ("store", "layer"))
AQUIFER = {"domain": "plane", "D": "constant", "sigma": 0, "c": "constant"}
SECONDS = np.geomspace(60, 7000, 30)


def survey(name, experiment=(), **changes):
    keys = tomllib.loads((FITTING / name / "survey.toml").read_text(encoding="utf-8"))
    (own,) = keys.pop("experiment")
    own |= {"data": FITTING / name / own["data"], **dict(experiment)}
    del keys["version"]
    return explorer.make_survey(**keys | changes, experiment=[own])


def noisy(values, share, seed=0):
    noise = np.random.default_rng(seed).standard_normal(np.shape(values))
    return values + share * np.abs(values).max() * noise


@pytest.mark.parametrize(
    ("name", "changes", "D", "tolerance"),
    [
        ("double-porosity", {"memory": STORE}, 250, 0.05),
        ("constant-head", {}, 1.2e-5, 0.05),
        ("uptake", {}, 2e-8, 0.02),
        ("thin-unconfined", {}, 200, 0.02),
    ],
)
def test_each_gives_its_truth_and_is_stored_whole(name, changes, D, tolerance, tmp_path):
    given = survey(name, **changes)
    result = explorer.recover(given)
    assert result.constants["D"].value == pytest.approx(D, rel=tolerance)
    assert result.verdicts["D"].level == "good"
    readings = result.readings
    assert readings.u.to_numpy() == pytest.approx(given.experiments[0].readings.values)
    assert (readings.u - readings.fitted).std() < 0.02 * readings.u.abs().max()
    for suffix in ("toml", "run"):
        explorer.save(result, tmp_path / f"a.{suffix}")
    for again in (explorer.load_survey("a.toml"), explorer.load_run("a.run").observed):
        assert survey_fingerprint(again) == survey_fingerprint(given)


def test_a_second_store_is_named_where_it_shows():
    result = explorer.recover(survey("double-porosity"))
    assert (
        result.verdicts["D"].level == "unreliable" and "second store" in result.verdicts["D"].text
    )
    assert result.alternatives[0].constants["D"].value == pytest.approx(250, rel=0.05)


def test_a_thin_aquifer_is_pointed_out_and_its_direction_is_never_assumed_in_silence():
    thin = survey("thin-unconfined")
    verdict = explorer.recover(replace(thin, thickness=None)).verdicts["D"]
    (thickness,) = (each.thickness for each in verdict.findings if each.kind == "water table")
    at_that = explorer.recover(replace(thin, thickness=thickness)).constants["D"].value
    assert at_that / 164.3 == pytest.approx(1.1, abs=0.02)
    assert "water table" not in explorer.recover(survey("phantom-barrier")).verdicts["D"].text

    injected = {"factor": 1, "wells": [{"at": [0, 0], "rate": 1014.44}]}
    rising = explorer.recover(survey("thin-unconfined", injected, thickness=10))
    assert "drawdowns need factor = -1" in rising.verdicts["D"].text
    rows = rising.readings
    injected |= {"data": {"t": rows.t, "Drawdown": rows.u}, "sensors": {"Drawdown": [7.6, 0]}}
    with pytest.raises(explorer.InputError, match=r"called drawdowns.*Add factor = -1"):
        survey("thin-unconfined", injected, thickness=10)


def test_a_layer_needs_a_second_borehole():
    one = explorer.recover(survey("aquitard-storage", memory=LAYER)).verdicts["D"]
    assert (one.level, one.estimate) == ("rough", None) and "second borehole" in one.text
    days, radii = np.geomspace(7e-4, 1, 30), {"near": 15, "far": 60}
    u = [well_with_memory(r, days, 250, 2e-4, 750, layer=0.01, delay=3) for r in radii.values()]
    data = {"t": days, **dict(zip(radii, noisy(np.array(u), 3e-3), strict=True))}
    experiment = {"data": data, "wells": [{"at": [0, 0], "rate": 750}]}
    experiment["sensors"] = {name: [r, 0] for name, r in radii.items()}
    two = explorer.recover(explorer.make_survey(**AQUIFER, memory=LAYER, experiment=[experiment]))
    assert two.constants["D"].value == pytest.approx(250, rel=0.05)
    unstated = explorer.recover(replace(two.observed, memory=None))
    assert unstated.alternatives[0].suspect == "layer" and unstated.verdicts["D"].level != "good"


@pytest.mark.parametrize("scale", [1, 1e-10])
def test_what_permeates_a_membrane_gives_d_and_c_in_any_units(scale):
    waves, times = np.arange(1, 99)[:, None], np.linspace(0.01, 0.5, 40)
    flow = -scale * (
        1 + 2 * ((-1.0) ** waves * np.exp(-((np.pi * waves) ** 2) * times)).sum(axis=0)
    )
    experiment = {"data": {"t": times, "q": noisy(flow, 3e-3)}, "sensors": {"q": {"flux": "right"}}}
    experiment |= {"initial": 0, "boundary": {"left": 1, "right": 0}}
    result = explorer.recover(
        explorer.make_survey(**AQUIFER | {"domain": [0, 1]}, experiment=[experiment])
    )
    assert [result.constants[k].value / scale for k in "Dc"] == pytest.approx([1, 1], rel=0.02)
    experiment["data"]["q"] *= -1  # as those who collect it count it
    result = explorer.recover(
        explorer.make_survey(**AQUIFER | {"domain": [0, 1]}, experiment=[experiment])
    )
    assert result.verdicts["D"].level == "unreliable" and result.alternatives[0].suspect == "sign"
    assert result.alternatives[0].constants["D"].value / scale == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(("D", "end"), [(7e-10, np.inf), (7e-10, 1), (1e-16, np.inf), (50, np.inf)])
def test_the_flow_into_a_half_space_follows_cottrell_at_any_depth_of_its_layer(D, end):
    times = np.geomspace(1, 1e4, 30)
    experiment = {"data": {"t": times, "q": noisy(np.sqrt(D / np.pi / times), 1e-3)}}
    experiment |= {"sensors": {"q": {"flux": "left"}}, "initial": 0}
    experiment["boundary"] = {"left": 1, "rest": "no-flux"}
    line = {"domain": [0, end], "D": "constant", "sigma": 0}
    result = explorer.recover(explorer.make_survey(**line, experiment=[experiment]))
    assert result.constants["D"].value == pytest.approx(D, rel=5e-3)


def test_one_of_two_flows_with_the_other_sign_is_named():
    waves, times = np.arange(1, 99)[:, None], np.linspace(0.01, 0.5, 40)
    decays = np.exp(-((np.pi * waves) ** 2) * times)
    into, out_of = (noisy(1 + 2 * (sign**waves * decays).sum(axis=0), 3e-3) for sign in (1, -1))
    experiment = {"data": {"t": times, "a": into, "b": out_of}, "initial": 0}
    experiment["sensors"] = {"a": {"flux": "left"}, "b": {"flux": "right"}}
    experiment["boundary"] = {"left": 1, "right": 0}
    slab = AQUIFER | {"domain": [0, 1]}
    best = explorer.recover(explorer.make_survey(**slab, experiment=[experiment])).alternatives[0]
    assert best.suspect == "sign" and best.constants["D"].value == pytest.approx(1, rel=0.02)


def by_the_l1_scheme(order, sigma, times, cells=200):
    """Finite differences for ∂ₜ^γ u - 0.1·u″ + σu = 4, from u = 0 and with u = 1 at both ends."""
    x = np.linspace(0, 1, cells + 1)[1:-1]
    coupling = 0.1 * cells**2
    steps = [np.zeros(len(x))]
    u = [steps[0]]
    for n in range(1, len(times)):
        weights = -np.diff((times[n] - times[: n + 1]) ** (1 - order)) / np.diff(times[: n + 1])
        weights /= gamma(2 - order)
        load = 4 + weights[-1] * u[-1] - np.append(0, weights[:-1]) @ np.array(steps)
        load[[0, -1]] += coupling
        beside = np.full(len(x), -coupling)
        u.append(
            solve_banded((1, 1), [beside, weights[-1] + 2 * coupling + sigma(x), beside], load)
        )
        steps.append(u[-1] - u[-2])
    return x, np.array(u)


def test_the_order_and_a_map_of_sigma_come_from_another_solver_s_data():
    def sigma(x):
        return 3 + np.sin(2 * np.pi * x)

    times = 2 * np.linspace(0, 1, 601) ** 3
    x, u = by_the_l1_scheme(0.45, sigma, times)
    places, moments = np.meshgrid(x[3::8], times[100::20])
    data = {"x": places.ravel(), "t": moments.ravel(), "u": noisy(u[100::20, 3::8], 1e-3).ravel()}
    experiment = {"data": data, "f": 4, "initial": 0, "boundary": 1}
    result = explorer.recover(
        explorer.make_survey(domain=[0, 1], D=0.1, memory={"order": "fit"}, experiment=[experiment])
    )
    assert result.constants["memory_order"].value == pytest.approx(0.45, rel=0.02)
    assert np.linalg.norm(result.sigma(x) - sigma(x)) < 0.05 * np.linalg.norm(sigma(x))


def test_the_example_follows_its_slider_and_takes_questions():
    result = explorer.recover("subdiffusion", memory_order=0.35)
    assert result.constants["memory_order"].value == pytest.approx(0.35, rel=0.02)
    assert result.error_sigma < 0.05 and len(explorer.suggest(result, count=1).table) == 1


def test_predictions_follow_the_memory_and_are_heads():
    result = explorer.recover(survey("double-porosity", memory=STORE))
    numbers = {key: result.constants[f"memory_{key}"].value for key in STORE}
    D, c = (result.constants[name].value for name in ("D", "c"))
    expected = well_with_memory(100, [0.01, 20], D, c, 600, **numbers)
    assert result.predict([100, 0], [0.01, 20]).u.to_numpy() == pytest.approx(expected, rel=2e-3)
    thin = explorer.recover(survey("thin-unconfined"))
    asked = thin.predict([7.6161, 0])
    assert asked.u.to_numpy() == pytest.approx(thin.readings.fitted.to_numpy(), abs=2e-3)
    assert thin.fields["u1"]([[7.6161, 0]])[0] == pytest.approx(asked.u.iloc[-1], rel=0.05)
    with pytest.raises(explorer.InputError, match="would drain the thickness"):
        thin.predict([7.6161, 0], [3], {"wells": [{"at": [0, 0], "rate": -5000}], "initial": 0})


def test_a_flow_beside_a_level_has_its_own_unit_and_noise():
    level = explorer.Problem(
        domain="plane", D=1.2e-5, sigma=0, c=3e-5, settings={"noise": 2e-3},
        experiment=[{
            "sensors": {"q": {"flux": "w"}, "h": [3, 0]}, "times": SECONDS,
            "wells": [{"name": "w", "at": [0, 0], "radius": 0.08, "level": 28}],
        }],
    )  # fmt: skip
    heads = explorer.simulate(level).experiments[0].readings.series(1)[1]
    flow = noisy(held_well(SECONDS, 1.2e-5, 3e-5, 0.08, 28), 0.02)
    found = []
    for time, seconds in (("s", 1), ("d", 86400)):
        experiment = {
            "data": table("a.csv", "t [s],q [L/min],h [cm]", SECONDS, 6e4 * flow, 100 * heads)
        }
        experiment["sensors"] = {"q": {"flux": "w"}, "h": [3, 0]}
        experiment["wells"] = [{"name": "w", "at": [0, 0], "radius": "8 cm", "level": "2800 cm"}]
        units = {"length": "m", "time": time, "u": "m"}
        result = explorer.recover(
            explorer.make_survey(**AQUIFER, units=units, experiment=[experiment])
        )
        found.append(
            (result.constants["D"].value / seconds, result.constants["D"].formal_std / seconds)
        )
    assert found[0] == pytest.approx(found[1], rel=0.02) and 1e-3 < found[0][1] / 1.2e-5 < 0.02
    assert found[0][0] == pytest.approx(1.2e-5, rel=0.02)
    assert "u" not in result.readings.attrs["units"], "its rows have two units"
    assert any("flow ×" in each.y_label for each in result_plots(result, None)[0])


@pytest.mark.parametrize("header", ["q", "q [L/s]"])
def test_the_form_states_a_held_well_and_its_flow(header):
    flow = noisy(held_well(SECONDS, 1.2e-5, 3e-5, 0.08, 28), 0.005)
    page = FormPage("A pumping test", table("q.csv", f"t [s],{header}", SECONDS, 1e3 * flow))
    page.fill({"q.csv": "flow through well", "Radius, storage …": None})
    if header == "q":
        assert page.shown("Readings are in") == "as a rate (assumed)"
        page.set("Readings are in", "L/s")
    page.fill({"Radius": "8 cm", "Held at": "28"})
    for each in (page, page.reloaded()):
        assert each.shown("q.csv") == "flow through well"
        result = each.fitted()
        assert result.constants["D"].value == pytest.approx(1.2e-5 * 86400, rel=0.05)
    units = result.readings.attrs["units"]
    assert units["u"] == units["fitted"] == result.observed.labels.unit("residual") == "m³/d"
    assert result.predict([3, 0]).attrs["units"]["std"] == "m"


def test_the_form_asks_for_the_unit_of_a_bare_thickness_beside_readings_in_feet():
    rows = explorer.recover(survey("thin-unconfined")).readings
    page = FormPage("A pumping test", table("a.csv", "t [d],s [ft]", rows.t, -rows.u / 0.3048))
    page.fill({"a.csv": "7.6161", "Pumped rate": "1014.44", "Memory, thickness …": None})
    assert page.set("Saturated thickness", "32.8").refused() == "Saturated thickness"
    result = page.set("Saturated thickness", "32.8 ft").fitted()
    assert result.constants["D"].value == pytest.approx(200, rel=0.02)


@pytest.mark.parametrize("width", [2e-6, 500])
@pytest.mark.parametrize("is_a_mean", [True, False])
def test_a_bleached_strip_gives_its_d_in_any_unit_of_length(width, is_a_mean):
    times, D = np.linspace(0.05, 20, 60), 0.2 * width**2
    strip = f"abs(x - {30 * width}) < {width}"
    z = width / np.sqrt(D * times)
    recovered = erfc(z) - np.expm1(-(z**2)) / (z * np.sqrt(np.pi)) if is_a_mean else erfc(z / 2)
    experiment = {"data": {"t": times, "F": noisy(recovered, 5e-4)}}
    experiment["sensors"] = {"F": {"mean": strip} if is_a_mean else 30 * width}
    experiment["initial"] = f"where({strip}, 0, 1)"
    line = {"domain": [-np.inf, np.inf], "D": "constant", "sigma": 0, "ambient": 1}
    result = explorer.recover(explorer.make_survey(**line, experiment=[experiment]))
    assert result.constants["D"].value == pytest.approx(D, rel=3e-3)
    assert result.verdicts["D"].level == "good"


def test_a_sloping_start_does_not_blow_up_the_box_around_one_sensor():
    experiment = {"data": {"t": [1, 2, 3], "F": [0.2, 0.4, 0.5]}, "sensors": {"F": [0, 0]}}
    experiment |= {"initial": "0.01*x", "f": "exp(-(x^2 + y^2)/40^2)"}
    assert 40 < explorer.make_survey(**AQUIFER, experiment=[experiment]).domain.extent < 400
    # Saved runs hold a field's splines by the box that their release gave it.
    mapped = explorer.make_survey(**AQUIFER | {"D": "field"}, experiment=[experiment])
    assert mapped.domain.upper == pytest.approx((0.9, 0.9))


@pytest.mark.parametrize(("radius", "x"), [(2e-6, 0), (5, 500_000)])
def test_on_the_plane_the_box_holds_the_whole_region_of_a_mean(radius, x):
    disc = f"(x - {x})^2 + y^2 < {radius}^2"
    experiment = {"data": {"t": [1, 2, 3], "F": [0.2, 0.4, 0.5]}, "sensors": {"F": {"mean": disc}}}
    box = explorer.make_survey(**AQUIFER, experiment=[experiment | {"initial": 0}]).domain
    corners = (np.array([box.lower, box.upper]) - [x, 0]) / radius
    assert corners == pytest.approx(np.array([[-1.8, -1.8], [1.8, 1.8]]), abs=0.05)


def test_the_set_up_shades_the_region_of_a_mean():
    given = survey("uptake")
    middle = given.domain.upper[0] / 2
    plot = set_up_plot(
        set_up_of(survey("uptake", {"sensors": {"s": {"mean": f"x < {middle}"}}}), 0)
    )
    row = plot.image[len(plot.image) // 2]
    x = np.linspace(*plot.extent[:2], len(row))
    assert x[row == 1].max() == pytest.approx(middle, rel=0.05) and (row == 0).any()


def held(**keys):
    return {"wells": [{"name": "w", "at": [0, 0], "radius": 0.08} | keys]}


@pytest.mark.parametrize(
    ("name", "experiment", "changes", "said"),
    [
        ("uptake", {}, {"memory": {"order": 1.2}}, "order is 1.2. Give one above 0 and at most 1"),
        ("uptake", {}, {"memory": {"order": 0}}, "order is 0"),
        ("uptake", {}, {"memory": {"order": {"start": 2}}}, "order is 2"),
        ("uptake", {}, {"memory": {"store": -1, "delay": 1}}, "store is -1"),
        ("uptake", {}, {"memory": {"layer": 1, "delay": -2}}, "delay is -2"),
        ("uptake", {}, {"memory": {"store": 1}}, "lacks its delay"),
        ("uptake", {}, {"memory": {"order": 0.5, "delay": 1}}, "of one kind"),
        ("uptake", {}, {"memory": 0.5}, "Write it as"),
        ("uptake", {"initial": "measured"}, {"memory": STORE}, "depends on its past"),
        ("uptake", {"initial": "measured"}, {}, "flows or means cannot give u"),
        ("uptake", {"sensors": {"s": {"mean": "x > 2"}}}, {}, "region is empty"),
        ("uptake", {"sensors": {"s": {"mean": "x + 2"}}}, {}, "no condition on place"),
        ("uptake", {"sensors": {"s": {"mean": "all", "at": 1}}}, {}, "no other key"),
        ("uptake", {"sensors": {"s": {"flux": "right"}}}, {}, "not held at a value"),
        ("uptake", {"sensors": {"s": {"flux": "roof"}}}, {}, "roof"),
        ("uptake", {}, {"domain": None}, "Give domain"),
        ("uptake", {}, {"thickness": 5}, "read no head at a place"),
        ("constant-head", held(level=28, rate=1), {}, "both level and rate"),
        ("constant-head", held(rate=1), {}, "which is not held"),
        ("constant-head", held(level=28, radius=0), {}, "which a point cannot have"),
        ("constant-head", {"sensors": {"q": {"mean": "all"}}}, {}, "region is endless"),
        ("thin-unconfined", {}, {"thickness": 2}, "fall by 2.515 .* thickness of 2"),
        ("thin-unconfined", {}, {"thickness": -2}, "Give a positive one"),
        ("thin-unconfined", {"initial": "fit"}, {}, "say at which head it holds"),
    ],
)
def test_bad_input_is_named(name, experiment, changes, said):
    with pytest.raises(explorer.InputError, match=said):
        survey(name, experiment, **changes)


def test_steady_states_and_the_paper_s_schemes_refuse_memory():
    steady = {"data": {"x": [0.2, 0.5, 0.7], "u": [1, 2, 1.5]}, "f": 1, "boundary": 0}
    with pytest.raises(explorer.InputError, match="steady states do not depend on it"):
        explorer.make_survey(domain=[0, 1], memory={"order": 0.5}, experiment=[steady])
    with pytest.raises(explorer.InputError, match="has memory"):
        explorer.recover("subdiffusion", method="two-step")
    with pytest.raises(explorer.InputError, match="memory is for surveys"):
        replace(explorer.examples()["parabolic-1d"], memory={"order": 0.5})


def test_a_survey_file_of_version_3_opens():
    stored = explorer.load_survey(DATA / "survey-version-3.toml")
    (experiment,) = stored.experiments
    assert stored.memory.numbers == {"store": 1e-5, "delay": 300}
    assert experiment.readings.is_flow.all() and experiment.held_bodies[0].value_of("level") == 28
