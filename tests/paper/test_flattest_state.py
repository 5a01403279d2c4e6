import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer
from explorer.cli import main
from explorer.fem.domains import Box
from explorer.fem.fields.formulas import Formula
from explorer.fem.functions import DiscreteField
from explorer.paper import flattest_state
from explorer.paper.meshed_pair import Snapshots
from explorer.pipeline.studies.rates import fitted_rate
from explorer.tikhonov.least_squares import Workspace
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.recovery import finish
from tests.helpers import rough_problems
from tests.helpers.folders import DATA


def both(source, **options):
    return [
        explorer.recover(source, **options, step_two=each, alpha2="auto")
        for each in ("difference", "state")
    ]


def manufactured(cells, g, sag=0.1, share=-0.3):
    """D = 1 + x and σ = 2 + x. The flat state 1 + sag·sin(2πx) is z1 + share·ζ."""
    space = Box.unit(1).mesh(1 / cells)
    x = space.points[:, 0]

    def wave(k):
        u, slope = np.sin(k * x), k * np.cos(k * x)
        return np.array([u, (1 + x) * k**2 * u - slope + (2 + x) * u])

    zeta = wave(np.pi)
    first = np.array([1 + 0 * x, 2 + x]) + sag * wave(2 * np.pi) - share * zeta
    (z1, f1), (z2, f2) = first, first + zeta
    return Snapshots(space, z1, z2, f1, f2, g), DiscreteField(space, 1 + x), 2 + x


def fit(data, D, alpha, on_boundary=None):
    how = Minimization(alpha, tolerance=1e-7)
    step = flattest_state.FlattestStateStep(data, D, Workspace(data.space), how, None, on_boundary)
    return finish(step.solving(how))


@pytest.mark.parametrize("g", [Formula("1"), None])
def test_a_manufactured_sigma_is_approached_at_second_order(g):
    errors, sizes = [], 1 / np.array([20, 40, 80])
    for h in sizes:
        data, D, sigma = manufactured(round(1 / h), g)
        found = fit(data, D, 1e-3 * h**4, on_boundary=Formula("2 + x")).fields["sigma"]
        errors.append(data.space.norm(found.weights - sigma))
    assert fitted_rate(sizes, np.array(errors)) > 1.8 and errors[-1] < 0.01


@given(st.floats(-3, 0.6))
def test_the_mix_takes_out_whatever_has_the_shape_of_the_difference(share):
    data, D, _ = manufactured(30, Formula("1"), sag=0, share=share)
    outcome = fit(data, D, 1e-8)
    assert outcome.parameters["mix"] == pytest.approx(share, abs=1e-9)
    assert outcome.fields["state"].weights == pytest.approx(1)


def test_a_wrong_D_hardly_matters_to_a_flat_state():
    data, D, sigma = manufactured(40, Formula("1"), sag=0)
    wrong = DiscreteField(data.space, 1.3 * D.weights)
    assert fit(data, wrong, 1e-12).fields["sigma"].weights == pytest.approx(sigma, rel=0.03)


def test_noise_on_a_fine_mesh_leaves_the_mix_as_it_is():
    mixes = [
        explorer.recover("elliptic-1d", noise=1e-2, H=H, step_two="state").parameters["mix"]
        for H in (1 / 16, 1 / 400)
    ]
    assert mixes == pytest.approx([0.02, 0.02], abs=0.02)  # from the measured slopes alone, 0.29


def test_an_unknown_g_absorbs_an_error_on_the_boundary():
    data, D, sigma = manufactured(40, None)
    spoilt = data.z1 + 2e-3 * data.space.boundary, data.z2 + 2e-3 * data.space.boundary
    data = replace(data, z1=spoilt[0], z2=spoilt[1])
    free, held = (
        data.space.norm(fit(replace(data, g=g), D, 1e-8).fields["sigma"].weights - sigma)
        for g in (None, Formula("1.002"))
    )
    assert free < held / 2


@pytest.mark.parametrize(
    ("source", "options"),
    [
        *((f"{kind}-{n}d", {"noise": 1e-3}) for kind in ("elliptic", "parabolic") for n in (1, 2)),
        ("elliptic-3d", {}),
        ("elliptic-2d", {"noise": 1e-3, "penalty": "curvature"}),
        ("elliptic-2d", {"noise": 1e-3, "penalty": "tv"}),
        ("elliptic-2d", {"noise": 1e-3, "optimizer": "cg"}),
        ("elliptic-2d", {"noise": 1e-3, "sigma_boundary": "exact"}),
        ("elliptic-2d", {"noise": 3e-4, "points": 3000}),
        ("parabolic-1d", {"order": 2}),
    ],
    ids=str,
)
@pytest.mark.slow
def test_it_keeps_D_and_betters_sigma(source, options):
    difference, state = both(source, **options)
    assert state.steps[1].converged and np.array_equal(state.D.weights, difference.D.weights)
    assert state.error_sigma < 0.65 * difference.error_sigma
    assert state.positivity.holds == difference.positivity.holds


@pytest.mark.parametrize("domain", ["disc", "l-shape", [0, 3, 0, 1]])
@pytest.mark.parametrize("knows_g", [True, False])
def test_other_domains_with_a_varying_g(domain, knows_g):
    problem = explorer.Problem(
        domain=domain, D="2 + sin(3*x)*y", sigma="4 + sin(2*x + y)", f1=1, f2=30, g="1 + x*y/9",
        reference_h=1 / 100,
    )  # fmt: skip
    made = explorer.recover(problem, noise=3e-4)
    data = made.measurements if knows_g else replace(made.measurements, g=None)
    found = explorer.recover(data, step_two="state", h=1 / 40)
    assert found.converged
    assert made.world.truth.error("sigma", found.sigma) < 0.6 * made.error_sigma


@pytest.mark.parametrize("g", [1, None])
def test_another_codes_data(g):
    data = explorer.read_measurements(DATA / "measurements-100.csv", f1=1, f2=10, g=g)
    x, y = data.points.T
    true = 1 + y * (1 - y) * np.sin(np.pi * x)
    difference, state = (np.linalg.norm(each.sigma(data.points) - true) for each in both(data))
    assert state < 0.6 * difference


@pytest.mark.parametrize("penalty", ["gradient", "curvature", "tv"])
def test_it_stops_near_the_minimiser(penalty):
    usual = explorer.recover("bumps-2d", step_two="state", penalty=penalty, h=1 / 30, H=1 / 30)
    fixed = {name: usual.parameters[name] for name in ("alpha1", "alpha2", "h", "H")}
    tight = explorer.recover("bumps-2d", step_two="state", penalty=penalty, tolerance=1e-6, **fixed)
    gap = np.linalg.norm(usual.sigma.weights - tight.sigma.weights)
    assert usual.converged and gap < 3e-3 * np.linalg.norm(tight.sigma.weights)


def test_the_data_choose_alpha2_and_the_truth_plays_no_part():
    result = explorer.recover("elliptic-2d", step_two="state")
    assert result.origins == {"alpha1": "rule", "alpha2": "data", "h": "rule", "H": "rule"}
    ruled = {name: result.parameters[name] for name in ("alpha1", "h", "H")}
    blind = explorer.recover(result.measurements, step_two="state", **ruled)
    assert np.array_equal(blind.sigma.weights, result.sigma.weights)


@pytest.mark.parametrize("method", ["coupled", "joint"])
def test_other_methods_say_that_they_ignore_it(method):
    plain = explorer.recover("elliptic-1d", method=method, alpha2="auto")
    told = explorer.recover("elliptic-1d", method=method, alpha2="auto", step_two="state")
    assert np.array_equal(plain.sigma.weights, told.sigma.weights)
    assert f"step_two has no effect: the method is {method}." in told.warnings


@pytest.mark.parametrize("options", [{}, {"alpha2": 1e-5}, {"alpha1": 1e-5, "H": 1 / 8}], ids=str)
def test_the_verdict_offers_it_and_keeps_its_word(options):
    before = explorer.recover("elliptic-1d", **options)
    verdict = before.verdicts["sigma"]
    after = explorer.recover("elliptic-1d", **options | verdict["try"])
    assert after.settings.step_two == "state" and after.error_sigma < before.error_sigma / 2
    assert f"may bring that to {100 * after.verdicts['sigma'].estimate:.0f} %" in verdict.text
    assert ("default settings" in verdict.text) == ("alpha1" in options)


def test_the_verdict_does_not_offer_it_where_it_would_gain_little():
    """g is tilted, so no mix is flat."""
    problem = explorer.Problem(
        domain=[0, 1], D="2 + sin(7*x)", sigma=3, f1=1, f2=10, g="1 + 3*x", reference_h=1 / 400
    )
    difference, state = both(problem, noise=1e-4)
    assert state.error_sigma > 0.7 * difference.error_sigma
    assert difference.verdicts["sigma"]["try"] == {"method": "joint"}


def test_a_wrong_g_is_not_trusted():
    """The paper's step never looks at g, and this one does."""
    data = explorer.read_measurements(DATA / "measurements-50.csv", f1=1, f2=10, g=1.01)
    result = explorer.recover(data, step_two="state")
    assert result.verdicts["sigma"].level == "unreliable"
    assert "differ from g" in " ".join(result.warnings)


@pytest.mark.parametrize("seed", range(0, 12, 2))
@pytest.mark.slow
def test_no_good_verdict_is_far_off_on_rough_data(seed):
    case = replace(rough_problems.case(seed), method="two-step", step_two="state")
    result = case.recover()
    assert result.settings.step_two == "state"
    assert result.verdicts["sigma"].level != "good" or case.error(result, "sigma") < 0.1


def test_a_study_sweeps_it_and_claims_no_bound_for_it():
    table = explorer.study("elliptic-1d", step_two=["difference", "state"], workers=1)
    assert table.step_two.tolist() == ["difference", "state"]
    assert table.bound_sigma.isna().tolist() == [False, True] and table.bound_D.notna().all()


def test_the_command_line(capsys, tmp_path):
    words = ["recover", "--example", "elliptic-1d", "--step-two"]
    assert main([*words, "state", "--json", "--out", str(tmp_path / "report.html")]) == 0
    told = json.loads(capsys.readouterr().out)
    assert told["step_two"] == "state" and 0 < told["mix"] < 0.05
    assert "step_two=&#x27;state&#x27;" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert main([*words, "flat"]) == 2
    assert "Give one of difference, state." in capsys.readouterr().err


def test_files_of_the_versions_that_brought_it_still_open():
    from explorer.app.teaching.lessons import load_lesson

    run = explorer.load_run(DATA / "run-version-4.run")
    stored = json.loads((DATA / "run-version-4.json").read_text(encoding="utf-8"))
    assert (run.error_sigma, run.parameters["mix"]) == (stored["error_sigma"], stored["mix"])
    assert run.fields["state"]([0.5]) == pytest.approx(stored["state_at_half"])
    again = explorer.recover(explorer.load_problem(DATA / "problem-version-4.toml"))
    assert run.settings.step_two == again.settings.step_two == "state"
    assert load_lesson(DATA / "lesson-version-3.toml").steps[0].settings.step_two == "state"
