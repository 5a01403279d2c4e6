"""Taylor tests: with a right gradient, the remainder falls with the square of the step."""

from dataclasses import replace

import numpy as np
import pytest

import explorer
from explorer.fem.elements import Elements
from explorer.fem.fields.formulas import Formula
from explorer.fem.functions import DiscreteField, Projection
from explorer.forward.meshing import mesh_for
from explorer.forward.model import ForwardModel, Jacobian, misfits_for
from explorer.forward.simulation import Simulation
from explorer.paper.best_constants import boundary_values
from explorer.paper.coupled import CoupledFunctional
from explorer.paper.flattest_state import boundary_responses, state_problem
from explorer.paper.meshed_pair import derivative_weights, take_snapshots
from explorer.paper.pair import Measurements, Observation
from explorer.paper.two_step import DiffusionStep, PotentialStep
from explorer.tikhonov.least_squares import Workspace
from explorer.tikhonov.minimization import Minimization
from explorer.tikhonov.penalties import PENALTIES
from explorer.tikhonov.preconditioner import Preconditioner

EXAMPLES = ["elliptic-1d", "parabolic-2d", "elliptic-3d"]


def remainder_order(objective, at, gradient):
    direction = np.random.default_rng(0).uniform(-1, 1, len(at))
    steps = 1e-3 * 0.5 ** np.arange(4)
    remainders = [
        abs(objective(at + t * direction) - objective(at) - t * gradient @ direction) for t in steps
    ]
    return np.polyfit(np.log(steps), np.log(remainders), 1)[0]


def snapshots(example):
    result = explorer.recover(example, h=1 / 6, H=1 / 6)
    space = result.domain.mesh(1 / 6)
    return result, take_snapshots(
        result.measurements, space, Projection(space, result.measurements.points), 0.1, 1
    )


def diffusion_problem(data, workspace, penalty):
    return DiffusionStep(data, workspace, Minimization(None, penalty), None).functional


def potential_problem(data, D, workspace, penalty, known):
    return PotentialStep(data, D, workspace, Minimization(None, penalty), None, known).functional


def of_the_state(problem, data):
    """Step two on a mix of the states, with g unknown."""
    problem = state_problem(problem, replace(data, g=None), 0.3)
    return replace(problem, nuisance=boundary_responses(problem.at(np.ones(data.space.size))))


def uneven(size, seed=1):
    return np.random.default_rng(seed).uniform(1, 2, size)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("step", [1, 2, "state"])
def test_gradients_of_both_steps(example, penalty, step):
    result, data = snapshots(example)
    workspace = Workspace(data.space)
    if step == 1:
        problem = diffusion_problem(data, workspace, PENALTIES[penalty]).with_alpha(1e-7)
    else:
        problem = potential_problem(data, result.D, workspace, PENALTIES[penalty], None).with_alpha(
            1e-8
        )
    if step == "state":
        problem = of_the_state(problem, data)
    at = uneven(data.space.size)
    gradient = problem.at(at).gradient
    assert remainder_order(lambda m: problem.at(m).objective, at, gradient) == pytest.approx(
        2, abs=0.05
    )
    assert remainder_order(lambda m: problem.at(m).objective, at, 1.1 * gradient) < 1.7


@pytest.mark.parametrize("example", EXAMPLES)
def test_gradient_of_the_coupled_functional(example):
    _, data = snapshots(example)
    functional = CoupledFunctional(
        data,
        boundary_values(data),
        (1e-7, 1e-8),
        [PENALTIES["gradient"], PENALTIES["h1"]],
        None,
    )

    def objective(both):
        values = np.split(both, 2)
        return functional.along(0, values).misfit + functional.penalty(values)

    at = uneven(2 * data.space.size)
    gradient = np.concatenate([functional.along(k, np.split(at, 2)).gradient for k in (0, 1)])
    assert remainder_order(objective, at, gradient) == pytest.approx(2, abs=0.05)


def scattered(generator, dimension, sensors, times=None, std=False):
    """Any readings serve a Taylor test. With `times`, each sensor has a clock of its own."""
    points = generator.uniform(0.05, 0.95, (sensors, dimension)).repeat(times or 1, axis=0)
    columns = dict(zip("xyz", points.T, strict=False)) | {"u": generator.normal(size=len(points))}
    columns |= {"t": generator.uniform(0, 1, len(points))} if times else {}
    return columns | ({"std": generator.uniform(1, 3, len(points))} if std else {})


def filmed(generator, side, frames):
    x, y, t = np.meshgrid(*[np.linspace(0.1, 0.9, side)] * 2, np.linspace(0.2, 1, frames))
    return {"x": x.ravel(), "y": y.ravel(), "t": t.ravel(), "u": generator.normal(size=x.size)}


def logged(generator):
    x, t = np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 1, 30))
    return {"x": x.ravel(), "t": t.ravel(), "u": generator.normal(size=x.size)}


FITTED_WELL = {"at": [0.42, 0.57], "rate": "fit"}
FITTED_SIDES = {"left": {"flux": "fit"}, "right": {"transfer": "fit"}}
# Few sensors take the adjoint route, many the direct one, and a camera that at the nodes.
SURVEYS = {
    "a rod with every number unknown": lambda g: {
        "domain": [0, 1], "D": "constant", "sigma": "constant", "c": "constant", "ambient": "fit",
        "offsets": True,
        "experiment": [{
            "data": scattered(g, 1, 6, 9, std=True), "initial": "fit", "boundary": FITTED_SIDES,
            "wells": [{"at": 0.5, "rate": "fit", "start": 0.2, "stop": 0.6}],
        }],
    },
    "measured ends and start": lambda g: {
        "c": "field", "offsets": True, "experiment": [{"data": logged(g), "f": "x*t"}],
    },
    "steady, with the boundary measured": lambda g: {
        "domain": "square",
        "experiment": [{"data": scattered(g, 2, n), "f": n / 50} for n in (8, 300)],
    },
    "in time, with the boundary measured": lambda g: {
        "domain": "square", "experiment": [{"data": scattered(g, 2, 12, 4), "f": 1}],
    },
    "steady and in time, mixed sides": lambda g: {
        "domain": "square", "c": "field", "ambient": "fit",
        "experiment": [
            {"data": scattered(g, 2, 9), "boundary": FITTED_SIDES | {"top": {"value": "fit"}}},
            {
                "data": scattered(g, 2, 5, 6), "initial": "x*y", "wells": [FITTED_WELL],
                "boundary": {"left": "sin(3*t)*y", "top": {"transfer": 2}, "rest": "no-flux"},
            },
        ],
    },
    "the plane": lambda g: {
        "domain": "plane", "sigma": "constant", "c": "constant", "ambient": "fit",
        "experiment": [{"data": scattered(g, 2, 3, 5), "initial": 0, "wells": [FITTED_WELL]}],
    },
    "σu on film": lambda g: {
        "domain": "square", "observed": "sigma*u", "offsets": True,
        "experiment": [{"data": filmed(g, 11, 5), "f": "1 + x*t", "initial": 1, "boundary": 1}],
    },
    "σu at a few points": lambda g: {
        "domain": "square", "observed": "sigma*u",
        "experiment": [{"data": scattered(g, 2, 10, std=True), "f": 3, "boundary": 1}],
    },
    **{
        f"memory: {next(iter(memory))}": lambda g, memory=memory, c=c: {
            "domain": [0, 1], "D": "constant", "c": c, "memory": memory,
            "experiment": [{
                "data": scattered(g, 1, 5, 6), "f": "1 + t", "initial": "fit",
                "boundary": {"left": "t", "right": {"storage": "fit"}},
            }],
        }
        for memory, c in [
            ({"order": "fit"}, "field"),
            ({"store": "fit", "delay": "fit"}, "constant"),
            ({"layer": "fit", "delay": "fit"}, "constant"),
        ]
    },
    "flows, a mean and a held body": lambda g: {
        "domain": [0, 1, 0, 1], "c": "constant",
        "experiment": [{
            "data": {"t": [0.1, 0.4, 1]} | {k: g.normal(size=3) for k in "abm"},
            "sensors": {"a": {"flux": "left"}, "b": {"flux": "e"}, "m": {"mean": "x < 0.5"}},
            "bodies": {"e": {"side": "right", "level": "fit", "resistance": "fit"}},
            "f": "x*t", "initial": "fit", "boundary": {"left": {"value": "fit"}, "rest": "no-flux"},
        }],
    },
    "a thickness": lambda g: {
        "domain": [0, 1], "c": "constant", "thickness": 6,
        "experiment": [{"data": scattered(g, 1, 5, 6), "f": 9, "initial": 0, "boundary": "-t"}],
    },
    "a cube": lambda g: {
        "domain": [0, 1] * 3,
        "experiment": [{"data": scattered(g, 3, 20), "f": 1, "boundary": FITTED_SIDES}],
    },
}  # fmt: skip


@pytest.mark.parametrize("name", SURVEYS)
def test_the_joint_fit_linearises_every_unknown(name):
    generator = np.random.default_rng(3)
    survey = explorer.make_survey(**SURVEYS[name](generator))
    sites, fields = survey.sites(), [k for k, kind in survey.unknown.items() if kind == "field"]
    space = mesh_for(sites, 1 / (16, 4, 2)[survey.domain.dimension - 1], 1.5, reach=0)
    simulation = Simulation(sites, survey.ambient, Elements(space, 2, survey.geometry), digits=3)
    knots = dict.fromkeys([*fields, "initial", "boundary"], 1)
    model = ForwardModel(survey, simulation, misfits_for(simulation), knots, 3)
    at = uneven(model.parameters.size) / 2
    fit = model.predict(at)
    hessian, gradient = (sum(each) for each in zip(*model.normal_equations(fit), strict=True))
    precision = np.concatenate([each.precision for each in model.misfits])

    def residuals(vector):
        return np.concatenate(model.predict(vector).residuals)

    def misfit(vector):
        return precision @ residuals(vector) ** 2 / 2

    assert remainder_order(misfit, at, gradient) == pytest.approx(2, abs=0.1)
    # One direction for each unknown, so that a weak one cannot hide behind a strong one.
    parts = [each.part for each in model.parameters.values()][:12]
    directions = np.zeros((len(parts), len(at)))
    for direction, part in zip(directions, parts, strict=True):
        direction[part] = generator.uniform(0.2, 1, part.stop - part.start)
    slopes = np.array([residuals(at + 1e-4 * d) - residuals(at - 1e-4 * d) for d in directions])
    slopes /= 2e-4
    sizes = np.sqrt(slopes**2 @ precision)
    assert sizes.min() > 1e-5
    gaps = directions @ hessian @ directions.T - (slopes * precision) @ slopes.T
    assert np.abs(gaps / np.outer(sizes, sizes)).max() < 1e-5
    gaps = directions @ gradient - slopes @ (precision * residuals(at))
    assert np.abs(gaps / sizes).max() < 1e-5 * np.sqrt(misfit(at))

    # Without any matrix: the same differences, and the transpose by the gradient just tested.
    jacobian, ones = Jacobian(model, fit), np.ones(len(model.misfits))
    for direction, slope, size in zip(directions, slopes, sizes, strict=True):
        gap = np.concatenate(jacobian.jvp(direction)) - slope
        assert np.sqrt(gap**2 @ precision) < 1e-5 * size
    np.testing.assert_allclose(
        jacobian.vjp(fit.residuals, ones), gradient, 1e-6, 1e-9 * abs(gradient).max()
    )


@pytest.mark.parametrize("step", [1, 2, "state"])
def test_the_whole_hessian_is_the_derivative_of_the_gradient_anywhere(step):
    _, data = snapshots("elliptic-2d")
    space, penalty = data.space, PENALTIES["gradient"]
    problem = diffusion_problem(data, Workspace(space), penalty)
    if step != 1:
        D = DiscreteField(space, uneven(space.size))
        problem = potential_problem(data, D, Workspace(space), penalty, None)
    if step == "state":
        problem = of_the_state(problem, data)
    problem, at, direction = (
        problem.with_alpha(1e-6),
        uneven(space.size),
        uneven(space.size, 2) - 1.5,
    )
    ahead, behind = (problem.at(at + each * direction).gradient for each in (1e-4, -1e-4))
    expected, point = (ahead - behind) / 2e-4, problem.at(at)
    whole, plain = (
        f(direction, 1e-6) for f in (point.whole_hessian_product, point.hessian_product)
    )
    assert np.linalg.norm(whole - expected) < 1e-3 * np.linalg.norm(plain - expected)


def test_the_hessian_product_is_the_derivative_of_the_gradient_at_a_perfect_fit():
    _, data = snapshots("elliptic-2d")
    problem, at = (
        diffusion_problem(data, Workspace(data.space), PENALTIES["gradient"]).with_alpha(1e-6),
        uneven(data.space.size),
    )
    problem, direction = (
        replace(problem, data=problem.at(at).states),
        uneven(data.space.size, 2) - 1.5,
    )
    change = (
        problem.at(at + 1e-5 * direction).gradient - problem.at(at - 1e-5 * direction).gradient
    ) / 2e-5
    np.testing.assert_allclose(
        problem.at(at).hessian_product(direction, 1e-6), change, rtol=1e-5, atol=1e-13
    )


@pytest.mark.parametrize("alpha", [1e-5, 1e-7, 1e-9])
@pytest.mark.parametrize(("example", "cells"), [("elliptic-1d", 100), ("elliptic-2d", 20)])
def test_the_preconditioner_counts_the_degrees_of_freedom_rightly(example, cells, alpha):
    """Automatic α rests on that count, so tuning the preconditioner must not move it."""
    measurements = explorer.recover(example).measurements
    space = measurements.domain.mesh(1 / cells)
    data = take_snapshots(measurements, space, Projection(space, measurements.points), None, 1)
    workspace = Workspace(space)
    problem = diffusion_problem(data, workspace, PENALTIES["gradient"]).with_alpha(alpha)
    point = problem.at(np.full(space.size, 2.0))
    of_data, whole = (
        np.array([point.hessian_product(row, each) for row in np.eye(space.size)])
        for each in (0, alpha)
    )
    exact = np.trace(np.linalg.solve(whole, of_data))
    assert workspace.kept(Preconditioner).determined_count(point) == pytest.approx(exact, rel=0.25)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_difference_quotient_has_its_order(order):
    domain, times = explorer.examples()["elliptic-1d"].domain, np.linspace(0, 1, 401)
    space = domain.mesh(1 / 4)
    observation = Observation(np.outer(np.exp(times), np.ones(space.size)), Formula("0"), times)
    measurements = Measurements(domain, space.points, observation, observation)
    steps = [0.04, 0.02, 0.01]
    errors = [
        abs(
            take_snapshots(measurements, space, Projection(space, space.points), tau, order).f1[0]
            + np.e
        )
        for tau in steps
    ]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.05)


def test_difference_weights_for_uneven_frames_are_exact_on_polynomials():
    times = np.array([5.0, 4.97, 4.91])
    assert derivative_weights(times) @ times**2 == pytest.approx(10)
