"""The problem behind both steps, through the public names alone."""

import numpy as np
import pytest
import skfem
from scipy.optimize import minimize
from skfem.models import laplace, mass

import explorer
from explorer import InputError
from explorer.tikhonov.penalties import PENALTIES
from tests.helpers import finite_volumes
from tests.helpers.finite_volumes import relative_error
from tests.helpers.folders import SAMPLES

PLACES = np.random.default_rng(0).random((200, 2))


def true_D(points):
    return 2 + np.sin(2 * np.pi * points[:, 0]) * np.sin(np.pi * points[:, 1]) / 2


def true_sigma(points):
    return 5 + 10 * np.exp(-18 * ((points - 0.55) ** 2).sum(axis=1))


def scattered(count, f=10, g=1, sigma=true_sigma, noise=5e-4, seed=0):
    """Readings of one state, from finite volumes."""
    generator = np.random.default_rng(seed)
    points = generator.random((count, 2))
    u = finite_volumes.steady_state(true_D, sigma, lambda p: f + 0 * p[:, 0], g, points)
    u += noise * np.abs(u).max() * generator.standard_normal(count)
    return {"points": points, "u": u, "f": f, "g": g}


def by_axes(function):
    return lambda x, y: function(np.column_stack([x, y]))


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        ("elliptic-1d", {}),
        ("parabolic-1d", {"order": 2}),
        ("elliptic-2d", {"step_two": "state", "sigma_boundary": "exact"}),
        ("bumps-2d", {"alpha1": "auto", "penalty": "tv", "penalty_sigma": "h1"}),
        ("elliptic-2d", {"h": 1 / 90, "H": 1 / 90}),  # large enough for a coarse start
        ("measured", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:The data chose")
def test_the_steps_chained_by_hand_are_recover(source, settings):
    source = explorer.simulate("elliptic-2d", points=3000) if source == "measured" else source
    result = explorer.recover(source, method="two-step", **settings)
    one = explorer.diffusion_step(source, **settings)
    one.solve(1e-3)  # must leave no trace
    first = one.solve(one.alpha)
    two = explorer.potential_step(source, first.D, **settings)
    second = two.solve(two.alpha)
    points = PLACES[:, : result.domain.dimension]
    np.testing.assert_allclose(first.D(points), result.D(points), 1e-10)
    np.testing.assert_allclose(second.sigma(points), result.sigma(points), 1e-10, 1e-10)
    assert (first.alpha, second.alpha) == (result.parameters["alpha1"], result.parameters["alpha2"])


def test_solve_takes_an_alpha_of_the_settings_and_else_asks_the_data():
    chosen = explorer.recover("elliptic-1d", alpha1="auto").parameters["alpha1"]
    assert explorer.diffusion_step("elliptic-1d").solve().alpha == chosen
    step = explorer.diffusion_step("elliptic-1d", alpha1="noise^2")
    assert (step.solve().alpha, step.solve("auto").alpha) == (1e-6, chosen)


def test_the_basis_gives_the_matrices_again():
    step = explorer.diffusion_step("elliptic-2d", h=1 / 8)
    assert isinstance(step, explorer.Tikhonov) and isinstance(step.basis, skfem.Basis)
    assert abs(mass.assemble(step.basis) - step.mass).max() < 1e-15
    assert abs(laplace.assemble(step.basis) - step.penalty_matrix).max() < 1e-12


def two_states(unknown, **keys):
    given = {"sigma": by_axes(true_sigma)} if unknown == "D" else {"D": by_axes(true_D)}
    states = [scattered(600), scattered(500, f=0, g=2, seed=1)]
    return explorer.Tikhonov(unknown, states, domain="square", h=1 / 8, **given | keys)


PROBLEMS = {
    "q": lambda **keys: explorer.diffusion_step("elliptic-2d", h=1 / 8, **keys),
    "sigma": lambda **keys: explorer.potential_step("bumps-2d", "exact", H=1 / 8, **keys),
    "flattest, with g unknown": lambda **keys: explorer.potential_step(
        explorer.read_measurements(SAMPLES / "steady.csv", f1=1, f2=10),
        2,
        H=1 / 8,
        step_two="state",
        **keys,
    ),
    "D of two states": lambda **keys: two_states("D", **keys),
    "sigma by points": lambda **keys: two_states("sigma", misfit="points", **keys),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_jacobian_passes_a_taylor_test_and_its_transpose_is_one(name):
    problem = PROBLEMS[name]()
    generator = np.random.default_rng(0)
    m = problem.start + generator.random(problem.basis.N)
    step = generator.standard_normal(len(m))
    jacobian = problem.jacobian(m)
    rests = [
        np.linalg.norm(problem.predict(m + t * step) - problem.predict(m) - t * (jacobian @ step))
        for t in (1e-2, 1e-3)
    ]
    assert rests[0] / rests[1] == pytest.approx(100, rel=0.05)
    rows = generator.standard_normal(len(problem.data))
    assert rows @ (jacobian @ step) == pytest.approx((jacobian.T @ rows) @ step, rel=1e-9)


@pytest.mark.parametrize("penalty", ["gradient", "l2", "h1"])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.filterwarnings("ignore:The data chose")
def test_scipy_reaches_the_same_minimum_from_the_public_parts(name, penalty):
    problem = PROBLEMS[name](penalty=penalty)
    alpha = 1e-5 if penalty == "l2" else 1e-6
    weights, matrix = problem.weights, problem.penalty_matrix

    def objective(m):
        residual = problem.predict(m) - problem.data
        pull = weights @ residual
        roughening = alpha * matrix @ (m - problem.centre)
        value = (residual @ pull + (m - problem.centre) @ roughening) / 2
        return value / alpha, (problem.jacobian(m).T @ pull + roughening) / alpha

    bounds = np.column_stack([problem.lower, problem.upper])
    options = {"ftol": 1e-15, "gtol": 1e-10, "maxcor": 40}
    found = minimize(objective, problem.start, jac=True, bounds=bounds, options=options)
    ours = problem.solve(alpha, tolerance=1e-7)
    assert np.linalg.norm(found.x - ours.values) < 1e-4 * np.linalg.norm(ours.values)
    assert ours.misfit + alpha * ours.penalty == pytest.approx(alpha * found.fun, rel=1e-6)
    assert problem.objective(ours.values, alpha)[0] == pytest.approx(alpha * found.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_d_alone_from_scattered_readings_of_one_state(seed):
    state = scattered(3000, g=0, sigma=lambda p: 1 + 0 * p[:, 0], seed=seed)
    solution = explorer.Tikhonov("D", [state], domain="square", sigma=1).solve()
    assert relative_error(solution.D, true_D) < 0.04 and solution.warnings == ()


def test_sigma_alone_from_one_state():
    problem = explorer.Tikhonov("sigma", scattered(3000, f=1), domain="square", D=by_axes(true_D))
    assert relative_error(problem.solve().sigma, true_sigma) < 0.15


def test_a_gap_in_the_readings_is_not_filled_with_invented_ones():
    state = scattered(6000, g=0, sigma=lambda p: 0 * p[:, 0])
    left = state["points"][:, 0] < 0.6
    state |= {"u": np.where(left, state["u"], np.nan)}
    errors = [
        relative_error(
            explorer.Tikhonov("D", state, domain="square", sigma=0, misfit=misfit).solve(1e-8).D,
            true_D,
            state["points"][left],
        )
        for misfit in (None, "mesh")
    ]
    assert errors[0] < 0.05 < errors[1]


def test_a_wrong_model_is_warned_of():
    state = scattered(1000) | {"g": 1.05}
    with pytest.warns(UserWarning, match="misses observation 1"):
        explorer.Tikhonov("sigma", state, domain="square", D=by_axes(true_D)).solve()


def test_step_two_takes_any_form_of_the_true_d():
    joint = explorer.recover("elliptic-1d", method="joint", noise=1e-5).D
    forms = ["exact", "2 + sin(2*pi*x)", lambda x: 2 + np.sin(2 * np.pi * x), joint]
    values = [explorer.potential_step("elliptic-1d", D).solve(1e-7).values for D in forms]
    np.testing.assert_allclose(values[1:3], [values[0]] * 2, 1e-9)
    np.testing.assert_allclose(values[3], values[0], 0.03)


GOOD = {"points": PLACES, "u": PLACES[:, 0] * (1 - PLACES[:, 0]), "f": 2, "g": "x*(1 - x)"}


@pytest.mark.parametrize(
    ("unknown", "state", "keys", "words"),
    [
        ("D", {}, {"D": 1, "sigma": 0}, "D is the unknown, but is also given"),
        ("D", {}, {}, "sigma is not given"),
        ("q", {}, {"sigma": 0}, 'Give "D" or "sigma"'),
        ("D", {}, {"sigma": 0, "domain": "l-shape"}, r"Observation 1: \d+ of its readings lie out"),
        ("D", {}, {"sigma": 0, "domain": "interval"}, "2 coordinates"),
        ("sigma", {}, {"D": "x - 0.5"}, "D is not positive"),
        ("D", {}, {"sigma": -1}, "σ falls to -1"),
        ("D", {"g": None}, {"sigma": 0}, "It has no g"),
        ("D", {"source": 1}, {"sigma": 0}, "source"),
        ("D", {"u": [1, 2]}, {"sigma": 0}, "each of the 200 points"),
        ("D", {"f": -2}, {"sigma": 0}, "Check the sign of f"),
        ("D", {"f": 0}, {"sigma": 0}, "any multiple of D"),
        ("D", {}, {"sigma": 0, "h": 1e-5}, "the limit is"),
        ("D", {}, {"sigma": 0, "penalty": "l3"}, "Use one of gradient"),
    ],
)
def test_bad_input_is_named(unknown, state, keys, words):
    with pytest.raises(InputError, match=words):
        explorer.Tikhonov(unknown, [GOOD | state], **keys)


def test_bad_input_to_the_steps_is_named():
    step = explorer.diffusion_step("elliptic-1d")
    measured = explorer.simulate("elliptic-1d")
    for call, words in [
        (lambda: explorer.potential_step("elliptic-1d", "sin(9*x)"), "D is not positive"),
        (lambda: explorer.potential_step(measured, "exact"), "no true D"),
        (lambda: explorer.diffusion_step("heated-rod"), "needs the paper's pair"),
        (lambda: step.solve(-1), "positive number or auto"),
        (lambda: step.predict([1, 2]), "each of the 52 nodes"),
        (lambda: step.predict(-step.start), "must be positive"),
    ]:
        with pytest.raises(InputError, match=words):
            call()


@pytest.mark.parametrize("method", ["two-step", "coupled", "joint"])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_sigma_takes_a_penalty_of_its_own(method, penalty):
    problem = explorer.examples()["elliptic-1d"]
    shared = {"method": method, "penalty": "gradient", "noise": 1e-4}
    usual = explorer.recover(problem, **shared)
    own = explorer.recover(problem, **shared, penalty_sigma=penalty)
    assert (own.error_sigma == usual.error_sigma) == (penalty == "gradient")
    assert own.converged and own.error_D < 0.03
    assert method != "two-step" or own.error_D == usual.error_D


@pytest.mark.parametrize("method", ["two-step", "joint"])
@pytest.mark.parametrize("penalty", ["l2", "h1"])
def test_the_new_penalties_recover_d(method, penalty):
    result = explorer.recover(explorer.examples()["bumps-2d"], method=method, penalty=penalty)
    assert result.converged and result.error_D < result.constant_error("D") / 2


def test_a_large_l2_weight_gives_the_best_constant():
    step = explorer.diffusion_step(explorer.examples()["elliptic-1d"], penalty="l2")
    np.testing.assert_allclose(step.solve(1e4).values, step.centre, 1e-5)
    misfits = [step.objective(step.start * k, 1e-100)[0] for k in (0.999, 1, 1.001)]
    assert np.argmin(misfits) == 1


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"f": "1 + t"}, "f depends on t"),
        ({"g": "t"}, "g depends on t"),
        ({"u": 1j * np.ones(20)}, "real numbers"),
    ],
)
def test_what_a_steady_real_state_cannot_hold_is_refused_and_not_dropped(changes, said):
    x = np.linspace(0, 1, 20)
    readings = {"points": x, "u": x * (1 - x) / 2, "f": 1, "g": 0}
    with pytest.raises(explorer.InputError, match=said):
        explorer.Tikhonov("D", readings | changes, sigma=0)
