from dataclasses import replace

import numpy as np
import pytest

import explorer
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.session import Session
from explorer.pipeline.studies.rates import fitted_rate
from explorer.tikhonov.mesh_choice import choose_mesh
from explorer.tikhonov.recovery import finish
from tests.helpers.folders import DATA

PAPER = [name for name, example in EXAMPLES.items() if example.paper]


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.fixture(scope="module")
def crosscheck():
    return explorer.read_measurements(DATA / "measurements-50.csv", f1=1, f2=10)


@pytest.mark.parametrize(("tolerance", "allowed"), [(None, 5e-3), (1e-8, 2e-5)])
def test_fields_equal_those_of_hippylib(crosscheck, tolerance, allowed):
    result = explorer.recover(
        crosscheck, alpha1=1e-8, alpha2=1e-6, h="1/50", H="1/50", tolerance=tolerance
    )
    theirs = np.loadtxt(DATA / "hippylib-50.csv", delimiter=",", skiprows=1)
    assert gap(result.D(theirs[:, :2]), theirs[:, 2]) < allowed
    assert gap(result.sigma(theirs[:, :2]), theirs[:, 3]) < allowed
    assert [step.objective for step in result.steps] == pytest.approx(
        [7.97595e-7, 5.8253e-7], rel=allowed
    )
    assert result.converged and result.error_D is None


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_errors_in_D_and_their_rate(name):
    table = EXAMPLES[name].paper.errors
    errors = [
        [explorer.recover(name, noise=noise, seed=seed).error_D for noise in table]
        for seed in range(9)
    ]
    medians = np.median(errors, axis=0)
    assert (medians <= 1.6 * np.array([error_D for error_D, _ in table.values()])).all()
    assert fitted_rate(np.array(list(table)), medians) >= 0.35


def test_the_error_in_3d_falls_with_the_noise():
    errors = [explorer.recover("elliptic-3d", noise=noise).error_D for noise in (1e-1, 1e-2, 1e-3)]
    assert errors[0] > 1.2 * errors[1] > 1.44 * errors[2]
    assert errors[2] < 0.05


def test_the_rules_are_the_papers():
    rule = EXAMPLES["elliptic-1d"].rule
    assert rule.at(1e-4) == pytest.approx(
        {"h": 1 / 160, "alpha1": 1e-10, "H": 1 / 53, "alpha2": 1e-5 * 0.01**1.04}
    )
    rule = EXAMPLES["parabolic-1d"].rule
    assert [rule.at(1e-4)[name] for name in ("h", "alpha1", "tau")] == pytest.approx(
        [1 / 51, 1e-8, 0.01]
    )
    assert [rule.at(1e-5, 2)[name] for name in ("h", "alpha1", "tau")] == pytest.approx(
        [1 / 160, 1e-10, 0.005]
    )


def test_a_recovery_is_the_same_without_the_truth():
    synthetic = explorer.recover("elliptic-2d", alpha1="auto", alpha2="auto")
    blind = explorer.recover(
        synthetic.measurements, h=synthetic.parameters["h"], H=synthetic.parameters["H"]
    )
    assert np.array_equal(blind.D.weights, synthetic.D.weights)
    assert np.array_equal(blind.sigma.weights, synthetic.sigma.weights)


def test_sigma_keeps_its_bounds_and_its_known_boundary_values():
    problem = explorer.Problem(
        domain=[0, 1], D=1, sigma="where(x < 0.5, 0, 40*(x - 0.5))", f1=1, f2=10
    )
    result = explorer.recover(problem, noise=1e-4, alpha2=1e-11, sigma_boundary="20*x")
    assert (
        result.converged
        and result.sigma.weights.min() == 0
        and (result.sigma.weights == 0).sum() > 3
    )
    assert result.sigma([0, 1]).tolist() == [0, 20]
    assert result.error_sigma < 0.05


def test_the_papers_optimiser_reaches_the_same_minimiser():
    options = {"noise": 1e-2, "alpha1": 1e-6, "h": 1 / 24, "H": 1 / 16}
    newton, cg = (
        explorer.recover("elliptic-2d", optimizer=each, **options)
        for each in ("gauss-newton", "cg")
    )
    assert cg.converged and cg.steps[0].iterations > 5 * newton.steps[0].iterations
    assert gap(cg.D.weights, newton.D.weights) < 5e-3
    assert gap(cg.sigma.weights, newton.sigma.weights) < 5e-3


def test_semi_convergence_at_the_papers_alpha():
    result = explorer.recover(
        "elliptic-2d", noise=1e-2, optimizer="cg", alpha1=1e-10, max_iterations=300
    )
    errors = result.history.error_D.dropna().to_numpy()
    assert errors.min() < 0.05 and errors[-1] > 2 * errors.min() and 20 < errors.argmin() < 200
    assert not result.converged and "did not converge" in " ".join(result.warnings)


def test_the_objective_never_rises():
    history = explorer.recover("elliptic-2d", alpha1=1e-9, h=1 / 20).history
    for _, rows in history.groupby("step"):
        assert (np.diff(rows.misfit + rows.penalty) < 0).all()


def test_the_coupled_scheme_agrees_between_its_optimisers():
    options = {"method": "coupled", "noise": 1e-3, "h": 1 / 30, "alpha1": 1e-7, "alpha2": 1e-7}
    newton, cg = (
        explorer.recover("elliptic-1d", optimizer=each, **options)
        for each in ("gauss-newton", "cg")
    )
    assert newton.converged and newton.error_D < 0.03
    assert cg.steps[0].objective == pytest.approx(newton.steps[0].objective, rel=0.01)
    assert gap(cg.D.weights, newton.D.weights) < 0.01


@pytest.mark.parametrize(
    ("name", "noise"), [("elliptic-1d", 1e-3), ("elliptic-2d", 1e-2), ("parabolic-2d", 1e-3)]
)
def test_the_automatic_weight_is_near_the_best(name, noise):
    automatic = explorer.recover(name, noise=noise, alpha1="auto")
    best = min(
        explorer.recover(name, noise=noise, alpha1=alpha).error_D
        for alpha in np.logspace(-8.5, -6, 6)
    )
    assert automatic.error_D < 1.5 * best
    assert automatic.parameters["noise_estimate"] == pytest.approx(noise, rel=0.1)


def test_total_variation_keeps_an_edge():
    tv, gradient = (
        explorer.recover("inclusion-2d", penalty=each, h=1 / 40) for each in ("tv", "gradient")
    )
    assert tv.converged and tv.error_D < 0.8 * gradient.error_D


def test_total_variation_converges_on_smooth_fields_too():
    assert explorer.recover("bumps-2d", penalty="tv", h=1 / 30, H=1 / 30).converged


@pytest.mark.parametrize("domain", ["disc", "l-shape", [0, 3, 0, 1]])
@pytest.mark.parametrize("method", ["two-step", "joint"])
def test_other_domains(domain, method):
    problem = explorer.Problem(
        domain=domain, D="2 + sin(3*x)*y", sigma=2, f1=1, f2=30, reference_h=1 / 100
    )
    result = explorer.recover(problem, method=method)
    assert result.error_D < 0.3 * result.constant_error("D")
    assert ("not convex" in " ".join(result.warnings)) == (domain == "l-shape")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "tv"},
        {"penalty": "curvature"},
        {"step_two": "state"},
        {"method": "joint"},
        {"method": "coupled"},
    ],
    ids=str,
)
def test_units_and_origin_do_not_matter(options):
    def errors(length=1.0, height=1.0, rate=1.0, origin=0.0):
        x, y, source = (
            f"((x - {origin})/{length})",
            f"((y - {origin})/{length})",
            height * rate / length**2,
        )
        problem = explorer.Problem(
            domain=[origin, origin + length] * 2,
            D=f"{rate}*(2 + sin(4*{x})*{y})",
            g=height,
            sigma=f"{rate / length**2}*(5 + 4*{x})",
            f1=source,
            f2=20 * source,
            reference_h=1 / 40,
        )
        result = explorer.recover(problem, noise=2e-3, **options)
        return [result.error_D, result.error_sigma]

    plain = errors()
    for changes in ({"length": 500, "origin": 5e6}, {"height": 1e4}, {"rate": 1e-7}):
        assert errors(**changes) == pytest.approx(plain, rel=0.03)


def test_data_that_the_method_cannot_use_are_named():
    problem = explorer.Problem(domain=[0, 1], D=1, sigma=1, f1=1, f2=10, g=0)
    with pytest.raises(explorer.InputError, match=r"u1 is not positive.*joint"):
        explorer.recover(problem)
    data = explorer.recover("elliptic-1d").measurements
    swapped = replace(
        data,
        first=replace(data.first, values=data.second.values),
        second=replace(data.second, values=data.first.values),
    )
    with pytest.raises(explorer.InputError, match="u1 goes with f1"):
        explorer.recover(swapped, method="two-step")
    for method in ("two-step", "coupled", "joint"):
        with pytest.raises(explorer.InputError, match="sources are equal"):
            explorer.recover(replace(problem, f2=1, g=1), method=method)


@pytest.mark.parametrize(
    "changes", [{"sigma": "200*(1 + x)"}, {"sigma": "200*(1 + x)", "D": "1 + x"}, {"g": "1 + 30*x"}]
)
def test_a_high_contrast_of_u1_is_named_with_a_remedy_that_works(changes):
    mild = explorer.Problem(domain=[0, 1], D="2 + sin(2*pi*x)", sigma="1 + x", f1=1, f2=10)
    assert explorer.recover(mild).warnings == ()
    result = explorer.recover(problem := replace(mild, **changes))
    said = " ".join(result.warnings)
    assert result.error_D > 0.3 and "Use the joint method" in said and "Raise" not in said
    assert explorer.recover(problem, method="joint").error_D < result.error_D / 5


def test_the_automatic_mesh_follows_the_noise_until_the_datas_own_mesh_stops_it():
    problem = explorer.examples()["elliptic-2d"]
    result = explorer.recover(problem, noise=1e-6)
    assert result.parameters["h"] == pytest.approx(2 * problem.reference_h)
    assert result.error_D < explorer.recover(problem, noise=1e-6, h=1 / 63).error_D / 2
    assert "limits the answer" in result.warnings[0] and "reference_h" in result.warnings[0]
    assert explorer.recover(problem, noise=1e-3).warnings == ()


def test_each_obstacle_to_a_finer_mesh_is_named_and_gives_way_to_its_remedy():
    problem = replace(explorer.examples()["elliptic-1d"], reference_h=1 / 200)
    exacting = {"noise": 1e-7, "tolerance": 1e-6}
    coarse = explorer.recover(problem, **exacting)
    fine = explorer.recover(replace(problem, reference_h=1 / 3200), **exacting)
    assert "reference_h" in coarse.warnings[0]
    assert fine.parameters["h"] < 1 / 400 and fine.warnings == ()
    assert fine.error_D < coarse.error_D / 3
    few = explorer.recover(fine.problem, noise=1e-7, points=200)
    assert "more points" in few.warnings[0]
    capped = finish(Session(most_nodes=101).run(fine.problem, fine.settings))
    assert capped.parameters["h"] == pytest.approx(1 / 100) and "101 nodes" in capped.warnings[0]


def test_no_automatic_mesh_is_finer_than_step_one_converges_on():
    data = explorer.simulate(replace(explorer.examples()["elliptic-2d"], reference_h=1 / 256))
    choice = choose_mesh(data.domain, data.points, len(data.points), 1e-7, 0, 10**6)
    assert choice.h == 1 / 128 and "No automatic mesh is finer" in choice.obstacle
