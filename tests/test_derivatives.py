"""Taylor tests: with a right gradient, the remainder falls with the square of the step."""

import numpy as np
import pytest

import explorer
from explorer.fem.elements import Elements
from explorer.fem.projection import Projection
from explorer.fem.splines import Splines
from explorer.fields.formulas import Formula
from explorer.methods.constants import boundary_values
from explorer.methods.coupled import CoupledFunctional
from explorer.methods.joint.model import Model, Observer
from explorer.methods.joint.samples import steady_samples
from explorer.methods.snapshots import derivative_weights, take_snapshots
from explorer.methods.two_step import diffusion_problem, potential_problem
from explorer.model.measurements import Measurements, Observation
from explorer.optimize.workspace import Workspace
from explorer.regularization import PENALTIES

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


def uneven(size, seed=1):
    return np.random.default_rng(seed).uniform(1, 2, size)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("step", [1, 2])
def test_gradients_of_both_steps(example, penalty, step):
    result, data = snapshots(example)
    workspace = Workspace(data.space)
    if step == 1:
        problem = diffusion_problem(data, workspace, PENALTIES[penalty]).with_alpha(1e-7)
    else:
        problem = potential_problem(data, result.D, workspace, PENALTIES[penalty], None).with_alpha(
            1e-8
        )
    at = uneven(data.space.size)
    gradient = problem.at(at).gradient
    assert remainder_order(lambda m: problem.at(m).objective, at, gradient) == pytest.approx(
        2, abs=0.05
    )
    assert remainder_order(lambda m: problem.at(m).objective, at, 1.1 * gradient) < 1.7


@pytest.mark.parametrize("example", EXAMPLES)
def test_gradient_of_the_coupled_functional(example):
    result, data = snapshots(example)
    functional = CoupledFunctional(
        data,
        boundary_values(data, result.measurements.g),
        (1e-7, 1e-8),
        PENALTIES["gradient"],
        None,
    )

    def objective(both):
        values = np.split(both, 2)
        return functional.along(0, values).misfit + functional.penalty(values)

    at = uneven(2 * data.space.size)
    gradient = np.concatenate([functional.along(k, np.split(at, 2)).gradient for k in (0, 1)])
    assert remainder_order(objective, at, gradient) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("example", EXAMPLES)
def test_gradient_of_the_joint_misfit_with_unknown_g(example):
    result = explorer.recover(example, points=300, h=1 / 4, H=1 / 4)
    measurements, domain = result.measurements, result.domain
    observer = Observer(
        Elements(domain.mesh(1 / 4), 2), measurements.points, steady_samples(measurements)
    )
    splines = Splines(np.array(domain.lower), domain.sides, 2, 3)
    model = Model(observer, splines, splines, None)
    at = uneven(model.size) / 2
    gradient = sum(each for _, each in model.linearize(model.at(at)))
    assert remainder_order(lambda m: model.at(m).squares.sum() / 2, at, gradient) == pytest.approx(
        2, abs=0.05
    )


def test_the_hessian_product_is_the_derivative_of_the_gradient_at_a_perfect_fit():
    from dataclasses import replace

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
